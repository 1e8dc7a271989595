//! An option as a user states it, with any market quote.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::stamp::Stamp;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OptionType {
    #[default]
    #[serde(alias = "C", alias = "c", alias = "Call", alias = "CALL")]
    Call,
    #[serde(alias = "P", alias = "p", alias = "Put", alias = "PUT")]
    Put,
}

/// Whether an option settles on its expiry's opening or closing prices.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Settlement {
    #[serde(alias = "AM")]
    Am,
    #[default]
    #[serde(alias = "PM")]
    Pm,
}

/// What an exchange's root symbol says of an option.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Root {
    pub settlement: Settlement,
    pub is_vix: bool,
}

impl Root {
    pub fn new(symbol: &str) -> Self {
        // Vendors dress a root as `^VIX`, `$VIX.X`, `I:VIX` or `VIX Index`.
        let words = || symbol.split(|letter: char| !letter.is_ascii_alphanumeric());
        let is_among =
            |roots: &[&str]| words().any(|word| roots.iter().any(|root| root.eq_ignore_ascii_case(word)));
        let is_vix = is_among(&["VIX", "VIXW"]);
        let settles_at_open = is_vix || is_among(&["SPX", "NDX", "RUT", "DJX"]);
        Self { settlement: if settles_at_open { Settlement::Am } else { Settlement::Pm }, is_vix }
    }
}

/// The caller's label for a row, returned unchanged.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a string or an integer")]
pub enum Id {
    Text(String),
    Number(i64),
}

/// An optional number in eight bytes, since a panel holds a million quotes.
#[derive(Debug, Clone, Copy)]
pub struct Maybe(f64);

impl Maybe {
    pub fn get(self) -> Option<f64> {
        (!self.0.is_nan()).then_some(self.0)
    }
}

impl From<Option<f64>> for Maybe {
    fn from(value: Option<f64>) -> Self {
        Self(value.unwrap_or(f64::NAN))
    }
}

impl Default for Maybe {
    fn default() -> Self {
        None.into()
    }
}

/// A European option, and optionally its market quote.
#[derive(Debug, Clone, Default)]
pub struct Quote {
    pub id: Option<Box<Id>>,
    pub kind: OptionType,
    pub strike: f64,
    /// Trading days to expiry, in place of `expiry`.
    pub days: Option<u32>,
    pub expiry: Option<Date>,
    /// Some files give these in place of an expiry.
    pub calendar_days: Option<u16>,
    pub settlement: Option<Settlement>,
    pub root: Option<Root>,
    /// When it was quoted, in a panel of several dates.
    pub stamp: Option<Stamp>,
    pub spot: Maybe,
    pub forward: Maybe,
    pub rate: Maybe,
    pub dividend_yield: Maybe,
    pub bid: Maybe,
    pub ask: Maybe,
    /// Used where there is no bid and ask.
    pub price: Maybe,
    /// Used where there is no price.
    pub implied_vol: Maybe,
    /// Whether the market is quoted in volatilities. Its middle is then `implied_vol`, and not that of the prices.
    pub in_volatility: bool,
    /// Of the file that it came from.
    pub line: Option<u32>,
}

impl Quote {
    /// The bid and ask, where both are stated and the offer is not below the bid.
    pub fn spread(&self) -> Option<(f64, f64)> {
        let (bid, ask) = (self.bid.get()?, self.ask.get()?);
        (ask > 0.0 && bid <= ask).then_some((bid, ask))
    }

    pub fn is_crossed(&self) -> bool {
        matches!((self.bid.get(), self.ask.get()), (Some(bid), Some(ask)) if ask > 0.0 && bid > ask)
    }

    /// The middle of the spread, else the stated price.
    pub fn mid(&self) -> Option<f64> {
        match self.spread() {
            _ if self.in_volatility => None,
            Some((bid, ask)) => Some(0.5 * (bid + ask)),
            None => self.price.get().filter(|price| *price > 0.0 && !self.is_crossed()),
        }
    }

    /// Takes the bid, the ask and the price for volatilities, each this many to 1.00.
    pub fn read_as_volatility(&mut self, unit: f64) {
        self.implied_vol = self.mid().map(|mid| mid / unit).into();
        [self.bid, self.ask] = [self.bid, self.ask].map(|side| side.get().map(|side| side / unit).into());
        (self.price, self.in_volatility) = (None.into(), true);
    }

    pub fn has_zero_bid(&self) -> bool {
        self.spread().is_some_and(|(bid, _)| bid == 0.0)
    }

    pub fn is_quoted(&self) -> bool {
        [self.bid, self.ask, self.price, self.implied_vol].iter().any(|field| field.get().is_some())
    }
}

/// `ok`, or why a row has nulls or needs care.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Ok,
    /// The expiry is before the valuation date.
    Expired,
    /// It has settled: the price is intrinsic, and there is no volatility to imply.
    AtExpiry,
    /// The model's time value is too small, or too near its bound, to invert reliably.
    BelowResolution,
    /// The density is too sharp here to give a gamma.
    GammaUnresolved,
    NoQuote,
    CrossedQuote,
    QuoteBelowIntrinsic,
    QuoteAboveBound,
    /// An option on VIX itself, which is not priced.
    VixOption,
}
