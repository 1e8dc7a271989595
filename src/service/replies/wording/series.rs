//! Why a history, or a write to one, is refused.

use super::notices::day;
use crate::fault::{Error, Fault, Faults};
use crate::market::series::check::{Flaw, Rule};
use crate::market::series::revise::{Doubt, Move};

pub const UNITS: &str = "give daily, decimal variances, so a day of 1% volatility is 0.0001";

fn detail(Flaw { date, column, rule, .. }: Flaw) -> String {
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
        Rule::Leap { from, to } => format!(
            "goes from {from} to {to}, so the rows are not all of one index; for a file of VIX, say columns=vix:HEADER"
        ),
        Rule::NotDaily(stretch) => return stretch.to_string(),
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
            format!("and the rest average only {ratio:.1e} of the squared return; are returns in percent?")
        }
        Rule::ClosesOfVix => "and the rest move as VIX does, and far more than `rv` allows; if they are VIX, say columns=vix:HEADER".into(),
Rule::NotInUnitsOfRv => format!("and the rest are not in the units of `rv`: {UNITS}"),
    };
    let on = date.map(|date| format!("on {date}, ")).unwrap_or_default();
    format!("{on}`{column}` {broken}")
}

/// Flaws in rows as they were given, in the JSON field `table` or in a file.
pub fn in_rows(table: &str, flaws: Vec<Flaw>) -> Error {
    let place = |flaw: Flaw| Fault::in_row(table, flaw.row, flaw.line, flaw.column, detail(flaw));
    Error::Invalid(flaws.into_iter().take(Faults::MOST).map(place).collect())
}

/// A flaw in a whole history. Its rows have been sorted or merged, so only a line or a date can place it.
pub fn in_whole(table: &str, flaw: Flaw) -> Error {
    match flaw.line {
        Some(line) => Fault::in_file(line, Some(flaw.column), detail(flaw)).into(),
        None => Error::at(format!("/{table}"), detail(flaw)),
    }
}

/// `vix_header` is that of the closes, where they could be VIX.
pub fn refused_write(doubt: Doubt, vix_header: Option<&str>) -> Error {
    let cause = match doubt {
        Doubt::Moves { column, count, largest: Move { date, from, to, .. } } => format!(
            "this would change `{column}` on {count} stored day(s), as on {} from {from} to {to}",
            day(date)
        ),
        Doubt::Emptied => "this would replace the history with rows that hold no price, return or variance; \
                           POST them to its /observations to add their columns"
            .into(),
        Doubt::ReturnsDisagree { days, of } => {
            format!(
                "`close` and `log_return` would conflict on {days} of {of} days, as if of two instruments"
            )
        }
        Doubt::VarianceUnits { multiple } => {
            format!("the new values of `rv` are {multiple:.2e} times the stored ones: {UNITS}")
        }
    };
    let as_vix = vix_header.map(|header| {
        format!(" If the file is of VIX, POST it to the series' /observations with columns=vix:{header}.")
    });
    Error::Conflict(format!(
        "{cause}. Nothing was changed.{} If the write is meant, say force=true",
        as_vix.unwrap_or_default()
    ))
}
