//! Splits text into rows of cells.

use std::cell::Cell;
use std::io::Read;
use std::ops::ControlFlow;

use csv::StringRecord;

use super::numbers::is_missing;
use super::section::Section;
use super::source::unreadable;
use crate::fault::{Error, Fault, Result};

/// One row of cells, with its line number.
pub struct CellRow<'a> {
    pub line: u32,
    /// What the titles above the row say of it.
    pub section: &'a Section,
    cells: &'a StringRecord,
    delimiter: u8,
}

#[inline]
fn trim(cell: &str) -> &str {
    let is_plain = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_alphanumeric);
    if is_plain(cell.as_bytes().first()) && is_plain(cell.as_bytes().last()) { cell } else { unwrapped(cell) }
}

fn unwrapped(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'));
    // Quotes that follow a space, and the guards that keep a spreadsheet from reformatting a value.
    let unquoted =
        cell.strip_prefix("=\"").or_else(|| cell.strip_prefix('"')).and_then(|inner| inner.strip_suffix('"'));
    unquoted
        .or_else(|| cell.strip_prefix('\'').map(|inner| inner.strip_suffix('\'').unwrap_or(inner)))
        .map_or(cell, str::trim)
}

impl<'a> CellRow<'a> {
    /// The row's trimmed cells. Where spaces separate them, a run of spaces counts as one separator.
    pub fn cells(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let spaced = self.delimiter == b' ';
        self.cells.iter().filter(move |cell| !(spaced && cell.is_empty())).map(trim)
    }

    /// The row's cells that are not empty.
    pub fn filled(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.cells().filter(|cell| !cell.is_empty())
    }

    /// The number of cells, counting the empty ones.
    pub fn width(&self) -> usize {
        self.cells.len()
    }

    /// The same row, placed in a section.
    pub fn under<'b>(self, section: &'b Section) -> CellRow<'b>
    where
        'a: 'b,
    {
        CellRow { section, ..self }
    }

    /// The cell, if there is such a column and it holds a value.
    #[inline]
    pub fn value(&self, column: Option<usize>) -> Option<&'a str> {
        Some(self.get(column?)).filter(|cell| !is_missing(cell))
    }

    /// The trimmed cell, which is empty beyond the row's end.
    #[inline]
    pub fn get(&self, column: usize) -> &'a str {
        if self.delimiter == b' ' { self.cells().nth(column) } else { self.cells.get(column).map(trim) }
            .unwrap_or("")
    }
}

/// Lines are shorter than this, so only an open quotation mark can make a row so long.
const LONGEST_ROW: usize = 1 << 20;

/// Fails rather than let one row gather the rest of a file.
struct ShortRows<'a> {
    text: &'a mut dyn Read,
    /// The bytes that have been read since a row last ended.
    unfinished: &'a Cell<usize>,
}

impl Read for ShortRows<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.text.read(buffer)?;
        // Blank lines end no row, and are not gathered either.
        let is_blank = self.unfinished.get() == 0 && buffer[..count].iter().all(|byte| *byte == b'\n');
        self.unfinished.set(self.unfinished.get() + if is_blank { 0 } else { count });
        if self.unfinished.get() > LONGEST_ROW {
            Err(std::io::ErrorKind::InvalidData.into())
        } else {
            Ok(count)
        }
    }
}

fn unclosed(line: u32) -> Error {
    Fault::in_file(line, None, "a quotation mark opens here and is not closed on its row").into()
}

/// Visits every row, until `visit` breaks.
pub fn scan(
    text: &mut dyn Read,
    delimiter: u8,
    visit: &mut dyn FnMut(CellRow) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let mut cells = StringRecord::new();
    let unfinished = Cell::new(0);
    let last_line = Cell::new(0);
    let text = ShortRows { text, unfinished: &unfinished };
    let mut reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text);
    let failed = |error: csv::Error| match error.into_kind() {
        _ if unfinished.get() > LONGEST_ROW => unclosed(last_line.get() + 1),
        csv::ErrorKind::Io(error) => unreadable(error),
        _ => Error::at("", "the file is not text in any encoding that could be recognised"),
    };
    while reader.read_record(&mut cells).map_err(failed)? {
        let line = (reader.position().line() - 1) as u32;
        unfinished.set(0);
        last_line.set(line);
        let spanned = cells.as_slice().bytes().filter(|byte| *byte == b'\n').count() as u32;
        let start = cells.position().map_or(0, csv::Position::line);
        let ran_to_end =
            cells.as_slice().ends_with('\n') && reader.position().line() == start + u64::from(spanned);
        if spanned > 0
            && (ran_to_end
                || cells.iter().any(|cell| {
                    cell.lines()
                        .skip(1)
                        .any(|rest| rest.matches(char::from(delimiter)).count() >= cells.len().max(3) - 1)
                }))
        {
            let opened = (line + u32::from(ran_to_end)).saturating_sub(spanned);
            return Err(unclosed(opened));
        }
        if visit(CellRow { line, section: &Section::NONE, cells: &cells, delimiter })?.is_break() {
            break;
        }
    }
    Ok(())
}
