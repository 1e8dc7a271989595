//! What is said of a series, and of each write to it.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::market::calendar::Calendar;
use crate::market::series::revise::ColumnChange;
use crate::market::series::{Observation, Series, check, spacing};
use crate::market::stated::StatedMarket;
use crate::service::Context;
use crate::service::replies::wording::Warnings;

/// Stored beside a series, so that listing reads no observations.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct SeriesSummary {
    pub name: String,
    /// Days with a price, a return or a variance.
    count: usize,
    first_date: Option<Date>,
    last_date: Option<Date>,
    /// The columns that hold a value, separated by commas.
    columns: String,
}

impl SeriesSummary {
    pub fn new(name: &str, rows: &[Observation]) -> Self {
        let days = || rows.iter().filter(|row| row.is_traded());
        let is_used = |(index, _): &(usize, &str)| rows.iter().any(|row| row.values()[*index].is_some());
        let columns: Vec<&str> =
            Observation::NUMBERS.into_iter().enumerate().filter(is_used).map(|(_, name)| name).collect();
        let [first_date, last_date] =
            [days().next(), days().next_back()].map(|row| row.and_then(|row| row.date));
        Self { name: name.into(), count: days().count(), first_date, last_date, columns: columns.join(",") }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SeriesReport {
    #[serde(flatten)]
    summary: SeriesSummary,
    /// Every write makes the next one, from 1. `name@revision` names it wherever a series is named.
    #[serde(default)]
    #[schema(required = true)]
    revision: i64,
    /// Sessions between the first and last days that have no row.
    gaps: Vec<Date>,
    #[serde(flatten)]
    pub warnings: Warnings,
}

impl SeriesReport {
    pub fn new(
        name: &str,
        revision: i64,
        rows: &[Observation],
        calendar: &Calendar,
        context: &mut Context,
    ) -> Self {
        let days = Series::new(rows).days;
        spacing::report(&days, calendar, &mut context.notices);
        check::report_holes(&days, &mut context.notices);
        let summary = SeriesSummary::new(name, rows);
        let gaps = spacing::gaps(&days, calendar);
        Self { summary, revision, gaps, warnings: context.take_warnings() }
    }
}

/// The kind of write that made a revision.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Replace,
    /// Adds new days, and corrects the given columns of known ones.
    Merge,
    Restore,
    Delete,
}

/// Stored with a revision. Release 0.1 stored the summary alone.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[schema(as = SeriesWrite)]
pub struct RevisionRecord {
    pub action: Option<Action>,
    /// RFC 3339.
    pub created_at: Option<String>,
    #[serde(flatten)]
    pub summary: SeriesSummary,
    /// Counts of values, over all columns.
    pub values_added: Option<usize>,
    pub values_changed: Option<usize>,
    pub values_removed: Option<usize>,
    #[serde(flatten)]
    pub calendar: StatedMarket,
}

impl RevisionRecord {
    pub fn new(
        action: Action,
        summary: SeriesSummary,
        changes: &[ColumnChange],
        calendar: StatedMarket,
    ) -> Self {
        let total = |count: fn(&ColumnChange) -> usize| Some(changes.iter().map(count).sum());
        Self {
            action: Some(action),
            created_at: Some(format!("{:.0}", jiff::Timestamp::now())),
            summary,
            values_added: total(|change| change.added),
            values_changed: total(|change| change.moves.len()),
            values_removed: total(|change| change.removed),
            calendar,
        }
    }

    pub fn changed_nothing(&self) -> bool {
        [self.values_added, self.values_changed, self.values_removed] == [Some(0); 3]
    }
}

/// What a write did to one column, as counts of values.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct ColumnReport {
    column: String,
    added: usize,
    changed: usize,
    removed: usize,
    largest_change: Option<LargestChange>,
}

#[derive(Serialize, Deserialize, ToSchema)]
struct LargestChange {
    date: Option<Date>,
    from: f64,
    to: f64,
}

impl From<&ColumnChange> for ColumnReport {
    fn from(change: &ColumnChange) -> Self {
        let largest = change.moves.first();
        Self {
            column: change.column.into(),
            added: change.added,
            changed: change.moves.len(),
            removed: change.removed,
            largest_change: largest.map(|moved| LargestChange {
                date: moved.date,
                from: moved.from,
                to: moved.to,
            }),
        }
    }
}
