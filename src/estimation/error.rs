//! Why a fit, a calibration or a forecast cannot be made.

use jiff::civil::Date;

use crate::error::{MayBeStop, Stopped};
use crate::market::error::HistoryError;
use crate::models::error::ModelError;
use crate::pricing::error::PricingError;

/// What estimation returns.
pub type Result<T, E = EstimationError> = std::result::Result<T, E>;

/// The first and last days of a sample, if it is dated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Span(pub Option<(Date, Date)>);

impl std::fmt::Display for Span {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.map_or(Ok(()), |(first, last)| write!(out, " from {first} to {last}"))
    }
}

/// Why a fit, a calibration or a forecast cannot be made.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum EstimationError {
    #[error(transparent)]
    Stopped(#[from] Stopped),
    #[error(transparent)]
    History(#[from] HistoryError),
    #[error(transparent)]
    Model(#[from] ModelError),
    #[error(transparent)]
    Pricing(#[from] PricingError),
    #[error("{0} has no dynamics to fit; calibrate it to quotes")]
    NothingToFit(&'static str),
    #[error("{0} has no skewness factor to target")]
    NoSkewnessFactor(&'static str),
    #[error("every parameter is fixed, so there is nothing to fit")]
    AllFixed,
    #[error("{model} has no valid, stationary starting point with a finite likelihood")]
    NoStart { model: &'static str, has_fixed: bool },
    #[error("too short a history: a fit needs {least} days, and the window has {count}")]
    TooShort { least: usize, count: usize },
    #[error("too short a history: this `window` needs {needed} days, and there are {count}")]
    TooShortForWindow { needed: usize, count: usize },
    #[error("the returns are constant{0}, so there is nothing to fit")]
    ConstantReturns(Span),
    #[error("`rv` is constant{0}, so there is nothing to fit")]
    ConstantVariance(Span),
    #[error("only {0} day(s){1} have a jump, too few for a jump model")]
    TooFewJumps(usize, Span),
    #[error("`rv` is constant over a window, so no forecast can be fitted")]
    ConstantWindow,
    /// The name is at this index of those that were to be freed.
    #[error("{model} has no parameter `{name}`")]
    UnknownParameter { model: &'static str, name: String, index: usize },
    #[error("that frees none of {0}'s parameters")]
    NoneFree(&'static str),
    #[error("a joint calibration needs a dynamic model, and a history for its likelihood")]
    JointWithoutHistory,
    #[error("the starting model cannot price these quotes")]
    StartCannotPrice,
    #[error("the starting model gives no finite error or likelihood on these data")]
    StartNotFinite,
}

impl MayBeStop for EstimationError {
    fn is_stop(&self) -> bool {
        matches!(self, Self::Stopped(_) | Self::Pricing(PricingError::Stopped(_)))
    }
}
