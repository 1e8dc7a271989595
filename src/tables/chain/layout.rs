//! Which column holds what in an option chain, long or with calls and puts side by side.

use super::meanings::{Meanings, by_cells};
use super::vocabulary::{COLUMNS, Match, OF_BOOKS, SIDES, recognise};
use super::{rivals, words};
use crate::fault::{Result, excerpt};
use crate::market::quote::OptionType;
use crate::notice::NoticeKind;
use crate::tables::columns::{self, Assigned, ambiguous, best, could_name, locate, normalise};
use crate::tables::grid::CellGrid;
use crate::tables::{dates, sides};

/// The columns that describe one option of a row.
#[derive(Default, Clone)]
pub struct Leg {
    /// The option type that all these columns describe, where calls and puts stand side by side.
    pub kind: Option<OptionType>,
    pub columns: Assigned,
    /// Every column that says long or short, of which `columns` holds the first.
    pub directions: Vec<usize>,
    /// The columns that no header explains, where a word may yet say long or short, each with whether a letter may too.
    pub unexplained: Vec<(usize, bool)>,
}

impl Leg {
    /// The column that has a meaning, if any does.
    pub fn get(&self, meaning: &str) -> Option<usize> {
        self.columns.get(meaning)
    }
}

fn parse_meaning(text: &str) -> Option<Match> {
    let sided = SIDES
        .iter()
        .find_map(|(kind, word)| Some((text.strip_prefix(word)?.strip_prefix('_')?, Some(*kind))));
    let (name, side) = sided.unwrap_or((text, None));
    COLUMNS.meanings().find(|meaning| *meaning == name).map(|meaning| Match { meaning, rank: 0, side })
}

/// Assigns meanings to a chain's columns, with the caller's overrides.
pub struct Layout {
    overrides: Vec<(String, String)>,
}

impl Layout {
    /// Parses the caller's `columns`, which are `meaning:header` pairs.
    pub fn new(text: Option<&str>) -> Result<Self> {
        let meanings =
            COLUMNS.meanings().collect::<Vec<_>>().join(", ") + ", and call_bid, put_ask and the like";
        Ok(Self { overrides: columns::overrides(text, |text| parse_meaning(text).is_some(), &meanings)? })
    }

    /// Whether a header is in the vocabulary, or is named by an override.
    pub fn knows(&self, header: &str) -> bool {
        recognise(header).is_some()
            || (could_name(header)
                && self.overrides.iter().any(|(_, name)| normalise(name) == normalise(header)))
    }

    /// Assigns the columns: one leg for a long table, and two for one with calls and puts side by side.
    pub fn legs(&self, grid: &mut CellGrid) -> Result<Vec<Leg>> {
        let named: Vec<(Match, &String)> = self
            .overrides
            .iter()
            .filter_map(|(meaning, header)| Some((parse_meaning(meaning)?, header)))
            .collect();
        let is_book =
            named.iter().any(|(wanted, header)| wanted.meaning.ends_with("quantity") && !header.is_empty());
        let Meanings { mut matches, doubts, .. } = Meanings::of(grid, is_book);
        for (wanted, _) in &named {
            matches.iter_mut().for_each(|slot| {
                *slot = slot.filter(|found| (found.meaning, found.side) != (wanted.meaning, wanted.side))
            });
        }
        for (wanted, header) in named.iter().filter(|(_, header)| !header.is_empty()) {
            let column = locate(&grid.headers, header)?;
            matches[column] = Some(*wanted)
                .filter(|wanted| ["symbol", "underlying", "expiry"].contains(&wanted.meaning))
                .and_then(|wanted| by_cells(wanted, column, grid))
                .or(Some(*wanted));
        }
        let columns_of = |meaning: &str, side: Option<OptionType>| {
            best(matches.iter().enumerate().filter_map(|(column, found)| {
                found
                    .filter(|found| found.meaning == meaning && found.side == side)
                    .map(|found| (column, found.rank))
            }))
        };
        let twinned = columns_of("type", None).is_empty()
            && COLUMNS.meanings().take(5).any(|meaning| columns_of(meaning, None).len() == 2);
        let mut sides: Vec<Option<OptionType>> = SIDES
            .iter()
            .map(|side| Some(side.0))
            .filter(|side| twinned || matches.iter().flatten().any(|found| found.side == *side))
            .collect();
        if sides.is_empty() || !columns_of("type", None).is_empty() {
            sides = vec![None];
        }
        let leg = |kind: Option<OptionType>| {
            let is_direction = |column: &usize| {
                matches[*column].is_some_and(|found| found.meaning == "direction" && !found.is_by_content())
            };
            let is_open = !named.iter().any(|(wanted, _)| wanted.meaning == "direction");
            let unexplained = matches.iter().enumerate().filter(|(column, found)| {
                is_open
                    && found.is_none_or(|found| found.meaning == "direction" && found.is_by_content())
                    && !sides::is_of_term(&normalise(&grid.headers[*column]))
            });
            let mut leg = Leg {
                kind,
                directions: (0..matches.len()).filter(is_direction).collect(),
                unexplained: unexplained.map(|(column, found)| (column, found.is_some())).collect(),
                ..Leg::default()
            };
            for meaning in COLUMNS.meanings() {
                let own = Some(columns_of(meaning, kind))
                    .filter(|own| !own.is_empty())
                    .unwrap_or_else(|| columns_of(meaning, None));
                match own[..] {
                    [] => {}
                    [only] => drop(leg.columns.0.insert(meaning, only)),
                    [left, right] if twinned => drop(leg.columns.0.insert(
                        meaning,
                        if (kind == Some(OptionType::Put)) == puts_come_first(grid) { left } else { right },
                    )),
                    // Columns that agree leave no doubt, and those that only confirm others need leave none.
                    [first, ..]
                        if (own.iter().all(|&column| grid.samples(column) == grid.samples(first))
                            && ["underlying", "id", "type"].contains(&meaning))
                            || (OF_BOOKS.contains(&meaning) && !meaning.ends_with("quantity")) =>
                    {
                        leg.columns.0.insert(meaning, first);
                    }
                    _ => return Err(ambiguous(meaning, &own)),
                }
            }
            Ok(leg)
        };
        let mut legs: Vec<Leg> = sides.into_iter().map(leg).collect::<Result<_>>()?;
        legs.iter_mut().for_each(|leg| leg.drop_unneeded(grid));
        let is_spot_named = named.iter().any(|(wanted, _)| wanted.meaning == "spot");
        let mut spots = None;
        if !is_spot_named {
            for leg in &mut legs {
                spots = rivals::compare_spots(leg, &matches, grid);
            }
        }
        for difference in spots.into_iter().chain(rivals::compare_days(&legs[0], &matches, grid)) {
            grid.reading.warn(NoticeKind::SOURCES_DIFFER, difference);
        }
        if !named.iter().any(|(wanted, _)| wanted.meaning.starts_with("quote_")) {
            doubts.into_iter().for_each(|doubt| grid.reading.doubt(doubt));
        }
        if let Some(header) = legs[0]
            .get("calendar_days")
            .map(|column| excerpt(&grid.headers[column]))
            .filter(|header| recognise(header).is_some_and(|found| found.meaning == "expiry"))
        {
            grid.reading.doubt(format!("`{header}` holds numbers, which were read as calendar days; for trading days give columns=days:{header}"));
        }
        Ok(legs)
    }
}

impl Leg {
    fn drop_unneeded(&mut self, grid: &CellGrid) {
        let is_full_stamp = |column: &usize| {
            grid.samples(*column).iter().any(|cell| dates::parse(cell).is_some())
                && words::time_of_day("0", &grid.headers[*column]).is_none()
        };
        for meaning in ["quote_time", "ask_time"] {
            if let (None, Some(column)) = (self.get("quote_date"), self.get(meaning).filter(is_full_stamp)) {
                self.columns.0.remove(meaning);
                self.columns.0.insert("quote_date", column);
            }
        }
        let has = |meanings: &[&str]| meanings.iter().any(|meaning| self.get(meaning).is_some());
        let is_whole = |meaning: &str| {
            self.get(meaning)
                .and_then(|column| grid.first(column))
                .is_none_or(|first| first.parse::<u16>().is_ok())
        };
        let priced = has(&["ask", "price"]);
        let dated = has(&["expiry", "symbol"]);
        // Quotes beat a stated price, a last trade may be stale, and a vendor's volatility rests on its own forward.
        let unused = [
            ("last", priced),
            ("implied_vol", priced || has(&["last"])),
            ("direction", !has(&["quantity"])),
            (
                "calendar_days",
                if dated { has(&["quote_date"]) || !is_whole("calendar_days") } else { has(&["days"]) },
            ),
        ];
        self.columns.0.retain(|meaning, _| !unused.contains(&(meaning, true)));
    }
}

/// Calls are on the left, unless the header or the row above it says otherwise.
fn puts_come_first(grid: &CellGrid) -> bool {
    let first_side = |row: &Vec<String>| {
        row.iter().map(|cell| normalise(cell)).find_map(|cell| {
            SIDES.iter().find(|(_, word)| cell.trim_end_matches("options").trim_end_matches('s') == *word)
        })
    };
    [Some(&grid.headers), grid.titles.last()]
        .into_iter()
        .flatten()
        .find_map(first_side)
        .is_some_and(|side| side.0 == OptionType::Put)
}
