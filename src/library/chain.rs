//! Options to price or to mark, and positions in them.

use std::sync::Arc;

use jiff::civil::{Date, DateTime};

use super::{Error, ErrorKind};
use crate::market::calendar::is_plausible;
use crate::market::dividends::{Dividend, Dividends};
use crate::market::instrument::Exercise;
use crate::market::quote::{OptionType, Product, Quote, Settlement};
use crate::market::terms::{MarkedCarry, Terms};
use crate::market::{Instant, Market, chain};
use crate::notice::Notices;

/// When an option settles, on NYSE's calendar.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Maturity {
    /// So many trading days from now.
    Days(u32),
    /// At that day's close, as SPXW does.
    Close(Date),
    /// At that day's open, as SPX does.
    Open(Date),
}

/// An option or a future. An option is European, unless it says otherwise or its chain's quotes or mark are American.
#[derive(Debug, Clone)]
pub struct Contract(Quote);

impl Contract {
    /// The right to buy at `strike`.
    pub fn call(strike: f64, maturity: Maturity) -> Self {
        Self::new(OptionType::Call, strike, maturity)
    }

    /// The right to sell at `strike`.
    pub fn put(strike: f64, maturity: Maturity) -> Self {
        Self::new(OptionType::Put, strike, maturity)
    }

    /// A future on the index, whose price is the forward.
    pub fn future(maturity: Maturity) -> Self {
        Self(Quote { product: Product::Future, ..Self::call(0.0, maturity).0 })
    }

    /// With the right to exercise at any time up to its expiry.
    pub fn american(self) -> Self {
        Self(Quote { exercise: Some(Exercise::American), ..self.0 })
    }

    /// As a position of so many contracts, negative if short, each worth `multiplier` times its price. A chain with
    /// positions is a book, and its [`Prices`](super::Prices) have totals.
    pub fn held(self, quantity: f64, multiplier: f64) -> Self {
        Self(Quote { quantity: Some(quantity).into(), multiplier: Some(multiplier).into(), ..self.0 })
    }

    /// With the market's bid and ask. Where a chain states no carry, put-call parity on these gives its forwards.
    pub fn quoted(self, bid: f64, ask: f64) -> Self {
        Self(Quote { bid: Some(bid).into(), ask: Some(ask).into(), ..self.0 })
    }

    fn new(kind: OptionType, strike: f64, maturity: Maturity) -> Self {
        let (days, expiry, settlement) = match maturity {
            Maturity::Days(days) => (Some(days), None, None),
            Maturity::Close(date) => (None, Some(date), Some(Settlement::Pm)),
            Maturity::Open(date) => (None, Some(date), Some(Settlement::Am)),
        };
        Self(Quote { kind, strike, days, expiry, settlement, ..Quote::default() })
    }
}

/// Options on one underlying, at one moment.
///
/// ```
/// use smilecast::{Chain, Contract, Date, Maturity, Model};
///
/// let today = Date::constant(2024, 3, 12);
/// let chain = Chain::new(5000.0, [Contract::call(5000.0, Maturity::Close(today))]).with_carry(0.04, 0.015);
/// let model = Model::preset("spx-p-lharg")?.at_vix(14.0);
///
/// let morning = model.price(&chain.clone().valued_at(today.at(10, 0, 0, 0)))?;
/// let afternoon = model.price(&chain.valued_at(today.at(15, 0, 0, 0)))?;
/// assert!(morning.rows[0].price > afternoon.rows[0].price);
/// # Ok::<(), smilecast::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Chain {
    spot: f64,
    carry: Option<(f64, f64)>,
    dividends: Option<Vec<Dividend>>,
    time: Option<DateTime>,
    quotes: Vec<Quote>,
}

impl Chain {
    /// With the index at `spot`, valued at today's close.
    pub fn new(spot: f64, contracts: impl IntoIterator<Item = Contract>) -> Self {
        Self {
            spot,
            carry: None,
            dividends: None,
            time: None,
            quotes: contracts.into_iter().map(|contract| contract.0).collect(),
        }
    }

    /// With this rate and dividend yield, each annual, continuous and decimal.
    pub fn with_carry(self, rate: f64, dividend_yield: f64) -> Self {
        Self { carry: Some((rate, dividend_yield)), ..self }
    }

    /// With cash dividends, each an ex-date and an amount. A dividend yield beside them is the cost of borrowing.
    pub fn with_dividends(self, dividends: impl IntoIterator<Item = (Date, f64)>) -> Self {
        Self {
            dividends: Some(dividends.into_iter().map(|(date, amount)| Dividend { date, amount }).collect()),
            ..self
        }
    }

    /// Valued at this time on the exchange's clock, which is New York's unless a loaded mark is of another market.
    pub fn valued_at(self, time: DateTime) -> Self {
        Self { time: Some(time), ..self }
    }

    /// The engine's chain. `terms` give the time and the carry where this states none.
    pub(super) fn resolve(&self, terms: Terms, notices: &mut Notices) -> Result<chain::Chain, Error> {
        let time = self.time.map(|time| instant(time, &terms.market)).transpose()?.or(terms.time);
        let (rate, dividend_yield) = self.carry.unzip();
        if let Some(rule) = self.dividends.iter().flatten().find_map(Dividend::flaw) {
            return Err(Error::new(ErrorKind::Chain, format!("a dividend is wrong: {rule}")));
        }
        let dividends = self.dividends.clone().map(Dividends::new);
        let terms = Terms { time, spot: Some(self.spot), rate, dividend_yield, dividends, ..terms };
        chain::Chain::of_rows(self.quotes.clone(), terms, notices).map_err(Error::of)
    }
}

/// The terms of a market, in which a mark may lend its carry.
pub(super) fn terms(market: Arc<Market>, marked: Option<MarkedCarry>) -> Terms {
    /// Twenty years.
    const MAX_DAYS: u32 = 5040;
    Terms { marked, ..Terms::new(market, MAX_DAYS) }
}

/// A time on the market's own clock.
pub(super) fn instant(time: DateTime, market: &Market) -> Result<Instant, Error> {
    if !is_plausible(time.date()) {
        return Err(Error::new(ErrorKind::Chain, "the valuation time must be between 1900 and 2199"));
    }
    Ok(Instant::at(time, &market.calendar))
}
