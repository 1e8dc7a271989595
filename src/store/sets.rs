//! Versions of parameter sets. A version never changes.

use super::{Store, Transaction};
use crate::error::Result;

#[derive(Debug, Clone, PartialEq)]
pub struct Version {
    pub name: String,
    pub version: i64,
    pub archived: bool,
    pub document: String,
}

macro_rules! select {
    ($rest:literal) => {
        sqlx::query_as(concat!(
            "SELECT s.name, s.version, n.archived, s.document
             FROM parameter_sets s JOIN parameter_set_names n ON n.name = s.name ",
            $rest
        ))
    };
}

type Select<'a> = sqlx::query::QueryAs<'a, sqlx::Any, (String, i64, i64, String), sqlx::any::AnyArguments>;

impl Store {
    /// One version, archived or not; else the latest of a name that is not archived.
    pub fn set(&self, name: &str, version: Option<i64>) -> Result<Option<Version>> {
        let query = match version {
            Some(version) => select!("WHERE s.name = $1 AND s.version = $2").bind(name).bind(version),
            None => select!("WHERE s.name = $1 AND s.version = n.latest AND n.archived = 0").bind(name),
        };
        Ok(self.versions_of(query)?.pop())
    }

    pub fn latest_sets(&self) -> Result<Vec<Version>> {
        self.versions_of(select!("WHERE s.version = n.latest AND n.archived = 0"))
    }

    pub fn versions(&self, name: &str) -> Result<Vec<Version>> {
        self.versions_of(select!("WHERE s.name = $1").bind(name))
    }

    pub fn all_versions(&self) -> Result<Vec<Version>> {
        self.versions_of(select!(""))
    }

    /// Sorted here, since the two databases collate differently.
    fn versions_of(&self, query: Select) -> Result<Vec<Version>> {
        let mut rows = self.run(query.fetch_all(&self.pool))?;
        rows.sort();
        let version = |(name, version, archived, document)| Version {
            name,
            version,
            archived: archived != 0,
            document,
        };
        Ok(rows.into_iter().map(version).collect())
    }
}

impl Transaction<'_> {
    /// Adds a name's next version. The name's row is locked, so concurrent writers get distinct ones.
    pub fn add_set(&mut self, name: &str, document: &str) -> Result<i64> {
        let next = "INSERT INTO parameter_set_names VALUES ($1, 1, 0) ON CONFLICT (name)
                    DO UPDATE SET latest = parameter_set_names.latest + 1, archived = 0 RETURNING latest";
        let version = self.store.run(sqlx::query_scalar(next).bind(name).fetch_one(&mut *self.inner))?;
        self.insert_version(name, version, document)?;
        Ok(version)
    }

    /// Adds a version under its own number. If that is taken, returns the document that holds it.
    pub fn restore_set(&mut self, set: &Version) -> Result<Option<String>> {
        let raise = "INSERT INTO parameter_set_names VALUES ($1, $2, $3) ON CONFLICT (name)
                     DO UPDATE SET latest = excluded.latest, archived = excluded.archived
                     WHERE parameter_set_names.latest < excluded.latest";
        self.execute(sqlx::query(raise).bind(&set.name).bind(set.version).bind(i64::from(set.archived)))?;
        if self.insert_version(&set.name, set.version, &set.document)? {
            return Ok(None);
        }
        let held = sqlx::query_scalar("SELECT document FROM parameter_sets WHERE name = $1 AND version = $2");
        self.store.run(held.bind(&set.name).bind(set.version).fetch_optional(&mut *self.inner))
    }

    fn insert_version(&mut self, name: &str, version: i64, document: &str) -> Result<bool> {
        let insert = sqlx::query("INSERT INTO parameter_sets VALUES ($1, $2, $3) ON CONFLICT DO NOTHING");
        self.execute(insert.bind(name).bind(version).bind(document))
    }

    /// Whether the name exists.
    pub fn archive_set(&mut self, name: &str) -> Result<bool> {
        self.execute(sqlx::query("UPDATE parameter_set_names SET archived = 1 WHERE name = $1").bind(name))
    }
}
