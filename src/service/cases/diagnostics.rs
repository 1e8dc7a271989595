//! Summary statistics and autocorrelations of a series, of a model's residuals on it, and of a simulated path.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use super::filtered::sample_of;
use crate::estimation::diagnostics::{Description, series_of};
use crate::estimation::filtered::{FilteredDay, filter, simulated_days};
use crate::fault::{Result, ensure};
use crate::market::sample::{Need, Preparation, Sample, measure_rv_scale};
use crate::market::series::{self, Observation};
use crate::notice::NoticeKind;
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::checks::check_window;
use crate::service::requests::groups::{HistoryFields, ModelFields};
use crate::service::resolve::choice::{Chosen, PastChoice};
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

type Named = Vec<(&'static str, Vec<f64>)>;

impl DiagnosticsRequest {
    /// The window, with every measure that all its days have.
    fn described(&self, past: &PastChoice, context: &mut Context) -> Result<Sample> {
        let (observed, calendar) = (past.observed(context)?, past.calendar.sessions()?);
        let (rows, first) = series::window(&observed.days, self.from, self.until);
        let has =
            |column: fn(&Observation) -> Option<f64>| rows[first..].iter().any(|row| column(row).is_some());
        let needs = [
            has(|row| row.close.or(row.log_return)).then_some(Need::Returns),
            has(|row| row.rv).then_some(Need::Rv),
        ];
        let rv_scale = past.preparation.rv_scale.or_else(|| measure_rv_scale(&rows[first..], 0, &calendar));
        let (needs, preparation) =
            (needs.into_iter().flatten().collect::<Vec<_>>(), Preparation { rv_scale, ..past.preparation });
        let mut sample = Sample::new(rows, first, &needs, &preparation, &calendar, &mut context.notices)?;
        let mut is_partial = |name: &str, column: fn(&Observation) -> Option<f64>| {
            let partial = has(column) && rows[first..].iter().any(|row| column(row).is_none());
            if partial {
                context.warn(NoticeKind::MISSING_VALUES, format!("some days have no {name}, so their statistics were left out; `from` and `until` choose other days"));
            }
            partial
        };
        if is_partial("jumps or bipower variation", |row| row.rv_jump.or(row.bv)) {
            sample.days.iter_mut().for_each(|day| day.jump = 0.0);
        }
        if is_partial("semivariances", |row| row.rsv_down.or(row.rsv_up)) {
            sample.days.iter_mut().for_each(|day| day.asymmetry = 0.0);
        }
        Ok(sample)
    }

    fn residuals(&self, chosen: &Chosen, sample: &Sample) -> Result<Named> {
        let mut days = filter(&chosen.pricer, sample)?;
        days.retain(|day| sample.dates.get(day.index).is_none_or(|date| Some(*date) >= self.from));
        let returns: Vec<f64> = days.iter().filter_map(FilteredDay::return_residual).collect();
        Ok(vec![
            ("squared_return_residual", returns.iter().map(|residual| residual * residual).collect()),
            ("return_residual", returns),
            ("variance_ratio", days.iter().filter_map(FilteredDay::variance_ratio).collect()),
        ])
    }

    fn simulation(
        &self,
        days: u32,
        chosen: &Chosen,
        sample: Option<&Sample>,
        context: &mut Context,
    ) -> Result<Named> {
        ensure(
            (30..=200_000).contains(&days),
            "/simulated_days",
            "`simulated_days` must be from 30 to 200000",
        )?;
        let is_smooth = chosen.pricer.dynamics(crate::models::Measure::P)?.process.is_predictable();
        ensure(
            !is_smooth || sample.is_some(),
            "/series",
            "this model's errors are drawn from a history's, so give a `series`",
        )?;
        context.memory.grow(days as usize, 256)?;
        let state = chosen.past.states_at(&chosen.pricer, sample, &[Date::MAX])?.swap_remove(0).0;
        let path =
            simulated_days(&chosen.pricer, (&state, sample), (days, self.seed.unwrap_or(0)), &context.watch)?;
        let floored = path.iter().filter(|day| day.rv <= 0.0).count();
        if floored > 0 && chosen.pricer.model.kind.needs.contains(&Need::Rv) {
            context.warn(NoticeKind::NEGATIVE_MEASURE, format!("the model's realized variance was not positive on {floored} of the simulated days, and was taken as 0"));
        }
        Ok(series_of(&path, chosen.pricer.model.frequency))
    }
}

impl UseCase for DiagnosticsRequest {
    type Reply = DiagnosticsReply;

    fn run(mut self, context: &mut Context) -> Result<DiagnosticsReply> {
        check_window(self.from, self.until)?;
        let (lags, mut past) = (self.lags.unwrap_or(60), self.history.resolve(context)?.unanchored());
        ensure((1..=1000).contains(&lags), "/lags", "`lags` must be from 1 to 1000")?;
        let has_model =
            self.model.parameter_set.is_some() || self.model.model.is_some() || self.simulated_days.is_some();
        let chosen = has_model.then(|| self.model.choice().resolve_start(&past, context)).transpose()?;
        let mut sources: Vec<(&'static str, Named)> = Vec::new();
        if let Some(chosen) = &chosen {
            let sample = sample_of(chosen, self.until, context)?;
            past.series = past.series.or(chosen.series.clone());
            past.preparation.rv_scale = sample.as_ref().map(|sample| sample.rv_scale);
            if let Some(sample) = &sample {
                sources.push(("residuals", self.residuals(chosen, sample)?));
            }
            if let Some(days) = self.simulated_days {
                sources.push(("simulation", self.simulation(days, chosen, sample.as_ref(), context)?));
            }
            super::check_physical(chosen, crate::models::Measure::P, context);
        }
        let needs_history = past.series.is_some() || past.history.is_some() || sources.is_empty();
        let history = needs_history.then(|| self.described(&past, context)).transpose()?;
        sources
            .splice(..0, history.iter().map(|sample| ("history", series_of(&sample.days, sample.frequency))));
        let describe = |(source, named): (&'static str, Named)| {
            named
                .into_iter()
                .filter_map(move |(series, values)| Some((source, series, Description::of(&values, lags)?)))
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
            parameter_set: chosen.and_then(|chosen| chosen.reference()),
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
    fn new(source: &'static str, series: &'static str, own: &Description) -> Self {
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
