//! Keeping estimates where the engine can price them.

use num_complex::Complex64;

use crate::error::Stopped;
use crate::market::sample::Sample;
use crate::models::transform::combine;
use crate::models::{Measure, Model, State};
use crate::numerics::order::sort_by_float;
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::pricing::engine::distribution_misses;

/// Estimates are held below this persistence.
pub const MAX_PERSISTENCE: f64 = 0.9995;
/// From two days to a year: where a model is tested for being a distribution.
const MATURITIES: [u32; 5] = [2, 5, 21, 63, 252];

/// By how much each of the model's conditions for positive variance fails; zero where it holds.
pub fn negativity(model: &Model) -> Vec<f64> {
    negativity_beyond(model, 0.0)
}

/// Whether the model's equations allow a negative variance.
pub fn can_go_negative(model: &Model) -> bool {
    negativity(model).iter().any(|excess| *excess != 0.0)
}

/// [`negativity`] with a margin, so that a penalty on it ends inside the valid region and not beside it.
pub fn negativity_with_margin(model: &Model) -> Vec<f64> {
    const MARGIN: f64 = 1e-3;
    negativity_beyond(model, -MARGIN)
}

fn negativity_beyond(model: &Model, level: f64) -> Vec<f64> {
    model
        .process(Measure::Q)
        .iter()
        .flat_map(|process| process.negativity())
        .map(|excess| (excess - level).max(0.0))
        .collect()
}

/// A residual that holds persistence under its cap; `None` for a model without a long-run state.
pub fn stationarity(model: &Model, measure: Measure) -> Option<f64> {
    model.long_run_state()?;
    let slowest = model.process(measure).map_or(0.0, |process| process.slowest_factor());
    /// The 5e-4 between the cap and a unit root then costs 50 in log-likelihood.
    const PENALTY_WEIGHT: f64 = 2e4;
    Some(PENALTY_WEIGHT * (slowest - MAX_PERSISTENCE).max(0.0))
}

/// Days spread evenly over a sample, from the first full month to the last, as numbers of days seen.
pub fn spread(sample: &Sample, most: usize) -> Vec<usize> {
    let count = sample.days.len();
    let mut after: Vec<usize> = (count.min(22)..=count).rev().step_by(count / most + 1).collect();
    after.reverse();
    after
}

/// The next day's expected variance from a state.
pub fn next_variance(model: &Model, states: &[State]) -> Vec<f64> {
    let Some(process) = model.process(Measure::P) else { return Vec::new() };
    states.iter().map(|state| process.expect(&mut process.factors(state))).collect()
}

/// The states of least and most expected variance, a few between them, and the last state.
pub fn extremes(model: &Model, states: &[State]) -> Vec<State> {
    let mut ranked: Vec<(f64, &State)> = next_variance(model, states).into_iter().zip(states).collect();
    sort_by_float(&mut ranked, |(variance, _)| *variance);
    let picks = [0.0, 0.05, 0.5, 1.0]
        .into_iter()
        .filter_map(|share| ranked.get((share * (states.len() as f64 - 1.0)) as usize));
    picks.map(|pick| pick.1).chain(states.last()).cloned().collect()
}

/// The states that a sample has tested a model on.
pub fn sample_states(model: &Model, sample: &Sample) -> Vec<State> {
    let states = model
        .kind
        .history
        .map(|history| history.states(model, sample, &spread(sample, 1000)))
        .unwrap_or_default();
    extremes(model, &states.into_iter().map(|(state, _)| state).collect::<Vec<_>>())
}

/// A margin below the default tolerance, for states between those tested.
const TOLERANCE: f64 = 3e-10;

/// A model is near the edge if it fails at a tolerance so many times tighter.
const EDGE_WIDTH: f64 = 30.0;

/// The root sum of squared [`distribution_misses`] from these states,
/// which are asked for only if a variance can go negative.
fn total_miss(
    pricer: &Pricer,
    states: impl FnOnce() -> Vec<State>,
    tolerance: f64,
    watch: &Watch,
) -> Result<f64, Stopped> {
    if !can_go_negative(&pricer.model) {
        return Ok(0.0);
    }
    Ok(distribution_misses(pricer, &states(), &MATURITIES, tolerance, watch)?
        .into_iter()
        .fold(0.0, f64::hypot))
}

/// Whether the recursion is a distribution from these states.
pub fn is_priceable(
    pricer: &Pricer,
    states: impl FnOnce() -> Vec<State>,
    watch: &Watch,
) -> Result<bool, Stopped> {
    Ok(total_miss(pricer, states, TOLERANCE, watch)? == 0.0)
}

/// Rises from zero as a model nears the edge of [`is_priceable`], so that a search can slide along it.
pub fn nearness_to_edge(
    pricer: &Pricer,
    states: impl FnOnce() -> Vec<State>,
    watch: &Watch,
) -> Result<f64, Stopped> {
    total_miss(pricer, states, TOLERANCE / EDGE_WIDTH, watch)
}

/// Rises from zero as the return's density grows a spike, which makes pricing slow and Greeks wild.
pub fn sharpness(pricer: &Pricer, state: &State, days: u32) -> f64 {
    /// By so many standard deviations of frequency, the characteristic function should be this small.
    const DEVIATIONS: f64 = 150.0;
    const LN_SIZE: f64 = -14.0;
    let excess = || {
        let process = &*pricer.dynamics(Measure::Q).ok()?.process;
        let factors = process.factors(state);
        let frequency = DEVIATIONS / (process.expect(&mut factors.clone()) * f64::from(days)).sqrt();
        let coefficients = process.transform()?.complex(Complex64::new(0.5, frequency), &[days]);
        let ln_modulus = combine(&coefficients, &process.loadings(&factors, days)).re;
        // A transform that has turned upward is left to `is_priceable`.
        process.negativity().is_empty().then_some(ln_modulus - LN_SIZE)
    };
    excess().map_or(0.0, |excess| excess.max(0.0))
}
