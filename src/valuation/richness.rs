//! How far a quote is rich or cheap, and whether a price rests on any quote at all.
//!
//! A quote is judged against the price in its own row. A mark of those very quotes agrees with them by construction, so
//! there it is judged against the prior's smile, moved to the mark's level at that expiry.

use serde::Serialize;

use super::Valuation;
use super::error::Result;
use super::notice::ValuationNotice;
use super::prices::PricedChain;
use crate::error::unless_refused;
use crate::market::contract::Contract;
use crate::market::expiry::ExpirySlice;
use crate::notice::Notices;
use crate::numerics::stats::{finite, median};
use crate::numerics::watch::Watch;
use crate::pricing::engine::Engine;
use crate::pricing::{Settings, chain};

/// Where the market's quote stands against a price.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// The bid is above the price.
    Rich,
    /// The ask is below it.
    Cheap,
    Fair,
}

impl Verdict {
    /// Of a bid and an ask.
    pub fn of((bid, ask): (f64, f64), price: f64) -> Self {
        match price {
            _ if price < bid => Self::Rich,
            _ if price > ask => Self::Cheap,
            _ => Self::Fair,
        }
    }
}

impl PricedChain {
    /// A row's verdict, and its richness: the market's volatility less the one that it is judged against.
    pub fn judgement(&self, row: usize) -> (Option<Verdict>, Option<f64>) {
        let own = self.figures.priced[row];
        let quote = &self.quotes[row];
        let (spread, price, volatility) = match self.figures.level_gaps.get(row).copied().flatten() {
            Some(gap) => {
                let of_prior = self.figures.priors.get(row).and_then(|prior| prior.implied_vol);
                let volatility =
                    of_prior.map(|volatility| volatility + gap).filter(|volatility| *volatility > 0.0);
                (
                    quote.spread(),
                    volatility.map(|volatility| self.contracts[row].black_price(volatility)),
                    volatility,
                )
            }
            None => (quote.listed_spread(), own.price, own.implied_vol),
        };
        let verdict = spread.zip(price).map(|(spread, price)| Verdict::of(spread, price));
        (verdict, self.markets[row].1.ok().zip(volatility).map(|(market, volatility)| market - volatility))
    }
}

/// For each option, its expiry's typical gap in volatility from the prior to the mark. The strikes that this is taken
/// at are fixed, so that no row's verdict depends on which others came with it.
pub(super) fn level_gaps(
    mark: &dyn Engine,
    prior: &dyn Engine,
    contracts: &[Contract],
    watch: &Watch,
) -> Result<Vec<Option<f64>>> {
    /// In total volatilities from the forward.
    const PLACES: [f64; 5] = [-1.5, -0.75, 0.0, 0.5, 1.0];
    let settings = Settings { wings: false, ..Settings::default() };
    let volatilities = |engine: &dyn Engine, contracts: &[Contract]| -> Result<Vec<Option<f64>>> {
        let found =
            unless_refused(chain::price(engine, contracts, &settings, watch, &mut Notices::default()))?;
        Ok(found.map_or(vec![None; contracts.len()], |(priced, _)| {
            priced.iter().map(|own| own.implied_vol).collect()
        }))
    };
    let slices = ExpirySlice::of_options(contracts);
    let central = volatilities(mark, &slices.iter().map(|slice| slice.call_at(0.0)).collect::<Vec<_>>())?;
    let around = |(slice, volatility): (&ExpirySlice, Option<f64>)| {
        let total_vol = volatility.unwrap_or(0.0) * slice.expiry.tenor.years.sqrt();
        PLACES.map(|place| slice.call_at(place * total_vol))
    };
    let probes: Vec<Contract> = slices.iter().zip(central).flat_map(around).collect();
    let of_mark = volatilities(mark, &probes)?;
    let of_prior = volatilities(prior, &probes)?;
    let mut gaps = vec![None; contracts.len()];
    for (slice, (of_mark, of_prior)) in
        slices.iter().zip(of_mark.chunks(PLACES.len()).zip(of_prior.chunks(PLACES.len())))
    {
        let mut own: Vec<f64> =
            of_mark.iter().zip(of_prior).filter_map(|(mark, prior)| Some((*mark)? - (*prior)?)).collect();
        let gap = finite(median(&mut own)).unwrap_or(0.0);
        slice.rows.iter().for_each(|&row| gaps[row] = Some(gap));
    }
    Ok(gaps)
}

impl Valuation {
    /// Whether each option on the index lies beyond its mark's quotes, with a notice if any does. Empty for a model.
    pub(super) fn extrapolated(&self, contracts: &[Contract], notices: &mut Notices) -> Vec<Option<bool>> {
        let Some(mark) = self.mark().filter(|mark| !mark.coverage.is_unknown()) else { return Vec::new() };
        let is_beyond = |contract: &Contract| {
            (contract.is_option() && contract.is_live()).then(|| {
                !mark.coverage.holds(contract.tenor().steps.0, contract.strike() / contract.forward())
            })
        };
        let flags: Vec<Option<bool>> = contracts.iter().map(is_beyond).collect();
        let count = flags.iter().filter(|flag| **flag == Some(true)).count();
        notices.push_if(count > 0, ValuationNotice::Extrapolated { count });
        flags
    }
}
