//! Compares parameter sets on option quotes, as they stand or recalibrated before each date.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use super::calibration::{Freed, filtered, options};
use crate::estimation::calibrate::Loss;
use crate::estimation::evaluate::{Errors, Scorecard, by_date};
use crate::estimation::notice::EstimationNotice;
use crate::estimation::walk_forward::Evaluation;
use crate::fault::{Result, ensure};
use crate::market::filters::{FilterCounts, Filters};
use crate::market::quote::Quote;
use crate::notice::NoticeKind;
use crate::numerics::stats::finite;
use crate::numerics::watch::Watch;
use crate::risk::next_day::{HedgeErrors, METHODS, NextDay};
use crate::service::replies::Tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::checks::check_window;
use crate::service::requests::groups::{ChainFields, EngineFields, StateFields};
use crate::service::{Context, Job, Request, UseCase};
use crate::tables::Reading;
use crate::valuation::Valuer;
use crate::valuation::state::StateSource;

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
    } [chain: ChainFields, engine: EngineFields, state: StateFields]
}

#[derive(Serialize, ToSchema)]
pub struct EvaluationReply {
    benchmark: String,
    /// The first and last dates judged.
    from: Date,
    until: Date,
    /// With `marks`.
    hedges: Option<HedgeErrors>,
    /// With `marks`, the rolled mark's `iv_rmse` when it is given the next spot and VIX, and not the next forwards.
    iv_rmse_without_forwards: Option<f64>,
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

fn score(
    evaluation: &Evaluation,
    valuer: &Valuer,
    watch: &Watch,
    context: &mut Context,
) -> Result<Scorecard> {
    let start = evaluation.dates[evaluation.first][0].contract.at().date;
    if let Some(seen) = context.data_until(valuer.set.as_deref())?.filter(|seen| *seen >= start) {
        let message = format!(
            "it, or a set that it came from, was made from data up to {seen}, so the dates up to then are in sample"
        );
        context.warn(NoticeKind::IN_SAMPLE, message);
    }
    let is_shared = valuer.state_source == StateSource::LongRun
        || (valuer.state_source == StateSource::Stored && evaluation.dates.len() > 1);
    context.notices.push_if(is_shared, EstimationNotice::SharedState);
    let own_regularisation =
        valuer.set.as_ref().and_then(|set| set.reports.calibration.as_ref()?.regularisation);
    Ok(evaluation.score(
        &valuer.pricer,
        &valuer.state_rule,
        own_regularisation,
        watch,
        &mut context.notices,
    )?)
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
        ensure(
            self.chain.events.is_none() || names.is_empty(),
            "/events",
            "only `marks` are judged with `events`",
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
        let mut shared = self.state.resolve(context)?;
        let sets: Vec<_> = names.iter().map(|name| context.set(name)).collect::<Result<_>>()?;
        // All sets price the same contracts, so the first that keeps a market lends it to the rest.
        if let Some(set) = sets.iter().find(|set| set.definition.market.calendar.is_some()) {
            shared.market = shared.market.over(&set.definition.market);
        }
        let mut linked = shared.series.clone();
        let mut valuers = Vec::new();
        for (name, set) in names.iter().zip(sets) {
            let mut choice = shared.clone();
            choice.set = Some(set);
            valuers.push(context.about(name, |context| {
                choice.valuer(context).inspect(|valuer| valuer.notice_prior_used(&mut context.notices))
            })?);
            linked = linked.or(choice.series);
        }
        let label = |valuer: &Valuer| {
            (valuer.reference().unwrap_or_default(), valuer.pricer.model.kind.name, valuer.state_source)
        };
        let mut labels: Vec<_> = valuers.iter().map(label).collect();
        if with_marks {
            labels.extend(METHODS.map(|method| (method.into(), "mark", StateSource::None)));
        }
        let is_benchmark = |at: &usize| {
            self.benchmark.as_ref().is_none_or(|name| Some(name) == names.get(*at) || *name == labels[*at].0)
        };
        let benchmark = (0..labels.len()).find(is_benchmark);
        ensure(benchmark.is_some(), "/benchmark", "`benchmark` must be one of `parameter_sets`")?;

        let needs_earlier = window.is_some() || with_marks;
        let request = self.chain.with(Self::form(), self.quotes, self.state.history.file.hints());
        let (panel, reading) = request.load(&shared.market, context)?;
        let (quotes, counts) = filtered(
            &panel,
            self.filters,
            (if needs_earlier { None } else { self.from }, self.until),
            false,
        )?;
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
        let linked = linked.map(|name| context.series(&name)).transpose()?;
        let series =
            shared.state.history.as_deref().filter(|history| !history.vix.is_empty()).or(linked.as_deref());

        let from = dates[first][0].contract.at().date;
        let until = quotes[quotes.len() - 1].contract.at().date;
        let evaluation = Evaluation { dates, first, window, options, series };
        let parts = valuers.len() + usize::from(with_marks);
        let mut cards = Vec::new();
        for (step, (valuer, name)) in valuers.iter().zip(&names).enumerate() {
            let watch = context.watch.step(step, parts);
            cards.push(context.about(name, |context| score(&evaluation, valuer, &watch, context))?);
        }
        let watch = context.watch.step(valuers.len(), parts);
        let score_marks = |panel| {
            NextDay::score(&panel, &evaluation.dates[first - 1..], series, &watch, &mut context.notices)
        };
        let next_day = panel.map(score_marks).transpose()?;
        let hedges = next_day.as_ref().map(|scores| scores.hedge_errors());
        let iv_rmse_without_forwards = next_day.as_ref().and_then(|scores| scores.error_without_forwards());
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
            iv_rmse_without_forwards,
            filters: counts,
            reading,
            warnings: context.take_warnings(),
            results,
        })
    }
}
