//! Reads an option chain, or a panel of them.

mod book;
mod findings;
mod holding;
mod layout;
mod meanings;
mod multipliers;
mod quantity;
mod rivals;
mod row;
mod stamps;
mod title;
mod units;
mod vocabulary;
mod words;

use std::ops::ControlFlow;

use jiff::civil::Date;

use self::book::BookGatherer;
use self::findings::Findings;
use self::layout::{Layout, Leg};
use self::row::{Heading, RowReader};
use self::vocabulary::SIDES;
use super::columns::normalise;
use super::conventions::{CellParser, SurveyedColumns};
use super::grid::{CellGrid, Passed, WantedTable};
use super::instruments::Instruments;
use super::numbers::Decimal;
use super::row::CellRow;
use super::source::TableSource;
use super::units::Units;
use super::{Hints, Reading, dates, symbol};
use crate::fault::{Error, Fault, Faults, Result, ensure};
use crate::market::calendar::Calendar;
use crate::market::quote::{OptionType, Product, Quote};
use crate::market::stamp::Stamp;
use crate::notice::NoticeKind;

pub use self::units::{Inferred, QuoteUnit};

/// What the caller adds for a file that lacks it.
#[derive(Debug, Clone, Default)]
pub struct ChainDefaults {
    pub kind: Option<OptionType>,
    pub expiry: Option<Date>,
    pub days: Option<u32>,
    pub spot: Option<f64>,
    pub multiplier: Option<f64>,
    /// Whether the options are on VIX, and so need no spot.
    pub is_on_vix: bool,
    /// Whether the caller gives a rate, which then overrides one in a section's title.
    pub has_rate: bool,
    /// Whether the caller gives the valuation time.
    pub has_time: bool,
    /// The unit of the quotes; inferred if `None`.
    pub quotes_in: Option<QuoteUnit>,
    /// What each strike is multiplied by; inferred if `None`.
    pub strike_scale: Option<f64>,
    pub calendar: Calendar,
    /// Whether to keep each row's symbol as its id.
    pub keep_ids: bool,
    pub max_options: usize,
    /// The most rows of a book.
    pub max_positions: usize,
}

/// The quotes of a file, with what it says of them all and how it was read.
pub struct ChainFile {
    pub quotes: Vec<Quote>,
    /// The spot from the title rows, or from the price of the shares in a book.
    pub spot: Option<f64>,
    /// The date and time of the file as a whole, if it gives or implies them.
    pub stamp: Option<Stamp>,
    /// The units that were inferred, because the file did not state them.
    pub inferred: Vec<Inferred>,
    pub reading: Reading,
}

const NUMBERS: [&str; 17] = [
    "quantity",
    "long_quantity",
    "short_quantity",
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

/// The error for a request with more than `most` options.
pub fn too_many(most: usize) -> Error {
    Error::TooLarge(format!("there are more than {most} options, which is the limit for one request"))
}

/// Reads a chain, a panel or a book. The quotes come in the file's order and in our units.
pub fn read(source: &TableSource, hints: &Hints, defaults: &ChainDefaults) -> Result<ChainFile> {
    let layout = Layout::new(hints.columns.as_deref())?;
    let units = Units::new(hints.units.as_deref(), defaults.calendar.frequency)?;
    let wanted = WantedTable {
        knows: &|header| layout.knows(header),
        description: "strike, type, expiry, bid and ask, or an option symbol",
        has_sections: true,
        // Rows of other instruments do not count.
        most_rows: hints.symbol.is_none().then_some(defaults.max_options),
    };
    let mut grid = CellGrid::open(source, hints, &wanted)?;
    let legs = layout.legs(&mut grid)?;
    check_lined_up(&grid, &legs[0])?;
    check_complete(&grid, &legs[0], defaults)?;
    if wanted.most_rows.map(|most| grid.has_more_rows_than(most)).transpose()? == Some(true) {
        return Err(too_many(defaults.max_options));
    }
    let cells = settle_cells(&mut grid, hints, &legs, defaults)?;
    let (title, spot) =
        (title::stamp(&grid.titles, cells.order()), title::spot(&grid.titles, cells.decimal()));
    let named = title::underlying(&grid.titles);
    let findings = Findings::default();
    let heading = Heading { stamp: title, underlying: named.as_deref() };
    let readers: Vec<RowReader> = legs
        .iter()
        .map(|leg| RowReader::new((&cells, &findings), leg, defaults, heading, &mut grid))
        .collect();
    let mut rows = GatheredRows {
        quotes: Vec::new(),
        faults: Faults::default(),
        instruments: Instruments::new(hints.symbol.as_deref(), true),
    };
    let passed = match &readers[..] {
        [reader] if reader.quantities.has_columns() => {
            let book = BookGatherer::new(reader, &findings, &legs[0], defaults, &grid);
            rows.read_book(book, &names(&legs), defaults, &mut grid)?
        }
        _ => rows.read_chain(&readers, &names(&legs), defaults, &mut grid)?,
    };
    let GatheredRows { quotes, faults, instruments } = rows;
    instruments.finish(&mut grid.reading)?;
    faults.finish()?;
    findings.report(&mut grid.reading);
    let listed = grid
        .reading
        .doubts
        .iter()
        .find(|doubt| doubt.kind() == NoticeKind::ROWS_PASSED_OVER)
        .map(|list| format!("; {list}"));
    ensure(
        !quotes.is_empty(),
        "",
        format_args!("no row of the file is an option{}", listed.unwrap_or_default()),
    )?;
    let spot = spot.or_else(|| price_of_shares(&quotes, defaults, &mut grid.reading));
    let has_spot = defaults.is_on_vix
        || defaults.spot.or(spot).is_some()
        || quotes.iter().any(|quote| quote.spot.get().is_some())
        || quotes.iter().all(Quote::is_vix)
        || crate::market::spot::guess(&quotes, jiff::civil::Date::MIN).is_some();
    let lacks_spot = (!has_spot).then(|| lacks_spot(&grid));
    let headed = units::headed_percent(&grid, &legs[0]);
    let stamp = title.or_else(|| title::stamp_in(&passed.footer, cells.order()));
    let mut chain = ChainFile { quotes, spot, stamp, inferred: Vec::new(), reading: grid.reading };
    chain.check_currency(defaults)?;
    lacks_spot.map_or(Ok(()), Err)?;
    chain.convert(&units, &headed);
    chain.settle_units(defaults, &units)?;
    chain.settle_date(
        &grid.titles,
        legs[0].get("quote_date").map(|column| &*grid.headers[column]),
        &defaults.calendar,
    )?;
    if !defaults.has_time {
        let trades = readers.iter().filter_map(|reader| reader.latest_trade.get());
        chain.date_by_last_trade(trades.max_by_key(|stamp| (stamp.date, stamp.time)), &defaults.calendar);
    }
    Ok(chain)
}

/// What is gathered from a file's rows.
struct GatheredRows<'a> {
    quotes: Vec<Quote>,
    faults: Faults,
    instruments: Instruments<'a>,
}

impl GatheredRows<'_> {
    fn read_chain(
        &mut self,
        readers: &[RowReader],
        used: &[(String, usize)],
        defaults: &ChainDefaults,
        grid: &mut CellGrid,
    ) -> Result<Passed> {
        let mut blanks = 0;
        let passed = grid.read(used, &mut |row| {
            let first = &readers[0];
            let naming = readers[0].naming(row);
            if !self.instruments.admits(first.underlying(row, &naming, self.instruments.has_choice())) {
                return Ok(ControlFlow::Continue(()));
            }
            let second = readers.get(1).map(|reader| reader.quote(row, &reader.naming(row)));
            for quote in [first.quote(row, &naming)].into_iter().chain(second) {
                match quote {
                    Ok(Some(quote)) => self.quotes.push(quote),
                    Ok(None) => blanks += 1,
                    Err(fault) => self.faults.push(fault),
                }
            }
            if self.quotes.len() > defaults.max_options {
                return Err(too_many(defaults.max_options));
            }
            Ok(if self.faults.is_full() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        if blanks > 0 {
            grid.reading
                .notes
                .push(format!("{blanks} row(s) or sides of rows hold no option, and were passed over"));
        }
        Ok(passed)
    }

    fn read_book(
        &mut self,
        mut book: BookGatherer,
        used: &[(String, usize)],
        defaults: &ChainDefaults,
        grid: &mut CellGrid,
    ) -> Result<Passed> {
        /// A position as it waits for the book's underlying to be known, with its label and any fault.
        const BYTES_A_POSITION: usize = 900;
        let mut memory = grid.memory().reserve();
        let passed = grid.read(used, &mut |row| {
            book.take(row, &mut self.instruments);
            if book.len() > defaults.max_positions.min(defaults.max_options) {
                return Err(too_many(defaults.max_positions.min(defaults.max_options)));
            }
            memory.cover(book.len() * BYTES_A_POSITION).map(ControlFlow::Continue)
        })?;
        self.quotes = book.finish(&mut self.instruments, &mut self.faults, &mut grid.reading);
        Ok(passed)
    }
}

/// The spot of a book that gives no other is the price of the shares that it holds.
fn price_of_shares(quotes: &[Quote], defaults: &ChainDefaults, reading: &mut Reading) -> Option<f64> {
    if defaults.spot.is_some() || quotes.iter().any(|quote| quote.spot.get().is_some()) {
        return None;
    }
    let shares = quotes.iter().find(|quote| quote.product == Product::Index && !quote.is_vix())?;
    let spot = shares.mid()?;
    reading.doubt(format!(
        "the spot was taken to be {spot}, the price on line {}; `spot` says otherwise",
        shares.line?
    ));
    Some(spot)
}

fn settle_cells(
    grid: &mut CellGrid,
    hints: &Hints,
    legs: &[Leg],
    defaults: &ChainDefaults,
) -> Result<CellParser> {
    let columns = |meanings: &[&str]| {
        legs.iter().flat_map(|leg| meanings.iter().filter_map(|meaning| leg.get(meaning))).collect::<Vec<_>>()
    };
    let stated_expiry = |row: &CellRow| Some(symbol::parse(row.get(legs[0].get("symbol")?))?.expiry);
    let witness =
        legs[0].get("expiry").map(|column| (column, &stated_expiry as &dyn Fn(&CellRow) -> Option<Date>));
    let reads_sections = columns(&["expiry", "symbol", "days", "calendar_days"]).is_empty()
        && (grid.first_section.is_sure || defaults.expiry.is_none());
    if reads_sections
        && grid.first_section.expiry.is_some()
        && !grid.first_section.is_sure
        && defaults.days.is_none()
    {
        grid.reading.doubt("the dates that stand above the rows were read as their expiries".into());
    }
    let survey = SurveyedColumns {
        numbers: &columns(&NUMBERS),
        dates: &columns(&["expiry", "quote_date", "quote_time", "ask_time"]),
        witness,
        reads_sections,
    };
    let mut cells = CellParser::settle(grid, hints, survey)?;
    let is_of_zones = |column: &usize| ["timezone", "tz"].contains(&&*normalise(&grid.headers[*column]));
    if let Some([zone]) = (0..grid.headers.len()).find(is_of_zones).map(|column| grid.samples(column)) {
        for column in columns(&["quote_date", "quote_time", "ask_time"]) {
            cells.assume_zone(column, dates::parse_zone(zone));
        }
    }
    Ok(cells)
}

/// Rows that all lack a cell may lack it anywhere, and a type that is none shows that it is not the last.
fn check_lined_up(grid: &CellGrid, leg: &Leg) -> Result<()> {
    let is_odd = |column: usize| grid.first(column).is_none_or(|first| words::row_type(first).is_none());
    let Some(width) = grid.narrower else { return Ok(()) };
    if !leg.get("type").is_some_and(is_odd) {
        return Ok(());
    }
    let detail = format!(
        "the rows have {width} cells and the header {}, so the columns do not line up; take the name that has no values out of the header",
        grid.headers.len()
    );
    Err(Fault::in_file(grid.reading.header_line.max(1), None, detail).into())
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
        .flat_map(|leg| leg.columns.0.iter().map(move |(meaning, column)| (name(leg, meaning), *column)))
        .collect()
}

fn check_complete(grid: &CellGrid, leg: &Leg, defaults: &ChainDefaults) -> Result<()> {
    // A row's symbol may say all of these, and a book's shares need none.
    let is_named = leg.get("symbol").or(leg.get("asset_class")).is_some();
    let has = |meanings: &[&str]| is_named || meanings.iter().any(|meaning| leg.get(meaning).is_some());
    let mut faults = Faults::default();
    let mut require = |holds: bool, pointer: &str, fault: Fault| {
        if !holds {
            faults.push(Fault { pointer: Some(pointer.into()), ..fault });
        }
    };
    let first_type = leg.get("type").and_then(|column| grid.first(column));
    let section = &grid.first_section;
    let strikes = leg.get("strike").map_or(&[][..], |column| grid.samples(column));
    let has_lettered_strikes = strikes.iter().any(|cell| words::split_strike(cell).1.is_some());
    let has_no_option =
        first_type.and_then(words::row_type).is_some_and(|kind| kind.split().0 != Product::Option);
    require(
        has(&["strike"]) || has_no_option,
        "/columns",
        grid.lacks_key(
            "the strike",
            "name it with columns=strike:HEADER, and the quotes likewise, as bid and ask or call_bid and put_ask",
        ),
    );
    require(
        has(&["type"]) || has_lettered_strikes || leg.kind.or(section.kind).or(defaults.kind).is_some(),
        "/type",
        grid.lacks("the option type", "give `type` as call or put"),
    );
    require(
        has(&["expiry", "days", "calendar_days"])
            || defaults.expiry.is_some()
            || defaults.days.is_some()
            || section.expiry.is_some(),
        "/expiry",
        grid.lacks("the expiry", "give `expiry` and `valuation_date`, or `days`"),
    );
    // Options on VIX need no spot, nor do puts and calls that imply one. Only the rows can show either.
    let titled = [Decimal::Point, Decimal::Comma]
        .into_iter()
        .any(|decimal| title::spot(&grid.titles, decimal).is_some());
    if !(has(&["spot", "spot_ask", "root", "underlying"])
        || (has(&["strike"]) && has(&["ask", "price"]) && defaults.kind.is_none())
        || defaults.spot.is_some()
        || defaults.is_on_vix
        || titled
        || section.spot.is_some()
        || title::underlying(&grid.titles).is_some())
    {
        faults.push(lacks_spot(grid));
    }
    faults.finish()
}

fn lacks_spot(grid: &CellGrid) -> Fault {
    Fault { pointer: Some("/spot".into()), ..grid.lacks("the spot", "give `spot`") }
}
