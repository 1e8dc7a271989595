//! Moves a state so that the model's VIX is the market's.
//!
//! Every variance in the state is multiplied by one factor. That keeps the state's shape, and keeps it
//! valid however low or high VIX is.

use super::Pricer;
use super::expectation::log_contract;
use crate::market::calendar::Frequency;
use crate::market::series::Indices;
use crate::models::transform::combine;
use crate::models::{Measure, State};
use crate::numerics::number::derivatives;
use crate::numerics::optimise::root;
use crate::numerics::watch::Watch;
use crate::pricing::error::Result;

const MAX_FACTOR: f64 = 1e6;

/// The volatility index, in percent, of a log contract over so many steps.
pub fn vix(log_contract: f64, steps: f64, frequency: Frequency) -> f64 {
    100.0 * (log_contract.max(0.0) * f64::from(frequency.month()) / steps * 365.0 / 30.0).sqrt()
}

/// The model's own VIX, from a state.
pub fn model_vix(pricer: &Pricer, state: &State, watch: &Watch) -> Result<f64> {
    let process = &*pricer.dynamics(Measure::Q)?.process;
    let frequency = pricer.model.frequency;
    let month = frequency.month();
    Ok(vix(log_contract(process, &process.factors(state), &[month], watch)?[0], month.into(), frequency))
}

/// A state that has been scaled toward a level of VIX.
pub struct Anchored {
    pub state: State,
    /// The factor by which the state's variances were multiplied.
    pub factor: f64,
    /// The nearest VIX that the model can give, if it is not the one asked for.
    pub nearest: Option<f64>,
    /// By how many points it misses the worse of the other indices.
    pub term_miss: f64,
}

/// The state whose VIX is `target`, in percent, or the nearest that scaling reaches.
pub fn anchor(pricer: &Pricer, state: &State, target: f64, watch: &Watch) -> Result<Anchored> {
    let process = &*pricer.dynamics(Measure::Q)?.process;
    let kind = pricer.model.kind;
    let frequency = pricer.model.frequency;
    let month = frequency.month();
    let coefficients = process.transform().map(|transform| transform.taylor(0.0, &[month]));
    let model_vix = |factor: f64| -> Result<f64> {
        let state = state.scaled(kind, factor);
        let variance = match &coefficients {
            Some(coefficients) => {
                -2.0 * derivatives(combine(coefficients, &process.loadings(&process.factors(&state), month)))
                    [1]
            }
            None => log_contract(process, &process.factors(&state), &[month], watch)?[0],
        };
        Ok(vix(variance, month.into(), frequency))
    };
    let stop_at = |factor: f64, nearest: f64| {
        Ok(Anchored { state: state.scaled(kind, factor), factor, nearest: Some(nearest), term_miss: 0.0 })
    };
    let mut low = 0.0;
    let mut high = 2.0;
    let lowest = model_vix(0.0)?;
    if lowest > target {
        return stop_at(0.0, lowest);
    }
    while model_vix(high)? < target {
        if high >= MAX_FACTOR {
            return stop_at(1.0, model_vix(1.0)?);
        }
        low = high;
        high *= 4.0;
    }
    // A simulated VIX moves in tiny steps, so a near miss counts as a hit.
    let slack = if coefficients.is_some() { 0.0 } else { 2e-4 };
    let miss = |factor: f64| {
        model_vix(factor).map_or(f64::NAN, |vix| {
            Some((vix / target).powi(2) - 1.0).filter(|miss| miss.abs() > slack).unwrap_or(0.0)
        })
    };
    match root(miss, low, high) {
        Some(factor) => {
            Ok(Anchored { state: state.scaled(kind, factor), factor, nearest: None, term_miss: 0.0 })
        }
        None => stop_at(1.0, model_vix(1.0)?),
    }
}

/// Anchors to VIX, and with a slow level to the other indices too, as nearly as VIX leaves room for.
///
/// Each log contract is linear in the two multiples. VIX gives the fast one in terms of the slow one, and least squares
/// on the other indices' relative errors gives that.
pub fn anchor_to_all(pricer: &Pricer, state: &State, indices: Indices, watch: &Watch) -> Result<Anchored> {
    /// The short index moves with the week's events, which no state holds, so beside the long one it counts for less.
    const WEIGHTS: [f64; 3] = [0.1, 0.0, 1.0];
    let plain = anchor(pricer, state, indices.vix, watch)?;
    let kind = pricer.model.kind;
    if !(indices.has_terms() && kind.has_slow_level()) || plain.nearest.is_some() {
        return Ok(plain);
    }
    let process = &*pricer.dynamics(Measure::Q)?.process;
    let frequency = pricer.model.frequency;
    let steps_in = |calendar_days: f64| (calendar_days * frequency.steps_a_year / 365.0).round() as u32;
    let horizons = [steps_in(9.0), frequency.month(), steps_in(93.0)];
    let squared_indices = |fast: f64, slow: f64| -> Result<Vec<f64>> {
        let totals =
            log_contract(process, &process.factors(&state.scaled_apart(kind, fast, slow)), &horizons, watch)?;
        Ok(totals
            .into_iter()
            .zip(horizons)
            .map(|(total, days)| vix(total, days.into(), frequency).powi(2))
            .collect())
    };
    let base = squared_indices(0.0, 0.0)?;
    let with_fast = squared_indices(1.0, 0.0)?;
    let with_slow = squared_indices(0.0, 1.0)?;
    let of_fast = |at: usize| with_fast[at] - base[at];
    let of_slow = |at: usize| with_slow[at] - base[at];
    let room = indices.vix.powi(2) - base[1];
    let fast = |slow: f64| (room - slow * of_slow(1)) / of_fast(1);
    let squared = |at: usize, slow: f64| base[at] + fast(slow) * of_fast(at) + slow * of_slow(at);
    let targets =
        || [(0, indices.vix9d), (2, indices.vix3m)].into_iter().filter_map(|(at, index)| Some((at, index?)));
    let mut moment = 0.0;
    let mut curvature = 0.0;
    for (at, index) in targets() {
        let miss = 1.0 - squared(at, 0.0) / (index * index);
        let slope = (squared(at, 1.0) - squared(at, 0.0)) / (index * index);
        moment += WEIGHTS[at] * miss * slope;
        curvature += WEIGHTS[at] * slope * slope;
    }
    /// Each part keeps this share of the room, so that no variance vanishes.
    const LEAST_SHARE: f64 = 0.02;
    let most_slow = room / of_slow(1);
    let slow = (moment / curvature).max(LEAST_SHARE * most_slow).min((1.0 - LEAST_SHARE) * most_slow);
    if !(slow.is_finite() && fast(slow).is_finite()) {
        return Ok(plain);
    }
    let term_miss = targets().map(|(at, index)| (squared(at, slow).sqrt() - index).abs()).fold(0.0, f64::max);
    Ok(Anchored { state: state.scaled_apart(kind, fast(slow), slow), term_miss, ..plain })
}
