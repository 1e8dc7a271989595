//! Keer's comparison of volatility forecasts, on a rolling window.
//!
//! The target at horizon h is the mean daily realized volatility over the next h days.

mod accuracy;
pub mod contest;
mod linear;
pub mod table;

use super::fit::{FitOptions, Fitter};
use crate::estimation::error::Result;
use crate::market::sample::Sample;
use crate::models::{Kind, Measure, Model};
use crate::numerics::watch::Watch;

/// Forecasts are made after each number of days in `window..end`, for every day up to `horizon`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Design {
    pub window: usize,
    pub end: usize,
    pub horizon: usize,
}

/// For each origin, the forecast volatility of each day ahead.
pub type Paths = Vec<Vec<f64>>;

/// Forecasts from fixed parameters: the root of each day's expected variance, on the scale of the series' `rv`.
pub fn of_model(model: &Model, sample: &Sample, origins: std::ops::Range<usize>, horizon: usize) -> Paths {
    let (Some(history), Some(process)) = (model.kind.history, model.process(Measure::P)) else {
        return Vec::new();
    };
    let path = |(state, _)| {
        let mut factors = process.factors(&state);
        (0..horizon).map(|_| (process.expect(&mut factors).max(0.0) / sample.rv_scale).sqrt()).collect()
    };
    // The filter starts from the days before the first origin, so it sees none that it forecasts.
    let causal =
        Sample { variance: sample.window(0..origins.start).variance, ..sample.window(0..origins.end) };
    history.states(model, &causal, &origins.collect::<Vec<_>>()).into_iter().map(path).collect()
}

/// Forecasts from a model that is fitted again to the window every `refit_every` days.
pub fn of_refitted(
    kind: &'static Kind,
    sample: &Sample,
    design: Design,
    refit_every: usize,
    watch: &Watch,
) -> Result<Paths> {
    let mut paths = Paths::new();
    let starts: Vec<usize> = (design.window..design.end).step_by(refit_every).collect();
    for (step, &first) in starts.iter().enumerate() {
        let mut block = sample.window(first - design.window..design.end.min(first + refit_every));
        let window = block.window(0..design.window);
        block.rescale(window.mean(|day| day.x * day.x) / window.mean(|day| day.rv));
        let optimum = Fitter::new(kind, &block.window(0..design.window), &FitOptions::default())?
            .maximise(&watch.step(step, starts.len()))?;
        paths.extend(of_model(&optimum.model, &block, design.window..block.days.len(), design.horizon));
    }
    Ok(paths)
}
