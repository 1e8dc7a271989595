//! One row of a priced chain.

use jiff::civil::{Date, Time};
use serde::Serialize;

use crate::market::carry::Source;
use crate::market::instrument::Exercise;
use crate::market::quote::{Asset, Id, RowType, Settlement, Status};
use crate::pricing::chain::{Greeks, Priced};
use crate::pricing::hedge::Hedge;
use crate::service::replies::flat::flat_row;
use crate::valuation::prices::PricedChain;
use crate::valuation::richness::Verdict;

/// What the rows are made from, which takes a fraction of their room.
pub struct Results {
    pub chain: PricedChain,
    /// In a file of quotes, a row without one needs a reason too.
    pub all_quoted: bool,
}

impl Serialize for Results {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq((0..self.chain.quotes.len()).map(|index| self.row(index)))
    }
}

flat_row! {
    pub struct PriceRow {
        id: Option<Id>,
        r#type: RowType,
        /// Zero for a future or the index.
        strike: f64,
        quote_date: Date,
        expiry: Option<Date>,
        settlement: Settlement,
        /// The sessions after the valuation date.
        days: Option<u32>,
        years: Option<f64>,
        spot: f64,
        /// On VIX, the future that it is priced from.
        forward: Option<f64>,
        forward_source: Option<Source>,
        rate: Option<f64>,
        rate_source: Option<Source>,
        price: Option<f64>,
        implied_vol: Option<f64>,
        /// Of a simulated price.
        std_error: Option<f64>,
        /// To spot, with the state held and the forward moving in proportion. On VIX, to its own future.
        delta: Option<f64>,
        gamma: Option<f64>,
        /// Black's, at the model's implied volatility, per 1.00.
        vega: Option<f64>,
        /// The change in price one step on: from a close, by the next close. A mark is rolled there.
        theta: Option<f64>,
        /// Per 1.00 of rate, with the yield held.
        rho: Option<f64>,
        bid: Option<f64>,
        ask: Option<f64>,
        market_price: Option<f64>,
        market_implied_vol: Option<f64>,
        /// Model less market.
        price_diff: Option<f64>,
        implied_vol_diff: Option<f64>,
        outside_spread: Option<bool>,
        /// Against `price`; or, from a mark of these very quotes, against the prior with the expiry's level taken out.
        verdict: Option<Verdict>,
        status: Status,
        /// The model's time to settlement, with its fraction.
        steps: Option<f64>,
        /// On the exchange's clock; null at a close.
        #[schema(value_type = Option<String>)]
        quote_time: Option<Time>,
        /// The prior's, where `price` is a mark's.
        model_price: Option<f64>,
        model_implied_vol: Option<f64>,
        /// Black's, at the market's implied volatility, else the model's. A position's is at the mark's.
        black_delta: Option<f64>,
        /// The holding of the index that leaves the least variance, given that volatility moves with it.
        hedge_delta: Option<f64>,
        /// The change in price for one point of VIX, with spot held.
        vix_sensitivity: Option<f64>,
        underlying: Asset,
        /// The market's VIX future, which `market_implied_vol` is against.
        market_forward: Option<f64>,
        quantity: Option<f64>,
        multiplier: Option<f64>,
        /// `price` times `quantity` times `multiplier`.
        value: Option<f64>,
        /// Of the file, from 1.
        line: Option<u32>,
        /// The market's volatility, less the one that `verdict` is against.
        richness: Option<f64>,
        /// From a mark: whether it lies beyond the strikes or the expiries that were quoted.
        extrapolated: Option<bool>,
        /// An American option's volatilities are those of its European twin.
        exercise: Exercise,
        /// `price` less that twin's.
        early_exercise_premium: Option<f64>,
        /// Whether exercising now is best; null unless it is American and live.
        exercise_now: Option<bool>,
    }
}

impl Results {
    /// The row at a place in the chain.
    pub fn row(&self, index: usize) -> PriceRow {
        let PricedChain { quotes, contracts, markets, figures, market } = &self.chain;
        let quote = &quotes[index];
        let contract = &contracts[index];
        let (twin_price, market_vol) = markets[index];
        let market_price = quote.market_price(twin_price);
        let premium = figures.premiums.get(index).copied().unwrap_or_default();
        let Priced { price, implied_vol, std_error, status } = figures.priced[index];
        let Greeks { delta, gamma, vega, theta, rho } =
            figures.greeks.get(index).copied().unwrap_or_default();
        let market_status = market_vol.err().filter(|_| {
            status == Status::Ok && contract.is_option() && (self.all_quoted || quote.is_quoted())
        });
        let Hedge { black_delta, hedge_delta } = figures.hedges.get(index).copied().unwrap_or_default();

        let prior = figures.priors.get(index);
        let model_price = prior.and_then(|prior| prior.price);
        let (verdict, richness) = self.chain.judgement(index);
        let open = Some(contract).filter(|c| !c.is_expired());
        let live = Some(contract).filter(|c| c.is_live());
        let less = |model: Option<f64>, market: Option<f64>| Some(model? - market?);
        PriceRow {
            r#type: contract.instrument().row_type(market.asset(contract.underlying())),
            underlying: market.asset(contract.underlying()),
            exercise: contract.instrument().exercise,
            early_exercise_premium: (price.is_some() && contract.is_option()).then_some(premium.value),
            exercise_now: contract.is_american().then_some(premium.is_exercised),
            market_forward: figures.market_futures.get(index).copied().flatten(),
            quantity: quote.quantity.get(),
            multiplier: quote.multiplier.get().or(quote.size().map(|_| 1.0)),
            value: price.zip(quote.size()).map(|(price, size)| price * size),
            strike: contract.strike(),
            quote_date: contract.at().date,
            quote_time: contract.at().time_of_day(),
            steps: open.map(|contract| contract.tenor().steps.0),
            expiry: contract.expiry_date(),
            settlement: contract.settlement(),
            days: open.map(|contract| contract.tenor().days),
            years: open.map(|contract| contract.tenor().years),
            spot: contract.spot(),
            forward: open.map(|contract| contract.forward()),
            forward_source: live.map(|contract| contract.forward_source()),
            rate: live.map(|contract| contract.rate()),
            rate_source: live.map(|contract| contract.rate_source()),
            price,
            implied_vol,
            std_error,
            delta,
            gamma,
            vega,
            theta,
            rho,
            bid: quote.bid.get(),
            ask: quote.ask.get(),
            market_price,
            market_implied_vol: market_vol.ok(),
            price_diff: less(price, market_price),
            implied_vol_diff: less(implied_vol, market_vol.ok()),
            outside_spread: quote
                .listed_spread()
                .zip(price)
                .map(|(spread, price)| Verdict::of(spread, price) != Verdict::Fair),
            verdict,
            richness,
            extrapolated: figures.extrapolated.get(index).copied().flatten(),
            black_delta,
            hedge_delta,
            vix_sensitivity: figures.vix_sensitivities.get(index).copied().flatten(),
            model_price,
            model_implied_vol: prior.and_then(|prior| prior.implied_vol),
            status: market_status.unwrap_or(status),
            line: quote.line,
            id: quote.id.as_deref().cloned(),
        }
    }
}
