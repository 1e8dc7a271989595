//! Stored daily series: replacing, extending, correcting and reading them.

use std::sync::Arc;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::cache::series_bytes;
use super::input::Table;
use super::reply::{Tabular, from_stored, to_text};
use super::request::check_window;
use super::sets::check_name;
use super::{Context, Request, Service};
use crate::error::{Error, Result, ensure, excerpt};
use crate::market::calendar::Calendar;
use crate::market::series::{self, Observation, Series};
use crate::service::wording::Warnings;
use crate::store::Retry;
use crate::tables::daily::{self, MAX_DAYS};
use crate::tables::source::Source;
use crate::tables::{Hints, Reading};

/// A checked daily table, from the JSON field `table` or from a file.
pub(super) fn read(
    inline: Option<Vec<Observation>>,
    file: Option<Source>,
    (table, need_dates): (&str, bool),
    hints: &Hints,
    context: &mut Context,
) -> Result<(Vec<Observation>, Option<Reading>)> {
    let pointer = format!("/{table}");
    let (mut rows, reading) = match Table::given(inline, file, table)? {
        Table::Inline(rows) => (rows, None),
        Table::File(file) => {
            let size = context.make_room(&file)?;
            context.memory.grow(MAX_DAYS.min(size / 16), 2 * size_of::<Observation>())?;
            daily::read(&file, hints).map(|(rows, reading)| (rows, Some(reading)))?
        }
    };
    ensure(
        (1..=MAX_DAYS).contains(&rows.len()),
        &pointer,
        format_args!("a daily table has from 1 to {MAX_DAYS} rows"),
    )?;
    series::check(&mut rows, table, need_dates || reading.is_some(), &mut context.notices)?;
    Ok((rows, reading))
}

/// Stored beside a series, so that listing reads no observations.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct SeriesSummary {
    name: String,
    /// Days with a price, a return or a variance.
    count: usize,
    first_date: Option<Date>,
    last_date: Option<Date>,
    /// The columns that hold a value, separated by commas.
    columns: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SeriesReport {
    #[serde(flatten)]
    summary: SeriesSummary,
    /// Sessions between the first and last days that have no row.
    gaps: Vec<Date>,
    #[serde(flatten)]
    warnings: Warnings,
}

impl SeriesReport {
    fn new(name: &str, rows: &[Observation], calendar: &Calendar, context: &mut Context) -> Self {
        let days = Series::new(rows).days;
        let is_used = |column: usize| rows.iter().copied().any(|mut row| row.numbers()[column].is_some());
        let columns: Vec<&str> = (0..Observation::NUMBERS.len())
            .filter(|at| is_used(*at))
            .map(|at| Observation::NUMBERS[at])
            .collect();
        let gaps = series::gaps(&days, calendar);
        if let Some(first) = gaps.first() {
            context.warn(
                "gaps",
                format!(
                    "{} session(s) are missing, the first being {first}; models step over them",
                    gaps.len()
                ),
            );
        }
        series::warn_of_holes(&days, &mut context.notices);
        let [first_date, last_date] = [days.first(), days.last()].map(|row| row.and_then(|row| row.date));
        let summary = SeriesSummary {
            name: name.into(),
            count: days.len(),
            first_date,
            last_date,
            columns: columns.join(","),
        };
        Self { summary, gaps, warnings: context.take_warnings() }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SeriesWritten {
    #[serde(flatten)]
    report: SeriesReport,
    /// Rows for new days.
    added: usize,
    /// Rows for days that the series had.
    corrected: usize,
    reading: Option<Reading>,
}

request! {
    #[schema(examples(json!({"observations": [{"date": "2024-12-31", "close": 5000, "rv": 0.00006, "bv": 0.000055}]})))]
    Observations [calendar file] {
        /// One row a trading day.
        observations: Option<Vec<Observation>>,
    }
}

impl Request for Observations {
    const TABLE: &'static str = "observations";
}

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Replace,
    /// Adds new days, and corrects the given columns of known ones.
    Merge,
}

impl Observations {
    pub fn write(
        mut self,
        name: &str,
        change: Change,
        retry: Option<&Retry>,
        context: &mut Context,
    ) -> Result<SeriesWritten> {
        check_name(name, "/name")?;
        let (service, calendar, file) = (context.service, self.calendar()?, context.files.table.take());
        let (new, reading) =
            read(self.observations.take(), file, (Self::TABLE, true), &self.hints(), context)?;
        let written = service.store.write_once(retry, |transaction| {
            let current = transaction.lock_series(name)?.and_then(|current| current.observations);
            let mut rows: Vec<Observation> = match change {
                Change::Replace => Vec::new(),
                Change::Merge => from_stored(&current.ok_or_else(|| not_found(name))?)?,
            };
            let corrected = series::merge(&mut rows, &new, &mut context.notices)?;
            ensure(
                rows.len() <= MAX_DAYS,
                "/observations",
                format_args!("a series has at most {MAX_DAYS} days"),
            )?;
            let report = SeriesReport::new(name, &rows, &calendar, context);
            let summary = to_text(&report.summary);
            transaction.revise_series(name, summary.clone(), Some((&summary, to_text(&rows))))?;
            Ok(to_text(&SeriesWritten { report, added: new.len() - corrected, corrected, reading }))
        })?;
        // Reading it back keeps a copy to price from, should the store go down.
        service.caches.series.invalidate(name);
        let _ = context.series(name);
        from_stored(&written)
    }
}

request! {
    SeriesQuery [calendar] {
        /// The first day to return.
        from: Option<Date>,
        /// The last day to return.
        until: Option<Date>,
    }
}

impl Request for SeriesQuery {
    const TABLE: &'static str = "";
}

#[derive(Serialize, ToSchema)]
pub struct SeriesReply {
    #[serde(flatten)]
    report: SeriesReport,
    results: Vec<Observation>,
}

impl Tabular for SeriesReply {
    type Row = Observation;

    fn rows(&self) -> std::borrow::Cow<'_, [Observation]> {
        (&self.results).into()
    }
}

impl SeriesQuery {
    pub fn read(self, name: &str, context: &mut Context) -> Result<SeriesReply> {
        check_window(self.from, self.until)?;
        check_name(name, "").map_err(|_| not_found(name))?;
        let stored = context.service.store.read(|reading| reading.series(name, None))?;
        let stored = stored.and_then(|stored| stored.observations).ok_or_else(|| not_found(name))?;
        context.memory.grow(stored.len(), 5)?;
        let mut results: Vec<Observation> = from_stored(&stored)?;
        let report = SeriesReport::new(name, &results, &self.calendar()?, context);
        results.retain(|row| row.date >= self.from && self.until.is_none_or(|until| row.date <= Some(until)));
        Ok(SeriesReply { report, results })
    }
}

#[derive(Serialize, ToSchema)]
pub struct SeriesList {
    results: Vec<SeriesSummary>,
}

impl Tabular for SeriesList {
    type Row = SeriesSummary;

    fn rows(&self) -> std::borrow::Cow<'_, [SeriesSummary]> {
        (&self.results).into()
    }
}

fn not_found(name: &str) -> Error {
    Error::NotFound(format!("there is no `series` called `{}`", excerpt(name)))
}

impl Service {
    pub fn list_series(&self) -> Result<SeriesList> {
        let mut results: Vec<SeriesSummary> =
            self.store.series_summaries()?.iter().map(|text| from_stored(text)).collect::<Result<_>>()?;
        results.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(SeriesList { results })
    }

    pub fn delete_series(&self, name: &str) -> Result<()> {
        check_name(name, "").map_err(|_| not_found(name))?;
        let existed = self.store.write(|transaction| {
            let Some(current) = transaction.lock_series(name)? else { return Ok(false) };
            transaction.revise_series(name, current.record, None).map(|_| true)
        })?;
        self.caches.series.invalidate(name);
        existed.then_some(()).ok_or_else(|| not_found(name))
    }
}

impl Context<'_> {
    pub(super) fn series(&mut self, name: &str) -> Result<Arc<Series>> {
        check_name(name, "").map_err(|_| not_found(name))?;
        let found = self.through(&self.service.caches.series, name, |store, old| {
            if let Some(((series, revision), bytes)) = old.map(|old| old.into_parts())
                && store.series_token(name)?.as_deref() == Some(&*revision)
            {
                return Ok(Some(((series, revision), bytes)));
            }
            let Some(crate::store::series::Revision { token: revision, observations: Some(stored), .. }) =
                store.read(|reading| reading.series(name, None))?
            else {
                return Ok(None);
            };
            let series = Series::new(&from_stored::<Vec<Observation>>(&stored)?);
            let bytes = series_bytes(&series);
            Ok(Some(((Arc::new(series), revision.into()), bytes)))
        })?;
        found.map(|(series, _)| series).ok_or_else(|| not_found(name))
    }
}
