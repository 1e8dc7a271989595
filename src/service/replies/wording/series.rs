//! Why a history, or a write to one, is refused.

use crate::fault::{Error, Fault, Faults};
use crate::market::series::flaw::{Flaw, Rule, UNITS};
use crate::market::series::notice::day;
use crate::market::series::revise::{ChangedValue, Doubt};

fn detail(flaw: Flaw) -> String {
    let may_be_vix = matches!(flaw.rule, Rule::Leap { .. } | Rule::ClosesOfVix);
    let column = flaw.column;
    let remedy = match flaw.rule {
        _ if may_be_vix => "; for a file of VIX, say columns=vix:HEADER".into(),
        // Only a file can state its units.
        _ if flaw.line.is_none() => String::new(),
        Rule::NotDecimal(_) | Rule::ReturnsNotDecimal(_) => format!("; or say units={column}:percent"),
        Rule::TooSmall(_) => " If so, say units=log_return:percent".into(),
        Rule::NotPercent(value) if value < 1.0 => format!("; or say units={column}:decimal"),
        Rule::NotDailyVariance(_) | Rule::Annualised(_) | Rule::Volatility(_) | Rule::NotInUnitsOfRv => {
            format!(
                "; or state the unit, as with units={column}:annual. The others are daily_percent, annual_percent, \
            daily_volatility, annual_volatility, daily_volatility_percent and annual_volatility_percent"
            )
        }
        _ => String::new(),
    };
    format!("{flaw}{remedy}")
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
        Doubt::Moves { column, count, largest: ChangedValue { date, from, to, .. } } => format!(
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
