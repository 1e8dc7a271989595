//! Reads an option chain, or a panel of them.

mod layout;
mod row;
mod title;
mod units;

use std::ops::ControlFlow;

use jiff::ToSpan;
use jiff::civil::Date;

use self::layout::{Layout, Leg, SIDES};
use self::row::RowReader;
use super::columns::normalise;
use super::conventions::{Cells, Survey};
use super::grid::{Grid, Row};
use super::numbers::{self, Decimal};
use super::source::Source;
use super::{Hints, Reading, dates, symbol};
use crate::fault::{Error, Fault, Faults, Result, ensure, excerpt};
use crate::market::calendar::Calendar;
use crate::market::quote::{Instrument, OptionType, Quote, Root};
use crate::market::stamp::Stamp;

pub use self::units::{Inferred, QuoteUnit};

/// What the caller adds for a file that lacks it.
#[derive(Debug, Clone, Default)]
pub struct Facts {
    pub kind: Option<OptionType>,
    pub expiry: Option<Date>,
    pub days: Option<u32>,
    pub spot: Option<f64>,
    pub is_on_vix: bool,
    /// What the quotes are in, and what strikes are multiplied by; inferred if `None`.
    pub quotes_in: Option<QuoteUnit>,
    pub strike_scale: Option<f64>,
    pub calendar: Calendar,
    /// Whether to keep each row's symbol as its id.
    pub keep_ids: bool,
    pub max_options: usize,
}

pub struct Chain {
    pub quotes: Vec<Quote>,
    /// From the title rows.
    pub spot: Option<f64>,
    pub stamp: Option<Stamp>,
    /// Why the options are thought to be American.
    pub american: Option<String>,
    pub inferred: Vec<Inferred>,
    pub reading: Reading,
}

const NUMBERS: [&str; 15] = [
    "quantity",
    "multiplier",
    "bid",
    "ask",
    "price",
    "last",
    "implied_vol",
    "strike",
    "days",
    "calendar_days",
    "spot",
    "spot_bid",
    "spot_ask",
    "forward",
    "rate",
];

pub fn too_many(most: usize) -> Error {
    Error::TooLarge(format!("there are more than {most} options, which is the limit for one request"))
}

pub fn read(source: &Source, hints: &Hints, facts: &Facts) -> Result<Chain> {
    let layout = Layout::new(hints.columns.as_deref())?;
    let mut grid = Grid::open(
        source,
        hints,
        &|header| layout.knows(header),
        "strike, type, expiry, bid and ask, or an option symbol",
    )?;
    let mut legs = layout.legs(&grid)?;
    let mut faults = Faults::default();
    for leg in &mut legs {
        look_at_values(&mut grid, leg)?;
    }
    check_complete(&grid, &legs[0], facts)?;
    let columns = |meanings: &[&str]| {
        legs.iter().flat_map(|leg| meanings.iter().filter_map(|meaning| leg.get(meaning))).collect::<Vec<_>>()
    };
    let stated_expiry = |row: &Row| Some(symbol::parse(row.get(legs[0].get("symbol")?))?.expiry);
    let witness =
        legs[0].get("expiry").map(|column| (column, &stated_expiry as &dyn Fn(&Row) -> Option<Date>));
    let cells = Cells::settle(
        &mut grid,
        hints,
        Survey {
            numbers: &columns(&NUMBERS),
            dates: &columns(&["expiry", "quote_date", "quote_time"]),
            witness,
        },
    )?;

    let (mut quotes, mut american) = (Vec::new(), None);
    let readers: Vec<RowReader> = legs
        .iter()
        .map(|leg| RowReader::new(&cells, leg, facts, title::stamp(&grid.titles, grid.reading.date_order)))
        .collect();
    grid.read(&names(&legs), |row| {
        for reader in &readers {
            reader.quote(row).map_or_else(|fault| faults.push(fault), |quote| quotes.push(quote));
        }
        american = american.take().or_else(|| readers[0].american(row));
        if quotes.len() > facts.max_options {
            return Err(too_many(facts.max_options));
        }
        Ok(if faults.is_full() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    faults.finish()?;
    let spot = title::spot(&grid.titles, cells.decimal());
    let stamp = title::stamp(&grid.titles, grid.reading.date_order);
    let has_spot = legs[0].get("spot").or(legs[0].get("spot_ask")).is_some() || facts.spot.or(spot).is_some();
    if !(has_spot || facts.is_on_vix || (!quotes.is_empty() && quotes.iter().all(Quote::is_vix))) {
        return Err(lacks_spot(&grid).into());
    }
    let mut chain = Chain { quotes, spot, stamp, american, inferred: Vec::new(), reading: grid.reading };
    chain.settle_units(facts)?;
    chain.settle_date()?;
    Ok(chain)
}

/// Meanings by the names that `columns` takes.
fn names(legs: &[Leg]) -> Vec<(String, usize)> {
    let name = |leg: &Leg, meaning: &str| match SIDES.iter().find(|side| Some(side.0) == leg.kind) {
        Some((_, side)) if legs.iter().any(|other| other.get(meaning) != leg.get(meaning)) => {
            format!("{side}_{meaning}")
        }
        _ => meaning.into(),
    };
    legs.iter()
        .flat_map(|leg| leg.columns.iter().map(move |(meaning, column)| (name(leg, meaning), *column)))
        .collect()
}

/// Whether a column counts the time of day as a number, which could otherwise pass for a date.
fn is_clock(header: &str) -> bool {
    row::time_of_day("0", header).is_some()
}

/// Some headers mean different things to different vendors; the first value tells which.
fn look_at_values(grid: &mut Grid, leg: &mut Leg) -> Result<()> {
    let is_number = |cell: &str| {
        [Decimal::Point, Decimal::Comma].into_iter().any(|decimal| numbers::parse(cell, decimal).is_some())
    };
    for meaning in [
        "symbol",
        "underlying",
        "expiry",
        "settlement",
        "quote_time",
        "calendar_days",
        "quantity",
        "multiplier",
        "direction",
    ] {
        let Some(column) = leg.get(meaning) else { continue };
        let Some(first) = grid.first_value(column)? else { continue };
        let really = match meaning {
            "symbol" if symbol::parse(&first).is_some() => continue,
            "symbol" if is_number(&first) && leg.kind.is_some() => "price",
            "symbol" if first.len() > 6 && !Root::new(&first).is_vix => "id",
            "symbol" => "underlying",
            "underlying" if is_number(&first) => "spot",
            "expiry" if dates::parse(&first).is_none() && is_number(&first) => {
                let header = excerpt(&grid.headers[column]);
                grid.reading.doubt(format!(
                    "`{header}` holds numbers, which were read as calendar days; for \
                     trading days give columns=days:{header}"
                ));
                "calendar_days"
            }
            "quote_time"
                if leg.get("quote_date").is_none()
                    && dates::parse(&first).is_some()
                    && !is_clock(&grid.headers[column]) =>
            {
                "quote_date"
            }
            "quote_time"
                if row::time_of_day(&first, &grid.headers[column]).is_none()
                    && dates::parse(&first).is_none() =>
            {
                ""
            }
            "quantity" if row::direction(&first).is_some() => "direction",
            "quantity" | "multiplier" if !is_number(&first) => "",
            "direction" if row::direction(&first).is_none() => "",
            "settlement" if row::settlement(&first).is_none() => "",
            // Beside an expiry, a time to maturity that is no whole number is not needed.
            "calendar_days"
                if leg.get("expiry").or(leg.get("symbol")).is_some()
                    && (leg.get("quote_date").is_some() || first.parse::<u16>().is_err()) =>
            {
                ""
            }
            _ => continue,
        };
        leg.columns.remove(meaning);
        if !really.is_empty() {
            leg.columns.entry(really).or_insert(column);
        }
    }
    // `Side` is an option's type to some, and a position's direction to others.
    if let Some(column) = grid.headers.iter().position(|header| normalise(header) == "side")
        && grid.first_value(column)?.is_some_and(|first| row::direction(&first).is_some())
    {
        leg.columns.retain(|_, taken| *taken != column);
        leg.columns.insert("direction", column);
    }
    // Quotes beat a stated price, a last trade may be stale, and a vendor's volatility rests on its own forward.
    let priced = leg.get("ask").or(leg.get("price")).is_some();
    let dated = leg.get("expiry").or(leg.get("symbol")).is_some();
    let unused = [
        ("last", priced),
        ("direction", leg.get("quantity").is_none()),
        ("implied_vol", priced || leg.get("last").is_some()),
        ("calendar_days", leg.get("days").is_some() && !dated),
    ];
    leg.columns.retain(|meaning, _| !unused.contains(&(meaning, true)));
    Ok(())
}

fn check_complete(grid: &Grid, leg: &Leg, facts: &Facts) -> Result<()> {
    let has =
        |meanings: &[&str]| meanings.iter().chain(&["symbol"]).any(|meaning| leg.get(meaning).is_some());
    let mut faults = Faults::default();
    let mut require = |holds: bool, pointer: &str, what: &str, remedy: &str| {
        if !holds {
            faults.push(Fault { pointer: Some(pointer.into()), ..grid.lacks(what, remedy) });
        }
    };
    let first_type = leg.get("type").map(|column| grid.first_value(column)).transpose()?.flatten();
    let has_no_option = first_type
        .and_then(|cell| row::row_type(&cell))
        .is_some_and(|kind| kind.split().0 != Instrument::Option);
    require(
        has(&["strike"]) || has_no_option,
        "/columns",
        "the strike",
        "name it with columns=strike:HEADER",
    );
    require(
        has(&["type"]) || leg.kind.or(grid.opening_section()).or(facts.kind).is_some(),
        "/type",
        "the option type",
        "give `type` as call or put",
    );
    require(
        has(&["expiry", "days", "calendar_days"]) || facts.expiry.is_some() || facts.days.is_some(),
        "/expiry",
        "the expiry",
        "give `expiry` and `valuation_date`, or `days`",
    );
    // Options on VIX need no spot, and only their rows show what they are on.
    let titled = [Decimal::Point, Decimal::Comma]
        .into_iter()
        .any(|decimal| title::spot(&grid.titles, decimal).is_some());
    if !(has(&["spot", "spot_ask", "root", "underlying"])
        || facts.spot.is_some()
        || facts.is_on_vix
        || titled)
    {
        faults.push(lacks_spot(grid));
    }
    faults.finish()
}

fn lacks_spot(grid: &Grid) -> Fault {
    Fault { pointer: Some("/spot".into()), ..grid.lacks("the level of the index", "give `spot`") }
}

impl Chain {
    /// A file with both expiries and days to expiry gives its own date.
    fn settle_date(&mut self) -> Result<()> {
        let (quotes, notes) = (&self.quotes, &mut self.reading.notes);
        let implied = |quote: &Quote| quote.expiry?.checked_sub(i32::from(quote.calendar_days?).days()).ok();
        if let Some(date) = quotes
            .first()
            .and_then(implied)
            .filter(|date| self.stamp.is_none() && quotes.iter().all(|quote| implied(quote) == Some(*date)))
        {
            self.stamp = Some(date.into());
            notes.push(format!("the file's date, {date}, follows from its expiries and days to expiry"));
        }
        ensure(
            quotes.is_empty()
                || !quotes.iter().all(|quote| quote.calendar_days == Some(0) && quote.expiry.is_none()),
            "/expiry",
            "every time to expiry is under a day; if the column is in years, give `expiry` or `days`",
        )
    }
}
