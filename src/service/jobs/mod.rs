//! Long use cases as jobs in the store: submitting one, and seeing how it went.

pub mod signal;
pub mod worker;

use std::borrow::Cow;
use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::fault::{Error, Result, excerpt};
use crate::service::cases::{
    CalibrationRequest, ComparisonRequest, EvaluationRequest, FitRequest, MarkRequest,
};
use crate::service::replies::{Tabular, from_stored, to_text, to_value};
use crate::service::requests::guard::{Guard, Preconditions};
use crate::service::requests::input::Input;
use crate::service::stored::set::Definition;
use crate::service::stored::sets::label;
use crate::service::{Context, Service, UseCase};
use crate::store::Transaction;
use crate::store::jobs::JobStatus;
use crate::tables::source::{Content, Shared, is_gzip, is_zip};

pub trait Job: UseCase {
    /// Its name in the store, which never changes.
    const KIND: &'static str;

    /// The name that it saves a parameter set under, if any.
    fn save_as(&self) -> Option<&str> {
        None
    }
}

pub const KINDS: [&str; 5] = [
    MarkRequest::KIND,
    FitRequest::KIND,
    CalibrationRequest::KIND,
    EvaluationRequest::KIND,
    ComparisonRequest::KIND,
];

/// Runs a job of any kind.
pub(in crate::service) fn perform(kind: &str, input: Input, context: &mut Context) -> Result<Finished> {
    match kind {
        MarkRequest::KIND => context.perform::<MarkRequest>(input),
        FitRequest::KIND => context.perform::<FitRequest>(input),
        CalibrationRequest::KIND => context.perform::<CalibrationRequest>(input),
        EvaluationRequest::KIND => context.perform::<EvaluationRequest>(input),
        ComparisonRequest::KIND => context.perform::<ComparisonRequest>(input),
        _ => Err(Error::Internal(format!("this release does not know jobs of kind `{kind}`"))),
    }
}

/// A job's reply, whatever its type.
#[derive(Serialize)]
#[serde(transparent)]
pub struct Outcome {
    pub reply: Value,
    #[serde(skip)]
    rows: Vec<Value>,
    #[serde(skip)]
    warnings: Vec<String>,
}

/// The stored form of an [`Outcome`].
#[derive(Serialize, Deserialize)]
struct Stored {
    reply: Value,
    rows: Vec<Value>,
}

impl Outcome {
    pub fn from_stored(text: &str) -> Result<Self> {
        let Stored { reply, rows } = from_stored(text)?;
        Ok(Self { warnings: Vec::deserialize(&reply["warnings"]).unwrap_or_default(), reply, rows })
    }
}

impl Tabular for Outcome {
    type Row = Value;

    fn rows(&self) -> Cow<'_, [Value]> {
        (&self.rows).into()
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

/// Work that is done, and not yet committed.
pub struct Finished {
    stored: Stored,
    to_save: Option<(String, Definition)>,
    preconditions: Preconditions,
}

impl Finished {
    /// Saves any parameter set, and returns the outcome's stored form, which names its version.
    pub fn commit(&mut self, transaction: &mut Transaction) -> Result<String> {
        if let Some((name, definition)) = &self.to_save {
            self.preconditions.check(&label(name), transaction.lock_set(name)?)?;
            let version = transaction.add_set(name, &to_text(definition))?;
            self.stored.reply["parameter_set"] = format!("{name}@{version}").into();
        }
        Ok(to_text(&self.stored))
    }
}

impl Context<'_> {
    pub fn perform<J: Job>(&mut self, input: Input) -> Result<Finished> {
        let preconditions = input.preconditions.clone();
        let reply = self.run::<J>(input)?;
        let stored = Stored { reply: to_value(&reply), rows: reply.rows().iter().map(to_value).collect() };
        Ok(Finished { stored, to_save: self.to_save.take(), preconditions })
    }

    /// Queues a request that parses, and returns the job with its id.
    pub fn submit<J: Job>(
        &mut self,
        input: Input,
        may_save: bool,
        guard: &Guard,
    ) -> Result<(String, JobState)> {
        let save_as = self.read::<J>(input.clone())?.save_as().map(String::from);
        if let Some(name) = &save_as {
            crate::service::requests::checks::check_name(name, "/save_as")?;
            if !may_save {
                return Err(Error::Forbidden("`save_as` needs a key with the write scope".into()));
            }
        }
        for file in [&self.files.table, &self.files.history].into_iter().flatten() {
            file.size()?;
        }
        let (parts, most) = (pack(&input)?, self.service.limits.max_queued_jobs);
        let id = self.service.store.write_once(guard.retry.as_ref(), |transaction| {
            // Checked now to spare the work, and again when the set is saved.
            if let Some(name) = &save_as {
                let latest = transaction
                    .lock_existing_set(name)?
                    .and_then(|(latest, archived)| (!archived).then_some(latest));
                guard.preconditions.check(&label(name), latest)?;
            }
            let full = || Error::Overloaded(format!("{most} jobs are waiting already; try again shortly"));
            transaction.add_job(J::KIND, parts, most.into())?.ok_or_else(full)
        })?;
        self.service.signal.submitted();
        self.service.job(&id).map(|state| (id, state))
    }
}

/// The parts of an input, the long ones compressed.
fn pack(input: &Input) -> Result<Vec<(&'static str, Vec<u8>)>> {
    let in_memory = |content: &Option<Content>| match content {
        Some(Content::Bytes(bytes)) => Some(bytes.clone()),
        _ => None,
    };
    let mut parts = vec![("fields", to_text(&input.fields).into_bytes())];
    if !input.preconditions.is_empty() {
        parts.push(("preconditions", to_text(&input.preconditions).into_bytes()));
    }
    for (part, bytes) in [
        ("json", input.json.clone()),
        ("table", in_memory(&input.table)),
        ("history", in_memory(&input.history)),
    ] {
        let Some(bytes) = bytes.as_ref().map(Shared::as_ref) else { continue };
        /// A whole chain is smaller, and is read sooner for being stored as it is.
        const LEAST_TO_COMPRESS: usize = 4 << 20;
        if bytes.len() < LEAST_TO_COMPRESS || is_gzip(bytes) || is_zip(bytes) || bytes.starts_with(b"PAR1") {
            parts.push((part, bytes.to_vec()));
        } else {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
            let compressed = encoder.write_all(bytes).and_then(|()| encoder.finish());
            parts.push((part, compressed.map_err(|error| Error::Internal(error.to_string()))?));
        }
    }
    Ok(parts)
}

pub(in crate::service) fn unpack(parts: Vec<(String, Vec<u8>)>) -> Result<Input> {
    let mut input = Input::default();
    for (part, bytes) in parts {
        match part.as_str() {
            "fields" => input.fields = from_stored(&String::from_utf8_lossy(&bytes))?,
            "preconditions" => input.preconditions = from_stored(&String::from_utf8_lossy(&bytes))?,
            "json" => input.json = Some(Shared::new(bytes)),
            "table" => input.table = Some(Content::Bytes(Shared::new(bytes))),
            _ => input.history = Some(Content::Bytes(Shared::new(bytes))),
        }
    }
    Ok(input)
}

pub struct JobState {
    pub record: crate::store::jobs::Job,
    /// Once it has succeeded or failed.
    pub outcome: Option<Result<Outcome>>,
}

impl Service {
    pub fn job(&self, id: &str) -> Result<JobState> {
        let record = if uuid::Uuid::try_parse(id).is_ok() {
            self.store.read(|reading| reading.job(id))?
        } else {
            None
        };
        let mut record =
            record.ok_or_else(|| Error::NotFound(format!("there is no job `{}`", excerpt(id))))?;
        let outcome = match (record.status, record.outcome.take()) {
            (JobStatus::Succeeded, Some(text)) => Some(Ok(Outcome::from_stored(&text)?)),
            (_, Some(text)) => Some(Err(from_stored(&text)?)),
            (_, None) => None,
        };
        // Another replica may have saved the set, and the caller will name it next.
        if let Some(Ok(outcome)) = &outcome
            && let Some((name, _)) =
                outcome.reply["parameter_set"].as_str().and_then(|saved| saved.split_once('@'))
        {
            self.store.set(name, None)?.map(|latest| self.remember(latest)).transpose()?;
        }
        Ok(JobState { record, outcome })
    }

    pub fn cancel_job(&self, id: &str, guard: &Guard) -> Result<JobState> {
        self.job(id)?;
        self.store.write_once(guard.retry.as_ref(), |transaction| {
            guard.preconditions.check("the job", transaction.job(id)?.map(|job| job.status.name()))?;
            transaction.cancel_job(id).map(|()| id.into())
        })?;
        self.job(id)
    }
}
