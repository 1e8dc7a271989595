//! What a job that succeeded leaves in the store. It stays text, since a tree of a long reply takes ten times as much.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::fault::Result;
use crate::memory::Reservation;
use crate::service::replies::{Tabular, from_stored, to_text};
use crate::store::Store;
use crate::store::jobs::{JobRecord, JobStatus};
use crate::tables::json_nodes;

/// A job's reply, whatever its type.
#[derive(Serialize)]
#[serde(transparent)]
pub struct Outcome {
    pub reply: Box<RawValue>,
    #[serde(skip)]
    rows: Box<RawValue>,
    #[serde(skip)]
    pub head: Head,
}

/// The members of a reply that the service reads back.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Head {
    pub parameter_set: Option<String>,
    pub draft: Option<Box<RawValue>>,
    warnings: Vec<String>,
}

/// The texts of a reply and its rows, ready to be stored.
pub struct Unsaved {
    reply: String,
    rows: String,
}

impl Unsaved {
    pub fn new(reply: &impl Tabular) -> Self {
        Self { reply: to_text(reply), rows: to_text(&reply.rows()) }
    }

    /// Its stored form, which names the set that the job saved, if any.
    pub fn stored(&self, saved_as: Option<&str>) -> String {
        const NAME: &str = "parameter_set";
        let Self { reply, rows } = self;
        let Some(saved_as) = saved_as else { return format!(r#"{{"reply":{reply},"rows":{rows}}}"#) };
        let others = json_nodes::checked(reply).members().filter(|(name, _)| name != NAME);
        let others: String =
            others.map(|(name, value)| format!(",{}:{}", to_text(&name), value.text())).collect();
        format!(r#"{{"reply":{{"{NAME}":{}{others}}},"rows":{rows}}}"#, to_text(&saved_as))
    }
}

impl Outcome {
    pub fn from_stored(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Stored {
            reply: Box<RawValue>,
            rows: Box<RawValue>,
        }
        let Stored { reply, rows } = from_stored(text)?;
        Ok(Self { head: from_stored(reply.get())?, reply, rows })
    }
}

impl Tabular for Outcome {
    type Row = Value;

    fn rows(&self) -> Cow<'_, [Value]> {
        from_stored::<Vec<Value>>(self.rows.get()).unwrap_or_default().into()
    }

    fn warnings(&self) -> &[String] {
        &self.head.warnings
    }
}

/// A job, with its reply or its error once it has one.
pub type WithOutcome = (JobRecord, Option<Result<Outcome>>);

/// Reads a job, and claims memory for its outcome before that is loaded.
pub fn outcome_of(id: &str, store: &Store, memory: &mut Reservation) -> Result<Option<WithOutcome>> {
    /// As the driver reads it, as it is kept, and as it is sent.
    const COPIES: usize = 3;
    store.read(|reading| {
        let Some(job) = reading.job(id)? else { return Ok(None) };
        let Some(bytes) = job.outcome_bytes else { return Ok(Some((job, None))) };
        memory.grow(bytes as usize, COPIES)?;
        let Some(text) = reading.job_outcome(id)? else { return Ok(None) };
        let outcome = if job.status == JobStatus::Succeeded {
            Ok(Outcome::from_stored(&text)?)
        } else {
            Err(from_stored(&text)?)
        };
        Ok(Some((job, Some(outcome))))
    })
}
