//! Zip archives: a workbook, or one file of any other kind.

use std::io::{Cursor, Read};

use super::source::{SharedBytes, TableSource, too_large, unreadable};
use super::workbook::Workbook;
use crate::fault::{Error, Result, ensure};

/// The contents of a zip archive.
pub enum Archive {
    Workbook(Box<Workbook>),
    /// The one file in a plain zip.
    File(SharedBytes),
}

/// What an archive holds. Stated sizes can lie, so it is inflated to see.
#[derive(Default)]
pub struct ArchiveContents {
    /// The size of all its files, once inflated.
    pub bytes: u64,
    /// The indices of its files.
    files: Vec<usize>,
    /// The size of a workbook's parts other than its sheets, once they are parsed and held.
    parsed_bytes: u64,
}

/// The error for a workbook or an archive that cannot be read.
pub fn damaged(error: impl std::fmt::Display) -> Error {
    Error::at("", format!("the workbook or archive cannot be read: {error}"))
}

/// Measures an archive by inflating it, and fails if it is over the source's size limit.
pub fn survey(bytes: &SharedBytes, source: &TableSource) -> Result<ArchiveContents> {
    /// Each takes several times its bytes once the directory is read, and a workbook has a few dozen.
    const MOST_FILES: usize = 10_000;
    /// Half of what a string takes beside its text, since each has two tags or more.
    const BYTES_A_TAG: u64 = 16;
    let directory_entries = memchr::memmem::find_iter(bytes.as_ref(), b"PK\x01\x02");
    if directory_entries.take(MOST_FILES + 1).count() > MOST_FILES {
        return Err(Error::TooLarge(format!("the archive holds more than {MOST_FILES} files")));
    }
    let mut zip = zip::ZipArchive::new(Cursor::new(bytes.as_ref())).map_err(damaged)?;
    let mut survey = ArchiveContents::default();
    let mut chunk = vec![0; 1 << 16];
    for index in 0..zip.len() {
        let entry = zip.by_index(index).map_err(damaged)?;
        if entry.is_file() && !entry.name_raw().starts_with(b"__MACOSX") {
            survey.files.push(index);
        }
        let name = entry.name_raw().to_ascii_lowercase();
        let is_held = ["sharedstrings.xml", "styles.xml", "workbook.xml", ".rels"]
            .iter()
            .any(|ending| name.ends_with(ending.as_bytes()));
        let mut stream = source.limited(entry);
        while let count @ 1.. = stream.read(&mut chunk).map_err(unreadable)? {
            survey.bytes += count as u64;
            if is_held {
                let tags = memchr::memchr_iter(b'<', &chunk[..count]).count() as u64;
                survey.parsed_bytes += count as u64 + BYTES_A_TAG * tags;
            }
            if survey.bytes.max(survey.parsed_bytes) > source.max_bytes {
                return Err(too_large(source.max_bytes));
            }
        }
    }
    Ok(survey)
}

/// Opens a zip archive, which must be an .xlsx workbook or hold exactly one file.
pub fn open(source: &TableSource) -> Result<Archive> {
    let bytes = source.whole()?;
    let survey = survey(&bytes, source)?;
    let mut zip = zip::ZipArchive::new(Cursor::new(bytes.clone())).map_err(damaged)?;
    if let [only] = survey.files[..] {
        return source.collect(zip.by_index(only).map_err(damaged)?).map(Archive::File);
    }
    ensure(
        zip.index_for_name("xl/workbook.xml").is_some(),
        "",
        "a zip must be an .xlsx workbook, or hold exactly one file",
    )?;
    let mut memory = source.memory.reserve();
    memory.grow(survey.parsed_bytes as usize, 1)?;
    let settings = source.collect(zip.by_name("xl/workbook.xml").map_err(damaged)?)?;
    Workbook::open(bytes, settings.as_ref(), memory).map(|workbook| Archive::Workbook(Box::new(workbook)))
}
