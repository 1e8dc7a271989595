//! The routes that run as jobs, and the jobs themselves.

use std::time::{Duration, Instant};

use axum::extract::Path;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa::openapi::path::{ParameterBuilder, ParameterIn};
use utoipa::openapi::schema::{ObjectBuilder, SchemaType, Type};
use utoipa_axum::routes;

use super::Routes;
use super::operation::{Operation, SchemaComponent};
use crate::fault::{Error, Result};
use crate::http::access::Scope;
use crate::http::call::Call;
use crate::http::conditions::TaggedVersion;
use crate::http::problem::Problem;
use crate::http::respond::respond;
use crate::http::spec::Query;
use crate::jobs::{Cancel, JobKind, JobState};
use crate::service::Job;
use crate::service::cases::*;
use crate::service::replies::{Format, no_grid, render};
use crate::store::jobs::JobStatus;

/// The routes that submit, read and cancel jobs, with their OpenAPI descriptions.
pub fn routes() -> Routes {
    let jobs = [
        job::<MarkRequest>(
            "marks",
            "/v1/marks",
            "Mark a chain\n\
             A surface without arbitrage inside the chain's spreads, from the chain alone. `save_as` stores it as a parameter \
             set's next version, which every route can then price from.",
        ),
        job::<FitRequest>(
            "fits",
            "/v1/fits",
            "Fit a model\n\
             Maximum likelihood on a daily series, with robust standard errors. `save_as` stores the result with its provenance.",
        ),
        job::<CalibrationRequest>(
            "calibrations",
            "/v1/calibrations",
            "Calibrate to quotes\n\
             Moves a model's premia, all its parameters or named ones to match one chain or a panel. \
             Given only a `series` and quotes, it runs the recommended recipe.",
        ),
        job::<EvaluationRequest>(
            "evaluations",
            "/v1/evaluations",
            "Evaluate on quotes\n\
             Pricing errors of several sets side by side, overall and by bucket, optionally recalibrating before each date.",
        ),
        job::<ComparisonRequest>(
            "forecast_comparisons",
            "/v1/forecast-comparisons",
            "Compare forecasts\n\
             Rolling forecasts of realized volatility, with their losses, Mincer-Zarnowitz and Diebold-Mariano tests, \
             and the model confidence set.",
        ),
    ];
    jobs.into_iter().fold(Routes::new(), add_job).routes(routes!(read_job, cancel_job))
}

fn job<J: Job<Reply: ToSchema>>(id: &'static str, path: &'static str, about: &str) -> (Operation, JobKind) {
    (Operation::post::<J>(id, path, "Estimation", about), JobKind::of::<J>())
}

fn add_job(routes: Routes, (operation, kind): (Operation, JobKind)) -> Routes {
    let text = ObjectBuilder::new().schema_type(SchemaType::from_iter([Type::String, Type::Null]));
    let prefer = ParameterBuilder::new()
        .name("Prefer")
        .parameter_in(ParameterIn::Header)
        .description(Some("`wait=N` waits N seconds for the result; 30 by default, and at most 3600."))
        .schema(Some(text));
    let pending = SchemaComponent::of::<JobReply>();
    let accepted = pending.response("Still at work; Location names the job.");
    let operation =
        operation.with(pending, |described| described.parameter(prefer).response("202", accepted));
    operation.add_to(routes, post(move |call: Call| submit(call, kind)))
}

#[derive(Serialize, ToSchema)]
struct JobReply {
    id: String,
    kind: String,
    status: JobStatus,
    /// From 0 to 1.
    progress: f64,
    /// More than 1 if a replica was lost while it ran.
    attempts: i64,
    created_at: Option<String>,
    finished_at: Option<String>,
    /// What its route answers with 200.
    #[schema(value_type = Option<Object>)]
    result: Option<Box<serde_json::value::RawValue>>,
    error: Option<Problem>,
}

impl JobReply {
    fn new(id: String, JobState { record, outcome, .. }: JobState) -> Self {
        let time =
            |milliseconds| jiff::Timestamp::from_millisecond(milliseconds).ok().map(|time| time.to_string());
        let (result, error) = match outcome {
            Some(Ok(outcome)) => (Some(outcome.reply), None),
            other => (None, other.and_then(Result::err).map(Problem::from)),
        };
        let crate::store::jobs::JobRecord {
            kind, status, progress, attempts, created_at, finished_at, ..
        } = record;
        Self {
            id,
            kind,
            status,
            progress,
            attempts,
            created_at: time(created_at),
            finished_at: finished_at.and_then(time),
            result,
            error,
        }
    }
}

impl IntoResponse for JobReply {
    fn into_response(self) -> Response {
        (Extension(TaggedVersion(self.status.name().into())), Json(self)).into_response()
    }
}

/// In seconds. deploy/nginx.conf waits a little longer than this.
const LONGEST_WAIT: u64 = 3600;

/// RFC 7240's `wait`, or none for `respond-async` alone.
fn patience(headers: &HeaderMap) -> Duration {
    let preferences = || {
        headers
            .get_all("prefer")
            .iter()
            .filter_map(|value| value.to_str().ok())
            .flat_map(|value| value.split([',', ';']))
    };
    let wait = preferences().find_map(|preference| {
        let (name, seconds) = preference.split_once('=')?;
        if !name.trim().eq_ignore_ascii_case("wait") {
            return None;
        }
        seconds.trim_matches([' ', '"']).parse::<u64>().ok()
    });
    let is_async = preferences().any(|preference| preference.trim().eq_ignore_ascii_case("respond-async"));
    Duration::from_secs(wait.unwrap_or(if is_async { 0 } else { 30 }).min(LONGEST_WAIT))
}

async fn submit(call: Call, kind: JobKind) -> Result<Response> {
    let call = call.receive(kind.form).await?;
    let service = call.app.service.clone();
    let format = call.format;
    let may_save = call.caller.scope == Scope::Write;
    if format == Format::Grid {
        return Err(no_grid());
    }
    let until = Instant::now() + patience(&call.parts.headers);
    let mut pause = Duration::from_millis(20);
    let mut endings = service.signal.endings();
    let (sender, submitted) = tokio::sync::oneshot::channel();
    call.write(Box::new(move |context, input, guard| {
        drop(sender.send(context.submit(kind, input, may_save, guard)?));
        Ok(Response::default())
    }))
    .await?;
    let (id, mut state) = submitted.await.map_err(|_| Error::Stopped)?;
    while state.record.status.is_open() && Instant::now() < until && !service.signal.is_stopping() {
        // Another replica may run the job, so the store is asked now and then in any case.
        let _ = tokio::time::timeout(pause, endings.of(&id)).await;
        pause = pause.mul_f32(1.2).min(Duration::from_millis(250));
        let service = service.clone();
        let id = id.clone();
        // The job is safe in the store, so a failure to look at it is no failure of this request.
        match tokio::task::spawn_blocking(move || service.job(&id, service.memory.reserve().with_credit()))
            .await
        {
            Ok(Ok(newer)) => state = newer,
            Ok(Err(gone @ Error::NotFound(_))) => return Err(gone),
            _ => {}
        }
    }
    let location = HeaderValue::from_str(&format!("/v1/jobs/{id}"))
        .map_err(|error| Error::Internal(error.to_string()))?;
    let mut response = match state.outcome {
        Some(outcome) => respond(render(outcome?, format)?, Some(state.memory)),
        None if state.record.status == JobStatus::Cancelled => {
            return Err(Error::Conflict("the job was cancelled".into()));
        }
        None => (StatusCode::ACCEPTED, Json(JobReply::new(id, state))).into_response(),
    };
    response.headers_mut().insert(header::LOCATION, location);
    Ok(response)
}

/// Read a job
///
/// Its status and progress, then its result or error. Finished jobs are kept for a week, within their key's quota.
/// With `format` rows or csv, the answer is a finished job's table.
#[utoipa::path(get, path = "/v1/jobs/{id}", tag = "Estimation",
    params(("id" = String, Path, description = "From the Location of a job's route.")),
    responses((status = 200, description = "The job.", body = JobReply)))]
async fn read_job(Path(id): Path<String>, call: Call) -> Result<Response> {
    if call.format == Format::Json {
        return call
            .read(Box::new(move |context, _| {
                let state = context.service.job(&id, context.memory.account().reserve())?;
                Ok(JobReply::new(id, state).into_response())
            }))
            .await;
    }
    call.list(move |context, _| {
        let state = context.service.job(&id, context.memory.account().reserve())?;
        state.outcome.ok_or_else(|| Error::Conflict("the job has no result".into()))?
    })
    .await
}

/// Cancel a job
///
/// A job that is waiting or running stops, and saves nothing. One that has ended stays as it is, unless
/// `forget` deletes it. This needs a write key, or the key that submitted the job.
#[utoipa::path(delete, path = "/v1/jobs/{id}", tag = "Estimation",
    params(("id" = String, Path, description = "From the Location of a job's route."), Query::<Cancel>),
    responses((status = 200, description = "The job.", body = JobReply)))]
async fn cancel_job(Path(id): Path<String>, call: Call) -> Result<Response> {
    let may_write = call.caller.scope == Scope::Write;
    call.write(Box::new(move |context, input, guard| {
        let state =
            context.read::<Cancel>(input.with_only(&["forget"]))?.apply(&id, may_write, guard, context)?;
        Ok(JobReply::new(id, state).into_response())
    }))
    .await
}
