//! What is traded: a payoff, and when it can be taken.

use serde::{Deserialize, Serialize};

use super::quote::{Asset, OptionType, Product, Quote, RowType};

/// When an option can be exercised.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Exercise {
    /// Only at its expiry.
    #[default]
    #[serde(alias = "European", alias = "E")]
    European,
    /// At any time up to its expiry.
    #[serde(alias = "American", alias = "A")]
    American,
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

    /// The instrument that a row of a chain or a book states, before its exercise is decided.
    pub fn of_row(quote: &Quote) -> Self {
        let payoff = match quote.product {
            Product::Option => Payoff::Vanilla { kind: quote.kind, strike: quote.strike },
            Product::Future => Payoff::Future,
            Product::Index => Payoff::Spot,
        };
        Self { payoff, exercise: Exercise::European }
    }

    /// The instrument's type, as a reply names it, where its underlying is this `asset`.
    pub fn row_type(self, asset: Asset) -> RowType {
        match self.payoff {
            Payoff::Vanilla { kind: OptionType::Call, .. } => RowType::Call,
            Payoff::Vanilla { kind: OptionType::Put, .. } => RowType::Put,
            Payoff::Future => RowType::Future,
            Payoff::Spot if asset == Asset::Stock => RowType::Stock,
            Payoff::Spot => RowType::Index,
        }
    }
}
