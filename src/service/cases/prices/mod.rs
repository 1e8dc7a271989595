//! Prices, implied volatilities and Greeks of a chain, beside the market's.

mod row;

use serde::Serialize;
use utoipa::ToSchema;

use self::row::{PriceRow, Results};
use crate::fault::Result;
use crate::market::quote::Quote;
use crate::risk::book::Book;
use crate::service::replies::wording::Warnings;
use crate::service::replies::{Body, Format, Tabular, flat, no_grid};
use crate::service::requests::groups::{ChainFields, EngineFields, ModelFields, StateFields};
use crate::service::resolve::chain::ChainRequest;
use crate::service::resolve::choice::ValuationBasis;
use crate::service::resolve::marking::Loaded;
use crate::service::{Context, Request, UseCase};
use crate::tables::Reading;

request! {
    #[schema(examples(json!({
        "parameter_set": "spx-zm-jlharg", "spot": 5000, "rate": 0.04, "dividend_yield": 0.015, "greeks": true,
        "options": [{"id": "a", "type": "put", "strike": 4800, "days": 21, "bid": 24.1, "ask": 24.6}]
    })))]
    PriceRequest [model: ModelFields] {
        options or "quotes" or "positions": Option<Vec<Quote>>,
        /// Adds delta, gamma, vega, theta and rho, the two hedging deltas, and the sensitivity to VIX. A book
        /// has them by default.
        greeks: Option<bool>,
        /// Money for a point of price, for rows that state none; 1 by default.
        multiplier: Option<f64>,
    } [chain: ChainFields, engine: EngineFields, state: StateFields]
}

#[derive(Serialize, ToSchema)]
struct PriceHead {
    #[serde(flatten)]
    basis: ValuationBasis,
    /// Where any row has a `quantity`.
    book: Option<Book>,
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

impl Tabular for PriceReply {
    type Row = PriceRow;

    fn rows(&self) -> std::borrow::Cow<'_, [PriceRow]> {
        (0..self.results.chain.quotes.len()).map(|index| self.results.row(index)).collect()
    }

    fn warnings(&self) -> &[String] {
        &self.head.warnings
    }

    fn into_body(self, format: Format) -> Result<Body> {
        let Self { head, results } = self;
        let rows = (0..results.chain.quotes.len()).map(move |index| results.row(index));
        if format == Format::Grid { Err(no_grid()) } else { Ok(flat::body(&head, rows, format)) }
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
        let mut settings = self.engine.settings(context)?;
        let choice = self.state.resolve_for(&self.model, context)?.with(&mut self.model, context)?;
        let request = self.chain.with(Self::form(), self.options, self.state.history.file.hints());
        let request = ChainRequest { multiplier: self.multiplier, ..request };
        let Loaded { chain, reading, valuer, own_mark } = choice.load(request, settings.method, context)?;
        context.memory.grow(chain.quotes.len(), BYTES_A_ROW)?;
        settings.greeks = self.greeks.unwrap_or_else(|| Book::is_in(&chain.quotes));
        let Context { watch, notices, .. } = context;
        let (chain, valuation) = match own_mark {
            Some(valuation) => (valuation.price(chain, &settings, watch, notices)?, valuation),
            None => valuer.price(chain, &settings, watch, notices)?,
        };
        let book = Book::of(&chain, notices);
        let all_quoted = reading.is_some() && chain.quotes.iter().any(Quote::is_quoted);
        let head = PriceHead {
            basis: ValuationBasis::of(&valuer, &valuation),
            book,
            reading,
            warnings: context.take_warnings(),
        };
        Ok(PriceReply { head, results: Results { chain, all_quoted } })
    }
}
