//! The one rule for a timestamp, whether it came from a column, a title or a field.
//!
//! 1. One that states a zone is moved to the exchange's. One that states none is in it already.
//! 2. Midnight is no time of day: it is how data frames, spreadsheets and Unix times write a date.
//! 3. Quotes saved before the open, or on a day without a session, belong to the session before.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;

use super::calendar::Calendar;

/// A date, and perhaps a time, as written.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stamp {
    pub date: Date,
    pub time: Option<Time>,
    pub offset: Option<Offset>,
}

impl From<Date> for Stamp {
    fn from(date: Date) -> Self {
        Self { date, time: None, offset: None }
    }
}

impl Stamp {
    /// The time on the exchange's clock, if there is a time.
    pub fn local(self, calendar: &Calendar) -> Option<DateTime> {
        let written = self.date.to_datetime(self.time?);
        let Some(offset) = self.offset else { return Some(written) };
        Some(calendar.hours.zone.to_datetime(offset.to_timestamp(written).ok()?))
    }

    /// The local time, or else the date that a midnight stands for.
    fn time_or_date(self, calendar: &Calendar) -> Result<DateTime, Date> {
        match self.local(calendar).filter(|_| self.time != Some(Time::midnight())) {
            Some(local) if local.time() == Time::midnight() => Err(local.date()),
            Some(local) => Ok(local),
            None => Err(self.date),
        }
    }

    /// The session that quotes with this stamp belong to. A date alone is taken at its word.
    pub fn session(self, calendar: &Calendar) -> Date {
        self.time_or_date(calendar).map_or_else(|date| date, |local| calendar.session_at(local))
    }

    /// The day that this names, as an expiry or as the label of a daily row. Those are no moment at which
    /// anything was saved, so step 3 does not apply; and an offset other than UTC is the market's own.
    pub fn day(self, calendar: &Calendar) -> Date {
        if self.offset != Some(Offset::UTC) {
            return self.date;
        }
        self.time_or_date(calendar).map_or_else(|date| date, |local| local.date())
    }
}
