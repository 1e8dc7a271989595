//! The figures that need a valuation moved: hedges, the sensitivity to VIX, and the theta of a roll.

use super::Valuation;
use super::error::Result;
use super::moves::{AtLevel, Later, VixMove, reach};
use super::prices::Figures;
use crate::market::contract::Contract;
use crate::notice::Notices;
use crate::numerics::latest::Latest;
use crate::numerics::stats::finite;
use crate::numerics::watch::Watch;
use crate::pricing::Settings;
use crate::pricing::chain::{self, Priced};
use crate::pricing::engine::Engine;
use crate::pricing::hedge::{self, Hedge};
use crate::pricing::vix::VixEngine;

impl Valuation {
    /// `quoted_volatility` gives a contract's, where it is to be hedged at the market's and not at its own.
    pub fn figures_on_index(
        &self,
        contracts: &[Contract],
        quoted_volatility: &dyn Fn(usize) -> Option<f64>,
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Figures> {
        let engine = &self.index_engine();
        let rolls_thetas = self.rolls_thetas(contracts);
        let (mut priced, greeks) =
            chain::price(engine, contracts, &Settings { theta: !rolls_thetas, ..*settings }, watch, notices)?;
        let exercise = self.with_exercise(engine, settings, watch);
        let premiums = exercise.add_to_prices(contracts, &mut priced)?;
        let mut figures = Figures { priced, premiums, greeks, ..Figures::default() };
        if !settings.greeks {
            return Ok(figures);
        }
        let hedged_at: Vec<Option<f64>> = figures
            .priced
            .iter()
            .enumerate()
            .map(|(at, own)| quoted_volatility(at).or(own.implied_vol))
            .collect();
        figures.hedges =
            hedge::hedges(engine, contracts, |at| hedged_at[at], &self.market.dynamics, settings, watch)?;
        exercise.add_to_greeks(contracts, &mut figures, &hedged_at)?;
        let slopes = self.volatility_by_vix(contracts, &figures.priced, settings, watch)?;
        figures.vix_sensitivities =
            figures.greeks.iter().zip(slopes).map(|(greeks, slope)| Some(greeks.vega? * slope?)).collect();
        for at in (0..contracts.len()).filter(|&at| !contracts[at].is_option()) {
            let delta = figures.greeks[at].delta;
            figures.hedges[at] = Hedge { black_delta: delta, hedge_delta: delta };
            figures.vix_sensitivities[at] = delta.map(|_| 0.0);
        }
        self.roll_thetas(contracts, &mut figures, settings, watch)?;
        Ok(figures)
    }

    /// The change in each implied volatility for a point of VIX. A mark's is the one that a roll would make.
    fn volatility_by_vix(
        &self,
        contracts: &[Contract],
        priced: &[Priced],
        settings: &Settings,
        watch: &Watch,
    ) -> Result<Vec<Option<f64>>> {
        let slopes = |higher: &dyn Engine, rise: f64| {
            hedge::volatility_slopes(higher, rise, contracts, priced, settings, watch)
        };
        if self.mark().is_some() {
            let now = self.later(self.at, watch)?;
            let (higher, rise) = self.at_higher_vix(&now, watch)?;
            if let Some(surface) = higher.marked_surface(reach(contracts)) {
                return Ok(slopes(&*surface, rise)?);
            }
        }
        Ok(match self.model.at_higher_vix(watch)? {
            Some((higher, rise)) => slopes(&self.with_events(&higher), rise)?,
            None => vec![None; contracts.len()],
        })
    }

    /// The change in the price of each contract on VIX for a point of it, which moves the futures too.
    pub(super) fn price_by_vix(
        &self,
        contracts: &[Contract],
        priced: &[Priced],
        settings: &Settings,
        watch: &Watch,
    ) -> Result<Vec<Option<f64>>> {
        let after = if self.is_marked() {
            let now = self.later(self.at, watch)?;
            let (higher, rise) = self.at_higher_vix(&now, watch)?;
            Some((higher.vix_prices(contracts, settings, watch, &mut Notices::default())?, rise))
        } else if let Some((model, rise)) = self.model.at_higher_vix(watch)? {
            let mut raised: Vec<Contract> =
                contracts.iter().map(|contract| contract.with_forward(contract.forward() + rise)).collect();
            let (after, _) =
                VixEngine::new(&model, None).price(&mut raised, settings, watch, &mut Notices::default())?;
            Some((after.iter().map(|after| after.price.unwrap_or_default()).collect(), rise))
        } else {
            None
        };
        let Some((after, rise)) = after else { return Ok(vec![None; contracts.len()]) };
        let slope = |((contract, before), after): ((&Contract, &Priced), f64)| {
            let change = after - before.price?;
            finite(if contract.has_settled() { 0.0 } else { change / rise })
        };
        Ok(contracts.iter().zip(priced).zip(after).map(slope).collect())
    }

    /// A mark at a slightly higher VIX, and by how many points that is.
    fn at_higher_vix<'a>(&self, now: &'a Later<'a>, watch: &Watch) -> Result<(AtLevel<'a>, f64)> {
        /// Small enough for a derivative, and far above the error of a roll.
        const SHARE: f64 = 0.005;
        let level = self.level(watch)?.unwrap_or_default();
        Ok((
            now.at_level(VixMove::To((level * (1.0 + SHARE)).into()), watch, &mut Notices::default())?,
            SHARE * level,
        ))
    }

    /// Whether a day's change needs a roll, as it does with a mark, events, dividends or early exercise.
    fn rolls_thetas(&self, contracts: &[Contract]) -> bool {
        self.is_marked()
            || !self.events.is_empty()
            || !self.dividends.is_empty()
            || contracts.iter().any(Contract::is_american)
    }

    /// Makes each theta the change that a roll of one step would bring, where that is needed.
    /// The contracts are all on one underlying.
    pub(super) fn roll_thetas(
        &self,
        contracts: &[Contract],
        figures: &mut Figures,
        settings: &Settings,
        watch: &Watch,
    ) -> Result<()> {
        let is_vix = contracts.first().is_some_and(Contract::is_vix);
        if !settings.greeks || !self.rolls_thetas(contracts) {
            return Ok(());
        }
        watch.check_unhurried()?;
        let at = self.at.a_step_later(&self.market.calendar);
        let mut latest = Latest::default();
        let a_step_later = |contract: &Contract| {
            if !contract.is_live() {
                return *contract;
            }
            // The options of an expiry share their carry, whose powers would otherwise be found for each.
            let aged = latest.get((contract.carry(), *contract.expiry()), || {
                self.aged(contract, at, contract.expiry().next_tenor)
            });
            Contract::new(contract.instrument(), *aged.expiry(), aged.carry())
        };
        let next: Vec<Contract> = contracts.iter().map(a_step_later).collect();
        let later = self.later(at, watch)?;
        let mut notices = Notices::default();
        let quiet = later.at_level(VixMove::None, watch, &mut notices)?;
        let plain = Settings { greeks: false, wings: false, ..*settings };
        let prices = if is_vix {
            quiet.vix_prices(&next, &plain, watch, &mut notices)?
        } else {
            quiet.index_prices(&next, &[0.0], &plain, watch, &mut notices)?
        };
        for (row, later) in prices.into_iter().enumerate().filter(|(row, _)| contracts[*row].is_live()) {
            figures.greeks[row].theta = figures.priced[row].price.map(|now| later - now);
        }
        Ok(())
    }
}
