//! The job queue. A worker holds a job by a lease, and only the latest claim can finish it.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Store, Transaction, now};
use crate::error::Result;

/// A job whose worker has been silent this long is taken by another.
const LEASE_MS: i64 = 6_000;
/// How long finished jobs and idempotency keys are kept.
const RETENTION_MS: i64 = 7 * 86_400_000;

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

    pub fn name(self) -> &'static str {
        ["queued", "running", "succeeded", "failed", "cancelled"][self as usize]
    }

    pub fn is_open(self) -> bool {
        matches!(self, Self::Queued | Self::Running)
    }
}

pub struct Job {
    pub kind: String,
    pub status: JobStatus,
    pub progress: f64,
    pub attempts: i64,
    pub created_at: i64,
    pub finished_at: Option<i64>,
    pub outcome: Option<String>,
}

/// The right to run a job, until its lease lapses or it is cancelled.
pub struct Claim {
    pub id: String,
    pub kind: String,
    pub attempts: i64,
    token: String,
}

impl Store {
    pub fn job(&self, id: &str) -> Result<Option<Job>> {
        let select = "SELECT kind, status, progress, attempts, created_at, \
             finished_at, outcome FROM jobs WHERE id = $1";
        let row: Option<(_, String, _, _, _, _, _)> =
            self.run(sqlx::query_as(select).bind(id).fetch_optional(&self.pool))?;
        Ok(row.map(|(kind, status, progress, attempts, created_at, finished_at, outcome)| {
            let status =
                JobStatus::ALL.into_iter().find(|known| known.name() == status).unwrap_or(JobStatus::Running);
            Job { kind, status, progress, attempts, created_at, finished_at, outcome }
        }))
    }

    /// Takes the oldest job that is waiting or abandoned.
    pub fn claim_job(&self) -> Result<Option<Claim>> {
        // Postgres tests the outer condition again after waiting for a rival, so only one wins.
        let claim =
            "UPDATE jobs SET status = 'running', claim = $1, lease_until = $2, attempts = attempts + 1
                     WHERE status IN ('queued', 'running') AND lease_until < $3 AND id = (
                         SELECT id FROM jobs WHERE status IN ('queued', 'running') AND lease_until < $3
                         ORDER BY created_at LIMIT 1)
                     RETURNING id, kind, attempts";
        let token = uuid::Uuid::new_v4().to_string();
        let query = sqlx::query_as(claim).bind(&token).bind(now() + LEASE_MS).bind(now());
        let claimed = self.run(query.fetch_all(&self.pool))?.pop();
        Ok(claimed.map(|(id, kind, attempts)| Claim { id, kind, attempts, token }))
    }

    pub fn job_input(&self, id: &str) -> Result<Vec<(String, Vec<u8>)>> {
        self.run(
            sqlx::query_as("SELECT part, content FROM job_inputs WHERE job = $1")
                .bind(id)
                .fetch_all(&self.pool),
        )
    }

    /// Records progress and extends the lease; false if the claim no longer holds.
    pub fn renew(&self, claim: &Claim, progress: f64) -> Result<bool> {
        let renew = "UPDATE jobs SET progress = $1, lease_until = $2 WHERE id = $3 AND \
             claim = $4 AND status = 'running'";
        let query =
            sqlx::query(renew).bind(progress).bind(now() + LEASE_MS).bind(&claim.id).bind(&claim.token);
        Ok(self.run(query.execute(&self.pool))?.rows_affected() > 0)
    }

    /// Hands a job back to the queue, without counting the attempt.
    pub fn release(&self, claim: &Claim) -> Result<()> {
        let release =
            "UPDATE jobs SET status = 'queued', lease_until = 0, progress = 0, attempts = attempts - 1
                       WHERE id = $1 AND claim = $2 AND status = 'running'";
        self.run(sqlx::query(release).bind(&claim.id).bind(&claim.token).execute(&self.pool)).map(drop)
    }

    pub fn forget_old_records(&self) -> Result<()> {
        for delete in
            ["DELETE FROM jobs WHERE finished_at < $1", "DELETE FROM idempotency_keys WHERE created_at < $1"]
        {
            self.run(sqlx::query(delete).bind(now() - RETENTION_MS).execute(&self.pool))?;
        }
        Ok(())
    }
}

impl Transaction<'_> {
    /// The new job's id, or `None` if `most` are waiting already.
    pub fn add_job(&mut self, kind: &str, input: Vec<(&str, Vec<u8>)>, most: i64) -> Result<Option<String>> {
        let insert = "INSERT INTO jobs (id, kind, status, progress, attempts, created_at, lease_until)
                      SELECT $1, $2, 'queued', 0, 0, $3, 0 WHERE (SELECT COUNT(*) FROM jobs WHERE status = 'queued') < $4";
        let id = uuid::Uuid::new_v4().to_string();
        if !self.execute(sqlx::query(insert).bind(&id).bind(kind).bind(now()).bind(most))? {
            return Ok(None);
        }
        for (part, content) in input {
            self.execute(
                sqlx::query("INSERT INTO job_inputs VALUES ($1, $2, $3)").bind(&id).bind(part).bind(content),
            )?;
        }
        Ok(Some(id))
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
        if self
            .execute(sqlx::query(end).bind(status.name()).bind(now()).bind(&claim.id).bind(&claim.token))?
        {
            let outcome = outcome(self)?;
            self.execute(
                sqlx::query("UPDATE jobs SET outcome = $1 WHERE id = $2").bind(outcome).bind(&claim.id),
            )?;
            self.drop_input(&claim.id)?;
        }
        Ok(())
    }

    /// A job that has ended stays as it is.
    pub fn cancel_job(&mut self, id: &str) -> Result<()> {
        let cancel = "UPDATE jobs SET status = 'cancelled', finished_at = $1 WHERE id = $2 \
             AND status IN ('queued', 'running')";
        self.execute(sqlx::query(cancel).bind(now()).bind(id))?;
        self.drop_input(id)
    }

    fn drop_input(&mut self, id: &str) -> Result<()> {
        self.execute(sqlx::query("DELETE FROM job_inputs WHERE job = $1").bind(id)).map(drop)
    }
}
