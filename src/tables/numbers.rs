//! Numbers as people and spreadsheets write them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The mark between a number's whole and fractional parts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Decimal {
    #[default]
    #[serde(alias = ".")]
    Point,
    #[serde(alias = ",")]
    Comma,
}

/// Whether a cell is empty, or marks a missing value as `N/A`, `-` and a spreadsheet's errors do.
#[inline]
pub fn is_missing(cell: &str) -> bool {
    // No mark begins with a digit, or with any letter but N. Most cells stop here.
    !matches!(
        cell.as_bytes().first(),
        Some(b'0'..=b'9' | b'A'..=b'M' | b'O'..=b'Z' | b'a'..=b'm' | b'o'..=b'z')
    ) && is_mark(cell)
}

fn is_mark(cell: &str) -> bool {
    const MARKS: [&str; 17] = [
        "", "-", "--", "---", "–", "—", ".", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "\\n",
        "<na>", "<empty>",
    ];
    /// A spreadsheet's errors. Bloomberg's add a reason after `#N/A`.
    const ERRORS: [&str; 12] = [
        "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#NV",
        "#WERT!", "#DATA!",
    ];
    if cell.starts_with('#') {
        ERRORS.iter().any(|error| cell.starts_with(error))
    } else {
        MARKS.iter().any(|mark| mark.eq_ignore_ascii_case(cell))
    }
}

/// Parses a number with a decimal point, or else a comma, for use before the file's own mark is settled.
pub fn parse_either(cell: &str) -> Option<f64> {
    parse(cell, Decimal::Point).or_else(|| parse(cell, Decimal::Comma))
}

/// Parses a finite number, with any grouping, currency sign, percent sign or accountant's brackets.
pub fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    if decimal == Decimal::Point
        && let Ok(plain) = cell.parse::<f64>()
    {
        return plain.is_finite().then_some(plain);
    }
    if !cell.bytes().any(|byte| byte.is_ascii_digit())
        || cell.bytes().any(|byte| byte.is_ascii_alphabetic() && !matches!(byte, b'e' | b'E'))
    {
        return None;
    }
    let is_ornament = |c: char| c.is_whitespace() || "$€£¥₹".contains(c);
    let text = cell.trim_matches(is_ornament);
    let (text, percent) = text.strip_suffix('%').map_or((text, false), |rest| (rest, true));
    let negated = (text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')))
        .or_else(|| text.strip_prefix(['-', '−', '–']))
        .or_else(|| text.strip_suffix('-'));
    let text = negated.unwrap_or_else(|| text.strip_prefix('+').unwrap_or(text)).trim_matches(is_ornament);
    let (mantissa, exponent) =
        text.split_once(['e', 'E']).map_or((text, None), |(mantissa, exponent)| (mantissa, Some(exponent)));
    // Nobody groups the digits before an exponent, so there either mark is the decimal one.
    let comma = if exponent.is_some() { mantissa.contains(',') } else { decimal == Decimal::Comma };
    let (mark, grouping) = if comma { (',', '.') } else { ('.', ',') };
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    let groups: Vec<&str> =
        whole.split(|c: char| c == grouping || c.is_whitespace() || "'’".contains(c)).collect();
    let well_grouped = match groups[..] {
        // Twos are the Indian lakh and crore.
        [first, ref middle @ .., last] => {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && last.len() == 3
                && middle.iter().all(|group| (2..=3).contains(&group.len()))
        }
        _ => true,
    };
    let whole = groups.concat();
    let all_digits = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit())
        && whole.len() + fraction.len() > 0;
    let exponent = exponent.map_or(Some(0), |exponent| exponent.replace('−', "-").parse::<i16>().ok())?;
    let value: f64 =
        format!("0{whole}.{fraction}0e{}", i32::from(exponent) - 2 * i32::from(percent)).parse().ok()?;
    (well_grouped && all_digits && value.is_finite()).then_some(if negated.is_some() {
        -value
    } else {
        value
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_common_spellings() {
        let point = [
            ("1,234.5", 1234.5),
            ("1,07,458", 107_458.0),
            ("$ 12.50", 12.5),
            ("(3.5)", -3.5),
            ("−2", -2.0),
            ("4.5%", 0.045),
            ("1'000", 1000.0),
            (".5", 0.5),
        ];
        let comma = [
            ("1.234,5", 1234.5),
            ("166,6", 166.6),
            ("1\u{a0}234,5 €", 1234.5),
            ("1,5E-05", 1.5e-5),
            ("1.5e-05", 1.5e-5),
            ("-0,25", -0.25),
        ];
        assert!(point.iter().all(|(text, value)| parse(text, Decimal::Point) == Some(*value)));
        assert!(comma.iter().all(|(text, value)| parse(text, Decimal::Comma) == Some(*value)));
    }

    #[test]
    fn refuses_what_is_not_one_number() {
        assert!(
            ["1,5", "0,123", "1.2.3", "inf", "nan", "12abc", "1e999", "5x10", "--1", "%", "1 2"]
                .iter()
                .all(|text| parse(text, Decimal::Point).is_none())
        );
        assert_eq!(parse("1.5", Decimal::Comma), None);
    }
}
