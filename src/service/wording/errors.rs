//! Places each of the engine's errors at the field that a caller can change, and adds the remedy.

use super::notices::field;
use crate::error::{Error, Fault};
use crate::market::error::{ChainError, OptionError, Problem};

/// `table` is the JSON field that holds the options.
pub fn in_chain(table: &str, error: ChainError) -> Error {
    match error {
        ChainError::BadSpot => Error::at("/spot", "`spot` must be positive, from 1e-9 to 1e15"),
        ChainError::NoSpot => Error::at("/spot", format!("`spot` is required: {error}")),
        ChainError::BadCarry(carry) => {
            Error::at(format!("/{}", field(carry)), Problem::NotAnnualDecimal.to_string())
        }
        ChainError::Options(errors) => {
            let place = |OptionError { index, line, field, problem }| {
                Fault::in_row(table, index, line, field, problem.to_string())
            };
            Error::Invalid(errors.into_iter().map(place).collect())
        }
        ChainError::AllFiltered(ref counts) => {
            let reasons: Vec<String> =
                counts.dropped.iter().map(|(reason, count)| format!("{reason} {count}")).collect();
            let why = if reasons.is_empty() {
                "none was given".into()
            } else {
                format!("dropped: {}", reasons.join(", "))
            };
            Error::at(format!("/{table}"), format!("{error}; {why}"))
        }
    }
}
