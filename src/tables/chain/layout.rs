//! Which column holds what in an option chain, long or with calls and puts side by side.

use jiff::civil::Time;

use super::row;
use crate::fault::{Result, excerpt};
use crate::market::quote::{OptionType, Root};
use crate::tables::columns::{self, Assigned, Vocabulary, ambiguous, best, could_name, locate, normalise};
use crate::tables::grid::Grid;
use crate::tables::numbers;
use crate::tables::{dates, symbol};

static COLUMNS: Vocabulary = Vocabulary::new(&[
    ("bid", "bid bestbid bidprice bidpx closebid bidclose pxbid buyprice1 geld geldkurs"),
    (
        "ask",
        "ask bestoffer bestask offer askprice askpx offerprice closeask askclose pxask sellprice1 brief briefkurs",
    ),
    ("price", "marketprice mid midprice midpoint mark markprice meanprice price optionprice premium"),
    (
        "last",
        "settleprice settle settlementprice dailysettlementprice dailysettlemprice dsettle settlepr sttlmpric last \
        lastprice lastsale lasttradeprice pxlast ltp close closeprice clspric endprice",
    ),
    ("implied_vol", "marketimpliedvol impliedvol impliedvolatility implvolatility iv markiv implvol ivm"),
    (
        "symbol",
        "optionsymbol contractsymbol contractname optionroot occsymbol osisymbol contract option instrumentname \
        localsymbol financialinstrument symbol ticker tckrsymb instrument rawsymbol description",
    ),
    ("strike", "strike strikeprice strikepx exerciseprice strk k strikes strikepr strkpric basispreis"),
    ("id", "id optionid"),
    ("last_trade_date", "lasttradedate lastdate lasttradetime lasttraded tradetimeinlong"),
    ("quantity", "quantity qty position pos netposition netqty"),
    (
        "type",
        "type optiontype cpflag callput putcall putorcall callorput cp pc right opttype optiontyp optntp \
        contracttype kind side flag",
    ),
    (
        "expiry",
        "expiry expiration expirationdate expirydate expiredate expirdate exdate expdate optionexpiration expirydt \
        xprydt maturitydate lasttradedateorcontractmonth maturity exp verfall expires",
    ),
    ("days", "days tradingdays businessdays"),
    ("calendar_days", "calendardays dte daystoexpiry daystoexpiration daystomaturity timetomaturity"),
    (
        "quote_date",
        "quotedate valuationdate date tradedate datadate asofdate asof sessiondate snapshotdate businessdate \
        pricedate reportdate traddt",
    ),
    (
        "quote_time",
        "quotedatetime quotetime valuationtime timestamp msofday quotetimehours quotetimeinlong tsrecv tsevent \
        siptimestamp windowstart datetime snapshottime lastupdated time",
    ),
    (
        "spot",
        "spot spotprice spotpx underlyingprice underlyinglast activeunderlyingprice stockpriceclose underlyingclose underlyingclosingprice  \
        underlyingvalue underlyingassetprice underlyingassetvalue ceunderlyingvalue peunderlyingvalue undprice \
        undrlygpric stockprice indexprice indexlevel s0 stkpx",
    ),
    ("spot_bid", "underlyingbid"),
    ("spot_ask", "underlyingask"),
    ("underlying", "underlyingsymbol underlying underlyingticker underlyingassetticker"),
    ("root", "root rootsymbol tradingclass"),
    ("settlement", "settlement settlementtype"),
    ("am_settlement", "amsettlement"),
    ("style", "style exercisestyle exercise"),
    ("multiplier", "multiplier mult contractmultiplier sharespercontract"),
    ("direction", "direction longshort buysell"),
    ("forward", "forward forwardprice fwd"),
    ("rate", "rate riskfreerate interestrate irate"),
    ("dividend_yield", "dividendyield divyield"),
]);

/// The first so many meanings can come once for calls and once for puts.
const SIDED: usize = 9;
pub const SIDES: [(OptionType, &str); 2] = [(OptionType::Call, "call"), (OptionType::Put, "put")];

/// The columns that describe one option of a row.
#[derive(Default, Clone)]
pub struct Leg {
    pub kind: Option<OptionType>,
    pub columns: Assigned,
}

impl Leg {
    pub fn get(&self, meaning: &str) -> Option<usize> {
        self.columns.get(meaning)
    }
}

#[derive(Clone, Copy)]
struct Match {
    meaning: &'static str,
    rank: usize,
    side: Option<OptionType>,
}

fn recognise(header: &str) -> Option<Match> {
    /// Added to the rank of a header that is known only without its time, or is only a side.
    const UNTIMED: usize = 40;
    const BARE_SIDE: usize = 60;
    let name = Some(header).filter(|header| could_name(header)).map(normalise)?;
    // Snapshots carry their time: bid_1545, bid_eod.
    let untimed = name.trim_end_matches(|c: char| c.is_ascii_digit()).trim_end_matches("eod");
    let plain = COLUMNS.lookup(&name).or_else(|| {
        let (meaning, rank) = COLUMNS.lookup(untimed).filter(|_| untimed.len() > 2)?;
        // A book of quotes numbers its levels from the best.
        Some((
            meaning,
            rank + UNTIMED
                + usize::from(name.ends_with("eod") || (name.contains("px0") && !name.ends_with("00"))),
        ))
    });
    let sided = |(kind, affixes): (OptionType, [&str; 4])| {
        // A column called just `Calls` holds symbols or prices.
        let whole = affixes[..2].contains(&name.as_str()).then_some(("symbol", BARE_SIDE));
        let rests =
            affixes.iter().flat_map(|affix| [name.strip_prefix(affix), name.strip_suffix(affix)]).flatten();
        let is_sided =
            |(meaning, _): &(&str, usize)| COLUMNS.meanings().take(SIDED).any(|sided| sided == *meaning);
        let (meaning, rank) = whole.or_else(|| {
            rests.filter(|rest| rest.len() > 1).find_map(|rest| COLUMNS.lookup(rest).filter(is_sided))
        })?;
        Some(Match { meaning, rank, side: Some(kind) })
    };
    let affixes =
        [(OptionType::Call, ["calls", "call", "c", "ce"]), (OptionType::Put, ["puts", "put", "p", "pe"])];
    plain
        .map(|(meaning, rank)| Match { meaning, rank, side: None })
        .or_else(|| affixes.into_iter().find_map(sided))
}

fn is_number(cell: &str) -> bool {
    numbers::parse_either(cell).is_some()
}

/// Some headers mean different things to different vendors; the first value tells which, if any.
fn by_value(found: Match, column: usize, grid: &Grid) -> Option<Match> {
    /// What a header was not meant as gives way to any that was.
    const DEMOTED: usize = 100;
    let (header, Some(first)) = (&grid.headers[column], grid.first(column)) else {
        return Some(Match { rank: found.rank + DEMOTED, ..found });
    };
    let is_date = || dates::parse(first).is_some();
    let is_name = || {
        first.len() <= 6
            || Root::new(first).is_vix
            || (first.len() <= 12 && !first.contains(|c: char| c.is_ascii_digit()))
    };
    let meaning = match found.meaning {
        "symbol" if symbol::parse(first).is_some() => return Some(found),
        "symbol" if is_number(first) && found.side.is_some() => "price",
        // These hold a kind of contract, or a sentence.
        "symbol" if ["instrument", "description"].contains(&normalise(header).as_str()) => return None,
        "symbol" if normalise(header) == "optionroot" => "root",
        "symbol"
            if is_name()
                && !is_number(first)
                && !["contract", "option"].contains(&normalise(header).as_str()) =>
        {
            "underlying"
        }
        "symbol" => "id",
        "underlying" if is_number(first) => "spot",
        "expiry" if !is_date() && is_number(first) => "calendar_days",
        "expiry" if !is_date() && grid.first_section.expiry.is_some() => return None,
        "quote_time" if row::time_of_day(first, header).is_none() && !is_date() => return None,
        "settlement" if row::settlement(first).is_none() => return None,
        "type" | "quantity" if row::direction(first).is_some() && row::row_type(first).is_none() => {
            "direction"
        }
        "type" if row::row_type(first).is_none() && !row::is_no_option(first) => {
            return Some(Match { rank: found.rank + DEMOTED, ..found });
        }
        "quantity" | "multiplier" if !is_number(first) => return None,
        "direction" if row::direction(first).is_none() => return None,
        _ => return Some(found),
    };
    Some(Match { meaning, rank: found.rank + DEMOTED, ..found })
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
    COLUMNS.meanings().find(|meaning| *meaning == name).map(|meaning| Match { meaning, rank: 0, side })
}

pub struct Layout {
    overrides: Vec<(String, String)>,
}

impl Layout {
    pub fn new(text: Option<&str>) -> Result<Self> {
        let meanings =
            COLUMNS.meanings().collect::<Vec<_>>().join(", ") + ", and call_bid, put_ask and the like";
        Ok(Self { overrides: columns::overrides(text, |text| parse_meaning(text).is_some(), &meanings)? })
    }

    pub fn knows(&self, header: &str) -> bool {
        recognise(header).is_some()
            || (could_name(header)
                && self.overrides.iter().any(|(_, name)| normalise(name) == normalise(header)))
    }

    /// One leg for a long table, and two for one with calls and puts side by side.
    pub fn legs(&self, grid: &mut Grid) -> Result<Vec<Leg>> {
        let mut matches: Vec<Option<Match>> = grid
            .headers
            .iter()
            .enumerate()
            .map(|(column, header)| by_value(recognise(header)?, column, grid))
            .collect();
        // Beside a symbol, a column that holds no type is something else, such as the side of a trade.
        if matches.iter().flatten().any(|found| found.meaning == "symbol") {
            let is_type = |column: usize| {
                grid.first(column)
                    .is_some_and(|first| row::row_type(first).is_some() || row::is_no_option(first))
            };
            matches.iter_mut().enumerate().for_each(|(column, slot)| {
                slot.take_if(|found| found.meaning == "type" && !is_type(column));
            });
        }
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
            let column = locate(&grid.headers, header)?;
            matches[column] = Some(*wanted)
                .filter(|wanted| ["symbol", "underlying", "expiry"].contains(&wanted.meaning))
                .and_then(|wanted| by_value(wanted, column, grid))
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
            let mut leg = Leg { kind, ..Leg::default() };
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
                    // Columns that agree leave no doubt.
                    [first, ..]
                        if own.iter().all(|&column| grid.first(column) == grid.first(first))
                            && ["underlying", "id"].contains(&meaning) =>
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
    fn drop_unneeded(&mut self, grid: &Grid) {
        let is_full_stamp = |column: &usize| {
            grid.first(*column).is_some_and(|first| dates::parse(first).is_some())
                && row::time_of_day("0", &grid.headers[*column]).is_none()
        };
        if let (None, Some(column)) = (self.get("quote_date"), self.get("quote_time").filter(is_full_stamp)) {
            self.columns.0.remove("quote_time");
            self.columns.0.insert("quote_date", column);
        }
        let has = |meanings: &[&str]| meanings.iter().any(|meaning| self.get(meaning).is_some());
        let is_whole = |meaning: &str| {
            self.get(meaning)
                .and_then(|column| grid.first(column))
                .is_none_or(|first| first.parse::<u16>().is_ok())
        };
        let (priced, dated) = (has(&["ask", "price"]), has(&["expiry", "symbol"]));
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
