//! Keeping estimates where the engine can price them.

use crate::error::Result;
use crate::market::sample::Sample;
use crate::models::{Measure, Model, State};
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::pricing::valuation::is_distribution;

/// Estimates are held below this persistence.
pub const MAX_PERSISTENCE: f64 = 0.9995;
const MATURITIES: [u32; 5] = [2, 5, 21, 63, 252];

/// The model's positive deficits: none means that no variance can go negative.
pub fn deficits(model: &Model) -> Vec<f64> {
    model
        .process(Measure::Q)
        .map(|process| process.deficits())
        .unwrap_or_default()
        .into_iter()
        .map(|deficit| deficit.max(0.0))
        .collect()
}

/// A residual that holds persistence under its cap; `None` for a model without a long-run state.
pub fn stationarity(model: &Model, measure: Measure) -> Option<f64> {
    model.long_run_state()?;
    Some(2e4 * (model.persistence(measure).unwrap_or(0.0) - MAX_PERSISTENCE).max(0.0))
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

/// The calmest, the wildest and a few between, with the last.
pub fn extremes(model: &Model, states: &[State]) -> Vec<State> {
    let mut ranked: Vec<(f64, &State)> = next_variance(model, states).into_iter().zip(states).collect();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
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

/// Whether the recursion is a distribution from these states, which are asked for only if that is in doubt.
pub fn is_priceable(pricer: &Pricer, states: impl FnOnce() -> Vec<State>, watch: &Watch) -> Result<bool> {
    // A margin below the default tolerance, for states between those tested.
    Ok(deficits(&pricer.model).iter().all(|deficit| *deficit == 0.0)
        || is_distribution(pricer, &states(), &MATURITIES, 3e-10, watch)?)
}
