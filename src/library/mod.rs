//! The public interface. Its types are opaque or open to new fields, so that the engine can change behind it.

mod chain;
mod file;
mod mark;
mod model;
mod prices;

pub use self::chain::{Chain, Contract, Maturity};
pub use self::mark::{Mark, Move};
pub use self::model::Model;
pub use self::prices::{Price, Prices, Totals};
use crate::estimation::error::EstimationError;
use crate::market::error::ChainError;
use crate::marks::error::MarkError;
use crate::models::error::ModelError;
use crate::pricing::error::PricingError;
use crate::sets::error::SetError;
use crate::valuation::error::ValuationError;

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
    /// A file of saved marks, or the name of one in it.
    File,
}

impl Error {
    /// What it is about.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    fn vix() -> Self {
        Self::new(ErrorKind::Model, "VIX is in percent, from 1 to 500")
    }

    // No `From`, which would make the engine's errors a part of the interface.
    fn of(error: impl Refusal) -> Self {
        Self::new(error.kind(), error.to_string())
    }
}

/// An error of one of the engine's layers.
trait Refusal: std::error::Error {
    fn kind(&self) -> ErrorKind;
}

impl Refusal for ModelError {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Model
    }
}

impl Refusal for ChainError {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Chain
    }
}

impl Refusal for PricingError {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Computation
    }
}

impl Refusal for EstimationError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::Model(_) => ErrorKind::Model,
            Self::History(_) => ErrorKind::History,
            _ => ErrorKind::Computation,
        }
    }
}

impl Refusal for MarkError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::Estimation(error) => error.kind(),
            Self::Stopped(_) | Self::Pricing(_) => ErrorKind::Computation,
            _ => ErrorKind::Chain,
        }
    }
}

impl Refusal for SetError {
    fn kind(&self) -> ErrorKind {
        ErrorKind::File
    }
}

impl Refusal for ValuationError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::Estimation(error) => error.kind(),
            Self::Mark(error) => error.kind(),
            Self::Set(error) => error.kind(),
            _ => ErrorKind::Computation,
        }
    }
}
