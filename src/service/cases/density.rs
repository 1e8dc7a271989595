//! The distribution of the log return: its moments, and its density, CDF and quantiles.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use crate::fault::{Result, ensure};
use crate::market::expiry::Expiry;
use crate::models::Measure;
use crate::numerics::stats::finite;
use crate::pricing::Method;
use crate::pricing::distribution::Moments;
use crate::service::replies::wording::Warnings;
use crate::service::replies::{tabular, to_value};
use crate::service::requests::groups::{EngineFields, HorizonFields, ModelFields, SpotFields, StateFields};
use crate::service::resolve::choice::ValuationBasis;
use crate::service::resolve::moment::DEFAULT_DAYS;
use crate::service::{Context, Request, UseCase};
use crate::valuation::distribution::{ReturnLaw, Spacing};

request! {
    #[schema(examples(json!({"parameter_set": "spx-zm-jlharg", "measure": "q", "days": [21, 252]})))]
    MomentsRequest [model: ModelFields] {
        measure: Option<Measure>,
        /// Trading days; nine horizons from 5 to 252 by default.
        days: Option<Vec<u32>>,
    } [now: SpotFields, horizons: HorizonFields, engine: EngineFields, state: StateFields]
}

#[derive(Serialize, ToSchema)]
pub struct MomentsReply {
    #[serde(flatten)]
    basis: ValuationBasis,
    measure: Measure,
    #[serde(flatten)]
    warnings: Warnings,
    results: Vec<MomentsRow>,
}

tabular!(MomentsReply, MomentsRow);

/// Of ln(S_T/S_0), carry included.
#[derive(Clone, Serialize, ToSchema)]
pub struct MomentsRow {
    days: u32,
    mean: f64,
    /// Over the whole horizon.
    variance: f64,
    /// Annual.
    volatility: f64,
    skewness: f64,
    excess_kurtosis: f64,
    method: Method,
    /// The model's time, with its fraction.
    steps: f64,
    expiry: Option<Date>,
}

impl Request for MomentsRequest {
    const TABLE: &'static str = "history";
}

impl UseCase for MomentsRequest {
    type Reply = MomentsReply;

    fn run(mut self, context: &mut Context) -> Result<MomentsReply> {
        let settings = self.engine.settings(context)?;
        let measure = self.measure.unwrap_or_default();
        let moment = self.state.resolve_for(&self.model, context)?.with(&mut self.model, context)?.moment(
            &self.now,
            measure,
            settings.method,
            context,
        )?;
        let expiries = moment.expiries(self.days.as_deref(), &self.horizons, &DEFAULT_DAYS, 1, context)?;
        let row = |(&Expiry { tenor, date, .. }, law): (&Expiry, ReturnLaw)| {
            let Moments { mean, variance, skewness, excess_kurtosis } = law.moments();
            let volatility = (variance / tenor.years).sqrt();
            MomentsRow {
                days: tenor.days,
                mean,
                variance,
                volatility,
                skewness,
                excess_kurtosis,
                method: law.method(),
                steps: tenor.steps.0,
                expiry: date,
            }
        };
        let results =
            expiries.iter().zip(moment.laws(&expiries, measure, &settings, context)?).map(row).collect();
        Ok(MomentsReply { basis: moment.basis(), measure, warnings: context.take_warnings(), results })
    }
}

request! {
    #[schema(examples(json!({"parameter_set": "spx-zm-jlharg", "measure": "q", "days": [21], "points": 21})))]
    DensityRequest [model: ModelFields] {
        measure: Option<Measure>,
        /// Trading days; 21 by default.
        days: Option<Vec<u32>>,
        /// How many log returns; 401 by default. They span all but 2e-6 of the mass.
        points: Option<usize>,
        /// How they are spread. By default `even`, or `mass` for a mark or a law of long tails unless `points` is given.
        spacing: Option<Spacing>,
        /// The log returns themselves, in place of `points`.
        log_returns: Option<Vec<f64>>,
        /// Probabilities; from 0.01 to 0.99 by default.
        quantiles or "probabilities": Option<Vec<f64>>,
    } [now: SpotFields, horizons: HorizonFields, engine: EngineFields, state: StateFields]
}

#[derive(Serialize, ToSchema)]
pub struct DensityReply {
    #[serde(flatten)]
    basis: ValuationBasis,
    measure: Measure,
    #[serde(flatten)]
    warnings: Warnings,
    /// Null where the request gave `log_returns`.
    spacing: Option<Spacing>,
    quantiles: Vec<Quantile>,
    /// By days, then by log return.
    results: Vec<DensityRow>,
    /// Whether the request named quantiles, and whether it named points.
    #[serde(skip)]
    asked_for: (bool, bool),
}

tabular!(
    DensityReply,
    DensityRow,
    fn readable_tables(&self) -> Vec<Vec<serde_json::Value>> {
        let quantiles = self.quantiles.iter().map(to_value).collect();
        let points = self.results.iter().map(to_value).collect();
        match self.asked_for {
            (true, false) => vec![quantiles],
            (false, true) => vec![points],
            _ => vec![points, quantiles],
        }
    }
);

#[derive(Clone, Serialize, ToSchema)]
pub struct DensityRow {
    days: u32,
    /// ln(S_T/S_0), carry included.
    log_return: f64,
    /// S_T, from a spot of 100 unless one is given.
    price: Option<f64>,
    /// Of the log return; null where it is too sharp to resolve.
    density: Option<f64>,
    cdf: f64,
    method: Method,
    /// The model's time, with its fraction.
    steps: f64,
    expiry: Option<Date>,
}

#[derive(Serialize, ToSchema)]
struct Quantile {
    days: u32,
    probability: f64,
    log_return: f64,
    price: Option<f64>,
    steps: f64,
    expiry: Option<Date>,
}

impl Request for DensityRequest {
    const TABLE: &'static str = "history";
}

pub(super) fn check_probabilities(probabilities: &[f64]) -> Result<()> {
    ensure(probabilities.len() <= 200, "/quantiles", "`quantiles` must hold at most 200 probabilities")?;
    probabilities.iter().enumerate().try_for_each(|(at, probability)| {
        ensure(
            (1e-6..=1.0 - 1e-6).contains(probability),
            &format!("/quantiles/{at}"),
            "a probability must be from 0.000001 to 0.999999",
        )
    })
}

impl UseCase for DensityRequest {
    type Reply = DensityReply;

    fn run(mut self, context: &mut Context) -> Result<DensityReply> {
        let settings = self.engine.settings(context)?;
        let measure = self.measure.unwrap_or_default();
        let asked_for = (
            self.quantiles.is_some(),
            self.points.is_some() || self.log_returns.is_some() || self.spacing.is_some(),
        );
        let probabilities =
            self.quantiles.take().unwrap_or(vec![0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99]);
        check_probabilities(&probabilities)?;
        let given = self.log_returns.take();
        let count = self.points.unwrap_or(401);
        ensure(
            given.is_none() || self.points.is_none(),
            "/points",
            "give `points` or `log_returns`, not both",
        )?;
        ensure(count >= 2, "/points", "`points` must be at least 2")?;
        ensure(
            given.iter().flatten().all(|x| x.abs() <= 50.0),
            "/log_returns",
            "`log_returns` must be from -50 to 50",
        )?;
        let rows_each = given.as_ref().map_or(count, Vec::len).saturating_add(probabilities.len());
        let moment = self.state.resolve_for(&self.model, context)?.with(&mut self.model, context)?.moment(
            &self.now,
            measure,
            settings.method,
            context,
        )?;
        let expiries = moment.expiries(self.days.as_deref(), &self.horizons, &[21], rows_each, context)?;
        let laws = moment.laws(&expiries, measure, &settings, context)?;

        let watch = &context.watch;
        let mut quantiles = Vec::new();
        let mut results = Vec::new();
        let price = |log_return: f64| finite(moment.spot() * log_return.exp());
        let wanted = [&probabilities[..], &Spacing::LANDMARKS].concat();
        let all_levels: Vec<Vec<f64>> =
            laws.iter().map(|law| law.quantiles(&wanted, watch)).collect::<Result<_, _>>()?;
        let landmarks = |levels: &[f64]| std::array::from_fn(|at| levels[probabilities.len() + at]);
        // A caller that counts its points may rely on their being even.
        let needs_mass = self.points.is_none()
            && (moment.valuation.mark().is_some()
                || all_levels.iter().any(|levels| Spacing::is_coarse(count, landmarks(levels))));
        let spacing = self.spacing.unwrap_or(if needs_mass { Spacing::Mass } else { Spacing::Even });
        for ((law, &Expiry { tenor, date: expiry, .. }), levels) in laws.iter().zip(&expiries).zip(all_levels)
        {
            let days = tenor.days;
            let steps = tenor.steps.0;
            let points = given.clone().unwrap_or_else(|| spacing.grid(count, landmarks(&levels)));
            let values = law.at(&points, watch)?;
            results.extend(points.into_iter().zip(values).map(|(log_return, (density, cdf))| DensityRow {
                days,
                log_return,
                price: price(log_return),
                density,
                cdf,
                method: law.method(),
                steps,
                expiry,
            }));
            let quantile = |(&probability, log_return)| Quantile {
                days,
                probability,
                log_return,
                price: price(log_return),
                steps,
                expiry,
            };
            quantiles.extend(probabilities.iter().zip(levels).map(quantile));
        }
        Ok(DensityReply {
            basis: moment.basis(),
            measure,
            warnings: context.take_warnings(),
            quantiles,
            results,
            asked_for,
            spacing: given.is_none().then_some(spacing),
        })
    }
}
