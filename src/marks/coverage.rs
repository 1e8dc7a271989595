//! Which strikes and maturities a mark's quotes cover. Beyond them its prices rest on its prior.

use serde::{Deserialize, Serialize};

/// For each fitted expiry, ascending: its steps, and its lowest and highest quoted strikes over the forward.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Coverage(pub Vec<[f64; 3]>);

impl Coverage {
    /// Whether it is unknown, as it is for a mark of release 0.2.
    pub fn is_unknown(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether an option lies within the quoted maturities, and within the strikes of an expiry beside it.
    pub fn holds(&self, steps: f64, moneyness: f64) -> bool {
        /// What the rounding of a clock or a forward can leave, and a forward's drift over some days.
        const STEPS_SLACK: f64 = 1e-6;
        const STRIKE_SLACK: f64 = 0.002;
        let next = self.0.partition_point(|[own, ..]| own + STEPS_SLACK < steps);
        let Some([next_steps, ..]) = self.0.get(next) else { return false };
        let first = if next_steps - STEPS_SLACK < steps { Some(next) } else { next.checked_sub(1) };
        let has_strike =
            |[_, low, high]: &[f64; 3]| (low - STRIKE_SLACK..=high + STRIKE_SLACK).contains(&moneyness);
        first.is_some_and(|first| self.0[first..=next].iter().any(has_strike))
    }

    /// The same contracts, so many steps later and after this log return.
    pub fn moved(&self, age: f64, log_return: f64) -> Self {
        let factor = (-log_return).exp();
        Self(self.0.iter().map(|[steps, low, high]| [steps - age, low * factor, high * factor]).collect())
    }
}
