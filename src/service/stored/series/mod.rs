//! Stored daily series, and their revisions.

mod read;
mod report;
mod write;

use std::sync::Arc;

use self::report::RevisionRecord;
use crate::fault::{Error, Result, excerpt};
use crate::market::series::{Observation, Series};
use crate::market::stated::StatedMarket;
use crate::service::Context;
use crate::service::replies::from_stored;
use crate::service::requests::checks::check_name;
use crate::service::stored::cache::series_bytes;
use crate::store::series::Revision;

pub use self::read::{Revisions, SeriesList, SeriesQuery, SeriesReply};
pub use self::report::Action;
pub use self::write::{Deletion, Observations, Restore, SeriesWritten};

/// Revisions kept of each name. A long history takes a megabyte, and this is ten weeks of daily writes.
const KEPT_REVISIONS: usize = 50;

/// The name and any revision in `name` or `name@3`.
fn split(reference: &str) -> Result<(&str, Option<i64>)> {
    crate::sets::name::split_reference(reference).ok_or_else(|| not_found(reference, None))
}

fn check_exists(name: &str) -> Result<()> {
    check_name(name, "").map_err(|_| not_found(name, None))
}

fn not_found(name: &str, revision: Option<i64>) -> Error {
    let name = excerpt(name);
    Error::NotFound(match revision {
        None => format!("there is no `series` called `{name}`"),
        Some(number) => format!(
            "the `series` `{name}` has no revision {number} that holds days; {KEPT_REVISIONS} are kept, \
             and its /revisions lists them"
        ),
    })
}

/// What a precondition names a revision by. Its number alone would miss a write by release 0.1.
fn version(revision: &Revision) -> String {
    format!("{}.{}", revision.number, revision.token.get(..8).unwrap_or_default())
}

/// What a request states, and for the rest what the series was last written with.
fn calendar_of(stated: &StatedMarket, revision: Option<&Revision>) -> Result<StatedMarket> {
    let record = revision.map(|revision| from_stored::<RevisionRecord>(&revision.record)).transpose()?;
    Ok(stated.over(&record.map(|record| record.calendar).unwrap_or_default()))
}

/// No rows after a deletion.
fn rows_of(revision: &Revision) -> Result<Vec<Observation>> {
    revision.observations.as_deref().map_or(Ok(Vec::new()), from_stored)
}

impl Context<'_> {
    /// By `name` or `name@revision`.
    pub(in crate::service) fn series(&mut self, reference: &str) -> Result<Arc<Series>> {
        let (name, number) = split(reference)?;
        let found = self.through(&self.service.caches.series, reference, |store, old| {
            if let Some(((series, token), bytes)) = old.map(|old| old.into_parts())
                && (number.is_some() || store.series_token(name)?.as_deref() == Some(&*token))
            {
                return Ok(Some(((series, token), bytes)));
            }
            let stored = store.read(|reading| reading.series(name, number))?;
            let Some(stored) = stored.filter(|stored| stored.observations.is_some()) else { return Ok(None) };
            let series = Series::new(&rows_of(&stored)?);
            let bytes = series_bytes(&series);
            Ok(Some(((Arc::new(series), stored.token.into()), bytes)))
        })?;
        found.map(|(series, _)| series).ok_or_else(|| not_found(name, number))
    }
}
