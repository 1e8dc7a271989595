//! Compares forecasts of realized volatility on a rolling window.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use crate::estimation::fit::LEAST_DAYS;
use crate::estimation::forecast::contest::{Contest, Forecaster, LINEAR};
use crate::estimation::forecast::table::Accuracy;
use crate::fault::{Error, Result, ensure, excerpt};
use crate::notice::NoticeKind;
use crate::numerics::stats::distinct;
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::checks::check_window;
use crate::service::requests::groups::HistoryFields;
use crate::service::{Context, Job, Request, UseCase};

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

impl UseCase for ComparisonRequest {
    type Reply = ComparisonReply;

    fn run(mut self, context: &mut Context) -> Result<ComparisonReply> {
        check_window(self.from, self.until)?;
        let choice = self.history.resolve(context)?;
        let mut names = self.models.unwrap_or(LINEAR.map(String::from).into());
        let sets = self.parameter_sets.unwrap_or_default();
        let horizons = distinct(self.horizons.unwrap_or(vec![1, 5, 10]));
        let refit_every = self.refit_every.unwrap_or(250);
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

        ensure(
            self.window.is_none_or(|window| window >= LEAST_DAYS),
            "/window",
            format_args!("`window` must be at least {LEAST_DAYS}"),
        )?;
        let observed = choice.observed(context)?;
        let calendar = choice.market.sessions()?;
        let has_models = !sets.is_empty() || names.iter().any(|name| !LINEAR.contains(&name.as_str()));
        let span = (self.from, self.until);
        let contest = Contest::new(
            &observed.days,
            span,
            has_models,
            choice.state.preparation,
            &calendar,
            &mut context.notices,
        )?
        .over(self.window, horizons[horizons.len() - 1] as usize)?;
        let window = contest.design.window;
        let d = if names.iter().any(|name| name == "arfima") { contest.integration() } else { None };

        let mut paths = Vec::new();
        for (step, name) in names.iter().enumerate() {
            let unknown =
                || format!("`{}` is neither one of {} nor a dynamic model", excerpt(name), LINEAR.join(", "));
            let forecaster = Forecaster::named(name).ok_or_else(|| Error::at("/models", unknown()))?;
            paths.push(contest.forecasts(forecaster, refit_every, &context.watch.step(step, names.len()))?);
        }
        for name in &sets {
            let set = context.set(name)?;
            ensure(
                set.model.kind.history.is_some(),
                "/parameter_sets",
                format_args!("`{name}` has no dynamics to forecast with"),
            )?;
            choice.state.check_conventions(&set, &choice.market, &mut context.notices)?;
            paths.push(contest.forecasts_of(&set.model, set.definition.preparation())?);
            names.push(set.reference());
            let seen = context.data_until(Some(&set))?;
            if seen.is_none() || seen >= contest.date(window) {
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
            let table = contest.accuracies(&paths, horizon as usize, self.seed.unwrap_or(0));
            results.extend(names.iter().zip(table).map(|(model, accuracy)| ComparisonRow {
                model: model.clone(),
                horizon,
                accuracy,
            }));
        }
        let [from, until] = [window, contest.design.end - 1].map(|seen| contest.date(seen - 1));
        Ok(ComparisonReply {
            benchmark: names.swap_remove(0),
            window,
            from,
            until,
            d,
            warnings: context.take_warnings(),
            results,
        })
    }
}
