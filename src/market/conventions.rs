//! A market: everything that differs from one exchange or asset to another, as one value.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use jiff::civil::{Date, Time};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::calendar::{Calendar, Exchange, Frequency, Hours, split_time};
use super::clock::VarianceClock;
use super::dynamics::SmileDynamics;
use super::error::MarketError;
use super::instrument::Exercise;
use super::quote::{Asset, Settlement, Underlying};
use crate::error::excerpt;

/// The market of a request or a set that names none.
pub const DEFAULT_MARKET: &str = "cboe";

/// That of American options, where nothing names one.
pub(super) const SHARES_MARKET: &str = "us_equity";

/// The conventions that options trade under, and how their smile moves.
#[derive(Debug, Clone)]
pub struct Market {
    pub calendar: Calendar,
    pub clock: VarianceClock,
    /// The settlement of an option that states none.
    pub settlement: Settlement,
    /// The exercise style of options that show none.
    pub exercise: Exercise,
    pub underlying: Asset,
    pub dynamics: SmileDynamics,
}

/// A market as `presets.json` or a user's file has it. docs/markets.md describes each field.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MarketDescription {
    pub calendar: Exchange,
    pub holidays: Vec<Date>,
    pub time_zone: String,
    pub session_open: String,
    pub session_close: String,
    steps_a_year: f64,
    settlement: Settlement,
    exercise: Exercise,
    underlying: Asset,
    clock: VarianceClock,
    dynamics: SmileDynamics,
}

static PRESETS: LazyLock<BTreeMap<String, (MarketDescription, Arc<Market>)>> = LazyLock::new(|| {
    let described: BTreeMap<String, MarketDescription> =
        serde_json::from_slice(include_bytes!("presets.json"))
            .expect("the embedded markets are described in full");
    let with_market = |(name, description): (String, MarketDescription)| {
        let market = description.market().expect("the embedded markets are valid");
        (name, (description, Arc::new(market)))
    };
    described.into_iter().map(with_market).collect()
});

/// A preset's description, and the market that it gives.
pub(super) fn preset(name: &str) -> Result<&'static (MarketDescription, Arc<Market>), MarketError> {
    PRESETS.get(name).ok_or_else(|| {
        let known: Vec<&str> = PRESETS.keys().map(String::as_str).collect();
        let rule = format!(
            "there is no market `{}`; expected {}, or a description",
            excerpt(name),
            known.join(", ")
        );
        MarketError::new("market", rule)
    })
}

impl Market {
    /// Whether the two count time and settle alike. How their smiles move changes no price of today's.
    pub fn has_conventions_of(&self, other: &Self) -> bool {
        self.calendar == other.calendar && self.clock == other.clock && self.settlement == other.settlement
    }

    /// What a reply calls one of a chain's two underlyings.
    pub fn asset(&self, underlying: Underlying) -> Asset {
        if underlying == Underlying::Vix { Asset::Vix } else { self.underlying }
    }

    /// The preset of this name, if there is one.
    pub fn named(name: &str) -> Option<Arc<Self>> {
        PRESETS.get(name).map(|(_, market)| market.clone())
    }

    /// Returns the market that [`DEFAULT_MARKET`] names.
    pub fn usual() -> Arc<Self> {
        PRESETS[DEFAULT_MARKET].1.clone()
    }
}

impl MarketDescription {
    /// Reads a preset's name, or an object whose members replace those of the preset that its `base` names.
    pub fn from_json(json: &Value) -> Result<Self, MarketError> {
        let Some(members) = json.as_object() else {
            let name =
                json.as_str().ok_or_else(|| MarketError::new("market", "must be a name, or an object"))?;
            return Ok(preset(name)?.0.clone());
        };
        let mut members = members.clone();
        let base = members.shift_remove("base").unwrap_or_else(|| DEFAULT_MARKET.into());
        let base = base.as_str().ok_or_else(|| MarketError::new("market/base", "must be a market's name"))?;
        let mut whole =
            preset(base).map_err(|error| MarketError { field: "market/base".into(), ..error })?.0.to_json();
        let mut described = Self::read(&whole, "market")?;
        // Each member is read as it is laid over the base, so that an error can name it.
        for (name, value) in members {
            let field = format!("market/{}", excerpt(&name));
            match (&mut whole[&name], value) {
                (Value::Object(kept), Value::Object(parts)) => kept.extend(parts),
                (kept, value) => *kept = value,
            }
            described = Self::read(&whole, &field)?;
        }
        described.market().map_err(|error| error.under("market"))?;
        Ok(described)
    }

    fn read(json: &Value, field: &str) -> Result<Self, MarketError> {
        serde_json::from_slice(json.to_string().as_bytes()).map_err(|error| {
            let message = error.to_string();
            let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
            MarketError::new(field, cause.chars().take(400).collect::<String>())
        })
    }

    /// Writes the description as JSON, with every field spelled out.
    pub fn to_json(&self) -> Value {
        serde_json::to_value(self).unwrap_or_default()
    }

    /// Checks and returns the time zone and the session's hours.
    pub fn hours(&self) -> Result<Hours, MarketError> {
        let open = time_of_day(&self.session_open).ok_or_else(|| not_a_time("session_open", "09:30"))?;
        let close = time_of_day(&self.session_close).ok_or_else(|| not_a_time("session_close", "16:00"))?;
        MarketError::unless(open < close, "session_close", "`session_close` must be after `session_open`")?;
        let zone =
            TimeZone::get(&self.time_zone).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
                MarketError::new(
                    "time_zone",
                    format!("`{}` is not an IANA time zone", excerpt(&self.time_zone)),
                )
            })?;
        Ok(Hours { zone, open, close })
    }

    /// The market, once every field is checked.
    pub fn market(&self) -> Result<Market, MarketError> {
        const MOST_HOLIDAYS: usize = 5000;
        MarketError::unless(
            self.holidays.len() <= MOST_HOLIDAYS,
            "holidays",
            &format!("must hold at most {MOST_HOLIDAYS} dates"),
        )?;
        MarketError::unless(
            (200.0..=366.0).contains(&self.steps_a_year),
            "steps_a_year",
            "must be from 200 to 366",
        )?;
        MarketError::unless(
            self.underlying != Asset::Vix,
            "underlying",
            "must not be vix, which trades beside an index",
        )?;
        self.clock.check().map_err(|error| error.under("clock"))?;
        self.dynamics.check().map_err(|error| error.under("dynamics"))?;
        let frequency = Frequency { steps_a_year: self.steps_a_year };
        Ok(Market {
            calendar: Calendar::new(self.calendar, self.holidays.clone(), self.hours()?, frequency),
            clock: self.clock.clone(),
            settlement: self.settlement,
            exercise: self.exercise,
            underlying: self.underlying,
            dynamics: self.dynamics,
        })
    }
}

/// A zone after the time is let pass, since `time_zone` gives that.
fn time_of_day(text: &str) -> Option<Time> {
    let (time, rest) = split_time(text)?;
    (!rest.starts_with(char::is_lowercase)).then_some(time)
}

fn not_a_time(field: &str, example: &str) -> MarketError {
    MarketError::new(field, format!("must be a time, such as {example}"))
}
