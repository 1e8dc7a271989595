//! Finds a text's separator, and what its columns are called: from a header of one row or several, or from nothing.

use std::ops::ControlFlow;

use super::columns::normalise;
use super::instruments::is_ticker;
use super::numbers::{self, Decimal};
use super::row::scan;
use super::{dates, symbol};

const DELIMITERS: [u8; 5] = *b",;\t| ";
const MAX_TITLE_ROWS: usize = 60;

/// A table's separator and column names, with the title rows above them.
#[derive(Default)]
pub struct Header {
    pub delimiter: u8,
    /// The last line before the data.
    pub line: u32,
    /// The columns' names, or their numbers from 1 if the file gives none.
    pub names: Vec<String>,
    pub titles: Vec<Vec<String>>,
    /// Each column's instrument, where a row of the header gives them.
    pub symbols: Vec<String>,
}

type LeadingRows = Vec<(u32, Vec<String>)>;

/// Whether a cell is a number, a date, a time or an option's symbol, which no header is.
pub fn is_value(cell: &str) -> bool {
    cell.bytes().any(|byte| byte.is_ascii_digit())
        && (numbers::parse_either(cell).is_some()
            || dates::parse(cell).is_some()
            || dates::parse_time(cell).is_some()
            || symbol::parse(cell).is_some())
}

fn count(row: &[String], holds: impl Fn(&str) -> bool) -> usize {
    row.iter().filter(|cell| !cell.is_empty() && holds(cell)).count()
}

fn is_data(row: &[String]) -> bool {
    let values = count(row, is_value);
    values > 0 && 2 * values >= count(row, |_| true)
}

fn first_rows(head: &[u8], delimiter: u8) -> LeadingRows {
    let mut rows = Vec::new();
    // A wrong separator can garble the quoting; the rows before that still count.
    let _ = scan(&mut &*head, delimiter, &mut |row| {
        rows.push((row.line, row.cells().map(String::from).collect()));
        Ok(if rows.len() < MAX_TITLE_ROWS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    });
    rows
}

/// Finds the header, which is the early row in which `knows` recognises the most cells.
/// Without one, the data begins at the first row of values.
pub fn find(head: &[u8], knows: &dyn Fn(&str) -> bool) -> Option<Header> {
    let present = DELIMITERS.into_iter().filter(|delimiter| *delimiter == b',' || head.contains(delimiter));
    let mut splits: Vec<(u8, LeadingRows)> = Vec::new();
    // Its score, and its places among the splits and the rows.
    let mut best: Option<(usize, usize, usize)> = None;
    for delimiter in present {
        // Words in a title are no header, so spaces separate only where nothing else does.
        if delimiter == b' ' && best.is_some_and(|(_, split, at)| splits[split].1[at].1.len() > 1) {
            break;
        }
        let rows = first_rows(head, delimiter);
        for (at, (_, row)) in rows.iter().enumerate() {
            let score = count(row, knows);
            let is_under_names = at > 0
                && rows[at - 1].1.first().is_some_and(|label| label == "Price")
                && is_row_of_symbols(row);
            if score > best.map_or(0, |best| best.0)
                && !is_under_names
                && !(is_data(row) && count(row, is_value) >= score)
            {
                best = Some((score, splits.len(), at));
            }
        }
        splits.push((delimiter, rows));
    }
    let unnamed = || {
        splits.iter().filter_map(|(delimiter, rows)| unnamed(*delimiter, rows)).reduce(|best, next| {
            if next.0 > best.0 && (next.1.delimiter != b' ' || best.0 < 2) { next } else { best }
        })
    };
    match best {
        Some((1, split, at))
            if splits[split].1[at].1.len() == 1 && unnamed().is_some_and(|(values, _)| values > 1) =>
        {
            unnamed().map(|(_, header)| header)
        }
        Some((_, split, at)) => Some(named(splits[split].0, &splits[split].1, at, knows)),
        None => unnamed().map(|(_, header)| header),
    }
}

/// With the count of values in its first row. A row of as many words just above it still names the columns.
fn unnamed(delimiter: u8, rows: &LeadingRows) -> Option<(usize, Header)> {
    let at = rows.iter().position(|(_, row)| is_data(row) && row.len() > 1)?;
    let (line, first) = &rows[at];
    let mut titles: Vec<Vec<String>> = rows[..at].iter().map(|(_, row)| row.clone()).collect();
    let names = titles.pop_if(|above| {
        above.len() == first.len() && count(above, is_value) == 0 && count(above, |_| true) > 1
    });
    let names = names.unwrap_or_else(|| (1..=first.len()).map(|number| number.to_string()).collect());
    Some((count(first, is_value), Header { delimiter, line: line - 1, names, titles, symbols: Vec::new() }))
}

/// yfinance's row of tickers, above or below the names.
fn is_row_of_symbols(row: &[String]) -> bool {
    let is_label =
        row.first().is_some_and(|label| ["ticker", "symbol", "symbols"].contains(&normalise(label).as_str()));
    is_label
        && row.len() > 1
        && count(&row[1..], |cell| {
            numbers::parse(cell, Decimal::Point).is_none() && dates::parse(cell).is_none()
        }) == row.len() - 1
}

fn named(delimiter: u8, rows: &LeadingRows, at: usize, knows: &dyn Fn(&str) -> bool) -> Header {
    let mut titles: Vec<Vec<String>> = rows[..at].iter().map(|(_, row)| row.clone()).collect();
    let symbols = titles
        .pop_if(|above| is_row_of_symbols(above) && above.len() == rows[at].1.len())
        .unwrap_or_default();
    let mut header = Header { delimiter, line: rows[at].0, names: rows[at].1.clone(), titles, symbols };
    for (line, row) in &rows[at + 1..] {
        let is_words =
            !row.iter().any(|cell| cell.contains(|c: char| c.is_ascii_digit())) && *row != header.names;
        let names_index =
            count(row, |_| true) == 1 && ["date", "datetime"].contains(&normalise(&row[0]).as_str());
        if is_row_of_symbols(row) && header.symbols.is_empty() {
            header.symbols = row.clone();
        } else if is_words
            && (count(row, |cell| !numbers::is_missing(cell)) > 1 || names_index)
            && row.len() > 1
            && !is_position(row)
        {
            header.names = joined(&header.names, row, knows);
            header.titles.push(row.clone());
        } else {
            break;
        }
        header.line = *line;
    }
    if !header.symbols.is_empty() {
        (header.names[0], header.symbols[0]) = ("Date".into(), String::new());
        // A workbook writes a name once for all the instruments under it.
        header.names.resize(header.names.len().max(header.symbols.len()), String::new());
        for column in 1..header.names.len() {
            if header.names[column].is_empty() {
                header.names[column] = header.names[column - 1].clone();
            }
        }
    }
    header
}

impl Header {
    /// Makes a header of the names that a container gives. pandas writes two levels as `('Close', '^GSPC')`.
    pub fn of_names(names: Vec<String>, titles: Vec<Vec<String>>) -> Self {
        let split = |name: &String| {
            let levels = name.strip_prefix("('").and_then(|rest| rest.strip_suffix("')")?.split_once("', '"));
            let (own, symbol) = levels.unwrap_or((name, ""));
            let is_swapped = is_ticker(own) && !symbol.is_empty() && !is_ticker(symbol);
            if is_swapped { (symbol.to_owned(), own.to_owned()) } else { (own.to_owned(), symbol.to_owned()) }
        };
        let (names, symbols) = names.iter().map(split).unzip();
        Self { delimiter: b',', line: 0, names, titles, symbols }
    }
}

/// A holding of the index can be a row of words alone, if its quantity is left out.
fn is_position(row: &[String]) -> bool {
    row.iter().any(|cell| ["index", "call", "put", "future"].contains(&cell.as_str()))
}

/// Two rows as one, where `Bid` stands over `Price` and `Size`, or `Return` over `%`.
fn joined(upper: &[String], lower: &[String], knows: &dyn Fn(&str) -> bool) -> Vec<String> {
    let below = |column: usize| lower.get(column).map_or("", String::as_str);
    // A cell that spans several columns is written in the first.
    let spanning: Vec<&str> = upper
        .iter()
        .scan("", |last, cell| {
            if !cell.is_empty() {
                *last = cell;
            }
            Some(*last)
        })
        .collect();
    let both = |column: usize| format!("{} {}", spanning[column], below(column));
    let name = |column: usize| {
        let is_shared = spanning.iter().filter(|other| **other == spanning[column]).count() > 1;
        let is_told_apart =
            || (0..upper.len()).any(|other| spanning[other] == spanning[column] && knows(&both(other)));
        match below(column) {
            "" => upper[column].clone(),
            "%" => format!("{} (%)", upper[column]),
            _ if knows(&both(column)) => both(column),
            own if knows(own) && (!knows(spanning[column]) || (is_shared && !is_told_apart())) => own.into(),
            _ if is_shared && is_told_apart() => both(column),
            _ => upper[column].clone(),
        }
    };
    (0..upper.len()).map(name).collect()
}
