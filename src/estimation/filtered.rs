//! What a model makes of each day of a history, and the histories that it would make itself.

use super::state_rule::least_days;
use crate::error::require;
use crate::estimation::error::{EstimationError, Result};
use crate::market::sample::{Day, Need, Sample};
use crate::models::{Measure, State};
use crate::numerics::draws::Draws;
use crate::numerics::stats::mean;
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::pricing::simulation::simulate;

/// One day of a history, with the model's variance for it and the state that it leads to.
pub struct FilteredDay {
    /// The day's index in the sample.
    pub index: usize,
    pub day: Day,
    /// The day's variance, as it was expected at the close before.
    pub fitted: f64,
    /// The state after the day's close.
    pub state: State,
    pub is_floored: bool,
    /// The day's excess return; `None` where it is unknown, which a model of variance alone allows.
    pub excess_return: Option<f64>,
}

impl FilteredDay {
    /// The return in fitted standard deviations.
    pub fn return_residual(&self) -> Option<f64> {
        if self.fitted > 0.0 { self.excess_return.map(|x| x / self.fitted.sqrt()) } else { None }
    }

    /// Realized over fitted variance, which has mean one if the model is right.
    pub fn variance_ratio(&self) -> Option<f64> {
        (self.fitted > 0.0 && self.day.rv > 0.0).then(|| self.day.rv / self.fitted)
    }
}

/// Runs the model's filter over a sample, and returns every day after those that fill its lags.
pub fn filter(pricer: &Pricer, sample: &Sample) -> Result<Vec<FilteredDay>> {
    let model = &pricer.model;
    let process = &pricer.dynamics(Measure::P)?.process;
    let history = model.kind.history.ok_or(EstimationError::NothingToFit(model.kind.name))?;
    let seen: Vec<usize> = (least_days(model.kind)..=sample.days.len()).collect();
    let mut expected = None;
    let day = |((state, is_floored), count): ((State, bool), &usize)| {
        let fitted = expected.replace(process.expect(&mut process.factors(&state)))?;
        let day = sample.days[count - 1];
        let excess_return = Some(day.x).filter(|x| *x != 0.0 || model.kind.needs.contains(&Need::Returns));
        Some(FilteredDay { index: count - 1, day, fitted, state, is_floored, excess_return })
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
    let model = &pricer.model;
    let process = &pricer.dynamics(Measure::P)?.process;
    let resampled = if process.is_predictable() { model.kind.history.zip(past) } else { None };
    let Some((history, past)) = resampled else {
        let mut days = Vec::new();
        simulate(&**process, state, (1, seed), count, watch, |_, paths| days.push(paths[0].day))?;
        return Ok(days);
    };
    /// A month of errors, at the least.
    const LEAST_ERRORS: usize = 22;
    let mut draws = Draws::independent(seed, 0);
    // The model's own day, and the variance of its normal part, which is the forecast.
    let mut smooth_day = |state: &State| {
        draws.next_step();
        let step = process.simulate(&mut process.factors(state), &mut draws);
        (step, step.free.variance + step.tied.variance, draws.uniform())
    };
    let driver = |day: &Day| if model.kind.needs.contains(&Need::Jumps) { day.bv } else { day.rv };
    let filtered = filter(pricer, past)?;
    let errors: Vec<f64> = filtered
        .windows(2)
        .map(|pair| (driver(&pair[1].day) / smooth_day(&pair[0].state).1).sqrt())
        .filter(|error| error.is_finite())
        .collect();
    require(
        errors.len() >= LEAST_ERRORS,
        EstimationError::TooShort {
            least: least_days(model.kind) + 2 + LEAST_ERRORS,
            count: past.days.len(),
        },
    )?;
    // Any bias would compound.
    let bias = mean(errors.iter().copied());
    let mut next = |state: State| {
        let (step, forecast, pick) = smooth_day(&state);
        let error = errors[((pick * errors.len() as f64) as usize).min(errors.len() - 1)] / bias;
        let x = step.day.x + (error - 1.0) * (step.free.value + step.tied.value);
        let bv = forecast * error * error;
        Day { x, rv: bv + step.day.jump, bv, ..step.day }
    };
    Ok(history.extend(model, past, count as usize, &mut next))
}
