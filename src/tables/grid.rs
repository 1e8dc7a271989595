//! Finds a table in a file: its separator, its title rows, its header and its rows.

use std::io::Read;
use std::ops::ControlFlow;

use csv::StringRecord;
use encoding_rs::Encoding;

use super::columns::{list, normalise};
use super::source::{self, Content, HEAD, Shared, Source, unreadable};
use super::workbook::{self, Archive};
use super::{Hints, Reading};
use crate::fault::{Error, Fault, Result, excerpt};
use crate::market::quote::OptionType;

const DELIMITERS: [u8; 5] = *b",;\t| ";
const MAX_TITLE_ROWS: usize = 60;

pub struct Grid {
    source: Source,
    encoding: &'static Encoding,
    pub delimiter: u8,
    /// The rows above the header.
    pub titles: Vec<Vec<String>>,
    pub headers: Vec<String>,
    pub reading: Reading,
}

pub struct Row<'a> {
    pub line: u32,
    /// The nearest title or remark above it that names calls or puts.
    pub section: Option<OptionType>,
    cells: &'a StringRecord,
    delimiter: u8,
}

fn trim(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'));
    // Quotes that follow a space, and the guards that keep a spreadsheet from reformatting a value.
    let unquoted =
        cell.strip_prefix("=\"").or_else(|| cell.strip_prefix('"')).and_then(|inner| inner.strip_suffix('"'));
    unquoted
        .or_else(|| cell.strip_prefix('\'').map(|inner| inner.strip_suffix('\'').unwrap_or(inner)))
        .map_or(cell, str::trim)
}

impl<'a> Row<'a> {
    /// Runs of spaces count as one separator.
    pub fn cells(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let spaced = self.delimiter == b' ';
        self.cells.iter().filter(move |cell| !(spaced && cell.is_empty())).map(trim)
    }

    pub fn get(&self, column: usize) -> &'a str {
        if self.delimiter == b' ' { self.cells().nth(column) } else { self.cells.get(column).map(trim) }
            .unwrap_or("")
    }
}

/// The one type that a row of a single cell names, as `Puts` or `Call options, April`.
fn section_of<'a>(cells: impl Iterator<Item = &'a str>) -> Option<OptionType> {
    let filled: Vec<&str> = cells.filter(|cell| !cell.is_empty()).take(2).collect();
    let [title] = filled[..] else { return None };
    let names = |kind: &str| {
        title
            .split(|c: char| !c.is_alphanumeric())
            .any(|word| word.trim_end_matches(['s', 'S']).eq_ignore_ascii_case(kind))
    };
    match (names("call"), names("put")) {
        (true, false) => Some(OptionType::Call),
        (false, true) => Some(OptionType::Put),
        _ => None,
    }
}

fn scan(text: impl Read, delimiter: u8, mut visit: impl FnMut(Row) -> Result<ControlFlow<()>>) -> Result<()> {
    let mut reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text);
    let mut cells = StringRecord::new();
    let failed = |error: csv::Error| match error.into_kind() {
        csv::ErrorKind::Io(error) => unreadable(error),
        _ => Error::at("", "the file is not text in any encoding that could be recognised"),
    };
    while reader.read_record(&mut cells).map_err(failed)? {
        let line = (reader.position().line() - 1) as u32;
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
            return Err(Fault::in_file(
                opened,
                None,
                "a quotation mark opens here and is not closed on its row",
            )
            .into());
        }
        if visit(Row { line, section: None, cells: &cells, delimiter })?.is_break() {
            break;
        }
    }
    Ok(())
}

impl Grid {
    /// The header is the early row in which `knows` recognises the most cells. `wanted` describes one.
    pub fn open(source: &Source, hints: &Hints, knows: &dyn Fn(&str) -> bool, wanted: &str) -> Result<Self> {
        let (stream, gzip) = source.open(false)?;
        let head = source::peek(stream, HEAD)?.0;
        let in_memory =
            |bytes: Vec<u8>| Source { content: Content::Bytes(Shared::new(bytes)), ..source.clone() };
        if !source::is_zip(&head) {
            return Self::of_text(
                source.clone(),
                source::detect_encoding(&head)?,
                if gzip { "gzip" } else { "text" },
                knows,
                wanted,
            );
        }
        let mut workbook = match workbook::open(source)? {
            Archive::Workbook(workbook) => workbook,
            Archive::File(bytes) => {
                let encoding = source::detect_encoding(&bytes[..bytes.len().min(HEAD as usize)])?;
                return Self::of_text(in_memory(bytes), encoding, "zip", knows, wanted);
            }
        };
        let mut best: Option<Result<Self>> = None;
        let known = |grid: &Result<Self>| {
            grid.as_ref().map_or(0, |grid| grid.headers.iter().filter(|header| knows(header)).count())
        };
        for sheet in workbook::sheets(&workbook, hints.sheet.as_deref())?.into_iter().take(16) {
            let text = workbook::to_csv(&mut workbook, &sheet, source)?;
            let mut grid = Self::of_text(in_memory(text), encoding_rs::UTF_8, "xlsx", knows, wanted);
            grid.iter_mut().for_each(|grid| grid.reading.sheet = Some(sheet.clone()));
            match &mut best {
                Some(Ok(first))
                    if known(&grid) == first.headers.iter().filter(|header| knows(header)).count() =>
                {
                    first.reading.doubt(format!(
                        "sheet `{}` holds such a table too, and was not read; `sheet` chooses",
                        excerpt(&sheet)
                    ));
                }
                Some(best) if known(best) >= known(&grid) => {}
                _ => best = Some(grid),
            }
        }
        best.unwrap_or_else(|| Err(Error::at("", "the workbook has no sheet")))
    }

    fn of_text(
        source: Source,
        encoding: &'static Encoding,
        container: &str,
        knows: &dyn Fn(&str) -> bool,
        wanted: &str,
    ) -> Result<Self> {
        let mut head = Vec::new();
        source.text(encoding, false)?.take(HEAD).read_to_end(&mut head).map_err(unreadable)?;
        head.truncate(head.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1));
        type Lines = Vec<(u32, Vec<String>)>;
        let mut best: Option<(usize, u8, Lines)> = None;
        for delimiter in DELIMITERS {
            let mut rows = Vec::new();
            // A wrong separator can garble the quoting; the rows before that still count.
            let _ = scan(&head[..], delimiter, |row| {
                rows.push((row.line, row.cells().map(String::from).collect::<Vec<_>>()));
                Ok(if rows.len() < MAX_TITLE_ROWS {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                })
            });
            for at in 0..rows.len() {
                let score = rows[at].1.iter().filter(|cell| knows(cell)).count();
                // Words in a title are no header, so spaces separate only where nothing else does.
                let to_beat = best.as_ref().map_or(0, |best| {
                    if delimiter == b' ' && best.1 != b' ' && best.2[best.2.len() - 1].1.len() > 1 {
                        usize::MAX
                    } else {
                        best.0
                    }
                });
                if score > to_beat {
                    best = Some((score, delimiter, rows[..=at].to_vec()));
                }
            }
        }
        let Some((delimiter, (header_line, headers), above)) =
            best.and_then(|(_, delimiter, mut rows)| Some((delimiter, rows.pop()?, rows)))
        else {
            let text = String::from_utf8_lossy(&head);
            let first = text
                .lines()
                .find(|line| !line.trim().is_empty())
                .map_or("the file is empty".into(), |line| format!("it begins `{}`", excerpt(line)));
            return Err(Fault::in_file(
                1,
                None,
                format!(
                    "no header row was found ({first}); expected {wanted}, or name the columns with `columns`"
                ),
            )
            .into());
        };
        let reading = Reading {
            container: container.into(),
            encoding: encoding.name().into(),
            delimiter: char::from(delimiter).into(),
            header_line,
            notes: Vec::from_iter((encoding.output_encoding() != encoding_rs::UTF_8).then(|| {
                format!(
                    "the file is not Unicode, and its text was read as {}, which is \
                     a guess; numbers are unaffected",
                    encoding.name()
                )
            })),
            ..Reading::default()
        };
        Ok(Self {
            source,
            encoding,
            delimiter,
            titles: above.into_iter().map(|(_, cells)| cells).collect(),
            headers,
            reading,
        })
    }

    /// Visits the rows of data, and returns the lines that held only a remark.
    pub fn rows(
        &self,
        tracked: bool,
        mut visit: impl FnMut(&Row) -> Result<ControlFlow<()>>,
    ) -> Result<Vec<u32>> {
        let (mut remarks, mut section) = (Vec::new(), self.opening_section());
        scan(self.source.text(self.encoding, tracked)?, self.delimiter, |row| {
            let Some(first) =
                row.cells().find(|cell| !cell.is_empty()).filter(|_| row.line > self.reading.header_line)
            else {
                return Ok(ControlFlow::Continue(()));
            };
            if !first.starts_with(|c: char| c.is_ascii_digit()) && self.is_remark(&row, first) {
                section = section_of(row.cells()).or(section);
                remarks.extend((remarks.len() < 1000).then_some(row.line));
                return Ok(ControlFlow::Continue(()));
            }
            if row.cells.len() > self.headers.len()
                && row.cells().skip(self.headers.len()).any(|cell| !cell.is_empty())
            {
                let detail = format!(
                    "has more cells than the header's {}; a separator inside a value needs quotation marks",
                    self.headers.len()
                );
                return Err(Fault::in_file(row.line, None, detail).into());
            }
            visit(&Row { section, ..row })
        })?;
        Ok(remarks)
    }

    /// The type that the titles give to the rows below the header.
    pub fn opening_section(&self) -> Option<OptionType> {
        self.titles.iter().rev().find_map(|row| section_of(row.iter().map(String::as_str)))
    }

    /// A comment, a repeated header, a total, a rule, or a sentence on a row of its own.
    fn is_remark(&self, row: &Row, first: &str) -> bool {
        let filled = || row.cells().filter(|cell| !cell.is_empty());
        let is_words = |cell: &str| {
            cell.split_whitespace().any(|word| {
                word.chars().filter(|c| c.is_alphabetic()).count() > 3
                    && !word.contains(|c: char| c.is_ascii_digit())
            })
        };
        (first.starts_with('#')
            && !first.starts_with("#N")
            && first != workbook::UNCALCULATED
            && (first.starts_with("# ") || filled().count() < 3))
            || row.cells().zip(&self.headers).all(|(cell, header)| cell == header)
            || (first.len() < 14
                && ["total", "totals", "grandtotal", "sum"].contains(&normalise(first).as_str()))
            || filled().all(|cell| cell.chars().all(|c| "-=:+`".contains(c)))
            || (filled().count() == 1
                && self.headers.len() > 1
                && (is_words(first) || section_of(filled()).is_some()))
    }

    /// Reads every row, and records how.
    pub fn read(
        &mut self,
        used: &[(String, usize)],
        mut visit: impl FnMut(&Row) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let (mut count, mut widths) = (0, (usize::MAX, 0, 0));
        let remarks = self.rows(true, |row| {
            (count, widths) = (
                count + 1,
                (if count == 0 { usize::MAX } else { widths.0.min(widths.1) }, row.cells.len(), row.line),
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
        if let Some(first) = remarks.first() {
            self.reading.notes.push(format!(
                "{} line(s) of remarks, totals or repeated headers were passed \
                 over, the first being line {first}",
                remarks.len()
            ));
        }
        self.reading.rows = count;
        self.reading.columns =
            used.iter().map(|(meaning, column)| (meaning.clone(), excerpt(&self.headers[*column]))).collect();
        Ok(())
    }

    /// The first cell in a column that holds a value.
    pub fn first_value(&self, column: usize) -> Result<Option<String>> {
        let mut found = None;
        self.rows(false, |row| {
            found = Some(row.get(column)).filter(|cell| !super::numbers::is_missing(cell)).map(String::from);
            Ok(if found.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        Ok(found)
    }

    /// The error for a column that the table must have.
    pub fn lacks(&self, what: &str, remedy: &str) -> Fault {
        Fault::in_file(
            self.reading.header_line,
            None,
            format!("no column gives {what}; {remedy}. The header has {}", list(&self.headers)),
        )
    }
}
