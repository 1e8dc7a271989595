//! Marks a chain, and reports how each expiry and each quote came out.

use jiff::civil::Date;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::fault::{Error, Result};
use crate::market::carry::Source;
use crate::market::futures::vix_levels;
use crate::market::quote::Underlying;
use crate::market::quote::{Id, OptionType, Quote, Settlement};
use crate::marks::fit::Marked as Made;
use crate::marks::fit::Reason;
use crate::marks::fit::audit::{Tally, Unhonoured};
use crate::service::replies::wording::Warnings;
use crate::service::replies::{tabular, to_value};
use crate::service::requests::checks::{check_description, check_name};
use crate::service::requests::groups::{ChainFields, ModelFields, PastFields};
use crate::service::resolve::chain::{Chain, Facts};
use crate::service::resolve::marking::Marked;
use crate::service::{Context, Job, Request, UseCase};
use crate::sets::Definition;
use crate::sets::mark::{MarkScore, StoredMark};
use crate::sets::vix_mark::StoredVixMark;
use crate::tables::Reading;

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
    } [chain: ChainFields, past: PastFields]
}

#[derive(Serialize, ToSchema)]
pub struct MarkReply {
    /// As `name@version`, if it was saved.
    parameter_set: Option<String>,
    valuation_date: Date,
    /// RFC 3339.
    valuation_time: String,
    spot: f64,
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
    underlying: Underlying,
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
    underlying: Underlying,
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
        let past = self.past.resolve(context)?;
        let named = self.model.parameter_set.as_deref().map(|name| context.set(name)).transpose()?;
        let facts = Facts {
            to_mark: true,
            ..self
                .chain
                .facts(self.past.history.file.hints(), past.calendar_with(named.as_deref()).resolve()?)
        };
        let chain = facts.load(Self::form(), self.quotes.take(), context)?;
        let Marked { prior, state, made: Made { index: mark, vix: vix_mark, audit }, .. } =
            self.model.choice().mark(&past, &chain, Error::from, context)?;
        let vix = mark
            .as_ref()
            .and_then(|mark| mark.vix)
            .or_else(|| vix_levels(&chain.contracts, &chain.quotes).remove(&chain.at));
        let score = MarkScore { count: audit.count(), inside_spread: audit.share_inside(), vix };
        let spot = mark.as_ref().map_or(chain.contracts[0].spot(), |mark| mark.spot);
        let model = &prior.pricer.model;
        let (is_draft, mut draft) = (self.draft == Some(true), None);
        if is_draft || self.save_as.is_some() {
            let has_state = !model.kind.state.is_empty();
            let inherited = named.as_deref().map(|set| context.data_until(set)).transpose()?.flatten();
            let definition = Definition {
                state: has_state.then(|| state.to_json(model.kind)),
                state_date: has_state.then(|| chain.at.last_close(&chain.calendar)),
                market: prior.calendar.settled()?,
                data_until: inherited.max(Some(chain.at.date)),
                description: self.description,
                mark: mark.as_ref().map(|mark| StoredMark::new(mark, score, prior.series.clone())),
                vix_mark: vix_mark.as_ref().map(StoredVixMark::new),
                ..Definition::new(model, prior.past.preparation)
            };
            draft = is_draft.then(|| to_value(&definition));
            context.to_save = self.save_as.map(|name| (name, definition));
        }
        let row = |&Tally { expiry, carry, count, inside, atm_vol, rmse }: &Tally| MarkRow {
            expiry: expiry.date,
            settlement: expiry.settlement,
            days: expiry.tenor.days,
            steps: expiry.tenor.steps.0,
            years: expiry.tenor.years,
            underlying: expiry.underlying,
            forward: carry.forward() * if expiry.is_vix() { 1.0 } else { spot / carry.spot() },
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
            valuation_time: chain.at.rfc_3339(&chain.calendar),
            spot,
            score,
            model: model.to_json(),
            started_from: prior.reference(),
            set_aside: audit.unhonoured.iter().map(|quote| SetAside::new(quote, &chain)).collect(),
            warnings: context.take_warnings(),
            results: audit.expiries.iter().map(row).collect(),
            reading: chain.reading,
            draft,
        })
    }
}

impl SetAside {
    fn new(&Unhonoured { index, reason, price }: &Unhonoured, chain: &Chain) -> Self {
        let (quote, contract) = (&chain.quotes[index], &chain.contracts[index]);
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
            market_price: contract.market(quote).0,
            price,
            reason,
            underlying: contract.underlying(),
        }
    }
}
