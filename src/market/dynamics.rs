//! How a market's smile moves with its spot and its level. These constants are fitted, by checks/refit.py.

use serde::{Deserialize, Serialize};

use super::error::MarketError;

/// The constants of the minimum-variance hedge and of a mark's roll.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SmileDynamics {
    /// The volatility at a fixed strike moves with the spot by this share of what the skew at the money suggests.
    pub hedge_share: f64,
    /// That share falls by this much for each unit of d₁, so that high strikes move a little more.
    pub hedge_tilt: f64,
    /// It is that of one month, and falls by this much for each unit of log maturity.
    pub hedge_fade: f64,
    /// A mark's local variance stays with the strikes for this share of a return, and moves with the spot for the rest.
    pub sticky_share: f64,
    /// It slides by no more than so many total volatilities.
    pub longest_slide: f64,
    /// It moves toward the puts by this share of a rise in total volatility.
    pub level_slide: f64,
    /// The width of the puts' side goes as the volatility, and that of the calls' side as this power of it.
    pub call_widening: f64,
    /// As volatility rises, the local variance of puts gains this power of it, and that of calls loses as much.
    pub steepening: f64,
    /// That of far puts, which crashes set, loses this power of it.
    pub wing_damping: f64,
    /// A move in VIX reaches the variance at t steps in proportion to (1 + t/`fade_steps`)^−`fade_power`.
    pub fade_steps: f64,
    pub fade_power: f64,
    /// Shocks last longer in a crisis, so that power is divided by VIX/20 to this one.
    pub crisis_persistence: f64,
}

impl SmileDynamics {
    /// Refuses a constant that is outside its allowed range.
    pub(super) fn check(&self) -> Result<(), MarketError> {
        let ranges = [
            ("hedge_share", self.hedge_share, -3.0, 3.0),
            ("hedge_tilt", self.hedge_tilt, -3.0, 3.0),
            ("hedge_fade", self.hedge_fade, -3.0, 3.0),
            ("sticky_share", self.sticky_share, -3.0, 3.0),
            ("longest_slide", self.longest_slide, 0.01, 10.0),
            ("level_slide", self.level_slide, -2.0, 2.0),
            ("call_widening", self.call_widening, 0.0, 2.0),
            ("steepening", self.steepening, -1.0, 1.0),
            ("wing_damping", self.wing_damping, -2.0, 2.0),
            ("crisis_persistence", self.crisis_persistence, 0.0, 1.0),
            ("fade_power", self.fade_power, 0.0, 2.0),
            ("fade_steps", self.fade_steps, 1.0, 5000.0),
        ];
        ranges.into_iter().try_for_each(|(field, value, least, most)| {
            MarketError::unless(
                (least..=most).contains(&value),
                field,
                &format!("must be from {least} to {most}"),
            )
        })
    }
}
