//! Where a model's state on a date comes from. No later day is ever read.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;

use crate::error::require;
use crate::estimation::error::Result;
use crate::estimation::notice::EstimationNotice;
use crate::market::Instant;
use crate::market::calendar::Calendar;
use crate::market::error::HistoryError;
use crate::market::sample::{DAYS_FOR_RV_SCALE, Need, Preparation, Sample, measure_rv_scale};
use crate::market::series::{self, Indices, Observation, Series, spacing};
use crate::models::model::Values;
use crate::models::{Kind, State};
use crate::notice::Notices;
use crate::numerics::stats::distinct;
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::pricing::anchor::{Anchored, anchor, anchor_to_all};
use crate::pricing::error::PricingError;

/// A filter started from a sample's variance needs about a month to mean anything.
const LEAST_DAYS: usize = 22;

/// Where a state comes from before it is anchored: given outright, filtered from a series, or the long-run mean.
#[derive(Clone)]
pub enum Origin {
    /// A state, and the date that it is for if that is known.
    Given(State, Option<Date>),
    Observed(Arc<Series>),
    LongRun,
}

/// The VIX that a state is anchored to.
#[derive(Clone)]
pub enum Anchor {
    None,
    Level(Indices),
    /// A series' VIX, and if `with_terms` its other indices.
    Series {
        series: Arc<Series>,
        with_terms: bool,
    },
    /// What the chain itself gives at its valuation times. One that gives none takes the nearest before, else after.
    Quoted(BTreeMap<Instant, f64>),
    /// No VIX is at hand, so variances are multiplied by the factor that anchored them last.
    Factor(f64),
}

impl Anchor {
    /// Whether it reads any index beside VIX.
    pub fn has_terms(&self) -> bool {
        match self {
            Self::Level(indices) => indices.has_terms(),
            Self::Series { series, with_terms } => {
                *with_terms && series.vix.values().any(|indices| indices.has_terms())
            }
            _ => false,
        }
    }
}

/// How one date's state is anchored.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Target {
    Vix(Indices),
    /// The day has no VIX, and the last one is of this close, so many sessions before.
    Earlier {
        close: Date,
        sessions: u32,
        vix: f64,
    },
    Factor(f64),
}

/// How to find a model's state on any date: its origin, and the VIX that it is anchored to.
#[derive(Clone)]
pub struct StateRule {
    pub origin: Origin,
    pub preparation: Preparation,
    pub anchor: Anchor,
    /// How many sessions before the valuation date the state and VIX are taken.
    pub lag: u32,
    pub calendar: Calendar,
}

/// A state, and how it was found.
#[derive(Debug, Clone, Default)]
pub struct DatedState {
    pub state: State,
    pub date: Option<Date>,
    pub rv_scale: Option<f64>,
    pub vix: Option<f64>,
    /// The factor by which anchoring multiplied the state's variances.
    pub factor: Option<f64>,
}

/// What a model needs to filter with these values, which may turn on optional jumps.
pub fn needs(values: &Values) -> Vec<Need> {
    let jumps = values.has_optional_jumps().then_some(Need::Jumps);
    values.kind.needs.iter().copied().chain(jumps).collect()
}

/// The shortest history that gives the model a state.
pub fn least_days(kind: &Kind) -> usize {
    kind.state.iter().map(|field| field.lags.unwrap_or(LEAST_DAYS)).max().unwrap_or(0)
}

impl StateRule {
    /// The close that an instant is priced from. In a session the lag is at least one, as its close is yet to come.
    pub fn close_for(&self, at: Instant) -> Date {
        (0..self.lag.max(at.is_open.into())).fold(at.date, |day, _| self.calendar.before(day))
    }

    /// What to anchor to on this valuation date; an error if the series has no VIX up to then.
    pub fn target(&self, at: Instant) -> Result<Option<Target>> {
        let close = self.calendar.on_or_before(self.close_for(at));
        let (series, with_terms) = match &self.anchor {
            Anchor::None => return Ok(None),
            Anchor::Level(vix) => return Ok(Some(Target::Vix(*vix))),
            Anchor::Factor(factor) => return Ok(Some(Target::Factor(*factor))),
            Anchor::Quoted(levels) => {
                let nearest = levels.range(..=at).next_back().or(levels.first_key_value());
                return Ok(nearest.map(|(_, vix)| Target::Vix((*vix).into())));
            }
            Anchor::Series { series, with_terms } => (series, *with_terms),
        };
        let Some((&of, &indices)) = series.vix.range(..=close).next_back() else {
            return Err(HistoryError::NoVix(close).into());
        };
        // Until the day's close is posted, the VIX that goes with the latest state will do.
        let state_date = match &self.origin {
            Origin::Observed(observed) => {
                series::until(&observed.days, close).last().and_then(|row| row.date)
            }
            _ => None,
        };
        let is_current = of >= state_date.unwrap_or_else(|| self.calendar.before(close));
        Ok(Some(if is_current {
            Target::Vix(if with_terms { indices } else { indices.vix.into() })
        } else {
            Target::Earlier { close: of, sessions: self.calendar.count(of, close), vix: indices.vix }
        }))
    }

    /// The state after each of these closes, in any order. Without a sample they are all one.
    pub fn states_at(
        &self,
        pricer: &Pricer,
        sample: Option<&Sample>,
        closes: &[Date],
    ) -> Result<Vec<(State, bool)>> {
        let (Some(sample), Some(history)) = (sample, pricer.model.kind.history) else {
            return Ok(vec![(self.unfiltered(pricer)?, false); closes.len()]);
        };
        let seen = |close: &Date| {
            sample.days.len() - (sample.dates.len() - sample.dates.partition_point(|day| day <= close))
        };
        let ascending = distinct(closes.iter().map(seen));
        let states = history.states(&pricer.model, sample, &ascending);
        Ok(closes
            .iter()
            .map(|close| states[ascending.partition_point(|count| *count < seen(close))].clone())
            .collect())
    }

    /// The state, scaled to meet the target.
    pub fn anchored(
        &self,
        pricer: &Pricer,
        sample: Option<&Sample>,
        state: &State,
        target: Target,
        watch: &Watch,
    ) -> Result<Anchored> {
        let factor = match target {
            Target::Vix(indices) => return Ok(anchor_to_all(pricer, state, indices, watch)?),
            // Either VIX has not moved, or the factor has not. On 2018 and 2019 a day's mean of the two guesses
            // beat each, and the first is worth less as it ages.
            Target::Earlier { close, sessions, vix } => {
                let earlier_state = &self.states_at(pricer, sample, &[close])?[0].0;
                let same_factor = anchor(pricer, earlier_state, vix, watch)?.factor;
                let same_vix = anchor(pricer, state, vix, watch)?.factor;
                same_factor + (same_vix - same_factor) / f64::from(1 + sessions)
            }
            Target::Factor(factor) => factor,
        };
        Ok(Anchored { state: state.scaled(pricer.model.kind, factor), factor, nearest: None, term_miss: 0.0 })
    }

    /// The observations up to a valuation date, prepared for a model; `None` if the state has another origin.
    pub fn sample(&self, values: &Values, at: Instant, notices: &mut Notices) -> Result<Option<Sample>> {
        let (Origin::Observed(series), Some(_)) = (&self.origin, values.kind.history) else {
            return Ok(None);
        };
        let close = self.close_for(at);
        let rows = series::until(&series.days, close);
        let daily = &rows[spacing::daily_from(rows, &self.calendar)..];
        let rows = if daily.len() < rows.len() && daily.len() >= least_days(values.kind) {
            notices.push(EstimationNotice::EarlyRowsUnused { before: daily[0].date });
            daily
        } else {
            rows
        };
        let needs = needs(values);
        let preparation =
            Preparation { rv_scale: Some(self.rv_scale(rows, &needs, notices)), ..self.preparation };
        let sample = Sample::new(rows, 0, &needs, &preparation, &self.calendar, notices)?;
        let least = least_days(values.kind);
        let count = sample.days.len();
        let first = series.days.first().and_then(|row| row.date);
        require(
            count >= least,
            HistoryError::TooShort { model: values.kind.name, least, close, count, first },
        )?;
        Ok(Some(sample))
    }

    /// The whole history up to a day, as a model reads it; `None` if the state has another origin.
    pub fn whole_sample(
        &self,
        values: &Values,
        until: Option<Date>,
        notices: &mut Notices,
    ) -> Result<Option<Sample>> {
        /// Any session serves for a history without dates.
        const ANY_SESSION: Date = jiff::civil::date(2000, 1, 3);
        let Origin::Observed(observed) = &self.origin else { return Ok(None) };
        let last = until.or(observed.days.last().and_then(|day| day.date)).unwrap_or(ANY_SESSION);
        let unlagged = Self { lag: 0, ..self.clone() };
        let Some(mut sample) = unlagged.sample(values, Instant::close(last, &self.calendar), notices)? else {
            return Ok(None);
        };
        // A model of returns alone leaves realized variance unscaled, which would not compare with what it fits.
        if !values.kind.needs.contains(&Need::Rv) {
            let measured = || measure_rv_scale(series::until(&observed.days, last), 0, &self.calendar);
            sample.rescale(self.preparation.rv_scale.or_else(measured).unwrap_or(1.0));
        }
        Ok(Some(sample))
    }

    fn rv_scale(&self, rows: &[Observation], needs: &[Need], notices: &mut Notices) -> f64 {
        if !needs.contains(&Need::Rv) {
            return 1.0;
        }
        self.preparation
            .rv_scale
            .or_else(|| measure_rv_scale(rows, DAYS_FOR_RV_SCALE, &self.calendar))
            .unwrap_or_else(|| {
                notices.push(EstimationNotice::UnscaledVariance);
                1.0
            })
    }

    /// The state where there are no observations to filter.
    pub fn unfiltered(&self, pricer: &Pricer) -> Result<State> {
        match &self.origin {
            Origin::Given(state, _) => Ok(state.clone()),
            _ => pricer.long_run_state().ok_or_else(|| {
                let persistence = pricer.model.persistence(crate::models::Measure::P).unwrap_or(0.0);
                PricingError::NoLongRunState { persistence }.into()
            }),
        }
    }

    /// The state for a valuation date, anchored.
    pub fn state(
        &self,
        pricer: &Pricer,
        at: Instant,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<DatedState> {
        let model = &pricer.model;
        let kind = pricer.model.kind;
        if !kind.has_state() {
            if matches!(self.anchor, Anchor::Level(_)) {
                notices.push(EstimationNotice::VixIgnored { model: kind.name });
            }
            return Ok(DatedState::default());
        }
        let sample = self.sample(model, at, notices)?;
        let (state, floored) = self.states_at(pricer, sample.as_ref(), &[at.date])?.swap_remove(0);
        require(state.is_finite(), PricingError::StateNotFinite)?;
        notices.push_if(floored, EstimationNotice::StateAtFloor);
        let state_date = match (&sample, &self.origin) {
            (Some(sample), _) => sample.dates.last().copied(),
            (None, Origin::Given(_, date)) => *date,
            _ => None,
        };
        let rv_scale =
            if kind.needs.contains(&Need::Rv) { sample.as_ref().map(|sample| sample.rv_scale) } else { None };
        let found = DatedState { state, date: state_date, rv_scale, vix: None, factor: None };
        let Some(target) = self.target(at)? else { return Ok(found) };
        let Anchored { state, factor, nearest, term_miss } =
            self.anchored(pricer, sample.as_ref(), &found.state, target, watch)?;
        /// In points. The indices themselves move by this much in an hour.
        const NEAR_ENOUGH: f64 = 1.0;
        notices.push_if(term_miss > NEAR_ENOUGH, EstimationNotice::TermsUnmatched { points: term_miss });
        if matches!(self.anchor, Anchor::Level(indices) if indices.has_terms()) && !kind.has_slow_level() {
            notices.push(EstimationNotice::TermsIgnored { model: kind.name });
        }
        let vix = if let Target::Vix(indices) = target { Some(indices.vix) } else { None };
        notices.extend(
            vix.zip(nearest).map(|(wanted, reached)| EstimationNotice::VixUnmatched { wanted, reached }),
        );
        if let Target::Earlier { close, .. } = target {
            notices.push(EstimationNotice::VixCarried { date: self.close_for(at), from: close });
        }
        Ok(DatedState { state, vix, factor: Some(factor), ..found })
    }

    /// Fails if the observations stop well before a quote date, whose state would then be stale.
    pub fn check_covers(&self, at: Instant) -> Result<()> {
        /// Real series miss a session or two.
        const MAX_GAP: usize = 3;
        let Origin::Observed(series) = &self.origin else { return Ok(()) };
        let close = self.close_for(at);
        let (Some(first), Some(end)) =
            (series.days.first().and_then(|row| row.date), series.days.last().and_then(|row| row.date))
        else {
            return Ok(());
        };
        let last = series::until(&series.days, close).last().and_then(|row| row.date);
        let date = at.date;
        let covered = last.is_some_and(|last| {
            self.calendar.sessions_after(last).nth(MAX_GAP).is_none_or(|day| day > close)
        });
        Ok(require(covered, HistoryError::Uncovered { date, first, last: end })?)
    }
}
