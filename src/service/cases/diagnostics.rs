//! Summary statistics and autocorrelations of a series, of a model's residuals on it, and of a simulated path.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use super::filtered::sample_of;
use crate::estimation::diagnostics::{self, NamedSeries, SeriesStatistics, series_of};
use crate::fault::{Result, ensure};
use crate::market::series;
use crate::models::Measure;
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::checks::check_window;
use crate::service::requests::groups::{HistoryFields, ModelFields};
use crate::service::{Context, Request, UseCase};

request! {
    #[schema(examples(json!({"parameter_set": "spx-p-lharg", "series": "sample", "lags": 5})))]
    DiagnosticsRequest [model: ModelFields] {
        /// The first day to describe.
        from: Option<Date>,
        /// The last.
        until: Option<Date>,
        /// The autocorrelations to give and to test; 60 by default.
        lags: Option<usize>,
        /// Also describes a path of so many days, simulated from the model under P.
        simulated_days: Option<u32>,
        /// The same seed gives the same path; 0 by default.
        seed: Option<u64>,
    } [history: HistoryFields]
}

#[derive(Serialize, ToSchema)]
pub struct DiagnosticsReply {
    parameter_set: Option<String>,
    /// What the history's realized measures were multiplied by.
    rv_scale: Option<f64>,
    /// Alitab et al.'s check: the p-value that returns over `rv`, and over its continuous part, have one law.
    jump_adjustment_p: Option<f64>,
    #[serde(flatten)]
    warnings: Warnings,
    results: Vec<DiagnosticRow>,
    /// In the order of `results`.
    autocorrelations: Vec<Autocorrelations>,
}
tabular!(DiagnosticsReply, DiagnosticRow);

#[derive(Clone, Serialize, ToSchema)]
pub struct DiagnosticRow {
    /// `history`, `residuals` or `simulation`.
    source: &'static str,
    series: &'static str,
    count: usize,
    mean: f64,
    median: f64,
    std_dev: f64,
    min: f64,
    max: f64,
    skewness: f64,
    /// 3 for a normal law.
    kurtosis: f64,
    /// The autocorrelation at one day.
    ar1: f64,
    /// The p-value that no lag is correlated.
    ljung_box_p: f64,
    /// The p-value that the skewness and kurtosis are a normal law's.
    jarque_bera_p: f64,
    /// The largest gap between its distribution function and that of a normal law of its mean and deviation.
    distance_from_normal: f64,
}

#[derive(Serialize, ToSchema)]
struct Autocorrelations {
    source: &'static str,
    series: &'static str,
    /// Bartlett's two standard errors, around zero.
    band: f64,
    /// From lag 1.
    values: Vec<f64>,
}

impl Request for DiagnosticsRequest {
    const TABLE: &'static str = "history";
}

impl UseCase for DiagnosticsRequest {
    type Reply = DiagnosticsReply;

    fn run(mut self, context: &mut Context) -> Result<DiagnosticsReply> {
        check_window(self.from, self.until)?;
        let lags = self.lags.unwrap_or(60);
        ensure((1..=1000).contains(&lags), "/lags", "`lags` must be from 1 to 1000")?;
        let mut choice =
            self.history.resolve_for(&self.model, context)?.unanchored().with(&mut self.model, context)?;
        let has_model = choice.names_model() || self.simulated_days.is_some();
        let valuer = has_model.then(|| choice.start(context)).transpose()?;

        let mut sources: Vec<(&'static str, NamedSeries)> = Vec::new();
        if let Some(valuer) = &valuer {
            let sample = sample_of(valuer, self.until, context)?;
            choice.state.preparation.rv_scale = sample.as_ref().map(|sample| sample.rv_scale);
            if let Some(sample) = &sample {
                sources.push(("residuals", diagnostics::residuals(&valuer.pricer, sample, self.from)?));
            }
            if let Some(days) = self.simulated_days {
                ensure(
                    (30..=200_000).contains(&days),
                    "/simulated_days",
                    "`simulated_days` must be from 30 to 200000",
                )?;
                let is_smooth = valuer.pricer.dynamics(Measure::P)?.process.is_predictable();
                ensure(
                    !is_smooth || sample.is_some(),
                    "/series",
                    "this model's errors are drawn from a history's, so give a `series`",
                )?;
                context.memory.grow(days as usize, 256)?;
                let path = (days, self.seed.unwrap_or(0));
                let simulated = diagnostics::simulated(
                    &valuer.pricer,
                    &valuer.state_rule,
                    sample.as_ref(),
                    path,
                    &context.watch,
                    &mut context.notices,
                )?;
                sources.push(("simulation", simulated));
            }
            valuer.notice_no_forecast(&mut context.notices);
        }
        let mut history = None;
        if choice.series.is_some() || choice.state.history.is_some() || sources.is_empty() {
            let observed = choice.observed(context)?;
            let (rows, first) = series::window(&observed.days, self.from, self.until);
            let sample = diagnostics::sample_of(
                rows,
                first,
                choice.state.preparation,
                &choice.resolved_market()?.calendar,
                &mut context.notices,
            )?;
            sources.insert(0, ("history", series_of(&sample.days, sample.frequency)));
            history = Some(sample);
        }

        let describe = |(source, named): (&'static str, NamedSeries)| {
            named.into_iter().filter_map(move |(series, values)| {
                Some((source, series, SeriesStatistics::of(&values, lags)?))
            })
        };
        let described: Vec<_> = sources.into_iter().flat_map(describe).collect();
        ensure(
            !described.is_empty(),
            "/series",
            "the window has no returns or realized variances that vary",
        )?;
        let of_history =
            |name| described.iter().find(|own| (own.0, own.1) == ("history", name)).map(|own| &own.2);
        let standardised = of_history("return_over_rv").zip(of_history("return_over_continuous_rv"));
        Ok(DiagnosticsReply {
            parameter_set: valuer.and_then(|valuer| valuer.reference()),
            rv_scale: history.map(|sample| sample.rv_scale),
            jump_adjustment_p: standardised.map(|(total, continuous)| total.same_law_as(continuous)),
            warnings: context.take_warnings(),
            results: described
                .iter()
                .map(|(source, series, own)| DiagnosticRow::new(source, series, own))
                .collect(),
            autocorrelations: described
                .into_iter()
                .map(|(source, series, own)| Autocorrelations {
                    source,
                    series,
                    band: 2.0 / (own.count as f64).sqrt(),
                    values: own.autocorrelations,
                })
                .collect(),
        })
    }
}

impl DiagnosticRow {
    fn new(source: &'static str, series: &'static str, own: &SeriesStatistics) -> Self {
        Self {
            source,
            series,
            count: own.count,
            mean: own.mean,
            median: own.quantile(0.5),
            std_dev: own.deviation,
            min: own.quantile(0.0),
            max: own.quantile(1.0),
            skewness: own.skewness,
            kurtosis: own.kurtosis,
            ar1: own.autocorrelations[0],
            ljung_box_p: own.ljung_box(),
            jarque_bera_p: own.jarque_bera(),
            distance_from_normal: own.distance_from_normal(),
        }
    }
}
