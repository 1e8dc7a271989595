//! How VIX moves with the index.

use crate::market::dynamics::SmileDynamics;
use crate::pricing::skew;

/// The change in ln VIX for a unit of return: a slide along the one-month skew, and the further share that hedges allow
/// for. `total` gives the total volatility at a log strike.
///
/// A regression on a model's own day would be ruled by its rare jumps, and say little of an ordinary move.
pub fn elasticity(dynamics: &SmileDynamics, total: impl Fn(f64) -> Option<f64>) -> f64 {
    let slope = || {
        let central = total(0.0)?;
        let [below, above] = skew::log_strikes(central).map(&total);
        Some(skew::between(central, [below?, above?]) / central)
    };
    (1.0 + dynamics.hedge_share) * slope().unwrap_or(0.0)
}

/// VIX after a change in its log, which levels off at the largest moves that a day has seen.
pub fn after(vix: f64, change: f64) -> f64 {
    /// In logs. VIX has at most little more than doubled in a day.
    const LARGEST_RISE: f64 = 1.2;
    /// It has at most lost about a third in a day, and has not closed below 9.
    const LEAST_FACTOR: f64 = 0.65;
    const LEAST_VIX: f64 = 9.0;
    let room = 1.0 - LEAST_FACTOR.max(LEAST_VIX / vix);
    let factor = match change {
        0.0.. => change.min(LARGEST_RISE).exp(),
        _ if room > 0.0 => 1.0 + room * (change / room).exp_m1(),
        _ => 1.0,
    };
    vix * factor
}
