//! Why a chain cannot be marked.

use jiff::civil::{Date, DateTime};

use crate::error::{MayBeStop, Stopped};
use crate::estimation::error::EstimationError;
use crate::pricing::error::PricingError;

/// What marking returns.
pub type Result<T, E = MarkError> = std::result::Result<T, E>;

/// Why a chain cannot be marked.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum MarkError {
    #[error(transparent)]
    Stopped(#[from] Stopped),
    #[error(transparent)]
    Pricing(#[from] PricingError),
    #[error(transparent)]
    Estimation(#[from] EstimationError),
    #[error("on {0}, {1}")]
    OnDate(Date, Box<MarkError>),
    #[error("the chain is empty, so there is nothing to mark")]
    Empty,
    #[error("a mark is of one moment, and the quotes run from {first} to {last}")]
    SeveralTimes { first: DateTime, last: DateTime },
    #[error("a mark has at most {0} expiries")]
    TooManyExpiries(usize),
    /// With a count of the options that each cause rules out.
    #[error("a mark needs {least} usable quotes, and the chain has {usable}{}", .causes.iter().map(|(cause, count)| format!("; {count} option(s) are {cause}")).collect::<String>())]
    TooFewQuotes { least: usize, usable: usize, causes: Vec<(&'static str, usize)> },
    #[error(
        "the quotes contradict each other: no surface without arbitrage was found within more than {inside} of {count}"
    )]
    Contradictory { inside: usize, count: usize },
    #[error("{0} is priced by simulation, and a prior needs a closed form")]
    SimulatedPrior(&'static str),
}

impl MayBeStop for MarkError {
    fn is_stop(&self) -> bool {
        match self {
            Self::Stopped(_) => true,
            Self::Pricing(error) => error.is_stop(),
            Self::Estimation(error) => error.is_stop(),
            _ => false,
        }
    }
}

impl MarkError {
    /// Whether the chain is at fault, and not the prior or the time allowed.
    pub fn is_of_chain(&self) -> bool {
        !matches!(self, Self::Stopped(_) | Self::Pricing(_) | Self::Estimation(_) | Self::SimulatedPrior(_))
    }
}
