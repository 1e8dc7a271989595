//! A market as a request states it and a parameter set keeps it: its name or description, and fields that override that.

use std::sync::Arc;

use jiff::SignedDuration;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::calendar::{Calendar, Exchange, Hours};
use super::conventions::{DEFAULT_MARKET, Market, MarketDescription, preset};
use super::error::MarketError;

/// A market and its overrides. Whatever is `None` is left to the parameter set, or else to the default. This is a
/// stored form, so fields may only be added.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct StatedMarket {
    /// A preset's name, or a description.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub market: Option<Value>,
    pub calendar: Option<Exchange>,
    pub holidays: Option<Vec<Date>>,
    pub time_zone: Option<String>,
    pub session_open: Option<String>,
    pub session_close: Option<String>,
}

impl StatedMarket {
    /// Checks what was stated, and fills in the rest.
    pub fn resolve(&self) -> Result<Arc<Market>, MarketError> {
        let name = self.market.as_ref().map_or(Some(DEFAULT_MARKET), Value::as_str);
        if let Some((description, market)) = name.map(preset).transpose()?
            && !self.overrides_hours()
            && self.holidays.is_none()
            && self.calendar.is_none_or(|exchange| exchange == description.calendar)
        {
            return Ok(market.clone());
        }
        self.described()?.market().map(Arc::new)
    }

    /// Whether it says nothing, so that a chain may show its own.
    pub fn is_open(&self) -> bool {
        *self == Self::default()
    }

    /// The calendar of the resolved market.
    pub fn sessions(&self) -> Result<Calendar, MarketError> {
        Ok(self.resolve()?.calendar.clone())
    }

    fn overrides_hours(&self) -> bool {
        self.time_zone.is_some() || self.session_open.is_some() || self.session_close.is_some()
    }

    fn base(&self) -> Result<MarketDescription, MarketError> {
        MarketDescription::from_json(self.market.as_ref().unwrap_or(&DEFAULT_MARKET.into()))
    }

    /// The market's own description, with each override in its place.
    fn described(&self) -> Result<MarketDescription, MarketError> {
        let mut whole = self.base()?;
        let usual_hours = whole.hours()?;
        whole.holidays.extend(self.holidays.iter().flatten());
        whole.time_zone = self.time_zone.clone().unwrap_or(whole.time_zone);
        whole.session_open = self.session_open.clone().unwrap_or(whole.session_open);
        whole.session_close = self.session_close.clone().unwrap_or(whole.session_close);
        // Other hours are another exchange's, whose holidays are not the same either.
        let implied =
            if is_within(&whole.hours()?, &usual_hours) { whole.calendar } else { Exchange::Weekdays };
        whole.calendar = self.calendar.unwrap_or(implied);
        Ok(whole)
    }

    /// The form that a parameter set stores. Its defaults are spelled out, so that a later request that states another
    /// is seen to differ, and a description no longer leans on its base. A preset stays a name, and so gains later
    /// holidays.
    pub fn settled(&self) -> Result<Self, MarketError> {
        self.resolve()?;
        let market = match &self.market {
            None => DEFAULT_MARKET.into(),
            Some(name @ Value::String(_)) => name.clone(),
            Some(_) => self.base()?.to_json(),
        };
        Ok(Self { market: Some(market), calendar: Some(self.described()?.calendar), ..self.clone() })
    }

    /// Lays this over `kept`, a parameter set's market. Another market or exchange takes no hours from the set.
    pub fn over(&self, kept: &Self) -> Self {
        let market = self.market.clone().or_else(|| kept.market.clone());
        if self.replaces(kept) {
            return Self { market, ..self.clone() };
        }
        Self {
            market,
            calendar: self.calendar.or(kept.calendar),
            holidays: self.holidays.clone().or_else(|| kept.holidays.clone()),
            time_zone: self.time_zone.clone().or_else(|| kept.time_zone.clone()),
            session_open: self.session_open.clone().or_else(|| kept.session_open.clone()),
            session_close: self.session_close.clone().or_else(|| kept.session_close.clone()),
        }
    }

    fn replaces(&self, kept: &Self) -> bool {
        self.market.is_some() || self.calendar.zip(kept.calendar).is_some_and(|(own, kept)| own != kept)
    }

    /// The first field in which this goes against what a set keeps. Adding holidays does not.
    pub fn overrides(&self, kept: &Self) -> Result<Option<&'static str>, MarketError> {
        if *self == Self::default() {
            return Ok(None);
        }
        let Some(exchange) = kept.calendar else { return Ok(None) };
        let own = self.over(kept).described()?.hours()?;
        let theirs = kept.described()?.hours()?;
        let drops_holiday =
            |own: &Vec<Date>| kept.holidays.iter().flatten().any(|holiday| !own.contains(holiday));
        let differences = [
            ("calendar", self.calendar.is_some_and(|own| own != exchange)),
            (
                "market",
                self.market.is_some() && !self.over(kept).resolve()?.has_conventions_of(&*kept.resolve()?),
            ),
            ("holidays", self.holidays.as_ref().is_some_and(drops_holiday)),
            ("time_zone", own.zone != theirs.zone),
            ("session_open", own.open != theirs.open),
            ("session_close", own.close != theirs.close),
        ];
        Ok(differences.into_iter().find(|(_, differs)| *differs).map(|(field, _)| field))
    }
}

/// Whether these hours could be those of the exchange that has the `usual` ones.
fn is_within(hours: &Hours, usual: &Hours) -> bool {
    /// Index options trade for this long after the stocks.
    const LATE_TRADING: SignedDuration = SignedDuration::from_mins(15);
    const NEW_YORK: [&str; 3] = ["America/New_York", "US/Eastern", "EST5EDT"];
    let is_new_york = |hours: &Hours| hours.zone.iana_name().is_some_and(|name| NEW_YORK.contains(&name));
    let is_same_zone = hours.zone == usual.zone || (is_new_york(hours) && is_new_york(usual));
    is_same_zone && hours.open >= usual.open && hours.close <= usual.close.saturating_add(LATE_TRADING)
}
