//! Why a stored set cannot be opened. It may have been imported, so nothing in it is trusted.

use crate::market::error::MarketError;
use crate::models::error::ModelError;

/// What opening a set returns.
pub type Result<T, E = SetError> = std::result::Result<T, E>;

/// What is wrong with a set's definition.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum SetError {
    #[error("in `model`, {0}")]
    Model(ModelError),
    #[error("in `state`, {0}")]
    State(ModelError),
    #[error(transparent)]
    Market(#[from] MarketError),
    /// The field at this JSON pointer breaks the rule.
    #[error("{pointer}: {rule}")]
    Field { pointer: &'static str, rule: &'static str },
}

/// Fails at the field unless `holds`.
pub(super) fn ensure(holds: bool, pointer: &'static str, rule: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(SetError::Field { pointer, rule }) }
}
