//! How VIX moves with the index.

use super::simulation::{Outcomes, outcomes};
use super::squared::Squared;
use crate::error::Result;
use crate::models::Process;
use crate::models::transform::combine;
use crate::numerics::number::derivatives;
use crate::numerics::stats::{central_moment, finite, mean};
use crate::numerics::watch::Watch;
use crate::pricing::Settings;

/// The change in ln VIX that a model expects for a unit of a day's return: Cov(VIX², x)/(2·VIX²·Var x).
pub fn elasticity(process: &dyn Process, factors: &[f64], settings: &Settings, watch: &Watch) -> Result<f64> {
    if process.is_predictable() {
        return Ok(0.0);
    }
    let (covariance, variance) = match process.transform() {
        Some(transform) => {
            let squared = Squared::of(transform);
            let level = squared.at(process, factors);
            let weights: Vec<f64> = squared.weights.iter().map(|weight| weight / level).collect();
            let variance = |share: f64, weights: &[f64]| {
                derivatives(combine(&transform.taylor_with_factors(share, weights, &[1]), factors))[2]
            };
            (0.25 * (variance(1.0, &weights) - variance(-1.0, &weights)), variance(1.0, &[]))
        }
        None => {
            let Outcomes { returns, squares, .. } =
                outcomes(process, factors, &[1], settings, watch)?.swap_remove(0);
            let level = mean(squares.iter().copied());
            (
                mean(returns.iter().zip(&squares).map(|(x, square)| x * (square / level - 1.0))),
                central_moment(returns.iter().copied(), 2),
            )
        }
    };
    Ok(finite(0.5 * covariance / variance).unwrap_or(0.0))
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
