//! Judges marks by the next chain: their rolled prices beside two rules of thumb, and their hedges beside Black's.

use std::collections::HashMap;

use serde::Serialize;

use crate::estimation::evaluate::Scorecard;
use crate::market::Market;
use crate::market::contract::Contract;
use crate::market::filters::Observed;
use crate::market::quote::{Quote, Status};
use crate::market::series::Indices;
use crate::marks::Mark;
use crate::marks::error::Result;
use crate::marks::fit::Made;
use crate::marks::roll::Move;
use crate::notice::Notices;

use crate::numerics::stats::{finite, median};
use crate::numerics::watch::Watch;
use crate::pricing::chain::{self, Priced};
use crate::pricing::engine::Engine;
use crate::pricing::{Settings, hedge};

/// What is scored, in the order of [`NextDay::cards`].
pub const METHODS: [&str; 3] = ["sticky_strike", "sticky_moneyness", "rolled_mark"];

/// The squared error of a day's hedge by each delta, over that by Black's.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct HedgeErrors {
    pub count: usize,
    pub delta: Option<f64>,
    pub hedge_delta: Option<f64>,
}

#[derive(Default)]
pub struct NextDay {
    pub cards: [Scorecard; 3],
    hedges: usize,
    /// By Black's delta, `delta` and `hedge_delta`.
    squared_errors: [f64; 3],
}

fn prices(engine: &dyn Engine, contracts: &[Contract], watch: &Watch) -> Result<Vec<Priced>> {
    Ok(chain::price(engine, contracts, &Settings::default(), watch, &mut Notices::default())?.0)
}

impl NextDay {
    /// The marks see the later quotes' spot and forwards, and `indices`, and none of their prices.
    pub fn add_prices(
        &mut self,
        made: &Made,
        (later, indices): (&[Observed], Option<Indices>),
        market: &Market,
        watch: &Watch,
    ) -> Result<()> {
        let (mark, contracts) = (&made.mark, later.iter().map(|quote| quote.contract).collect::<Vec<_>>());
        let vix = indices.map(|indices| indices.vix);
        for (card, holds_strike) in self.cards.iter_mut().zip([true, false]) {
            let as_then = |now: &Contract| {
                let tenor = now
                    .expiry_date()
                    .map_or(now.tenor(), |expiry| market.tenor(mark.at, expiry, now.settlement()));
                let forward =
                    if holds_strike { mark.curve.at(tenor.years).forward(mark.spot) } else { now.forward() };
                now.aged(mark.at, tenor).with_forward(forward)
            };
            let then = prices(&*mark.surface, &contracts.iter().map(as_then).collect::<Vec<_>>(), watch)?;
            let held = |(now, then): (&Contract, Priced)| Priced {
                price: then.implied_vol.map(|volatility| now.black_price(volatility)),
                implied_vol: then.implied_vol,
                std_error: None,
                status: Status::Ok,
            };
            card.add(later, &contracts.iter().zip(then).map(held).collect::<Vec<_>>(), vix);
        }
        let to = Move {
            at: contracts[0].at(),
            spot: median(&mut contracts.iter().map(|contract| contract.spot()).collect::<Vec<_>>()),
            indices,
        };
        let rolled = mark.rolled((&made.prior, &made.state), to, market, watch)?;
        self.cards[2].add(later, &prices(&*rolled.mark.surface, &contracts, watch)?, vix);
        Ok(())
    }

    /// Hedges each of the mark's own quotes that is quoted again in the whole later chain.
    pub fn add_hedges(
        &mut self,
        mark: &Mark,
        own: &[Observed],
        later: (&[Contract], &[Quote]),
        market: &Market,
        watch: &Watch,
    ) -> Result<()> {
        /// Hull and White's (2017) range: beyond it a day's change is a tick.
        const DELTAS: std::ops::RangeInclusive<f64> = 0.05..=0.95;
        let key = |contract: &Contract| {
            Some((
                contract.expiry_date()?,
                contract.settlement(),
                contract.option_type(),
                contract.strike().to_bits(),
            ))
        };
        let quoted = |(contract, quote): (&Contract, &Quote)| {
            Some((
                key(contract)?,
                (contract.market(quote).0.filter(|_| !quote.has_zero_bid())?, contract.spot()),
            ))
        };
        let next: HashMap<_, (f64, f64)> = later.0.iter().zip(later.1).filter_map(quoted).collect();
        let (engine, contracts) =
            (&*mark.surface, own.iter().map(|quote| quote.contract).collect::<Vec<_>>());
        let settings = Settings { greeks: true, ..Settings::default() };
        let (_, greeks) = chain::price(engine, &contracts, &settings, watch, &mut Notices::default())?;
        let hedges = hedge::hedges(
            engine,
            &contracts,
            |index| Some(own[index].implied_vol),
            &market.dynamics,
            &settings,
            watch,
        )?;
        for ((quote, greeks), hedge) in own.iter().zip(greeks).zip(hedges) {
            let errors = || {
                let (price, spot) = next.get(&key(&quote.contract)?)?;
                let deltas = [
                    hedge.black_delta.filter(|delta| DELTAS.contains(&delta.abs()))?,
                    greeks.delta?,
                    hedge.hedge_delta?,
                ];
                Some(deltas.map(|delta| price - quote.price - delta * (spot - quote.contract.spot())))
            };
            let Some(errors) = errors() else { continue };
            self.hedges += 1;
            self.squared_errors.iter_mut().zip(errors).for_each(|(sum, error)| *sum += error * error);
        }
        Ok(())
    }

    pub fn hedge_errors(&self) -> HedgeErrors {
        let [black, delta, hedge_delta] = self.squared_errors;
        HedgeErrors {
            count: self.hedges,
            delta: finite(delta / black),
            hedge_delta: finite(hedge_delta / black),
        }
    }
}
