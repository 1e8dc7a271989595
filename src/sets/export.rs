//! The export file, which carries sets between stores and the library.

use serde::{Deserialize, Serialize};

use super::Definition;
use crate::market::conventions::DEFAULT_MARKET;

/// The highest `format` that this release reads.
pub const LATEST_FORMAT: u32 = 3;

/// One version of a set, in an export.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExportedVersion {
    pub name: String,
    pub version: i64,
    pub archived: bool,
    pub definition: Definition,
}

/// The lowest `format` that can hold a definition, given as its stored text.
///
/// A release ignores the members that it does not know, so it must be made to refuse what it would misprice: 0.1 would
/// take a mark for its prior, and 0.2 would put every set on Cboe's hours and clock, with no dividends or early exercise. Quotes inside strings are escaped,
/// so a description cannot pass for a member.
pub fn format_for(document: &str) -> u32 {
    const MARKET: &str = "\"market\":";
    let usual = format!("\"{DEFAULT_MARKET}\"");
    let names_other_market = |(at, _)| {
        let value: &str = &document[at + MARKET.len()..];
        value.starts_with(['{', '"']) && !value.starts_with(&usual)
    };
    let is_of_stock =
        ["\"dividends\":[", "\"exercise\":\"american"].iter().any(|member| document.contains(member));
    if is_of_stock || document.match_indices(MARKET).any(names_other_market) {
        3
    } else if ["\"mark\":{", "\"vix_mark\":{"].iter().any(|member| document.contains(member)) {
        2
    } else {
        1
    }
}
