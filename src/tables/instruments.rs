//! Files of several instruments: `symbol` chooses one, and without it the error lists them.

use super::Reading;
use crate::fault::{Error, Result, excerpt};
use crate::market::listing::Root;

const MOST_LISTED: usize = 40;

/// A name without what vendors dress it in: `^SPX`, `$SPX.X`, `I:SPX`, `_SPX` and `SPX Index` are all SPX.
pub fn bare(name: &str) -> String {
    let name = name.trim().trim_start_matches("I:").trim_end_matches(" Index").trim_end_matches(".X");
    name.trim_start_matches(['^', '$', '.', '_']).to_uppercase()
}

/// Whether a header or a key is written as tickers are.
pub fn is_ticker(name: &str) -> bool {
    let is_capitals =
        (1..=10).contains(&name.len()) && !name.contains([' ', '_']) && name == name.to_uppercase();
    name.starts_with(['^', '$', '.']) || is_capitals
}

/// The underlying of an option's root. Weekly, quarterly and afternoon options add letters to the index's own.
pub fn family(root: &str) -> String {
    if Root::new(root).is_vix {
        return "VIX".into();
    }
    let name = bare(root);
    ["SPX", "NDX", "RUT", "XSP", "DJX", "XEO"]
        .into_iter()
        .find(|index| name.starts_with(index) && name != "SPXL" && name != "SPXS" && name != "SPXU")
        .map_or(name, String::from)
}

/// Tracks the instruments that a file names, and admits only the rows of the chosen one.
pub struct Instruments<'a> {
    wanted: Option<&'a str>,
    /// In the order met, as the file spells them, each with what it is compared by.
    seen: Vec<(String, String)>,
    /// The last name asked about, and the answer, since rows come in runs.
    last: Option<(String, bool)>,
    chosen: Option<String>,
    /// Whether the names are those of options, of which an index's may stand beside VIX's.
    of_options: bool,
}

impl<'a> Instruments<'a> {
    /// `wanted` is the caller's `symbol`, and `of_options` says that names are roots, to be compared by [`family`].
    pub fn new(wanted: Option<&'a str>, of_options: bool) -> Self {
        Self { wanted, seen: Vec::new(), last: None, chosen: None, of_options }
    }

    /// Whether the caller's `symbol` names this instrument.
    pub fn is_wanted(&self, name: &str) -> bool {
        self.choices().any(|wanted| wanted == bare(name))
    }

    /// What `symbol` names. For options that may be an index and VIX, as `SPX,VIX`.
    fn choices(&self) -> impl Iterator<Item = String> + use<'a> {
        let of_options = self.of_options;
        self.wanted
            .into_iter()
            .flat_map(move |wanted| wanted.split(move |letter| of_options && letter == ','))
            .map(bare)
    }

    /// Whether the caller gave a `symbol`.
    pub fn has_choice(&self) -> bool {
        self.wanted.is_some()
    }

    /// Whether no row has named an instrument.
    pub fn is_empty(&self) -> bool {
        self.seen.is_empty()
    }

    /// The families, other than VIX, that were chosen; without a choice, those that have been met.
    pub fn underlyings(&self) -> Vec<String> {
        let met = self.seen.iter().map(|(_, key)| key.clone()).filter(|_| self.wanted.is_none());
        self.choices().map(|wanted| family(&wanted)).chain(met).filter(|name| name != "VIX").collect()
    }

    /// Whether a row of this instrument is to be read. A row that names none is.
    pub fn admits(&mut self, name: &str) -> bool {
        if let Some((_, answer)) = self.last.as_ref().filter(|(last, _)| last == name) {
            return *answer;
        }
        if name.is_empty() {
            return true;
        }
        let key = if self.of_options { family(name) } else { bare(name) };
        if self.seen.len() <= MOST_LISTED && self.seen.iter().all(|(_, known)| *known != key) {
            self.seen.push((name.into(), key.clone()));
        }
        let answer = if self.has_choice() {
            self.is_wanted(&key) || self.is_wanted(name)
        } else {
            !self.is_ambiguous()
        };
        if answer {
            self.chosen.get_or_insert_with(|| excerpt(name));
        }
        self.last = Some((name.into(), answer));
        answer
    }

    fn is_ambiguous(&self) -> bool {
        self.seen.iter().filter(|(_, key)| !(self.of_options && key == "VIX")).count() > 1
    }

    /// Records the chosen instrument in `reading`.
    /// If the choice is ambiguous or absent from the file, the error says so.
    pub fn finish(self, reading: &mut Reading) -> Result<()> {
        let mut names: Vec<String> = self
            .seen
            .iter()
            .take(MOST_LISTED)
            .map(|(name, key)| format!("`{}`", excerpt(if self.of_options { key } else { name })))
            .collect();
        let example = names.first().map(|first| first.replace('`', "")).unwrap_or_default();
        names.extend((self.seen.len() > MOST_LISTED).then(|| "and more".into()));
        let listed = format!("{}; choose one, as with symbol={example}", names.join(", "));
        let underlyings: std::collections::HashSet<String> = self.underlyings().into_iter().collect();
        match (self.wanted, &self.chosen) {
            (Some(_), _) if underlyings.len() > 1 => {
                return Err(Error::at("/symbol", "`symbol` names one underlying, and perhaps VIX beside it"));
            }
            (None, _) if self.is_ambiguous() => {
                return Err(Error::at("/symbol", format!("the file holds several instruments: {listed}")));
            }
            (Some(_), _) if reading.sheet.as_deref().is_some_and(|sheet| self.is_wanted(sheet)) => {}
            (Some(_), _) if self.seen.is_empty() => {
                reading.doubt("the file names no instrument, so `symbol` chose nothing".into())
            }
            (Some(wanted), None) => {
                return Err(Error::at(
                    "/symbol",
                    format!("the file has no `{}`; it has {listed}", excerpt(wanted)),
                ));
            }
            _ => {}
        }
        reading.symbol = self.chosen;
        Ok(())
    }
}
