//! What is traded: a payoff, and when it can be taken.

use serde::{Deserialize, Serialize};

use super::quote::{OptionType, Product, Quote, RowType};

/// When an option can be exercised.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Exercise {
    /// Only at its expiry.
    European,
}

/// What a contract pays at its expiry.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Payoff {
    /// max(S − K, 0) for a call, and max(K − S, 0) for a put.
    Vanilla { kind: OptionType, strike: f64 },
    /// The level of its underlying, undiscounted.
    Future,
    /// The underlying itself, which has no expiry.
    Spot,
}

/// A payoff with its right of exercise.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Instrument {
    pub payoff: Payoff,
    pub exercise: Exercise,
}

impl Instrument {
    /// A European call or put.
    pub fn european(kind: OptionType, strike: f64) -> Self {
        Self { payoff: Payoff::Vanilla { kind, strike }, exercise: Exercise::European }
    }

    /// The instrument that a row of a chain or a book states.
    pub fn of_row(quote: &Quote, exercise: Exercise) -> Self {
        let payoff = match quote.product {
            Product::Option => Payoff::Vanilla { kind: quote.kind, strike: quote.strike },
            Product::Future => Payoff::Future,
            Product::Index => Payoff::Spot,
        };
        Self { payoff, exercise }
    }

    /// The instrument's type, as a reply names it.
    pub fn row_type(self) -> RowType {
        match self.payoff {
            Payoff::Vanilla { kind: OptionType::Call, .. } => RowType::Call,
            Payoff::Vanilla { kind: OptionType::Put, .. } => RowType::Put,
            Payoff::Future => RowType::Future,
            Payoff::Spot => RowType::Index,
        }
    }
}
