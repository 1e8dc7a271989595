//! What a job that succeeded leaves in the store.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::fault::Result;
use crate::service::replies::{Tabular, from_stored};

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
pub struct Stored {
    pub reply: Value,
    pub rows: Vec<Value>,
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
