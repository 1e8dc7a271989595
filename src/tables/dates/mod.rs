//! Dates and times as people, vendors and spreadsheets write them.

mod localised;

use jiff::civil::{Date, DateTime, Time, date};
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::market::calendar::is_plausible;
use crate::market::stamp::Stamp;

/// The order of the parts of an all-numeric date such as 01/02/2024.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum DateOrder {
    Mdy,
    Dmy,
    Ymd,
}

impl DateOrder {
    /// Every order, indexed by its discriminant.
    pub const ALL: [Self; 3] = [Self::Mdy, Self::Dmy, Self::Ymd];
}

/// A parsed date, which may still depend on the order of its day, month and year.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ParsedDate {
    Certain(Date),
    /// What each of [`DateOrder::ALL`] would make of it, and its separator.
    Depends([Option<Date>; 3], char),
}

/// A stamp whose date may still depend on the order of its parts.
#[derive(Debug, Clone, PartialEq)]
pub struct Moment {
    pub day: ParsedDate,
    pub time: Option<Time>,
    /// The time zone, where the text states one.
    pub zone: Option<TimeZone>,
}

impl ParsedDate {
    /// The date under an order; `None` if the order is needed and unknown, or gives no date.
    pub fn resolve(self, order: Option<DateOrder>) -> Option<Date> {
        match (self, order) {
            (Self::Certain(date), _) => Some(date),
            (Self::Depends(dates, _), Some(order)) => dates[order as usize],
            (Self::Depends(dates, _), None) => dates
                .into_iter()
                .flatten()
                .next()
                .filter(|first| dates.iter().flatten().all(|date| date == first)),
        }
    }
}

impl Moment {
    /// The stamp under a date order; `None` if the order is needed and unknown, or gives no date.
    pub fn resolve(&self, order: Option<DateOrder>) -> Option<Stamp> {
        let date = self.day.resolve(order)?;
        Some(self.time.map_or(date.into(), |time| stamp(date, time, self.zone.as_ref())))
    }
}

/// Makes a stamp of a date and a time, with the offset that any zone has at that moment.
pub fn stamp(date: Date, time: Time, zone: Option<&TimeZone>) -> Stamp {
    let offset = zone.and_then(|zone| Some(zone.to_offset(zone.to_timestamp(date.to_datetime(time)).ok()?)));
    Stamp { date, time: Some(time), offset, is_live: false }
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

fn named(names: &[&str], word: &str) -> Option<i8> {
    let abbreviates = |name: &&str| {
        word.len() >= 3 && name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    names.iter().position(abbreviates).map(|index| index as i8 + 1)
}

/// The month, from 1, that an English name or its first three or more letters stand for.
pub fn month_of(word: &str) -> Option<i8> {
    named(&MONTHS, word)
}

fn digits<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// Makes a date from its parts, if it is a plausible one. A two-digit year is from 1970 to 2069.
pub fn assemble(year: &str, month: i8, day: &str) -> Option<Date> {
    let year = match (year.len(), digits::<i16>(year)?) {
        (2, short) => short + if short < 70 { 2000 } else { 1900 },
        (4, full) => full,
        _ => return None,
    };
    if day.len() > 2 {
        return None;
    }
    Date::new(year, month, digits(day)?).ok().filter(|date| is_plausible(*date))
}

/// Parses a date with any time and zone, in any known spelling.
pub fn parse(text: &str) -> Option<Moment> {
    const LONGEST: usize = 120;
    if text.len() > LONGEST {
        return None;
    }
    in_english(text).or_else(|| compact(text)).or_else(|| localised::parse(text))
}

/// The first date among the words of a title.
pub fn find_day(words: &[&str]) -> Option<ParsedDate> {
    const MOST_WORDS: usize = 5;
    let is_part = |word: &str| {
        word.contains(|c: char| c.is_ascii_digit()) || month_of(word.trim_end_matches(['.', ','])).is_some()
    };
    let starting = |start: usize| {
        let ends = start + 1..=(start + MOST_WORDS).min(words.len());
        let spelled = ends.map(|end| words[start..end].join(" "));
        // Numbers alone, with or without spaces between them, are prices and sizes.
        let is_marked = |text: &String| {
            text.contains(char::is_alphabetic)
                || (!text.contains(' ') && text.matches(['/', '-', '.']).count() == 2)
        };
        spelled.filter(is_marked).find_map(|text| parse(text.trim_end_matches([',', ':'])))
    };
    (0..words.len()).filter(|&start| is_part(words[start])).find_map(starting).map(|moment| moment.day)
}

/// `20240312 093000`, perhaps with milliseconds.
fn compact(text: &str) -> Option<Moment> {
    let (day, clock) = text.split_once([' ', 'T', '-', '_'])?;
    if day.len() != 8 {
        return None;
    }
    let day = parse_number(day)?.day;
    Some(Moment { day, time: Some(compact_time(clock.trim_start())?), zone: None })
}

/// Parses a time without separators: `0930`, `93000`, `093000` or `093000250`.
pub fn compact_time(text: &str) -> Option<Time> {
    let number = digits::<i32>(text)?;
    let (clock, milliseconds) = match text.len() {
        3 | 4 => (number * 100, 0),
        5 | 6 => (number, 0),
        9 => (number / 1000, number % 1000),
        _ => return None,
    };
    Time::new(
        (clock / 10_000) as i8,
        (clock / 100 % 100) as i8,
        (clock % 100) as i8,
        milliseconds * 1_000_000,
    )
    .ok()
}

fn in_english(text: &str) -> Option<Moment> {
    let bytes = text.as_bytes();
    let (day, clock) = if bytes.len() >= 10
        && bytes[4] == b'-'
        && bytes[7] == b'-'
        && let Some(month) = digits(text.get(5..7)?)
    {
        (ParsedDate::Certain(assemble(text.get(..4)?, month, text.get(8..10)?)?), text.get(10..)?)
    } else if let Some(colon) = text.find(':') {
        let hour = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
        (parse_day(&text[..hour])?, &text[hour..])
    } else {
        return parse_number(text).or_else(|| Some(Moment { day: parse_day(text)?, time: None, zone: None }));
    };
    let clock = clock.trim_start_matches([' ', 'T', ',', '@']);
    let (time, zone) = if clock.is_empty() {
        (None, None)
    } else {
        parse_time(clock).map(|(time, zone)| (Some(time), zone))?
    };
    Some(Moment { day, time, zone })
}

/// YYYYMMDD, a spreadsheet's serial day, or a Unix time in seconds or a finer unit.
fn parse_number(text: &str) -> Option<Moment> {
    let text = text.strip_suffix("e0").unwrap_or(text);
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let number = digits::<i64>(whole)?;
    let fraction =
        if fraction.is_empty() { 0.0 } else { digits::<f64>(fraction)? / 10f64.powi(fraction.len() as i32) };
    let at = |moment: DateTime, timed: bool, zone| {
        is_plausible(moment.date()).then(|| Moment {
            day: ParsedDate::Certain(moment.date()),
            time: timed.then(|| moment.time()),
            zone,
        })
    };
    // As a Unix time, a year and its month would be a day of 1976.
    if let (12 | 14 | 17, 0.0) = (whole.len(), fraction)
        && let Some(day) = digits(&whole[4..6]).and_then(|month| assemble(&whole[..4], month, &whole[6..8]))
        && let Some(time) = compact_time(&whole[8..])
    {
        return at(day.to_datetime(time), true, None);
    }
    match whole.len() {
        8 if fraction == 0.0 => {
            at(assemble(&whole[..4], digits(&whole[4..6])?, &whole[6..])?.into(), false, None)
        }
        5 => {
            let since = SignedDuration::from_millis(number * 86_400_000 + (fraction * 864e5).round() as i64);
            at(DateTime::from(date(1899, 12, 30)).checked_add(since).ok()?, fraction > 0.0, None)
        }
        length @ (9 | 10 | 12 | 13 | 16 | 19) => {
            let unit = 10i128.pow(9 - (length as u32 - 9) / 3 * 3);
            let instant =
                Timestamp::from_nanosecond(i128::from(number) * unit + (fraction * unit as f64) as i128)
                    .ok()?;
            at(Offset::UTC.to_datetime(instant), true, Some(TimeZone::UTC))
        }
        _ => None,
    }
}

fn parse_day(text: &str) -> Option<ParsedDate> {
    let mut numbers = Vec::new();
    let mut month = None;
    let mut rest = text;
    while let Some(start) = rest.find(|c: char| c.is_ascii_alphanumeric()) {
        let numeric = rest.as_bytes()[start].is_ascii_digit();
        let length = rest[start..]
            .find(|c: char| !c.is_ascii_alphanumeric() || c.is_ascii_digit() != numeric)
            .unwrap_or(rest.len() - start);
        let token = &rest[start..start + length];
        let is_filler = || {
            named(&WEEKDAYS, token).is_some()
                || ["at", "t", "of", "st", "nd", "rd", "th"]
                    .iter()
                    .any(|word| word.eq_ignore_ascii_case(token))
        };
        match month_of(token) {
            _ if numeric => numbers.push(token),
            Some(named) if month.is_none() => month = Some(named),
            _ if is_filler() => {}
            _ => return None,
        }
        rest = &rest[start + length..];
    }
    // Other scripts' letters would otherwise pass for separators.
    if text.contains(|c: char| c.is_alphabetic() && !c.is_ascii()) {
        return None;
    }
    let numeric = |year, month: &str, day| assemble(year, digits(month)?, day);
    match (month, &numbers[..]) {
        (Some(month), &[year, day]) if year.len() == 4 => assemble(year, month, day).map(ParsedDate::Certain),
        (Some(month), &[day, year]) => assemble(year, month, day).map(ParsedDate::Certain),
        (None, &[compact]) if compact.len() == 8 => {
            numeric(&compact[..4], &compact[4..6], &compact[6..]).map(ParsedDate::Certain)
        }
        (None, &[year, month, day]) if year.len() == 4 => numeric(year, month, day).map(ParsedDate::Certain),
        (None, &[a, b, c]) => {
            let dates = [numeric(c, a, b), numeric(c, b, a), numeric(a, b, c)];
            dates
                .iter()
                .any(Option::is_some)
                .then(|| ParsedDate::Depends(dates, text.chars().find(|c| "./-".contains(*c)).unwrap_or(' ')))
        }
        _ => None,
    }
}

/// Parses a time of the form `H:MM[:SS[.fraction]] [AM|PM] [zone]`.
pub fn parse_time(text: &str) -> Option<(Time, Option<TimeZone>)> {
    let (time, rest) = crate::market::calendar::split_time(text)?;
    Some((time, if rest.is_empty() { None } else { Some(parse_zone(rest)?) }))
}

/// Parses an offset, a name such as `US/Eastern` or `[America/New_York]`, or an offset with a name after it.
pub fn parse_zone(text: &str) -> Option<TimeZone> {
    const REGIONS: [(&str, &str); 4] = [
        ("ET", "America/New_York"),
        ("CT", "America/Chicago"),
        ("MT", "America/Denver"),
        ("PT", "America/Los_Angeles"),
    ];
    let first = text.split(['[', ']', '(', ')', ' ']).find(|part| !part.is_empty())?;
    // In `EST 2024` or `Z later` the rest would be lost.
    let rest = text.split_once(first)?.1.trim_start_matches([']', ')', ' ']);
    if !(rest.is_empty() || rest.starts_with(['[', '(']) || parse_offset(rest).is_some()) {
        return None;
    }
    let name = REGIONS.iter().find(|(short, _)| *short == first).map_or(first, |(_, name)| name);
    parse_offset(first)
        .map(TimeZone::fixed)
        .or_else(|| if name.contains('/') { TimeZone::get(name).ok() } else { None })
}

fn parse_offset(text: &str) -> Option<Offset> {
    const ZONES: [(&str, i32); 18] = [
        ("HNE", -5),
        ("HAE", -4),
        ("MEZ", 1),
        ("MESZ", 2),
        ("Z", 0),
        ("UTC", 0),
        ("GMT", 0),
        ("EST", -5),
        ("EDT", -4),
        ("CST", -6),
        ("CDT", -5),
        ("MST", -7),
        ("MDT", -6),
        ("PST", -8),
        ("PDT", -7),
        ("BST", 1),
        ("CET", 1),
        ("CEST", 2),
    ];
    if let Some((_, hours)) = ZONES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
        return Offset::from_seconds(hours * 3600).ok();
    }
    let signed = text.trim_start_matches("GMT").trim_start_matches("UTC");
    let size = signed.strip_prefix(['+', '-']).filter(|size| size.is_ascii())?;
    let (hours, minutes) =
        size.split_once(':').unwrap_or(if size.len() == 4 { size.split_at(2) } else { (size, "0") });
    let seconds = i32::from(digits::<u8>(hours)?) * 3600 + i32::from(digits::<u8>(minutes)?) * 60;
    Offset::from_seconds(if signed.starts_with('-') { -seconds } else { seconds }).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_common_spellings() {
        let spellings = [
            "2019-05-17",
            "20190517",
            "2019/5/17",
            "05/17/2019",
            "17.05.2019",
            "17-May-19",
            "17MAY2019",
            "Fri May 17 2019",
            "May 17th, 2019",
            "2019-May-17",
            "43602",
            "1558123200",
            "2019-05-17T16:00:00Z",
            "5/17/2019 4:00 PM",
        ];
        for text in spellings {
            assert_eq!(
                parse(text).and_then(|moment| moment.day.resolve(None)),
                Some(date(2019, 5, 17)),
                "{text}"
            );
        }
    }

    #[test]
    fn an_ambiguous_date_waits_for_its_order() {
        let day = parse("01/02/2024").unwrap().day;
        assert_eq!(
            [None, Some(DateOrder::Mdy), Some(DateOrder::Dmy)].map(|order| day.resolve(order)),
            [None, Some(date(2024, 1, 2)), Some(date(2024, 2, 1))]
        );
    }

    #[test]
    fn stated_zones_are_converted() {
        let nyse = crate::market::calendar::Calendar::default();
        for text in [
            "October 1, 2025 at 6:01 PM EDT",
            "2025-10-01 22:01:00+00:00",
            "Oct 1 2025 @ 18:01 ET",
            "1 Oct 2025 11:01 PM GMT+1",
            "1759356060000",
            "2025-10-01 18:01:00 US/Eastern",
            "2025-10-01T17:01:00[America/Chicago]",
            "2025-10-01T18:01:00-04:00[America/New_York]",
            "Wed Oct 01 2025 15:01:00 GMT-0700 (Pacific Daylight Time)",
        ] {
            let moment = parse(text).unwrap();
            assert_eq!(
                moment.resolve(None).unwrap().local(&nyse),
                Some(date(2025, 10, 1).at(18, 1, 0, 0)),
                "{text}"
            );
        }
    }

    #[test]
    fn a_browser_may_write_in_any_common_language() {
        let nyse = crate::market::calendar::Calendar::default();
        for (moment, written) in include_str!("../../../tests/fixtures/browser-dates.tsv")
            .lines()
            .filter_map(|line| line.split_once('\t'))
        {
            let local = |text| parse(text)?.resolve(None)?.local(&nyse);
            assert!(local(moment).is_some() && local(written) == local(moment), "{written}");
        }
        // Croatian's October is spelt as Polish's November.
        assert_eq!(
            [parse("12. listopada 2024. u 16:30 GMT-4"), parse("12 marzo 2024 16:30 XYZ")],
            [None, None]
        );
    }

    #[test]
    fn refuses_what_is_no_date() {
        assert!(
            [
                "",
                "378",
                "2019-02-30",
                "13/13/2019",
                "May 2019",
                "2019-05-17 25:00",
                "2019-05-1é",
                "9:30",
                "soon"
            ]
            .iter()
            .all(|text| parse(text).is_none())
        );
    }
}
