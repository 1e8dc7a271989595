//! How the engine's quotes and timestamps are written in JSON.

use jiff::civil::Date;
use serde::de::{Unexpected, Visitor};
use serde::{Deserialize, Deserializer};
use utoipa::ToSchema;

use crate::fault::excerpt;
use crate::market::instrument::Exercise;
use crate::market::listing::{self, FutureCode, ListedStyle, Root};
use crate::market::quote::{Id, Product, Quote, RowType, Settlement};
use crate::market::stamp::Stamp;
use crate::tables::dates;

/// An option, a future or the underlying itself, and optionally its market quote and how much of it is held.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Quote)]
struct QuoteFields {
    #[schema(value_type = Option<Id>)]
    id: Option<Box<Id>>,
    #[serde(rename = "type")]
    kind: RowType,
    /// Required for an option.
    strike: Option<f64>,
    /// Trading days to expiry. Give this or `expiry`.
    days: Option<u32>,
    expiry: Option<Date>,
    settlement: Option<Settlement>,
    /// By default the request's; else a listed root decides, then the quotes, else `european`.
    exercise: Option<Exercise>,
    /// The exchange's root symbol, which implies the settlement: SPX is AM, SPXW is PM. A future's code,
    /// such as VXM4, implies its expiry too.
    root: Option<String>,
    /// `vix` for a contract on VIX, as the roots VIX, VIXW and VX also say.
    underlying: Option<String>,
    /// This row's valuation date or timestamp, in a panel of several.
    #[schema(value_type = Option<String>, format = Date)]
    quote_date: Option<Stamp>,
    /// This row's level of the underlying.
    spot: Option<f64>,
    forward: Option<f64>,
    rate: Option<f64>,
    dividend_yield: Option<f64>,
    bid: Option<f64>,
    ask: Option<f64>,
    /// The market's price, used where there is no bid and ask.
    #[serde(alias = "market_price", alias = "mid")]
    price: Option<f64>,
    /// The market's implied volatility, decimal, used where there is no price.
    #[serde(alias = "market_implied_vol")]
    implied_vol: Option<f64>,
    /// When it last traded, for Keer's filters.
    last_trade_date: Option<jiff::civil::Date>,
    /// The contracts held; negative if short.
    quantity: Option<f64>,
    /// Money for a point of price; 1 by default.
    multiplier: Option<f64>,
}

described_by!(Quote, QuoteFields);

impl<'de> Deserialize<'de> for Quote {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let given = QuoteFields::deserialize(input)?;
        let (product, kind) = given.kind.split();
        let strike = given.strike.or((product != Product::Option).then_some(0.0));
        let name = given.root.as_deref().or(given.underlying.as_deref());
        Ok(Self {
            id: given.id,
            product,
            kind,
            strike: strike.ok_or_else(|| serde::de::Error::missing_field("strike"))?,
            last_trade_date: given.last_trade_date,
            quantity: given.quantity.into(),
            multiplier: given.multiplier.into(),
            days: given.days,
            expiry: given.expiry,
            settlement: given.settlement,
            exercise: given.exercise,
            listed_style: ListedStyle::of(given.root.as_deref(), given.underlying.as_deref(), false),
            root: Root::stated(given.root.as_deref(), given.underlying.as_deref(), given.expiry),
            future: name.filter(|_| product == Product::Future).and_then(FutureCode::parse),
            trades_overnight: name.is_some_and(listing::trades_overnight),
            names_underlying: given.root.is_some() || given.underlying.is_some(),
            stamp: given.quote_date,
            spot: given.spot.into(),
            forward: given.forward.into(),
            rate: given.rate.into(),
            dividend_yield: given.dividend_yield.into(),
            bid: given.bid.into(),
            ask: given.ask.into(),
            price: given.price.into(),
            implied_vol: given.implied_vol.into(),
            ..Self::default()
        })
    }
}

/// Takes a string or an integer. An untagged enum would first build whatever else stood there, however large.
struct TextOrInteger(&'static str);

impl Visitor<'_> for TextOrInteger {
    type Value = Id;

    fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(self.0)
    }

    fn visit_str<E>(self, text: &str) -> Result<Id, E> {
        Ok(Id::Text(text.into()))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Id, E> {
        Ok(Id::Number(number))
    }

    fn visit_u64<E: serde::de::Error>(self, number: u64) -> Result<Id, E> {
        i64::try_from(number)
            .map(Id::Number)
            .map_err(|_| E::invalid_value(Unexpected::Unsigned(number), &self))
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(TextOrInteger("a string or an integer"))
    }
}

/// A field is read as a file's cell is.
impl<'de> Deserialize<'de> for Stamp {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = match input.deserialize_any(TextOrInteger("a date or a timestamp"))? {
            Id::Text(text) => text,
            Id::Number(number) => number.to_string(),
        };
        dates::parse(text.trim()).and_then(|moment| moment.resolve(None)).ok_or_else(|| {
            serde::de::Error::custom(format!(
                "`{}` is not a date between 1900 and 2199; write it as 2024-01-31 or 2024-01-31T13:40:00-05:00", excerpt(&text)))
        })
    }
}
