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
    /// In logs. The record for a day is a factor of 2.16, on 5 February 2018. A rise bends toward that from the knee.
    const LARGEST_RISE: f64 = 0.77;
    const KNEE: f64 = 0.65;
    /// It has at most lost about a third in a day, and has not closed below 9.
    const LEAST_FACTOR: f64 = 0.65;
    const LEAST_VIX: f64 = 9.0;
    let room_above = LARGEST_RISE - KNEE;
    let room_below = 1.0 - LEAST_FACTOR.max(LEAST_VIX / vix);
    let factor = match change {
        KNEE.. => (KNEE + room_above * ((change - KNEE) / room_above).tanh()).exp(),
        0.0.. => change.exp(),
        _ if room_below > 0.0 => 1.0 + room_below * (change / room_below).exp_m1(),
        _ => 1.0,
    };
    vix * factor
}

/// A VIX future with so many steps left, after VIX has gone from `before` to `now`.
///
/// From 2010 to 2019 the first eight futures moved by .63, .44, .34, .27, .23, .21, .20 and .18 for a point of VIX, which
/// this power law is within 0.04 of. The move is geometric, so that a future stays positive and settles at VIX.
pub fn future_after(future: f64, steps: f64, before: f64, now: f64) -> f64 {
    const FADE_STEPS: f64 = 8.0;
    const FADE_POWER: f64 = 0.55;
    let for_a_point = (1.0 + steps / FADE_STEPS).powf(-FADE_POWER);
    future * (now / before).powf(for_a_point * before / future)
}
