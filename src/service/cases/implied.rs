//! The market's implied volatilities and forwards, with no model.

use jiff::civil::{Date, Time};
use serde::Serialize;
use utoipa::ToSchema;

use crate::fault::Result;
use crate::market::carry::Source;
use crate::market::chain::Chain;
use crate::market::contract::Contract;
use crate::market::dividends::Dividend;
use crate::market::instrument::Exercise;
use crate::market::quote::{Asset, Id, Quote, RowType, Settlement, Status};
use crate::market::{Market, vix};
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::groups::{ChainFields, FileFields, MarketFields};
use crate::service::{Context, Request, UseCase};
use crate::tables::Reading;

request! {
    #[schema(examples(json!({
        "spot": 5000, "rate": 0.04, "dividend_yield": 0.015,
        "quotes": [{"type": "put", "strike": 4800, "days": 21, "bid": 24.1, "ask": 24.6}]
    })))]
    ImpliedRequest {
        quotes or "options": Option<Vec<Quote>>,
    } [chain: ChainFields, market: MarketFields, file: FileFields]
}

#[derive(Serialize, ToSchema)]
pub struct ImpliedReply {
    valuation_date: Date,
    /// RFC 3339. Where only a date was given, its close.
    valuation_time: String,
    /// The chain's own, by Cboe's method, at the last valuation time; null without expiries on both sides of 30 days.
    vix: Option<f64>,
    /// At that time: those that were stated, and after them any that American quotes imply.
    dividends: Vec<Dividend>,
    reading: Option<Reading>,
    #[serde(flatten)]
    warnings: Warnings,
    /// In the request's order.
    results: Vec<ImpliedRow>,
}

tabular!(ImpliedReply, ImpliedRow);

#[derive(Clone, Serialize, ToSchema)]
pub struct ImpliedRow {
    #[schema(value_type = Option<Id>)]
    id: Option<Box<Id>>,
    #[serde(rename = "type")]
    kind: RowType,
    strike: f64,
    quote_date: Date,
    expiry: Option<Date>,
    settlement: Settlement,
    days: Option<u32>,
    years: Option<f64>,
    spot: f64,
    forward: Option<f64>,
    forward_source: Option<Source>,
    rate: Option<f64>,
    rate_source: Option<Source>,
    bid: Option<f64>,
    ask: Option<f64>,
    market_price: Option<f64>,
    /// Of `market_price`.
    market_implied_vol: Option<f64>,
    /// The same, under the name that a table of quotes gives it.
    implied_vol: Option<f64>,
    bid_implied_vol: Option<f64>,
    ask_implied_vol: Option<f64>,
    status: Status,
    /// The model's time to settlement, with its fraction.
    steps: Option<f64>,
    /// On the exchange's clock; null at a close.
    #[schema(value_type = Option<String>)]
    quote_time: Option<Time>,
    underlying: Asset,
    /// Of the file, from 1.
    line: Option<u32>,
    /// An American quote's volatilities are those of its European twin.
    exercise: Exercise,
    /// `market_price` less that twin's.
    early_exercise_premium: Option<f64>,
}

impl Request for ImpliedRequest {
    const TABLE: &'static str = "quotes";
}

impl UseCase for ImpliedRequest {
    type Reply = ImpliedReply;

    fn run(self, context: &mut Context) -> Result<ImpliedReply> {
        const BYTES_A_ROW: usize = 800;
        let request = self.chain.with(Self::form(), self.quotes, self.file.hints());
        let (chain, reading) = request.load(&self.market.stated(), context)?;
        let dividends = chain.dividends_to_report();
        let Chain { quotes, contracts, at, market, .. } = chain;
        context.memory.grow(quotes.len(), BYTES_A_ROW)?;
        let vix = vix::by_time(&contracts, &quotes).remove(&at);
        let results = quotes
            .into_iter()
            .zip(&contracts)
            .map(|(quote, contract)| ImpliedRow::new(quote, contract, &market))
            .collect();
        Ok(ImpliedReply {
            valuation_date: at.date,
            valuation_time: at.rfc_3339(&market.calendar),
            vix,
            dividends,
            reading,
            warnings: context.take_warnings(),
            results,
        })
    }
}

impl ImpliedRow {
    fn new(quote: Quote, contract: &Contract, market: &Market) -> Self {
        let (twin_price, volatility) = contract.market(&quote);
        let market_price = quote.market_price(twin_price);
        let open = Some(contract).filter(|c| !c.is_expired());
        let live = Some(contract).filter(|c| c.is_live());
        let has_forward = |c: &&Contract| !(c.is_vix() && c.forward_source() == Source::Assumed);
        let implied = |side: fn((f64, f64)) -> f64| {
            live.filter(|c| c.is_invertible())?.implied_vol(side(quote.spread()?)).ok()
        };
        Self {
            kind: contract.instrument().row_type(market.asset(contract.underlying())),
            underlying: market.asset(contract.underlying()),
            exercise: contract.instrument().exercise,
            early_exercise_premium: volatility.ok().and(quote.premium(twin_price)),
            strike: contract.strike(),
            quote_date: contract.at().date,
            quote_time: contract.at().time_of_day(),
            steps: open.map(|contract| contract.tenor().steps.0),
            expiry: contract.expiry_date(),
            settlement: contract.settlement(),
            days: open.map(|contract| contract.tenor().days),
            years: open.map(|contract| contract.tenor().years),
            spot: contract.spot(),
            forward: open.filter(has_forward).map(|contract| contract.forward()),
            forward_source: live.filter(has_forward).map(|contract| contract.forward_source()),
            rate: live.map(|contract| contract.rate()),
            rate_source: live.map(|contract| contract.rate_source()),
            bid: quote.bid.get(),
            ask: quote.ask.get(),
            market_price,
            market_implied_vol: volatility.ok(),
            implied_vol: volatility.ok(),
            bid_implied_vol: implied(|spread| spread.0),
            ask_implied_vol: implied(|spread| spread.1),
            status: volatility.err().unwrap_or(Status::Ok),
            line: quote.line,
            id: quote.id,
        }
    }
}
