//! Writes that happen whole, and once however often they are retried.

use sqlx::Any;

use super::{Store, now};
use crate::error::{Error, Result};

/// A caller's idempotency key, and a hash of the request that it came with.
#[derive(Debug, Clone)]
pub struct Retry {
    pub key: String,
    pub fingerprint: String,
}

/// Every transaction opens with a write, so SQLite never has to upgrade a read lock.
pub struct Transaction<'a> {
    pub(super) store: &'a Store,
    pub(super) inner: sqlx::Transaction<'static, Any>,
}

impl Store {
    /// Commits what `change` does, unless it fails.
    pub fn write<T>(&self, change: impl FnOnce(&mut Transaction) -> Result<T>) -> Result<T> {
        // A rollback is spawned when the transaction is dropped.
        let _runtime = self.runtime.enter();
        let mut transaction = Transaction { store: self, inner: self.run(self.pool.begin())? };
        let outcome = change(&mut transaction)?;
        self.run(transaction.inner.commit())?;
        Ok(outcome)
    }

    /// As [`Self::write`]; a key that was seen before gets the outcome that it had then.
    pub fn write_once(
        &self,
        retry: Option<&Retry>,
        change: impl FnOnce(&mut Transaction) -> Result<String>,
    ) -> Result<String> {
        let Some(Retry { key, fingerprint }) = retry else { return self.write(change) };
        self.write(|transaction| {
            // A concurrent retry waits here for the first to commit.
            let take = "INSERT INTO idempotency_keys VALUES ($1, $2, '', $3)
                        ON CONFLICT (name) DO UPDATE SET name = excluded.name RETURNING fingerprint, outcome";
            let query = sqlx::query_as(take).bind(key).bind(fingerprint).bind(now());
            let (first, outcome): (String, String) = self.run(query.fetch_one(&mut *transaction.inner))?;
            if first != *fingerprint {
                return Err(Error::Conflict("this Idempotency-Key was used for a different request".into()));
            }
            if !outcome.is_empty() {
                return Ok(outcome);
            }
            let outcome = change(transaction)?;
            let record = sqlx::query("UPDATE idempotency_keys SET outcome = $1 WHERE name = $2");
            transaction.execute(record.bind(&outcome).bind(key))?;
            Ok(outcome)
        })
    }
}

impl Transaction<'_> {
    /// Whether the statement changed a row.
    pub(super) fn execute(
        &mut self,
        query: sqlx::query::Query<'_, Any, sqlx::any::AnyArguments>,
    ) -> Result<bool> {
        Ok(self.store.run(query.execute(&mut *self.inner))?.rows_affected() > 0)
    }
}
