//! A calibrated model as it stands on its last date of quotes, and its errors on them.

use std::sync::Arc;

use jiff::civil::Date;

use super::calibrate::Calibration;
use super::error::Result;
use super::evaluate::{Errors, Scorecard, by_date};
use super::state_rule::{Anchor, DatedState, Origin, StateRule, Target};
use super::vix_panel::VixErrors;
use crate::market::Instant;
use crate::market::filters::Observed;
use crate::models::State;
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::{Pricer, Settings};

/// A calibration's model, with where its state is to come from.
pub struct Calibrated {
    pub pricer: Arc<Pricer>,
    pub state_rule: StateRule,
    /// The VIX that the last date's state was anchored to, or that a calibrated state stands for.
    pub vix: Option<f64>,
    last: Instant,
    last_state: DatedState,
}

impl Calibrated {
    /// Finds the state at `last`. `pricer` holds the calibrated model, and `state_rule` is the calibration's.
    pub fn new(
        calibration: &Calibration,
        pricer: Arc<Pricer>,
        mut state_rule: StateRule,
        last: Instant,
        watch: &Watch,
    ) -> Result<Self> {
        state_rule.preparation.rv_scale = calibration.rv_scale.or(state_rule.preparation.rv_scale);
        let mut vix = None;
        if let Some(state) = &calibration.state {
            if let Some(Target::Vix(indices)) = state_rule.target(last)? {
                vix = Some(indices.vix);
            }
            state_rule.origin = Origin::Given(state.clone(), Some(last.last_close(&state_rule.calendar)));
            state_rule.anchor = Anchor::None;
        }
        let last_state = state_rule.state(&pricer, last, watch, &mut Notices::default())?;
        Ok(Self { vix: last_state.vix.or(vix), pricer, state_rule, last, last_state })
    }

    /// Whether its state is moved to meet a VIX.
    pub fn is_anchored(&self) -> bool {
        !matches!(self.state_rule.anchor, Anchor::None) && self.pricer.model.kind.has_state()
    }

    /// The last date's state and the close that it is of, unless it is only the long-run mean.
    pub fn state(&self) -> Option<(&State, Date)> {
        let is_own = self.is_anchored() || !matches!(self.state_rule.origin, Origin::LongRun);
        let date = self.last_state.date.unwrap_or_else(|| self.last.last_close(&self.state_rule.calendar));
        is_own.then_some((&self.last_state.state, date))
    }

    /// What anchoring multiplied the last filtered state by.
    pub fn anchor_factor(&self) -> Option<f64> {
        if matches!(self.state_rule.origin, Origin::Observed(..)) { self.last_state.factor } else { None }
    }

    /// The pricing errors on the index's quotes, and on those of VIX if there are any.
    pub fn errors(
        &self,
        quotes: Vec<Observed>,
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<(Errors, Option<VixErrors>)> {
        let mut on_index = quotes;
        let on_vix: Vec<Observed> = on_index.extract_if(.., |quote| quote.contract.is_vix()).collect();
        let mut card = Scorecard::default();
        for quotes in by_date(&on_index) {
            card.add_date((&self.pricer, &self.state_rule), quotes, None, settings, watch, notices)?;
        }
        if on_vix.is_empty() {
            return Ok((card.overall(), None));
        }
        let state_of = |quotes: &[Observed]| {
            let at = quotes[0].contract.at();
            Ok((at, self.state_rule.state(&self.pricer, at, watch, &mut Notices::default())?.state))
        };
        let states = by_date(&on_vix).into_iter().map(state_of).collect::<Result<_>>()?;
        Ok((card.overall(), Some(VixErrors::new(&on_vix, (&self.pricer, &states), settings, watch)?)))
    }
}
