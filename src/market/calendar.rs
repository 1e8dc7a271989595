//! Which days are trading sessions, and their hours.

use std::sync::LazyLock;

use jiff::civil::{Date, DateTime, Time, Weekday, date, time};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::conventions::Market;

/// The rule for trading days.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Exchange {
    #[default]
    Nyse,
    Weekdays,
}

/// An exchange's sessions. The default is that of the usual market.
#[derive(Debug, Clone, PartialEq)]
pub struct Calendar {
    pub exchange: Exchange,
    holidays: Vec<Date>,
    /// The opening and closing times of a full session.
    pub hours: Hours,
    /// The number of sessions in a year.
    pub frequency: Frequency,
}

impl Default for Calendar {
    fn default() -> Self {
        Market::usual().calendar.clone()
    }
}

/// The sessions in a year, by convention. A model takes one step in each.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Frequency {
    pub steps_a_year: f64,
}

impl Default for Frequency {
    /// The papers' own.
    fn default() -> Self {
        Self { steps_a_year: 252.0 }
    }
}

impl Frequency {
    /// The steps that stand for VIX's 30 calendar days.
    pub fn month(self) -> u32 {
        (self.steps_a_year / 12.0).round() as u32
    }

    /// The annual volatility of a step's variance.
    pub fn volatility(self, variance: f64) -> f64 {
        (variance.max(0.0) * self.steps_a_year).sqrt()
    }
}

/// When a full session opens and closes, in the exchange's own zone.
#[derive(Debug, Clone, PartialEq)]
pub struct Hours {
    pub zone: TimeZone,
    pub open: Time,
    pub close: Time,
}

impl Hours {
    /// Returns NYSE's hours, in which its half days and Cboe's overnight sessions are stated.
    pub fn new_york() -> Self {
        static NEW_YORK: LazyLock<TimeZone> =
            LazyLock::new(|| TimeZone::get("America/New_York").expect("the zones are bundled"));
        Self { zone: NEW_YORK.clone(), open: time(9, 30, 0, 0), close: time(16, 0, 0, 0) }
    }
}

const NYSE_EARLY_CLOSE: Time = time(13, 0, 0, 0);

const NYSE_CLOSURES: [Date; 12] = [
    date(1985, 9, 27),
    date(1994, 4, 27),
    date(2001, 9, 11),
    date(2001, 9, 12),
    date(2001, 9, 13),
    date(2001, 9, 14),
    date(2004, 6, 11),
    date(2007, 1, 2),
    date(2012, 10, 29),
    date(2012, 10, 30),
    date(2018, 12, 5),
    date(2025, 1, 9),
];

/// Early closes that follow no rule.
const NYSE_SHORT_DAYS: [Date; 3] = [date(1997, 12, 26), date(1999, 12, 31), date(2003, 12, 26)];

impl Calendar {
    /// Builds a calendar that is shut on `holidays` as well as on the exchange's own.
    pub fn new(exchange: Exchange, mut holidays: Vec<Date>, hours: Hours, frequency: Frequency) -> Self {
        holidays.sort_unstable();
        Self { exchange, holidays, hours, frequency }
    }

    /// Whether the exchange trades on this day.
    pub fn is_session(&self, day: Date) -> bool {
        !matches!(day.weekday(), Weekday::Saturday | Weekday::Sunday)
            && self.holidays.binary_search(&day).is_err()
            && !(self.exchange == Exchange::Nyse && is_nyse_holiday(day))
    }

    /// When that day's session ends, which on a half day is early.
    pub fn close_on(&self, day: Date) -> Time {
        if self.exchange != Exchange::Nyse || !is_nyse_half_day(day) {
            return self.hours.close;
        }
        // The hours may be stated in another zone than New York's.
        let moment = Hours::new_york().zone.to_timestamp(day.to_datetime(NYSE_EARLY_CLOSE));
        let early = moment.map_or(NYSE_EARLY_CLOSE, |moment| self.hours.zone.to_datetime(moment).time());
        if self.hours.open < early { self.hours.close.min(early) } else { self.hours.close }
    }

    /// The sessions after `day`, in order.
    pub fn sessions_after(&self, day: Date) -> impl Iterator<Item = Date> + '_ {
        std::iter::successors(day.tomorrow().ok(), |day| day.tomorrow().ok())
            .filter(|day| self.is_session(*day))
    }

    /// The number of sessions after `from`, up to and including `to`.
    pub fn count(&self, from: Date, to: Date) -> u32 {
        self.sessions_after(from).take_while(|day| *day <= to).count() as u32
    }

    /// `day` if it is a session, else the last one before it.
    pub fn on_or_before(&self, day: Date) -> Date {
        std::iter::successors(Some(day), |day| day.yesterday().ok())
            .find(|day| self.is_session(*day))
            .unwrap_or(day)
    }

    /// The last session before a day.
    pub fn before(&self, day: Date) -> Date {
        self.on_or_before(day.yesterday().unwrap_or(day))
    }

    /// The session that quotes saved at this local time belong to: before the open, the previous one.
    pub fn session_at(&self, moment: DateTime) -> Date {
        if moment.time() < self.hours.open {
            self.before(moment.date())
        } else {
            self.on_or_before(moment.date())
        }
    }

    /// Today's session on the exchange's clock, or the last one if today has none.
    pub fn today(&self) -> Date {
        self.on_or_before(self.hours.zone.to_datetime(jiff::Timestamp::now()).date())
    }
}

/// The time that a text begins with, as `H:MM[:SS[.fraction]] [AM|PM]`, and what follows it.
pub fn split_time(text: &str) -> Option<(Time, &str)> {
    let (clock, rest) =
        text.split_at(text.find(|c: char| !(c.is_ascii_digit() || ":.,".contains(c))).unwrap_or(text.len()));
    let (whole, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, ""));
    let mut parts = whole.split(':').map(|part| part.parse::<i8>().ok());
    let mut hour = parts.next()??;
    let minute = parts.next()??;
    let second = parts.next().unwrap_or(Some(0))?;
    let fraction = &fraction[..fraction.len().min(9)];
    let nanosecond = if fraction.is_empty() {
        0
    } else {
        fraction.parse::<i32>().ok()? * 10i32.pow(9 - fraction.len() as u32)
    };
    let mut rest = rest.trim_start();
    if let Some(half) = ["am", "pm"]
        .iter()
        .position(|half| rest.get(..2).is_some_and(|start| start.eq_ignore_ascii_case(half)))
    {
        if !(1..=12).contains(&hour) {
            return None;
        }
        hour = hour % 12 + 12 * half as i8;
        rest = rest[2..].trim_start();
    }
    if parts.next().is_some() {
        return None;
    }
    let time = Time::new(hour, minute, second, nanosecond).ok()?;
    Some((time, rest))
}

/// The days from one date to another, sessions or not.
pub fn calendar_days(from: Date, to: Date) -> i32 {
    (from.duration_until(to).as_hours() / 24) as i32
}

/// Whether a date is in the span that we accept as data.
pub fn is_plausible(day: Date) -> bool {
    (1900..2200).contains(&day.year())
}

fn is_nyse_holiday(day: Date) -> bool {
    let year = day.year();
    let of_month = day.day();
    let weekday = day.weekday();
    let nth = |wanted: Weekday, n: i8| weekday == wanted && (of_month - 1) / 7 + 1 == n;
    let observed = |fixed: i8| {
        of_month == fixed
            || (weekday == Weekday::Monday && of_month == fixed + 1)
            || (weekday == Weekday::Friday && of_month == fixed - 1)
    };
    let by_rule = match day.month() {
        1 => observed(1) || (year >= 1998 && nth(Weekday::Monday, 3)),
        2 => nth(Weekday::Monday, 3),
        3 | 4 => {
            weekday == Weekday::Friday
                && i16::from(of_month) + 31 * i16::from(day.month() - 3) == easter(year) - 2
        }
        5 => weekday == Weekday::Monday && of_month > 24,
        6 => year >= 2022 && observed(19),
        7 => observed(4),
        9 => nth(Weekday::Monday, 1),
        11 => nth(Weekday::Thursday, 4),
        12 => observed(25),
        _ => false,
    };
    by_rule || NYSE_CLOSURES.contains(&day)
}

/// The eves of Independence Day and Christmas, and the day after Thanksgiving. The rules date from 1993 and 1995.
fn is_nyse_half_day(day: Date) -> bool {
    let year = day.year();
    let weekday = day.weekday();
    let by_rule = match (day.month(), day.day()) {
        // Until 2013 a Thursday's holiday shortened the Friday after it, and not the Wednesday before.
        (7, 3) => year >= 1995 && (weekday != Weekday::Wednesday || year >= 2013),
        (7, 5) => (1995..2013).contains(&year) && weekday == Weekday::Friday,
        (11, 23..=29) => year >= 1993 && weekday == Weekday::Friday,
        (12, 24) => year >= 1993,
        _ => false,
    };
    (by_rule || NYSE_SHORT_DAYS.contains(&day))
        && !matches!(weekday, Weekday::Saturday | Weekday::Sunday)
        && !is_nyse_holiday(day)
}

/// Gregorian Easter Sunday as a day of March, running past 31 into April (Gauss, as Lichtenberg put it).
fn easter(year: i16) -> i16 {
    let century = year / 100;
    let moon_shift = 15 + (3 * century + 3) / 4 - (8 * century + 13) / 25;
    let sun_shift = 2 - (3 * century + 3) / 4;
    let seed = (19 * (year % 19) + moon_shift) % 30;
    let full_moon = 21 + seed - (seed + year % 19 / 11) / 29;
    let first_sunday = 7 - (year + year / 4 + sun_shift) % 7;
    full_moon + 7 - (full_moon - first_sunday) % 7
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn years_have_the_exchanges_session_counts() {
        let counts = [
            (1997, 253),
            (2001, 248),
            (2008, 253),
            (2012, 250),
            (2018, 251),
            (2021, 252),
            (2022, 251),
            (2025, 250),
        ];
        for (year, sessions) in counts {
            assert_eq!(
                Calendar::default().count(date(year - 1, 12, 31), date(year, 12, 31)),
                sessions,
                "{year}"
            );
        }
    }

    #[test]
    fn movable_and_observed_holidays() {
        let nyse = Calendar::default();
        for closed in
            [date(2019, 4, 19), date(2008, 3, 21), date(2038, 4, 23), date(2022, 6, 20), date(2021, 12, 24)]
        {
            assert!(!nyse.is_session(closed), "{closed}");
        }
        for open in [date(2021, 12, 31), date(1997, 1, 20), date(2021, 6, 18)] {
            assert!(nyse.is_session(open), "{open}");
        }
    }

    #[test]
    fn half_days_are_those_that_the_exchange_announced() {
        let nyse = Calendar::default();
        let short = |year: i16| -> Vec<(i8, i8)> {
            let sessions = nyse.sessions_after(date(year - 1, 12, 31)).take_while(|day| day.year() == year);
            sessions
                .filter(|day| nyse.close_on(*day) == time(13, 0, 0, 0))
                .map(|day| (day.month(), day.day()))
                .collect()
        };
        assert_eq!(short(2002), [(7, 5), (11, 29), (12, 24)]);
        assert_eq!(short(2021), [(11, 26)]);
        assert_eq!(short(2023), [(7, 3), (11, 24)]);
        assert_eq!(short(2024), [(7, 3), (11, 29), (12, 24)]);
    }

    #[test]
    fn quotes_saved_before_the_open_belong_to_the_session_before() {
        let nyse = Calendar::default();
        assert_eq!(nyse.session_at(date(2019, 5, 13).at(4, 47, 0, 0)), date(2019, 5, 10));
        assert_eq!(nyse.session_at(date(2019, 5, 13).at(14, 3, 0, 0)), date(2019, 5, 13));
    }
}
