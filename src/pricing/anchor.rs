//! Moves a state so that the model's VIX is the market's.
//!
//! Every variance in the state is multiplied by one factor. That keeps the state's shape, and keeps it
//! valid however low or high VIX is.

use super::Pricer;
use super::expectation::log_contract;
use crate::error::Result;
use crate::models::transform::combine;
use crate::models::{Measure, State};
use crate::numerics::number::derivatives;
use crate::numerics::optimise::root;
use crate::numerics::watch::Watch;

/// VIX's 30 calendar days, as steps.
const DAYS: u32 = 21;
const MAX_FACTOR: f64 = 1e6;

/// The volatility index, in percent, of a log contract over so many steps.
pub fn vix(log_contract: f64, steps: f64) -> f64 {
    100.0 * (log_contract.max(0.0) * f64::from(DAYS) / steps * 365.0 / 30.0).sqrt()
}

/// The model's own VIX, from a state.
pub fn model_vix(pricer: &Pricer, state: &State, watch: &Watch) -> Result<f64> {
    let process = &*pricer.dynamics(Measure::Q)?.process;
    Ok(vix(log_contract(process, &process.factors(state), &[DAYS], watch)?[0], DAYS.into()))
}

pub struct Anchored {
    pub state: State,
    /// What its variances were multiplied by.
    pub factor: f64,
    /// The nearest VIX that the model can give, if it is not the one asked for.
    pub nearest: Option<f64>,
}

pub fn anchor(pricer: &Pricer, state: &State, target: f64, watch: &Watch) -> Result<Anchored> {
    let (process, kind) = (&*pricer.dynamics(Measure::Q)?.process, pricer.model.kind);
    let coefficients = process.transform().map(|transform| transform.taylor(0.0, &[DAYS]));
    let model_vix = |factor: f64| -> Result<f64> {
        let state = state.scaled(kind, factor);
        let variance = match &coefficients {
            Some(coefficients) => {
                -2.0 * derivatives(combine(coefficients, &process.loadings(&process.factors(&state), DAYS)))
                    [1]
            }
            None => log_contract(process, &process.factors(&state), &[DAYS], watch)?[0],
        };
        Ok(vix(variance, DAYS.into()))
    };
    let stop_at = |factor: f64, nearest: f64| {
        Ok(Anchored { state: state.scaled(kind, factor), factor, nearest: Some(nearest) })
    };
    let (mut low, mut high, lowest) = (0.0, 2.0, model_vix(0.0)?);
    if lowest > target {
        return stop_at(0.0, lowest);
    }
    while model_vix(high)? < target {
        if high >= MAX_FACTOR {
            return stop_at(1.0, model_vix(1.0)?);
        }
        (low, high) = (high, 4.0 * high);
    }
    // A simulated VIX moves in tiny steps, so a near miss counts as a hit.
    let slack = if coefficients.is_some() { 0.0 } else { 2e-4 };
    let miss = |factor: f64| {
        model_vix(factor).map_or(f64::NAN, |vix| {
            Some((vix / target).powi(2) - 1.0).filter(|miss| miss.abs() > slack).unwrap_or(0.0)
        })
    };
    match root(miss, low, high) {
        Some(factor) => Ok(Anchored { state: state.scaled(kind, factor), factor, nearest: None }),
        None => stop_at(1.0, model_vix(1.0)?),
    }
}
