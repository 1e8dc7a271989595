//! Simulated paths of price and variance, or their quantiles by day.

use serde::Serialize;
use utoipa::ToSchema;

use super::density::check_probabilities;
use crate::fault::{Result, ensure};
use crate::models::Measure;
use crate::pricing::{Method, Settings};
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::groups::{ModelFields, SpotFields, StateFields};
use crate::service::resolve::choice::ValuationBasis;
use crate::service::{Context, Request, UseCase};
use crate::valuation::distribution::{PathDay, Simulation};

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
    } [now: SpotFields, state: StateFields]
}

#[derive(Serialize, ToSchema)]
pub struct SimulationReply {
    #[serde(flatten)]
    basis: ValuationBasis,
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

#[derive(Clone, Serialize, ToSchema)]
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
        let limits = context.service.limits;
        let probabilities = self.quantiles.take();
        let measure = self.measure.unwrap_or_default();
        let days = self.days.unwrap_or(21);
        let seed = self.seed.unwrap_or(0);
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

        let moment = self.state.resolve_for(&self.model, context)?.with(&mut self.model, context)?.moment(
            &self.now,
            measure,
            Method::MonteCarlo,
            context,
        )?;
        let spot = moment.spot();
        let probabilities = probabilities.as_deref();
        let simulated = moment.valuation.simulate(
            &Simulation { measure, days, paths, seed, probabilities },
            &moment.curve,
            &context.watch,
        )?;
        let row = |(place, PathDay { log_return, variance }): (u32, _)| SimulationRow {
            path: probabilities.is_none().then_some(place / days),
            quantile: probabilities.map(|all| all[(place / days) as usize]),
            day: 1 + place % days,
            price: spot * log_return.exp(),
            variance,
        };
        let results = (0..).zip(simulated).map(row).collect();
        let basis = moment.basis();
        Ok(SimulationReply { basis, measure, paths, seed, spot, warnings: context.take_warnings(), results })
    }
}
