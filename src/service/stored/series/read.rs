//! Reading a series, its revisions, and the list of them all.

use std::borrow::Cow;

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use super::report::{RevisionRecord, SeriesReport, SeriesSummary};
use super::{calendar_of, check_exists, not_found, rows_of, split, version};
use crate::fault::Result;
use crate::market::series::Observation;
use crate::service::replies::wording::Warnings;
use crate::service::replies::{Tabular, from_stored, tabular};
use crate::service::requests::checks::check_window;
use crate::service::requests::groups::MarketFields;
use crate::service::stored::page::{Listed, PageRequest};
use crate::service::{Context, Request, Service};

request! {
    SeriesQuery {
        /// The first day to return.
        from: Option<Date>,
        /// The last day to return.
        until: Option<Date>,
        /// An earlier revision, in place of the current one.
        revision: Option<u32>,
    } [market: MarketFields]
}

impl Request for SeriesQuery {
    const TABLE: &'static str = "";
}

#[derive(Serialize, ToSchema)]
pub struct SeriesReply {
    #[serde(flatten)]
    report: SeriesReport,
    results: Vec<Observation>,
    #[serde(skip)]
    version: String,
}

impl Tabular for SeriesReply {
    type Row = Observation;

    fn rows(&self) -> Cow<'_, [Observation]> {
        (&self.results).into()
    }

    fn warnings(&self) -> &[String] {
        &self.report.warnings
    }

    fn version(&self) -> Option<String> {
        Some(self.version.clone())
    }
}

impl SeriesQuery {
    pub fn read(self, reference: &str, context: &mut Context) -> Result<SeriesReply> {
        check_window(self.from, self.until)?;
        let (name, number) = split(reference)?;
        let number = number.or(self.revision.map(i64::from));
        let stored = context.service.store.read(|reading| reading.series(name, number))?;
        let stored =
            stored.filter(|stored| stored.observations.is_some()).ok_or_else(|| not_found(name, number))?;
        context.memory.grow(stored.observations.as_ref().map_or(0, String::len), 5)?;
        let mut results = rows_of(&stored)?;
        let calendar = calendar_of(&self.market.stated(), Some(&stored))?.sessions()?;
        let report = SeriesReport::new(name, stored.number, &results, &calendar, context);
        results.retain(|row| row.date >= self.from && self.until.is_none_or(|until| row.date <= Some(until)));
        spell_out_optional_columns(&mut results);
        Ok(SeriesReply { report, results, version: version(&stored) })
    }
}

/// The newer columns are written only where they have a value, and a table needs the same cells in every row. NaN is
/// written as null.
fn spell_out_optional_columns(rows: &mut [Observation]) {
    for column in 0..Observation::NUMBERS.len() {
        if rows.iter().any(|row| row.values()[column].is_some()) {
            rows.iter_mut().for_each(|row| _ = row.numbers()[column].get_or_insert(f64::NAN));
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct SeriesList {
    results: Vec<SeriesSummary>,
    /// If the list goes on, the `after` that gives its next page.
    next: Option<String>,
    #[serde(flatten)]
    warnings: Warnings,
}
tabular!(SeriesList, SeriesSummary);

impl SeriesList {
    pub fn new(page: PageRequest, context: &mut Context) -> Result<Self> {
        let store = &context.service.store;
        let listed = |(cursor, text): (String, String)| {
            Ok(Listed { cursor, bytes: text.len(), row: from_stored(&text)? })
        };
        let fetch = |after: Option<&str>, count| {
            store.series_summaries(after.unwrap_or_default(), count)?.into_iter().map(listed).collect()
        };
        let (results, next) = page.fill(context, fetch)?;
        Ok(Self { results, next, warnings: context.take_warnings() })
    }
}

#[derive(Serialize, ToSchema)]
pub struct Revisions {
    results: Vec<RevisionRow>,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct RevisionRow {
    revision: i64,
    #[serde(flatten)]
    record: RevisionRecord,
}

impl Tabular for Revisions {
    type Row = RevisionRow;

    fn rows(&self) -> Cow<'_, [RevisionRow]> {
        (&self.results).into()
    }
}

impl Service {
    /// A deleted series keeps its revisions.
    pub fn revisions(&self, name: &str) -> Result<Revisions> {
        check_exists(name)?;
        let records = self.store.read(|reading| reading.series_records(name))?;
        if records.is_empty() {
            return Err(not_found(name, None));
        }
        let row =
            |(revision, record): (i64, String)| Ok(RevisionRow { revision, record: from_stored(&record)? });
        Ok(Revisions { results: records.into_iter().map(row).collect::<Result<_>>()? })
    }
}
