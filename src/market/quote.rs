//! An option as a user states it, with any market quote.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum OptionType {
    #[default]
    #[serde(alias = "C", alias = "c", alias = "Call", alias = "CALL")]
    Call,
    #[serde(alias = "P", alias = "p", alias = "Put", alias = "PUT")]
    Put,
}

/// Whether an option settles on its expiry's opening or closing prices.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Settlement {
    #[serde(alias = "AM")]
    Am,
    #[default]
    #[serde(alias = "PM")]
    Pm,
}

impl Settlement {
    pub fn of_root(root: &str) -> Self {
        let opening =
            ["SPX", "NDX", "RUT", "DJX", "VIX"].iter().any(|known| known.eq_ignore_ascii_case(root));
        if opening { Self::Am } else { Self::Pm }
    }
}

/// The caller's label for a row, returned unchanged.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a string or an integer")]
pub enum Id {
    Text(String),
    Number(i64),
}

/// An optional number in eight bytes, since a panel holds a million quotes.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(from = "Option<f64>")]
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
#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Quote {
    #[schema(value_type = Option<Id>)]
    pub id: Option<Box<Id>>,
    #[serde(rename = "type")]
    pub kind: OptionType,
    pub strike: f64,
    /// Trading days to expiry. Give this or `expiry`.
    pub days: Option<u32>,
    #[schema(value_type = Option<String>, format = Date)]
    pub expiry: Option<Date>,
    pub settlement: Option<Settlement>,
    /// The exchange's root symbol, which implies the settlement: SPX is AM, SPXW is PM.
    #[serde(default, deserialize_with = "root_settlement")]
    #[schema(value_type = Option<String>)]
    pub root: Option<Settlement>,
    /// This row's valuation date, in a panel of several.
    #[schema(value_type = Option<String>, format = Date)]
    pub quote_date: Option<Date>,
    /// This row's level of the index.
    #[serde(default)]
    #[schema(value_type = Option<f64>)]
    pub spot: Maybe,
    #[serde(default)]
    #[schema(value_type = Option<f64>)]
    pub forward: Maybe,
    #[serde(default)]
    #[schema(value_type = Option<f64>)]
    pub rate: Maybe,
    #[serde(default)]
    #[schema(value_type = Option<f64>)]
    pub dividend_yield: Maybe,
    #[serde(default)]
    #[schema(value_type = Option<f64>)]
    pub bid: Maybe,
    #[serde(default)]
    #[schema(value_type = Option<f64>)]
    pub ask: Maybe,
    /// The market's price, used where there is no bid and ask.
    #[serde(default, alias = "market_price", alias = "mid")]
    #[schema(value_type = Option<f64>)]
    pub price: Maybe,
    /// The market's implied volatility, decimal, used where there is no price.
    #[serde(default, alias = "market_implied_vol")]
    #[schema(value_type = Option<f64>)]
    pub implied_vol: Maybe,
    /// Some files give these in place of an expiry.
    #[serde(skip)]
    pub calendar_days: Option<u16>,
    #[serde(skip)]
    pub line: Option<u32>,
}

fn root_settlement<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Option<Settlement>, D::Error> {
    Ok(Option::<String>::deserialize(input)?.as_deref().map(Settlement::of_root))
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
            Some((bid, ask)) => Some(0.5 * (bid + ask)),
            None => self.price.get().filter(|price| *price > 0.0 && !self.is_crossed()),
        }
    }

    pub fn has_zero_bid(&self) -> bool {
        self.spread().is_some_and(|(bid, _)| bid == 0.0)
    }

    pub fn is_quoted(&self) -> bool {
        [self.bid, self.ask, self.price, self.implied_vol].iter().any(|field| field.get().is_some())
    }
}

/// `ok`, or why a row has nulls or needs care.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Ok,
    /// The expiry is before the valuation date.
    Expired,
    /// No session is left: the price is intrinsic, and there is no volatility to imply.
    AtExpiry,
    /// The model's time value is too small, or too near its bound, to invert reliably.
    BelowResolution,
    /// The density is too sharp here to give a gamma.
    GammaUnresolved,
    NoQuote,
    CrossedQuote,
    QuoteBelowIntrinsic,
    QuoteAboveBound,
}
