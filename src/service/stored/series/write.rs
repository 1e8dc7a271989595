//! Replacing, extending, restoring and deleting a series. Each makes a revision.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::report::{Action, ColumnReport, RevisionRecord, SeriesReport, SeriesSummary};
use super::{KEPT_REVISIONS, calendar_of, check_exists, not_found, rows_of, version};
use crate::fault::{Result, ensure};
use crate::market::calendar::Calendar;
use crate::market::series::revise::{self, ColumnChange, Doubt};
use crate::market::series::{Observation, Series, check, spacing};
use crate::market::stated::StatedMarket;
use crate::notice::NoticeKind;
use crate::service::replies::wording::series::{in_whole, refused_write};
use crate::service::replies::{from_stored, to_text};
use crate::service::requests::checks::check_name;
use crate::service::requests::daily::table;
use crate::service::requests::groups::{FileFields, MarketFields};
use crate::service::requests::guard::Guard;
use crate::service::{Context, Request};
use crate::store::Transaction;
use crate::store::series::Revision;
use crate::tables::Reading;
use crate::tables::daily::MAX_DAYS;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SeriesWritten {
    #[serde(flatten)]
    report: SeriesReport,
    /// Rows for new days.
    added: usize,
    /// Rows for days that the series had.
    corrected: usize,
    /// The revision to restore to undo this write; null if the series is new.
    previous_revision: Option<i64>,
    /// Each column that differs from the revision before.
    #[serde(default)]
    #[schema(required = true)]
    changes: Vec<ColumnReport>,
    reading: Option<Reading>,
    /// The ETag of this revision, without its quotation marks.
    pub version: Option<String>,
}

request! {
    #[schema(examples(json!({"observations": [{"date": "2024-12-31", "close": 5000, "rv": 0.00006, "bv": 0.000055}]})))]
    Observations {
        /// One row a trading day.
        observations: Option<Vec<Observation>>,
        /// Writes even if stored values would move implausibly.
        force: Option<bool>,
/// Answers as the write would, and stores nothing.
dry_run: Option<bool>,
    } [market: MarketFields, file: FileFields]
}

impl Request for Observations {
    const TABLE: &'static str = "observations";
}

request! {
    #[schema(examples(json!({"revision": 1})))]
    Restore {
        /// The revision whose days become the current ones.
        revision: u32,
    } [market: MarketFields]
}

impl Request for Restore {
    const TABLE: &'static str = "";
}

/// A series that is held against other writers, and has passed the caller's preconditions.
struct Locked<'a> {
    name: &'a str,
    current: Option<Revision>,
    rows: Vec<Observation>,
}

impl<'a> Locked<'a> {
    fn take(name: &'a str, guard: &Guard, transaction: &mut Transaction) -> Result<Self> {
        let current = transaction.lock_series(name)?;
        guard.preconditions.check(&format!("the series `{name}`"), current.as_ref().map(version))?;
        let rows = current.as_ref().map_or(Ok(Vec::new()), rows_of)?;
        Ok(Self { name, current, rows })
    }

    /// `merged` less any early stretch that release 0.1 stored although it is not daily.
    fn without_sparse_start<'b>(&self, merged: &'b [Observation], calendar: &Calendar) -> &'b [Observation] {
        let days = Series::new(&self.rows).days;
        let first = spacing::daily_from(&days, calendar);
        let start = days.get(first).filter(|_| first > 0).and_then(|day| day.date);
        &merged[merged.partition_point(|row| row.date < start)..]
    }

    /// Stores `rows` as the next revision, and counts them all as added.
    fn revise(
        &self,
        action: Action,
        rows: &[Observation],
        changes: &[ColumnChange],
        calendar: &StatedMarket,
        transaction: &mut Transaction,
        context: &mut Context,
    ) -> Result<SeriesWritten> {
        let summary = SeriesSummary::new(self.name, rows);
        let record = to_text(&RevisionRecord::new(action, summary.clone(), changes, calendar.clone()));
        let revision =
            transaction.revise_series(self.name, record, Some((&to_text(&summary), to_text(&rows))))?;
        prune(self.name, transaction)?;
        let previous_revision = self.current.as_ref().map(|current| current.number);
        let lost: Vec<String> = (changes.iter().filter(|change| change.removed > 0))
            .map(|change| format!("{} of `{}`", change.removed, change.column))
            .collect();
        if let Some(previous) = previous_revision.filter(|_| !lost.is_empty()) {
            let lost = lost.join(", ");
            context.warn(
                NoticeKind::VALUES_REMOVED,
                format!("stored values are gone: {lost}. Revision {previous} still has them"),
            );
        }
        Ok(SeriesWritten {
            report: SeriesReport::new(self.name, revision.number, rows, &calendar.sessions()?, context),
            added: rows.len(),
            corrected: 0,
            previous_revision,
            changes: changes.iter().map(ColumnReport::from).collect(),
            reading: None,
            version: Some(version(&revision)),
        })
    }
}

/// Forgets the oldest revision, but first one that changed nothing: a feed that repeats itself must not use up
/// the means to undo a mistake.
fn prune(name: &str, transaction: &mut Transaction) -> Result<()> {
    let records = transaction.series_records(name)?;
    let earlier = &records[..records.len().saturating_sub(1)];
    let is_repeat =
        |record: &str| from_stored::<RevisionRecord>(record).is_ok_and(|record| record.changed_nothing());
    // The oldest holds its days alone, whatever it changed.
    let mut order: Vec<(bool, i64)> = earlier
        .iter()
        .enumerate()
        .map(|(index, (number, record))| (index == 0 || !is_repeat(record), *number))
        .collect();
    order.sort_unstable();
    let excess = records.len().saturating_sub(KEPT_REVISIONS);
    order.into_iter().take(excess).try_for_each(|(_, number)| transaction.forget_revision(name, number))
}

request! {
    #[schema(examples(json!({"forget": false})))]
    Deletion {
        /// Deletes its revisions too, for good, which frees their room. The series may have been deleted already.
        forget: Option<bool>,
    }
}

impl Request for Deletion {
    const TABLE: &'static str = "";
}

type SeriesWrite<'a> = &'a dyn Fn(Locked, &mut Transaction, &mut Context) -> Result<SeriesWritten>;

/// Makes a write and rolls it back, so that a preview passes the very checks that the write would.
fn rehearse(name: &str, guard: &Guard, context: &mut Context, write: SeriesWrite) -> Result<SeriesWritten> {
    let written = context
        .service
        .store
        .rehearse(|transaction| write(Locked::take(name, guard, transaction)?, transaction, context))?;
    Ok(SeriesWritten { version: None, ..written })
}

/// Commits a write once, and reads the series back, which keeps a copy to price from should the store go down.
fn commit(name: &str, guard: &Guard, context: &mut Context, write: SeriesWrite) -> Result<SeriesWritten> {
    let service = context.service;
    let outcome = service.store.write_once(guard.retry.as_ref(), |transaction| {
        write(Locked::take(name, guard, transaction)?, transaction, context).map(|written| to_text(&written))
    })?;
    service.caches.series.invalidate(name);
    let _ = context.series(name);
    from_stored(&outcome)
}

impl Observations {
    /// `action` is to replace or to merge.
    pub fn write(
        mut self,
        name: &str,
        action: Action,
        guard: &Guard,
        context: &mut Context,
    ) -> Result<SeriesWritten> {
        check_name(name, "/name")?;
        let calendar = self.market.stated().sessions()?;
        let file = context.files.table.take();
        let (posted, reading) = table(
            self.observations.take(),
            file,
            (Self::TABLE, true),
            &self.file.hints(),
            &calendar,
            context,
        )?;
        let refuse = |doubt: Option<Doubt>| match doubt.filter(|_| self.force != Some(true)) {
            Some(doubt) => Err(refused_write(doubt, header_of_possible_vix(&posted, reading.as_ref()))),
            None => Ok(()),
        };
        let perform = if self.dry_run == Some(true) { rehearse } else { commit };
        perform(name, guard, context, &|stored, transaction, context| {
            let kept = calendar_of(
                &self.market.stated(),
                stored.current.as_ref().filter(|_| action == Action::Merge),
            )?;
            let calendar = kept.sessions()?;
            let rows = match (action, &stored.current) {
                (Action::Merge, None) => return Err(not_found(name, None)),
                (Action::Merge, Some(_)) => revise::merge(&stored.rows, &posted),
                _ => posted.clone(),
            };
            ensure(
                rows.len() <= MAX_DAYS,
                "/observations",
                format_args!("a series has at most {MAX_DAYS} days"),
            )?;
            let changes = revise::compare(&stored.rows, &rows);
            // Another instrument's closes break the checks too, and this says better why.
            let moved = revise::doubt_moves(&changes);
            refuse(moved.filter(|doubt| matches!(doubt, Doubt::Moves { column: "close", .. })))?;
            let judged =
                if action == Action::Merge { stored.without_sparse_start(&rows, &calendar) } else { &rows };
            check::whole(judged, &calendar, &mut context.notices)
                .map_err(|flaw| in_whole(Self::TABLE, flaw))?;
            refuse(
                moved.or_else(|| revise::doubt_fit(&stored.rows, &rows, &calendar, &mut context.notices)),
            )?;
            let added = if action == Action::Merge { rows.len() - stored.rows.len() } else { rows.len() };
            let written = stored.revise(action, &rows, &changes, &kept, transaction, context)?;
            Ok(SeriesWritten { added, corrected: posted.len() - added, reading: reading.clone(), ..written })
        })
    }
}

/// The header of a file's closes, if they are all levels that VIX has had.
fn header_of_possible_vix<'a>(rows: &[Observation], reading: Option<&'a Reading>) -> Option<&'a str> {
    let could_be_vix = rows.iter().filter_map(|row| row.close).all(|close| (5.0..100.0).contains(&close));
    reading?.columns.get("close").filter(|_| could_be_vix).map(String::as_str)
}

impl Restore {
    /// The old days come back as they were, unjudged: that is what an undo is for.
    pub fn write(self, name: &str, guard: &Guard, context: &mut Context) -> Result<SeriesWritten> {
        check_exists(name)?;
        let number = Some(self.revision.into());
        commit(name, guard, context, &|stored, transaction, context| {
            let wanted = transaction.series(name, number)?.filter(|wanted| wanted.observations.is_some());
            let wanted = wanted.ok_or_else(|| not_found(name, number))?;
            let rows = rows_of(&wanted)?;
            let calendar = calendar_of(&self.market.stated(), Some(&wanted))?;
            let changes = revise::compare(&stored.rows, &rows);
            stored.revise(Action::Restore, &rows, &changes, &calendar, transaction, context)
        })
    }
}

impl Context<'_> {
    pub fn delete_series(&mut self, name: &str, Deletion { forget }: Deletion, guard: &Guard) -> Result<()> {
        check_exists(name)?;
        let mut forgotten = Vec::new();
        // That there was nothing to delete is an outcome too: a retry must not delete what came since.
        let existed = self.service.store.write_once(guard.retry.as_ref(), |transaction| {
            let stored = Locked::take(name, guard, transaction)?;
            if stored.current.is_some() {
                let changes = revise::compare(&stored.rows, &[]);
                let record = RevisionRecord::new(
                    Action::Delete,
                    SeriesSummary::new(name, &[]),
                    &changes,
                    StatedMarket::default(),
                );
                transaction.revise_series(name, to_text(&record), None)?;
                prune(name, transaction)?;
            }
            // The record of the deletion stays, so that no number is used again.
            let records = if forget == Some(true) { transaction.series_records(name)? } else { Vec::new() };
            for (number, _) in records.iter().rev().skip(1) {
                transaction.forget_revision(name, *number)?;
                forgotten.push(format!("{name}@{number}"));
            }
            Ok(to_text(&(stored.current.is_some() || !forgotten.is_empty())))
        })?;
        forgotten.iter().for_each(|revision| self.service.caches.series.invalidate(revision));
        self.service.caches.series.invalidate(name);
        from_stored::<bool>(&existed)?.then_some(()).ok_or_else(|| not_found(name, None))
    }
}
