//! Recognising columns by what their headers mean.

use std::collections::{BTreeMap, HashMap};
use std::sync::OnceLock;

use crate::fault::{Cause, Error, Fault, Result, excerpt};

/// Each meaning, and the headers that carry it: best first, normalised, and separated by spaces.
pub struct Vocabulary {
    pub entries: &'static [(&'static str, &'static str)],
    index: OnceLock<HashMap<&'static str, (&'static str, usize)>>,
}

impl Vocabulary {
    /// Makes a vocabulary of `(meaning, headers)` pairs, which is indexed on first use.
    pub const fn new(entries: &'static [(&'static str, &'static str)]) -> Self {
        Self { entries, index: OnceLock::new() }
    }

    /// Every meaning, in the order of the entries.
    pub fn meanings(&self) -> impl Iterator<Item = &'static str> + Clone + use<> {
        self.entries.iter().map(|(meaning, _)| *meaning)
    }

    /// A normalised header's meaning, and its rank among that meaning's headers.
    pub fn lookup(&self, header: &str) -> Option<(&'static str, usize)> {
        let ranked = |&(meaning, names): &(&'static str, &'static str)| {
            names.split_whitespace().enumerate().map(move |(rank, name)| (name, (meaning, rank)))
        };
        self.index.get_or_init(|| self.entries.iter().rev().flat_map(ranked).collect()).get(header).copied()
    }
}

/// Reduces a header to its lower-case letters and digits, without any unit in parentheses.
pub fn normalise(header: &str) -> String {
    let bare = header
        .split_once('(')
        .map(|(before, _)| before)
        .filter(|before| !before.trim().is_empty())
        .unwrap_or(header);
    // Alpha Vantage numbers its names, as `4. close`.
    let bare = bare
        .split_once(". ")
        .filter(|(number, _)| number.parse::<u8>().is_ok())
        .map_or(bare, |(_, name)| name);
    if bare.is_ascii() {
        return bare
            .bytes()
            .filter(u8::is_ascii_alphanumeric)
            .map(|byte| char::from(byte.to_ascii_lowercase()))
            .collect();
    }
    bare.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Whether a header could be a name at all, which spares most cells of data a closer look.
pub fn could_name(cell: &str) -> bool {
    const LONGEST: usize = 80;
    cell.len() <= LONGEST && cell.contains(char::is_alphabetic)
}

/// Parses the caller's `meaning:header` pairs. An empty header switches the meaning off.
pub fn overrides(
    text: Option<&str>,
    is_meaning: impl Fn(&str) -> bool,
    meanings: &str,
) -> Result<Vec<(String, String)>> {
    let pair = |item: &str| match item.split_once([':', '=']).map(|(left, right)| (left.trim(), right.trim()))
    {
        Some((meaning, header)) if is_meaning(meaning) => Ok((meaning.into(), header.into())),
        Some((header, meaning)) if is_meaning(meaning) => Ok((meaning.into(), header.into())),
        _ => {
            let detail = format!("`{}` is not meaning:header; the meanings are {meanings}", excerpt(item));
            Err(Fault::at("/columns", detail).because(Cause::OtherKind).into())
        }
    };
    text.unwrap_or("").split(',').filter(|item| !item.trim().is_empty()).map(pair).collect()
}

/// The column that an override names, by its header or by its number from 1.
pub fn locate(headers: &[String], wanted: &str) -> Result<usize> {
    let by_name = headers
        .iter()
        .position(|header| header == wanted)
        .or_else(|| headers.iter().position(|header| normalise(header) == normalise(wanted)));
    let by_number = || wanted.parse::<usize>().ok()?.checked_sub(1).filter(|index| *index < headers.len());
    by_name.or_else(by_number).ok_or_else(|| {
        Error::at(
            "/columns",
            format!("the file has no column `{}`; it has {}", excerpt(wanted), list(headers)),
        )
    })
}

/// Quotes the first 40 headers that are not empty, for a message.
pub fn list(headers: &[String]) -> String {
    headers
        .iter()
        .filter(|header| !header.is_empty())
        .take(40)
        .map(|header| format!("`{}`", excerpt(header)))
        .collect::<Vec<_>>()
        .join(", ")
}

/// Keeps the columns of the lowest rank, of the `(column, rank)` pairs that carry one meaning.
pub fn best(candidates: impl Iterator<Item = (usize, usize)> + Clone) -> Vec<usize> {
    let least = candidates.clone().map(|(_, rank)| rank).min();
    candidates.filter(|(_, rank)| Some(*rank) == least).map(|(column, _)| column).collect()
}

/// The error for two or more columns that have an equal claim to a meaning.
pub fn ambiguous(meaning: &str, columns: &[usize]) -> Error {
    let first = columns[0] + 1;
    let second = columns[1] + 1;
    Error::at(
        "/columns",
        format!(
            "columns {first} and {second} both look like `{meaning}`; choose with columns={meaning}:{first}"
        ),
    )
}

/// The layout of a table in which each meaning has at most one column.
pub struct Plain<'a> {
    vocabulary: &'a Vocabulary,
    overrides: Vec<(String, String)>,
}

impl<'a> Plain<'a> {
    /// Makes a layout from a vocabulary and the caller's `meaning:header` pairs.
    pub fn new(vocabulary: &'a Vocabulary, columns: Option<&str>) -> Result<Self> {
        let meanings: Vec<&str> = vocabulary.meanings().collect();
        Ok(Self {
            vocabulary,
            overrides: overrides(columns, |text| meanings.contains(&text), &meanings.join(", "))?,
        })
    }

    /// Whether a header is in the vocabulary, or is named by an override.
    pub fn knows(&self, header: &str) -> bool {
        could_name(header) && {
            let header = normalise(header);
            self.vocabulary.lookup(&header).is_some()
                || self.overrides.iter().any(|(_, name)| normalise(name) == header)
        }
    }

    /// Whether the caller has chosen this meaning's column, or switched it off.
    pub fn overrides(&self, meaning: &str) -> bool {
        self.overrides.iter().any(|(named, _)| named == meaning)
    }

    /// Whether the caller gave any `meaning:header` pair.
    pub fn has_overrides(&self) -> bool {
        !self.overrides.is_empty()
    }

    /// Finds each meaning's column by `names`, which are the headers or stand in for them. Overrides go by `headers`.
    pub fn assign(&self, headers: &[String], names: &[String]) -> Result<Assigned> {
        let taken: Vec<usize> =
            self.overrides.iter().filter_map(|(_, name)| locate(headers, name).ok()).collect();
        let found: Vec<_> = names.iter().map(|name| self.vocabulary.lookup(&normalise(name))).collect();
        let column = |meaning: &'static str| {
            if let Some((_, name)) = self.overrides.iter().find(|(wanted, _)| wanted == meaning) {
                return (!name.is_empty()).then(|| locate(headers, name)).transpose();
            }
            let carries = |column: usize| {
                found[column]
                    .filter(|found| found.0 == meaning && !taken.contains(&column))
                    .map(|found| (column, found.1))
            };
            let columns = best((0..headers.len()).filter_map(carries));
            if columns.len() > 1 { Err(ambiguous(meaning, &columns)) } else { Ok(columns.first().copied()) }
        };
        let assigned = self
            .vocabulary
            .meanings()
            .filter_map(|meaning| Some(column(meaning).transpose()?.map(|column| (meaning, column))));
        assigned.collect::<Result<_>>().map(Assigned)
    }
}

/// The column of each meaning that has one.
#[derive(Default, Clone)]
pub struct Assigned(pub BTreeMap<&'static str, usize>);

impl Assigned {
    /// The column that has a meaning, if any does.
    pub fn get(&self, meaning: &str) -> Option<usize> {
        self.0.get(meaning).copied()
    }

    /// Whether a column has been given a meaning.
    pub fn holds(&self, column: usize) -> bool {
        self.0.values().any(|taken| *taken == column)
    }

    /// The `(meaning, column)` pairs, in the form that a reading lists them.
    pub fn named(&self) -> Vec<(String, usize)> {
        self.0.iter().map(|(meaning, column)| (meaning.to_string(), *column)).collect()
    }
}
