//! Prices, implied volatilities and Greeks of a chain, beside the market's.

use std::sync::Arc;

use jiff::civil::{Date, Time};
use serde::Serialize;
use utoipa::ToSchema;

use super::prices_of_marks;
use crate::error::{MarkError, unless_refused};
use crate::fault::{Error, Result, ensure};
use crate::market::contract::{Contract, Source};
use crate::market::implied::{Quoted, markets};
use crate::market::quote::{Id, OptionType, Quote, Settlement, Status};
use crate::pricing::chain::{self, Greeks, Priced};
use crate::pricing::hedge::{self, Hedge};
use crate::pricing::valuation::{Surfaces, Valuer};
use crate::pricing::{Method, Settings};
use crate::service::replies::flat::flat_row;
use crate::service::replies::wording::Warnings;
use crate::service::replies::{Body, Format, Tabular, flat, no_grid};
use crate::service::resolve::chain::{Chain, Facts};
use crate::service::resolve::choice::Basis;
use crate::service::resolve::marking::Marked;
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
        /// Adds delta, gamma, vega, theta and rho, the two hedging deltas, and the sensitivity to VIX.
        greeks: Option<bool>,
    }
}

#[derive(Serialize, ToSchema)]
struct PriceHead {
    #[serde(flatten)]
    basis: Basis,
    reading: Option<Reading>,
    #[serde(flatten)]
    warnings: Warnings,
}

#[derive(Serialize, ToSchema)]
pub struct PriceReply {
    #[serde(flatten)]
    head: PriceHead,
    /// In the request's order.
    #[schema(value_type = Vec<PriceRow>)]
    results: Results,
}

/// What the rows are made from, which takes a fraction of their room.
struct Results {
    quotes: Vec<Quote>,
    contracts: Vec<Contract>,
    markets: Vec<Quoted>,
    priced: Vec<Priced>,
    /// Empty unless they were asked for.
    greeks: Vec<Greeks>,
    hedges: Vec<Hedge>,
    volatility_by_vix: Vec<Option<f64>>,
    /// Empty unless the prices are a mark's.
    priors: Vec<Priced>,
    is_marked: bool,
    /// In a file of quotes, a row without one needs a reason too.
    all_quoted: bool,
}

impl Serialize for Results {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq((0..self.quotes.len()).map(|index| self.row(index)))
    }
}

impl Tabular for PriceReply {
    type Row = PriceRow;

    fn rows(&self) -> std::borrow::Cow<'_, [PriceRow]> {
        (0..self.results.quotes.len()).map(|index| self.results.row(index)).collect()
    }

    fn warnings(&self) -> &[String] {
        &self.head.warnings
    }

    fn into_body(self, format: Format) -> Result<Body> {
        let Self { head, results } = self;
        let rows = (0..results.quotes.len()).map(move |index| results.row(index));
        if format == Format::Grid { Err(no_grid()) } else { Ok(flat::body(&head, rows, format)) }
    }
}

/// Where the market's quote stands against the model.
#[derive(Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    /// The bid is above the model's price.
    Rich,
    /// The ask is below it.
    Cheap,
    Fair,
}

flat_row! {
    pub struct PriceRow {
        id: Option<Id>,
        r#type: OptionType,
        strike: f64,
        quote_date: Date,
        expiry: Option<Date>,
        settlement: Settlement,
        /// The sessions after the valuation date.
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
        /// The change in price one step on: from a close, by the next close.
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
        /// The model's time to settlement, with its fraction.
        steps: Option<f64>,
        /// On the exchange's clock; null at a close.
        #[schema(value_type = Option<String>)]
        quote_time: Option<Time>,
        /// The prior's, where `price` is a mark's. `verdict` is then against this.
        model_price: Option<f64>,
        model_implied_vol: Option<f64>,
        /// Black's, at the market's implied volatility, else the model's.
        black_delta: Option<f64>,
        /// The holding of the index that leaves the least variance, given that volatility moves with it.
        hedge_delta: Option<f64>,
        /// The change in price for one point of VIX, with spot held.
        vix_sensitivity: Option<f64>,
    }
}

impl Request for PriceRequest {
    const TABLE: &'static str = "options";
}

impl UseCase for PriceRequest {
    type Reply = PriceReply;

    fn run(mut self, context: &mut Context) -> Result<PriceReply> {
        /// The engine's working values, with room for the allocator's waste.
        const BYTES_A_ROW: usize = 800;
        let settings = Settings { greeks: self.greeks.unwrap_or(false), ..self.settings(context)? };
        let (choice, past) = (self.choice(), self.past(context)?);
        let (chosen, chain, states, basis, mark) = if choice.names_model() {
            let chosen = choice.resolve(&past, context)?;
            let facts = Facts { mark: chosen.mark()?, ..self.facts(chosen.past.calendar.clone()) };
            let chain = facts.load::<Self>(self.options, context)?;
            let times = || chain.contracts.iter().map(|contract| contract.at);
            let (mut states, mut basis) = chosen.states(chain.at, times(), context)?;
            let mark = chosen.mark_unless(settings.method == Method::MonteCarlo, context)?;
            let mark = mark
                .map(|mark| {
                    prices_of_marks::rolled((&chosen, &mark), &chain, self.spot, &mut states, context)
                })
                .transpose()?;
            basis.vix = mark.as_ref().map_or(basis.vix, |marks| marks[&chain.at].vix);
            (chosen, chain, states, basis, mark)
        } else {
            let facts = Facts { to_mark: true, ..self.facts(past.calendar.resolve()?) };
            let chain = facts.load::<Self>(self.options, context)?;
            ensure(
                settings.method != Method::MonteCarlo,
                "/method",
                "a mark is not simulated; name a `parameter_set` or `model`",
            )?;
            let Marked { prior, state, basis, mark, .. } =
                choice.mark(&past, &chain, needs_model, context)?;
            let states = [(chain.at, state)].into();
            (prior, chain, states, basis, Some([(mark.at, Arc::new(mark))].into()))
        };
        let Chain { quotes, contracts, reading, .. } = chain;
        context.memory.grow(quotes.len(), BYTES_A_ROW)?;
        let model = Valuer::Model(&chosen.pricer, &states);
        let surfaces = mark
            .as_ref()
            .map(|marks| Surfaces::from_iter(marks.iter().map(|(at, mark)| (*at, mark.surface.clone()))));
        let valuer = surfaces.as_ref().map_or(model, Valuer::Marks);
        let (priced, greeks) =
            chain::price(valuer, &contracts, &settings, &context.watch, &mut context.notices)?;
        let priors =
            if mark.is_some() { prior_prices(model, &contracts, &settings, context)? } else { Vec::new() };
        let (markets, all_quoted) =
            (markets(&contracts, &quotes), reading.is_some() && quotes.iter().any(Quote::is_quoted));
        let (mut hedges, mut volatility_by_vix) = (Vec::new(), Vec::new());

        if settings.greeks {
            let volatility = |index: usize| markets[index].1.ok().or(priced[index].implied_vol);
            hedges = hedge::hedges(valuer, &contracts, volatility, &settings, &context.watch)?;
            volatility_by_vix = match &mark {
                Some(marks) => prices_of_marks::volatility_by_vix(
                    marks,
                    (&chosen, &states),
                    (&contracts, &priced),
                    context,
                )?,
                None => hedge::volatility_by_vix(
                    (&chosen.pricer, &states),
                    &contracts,
                    &priced,
                    &settings,
                    &context.watch,
                )?,
            };
        }
        let results = Results {
            hedges,
            volatility_by_vix,
            quotes,
            contracts,
            markets,
            priced,
            greeks,
            priors,
            is_marked: mark.is_some(),
            all_quoted,
        };
        Ok(PriceReply { head: PriceHead { basis, reading, warnings: context.take_warnings() }, results })
    }
}

fn needs_model(error: MarkError) -> Error {
    Error::at(
        "/parameter_set",
        format!("`parameter_set` or `model` is required, or else a chain that can be marked: {error}"),
    )
}

/// None where the prior cannot price the chain, which takes nothing from the mark's own prices.
fn prior_prices(
    prior: Valuer,
    contracts: &[Contract],
    settings: &Settings,
    context: &mut Context,
) -> Result<Vec<Priced>> {
    let settings = Settings { greeks: false, ..*settings };
    match unless_refused(chain::price(prior, contracts, &settings, &context.watch, &mut Vec::new()))? {
        Some((priced, _)) => Ok(priced),
        None if context.brief => Err(Error::Stopped),
        None => {
            context.warn(
                "no_model_prices",
                "the prior cannot price this chain, so `model_price` and `verdict` are null",
            );
            Ok(Vec::new())
        }
    }
}

impl Results {
    fn row(&self, index: usize) -> PriceRow {
        let (quote, contract, (market_price, market_vol)) =
            (&self.quotes[index], &self.contracts[index], self.markets[index]);
        let Priced { price, implied_vol, std_error, status } = self.priced[index];
        let Greeks { delta, gamma, vega, theta, rho } = self.greeks.get(index).copied().unwrap_or_default();
        let market_status =
            market_vol.err().filter(|_| status == Status::Ok && (self.all_quoted || quote.is_quoted()));
        let Hedge { black_delta, hedge_delta } = self.hedges.get(index).copied().unwrap_or_default();
        let volatility_by_vix = self.volatility_by_vix.get(index).copied().flatten();
        let prior = self.priors.get(index);
        let model_price = prior.and_then(|prior| prior.price);
        let against = |price: Option<f64>| {
            price.zip(quote.spread()).map(|(price, (bid, ask))| match price {
                _ if price < bid => Verdict::Rich,
                _ if price > ask => Verdict::Cheap,
                _ => Verdict::Fair,
            })
        };
        let (open, live) =
            (Some(contract).filter(|c| !c.is_expired()), Some(contract).filter(|c| c.is_live()));
        let less = |model: Option<f64>, market: Option<f64>| Some(model? - market?);
        PriceRow {
            r#type: contract.kind,
            strike: contract.strike,
            quote_date: contract.at.date,
            quote_time: contract.at.time_of_day(),
            steps: open.map(|contract| contract.tenor.steps.0),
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
            outside_spread: against(price).map(|verdict| verdict != Verdict::Fair),
            verdict: against(if self.is_marked { model_price } else { price }),
            black_delta,
            hedge_delta,
            vix_sensitivity: vega.zip(volatility_by_vix).map(|(vega, slope)| vega * slope),
            model_price,
            model_implied_vol: prior.and_then(|prior| prior.implied_vol),
            status: market_status.unwrap_or(status),
            id: quote.id.as_deref().cloned(),
        }
    }
}
