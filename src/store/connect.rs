//! Opens a store from its URL.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use tokio::runtime::Handle;

use super::database::Database;
use super::{Store, health, migrate};
use crate::fault::{Error, Result};

/// The URL of a SQLite store that lives in memory, and is lost when it closes.
pub const IN_MEMORY: &str = "sqlite::memory:";

/// A database that gives no connection in this time counts as down.
const CONNECT_PATIENCE: Duration = Duration::from_secs(2);

/// How long a write waits for SQLite's one lock.
const LOCK_PATIENCE: Duration = Duration::from_secs(5);

impl Store {
    /// Connects and brings the schema up to date, waiting up to `wait` for a database that is still starting.
    pub fn open(url: &str, runtime: Handle, wait: Duration) -> Result<Self> {
        let database = runtime.block_on(async {
            let database = database(url)?;
            prepare(&database, wait).await.map(|()| database)
        })?;
        let quotas = super::Quotas::new(u64::MAX, u64::MAX).into();
        let store =
            Self { database, runtime, up: Arc::new(true.into()), patience: Duration::from_secs(30), quotas };
        store.runtime.spawn(store.clone().monitor());
        Ok(store)
    }
}

/// Messages never quote the URL, which may hold a password.
fn cannot_open(cause: impl std::fmt::Display) -> Error {
    Error::Unavailable(format!("cannot open the store: {cause}"))
}

fn database(url: &str) -> Result<Database> {
    match url.split_once(':') {
        _ if url == IN_MEMORY => {
            let forever = SqlitePoolOptions::new().max_connections(1).idle_timeout(None).max_lifetime(None);
            let pool = forever.connect_lazy(url).map_err(cannot_open)?;
            Ok(Database::Sqlite { readers: pool.clone(), writers: pool })
        }
        Some(("postgres" | "postgresql", _)) => {
            // PgBouncer refuses this start-up parameter, and numbers travel in binary anyway.
            let options = url.parse::<PgConnectOptions>().map_err(cannot_open)?.extra_float_digits(None);
            let pool = PgPoolOptions::new().max_connections(8).acquire_timeout(CONNECT_PATIENCE);
            Ok(Database::Postgres(pool.connect_lazy_with(options)))
        }
        Some(("sqlite", rest)) => {
            sqlite_file(rest.trim_start_matches("//").split('?').next().unwrap_or_default())
        }
        _ => Err(cannot_open("its URL must begin with postgres:// or sqlite://")),
    }
}

fn sqlite_file(path: &str) -> Result<Database> {
    if let Some(folder) = std::path::Path::new(path).parent() {
        std::fs::create_dir_all(folder).map_err(|error| cannot_open(format!("{path}: {error}")))?;
    }
    // A write is on disk before it is acknowledged, and readers never wait for it.
    let options = SqliteConnectOptions::new()
        .filename(path)
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(LOCK_PATIENCE);
    let pool = |patience| {
        SqlitePoolOptions::new()
            .max_connections(4)
            .acquire_timeout(patience)
            .connect_lazy_with(options.clone())
    };
    Ok(Database::Sqlite { readers: pool(CONNECT_PATIENCE), writers: pool(LOCK_PATIENCE) })
}

async fn prepare(database: &Database, wait: Duration) -> Result<()> {
    let started = Instant::now();
    loop {
        let attempt = async {
            migrate::run(database).await?;
            health::probe(database).await
        };
        let Err(error) = attempt.await else { return Ok(()) };
        // Replicas that start together on a new SQLite file contend for it, whatever `wait` is.
        let patience = if health::is_contention(&error) { wait.max(LOCK_PATIENCE) } else { wait };
        if !health::may_pass(&error) || started.elapsed() >= patience {
            return Err(cannot_open(explain(&error)));
        }
        tracing::warn!(%error, "waiting for the store");
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}

/// The cause of a failed start, with the remedy where one is known.
fn explain(error: &sqlx::Error) -> String {
    /// Postgres' code for `insufficient_privilege`.
    const DENIED: &str = "42501";
    let Some(refusal) = error.as_database_error() else {
        let timed_out = matches!(error, sqlx::Error::PoolTimedOut);
        return if timed_out { "no connection could be made".into() } else { error.to_string() };
    };
    let cause = refusal.message();
    if refusal.code().as_deref() == Some(DENIED) {
        format!(
            "{cause}. Run `smilecast migrate` once as a role with CREATE on the schema, then \
             GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO this role"
        )
    } else if cause.contains("already exists") {
        format!("{cause}, and belongs to another program. Give Smilecast a database or a schema of its own")
    } else {
        cause.into()
    }
}
