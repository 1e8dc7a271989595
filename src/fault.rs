//! Why a request was not served, and the faults that point into a request or a file.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use crate::error::excerpt;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a request was not served.
#[derive(Debug, Clone, PartialEq, thiserror::Error, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Error {
    /// The request could not be parsed at all.
    #[error("{0}")]
    Malformed(String),
    /// The request parsed, and breaks these rules.
    #[error("{}", .0.iter().map(Fault::to_string).collect::<Vec<_>>().join("; "))]
    Invalid(Vec<Fault>),
    #[error("{0}")]
    Unauthorized(String),
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Conflict(String),
    /// The resource is not as the caller required.
    #[error("{0}")]
    PreconditionFailed(String),
    #[error("{0}")]
    TooLarge(String),
    #[error("{0}")]
    UnsupportedMedia(String),
    /// A queue or the memory budget is full: worth retrying.
    #[error("{0}")]
    Overloaded(String),
    /// The store is out of reach: worth retrying.
    #[error("{0}")]
    Unavailable(String),
    /// The request passed its deadline, as it would again.
    #[error("{0}")]
    Late(String),
    /// The work was cancelled or ran out of time.
    #[error("the computation was cancelled or passed its deadline")]
    Stopped,
    #[error("{0}")]
    Internal(String),
}

impl Error {
    /// A fault in the field at this JSON pointer.
    pub fn at(pointer: impl Into<String>, detail: impl Into<String>) -> Self {
        Fault::at(pointer, detail).into()
    }

    /// The typed causes of its faults.
    pub fn causes(&self) -> impl Iterator<Item = &Cause> {
        let faults = if let Self::Invalid(faults) = self { &faults[..] } else { &[] };
        faults.iter().filter_map(|fault| fault.cause.as_ref())
    }

    /// Moves every pointer under `prefix`.
    pub fn under(mut self, prefix: &str) -> Self {
        if let Self::Invalid(faults) = &mut self {
            for pointer in faults.iter_mut().filter_map(|fault| fault.pointer.as_mut()) {
                pointer.insert_str(0, prefix);
            }
        }
        self
    }
}

/// Fails with a fault at `pointer` unless `holds`.
pub fn ensure(holds: bool, pointer: &str, detail: impl std::fmt::Display) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::at(pointer, detail.to_string())) }
}

/// One broken rule, placed by a JSON pointer or by the line and column of a file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Fault {
    /// RFC 6901 pointer to the field; a query parameter is addressed like a top-level field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pointer: Option<String>,
    /// Line of the file, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u32>,
    /// Name of the file's column.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub column: Option<String>,
    pub detail: String,
    #[serde(skip)]
    pub cause: Option<Cause>,
}

/// What our own code may need to know of a fault, so that it never reads the words.
#[derive(Debug, Clone, PartialEq)]
pub enum Cause {
    /// The file holds no table that the reader knows.
    NoTable,
    /// The table lacks what every one of its kind has. This lists its columns, in a sentence.
    LacksKeyColumn(String),
    /// Its rows, or the meanings given for its columns, belong to another kind of table.
    OtherKind,
    /// A history needs one of these columns.
    Needs(&'static [&'static str]),
}

impl Fault {
    pub fn at(pointer: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { pointer: Some(pointer.into()), line: None, column: None, detail: detail.into(), cause: None }
    }

    pub fn in_file(line: u32, column: Option<&str>, detail: impl Into<String>) -> Self {
        Self {
            pointer: None,
            line: Some(line),
            column: column.map(excerpt),
            detail: detail.into(),
            cause: None,
        }
    }

    pub fn because(self, cause: Cause) -> Self {
        Self { cause: Some(cause), ..self }
    }

    /// A fault in one row of a table, which came from a file if it has a `line`.
    pub fn in_row(
        table: &str,
        index: usize,
        line: Option<u32>,
        field: &str,
        detail: impl Into<String>,
    ) -> Self {
        match line {
            Some(line) => Self::in_file(line, Some(field), detail),
            None => Self::at(format!("/{table}/{index}/{field}"), detail),
        }
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (self.line, &self.column, self.pointer.as_deref()) {
            (Some(line), Some(column), _) => write!(out, "line {line}, column `{column}`: ")?,
            (Some(line), None, _) => write!(out, "line {line}: ")?,
            (None, _, Some(pointer)) if !pointer.is_empty() => write!(out, "{pointer}: ")?,
            _ => {}
        }
        out.write_str(&self.detail)
    }
}

impl From<crate::error::Stopped> for Error {
    fn from(_: crate::error::Stopped) -> Self {
        Self::Stopped
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::Invalid(vec![fault])
    }
}

/// Gathers the first faults of a table, so that one reply reports several.
#[derive(Default)]
pub struct Faults(Vec<Fault>);

impl Faults {
    pub const MOST: usize = 20;

    pub fn push(&mut self, fault: Fault) {
        if !self.is_full() {
            self.0.push(fault);
        }
    }

    pub fn is_full(&self) -> bool {
        self.0.len() >= Self::MOST
    }

    /// An error if there was any.
    pub fn finish(self) -> Result<()> {
        if self.0.is_empty() { Ok(()) } else { Err(Error::Invalid(self.0)) }
    }
}

/// A key as a segment of a JSON pointer.
pub fn pointer_to(key: &str) -> String {
    format!("/{}", excerpt(key).replace('~', "~0").replace('/', "~1"))
}
