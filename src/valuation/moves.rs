//! Moves a valuation: through time, then to a level of VIX, and then with the spot.
//!
//! Each stage is a value, so that a grid of scenarios shares what its rows have in common. A request for one point takes
//! the very same stages, and a mark always takes them from its own moment. That is why the two agree.

use std::sync::Arc;

use super::Valuation;
use super::error::Result;
use crate::estimation::notice::EstimationNotice;
use crate::market::carry::Source;
use crate::market::clock::{Steps, Tenor};
use crate::market::contract::Contract;
use crate::market::curve::CurvePoint;
use crate::market::series::Indices;
use crate::market::{Instant, black};
use crate::marks::Marks;
use crate::marks::roll::AgedMark;
use crate::marks::roll::shock::{Shock, Tilt};
use crate::marks::vix::{AgedVixMark, VixMarkMove};
use crate::models::{Measure, State};
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::Settings;
use crate::pricing::anchor::{anchor_to_all, model_vix};
use crate::pricing::engine::{Engine, ModelEngine};
use crate::pricing::vix::{VixEngine, response};

/// Marks at their own moment, and how far a valuation has come from there.
#[derive(Clone)]
pub(super) struct Roll {
    marks: Marks,
    /// The prior's state, and VIX, at that moment.
    state: State,
    level: f64,
    log_return: f64,
    /// VIX, over what the time and the return alone would have made it.
    surprise: f64,
    tilt: Tilt,
}

/// Where VIX goes in a move.
#[derive(Clone, Copy)]
pub enum VixMove {
    /// Only time passes.
    None,
    To(Indices),
    /// It answers this log return, with this change in its log for a unit of return.
    Answering {
        log_return: f64,
        elasticity: f64,
    },
}

/// A valuation at a later time, before VIX or the spot has moved.
pub struct Later<'a> {
    today: &'a Valuation,
    at: Instant,
    /// What VIX is by time alone; `None` for a model that has no dynamics.
    quiet_level: Option<f64>,
    mark: Option<AgedMark<'a>>,
    /// What is left by then of the roll's surprise.
    surprise: f64,
}

/// The same once VIX has moved.
pub struct AtLevel<'a> {
    later: &'a Later<'a>,
    /// The indices that were asked for, unless they stay where they were.
    wanted: Option<Indices>,
    /// The level that was reached, which a model may miss; `None` for one that has no dynamics.
    pub vix: Option<f64>,
    /// A model in its new state. A mark's prior is moved only when it is needed.
    model: ModelEngine,
}

impl Valuation {
    /// With these marks, which are of its own moment, and of which its model is the prior.
    pub(super) fn with_marks(self, marks: &Marks) -> Self {
        let of_index = marks.index.as_ref().map(|mark| mark.level(&self.market));
        let level = marks.vix.as_ref().map(|mark| mark.level).or(of_index);
        let roll = |level| Roll {
            marks: marks.clone(),
            state: self.model.state.clone(),
            level,
            log_return: 0.0,
            surprise: 1.0,
            tilt: Tilt::NONE,
        };
        Self {
            roll: level.map(roll),
            mark: marks.index.clone(),
            vix_mark: marks.vix.as_ref().map(|mark| mark.unmoved()),
            ..self
        }
    }

    /// Whether its marks stand as their quotes made them.
    pub fn is_unmoved(&self) -> bool {
        self.roll.as_ref().is_some_and(|roll| {
            roll.marks.at() == Some(self.at)
                && roll.log_return == 0.0
                && roll.surprise == 1.0
                && roll.tilt == Tilt::NONE
        })
    }

    /// The change in ln VIX for a unit of return; `None` for a model that has no dynamics.
    pub fn vix_elasticity(&self, settings: &Settings, watch: &Watch) -> Result<Option<f64>> {
        if let Some(mark) = self.roll.as_ref().and_then(|roll| roll.marks.index.as_ref()) {
            return Ok(Some(mark.elasticity(&self.market)));
        }
        let Ok(dynamics) = self.model.pricer.dynamics(Measure::Q) else { return Ok(None) };
        // A model whose state follows a known path may have a skew, but its VIX does not respond.
        if dynamics.process.is_predictable() {
            return Ok(Some(0.0));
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
        Ok(Some(elasticity))
    }

    /// The first stage of a move.
    pub fn later(&self, at: Instant, watch: &Watch) -> Result<Later<'_>> {
        let Some(Roll { marks, state, log_return, surprise, .. }) = &self.roll else {
            return Ok(Later { today: self, at, quiet_level: self.level(watch)?, mark: None, surprise: 1.0 });
        };
        let mark = marks.index.as_ref().map(|mark| mark.aged(at, &self.market));
        let mut along_futures = None;
        if let Some(mark) = &marks.vix {
            let age = Steps(self.market.steps_between(mark.at, at));
            let process = &*self.model.pricer.dynamics(Measure::Q)?.process;
            let max_work = Settings::default().max_work;
            along_futures = Some(if age.0 > 0.0 {
                mark.futures((process, &process.factors(state)), &[age], max_work, watch)?[0]
            } else {
                mark.level
            });
        }
        let quiet_level = along_futures.or(mark.as_ref().map(|mark| mark.level));
        let mut later = Later { today: self, at, quiet_level, mark, surprise: *surprise };
        // A shock's variance leaves on its days too, so VIX goes where the shocked surface or futures expect it to.
        if at != self.at && (*surprise != 1.0 || *log_return != 0.0) {
            let steps = self.market.steps_between(self.at, at);
            let level = match (&self.vix_mark, along_futures) {
                (Some(AgedVixMark { level, moved: Some(moved), .. }), Some(future)) => {
                    Some(response::future_after(future, steps, moved.quiet_level, *level))
                }
                _ => self.mark().map(|mark| mark.aged(at, &self.market).level),
            };
            later.surprise = level.map_or(*surprise, |level| level / later.expected_level(*log_return));
        }
        Ok(later)
    }

    /// The whole move. Without `indices`, VIX answers the return.
    pub fn moved(
        &self,
        at: Instant,
        indices: Option<Indices>,
        log_return: f64,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Self> {
        let elasticity =
            if log_return == 0.0 { None } else { self.vix_elasticity(&Settings::default(), watch)? };
        let answering =
            elasticity.map_or(VixMove::None, |elasticity| VixMove::Answering { log_return, elasticity });
        let later = self.later(at, watch)?;
        let at_level = later.at_level(indices.map_or(answering, VixMove::To), watch, notices)?;
        let mut moved =
            Self { at, model: at_level.model(watch)?, vix_mark: at_level.vix_mark(), ..self.clone() };
        if let (Some(roll), Some(level)) = (&mut moved.roll, at_level.vix) {
            let shock = at_level.shock(log_return);
            if indices.is_some() {
                roll.surprise = level / later.expected_level(shock.log_return);
            }
            roll.log_return = shock.log_return;
            roll.tilt = shock.tilt;
            moved.mark = later.mark.as_ref().map(|mark| Arc::new(mark.rolled(shock, level)));
        }
        Ok(moved)
    }

    /// A contract of this valuation at a later time, with this tenor left. Its rates of carry are held, unless they are
    /// the market's, where each day keeps its own.
    pub fn aged(&self, contract: &Contract, at: Instant, tenor: Tenor) -> Contract {
        if at == self.at { *contract } else { self.with_escrow(self.with_aged_yields(contract, at, tenor)) }
    }

    /// The contract at another rate, with its yield held.
    pub(super) fn at_rate(&self, contract: &Contract, rate: f64) -> Contract {
        let forward = contract.forward() * ((rate - contract.rate()) * contract.tenor().years).exp();
        self.with_escrow(contract.with_rate_from(rate, contract.rate_source()).with_forward(forward))
    }

    /// The contract with the escrow of its own time and rate.
    fn with_escrow(&self, contract: Contract) -> Contract {
        let escrow = self.dividends.escrow(contract.expiry(), contract.rate(), &self.market.calendar);
        contract.with_carry(contract.carry().paying(escrow))
    }

    fn with_aged_yields(&self, contract: &Contract, at: Instant, tenor: Tenor) -> Contract {
        let aged = contract.aged(at, tenor);
        let is_of_market = |source: Source| matches!(source, Source::Mark | Source::Parity);
        let Some(mark) = self.mark() else { return aged };
        if contract.is_vix() || !contract.is_live() || !is_of_market(contract.forward_source()) {
            return aged;
        }
        let now = mark.curve.at(contract.tenor().years);
        let then =
            mark.curve.aged(self.at.years_until(at)).at(if tenor.is_over() { 0.0 } else { tenor.years });
        let rate =
            contract.rate() + if is_of_market(contract.rate_source()) { then.rate - now.rate } else { 0.0 };
        // A rate that is not the curve's moves the forward, with the yield held.
        let log_growth = |point: CurvePoint, rate: f64| point.log_growth + (rate - point.rate) * point.years;
        let growth = (log_growth(then, rate) - log_growth(now, contract.rate())).exp();
        let forward = contract.forward() * growth * (aged.carry().net_spot() / contract.carry().net_spot());
        aged.with_carry(aged.carry().with_rate(rate, then.years, contract.rate_source()))
            .with_forward(forward)
    }
}

impl Later<'_> {
    /// A mark's VIX at this time and this return since its own moment, if nothing else is known.
    fn expected_level(&self, log_return: f64) -> f64 {
        let quiet = self.quiet_level.unwrap_or_default();
        let (Some(roll), Some(aged)) = (&self.today.roll, &self.mark) else { return quiet };
        let log_return = log_return + aged.dividend_return;
        match &roll.marks.index {
            Some(mark) if log_return != 0.0 => {
                quiet * mark.response(roll.level, aged.ordinary_share * log_return, &self.today.market)
                    / roll.level
            }
            _ => quiet,
        }
    }

    /// The second stage of a move.
    pub fn at_level(&self, vix_move: VixMove, watch: &Watch, notices: &mut Notices) -> Result<AtLevel<'_>> {
        let mut at_level =
            AtLevel { later: self, wanted: None, vix: self.quiet_level, model: self.today.model.clone() };
        let answer = |level: f64, change: f64| {
            Some(response::after(level, change)).filter(|vix| *vix != level).map(Indices::from)
        };
        if let Some(roll) = &self.today.roll {
            let after = |log_return: f64| self.surprise * self.expected_level(roll.log_return + log_return);
            at_level.wanted = match vix_move {
                VixMove::To(indices) => Some(indices),
                VixMove::Answering { log_return, elasticity } if self.mark.is_none() => {
                    answer(after(0.0), elasticity * log_return)
                }
                VixMove::Answering { log_return, .. } if log_return != 0.0 => Some(after(log_return).into()),
                _ => None,
            };
            at_level.vix = Some(at_level.wanted.map_or_else(|| after(0.0), |indices| indices.vix));
            return Ok(at_level);
        }
        at_level.wanted = match vix_move {
            VixMove::None => None,
            VixMove::To(indices) => Some(indices),
            VixMove::Answering { log_return, elasticity } => {
                self.quiet_level.and_then(|level| answer(level, elasticity * log_return))
            }
        };
        let ModelEngine { pricer, state } = &self.today.model;
        match at_level.wanted {
            None => {}
            Some(_) if !pricer.model.kind.has_state() => {
                notices.push(EstimationNotice::VixIgnored { model: pricer.model.kind.name })
            }
            Some(indices) => {
                let anchored = anchor_to_all(pricer, state, indices, watch)?;
                notices.extend(
                    anchored
                        .nearest
                        .map(|reached| EstimationNotice::VixUnmatched { wanted: indices.vix, reached }),
                );
                at_level.vix = Some(anchored.nearest.unwrap_or(indices.vix));
                at_level.model.state = anchored.state;
            }
        }
        Ok(at_level)
    }
}

impl AtLevel<'_> {
    /// The model in its new state. A prior's own VIX may not have reached its mark's, so it moves in proportion.
    fn model(&self, watch: &Watch) -> Result<ModelEngine> {
        let pricer = &self.model.pricer;
        let (Some(roll), Some(vix)) = (&self.later.today.roll, self.vix) else {
            return Ok(self.model.clone());
        };
        let indices = self.wanted.unwrap_or(vix.into());
        if !pricer.model.kind.has_state() || (vix == roll.level && !indices.has_terms()) {
            return Ok(ModelEngine { pricer: pricer.clone(), state: roll.state.clone() });
        }
        let basis = model_vix(pricer, &roll.state, watch)? / roll.level;
        let [vix9d, vix3m] = [indices.vix9d, indices.vix3m].map(|index| index.map(|index| basis * index));
        let anchored = anchor_to_all(pricer, &roll.state, Indices { vix: basis * vix, vix9d, vix3m }, watch)?;
        Ok(ModelEngine { pricer: pricer.clone(), state: anchored.state })
    }

    /// All that has happened to a mark since its own moment, after this further return.
    fn shock(&self, log_return: f64) -> Shock {
        let Later { today, quiet_level, mark, .. } = self.later;
        let (log_return, tilt) = today
            .roll
            .as_ref()
            .map_or((log_return, Tilt::NONE), |roll| (roll.log_return + log_return, roll.tilt));
        let vix_ratio = self.vix.zip(*quiet_level).map_or(1.0, |(vix, quiet)| vix / quiet);
        let shock = Shock { log_return, vix_ratio, tilt };
        match (mark, self.wanted) {
            (Some(mark), Some(indices)) if indices.has_terms() => {
                Shock { tilt: mark.tilt_to(indices, shock, &today.market), ..shock }
            }
            _ => shock,
        }
    }

    fn vix_mark(&self) -> Option<AgedVixMark> {
        let today = self.later.today;
        let mark = today.vix_mark.as_ref()?.mark.clone();
        let moved = VixMarkMove {
            age: today.market.steps_between(mark.at, self.later.at),
            quiet_level: self.later.quiet_level?,
            marked_state: today.roll.as_ref()?.state.clone(),
        };
        Some(AgedVixMark { mark, level: self.vix?, moved: Some(moved) })
    }

    /// What values contracts on the index with the spot held, as far as `reach`, if a mark does.
    pub fn marked_surface(&self, reach: Steps) -> Option<Arc<impl Engine + use<>>> {
        Some(self.later.mark.as_ref()?.shocked(self.shock(0.0), reach))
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
            if moved.iter().any(Contract::is_american) {
                return self.later.today.with_exercise(engine, settings, watch).prices(&moved, notices);
            }
            let values = engine.values(&moved, settings, watch, notices)?;
            Ok(moved.iter().zip(values).map(|(contract, value)| contract.price(value.time_value())).collect())
        };
        let Some(mark) = &self.later.mark else {
            return priced(&self.later.today.with_events(&self.model(watch)?), spot_moves);
        };
        let mut prices = Vec::with_capacity(contracts.len() * spot_moves.len());
        for &share in spot_moves {
            watch.check()?;
            prices.extend(priced(&*mark.shocked(self.shock(share.ln_1p()), reach(contracts)), &[share])?);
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
        let model = self.model(watch)?;
        let engine = VixEngine::new(&model, mark.as_ref().map(|mark| mark as _));
        let today = self.later.today;
        let has_moved = self.wanted.is_some() || (today.is_marked() && self.later.at != today.at);
        let level = if has_moved { self.vix } else { None };
        let mut moved: Vec<Contract> = contracts
            .iter()
            .map(|contract| contract.with_forward(level.unwrap_or(contract.spot())))
            .collect();
        engine.set_forwards(&mut moved, settings, watch, notices)?;
        let values = engine.values(&moved, settings, watch, notices)?;
        Ok(moved.iter().zip(values).map(|(contract, value)| contract.price(value.time_value())).collect())
    }
}

/// The longest of their maturities.
pub(super) fn reach(contracts: &[Contract]) -> Steps {
    Steps(contracts.iter().map(|contract| contract.tenor().steps.0).fold(0.0, f64::max))
}
