//! A request's daily table.

use super::input::Table;
use crate::fault::{Result, ensure};
use crate::market::calendar::Calendar;
use crate::market::series::{Observation, check};
use crate::service::Context;
use crate::service::replies::wording::series::in_rows;
use crate::tables::daily::{self, MAX_DAYS};
use crate::tables::source::Source;
use crate::tables::{Hints, Reading};

/// A daily table whose rows are each sound, from the JSON field `table` or from a file.
pub fn table(
    inline: Option<Vec<Observation>>,
    file: Option<Source>,
    (table, need_dates): (&str, bool),
    hints: &Hints,
    calendar: &Calendar,
    context: &mut Context,
) -> Result<(Vec<Observation>, Option<Reading>)> {
    let pointer = format!("/{table}");
    let (mut rows, reading) = match Table::given(inline, file, table)? {
        Table::Inline(rows) => (rows, None),
        Table::File(file) => {
            let size = context.make_room(&file)?;
            context.memory.grow(MAX_DAYS.min(size / 16), 2 * size_of::<Observation>())?;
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
