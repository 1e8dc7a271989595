//! A JSON object as one row: its nested values side by side, each under the shortest name that is its own.

use std::borrow::Cow;
use std::collections::HashMap;

use super::value::Members;
use crate::tables::columns::normalise;

/// The most columns that are kept.
pub const WIDEST: usize = 300;

/// The key of the object that a value is nested in, if any, and its own.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Name<'a> {
    parent: Option<Cow<'a, str>>,
    own: Cow<'a, str>,
}

#[derive(Clone)]
pub struct Field<'a> {
    pub name: Name<'a>,
    pub value: Cow<'a, str>,
}

impl Name<'_> {
    /// Whether its parent says whose value it is, as `underlying_asset` and `PE` do.
    fn needs_parent(&self) -> bool {
        let parent = self.parent.as_deref().map(normalise).unwrap_or_default();
        parent.contains("underlying") || ["ce", "pe", "call", "put", "lasttrade"].contains(&parent.as_str())
    }

    fn full(&self) -> String {
        self.parent.as_ref().map_or_else(|| self.own.to_string(), |parent| format!("{parent}.{}", self.own))
    }
}

impl<'a> Field<'a> {
    pub fn new(name: Cow<'a, str>, value: Cow<'a, str>) -> Self {
        Self { name: Name { parent: None, own: name }, value }
    }

    pub fn title(&self) -> String {
        if self.name.needs_parent() { self.name.full() } else { self.name.own.to_string() }
    }
}

pub fn flatten<'a>(members: &Members<'a>) -> Vec<Field<'a>> {
    let mut fields = Vec::new();
    gather(members, None, 0, &mut fields);
    fields
}

fn gather<'a>(
    members: &Members<'a>,
    parent: Option<&Cow<'a, str>>,
    depth: usize,
    fields: &mut Vec<Field<'a>>,
) {
    const DEEPEST: usize = 2;
    /// A longer value holds a table, and no part of a record.
    const LONGEST: usize = 8192;
    for (key, member) in members {
        if fields.len() >= WIDEST {
            return;
        }
        if let Some(value) = member.scalar() {
            // Yahoo gives a number as {"raw": 1.5, "fmt": "1.50"}.
            let name = match parent {
                Some(parent) if key == "raw" => Name { parent: None, own: parent.clone() },
                _ => Name { parent: parent.cloned(), own: key.clone() },
            };
            fields.push(Field { name, value });
        } else if depth < DEEPEST && member.0.get().len() < LONGEST && !super::varies(key) {
            // The best level of a book of quotes is the only element of an array.
            let inner = if let [only] = member.items()[..] { only } else { *member };
            gather(&inner.members(), Some(key), depth + 1, fields);
        }
    }
}

/// Every name that any record has, in the order first seen.
pub struct Columns<'a>(HashMap<Name<'a>, usize>);

impl<'a> Columns<'a> {
    pub fn of(records: impl Iterator<Item = Vec<Field<'a>>>) -> Self {
        let mut places = HashMap::new();
        for field in records.flatten() {
            let next = places.len();
            if next < WIDEST {
                places.entry(field.name).or_insert(next);
            }
        }
        Self(places)
    }

    pub fn headers(&self) -> Vec<String> {
        let mut names: Vec<(&Name, &usize)> = self.0.iter().collect();
        names.sort_by_key(|(_, place)| **place);
        let plain: Vec<&Name> =
            names.iter().map(|(name, _)| *name).filter(|name| !name.needs_parent()).collect();
        // Of several values with one name, the outermost keeps it, else the quote's, else the first.
        let rank = |name: &&&Name| name.parent.as_deref().map(|parent| !normalise(parent).contains("quote"));
        let keeper = |own: &str| plain.iter().filter(|name| name.own == own).min_by_key(rank).copied();
        names
            .iter()
            .map(|(name, _)| if keeper(&name.own) == Some(name) { name.own.to_string() } else { name.full() })
            .collect()
    }

    pub fn cells(&self, record: Vec<Field<'a>>) -> Vec<Cow<'a, str>> {
        let mut cells = vec![Cow::Borrowed(""); self.0.len()];
        for Field { name, value } in record {
            self.0.get(&name).into_iter().for_each(|place| cells[*place] = value.clone());
        }
        cells
    }
}
