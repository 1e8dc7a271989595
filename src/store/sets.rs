//! Versions of parameter sets. A version never changes, and goes only when it is pruned.

use super::database::Bound::{self, Integer, MaybeInteger, Text};
use super::{Store, Transaction};
use crate::fault::Result;

/// A stored version of a parameter set. In a listing, `document` may be only its summary.
#[derive(Debug, Clone, PartialEq)]
pub struct Version {
    pub name: String,
    pub version: i64,
    pub archived: bool,
    pub document: String,
}

/// What the store keeps of one version of a parameter set.
pub struct Document {
    pub text: String,
    /// The part of the text that a listing shows.
    pub summary: String,
    /// For a mark, its moment in milliseconds since 1970, on its exchange's clock.
    pub marked_at: Option<i64>,
}

impl Document {
    /// The size that counts against the store's quota.
    pub fn bytes(&self) -> usize {
        self.text.len() + self.summary.len()
    }
}

/// An imported version, which comes with its own number.
pub struct NewVersion {
    pub name: String,
    pub version: i64,
    pub archived: bool,
    pub document: Document,
}

macro_rules! documents {
    ($rest:literal) => {
        concat!(
            "SELECT s.name, s.version, n.archived, s.document
             FROM parameter_sets s JOIN parameter_set_names n ON n.name = s.name ",
            $rest
        )
    };
}

macro_rules! summaries {
    ($($rest:expr),*) => {
        concat!(
            "SELECT s.name, s.version, n.archived, COALESCE(u.summary, s.document)
             FROM parameter_sets s JOIN parameter_set_names n ON n.name = s.name
             LEFT JOIN set_summaries u ON u.name = s.name AND u.version = s.version ",
            $($rest),*
        )
    };
}

impl Store {
    /// Reads one version, archived or not, or without a number the latest version of a set that is not archived.
    pub fn set(&self, name: &str, version: Option<i64>) -> Result<Option<Version>> {
        let mut found = match version {
            Some(version) => self.versions(
                documents!("WHERE s.name = $1 AND s.version = $2"),
                &[Text(name), Integer(version)],
            ),
            None => self.versions(
                documents!("WHERE s.name = $1 AND s.version = n.latest AND n.archived = 0"),
                &[Text(name)],
            ),
        }?;
        Ok(found.pop())
    }

    /// Whether the store has any version of a name, archived or not.
    pub fn has_set(&self, name: &str) -> Result<bool> {
        let select = "SELECT latest FROM parameter_set_names WHERE name = $1";
        Ok(self.read(|reading| reading.optional::<(i64,)>(select, &[Text(name)]))?.is_some())
    }

    /// Up to `count` names that follow `after`, archived or not, in byte order on either database.
    pub fn set_names(&self, after: &str, count: usize) -> Result<Vec<String>> {
        let select = if self.database.is_postgres() {
            r#"SELECT name FROM parameter_set_names WHERE name COLLATE "C" > $1 ORDER BY name COLLATE "C" LIMIT $2"#
        } else {
            "SELECT name FROM parameter_set_names WHERE name > $1 ORDER BY name LIMIT $2"
        };
        let names: Vec<(String,)> =
            self.read(|reading| reading.rows(select, &[Text(after), Integer(count as i64)]))?;
        Ok(names.into_iter().map(|(name,)| name).collect())
    }

    /// The latest version's summary for up to `count` sets whose names follow `after`, and that are not archived.
    pub fn latest_summaries(&self, after: &str, count: usize) -> Result<Vec<Version>> {
        let select = if self.database.is_postgres() {
            summaries!(
                r#"WHERE s.version = n.latest AND n.archived = 0 AND n.name COLLATE "C" > $1
                ORDER BY n.name COLLATE "C" LIMIT $2"#
            )
        } else {
            summaries!(
                "WHERE s.version = n.latest AND n.archived = 0 AND n.name > $1 ORDER BY n.name LIMIT $2"
            )
        };
        self.versions(select, &[Text(after), Integer(count as i64)])
    }

    /// The summaries of up to `count` of a set's versions above `after`, oldest first.
    pub fn summaries(&self, name: &str, after: i64, count: usize) -> Result<Vec<Version>> {
        let select = summaries!("WHERE s.name = $1 AND s.version > $2 ORDER BY s.version LIMIT $3");
        self.versions(select, &[Text(name), Integer(after), Integer(count as i64)])
    }

    /// The whole documents of up to `count` of a set's versions above `after`, oldest first.
    pub fn documents(&self, name: &str, after: i64, count: usize) -> Result<Vec<Version>> {
        let select = documents!("WHERE s.name = $1 AND s.version > $2 ORDER BY s.version LIMIT $3");
        self.versions(select, &[Text(name), Integer(after), Integer(count as i64)])
    }

    /// The names and numbers of some versions that an earlier release wrote, and that still lack a summary.
    pub fn unsummarised(&self) -> Result<Vec<(String, i64)>> {
        let select = "SELECT s.name, s.version FROM parameter_sets s WHERE NOT EXISTS
            (SELECT 1 FROM set_summaries u WHERE u.name = s.name AND u.version = s.version) LIMIT 1000";
        self.read(|reading| reading.rows(select, &[]))
    }

    fn versions(&self, select: &'static str, values: &[Bound]) -> Result<Vec<Version>> {
        let rows: Vec<(String, i64, i64, String)> = self.read(|reading| reading.rows(select, values))?;
        let version = |(name, version, archived, document)| Version {
            name,
            version,
            archived: archived != 0,
            document,
        };
        Ok(rows.into_iter().map(version).collect())
    }
}

/// A name, its latest version, whether it is archived, and its versions' count and sum.
type Census = (String, i64, i64, i64, i64);

impl Transaction<'_> {
    /// Counts and sums for each set, at least one of which changes with any write to it. Only indexes are read.
    pub fn census(&mut self) -> Result<Vec<Census>> {
        let select = "SELECT n.name, n.latest, n.archived, COUNT(*), CAST(SUM(s.version) AS BIGINT)
            FROM parameter_set_names n JOIN parameter_sets s ON s.name = n.name
            GROUP BY n.name, n.latest, n.archived ORDER BY n.name";
        self.rows(select, &[])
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
    pub fn add_set(&mut self, name: &str, document: &Document) -> Result<i64> {
        self.claim_room(document.bytes())?;
        let next = "INSERT INTO parameter_set_names (name, latest, archived) VALUES ($1, 1, 0)
            ON CONFLICT (name) DO UPDATE SET latest = parameter_set_names.latest + 1, archived = 0
            RETURNING latest";
        let (version,) = self.one(next, &[Text(name)])?;
        self.insert_version(name, version, document)?;
        Ok(version)
    }

    /// Adds a version under its own number. If that is taken, returns the document that holds it.
    pub fn restore_set(&mut self, set: &NewVersion) -> Result<Option<String>> {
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

    fn insert_version(&mut self, name: &str, version: i64, document: &Document) -> Result<bool> {
        let insert =
            "INSERT INTO parameter_sets (name, version, document) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
        let is_new = self.execute(insert, &[Text(name), Integer(version), Text(&document.text)])?;
        if is_new {
            self.summarise(name, version, document)?;
        }
        Ok(is_new)
    }

    /// Gives a version its summary, unless it has one or is gone.
    pub fn summarise(&mut self, name: &str, version: i64, document: &Document) -> Result<()> {
        let insert = "INSERT INTO set_summaries (name, version, bytes, marked_at, summary)
            SELECT name, version, $3, $4, $5 FROM parameter_sets WHERE name = $1 AND version = $2
            ON CONFLICT DO NOTHING";
        let bytes = Integer(document.bytes() as i64);
        let marked_at = MaybeInteger(document.marked_at);
        self.execute(insert, &[Text(name), Integer(version), bytes, marked_at, Text(&document.summary)])
            .map(drop)
    }

    /// Holds a name against other writers, if it exists, and returns its latest version and whether it is archived.
    pub fn lock_existing_set(&mut self, name: &str) -> Result<Option<(i64, bool)>> {
        let lock =
            "UPDATE parameter_set_names SET latest = latest WHERE name = $1 RETURNING latest, archived";
        Ok(self
            .optional::<(i64, i64)>(lock, &[Text(name)])?
            .map(|(latest, archived)| (latest, archived != 0)))
    }

    /// Each of a name's versions, oldest first, with its [`Document::marked_at`].
    pub fn version_times(&mut self, name: &str) -> Result<Vec<(i64, Option<i64>)>> {
        let select = "SELECT s.version, u.marked_at FROM parameter_sets s
            LEFT JOIN set_summaries u ON u.name = s.name AND u.version = s.version
            WHERE s.name = $1 ORDER BY s.version";
        self.rows(select, &[Text(name)])
    }

    /// Deletes these versions of a set for good.
    pub fn delete_versions(&mut self, name: &str, versions: &[i64]) -> Result<()> {
        let delete = "DELETE FROM parameter_sets WHERE name = $1 AND version = $2";
        versions
            .iter()
            .try_for_each(|version| self.execute(delete, &[Text(name), Integer(*version)]).map(drop))
    }

    /// Marks a set as archived. Its versions can still be read by their numbers.
    pub fn archive_set(&mut self, name: &str) -> Result<()> {
        self.execute("UPDATE parameter_set_names SET archived = 1 WHERE name = $1", &[Text(name)]).map(drop)
    }
}
