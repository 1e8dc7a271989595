//! Resolves the model that a request names, and where its state comes from.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use crate::estimation::notice::EstimationNotice;
use crate::estimation::past::{Anchor, Found, Origin, Past};
use crate::fault::{Cause, Error, Fault, Result, ensure};
use crate::market::Instant;
use crate::market::Market;
use crate::market::sample::Preparation;
use crate::market::series::INDEX_LEVELS;
use crate::market::series::{Indices, Series};
use crate::market::stated::StatedMarket;
use crate::marks::Mark;
use crate::marks::vix::VixMark;
use crate::models::{Model, State};
use crate::notice::NoticeKind;
use crate::pricing::engine::States;
use crate::service::Context;
use crate::service::requests::checks::{check_lag, check_preparation};
use crate::service::requests::daily;
use crate::service::requests::groups::{HistoryFields, ModelFields, PastFields};
use crate::service::requests::input::Object;
use crate::service::requests::market::StatedSpot;
use crate::service::stored::cache::CachedPricer;
use crate::sets::{Anchoring, Set};
use crate::tables::{Hints, Reading};

#[derive(Default)]
pub struct Choice {
    pub parameter_set: Option<String>,
    pub model: Option<Object>,
    pub state: Option<Object>,
    pub vix: Option<f64>,
    pub vix9d: Option<f64>,
    pub vix3m: Option<f64>,
    /// The levels that a chain's rows on VIX state, which serve where `vix` and `state` do not.
    pub quoted_vix: BTreeMap<Instant, f64>,
}

/// What a request says of history.
#[derive(Clone)]
pub struct PastChoice {
    pub series: Option<String>,
    pub history: Option<Arc<Series>>,
    pub reading: Option<Reading>,
    pub preparation: Preparation,
    pub calendar: StatedMarket,
    pub anchor: Option<Anchoring>,
    pub lag: Option<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum StateSource {
    State,
    History,
    Series,
    /// The state kept with the parameter set.
    Stored,
    LongRun,
    /// The model has no state.
    None,
}

/// What a result was computed from.
#[derive(Serialize, ToSchema)]
pub struct Basis {
    /// As `name@version`; null for an inline model.
    parameter_set: Option<String>,
    model_type: &'static str,
    /// The last one, in a panel of several; the state's fields go with it.
    valuation_date: Date,
    /// RFC 3339. Where only a date was given, its close.
    valuation_time: String,
    state_source: StateSource,
    state_date: Option<Date>,
    rv_scale: Option<f64>,
    /// What the state was anchored to.
    pub vix: Option<f64>,
}

pub struct Chosen<'a> {
    pub set: Option<Arc<Set>>,
    pub pricer: CachedPricer<'a>,
    pub past: Past,
    pub source: StateSource,
    /// The stored series that was read.
    pub series: Option<String>,
    pub conventions: Arc<Market>,
    /// The request's, over the set's.
    pub calendar: StatedMarket,
}

impl ModelFields {
    pub fn choice(&mut self) -> Choice {
        let Self { parameter_set, model, state, vix, vix9d, vix3m } = std::mem::take(self);
        Choice { parameter_set, model, state, vix, vix9d, vix3m, quoted_vix: BTreeMap::new() }
    }
}

impl PastFields {
    /// Checks them, and reads any history.
    pub fn resolve(&mut self, context: &mut Context) -> Result<PastChoice> {
        check_lag(self.state_lag)?;
        Ok(PastChoice { anchor: self.anchor, lag: self.state_lag, ..self.history.resolve(context)? })
    }
}

impl HistoryFields {
    /// Checks them, and reads any history.
    pub fn resolve(&mut self, context: &mut Context) -> Result<PastChoice> {
        let Self { rv_scale, rv_measure, intervals, .. } = *self;
        let preparation = Preparation { rv_scale, rv_measure, intervals };
        let (series, rows, calendar) = (self.series.take(), self.history.take(), self.market.stated());
        let (shared, own) = (self.file.hints(), self.history_file.take());
        check_preparation(&preparation)?;
        let (file, resolved) = (context.files.history.take(), calendar.sessions()?);
        // The request's own hints describe its main table.
        let is_beside = context.files.table.is_some();
        let hints = own.unwrap_or(if is_beside { Hints::default() } else { shared });
        let (mut history, mut reading) = (None, None);
        if rows.is_some() || file.is_some() {
            let (rows, how) = daily::history(rows, file, (hints, is_beside), &resolved, context)?;
            context.has_history = true;
            (history, reading) = (Some(Arc::new(Series::new(&rows))), how);
        }
        Ok(PastChoice { series, history, reading, preparation, calendar, anchor: None, lag: None })
    }
}

impl PastChoice {
    /// For what a history says by itself, whatever a set is anchored to.
    pub fn unanchored(self) -> Self {
        Self { anchor: Some(Anchoring::None), ..self }
    }

    /// The request's calendar, completed by the set's.
    pub fn calendar_with(&self, set: Option<&Set>) -> StatedMarket {
        set.map_or_else(|| self.calendar.clone(), |set| self.calendar.over(&set.definition.market))
    }

    /// That market, with the clock of the set's marks.
    pub fn market_with(&self, set: Option<&Set>) -> Result<Arc<Market>> {
        Ok(match set {
            Some(set) => set.market_under(&self.calendar)?,
            None => self.calendar.resolve()?,
        })
    }

    /// The request's own observations; an error if it gives none.
    pub fn observed(&self, context: &mut Context) -> Result<Arc<Series>> {
        match (&self.history, &self.series) {
            (Some(history), _) => Ok(history.clone()),
            (None, Some(name)) => context.series(name),
            (None, None) => Err(Error::at("/series", "`series` is required, or a daily table as `history`")),
        }
    }
}

impl Choice {
    /// The model, to compute with as it stands.
    pub fn resolve<'a>(self, past: &PastChoice, context: &mut Context<'a>) -> Result<Chosen<'a>> {
        let has_vix = self.vix.is_some() || !self.quoted_vix.is_empty();
        let chosen = self.resolve_start(past, context)?;
        chosen.set.iter().try_for_each(|set| context.check_conventions(set, past, has_vix))?;
        Ok(chosen)
    }

    /// The model, to start a calibration from, which may change any convention.
    pub fn resolve_start<'a>(self, past: &PastChoice, context: &mut Context<'a>) -> Result<Chosen<'a>> {
        let (set, model) = match (&self.parameter_set, &self.model) {
            (Some(reference), None) => {
                context.set(reference).map(|set| (Some(set.clone()), set.model.clone()))?
            }
            (None, Some(json)) => {
                (None, Model::from_json(&json.0).map_err(|error| Error::from(error).under("/model"))?)
            }
            (Some(_), Some(_)) => {
                return Err(Error::at("/model", "give `parameter_set` or `model`, not both"));
            }
            (None, None) => {
                return Err(Error::at("/parameter_set", "`parameter_set` or `model` is required"));
            }
        };
        self.with_model(set, &model, past, context)
    }

    /// Settles where a given model's state comes from, and what it is anchored to.
    pub fn with_model<'a>(
        self,
        set: Option<Arc<Set>>,
        model: &Model,
        choice: &PastChoice,
        context: &mut Context<'a>,
    ) -> Result<Chosen<'a>> {
        for (name, index) in [("vix", self.vix), ("vix9d", self.vix9d), ("vix3m", self.vix3m)] {
            let Some(index) = index else { continue };
            ensure(
                INDEX_LEVELS.contains(&index),
                &format!("/{name}"),
                format_args!("`{name}` is in percent, from 1 to 500"),
            )?;
            ensure(self.vix.is_some(), "/vix", format_args!("`{name}` needs `vix` beside it"))?;
        }
        let (kept, stateful) = (set.as_ref().map(|set| &set.definition), !model.kind.state.is_empty());
        let state = self.state.map(|json| {
            State::from_json(model.kind, &json.0).map_err(|error| Error::from(error).under("/state"))
        });
        let state = state.transpose()?;
        if self.vix.is_some() && choice.anchor == Some(Anchoring::None) {
            context.warn(
                NoticeKind::ANCHOR_IGNORED,
                "`anchor` is none, but `vix` was given, and the state was anchored to it",
            );
        }
        // A set's own anchor and series give way to a state that is stated outright.
        let kept_anchor = kept.and_then(|kept| kept.anchor).filter(|_| state.is_none());
        let quoted = Some(self.quoted_vix)
            .filter(|levels| !levels.is_empty() && state.is_none() && choice.anchor.is_none());
        let anchored = stateful
            && self.vix.is_none()
            && quoted.is_none()
            && choice.anchor.or(kept_anchor) == Some(Anchoring::Vix);
        let history_has_vix = choice.history.as_ref().is_some_and(|history| !history.vix.is_empty());
        let needs_series = (state.is_none() && choice.history.is_none()) || (anchored && !history_has_vix);
        let linked = kept.and_then(|kept| kept.series.clone()).filter(|_| stateful && needs_series);
        let name = choice.series.clone().or(linked);
        let series = name.as_deref().map(|name| context.series(name)).transpose()?;

        let stored =
            set.as_ref().and_then(|set| Some(Origin::Given(set.state.clone()?, set.definition.state_date)));
        let (origin, source) = match (state, &choice.history, &series, stored) {
            _ if !stateful => (Origin::LongRun, StateSource::None),
            (Some(state), ..) => (Origin::Given(state, None), StateSource::State),
            (_, Some(history), ..) => (Origin::Observed(history.clone()), StateSource::History),
            (_, _, Some(series), _) => (Origin::Observed(series.clone()), StateSource::Series),
            (.., Some(stored)) => (stored, StateSource::Stored),
            _ => (Origin::LongRun, StateSource::LongRun),
        };
        let with_vix = choice
            .history
            .clone()
            .filter(|_| history_has_vix)
            .or(series)
            .filter(|series| anchored && !series.vix.is_empty());
        // A set that was calibrated to VIX alone prices as it did, whatever columns its series gains.
        let with_terms = kept.is_none_or(|kept| kept.anchor_terms.unwrap_or(kept.calibration.is_none()));
        let stated = self.vix.map(|vix| Anchor::Level(Indices { vix, vix9d: self.vix9d, vix3m: self.vix3m }));
        let mut anchor = stated
            .or(quoted.map(Anchor::Quoted))
            .or(with_vix.map(|series| Anchor::Series { series, with_terms }))
            .unwrap_or(Anchor::None);
        if anchored && matches!(anchor, Anchor::None) {
            if choice.anchor.is_some() {
                let fault = Fault::at("/anchor", "anchoring needs `vix`, or a series with a `vix` column");
                return Err(fault.because(Cause::Needs(&["vix"])).into());
            }
            // The stored state is anchored already.
            if source != StateSource::Stored {
                let factor =
                    kept.and_then(|kept| kept.anchor_factor).filter(|_| source != StateSource::LongRun);
                anchor = factor.map_or(Anchor::None, Anchor::Factor);
                let outcome = if factor.is_some() {
                    "the state was moved as on its last calibration date"
                } else {
                    "prices may be far off"
                };
                context.warn(NoticeKind::NO_VIX, format!("this set was calibrated with its state anchored to VIX, and no `vix` was given, so {outcome}; \
                     give `vix`, or a series with that column"));
            }
        }
        let preparation = choice.preparation.or(kept.map(|kept| kept.preparation()).unwrap_or_default());
        let conventions = choice.market_with(set.as_deref())?;
        let pricer = context.pricer(&model.clone().at(conventions.calendar.frequency));
        if context.brief && (matches!(origin, Origin::Observed(..)) || pricer.is_simulated()) {
            return Err(Error::Stopped);
        }
        let calendar = choice.calendar_with(set.as_deref());
        let lag = choice.lag.or(set.as_ref().and_then(|set| set.state_lag())).unwrap_or(0);
        let past = Past { origin, preparation, anchor, lag, calendar: conventions.calendar.clone() };
        Ok(Chosen { set, pricer, past, source, series: name, calendar, conventions })
    }
}

impl Chosen<'_> {
    /// As `name@version`, if the model is a set's.
    pub fn reference(&self) -> Option<String> {
        self.set.as_ref().map(|set| set.reference())
    }

    /// The set's mark, if it is one.
    pub fn mark(&self) -> Result<Option<Arc<Mark>>> {
        self.set.as_ref().map_or(Ok(None), |set| Ok(set.marks()?.index))
    }

    pub fn vix_mark(&self) -> Result<Option<Arc<VixMark>>> {
        self.set.as_ref().map_or(Ok(None), |set| Ok(set.marks()?.vix))
    }

    /// The market, with a mark's spot and time for those that it does not state.
    pub fn market(&self, stated: StatedSpot, context: &mut Context) -> Result<StatedSpot> {
        let (mark, vix_mark) = (self.mark()?, self.vix_mark()?);
        let Some(vix_mark) = vix_mark.filter(|_| mark.is_none()) else {
            return Ok(stated.or_of(mark.as_deref()));
        };
        context.warn(
            NoticeKind::PRIOR_USED,
            "the mark has no quotes on the index, so this result uses its prior, and may be far off",
        );
        Ok(StatedSpot { usual_time: Some(vix_mark.at), ..stated })
    }

    /// For results that a mark's surface does not determine.
    pub fn warn_if_mark(&self, context: &mut Context) {
        if self.set.as_ref().is_some_and(|set| set.definition.mark.is_some()) {
            context.warn(
                NoticeKind::PRIOR_USED,
                "this set is a mark, which fixes only the law under Q at each maturity; this \
                 result uses its prior, and need not agree with its quotes",
            );
        }
    }

    /// The state for an instant, with the warnings that it calls for.
    pub fn state(&self, at: Instant, context: &mut Context) -> Result<(State, Basis)> {
        let date = at.date;
        let found = self.past.state(&self.pricer, at, &context.watch, &mut context.notices)?;
        let (state_date, vix) = (found.date, found.vix);
        // The built-in anchored sets were calibrated from the long-run state, so with a VIX they lack nothing.
        let is_anchored_set = self
            .set
            .as_ref()
            .is_some_and(|set| set.version == 0 && set.definition.anchor == Some(Anchoring::Vix));
        let (is_long_run, calendar) = (self.source == StateSource::LongRun, &self.past.calendar);
        match state_date {
            _ if is_long_run && vix.is_some() && is_anchored_set => {}
            _ if is_long_run && vix.is_some() => context.notices.push(
                NoticeKind::LONG_RUN_STATE
                .saying("the state is the long-run mean, moved to match `vix`; give a `series` or `history` for its shape")
                .settled_by(&["series", "history"]),
            ),
            _ if is_long_run => context.warn(
                NoticeKind::LONG_RUN_STATE,
                "the state is the long-run mean, not today's: give a `series`, `history`, `state` or `vix`",
            ),
            // A mark says itself how old it is.
            Some(_) if self.source == StateSource::Stored && self.mark()?.is_some() => {}
            Some(state_date) if state_date > at.last_close(calendar) => context.warn(
                NoticeKind::FUTURE_STATE,
                format!("the stored state is of the close of {state_date}, after the valuation time"),
            ),
            Some(state_date) => {
                let sessions = calendar.count(state_date, date);
                if sessions > self.past.lag.max(1) {
                    let age = format!("it is of {state_date}, {sessions} sessions before {date}");
                    context.warn(NoticeKind::STALE_STATE, format!("the state is stale: {age}"));
                }
            }
            None => {}
        }
        let basis = self.basis(at, &found);
        Ok((found.state, basis))
    }

    /// What a reply says of where its numbers came from.
    pub fn basis(&self, at: Instant, found: &Found) -> Basis {
        Basis {
            parameter_set: self.reference(),
            model_type: self.pricer.model.kind.name,
            valuation_date: at.date,
            valuation_time: at.rfc_3339(&self.past.calendar),
            state_source: self.source,
            state_date: found.date,
            rv_scale: found.rv_scale,
            vix: found.vix,
        }
    }

    /// The states at `last` and at the other dates, and the basis of `last`.
    pub fn states(
        &self,
        last: Instant,
        dates: impl Iterator<Item = Instant>,
        context: &mut Context,
    ) -> Result<(States, Basis)> {
        let (state, basis) = self.state(last, context)?;
        let mut states = States::from([(last, state)]);
        for date in dates.filter(|date| *date != last) {
            if let std::collections::btree_map::Entry::Vacant(slot) = states.entry(date) {
                context.watch.check()?;
                context.memory.grow(1, 2048)?;
                slot.insert(self.state(date, context)?.0);
            }
        }
        if states.len() > 1 && self.source != StateSource::None && self.mark()?.is_none() {
            if matches!(self.past.anchor, Anchor::Level(_)) {
                context.warn(
                    NoticeKind::ONE_VIX_FOR_PANEL,
                    "one `vix` anchored every valuation time; for each date's own, use `anchor` with a series",
                );
            }
            context
                .notices
                .push_if(!matches!(self.past.origin, Origin::Observed(..)), EstimationNotice::SharedState);
        }
        Ok((states, basis))
    }
}
