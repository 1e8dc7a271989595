//! An option as a broker describes it in words, such as `PUT (SPXW) S&P 500 INDEX APR 12 24 $4900 (100 SHS)`,
//! `SPXW 4/12/2024 Put $4,900.00` or `100 (Weeklys) 12 APR 24 4900 PUT`.

use std::ops::Range;

use jiff::civil::Date;

use super::columns::normalise;
use super::dates::{self, DateOrder, assemble, month_of};
use super::instruments::is_ticker;
use super::numbers::{self, Decimal};
use super::symbol::Symbol;
use crate::market::listing::{FutureCode, FutureOn};
use crate::market::quote::OptionType;

const LONGEST: usize = 160;

fn words(text: &str) -> Vec<&str> {
    let parts = text.split([' ', '(', ')']).map(|word| word.trim_matches([',', '\'']));
    parts.filter(|word| !word.is_empty()).collect()
}

fn kind_of(word: &str) -> Option<OptionType> {
    let is = |names: [&str; 2]| names.iter().any(|name| name.eq_ignore_ascii_case(word));
    is(["call", "c"]).then_some(OptionType::Call).or(is(["put", "p"]).then_some(OptionType::Put))
}

/// Whether a text speaks of an option, though it may not be one that can be read.
pub fn mentions_option(text: &str) -> bool {
    let has_code = text.as_bytes().windows(8).any(|run| {
        run[..6].iter().all(u8::is_ascii_digit) && b"CP".contains(&run[6]) && run[7].is_ascii_digit()
    });
    has_code
        || (text.contains(|c: char| c.is_ascii_digit())
            && words(text).into_iter().any(|word| kind_of(word).is_some()))
}

/// The underlying that is named in words, as in `PUT APPLE INC $170`. A known index is given by its ticker.
pub fn issuer(text: &str) -> Option<&str> {
    const INDICES: [(&str, &str); 5] = [
        ("volatility", "VIX"),
        ("minispx", "XSP"),
        ("sp500", "SPX"),
        ("nasdaq100", "NDX"),
        ("russell2000", "RUT"),
    ];
    let (kind, rest) = text.split_once(' ')?;
    kind_of(kind)?;
    let name = rest.split_once('$')?.0.trim();
    let plain = normalise(name);
    let is_fund = plain.contains("etf") || plain.contains("spdr") || plain.contains("trust");
    let index =
        INDICES.iter().find(|(words, _)| plain.contains(words) && !is_fund).map(|(_, ticker)| *ticker);
    let is_name =
        !["", "index"].contains(&&*plain) && !name.contains(|c: char| c.is_ascii_digit() && !is_fund);
    index.or(is_name.then_some(name))
}

/// Parses a future on a stock index from its root, month and year, as `ES Jun21'24`, `ES 21JUN24` or `ES JUN 24`.
pub fn future(text: &str) -> Option<FutureCode> {
    if text.len() >= 20 {
        return None;
    }
    let (root, date) = text.split_once(' ')?;
    // VIX has a future for each week.
    let index = FutureOn::of_root(root).filter(|index| *index != FutureOn::Vix)?;
    let month = month_of(&date.chars().filter(char::is_ascii_alphabetic).collect::<String>())?;
    let year = date.get(date.len().checked_sub(2)?..)?.parse().ok()?;
    Some(FutureCode::of_month(index, month, year))
}

/// The units of the underlying in a contract, as in `(100 SHS)`, or as thinkorswim puts them before the date.
pub fn multiplier(text: &str) -> Option<f64> {
    let words = words(text);
    if words.first() == Some(&"100") && words.last().is_some_and(|word| kind_of(word).is_some()) {
        return Some(100.0);
    }
    let stated = words
        .windows(2)
        .find(|pair| ["SHS", "SHARES"].iter().any(|unit| unit.eq_ignore_ascii_case(pair[1])))?;
    stated[0].parse().ok().filter(|count| *count > 0.0)
}

/// Each run of words that could be the expiry.
fn expiries(words: &[&str], order: DateOrder) -> Vec<(Range<usize>, Date)> {
    let mut found = Vec::new();
    for (at, word) in words.iter().enumerate() {
        let alone = match word.len() {
            // A number of six digits follows the root, where it cannot be the strike.
            6 if at == 1 && word.bytes().all(|byte| byte.is_ascii_digit()) => {
                word[2..4].parse().ok().and_then(|month| assemble(&word[..2], month, &word[4..]))
            }
            6.. if word.starts_with(|c: char| c.is_ascii_alphanumeric())
                && numbers::parse_either(word).is_none() =>
            {
                dates::parse(word).and_then(|moment| moment.day.resolve(Some(order)))
            }
            _ => None,
        };
        found.extend(alone.map(|date| (at..at + 1, date)));
        if let [first, second, year, ..] = words[at..] {
            let month_first = month_of(first).and_then(|month| assemble(year, month, second));
            let day_first = || month_of(second).and_then(|month| assemble(year, month, first));
            found.extend(month_first.or_else(day_first).map(|date| (at..at + 3, date)));
        }
    }
    found
}

/// Parses an option's description, if its words can be read in just one way. The root is empty if it names none.
pub fn parse(text: &str, order: DateOrder) -> Option<Symbol<'_>> {
    // A callable bond has a date, a price and the word too, but also a coupon.
    if text.len() > LONGEST || !text.is_ascii() || text.contains('%') {
        return None;
    }
    let words = words(text);
    let kinds = words.iter().enumerate().filter_map(|(at, word)| Some((at, kind_of(word)?)));
    // A letter may be a ticker or an initial, so a whole word comes first, and else the last letter.
    let (kind_at, kind) = kinds.max_by_key(|(at, _)| words[*at].len() > 1)?;
    let level = |at: usize| numbers::parse(words.get(at)?, Decimal::Point).filter(|level| *level > 0.0);
    // Merrill pads a strike to five digits, where others give it a dollar sign.
    let is_marked = |word: &str| word.starts_with('$') || (word.len() == 5 && word.starts_with('0'));
    let priced = words.iter().position(|word| is_marked(word) && numbers::parse_either(word).is_some());
    let readings = expiries(&words, order).into_iter().filter_map(|(span, expiry)| {
        let beside_kind = [kind_at.checked_sub(1), Some(kind_at + 1)];
        let places = if priced.is_some() { [priced, None] } else { beside_kind };
        // `CALL SPX 04/12/24 4900` has its strike last, and after the date.
        let last = (kind_at < span.start && span.end + 1 == words.len()).then_some(span.end);
        let strike = places
            .into_iter()
            .flatten()
            .filter(|at| !span.contains(at))
            .find_map(level)
            .or_else(|| level(last?))?;
        Some((expiry, strike))
    });
    let [(expiry, strike)] = readings.collect::<Vec<_>>()[..] else { return None };
    Some(Symbol { root: root(text, &words, kind_at).unwrap_or_default(), expiry, kind, strike })
}

/// A ticker in brackets, else the first word, or the second if that is the type and a date or a price comes next.
fn root<'a>(text: &'a str, words: &[&'a str], kind_at: usize) -> Option<&'a str> {
    let is_root = |word: &&str| {
        is_ticker(word)
            && word.trim_start_matches(['$', '^', '.']).starts_with(|c: char| c.is_ascii_alphabetic())
            && word.len() <= 6
            && month_of(word).is_none()
            && !["AM", "PM", "INDEX"].contains(word)
    };
    let bracketed = text.split('(').skip(1).filter_map(|rest| rest.split(')').next()).find(is_root);
    let is_term =
        |word: &&str| word.starts_with(|c: char| c.is_ascii_digit() || c == '$') || month_of(word).is_some();
    let (own, next) =
        if kind_at == 0 { (words.get(1)?, words.get(2)) } else { (words.first()?, words.get(1)) };
    // A company's name has more words than one.
    let stands_alone = next.is_some_and(|next| is_term(next) || kind_of(next).is_some());
    let leading = Some(*own).filter(|word| stands_alone && is_root(word));
    bracketed.or(leading).map(|root| root.trim_start_matches(['$', '^', '.']))
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn reads_brokers_words() {
        let cases = [
            ("PUT (SPXW) S&P 500 INDEX APR 12 24 $4900 (100 SHS)", "SPXW", 4900.0),
            ("PUT (RUTW) RUSSELL 2000 APR 12 24 $1900 (100 SHS)", "RUTW", 1900.0),
            ("SPXW APR 12 2024 $4,900 PUT", "SPXW", 4900.0),
            ("SPXW Apr 12 '24 $4900 Put", "SPXW", 4900.0),
            ("SPXW 4/12/2024 Put $4,900.00", "SPXW", 4900.0),
            ("SPXW 240412 P 4900.00", "SPXW", 4900.0),
            ("PUT SPXW 04/12/24 4900", "SPXW", 4900.0),
            ("PUT INDEX $4900 EXP 04/12/24", "", 4900.0),
            ("PUT APPLE INC $170 EXP 04/12/24", "", 170.0),
            ("100 (Weeklys) 12 APR 24 2000 PUT", "", 2000.0),
            ("VIX 12 APR 24 25 PUT", "VIX", 25.0),
        ];
        for (text, root, strike) in cases {
            let expected = Symbol { root, expiry: date(2024, 4, 12), kind: OptionType::Put, strike };
            assert_eq!(parse(text, DateOrder::Mdy), Some(expected), "{text}");
        }
        assert_eq!(multiplier(cases[0].0), Some(100.0));
        for text in ["NASDAQ 100 COVERED CALL ETF", "SPXW APR 31 2024 $4,900 PUT", "PUT", ""] {
            assert_eq!(parse(text, DateOrder::Mdy), None, "{text}");
        }
    }
}
