//! Prices, implied volatilities and Greeks of a chain, beside the market's.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use crate::error::Result;
use crate::market::contract::{Contract, Quoted, Source, markets};
use crate::market::quote::{Id, OptionType, Quote, Settlement, Status};
use crate::pricing::Settings;
use crate::pricing::chain::{self, Greeks, Priced};
use crate::service::chain::Chain;
use crate::service::choice::Basis;
use crate::service::reply::tabular;
use crate::service::{Context, Request, UseCase};
use crate::tables::Reading;

request! {
    #[schema(examples(json!({
        "parameter_set": "spx-zm-jlharg", "spot": 5000, "rate": 0.04, "dividend_yield": 0.015, "greeks": true,
        "options": [{"id": "a", "type": "put", "strike": 4800, "days": 21, "bid": 24.1, "ask": 24.6}]
    })))]
    PriceRequest [model chain engine past] {
        #[serde(alias = "quotes")]
        options: Option<Vec<Quote>>,
        /// Adds delta, gamma, vega, theta and rho.
        greeks: Option<bool>,
    }
}

#[derive(Serialize, ToSchema)]
pub struct PriceReply {
    #[serde(flatten)]
    basis: Basis,
    reading: Option<Reading>,
    warnings: Vec<String>,
    /// In the request's order.
    results: Vec<PriceRow>,
}

tabular!(PriceReply, PriceRow);

/// Where the market's quote stands against the model.
#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    /// The bid is above the model's price.
    Rich,
    /// The ask is below it.
    Cheap,
    Fair,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct PriceRow {
    #[schema(value_type = Option<Id>)]
    id: Option<Box<Id>>,
    #[serde(rename = "type")]
    kind: OptionType,
    strike: f64,
    quote_date: Date,
    expiry: Option<Date>,
    settlement: Settlement,
    /// Trading days, which are the model's steps.
    days: Option<u32>,
    years: Option<f64>,
    spot: f64,
    forward: Option<f64>,
    forward_source: Option<Source>,
    rate: Option<f64>,
    rate_source: Option<Source>,
    price: Option<f64>,
    implied_vol: Option<f64>,
    /// Of a simulated price.
    std_error: Option<f64>,
    /// To spot, with the state held and the forward moving in proportion.
    delta: Option<f64>,
    gamma: Option<f64>,
    /// Black's, at the model's implied volatility, per 1.00.
    vega: Option<f64>,
    /// The change in price by the next session's close.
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
    verdict: Option<Verdict>,
    status: Status,
}

impl Request for PriceRequest {
    const TABLE: &'static str = "options";
}

impl UseCase for PriceRequest {
    type Reply = PriceReply;

    fn run(mut self, context: &mut Context) -> Result<PriceReply> {
        /// A row, its working values and its text.
        const BYTES_A_ROW: usize = 1200;
        let settings = Settings { greeks: self.greeks.unwrap_or(false), ..self.settings(context)? };
        let chosen = self.choice().resolve(&self.past(context)?, context)?;
        let Chain { quotes, contracts, valuation_date, reading } =
            self.facts()?.load::<Self>(self.options, context)?;
        context.memory.grow(quotes.len(), BYTES_A_ROW)?;
        let (states, basis) =
            chosen.states(valuation_date, contracts.iter().map(|contract| contract.date), context)?;
        let (priced, greeks) = chain::price(
            &chosen.pricer,
            &contracts,
            &states,
            &settings,
            &context.watch,
            &mut context.warnings,
        )?;
        // In a file of quotes, a row without one needs a reason too.
        let all_quoted = reading.is_some() && quotes.iter().any(Quote::is_quoted);
        let greeks = greeks.into_iter().chain(std::iter::repeat(Greeks::default()));
        let markets = markets(&contracts, &quotes);
        let rows = quotes.into_iter().zip(markets).zip(&contracts).zip(priced.into_iter().zip(greeks));
        let results = rows
            .map(|((quote, contract), model)| PriceRow::new(quote, contract, model, all_quoted))
            .collect();
        Ok(PriceReply { basis, reading, warnings: context.take_warnings(), results })
    }
}

impl PriceRow {
    fn new(
        (quote, (market_price, market_vol)): (Quote, Quoted),
        contract: &Contract,
        (priced, greeks): (Priced, Greeks),
        all_quoted: bool,
    ) -> Self {
        let (Priced { price, implied_vol, std_error, status }, Greeks { delta, gamma, vega, theta, rho }) =
            (priced, greeks);

        let market_status =
            market_vol.err().filter(|_| status == Status::Ok && (all_quoted || quote.is_quoted()));
        let verdict = price.zip(quote.spread()).map(|(price, (bid, ask))| match price {
            _ if price < bid => Verdict::Rich,
            _ if price > ask => Verdict::Cheap,
            _ => Verdict::Fair,
        });
        let (open, live) =
            (Some(contract).filter(|c| !c.is_expired()), Some(contract).filter(|c| c.is_live()));
        let less = |model: Option<f64>, market: Option<f64>| Some(model? - market?);
        Self {
            kind: contract.kind,
            strike: contract.strike,
            quote_date: contract.date,
            expiry: contract.expiry,
            settlement: contract.settlement,
            days: open.map(|contract| contract.tenor.days),
            years: open.map(|contract| contract.tenor.years),
            spot: contract.spot,
            forward: open.map(|contract| contract.forward),
            forward_source: live.map(|contract| contract.forward_source),
            rate: live.map(|contract| contract.rate),
            rate_source: live.map(|contract| contract.rate_source),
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
            outside_spread: verdict.map(|verdict| !matches!(verdict, Verdict::Fair)),
            verdict,
            status: market_status.unwrap_or(status),
            id: quote.id,
        }
    }
}
