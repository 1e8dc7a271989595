//! Parameter sets, series and jobs, on Postgres or SQLite. Documents are opaque text here.
//!
//! Every method blocks, and so belongs off the async threads.

pub mod arriving;
pub mod jobs;
pub mod series;
pub mod sets;
pub mod signal;

mod connect;
mod database;
mod health;
mod migrate;
mod quota;
mod transaction;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tokio::runtime::Handle;

use self::database::{Database, TransactionMode};
use crate::fault::Result;

pub use self::connect::IN_MEMORY;
pub use self::quota::Quotas;
pub use self::transaction::{Retry, Transaction};

/// A handle on the database of parameter sets, series and jobs. Its clones share their connections.
#[derive(Clone)]
pub struct Store {
    database: Database,
    runtime: Handle,
    /// While false, calls fail at once, and only the monitor tries the database.
    up: Arc<AtomicBool>,
    /// For each statement.
    patience: Duration,
    quotas: Arc<Quotas>,
}

fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

impl Store {
    /// The same store with a timeout of one second a statement, for a caller that has something to fall back on.
    pub fn impatient(&self) -> Self {
        Self { patience: Duration::from_secs(1), ..self.clone() }
    }

    /// The same store, which now refuses writes that would exceed `quotas`.
    pub fn with_quotas(self, quotas: Quotas) -> Self {
        Self { quotas: quotas.into(), ..self }
    }

    /// Closes the connections, waiting at most two seconds.
    pub fn close(&self) {
        // A connection to a database that hangs would never finish closing.
        let closing = async { tokio::time::timeout(Duration::from_secs(2), self.database.close()).await };
        let _ = self.runtime.block_on(closing);
    }

    fn run<T>(&self, access: TransactionMode, statement: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
        let mut outcome = Err(sqlx::Error::PoolTimedOut);
        self.wait_for(Box::pin(async { outcome = statement.await }))?;
        outcome.map_err(|error| self.failure(access, &error))
    }

    /// Runs work until it ends or patience does. It is not generic, so the runtime's code is compiled once.
    fn wait_for(&self, work: std::pin::Pin<Box<dyn Future<Output = ()> + '_>>) -> Result<()> {
        if !self.is_up() {
            return Err(health::down());
        }
        let _timed_out = self.runtime.block_on(async { tokio::time::timeout(self.patience, work).await });
        Ok(())
    }
}
