//! Finds the table in a JSON document, or in JSON Lines.
//!
//! A table may be an array of records at any depth, several such arrays that differ only in an expiry or a side, an
//! object of records, an array of arrays, or arrays of one length side by side. Of these, the one is read whose names
//! are best recognised. What stands beside it becomes its title.

mod record;
mod value;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::rc::Rc;

use self::record::{Columns, Field, flatten};
use self::value::{Members, Node};
use super::container::{Lines, Named};
use super::instruments::is_ticker;
use super::source::Source;
use super::{dates, section};
use crate::fault::{Error, Result, excerpt};
use crate::market::quote::OptionType;

/// Each level reads its part of the text again.
const DEEPEST: usize = 8;
/// The records that a table's names are judged by.
const SAMPLE: usize = 4;

/// A table can begin with a bracket too, as `[QUOTE_DATE]`.
pub fn is_json(head: &[u8]) -> bool {
    let mut marks = head.iter().filter(|byte| byte.is_ascii_graphic());
    matches!(
        (marks.next(), marks.next()),
        (Some(b'{'), Some(b'"' | b'}')) | (Some(b'['), Some(b'{' | b'[' | b']'))
    )
}

/// What the levels above a node say.
#[derive(Clone, Default)]
struct Place<'a> {
    /// Without the keys that vary, so that a table's parts share it.
    path: String,
    /// Of the whole document.
    titles: Vec<Rc<[Field<'a>]>>,
    /// Of one part of a table, such as an expiry's.
    shared: Vec<Rc<[Field<'a>]>>,
    /// Whether it is one of several alike.
    repeats: bool,
    /// Any array of names, which may be those of an array of arrays.
    names: Option<Rc<[Node<'a>]>>,
}

enum Part<'a> {
    /// Objects or arrays, each with its key if it has one.
    Records(Vec<(Option<Cow<'a, str>>, Node<'a>)>),
    Columns(Vec<(Cow<'a, str>, Vec<Node<'a>>)>),
    /// With a key for each record.
    Indexed(Vec<Cow<'a, str>>, Box<Self>),
}

impl<'a> Part<'a> {
    fn len(&self) -> usize {
        match self {
            Self::Records(records) => records.len(),
            Self::Columns(columns) => columns[0].1.len(),
            Self::Indexed(keys, _) => keys.len(),
        }
    }

    fn record(&self, index: usize, place: &Place<'a>) -> Vec<Field<'a>> {
        let mut fields = match self {
            Self::Indexed(keys, part) => {
                [vec![Field::new("".into(), keys[index].clone())], part.record(index, place)].concat()
            }
            Self::Columns(columns) => columns
                .iter()
                .map(|(name, cells)| Field::new(name.clone(), cells[index].scalar().unwrap_or_default()))
                .collect(),
            Self::Records(records) => {
                let (key, node) = &records[index];
                let mut fields =
                    if node.is_array() { positional(&node.items(), place) } else { flatten(&node.members()) };
                fields.splice(..0, key.clone().map(|key| Field::new("".into(), key)));
                fields
            }
        };
        for field in place.shared.iter().rev().flat_map(|level| level.iter()) {
            if fields.iter().all(|own| own.name != field.name) {
                fields.push(field.clone());
            }
        }
        fields
    }
}

/// An array's cells, under the names that stand beside the table if they are as many, else under their numbers.
fn positional<'a>(cells: &[Node<'a>], place: &Place<'a>) -> Vec<Field<'a>> {
    let names = place.names.as_ref().filter(|names| names.len() == cells.len());
    let name = |index: usize| {
        names.and_then(|names| names[index].scalar()).unwrap_or_else(|| (index + 1).to_string().into())
    };
    cells
        .iter()
        .take(record::WIDEST)
        .enumerate()
        .map(|(index, cell)| Field::new(name(index), cell.scalar().unwrap_or_default()))
        .collect()
}

struct Search<'a, 's> {
    tables: BTreeMap<String, Vec<(Place<'a>, Part<'a>)>>,
    knows: &'s dyn Fn(&str) -> bool,
    source: &'s Source,
}

impl<'a> Search<'a, '_> {
    fn add(&mut self, place: &Place<'a>, shape: &str, part: Part<'a>) {
        self.tables.entry(format!("{}{shape}", place.path)).or_default().push((place.clone(), part));
    }

    fn array(&mut self, items: Vec<Node<'a>>, place: &Place<'a>, depth: usize) -> Result<()> {
        let items: Vec<Node> = items.into_iter().filter(|item| item.is_object() || item.is_array()).collect();
        if items.is_empty() {
            return Ok(());
        }
        self.add(place, "", Part::Records(items.iter().map(|item| (None, *item)).collect()));
        let inner = Place {
            path: format!("{}/*", place.path),
            repeats: place.repeats || items.len() > 1,
            ..place.clone()
        };
        // A record without a bracket holds no table, which spares most of them a closer look.
        let holders = items.into_iter().filter(|item| item.is_object() && item.0.get().contains('['));
        holders.into_iter().try_for_each(|item| self.visit(item, &inner, depth + 1))
    }

    fn visit(&mut self, node: Node<'a>, place: &Place<'a>, depth: usize) -> Result<()> {
        self.source.watch.check()?;
        if depth > DEEPEST {
            return Ok(());
        }
        if node.is_array() {
            return self.array(node.items(), place, depth);
        }
        let (members, mut place) = (node.members(), place.clone());
        let fields: Rc<[Field]> = flatten(&members).into();
        (if place.repeats { &mut place.shared } else { &mut place.titles }).push(fields);
        let lists = lists(&members, 0);
        let is_names = |(name, _): &&(Cow<str>, Vec<Node>)| {
            ["columns", "column_names", "format", "fields", "headers"].contains(&&**name)
        };
        place.names = lists.iter().find(is_names).map(|(_, names)| names[..].into()).or(place.names);
        if let Some(part) = split(&members, &lists) {
            self.add(&place, " split", part);
        }
        if let Some(part) = side_by_side(lists) {
            self.add(&place, " columns", part);
        }
        if let Some(part) = self.keyed(&members) {
            self.add(&place, " keyed", part);
        }
        for (key, child) in members.into_iter().filter(|(_, child)| child.is_object() || child.is_array()) {
            self.visit(child, &under(&place, key), depth + 1)?;
        }
        Ok(())
    }

    /// An object of objects, as pandas writes one: by column, or by date.
    fn keyed(&self, members: &Members<'a>) -> Option<Part<'a>> {
        if members.is_empty() || !members.iter().all(|(_, member)| member.is_object()) {
            return None;
        }
        if !members.iter().take(record::WIDEST).any(|(key, _)| (self.knows)(key) || key.starts_with("('")) {
            let records = members.iter().map(|(key, record)| (Some(key.clone()), *record));
            return members.iter().all(|(key, _)| varies(key)).then(|| Part::Records(records.collect()));
        }
        let columns: Vec<Members> =
            members.iter().take(record::WIDEST).map(|(_, column)| column.members()).collect();
        let keys = |column: &Members<'a>| column.iter().map(|(key, _)| key.clone()).collect::<Vec<_>>();
        if !columns[0].first().is_some_and(|(key, _)| varies(key))
            || columns.iter().any(|column| keys(column) != keys(&columns[0]))
        {
            return None;
        }
        let cells = members
            .iter()
            .zip(&columns)
            .map(|((name, _), column)| (name.clone(), column.iter().map(|(_, cell)| *cell).collect()));
        Some(Part::Indexed(keys(&columns[0]), Box::new(Part::Columns(cells.collect()))))
    }
}

/// Whether a key is a value, such as a date or a strike, and not a name.
fn varies(key: &str) -> bool {
    key.starts_with(|first: char| first.is_ascii_digit())
}

/// The place of a member. A key may give its records their type, their expiry or their instrument.
fn under<'a>(place: &Place<'a>, key: Cow<'a, str>) -> Place<'a> {
    let (mut inner, lower) = (place.clone(), key.to_lowercase());
    let kind = section::kind_named(&lower.replace("call", " call ").replace("put", " put "))
        .filter(|_| !lower.contains("output") && !lower.contains("input"));
    let mut says =
        |name: &'static str, value: Cow<'a, str>| inner.shared.push([Field::new(name.into(), value)].into());
    if let Some(kind) = kind {
        says("flag", (if kind == OptionType::Call { "call" } else { "put" }).into());
    }
    if let Some(date) = key.split(':').next().filter(|date| date.len() >= 8 && dates::parse(date).is_some()) {
        says("expires", date.to_owned().into());
    }
    let names_instrument =
        kind.is_none() && !varies(&key) && is_ticker(&key) && !["CE", "PE"].contains(&&*key);
    if names_instrument {
        says("ticker", key.clone());
    }
    inner.repeats |= varies(&key);
    inner.path += &if varies(&key) || names_instrument {
        "/*".into()
    } else if kind.is_some() {
        format!("/{}", lower.replace("call", "").replace("put", ""))
    } else {
        format!("/{key}")
    };
    inner
}

/// The arrays of plain values in an object, and in the single objects within it.
fn lists<'a>(members: &Members<'a>, depth: usize) -> Vec<(Cow<'a, str>, Vec<Node<'a>>)> {
    const DEEPEST_LIST: usize = 2;
    let mut found = Vec::new();
    for (key, member) in members.iter().take(record::WIDEST) {
        match member.items()[..] {
            [only] if only.is_object() && depth < DEEPEST_LIST => {
                found.extend(lists(&only.members(), depth + 1))
            }
            [] if member.is_object() && depth < DEEPEST_LIST => {
                found.extend(lists(&member.members(), depth + 1))
            }
            ref items @ [first, ..] if first.scalar().is_some() => found.push((key.clone(), items.to_vec())),
            _ => {}
        }
    }
    found
}

/// The lists of the length that most of them have.
fn side_by_side<'a>(mut lists: Vec<(Cow<'a, str>, Vec<Node<'a>>)>) -> Option<Part<'a>> {
    lists.truncate(record::WIDEST);
    let lengths = || lists.iter().map(|(_, cells)| cells.len());
    let usual =
        lengths().max_by_key(|length| (lengths().filter(|other| other == length).count(), *length))?;
    lists.retain(|(_, cells)| cells.len() == usual);
    (lists.len() > 1).then_some(Part::Columns(lists))
}

/// pandas' `split`, whose index stands apart from its rows.
fn split<'a>(members: &Members<'a>, lists: &[(Cow<'a, str>, Vec<Node<'a>>)]) -> Option<Part<'a>> {
    let index = &lists.iter().find(|(name, _)| name == "index")?.1;
    let rows = members.iter().find(|(name, _)| name == "data")?.1.items();
    (rows.len() == index.len())
        .then(|| Part::Records(index.iter().map(|key| key.scalar()).zip(rows).collect()))
}

pub fn table<'s>(text: &str, source: &'s Source, knows: &dyn Fn(&str) -> bool) -> Result<(Named, Lines<'s>)> {
    let text = &without_nan(text);
    let documents = serde_json::Deserializer::from_str(text).into_iter().map(|document| document.map(Node));
    let documents: Vec<Node> = documents.collect::<Result<_, _>>().map_err(|error| {
        Error::at("", format!("the file is not valid JSON, and may be cut short: {error}"))
    })?;
    let mut search = Search { tables: BTreeMap::new(), knows, source };
    if let [only] = documents[..] {
        search.visit(only, &Place::default(), 0)?;
    }
    if documents.len() > 1 || search.tables.is_empty() {
        search.array(documents, &Place::default(), 0)?;
    }
    let size = |parts: &[(Place, Part)]| parts.iter().map(|(_, part)| part.len()).sum::<usize>();
    let merit = |path: &str, parts: &[(Place, Part)]| {
        // A list within each record inherits all its names, and is only a detail of it unless it adds rows.
        let outer = path.rsplit_once("/*/").and_then(|(outer, _)| search.tables.get(outer));
        let is_detail = outer.is_some_and(|outer| size(outer) > 1 && size(outer) >= size(parts));
        let sample = parts
            .iter()
            .flat_map(|(place, part)| (0..part.len()).map(move |index| part.record(index, place)))
            .take(SAMPLE);
        let known = Columns::of(sample).headers().iter().filter(|header| knows(header)).count();
        (known as f64 + 0.5) * (size(parts) as f64).ln_1p() * if is_detail { 0.5 } else { 1.0 }
    };
    let best = search
        .tables
        .iter()
        .map(|(path, parts)| (merit(path, parts), path, parts))
        .max_by(|a, b| a.0.total_cmp(&b.0));
    let (_, path, parts) = best.ok_or_else(|| Error::at("", "the JSON holds no records"))?;
    let records =
        || parts.iter().flat_map(|(place, part)| (0..part.len()).map(move |index| part.record(index, place)));
    let (columns, mut lines) =
        (Columns::of(records().take_while(|_| source.watch.check().is_ok())), Lines::new(source));
    records().try_for_each(|record| lines.push(columns.cells(record).iter()))?;
    let titles = parts[0]
        .0
        .titles
        .iter()
        .rev()
        .flat_map(|level| level.iter())
        .map(|field| vec![field.title(), field.value.to_string()]);
    let notes = Vec::from_iter(
        (!path.is_empty()).then(|| format!("the records are those at `{}`", excerpt(path.trim()))),
    );
    Ok((Named { headers: columns.headers(), titles: titles.collect(), notes }, lines))
}

/// Python writes a missing number as NaN, which is no JSON.
fn without_nan(text: &str) -> Cow<'_, str> {
    if !text.contains("NaN") {
        return text.into();
    }
    [":NaN", ": NaN", ",NaN", ", NaN", "[NaN", "  NaN"]
        .iter()
        .fold(text.to_owned(), |text, nan| text.replace(nan, &nan.replace("NaN", "null")))
        .into()
}
