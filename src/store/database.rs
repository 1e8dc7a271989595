//! One way to run SQL on either database.
//!
//! Every statement runs inside a transaction, and on Postgres unnamed. So nothing is left on a session, and a
//! pooler such as PgBouncer may hand each transaction to a different one.

use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{FromRow, PgPool, Postgres, Sqlite, SqlitePool};

/// The connection pools of a Postgres or a SQLite database.
#[derive(Clone)]
pub enum Database {
    Postgres(PgPool),
    /// Writers that wait for the file's lock hold their connections, so readers have their own.
    Sqlite {
        readers: SqlitePool,
        writers: SqlitePool,
    },
}

/// Whether a transaction only reads, or may write.
#[derive(Clone, Copy, PartialEq)]
pub enum TransactionMode {
    Read,
    Write,
}

/// An open transaction, which is rolled back if dropped.
pub enum OpenTransaction {
    Postgres(sqlx::Transaction<'static, Postgres>),
    Sqlite(sqlx::Transaction<'static, Sqlite>),
}

/// The value of a statement's `$1`, `$2` and so on.
#[derive(Clone, Copy)]
pub enum Bound<'a> {
    Text(&'a str),
    MaybeText(Option<&'a str>),
    Integer(i64),
    MaybeInteger(Option<i64>),
    Real(f64),
    Bytes(&'a [u8]),
}

/// A tuple of columns that can be decoded from either database.
pub trait DecodedRow: for<'r> FromRow<'r, PgRow> + for<'r> FromRow<'r, SqliteRow> + Send + Unpin {}

impl<T: for<'r> FromRow<'r, PgRow> + for<'r> FromRow<'r, SqliteRow> + Send + Unpin> DecodedRow for T {}

impl Database {
    /// Opens a transaction. On SQLite, a write takes the file's lock at once.
    pub async fn begin(&self, access: TransactionMode) -> sqlx::Result<OpenTransaction> {
        Ok(match (self, access) {
            // Writers queue on row locks, which a stricter default isolation would turn into failures.
            (Self::Postgres(pool), _) => {
                OpenTransaction::Postgres(pool.begin_with("BEGIN ISOLATION LEVEL READ COMMITTED").await?)
            }
            (Self::Sqlite { readers, .. }, TransactionMode::Read) => {
                OpenTransaction::Sqlite(readers.begin().await?)
            }
            // A read lock that is upgraded later can fail at once, without waiting its turn.
            (Self::Sqlite { writers, .. }, TransactionMode::Write) => {
                OpenTransaction::Sqlite(writers.begin_with("BEGIN IMMEDIATE").await?)
            }
        })
    }

    pub fn is_postgres(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    pub fn is_closed(&self) -> bool {
        match self {
            Self::Postgres(pool) => pool.is_closed(),
            Self::Sqlite { readers, .. } => readers.is_closed(),
        }
    }

    /// Closes the pools, waiting for the connections that are in use.
    pub async fn close(&self) {
        match self {
            Self::Postgres(pool) => pool.close().await,
            Self::Sqlite { readers, writers } => {
                readers.close().await;
                writers.close().await;
            }
        }
    }
}

/// The two drivers' queries have the same methods, and no trait in common.
macro_rules! bind {
    ($query:expr, $values:expr) => {
        $values.iter().fold($query.persistent(false), |query, value| match *value {
            Bound::Text(text) => query.bind(text),
            Bound::MaybeText(text) => query.bind(text),
            Bound::Integer(number) => query.bind(number),
            Bound::MaybeInteger(number) => query.bind(number),
            Bound::Real(number) => query.bind(number),
            Bound::Bytes(bytes) => query.bind(bytes),
        })
    };
}

impl OpenTransaction {
    /// Runs a query, and returns all its rows.
    pub async fn rows<T: DecodedRow>(
        &mut self,
        sql: &'static str,
        values: &[Bound<'_>],
    ) -> sqlx::Result<Vec<T>> {
        match self {
            Self::Postgres(open) => {
                bind!(sqlx::query_as::<Postgres, T>(sql), values).fetch_all(&mut **open).await
            }
            Self::Sqlite(open) => {
                bind!(sqlx::query_as::<Sqlite, T>(sql), values).fetch_all(&mut **open).await
            }
        }
    }

    /// Runs a statement, and returns whether it changed a row.
    pub async fn execute(&mut self, sql: &'static str, values: &[Bound<'_>]) -> sqlx::Result<bool> {
        let changed = match self {
            Self::Postgres(open) => {
                bind!(sqlx::query::<Postgres>(sql), values).execute(&mut **open).await?.rows_affected()
            }
            Self::Sqlite(open) => {
                bind!(sqlx::query::<Sqlite>(sql), values).execute(&mut **open).await?.rows_affected()
            }
        };
        Ok(changed > 0)
    }

    /// Runs several statements, which take no values.
    pub async fn script(&mut self, sql: &'static str) -> sqlx::Result<()> {
        match self {
            Self::Postgres(open) => sqlx::raw_sql(sql).execute(&mut **open).await.map(drop),
            Self::Sqlite(open) => sqlx::raw_sql(sql).execute(&mut **open).await.map(drop),
        }
    }

    pub async fn commit(self) -> sqlx::Result<()> {
        match self {
            Self::Postgres(open) => open.commit().await,
            Self::Sqlite(open) => open.commit().await,
        }
    }
}
