//! Fits a model to a daily series, and reports on it.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Serialize;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::estimation::fit::{self, Estimate, FitOptions};
use crate::estimation::history_fit::HistoryFit;
use crate::fault::{Error, Result, ensure, excerpt, pointer_to};
use crate::market::calendar::Frequency;
use crate::market::sample::{Need, RvMeasure};
use crate::market::series::{self, Observation};
use crate::market::stated::StatedMarket;
use crate::models::{Kind, catalogue};
use crate::notice::NoticeKind;
use crate::numerics::watch::Watch;
use crate::service::replies::wording::Warnings;
use crate::service::replies::wording::errors::SERIES;
use crate::service::replies::{hex, tabular, to_text, to_value};
use crate::service::requests::checks::{check_description, check_deviations, check_name, check_window};
use crate::service::requests::groups::HistoryFields;
use crate::service::requests::input::Object;
use crate::service::resolve::choice::ModelChoice;
use crate::service::stored::sets::Summary;
use crate::service::{Context, Job, Request, UseCase};
use crate::sets::Definition;
use crate::tables::Reading;

request! {
    #[schema(examples(json!({"type": "p_lharg", "series": "sample", "save_as": "sample-p-lharg"})))]
    FitRequest {
        /// The model to fit.
        kind as "type": String,
        /// The window's first day.
        from: Option<Date>,
        /// Its last.
        until: Option<Date>,
        /// Saves the fit as this set's next version.
        save_as: Option<String>,
        /// Kept with the saved set.
        description: Option<String>,
        /// Saves it even if it did not converge.
        save_unconverged: Option<bool>,
        /// Parameters to hold at these values, such as {"rs_scale": 1}.
        fixed: Option<Object>,
        /// Matches the long-run variance to the sample's.
        variance_targeting: Option<bool>,
        /// Matches the third moment too, for `dcs`.
        skewness_targeting: Option<bool>,
        /// Fits the optional jumps of `har_leverage`.
        jumps: Option<bool>,
        /// Leaves out days whose volatility is so many deviations above the 200 before; 4 suits an index.
        extreme_deviations: Option<f64>,
/// Lags of the Newey-West errors; by default none, or the rule of thumb for the HAR family.
        newey_west_lags: Option<u8>,
        /// 400 by default.
        max_iterations: Option<u16>,
    } [history: HistoryFields]
}

#[derive(Serialize, ToSchema)]
pub struct FitReply {
    /// As `name@version`, if it was saved.
    parameter_set: Option<String>,
    #[serde(flatten)]
    report: FitReport,
    reading: Option<Reading>,
    #[serde(flatten)]
    warnings: Warnings,
    results: Vec<EstimateRow>,
    /// Up to 1,000 days, evenly spread.
    fitted: Vec<FittedDay>,
}

tabular!(FitReply, EstimateRow);

#[derive(Serialize, ToSchema)]
pub(super) struct FitReport {
    /// The unconstrained optimum.
    #[serde(flatten)]
    optimum: Optimum,
    /// Whether that is a distribution on the sample's states.
    priceable: bool,
    /// If it is not, the best found that is. This is then what is saved.
    constrained: Option<Optimum>,
    rv_scale: f64,
    /// With `extreme_deviations`, the days that were left out of the likelihood.
    extreme_days: Option<usize>,

    #[serde(flatten)]
    provenance: Provenance,
}

#[derive(Serialize, ToSchema)]
struct Optimum {
    #[schema(value_type = Object)]
    model: Value,
    converged: bool,
    iterations: usize,
    /// Robust; null for a parameter at a bound.
    #[schema(value_type = BTreeMap<String, Option<f64>>)]
    std_errors: Map<String, Value>,
    /// `total`, and those of `variance`, `returns` and `jumps` that the model describes.
    #[schema(value_type = BTreeMap<String, f64>)]
    log_likelihood: BTreeMap<&'static str, f64>,
    aic: f64,
    bic: f64,
    #[serde(flatten)]
    summary: Summary,
    #[schema(value_type = Vec<String>)]
    at_bound: Vec<&'static str>,
    /// The share of days on which the filter was held at a floor.
    floor_share: f64,
}

/// What a result was made from.
#[derive(Serialize, ToSchema)]
pub(super) struct Provenance {
    pub series: Option<String>,
    pub from: Option<Date>,
    pub until: Option<Date>,
    pub observations: usize,
    /// SHA-256 of the rows that were used.
    pub data_hash: String,
    pub software_version: &'static str,
    /// The conventions that it was made under, where they were stated.
    pub rv_measure: Option<RvMeasure>,
    pub intervals: Option<u32>,
    #[serde(flatten)]
    pub market: StatedMarket,
}

pub(super) const VERSION: &str = env!("CARGO_PKG_VERSION");

pub(super) fn hash(parts: impl Iterator<Item = impl AsRef<[u8]>>) -> String {
    hex(&parts.fold(Sha256::new(), Sha256::chain_update).finalize())
}

#[derive(Clone, Serialize, ToSchema)]
pub struct EstimateRow {
    parameter: &'static str,
    estimate: f64,
    std_error: Option<f64>,
    at_bound: bool,
    /// Where the unconstrained optimum cannot be priced.
    constrained: Option<f64>,
}

/// Annual volatilities.
#[derive(Serialize, ToSchema)]
struct FittedDay {
    date: Option<Date>,
    /// Expected for the next day, at this close.
    volatility: f64,
    /// This day's, after `rv_scale`.
    realized: Option<f64>,
}

/// Fits the request's history between two dates, and says what that was.
pub(super) fn fit_history(
    kind: &'static Kind,
    options: &FitOptions,
    choice: &ModelChoice,
    (from, until): (Option<Date>, Option<Date>),
    watch: &Watch,
    context: &mut Context,
) -> Result<(HistoryFit, FitReport)> {
    let observed = choice.observed(context)?;
    let is_dated = observed.days.iter().all(|row| row.date.is_some());
    ensure(is_dated || from.or(until).is_none(), SERIES, "`from` and `until` need a history with dates")?;
    let (rows, first) = series::window(&observed.days, from, until);
    let calendar = choice.market.sessions()?;
    let fitted = HistoryFit::new(
        kind,
        options,
        (rows, first),
        choice.state.preparation,
        &calendar,
        watch,
        &mut context.notices,
    )?;
    let HistoryFit { fit, sample, preparation, extreme_days } = &fitted;
    let used = |row: &Observation| {
        to_text(&Observation { vix: None, vix9d: None, vix3m: None, high: None, low: None, ..*row })
    };
    let report = FitReport {
        optimum: Optimum::new(&fit.unconstrained, sample.frequency),
        priceable: fit.priceable,
        constrained: fit.constrained.as_ref().map(|estimate| Optimum::new(estimate, sample.frequency)),
        rv_scale: sample.rv_scale,
        extreme_days: *extreme_days,
        provenance: Provenance {
            series: if choice.state.history.is_none() { choice.series.clone() } else { None },
            from: sample.dates.first().copied(),
            until: sample.dates.last().copied(),
            observations: sample.days.len(),
            data_hash: hash(rows[first..].iter().map(used)),
            software_version: VERSION,
            rv_measure: preparation.rv_measure,
            intervals: preparation.intervals,
            market: choice.market.settled()?,
        },
    };
    Ok((fitted, report))
}

fn estimates(fitted: &HistoryFit) -> Vec<EstimateRow> {
    let Estimate { optimum, errors, .. } = &fitted.fit.unconstrained;
    let row = |(index, parameter): (usize, &crate::models::parameter::Parameter)| EstimateRow {
        parameter: parameter.name,
        estimate: optimum.model.all[index],
        std_error: errors.errors.get(index).copied().flatten(),
        at_bound: optimum.at_bound.contains(&parameter.name),
        constrained: fitted.fit.constrained.as_ref().map(|estimate| estimate.optimum.model.all[index]),
    };
    optimum.model.kind.parameters.iter().enumerate().map(row).collect()
}

fn fitted_days(fitted: &HistoryFit) -> Vec<FittedDay> {
    let annual = |variance: f64| fitted.sample.frequency.volatility(variance);
    let day = |(index, variance): (usize, f64)| FittedDay {
        date: fitted.sample.dates.get(index).copied(),
        volatility: annual(variance),
        realized: Some(fitted.sample.days[index].rv).filter(|rv| *rv > 0.0).map(annual),
    };
    fit::fitted_variance(fitted.model(), &fitted.sample, 1000).into_iter().map(day).collect()
}

impl Optimum {
    fn new(Estimate { optimum, likelihood, errors, estimated }: &Estimate, frequency: Frequency) -> Self {
        let model = &optimum.model;
        let total = likelihood.total();
        let count = estimated.len() as f64;
        let parts = ["variance", "returns", "jumps"].into_iter().zip(likelihood.parts);
        let error = |&index: &usize| {
            (model.kind.parameters[index].name.into(), errors.errors.get(index).copied().flatten().into())
        };
        Self {
            model: model.to_json(),
            converged: optimum.converged,
            iterations: optimum.iterations,
            std_errors: estimated.iter().map(error).collect(),
            log_likelihood: parts
                .filter_map(|(name, part)| Some((name, part?)))
                .chain([("total", total)])
                .collect(),
            aic: 2.0 * count - 2.0 * total,
            bic: count * (likelihood.days as f64).ln() - 2.0 * total,
            summary: Summary::of(&model.clone().at(frequency)),
            at_bound: optimum.at_bound.clone(),
            floor_share: likelihood.floored_days as f64 / likelihood.days as f64,
        }
    }
}

impl Request for FitRequest {
    const TABLE: &'static str = "history";
}

impl Job for FitRequest {
    const KIND: &'static str = "fit";

    fn save_as(&self) -> Option<&str> {
        self.save_as.as_deref()
    }
}

impl FitRequest {
    fn options(&self, kind: &'static Kind) -> Result<FitOptions> {
        let given = self
            .fixed
            .as_ref()
            .map(|fixed| fixed.0.as_object().ok_or_else(|| Error::at("/fixed", "must be an object")));
        let fixed = |(name, value): (&String, &Value)| {
            let fault = |detail: String| Error::at(format!("/fixed{}", pointer_to(name)), detail);
            let index = kind
                .index(name)
                .ok_or_else(|| fault(format!("{} has no parameter `{}`", kind.name, excerpt(name))))?;
            let parameter = &kind.parameters[index];
            let value = value.as_f64().ok_or_else(|| fault("must be a number".into()))?;
            parameter
                .range
                .broken_by(value)
                .map_or(Ok((*parameter, value)), |rule| Err(fault(format!("`{name}` {rule}"))))
        };
        let jumps = self.jumps.unwrap_or(false);
        ensure(
            self.extreme_deviations.is_none() || kind.needs.contains(&Need::Rv),
            "/extreme_deviations",
            format_args!("{} does not read realized variance", kind.name),
        )?;
        ensure(
            !jumps || kind.jump_switch.is_some() || kind.needs.contains(&Need::Jumps),
            "/jumps",
            format_args!("{} has no optional jumps", kind.name),
        )?;
        Ok(FitOptions {
            extreme_deviations: check_deviations(self.extreme_deviations)?,
            fixed: given.transpose()?.into_iter().flatten().map(fixed).collect::<Result<_>>()?,
            jumps,
            variance_targeting: self.variance_targeting.unwrap_or(false),
            skewness_targeting: self.skewness_targeting.unwrap_or(false),
            newey_west_lags: self.newey_west_lags.map(usize::from),
            max_iterations: self.max_iterations.map(usize::from),
        })
    }
}

impl UseCase for FitRequest {
    type Reply = FitReply;

    fn run(mut self, context: &mut Context) -> Result<FitReply> {
        let kind = catalogue::find(&self.kind).map_err(|error| Error::at("/type", error.to_string()))?;
        check_window(self.from, self.until)?;
        check_description(self.description.as_deref())?;
        self.save_as().map(|name| check_name(name, "/save_as")).transpose()?;
        let options = self.options(kind)?;
        let choice = self.history.resolve(context)?;
        let (fitted, report) =
            fit_history(kind, &options, &choice, (self.from, self.until), &context.watch.clone(), context)?;
        fitted.report_doubts(&mut context.notices);
        match self.save_as {
            None => {}
            Some(_) if fitted.usable().is_none() => {
                context.warn(NoticeKind::NOT_SAVED, "nothing was saved: no fit was found that can be priced")
            }
            Some(_) if !fitted.has_converged() && self.save_unconverged != Some(true) => {
                context.warn(NoticeKind::NOT_SAVED, "nothing was saved; `save_unconverged` saves it anyway");
            }
            Some(name) => {
                let Provenance { series, until, market, .. } = &report.provenance;
                let definition = Definition {
                    state: fitted.last_state().map(|state| state.to_json(kind)),
                    state_date: *until,
                    series: series.clone(),
                    market: market.clone(),
                    data_until: *until,
                    description: self.description,
                    fit: Some(to_value(&report)),
                    ..Definition::new(fitted.model(), fitted.preparation)
                };
                context.to_save = Some((name, definition));
            }
        }
        Ok(FitReply {
            parameter_set: None,
            report,
            reading: choice.reading,
            warnings: context.take_warnings(),
            results: estimates(&fitted),
            fitted: fitted_days(&fitted),
        })
    }
}
