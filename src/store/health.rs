//! Whether the store is up. Every failure of the database is that one condition, whatever its cause.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Store;
use super::database::{Database, TransactionMode};
use crate::fault::{Error, Result};

/// The pauses between probes, while the store is up and while it is down.
const WATCHING: Duration = Duration::from_millis(1000);
const RETRYING: Duration = Duration::from_millis(200);

const PROBE_PATIENCE: Duration = Duration::from_secs(3);

/// The error for a store that cannot be reached.
pub fn down() -> Error {
    Error::Unavailable("the store cannot be reached; try again shortly".into())
}

/// Checks that the database is usable.
/// It names every table and touches no row, so it also fails on a lost grant or a read-only standby.
pub async fn probe(database: &Database) -> sqlx::Result<()> {
    let mut session = database.begin(TransactionMode::Read).await?;
    let read = "SELECT 1 FROM parameter_set_names, parameter_sets, series, series_names, series_revisions, \
                jobs, job_inputs, idempotency_keys, set_summaries, holdings, arriving_sets WHERE 1 = 0";
    session.script(read).await?;
    // On SQLite this would wait for the file's lock, which stops no reader.
    if database.is_postgres() {
        session.script("UPDATE jobs SET attempts = attempts WHERE 1 = 0").await?;
    }
    session.commit().await
}

impl Store {
    /// Whether the store was reachable when last tried. This does not ask the database.
    pub fn is_up(&self) -> bool {
        self.up.load(Relaxed)
    }

    /// Fails unless the store is up, and answers now.
    pub fn ping(&self) -> Result<()> {
        let _runtime = self.runtime.enter();
        self.impatient().run(TransactionMode::Read, probe(&self.database))
    }

    /// Turns a failed statement into the caller's error, and marks the store as down if the database is at fault.
    pub(super) fn failure(&self, access: TransactionMode, error: &sqlx::Error) -> Error {
        let waited_for_sqlite = access == TransactionMode::Write
            && !self.database.is_postgres()
            && matches!(error, sqlx::Error::PoolTimedOut);
        if is_contention(error) || waited_for_sqlite {
            Error::Unavailable("the store is busy with another writer; try again shortly".into())
        } else if is_our_mistake(error) {
            Error::Internal(format!("the store failed: {error}"))
        } else {
            self.mark_down(error);
            down()
        }
    }

    fn mark_down(&self, error: &sqlx::Error) {
        if self.up.swap(false, Relaxed) {
            tracing::warn!(%error, "the store cannot be reached");
        }
    }

    /// Notices when the database goes and when it comes back, even on a replica with nothing to do.
    pub(super) async fn monitor(self) {
        loop {
            tokio::time::sleep(if self.is_up() { WATCHING } else { RETRYING }).await;
            let answer = tokio::time::timeout(PROBE_PATIENCE, probe(&self.database)).await;
            match answer.unwrap_or(Err(sqlx::Error::PoolTimedOut)) {
                _ if self.database.is_closed() => return,
                Ok(()) if !self.up.swap(true, Relaxed) => tracing::info!("the store is back"),
                Err(error) if !is_contention(&error) => self.mark_down(&error),
                _ => {}
            }
        }
    }
}

/// Whether the error has one of these SQLSTATE prefixes, or one of these primary codes of SQLite's.
fn has_code(error: &sqlx::Error, postgres: &[&str], sqlite: &[u32]) -> bool {
    const SQLSTATE_LENGTH: usize = 5;
    error.as_database_error().and_then(|error| error.code()).is_some_and(|code| match code.len() {
        SQLSTATE_LENGTH => postgres.iter().any(|class| code.starts_with(class)),
        _ => code.parse::<u32>().is_ok_and(|code| sqlite.contains(&(code & 0xff))),
    })
}

/// Whether an error is a deadlock or a lock that was not granted, so that only this write has failed.
pub fn is_contention(error: &sqlx::Error) -> bool {
    has_code(error, &["40", "55P03"], &[5, 6])
}

/// Bad data or a broken constraint, which a retry would meet again.
fn is_our_mistake(error: &sqlx::Error) -> bool {
    has_code(error, &["22", "23"], &[19, 20]) || matches!(error, sqlx::Error::ColumnDecode { .. })
}

/// Whether an error at start is worth waiting out: a lock, a connection, a standby, lack of resources or a restart.
pub fn may_pass(error: &sqlx::Error) -> bool {
    use sqlx::Error::{Io, PoolTimedOut, Protocol, Tls};
    is_contention(error)
        || has_code(error, &["08", "25006", "53", "57"], &[])
        || matches!(error, Io(_) | Tls(_) | Protocol(_) | PoolTimedOut)
}
