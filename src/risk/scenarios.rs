//! Revalues a book over a grid of days passed, levels of VIX and moves of the spot.
//!
//! Spots that share a time and a VIX share a state, and so one valuation of the positions on VIX. A model prices them
//! all from one series for each expiry, and a mark from one change of its prior.

use rayon::prelude::*;

use crate::estimation::notice::EstimationNotice;
use crate::market::Instant;
use crate::market::Market;
use crate::market::black;
use crate::market::carry::Source;
use crate::market::clock::{Steps, Tenor};
use crate::market::contract::Contract;
use crate::marks::Mark;
use crate::marks::roll::Aged;
use crate::marks::vix::{Marked, VixMark};
use crate::models::{Measure, State};
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::anchor::{anchor, model_vix};
use crate::pricing::engine::{Engine, ModelEngine, States};
use crate::pricing::error::Result;
use crate::pricing::vix::{Vix, response};
use crate::pricing::{Pricer, Settings, Value};

/// Contracts valued in one go, which bounds memory.
const CHUNK: usize = 30_000;

#[derive(Clone, Copy)]
pub struct Position {
    pub contract: Contract,
    /// Money for a point of its price.
    pub size: f64,
}

pub struct Grid {
    /// Shares of the spot.
    pub spot_moves: Vec<f64>,
    /// Where there is none, VIX responds to each move.
    pub vix_levels: Vec<f64>,
    pub days_passed: Vec<u32>,
}

pub struct Scenario {
    pub days_passed: u32,
    pub at: Instant,
    pub spot_move: f64,
    /// `None` for a model that has no dynamics.
    pub vix: Option<f64>,
    pub value: f64,
}

/// What a book is valued from today.
pub struct Today<'a> {
    pub at: Instant,
    pub market: &'a Market,
    pub pricer: &'a Pricer,
    pub state: &'a State,
    pub mark: Option<&'a Mark>,
    /// With today's VIX.
    pub vix_mark: Option<(&'a VixMark, f64)>,
    pub settings: Settings,
    pub watch: &'a Watch,
}

/// The book at one time. Each list is in order of expiry.
struct Moment<'a> {
    at: Instant,
    on_index: Vec<Position>,
    on_vix: Vec<Position>,
    mark: Option<Aged<'a>>,
}

/// Moves of the spot that share a VIX; `None` is today's, unmoved.
type Level<'a> = (Option<f64>, &'a [f64]);

/// A level's VIX, the book's value at each of its moves, and what was noticed.
type Valued = (Option<f64>, Vec<f64>, Notices);

fn total(positions: &[Position], contracts: &[Contract], values: &[Value]) -> f64 {
    let value = |((position, contract), value): ((&Position, &Contract), &Value)| {
        position.size * contract.price(value.time_value())
    };
    positions.iter().zip(contracts).zip(values).map(value).sum()
}

fn moved(positions: &[Position], spot_move: f64) -> impl Iterator<Item = Contract> + '_ {
    let factor = 1.0 + spot_move;
    positions.iter().map(move |Position { contract, .. }| contract.with_carry(contract.carry().moved(factor)))
}

impl Today<'_> {
    /// The book's value today, and in each scenario: by days, then by VIX, then by spot.
    pub fn revalue(
        &self,
        positions: &[Position],
        grid: &Grid,
        notices: &mut Notices,
    ) -> Result<(f64, Vec<Scenario>)> {
        // What has settled is cash.
        let (settled, mut positions): (Vec<Position>, Vec<Position>) =
            positions.iter().partition(|position| position.contract.has_settled());
        let cash: f64 = settled.iter().map(|position| position.size * position.contract.price(0.0)).sum();
        positions.sort_by_key(|position| (position.contract.expiry().key(), position.contract.is_option()));
        let states_a_day =
            if grid.vix_levels.is_empty() { grid.spot_moves.len() } else { grid.vix_levels.len() };
        self.check_work(&positions, states_a_day * grid.days_passed.len())?;
        let vix = self.vix()?;
        let levels = self.levels(grid, vix)?;
        let (_, base, mut found) = self.value(&self.moment(&positions, 0)?, (None, &[0.0]), vix)?;
        let mut scenarios = Vec::new();
        for (done, &days_passed) in grid.days_passed.iter().enumerate() {
            let moment = self.moment(&positions, days_passed)?;
            let valued: Vec<Valued> =
                levels.par_iter().map(|level| self.value(&moment, *level, vix)).collect::<Result<_>>()?;
            for ((vix, values, noticed), (_, moves)) in valued.into_iter().zip(&levels) {
                let scenario = |(&spot_move, value): (&f64, f64)| Scenario {
                    days_passed,
                    at: moment.at,
                    spot_move,
                    vix,
                    value: value + cash,
                };
                scenarios.extend(moves.iter().zip(values).map(scenario));
                found.extend(noticed);
            }
            self.watch.report((done + 1) as f64 / grid.days_passed.len() as f64)?;
        }
        notices.extend(found);
        Ok((base[0] + cash, scenarios))
    }

    /// Today's; `None` for a model that has no dynamics.
    pub fn vix(&self) -> Result<Option<f64>> {
        match self.mark {
            Some(mark) => Ok(Some(mark.level(self.market))),
            None if self.vix_mark.is_some() => Ok(self.vix_mark.map(|(_, level)| level)),
            None if self.pricer.dynamics(Measure::Q).is_err() => Ok(None),
            None => model_vix(self.pricer, self.state, self.watch).map(Some),
        }
    }

    fn levels<'g>(&self, grid: &'g Grid, today: Option<f64>) -> Result<Vec<Level<'g>>> {
        let all = &grid.spot_moves[..];
        if !grid.vix_levels.is_empty() {
            return Ok(grid.vix_levels.iter().map(|level| (Some(*level), all)).collect());
        }
        let Some(today) = today else { return Ok(vec![(None, all)]) };
        let elasticity = if self.mark.is_none() { self.model_elasticity()? } else { 0.0 };
        let after = |log_return: f64| match self.mark {
            Some(mark) => mark.response(today, log_return, self.market),
            None => response::after(today, elasticity * log_return),
        };
        Ok(all.chunks(1).map(|one| (Some(after(one[0].ln_1p())).filter(|vix| *vix != today), one)).collect())
    }

    /// A model whose state follows a known path may have a skew, but its VIX does not respond.
    fn model_elasticity(&self) -> Result<f64> {
        if self.pricer.dynamics(Measure::Q)?.process.is_predictable() {
            return Ok(0.0);
        }
        let (month, states) = (
            Contract::at_the_money(
                self.at,
                1.0,
                Tenor::of_days(self.market.calendar.frequency.month(), self.market.calendar.frequency),
            ),
            [(self.at, self.state.clone())].into(),
        );
        let total = |k: f64| {
            let option = [month.with_strike(k.exp())];
            let values = ModelEngine(self.pricer, &states).values(
                &option,
                &self.settings,
                &self.watch.quiet(),
                &mut Notices::default(),
            );
            black::implied(k, values.ok()?[0].time_value())
        };
        let elasticity = response::elasticity(&self.market.dynamics, total);
        self.watch.check()?;
        Ok(elasticity)
    }

    /// Each state has its own paths, so a simulated grid is refused before any is walked.
    fn check_work(&self, positions: &[Position], states: usize) -> Result<()> {
        let longest =
            positions.iter().map(|position| position.contract.tenor().steps.begun()).max().unwrap_or(0);
        let is_simulated =
            self.pricer.is_simulated() || self.settings.method == crate::pricing::Method::MonteCarlo;
        if is_simulated { self.settings.check_work((states as u64 + 1) * u64::from(longest)) } else { Ok(()) }
    }

    fn moment(&self, positions: &[Position], days: u32) -> Result<Moment<'_>> {
        let at = (0..days).fold(self.at, |at, _| at.a_step_later(&self.market.calendar));
        let mut later = Vec::with_capacity(positions.len());
        for alike in positions.chunk_by(|a, b| {
            (a.contract.tenor(), a.contract.expiry_date()) == (b.contract.tenor(), b.contract.expiry_date())
        }) {
            let tenor = self.tenor_at(&alike[0].contract, at, days);
            later.extend(alike.iter().map(|position| Position {
                contract: self.aged(&position.contract, at, tenor),
                ..*position
            }));
        }
        let (on_vix, on_index) = later.into_iter().partition(|position| position.contract.is_vix());
        let mark = self
            .mark
            .map(|mark| mark.aged((self.pricer, self.state), at, self.market, self.watch))
            .transpose()?;
        Ok(Moment { at, on_index, on_vix, mark })
    }

    fn tenor_at(&self, contract: &Contract, at: Instant, days: u32) -> Tenor {
        let Some(expiry) = contract.expiry_date() else {
            let left =
                Tenor::of_days(contract.tenor().days.saturating_sub(days), self.market.calendar.frequency);
            return if contract.is_live() {
                Tenor { years: contract.tenor().years * (left.steps.0 / contract.tenor().steps.0), ..left }
            } else {
                left
            };
        };
        self.market.tenor(at, expiry, contract.settlement())
    }

    /// Its rates of carry are held, unless they are a mark's, which has one for each maturity.
    fn aged(&self, contract: &Contract, at: Instant, tenor: Tenor) -> Contract {
        if at == self.at {
            return *contract;
        }
        let aged = contract.aged(at, tenor);
        match self.mark.filter(|_| {
            aged.is_live()
                && aged.forward_source() == Source::Mark
                && aged.rate_source() == Source::Mark
                && !aged.is_vix()
        }) {
            Some(mark) => aged.with_carry(mark.curve.at(tenor.years).carry(aged.spot(), Source::Mark)),
            None => aged,
        }
    }

    fn value(&self, moment: &Moment, (level, moves): Level, today: Option<f64>) -> Result<Valued> {
        let (mut notices, mut vix) = (Notices::default(), level.or(today));
        let (state, mut values) = match (&moment.mark, self.mark, vix) {
            (Some(aged), Some(mark), Some(vix)) => {
                let relevelled = aged.at_level(vix.into(), self.watch)?;
                let reach = Steps(
                    moment
                        .on_index
                        .iter()
                        .map(|position| position.contract.tenor().steps.0)
                        .fold(0.0, f64::max),
                );
                let is_unmoved = |spot_move: f64| spot_move == 0.0 && level.is_none() && moment.at == self.at;
                let value = |&spot_move: &f64| {
                    self.watch.check()?;
                    let rolled =
                        (!is_unmoved(spot_move)).then(|| relevelled.after_return(spot_move.ln_1p(), reach));
                    let engine = rolled.as_ref().unwrap_or(&mark.surface);
                    Ok(self.index_values(engine, &moment.on_index, &[spot_move], &mut Notices::default())?[0])
                };
                let values = moves.iter().map(value).collect::<Result<Vec<f64>>>()?;
                (relevelled.state, values)
            }
            _ => {
                let state = self.state_at(level, &mut vix, today, &mut notices)?;
                // A mark of VIX meets any level, whatever its prior does.
                if self.vix_mark.is_some() && moment.on_index.is_empty() {
                    (vix, notices) = (level.or(today), Notices::default());
                }
                let states: States = [(moment.at, state.clone())].into();
                (
                    state,
                    self.index_values(
                        &ModelEngine(self.pricer, &states),
                        &moment.on_index,
                        moves,
                        &mut notices,
                    )?,
                )
            }
        };
        if !moment.on_vix.is_empty() {
            let of_vix = self.vix_value(moment, state, vix.filter(|_| level.is_some()), &mut notices)?;
            values.iter_mut().for_each(|value| *value += of_vix);
        }
        Ok((vix, values, notices))
    }

    /// The model's state at a level. `vix` is left at the one that it reached.
    fn state_at(
        &self,
        level: Option<f64>,
        vix: &mut Option<f64>,
        today: Option<f64>,
        notices: &mut Notices,
    ) -> Result<State> {
        let (Some(wanted), kind) = (level, self.pricer.model.kind) else { return Ok(self.state.clone()) };
        if kind.state.is_empty() {
            notices.push(EstimationNotice::VixIgnored { model: kind.name });
            *vix = today;
            return Ok(State::default());
        }
        let anchored = anchor(self.pricer, self.state, wanted, self.watch)?;
        notices.extend(anchored.nearest.map(|reached| EstimationNotice::VixUnmatched { wanted, reached }));
        *vix = anchored.nearest.or(level);
        Ok(anchored.state)
    }

    fn index_values(
        &self,
        engine: &dyn Engine,
        positions: &[Position],
        moves: &[f64],
        notices: &mut Notices,
    ) -> Result<Vec<f64>> {
        if positions.is_empty() {
            return Ok(vec![0.0; moves.len()]);
        }
        let mut totals = Vec::with_capacity(moves.len());
        for moves in moves.chunks((CHUNK / positions.len()).max(1)) {
            let contracts: Vec<Contract> =
                moves.iter().flat_map(|spot_move| moved(positions, *spot_move)).collect();
            let values = engine.values(&contracts, &self.settings, &self.watch.quiet(), notices)?;
            let by_move = contracts.chunks(positions.len()).zip(values.chunks(positions.len()));
            totals.extend(by_move.map(|(contracts, values)| total(positions, contracts, values)));
        }
        Ok(totals)
    }

    /// What has settled does so at the scenario's `level`, if VIX has moved.
    fn vix_value(
        &self,
        moment: &Moment,
        state: State,
        level: Option<f64>,
        notices: &mut Notices,
    ) -> Result<f64> {
        let (states, watch) = ([(moment.at, state)].into(), &self.watch.quiet());
        let levels = self.vix_mark.iter().map(|(_, today)| (moment.at, level.unwrap_or(*today))).collect();
        let mark = self.vix_mark.map(|(mark, _)| Marked { mark, market: self.market, levels: &levels });
        let vix = Vix { pricer: self.pricer, states: &states, mark: mark.as_ref().map(|mark| mark as _) };
        let settled =
            |Position { contract, .. }: &Position| contract.with_forward(level.unwrap_or(contract.spot()));
        let mut contracts: Vec<Contract> = moment.on_vix.iter().map(settled).collect();
        vix.set_forwards(&mut contracts, &self.settings, watch, notices)?;
        Ok(total(&moment.on_vix, &contracts, &vix.values(&contracts, &self.settings, watch, notices)?))
    }
}
