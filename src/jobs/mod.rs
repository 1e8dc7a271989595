//! Long use cases as jobs in the store: submitting one, and seeing how it went.

pub mod housekeeping;
pub mod worker;

mod parts;

use crate::fault::{Error, Result, excerpt};
use crate::memory::Reservation;
use crate::service::cases::{
    CalibrationRequest, ComparisonRequest, EvaluationRequest, FitRequest, MarkRequest,
};
use crate::service::requests::guard::{Guard, Preconditions};
use crate::service::requests::input::Input;
use crate::service::stored::outcome::{Outcome, Unsaved, outcome_of};
use crate::service::stored::sets::label;
use crate::service::{Context, Form, Job, Request, Service};
use crate::sets::Definition;
use crate::store::Transaction;
use crate::tables::chain::too_many;

/// The name of every kind of job.
pub const KINDS: [&str; 5] = [
    MarkRequest::KIND,
    FitRequest::KIND,
    CalibrationRequest::KIND,
    EvaluationRequest::KIND,
    ComparisonRequest::KIND,
];

/// Runs a job of any kind.
fn perform(kind: &str, input: Input, context: &mut Context) -> Result<Finished> {
    match kind {
        MarkRequest::KIND => context.perform::<MarkRequest>(input),
        FitRequest::KIND => context.perform::<FitRequest>(input),
        CalibrationRequest::KIND => context.perform::<CalibrationRequest>(input),
        EvaluationRequest::KIND => context.perform::<EvaluationRequest>(input),
        ComparisonRequest::KIND => context.perform::<ComparisonRequest>(input),
        _ => Err(Error::Internal(format!("this release does not know jobs of kind `{kind}`"))),
    }
}

/// A [`Job`] with its type erased, so that one handler serves every route that submits one.
#[derive(Clone, Copy)]
pub struct JobKind {
    name: &'static str,
    /// The fields and the table that its request takes.
    pub form: Form,
    /// Parses a request, and gives the name that it would save a set under.
    read_save_as: fn(&mut Context, Input) -> Result<Option<String>>,
}

impl JobKind {
    /// The kind of the job `J`.
    pub fn of<J: Job>() -> Self {
        let read_save_as =
            |context: &mut Context, input| Ok(context.read::<J>(input)?.save_as().map(String::from));
        Self { name: J::KIND, form: J::form(), read_save_as }
    }
}

/// Work that is done, and not yet committed.
pub struct Finished {
    outcome: Unsaved,
    to_save: Option<(String, Definition)>,
    preconditions: Preconditions,
}

impl Finished {
    /// Saves any parameter set, and returns the outcome's stored form, which names its version.
    pub fn commit(&self, transaction: &mut Transaction) -> Result<String> {
        let Some((name, definition)) = &self.to_save else { return Ok(self.outcome.stored(None)) };
        self.preconditions.check(&label(name), transaction.lock_set(name)?)?;
        let version = transaction.add_set(name, &crate::service::stored::version::document(definition))?;
        Ok(self.outcome.stored(Some(&format!("{name}@{version}"))))
    }
}

impl Context<'_> {
    /// Runs a job's use case, and stores nothing.
    pub fn perform<J: Job>(&mut self, input: Input) -> Result<Finished> {
        let preconditions = input.preconditions.clone();
        let reply = self.run::<J>(input)?;
        Ok(Finished { outcome: Unsaved::new(&reply), to_save: self.to_save.take(), preconditions })
    }

    /// Queues a request that parses, and returns the job with its id.
    pub fn submit(
        &mut self,
        kind: JobKind,
        input: Input,
        may_save: bool,
        guard: &Guard,
    ) -> Result<(String, JobState)> {
        let save_as = (kind.read_save_as)(self, input.clone())?;
        if let Some(name) = &save_as {
            crate::service::requests::checks::check_name(name, "/save_as")?;
            if !may_save {
                return Err(Error::Forbidden("`save_as` needs a key with the write scope".into()));
            }
        }
        for file in [&self.files.table, &self.files.history].into_iter().flatten() {
            file.size()?;
        }
        // A chain that is plainly too long is refused before it is stored.
        let most = self.service.limits.rows(kind.form.is_bulk);
        let chooses_rows = input.fields.iter().any(|(name, _)| name == "symbol");
        if let (Some(file), "quotes", false) = (&self.files.table, kind.form.table, chooses_rows)
            && file.has_more_rows_than(most)?
        {
            return Err(too_many(most));
        }
        let parts = parts::pack(&input)?;
        let most = self.service.limits.max_queued_jobs;
        let id = self.service.store.write_once(guard.retry.as_ref(), |transaction| {
            // Checked now to spare the work, and again when the set is saved.
            if let Some(name) = &save_as {
                let latest = transaction
                    .lock_existing_set(name)?
                    .and_then(|(latest, archived)| (!archived).then_some(latest));
                guard.preconditions.check(&label(name), latest)?;
            }
            transaction.add_job(kind.name, &guard.owner, &parts, most.into())
        })?;
        self.service.signal.submitted();
        match self.service.job(&id, self.memory.account().reserve()) {
            Err(Error::NotFound(_)) => Err(Error::Conflict(format!(
                "this Idempotency-Key made the job `{id}`, which has since been deleted; what it saved is still there"
            ))),
            state => state.map(|state| (id, state)),
        }
    }
}

/// A job as the store has it now, with its outcome if it has one.
pub struct JobState {
    pub record: crate::store::jobs::JobRecord,
    /// The job's result or error, once it has succeeded or failed.
    pub outcome: Option<Result<Outcome>>,
    /// The memory that is reserved for the outcome.
    pub memory: Reservation,
}

fn no_job(id: &str) -> Error {
    Error::NotFound(format!("there is no job `{}`", excerpt(id)))
}

impl Service {
    /// Reads a job and any outcome from the store. `memory` is an empty reservation, which grows to hold the outcome.
    pub fn job(&self, id: &str, mut memory: Reservation) -> Result<JobState> {
        uuid::Uuid::try_parse(id).map_err(|_| no_job(id))?;
        let (record, outcome) = outcome_of(id, &self.store, &mut memory)?.ok_or_else(|| no_job(id))?;
        // Another replica may have saved the set, and the caller will name it next.
        if let Some(Ok(outcome)) = &outcome
            && let Some((name, _)) =
                outcome.head.parameter_set.as_ref().and_then(|saved| saved.split_once('@'))
        {
            self.store.set(name, None)?.map(|latest| self.remember(latest)).transpose()?;
        }
        Ok(JobState { record, outcome, memory })
    }
}

request! {
    #[schema(examples(json!({"forget": false})))]
    Cancel {
        /// Deletes the job too, with its result and any draft.
        forget: Option<bool>,
    }
}

impl Request for Cancel {
    const TABLE: &'static str = "";
}

impl Cancel {
    /// Cancels the job, and deletes it if `forget` says so. A key that may only read may still cancel its own jobs.
    pub fn apply(self, id: &str, may_write: bool, guard: &Guard, context: &Context) -> Result<JobState> {
        let service = context.service;
        let memory = || context.memory.account().reserve();
        let is_own = || -> Result<bool> {
            let is_named = !guard.owner.is_empty() && uuid::Uuid::try_parse(id).is_ok();
            Ok(is_named
                && service.store.read(|reading| reading.job_owner(id))?.as_ref() == Some(&guard.owner))
        };
        if !may_write && !is_own()? {
            return Err(Error::Forbidden(
                "this needs the write scope, or the key that submitted the job".into(),
            ));
        }
        service.job(id, memory())?;
        service.store.write_once(guard.retry.as_ref(), |transaction| {
            guard.preconditions.check("the job", transaction.job(id)?.map(|job| job.status.name()))?;
            transaction.cancel_job(id).map(|()| id.into())
        })?;
        let state = service.job(id, memory())?;
        if self.forget == Some(true) {
            service.store.write(|transaction| transaction.forget_job(id))?;
        }
        Ok(state)
    }
}
