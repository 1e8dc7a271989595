//! An exchange's calendar and hours, as a request states them and a parameter set keeps them.

use jiff::civil::{Date, Time};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::fault::{Error, Result, ensure, excerpt};
use crate::market::calendar::{Calendar, Exchange, Hours};
use crate::tables::dates;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct StatedCalendar {
    pub calendar: Option<Exchange>,
    pub holidays: Option<Vec<Date>>,
    pub time_zone: Option<String>,
    pub session_open: Option<String>,
    pub session_close: Option<String>,
}

impl StatedCalendar {
    /// Checks what was stated, and fills in the defaults.
    pub fn resolve(&self) -> Result<Calendar> {
        const MOST_HOLIDAYS: usize = 5000;
        let holidays = self.holidays.clone().unwrap_or_default();
        ensure(
            holidays.len() <= MOST_HOLIDAYS,
            "/holidays",
            format_args!("must hold at most {MOST_HOLIDAYS} dates"),
        )?;
        let hours = self.hours()?;
        Ok(Calendar::new(self.exchange(&hours), holidays, hours))
    }

    fn hours(&self) -> Result<Hours> {
        let usual = Hours::default();
        let time = |text: &Option<String>, pointer: &str, usual: Time| match text {
            None => Ok(usual),
            Some(text) => match dates::parse_time(text) {
                Some((time, _)) => Ok(time),
                None => {
                    Err(Error::at(pointer, format!("must be a time, such as {}", usual.strftime("%H:%M"))))
                }
            },
        };
        let open = time(&self.session_open, "/session_open", usual.open)?;
        let close = time(&self.session_close, "/session_close", usual.close)?;
        ensure(open < close, "/session_close", "`session_close` must be after `session_open`")?;
        let zone = self.time_zone.as_deref().map_or(Ok(usual.zone), |name| {
            TimeZone::get(name)
                .map_err(|_| Error::at("/time_zone", format!("`{}` is not an IANA time zone", excerpt(name))))
        })?;
        Ok(Hours { zone, open, close })
    }

    /// Hours that are not New York's are another exchange's, whose holidays are not NYSE's either.
    fn exchange(&self, hours: &Hours) -> Exchange {
        /// Index options trade for a quarter of an hour after the stocks.
        const LAST_TRADE: Time = jiff::civil::time(16, 15, 0, 0);
        let usual = Hours::default();
        let is_new_york = hours
            .zone
            .iana_name()
            .is_some_and(|name| ["America/New_York", "US/Eastern", "EST5EDT"].contains(&name));
        let is_nyse = is_new_york && hours.open >= usual.open && hours.close <= LAST_TRADE;
        self.calendar.unwrap_or(if is_nyse { Exchange::Nyse } else { Exchange::Weekdays })
    }

    /// With its default spelled out, so that a later request that states another is seen to differ.
    pub fn settled(&self) -> Result<Self> {
        Ok(Self { calendar: Some(self.exchange(&self.hours()?)), ..self.clone() })
    }

    /// What this states, and for the rest what a set keeps. Another exchange takes nothing from the set.
    pub fn over(&self, kept: &Self) -> Self {
        if self.calendar.zip(kept.calendar).is_some_and(|(own, kept)| own != kept) {
            return self.clone();
        }
        let (own, kept) = (self.clone(), kept.clone());
        Self {
            calendar: own.calendar.or(kept.calendar),
            holidays: own.holidays.or(kept.holidays),
            time_zone: own.time_zone.or(kept.time_zone),
            session_open: own.session_open.or(kept.session_open),
            session_close: own.session_close.or(kept.session_close),
        }
    }

    /// The first field in which this goes against what a set keeps. Adding holidays does not.
    pub fn overrides(&self, kept: &Self) -> Result<Option<&'static str>> {
        let Some(exchange) = kept.calendar else { return Ok(None) };
        let (own, theirs) = (self.over(kept).hours()?, kept.hours()?);
        let drops_holiday =
            |own: &Vec<Date>| kept.holidays.iter().flatten().any(|holiday| !own.contains(holiday));
        let differences = [
            ("calendar", self.calendar.is_some_and(|own| own != exchange)),
            ("holidays", self.holidays.as_ref().is_some_and(drops_holiday)),
            ("time_zone", own.zone != theirs.zone),
            ("session_open", own.open != theirs.open),
            ("session_close", own.close != theirs.close),
        ];
        Ok(differences.into_iter().find(|(_, differs)| *differs).map(|(field, _)| field))
    }
}
