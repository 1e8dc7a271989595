//! Reads and writes sets in the service's export format.

use std::io::Write;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Error, ErrorKind};
use crate::sets::export::{ExportedVersion, LATEST_FORMAT, format_for};
use crate::sets::{Definition, Set, name};

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct ExportFile {
    format: u32,
    parameter_sets: Vec<ExportedVersion>,
}

fn refusal(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::File, format!("{}: {cause}", path.display()))
}

impl ExportFile {
    fn read(path: &Path) -> Result<Self, Error> {
        let bytes = std::fs::read(path).map_err(|error| refusal(path, error))?;
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let export: Self = serde_json::from_slice(text)
            .map_err(|error| refusal(path, format_args!("it is not an export in plain JSON: {error}")))?;
        if !(1..=LATEST_FORMAT).contains(&export.format) {
            return Err(refusal(path, format_args!("this release reads `format` 1 to {LATEST_FORMAT}")));
        }
        Ok(export)
    }

    /// By way of a file beside it, so that a failure leaves what was there.
    fn write(&self, path: &Path) -> std::io::Result<()> {
        let mut unfinished = path.as_os_str().to_owned();
        unfinished.push(format!(".{}.partial", std::process::id()));
        let mut file = std::fs::File::create(&unfinished)?;
        let written = file.write_all(&serde_json::to_vec(self)?).and_then(|()| file.sync_all());
        written
            .and_then(|()| std::fs::rename(&unfinished, path))
            .inspect_err(|_| drop(std::fs::remove_file(&unfinished)))
    }
}

/// Adds a definition to the file as the name's next version, and returns that. What the file holds is kept.
pub(super) fn add(path: &Path, name: &str, definition: &Definition) -> Result<i64, Error> {
    /// Two threads that read the file at once would each drop the other's version.
    static WRITING: std::sync::Mutex<()> = std::sync::Mutex::new(());
    if !name::is_valid(name) {
        return Err(Error::new(ErrorKind::File, name::RULE));
    }
    let _alone = WRITING.lock();
    let is_new = path.metadata().map_or(true, |file| file.len() == 0);
    let mut export = if is_new { ExportFile::default() } else { ExportFile::read(path)? };
    let versions = export.parameter_sets.iter().filter(|set| set.name == name).map(|set| set.version);
    let version = versions.max().unwrap_or(0).saturating_add(1);
    let document = serde_json::to_string(definition).map_err(|error| refusal(path, error))?;
    export.format = export.format.max(format_for(&document));
    export.parameter_sets.push(ExportedVersion {
        name: name.into(),
        version,
        archived: false,
        definition: definition.clone(),
    });
    export.write(path).map_err(|error| refusal(path, error))?;
    Ok(version)
}

/// The set at `name@3`, or a name's latest version that is not archived.
pub(super) fn find(path: &Path, reference: &str) -> Result<Set, Error> {
    let (name, version) =
        name::split_reference(reference).ok_or_else(|| Error::new(ErrorKind::File, name::RULE))?;
    let is_meant = |set: &ExportedVersion| {
        set.name == name && version.map_or(!set.archived, |version| set.version == version)
    };
    let found =
        ExportFile::read(path)?.parameter_sets.into_iter().filter(is_meant).max_by_key(|set| set.version);
    let found = found.ok_or_else(|| refusal(path, format_args!("it holds no `{reference}`")))?;
    let set = Set::new(found.name, found.version, found.definition).map_err(|error| refusal(path, error))?;
    set.marks().map_err(|error| refusal(path, error))?;
    Ok(set)
}
