//! Judges marks by the next chain: their rolled prices beside two rules of thumb, and their hedges beside Black's.

use std::collections::HashMap;

use serde::Serialize;

use super::notice::BookNotice;
use crate::estimation::evaluate::Scorecard;
use crate::market::carry::Source;
use crate::market::chain::Chain;
use crate::market::contract::Contract;
use crate::market::filters::Observed;
use crate::market::quote::{Quote, Status};
use crate::market::series::{Indices, Series};
use crate::market::{Instant, vix};
use crate::marks::Mark;
use crate::marks::error::MarkError;
use crate::marks::roll::STALE_AFTER;
use crate::notice::Notices;
use crate::numerics::stats::{finite, median};
use crate::numerics::watch::Watch;
use crate::pricing::chain::{self, Priced};
use crate::pricing::{Settings, hedge};
use crate::valuation::error::{Result, ValuationError};
use crate::valuation::{MarkedChain, Valuation};

/// What is scored, in the order of [`NextDay::cards`].
pub const METHODS: [&str; 3] = ["sticky_strike", "sticky_moneyness", "rolled_mark"];

/// The squared error of a day's hedge by each delta, over that by Black's.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct HedgeErrors {
    pub count: usize,
    pub delta: Option<f64>,
    pub hedge_delta: Option<f64>,
}

/// The scores of a panel so far.
#[derive(Default)]
pub struct NextDay {
    pub cards: [Scorecard; 3],
    /// The sum of squared errors in volatility and their count, for a roll that is given the spot and no forwards.
    without_forwards: (f64, usize),
    hedges: usize,
    /// By Black's delta, `delta` and `hedge_delta`.
    squared_errors: [f64; 3],
}

fn prices(valuation: &Valuation, contracts: &[Contract], watch: &Watch) -> Result<Vec<Priced>> {
    Ok(chain::price(
        &valuation.index_engine(),
        contracts,
        &Settings::default(),
        watch,
        &mut Notices::default(),
    )?
    .0)
}

impl NextDay {
    /// Judges every one of `dates` but the first, by a mark of the one before. They are the filtered quotes of
    /// `panel`. VIX is the series' where it has one, else the later chain's own.
    pub fn score(
        panel: &Chain,
        dates: &[&[Observed]],
        series: Option<&Series>,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Self> {
        let rows: HashMap<Instant, Vec<usize>> = panel.snapshots().into_iter().collect();
        let chain_of =
            |quotes: &[Observed]| panel.snapshot(quotes[0].contract.at(), &rows[&quotes[0].contract.at()]);
        let mut scores = Self::default();
        for (step, pair) in dates.windows(2).enumerate() {
            let watch = watch.step(step, dates.len() - 1);
            let earlier = chain_of(pair[0]);
            let later = chain_of(pair[1]);
            let dated = |error| match error {
                ValuationError::Mark(error) if error.is_of_chain() => {
                    MarkError::OnDate(earlier.at.date, error.into()).into()
                }
                other => other,
            };
            let (marked, mark) =
                MarkedChain::of_index(&earlier, published(&earlier, series), &watch, &mut Notices::default())
                    .map_err(dated)?;
            notices.push_if(
                panel.market.steps_between(earlier.at, later.at) > STALE_AFTER,
                BookNotice::DatesFarApart,
            );
            let indices = indices_of(&later, series);
            notices.push_if(indices.is_none(), BookNotice::ChainsWithoutVix);
            scores.add_prices(&marked.valuation, &mark, pair[1], indices, &watch.quiet())?;
            scores.add_hedges(&marked.valuation, pair[0], &later, &watch.quiet())?;
        }
        Ok(scores)
    }

    /// Each method sees the later quotes' spot and forwards, and none of their prices.
    fn add_prices(
        &mut self,
        then: &Valuation,
        mark: &Mark,
        later: &[Observed],
        indices: Option<Indices>,
        watch: &Watch,
    ) -> Result<()> {
        let contracts: Vec<Contract> = later.iter().map(|quote| quote.contract).collect();
        let vix = indices.map(|indices| indices.vix);
        let calendar = &then.market.calendar;
        let curve_then = mark.curve.clone().paying(&mark.dividends, mark.spot, mark.at, calendar);
        for (card, holds_strike) in self.cards.iter_mut().zip([true, false]) {
            let as_then = |now: &Contract| {
                let tenor = now
                    .expiry_date()
                    .map_or(now.tenor(), |expiry| then.market.tenor(mark.at, expiry, now.settlement()));
                let forward =
                    if holds_strike { curve_then.at(tenor.years).forward(mark.spot) } else { now.forward() };
                now.aged(mark.at, tenor).with_forward(forward)
            };
            let held = |(now, then): (&Contract, Priced)| Priced {
                price: then.implied_vol.map(|volatility| now.black_price(volatility)),
                implied_vol: then.implied_vol,
                std_error: None,
                status: Status::Ok,
            };
            let priced_then = prices(then, &contracts.iter().map(as_then).collect::<Vec<_>>(), watch)?;
            card.add(later, &contracts.iter().zip(priced_then).map(held).collect::<Vec<_>>(), vix);
        }
        let stated_spot = median(&mut contracts.iter().map(Contract::spot).collect::<Vec<_>>());
        let spot = mark.spot_behind(contracts.iter()).unwrap_or(stated_spot);
        let rolled =
            then.moved(contracts[0].at(), indices, mark.log_return(spot), watch, &mut Notices::default())?;
        self.cards[2].add(later, &prices(&rolled, &contracts, watch)?, vix);

        let at = contracts[0].at();
        let by_spot =
            then.moved(at, indices, mark.log_return(stated_spot), watch, &mut Notices::default())?;
        let curve =
            mark.curve.aged(mark.at.years_until(at)).paying(&mark.dividends, stated_spot, at, calendar);
        let with_own_carry =
            |now: &Contract| now.with_carry(curve.at(now.tenor().years).carry(stated_spot, Source::Mark));
        let own: Vec<Contract> = contracts.iter().map(with_own_carry).collect();
        for (quote, priced) in later.iter().zip(prices(&by_spot, &own, watch)?) {
            let as_quote = Quote { price: priced.price.into(), ..Quote::default() };
            // A price that the true forward puts below its intrinsic value has no volatility at all.
            let error = quote.contract.market(&as_quote).1.unwrap_or(0.0) - quote.implied_vol;
            self.without_forwards.0 += error * error;
            self.without_forwards.1 += 1;
        }
        Ok(())
    }

    /// Hedges each of the mark's own quotes that is quoted again in the whole later chain.
    fn add_hedges(&mut self, then: &Valuation, own: &[Observed], later: &Chain, watch: &Watch) -> Result<()> {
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
            let price = if quote.has_zero_bid() { None } else { contract.market(quote).0 };
            Some((key(contract)?, (price?, contract.spot())))
        };
        let next: HashMap<_, (f64, f64)> =
            later.contracts.iter().zip(&later.quotes).filter_map(quoted).collect();
        // A hedge trades at the quotes' own moment, whatever spot their file states.
        let growth = then.mark().and_then(|mark| Some(mark.spot_behind(later.contracts.iter())? / mark.spot));
        let engine = &then.index_engine();
        let contracts: Vec<Contract> = own.iter().map(|quote| quote.contract).collect();
        let settings = Settings { greeks: true, ..Settings::default() };
        let (_, greeks) = chain::price(engine, &contracts, &settings, watch, &mut Notices::default())?;
        let hedges = hedge::hedges(
            engine,
            &contracts,
            |at| Some(own[at].implied_vol),
            &then.market.dynamics,
            &settings,
            watch,
        )?;
        for ((quote, greeks), hedge) in own.iter().zip(greeks).zip(hedges) {
            let errors = || {
                let (price, spot) = next.get(&key(&quote.contract)?)?;
                let rise = quote.contract.spot() * growth.unwrap_or(spot / quote.contract.spot())
                    - quote.contract.spot();
                let black_delta = hedge.black_delta.filter(|delta| DELTAS.contains(&delta.abs()))?;
                let deltas = [black_delta, greeks.delta?, hedge.hedge_delta?];
                Some(deltas.map(|delta| price - quote.price - delta * rise))
            };
            let Some(errors) = errors() else { continue };
            self.hedges += 1;
            self.squared_errors.iter_mut().zip(errors).for_each(|(sum, error)| *sum += error * error);
        }
        Ok(())
    }

    /// The root mean square error in volatility of a roll that keeps its own carry.
    pub fn error_without_forwards(&self) -> Option<f64> {
        finite((self.without_forwards.0 / self.without_forwards.1 as f64).sqrt())
    }

    /// Those of all the dates.
    pub fn hedge_errors(&self) -> HedgeErrors {
        let [black, delta, hedge_delta] = self.squared_errors;
        HedgeErrors {
            count: self.hedges,
            delta: finite(delta / black),
            hedge_delta: finite(hedge_delta / black),
        }
    }
}

/// A series' close of the chain's day, if the chain is of that close.
fn published(chain: &Chain, series: Option<&Series>) -> Option<Indices> {
    if chain.at.is_open { None } else { series?.vix.get(&chain.at.date).copied() }
}

/// The published indices, else the chain's own VIX by Cboe's method.
fn indices_of(chain: &Chain, series: Option<&Series>) -> Option<Indices> {
    published(chain, series)
        .or_else(|| Some(vix::by_time(&chain.contracts, &chain.quotes).remove(&chain.at)?.into()))
}
