//! Takes one request through admission, off the async threads, and back to a response.

use std::io::Read;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes};
use axum::extract::FromRequest;
use axum::http::request::Parts;
use axum::http::{HeaderMap, header};
use axum::response::Response;
use serde::Deserialize;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::access::{Caller, Scope};
use super::respond::respond;
use super::{App, body, conditions};
use crate::fault::{Error, Result, excerpt, pointer_to};
use crate::memory::Reservation;
use crate::numerics::watch::Watch;
use crate::service::replies::{Format, Rendered, Tabular, render};
use crate::service::requests::guard::Guard;
use crate::service::requests::input::Input;
use crate::service::{Context, Form, UseCase};

/// An authorised request that holds a place in the queue.
pub struct Call {
    pub app: Arc<App>,
    pub parts: Parts,
    pub caller: Caller,
    pub format: Format,
    /// The query's fields, and after `receive` the body.
    input: Input,
    body: Body,
    memory: Reservation,
    place: OwnedSemaphorePermit,
}

/// What a request does on a blocking thread. It is boxed, so that the way there and back is compiled once.
pub type Work = Box<dyn FnOnce(Context, Input) -> Result<Response> + Send>;

/// Like [`Work`], for a write, which also gets the request's [`Guard`].
pub type Write = Box<dyn FnOnce(&mut Context, Input, &Guard) -> Result<Response> + Send>;

/// A use case with its type erased, so that one handler serves every route that computes.
#[derive(Clone, Copy)]
pub struct Computation {
    form: Form,
    run: fn(&mut Context, Input, Format) -> Result<Rendered>,
    /// Whether a short request is first tried on the thread that received it.
    pub tries_at_once: bool,
}

impl Computation {
    /// The computation that runs the use case `U`.
    pub fn of<U: UseCase>() -> Self {
        let run = |context: &mut Context, input, format| render(context.run::<U>(input)?, format);
        Self { form: U::form(), run, tries_at_once: false }
    }
}

/// The slots that a request waits for one of, and how long it may take in all.
struct Turn {
    slots: Arc<Semaphore>,
    deadline: Duration,
}

fn overloaded() -> Error {
    Error::Overloaded("the service is at capacity; try again shortly".into())
}

impl FromRequest<Arc<App>> for Call {
    type Rejection = Error;

    async fn from_request(request: axum::extract::Request, app: &Arc<App>) -> Result<Self> {
        let (parts, body) = request.into_parts();
        let admit = || {
            let caller = app.access.caller(&parts.method, &parts.headers)?;
            let place = app.pending.clone().try_acquire_owned().map_err(|_| overloaded())?;
            let (format, fields) = split_query(parts.uri.query().unwrap_or_default())?;
            Ok((caller, place, (format.unwrap_or_else(|| accepted_format(&parts.headers)), fields)))
        };
        match admit() {
            Ok((caller, place, (format, fields))) => {
                let input = Input { fields, ..Input::default() };
                let memory = app.service.memory.reserve();
                Ok(Self { app: app.clone(), parts, caller, format, input, body, memory, place })
            }
            Err(error) => {
                body::discard(body, &parts.headers).await;
                Err(error)
            }
        }
    }
}

type QueryPairs = Vec<(String, String)>;

fn split_query(query: &str) -> Result<(Option<Format>, QueryPairs)> {
    let (formats, fields): (Vec<_>, _) =
        form_urlencoded::parse(query.as_bytes()).into_owned().partition(|(name, _)| name == "format");
    let parse = |(_, name): &(String, String)| {
        Format::deserialize(serde_json::Value::from(name.as_str())).map_err(|_| {
            Error::at(
                "/format",
                format!("`format` must be json, rows, csv or grid, and is `{}`", excerpt(name)),
            )
        })
    };
    Ok((formats.last().map(parse).transpose()?, fields))
}

/// CSV for a client whose `Accept` prefers it to JSON (RFC 9110, section 12.5.1).
fn accepted_format(headers: &HeaderMap) -> Format {
    let values = headers.get_all(header::ACCEPT).into_iter().filter_map(|value| value.to_str().ok());
    let ranges: Vec<(&str, f32)> = values
        .flat_map(|value| value.split(','))
        .map(|range| {
            let mut parts = range.split(';').map(str::trim);
            let media_type = parts.next().unwrap_or_default();
            (media_type, parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0))
        })
        .collect();
    let weight = |wanted: &str| {
        ranges.iter().find(|(range, _)| range.eq_ignore_ascii_case(wanted)).map(|range| range.1)
    };
    match (weight("text/csv"), weight("application/json")) {
        (Some(csv), Some(json)) if csv > json => Format::Csv,
        (Some(csv), None) if csv > 0.0 && csv >= weight("*/*").unwrap_or(0.0) => Format::Csv,
        _ => Format::Json,
    }
}

/// Stops a computation when its client goes away, or its deadline passes.
struct StopOnDrop(Watch);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop();
    }
}

impl Call {
    /// How long a request may take.
    pub fn deadline(&self) -> Duration {
        Duration::from_secs(self.app.service.limits.deadline_seconds)
    }

    /// Passes the call on if its caller has the write scope, and refuses it otherwise.
    pub async fn writing(self) -> Result<Self> {
        if self.caller.scope == Scope::Write {
            return Ok(self);
        }
        body::discard(self.body, &self.parts.headers).await;
        Err(Error::Forbidden("this needs the write scope".into()))
    }

    /// Reads the body into the call's input, within the size limit for this form of request.
    pub async fn receive(self, form: Form) -> Result<Self> {
        self.receive_table(form.table, form.is_bulk).await
    }

    async fn receive_table(mut self, table: &str, is_bulk: bool) -> Result<Self> {
        let limit = self.app.service.limits.body_bytes(is_bulk);
        let deadline = self.deadline();
        let headers = &self.parts.headers;
        let received =
            timeout(deadline, body::receive(&mut self.body, headers, limit, &mut self.memory)).await;
        match received
            .unwrap_or_else(|_| Err(Error::Malformed("the body did not arrive within the deadline".into())))
        {
            // Some clients give every request a Content-Type, even a GET.
            Ok(bytes) if bytes.is_empty() && self.parts.method.is_safe() => {}
            Ok(bytes) => {
                body::sort(bytes, headers, (table, limit), &mut self.input, &mut self.memory).await?
            }
            Err(error) => {
                drop(self.memory);
                body::discard(self.body, headers).await;
                return Err(error);
            }
        }
        Ok(self)
    }

    /// Runs a write, with the request's idempotency key and preconditions.
    pub async fn write(mut self, work: Write) -> Result<Response> {
        let guard = conditions::guard(&self.parts, self.caller.owner())?;
        self.input.preconditions = conditions::preconditions(&self.parts.headers);
        let guarded = move |mut context: Context, input: Input| {
            let guard = guard(&input);
            work(&mut context, input, &guard)
        };
        let turn = self.turn_among(&self.app.writing);
        self.run(turn, Box::new(guarded)).await
    }

    /// Runs a write that reads its body as it arrives, for as long as a job may take. The guard is known only after
    /// that, since an idempotency key goes with the whole body.
    pub async fn write_streamed(
        mut self,
        work: fn(&mut Context, &mut dyn Read, &dyn Fn() -> Guard) -> Result<Response>,
    ) -> Result<Response> {
        if body::is_form(&self.parts.headers) {
            self = self.receive_table("", false).await?;
            self.body =
                self.input.json.take().map_or_else(Body::empty, |json| Bytes::from_owner(json).into());
        }
        if let Some((name, _)) = self.input.fields.first() {
            return Err(Error::at(pointer_to(name), format!("unknown field `{}`", excerpt(name))));
        }
        let guard = conditions::guard(&self.parts, self.caller.owner())?;
        self.input.preconditions = conditions::preconditions(&self.parts.headers);
        let mut arriving = body::StreamedBody::new(std::mem::take(&mut self.body), self.deadline());
        let streamed = move |mut context: Context, input: Input| {
            let digest = arriving.digest();
            work(&mut context, &mut arriving, &|| guard(&Input { json: Some(digest()), ..input.clone() }))
        };
        let deadline = Duration::from_secs(self.app.service.limits.job_deadline_seconds);
        let turn = Turn { deadline, ..self.turn_among(&self.app.importing) };
        self.run(turn, Box::new(streamed)).await
    }

    /// Runs a read of the store.
    pub async fn read(self, work: Work) -> Result<Response> {
        let turn = self.turn_among(&self.app.reading);
        self.run(turn, work).await
    }

    /// Runs a read of the store that gives a table, and renders that in the requested format.
    pub fn list<T: Tabular>(
        self,
        table: impl FnOnce(&mut Context, Input) -> Result<T> + Send + 'static,
    ) -> impl Future<Output = Result<Response>> {
        let format = self.format;
        self.read(Box::new(move |mut context, input| {
            let rendered = render(table(&mut context, input)?, format)?;
            Ok(respond(rendered, Some(context.memory)))
        }))
    }

    /// Receives a request and computes its table.
    pub async fn compute(self, computation: Computation) -> Result<Response> {
        let call = self.receive(computation.form).await?;
        let format = call.format;
        if computation.tries_at_once
            && let Some(rendered) = call.compute_at_once(computation)
        {
            return Ok(respond(rendered, None));
        }
        let work = move |mut context: Context, input| {
            let rendered = (computation.run)(&mut context, input, format)?;
            Ok(respond(rendered, Some(context.memory)))
        };
        let turn = call.turn_among(&call.app.computing);
        call.run(turn, Box::new(work)).await
    }

    /// A change of threads costs more than an option or two, so those get a moment on this one first.
    fn compute_at_once(&self, computation: Computation) -> Option<Rendered> {
        const MOMENT: Duration = Duration::from_micros(150);
        const MOST_BYTES: usize = 600;
        let Input { json, table, history, .. } = &self.input;
        let text = json.as_ref()?.as_ref();
        if text.len() >= MOST_BYTES || !text.starts_with(b"{") || table.is_some() || history.is_some() {
            return None;
        }
        let service = &self.app.service;
        let mut context =
            Context::new(service, Watch::until(Instant::now() + MOMENT), service.memory.reserve());
        (computation.run)(&mut context, self.input.clone(), self.format).ok()
    }

    fn turn_among(&self, slots: &Arc<Semaphore>) -> Turn {
        Turn { slots: slots.clone(), deadline: self.deadline() }
    }

    async fn run(self, Turn { slots, deadline }: Turn, work: Work) -> Result<Response> {
        /// A request that has queued this long is better tried elsewhere.
        const PATIENCE: Duration = Duration::from_secs(10);
        let Self { app, input, memory, place, .. } = self;
        let slot = timeout(PATIENCE.min(deadline), slots.acquire_owned())
            .await
            .ok()
            .and_then(Result::ok)
            .ok_or_else(overloaded)?;
        let guard = StopOnDrop(Watch::default());
        let watch = guard.0.clone();
        let task = tokio::task::spawn_blocking(move || {
            let _held = (slot, place);
            work(Context::new(&app.service, watch, memory.with_credit()), input)
        });
        let late = |_| {
            Error::Late(format!(
                "the request passed its deadline of {} seconds, and was stopped",
                deadline.as_secs()
            ))
        };
        timeout(deadline, task)
            .await
            .map_err(late)?
            .map_err(|_| Error::Internal("the computation failed unexpectedly".into()))?
    }
}
