//! Recognising columns by what their headers mean.

use crate::fault::{Error, Result, excerpt};

/// A meaning, and the headers that carry it, best first and normalised.
pub type Vocabulary = [(&'static str, &'static [&'static str])];

/// Lower-case letters and digits, without a unit in parentheses.
pub fn normalise(header: &str) -> String {
    let bare = header
        .split_once('(')
        .map(|(before, _)| before)
        .filter(|before| !before.trim().is_empty())
        .unwrap_or(header);
    bare.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// A normalised header's meaning, and its rank among that meaning's headers.
pub fn lookup(vocabulary: &Vocabulary, header: &str) -> Option<(&'static str, usize)> {
    vocabulary
        .iter()
        .find_map(|(meaning, names)| Some((*meaning, names.iter().position(|name| *name == header)?)))
}

/// The caller's `meaning:header` pairs. An empty header switches the meaning off.
pub fn overrides(
    text: Option<&str>,
    is_meaning: impl Fn(&str) -> bool,
    meanings: &str,
) -> Result<Vec<(String, String)>> {
    let pair = |item: &str| match item.split_once([':', '=']).map(|(left, right)| (left.trim(), right.trim()))
    {
        Some((meaning, header)) if is_meaning(meaning) => Ok((meaning.into(), header.into())),
        Some((header, meaning)) if is_meaning(meaning) => Ok((meaning.into(), header.into())),
        _ => Err(Error::at(
            "/columns",
            format!("`{}` is not meaning:header; the meanings are {meanings}", excerpt(item)),
        )),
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

pub fn list(headers: &[String]) -> String {
    headers
        .iter()
        .filter(|header| !header.is_empty())
        .take(40)
        .map(|header| format!("`{}`", excerpt(header)))
        .collect::<Vec<_>>()
        .join(", ")
}

/// The columns of the best rank among those that carry a meaning.
pub fn best(candidates: impl Iterator<Item = (usize, usize)> + Clone) -> Vec<usize> {
    let least = candidates.clone().map(|(_, rank)| rank).min();
    candidates.filter(|(_, rank)| Some(*rank) == least).map(|(column, _)| column).collect()
}

pub fn ambiguous(meaning: &str, columns: &[usize]) -> Error {
    let (first, second) = (columns[0] + 1, columns[1] + 1);
    Error::at(
        "/columns",
        format!(
            "columns {first} and {second} both look like `{meaning}`; choose with columns={meaning}:{first}"
        ),
    )
}

/// A table in which each meaning has at most one column.
pub struct Plain<'a> {
    vocabulary: &'a Vocabulary,
    overrides: Vec<(String, String)>,
}

impl<'a> Plain<'a> {
    pub fn new(vocabulary: &'a Vocabulary, columns: Option<&str>) -> Result<Self> {
        let meanings: Vec<&str> = vocabulary.iter().map(|entry| entry.0).collect();
        Ok(Self {
            vocabulary,
            overrides: overrides(columns, |text| meanings.contains(&text), &meanings.join(", "))?,
        })
    }

    pub fn knows(&self, header: &str) -> bool {
        let header = normalise(header);
        lookup(self.vocabulary, &header).is_some()
            || (!header.is_empty() && self.overrides.iter().any(|(_, name)| normalise(name) == header))
    }

    /// Each meaning's column, in the vocabulary's order.
    pub fn assign(&self, headers: &[String]) -> Result<Vec<Option<usize>>> {
        let taken: Vec<usize> =
            self.overrides.iter().filter_map(|(_, name)| locate(headers, name).ok()).collect();
        let found: Vec<_> =
            headers.iter().map(|header| lookup(self.vocabulary, &normalise(header))).collect();
        let column = |&(meaning, _): &(&'static str, _)| {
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
        self.vocabulary.iter().map(column).collect()
    }
}
