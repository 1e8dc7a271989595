//! The job queue. A worker holds a job by a lease, and only the latest claim can finish it.

use serde::Serialize;
use utoipa::ToSchema;

use super::database::Bound::{Bytes, Integer, Real, Text};
use super::quota::Holding;
use super::{Store, Transaction, now};
use crate::fault::{Error, Result};

/// A job whose worker has been silent this long is taken by another.
const LEASE_MS: i64 = 6_000;
/// How long finished jobs and idempotency keys are kept.
const RETENTION_MS: i64 = 7 * DAY_MS;
const DAY_MS: i64 = 86_400_000;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum JobStatus {
    Queued,
    Running,
    Succeeded,
    Failed,
    Cancelled,
}

impl JobStatus {
    const ALL: [Self; 5] = [Self::Queued, Self::Running, Self::Succeeded, Self::Failed, Self::Cancelled];

    /// The status as the store and the API spell it.
    pub fn name(self) -> &'static str {
        ["queued", "running", "succeeded", "failed", "cancelled"][self as usize]
    }

    /// Whether the job is still queued or running.
    pub fn is_open(self) -> bool {
        matches!(self, Self::Queued | Self::Running)
    }
}

/// A job's record, without its input or its outcome. Times are in milliseconds since 1970.
pub struct JobRecord {
    pub kind: String,
    pub status: JobStatus,
    pub progress: f64,
    pub attempts: i64,
    pub created_at: i64,
    pub finished_at: Option<i64>,
    /// The length of the job's outcome, which [`Transaction::job_outcome`] reads.
    pub outcome_bytes: Option<i64>,
}

/// The right to run a job, until its lease lapses or it is cancelled.
pub struct Claim {
    pub id: String,
    pub kind: String,
    pub attempts: i64,
    token: String,
}

impl Store {
    /// Takes the oldest job that is waiting or abandoned.
    pub fn claim_job(&self) -> Result<Option<Claim>> {
        // Looking first spares an idle worker SQLite's write lock.
        let oldest = "SELECT id FROM jobs WHERE status IN ('queued', 'running') AND lease_until < $1
            ORDER BY created_at LIMIT 1";
        let Some((id,)) = self.read(|reading| reading.optional::<(String,)>(oldest, &[Integer(now())]))?
        else {
            return Ok(None);
        };
        // The condition is tested again after waiting for a rival, so only one wins.
        let claim =
            "UPDATE jobs SET status = 'running', claim = $1, lease_until = $2, attempts = attempts + 1
            WHERE id = $3 AND status IN ('queued', 'running') AND lease_until < $4 RETURNING kind, attempts";
        let token = uuid::Uuid::new_v4().to_string();
        let claimed = self.write(|writing| {
            writing.optional(claim, &[Text(&token), Integer(now() + LEASE_MS), Text(&id), Integer(now())])
        })?;
        Ok(claimed.map(|(kind, attempts)| Claim { id, kind, attempts, token }))
    }

    /// Reads the named parts of a job's input, which is kept only until the job ends.
    pub fn job_input(&self, id: &str) -> Result<Vec<(String, Vec<u8>)>> {
        self.read(|reading| reading.rows("SELECT part, content FROM job_inputs WHERE job = $1", &[Text(id)]))
    }

    /// Records progress and extends the lease; false if the claim no longer holds.
    pub fn renew(&self, claim: &Claim, progress: f64) -> Result<bool> {
        let renew = "UPDATE jobs SET progress = $1, lease_until = $2 WHERE id = $3 AND claim = $4 AND status = 'running'";
        self.write(|writing| {
            writing.execute(
                renew,
                &[Real(progress), Integer(now() + LEASE_MS), Text(&claim.id), Text(&claim.token)],
            )
        })
    }

    /// Hands a job back to the queue, without counting the attempt.
    pub fn release(&self, claim: &Claim) -> Result<()> {
        let release =
            "UPDATE jobs SET status = 'queued', lease_until = 0, progress = 0, attempts = attempts - 1
            WHERE id = $1 AND claim = $2 AND status = 'running'";
        self.write(|writing| writing.execute(release, &[Text(&claim.id), Text(&claim.token)])).map(drop)
    }

    /// Deletes the jobs and idempotency keys that are past their week, and what imports that were cut off have left.
    pub fn forget_old_records(&self) -> Result<()> {
        let before = [Integer(now() - RETENTION_MS)];
        self.write(|writing| {
            writing.execute("DELETE FROM jobs WHERE finished_at < $1", &before)?;
            writing.execute("DELETE FROM idempotency_keys WHERE created_at < $1", &before)?;
            writing.execute("DELETE FROM holdings WHERE created_at < $1", &before)?;
            writing
                .execute("DELETE FROM arriving_sets WHERE created_at < $1", &[Integer(now() - DAY_MS)])
                .map(drop)
        })
    }
}

impl Transaction<'_> {
    /// Reads a job's record; `None` if there is no such job.
    pub fn job(&mut self, id: &str) -> Result<Option<JobRecord>> {
        let select = "SELECT kind, status, progress, attempts, created_at, finished_at,
            CAST(octet_length(outcome) AS BIGINT) FROM jobs WHERE id = $1";
        let row: Option<(_, String, _, _, _, _, _)> = self.optional(select, &[Text(id)])?;
        Ok(row.map(|(kind, status, progress, attempts, created_at, finished_at, outcome_bytes)| {
            // Only a later release could have written a status that this one lacks.
            let status =
                JobStatus::ALL.into_iter().find(|known| known.name() == status).unwrap_or(JobStatus::Running);
            JobRecord { kind, status, progress, attempts, created_at, finished_at, outcome_bytes }
        }))
    }

    /// Reads the result or the error that a job left when it succeeded or failed.
    pub fn job_outcome(&mut self, id: &str) -> Result<Option<String>> {
        let select = "SELECT outcome FROM jobs WHERE id = $1 AND outcome IS NOT NULL";
        Ok(self.optional(select, &[Text(id)])?.map(|(outcome,)| outcome))
    }

    /// Queues a job and returns its id. It is refused if `most` are waiting, or its owner's jobs fill their quota.
    pub fn add_job(
        &mut self,
        kind: &str,
        owner: &str,
        input: &[(&str, impl AsRef<[u8]>)],
        most: i64,
    ) -> Result<String> {
        let insert = "INSERT INTO jobs (id, kind, status, progress, attempts, created_at, lease_until)
            SELECT $1, $2, 'queued', 0, 0, $3, 0 WHERE (SELECT COUNT(*) FROM jobs WHERE status = 'queued') < $4";
        let id = uuid::Uuid::new_v4().to_string();
        if !self.execute(insert, &[Text(&id), Text(kind), Integer(now()), Integer(most)])? {
            return Err(Error::Overloaded(format!("{most} jobs are waiting already; try again shortly")));
        }
        if !self.hold(
            Holding::Job,
            &id,
            owner,
            input.iter().map(|(_, content)| content.as_ref().len()).sum(),
        )? {
            let detail = "this key's unfinished jobs fill what `--max-key-bytes` allows it; try again when one has ended";
            return Err(Error::Overloaded(detail.into()));
        }
        for (part, content) in input {
            let insert = "INSERT INTO job_inputs (job, part, content) VALUES ($1, $2, $3)";
            self.execute(insert, &[Text(&id), Text(part), Bytes(content.as_ref())])?;
        }
        Ok(id)
    }

    /// Ends a job. `outcome` runs only if the claim still holds, and commits with the end.
    pub fn finish_job(
        &mut self,
        claim: &Claim,
        status: JobStatus,
        outcome: impl FnOnce(&mut Self) -> Result<String>,
    ) -> Result<()> {
        let end = "UPDATE jobs SET status = $1, progress = 1, finished_at = $2
            WHERE id = $3 AND claim = $4 AND status = 'running'";
        if self.execute(end, &[Text(status.name()), Integer(now()), Text(&claim.id), Text(&claim.token)])? {
            let outcome = outcome(self)?;
            self.check_outcome(outcome.len())?;
            self.execute("UPDATE jobs SET outcome = $1 WHERE id = $2", &[Text(&outcome), Text(&claim.id)])?;
            self.settle(&claim.id, outcome.len())?;
        }
        Ok(())
    }

    /// Cancels a job that is queued or running. One that has ended stays as it is.
    pub fn cancel_job(&mut self, id: &str) -> Result<()> {
        let cancel = "UPDATE jobs SET status = 'cancelled', finished_at = $1 WHERE id = $2 AND status IN ('queued', 'running')";
        if self.execute(cancel, &[Integer(now()), Text(id)])? { self.settle(id, 0) } else { Ok(()) }
    }

    /// Deletes a job that has ended.
    pub fn forget_job(&mut self, id: &str) -> Result<()> {
        self.forget(Holding::Job, id)
    }

    /// Drops the input of a job that has ended, and counts its outcome in place of that.
    fn settle(&mut self, id: &str, outcome_bytes: usize) -> Result<()> {
        self.execute("DELETE FROM job_inputs WHERE job = $1", &[Text(id)])?;
        let Some(owner) = self.job_owner(id)? else { return Ok(()) };
        self.hold(Holding::Job, id, &owner, outcome_bytes).map(drop)
    }
}
