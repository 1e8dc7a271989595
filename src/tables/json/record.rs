//! A JSON object as one row, with its nested values side by side.

use std::borrow::Cow;
use std::collections::HashMap;

use super::node::{Node, ObjectMember};
use crate::tables::nested::{self, DEEPEST, Name};

/// The most columns that are kept.
pub const WIDEST: usize = 300;

/// A longer value holds a table, and no part of a record.
const LONGEST_PART: usize = 8192;

/// One named value of a record.
#[derive(Clone)]
pub struct RecordField<'a> {
    pub name: Name<'a>,
    pub value: Cow<'a, str>,
    /// Where the value stands in the document, if it was taken from an object's members.
    pub node: Option<Node<'a>>,
}

impl<'a> RecordField<'a> {
    /// A field that has no parent, and no place in the document.
    pub fn new(name: Cow<'a, str>, value: Cow<'a, str>) -> Self {
        Self { name: Name::new(None, name), value, node: None }
    }
}

/// Turns an object's members into fields, with those of its nested objects beside them.
pub fn flatten<'a>(mut members: impl Iterator<Item = ObjectMember<'a>>) -> Vec<RecordField<'a>> {
    let mut fields = Vec::new();
    gather(&mut members, None, 0, &mut fields);
    fields
}

fn gather<'a>(
    members: &mut dyn Iterator<Item = ObjectMember<'a>>,
    parent: Option<&Cow<'a, str>>,
    depth: usize,
    fields: &mut Vec<RecordField<'a>>,
) {
    for (key, member) in members {
        if fields.len() >= WIDEST {
            return;
        }
        if let Some(value) = member.scalar() {
            fields.push(RecordField { name: Name::new(parent.cloned(), key), value, node: Some(member) });
        } else if depth < DEEPEST && member.text().len() < LONGEST_PART && !super::search::varies(&key) {
            // The best level of a book of quotes is the only element of an array.
            gather(&mut member.only_item().unwrap_or(member).members(), Some(&key), depth + 1, fields);
        }
    }
}

/// Every name that the records so far have had, in the order first seen.
#[derive(Default)]
pub struct ColumnNames<'a> {
    names: Vec<Name<'a>>,
    places: HashMap<Name<'a>, usize>,
}

impl<'a> ColumnNames<'a> {
    /// The header of each column so far.
    pub fn headers(&self) -> Vec<String> {
        nested::headers(&self.names)
    }

    /// Puts a record's values each in its name's column, adding columns for new names.
    pub fn cells(&mut self, record: Vec<RecordField<'a>>) -> Vec<Cow<'a, str>> {
        let mut cells = vec![Cow::Borrowed(""); self.names.len()];
        for (order, RecordField { name, value, .. }) in record.into_iter().enumerate() {
            // Records mostly keep one order, which spares the look-up.
            let in_order = (self.names.get(order) == Some(&name)).then_some(order);
            match in_order.or_else(|| self.places.get(&name).copied()) {
                Some(place) => cells[place] = value,
                None if cells.len() < WIDEST => {
                    self.places.insert(name.clone(), cells.len());
                    self.names.push(name);
                    cells.push(value);
                }
                None => {}
            }
        }
        cells
    }
}
