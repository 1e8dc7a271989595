//! Marks a chain, and reports how each expiry and each quote came out.

use jiff::civil::Date;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::fault::{Error, Result};
use crate::market::carry::Source;
use crate::market::chain::Chain;
use crate::market::dividends::Dividend;
use crate::market::instrument::Exercise;
use crate::market::quote::{Asset, Id, OptionType, Quote, Settlement};
use crate::marks::event::Event;
use crate::marks::fit::Reason;
use crate::marks::fit::audit::{Tally, Unhonoured};
use crate::service::replies::wording::Warnings;
use crate::service::replies::{tabular, to_value};
use crate::service::requests::checks::{check_description, check_name};
use crate::service::requests::groups::{ChainFields, ModelFields, StateFields};
use crate::service::{Context, Job, Request, UseCase};
use crate::sets::mark::MarkScore;
use crate::tables::Reading;
use crate::valuation::MarkedChain;

request! {
    #[schema(examples(json!({
        "spot": 5000, "rate": 0.04, "dividend_yield": 0.015, "days": 21, "save_as": "today",
        "quotes": [
            {"type": "put", "strike": 4600, "bid": 11.1, "ask": 11.5},
            {"type": "put", "strike": 4800, "bid": 28.1, "ask": 28.6},
            {"type": "put", "strike": 5000, "bid": 81.2, "ask": 82.0},
            {"type": "call", "strike": 5200, "bid": 11.9, "ask": 12.3}
        ]
    })))]
    MarkRequest [model: ModelFields] {
        /// One chain, of one moment.
        quotes or "options": Option<Vec<Quote>>,
        /// Saves the mark as this set's next version.
        save_as: Option<String>,
        /// Kept with the saved mark.
        description: Option<String>,
        /// Keeps the mark with its job, where `parameter_set=job:ID` finds it for as long as the job is kept.
        draft: Option<bool>,
    } [chain: ChainFields, state: StateFields]
}

#[derive(Serialize, ToSchema)]
pub struct MarkReply {
    /// As `name@version`, if it was saved.
    parameter_set: Option<String>,
    valuation_date: Date,
    /// RFC 3339.
    valuation_time: String,
    /// As the chain states it.
    spot: f64,
    /// The intercept of its forwards, which the mark moves from; null unless parity gives near ones.
    implied_spot: Option<f64>,
    /// Those that were stated, and clear ones that it found.
    events: Vec<Event>,
    /// That of the chain's options.
    exercise: Exercise,
    /// Those that were stated, and after them any up to the last expiry that American quotes imply.
    dividends: Vec<Dividend>,
    #[serde(flatten)]
    score: MarkScore,
    /// The prior.
    #[schema(value_type = Object)]
    model: Value,
    /// The set that the prior came from.
    started_from: Option<String>,
    /// Every quote that the mark's price is outside of, in the chain's order.
    set_aside: Vec<SetAside>,
    reading: Option<Reading>,
    #[serde(flatten)]
    warnings: Warnings,
    /// One for each expiry, shortest first: the index's, then VIX's.
    results: Vec<MarkRow>,
    /// The mark as it would be stored, if it is a `draft`.
    #[schema(value_type = Option<Object>)]
    draft: Option<Value>,
}

tabular!(MarkReply, MarkRow);

#[derive(Clone, Serialize, ToSchema)]
pub struct MarkRow {
    expiry: Option<Date>,
    settlement: Settlement,
    days: u32,
    steps: f64,
    years: f64,
    forward: f64,
    forward_source: Source,
    rate: f64,
    /// At the forward.
    atm_vol: Option<f64>,
    count: usize,
    inside_spread: Option<f64>,
    /// The root mean square distance from the mids that it is inside of, in implied volatility.
    iv_rmse: Option<f64>,
    underlying: Asset,
    /// Of all its quotes that have a bid and an ask.
    inside_spread_all: Option<f64>,
    /// The annual yield that its forward holds beyond the cash dividends, which for a stock is the cost of borrowing it.
    borrow: Option<f64>,
}

#[derive(Serialize, ToSchema)]
struct SetAside {
    id: Option<Id>,
    /// Its place among the chain's options, from 0.
    index: usize,
    /// Of the file.
    line: Option<u32>,
    #[serde(rename = "type")]
    kind: OptionType,
    strike: f64,
    expiry: Option<Date>,
    settlement: Settlement,
    days: u32,
    bid: Option<f64>,
    ask: Option<f64>,
    market_price: Option<f64>,
    /// The mark's.
    price: f64,
    reason: Reason,
    underlying: Asset,
}

impl Request for MarkRequest {
    const TABLE: &'static str = "quotes";
    const BULK: bool = true;
}

impl Job for MarkRequest {
    const KIND: &'static str = "mark";

    fn save_as(&self) -> Option<&str> {
        self.save_as.as_deref()
    }
}

impl UseCase for MarkRequest {
    type Reply = MarkReply;

    fn run(mut self, context: &mut Context) -> Result<MarkReply> {
        check_description(self.description.as_deref())?;
        self.save_as().map(|name| check_name(name, "/save_as")).transpose()?;
        let mut choice = self.state.resolve_for(&self.model, context)?.with(&mut self.model, context)?;
        let request = self.chain.with(Self::form(), self.quotes, self.state.history.file.hints());
        let (chain, reading) = choice.load_to_mark(request, true, context)?;
        let marked = choice.mark(&chain, Error::from, context)?;
        let MarkedChain { prior, audit, marks, .. } = &marked;

        let is_draft = self.draft == Some(true);
        let mut draft = None;
        if is_draft || self.save_as.is_some() {
            let inherited = context.data_until(choice.set.as_deref())?;
            let mut definition = marked.definition(&choice.stated_market(), choice.series, inherited)?;
            definition.description = self.description;
            draft = is_draft.then(|| to_value(&definition));
            context.to_save = self.save_as.map(|name| (name, definition));
        }
        let index = marks.index.as_deref();
        let spot = index.map_or(chain.contracts[0].spot(), |mark| mark.stale_spot.unwrap_or(mark.spot));
        let exercise = index.map(|mark| mark.exercise).unwrap_or_default();
        let spot_of_rows = index.filter(|_| exercise == Exercise::American).map_or(spot, |mark| mark.spot);
        let row =
            |&Tally { expiry, carry, count, inside, count_all, inside_all, atm_vol, rmse }: &Tally| MarkRow {
                expiry: expiry.date,
                settlement: expiry.settlement,
                days: expiry.tenor.days,
                steps: expiry.tenor.steps.0,
                years: expiry.tenor.years,
                underlying: chain.market.asset(expiry.underlying),
                inside_spread_all: (count_all > 0).then(|| inside_all as f64 / count_all as f64),
                borrow: index.filter(|_| !expiry.is_vix()).map(|mark| mark.curve.borrow(expiry.tenor.years)),
                forward: carry.forward() * if expiry.is_vix() { 1.0 } else { spot_of_rows / carry.spot() },
                forward_source: carry.forward_source(),
                rate: carry.rate(),
                atm_vol,
                count,
                inside_spread: (count > 0).then(|| inside as f64 / count as f64),
                iv_rmse: rmse,
            };
        Ok(MarkReply {
            parameter_set: None,
            valuation_date: chain.at.date,
            valuation_time: chain.at.rfc_3339(&chain.market.calendar),
            spot,
            implied_spot: chain.implied_spot(),
            exercise,
            dividends: chain.dividends_to_report(),
            events: index.map(|mark| mark.events.clone()).unwrap_or_default(),
            score: marked.score,
            model: prior.pricer.model.to_json(),
            started_from: prior.reference(),
            set_aside: audit.unhonoured.iter().map(|quote| SetAside::new(quote, &chain)).collect(),
            warnings: context.take_warnings(),
            results: audit.expiries.iter().map(row).collect(),
            reading,
            draft,
        })
    }
}

impl SetAside {
    fn new(&Unhonoured { index, reason, price }: &Unhonoured, chain: &Chain) -> Self {
        let quote = &chain.quotes[index];
        let contract = &chain.contracts[index];
        Self {
            id: quote.id.as_deref().cloned(),
            index,
            line: quote.line,
            kind: quote.kind,
            strike: contract.strike(),
            expiry: contract.expiry_date(),
            settlement: contract.settlement(),
            days: contract.tenor().days,
            bid: quote.bid.get(),
            ask: quote.ask.get(),
            market_price: quote.market_price(contract.market(quote).0),
            price,
            reason,
            underlying: chain.market.asset(contract.underlying()),
        }
    }
}
