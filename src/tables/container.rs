//! From a file of any kind to the text of its table.

use encoding_rs::{Encoding, UTF_8};

use super::archive::{self, Archive};
use super::grid::{FIRST_ROWS, WantedTable};
use super::source::{self, Buffer, Content, HEAD, TableSource};
use super::workbook::Workbook;
use super::{json, parquet};
use crate::fault::{Error, Result};

/// A table as text, taken out of its container.
pub struct Text {
    pub source: TableSource,
    pub encoding: &'static Encoding,
    /// The kind of file that the text came from, as a reading reports it.
    pub container: &'static str,
    /// The header of a container that names its columns itself. The text is then one record a line, between commas.
    pub named: Option<TableLabels>,
}

/// What a JSON or Parquet file says of its table, apart from the cells.
pub struct TableLabels {
    pub headers: Vec<String>,
    /// What stood beside the records, as labels and their values.
    pub titles: Vec<Vec<String>>,
    pub notes: Vec<String>,
    /// A note on anything left out that could change a number.
    pub doubt: Option<String>,
    /// The number of records. If that is more than was wanted, the text holds only the first few.
    pub records: usize,
}

/// An opened file: the text of its table, or a workbook whose sheet is still to be chosen.
pub enum Opened {
    Text(Text),
    Workbook(Box<Workbook>),
}

impl TableSource {
    /// Whether the file is gzip, zip or Parquet, and so gains nothing from being compressed again.
    pub fn is_compressed(&self) -> Result<bool> {
        let (stream, is_gzip) = self.open(false)?;
        let head = source::peek(stream, 4)?.0;
        Ok(is_gzip || source::is_zip(&head) || parquet::is_parquet(&head))
    }

    /// Estimates the file's rows, if each takes `bytes_a_row` as text. It fails if the file is over the size limit.
    pub fn estimate_rows(&self, bytes_a_row: usize) -> Result<usize> {
        let size = self.size()? as usize;
        let is_parquet = parquet::is_parquet(&source::peek(self.open(false)?.0, 4)?.0);
        if is_parquet { Ok(parquet::File::open(self)?.rows()) } else { Ok(size / bytes_a_row) }
    }

    /// Whether an upload plainly has more than so many rows, as far as that shows without reading them.
    pub fn has_more_rows_than(&self, most: usize) -> Result<bool> {
        /// For titles and remarks.
        const SLACK: usize = 1000;
        let head = source::peek(self.open(false)?.0, 256)?.0;
        if matches!(self.content, Content::Path(_)) || source::is_zip(&head) || json::is_json(&head) {
            Ok(false)
        } else if parquet::is_parquet(&head) {
            Ok(parquet::File::open(self)?.rows() > most)
        } else {
            self.has_more_lines_than(most.saturating_add(SLACK))
        }
    }
}

/// Tells a file's format from its first bytes, and opens it.
pub fn open(source: &TableSource, wanted: &WantedTable) -> Result<Opened> {
    let (stream, gzip) = source.open(false)?;
    let head = source::peek(stream, HEAD)?.0;
    if !source::is_zip(&head) {
        return plain(source, &head, if gzip { "gzip" } else { "text" }, wanted).map(Opened::Text);
    }
    match archive::open(source)? {
        Archive::Workbook(workbook) => Ok(Opened::Workbook(workbook)),
        Archive::File(bytes) => {
            let inner = source.with_bytes(bytes);
            plain(&inner, &source::peek(inner.open(false)?.0, HEAD)?.0, "zip", wanted).map(Opened::Text)
        }
    }
}

fn plain(source: &TableSource, head: &[u8], container: &'static str, wanted: &WantedTable) -> Result<Text> {
    let of_records = |container, (named, lines): (TableLabels, Lines)| Text {
        source: source.with_bytes(lines.text.finish()),
        encoding: UTF_8,
        container,
        named: Some(named),
    };
    if parquet::is_parquet(head) {
        return Ok(of_records("parquet", parquet::File::open(source)?.table(wanted)?));
    }
    if let Some(kind) = other_format(head) {
        return Err(Error::at(
            "",
            format!("this is {kind}, which is not read; save it as CSV, Parquet or .xlsx"),
        ));
    }
    let encoding = source::detect_encoding(head)?;
    if json::is_json(head) {
        let as_saved = if encoding == UTF_8 { Some(source.whole()?) } else { None };
        let bytes = match as_saved.filter(|bytes| std::str::from_utf8(bytes.as_ref()).is_ok()) {
            Some(bytes) => bytes,
            None => source.collect(source.decoded(encoding, false)?)?,
        };
        let text = std::str::from_utf8(bytes.as_ref()).unwrap_or_default().trim_start_matches('\u{feff}');
        return Ok(of_records("json", json::table(text, source, wanted)?));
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
    text: Buffer,
    /// The records that are still to be written.
    room: usize,
    source: &'a TableSource,
}

impl<'a> Lines<'a> {
    /// Begins the text of `records` records. If more than are wanted, only enough are kept to tell the kind of table.
    pub fn new(source: &'a TableSource, records: usize, wanted: &WantedTable) -> Self {
        let room = if wanted.most_rows.is_some_and(|most| records > most) { FIRST_ROWS } else { usize::MAX };
        Self { text: source.buffer(), room, source }
    }

    /// How many more records are wanted.
    pub fn room(&self) -> usize {
        self.room
    }

    /// Whether no more records are wanted.
    pub fn is_full(&self) -> bool {
        self.room == 0
    }

    /// Writes one record as a line of CSV, with its long cells cut short.
    pub fn push(&mut self, cells: impl Iterator<Item = impl AsRef<str>>) -> Result<()> {
        /// No cell that is read is longer, and a record must fit on a line.
        const LONGEST_CELL: usize = 200;
        for (index, cell) in cells.enumerate() {
            let cell = &cell.as_ref()[..cell.as_ref().floor_char_boundary(LONGEST_CELL)];
            if index > 0 {
                self.text.extend(b",")?;
            }
            if cell.bytes().any(|byte| matches!(byte, b',' | b'"' | b'\n' | b'\r')) {
                self.text.extend(quoted(cell).as_bytes())?;
            } else {
                self.text.extend(cell.as_bytes())?;
            }
        }
        self.room = self.room.saturating_sub(1);
        self.text.extend(b"\n")?;
        Ok(self.source.watch.check()?)
    }
}

/// Puts a cell between quotation marks, on one line.
pub fn quoted(cell: &str) -> String {
    format!("\"{}\"", cell.replace('"', "\"\"").replace(['\r', '\n'], " "))
}
