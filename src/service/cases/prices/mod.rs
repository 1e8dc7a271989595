//! Prices, implied volatilities and Greeks of a chain, beside the market's.

mod book;
mod row;
mod valued;

use serde::Serialize;
use utoipa::ToSchema;

use self::book::Book;
use self::row::{PriceRow, Results};
use crate::fault::Result;
use crate::market::quote::Quote;
use crate::pricing::Settings;
use crate::service::replies::wording::Warnings;
use crate::service::replies::{Body, Format, Tabular, flat, no_grid};
use crate::service::requests::groups::{ChainFields, EngineFields, ModelFields, PastFields};
use crate::service::resolve::choice::Basis;
use crate::service::resolve::sources::{Sources, Stated};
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
    } [chain: ChainFields, engine: EngineFields, past: PastFields]
}

#[derive(Serialize, ToSchema)]
struct PriceHead {
    #[serde(flatten)]
    basis: Basis,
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

impl Request for PriceRequest {
    const TABLE: &'static str = "options";
}

impl UseCase for PriceRequest {
    type Reply = PriceReply;

    fn run(mut self, context: &mut Context) -> Result<PriceReply> {
        /// The engine's working values, with room for the allocator's waste.
        const BYTES_A_ROW: usize = 800;
        let (mut settings, options) = (self.engine.settings(context)?, self.options.take());
        let (choice, past) = (self.model.choice(), self.past.resolve(context)?);
        let stated = Stated {
            options,
            facts: &|calendar| self.chain.facts(self.past.history.file.hints(), calendar),
            multiplier: self.multiplier,
        };
        let mut sources = Sources::new(Self::form(), choice, &past, stated, &settings, context)?;
        context.memory.grow(sources.chain.quotes.len(), BYTES_A_ROW)?;
        let is_book = sources.chain.quotes.iter().any(|quote| quote.size().is_some());
        settings = Settings { greeks: self.greeks.unwrap_or(is_book), ..settings };
        let results = Results::new(&mut sources, &settings, context)?;
        let book = is_book.then(|| Book::new(&results, context)).flatten();
        let head = PriceHead {
            basis: sources.basis,
            book,
            reading: sources.chain.reading,
            warnings: context.take_warnings(),
        };
        Ok(PriceReply { head, results })
    }
}
