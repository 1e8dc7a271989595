//! Why the engine gives no result.

pub use crate::estimation::error::{EstimationError, MarkError};
pub use crate::market::error::{ChainError, HistoryError};
pub use crate::models::error::ModelError;
pub use crate::pricing::error::PricingError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("the computation was cancelled or passed its deadline")]
    Stopped,
    #[error(transparent)]
    Model(#[from] ModelError),
    #[error(transparent)]
    Chain(#[from] ChainError),
    #[error(transparent)]
    History(#[from] HistoryError),
    #[error(transparent)]
    Pricing(#[from] PricingError),
    #[error(transparent)]
    Estimation(#[from] EstimationError),
    #[error(transparent)]
    Mark(#[from] MarkError),
}

/// Fails with `error` unless `holds`.
pub fn require<E>(holds: bool, error: E) -> Result<(), E> {
    if holds { Ok(()) } else { Err(error) }
}

/// `None` where the engine refuses its input, which to a search is only a point to avoid.
pub fn unless_refused<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::Stopped) => Err(Error::Stopped),
        other => Ok(other.ok()),
    }
}

/// A user's text made fit to quote: short, and without control characters.
pub fn excerpt(text: &str) -> String {
    const MOST: usize = 60;
    let mut short: String = text.chars().take(MOST).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(MOST).is_some() {
        short.push('…');
    }
    short
}
