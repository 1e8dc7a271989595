//! Option symbols, which state a root, an expiry, a type and a strike.

use jiff::civil::{Date, Weekday};

use super::dates::{self, DateOrder, assemble, month_of};
use crate::market::quote::OptionType;

/// The terms of an option, as its symbol or its description states them.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Symbol<'a> {
    pub root: &'a str,
    pub expiry: Date,
    pub kind: OptionType,
    pub strike: f64,
}

/// Parses an option's symbol in OCC's form, in Cboe's, or in a broker's or vendor's words.
pub fn parse(text: &str) -> Option<Symbol<'_>> {
    const LONGEST: usize = 80;
    match text.split_once('(') {
        _ if !text.is_ascii() || text.len() > LONGEST => None,
        Some((label, code)) => {
            cboe(label, code.trim_end_matches(')').split('-').next()?).or_else(|| in_words(text))
        }
        None => occ(text).or_else(|| in_words(text)),
    }
}

fn strike(text: &str) -> Option<f64> {
    text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.').then(|| text.parse().ok())?
}

/// `SPXW  190517C02875000`, with or without padding. Brokers write `.SPXW190517C2875`, with a plain strike.
/// TD Ameritrade and Schwab write `SPXW_051719C2875`, with the month first.
fn occ(text: &str) -> Option<Symbol<'_>> {
    let (head, digits) = text.split_at(text.rfind(['C', 'P', 'c', 'p'])?);
    let (root, day) = head.split_at(head.len().checked_sub(6)?);
    let has_underscore = root.ends_with('_');
    let root = root.trim_start_matches("O:").trim_matches(['.', '-', '_', ' ', '^', '$']);
    let thousandths = digits.len() > 6 && !digits.contains('.') && !text.starts_with(['.', '-']);
    let first = &day[..2];
    let middle = &day[2..4];
    let last = &day[4..];
    let month_first =
        || if has_underscore && !thousandths { assemble(last, first.parse().ok()?, middle) } else { None };
    Some(Symbol {
        root: Some(root).filter(|root| root.starts_with(|c: char| c.is_ascii_alphabetic()))?,
        expiry: month_first().or_else(|| assemble(first, middle.parse().ok()?, last))?,
        kind: if digits.starts_with(['C', 'c']) { OptionType::Call } else { OptionType::Put },
        strike: strike(&digits[1..])? / if thousandths { 1000.0 } else { 1.0 },
    })
}

/// A root, a date, and a strike with a type on either side: Bloomberg's `SPXW US 4/12/24 C4900 Index`, Schwab's
/// `SPXW 04/12/2024 4900.00 C`, Interactive Brokers' `SPX (SPXW) Apr12'24 4900 CALL`, Deribit's `BTC-12APR24-49000-C`
/// and Barchart's `$SPX|20240412|4900.00WC`. All of them put the month before the day.
fn in_words(text: &str) -> Option<Symbol<'_>> {
    if !text.starts_with(|c: char| c.is_ascii_alphabetic() || "$^.".contains(c)) {
        return None;
    }
    let separators: &[char] = if text.contains([' ', '|']) { &[' ', '|', '(', ')'] } else { &['-'] };
    let is_filler = |word: &str| {
        word.is_empty() || word.starts_with('@') || ["US", "Index", "Equity", "Weeklys"].contains(&word)
    };
    let words: Vec<&str> = text.split(separators).filter(|word| !is_filler(word)).collect();
    let kind_of = |word: &str| match word.to_ascii_lowercase().as_str() {
        "c" | "call" | "wc" => Some(OptionType::Call),
        "p" | "put" | "wp" => Some(OptionType::Put),
        _ => None,
    };
    let (&last, before) = words.split_last()?;
    let level = last.trim_matches(|c: char| c.is_ascii_alphabetic());
    let (kind, level, head) = match before.split_last()? {
        (level, head) if kind_of(last).is_some() => (kind_of(last)?, *level, head),
        (kind, head) if level == last => (kind_of(kind)?, level, head),
        _ => (kind_of(last.strip_suffix(level).or(last.strip_prefix(level))?)?, level, before),
    };
    let is_root = |word: &&&str| !word.contains(|c: char| c.is_ascii_digit()) && month_of(word).is_none();
    let (roots, day) = head.split_at(head.iter().take_while(is_root).count());
    let day = day.join(" ");
    if day.len() <= 5 {
        return None;
    }
    let root = roots.last()?.trim_matches(['$', '^', '.']);
    Some(Symbol {
        root: if root == "SPX" && last.contains('W') { "SPXW" } else { root },
        expiry: dates::parse(&day)?.day.resolve(Some(DateOrder::Mdy))?,
        kind,
        strike: strike(level.trim_start_matches('$'))?,
    })
}

/// A to L are the months' calls, and M to X their puts.
fn month_code(letter: u8) -> Option<(i8, OptionType)> {
    let index = letter.checked_sub(b'A').filter(|index| *index < 24)? as i8;
    Some((index % 12 + 1, if index < 12 { OptionType::Call } else { OptionType::Put }))
}

/// `11 Jan 1075.00 (SPXW1128A1075-E)`, or before 2010 `09 Jan 900.00 (SXB AT-E)`.
fn cboe<'a>(label: &str, code: &'a str) -> Option<Symbol<'a>> {
    if let Some(at) = code.find(|c: char| c.is_ascii_digit()) {
        let (month, kind) = month_code(*code.as_bytes().get(at + 4)?)?;
        return Some(Symbol {
            root: &code[..at],
            expiry: assemble(&code[at..at + 2], month, &code[at + 2..at + 4])?,
            kind,
            strike: strike(&code[at + 5..])?,
        });
    }
    let [year, month, level] = label.split_whitespace().collect::<Vec<_>>()[..] else { return None };
    let (coded_month, kind) = month_code(code.as_bytes()[code.len().checked_sub(2)?])?;
    // These expired on the Saturday after the third Friday, and the index's many roots all began with S.
    let first = assemble(year, month_of(month).filter(|month| *month == coded_month)?, "1")?;
    let root = code[..code.len() - 2].trim();
    let expiry = first.nth_weekday_of_month(3, Weekday::Friday).ok()?.tomorrow().ok()?;
    Some(Symbol {
        root: if root.len() == 3 && root.starts_with('S') && root != "SPY" { "SPX" } else { root },
        expiry,
        kind,
        strike: strike(level)?,
    })
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn reads_each_style() {
        let cases = [
            ("SPXW190517C02875000", "SPXW", date(2019, 5, 17), OptionType::Call, 2875.0),
            ("SPX   190517P00012500", "SPX", date(2019, 5, 17), OptionType::Put, 12.5),
            ("SPX 190517P2875000", "SPX", date(2019, 5, 17), OptionType::Put, 2875.0),
            (".SPXW190517C2875", "SPXW", date(2019, 5, 17), OptionType::Call, 2875.0),
            ("SPXW_041224C5000", "SPXW", date(2024, 4, 12), OptionType::Call, 5000.0),
            ("SPXW_240412P5000", "SPXW", date(2024, 4, 12), OptionType::Put, 5000.0),
            ("12 Mar 1300.00 (SPXW1209O1300-E)", "SPXW", date(2012, 3, 9), OptionType::Put, 1300.0),
            ("SPXW US 4/12/24 C4900 Index", "SPXW", date(2024, 4, 12), OptionType::Call, 4900.0),
            ("SPXW 04/12/2024 4900.00 P", "SPXW", date(2024, 4, 12), OptionType::Put, 4900.0),
            ("SPX (SPXW) Apr12'24 4900 CALL", "SPXW", date(2024, 4, 12), OptionType::Call, 4900.0),
            ("SPXW 12APR24 4900 C", "SPXW", date(2024, 4, 12), OptionType::Call, 4900.0),
            ("BTC-12APR24-49000-P", "BTC", date(2024, 4, 12), OptionType::Put, 49000.0),
            ("$SPX|20240412|4900.00WC", "SPXW", date(2024, 4, 12), OptionType::Call, 4900.0),
            ("09 Jan 900.00 (SXB AT-E)", "SPX", date(2009, 1, 17), OptionType::Call, 900.0),
        ];
        for (text, root, expiry, kind, strike) in cases {
            assert_eq!(parse(text), Some(Symbol { root, expiry, kind, strike }));
        }
        assert!(
            ["SPX", "", "(", "()", "190517C100", "SPX191317C00100000", "é190517C1"]
                .iter()
                .all(|text| parse(text).is_none())
        );
    }
}
