//! One option from one row of a chain.

use std::cell::RefCell;

use jiff::SignedDuration;
use jiff::civil::{Time, Weekday};
use jiff::tz::TimeZone;

use super::Facts;
use super::layout::{Leg, time_in_header};
use crate::fault::{Fault, excerpt};
use crate::market::quote::{Id, Instrument, OptionType, Quote, Root, RowType, Settlement};
use crate::market::stamp::Stamp;
use crate::tables::columns::normalise;
use crate::tables::conventions::Cells;
use crate::tables::grid::Grid;
use crate::tables::instruments::family;
use crate::tables::row::Row;
use crate::tables::{dates, numbers, symbol};

/// Widely traded underlyings whose listed options are American.
const AMERICAN: [&str; 8] = ["SPY", "QQQ", "IWM", "DIA", "OEX", "GLD", "TLT", "EEM"];

fn one_of(cell: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

pub fn row_type(cell: &str) -> Option<RowType> {
    const WORDS: [(RowType, &[&str]); 4] = [
        (RowType::Call, &["c", "call", "calls", "ce"]),
        (RowType::Put, &["p", "put", "puts", "pe"]),
        (RowType::Future, &["f", "fut", "future", "futures", "forward"]),
        (RowType::Index, &["index", "spot", "underlying"]),
    ];
    WORDS.iter().find(|(_, words)| one_of(cell, words)).map(|(kind, _)| *kind)
}

/// India's exchange lists its futures among its options, under this type.
pub fn is_no_option(cell: &str) -> bool {
    cell == "XX"
}

/// 1 for a long position, and −1 for a short one.
pub fn direction(cell: &str) -> Option<f64> {
    let long = one_of(cell, &["long", "buy", "bought", "l", "b"]).then_some(1.0);
    long.or_else(|| one_of(cell, &["short", "sell", "sold", "s"]).then_some(-1.0))
}

pub fn settlement(cell: &str) -> Option<Settlement> {
    one_of(cell, &["am", "open", "a"])
        .then_some(Settlement::Am)
        .or_else(|| one_of(cell, &["pm", "close", "p"]).then_some(Settlement::Pm))
}

/// A clock's time, or a count of the milliseconds or hours that the header names.
pub fn time_of_day(cell: &str, header: &str) -> Option<(Time, Option<TimeZone>)> {
    dates::parse_time(cell).or_else(|| {
        let unit = match normalise(header).as_str() {
            "msofday" => 1e-3,
            "quotetimehours" => 3600.0,
            _ => return None,
        };
        let since_midnight =
            SignedDuration::try_from_secs_f64((cell.parse::<f64>().ok()? * unit).round()).ok()?;
        Some((Time::midnight().checked_add(since_midnight).ok()?, None))
    })
}

fn settlement_flag(cell: &str) -> Option<Settlement> {
    one_of(cell, &["1", "1.0", "true"])
        .then_some(Settlement::Am)
        .or_else(|| one_of(cell, &["0", "0.0", "false"]).then_some(Settlement::Pm))
}

macro_rules! columns {
    ($($meaning:ident),*) => {
        /// A leg's columns, looked up once.
        struct Columns {
            kind: Option<usize>,
            $($meaning: Option<usize>),*
        }

        impl Columns {
            fn of(leg: &Leg) -> Self {
                Self { kind: leg.get("type"), $($meaning: leg.get(stringify!($meaning))),* }
            }
        }
    };
}
columns!(
    bid,
    ask,
    price,
    last,
    implied_vol,
    symbol,
    strike,
    id,
    expiry,
    days,
    calendar_days,
    quote_date,
    quote_time,
    spot,
    spot_bid,
    spot_ask,
    underlying,
    root,
    settlement,
    am_settlement,
    style,
    forward,
    rate,
    dividend_yield,
    last_trade_date,
    quantity,
    multiplier,
    direction
);

pub struct RowReader<'a> {
    cells: &'a Cells,
    columns: Columns,
    kind: Option<OptionType>,
    facts: &'a Facts,
    /// The date of rows that give only a time, and the time of rows that give only a date.
    title: Option<Stamp>,
    header_time: Option<Time>,
    /// The underlying that the title names.
    named: Option<Root>,
    /// What the quotes are divided by.
    divisor: f64,
    /// The last root and underlying with what they state, since rows come in runs.
    latest_root: RefCell<([Option<String>; 2], Option<Root>)>,
}

impl<'a> RowReader<'a> {
    pub fn new(
        cells: &'a Cells,
        leg: &Leg,
        facts: &'a Facts,
        (title, named): (Option<Stamp>, Option<&str>),
        grid: &mut Grid,
    ) -> Self {
        let quoted = ["ask", "price", "last"].into_iter().find_map(|meaning| leg.get(meaning));
        let divisor = if quoted.is_some_and(|column| grid.counts_billionths(column)) { 1e9 } else { 1.0 };
        let header_time = leg.get("bid").and_then(|column| time_in_header(cells.header(column)));
        Self {
            cells,
            columns: Columns::of(leg),
            kind: leg.kind,
            facts,
            title,
            header_time,
            named: named.map(Root::new),
            divisor,
            latest_root: RefCell::default(),
        }
    }

    fn root(&self, root: Option<&str>, underlying: Option<&str>) -> Option<Root> {
        let (names, stated) = &mut *self.latest_root.borrow_mut();
        if (names[0].as_deref(), names[1].as_deref()) != (root, underlying) {
            (*names, *stated) =
                ([root, underlying].map(|name| name.map(String::from)), Root::stated(root, underlying));
        }
        *stated
    }

    /// The name that tells this row's instrument from another's, or none. `by_root` prefers the finer one.
    pub fn instrument<'r>(&self, row: &Row<'r>, by_root: bool) -> &'r str {
        let text = |column| row.value(column);
        // A book may hedge with a future of another name. And before 2011, one index had many roots.
        if !by_root
            && text(self.columns.kind)
                .and_then(row_type)
                .is_some_and(|kind| kind.split().0 != Instrument::Option)
        {
            return "";
        }
        let of_symbol =
            || Some(symbol::parse(text(self.columns.symbol).filter(|cell| !cell.ends_with(')'))?)?.root);
        let (underlying, root) =
            (text(self.columns.underlying), || text(self.columns.root).or_else(of_symbol));
        let finer =
            || root().filter(|root| underlying.is_none_or(|underlying| family(root) == family(underlying)));
        (if by_root { finer().or(underlying) } else { underlying.or_else(root) }).unwrap_or_default()
    }

    /// The row's date, with its time if a second column or the header gives one.
    fn stamp(&self, row: &Row) -> Result<Option<Stamp>, Fault> {
        let Self { cells, columns, .. } = self;
        let own = cells.stamp(row, columns.quote_date)?;

        let Some(column) = columns.quote_time.filter(|column| !numbers::is_missing(row.get(*column))) else {
            return Ok(own.map(|own| Stamp { time: own.time.or(self.header_time), ..own }));
        };
        let Some(date) = own.or(self.title.filter(|_| columns.quote_date.is_none())).map(|stamp| stamp.date)
        else {
            return Ok(None);
        };
        if let Some((time, zone)) = time_of_day(row.get(column), cells.header(column)) {
            return Ok(Some(dates::stamp(date, time, zone.or_else(|| cells.zone(column)).as_ref())));
        }
        // A full timestamp of another day is of something else, such as the last trade.
        let is_same_day = |full: &Stamp| {
            full.date == date || full.local(&self.facts.calendar).is_some_and(|local| local.date() == date)
        };
        Ok(cells.stamp(row, Some(column))?.filter(is_same_day).or(own))
    }

    /// `None` where the row, or this side of it, holds no option.
    pub fn quote(&self, row: &Row) -> Result<Option<Quote>, Fault> {
        let Self { cells, columns, facts, .. } = self;
        let number = |column| cells.number(row, column);
        let text = |column| row.value(column);
        let count = |column| {
            let whole = |cell: &str| {
                numbers::parse(cell, cells.decimal())
                    .filter(|days| (0.0..65_000.0).contains(days) && (days - days.round()).abs() < 0.05)
            };
            cells
                .read(row, column, whole, "is not a whole number of days")
                .map(|days| days.map(|days| days.round() as u16))
        };
        let symbol = text(columns.symbol).and_then(symbol::parse);
        let is_empty_side = self.kind.is_some()
            && symbol.is_none()
            && [columns.strike, columns.bid, columns.ask, columns.price, columns.last]
                .into_iter()
                .all(|column| text(column).is_none());
        let is_untyped = columns.kind.is_some()
            && text(columns.kind).or(text(columns.strike)).is_none()
            && symbol.is_none()
            && columns.quantity.is_none();
        if is_empty_side || is_untyped || text(columns.kind).is_some_and(is_no_option) {
            return Ok(None);
        }
        // Interactive Brokers writes −1 for a side that has no quote, and Databento the largest integer.
        let quoted = |column| {
            Ok::<_, Fault>(
                number(column)?
                    .filter(|quote| *quote != -1.0 && *quote != i64::MAX as f64)
                    .map(|quote| quote / self.divisor),
            )
        };
        let section = row.section;
        let lacks = |what: &str, column: Option<usize>| match (column, columns.symbol) {
            (Some(column), _) => cells.fault(row, column, &format!("must give the {what}")),
            (None, Some(column)) => cells.fault(
                row,
                column,
                &format!("is not an option symbol, and nothing else gives the {what}"),
            ),
            (None, None) => Fault::in_file(row.line, None, format!("has no {what}")),
        };
        let implied_kind = symbol.map(|symbol| symbol.kind).or(self.kind).or(section.kind).or(facts.kind);
        let stated = cells
            .read(row, columns.kind, row_type, "is neither call nor put, nor future or index")?
            .map(RowType::split);
        let (instrument, kind) = stated
            .or(implied_kind.map(|kind| (Instrument::Option, kind)))
            .ok_or_else(|| lacks("option type", columns.kind))?;
        let (days, calendar_days) = (count(columns.days)?.map(u32::from), count(columns.calendar_days)?);
        let is_overruled = !section.is_sure && (facts.expiry.is_some() || facts.days.is_some());
        let titled = section
            .expiry
            .and_then(|day| day.resolve(cells.order()))
            .filter(|_| !is_overruled && days.is_none() && calendar_days.is_none());
        let own_expiry = cells
            .day(row, columns.expiry, &facts.calendar)?
            .or(symbol.map(|symbol| symbol.expiry))
            .or(titled);
        let (expiry, days) = match own_expiry {
            Some(expiry) => (Some(expiry), None),
            None if days.is_some() || calendar_days.is_some() => (None, days),
            None if facts.expiry.is_some() || facts.days.is_some() => (facts.expiry, facts.days),
            None if instrument == Instrument::Index => (None, None),
            None => return Err(lacks("expiry", columns.expiry.or(columns.days).or(columns.calendar_days))),
        };
        let spot_mid =
            number(columns.spot_bid)?.zip(number(columns.spot_ask)?).map(|(bid, ask)| 0.5 * (bid + ask));
        let stated_settlement = cells.read(row, columns.settlement, settlement, "is neither am nor pm")?;
        let (root, underlying) =
            (symbol.map(|symbol| symbol.root).or(text(columns.root)), text(columns.underlying));
        let sign = cells.read(row, columns.direction, direction, "is neither long nor short")?;
        // A title names the underlying and not the root, and only the monthly options settle at the open.
        let is_monthly =
            expiry.is_some_and(|day| day.weekday() == Weekday::Friday && (15..=21).contains(&day.day()));
        let named = self.named.filter(|named| {
            root.or(underlying).is_none() && (named.is_vix || (is_monthly && section.is_sure))
        });
        Ok(Some(Quote {
            id: text(columns.id)
                .or(text(columns.symbol))
                .filter(|_| facts.keep_ids)
                .map(|id| Box::new(Id::Text(id.into()))),
            instrument,
            kind,
            strike: number(columns.strike)?
                .or(symbol.map(|symbol| symbol.strike))
                .or((instrument != Instrument::Option).then_some(0.0))
                .ok_or_else(|| lacks("strike", columns.strike))?,
            days,
            expiry,
            calendar_days: calendar_days.or(section.calendar_days),
            settlement: stated_settlement.or(section.settlement).or(cells.read(
                row,
                columns.am_settlement,
                settlement_flag,
                "is neither 0 nor 1",
            )?),
            root: self.root(root, underlying).or(named),
            names_underlying: root.or(underlying).is_some(),
            quantity: number(columns.quantity)?
                .map(|quantity| sign.map_or(quantity, |sign| sign * quantity.abs()))
                .into(),
            multiplier: number(columns.multiplier)?.into(),
            in_volatility: false,
            // Only one filter reads it, so a cell that is no date fails nothing.
            last_trade_date: cells.day(row, columns.last_trade_date, &facts.calendar).ok().flatten(),
            stamp: self.stamp(row)?,
            spot: number(columns.spot)?
                .filter(|spot| *spot != 0.0)
                .or(spot_mid.filter(|spot| *spot != 0.0))
                .or(section.spot)
                .into(),
            // Vendors write 0 or -99.99 for a forward or a volatility that they lack.
            forward: number(columns.forward)?.filter(|forward| *forward > 0.0).or(section.forward).into(),
            implied_vol: number(columns.implied_vol)?.filter(|volatility| *volatility > 0.0).into(),
            rate: number(columns.rate)?.or(section.rate.filter(|_| !facts.has_rate)).into(),
            dividend_yield: number(columns.dividend_yield)?.into(),
            bid: quoted(columns.bid)?.into(),
            ask: quoted(columns.ask)?.into(),
            price: quoted(columns.price.or(columns.last))?.into(),
            line: Some(row.line),
        }))
    }

    /// Why this row's option is American, if the file shows that.
    pub fn american(&self, row: &Row) -> Option<String> {
        let cell = |column: Option<usize>| column.map(|column| row.get(column));
        if cell(self.columns.style).is_some_and(|style| one_of(style, &["a", "american"])) {
            return Some(format!("line {} gives the exercise style as American", row.line));
        }
        let root = cell(self.columns.root)
            .or(cell(self.columns.underlying))
            .or_else(|| Some(symbol::parse(cell(self.columns.symbol)?)?.root))?;
        one_of(root, &AMERICAN).then(|| format!("options on {} are American", excerpt(root)))
    }
}
