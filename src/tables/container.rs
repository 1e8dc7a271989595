//! From a file of any kind to the text of its table.

use encoding_rs::{Encoding, UTF_8};

use super::source::{self, Content, HEAD, Shared, Source, too_large};
use super::workbook::{self, Archive, Workbook};
use super::{json, parquet};
use crate::fault::{Error, Result};

pub struct Text {
    pub source: Source,
    pub encoding: &'static Encoding,
    pub container: &'static str,
    /// For a container that names its columns itself. The text is then one record a line, between commas.
    pub named: Option<Named>,
}

pub struct Named {
    pub headers: Vec<String>,
    /// What stood beside the records, as labels and their values.
    pub titles: Vec<Vec<String>>,
    pub notes: Vec<String>,
}

pub enum Opened {
    Text(Text),
    Workbook(Box<Workbook>),
}

/// Whether its lines are its rows.
pub fn is_delimited_text(source: &Source) -> Result<bool> {
    let head = source::peek(source.open(false)?.0, 256)?.0;
    Ok(!(source::is_zip(&head) || parquet::is_parquet(&head) || json::is_json(&head)))
}

impl Source {
    pub fn is_parquet(&self) -> Result<bool> {
        Ok(parquet::is_parquet(&source::peek(self.open(false)?.0, 4)?.0))
    }

    pub(super) fn with_bytes(&self, bytes: Vec<u8>) -> Self {
        Self { content: Content::Bytes(Shared::new(bytes)), ..self.clone() }
    }
}

/// `knows` recognises a header, which picks out the records in a JSON document.
pub fn open(source: &Source, knows: &dyn Fn(&str) -> bool) -> Result<Opened> {
    let (stream, gzip) = source.open(false)?;
    let head = source::peek(stream, HEAD)?.0;
    if !source::is_zip(&head) {
        return plain(source, &head, if gzip { "gzip" } else { "text" }, knows).map(Opened::Text);
    }
    match workbook::open(source)? {
        Archive::Workbook(workbook) => Ok(Opened::Workbook(workbook)),
        Archive::File(bytes) => {
            let inner = source.with_bytes(bytes);
            plain(&inner, &source::peek(inner.open(false)?.0, HEAD)?.0, "zip", knows).map(Opened::Text)
        }
    }
}

fn plain(
    source: &Source,
    head: &[u8],
    container: &'static str,
    knows: &dyn Fn(&str) -> bool,
) -> Result<Text> {
    let of_records = |container, (named, lines): (Named, Lines)| Text {
        source: source.with_bytes(lines.text),
        encoding: UTF_8,
        container,
        named: Some(named),
    };
    if parquet::is_parquet(head) {
        return Ok(of_records("parquet", parquet::table(source)?));
    }
    if let Some(kind) = other_format(head) {
        return Err(Error::at(
            "",
            format!("this is {kind}, which is not read; save it as CSV, Parquet or .xlsx"),
        ));
    }
    let encoding = source::detect_encoding(head)?;
    if json::is_json(head) {
        let bytes = source.read_all()?;
        return Ok(of_records("json", json::table(&encoding.decode(&bytes).0, source, knows)?));
    }
    Ok(Text { source: source.clone(), encoding, container, named: None })
}

/// Files that people keep tables in, whose bytes would otherwise be quoted back as a header.
fn other_format(head: &[u8]) -> Option<&'static str> {
    const SIGNATURES: [(&[u8], &str); 12] = [
        (b"ARROW1", "an Arrow or Feather file"),
        (b"\x89HDF", "an HDF5 file"),
        (b"\x80\x04\x95", "a Python pickle"),
        (b"\x80\x05\x95", "a Python pickle"),
        (b"%PDF", "a PDF"),
        (b"SQLite format", "a SQLite database"),
        (b"DBN", "a DBN file"),
        (b"\x28\xb5\x2f\xfd", "compressed with zstd"),
        (b"BZh9", "compressed with bzip2"),
        (b"\xfd7zXZ", "compressed with xz"),
        (b"<!DOCTYPE", "a web page"),
        (b"<?xml", "XML"),
    ];
    let starts = |signature: &[u8]| {
        head.get(..signature.len()).is_some_and(|start| start.eq_ignore_ascii_case(signature))
    };
    SIGNATURES.iter().find(|(signature, _)| starts(signature)).map(|(_, kind)| *kind)
}

/// Records written as text, within the size limit.
pub struct Lines<'a> {
    text: Vec<u8>,
    source: &'a Source,
}

impl<'a> Lines<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { text: Vec::new(), source }
    }

    pub fn push(&mut self, cells: impl Iterator<Item = impl AsRef<str>>) -> Result<()> {
        /// No cell that is read is longer, and a record must fit on a line.
        const LONGEST_CELL: usize = 200;
        for (index, cell) in cells.enumerate() {
            let cell = &cell.as_ref()[..cell.as_ref().floor_char_boundary(LONGEST_CELL)];
            self.text.extend((index > 0).then_some(b','));
            if cell.bytes().any(|byte| matches!(byte, b',' | b'"' | b'\n' | b'\r')) {
                self.text
                    .extend(format!("\"{}\"", cell.replace('"', "\"\"").replace(['\r', '\n'], " ")).bytes());
            } else {
                self.text.extend_from_slice(cell.as_bytes());
            }
        }
        self.text.push(b'\n');
        if self.text.len() as u64 > self.source.max_bytes {
            return Err(too_large(self.source.max_bytes));
        }
        Ok(self.source.watch.check()?)
    }
}
