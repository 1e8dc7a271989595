//! Where a model's state comes from, given what a caller states and what a set keeps.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use super::error::{Result, ValuationError};
use super::notice::ValuationNotice;
use crate::estimation::state_rule::{Anchor, Origin, StateRule};
use crate::market::Instant;
use crate::market::calendar::Calendar;
use crate::market::chain::Chain;
use crate::market::futures::vix_levels;
use crate::market::sample::{INTERVALS, Preparation};
use crate::market::series::{Indices, Series};
use crate::market::stated::StatedMarket;
use crate::models::{Kind, State};
use crate::notice::Notices;
use crate::sets::{Anchoring, Set};

/// Which of the possible sources gave a state.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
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

/// What a caller says of the state. Whatever it leaves out is taken from the set.
#[derive(Clone, Default)]
pub struct StateChoice {
    pub state: Option<State>,
    pub indices: Option<Indices>,
    /// The levels that a chain's rows on VIX state, which serve where `indices` and `state` do not.
    pub quoted_vix: BTreeMap<Instant, f64>,
    /// Observations that came with the request, and those of a stored series.
    pub history: Option<Arc<Series>>,
    pub series: Option<Arc<Series>>,
    pub preparation: Preparation,
    pub anchor: Option<Anchoring>,
    pub lag: Option<u32>,
}

impl StateChoice {
    /// Takes the levels of VIX that a chain's rows state. A set that was made from this very chain stands for them
    /// already, and anchoring it again would move it off its quotes.
    pub fn take_vix_of(&mut self, chain: &Chain, set: Option<&Set>) -> Result<()> {
        let close = chain.at.last_close(&chain.market.calendar);
        let calibrated = set.and_then(|set| set.calibrated_vix_at(close));
        self.indices.take_if(|indices| !indices.has_terms() && calibrated == Some(indices.vix));
        let vix_mark = set.map(Set::marks).transpose()?.and_then(|marks| marks.vix);
        let marked = vix_mark.filter(|mark| mark.at == chain.at).and_then(|mark| mark.stated_level);
        self.quoted_vix = vix_levels(&chain.contracts, &chain.quotes);
        self.quoted_vix.retain(|_, level| calibrated.or(marked) != Some(*level));
        Ok(())
    }

    fn uses_quoted_vix(&self) -> bool {
        !self.quoted_vix.is_empty() && self.state.is_none() && self.anchor.is_none()
    }

    /// Whether VIX is to come from observations. A set's own anchor gives way to a state that is stated outright.
    fn anchors_to_observations(&self, kind: &Kind, set: Option<&Set>) -> bool {
        let kept = if self.state.is_none() { set.and_then(|set| set.definition.anchor) } else { None };
        kind.has_state()
            && self.indices.is_none()
            && !self.uses_quoted_vix()
            && self.anchor.or(kept) == Some(Anchoring::Vix)
    }

    fn history_with_vix(&self) -> Option<&Arc<Series>> {
        self.history.as_ref().filter(|history| !history.vix.is_empty())
    }

    /// The stored series that a set is linked to, if its state or its VIX would come from there.
    pub fn linked_series<'a>(&self, set: &'a Set) -> Option<&'a str> {
        let kind = set.model.kind;
        let lacks_state = self.state.is_none() && self.history.is_none();
        let lacks_vix = self.anchors_to_observations(kind, Some(set)) && self.history_with_vix().is_none();
        if kind.has_state() && (lacks_state || lacks_vix) { set.definition.series.as_deref() } else { None }
    }

    /// Settles where a model's state comes from, and what it is anchored to.
    pub(super) fn settle(
        &self,
        kind: &Kind,
        set: Option<&Set>,
        calendar: &Calendar,
        notices: &mut Notices,
    ) -> Result<(StateRule, StateSource)> {
        let stored = set.and_then(|set| Some(Origin::Given(set.state.clone()?, set.definition.state_date)));
        let (origin, source) = match (&self.state, &self.history, &self.series, stored) {
            _ if !kind.has_state() => (Origin::LongRun, StateSource::None),
            (Some(state), ..) => (Origin::Given(state.clone(), None), StateSource::State),
            (_, Some(history), ..) => (Origin::Observed(history.clone()), StateSource::History),
            (_, _, Some(series), _) => (Origin::Observed(series.clone()), StateSource::Series),
            (.., Some(stored)) => (stored, StateSource::Stored),
            _ => (Origin::LongRun, StateSource::LongRun),
        };
        notices.push_if(
            self.indices.is_some() && self.anchor == Some(Anchoring::None),
            ValuationNotice::AnchorIgnored,
        );
        let state_rule = StateRule {
            origin,
            preparation: self.preparation.or(set.map(|set| set.definition.preparation()).unwrap_or_default()),
            anchor: self.anchor_of(kind, set, source, notices)?,
            lag: self.lag.or(set.and_then(Set::state_lag)).unwrap_or(0),
            calendar: calendar.clone(),
        };
        Ok((state_rule, source))
    }

    fn anchor_of(
        &self,
        kind: &Kind,
        set: Option<&Set>,
        source: StateSource,
        notices: &mut Notices,
    ) -> Result<Anchor> {
        if let Some(indices) = self.indices {
            return Ok(Anchor::Level(indices));
        }
        if self.uses_quoted_vix() {
            return Ok(Anchor::Quoted(self.quoted_vix.clone()));
        }
        if !self.anchors_to_observations(kind, set) {
            return Ok(Anchor::None);
        }
        let kept = set.map(|set| &set.definition);
        if let Some(series) =
            self.history_with_vix().or(self.series.as_ref()).filter(|series| !series.vix.is_empty())
        {
            // A set that was calibrated to VIX alone prices as it did, whatever columns its series gains.
            let with_terms = kept.is_none_or(|kept| kept.anchor_terms.unwrap_or(kept.calibration.is_none()));
            return Ok(Anchor::Series { series: series.clone(), with_terms });
        }
        if self.anchor.is_some() {
            return Err(ValuationError::NothingToAnchorTo);
        }
        let factor = match source {
            // A stored state is anchored already.
            StateSource::Stored => return Ok(Anchor::None),
            StateSource::LongRun => None,
            _ => kept.and_then(|kept| kept.anchor_factor),
        };
        notices.push(ValuationNotice::SetWithoutVix { has_factor: factor.is_some() });
        Ok(factor.map_or(Anchor::None, Anchor::Factor))
    }

    /// Notices a set that did not converge, and each of its conventions that this choice or market goes against.
    pub fn check_conventions(&self, set: &Set, market: &StatedMarket, notices: &mut Notices) -> Result<()> {
        fn differs<T: PartialEq>(own: Option<T>, kept: Option<T>) -> bool {
            own.zip(kept).is_some_and(|(own, kept)| own != kept)
        }
        if set.reports.is_unconverged() {
            notices.push(ValuationNotice::UnconvergedSet { set: set.reference() });
        }
        let kept = &set.definition;
        let own = self.preparation;
        let has_vix = self.indices.is_some() || !self.quoted_vix.is_empty();
        let was_anchored = kept.anchor == Some(Anchoring::Vix);
        let was_unanchored = !was_anchored && kept.calibration.is_some();
        // A fit or a calibration that states no measure or count of intervals used the default.
        let was_estimated = kept.fit.is_some() || kept.calibration.is_some();
        let of_state = [
            ("anchor", was_anchored && self.anchor == Some(Anchoring::None) && !has_vix),
            ("anchor", was_unanchored && self.anchor == Some(Anchoring::Vix) && !has_vix),
            ("vix", was_unanchored && has_vix),
            ("state_lag", differs(self.lag, set.state_lag())),
            ("rv_scale", differs(own.rv_scale, kept.rv_scale)),
            ("rv_measure", differs(own.rv_measure, kept.rv_measure.or(was_estimated.then(Default::default)))),
            ("intervals", differs(own.intervals, kept.intervals.or(was_estimated.then_some(INTERVALS)))),
        ];
        let overridden = of_state.into_iter().filter(|(_, differs)| *differs && set.model.kind.has_state());
        let of_market = market.overrides(&kept.market).map_err(crate::sets::error::SetError::from)?;
        for field in overridden.map(|(field, _)| field).chain(of_market) {
            notices.push(ValuationNotice::ConventionOverridden { field, set: set.reference() });
        }
        Ok(())
    }
}
