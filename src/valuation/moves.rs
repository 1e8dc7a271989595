//! Moves a valuation: through time, then to a level of VIX, and then with the spot.
//!
//! Each stage is a value, so that a grid of scenarios shares what its rows have in common. A request for one point takes
//! the very same stages, which is why it agrees with the scenario.

use std::sync::Arc;

use super::Valuation;
use super::error::Result;
use crate::estimation::notice::EstimationNotice;
use crate::market::carry::Source;
use crate::market::clock::{Steps, Tenor};
use crate::market::contract::Contract;
use crate::market::series::Indices;
use crate::market::{Instant, black};
use crate::marks::roll::{AgedMark, RelevelledMark};
use crate::marks::vix::AgedVixMark;
use crate::models::{Measure, State};
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::Settings;
use crate::pricing::anchor::anchor_to_all;
use crate::pricing::engine::{Engine, ModelEngine};
use crate::pricing::vix::{VixEngine, response};

/// How VIX answers a move of the spot, from a valuation's own level.
#[derive(Clone, Copy)]
pub struct VixResponse {
    level: f64,
    elasticity: f64,
}

impl VixResponse {
    /// VIX after a log return; `None` if it stays where it is.
    pub fn after(self, log_return: f64) -> Option<f64> {
        Some(response::after(self.level, self.elasticity * log_return)).filter(|vix| *vix != self.level)
    }
}

/// A valuation at a later time, before VIX or the spot has moved.
pub struct Later<'a> {
    today: &'a Valuation,
    at: Instant,
    level: Option<f64>,
    mark: Option<AgedMark<'a>>,
}

/// The same once VIX has moved.
pub struct AtLevel<'a> {
    later: &'a Later<'a>,
    /// The level that was asked for, unless VIX stays where it was.
    wanted: Option<f64>,
    /// The level that the index's engine reached, which a model may miss; `None` for one that has no dynamics.
    pub vix: Option<f64>,
    model: ModelEngine,
    mark: Option<RelevelledMark<'a>>,
}

impl Valuation {
    /// `None` for a model that has no dynamics.
    pub fn vix_response(&self, settings: &Settings, watch: &Watch) -> Result<Option<VixResponse>> {
        let Some(level) = self.level(watch)? else { return Ok(None) };
        let elasticity = match self.mark() {
            Some(mark) => mark.elasticity(&self.market),
            None => self.model_elasticity(settings, watch)?,
        };
        Ok(Some(VixResponse { level, elasticity }))
    }

    /// A model whose state follows a known path may have a skew, but its VIX does not respond.
    fn model_elasticity(&self, settings: &Settings, watch: &Watch) -> Result<f64> {
        if self.model.pricer.dynamics(Measure::Q)?.process.is_predictable() {
            return Ok(0.0);
        }
        let frequency = self.market.calendar.frequency;
        let month = Contract::at_the_money(self.at, 1.0, Tenor::of_days(frequency.month(), frequency));
        let total_volatility = |log_strike: f64| {
            let option = [month.with_strike(log_strike.exp())];
            let values = self.model.values(&option, settings, &watch.quiet(), &mut Notices::default());
            black::implied(log_strike, values.ok()?[0].time_value())
        };
        let elasticity = response::elasticity(&self.market.dynamics, total_volatility);
        watch.check()?;
        Ok(elasticity)
    }

    /// The first stage of a move.
    pub fn later(&self, at: Instant, watch: &Watch) -> Result<Later<'_>> {
        let mark = self.mark().map(|mark| mark.aged(&self.model, at, &self.market, watch)).transpose()?;
        Ok(Later { today: self, at, level: self.level(watch)?, mark })
    }

    /// The whole move. Without `indices`, VIX responds to the return.
    pub fn moved(
        &self,
        at: Instant,
        indices: Option<Indices>,
        log_return: f64,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Self> {
        let indices = match indices {
            Some(_) => indices,
            None => self
                .vix_response(&Settings::default(), watch)?
                .and_then(|vix| vix.after(log_return))
                .map(Indices::from),
        };
        let later = self.later(at, watch)?;
        let at_level = later.at_level(indices, watch, notices)?;
        let mark = at_level.mark.as_ref().map(|mark| Arc::new(mark.rolled(log_return)));
        let vix_mark = at_level.vix_mark();
        Ok(Self { at, model: at_level.model, mark, vix_mark, ..self.clone() })
    }

    /// A contract of this valuation so many steps on, which is at this time. Its rates of carry are held, unless they
    /// are a mark's, which has one for each maturity.
    pub fn aged(&self, contract: &Contract, at: Instant, tenor: Tenor) -> Contract {
        if at == self.at {
            return *contract;
        }
        let aged = contract.aged(at, tenor);
        let has_marks_carry = [aged.forward_source(), aged.rate_source()] == [Source::Mark; 2];
        match self.mark() {
            Some(mark) if has_marks_carry && aged.is_live() && !aged.is_vix() => {
                aged.with_carry(mark.curve.at(tenor.years).carry(aged.spot(), Source::Mark))
            }
            _ => aged,
        }
    }
}

impl Later<'_> {
    /// The second stage of a move. With no `indices`, VIX stays where it is.
    pub fn at_level(
        &self,
        indices: Option<Indices>,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<AtLevel<'_>> {
        let ModelEngine { pricer, state } = &self.today.model;
        let wanted = indices.map(|indices| indices.vix);
        let mut vix = wanted.or(self.level);
        let mark = match (&self.mark, indices.or(self.level.map(Indices::from))) {
            (Some(aged), Some(indices)) => Some(aged.at_level(indices, watch)?),
            _ => None,
        };
        let state = match (&mark, indices) {
            (Some(mark), _) => mark.state.clone(),
            (None, None) => state.clone(),
            (None, Some(_)) if !pricer.model.kind.has_state() => {
                notices.push(EstimationNotice::VixIgnored { model: pricer.model.kind.name });
                vix = self.level;
                State::default()
            }
            (None, Some(indices)) => {
                let anchored = anchor_to_all(pricer, state, indices, watch)?;
                if let Some(reached) = anchored.nearest {
                    notices.push(EstimationNotice::VixUnmatched { wanted: indices.vix, reached });
                    vix = Some(reached);
                }
                anchored.state
            }
        };
        Ok(AtLevel { later: self, wanted, vix, model: ModelEngine { pricer: pricer.clone(), state }, mark })
    }
}

impl AtLevel<'_> {
    fn vix_mark(&self) -> Option<AgedVixMark> {
        let today = self.later.today;
        let mark = today.vix_mark.as_ref()?;
        Some(mark.mark.aged(self.later.at, self.wanted.unwrap_or(mark.level), &today.market))
    }

    /// The level that contracts on VIX are valued at. A mark of VIX meets any, whatever its prior does.
    pub fn vix_of_contracts_on_it(&self) -> Option<f64> {
        if self.later.today.vix_mark.is_some() { self.wanted.or(self.later.level) } else { self.vix }
    }

    /// The price of each contract on the index after each of these moves of the spot, as shares of it; by move, and
    /// then by contract. A model prices all moves from one series for each expiry, and a mark is rolled for each.
    pub fn index_prices(
        &self,
        contracts: &[Contract],
        spot_moves: &[f64],
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Vec<f64>> {
        let mut priced = |engine: &dyn Engine, spot_moves: &[f64]| -> Result<Vec<f64>> {
            let moved_by = |share: f64| {
                contracts.iter().map(move |contract| contract.with_carry(contract.carry().moved(1.0 + share)))
            };
            let moved: Vec<Contract> = spot_moves.iter().copied().flat_map(moved_by).collect();
            let values = engine.values(&moved, settings, watch, notices)?;
            Ok(moved.iter().zip(values).map(|(contract, value)| contract.price(value.time_value())).collect())
        };
        let Later { today, at, .. } = *self.later;
        let Some(mark) = &self.mark else { return priced(&self.model, spot_moves) };
        let reach = Steps(contracts.iter().map(|contract| contract.tenor().steps.0).fold(0.0, f64::max));
        let mut prices = Vec::with_capacity(contracts.len() * spot_moves.len());
        for &share in spot_moves {
            watch.check()?;
            let is_unmoved = share == 0.0 && self.wanted.is_none() && at == today.at;
            let rolled = (!is_unmoved).then(|| mark.after_return(share.ln_1p(), reach));
            prices.extend(priced(rolled.as_ref().map_or(today.index_engine(), |surface| surface), &[share])?);
        }
        Ok(prices)
    }

    /// The price of each contract on VIX. What has settled does so at the new level, if VIX has moved.
    pub fn vix_prices(
        &self,
        contracts: &[Contract],
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Vec<f64>> {
        let mark = self.vix_mark();
        let engine = VixEngine::new(&self.model, mark.as_ref().map(|mark| mark as _));
        let level = self.wanted.and(self.vix_of_contracts_on_it());
        let mut moved: Vec<Contract> = contracts
            .iter()
            .map(|contract| contract.with_forward(level.unwrap_or(contract.spot())))
            .collect();
        engine.set_forwards(&mut moved, settings, watch, notices)?;
        let values = engine.values(&moved, settings, watch, notices)?;
        Ok(moved.iter().zip(values).map(|(contract, value)| contract.price(value.time_value())).collect())
    }
}
