//! Why there is no valuation, or no result from one.

use jiff::civil::Date;

use crate::error::Stopped;
use crate::estimation::error::EstimationError;
use crate::marks::error::MarkError;
use crate::pricing::error::PricingError;
use crate::sets::error::SetError;

/// What a valuation returns.
pub type Result<T, E = ValuationError> = std::result::Result<T, E>;

/// The errors of this layer, and of those that it calls.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum ValuationError {
    #[error(transparent)]
    Stopped(#[from] Stopped),
    #[error(transparent)]
    Pricing(#[from] PricingError),
    #[error(transparent)]
    Estimation(#[from] EstimationError),
    #[error(transparent)]
    Mark(#[from] MarkError),
    #[error(transparent)]
    Set(#[from] SetError),
    #[error("anchoring needs `vix`, or a series with a `vix` column")]
    NothingToAnchorTo,
    #[error("a saved mark has its events already; give `events` when the chain is marked")]
    EventsOnSavedMark,
    #[error("a model needs the size of each event, as {0}:0.05 for a move of 5%")]
    EventWithoutSize(Date),
    #[error("from this state the expected variance is negative or explodes")]
    VarianceExplodes,
    #[error("the rate or yield is too extreme for this horizon")]
    ExtremeCarry,
    #[error("`start_date` needs a `series` that the model's state is taken from")]
    StartWithoutSeries,
    #[error("`start_date` must be a session, and no later than the last close")]
    StartOutOfRange,
    #[error("the series has {found} of the {sessions} returns from {start} to {last}")]
    ReturnsMissing { found: u32, sessions: u32, start: Date, last: Date },
}
