//! What a nested value is called as a column. JSON and Parquet share this, so that a table reads alike in either.

use std::borrow::Cow;

use super::columns::normalise;

/// How many objects deep a value may lie within its record.
pub const DEEPEST: usize = 2;

/// The name of a value: its own key, and that of the object it is nested in, if any.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Name<'a> {
    parent: Option<Cow<'a, str>>,
    own: Cow<'a, str>,
}

impl<'a> Name<'a> {
    /// Names a value by its key and its parent's. A value under `raw` takes its parent's name.
    pub fn new(parent: Option<Cow<'a, str>>, own: Cow<'a, str>) -> Self {
        match parent {
            // Yahoo gives a number as {"raw": 1.5, "fmt": "1.50"}.
            Some(parent) if own == "raw" => Self { parent: None, own: parent },
            parent => Self { parent, own },
        }
    }

    /// Whether its parent says whose value it is, as `underlying_asset` and `PE` do.
    fn needs_parent(&self) -> bool {
        let parent = self.parent.as_deref().map(normalise).unwrap_or_default();
        parent.contains("underlying")
            || ["ce", "pe", "call", "put", "lasttrade", "latesttrade"].contains(&parent.as_str())
    }

    fn full(&self) -> String {
        self.parent.as_ref().map_or_else(|| self.own.to_string(), |parent| format!("{parent}.{}", self.own))
    }

    /// The value's label where it stands beside the table, and not in a record.
    pub fn title(&self) -> String {
        if self.needs_parent() { self.full() } else { self.own.to_string() }
    }
}

/// Gives each name a header: its own key, or `parent.key` where that is needed to tell it apart.
pub fn headers(names: &[Name]) -> Vec<String> {
    let plain: Vec<&Name> = names.iter().filter(|name| !name.needs_parent()).collect();
    // Of several values with one name, the outermost keeps it, else the quote's, else the first.
    let rank = |name: &&&Name| name.parent.as_deref().map(|parent| !normalise(parent).contains("quote"));
    let keeper = |own: &str| plain.iter().filter(|name| name.own == own).min_by_key(rank).copied();
    let header =
        |name: &Name| if keeper(&name.own) == Some(name) { name.own.to_string() } else { name.full() };
    names.iter().map(header).collect()
}
