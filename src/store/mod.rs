//! Parameter sets, series and jobs, on Postgres or SQLite. Documents are opaque text here.
//!
//! Every method blocks, and so belongs off the async threads.

mod connect;
pub mod jobs;
mod series;
pub mod sets;
mod transaction;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use sqlx::AnyPool;
use tokio::runtime::Handle;

pub use self::connect::IN_MEMORY;
pub use self::transaction::{Retry, Transaction};
use crate::error::{Error, Result};

#[derive(Clone)]
pub struct Store {
    pool: AnyPool,
    runtime: Handle,
    /// While false, calls fail at once, and only the monitor tries the database.
    reachable: Arc<AtomicBool>,
    patience: Duration,
}

fn unreachable() -> Error {
    Error::Unavailable("the store cannot be reached; try again shortly".into())
}

fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

impl Store {
    /// The same store, for a caller that has something to fall back on.
    pub fn impatient(&self) -> Self {
        Self { patience: Duration::from_secs(1), ..self.clone() }
    }

    pub fn ping(&self) -> Result<()> {
        self.impatient().run(sqlx::query("SELECT 1").execute(&self.pool)).map(drop)
    }

    pub fn is_reachable(&self) -> bool {
        self.reachable.load(Relaxed)
    }

    pub fn close(&self) {
        // A connection to a database that hangs would never finish closing.
        let _ = self
            .runtime
            .block_on(async { tokio::time::timeout(Duration::from_secs(2), self.pool.close()).await });
    }

    fn run<T>(&self, query: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
        if !self.is_reachable() {
            return Err(unreachable());
        }
        let timed = self.runtime.block_on(async { tokio::time::timeout(self.patience, query).await });
        timed.unwrap_or(Err(sqlx::Error::PoolTimedOut)).map_err(|error| {
            if !is_transient(&error) {
                return Error::Internal(format!("the store failed: {error}"));
            }
            if self.reachable.swap(false, Relaxed) {
                tracing::warn!(%error, "the store cannot be reached");
            }
            unreachable()
        })
    }

    /// Notices when the database comes back.
    async fn monitor(self) {
        while !self.pool.is_closed() {
            tokio::time::sleep(Duration::from_millis(200)).await;
            let ping =
                || tokio::time::timeout(Duration::from_secs(3), sqlx::query("SELECT 1").execute(&self.pool));
            if !self.is_reachable() && matches!(ping().await, Ok(Ok(_))) {
                self.reachable.store(true, Relaxed);
                tracing::info!("the store is back");
            }
        }
    }
}

fn is_transient(error: &sqlx::Error) -> bool {
    use sqlx::Error::{Database, Io, PoolClosed, PoolTimedOut, Protocol, Tls};
    match error {
        Database(error) => error.code().is_some_and(|code| match code.len() {
            // Postgres: connection, a read-only standby, rollback, resources, shutdown.
            5 => ["08", "25006", "40", "53", "57"].iter().any(|class| code.starts_with(class)),
            // SQLite: busy, locked, I/O, disk full.
            _ => code.parse::<u32>().is_ok_and(|code| [5, 6, 10, 13].contains(&(code & 0xff))),
        }),
        other => matches!(other, Io(_) | Tls(_) | Protocol(_) | PoolTimedOut | PoolClosed),
    }
}
