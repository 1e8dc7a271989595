//! The public interface. Its types are opaque or open to new fields, so that the engine can change behind it.

mod chain;
mod mark;
mod model;

pub use self::chain::{Chain, Contract, Maturity, Price, Prices};
pub use self::mark::Mark;
pub use self::model::Model;
use crate::error;

/// Why there is no result. Its message names the parameter or the option, and the cause.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// What an [`Error`] is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The model's name, parameters, state or VIX.
    Model,
    /// The spot, the carry, a contract or the quotes.
    Chain,
    /// The daily history.
    History,
    /// The inputs are each valid, and together give no result.
    Computation,
}

impl Error {
    /// What it is about.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    // No `From`, which would make the engine's errors a part of the interface.
    fn of(error: impl Into<error::Error>) -> Self {
        let error = error.into();
        let kind = match error {
            error::Error::Model(_) => ErrorKind::Model,
            error::Error::Chain(_) | error::Error::Mark(_) => ErrorKind::Chain,
            error::Error::History(_) => ErrorKind::History,
            _ => ErrorKind::Computation,
        };
        Self::new(kind, error.to_string())
    }
}
