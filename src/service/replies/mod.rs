//! Replies as tables, in each format.

pub mod flat;
mod notice;
pub mod wording;

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::fault::{Error, Result};
use crate::schema::fields;
use crate::service::replies::wording::Warnings;
use crate::tables::write;

/// `json` is the whole reply; `rows` a bare array; `csv` the same rows; `grid` a surface for Plotly.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    #[default]
    Json,
    Rows,
    Csv,
    Grid,
}

/// Implied volatility by point and maturity, as Plotly's surface trace takes it.
#[derive(Serialize, ToSchema)]
pub struct Grid {
    /// Moneyness, strikes or deltas.
    pub x: Vec<f64>,
    /// Trading days.
    pub y: Vec<u32>,
    /// `z[y][x]`
    pub z: Vec<Vec<Option<f64>>>,
    #[serde(flatten)]
    pub warnings: Warnings,
}

pub trait Tabular: Serialize + Sized {
    /// Flat, with the same keys each time.
    type Row: Serialize + ToSchema + Clone + 'static;

    fn rows(&self) -> Cow<'_, [Self::Row]>;

    fn warnings(&self) -> &[String] {
        &[]
    }

    /// The tables to show a person, which are its rows unless it has others that were asked for.
    fn readable_tables(&self) -> Vec<Vec<serde_json::Value>> {
        vec![self.rows().iter().map(to_value).collect()]
    }

    fn grid(&self) -> Option<Grid> {
        None
    }

    /// The version of the stored resource that this shows, for a later write's precondition.
    fn version(&self) -> Option<String> {
        None
    }

    fn into_body(self, format: Format) -> Result<Body> {
        text(&self, format).map(Body::Whole)
    }
}

/// For a reply whose `results` are flat already.
macro_rules! tabular {
    ($reply:ty, $row:ty $(, $more:item)?) => {
        impl crate::service::replies::Tabular for $reply {
            type Row = $row;

            fn rows(&self) -> std::borrow::Cow<'_, [$row]> {
                (&self.results).into()
            }

            fn warnings(&self) -> &[String] {
                &self.warnings
            }

            $($more)?
        }
    };
}
pub(in crate::service) use tabular;

pub enum Body {
    Whole(Vec<u8>),
    /// Each is written when it is asked for.
    Chunks(Box<dyn Iterator<Item = Vec<u8>> + Send>),
}

pub struct Rendered {
    pub format: Format,
    pub body: Body,
    /// Those that the format has no place for.
    pub warnings: Vec<String>,
    pub version: Option<String>,
}

pub fn no_grid() -> Error {
    Error::at("/format", "only a surface has a `grid`; use json, rows or csv")
}

/// A reply in the format that was asked for. A long one is written as it is sent.
pub fn render<T: Tabular>(reply: T, format: Format) -> Result<Rendered> {
    let warnings =
        if matches!(format, Format::Rows | Format::Csv) { reply.warnings().to_vec() } else { Vec::new() };
    Ok(Rendered { format, version: reply.version(), body: reply.into_body(format)?, warnings })
}

/// A row's keys, from its schema.
pub fn header<R: ToSchema + 'static>() -> Vec<String> {
    fields::of::<R>()
        .iter()
        .filter(|field| field.schema.get("writeOnly").is_none())
        .map(|field| field.name.clone())
        .collect()
}

pub fn text<T: Tabular>(reply: &T, format: Format) -> Result<Vec<u8>> {
    match format {
        Format::Json => json(reply),
        Format::Rows => json(&reply.rows()),
        Format::Grid => json(&reply.grid().ok_or_else(no_grid)?),
        Format::Csv => {
            let rows = reply.rows();
            let keys = match rows.first().map(to_value) {
                Some(serde_json::Value::Object(first)) => first.into_iter().map(|(key, _)| key).collect(),
                _ => header::<T::Row>(),
            };
            Ok(write::csv(&keys, &rows))
        }
    }
}

fn json(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(1024);
    serde_json::to_writer(&mut bytes, value).map_err(|error| Error::Internal(error.to_string()))?;
    Ok(bytes)
}

/// Our own types always serialise.
pub fn to_value(value: &impl Serialize) -> serde_json::Value {
    // By way of text, which spares each type a second serialiser.
    serde_json::from_slice(to_text(value).as_bytes()).unwrap_or_default()
}

pub fn to_text(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

/// Reads back a document that the store kept for us.
pub fn from_stored<T: serde::de::DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_slice(text.as_bytes())
        .map_err(|error| Error::Internal(format!("a stored document cannot be read: {error}")))
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
