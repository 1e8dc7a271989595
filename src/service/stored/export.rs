//! Every version of every set as one document, which is written as it is sent.

use std::collections::VecDeque;

use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::fault::Result;
use crate::service::replies::{hex, to_text};
use crate::service::requests::input::Object;
use crate::sets::export::format_for;
use crate::store::sets::Version;
use crate::store::{Store, Transaction};

/// The document's schema. Nothing builds one whole.
#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"format": 1, "parameter_sets": [
    {"name": "imported", "version": 1, "archived": false, "definition": {"model": {"type": "black_scholes", "sigma": 0.2}}}
]})))]
#[allow(dead_code, reason = "only the schema is used")]
pub struct Export {
    /// 1; or 2 if it holds a mark; or 3 if a set is of another market than the default.
    format: u32,
    parameter_sets: Vec<Exported>,
}

#[derive(ToSchema)]
#[serde(deny_unknown_fields)]
#[allow(dead_code, reason = "only the schema is used")]
struct Exported {
    name: String,
    version: i64,
    archived: bool,
    definition: Object,
}

/// Changes with any set, so that an import can require that none has.
pub fn tag(transaction: &mut Transaction) -> Result<String> {
    Ok(hex(&Sha256::digest(to_text(&transaction.census()?))[..8]))
}

/// The document's text, in pieces, with a version to a line. No transaction is held between them: a version never
/// changes, so a write meanwhile decides only whether it is included.
pub struct Pieces {
    store: Store,
    /// The first is the one being written.
    names: VecDeque<String>,
    last_name: String,
    last_version: i64,
    written: usize,
    format: u32,
    is_done: bool,
}

impl Pieces {
    /// About the most memory that a piece takes.
    pub const BYTES: usize = 4 << 20;

    pub fn new(store: Store) -> Self {
        let (names, last_name) = Default::default();
        Self { store, names, last_name, last_version: 0, written: 0, format: 1, is_done: false }
    }

    /// None once they have all been given.
    fn next_versions(&mut self) -> Result<Vec<Version>> {
        const NAMES: usize = 1000;
        const VERSIONS: usize = 8;
        loop {
            if self.names.is_empty() {
                self.names = self.store.set_names(&self.last_name, NAMES)?.into();
            }
            let Some(name) = self.names.front() else { return Ok(Vec::new()) };
            let versions = self.store.documents(name, self.last_version, VERSIONS)?;
            self.last_version = versions.get(VERSIONS - 1).map_or(0, |last| last.version);
            if versions.len() < VERSIONS {
                self.last_name = self.names.pop_front().unwrap_or_default();
            }
            if !versions.is_empty() {
                return Ok(versions);
            }
        }
    }

    fn piece(&mut self) -> Result<String> {
        let mut text = String::from(if self.written == 0 { "{\"parameter_sets\":[" } else { "" });
        let versions = self.next_versions()?;
        // The format comes last, since only then is it known.
        if versions.is_empty() {
            self.is_done = true;
            text += &format!("\n],\"format\":{}}}\n", self.format);
        }
        for Version { name, version, archived, document } in versions {
            self.format = self.format.max(format_for(&document));
            let comma = if self.written == 0 { "" } else { "," };
            let name = to_text(&name);
            text += &format!(
                "{comma}\n{{\"name\":{name},\"version\":{version},\"archived\":{archived},\"definition\":{document}}}"
            );
            self.written += 1;
        }
        Ok(text)
    }
}

/// After an error the document is left unclosed, so that nobody can take it for whole.
impl Iterator for Pieces {
    type Item = Result<String>;

    fn next(&mut self) -> Option<Result<String>> {
        let piece = (!self.is_done).then(|| self.piece())?;
        self.is_done |= piece.is_err();
        Some(piece)
    }
}
