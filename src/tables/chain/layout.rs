//! Which column holds what in an option chain, long or with calls and puts side by side.

use std::collections::BTreeMap;

use jiff::civil::Time;

use crate::fault::Result;
use crate::market::quote::OptionType;
use crate::tables::columns::{self, Vocabulary, ambiguous, best, locate, lookup, normalise};
use crate::tables::grid::Grid;

const COLUMNS: &Vocabulary = &[
    ("bid", &["bid", "bestbid", "bidprice", "bidpx", "closebid", "bidclose"]),
    (
        "ask",
        &["ask", "bestoffer", "bestask", "offer", "askprice", "askpx", "offerprice", "closeask", "askclose"],
    ),
    (
        "price",
        &[
            "marketprice",
            "mid",
            "midprice",
            "midpoint",
            "mark",
            "markprice",
            "meanprice",
            "price",
            "optionprice",
            "premium",
        ],
    ),
    ("last", &["settleprice", "settle", "last", "lastprice", "lastsale", "ltp", "close", "closeprice"]),
    (
        "implied_vol",
        &["marketimpliedvol", "impliedvol", "impliedvolatility", "implvolatility", "iv", "markiv", "implvol"],
    ),
    (
        "symbol",
        &[
            "optionsymbol",
            "contractsymbol",
            "contractname",
            "optionroot",
            "occsymbol",
            "osisymbol",
            "contract",
            "option",
            "instrumentname",
            "symbol",
            "ticker",
        ],
    ),
    ("strike", &["strike", "strikeprice", "strikepx", "exerciseprice", "strk", "k", "strikes"]),
    ("id", &["id", "optionid"]),
    ("quantity", &["quantity", "qty", "position", "pos", "netposition", "netqty"]),
    (
        "type",
        &[
            "type",
            "optiontype",
            "cpflag",
            "callput",
            "putcall",
            "cp",
            "pc",
            "right",
            "opttype",
            "optiontyp",
            "contracttype",
            "kind",
            "side",
            "flag",
        ],
    ),
    (
        "expiry",
        &[
            "expiry",
            "expiration",
            "expirationdate",
            "expirydate",
            "expiredate",
            "exdate",
            "expdate",
            "optionexpiration",
            "expirydt",
            "maturitydate",
            "maturity",
            "exp",
            "expires",
        ],
    ),
    ("days", &["days", "tradingdays", "businessdays"]),
    (
        "calendar_days",
        &["calendardays", "dte", "daystoexpiry", "daystoexpiration", "daystomaturity", "timetomaturity"],
    ),
    ("quote_date", &["quotedate", "valuationdate", "date", "tradedate", "datadate", "asofdate", "asof"]),
    (
        "quote_time",
        &["quotedatetime", "quotetime", "valuationtime", "timestamp", "msofday", "quotetimehours"],
    ),
    (
        "spot",
        &[
            "spot",
            "spotprice",
            "underlyingprice",
            "underlyinglast",
            "activeunderlyingprice",
            "stockpriceclose",
            "underlyingclose",
            "underlyingvalue",
            "stockprice",
            "indexprice",
            "indexlevel",
            "s0",
        ],
    ),
    ("spot_bid", &["underlyingbid"]),
    ("spot_ask", &["underlyingask"]),
    ("underlying", &["underlyingsymbol", "underlying"]),
    ("root", &["root", "rootsymbol"]),
    ("settlement", &["settlement", "settlementtype"]),
    ("am_settlement", &["amsettlement"]),
    ("style", &["style", "exercisestyle", "exercise"]),
    ("multiplier", &["multiplier", "mult", "contractmultiplier"]),
    ("direction", &["direction", "longshort", "buysell"]),
    ("forward", &["forward", "forwardprice", "fwd"]),
    ("rate", &["rate", "riskfreerate", "interestrate"]),
    ("dividend_yield", &["dividendyield", "divyield"]),
];
/// The first so many meanings can come once for calls and once for puts.
const SIDED: usize = 9;
pub const SIDES: [(OptionType, &str); 2] = [(OptionType::Call, "call"), (OptionType::Put, "put")];

/// The columns that describe one option of a row.
#[derive(Default, Clone)]
pub struct Leg {
    pub kind: Option<OptionType>,
    pub columns: BTreeMap<&'static str, usize>,
}

impl Leg {
    pub fn get(&self, meaning: &str) -> Option<usize> {
        self.columns.get(meaning).copied()
    }
}

#[derive(Clone, Copy)]
struct Match {
    meaning: &'static str,
    rank: usize,
    side: Option<OptionType>,
}

fn recognise(header: &str) -> Option<Match> {
    let name = normalise(header);
    // Snapshots carry their time: bid_1545, bid_eod.
    let untimed = name.trim_end_matches(|c: char| c.is_ascii_digit()).trim_end_matches("eod");
    let plain = lookup(COLUMNS, &name).or_else(|| {
        lookup(COLUMNS, untimed)
            .filter(|_| untimed.len() > 2)
            .map(|(meaning, rank)| (meaning, rank + 20 + usize::from(name.ends_with("eod"))))
    });
    let sided = || {
        SIDES.iter().find_map(|&(kind, word)| {
            let affixes = [format!("{word}s"), word.into(), word[..1].into(), format!("{}e", &word[..1])];
            // A column called just `Calls` holds symbols or prices.
            let whole = affixes[..2].contains(&name).then_some(("symbol", 30));
            let rests = affixes
                .iter()
                .flat_map(|affix| [name.strip_prefix(affix.as_str()), name.strip_suffix(affix.as_str())])
                .flatten();
            let (meaning, rank) = whole.or_else(|| {
                rests.filter(|rest| rest.len() > 1).find_map(|rest| lookup(&COLUMNS[..SIDED], rest))
            })?;
            Some(Match { meaning, rank, side: Some(kind) })
        })
    };
    plain.map(|(meaning, rank)| Match { meaning, rank, side: None }).or_else(sided)
}

/// The time of a snapshot whose columns carry it, as `bid_1545`.
pub fn time_in_header(header: &str) -> Option<Time> {
    let name = normalise(header);
    let digits = name.strip_prefix("bid").filter(|digits| digits.len() == 4)?;
    Time::new(digits.get(..2)?.parse().ok()?, digits.get(2..)?.parse().ok()?, 0, 0).ok()
}

fn parse_meaning(text: &str) -> Option<Match> {
    let sided = SIDES
        .iter()
        .find_map(|(kind, word)| Some((text.strip_prefix(word)?.strip_prefix('_')?, Some(*kind))));
    let (name, side) = sided.unwrap_or((text, None));
    COLUMNS.iter().find(|(meaning, _)| *meaning == name).map(|(meaning, _)| Match { meaning, rank: 0, side })
}

pub struct Layout {
    overrides: Vec<(String, String)>,
}

impl Layout {
    pub fn new(text: Option<&str>) -> Result<Self> {
        let meanings = COLUMNS.iter().map(|entry| entry.0).collect::<Vec<_>>().join(", ")
            + ", and call_bid, put_ask and the like";
        Ok(Self { overrides: columns::overrides(text, |text| parse_meaning(text).is_some(), &meanings)? })
    }

    pub fn knows(&self, header: &str) -> bool {
        recognise(header).is_some()
            || (!header.is_empty()
                && self.overrides.iter().any(|(_, name)| normalise(name) == normalise(header)))
    }

    /// One leg for a long table, and two for one with calls and puts side by side.
    pub fn legs(&self, grid: &Grid) -> Result<Vec<Leg>> {
        let mut matches: Vec<Option<Match>> = grid.headers.iter().map(|header| recognise(header)).collect();
        let named: Vec<(Match, &String)> = self
            .overrides
            .iter()
            .filter_map(|(meaning, header)| Some((parse_meaning(meaning)?, header)))
            .collect();
        for (wanted, _) in &named {
            matches.iter_mut().for_each(|slot| {
                *slot = slot.filter(|found| (found.meaning, found.side) != (wanted.meaning, wanted.side))
            });
        }
        for (wanted, header) in named.iter().filter(|(_, header)| !header.is_empty()) {
            matches[locate(&grid.headers, header)?] = Some(*wanted);
        }
        let columns_of = |meaning: &str, side: Option<OptionType>| {
            best(matches.iter().enumerate().filter_map(|(column, found)| {
                found
                    .filter(|found| found.meaning == meaning && found.side == side)
                    .map(|found| (column, found.rank))
            }))
        };
        let twinned = columns_of("type", None).is_empty()
            && COLUMNS[..5].iter().any(|(meaning, _)| columns_of(meaning, None).len() == 2);
        let mut sides: Vec<Option<OptionType>> = SIDES
            .iter()
            .map(|side| Some(side.0))
            .filter(|side| twinned || matches.iter().flatten().any(|found| found.side == *side))
            .collect();
        if sides.is_empty() || !columns_of("type", None).is_empty() {
            sides = vec![None];
        }
        let leg = |kind: Option<OptionType>| {
            let mut leg = Leg { kind, ..Leg::default() };
            for &(meaning, _) in COLUMNS {
                let own = Some(columns_of(meaning, kind))
                    .filter(|own| !own.is_empty())
                    .unwrap_or_else(|| columns_of(meaning, None));
                match own[..] {
                    [] => {}
                    [only] => drop(leg.columns.insert(meaning, only)),
                    [left, right] if twinned => drop(leg.columns.insert(
                        meaning,
                        if (kind == Some(OptionType::Put)) == puts_come_first(grid) { left } else { right },
                    )),
                    _ => return Err(ambiguous(meaning, &own)),
                }
            }
            Ok(leg)
        };
        sides.into_iter().map(leg).collect()
    }
}

/// Calls are on the left, unless the header or the row above it says otherwise.
fn puts_come_first(grid: &Grid) -> bool {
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
