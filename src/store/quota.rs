//! Bounds on what one API key, and all keys together, can make the store hold.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::database::Bound::{Integer, Text};
use super::{Transaction, now};
use crate::fault::{Error, Result};

/// The most bytes that the store keeps for one API key, and for all parameter sets and series.
pub struct Quotas {
    /// Of one key's jobs: their inputs while they run, and their outcomes after.
    key_bytes: i64,
    /// Of all parameter sets and series.
    store_bytes: i64,
    /// The latter as last counted, with what this replica has added since.
    counted: Mutex<Option<(Instant, i64)>>,
}

impl Quotas {
    /// Allows `key_bytes` for one key's jobs, and `store_bytes` for all sets and series.
    pub fn new(key_bytes: u64, store_bytes: u64) -> Self {
        let signed = |bytes| i64::try_from(bytes).unwrap_or(i64::MAX);
        Self { key_bytes: signed(key_bytes), store_bytes: signed(store_bytes), counted: Mutex::default() }
    }
}

/// A kind of record that counts against an API key's quota.
/// Each kind makes room among its own, so that large jobs cannot push out the idempotency keys of recent writes.
#[derive(Clone, Copy)]
pub(super) enum Holding {
    Job,
    IdempotencyKey,
}

impl Holding {
    fn name(self) -> &'static str {
        match self {
            Self::Job => "job",
            Self::IdempotencyKey => "idempotency_key",
        }
    }

    /// About what its rows and their index entries take, however little they say.
    fn overhead(self) -> i64 {
        match self {
            Self::Job => 2048,
            Self::IdempotencyKey => 512,
        }
    }

    fn allowance(self, quotas: &Quotas) -> i64 {
        match self {
            Self::Job => quotas.key_bytes,
            // By default that is 30,000 of them: three a minute, for the week that they are kept.
            Self::IdempotencyKey => quotas.key_bytes / 8,
        }
    }
}

impl Transaction<'_> {
    /// Counts something against its owner, whose oldest holdings go to make room. False if jobs that have not
    /// ended leave none. One holding by itself always fits.
    pub(super) fn hold(&mut self, kind: Holding, id: &str, owner: &str, bytes: usize) -> Result<bool> {
        let bytes = bytes as i64 + kind.overhead();
        let put = "INSERT INTO holdings (kind, id, owner, bytes, created_at) VALUES ($1, $2, $3, $4, $5)
            ON CONFLICT (kind, id) DO UPDATE SET bytes = excluded.bytes, created_at = excluded.created_at";
        self.execute(put, &[Text(kind.name()), Text(id), Text(owner), Integer(bytes), Integer(now())])?;
        let total = "SELECT CAST(SUM(bytes) AS BIGINT) FROM holdings WHERE owner = $1 AND kind = $2";
        let (held,): (i64,) = self.one(total, &[Text(owner), Text(kind.name())])?;
        let mut excess = held - kind.allowance(self.quotas()).max(bytes);
        let oldest = "SELECT h.id, h.bytes FROM holdings h WHERE h.owner = $1 AND h.kind = $2 AND h.id <> $3
            AND NOT EXISTS (SELECT 1 FROM jobs j WHERE j.id = h.id AND j.status IN ('queued', 'running'))
            ORDER BY h.created_at LIMIT 1";
        while excess > 0 {
            let next = self.optional::<(String, i64)>(oldest, &[Text(owner), Text(kind.name()), Text(id)])?;
            let Some((old, freed)) = next else { return Ok(false) };
            self.forget(kind, &old)?;
            excess -= freed;
        }
        Ok(true)
    }

    /// Deletes an idempotency key, or a job that has ended.
    pub(super) fn forget(&mut self, kind: Holding, id: &str) -> Result<()> {
        let delete = match kind {
            Holding::Job => "DELETE FROM jobs WHERE id = $1",
            Holding::IdempotencyKey => "DELETE FROM idempotency_keys WHERE name = $1",
        };
        self.execute(delete, &[Text(id)])?;
        self.execute("DELETE FROM holdings WHERE kind = $1 AND id = $2", &[Text(kind.name()), Text(id)])
            .map(drop)
    }

    /// The owner of the API key that submitted a job; `None` if an earlier release, which kept no owner, took it.
    pub fn job_owner(&mut self, id: &str) -> Result<Option<String>> {
        let select = "SELECT owner FROM holdings WHERE kind = $1 AND id = $2";
        Ok(self.optional(select, &[Text(Holding::Job.name()), Text(id)])?.map(|(owner,)| owner))
    }

    /// Fails if a job's outcome is by itself more than a key may keep.
    pub(super) fn check_outcome(&self, bytes: usize) -> Result<()> {
        let most = self.quotas().key_bytes;
        if bytes as i64 <= most {
            return Ok(());
        }
        Err(Error::TooLarge(format!(
            "the job's result takes {bytes} bytes, and `--max-key-bytes` allows {most}"
        )))
    }

    /// Counts `bytes` more of sets or series against the store's quota, and fails if they do not fit.
    pub(super) fn claim_room(&mut self, bytes: usize) -> Result<()> {
        /// Other replicas write too, so the count is made again this often.
        const FRESH: Duration = Duration::from_secs(30);
        let quotas = self.quotas();
        let bytes = bytes as i64;
        let counted = || quotas.counted.lock().unwrap_or_else(PoisonError::into_inner);
        let fits = |held: i64| held + bytes <= quotas.store_bytes;
        if let Some((_, held)) = counted().as_mut().filter(|(at, held)| at.elapsed() < FRESH && fits(*held)) {
            *held += bytes;
            return Ok(());
        }
        let count = "SELECT CAST((SELECT COALESCE(SUM(bytes), 0) FROM set_summaries)
            + (SELECT COALESCE(SUM(octet_length(observations)), 0) FROM series_revisions)
            + (SELECT COALESCE(SUM(octet_length(document) + octet_length(summary)), 0) FROM arriving_sets) AS BIGINT)";
        let (held,): (i64,) = self.one(count, &[])?;
        if !fits(held) {
            return Err(Error::TooLarge(format!(
                "the store holds {held} bytes of parameter sets and series, and `--max-store-bytes` allows {}; \
                 prune or thin old versions, or delete a series with forget=true",
                quotas.store_bytes
            )));
        }
        *counted() = Some((Instant::now(), held + bytes));
        Ok(())
    }
}
