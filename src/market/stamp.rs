//! The one rule for a timestamp, whether it came from a column, a title or a field.
//!
//! 1. One that states a zone is moved to the exchange's. One that states none is in it already.
//! 2. Midnight is no time of day: it is how data frames, spreadsheets and Unix times write a date.
//! 3. Quotes saved in a session are of that moment. At any other time they are of the last close, unless they
//!    have been found to be live.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;

use super::Instant;
use super::calendar::Calendar;

/// A date, and perhaps a time, as written.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stamp {
    pub date: Date,
    pub time: Option<Time>,
    pub offset: Option<Offset>,
    /// Whether quotes with this stamp are of its moment even out of hours.
    pub is_live: bool,
}

impl From<Date> for Stamp {
    fn from(date: Date) -> Self {
        Self { date, time: None, offset: None, is_live: false }
    }
}

impl Stamp {
    /// The stamp whose [`Self::instant`] is this one.
    pub fn of(at: Instant, calendar: &Calendar) -> Self {
        if at == Instant::close(at.date, calendar) {
            return at.date.into();
        }
        Self { date: at.local.date(), time: Some(at.local.time()), offset: None, is_live: true }
    }

    /// The time on the exchange's clock, if there is a time.
    pub fn local(self, calendar: &Calendar) -> Option<DateTime> {
        let written = self.date.to_datetime(self.time?);
        let Some(offset) = self.offset else { return Some(written) };
        Some(calendar.hours.zone.to_datetime(offset.to_timestamp(written).ok()?))
    }

    /// The local time, or else the date that a midnight stands for.
    pub fn time_or_date(self, calendar: &Calendar) -> Result<DateTime, Date> {
        if !self.is_live && self.time == Some(Time::midnight()) {
            return Err(self.date);
        }
        match self.local(calendar) {
            Some(local) if local.time() == Time::midnight() && !self.is_live => Err(local.date()),
            Some(local) => Ok(local),
            None => Err(self.date),
        }
    }

    /// When quotes with this stamp were made, if it is `delay` late. Out of hours they are those of the last close,
    /// and a date alone is that day's close.
    pub fn instant(self, calendar: &Calendar, delay: SignedDuration) -> Instant {
        match self.time_or_date(calendar).map(|local| Instant::at(local.saturating_sub(delay), calendar)) {
            Ok(at) if at.is_open || self.is_live => at,
            Ok(Instant { date, .. }) | Err(date) => Instant::close(date, calendar),
        }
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
