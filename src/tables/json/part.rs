//! A run of a table's records, in any of the shapes that JSON gives one. Each is made only when it is asked for.

use std::borrow::Cow;
use std::rc::Rc;

use super::node::{Items, Node, ObjectMember};
use super::record::{RecordField, WIDEST, flatten};

/// What the levels above a node say.
#[derive(Clone, Default)]
pub struct Place<'a> {
    /// The node's path without the keys that vary, so that a table's parts share it.
    pub path: String,
    /// The fields above the node that describe the whole document.
    pub titles: Vec<Rc<[RecordField<'a>]>>,
    /// The fields above the node that describe one part of a table, such as an expiry's.
    pub shared: Vec<Rc<[RecordField<'a>]>>,
    /// Whether the node is one of several alike.
    pub repeats: bool,
    /// Any list of names nearby, which may name the columns of an array of arrays.
    pub names: Option<Rc<[Cow<'a, str>]>>,
}

/// Arrays or objects, each under its column's name.
pub type NamedColumns<'a> = Vec<ObjectMember<'a>>;

/// A run of a table's records, in one of the shapes that JSON gives a table.
pub enum RecordRun<'a> {
    /// The objects and arrays among an array's items.
    Records(Items<'a>),
    /// An object of records.
    Keyed(Node<'a>),
    /// pandas' `split`, whose index stands apart from its rows.
    Split { index: Node<'a>, rows: Node<'a> },
    /// Arrays of one length.
    Columns(NamedColumns<'a>),
    /// Objects that have the same keys, as pandas writes a table by default.
    KeyedColumns(NamedColumns<'a>),
}

type Records<'a, 'p> = Box<dyn Iterator<Item = Vec<RecordField<'a>>> + 'p>;

impl<'a> RecordRun<'a> {
    /// How many records the part has.
    pub fn count(&self) -> usize {
        match self {
            Self::Records(items) => items.filter(|item| !item.is_scalar()).count(),
            Self::Keyed(object) => object.members().count(),
            Self::Split { index, .. } => index.items().count(),
            Self::Columns(columns) => columns[0].1.items().count(),
            Self::KeyedColumns(columns) => columns[0].1.members().count(),
        }
    }

    /// The part's only record, if the objects around it could take that for a value of their own.
    pub fn lone_record(&self) -> Option<Node<'a>> {
        match *self {
            Self::Records(mut items) => {
                let first = items.next()?;
                items.next().is_none().then_some(first)
            }
            Self::Keyed(object) => Some(object),
            _ => None,
        }
    }

    /// The fields of each record, followed by those that the whole part shares.
    pub fn records<'p>(&'p self, place: &'p Place<'a>) -> impl Iterator<Item = Vec<RecordField<'a>>> + 'p {
        self.own_fields(place).map(|mut fields| {
            for field in place.shared.iter().rev().flat_map(|level| level.iter()) {
                if fields.len() < WIDEST && fields.iter().all(|own| own.name != field.name) {
                    fields.push(field.clone());
                }
            }
            fields
        })
    }

    fn own_fields<'p>(&'p self, place: &'p Place<'a>) -> Records<'a, 'p> {
        let fields = |record: Node<'a>| {
            if record.is_array() { positional(record, place) } else { flatten(record.members()) }
        };
        let with_key = |key: Option<Cow<'a, str>>, mut fields: Vec<RecordField<'a>>| {
            fields.splice(..0, key.map(|key| RecordField::new("".into(), key)));
            fields
        };
        match self {
            Self::Records(items) => Box::new(items.filter(|item| !item.is_scalar()).map(fields)),
            Self::Keyed(object) => {
                Box::new(object.members().map(move |(key, record)| with_key(Some(key), fields(record))))
            }
            Self::Split { index, rows } => Box::new(
                index.items().zip(rows.items()).map(move |(key, row)| with_key(key.scalar(), fields(row))),
            ),
            Self::Columns(columns) => Box::new(across(columns, Node::items)),
            Self::KeyedColumns(columns) => {
                let rows = across(columns, |column| column.members().map(|(_, cell)| cell));
                Box::new(
                    columns[0].1.members().zip(rows).map(move |((key, _), row)| with_key(Some(key), row)),
                )
            }
        }
    }
}

/// A record for each step down all the columns at once.
fn across<'a, 'p, Cells: Iterator<Item = Node<'a>> + 'p>(
    columns: &'p NamedColumns<'a>,
    cells_of: fn(Node<'a>) -> Cells,
) -> impl Iterator<Item = Vec<RecordField<'a>>> + 'p {
    let mut cursors: Vec<_> = columns.iter().map(|(name, column)| (name, cells_of(*column))).collect();
    std::iter::from_fn(move || {
        let next = cursors.iter_mut().map(|(name, cells)| Some((name.clone(), cells.next()?)));
        next.map(|cell| cell.map(|(name, cell)| RecordField::new(name, cell.scalar().unwrap_or_default())))
            .collect()
    })
}

/// An array's cells, under the names that stand beside the table if they are as many, else under their numbers.
fn positional<'a>(row: Node<'a>, place: &Place<'a>) -> Vec<RecordField<'a>> {
    let cells: Vec<Node> = row.items().take(WIDEST).collect();
    let names = place.names.as_ref().filter(|names| names.len() == cells.len());
    let name =
        |index: usize| names.map_or_else(|| (index + 1).to_string().into(), |names| names[index].clone());
    cells
        .iter()
        .enumerate()
        .map(|(index, cell)| RecordField::new(name(index), cell.scalar().unwrap_or_default()))
        .collect()
}
