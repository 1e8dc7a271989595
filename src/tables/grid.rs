//! A table in a file: its header, and its rows without the remarks between them.

use std::io::Read;
use std::ops::ControlFlow;

use encoding_rs::Encoding;

use super::columns::{list, normalise};
use super::container::{self, Opened, Text};
use super::header::{self, Header};
use super::numbers::is_missing;
use super::row::{CellRow, scan};
use super::section::Section;
use super::source::{HEAD, TableSource, unreadable};
use super::{Hints, Reading, sheets, statement, workbook};
use crate::fault::{Cause, Fault, Result, excerpt};

/// How many rows are sampled for each column's first values when a table is opened.
pub const FIRST_ROWS: usize = 200;
/// An account may list a few dozen stocks before its first option.
const MOST_SAMPLES: usize = 64;

/// The kind of table that a reader looks for.
pub struct WantedTable<'a> {
    /// Says whether the reader recognises a header.
    pub knows: &'a dyn Fn(&str) -> bool,
    /// The table's usual columns, in words, for the error when none is found.
    pub description: &'static str,
    /// Whether a row of one date is a title, and not a day without values.
    pub has_sections: bool,
    /// The most rows that the reader accepts, so that a longer table need not be converted in full.
    pub most_rows: Option<usize>,
}

/// A table whose header has been found, and whose rows can be read any number of times.
pub struct CellGrid {
    source: TableSource,
    encoding: &'static Encoding,
    has_sections: bool,
    /// How many records it has, where its container counts them.
    records: Option<usize>,
    pub delimiter: u8,
    /// The rows above the header.
    pub titles: Vec<Vec<String>>,
    pub headers: Vec<String>,
    /// Each column's instrument, where the header gives them.
    pub symbols: Vec<String>,
    /// The record of how the file is being read.
    pub reading: Reading,
    /// Each column's first distinct values in the first rows.
    samples: Vec<Vec<String>>,
    /// What the titles say of the first row.
    pub first_section: Section,
    /// Whether the first rows were all the rows.
    is_short: bool,
    /// The width of the first rows, if they all have the same and it is less than the header's.
    pub narrower: Option<usize>,
}

/// The lines that were passed over, because they held no data.
#[derive(Default)]
pub struct Passed {
    remarks: Vec<u32>,
    /// The first line of each table of another kind.
    other_tables: Vec<u32>,
    /// The last remark, which may say when the file was saved.
    pub footer: String,
}

impl CellGrid {
    /// Finds the table in a file of any container, and its header.
    pub fn open(source: &TableSource, hints: &Hints, wanted: &WantedTable) -> Result<Self> {
        match container::open(source, wanted)? {
            Opened::Text(text) if wanted.has_sections && text.named.is_none() => {
                let Some(source) = statement::open_positions(&text.source, text.encoding)? else {
                    return Self::of_text(text, wanted);
                };
                let mut grid = Self::of_text(Text { source, encoding: encoding_rs::UTF_8, ..text }, wanted)?;
                grid.reading
                    .notes
                    .push("of the statement's sections, only the open positions were read".into());
                Ok(grid)
            }
            Opened::Text(text) => Self::of_text(text, wanted),
            Opened::Workbook(mut workbook) => sheets::grid(&mut workbook, source, hints, wanted),
        }
    }

    /// Finds the header of a table that is already text, and samples its first rows.
    pub(super) fn of_text(
        Text { source, encoding, container, named }: Text,
        wanted: &WantedTable,
    ) -> Result<Self> {
        let guessed = (encoding.output_encoding() != encoding_rs::UTF_8).then(|| {
            format!("the file is not Unicode, and its text was read as {}, which is a guess; numbers are unaffected", encoding.name())
        });
        let records = named.as_ref().map(|named| named.records);
        let doubt = named.as_ref().and_then(|named| named.doubt.clone());
        let (Header { delimiter, line, names, titles, symbols }, notes) = match named {
            Some(named) => (Header::of_names(named.headers, named.titles), named.notes),
            None => (find_header(&source, encoding, wanted)?, Vec::from_iter(guessed)),
        };
        let mut reading = Reading {
            container: container.into(),
            encoding: encoding.name().into(),
            delimiter: char::from(delimiter).into(),
            header_line: line,
            notes,
            ..Reading::default()
        };
        if let Some(doubt) = doubt {
            reading.doubt(doubt);
        }
        let mut grid = Self {
            source,
            encoding,
            has_sections: wanted.has_sections,
            records,
            delimiter,
            titles,
            headers: names,
            symbols,
            reading,
            samples: Vec::new(),
            first_section: Section::NONE,
            is_short: false,
            narrower: None,
        };
        grid.look_at_first_rows();
        Ok(grid)
    }

    /// A fault in these rows is left for the reading proper, which finds it in its turn.
    fn look_at_first_rows(&mut self) {
        let mut samples = vec![Vec::new(); self.headers.len()];
        let mut section = None;
        let mut widths = Vec::new();
        let outcome = self.rows(false, &mut |row| {
            for (seen, cell) in samples.iter_mut().zip(row.cells()) {
                if seen.len() < MOST_SAMPLES && !is_missing(cell) && seen.iter().all(|known| known != cell) {
                    seen.push(cell.to_owned());
                }
            }
            section.get_or_insert_with(|| row.section.clone());
            widths.push(row.cells().count());
            Ok(if widths.len() < FIRST_ROWS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        });
        (self.samples, self.first_section) = (samples, section.unwrap_or_else(|| self.opening_section()));
        self.is_short = outcome.is_ok() && widths.len() < FIRST_ROWS;
        let named = self.headers.iter().rposition(|header| !header.is_empty()).map_or(0, |last| last + 1);
        let usual = widths.first().filter(|usual| widths.iter().all(|width| width == *usual));
        self.narrower = usual
            .copied()
            .filter(|usual| *usual < named && self.reading.container != "xlsx" && !self.is_of_records());
    }

    /// The account that is charged for what a reader holds while it works.
    pub fn memory(&self) -> &crate::memory::Account {
        &self.source.memory
    }

    /// Whether the file has no header, so that its columns go by their numbers.
    pub fn is_unnamed(&self) -> bool {
        self.headers.iter().zip(1..).all(|(header, number)| header.parse() == Ok(number))
    }

    /// Whether its lines are records that a program wrote, so that none is a remark.
    fn is_of_records(&self) -> bool {
        self.records.is_some()
    }

    /// Whether the table plainly has more than `most` rows, as far as that shows without parsing them.
    pub fn has_more_rows_than(&self, most: usize) -> Result<bool> {
        self.records.map_or_else(|| self.source.has_more_rows_than(most), |records| Ok(records > most))
    }

    /// Visits the rows of data until `visit` breaks. `tracked` reports progress as they are read.
    pub fn rows(
        &self,
        tracked: bool,
        visit: &mut dyn FnMut(&CellRow) -> Result<ControlFlow<()>>,
    ) -> Result<Passed> {
        let mut passed = Passed::default();
        let mut section = self.opening_section();
        // The last line of data, and whether the rows belong to another table.
        let mut last_line = 0;
        let mut is_other = false;
        scan(&mut self.source.text(self.encoding, tracked)?, self.delimiter, &mut |row| {
            if row.line <= self.reading.header_line {
                return Ok(ControlFlow::Continue(()));
            }
            let Some(first) = row.filled().next() else {
                return Ok(ControlFlow::Continue(()));
            };
            let title = self.title_in(&row, first).and_then(|title| section.followed_by(&title));
            if title.is_some()
                || (!first.starts_with(|c: char| c.is_ascii_digit()) && self.is_remark(&row, first))
            {
                is_other &= title.is_none() && !self.is_header(&row);
                section = title.unwrap_or_else(|| section.clone());
                passed.remarks.extend((passed.remarks.len() < 1000).then_some(row.line));
                passed.footer = row.filled().collect::<Vec<_>>().join(" ");
                return Ok(ControlFlow::Continue(()));
            }
            if last_line > 0 && row.line > last_line + 1 && self.begins_other_table(&row)? {
                passed.other_tables.extend((!is_other).then_some(row.line));
                is_other = true;
            }
            if is_other {
                return Ok(ControlFlow::Continue(()));
            }
            if row.width() > self.headers.len()
                && row.cells().skip(self.headers.len()).any(|cell| !cell.is_empty())
            {
                let detail = format!(
                    "has more cells than the header's {}; a separator inside a value needs quotation marks",
                    self.headers.len()
                );
                return Err(Fault::in_file(row.line, None, detail).into());
            }
            last_line = row.line;
            visit(&row.under(&section))
        })?;
        Ok(passed)
    }

    /// What the titles above the header say of the rows below it. A bare date counts only just above the header.
    fn opening_section(&self) -> Section {
        let mut section = Section::NONE;
        if !self.has_sections || self.is_of_records() {
            return section;
        }
        for (above, row) in self.titles.iter().rev().enumerate().rev() {
            let filled: Vec<&str> = row.iter().map(String::as_str).filter(|cell| !cell.is_empty()).collect();
            let next =
                (1..=2).contains(&filled.len()).then(|| section.followed_by(&filled.join(" "))).flatten();
            let is_bare = || {
                above == 0
                    && super::dates::parse(&filled.join(" ")).is_some_and(|moment| moment.time.is_none())
            };
            section = next
                .filter(|next| next.expiry == section.expiry || next.is_sure || is_bare())
                .unwrap_or(section);
        }
        section
    }

    /// The text of a row that could be a section's title: one cell, one cell on each side, or a label and its value.
    fn title_in(&self, row: &CellRow, first: &str) -> Option<String> {
        if !self.has_sections || self.headers.len() < 2 || row.filled().nth(2).is_some() {
            return None;
        }
        let is_label = || first.ends_with(':') || normalise(first).starts_with("expir");
        match row.filled().nth(1) {
            None if super::symbol::parse(first).is_none() => Some(first.into()),
            Some(second) if second == first && !first.chars().all(|c| c.is_ascii_digit() || c == '.') => {
                Some(first.into())
            }
            // A comma inside a date splits it over two cells.
            Some(second) if is_label() || (row.width() == 2 && self.headers.len() > 3) => {
                Some(format!("{first} {second}"))
            }
            _ => None,
        }
    }

    fn is_header(&self, row: &CellRow) -> bool {
        row.cells().zip(&self.headers).all(|(cell, header)| cell.eq_ignore_ascii_case(header))
    }

    /// Whether a row after a gap is the header of another table; an error if that is of this kind, in another order.
    fn begins_other_table(&self, row: &CellRow) -> Result<bool> {
        let words = row.filled().count();
        if words < 3
            || self.is_of_records()
            || row.filled().any(|cell| is_missing(cell) || header::is_value(cell))
        {
            return Ok(false);
        }
        if 2 * row.filled().filter(|cell| self.headers.iter().any(|header| header == cell)).count() > words {
            return Err(Fault::in_file(
                row.line,
                None,
                "begins a second table, with other columns; send each table by itself",
            )
            .into());
        }
        Ok(true)
    }

    /// A comment, a repeated header, a total, a rule, or a sentence on a row of its own.
    fn is_remark(&self, row: &CellRow, first: &str) -> bool {
        let filled = || row.filled();
        let is_words = |cell: &str| {
            cell.split_whitespace().any(|word| {
                word.chars().filter(|c| c.is_alphabetic()).count() > 3
                    && !word.contains(|c: char| c.is_ascii_digit())
            })
        };
        (first.starts_with('#')
            && !is_missing(first)
            && first != workbook::UNCALCULATED
            && (first.starts_with("# ") || filled().count() < 3))
            || self.is_header(row)
            || (first.len() < 14
                && ["total", "totals", "grandtotal", "sum"].contains(&normalise(first).as_str()))
            || filled().all(|cell| cell.chars().all(|c| "-=:+`".contains(c)))
            || (filled().count() == 1 && self.headers.len() > 1 && is_words(first))
    }

    /// Visits the rows, checks that the file is whole, and records in the reading which columns were `used`.
    pub fn read(
        &mut self,
        used: &[(String, usize)],
        visit: &mut dyn FnMut(&CellRow) -> Result<ControlFlow<()>>,
    ) -> Result<Passed> {
        let mut count = 0;
        let mut widths = (usize::MAX, 0, 0);
        let passed = self.rows(true, &mut |row| {
            (count, widths) = (
                count + 1,
                (if count == 0 { usize::MAX } else { widths.0.min(widths.1) }, row.width(), row.line),
            );
            visit(row)
        })?;
        // Some programs drop empty cells at the ends of rows, but not from the last row alone.
        let (narrowest_before, last, line) = widths;
        if count > 1
            && last < narrowest_before.min(self.headers.len())
            && self.reading.sheet.is_none()
            && self.delimiter != b' '
        {
            return Err(Fault::in_file(
                line,
                None,
                format!(
                    "has {last} cells where the other rows have {narrowest_before}: the file looks cut short"
                ),
            )
            .into());
        }
        if count == 0 {
            return Err(Fault::in_file(
                self.reading.header_line.max(1),
                None,
                "the file has a header, and no rows under it",
            )
            .into());
        }
        if let Some(width) = self.narrower
            && self.delimiter != b' '
        {
            self.reading.doubt(format!(
                "the rows have {width} cells and the header {}, so the last columns were taken to be empty",
                self.headers.len()
            ));
        }
        if let Some(first) = passed.other_tables.first() {
            self.reading
                .doubt(format!("a table of another kind begins on line {first}, and was passed over"));
        }
        if let Some(first) = passed.remarks.first() {
            self.reading.notes.push(format!(
                "{} line(s) of titles, remarks, totals or repeated headers were passed \
                 over, the first being line {first}",
                passed.remarks.len()
            ));
        }
        self.reading.rows = count;
        self.reading.columns =
            used.iter().map(|(meaning, column)| (meaning.clone(), excerpt(&self.headers[*column]))).collect();
        Ok(passed)
    }

    /// The first value that a column has in the first rows.
    pub fn first(&self, column: usize) -> Option<&str> {
        self.samples[column].first().map(String::as_str)
    }

    /// The first distinct values that a column has in the first rows.
    pub fn samples(&self, column: usize) -> &[String] {
        &self.samples[column]
    }

    /// Whether a column holds Databento's whole billionths, as its files do unless asked for plain prices.
    pub fn counts_billionths(&mut self, column: usize) -> bool {
        let is_whole = self
            .first(column)
            .and_then(|cell| cell.parse::<u64>().ok())
            .is_some_and(|count| count >= 1_000_000);
        let counts = is_whole && self.headers.iter().any(|header| header == "ts_event");
        self.reading
            .notes
            .extend(counts.then(|| format!("`{}` is in billionths", excerpt(&self.headers[column]))));
        counts
    }

    /// Whether any row has a value in a column.
    pub fn has_values(&self, column: usize) -> Result<bool> {
        if self.first(column).is_some() || self.is_short {
            return Ok(self.first(column).is_some());
        }
        let mut found = false;
        self.rows(false, &mut |row| {
            found = !is_missing(row.get(column));
            Ok(if found { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        Ok(found)
    }

    /// The error for a missing column that the table must have.
    pub fn lacks(&self, what: &str, remedy: &str) -> Fault {
        let (opening, remedy) = if self.is_unnamed() {
            ("the file has no header, so ", remedy.replace("HEADER", "NUMBER"))
        } else {
            ("", remedy.into())
        };
        let detail = format!("{opening}no column gives {what}; {remedy}. {}", self.listing());
        Fault::in_file(self.reading.header_line.max(1), None, detail)
    }

    /// The error for a missing column without which the table is not of the kind that was wanted.
    pub fn lacks_key(&self, what: &str, remedy: &str) -> Fault {
        self.lacks(what, remedy).because(Cause::LacksKeyColumn(self.listing()))
    }

    fn listing(&self) -> String {
        if !self.is_unnamed() {
            return format!("The header has {}", list(&self.headers));
        }
        let firsts: Vec<String> =
            (0..self.samples.len()).map(|column| self.first(column).unwrap_or("-").into()).collect();
        format!("Its columns begin {}", list(&firsts))
    }
}

fn find_header(source: &TableSource, encoding: &'static Encoding, wanted: &WantedTable) -> Result<Header> {
    let mut head = Vec::new();
    source.text(encoding, false)?.take(HEAD).read_to_end(&mut head).map_err(unreadable)?;
    head.truncate(head.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1));
    header::find(&head, wanted.knows).ok_or_else(|| {
        let text = String::from_utf8_lossy(&head);
        let first = match text.lines().find(|line| !line.trim().is_empty()) {
            None => "the file is empty".into(),
            Some(line) if line.contains(|c: char| c.is_control() && c != '\t') => "it is not text".into(),
            Some(line) => format!("it begins `{}`", excerpt(line)),
        };
        Fault::in_file(1, None, format!("no table was found ({first}); expected {}", wanted.description))
            .because(Cause::NoTable)
            .into()
    })
}
