//! Values a chain's rows: those on the index, and then those on VIX.

use super::row::Results;
use crate::error::unless_refused;
use crate::fault::{Error, Result};
use crate::market::carry::Source;
use crate::market::contract::Contract;
use crate::market::implied::markets;
use crate::market::quote::Quote;
use crate::marks::surface::Surfaces;
use crate::marks::vix::Marked;
use crate::notice::{NoticeKind, Notices};
use crate::pricing::Settings;
use crate::pricing::chain::{self, Priced};
use crate::pricing::engine::Engine;
use crate::pricing::engine::ModelEngine;
use crate::pricing::hedge::{self, Hedge, Rises};
use crate::pricing::vix::Vix;
use crate::service::Context;
use crate::service::resolve::sources::Sources;
use crate::valuation::notice::ValuationNotice;

impl Results {
    /// Takes the chain's rows out of `sources`.
    pub fn new(sources: &mut Sources, settings: &Settings, context: &mut Context) -> Result<Self> {
        let (mut quotes, contracts) =
            (std::mem::take(&mut sources.chain.quotes), std::mem::take(&mut sources.chain.contracts));
        sources.chain.own_prices.iter().for_each(|&(row, price)| quotes[row].price = Some(price).into());
        let mut results = Self {
            markets: markets(&contracts, &quotes),
            is_marked: sources.marks.is_some() || sources.vix_mark.is_some(),
            all_quoted: sources.chain.reading.is_some() && quotes.iter().any(Quote::is_quoted),
            quotes,
            contracts,
            ..Self::default()
        };
        results.value_index(sources, settings, context)?;
        let on_vix: Vec<usize> =
            (0..results.contracts.len()).filter(|&row| results.contracts[row].is_vix()).collect();
        if !on_vix.is_empty() {
            results.value_vix(&on_vix, sources, settings, context)?;
        }
        Ok(results)
    }

    /// The market's volatility, where a row is hedged at that. A position is hedged as it is valued, from the mark, and
    /// never from a price that may be what was paid for it.
    fn hedging_volatility(&self, row: usize) -> Option<f64> {
        let quote = &self.quotes[row];
        let is_valued_alone = quote.size().is_some() && (self.is_marked || quote.has_only_own_price());
        self.markets[row].1.ok().filter(|_| !is_valued_alone)
    }

    fn value_index(&mut self, sources: &Sources, settings: &Settings, context: &mut Context) -> Result<()> {
        let (contracts, model) = (&self.contracts, &ModelEngine(&sources.chosen.pricer, &sources.states));
        let surfaces = sources
            .marks
            .as_ref()
            .map(|marks| Surfaces::from_iter(marks.iter().map(|(at, mark)| (*at, mark.surface.clone()))));
        let engine = surfaces.as_ref().map_or(model as &dyn Engine, |surfaces| surfaces);
        (self.priced, self.greeks) =
            chain::price(engine, contracts, settings, &context.watch, &mut context.notices)?;
        if self.is_marked {
            let plain = Settings { greeks: false, ..*settings };
            self.priors = unless_unpriceable(
                chain::price(model, contracts, &plain, &context.watch, &mut Notices::default()),
                context,
            )?;
        }
        if settings.greeks {
            let volatility = |row: usize| self.hedging_volatility(row).or(self.priced[row].implied_vol);
            self.hedges = hedge::hedges(
                engine,
                contracts,
                volatility,
                &sources.chosen.conventions.dynamics,
                settings,
                &context.watch,
            )?;
            let slopes = self.volatility_by_vix(sources, settings, context)?;
            self.vix_sensitivities =
                self.greeks.iter().zip(slopes).map(|(greeks, slope)| Some(greeks.vega? * slope?)).collect();
            for row in (0..contracts.len()).filter(|&row| !contracts[row].is_option()) {
                let delta = self.greeks[row].delta;
                self.hedges[row] = Hedge { black_delta: delta, hedge_delta: delta };
                self.vix_sensitivities[row] = delta.map(|_| 0.0);
            }
        }
        Ok(())
    }

    /// The change in each implied volatility for a point of VIX. A mark's is the one that a roll would make.
    fn volatility_by_vix(
        &self,
        sources: &Sources,
        settings: &Settings,
        context: &Context,
    ) -> Result<Vec<Option<f64>>> {
        let (Sources { chosen, states, .. }, watch) = (sources, &context.watch);
        let Some(marks) = &sources.marks else {
            return Ok(hedge::volatility_by_vix(
                (&chosen.pricer, states),
                &self.contracts,
                &self.priced,
                settings,
                watch,
            )?);
        };
        if context.brief {
            return Err(Error::Stopped);
        }
        let (mut higher, mut rises) = (Surfaces::new(), Rises::new());
        for (at, mark) in marks {
            let (moved, rise) =
                mark.at_higher_vix((&chosen.pricer, &states[at]), &chosen.conventions, watch)?;
            higher.insert(*at, moved);
            rises.insert(*at, rise);
        }
        Ok(hedge::volatility_slopes((&higher, &rises), &self.contracts, &self.priced, settings, watch)?)
    }

    fn value_vix(
        &mut self,
        rows: &[usize],
        sources: &Sources,
        settings: &Settings,
        context: &mut Context,
    ) -> Result<()> {
        let marked = sources.marked_vix();
        let vix = Vix {
            pricer: &sources.chosen.pricer,
            states: &sources.states,
            mark: marked.as_ref().map(|mark| mark as _),
        };
        let plain = Settings { greeks: false, ..*settings };
        let mut own: Vec<Contract> = rows.iter().map(|&row| self.contracts[row]).collect();
        let (priced, greeks) = vix.price(&mut own, settings, &context.watch, &mut context.notices)?;
        if !self.priors.is_empty() {
            let priors = Vix { mark: None, ..vix }.price(
                &mut own.clone(),
                &plain,
                &context.watch,
                &mut Notices::default(),
            );
            let priors = unless_unpriceable(priors, context)?;
            if priors.is_empty() {
                self.priors.clear();
            }
            rows.iter().zip(priors).for_each(|(&row, prior)| self.priors[row] = prior);
        }
        let sensitivities = if settings.greeks {
            vix_sensitivities(vix, marked, (&own, &priced), &plain, context)?
        } else {
            Vec::new()
        };
        self.market_futures = vec![None; self.contracts.len()];
        for (index, &row) in rows.iter().enumerate() {
            let quoted = std::mem::replace(&mut self.contracts[row], own[index]);
            self.priced[row] = priced[index];
            self.market_futures[row] = Some(quoted.forward())
                .filter(|_| quoted.is_live() && quoted.forward_source() != Source::Assumed);
            // A mark's future is the market's. A model's is not, so against it a quote would have a false volatility.
            let market = if quoted.is_invertible() || vix.mark.is_none() { quoted } else { own[index] };
            self.markets[row] = market.market(&self.quotes[row]);
            if settings.greeks {
                let at_market = self.hedging_volatility(row).map(|volatility| market.black_delta(volatility));
                let at_model = priced[index].implied_vol.map(|volatility| own[index].black_delta(volatility));
                self.greeks[row] = greeks[index];
                self.hedges[row] = Hedge { black_delta: at_market.or(at_model), hedge_delta: None };
                self.vix_sensitivities[row] = sensitivities[index];
            }
        }
        let gaps = rows
            .iter()
            .filter_map(|&row| Some((self.contracts[row].forward() - self.market_futures[row]?).abs()));
        /// In points: ten ticks of a future.
        const FAR: f64 = 0.5;
        context.notices.extend(
            gaps.reduce(f64::max)
                .filter(|gap| *gap > FAR)
                .map(|points| ValuationNotice::FuturesDiffer { points }),
        );
        Ok(())
    }
}

/// The change in each price for a point of VIX, which moves the futures too.
fn vix_sensitivities(
    vix: Vix,
    marked: Option<Marked>,
    (contracts, priced): (&[Contract], &[Priced]),
    settings: &Settings,
    context: &Context,
) -> Result<Vec<Option<f64>>> {
    let Some((states, rises)) = hedge::higher_states(vix.pricer, vix.states, &context.watch)? else {
        return Ok(vec![None; contracts.len()]);
    };
    let raised = |contract: &Contract| contract.with_forward(contract.forward() + rises[&contract.at()]);
    let mut higher: Vec<Contract> = contracts.iter().map(raised).collect();
    let levels =
        marked.iter().flat_map(|marked| marked.levels).map(|(at, level)| (*at, level + rises[at])).collect();
    let mark = marked.map(|marked| Marked { levels: &levels, ..marked });
    let mark = mark.as_ref().map(|mark| mark as _);
    let (after, _) = Vix { states: &states, mark, ..vix }.price(
        &mut higher,
        settings,
        &context.watch,
        &mut Notices::default(),
    )?;
    let slope = |((contract, before), after): ((&Contract, &Priced), Priced)| {
        let change = if contract.has_settled() {
            before.price.map(|_| 0.0)
        } else {
            Some(after.price? - before.price?)
        };
        crate::numerics::stats::finite(change? / rises[&contract.at()])
    };
    Ok(contracts.iter().zip(priced).zip(after).map(slope).collect())
}

/// A prior's prices. None where it cannot price the chain, which takes nothing from the mark's own.
fn unless_unpriceable<T>(
    outcome: crate::pricing::error::Result<(Vec<Priced>, T)>,
    context: &mut Context,
) -> Result<Vec<Priced>> {
    match unless_refused(outcome)? {
        Some((priced, _)) => Ok(priced),
        None if context.brief => Err(Error::Stopped),
        None => {
            context.warn(
                NoticeKind::NO_MODEL_PRICES,
                "the prior cannot price this chain, so `model_price` and `verdict` are null",
            );
            Ok(Vec::new())
        }
    }
}
