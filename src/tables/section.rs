//! What a title says of the rows under it, as `Puts`, `12 APR 24 (31) 100` or `12-Apr-24 (31d); R 4.00; IFwd 5017.02`.

use super::columns::normalise;
use super::dates::{self, ParsedDate};
use super::{numbers, sides};
use crate::market::quote::{OptionType, Settlement};

/// What the titles so far say of the rows under them.
#[derive(Debug, Clone, PartialEq)]
pub struct Section {
    pub kind: Option<OptionType>,
    /// The sign of the positions in this part of a book, such as −1 under `Short Positions`.
    pub direction: Option<f64>,
    pub expiry: Option<ParsedDate>,
    /// Whether the title shows its date to be an expiry, which matters above the header.
    pub is_sure: bool,
    pub calendar_days: Option<u16>,
    pub settlement: Option<Settlement>,
    pub spot: Option<f64>,
    pub forward: Option<f64>,
    pub rate: Option<f64>,
}

/// The option type that a text names; `None` if it names both or neither.
pub fn kind_named(text: &str) -> Option<OptionType> {
    let names = |kind: &str| {
        text.split(|c: char| !c.is_alphanumeric())
            .any(|word| word.trim_end_matches(['s', 'S']).eq_ignore_ascii_case(kind))
    };
    match (names("call"), names("put")) {
        (true, false) => Some(OptionType::Call),
        (false, true) => Some(OptionType::Put),
        _ => None,
    }
}

/// Whether a text says when a file was saved, so that its date is no expiry.
pub fn tells_when_saved(text: &str) -> bool {
    let lower = text.to_lowercase();
    ["as of", "downloaded", "exported", "generated", "quote for", "updated"]
        .iter()
        .any(|words| lower.contains(words))
        || lower.starts_with("date")
}

impl Section {
    /// The section of a row that has no title above it.
    pub const NONE: Self = Self {
        kind: None,
        direction: None,
        expiry: None,
        is_sure: false,
        calendar_days: None,
        settlement: None,
        spot: None,
        forward: None,
        rate: None,
    };

    /// This section, with what a further title adds or replaces; `None` if that says nothing.
    pub fn followed_by(&self, title: &str) -> Option<Self> {
        const LONGEST_TITLE: usize = 300;
        if title.len() > LONGEST_TITLE {
            return None;
        }
        if let Some(direction) = sides::spelled_direction(title) {
            return Some(Self {
                direction: Some(direction),
                kind: kind_named(title).or(self.kind),
                ..self.clone()
            });
        }
        let words: Vec<&str> = title
            .split(|c: char| c.is_whitespace() || ";()=".contains(c))
            .filter(|word| !word.is_empty())
            .collect();
        let labels: Vec<String> = words.iter().map(|word| normalise(word)).collect();
        let has = |wanted: &[&str]| labels.iter().any(|label| wanted.contains(&label.as_str()));
        let after = |wanted: &[&str]| {
            let place = labels.iter().rposition(|label| wanted.contains(&label.as_str()))?;
            let number = |word: &&str| numbers::parse_either(word.trim_end_matches([',', '%']));
            words[place + 1..].iter().take(2).find_map(number)
        };
        // A name can come between, and the 500 of `S&P 500` is no level.
        let level_of_underlying = || {
            let names_index = title.contains("S&P")
                || has(&["stoxx", "nasdaq", "russell", "ftse", "nikkei", "nifty", "cac"]);
            if names_index { None } else { after(&["underlying"]) }
        };
        let kind = kind_named(title);
        let spot = after(&["spot", "last"]).or_else(level_of_underlying).filter(|spot| *spot > 0.0);
        let kept = Self { kind: kind.or(self.kind), spot: spot.or(self.spot), ..self.clone() };
        let label = labels
            .iter()
            .position(|label| label.starts_with("expir") || ["exp", "maturity"].contains(&label.as_str()));
        let labelled = label.and_then(|label| dates::find_day(&words[label..]));
        let unlabelled = || if tells_when_saved(title) { None } else { dates::find_day(&words) };
        let Some(expiry) = labelled.or_else(unlabelled) else {
            // The rows under an expiry that cannot be read must not take the one before.
            if label == Some(0) {
                return Some(Self { kind: kept.kind, spot: kept.spot, ..Self::NONE });
            }
            return (kind.is_some() || spot.is_some()).then_some(kept);
        };
        let in_brackets = title.split('(').skip(1).filter_map(|rest| rest.split(')').next());
        let calendar_days = in_brackets
            .filter_map(|inner| inner.trim_end_matches(|c: char| c.is_alphabetic() || c == ' ').parse().ok())
            .next();
        let settles_at_close = has(&["pm", "weeklys", "weekly", "quarterlys", "quarterly"]);
        Some(Self {
            expiry: Some(expiry),
            is_sure: calendar_days.is_some() || kind.is_some() || label.is_some(),
            calendar_days,
            settlement: has(&["am"]).then_some(Settlement::Am).or(settles_at_close.then_some(Settlement::Pm)),
            forward: after(&["ifwd", "fwd", "forward"]).filter(|forward| *forward > 0.0),
            // Bloomberg's, which is in percent.
            rate: if has(&["csize", "ifwd"]) { after(&["r"]).map(|percent| percent / 100.0) } else { None },
            ..kept
        })
    }
}
