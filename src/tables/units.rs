//! The units that a caller, or a header, gives a column.

use crate::fault::{Error, Result, excerpt};
use crate::market::calendar::Frequency;

/// A value over `divisor`, squared if it is a volatility, and over the `days` that it spans, is in our own unit.
#[derive(Clone, Copy)]
pub struct Unit {
    divisor: f64,
    is_volatility: bool,
    days: f64,
}

impl Unit {
    /// The unit of a ratio that is written in percent.
    pub const PERCENT: Self = Self::plain(100.0, 1.0);

    const fn plain(divisor: f64, days: f64) -> Self {
        Self { divisor, is_volatility: false, days }
    }

    /// Converts a value from this unit to our own.
    pub fn apply(self, value: f64) -> f64 {
        let scaled = value / self.divisor;
        (if self.is_volatility { scaled * scaled.abs() } else { scaled }) / self.days
    }
}

/// The unit of a volatility index that is written as a decimal, such as VIX as 0.175.
pub const DECIMAL_INDEX: Unit = Unit::plain(0.01, 1.0);

const RATIOS: [&str; 4] = ["log_return", "rate", "dividend_yield", "implied_vol"];
const INDICES: [&str; 3] = ["vix", "vix9d", "vix3m"];
/// The meanings that are variances: realized variance first, and then its parts.
pub const VARIANCES: [&str; 5] = ["rv", "bv", "rv_jump", "rsv_down", "rsv_up"];

fn choices(meaning: &str, year: f64) -> Vec<(&'static str, Unit)> {
    let (plain, volatility) = (Unit::plain, |divisor, days| Unit { divisor, is_volatility: true, days });
    match meaning {
        _ if RATIOS.contains(&meaning) => {
            vec![("decimal", plain(1.0, 1.0)), ("percent", Unit::PERCENT), ("basis_points", plain(1e4, 1.0))]
        }
        _ if INDICES.contains(&meaning) => vec![("percent", plain(1.0, 1.0)), ("decimal", DECIMAL_INDEX)],
        _ if VARIANCES.contains(&meaning) => vec![
            ("daily", plain(1.0, 1.0)),
            ("annual", plain(1.0, year)),
            ("daily_percent", plain(1e4, 1.0)),
            ("annual_percent", plain(1e4, year)),
            ("daily_volatility", volatility(1.0, 1.0)),
            ("annual_volatility", volatility(1.0, year)),
            ("daily_volatility_percent", volatility(100.0, 1.0)),
            ("annual_volatility_percent", volatility(100.0, year)),
        ],
        _ => Vec::new(),
    }
}

/// The units that the caller states, each with the meaning that it applies to.
pub struct Units(Vec<(String, Unit)>);

impl Units {
    /// Parses `meaning:unit` pairs. The frequency says what an annual variance is.
    pub fn new(text: Option<&str>, frequency: Frequency) -> Result<Self> {
        let pair = |item: &str| {
            let (meaning, unit) =
                item.split_once([':', '=']).map_or(("", ""), |(meaning, unit)| (meaning.trim(), unit.trim()));
            let choices = choices(meaning, frequency.steps_a_year);
            let chosen =
                choices.iter().find(|(name, _)| *name == unit).map(|(_, unit)| (meaning.to_owned(), *unit));
            chosen.ok_or_else(|| {
                let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
                let rule = if names.is_empty() {
                    format!("the meanings are {}", [&RATIOS[..], &VARIANCES, &INDICES].concat().join(", "))
                } else {
                    format!("`{meaning}` may be {}", names.join(", "))
                };
                Error::at("/units", format!("`{}` is not meaning:unit; {rule}", excerpt(item)))
            })
        };
        text.unwrap_or("")
            .split(',')
            .filter(|item| !item.trim().is_empty())
            .map(pair)
            .collect::<Result<_>>()
            .map(Self)
    }

    /// The unit stated for a meaning. That of `rv` serves for its parts, and that of `vix` for the other indices.
    pub fn stated(&self, meaning: &str) -> Option<Unit> {
        let own = |meaning: &str| self.0.iter().find(|(named, _)| named == meaning).map(|(_, unit)| *unit);
        own(meaning).or_else(|| {
            [&VARIANCES[..], &INDICES]
                .iter()
                .find(|group| group.contains(&meaning))
                .and_then(|group| own(group[0]))
        })
    }
}

/// Whether a header says that its column is in percent, and its cells do not say so again.
pub fn is_headed_percent(header: &str, first: Option<&str>) -> bool {
    let lower = header.to_lowercase();
    ["%", "percent", "pct"].iter().any(|mark| lower.contains(mark))
        && !first.is_some_and(|cell| cell.contains('%'))
}
