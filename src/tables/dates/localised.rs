//! Dates as browsers write them in other languages, such as `12 de marzo de 2024, 16:30 GMT-4` or `2024年3月12日`.
//!
//! The words between the parts differ in every language, so they are passed over. In return the month must be named,
//! or marked as one.

use std::collections::HashMap;
use std::sync::LazyLock;

use jiff::civil::Time;
use jiff::tz::TimeZone;

use super::{MONTHS, Moment, ParsedDate, assemble, parse_offset, parse_zone};

/// Each month's names, as the Unicode locale data has them, and every abbreviation that only one month has.
static NAMES: LazyLock<HashMap<&'static str, Option<i8>>> = LazyLock::new(|| {
    let lines = include_str!("months.txt").lines().zip(MONTHS).zip(1..);
    let words: Vec<(&str, i8)> = lines
        .flat_map(|((line, english), month)| line.split(' ').chain([english]).map(move |word| (word, month)))
        .collect();
    let mut names = HashMap::new();
    for &(word, month) in &words {
        for (end, _) in word.char_indices().skip(3).take(3) {
            let known = names.entry(&word[..end]).or_insert(Some(month));
            *known = known.filter(|known| *known == month);
        }
    }
    names.extend(words.into_iter().map(|(word, month)| (word, Some(month))));
    // Finnish for November begins as every other language's March.
    names.insert("mar", Some(3));
    names
});

const AFTERNOON: [&str; 7] = ["pm", "p.m", "p. m", "μ.μ", "下午", "午後", "오후"];
const MORNING: [&str; 7] = ["am", "a.m", "a. m", "π.μ", "上午", "午前", "오전"];

/// Takes a zone out of the text. `None` if it is one that is not known, which must not pass for a word between the parts.
fn take_zone(text: &mut String) -> Option<Option<TimeZone>> {
    if let Some((start, name)) =
        ["GMT", "UTC", "Гринуич"].iter().find_map(|name| Some((text.find(name)?, name)))
    {
        let rest = &text[start + name.len()..];
        let length = rest.find(|c: char| !(c.is_ascii_digit() || "+-:".contains(c))).unwrap_or(rest.len());
        let offset = parse_offset(if length == 0 { "UTC" } else { &rest[..length] })?;
        text.replace_range(start..start + name.len() + length, " ");
        return Some(Some(TimeZone::fixed(offset)));
    }
    let is_zone = |word: &&str| {
        (3..=4).contains(&word.len())
            && word.bytes().all(|byte| byte.is_ascii_uppercase())
            && !NAMES.contains_key(&*word.to_lowercase())
    };
    text.split(|c: char| !c.is_alphabetic())
        .find(is_zone)
        .map_or(Some(None), |word| parse_zone(word).map(Some))
}

/// The runs of digits, each with the text up to the next.
fn numbers(text: &str) -> Vec<(&str, &str)> {
    let mut found = Vec::new();
    let mut rest = text.trim_start_matches(|c: char| !c.is_ascii_digit());
    while !rest.is_empty() {
        let (number, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
        let between;
        (between, rest) = after.split_at(after.find(|c: char| c.is_ascii_digit()).unwrap_or(after.len()));
        found.push((number, between));
    }
    found
}

/// Takes the hour, the minute and any second out of the numbers.
fn take_time(numbers: &mut Vec<(&str, &str)>, text: &str) -> Option<Option<Time>> {
    let joins = |between: &str| [":", ".", " h ", "h"].contains(&between);
    let Some(at) =
        numbers.windows(2).position(|pair| pair[0].0.len() <= 2 && joins(pair[0].1) && pair[1].0.len() == 2)
    else {
        return Some(None);
    };
    let count = if joins(numbers[at + 1].1) && at + 2 < numbers.len() { 3 } else { 2 };
    let parts: Vec<i8> =
        numbers.drain(at..at + count).map(|(number, _)| number.parse().ok()).collect::<Option<_>>()?;
    let is_word = |mark: &str| text.split(|c: char| !c.is_alphabetic()).any(|word| word == mark);
    let says = |marks: [&str; 7]| {
        marks.iter().any(|mark| if mark.len() == 2 { is_word(mark) } else { text.contains(mark) })
    };
    let hour = match parts[0] {
        hour @ 1..=11 if says(AFTERNOON) => hour + 12,
        12 if says(MORNING) => 0,
        hour => hour,
    };
    Time::new(hour, parts[1], parts.get(2).copied().unwrap_or(0), 0).ok().map(Some)
}

/// Parses a date whose month is named or marked in any known language, with any time and zone.
pub fn parse(text: &str) -> Option<Moment> {
    if !text.contains(char::is_alphabetic) || text.bytes().filter(u8::is_ascii_digit).count() < 3 {
        return None;
    }
    let mut text = text.replace('−', "-").replace(['\u{a0}', '\u{202f}'], " ");
    let zone = take_zone(&mut text)?;
    let text = text.to_lowercase();
    let mut numbers = numbers(&text);
    let time = take_time(&mut numbers, &text)?;
    // Hebrew joins "in" to the month. A weekday comes before it, and `mar` is one in Spanish.
    let words = || text.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
    let named =
        words().rev().find_map(|word| *NAMES.get(word).or_else(|| NAMES.get(word.strip_prefix('ב')?))?);
    let is_short = words().count() <= 2;
    let date = match (named, &numbers[..]) {
        // Croatian writes "2024. u 16:30", and gives other months the Polish and Czech names.
        _ if text.contains(". u ") => None,
        (Some(month), &[(year, _), (day, _)]) if year.len() == 4 => assemble(year, month, day),
        (Some(month), &[(day, _), (year, _)]) if year.len() == 4 || (is_short && time.is_none()) => {
            assemble(year, month, day)
        }
        (_, &[(year, mark), (month, _), (day, _)]) if mark.starts_with(['年', '년']) => {
            assemble(year, month.parse().ok()?, day)
        }
        (_, &[(day, mark), (month, _), (year, _)]) if mark.contains("tháng") => {
            assemble(year, month.parse().ok()?, day)
        }
        _ => None,
    };
    Some(Moment { day: ParsedDate::Certain(date?), time, zone: if time.is_some() { zone } else { None } })
}
