//! The distribution of the log return: its moments, and its density, CDF and quantiles.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use super::{DEFAULT_DAYS, ModelAt};
use crate::fault::{Result, ensure};
use crate::market::clock::Tenor;
use crate::models::Measure;
use crate::numerics::stats::finite;
use crate::pricing::Method;
use crate::pricing::distribution::Moments;
use crate::service::replies::wording::Warnings;
use crate::service::replies::{tabular, to_value};
use crate::service::requests::groups::{EngineFields, HorizonFields, ModelFields, PastFields, SpotFields};
use crate::service::resolve::choice::Basis;
use crate::service::{Context, Request, UseCase};

request! {
    #[schema(examples(json!({"parameter_set": "spx-zm-jlharg", "measure": "q", "days": [21, 252]})))]
    MomentsRequest [model: ModelFields] {
        measure: Option<Measure>,
        /// Trading days; nine horizons from 5 to 252 by default.
        days: Option<Vec<u32>>,
    } [now: SpotFields, horizons: HorizonFields, engine: EngineFields, past: PastFields]
}

#[derive(Serialize, ToSchema)]
pub struct MomentsReply {
    #[serde(flatten)]
    basis: Basis,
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
        let (settings, measure) = (self.engine.settings(context)?, self.measure.unwrap_or_default());
        let model_at = ModelAt::new(
            self.model.choice(),
            &self.past.resolve(context)?,
            self.now.market(),
            measure,
            context,
        )?;
        let maturities =
            self.horizons.with_days(self.days.take()).resolve(&DEFAULT_DAYS, 1, model_at.clock(), context)?;
        let surface = model_at.surface(measure, &settings, context)?;
        let laws = model_at.laws((measure, surface.as_deref()), &maturities.tenors, &settings, context)?;
        let row = |(at, &Tenor { days, steps, years }): (usize, &Tenor)| {
            let Moments { mean, variance, skewness, excess_kurtosis } = laws[at].moments;
            let (mean, volatility, method) =
                (mean + model_at.carry(years) * years, (variance / years).sqrt(), laws[at].method());
            MomentsRow {
                days,
                mean,
                variance,
                volatility,
                skewness,
                excess_kurtosis,
                method,
                steps: steps.0,
                expiry: maturities.expiry(at),
            }
        };
        let results = maturities.tenors.iter().enumerate().map(row).collect();
        drop(laws);
        Ok(MomentsReply { basis: model_at.basis, measure, warnings: context.take_warnings(), results })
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
    } [now: SpotFields, horizons: HorizonFields, engine: EngineFields, past: PastFields]
}

/// `even` spaces log returns evenly. `mass` puts them closest where the density is highest.
#[derive(Clone, Copy, PartialEq, Serialize, serde::Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Spacing {
    Even,
    Mass,
}

impl Spacing {
    /// The probabilities whose quantiles a grid is laid out by: its ends, the quartiles and the median.
    const LANDMARKS: [f64; 5] = [1e-6, 0.25, 0.5, 0.75, 1.0 - 1e-6];

    /// Whether so many even points would leave too few between the quartiles to show a shape.
    fn is_coarse(count: usize, [low, first_quartile, _, third_quartile, high]: [f64; 5]) -> bool {
        const FEWEST: f64 = 10.0;
        count as f64 * (third_quartile - first_quartile) < FEWEST * (high - low)
    }

    /// `mass` is even in asinh((x − median)/scale), so nearly even between the quartiles and logarithmic in the tails.
    fn grid(self, count: usize, [low, first_quartile, median, third_quartile, high]: [f64; 5]) -> Vec<f64> {
        let evenly = |from: f64, to: f64| {
            (0..count).map(move |step| from + (to - from) * step as f64 / (count - 1) as f64)
        };
        let scale = 0.5 * (third_quartile - first_quartile);
        if self == Self::Even || scale <= 0.0 {
            return evenly(low, high).collect();
        }
        let stretched = |x: f64| ((x - median) / scale).asinh();
        evenly(stretched(low), stretched(high)).map(|place| median + scale * place.sinh()).collect()
    }
}

#[derive(Serialize, ToSchema)]
pub struct DensityReply {
    #[serde(flatten)]
    basis: Basis,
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
        let (quantiles, points) =
            (self.quantiles.iter().map(to_value).collect(), self.results.iter().map(to_value).collect());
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
        let (settings, measure) = (self.engine.settings(context)?, self.measure.unwrap_or_default());
        let asked_for = (
            self.quantiles.is_some(),
            self.points.is_some() || self.log_returns.is_some() || self.spacing.is_some(),
        );
        let probabilities =
            self.quantiles.take().unwrap_or(vec![0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99]);
        check_probabilities(&probabilities)?;
        let (given, count) = (self.log_returns.take(), self.points.unwrap_or(401));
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
        let model_at = ModelAt::new(
            self.model.choice(),
            &self.past.resolve(context)?,
            self.now.market(),
            measure,
            context,
        )?;
        let maturities =
            self.horizons.with_days(self.days.take()).resolve(&[21], rows_each, model_at.clock(), context)?;
        let surface = model_at.surface(measure, &settings, context)?;
        let laws = model_at.laws((measure, surface.as_deref()), &maturities.tenors, &settings, context)?;
        let (watch, spot, mut quantiles, mut results) =
            (&context.watch, model_at.spot, Vec::new(), Vec::new());
        let price = |log_return: f64| finite(spot * log_return.exp());
        let wanted = [&probabilities[..], &Spacing::LANDMARKS].concat();
        let all_levels: Vec<Vec<f64>> =
            laws.iter().map(|law| law.quantiles(&wanted, watch)).collect::<Result<_, _>>()?;
        let landmarks = |levels: &[f64]| std::array::from_fn(|at| levels[probabilities.len() + at]);
        // A caller that counts its points may rely on their being even.
        let needs_mass = self.points.is_none()
            && (surface.is_some()
                || all_levels.iter().any(|levels| Spacing::is_coarse(count, landmarks(levels))));
        let spacing = self.spacing.unwrap_or(if needs_mass { Spacing::Mass } else { Spacing::Even });
        for (at, ((law, tenor), mut levels)) in
            laws.iter().zip(&maturities.tenors).zip(all_levels).enumerate()
        {
            let (days, steps, expiry, drift) =
                (tenor.days, tenor.steps.0, maturities.expiry(at), model_at.carry(tenor.years) * tenor.years);
            levels.iter_mut().for_each(|level| *level += drift);
            let points = given.clone().unwrap_or_else(|| spacing.grid(count, landmarks(&levels)));
            let values = law.at(&points.iter().map(|point| point - drift).collect::<Vec<_>>(), watch)?;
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
        drop(laws);
        Ok(DensityReply {
            basis: model_at.basis,
            measure,
            warnings: context.take_warnings(),
            quantiles,
            results,
            asked_for,
            spacing: given.is_none().then_some(spacing),
        })
    }
}
