//! Daily series, each one document with a revision that changes on every write.

use super::{Store, Transaction};
use crate::error::Result;

impl Store {
    pub fn series_revision(&self, name: &str) -> Result<Option<String>> {
        self.run(
            sqlx::query_scalar("SELECT revision FROM series WHERE name = $1")
                .bind(name)
                .fetch_optional(&self.pool),
        )
    }

    /// The revision and the observations.
    pub fn series(&self, name: &str) -> Result<Option<(String, String)>> {
        let query = sqlx::query_as("SELECT revision, observations FROM series WHERE name = $1");
        self.run(query.bind(name).fetch_optional(&self.pool))
    }

    pub fn series_summaries(&self) -> Result<Vec<String>> {
        self.run(sqlx::query_scalar("SELECT summary FROM series").fetch_all(&self.pool))
    }
}

impl Transaction<'_> {
    /// The observations, held against other writers until the transaction ends.
    pub fn lock_series(&mut self, name: &str) -> Result<Option<String>> {
        let lock = sqlx::query_scalar(
            "UPDATE series SET revision = revision WHERE name = $1 RETURNING observations",
        );
        self.store.run(lock.bind(name).fetch_optional(&mut *self.inner))
    }

    pub fn put_series(&mut self, name: &str, summary: &str, observations: &str) -> Result<()> {
        let put = "INSERT INTO series VALUES ($1, $2, $3, $4) ON CONFLICT (name) DO UPDATE
                   SET revision = excluded.revision, summary = excluded.summary, observations = excluded.observations";
        let revision = uuid::Uuid::new_v4().to_string();
        self.execute(sqlx::query(put).bind(name).bind(revision).bind(summary).bind(observations)).map(drop)
    }

    /// Whether it existed.
    pub fn delete_series(&mut self, name: &str) -> Result<bool> {
        self.execute(sqlx::query("DELETE FROM series WHERE name = $1").bind(name))
    }
}
