//! Options to price, and their prices.

use jiff::civil::{Date, DateTime};

use super::{Error, ErrorKind};
use crate::market::Instant;
use crate::market::Market;
use crate::market::calendar::is_plausible;
use crate::market::contract;
use crate::market::quote::{OptionType, Quote, Settlement};
use crate::market::terms::{self, Terms};
use crate::marks::Mark;
use crate::notice::Notices;
use crate::pricing::chain::{Greeks, Priced};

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

/// A European option.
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

/// Options on one index, at one moment.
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
    time: Option<DateTime>,
    pub(super) quotes: Vec<Quote>,
}

impl Chain {
    /// With the index at `spot`, valued at today's close.
    pub fn new(spot: f64, contracts: impl IntoIterator<Item = Contract>) -> Self {
        Self {
            spot,
            carry: None,
            time: None,
            quotes: contracts.into_iter().map(|contract| contract.0).collect(),
        }
    }

    /// With this rate and dividend yield, each annual, continuous and decimal.
    pub fn with_carry(self, rate: f64, dividend_yield: f64) -> Self {
        Self { carry: Some((rate, dividend_yield)), ..self }
    }

    /// Valued at this time in New York.
    pub fn valued_at(self, time: DateTime) -> Self {
        Self { time: Some(time), ..self }
    }

    pub(super) fn resolve(
        &self,
        mark: Option<&Mark>,
        to_mark: bool,
        notices: &mut Notices,
    ) -> Result<(Instant, Vec<contract::Contract>), Error> {
        /// Twenty years.
        const MAX_DAYS: u32 = 5040;
        if self.time.is_some_and(|time| !is_plausible(time.date())) {
            return Err(Error::new(ErrorKind::Chain, "the valuation time must be between 1900 and 2199"));
        }
        let market = Market::usual();
        let calendar = &market.calendar;
        let (rate, dividend_yield) = self.carry.unzip();
        let stated = self.time.map(|time| Instant::at(time, calendar));
        let at = stated.or(mark.map(|mark| mark.at)).unwrap_or_else(|| Instant::today(calendar));
        let terms = Terms {
            to_mark,
            remembered: mark.map(Mark::carry),
            spot: Some(self.spot),
            rate,
            dividend_yield,
            ..Terms::new(market, at, MAX_DAYS)
        };
        Ok((at, terms::resolve(&self.quotes, &terms, notices).map_err(Error::of)?))
    }
}

/// A chain's prices.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Prices {
    /// In the chain's order.
    pub rows: Vec<Price>,
    /// The codes of what is doubtful in them, which docs/notices.md explains.
    pub notices: Vec<&'static str>,
}

/// One option's price and Greeks. Each is `None` where the option has expired, or the value cannot be resolved.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Price {
    /// In the units of the spot.
    pub price: Option<f64>,
    /// Black's, annual and decimal.
    pub implied_vol: Option<f64>,
    /// Of the price, if it was simulated.
    pub std_error: Option<f64>,
    /// To spot, with the model's state held.
    pub delta: Option<f64>,
    /// The derivative of delta in spot.
    pub gamma: Option<f64>,
    /// Black's, per 1.00 of volatility.
    pub vega: Option<f64>,
    /// The change in price one trading day on.
    pub theta: Option<f64>,
    /// Per 1.00 of rate.
    pub rho: Option<f64>,
}

impl Prices {
    pub(super) fn new((priced, greeks): (Vec<Priced>, Vec<Greeks>), mut notices: Vec<&'static str>) -> Self {
        let row = |(priced, Greeks { delta, gamma, vega, theta, rho }): (Priced, Greeks)| {
            let Priced { price, implied_vol, std_error, .. } = priced;
            Price { price, implied_vol, std_error, delta, gamma, vega, theta, rho }
        };
        notices.dedup();
        Self { rows: priced.into_iter().zip(greeks).map(row).collect(), notices }
    }
}
