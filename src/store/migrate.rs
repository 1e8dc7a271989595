//! Brings the schema up to date.
//!
//! sqlx's own migrator will not do: it needs CREATE even when there is nothing to run, holds a lock on the
//! session, and shares its table with any other sqlx program in the database.

use sha2::{Digest, Sha384};

use super::database::Bound::{Bytes, Integer, Text};
use super::database::{Database, OpenTransaction, TransactionMode};

/// Version n is element n − 1. A released migration is never edited.
const MIGRATIONS: [&str; 3] = [
    include_str!("../../migrations/0001_store.sql"),
    include_str!("../../migrations/0002_series_revisions.sql"),
    include_str!("../../migrations/0003_summaries_and_quotas.sql"),
];

/// Any number would do, so long as every replica takes the same one.
const POSTGRES_LOCK: &str = "SELECT pg_advisory_xact_lock(7305521964730081)";

/// Applies the migrations that the database lacks. A schema that is current, or of a later release, is left alone.
pub async fn run(database: &Database) -> sqlx::Result<()> {
    let mut reading = database.begin(TransactionMode::Read).await?;
    let is_current = version(&mut reading).await? >= MIGRATIONS.len();
    reading.commit().await?;
    if is_current {
        return Ok(());
    }
    let mut session = database.begin(TransactionMode::Write).await?;
    if database.is_postgres() {
        session.script(POSTGRES_LOCK).await?;
    }
    // Another replica may have held the lock first.
    let found = version(&mut session).await?;
    for migration in MIGRATIONS.iter().skip(found) {
        session.script(migration).await?;
    }
    for applied in found + 1..=MIGRATIONS.len() {
        let record = "INSERT INTO smilecast_migrations (version) VALUES ($1)";
        session.execute(record, &[Integer(applied as i64)]).await?;
    }
    if found == 0 && !has_table(&mut session, "_sqlx_migrations").await? {
        admit_first_release(&mut session).await?;
    }
    session.commit().await
}

async fn version(session: &mut OpenTransaction) -> sqlx::Result<usize> {
    if !has_table(session, "smilecast_migrations").await? {
        return Ok(has_table(session, "parameter_set_names").await?.into());
    }
    let versions: Vec<(i64,)> = session.rows("SELECT version FROM smilecast_migrations", &[]).await?;
    Ok(versions.into_iter().map(|(version,)| version as usize).max().unwrap_or(0))
}

async fn has_table(session: &mut OpenTransaction, name: &str) -> sqlx::Result<bool> {
    let count = match session {
        OpenTransaction::Postgres(_) => {
            "SELECT COUNT(*) FROM pg_class WHERE relname::text = $1 AND pg_table_is_visible(oid)"
        }
        OpenTransaction::Sqlite(_) => "SELECT COUNT(*) FROM sqlite_master WHERE name = $1",
    };
    Ok(session.rows::<(i64,)>(count, &[Text(name)]).await? != [(0,)])
}

/// Leaves the record that release 0.1 looks for, so that it too starts on a new store.
async fn admit_first_release(session: &mut OpenTransaction) -> sqlx::Result<()> {
    let create = "CREATE TABLE _sqlx_migrations (
        version BIGINT PRIMARY KEY,
        description TEXT NOT NULL,
        installed_on TIMESTAMPTZ NOT NULL DEFAULT CURRENT_TIMESTAMP,
        success BOOLEAN NOT NULL,
        checksum BYTEA NOT NULL,
        execution_time BIGINT NOT NULL
    )";
    session.script(create).await?;
    let insert = "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
        VALUES (1, 'store', TRUE, $1, 0)";
    // The checksum is of the file as released, whatever line ends this checkout gave it.
    let checksum = Sha384::digest(MIGRATIONS[0].replace('\r', ""));
    session.execute(insert, &[Bytes(&checksum)]).await.map(drop)
}
