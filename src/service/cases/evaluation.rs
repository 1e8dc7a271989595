//! Compares parameter sets on option quotes, as they stand or recalibrated before each date.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use super::calibration::{Filtered, Freed, options};
use crate::estimation::calibrate::{self, Loss};
use crate::estimation::evaluate::{Errors, Scorecard, by_date};
use crate::estimation::notice::EstimationNotice;
use crate::fault::{Result, ensure};
use crate::market::filters::{FilterCounts, Filters, Observed};
use crate::market::quote::Quote;
use crate::market::series::Series;
use crate::notice::NoticeKind;
use crate::numerics::stats::finite;
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::risk::next_day::{HedgeErrors, METHODS};
use crate::service::replies::Tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::checks::check_window;
use crate::service::requests::groups::{ChainFields, EngineFields, PastFields};
use crate::service::resolve::choice::{Choice, Chosen, StateSource};
use crate::service::{Context, Job, Request, UseCase};
use crate::tables::Reading;

request! {
    #[schema(examples(json!({
        "parameter_sets": ["spx-harg", "spx-zm-jlharg"], "spot": 100, "rate": 0.04, "dividend_yield": 0.015,
        "quotes": [{"type": "put", "strike": 95, "days": 63, "bid": 1.5, "ask": 1.7}]
    })))]
    EvaluationRequest {
        /// The sets to compare.
        #[serde(default)]
        parameter_sets: Vec<String>,
        /// Also marks each date and rolls it to the next, beside sticky strike and sticky moneyness, and scores its hedges.
        marks: Option<bool>,
        /// One chain, or a panel whose rows have a `quote_date`.
        quotes or "options": Option<Vec<Quote>>,
        /// The one of the sets that ratios are to; the first by default.
        benchmark: Option<String>,
        /// The first quote date to judge.
        from: Option<Date>,
        /// The last.
        until: Option<Date>,
        filters: Option<Filters>,
        /// Recalibrates each set before every date, on earlier dates only.
        walk_forward: Option<bool>,
        /// How many earlier quote dates each recalibration uses; 6 by default.
        window: Option<u16>,
        /// What a recalibration moves; `all` by default.
        free: Option<Freed>,
        loss: Option<Loss>,
        /// A recalibration's pull toward the set's values; by default the one that the set was calibrated with.
        regularisation: Option<f64>,
    } [chain: ChainFields, engine: EngineFields, past: PastFields]
}

#[derive(Serialize, ToSchema)]
pub struct EvaluationReply {
    benchmark: String,
    /// The first and last dates judged.
    from: Date,
    until: Date,
    /// With `marks`.
    hedges: Option<HedgeErrors>,
    filters: FilterCounts,
    reading: Option<Reading>,
    #[serde(flatten)]
    warnings: Warnings,
    results: Vec<Evaluated>,
}

#[derive(Serialize, ToSchema)]
struct Evaluated {
    /// As `name@version`; or `sticky_strike`, `sticky_moneyness` or `rolled_mark`.
    parameter_set: String,
    model_type: &'static str,
    state_source: StateSource,
    #[serde(flatten)]
    overall: Compared,
    buckets: Vec<Bucket>,
}

#[derive(Clone, Copy, Serialize, ToSchema)]
struct Compared {
    #[serde(flatten)]
    errors: Errors,
    /// Over the benchmark's.
    iv_rmse_ratio: Option<f64>,
    price_rmse_ratio: Option<f64>,
}

#[derive(Clone, Serialize, ToSchema)]
struct Bucket {
    /// `moneyness`, `standardised_moneyness`, `maturity` (calendar days), `moneyness_by_maturity`, `vix` or `date`.
    by: &'static str,
    bucket: String,
    #[serde(flatten)]
    compared: Compared,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct EvaluationRow {
    parameter_set: String,
    #[serde(flatten)]
    bucket: Bucket,
}

impl Tabular for EvaluationReply {
    type Row = EvaluationRow;

    /// Every set's overall row, then their buckets.
    fn rows(&self) -> std::borrow::Cow<'_, [EvaluationRow]> {
        let row =
            |set: &Evaluated, bucket| EvaluationRow { parameter_set: set.parameter_set.clone(), bucket };
        let overall = self
            .results
            .iter()
            .map(|set| row(set, Bucket { by: "all", bucket: "all".into(), compared: set.overall }));
        let each = |at: usize| self.results.iter().map(move |set| row(set, set.buckets[at].clone()));
        overall.chain((0..self.results[0].buckets.len()).flat_map(each)).collect()
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl Compared {
    fn new(errors: Errors, benchmark: Errors) -> Self {
        let ratio = |of: fn(&Errors) -> Option<f64>| finite(of(&errors)? / of(&benchmark)?);
        Self {
            errors,
            iv_rmse_ratio: ratio(|errors| errors.iv_rmse),
            price_rmse_ratio: ratio(|errors| errors.price_rmse),
        }
    }
}

impl Request for EvaluationRequest {
    const TABLE: &'static str = "quotes";
    const BULK: bool = true;
}

impl Job for EvaluationRequest {
    const KIND: &'static str = "evaluation";
}

/// What every set is put through.
struct Trial<'a> {
    dates: Vec<&'a [Observed]>,
    /// The index of the first date that is judged; those before it only calibrate.
    first: usize,
    /// The earlier dates in each recalibration, if walking forward.
    window: Option<usize>,
    options: calibrate::Options,
    /// For the buckets by VIX.
    series: Option<&'a Series>,
}

impl Trial<'_> {
    fn score(&self, chosen: &Chosen, watch: &Watch, context: &mut Context) -> Result<Scorecard> {
        let (mut card, start) = (Scorecard::default(), self.dates[self.first][0].contract.at().date);
        let seen = chosen.set.as_deref().map(|set| context.data_until(set)).transpose()?.flatten();
        if let Some(seen) = seen.filter(|seen| *seen >= start) {
            context.warn(
                NoticeKind::IN_SAMPLE,
                format!("it, or a set that it came from, was made from data up to {seen}, so the dates up to then are in sample"),
            );
        }
        if chosen.source == StateSource::LongRun
            || (chosen.source == StateSource::Stored && self.dates.len() > 1)
        {
            context.notices.push(EstimationNotice::SharedState);
        }
        let own_pull = chosen.set.as_ref().and_then(|set| set.reports.calibration.as_ref()?.regularisation);
        let options = calibrate::Options {
            regularisation: self.options.regularisation.or(own_pull),
            ..self.options.clone()
        };
        for (at, quotes) in self.dates.iter().enumerate().skip(self.first) {
            let watch = watch.step(at - self.first, self.dates.len() - self.first);
            let recalibrate = |window: usize| {
                let earlier = self.dates[at.saturating_sub(window)..at].concat();
                calibrate::calibrate(
                    &chosen.pricer.model,
                    &earlier,
                    &chosen.past,
                    &options,
                    &watch,
                    &mut context.notices,
                )
            };
            let recalibrated =
                self.window.map(recalibrate).transpose()?.map(|calibration| Pricer::new(calibration.model));
            let vix = self
                .series
                .and_then(|series| series.vix.get(&quotes[0].contract.at().date).map(|indices| indices.vix));
            let model = (recalibrated.as_ref().unwrap_or(&chosen.pricer), &chosen.past);
            card.add_date(model, quotes, vix, &self.options.settings, &watch.quiet(), &mut context.notices)?;
            watch.report(1.0)?;
        }
        Ok(card)
    }
}

impl UseCase for EvaluationRequest {
    type Reply = EvaluationReply;

    fn run(mut self, context: &mut Context) -> Result<EvaluationReply> {
        let names = std::mem::take(&mut self.parameter_sets);
        let with_marks = self.marks == Some(true);
        ensure(
            (usize::from(!with_marks)..=50).contains(&names.len()),
            "/parameter_sets",
            "`parameter_sets` must name from 1 to 50 sets, unless `marks` is true",
        )?;
        ensure(self.window != Some(0), "/window", "`window` must be at least 1")?;
        check_window(self.from, self.until)?;
        let window = (self.walk_forward == Some(true)).then(|| self.window.unwrap_or(6).into());
        let tuned = self.window.is_some()
            || self.free.is_some()
            || self.loss.is_some()
            || self.regularisation.is_some();
        ensure(
            window.is_some() || !tuned,
            "/walk_forward",
            "`window`, `free`, `loss` and `regularisation` need `walk_forward`",
        )?;
        let options =
            options(self.free.take(), self.loss, self.regularisation, self.engine.settings(context)?)?;
        let mut past = self.past.resolve(context)?;
        // All sets price the same contracts, so the first that keeps a calendar lends it to the rest.
        for name in &names {
            let set = context.set(name)?;
            if set.definition.market.calendar.is_some() {
                past.calendar = past.calendar_with(Some(&set));
                break;
            }
        }
        let choose = |name: &String| {
            let choice = Choice { parameter_set: Some(name.clone()), ..Choice::default() };
            context.about(name, |context| {
                choice.resolve(&past, context).inspect(|chosen| chosen.warn_if_mark(context))
            })
        };
        let sets: Vec<Chosen> = names.iter().map(choose).collect::<Result<_>>()?;
        let mut labels: Vec<_> = sets
            .iter()
            .map(|chosen| {
                (chosen.reference().unwrap_or_default(), chosen.pricer.model.kind.name, chosen.source)
            })
            .collect();
        labels.extend(
            METHODS
                .iter()
                .filter(|_| with_marks)
                .map(|method| (method.to_string(), "mark", StateSource::None)),
        );
        let is_benchmark = |at: &usize| {
            self.benchmark.as_ref().is_none_or(|name| Some(name) == names.get(*at) || *name == labels[*at].0)
        };
        let benchmark = (0..labels.len()).find(is_benchmark);
        ensure(benchmark.is_some(), "/benchmark", "`benchmark` must be one of `parameter_sets`")?;

        let needs_earlier = window.is_some() || with_marks;
        let panel = self.chain.facts(self.past.history.file.hints(), past.calendar.resolve()?).load(
            Self::form(),
            self.quotes.take(),
            context,
        )?;
        let Filtered { quotes, counts, reading } =
            Filtered::of(&panel, self.filters, (self.from.filter(|_| !needs_earlier), self.until), false)?;
        let panel = with_marks.then_some(panel);
        let dates = by_date(&quotes);
        let first = dates
            .partition_point(|quotes| Some(quotes[0].contract.at().date) < self.from)
            .max(usize::from(needs_earlier));
        ensure(
            first < dates.len(),
            "/quotes",
            "walking forward, or rolling marks, needs a quote date to judge, and an earlier one to start from",
        )?;
        let linked = past.series.as_deref().or(sets.iter().find_map(|chosen| chosen.series.as_deref()));
        let linked = linked.map(|name| context.series(name)).transpose()?;
        let series = past.history.as_deref().filter(|history| !history.vix.is_empty()).or(linked.as_deref());
        let (from, until) = (dates[first][0].contract.at().date, quotes[quotes.len() - 1].contract.at().date);
        let (trial, mut cards) = (Trial { dates, first, window, options, series }, Vec::new());
        let parts = sets.len() + usize::from(with_marks);
        for (step, (chosen, name)) in sets.iter().zip(&names).enumerate() {
            let watch = context.watch.step(step, parts);
            cards.push(context.about(name, |context| trial.score(chosen, &watch, context))?);
        }
        let watch = context.watch.step(sets.len(), parts);
        let score = |panel| {
            super::evaluation_of_marks::score(&panel, &trial.dates[first - 1..], series, &watch, context)
        };
        let next_day = panel.map(score).transpose()?;
        let hedges = next_day.as_ref().map(|scores| scores.hedge_errors());
        cards.extend(next_day.into_iter().flat_map(|scores| scores.cards));
        let standard = &cards[benchmark.unwrap_or(0)];
        let evaluated = |((parameter_set, model_type, state_source), card): (_, &Scorecard)| Evaluated {
            parameter_set,
            model_type,
            state_source,
            overall: Compared::new(card.overall(), standard.overall()),
            buckets: (card.buckets().zip(standard.buckets()))
                .map(|((by, bucket, errors), (.., theirs))| Bucket {
                    by,
                    bucket,
                    compared: Compared::new(errors, theirs),
                })
                .collect(),
        };
        let results: Vec<Evaluated> = labels.into_iter().zip(&cards).map(evaluated).collect();
        let benchmark = results[benchmark.unwrap_or(0)].parameter_set.clone();
        Ok(EvaluationReply {
            benchmark,
            from,
            until,
            hedges,
            filters: counts,
            reading,
            warnings: context.take_warnings(),
            results,
        })
    }
}
