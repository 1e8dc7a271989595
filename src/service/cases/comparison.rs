//! Compares forecasts of realized volatility on a rolling window.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use crate::estimation::forecast::linear::{Linear, arfima, gph};
use crate::estimation::forecast::table::{Accuracy, accuracies};
use crate::estimation::forecast::{Design, Paths, of_model, of_refitted};
use crate::estimation::{fit, past};
use crate::fault::{Error, Result, ensure, excerpt};
use crate::market::calendar::Calendar;
use crate::market::sample::{Need, Preparation, Sample, measure_rv_scale};
use crate::market::series::{self, Observation};
use crate::models::catalogue;
use crate::notice::{NoticeKind, Notices};
use crate::numerics::stats::distinct;
use crate::numerics::watch::Watch;
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::replies::wording::errors::SERIES;
use crate::service::requests::checks::check_window;
use crate::service::requests::groups::HistoryFields;
use crate::service::{Context, Job, Request, UseCase};

const LINEAR: [&str; 5] = ["har", "ar1", "ar3", "ar22", "arfima"];

request! {
    #[schema(examples(json!({"series": "sample", "window": 500, "horizons": [1, 5]})))]
    ComparisonRequest {
        /// Of `har`, `ar1`, `ar3`, `ar22` and `arfima`, which are the default, and any model's type, which is refitted.
        models: Option<Vec<String>>,
        /// Stored sets to add, with their parameters held.
        parameter_sets: Option<Vec<String>>,
        /// Days in the rolling window; 1,000 by default, or half of a shorter series.
        window: Option<usize>,
        /// Days ahead; 1, 5 and 10 by default.
        horizons or "days": Option<Vec<u32>>,
        /// Days between the fits of a model's type; 250 by default.
        refit_every: Option<usize>,
        /// The series' first day to use.
        from: Option<Date>,
        /// Its last.
        until: Option<Date>,
        /// Of the confidence set's bootstrap.
        seed: Option<u64>,
    } [history: HistoryFields]
}

#[derive(Serialize, ToSchema)]
pub struct ComparisonReply {
    /// The first model, which the Diebold-Mariano tests are against.
    benchmark: String,
    window: usize,
    /// The first and last closes that forecasts were made at.
    from: Option<Date>,
    until: Option<Date>,
    /// ARFIMA's order of integration, estimated on the first window.
    d: Option<f64>,
    #[serde(flatten)]
    warnings: Warnings,
    /// By horizon, then by model.
    results: Vec<ComparisonRow>,
}

tabular!(ComparisonReply, ComparisonRow);

#[derive(Clone, Serialize, ToSchema)]
pub struct ComparisonRow {
    model: String,
    horizon: u32,
    #[serde(flatten)]
    accuracy: Accuracy,
}

impl Request for ComparisonRequest {
    const TABLE: &'static str = "history";
}

impl Job for ComparisonRequest {
    const KIND: &'static str = "forecast_comparison";
}

/// The days that every forecaster sees.
struct Contest<'a> {
    rows: &'a [Observation],
    first: usize,
    preparation: Preparation,
    calendar: &'a Calendar,
    /// What every sample needs, so that all leave out the same days.
    common: Vec<Need>,
    volatility: Vec<f64>,
    design: Design,
    d: Option<f64>,
}

impl Contest<'_> {
    fn sample(&self, needs: &[Need], preparation: Preparation, notices: &mut Notices) -> Result<Sample> {
        Sample::new(
            self.rows,
            self.first,
            &[needs, &self.common].concat(),
            &preparation,
            self.calendar,
            notices,
        )
        .map_err(Error::from)
    }

    fn unscaled(&self, needs: &[Need], notices: &mut Notices) -> Result<Sample> {
        self.sample(needs, Preparation { rv_scale: None, ..self.preparation }, notices)
    }

    fn forecasts(&self, name: &str, refit_every: usize, watch: &Watch) -> Result<Paths> {
        let (values, design) = (&self.volatility, self.design);
        let paths = match name {
            "har" => Linear::Har.forecasts(values, design, watch),
            "ar1" => Linear::Autoregression(1).forecasts(values, design, watch),
            "ar3" => Linear::Autoregression(3).forecasts(values, design, watch),
            "ar22" => Linear::Autoregression(22).forecasts(values, design, watch),
            "arfima" => arfima(values, self.d.unwrap_or(0.0), design, watch),
            _ => {
                let unknown = || {
                    format!("`{}` is neither one of {} nor a dynamic model", excerpt(name), LINEAR.join(", "))
                };
                let kind = catalogue::find(name)
                    .ok()
                    .filter(|kind| kind.history.is_some())
                    .ok_or_else(|| Error::at("/models", unknown()))?;
                let needs = [fit::needs(kind, &fit::Options::default()), vec![Need::Returns]].concat();
                of_refitted(
                    kind,
                    &self.unscaled(&needs, &mut Notices::default())?,
                    design,
                    refit_every,
                    watch,
                )
            }
        };
        Ok(paths?)
    }
}

impl UseCase for ComparisonRequest {
    type Reply = ComparisonReply;

    fn run(mut self, context: &mut Context) -> Result<ComparisonReply> {
        const LEAST_FORECASTS: usize = 30;
        check_window(self.from, self.until)?;
        let past = self.history.resolve(context)?;
        let (mut names, sets) =
            (self.models.unwrap_or(LINEAR.map(String::from).into()), self.parameter_sets.unwrap_or_default());
        let (horizons, refit_every) =
            (distinct(self.horizons.unwrap_or(vec![1, 5, 10])), self.refit_every.unwrap_or(250));
        ensure(
            (1..=30).contains(&(names.len() + sets.len())),
            "/models",
            "name from 1 to 30 models and sets",
        )?;
        ensure(
            (1..=10).contains(&horizons.len()) && horizons.iter().all(|days| (1..=66).contains(days)),
            "/horizons",
            "`horizons` must hold 1 to 10 numbers of days, each from 1 to 66",
        )?;
        ensure(
            (1..=100_000).contains(&refit_every),
            "/refit_every",
            "`refit_every` must be from 1 to 100000",
        )?;

        let (observed, calendar) = (past.observed(context)?, past.calendar.sessions()?);
        let rows = self.until.map_or(&observed.days[..], |until| series::until(&observed.days, until));
        // A first row with only a close has no return, and every model must see the same days.
        let lends_close = rows.first().is_some_and(|row| row.log_return.is_none() && row.close.is_some());
        let first = rows
            .partition_point(|row| row.date.is_some() && row.date < self.from)
            .max(usize::from(lends_close));
        let uses_models = !sets.is_empty() || names.iter().any(|name| !LINEAR.contains(&name.as_str()));
        let has_returns = rows.iter().any(|row| row.close.or(row.log_return).is_some());
        let common =
            [Need::Rv].into_iter().chain((uses_models && has_returns).then_some(Need::Returns)).collect();

        let mut contest = Contest {
            rows,
            first,
            preparation: past.preparation,
            calendar: &calendar,
            common,
            volatility: Vec::new(),
            design: Design::default(),
            d: None,
        };
        let days = contest.unscaled(&[], &mut context.notices)?;
        let (count, horizon) = (days.days.len(), horizons[horizons.len() - 1] as usize);
        let window = self.window.unwrap_or(1000.min(count / 2).max(fit::LEAST_DAYS));
        ensure(
            window >= fit::LEAST_DAYS,
            "/window",
            format_args!("`window` must be at least {}", fit::LEAST_DAYS),
        )?;
        let needed = window.saturating_add(horizon + LEAST_FORECASTS);
        ensure(
            count >= needed,
            SERIES,
            format_args!("too short a history: this `window` needs {needed} days, and there are {count}"),
        )?;
        let design = Design { window, end: count - horizon + 1, horizon };
        contest.design = design;
        contest.volatility = days.days.iter().map(|day| day.rv.sqrt()).collect();
        contest.d = gph(&contest.volatility[..window]).filter(|_| names.iter().any(|name| name == "arfima"));

        let forecast = |(step, name): (usize, &String)| {
            contest.forecasts(name, refit_every, &context.watch.step(step, names.len()))
        };
        let mut paths: Vec<Paths> = names.iter().enumerate().map(forecast).collect::<Result<_>>()?;
        for name in &sets {
            let set = context.set(name)?;
            ensure(
                set.model.kind.history.is_some(),
                "/parameter_sets",
                format_args!("`{name}` has no dynamics to forecast with"),
            )?;
            context.check_conventions(&set, &past, false)?;
            let preparation = past.preparation.or(set.definition.preparation());
            let rv_scale =
                preparation.rv_scale.or_else(|| measure_rv_scale(&rows[first..first + window], 0, &calendar));
            paths.push(of_model(
                &set.model,
                &contest.sample(
                    &past::needs(&set.model),
                    Preparation { rv_scale, ..preparation },
                    &mut Notices::default(),
                )?,
                window..design.end,
                horizon,
            ));
            names.push(set.reference());
            let seen = context.data_until(&set)?;
            if seen.is_none() || seen >= days.dates.get(window).copied() {
                let made = seen.map_or("if they were fitted to these days, it is judged".into(), |seen| {
                    format!("it saw data up to {seen}, so the days up to then are")
                });
                context.warn(
                    NoticeKind::IN_SAMPLE,
                    format!("{name} keeps its parameters throughout; {made} in sample"),
                );
            }
        }
        let mut results = Vec::new();
        for horizon in horizons {
            context.watch.check()?;
            let table =
                accuracies(&contest.volatility[window..], &paths, horizon as usize, self.seed.unwrap_or(0));
            results.extend(names.iter().zip(table).map(|(model, accuracy)| ComparisonRow {
                model: model.clone(),
                horizon,
                accuracy,
            }));
        }
        let [from, until] = [window, design.end - 1].map(|seen| days.dates.get(seen - 1).copied());
        Ok(ComparisonReply {
            benchmark: names.swap_remove(0),
            window,
            from,
            until,
            d: contest.d,
            warnings: context.take_warnings(),
            results,
        })
    }
}
