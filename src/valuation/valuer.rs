//! From a model or a set to its valuation at a time and a spot.

use std::sync::Arc;

use super::error::Result;
use super::notice::ValuationNotice;
use super::state::{StateChoice, StateSource};
use super::{StateProvenance, Valuation};
use crate::estimation::state_rule::{Anchor, Origin, StateRule, Target};
use crate::market::series::{self, Indices, Series};
use crate::market::{Instant, Market};
use crate::marks::roll::STALE_AFTER;
use crate::marks::{Mark, Marks};
use crate::models::{Measure, State};
use crate::notice::{Notice, NoticeKind, Notices};
use crate::numerics::watch::Watch;
use crate::pricing::anchor::model_vix;
use crate::pricing::{Method, Pricer};
use crate::sets::Set;

/// A model, where its state comes from, and any marks that it is the prior of.
#[derive(Clone)]
pub struct Valuer {
    pub market: Arc<Market>,
    pub pricer: Arc<Pricer>,
    pub state_rule: StateRule,
    pub state_source: StateSource,
    pub set: Option<Arc<Set>>,
    /// The set's, at their own moment.
    pub marks: Marks,
    /// That of [`Self::series_to_roll_by`], once the caller has fetched it.
    pub roll_series: Option<Arc<Series>>,
}

impl Valuer {
    /// The pricer's model is the set's, if there is one, and is for the market's frequency.
    pub fn new(
        market: Arc<Market>,
        pricer: Arc<Pricer>,
        set: Option<Arc<Set>>,
        choice: &StateChoice,
        notices: &mut Notices,
    ) -> Result<Self> {
        let (state_rule, state_source) =
            choice.settle(pricer.model.kind, set.as_deref(), &market.calendar, notices)?;
        let marks = set.as_deref().map(Set::marks).transpose()?.unwrap_or_default();
        Ok(Self { market, pricer, state_rule, state_source, set, marks, roll_series: None })
    }

    /// As `name@version`, if the model is a set's.
    pub fn reference(&self) -> Option<String> {
        self.set.as_deref().map(Set::reference)
    }

    /// Notices that a result is to come from the prior, if the set is a mark of the index.
    pub fn notice_prior_used(&self, notices: &mut Notices) {
        notices.push_if(self.marks.index.is_some(), ValuationNotice::PriorUsed);
    }

    /// Notices that results under P are asked of dynamics that only option prices chose.
    pub fn notice_no_forecast(&self, notices: &mut Notices) {
        notices
            .push_if(self.set.as_deref().is_some_and(Set::is_only_risk_neutral), ValuationNotice::NoForecast);
    }

    /// The stored series that a mark was made with, if its VIX is needed to roll the mark as far as this.
    pub fn series_to_roll_by(&self, at: Instant) -> Option<&str> {
        let is_otherwise_known = !matches!(self.state_rule.anchor, Anchor::None | Anchor::Factor(_))
            || matches!(self.state_source, StateSource::State | StateSource::History | StateSource::Series);
        if is_otherwise_known || !self.has_closed_since(self.marks.index.as_deref()?, at) {
            return None;
        }
        self.set.as_ref()?.definition.mark.as_ref()?.series.as_deref()
    }

    fn has_closed_since(&self, mark: &Mark, at: Instant) -> bool {
        self.state_rule.close_for(at) > mark.at.last_close(&self.market.calendar)
    }

    /// Whether a mark could have to be rolled to reach this time and spot.
    pub fn may_roll(&self, at: Instant, spot: Option<f64>) -> bool {
        let has_other_level =
            !matches!(self.state_rule.anchor, Anchor::None) || self.state_source == StateSource::State;
        self.marks.index.as_ref().is_some_and(|mark| {
            has_other_level || at != mark.at || spot.is_some_and(|spot| spot != mark.spot)
        })
    }

    /// The valuation for a question about the index. A mark answers only under Q, and is not simulated.
    pub fn of_index(
        &self,
        at: Instant,
        spot: Option<f64>,
        measure: Measure,
        method: Method,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Valuation> {
        notices.push_if(self.marks.is_of_vix_alone(), ValuationNotice::OnlyVixMarked);
        if measure == Measure::P {
            self.notice_no_forecast(notices);
        }
        if measure == Measure::P || method == Method::MonteCarlo {
            self.prior_at(at, watch, notices)
        } else {
            self.at(at, spot, watch, notices)
        }
    }

    /// The model alone at a time, for what a mark does not determine.
    pub fn prior_at(&self, at: Instant, watch: &Watch, notices: &mut Notices) -> Result<Valuation> {
        self.notice_prior_used(notices);
        self.model_at(at, watch, notices)
    }

    pub(super) fn model_at(&self, at: Instant, watch: &Watch, notices: &mut Notices) -> Result<Valuation> {
        let found = self.state_rule.state(&self.pricer, at, watch, notices)?;
        let provenance = StateProvenance { date: found.date, rv_scale: found.rv_scale, vix: found.vix };
        notices.extend(self.doubt_of_state(provenance, at));
        if let Anchor::Quoted(levels) = &self.state_rule.anchor
            && self.marks.index.is_none()
        {
            notices.push_if(
                levels.keys().all(|quoted| quoted.date != at.date),
                ValuationNotice::VixOfOtherDate { date: at.date },
            );
        }
        Ok(Valuation {
            provenance,
            ..Valuation::of_model(self.market.clone(), at, self.pricer.clone(), found.state)
        })
    }

    /// The valuation at a time. A mark is rolled there, and to the `spot` if there is one.
    pub fn at(
        &self,
        at: Instant,
        spot: Option<f64>,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Valuation> {
        let prior = self.model_at(at, watch, notices)?;
        let Some(marked_at) = self.marks.at() else { return Ok(prior) };
        // A roll meets VIX, whatever the prior makes of it.
        notices.withdraw(&[NoticeKind::VIX_UNMATCHED, NoticeKind::VIX_IGNORED]);
        if self.marks.index.is_some() {
            notices.withdraw(&[NoticeKind::VIX_TERMS_UNMATCHED, NoticeKind::VIX_TERMS_IGNORED]);
        }
        let mut own = Valuation { at: marked_at, ..prior.clone() };
        own.model.state = self.set.as_ref().and_then(|set| set.state.clone()).unwrap_or_default();
        let mut valuation = own.with_marks(&self.marks);
        let mut log_return = 0.0;
        let indices = match &self.marks.index {
            Some(mark) => {
                let spot = spot.unwrap_or(mark.spot);
                notices
                    .push_if(mark.is_in_other_units(spot), ValuationNotice::OtherUnits { spot: mark.spot });
                log_return = mark.log_return(spot);
                let indices = self.indices_to_roll_to(mark, &valuation.model.state, &prior, spot, watch)?;
                self.notice_age(mark, at, indices.is_some(), notices);
                indices
            }
            None => self.level_for_vix_mark(&prior, watch)?.map(Indices::from),
        };
        if at != marked_at || indices.is_some() || log_return != 0.0 {
            watch.check_unhurried()?;
            valuation = valuation.moved(at, indices, log_return, watch, notices)?;
        }
        valuation.provenance.vix = valuation.level(watch)?;
        Ok(valuation)
    }

    fn doubt_of_state(
        &self,
        StateProvenance { date, vix, .. }: StateProvenance,
        at: Instant,
    ) -> Option<Notice> {
        let calendar = &self.market.calendar;
        if self.state_source == StateSource::LongRun {
            return match vix {
                None => Some(ValuationNotice::LongRunState.into()),
                Some(_) if self.set.as_deref().is_some_and(Set::needs_only_vix) => None,
                Some(_) => {
                    Some(Notice::from(ValuationNotice::LongRunShape).settled_by(&["series", "history"]))
                }
            };
        }
        // A mark says itself how old it is.
        if self.state_source == StateSource::Stored && self.marks.index.is_some() {
            return None;
        }
        let date = date?;
        if date > at.last_close(calendar) {
            return Some(ValuationNotice::FutureState { date }.into());
        }
        let sessions = calendar.count(date, at.date);
        (sessions > self.state_rule.lag.max(1))
            .then(|| ValuationNotice::StaleState { date, sessions, today: at.date }.into())
    }

    fn notice_age(&self, mark: &Mark, at: Instant, has_vix: bool, notices: &mut Notices) {
        let steps = self.market.steps_between(mark.at, at);
        let time = mark.at.rfc_3339(&self.market.calendar);
        if at.local < mark.at.local {
            notices.push(ValuationNotice::FutureMark { time });
        } else if steps > STALE_AFTER {
            notices.push(ValuationNotice::StaleMark { time, steps });
        }
        notices.push_if(!has_vix && steps > 0.0, ValuationNotice::RolledWithoutVix);
    }

    /// As stated; else from a series' last close, if that is since the mark, with the response to the move after it.
    fn indices_to_roll_to(
        &self,
        mark: &Mark,
        marked_state: &State,
        prior: &Valuation,
        spot: f64,
        watch: &Watch,
    ) -> Result<Option<Indices>> {
        let at = prior.at;
        let of_state = || -> Result<Indices> {
            let then = model_vix(&self.pricer, marked_state, &watch.quiet())?;
            let now = model_vix(&self.pricer, &prior.model.state, &watch.quiet())?;
            Ok((mark.level(&self.market) * (now / then)).into())
        };
        let series = match (&self.state_rule.anchor, &self.state_rule.origin, &self.roll_series) {
            (Anchor::Level(indices), ..) => return Ok(Some(*indices)),
            (Anchor::Quoted(levels), ..) => return Ok(levels.get(&at).map(|vix| (*vix).into())),
            _ if self.state_source == StateSource::State => return of_state().map(Some),
            _ if !self.has_closed_since(mark, at) => return Ok(None),
            (Anchor::Series { series, .. }, ..) | (_, Origin::Observed(series), _) | (.., Some(series)) => {
                series
            }
            _ => return Ok(None),
        };
        let close = self.state_rule.close_for(at);
        let day = series::until(&series.days, close).last().filter(|day| day.date == Some(close));
        let at_close = match series.vix.get(&close) {
            Some(indices) => *indices,
            None if day.is_some() && matches!(self.state_rule.origin, Origin::Observed(_)) => of_state()?,
            None => return Ok(None),
        };
        if at == Instant::close(close, &self.market.calendar) || mark.log_return(spot) == 0.0 {
            return Ok(Some(at_close));
        }
        let closing_spot = day.and_then(|day| day.close).filter(|level| !mark.is_in_other_units(*level));
        Ok(closing_spot.map(|level| mark.response(at_close.vix, (spot / level).ln(), &self.market).into()))
    }

    /// For a mark of VIX alone: what the state was anchored to or stands for, unless that is the stored one.
    fn level_for_vix_mark(&self, prior: &Valuation, watch: &Watch) -> Result<Option<f64>> {
        Ok(match self.state_rule.target(prior.at)? {
            Some(Target::Vix(Indices { vix, .. })) => Some(vix),
            _ if matches!(self.state_source, StateSource::Stored | StateSource::None) => None,
            _ => Some(model_vix(&self.pricer, &prior.model.state, watch)?),
        })
    }
}
