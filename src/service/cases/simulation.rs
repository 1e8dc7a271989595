//! Simulated paths of price and variance, or their quantiles by day.

use serde::Serialize;
use utoipa::ToSchema;

use super::ModelAt;
use super::density::check_probabilities;
use crate::fault::{Result, ensure};
use crate::models::Measure;
use crate::numerics::order::sort_floats;
use crate::numerics::stats::quantile;
use crate::pricing::Settings;
use crate::pricing::simulation::{Path, simulate};
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::groups::{ModelFields, PastFields, SpotFields};
use crate::service::resolve::choice::Basis;
use crate::service::{Context, Request, UseCase};

request! {
    #[schema(examples(json!({"parameter_set": "spx-hargl", "measure": "p", "days": 5, "paths": 2, "seed": 1})))]
    SimulationRequest [model: ModelFields] {
        measure: Option<Measure>,
        /// Trading days to simulate; 21 by default.
        days: Option<u32>,
        /// 100 by default, or 10,000 with `quantiles`.
        paths: Option<usize>,
        /// The same seed gives the same paths; 0 by default.
        seed: Option<u64>,
        /// Probabilities. With them, rows are each day's quantiles in place of paths.
        quantiles: Option<Vec<f64>>,
    } [now: SpotFields, past: PastFields]
}

#[derive(Serialize, ToSchema)]
pub struct SimulationReply {
    #[serde(flatten)]
    basis: Basis,
    measure: Measure,
    paths: usize,
    seed: u64,
    /// The price on day 0; 100 unless given.
    spot: f64,
    #[serde(flatten)]
    warnings: Warnings,
    /// By path or quantile, then by day.
    results: Vec<SimulationRow>,
}

tabular!(SimulationReply, SimulationRow);

#[derive(Clone, Default, Serialize, ToSchema)]
pub struct SimulationRow {
    /// From 0; null for a quantile.
    path: Option<u32>,
    quantile: Option<f64>,
    /// From 1.
    day: u32,
    price: f64,
    /// The day's variance, daily and decimal.
    variance: f64,
}

impl Request for SimulationRequest {
    const TABLE: &'static str = "history";
}

impl UseCase for SimulationRequest {
    type Reply = SimulationReply;

    fn run(mut self, context: &mut Context) -> Result<SimulationReply> {
        /// Every path is held at once, with its state.
        const BYTES_A_PATH: usize = 600;
        let (limits, probabilities) = (context.service.limits, self.quantiles.take());
        let (measure, days, seed) =
            (self.measure.unwrap_or_default(), self.days.unwrap_or(21), self.seed.unwrap_or(0));
        let paths = self.paths.unwrap_or(if probabilities.is_some() { 10_000 } else { 100 });
        let most = limits.max_paths.min(limits.max_memory_bytes as usize / BYTES_A_PATH);
        ensure(
            (1..=limits.max_days).contains(&days),
            "/days",
            format_args!("`days` must be from 1 to {}", limits.max_days),
        )?;
        ensure((1..=most).contains(&paths), "/paths", format_args!("`paths` must be from 1 to {most}"))?;
        Settings { paths, max_work: limits.max_work, ..Settings::default() }.check_work(days.into())?;
        probabilities.as_deref().map(check_probabilities).transpose()?;
        let rows = probabilities.as_ref().map_or(paths, Vec::len) * days as usize;
        let rule = format_args!(
            "{rows} rows are over the limit of {}; ask for fewer `paths`, or for `quantiles`",
            limits.max_quotes
        );
        ensure(rows <= limits.max_quotes, "/paths", rule)?;
        context.memory.grow(paths * BYTES_A_PATH + rows * 200, 1)?;

        let model_at = ModelAt::new(
            self.model.choice(),
            &self.past.resolve(context)?,
            self.now.market(),
            measure,
            context,
        )?;
        let year = model_at.chosen.past.calendar.frequency.steps_a_year;
        let carry = model_at.carry(f64::from(days) / year) / year;
        let ModelAt { chosen, state, basis, spot, .. } = model_at;
        chosen.warn_if_mark(context);
        ensure(carry * f64::from(days) < 50.0, "/rate", "the rate or yield is too extreme for this horizon")?;
        let mut results = vec![SimulationRow::default(); rows];
        let record = |day: u32, today: &[Path]| {
            let price = |log_return: f64| spot * (log_return + carry * f64::from(day)).exp();
            let slots = results.iter_mut().skip(day as usize - 1).step_by(days as usize);
            let Some(probabilities) = &probabilities else {
                for ((slot, path), index) in slots.zip(today).zip(0..) {
                    *slot = SimulationRow {
                        path: Some(index),
                        quantile: None,
                        day,
                        price: price(path.log_return),
                        variance: path.variance,
                    };
                }
                return;
            };
            let (mut returns, mut variances): (Vec<f64>, Vec<f64>) =
                today.iter().map(|path| (path.log_return, path.variance)).unzip();
            [&mut returns, &mut variances].into_iter().for_each(|values| sort_floats(values));
            for (slot, &probability) in slots.zip(probabilities) {
                let (price, variance) =
                    (price(quantile(&returns, probability)), quantile(&variances, probability));
                *slot = SimulationRow { path: None, quantile: Some(probability), day, price, variance };
            }
        };
        simulate(
            &*chosen.pricer.dynamics(measure)?.process,
            &state,
            (paths, seed),
            days,
            &context.watch,
            record,
        )?;
        Ok(SimulationReply { basis, measure, paths, seed, spot, warnings: context.take_warnings(), results })
    }
}
