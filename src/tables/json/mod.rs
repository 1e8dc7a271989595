//! Finds the table in a JSON document, or in JSON Lines.
//!
//! A table may be an array of records at any depth, several such arrays that differ only in an expiry or a side, an
//! object of records, an array of arrays, or arrays of one length side by side. Of these, the one is read whose names
//! are best recognised. What stands beside it becomes its title.
//!
//! The document is walked twice, to choose and then to read. Neither walk keeps anything that grows with its length.

pub mod node;

mod part;
mod record;
mod search;

use std::collections::BTreeMap;

use self::node::Items;
use self::part::Place;
use self::record::{ColumnNames, RecordField};
use self::search::{LocatedRows, TableSearch};
use super::columns::normalise;
use super::container::{Lines, TableLabels};
use super::grid::WantedTable;
use super::source::TableSource;
use crate::fault::{Error, Result, excerpt};

/// The records that a table's names are judged by.
const SAMPLE: usize = 4;
/// No vendor's document holds nearly so many kinds of table.
const MOST_CANDIDATES: usize = 200;

/// Whether a file begins as JSON does. A bracket is not enough, since a header can be `[QUOTE_DATE]`.
pub fn is_json(head: &[u8]) -> bool {
    let mut marks = head.iter().filter(|byte| byte.is_ascii_graphic());
    matches!(
        (marks.next(), marks.next()),
        (Some(b'{'), Some(b'"' | b'}')) | (Some(b'['), Some(b'{' | b'[' | b']'))
    )
}

/// What the first walk learns of a table.
#[derive(Default)]
struct TableCandidate<'a> {
    records: usize,
    /// Of its first records.
    columns: ColumnNames<'a>,
}

impl TableCandidate<'_> {
    fn is_book(&self) -> bool {
        self.columns
            .headers()
            .iter()
            .any(|header| ["quantity", "qty", "position"].contains(&&*normalise(header)))
    }
}

/// The table that is read.
struct Choice {
    /// A book may have an array for each class of asset.
    paths: Vec<String>,
    records: usize,
    /// The path of another that has quantities too.
    unread: Option<String>,
}

/// The path of the object whose member this is, if that is named for a class of asset.
fn holder_of_class(path: &str) -> Option<&str> {
    let (holder, key) = path.rsplit_once('/')?;
    let key = normalise(key);
    ["option", "future", "stock", "equit", "share"]
        .iter()
        .any(|class| key.starts_with(class) && !key.contains("order"))
        .then_some(holder)
}

struct JsonDocument<'a, 's> {
    /// The values at its top.
    values: Items<'a>,
    /// Whether those are records themselves.
    is_lines: bool,
    knows: &'s dyn Fn(&str) -> bool,
    source: &'s TableSource,
}

impl<'a> JsonDocument<'a, '_> {
    fn walk(&self, leads_on: &dyn Fn(&str) -> bool, found: LocatedRows<'a, '_>) -> Result<()> {
        let mut search = TableSearch { found, knows: self.knows, leads_on, watch: &self.source.watch };
        match self.values.clone().next() {
            Some(only) if !self.is_lines => search.visit(only, &Place::default(), 0),
            _ => search.array(self.values, &Place::default(), 0),
        }
    }

    fn candidates(&self) -> Result<BTreeMap<String, TableCandidate<'a>>> {
        let mut tables = BTreeMap::<String, TableCandidate>::new();
        self.walk(&|_| true, &mut |path, place, part| {
            if tables.len() < MOST_CANDIDATES || tables.contains_key(path) {
                let table = tables.entry(path.into()).or_default();
                for record in part.records(place).take(SAMPLE.saturating_sub(table.records)) {
                    table.columns.cells(record);
                }
                table.records += part.count();
            }
            Ok(())
        })?;
        Ok(tables)
    }

    fn choose(&self) -> Result<Option<Choice>> {
        let tables = self.candidates()?;
        let merit = |path: &str, table: &TableCandidate| {
            // A list within each record inherits all its names, and is only a detail of it unless it adds rows.
            let outer = path.rsplit_once("/*/").and_then(|(outer, _)| tables.get(outer));
            let is_detail = outer.is_some_and(|outer| outer.records > 1 && outer.records >= table.records);
            let known = table.columns.headers().iter().filter(|header| (self.knows)(header)).count();
            (known as f64 + 0.5) * (table.records as f64).ln_1p() * if is_detail { 0.5 } else { 1.0 }
        };
        let ranked = tables.iter().map(|(path, table)| (merit(path, table), path, table));
        let Some((_, best, table)) = ranked.max_by(|a, b| a.0.total_cmp(&b.0)) else { return Ok(None) };
        let mut choice = Choice { paths: vec![best.clone()], records: table.records, unread: None };
        let is_apart = |path: &str| !path.starts_with(best.as_str()) && !best.starts_with(path);
        for (path, other) in
            tables.iter().filter(|(path, other)| table.is_book() && other.is_book() && is_apart(path))
        {
            if holder_of_class(path).is_some_and(|holder| Some(holder) == holder_of_class(best)) {
                choice.paths.push(path.clone());
                choice.records += other.records;
            } else {
                choice.unread.get_or_insert_with(|| excerpt(path.trim()));
            }
        }
        Ok(Some(choice))
    }
}

/// Finds the best table in a JSON text, and returns its header and its records as lines of CSV.
pub fn table<'s>(
    text: &str,
    source: &'s TableSource,
    wanted: &WantedTable,
) -> Result<(TableLabels, Lines<'s>)> {
    let values = node::documents(text).map_err(|error| {
        Error::at("", format!("the file is not valid JSON, and may be cut short: {error}"))
    })?;
    let is_lines = values.clone().nth(1).is_some();
    let mut document = JsonDocument { values, is_lines, knows: wanted.knows, source };
    let mut best = document.choose()?;
    if best.is_none() {
        // A document without a table may be one record.
        document.is_lines = true;
        best = document.choose()?;
    }
    let Choice { paths, records: count, unread } =
        best.ok_or_else(|| Error::at("", "the JSON holds no records"))?;

    let mut columns = ColumnNames::default();
    let mut lines = Lines::new(source, count, wanted);
    let mut titles: Option<Vec<RecordField>> = None;
    document.walk(
        &|path| paths.iter().any(|chosen| chosen.starts_with(path)),
        &mut |path, place, part| {
            if paths.iter().all(|chosen| chosen != path) || lines.is_full() {
                return Ok(());
            }
            let titles = titles
                .get_or_insert_with(|| place.titles.iter().rev().flat_map(|level| level.to_vec()).collect());
            // An option's own price or time must not pass for the index's.
            if !place.repeats
                && let Some(record) = part.lone_record()
            {
                titles.retain(|title| !title.node.is_some_and(|node| record.holds(node)));
            }
            let room = lines.room();
            part.records(place).take(room).try_for_each(|record| lines.push(columns.cells(record).iter()))
        },
    )?;
    let titles =
        titles.iter().flatten().map(|field| vec![field.name.title(), field.value.to_string()]).collect();
    let notes = (!paths[0].is_empty())
        .then(|| format!("the records are those at `{}`", excerpt(paths.join("`, `").trim())));
    let doubt =
        unread.map(|path| format!("the records at `{path}` have quantities too, and were passed over"));
    Ok((
        TableLabels {
            headers: columns.headers(),
            titles,
            notes: Vec::from_iter(notes),
            doubt,
            records: count,
        },
        lines,
    ))
}
