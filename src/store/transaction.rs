//! Work that happens whole, and writes that happen once however often they are retried.

use super::database::Bound::{self, Integer, Text};
use super::database::{DecodedRow, OpenTransaction, TransactionMode};
use super::quota::{Holding, Quotas};
use super::{Store, now};
use crate::fault::{Error, Result};

/// A caller's idempotency key, and a hash of the request that it came with.
#[derive(Debug, Clone)]
pub struct Retry {
    /// The name of the API key that the idempotency key belongs to; empty where no API keys are in use.
    pub owner: String,
    pub key: String,
    pub fingerprint: String,
}

/// An open transaction on the store, which is rolled back unless it is committed.
pub struct Transaction<'a> {
    store: &'a Store,
    access: TransactionMode,
    session: OpenTransaction,
}

impl Store {
    /// Runs `work` in a transaction that must change nothing.
    pub fn read<T>(&self, work: impl FnOnce(&mut Transaction) -> Result<T>) -> Result<T> {
        self.transact(TransactionMode::Read, work)
    }

    /// Commits what `change` does, unless it fails.
    pub fn write<T>(&self, change: impl FnOnce(&mut Transaction) -> Result<T>) -> Result<T> {
        self.transact(TransactionMode::Write, change)
    }

    /// Runs `change` as [`Self::write`] does, and then rolls it back.
    pub fn rehearse<T>(&self, change: impl FnOnce(&mut Transaction) -> Result<T>) -> Result<T> {
        let _runtime = self.runtime.enter();
        let session = self.run(TransactionMode::Write, self.database.begin(TransactionMode::Write))?;
        change(&mut Transaction { store: self, access: TransactionMode::Write, session })
    }

    fn transact<T>(
        &self,
        access: TransactionMode,
        work: impl FnOnce(&mut Transaction) -> Result<T>,
    ) -> Result<T> {
        // A rollback is spawned when the session is dropped.
        let _runtime = self.runtime.enter();
        let session = self.run(access, self.database.begin(access))?;
        let mut transaction = Transaction { store: self, access, session };
        let outcome = work(&mut transaction)?;
        self.run(access, transaction.session.commit())?;
        Ok(outcome)
    }

    /// Runs `change` as [`Self::write`] does, once for each idempotency key.
    /// A retry gets the first outcome, which must not be empty.
    pub fn write_once(
        &self,
        retry: Option<&Retry>,
        change: impl FnOnce(&mut Transaction) -> Result<String>,
    ) -> Result<String> {
        let Some(Retry { owner, key: bare, fingerprint }) = retry else { return self.write(change) };
        let key = &if owner.is_empty() { bare.clone() } else { format!("{owner}\n{bare}") };
        self.write(|transaction| {
            // Earlier releases keep no owner, and one of them may have taken the first try.
            let unowned = "SELECT outcome FROM idempotency_keys WHERE name = $1 AND fingerprint = $2";
            if let Some((outcome,)) = transaction.optional(unowned, &[Text(bare), Text(fingerprint)])? {
                return Ok(outcome);
            }
            // A concurrent retry waits here for the first to commit.
            let take = "INSERT INTO idempotency_keys (name, fingerprint, outcome, created_at) VALUES ($1, $2, '', $3)
                ON CONFLICT (name) DO UPDATE SET name = excluded.name RETURNING fingerprint, outcome";
            let (first, outcome): (String, String) =
                transaction.one(take, &[Text(key), Text(fingerprint), Integer(now())])?;
            if first != *fingerprint {
                return Err(Error::Conflict("this Idempotency-Key was used for a different request".into()));
            }
            if !outcome.is_empty() {
                return Ok(outcome);
            }
            let outcome = change(transaction)?;
            let record = "UPDATE idempotency_keys SET outcome = $1 WHERE name = $2";
            transaction.execute(record, &[Text(&outcome), Text(key)])?;
            transaction.hold(Holding::IdempotencyKey, key, owner, outcome.len())?;
            Ok(outcome)
        })
    }
}

impl<'a> Transaction<'a> {
    pub(super) fn quotas(&self) -> &'a Quotas {
        &self.store.quotas
    }

    /// Runs a query, and returns all its rows.
    pub(super) fn rows<T: DecodedRow>(&mut self, sql: &'static str, values: &[Bound]) -> Result<Vec<T>> {
        self.store.run(self.access, self.session.rows(sql, values))
    }

    /// Runs a query that gives one row or none.
    pub(super) fn optional<T: DecodedRow>(
        &mut self,
        sql: &'static str,
        values: &[Bound],
    ) -> Result<Option<T>> {
        Ok(self.rows(sql, values)?.pop())
    }

    /// Runs a query that must give a row.
    pub(super) fn one<T: DecodedRow>(&mut self, sql: &'static str, values: &[Bound]) -> Result<T> {
        self.optional(sql, values)?.ok_or_else(|| Error::Internal("the store returned no row".into()))
    }

    /// Runs a statement, and returns whether it changed a row.
    pub(super) fn execute(&mut self, sql: &'static str, values: &[Bound]) -> Result<bool> {
        self.store.run(self.access, self.session.execute(sql, values))
    }
}
