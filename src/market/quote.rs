//! An option as a user states it, with any market quote.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::instrument::Exercise;
use super::listing::{FutureCode, ListedStyle, Root};
use super::stamp::Stamp;

/// Whether an option is a call or a put.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OptionType {
    #[default]
    #[serde(alias = "C", alias = "c", alias = "Call", alias = "CALL")]
    Call,
    #[serde(alias = "P", alias = "p", alias = "Put", alias = "PUT")]
    Put,
}

/// What a row of a book is. Only options are fitted or inverted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Product {
    #[default]
    Option,
    Future,
    /// The underlying itself.
    Index,
}

/// A row's type, as people write it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RowType {
    #[serde(alias = "C", alias = "c", alias = "Call", alias = "CALL")]
    Call,
    #[serde(alias = "P", alias = "p", alias = "Put", alias = "PUT")]
    Put,
    #[serde(alias = "futures", alias = "forward")]
    Future,
    #[serde(alias = "spot", alias = "underlying")]
    Index,
    #[serde(alias = "shares")]
    Stock,
}

impl RowType {
    /// The type of a row.
    pub fn of(product: Product, kind: OptionType) -> Self {
        match (product, kind) {
            (Product::Option, OptionType::Call) => Self::Call,
            (Product::Option, OptionType::Put) => Self::Put,
            (Product::Future, _) => Self::Future,
            (Product::Index, _) => Self::Index,
        }
    }

    /// The product and the option type. A future or the index has `Call`, which then means nothing.
    pub fn split(self) -> (Product, OptionType) {
        match self {
            Self::Call => (Product::Option, OptionType::Call),
            Self::Put => (Product::Option, OptionType::Put),
            Self::Future => (Product::Future, OptionType::Call),
            Self::Index | Self::Stock => (Product::Index, OptionType::Call),
        }
    }
}

/// The two underlyings of a chain: its own, which the code calls the index whatever [`Asset`] it is, and VIX.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Underlying {
    Index,
    Vix,
}

/// What a contract is on, as a request or a reply names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Asset {
    #[serde(alias = "spx", alias = "SPX")]
    Index,
    #[serde(alias = "VIX")]
    Vix,
    /// A share or a fund.
    Stock,
}

impl Asset {
    /// Which of a chain's two underlyings it is.
    pub fn underlying(self) -> Underlying {
        if self == Self::Vix { Underlying::Vix } else { Underlying::Index }
    }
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

/// The caller's label for a row, returned unchanged.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Id {
    Text(String),
    Number(i64),
}

/// An optional number in eight bytes, since a panel holds a million quotes.
#[derive(Debug, Clone, Copy)]
pub struct Maybe(f64);

impl Maybe {
    /// The number, if there is one.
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

/// An American quote's prices without their premium for early exercise.
#[derive(Debug, Clone, Copy, Default)]
pub struct TwinQuote {
    pub bid: Maybe,
    pub ask: Maybe,
    pub mid: Maybe,
    /// The American price that `mid` stands for, or that a stated volatility does.
    pub listed_price: Maybe,
    /// Whether even no volatility would give its bid or its price, so that it says nothing of parity.
    pub is_at_floor: bool,
}

/// An option, and optionally its market quote.
#[derive(Debug, Clone, Default)]
pub struct Quote {
    pub id: Option<Box<Id>>,
    pub product: Product,
    pub kind: OptionType,
    /// The strike, which is zero unless the row is an option.
    pub strike: f64,
    /// Trading days to expiry, in place of `expiry`.
    pub days: Option<u32>,
    pub expiry: Option<Date>,
    /// A future's code, which gives it its expiry once the valuation date is known.
    pub future: Option<FutureCode>,
    /// Calendar days to expiry, which some files give in place of `expiry`.
    pub calendar_days: Option<u16>,
    pub settlement: Option<Settlement>,
    pub exercise: Option<Exercise>,
    pub listed_style: ListedStyle,
    pub root: Option<Root>,
    /// Whether the row says what it is on.
    pub names_underlying: bool,
    /// Whether the row is of a product whose quotes can be live at night.
    pub trades_overnight: bool,
    /// When it was quoted, in a panel of several dates.
    pub stamp: Option<Stamp>,
    pub last_trade_date: Option<Date>,
    pub spot: Maybe,
    pub forward: Maybe,
    pub rate: Maybe,
    pub dividend_yield: Maybe,
    pub bid: Maybe,
    pub ask: Maybe,
    /// A single price, used where there is no bid and ask.
    pub price: Maybe,
    /// A stated implied volatility, used where there is no price.
    pub implied_vol: Maybe,
    /// The contracts held; negative if short.
    pub quantity: Maybe,
    pub multiplier: Maybe,
    /// Whether the market is quoted in volatilities. Its middle is then `implied_vol`, and not that of the prices.
    pub in_volatility: bool,
    /// What is fitted in place of an American quote. [`Self::spread`] and [`Self::mid`] then give it.
    pub twin: Option<Box<TwinQuote>>,
    /// The row's line in the file that it came from.
    pub line: Option<u32>,
}

impl Quote {
    /// Whether the row is on VIX.
    pub fn is_vix(&self) -> bool {
        self.root.is_some_and(|root| root.is_vix)
    }

    /// The money that a point of its price is worth to the holder, if it is held.
    pub fn size(&self) -> Option<f64> {
        Some(self.quantity.get()? * self.multiplier.get().unwrap_or(1.0))
    }

    /// The bid and ask, where both are stated and the offer is not below the bid.
    pub fn listed_spread(&self) -> Option<(f64, f64)> {
        let bid = self.bid.get()?;
        let ask = self.ask.get()?;
        (ask > 0.0 && (0.0..=ask).contains(&bid)).then_some((bid, ask))
    }

    /// The same, as a European option would have them.
    pub fn spread(&self) -> Option<(f64, f64)> {
        let listed = self.listed_spread()?;
        self.twin.as_ref().map_or(Some(listed), |twin| twin.bid.get().zip(twin.ask.get()))
    }

    /// The ask, as a European option would have it.
    pub fn european_ask(&self) -> Option<f64> {
        self.twin.as_ref().map_or(self.ask, |twin| twin.ask).get()
    }

    /// Whether the bid is above a positive ask.
    pub fn is_crossed(&self) -> bool {
        matches!((self.bid.get(), self.ask.get()), (Some(bid), Some(ask)) if ask > 0.0 && bid > ask)
    }

    /// Whether a price that would be used is below zero, so that the row has no quote to trust.
    pub fn is_negative(&self) -> bool {
        let is_negative = |price: Maybe| price.get().is_some_and(|price| price < 0.0);
        is_negative(self.bid)
            || is_negative(self.ask)
            || (self.listed_spread().is_none() && is_negative(self.price))
    }

    /// The middle of the spread, else the stated price.
    pub fn listed_mid(&self) -> Option<f64> {
        match self.listed_spread() {
            _ if self.in_volatility => None,
            Some((bid, ask)) => Some(0.5 * (bid + ask)),
            None => {
                self.price.get().filter(|price| *price > 0.0 && !self.is_crossed() && !self.is_negative())
            }
        }
    }

    /// The same, as a European option would have it.
    pub fn mid(&self) -> Option<f64> {
        self.twin.as_ref().map_or_else(|| self.listed_mid(), |twin| twin.mid.get())
    }

    /// The price to report for this market, which is `european` unless it has a twin.
    pub fn market_price(&self, european: Option<f64>) -> Option<f64> {
        self.twin.as_ref().map_or(european, |twin| twin.listed_price.get())
    }

    /// What that price has above `european`.
    pub fn premium(&self, european: Option<f64>) -> Option<f64> {
        Some((self.market_price(european)? - european?).max(0.0))
    }

    /// Whether its market is given by volatilities, and by no price.
    pub fn is_in_volatility(&self) -> bool {
        self.in_volatility
            || (self.listed_mid().is_none() && self.ask.get().is_none() && self.implied_vol.get().is_some())
    }

    /// Takes the bid, the ask and the price for volatilities, each this many to 1.00.
    pub fn read_as_volatility(&mut self, unit: f64) {
        self.implied_vol = self.mid().map(|mid| mid / unit).into();
        [self.bid, self.ask] = [self.bid, self.ask].map(|side| side.get().map(|side| side / unit).into());
        (self.price, self.in_volatility) = (None.into(), true);
    }

    /// Whether the row has a valid spread whose bid is zero.
    pub fn has_zero_bid(&self) -> bool {
        self.listed_spread().is_some_and(|(bid, _)| bid == 0.0)
    }

    /// Whether it is held and has a price but no spread, which may then be what was paid for it.
    pub fn has_only_own_price(&self) -> bool {
        self.quantity.get().is_some() && self.price.get().is_some() && self.listed_spread().is_none()
    }

    /// Whether the row has a bid, an ask, a price or an implied volatility.
    pub fn is_quoted(&self) -> bool {
        [self.bid, self.ask, self.price, self.implied_vol].iter().any(|field| field.get().is_some())
    }
}

/// `ok`, or why a row has nulls or needs care.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    #[default]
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
    /// An option on VIX whose future is unknown, so that its quote has no volatility.
    VixOption,
    /// A bid, an ask or a price is below zero.
    NegativeQuote,
}
