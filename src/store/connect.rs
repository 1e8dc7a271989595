//! Opens a store from its URL, and brings its schema up to date.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sqlx::any::AnyPoolOptions;
use sqlx::migrate::MigrateError;
use sqlx::{AnyPool, Executor};
use tokio::runtime::Handle;

use super::{Store, is_transient};
use crate::error::{Error, Result};

pub const IN_MEMORY: &str = "sqlite::memory:";

impl Store {
    /// Waits up to `wait` for a database that is still starting.
    pub fn open(url: &str, runtime: Handle, wait: Duration) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let pool = runtime.block_on(async {
            let pool = pool(url)?;
            migrate(&pool, wait).await.map(|()| pool)
        })?;
        let store =
            Self { pool, runtime, reachable: Arc::new(true.into()), patience: Duration::from_secs(30) };
        store.runtime.spawn(store.clone().monitor());
        Ok(store)
    }
}

/// Messages never quote the URL, which may hold a password.
fn cannot_open(cause: impl std::fmt::Display) -> Error {
    Error::Unavailable(format!("cannot open the store: {cause}"))
}

fn pool(url: &str) -> Result<AnyPool> {
    let options = AnyPoolOptions::new().acquire_timeout(Duration::from_secs(2));
    let pool = match url.split_once(':') {
        _ if url == IN_MEMORY => {
            options.max_connections(1).idle_timeout(None).max_lifetime(None).connect_lazy(url)
        }
        Some(("postgres" | "postgresql", _)) => options.max_connections(8).connect_lazy(url),
        Some(("sqlite", rest)) => {
            let path = rest.trim_start_matches("//").split('?').next().unwrap_or_default();
            if let Some(folder) = std::path::Path::new(path).parent() {
                std::fs::create_dir_all(folder).map_err(|error| cannot_open(format!("{path}: {error}")))?;
            }
            let escaped: String = path.bytes().map(|byte| format!("%{byte:02X}")).collect();
            // A write is on disk before it is acknowledged, and readers never wait for it.
            let pragmas = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL";
            options
                .max_connections(4)
                .after_connect(move |connection, _| {
                    Box::pin(async move { connection.execute(pragmas).await.map(drop) })
                })
                .connect_lazy(&format!("sqlite:{escaped}?mode=rwc"))
        }
        _ => return Err(cannot_open("its URL must begin with postgres:// or sqlite://")),
    };
    pool.map_err(cannot_open)
}

async fn migrate(pool: &AnyPool, wait: Duration) -> Result<()> {
    let started = Instant::now();
    let mut migrator = sqlx::migrate!();
    // During a rolling upgrade, an older replica may start on a newer schema.
    migrator.set_ignore_missing(true);
    loop {
        let (error, retry_for) = match migrator.run(pool).await {
            Ok(()) => return Ok(()),
            Err(MigrateError::Execute(sqlx::Error::PoolTimedOut)) => {
                ("no connection could be made".into(), wait)
            }
            Err(MigrateError::Execute(error)) if is_transient(&error) => (error.to_string(), wait),
            // Postgres takes a lock. SQLite has none, so the loser of a race fails here and looks again.
            Err(MigrateError::ExecuteMigration(error, _)) => (error.to_string(), Duration::from_secs(3)),
            Err(MigrateError::Execute(error))
                if error.as_database_error().is_some_and(|e| e.is_unique_violation()) =>
            {
                (error.to_string(), Duration::from_secs(3))
            }
            Err(MigrateError::Execute(error)) => return Err(cannot_open(error)),
            Err(error) => return Err(cannot_open(error)),
        };
        if started.elapsed() >= retry_for {
            return Err(cannot_open(error));
        }
        tracing::warn!(%error, "waiting for the store");
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}
