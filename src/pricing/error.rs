//! Why a model gives no price, law or path.

use super::FourierFailure;
use crate::error::{MayBeStop, Stopped};

/// What the engines return.
pub type Result<T, E = PricingError> = std::result::Result<T, E>;

/// Why a model gives no price, law or path.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum PricingError {
    #[error(transparent)]
    Stopped(#[from] Stopped),
    #[error("{0} has no dynamics: it gives prices and surfaces, and no MGF or paths")]
    NoDynamics(&'static str),
    #[error("this model has no closed-form MGF")]
    NoClosedForm,
    #[error("only an uncapped variance swap has a closed form, and only in a model that has one")]
    OnlySimulated,
    /// The closed form was required, and failed at these numbers of steps.
    #[error("{} {failure}", at_maturities(.days))]
    Fourier { days: Vec<u32>, failure: FourierFailure },
    #[error("{paths} paths of {days} days in all exceed the limit of {most} simulated days")]
    TooMuchWork { paths: usize, days: u64, most: u64 },
    #[error("the paths times the number of simulated maturities must be at most {0}")]
    TooManySamples(usize),
    #[error(
        "the simulated variance explodes: these parameters are too far from stationary for this maturity"
    )]
    Explodes,
    #[error("from this state the return has no variance, and so no density")]
    NoVariance,
    #[error("filtering the history gives no finite state: the parameters are explosive")]
    StateNotFinite,
    #[error("the model has no positive long-run mean (its persistence is {persistence:.4})")]
    NoLongRunState { persistence: f64 },
}

impl MayBeStop for PricingError {
    fn is_stop(&self) -> bool {
        matches!(self, Self::Stopped(_))
    }
}

/// Some numbers of steps, in words.
pub fn at_maturities(days: &[u32]) -> String {
    match days {
        [first, .., last] => format!("at {} maturities from {first} to {last} days", days.len()),
        _ => format!("at {} day(s)", days[0]),
    }
}
