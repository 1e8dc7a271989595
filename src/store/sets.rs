//! Versions of parameter sets. A version never changes, and goes only when it is pruned.

use super::database::Bound::{self, Integer, Text};
use super::{Store, Transaction};
use crate::fault::Result;

#[derive(Debug, Clone, PartialEq)]
pub struct Version {
    pub name: String,
    pub version: i64,
    pub archived: bool,
    pub document: String,
}

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT s.name, s.version, n.archived, s.document
             FROM parameter_sets s JOIN parameter_set_names n ON n.name = s.name ",
            $rest
        )
    };
}

impl Store {
    /// One version, archived or not; else the latest of a name that is not archived.
    pub fn set(&self, name: &str, version: Option<i64>) -> Result<Option<Version>> {
        let mut found = self.read(|reading| match version {
            Some(version) => reading
                .versions(select!("WHERE s.name = $1 AND s.version = $2"), &[Text(name), Integer(version)]),
            None => reading.versions(
                select!("WHERE s.name = $1 AND s.version = n.latest AND n.archived = 0"),
                &[Text(name)],
            ),
        })?;
        Ok(found.pop())
    }

    pub fn latest_sets(&self) -> Result<Vec<Version>> {
        self.read(|reading| reading.versions(select!("WHERE s.version = n.latest AND n.archived = 0"), &[]))
    }

    pub fn versions(&self, name: &str) -> Result<Vec<Version>> {
        self.read(|reading| reading.versions(select!("WHERE s.name = $1"), &[Text(name)]))
    }
}

impl Transaction<'_> {
    pub fn all_versions(&mut self) -> Result<Vec<Version>> {
        self.versions(select!(""), &[])
    }

    /// Sorted here, since the two databases collate differently.
    fn versions(&mut self, select: &'static str, values: &[Bound]) -> Result<Vec<Version>> {
        let mut rows: Vec<(String, i64, i64, String)> = self.rows(select, values)?;
        rows.sort();
        let version = |(name, version, archived, document)| Version {
            name,
            version,
            archived: archived != 0,
            document,
        };
        Ok(rows.into_iter().map(version).collect())
    }

    /// Holds a name against other writers, and returns its latest version unless it is new or archived.
    ///
    /// A new name gets a row, so the transaction must go on to add a version, or fail.
    pub fn lock_set(&mut self, name: &str) -> Result<Option<i64>> {
        let lock = "INSERT INTO parameter_set_names (name, latest, archived) VALUES ($1, 0, 1)
            ON CONFLICT (name) DO UPDATE SET name = excluded.name RETURNING latest, archived";
        let (latest, archived): (i64, i64) = self.one(lock, &[Text(name)])?;
        Ok((archived == 0).then_some(latest))
    }

    /// Adds a name's next version. The name's row is locked, so concurrent writers get distinct ones.
    pub fn add_set(&mut self, name: &str, document: &str) -> Result<i64> {
        let next = "INSERT INTO parameter_set_names (name, latest, archived) VALUES ($1, 1, 0)
            ON CONFLICT (name) DO UPDATE SET latest = parameter_set_names.latest + 1, archived = 0
            RETURNING latest";
        let (version,) = self.one(next, &[Text(name)])?;
        self.insert_version(name, version, document)?;
        Ok(version)
    }

    /// Adds a version under its own number. If that is taken, returns the document that holds it.
    pub fn restore_set(&mut self, set: &Version) -> Result<Option<String>> {
        let raise = "INSERT INTO parameter_set_names (name, latest, archived) VALUES ($1, $2, $3)
            ON CONFLICT (name) DO UPDATE SET latest = excluded.latest, archived = excluded.archived
            WHERE parameter_set_names.latest < excluded.latest";
        self.execute(raise, &[Text(&set.name), Integer(set.version), Integer(set.archived.into())])?;
        if self.insert_version(&set.name, set.version, &set.document)? {
            return Ok(None);
        }
        let held = "SELECT document FROM parameter_sets WHERE name = $1 AND version = $2";
        Ok(self.optional(held, &[Text(&set.name), Integer(set.version)])?.map(|(document,)| document))
    }

    fn insert_version(&mut self, name: &str, version: i64, document: &str) -> Result<bool> {
        let insert =
            "INSERT INTO parameter_sets (name, version, document) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
        self.execute(insert, &[Text(name), Integer(version), Text(document)])
    }

    /// Holds a name against other writers, if it exists, and returns its latest version and whether it is archived.
    pub fn lock_existing_set(&mut self, name: &str) -> Result<Option<(i64, bool)>> {
        let lock =
            "UPDATE parameter_set_names SET latest = latest WHERE name = $1 RETURNING latest, archived";
        Ok(self
            .optional::<(i64, i64)>(lock, &[Text(name)])?
            .map(|(latest, archived)| (latest, archived != 0)))
    }

    /// Deletes all but the latest versions of a locked name, and returns their numbers.
    pub fn prune_set(&mut self, name: &str, keep: i64) -> Result<Vec<i64>> {
        let delete = "DELETE FROM parameter_sets WHERE name = $1 AND version NOT IN
            (SELECT version FROM parameter_sets WHERE name = $1 ORDER BY version DESC LIMIT $2) RETURNING version";
        let removed: Vec<(i64,)> = self.rows(delete, &[Text(name), Integer(keep)])?;
        Ok(crate::numerics::stats::distinct(removed.into_iter().map(|(version,)| version)))
    }

    pub fn archive_set(&mut self, name: &str) -> Result<()> {
        self.execute("UPDATE parameter_set_names SET archived = 1 WHERE name = $1", &[Text(name)]).map(drop)
    }
}
