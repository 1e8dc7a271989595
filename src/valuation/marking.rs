//! Marks a chain, from a prior that is named or else from the recommended one.

use std::sync::Arc;

use jiff::civil::Date;

use super::error::Result;
use super::state::StateChoice;
use super::{StateProvenance, Valuation, Valuer};
use crate::market::chain::Chain;
use crate::market::series::Indices;
use crate::market::stated::StatedMarket;
use crate::marks::error::MarkError;
use crate::marks::fit::Markable;
use crate::marks::fit::audit::Audit;
use crate::marks::roll::STALE_AFTER;
use crate::marks::{Mark, Marks};
use crate::models::Model;
use crate::notice::{NoticeKind, Notices};
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::sets::error::SetError;
use crate::sets::mark::{MarkScore, PriorCalibrated, StoredMark};
use crate::sets::vix_mark::StoredVixMark;
use crate::sets::{Anchoring, Definition, Set};

/// The share of a mark's time that calibrating its prior takes, for reports of progress.
const PRIOR_SHARE_OF_WORK: f64 = 0.3;

/// A chain that has passed the screen, and awaits its prior.
pub struct Marking<'a> {
    chain: &'a Chain,
    markable: Markable<'a>,
    /// The VIX that the prior's state is anchored to.
    level: f64,
    /// The VIX that the caller stated, which the marks then stand for.
    stated_vix: Option<f64>,
    prior_calibrated: Option<PriorCalibrated>,
}

/// A chain's marks, and how they came out.
pub struct MarkedChain {
    /// The prior, with where its state came from.
    pub prior: Valuer,
    /// At the chain's own moment.
    pub valuation: Valuation,
    pub marks: Marks,
    pub audit: Audit,
    pub score: MarkScore,
    prior_calibrated: Option<PriorCalibrated>,
}

impl<'a> Marking<'a> {
    /// Anchors `choice` to the chain's own level, unless it says otherwise.
    pub fn new(chain: &'a Chain, choice: &mut StateChoice, watch: &Watch) -> Result<Self> {
        watch.check_unhurried()?;
        let markable = Markable::new(chain, watch)?;
        let stated_vix = choice.indices.map(|indices| indices.vix);
        let level = stated_vix.unwrap_or_else(|| markable.level());
        if choice.state.is_none() && choice.anchor != Some(Anchoring::None) {
            choice.indices.get_or_insert(level.into());
        }
        Ok(Self { chain, markable, level, stated_vix, prior_calibrated: None })
    }

    /// The recommended model, calibrated to a sample of the chain.
    pub fn recommended_prior(&mut self, watch: &Watch) -> Result<Model> {
        self.prior_calibrated = Some(PriorCalibrated { date: self.chain.at.date, vix: self.level });
        Ok(self.markable.recommended_prior(self.level, &watch.part(0.0, PRIOR_SHARE_OF_WORK))?)
    }

    /// Borrows from an earlier mark, and returns whether its prior has fallen behind the market. Only the recommended
    /// one can: one that the caller chose is kept.
    pub fn follow(&mut self, earlier: &Set) -> Result<bool> {
        /// In logs. Skews and term structures change with a move in VIX of this size.
        const LARGE_MOVE: f64 = 0.15;
        let Chain { at, market, .. } = self.chain;
        let is_recent =
            |mark: &Arc<Mark>| mark.at <= *at && market.steps_between(mark.at, *at) <= STALE_AFTER;
        self.markable.earlier =
            earlier.marks()?.index.filter(is_recent).map(|mark| mark.aged(*at, market).total_variance);
        self.prior_calibrated = earlier.definition.mark.as_ref().and_then(|mark| mark.prior_calibrated);
        Ok(self
            .prior_calibrated
            .is_some_and(|then| then.date != at.date || (self.level / then.vix).ln().abs() > LARGE_MOVE))
    }

    /// Fits the marks.
    pub fn finish(self, prior: Valuer, watch: &Watch, notices: &mut Notices) -> Result<MarkedChain> {
        let Chain { at, market, .. } = self.chain;
        let found = prior.state_rule.state(&prior.pricer, *at, watch, notices)?;
        // The corrections set the level, whatever the prior makes of VIX.
        notices.withdraw(&[NoticeKind::VIX_UNMATCHED, NoticeKind::VIX_IGNORED]);
        let mut valuation = Valuation::of_model(market.clone(), *at, prior.pricer.clone(), found.state);
        let (marks, audit) = self.markable.mark(
            &valuation.model,
            self.stated_vix,
            &watch.part(PRIOR_SHARE_OF_WORK, 1.0),
            notices,
        )?;

        valuation = valuation.with_marks(&marks).paying(self.chain);
        let vix = valuation.level(watch)?;
        valuation.provenance = StateProvenance { date: found.date, rv_scale: found.rv_scale, vix };
        let score = MarkScore {
            count: audit.count(),
            inside_spread: audit.share_inside(),
            inside_spread_all: audit.share_inside_all(),
            vix,
        };
        Ok(MarkedChain { prior, valuation, marks, audit, score, prior_calibrated: self.prior_calibrated })
    }
}

impl MarkedChain {
    /// From the chain and any published VIX alone. The chain must have quotes on the index. Returns that mark too.
    pub fn of_index(
        chain: &Chain,
        indices: Option<Indices>,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<(Self, Arc<Mark>)> {
        let mut choice = StateChoice { indices, ..StateChoice::default() };
        let mut marking = Marking::new(chain, &mut choice, watch)?;
        marking.markable.require_index()?;
        let pricer = Pricer::new(marking.recommended_prior(watch)?).into();
        let prior = Valuer::new(chain.market.clone(), pricer, None, &choice, notices)?;
        let marked = marking.finish(prior, watch, notices)?;
        let mark = marked.marks.index.clone().ok_or(MarkError::Empty)?;
        Ok((marked, mark))
    }

    /// As a set keeps it. `series` names the stored one that is to roll it, and the prior's data ran to `data_until`.
    pub fn definition(
        &self,
        market: &StatedMarket,
        series: Option<String>,
        data_until: Option<Date>,
    ) -> Result<Definition> {
        let Valuation { at, model: prior, .. } = &self.valuation;
        let model = &prior.pricer.model;
        let has_state = model.kind.has_state();
        let stored = |mark| {
            let mut stored = StoredMark::new(mark, self.score, series);
            stored.prior_calibrated = self.prior_calibrated;
            stored
        };
        Ok(Definition {
            state: has_state.then(|| prior.state.to_json(model.kind)),
            state_date: has_state.then(|| at.last_close(&self.valuation.market.calendar)),
            market: market.settled().map_err(SetError::from)?,
            data_until: data_until.max(Some(at.date)),
            mark: self.marks.index.as_deref().map(stored),
            vix_mark: self.marks.vix.as_deref().map(StoredVixMark::new),
            ..Definition::new(model, self.prior.state_rule.preparation)
        })
    }
}
