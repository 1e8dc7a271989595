//! What a model makes of each day of a history, and the histories that it would make itself.

use super::past::least_days;
use crate::error::{EstimationError, Result};
use crate::market::sample::{Day, Sample};
use crate::models::{Measure, State};
use crate::numerics::draws::Draws;
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::pricing::simulation::simulate;

pub struct FilteredDay {
    /// In the sample.
    pub index: usize,
    pub day: Day,
    /// The day's variance, as it was expected at the close before.
    pub fitted: f64,
    /// After the day's close.
    pub state: State,
    pub is_floored: bool,
}

impl FilteredDay {
    /// The return in fitted standard deviations.
    pub fn return_residual(&self) -> Option<f64> {
        (self.fitted > 0.0).then(|| self.day.x / self.fitted.sqrt())
    }

    /// Realized over fitted variance, which has mean one if the model is right.
    pub fn variance_ratio(&self) -> Option<f64> {
        (self.fitted > 0.0 && self.day.rv > 0.0).then(|| self.day.rv / self.fitted)
    }
}

/// Every day after those that fill the model's lags.
pub fn filter(pricer: &Pricer, sample: &Sample) -> Result<Vec<FilteredDay>> {
    let (model, process) = (&pricer.model, &pricer.dynamics(Measure::P)?.process);
    let history = model.kind.history.ok_or(EstimationError::NothingToFit(model.kind.name))?;
    let seen: Vec<usize> = (least_days(model.kind)..=sample.days.len()).collect();
    let mut expected = None;
    let day = |((state, is_floored), count): ((State, bool), &usize)| {
        let fitted = expected.replace(process.expect(&mut process.factors(&state)))?;
        Some(FilteredDay { index: count - 1, day: sample.days[count - 1], fitted, state, is_floored })
    };
    Ok(history.states(model, sample, &seen).into_iter().zip(&seen).filter_map(day).collect())
}

/// One long path under P, from `state`.
///
/// A HAR model has no law for its errors, so its path would be a smooth forecast. Keer's (27) adds them. Here they are
/// drawn from those of the `past`, as ratios, which keeps volatility positive.
pub fn simulated_days(
    pricer: &Pricer,
    (state, past): (&State, Option<&Sample>),
    (count, seed): (u32, u64),
    watch: &Watch,
) -> Result<Vec<Day>> {
    let (model, process) = (&pricer.model, &pricer.dynamics(Measure::P)?.process);
    let Some((history, past)) = model.kind.history.zip(past).filter(|_| process.is_predictable()) else {
        let mut days = Vec::new();
        simulate(&**process, state, (1, seed), count, watch, |_, paths| days.push(paths[0].day))?;
        return Ok(days);
    };
    let ratios: Vec<f64> = filter(pricer, past)?.iter().filter_map(FilteredDay::variance_ratio).collect();
    let mut draws = Draws::independent(seed, 0);
    let mut next = |state: State| {
        draws.next_step();
        let ratio = ratios.get((draws.uniform() * ratios.len() as f64) as usize).unwrap_or(&1.0);
        let rv = ratio * process.expect(&mut process.factors(&state));
        Day { x: rv.sqrt() * draws.normal(), rv, bv: rv, ..Day::default() }
    };
    Ok(history.extend(model, past, count as usize, &mut next))
}
