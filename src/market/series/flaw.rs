//! The ways in which a history can be wrong.

use std::fmt;

use jiff::civil::Date;

use super::Observation;
use super::spacing::NotDaily;

/// The advice that ends a message about variances in the wrong units.
pub const UNITS: &str = "give daily, decimal variances, so a day of 1% volatility is 0.0001";

/// A broken rule, and where.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Flaw {
    /// The index of the row, in the order given.
    pub row: usize,
    pub line: Option<u32>,
    pub date: Option<Date>,
    pub column: &'static str,
    pub rule: Rule,
}

/// The rule that a row or a column of a history breaks.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rule {
    Missing,
    ImplausibleDate,
    ConflictingDuplicate,
    NotPositive(f64),
    Negative(f64),
    NotDecimal(f64),
    NotDailyVariance(f64),
    NotPercent(f64),
    ExceedsRv,
    /// The close is too far from the one before.
    Leap {
        from: f64,
        to: f64,
    },
    NotDaily(NotDaily),
    /// The column's returns have this root mean square.
    ReturnsNotDecimal(f64),
    /// The column averages this multiple of the squared return.
    Annualised(f64),
    Volatility(f64),
    TooSmall(f64),
    NotInUnitsOfRv,
    /// The closes are at the level of VIX, and move far more than `rv` allows.
    ClosesOfVix,
}

impl Flaw {
    /// The flaw of one row, with that row's line and date.
    pub(super) fn new(rows: &[Observation], row: usize, (column, rule): (&'static str, Rule)) -> Self {
        Self { row, line: rows[row].line, date: rows[row].date, column, rule }
    }
}

impl fmt::Display for Flaw {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { date, column, rule, .. } = *self;
        let broken = match rule {
            Rule::Missing => "is missing".into(),
            Rule::ImplausibleDate => "must be between 1900 and 2199".into(),
            Rule::ConflictingDuplicate => "is a duplicate, with different values".into(),
            Rule::NotPositive(value) if column == "rv" => {
                format!("must be positive, and is {value}; remove the day if the market was shut")
            }
            Rule::NotPositive(value) => format!("must be positive, and is {value}"),
            Rule::Negative(value) => format!("must not be negative, and is {value}"),
            Rule::NotDecimal(value) => {
                format!("is {value}, which looks like a percentage: give decimals, so 1% is 0.01")
            }
            Rule::NotDailyVariance(value) => {
                format!("is {value}, which looks annualised, in percent or a volatility: {UNITS}")
            }
            Rule::NotPercent(value) => format!("is {value}: give it in percent, such as 17.5"),
            Rule::ExceedsRv => "is a part of `rv`, and exceeds it".into(),
            Rule::Leap { from, to } => {
                format!("goes from {from} to {to}, so the rows are not all of one index")
            }
            Rule::NotDaily(stretch) => return stretch.fmt(out),
            Rule::ReturnsNotDecimal(typical) => {
                format!("and the rest average {typical:.2} in size, which looks like percent: give decimals")
            }
            Rule::Annualised(ratio) | Rule::Volatility(ratio) => {
                let guess =
                    if rule == Rule::Annualised(ratio) { "an annualised variance" } else { "a volatility" };
                format!(
                    "and the rest average {ratio:.0} times the squared return, which looks like {guess}: {UNITS}"
                )
            }
            Rule::TooSmall(ratio) => {
                format!(
                    "and the rest average only {ratio:.1e} of the squared return; are returns in percent?"
                )
            }
            Rule::ClosesOfVix => "and the rest move as VIX does, and far more than `rv` allows".into(),
            Rule::NotInUnitsOfRv => format!("and the rest are not in the units of `rv`: {UNITS}"),
        };
        let on = date.map(|date| format!("on {date}, ")).unwrap_or_default();
        write!(out, "{on}`{column}` {broken}")
    }
}
