//! Why a fit, a calibration or a forecast cannot be made.

use jiff::civil::{Date, DateTime};

/// The first and last days of a sample, if it is dated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Span(pub Option<(Date, Date)>);

impl std::fmt::Display for Span {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.map_or(Ok(()), |(first, last)| write!(out, " from {first} to {last}"))
    }
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum EstimationError {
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

/// Why a chain cannot be marked.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum MarkError {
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
