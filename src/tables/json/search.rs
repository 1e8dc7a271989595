//! Walks a document, and reports everything in it that could be a table or a part of one.

use std::borrow::Cow;
use std::rc::Rc;

use super::node::{Items, Node};
use super::part::{NamedColumns, Place, RecordRun};
use super::record::{RecordField, WIDEST, flatten};
use crate::fault::Result;
use crate::market::quote::OptionType;
use crate::numerics::watch::Watch;
use crate::tables::instruments::is_ticker;
use crate::tables::{dates, section, sides, symbol};

/// Each level reads its part of the text again.
const DEEPEST: usize = 8;

/// A callback that takes the path that a table's parts share, and one of those parts with its place.
pub type LocatedRows<'a, 's> = &'s mut dyn FnMut(&str, &Place<'a>, &RecordRun<'a>) -> Result<()>;

/// A walk through a JSON document in search of tables.
pub struct TableSearch<'a, 's> {
    /// Receives each part of a table that is found.
    pub found: LocatedRows<'a, 's>,
    /// Recognises a header.
    pub knows: &'s dyn Fn(&str) -> bool,
    /// Says whether a path could lead to a table that is wanted.
    pub leads_on: &'s dyn Fn(&str) -> bool,
    pub watch: &'s Watch,
}

impl<'a> TableSearch<'a, '_> {
    fn report(&mut self, place: &Place<'a>, shape: &str, part: Option<RecordRun<'a>>) -> Result<()> {
        self.watch.check()?;
        part.map_or(Ok(()), |part| (self.found)(&format!("{}{shape}", place.path), place, &part))
    }

    /// Reports an array's records as a part of a table, and searches within them.
    pub fn array(&mut self, items: Items<'a>, place: &Place<'a>, depth: usize) -> Result<()> {
        if !items.may_nest() {
            return Ok(());
        }
        let records = items.filter(|item| !item.is_scalar());
        let leading = records.clone().take(2).count();
        self.report(place, "", (leading > 0).then_some(RecordRun::Records(items)))?;
        let inner = Place {
            path: format!("{}/*", place.path),
            repeats: place.repeats || leading > 1,
            ..place.clone()
        };
        if !items.may_hold_array() || !(self.leads_on)(&inner.path) {
            return Ok(());
        }
        // A record without a bracket holds no table, which spares most of them a closer look.
        let mut holders = records.filter(|item| item.is_object() && item.text().contains('['));
        holders.try_for_each(|item| self.visit(item, &inner, depth + 1))
    }

    /// Reports every table in or under a node that lies `depth` levels down.
    pub fn visit(&mut self, node: Node<'a>, place: &Place<'a>, depth: usize) -> Result<()> {
        self.watch.check()?;
        if depth > DEEPEST || !(self.leads_on)(&place.path) {
            return Ok(());
        }
        if node.is_array() {
            return self.array(node.items(), place, depth);
        }
        // Without a bracket or a second brace, it holds nothing but plain values.
        if memchr::memchr2(b'[', b'{', &node.text().as_bytes()[1..]).is_none() {
            return Ok(());
        }
        let mut place = place.clone();
        let mut rest = node.members();
        let members: NamedColumns = rest.by_ref().take(WIDEST).collect();
        (if place.repeats { &mut place.shared } else { &mut place.titles })
            .push(flatten(members.iter().cloned()).into());
        let lists = lists(&members, 0);
        place.names = column_names(&lists).or(place.names);
        self.report(&place, " split", split(&members, &lists))?;
        self.report(&place, " columns", side_by_side(lists))?;
        self.report(&place, " keyed", self.keyed(node, &members))?;
        for (key, child) in members.into_iter().chain(rest).filter(|(_, child)| !child.is_scalar()) {
            self.visit(child, &under(&place, key), depth + 1)?;
        }
        Ok(())
    }

    /// An object of objects, as pandas writes one: by column, or by date. `first` are its first members.
    fn keyed(&self, object: Node<'a>, first: &NamedColumns<'a>) -> Option<RecordRun<'a>> {
        if !first.iter().all(|(_, member)| member.is_object()) {
            return None;
        }
        if !first.iter().any(|(key, _)| (self.knows)(key) || key.starts_with("('")) {
            let is_table = object.members().all(|(key, member)| member.is_object() && varies(&key));
            return is_table.then_some(RecordRun::Keyed(object));
        }
        let keys = |column: Node<'a>| column.members().map(|(key, _)| key);
        let is_table = keys(first[0].1).next().is_some_and(|key| varies(&key))
            && first[1..].iter().all(|(_, column)| keys(*column).eq(keys(first[0].1)));
        is_table.then(|| RecordRun::KeyedColumns(first.clone()))
    }
}

/// Whether a key is a value, such as a date, a strike or an option's symbol, and not a name.
pub fn varies(key: &str) -> bool {
    let is_digit = |letter: char| letter.is_ascii_digit();
    key.starts_with(is_digit) || (key.contains(is_digit) && symbol::parse(key).is_some())
}

/// The place of a member. A key may give its records their type, their expiry or their instrument.
fn under<'a>(place: &Place<'a>, key: Cow<'a, str>) -> Place<'a> {
    let mut inner = place.clone();
    let lower = key.to_lowercase();
    let kind = if lower.contains("output") || lower.contains("input") {
        None
    } else {
        section::kind_named(&lower.replace("call", " call ").replace("put", " put "))
    };
    let mut says = |name: &'static str, value: Cow<'a, str>| {
        inner.shared.push([RecordField::new(name.into(), value)].into())
    };
    if let Some(kind) = kind {
        says("flag", (if kind == OptionType::Call { "call" } else { "put" }).into());
    }
    if let Some(date) = key.split(':').next().filter(|date| date.len() >= 8 && dates::parse(date).is_some()) {
        says("expires", date.to_owned().into());
    }
    let has_side = sides::spelled_direction(&key).is_some();
    if has_side {
        says("direction", key.clone());
    }
    let is_value = varies(&key);
    if is_value && symbol::parse(&key).is_some() {
        says("contract", key.clone());
    }
    let names_instrument =
        kind.is_none() && !is_value && !has_side && is_ticker(&key) && !["CE", "PE"].contains(&&*key);
    if names_instrument {
        says("ticker", key.clone());
    }
    inner.repeats |= is_value;
    inner.path += &if is_value || names_instrument {
        "/*".into()
    } else if has_side {
        "/side".into()
    } else if kind.is_some() {
        format!("/{}", lower.replace("call", "").replace("put", ""))
    } else {
        format!("/{key}")
    };
    inner
}

/// The arrays of plain values in an object, and in the single objects within it.
fn lists<'a>(members: &NamedColumns<'a>, depth: usize) -> NamedColumns<'a> {
    const DEEPEST_LIST: usize = 2;
    let mut found = Vec::new();
    for (key, member) in members {
        if member.items().next().is_some_and(Node::is_scalar) {
            found.push((key.clone(), *member));
        } else if depth < DEEPEST_LIST
            && found.len() < WIDEST
            && member.text().get(1..).is_some_and(|inside| inside.contains('['))
        {
            let inner = member.only_item().unwrap_or(*member);
            found.extend(lists(&inner.members().take(WIDEST).collect(), depth + 1));
        }
    }
    found.truncate(WIDEST);
    found
}

fn column_names<'a>(lists: &NamedColumns<'a>) -> Option<Rc<[Cow<'a, str>]>> {
    const LABELS: [&str; 5] = ["columns", "column_names", "format", "fields", "headers"];
    let (_, names) = lists.iter().find(|(label, _)| LABELS.contains(&&**label))?;
    Some(names.items().take(WIDEST).map(|name| name.scalar().unwrap_or_default()).collect())
}

/// The lists of the length that most of them have.
fn side_by_side(lists: NamedColumns<'_>) -> Option<RecordRun<'_>> {
    if lists.len() < 2 {
        return None;
    }
    let lengths: Vec<usize> = lists.iter().map(|(_, cells)| cells.items().count()).collect();
    let alike = |length: usize| lengths.iter().filter(|other| **other == length).count();
    let usual = *lengths.iter().max_by_key(|length| (alike(**length), **length))?;
    let columns = lists.into_iter().zip(&lengths).filter(|(_, length)| **length == usual);
    (alike(usual) > 1).then(|| RecordRun::Columns(columns.map(|(column, _)| column).collect()))
}

fn split<'a>(members: &NamedColumns<'a>, lists: &NamedColumns<'a>) -> Option<RecordRun<'a>> {
    let index = lists.iter().find(|(name, _)| name == "index")?.1;
    let rows = members.iter().find(|(name, _)| name == "data")?.1;
    (rows.items().count() == index.items().count()).then_some(RecordRun::Split { index, rows })
}
