//! Files in and out. One reader serves chains, daily series and intraday prices.
//!
//! [`container`] turns any file into text, [`header`] finds what its columns are called, [`grid`] walks its rows, and
//! [`conventions`] settles how numbers and dates are spelled. Columns are then recognised by meaning.

pub mod chain;
pub mod daily;
pub mod dates;
pub mod intraday;
pub mod source;
pub mod symbol;
pub mod write;

mod archive;
mod columns;
mod container;
mod conventions;
mod description;
mod grid;
mod header;
mod instruments;
mod json;
mod nested;
mod notice;
mod numbers;
mod parquet;
mod row;
mod section;
mod sheets;
mod sides;
mod statement;
mod units;
mod unnamed;
mod workbook;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::notice::NoticeKind;
use crate::numerics::order::sort_by_float;

pub use self::dates::DateOrder;
pub use self::json::node as json_nodes;
pub use self::numbers::Decimal;

/// What a caller says about a file, where it cannot be told from the file.
#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = FileHints)]
pub struct Hints {
    /// `meaning:header` pairs, separated by commas.
    pub columns: Option<String>,
    pub decimal: Option<Decimal>,
    pub date_order: Option<DateOrder>,
    pub sheet: Option<String>,
    pub symbol: Option<String>,
    /// `meaning:unit` pairs, separated by commas.
    pub units: Option<String>,
}

/// How a file was read.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct Reading {
    /// `text`, `gzip`, `zip`, `xlsx`, `json` or `parquet`. In the last two, a line is a record.
    pub container: String,
    pub sheet: Option<String>,
    pub encoding: String,
    pub delimiter: String,
    pub decimal: Option<Decimal>,
    pub date_order: Option<DateOrder>,
    /// 0 if there is no header.
    pub header_line: u32,
    /// The instrument that was read, if the file names it.
    pub symbol: Option<String>,
    /// The file's header for each meaning.
    pub columns: BTreeMap<String, String>,
    pub rows: usize,
    /// Whatever was inferred or passed over.
    pub notes: Vec<String>,
    /// The rows of a book that are no position on its underlying, up to a thousand.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub passed_over: Vec<PassedRow>,
    /// Those of the notes that could change a number, and so are notices too.
    #[serde(skip)]
    pub doubts: Vec<crate::notice::Notice>,
}

/// A row that was left out of a book.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct PassedRow {
    pub line: u32,
    /// Its symbol, or its first cell.
    pub text: String,
    pub reason: String,
}

impl Reading {
    fn doubt(&mut self, note: String) {
        self.warn(NoticeKind::FILE_READING, note);
    }

    fn warn(&mut self, kind: NoticeKind, note: String) {
        self.notes.push(note.clone());
        self.doubts.push(kind.saying(note));
    }

    /// `rows` are the first of `count`.
    fn list_passed_over(&mut self, mut rows: Vec<PassedRow>, count: usize) {
        const MOST_NAMED: usize = 8;
        sort_by_float(&mut rows, |row| row.line.into());
        let name = |PassedRow { line, text, reason }: &PassedRow| format!("line {line}, `{text}` ({reason})");
        let mut named: Vec<String> = rows.iter().take(MOST_NAMED).map(name).collect();
        named
            .extend((count > MOST_NAMED).then(|| "and more, which the reading's `passed_over` lists".into()));
        if count > 0 {
            self.warn(
                NoticeKind::ROWS_PASSED_OVER,
                format!("{count} row(s) are not in the book: {}", named.join("; ")),
            );
        }
        self.passed_over = rows;
    }
}
