//! Between a set and the store's row for it.

use crate::fault::Result;
use crate::service::replies::{from_stored, to_text};
use crate::sets::{Definition, Set, built_in};
use crate::store::Store;
use crate::store::sets::{Document, Version};

/// A set, with about the bytes that it takes in memory.
pub fn open(Version { name, version, archived, document }: Version) -> Result<(Set, usize)> {
    let mut set = Set::new(name, version, from_stored(&document)?)?;
    set.archived = archived;
    // Parsed JSON takes ten times its text. So does a mark's surface, and its Greeks keep a second one.
    let growth = if set.definition.mark.is_some() { 16 } else { 10 };
    Ok((set, growth * document.len()))
}

/// A definition as the store takes it.
pub fn document(definition: &Definition) -> Document {
    let epoch = jiff::civil::date(1970, 1, 1).into();
    Document {
        text: to_text(definition),
        summary: to_text(&definition.clone().summary()),
        marked_at: definition.marked_at().map(|moment| moment.duration_since(epoch).as_millis() as i64),
    }
}

/// A built-in set, as if it were stored.
pub fn of_built_in(name: &str) -> Option<Version> {
    Some(Version {
        name: name.into(),
        version: 0,
        archived: false,
        document: to_text(built_in::named(name)?),
    })
}

/// The built-in set, unless the store has ever had one of its name.
pub fn unless_replaced(name: &str, store: &Store) -> Result<Option<Version>> {
    let Some(own) = of_built_in(name) else { return Ok(None) };
    Ok((!store.has_set(name)?).then_some(own))
}
