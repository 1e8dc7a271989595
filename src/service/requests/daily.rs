//! A request's daily table.

use super::input::Table;
use crate::fault::{Error, Result, ensure};
use crate::market::calendar::Calendar;
use crate::market::series::{Observation, check};
use crate::notice::NoticeKind;
use crate::service::Context;
use crate::service::replies::wording::series::{in_rows, in_whole};
use crate::tables::daily::{self, MAX_DAYS};
use crate::tables::source::TableSource;
use crate::tables::{Hints, Reading};

/// A daily table whose rows are each sound, from the JSON field `table` or from a file.
pub fn table(
    inline: Option<Vec<Observation>>,
    file: Option<TableSource>,
    (table, need_dates): (&str, bool),
    hints: &Hints,
    calendar: &Calendar,
    context: &mut Context,
) -> Result<(Vec<Observation>, Option<Reading>)> {
    let pointer = format!("/{table}");
    let (mut rows, reading) = match Table::given(inline, file, table)? {
        Table::Inline(rows) => (rows, None),
        Table::File(file) => {
            /// The fewest bytes that a day usually takes in a file.
            const BYTES_A_DAY: usize = 16;
            context
                .memory
                .grow(MAX_DAYS.min(file.estimate_rows(BYTES_A_DAY)?), 2 * size_of::<Observation>())?;
            daily::read(&file, hints, calendar).map(|(rows, reading)| (rows, Some(reading)))?
        }
    };
    reading.iter().for_each(|reading| context.warn_of_reading(reading));
    ensure(
        (1..=MAX_DAYS).contains(&rows.len()),
        &pointer,
        format_args!("a daily table has from 1 to {MAX_DAYS} rows"),
    )?;
    check::rows(&mut rows, need_dates || reading.is_some(), &mut context.notices)
        .map_err(|flaws| in_rows(table, flaws))?;
    Ok((rows, reading))
}

/// The columns that only some models read.
const OPTIONAL: [&str; 10] =
    ["rv", "bv", "rv_jump", "rsv_down", "rsv_up", "vix", "vix9d", "vix3m", "high", "low"];

/// A request's own history, checked as a whole. A file's column that only some models read is left out if it is
/// unsound, and its error is kept for a model that turns out to need it.
pub fn history(
    inline: Option<Vec<Observation>>,
    file: Option<TableSource>,
    (mut hints, is_beside): (Hints, bool),
    calendar: &Calendar,
    context: &mut Context,
) -> Result<(Vec<Observation>, Option<Reading>)> {
    let has_file = file.is_some();
    let reworded = |error: Error| if is_beside && has_file { for_history_file(error) } else { error };
    let mut inline = inline;
    loop {
        let outcome = table(inline.take(), file.clone(), ("history", false), &hints, calendar, context)
            .and_then(|(rows, reading)| {
                check::whole(&rows, calendar, &mut context.notices)
                    .map_err(|flaw| in_whole("history", flaw))?;
                Ok((rows, reading))
            });
        let error = match outcome {
            Ok(read) => return Ok(read),
            Err(error) => reworded(error),
        };
        let is_dropped = |meaning: &str| context.left_out.iter().any(|(dropped, _)| *dropped == meaning);
        let Some(meaning) = optional_column(&error).filter(|meaning| has_file && !is_dropped(meaning)) else {
            return Err(context.left_out.drain(..).next().map_or(error, |(_, first)| first));
        };
        let first =
            if let Error::Invalid(faults) = &error { faults[0].to_string() } else { error.to_string() };
        context.warn(NoticeKind::COLUMN_LEFT_OUT, format!("the history's `{meaning}` was left out: {first}"));
        context.left_out.push((meaning, error));
        hints.columns = Some(format!("{meaning}:,{}", hints.columns.unwrap_or_default()));
    }
}

/// The meaning of the column that the first fault is in, if only some models read it.
fn optional_column(error: &Error) -> Option<&'static str> {
    let Error::Invalid(faults) = error else { return None };
    let column = faults.first()?.column.as_deref()?;
    OPTIONAL.into_iter().find(|meaning| *meaning == column || daily::meaning_of(column) == Some(meaning))
}

/// Points each remedy at the field that reaches a history beside another file.
fn for_history_file(mut error: Error) -> Error {
    if let Error::Invalid(faults) = &mut error {
        for fault in faults {
            for hint in ["columns", "decimal", "date_order", "sheet", "symbol", "units"] {
                fault.detail = fault.detail.replace(&format!(" {hint}="), &format!(" history_file.{hint}="));
                fault
                    .pointer
                    .iter_mut()
                    .filter(|pointer| pointer.get(1..) == Some(hint))
                    .for_each(|pointer| pointer.insert_str(0, "/history_file"));
            }
            fault.detail.insert_str(0, "in the history, ");
        }
    }
    error
}
