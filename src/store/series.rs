//! Daily series, each one document, with its recent revisions.
//!
//! Release 0.1 writes the table `series` alone. What it left there has no entry in `series_revisions`: it counts
//! as the next revision, and is copied there before anything replaces it.

use super::database::Bound::{Integer, MaybeText, Text};
use super::{Store, Transaction};
use crate::fault::Result;

/// A series as one write left it.
pub struct Revision {
    pub number: i64,
    /// An id that differs for every write, even one by release 0.1.
    pub token: String,
    /// What the write did; for one by release 0.1, the series' summary.
    pub record: String,
    /// The series' document; `None` if the write was a deletion.
    pub observations: Option<String>,
}

impl Store {
    /// The token of a series' current revision, which is cheaper to read than the series.
    pub fn series_token(&self, name: &str) -> Result<Option<String>> {
        let select = "SELECT revision FROM series WHERE name = $1";
        Ok(self.read(|reading| reading.optional(select, &[Text(name)]))?.map(|(token,)| token))
    }

    /// The names and summaries of up to `count` series whose names follow `after`, in byte order.
    pub fn series_summaries(&self, after: &str, count: usize) -> Result<Vec<(String, String)>> {
        let select = if self.database.is_postgres() {
            r#"SELECT name, summary FROM series WHERE name COLLATE "C" > $1 ORDER BY name COLLATE "C" LIMIT $2"#
        } else {
            "SELECT name, summary FROM series WHERE name > $1 ORDER BY name LIMIT $2"
        };
        self.read(|reading| reading.rows(select, &[Text(after), Integer(count as i64)]))
    }
}

impl Transaction<'_> {
    /// Reads revision `number` if it is still kept, or without a number the current one unless the series is deleted.
    pub fn series(&mut self, name: &str, number: Option<i64>) -> Result<Option<Revision>> {
        let Some(number) = number else { return self.current_series(name) };
        let select =
            "SELECT revision, record, observations FROM series_revisions WHERE name = $1 AND number = $2";
        match self.optional(select, &[Text(name), Integer(number)])? {
            Some((token, record, observations)) => Ok(Some(Revision { number, token, record, observations })),
            None => Ok(self.current_series(name)?.filter(|current| current.number == number)),
        }
    }

    fn current_series(&mut self, name: &str) -> Result<Option<Revision>> {
        let select = "SELECT s.revision, COALESCE(r.record, s.summary), s.observations, COALESCE(r.number,
                (SELECT COALESCE(MAX(number), 0) + 1 FROM series_revisions WHERE name = $1))
            FROM series s LEFT JOIN series_revisions r ON r.name = s.name AND r.revision = s.revision
            WHERE s.name = $1";
        let row = self.optional(select, &[Text(name)])?;
        Ok(row.map(|(token, record, observations, number)| Revision { number, token, record, observations }))
    }

    /// Each kept revision's number and record, oldest first.
    pub fn series_records(&mut self, name: &str) -> Result<Vec<(i64, String)>> {
        let select = "SELECT number, record FROM series_revisions WHERE name = $1 ORDER BY number";
        let mut records: Vec<(i64, String)> = self.rows(select, &[Text(name)])?;
        let latest = records.last().map_or(0, |(number, _)| *number);
        let unrecorded = self.current_series(name)?.filter(|current| current.number > latest);
        records.extend(unrecorded.map(|current| (current.number, current.record)));
        Ok(records)
    }

    /// Locks a name against other writers until the transaction ends, and returns its current revision.
    pub fn lock_series(&mut self, name: &str) -> Result<Option<Revision>> {
        let lock = "INSERT INTO series_names (name) VALUES ($1) ON CONFLICT (name) DO UPDATE SET name = excluded.name";
        self.execute(lock, &[Text(name)])?;
        // This is the lock that release 0.1 takes.
        self.execute("UPDATE series SET revision = revision WHERE name = $1", &[Text(name)])?;
        let current = self.current_series(name)?;
        if let Some(current) = &current {
            self.keep_revision(name, current)?;
        }
        Ok(current)
    }

    /// Makes a locked series' next revision: its summary and observations, or with none its deletion.
    pub fn revise_series(
        &mut self,
        name: &str,
        record: String,
        content: Option<(&str, String)>,
    ) -> Result<Revision> {
        let token = uuid::Uuid::new_v4().to_string();
        if let Some((summary, observations)) = &content {
            self.claim_room(observations.len())?;
            let put = "INSERT INTO series (name, revision, summary, observations) VALUES ($1, $2, $3, $4)
                ON CONFLICT (name) DO UPDATE
                SET revision = excluded.revision, summary = excluded.summary, observations = excluded.observations";
            self.execute(put, &[Text(name), Text(&token), Text(summary), Text(observations)])?;
        } else {
            self.execute("DELETE FROM series WHERE name = $1", &[Text(name)])?;
        }
        let next = "SELECT COALESCE(MAX(number), 0) + 1 FROM series_revisions WHERE name = $1";
        let (number,) = self.one(next, &[Text(name)])?;
        let revision =
            Revision { number, token, record, observations: content.map(|(_, observations)| observations) };
        self.keep_revision(name, &revision)?;
        Ok(revision)
    }

    /// Deletes one revision from a series' history.
    pub fn forget_revision(&mut self, name: &str, number: i64) -> Result<()> {
        let forget = "DELETE FROM series_revisions WHERE name = $1 AND number = $2";
        self.execute(forget, &[Text(name), Integer(number)]).map(drop)
    }

    fn keep_revision(&mut self, name: &str, revision: &Revision) -> Result<()> {
        let Revision { number, token, record, observations } = revision;
        let insert = "INSERT INTO series_revisions (name, number, revision, record, observations)
            VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING";
        let values =
            [Text(name), Integer(*number), Text(token), Text(record), MaybeText(observations.as_deref())];
        self.execute(insert, &values).map(drop)
    }
}
