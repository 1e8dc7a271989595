//! One option from one row of a chain.

use super::Facts;
use super::layout::Leg;
use crate::error::{Fault, excerpt};
use crate::market::quote::{Id, OptionType, Quote, Root, Settlement};
use crate::tables::conventions::Cells;
use crate::tables::grid::Row;
use crate::tables::{numbers, symbol};

/// Widely traded underlyings whose listed options are American.
const AMERICAN: [&str; 8] = ["SPY", "QQQ", "IWM", "DIA", "OEX", "GLD", "TLT", "EEM"];

fn one_of(cell: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

fn option_type(cell: &str) -> Option<OptionType> {
    let call = one_of(cell, &["c", "call", "calls", "ce"]).then_some(OptionType::Call);
    call.or_else(|| one_of(cell, &["p", "put", "puts", "pe"]).then_some(OptionType::Put))
}

pub fn settlement(cell: &str) -> Option<Settlement> {
    one_of(cell, &["am", "open"])
        .then_some(Settlement::Am)
        .or_else(|| one_of(cell, &["pm", "close"]).then_some(Settlement::Pm))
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
    dividend_yield
);

pub struct RowReader<'a> {
    cells: &'a Cells,
    columns: Columns,
    kind: Option<OptionType>,
    facts: &'a Facts,
}

impl<'a> RowReader<'a> {
    pub fn new(cells: &'a Cells, leg: &Leg, facts: &'a Facts) -> Self {
        Self { cells, columns: Columns::of(leg), kind: leg.kind, facts }
    }

    pub fn quote(&self, row: &Row) -> Result<Quote, Fault> {
        let Self { cells, columns, facts, .. } = self;
        let number = |column| cells.number(row, column);
        let text = |column: Option<usize>| {
            column.map(|column| row.get(column)).filter(|cell| !numbers::is_missing(cell))
        };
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
        let lacks = |what: &str, column: Option<usize>| match (column, columns.symbol) {
            (Some(column), _) => cells.fault(row, column, &format!("must give the {what}")),
            (None, Some(column)) => cells.fault(
                row,
                column,
                &format!("is not an option symbol, and nothing else gives the {what}"),
            ),
            (None, None) => Fault::in_file(row.line, None, format!("has no {what}")),
        };
        let kind = cells
            .read(row, columns.kind, option_type, "is neither call nor put")?
            .or(symbol.map(|symbol| symbol.kind))
            .or(self.kind)
            .or(row.section)
            .or(facts.kind);
        let (days, calendar_days) = (count(columns.days)?.map(u32::from), count(columns.calendar_days)?);
        let own_expiry =
            cells.day(row, columns.expiry, &facts.calendar)?.or(symbol.map(|symbol| symbol.expiry));
        let (expiry, days) = match own_expiry {
            Some(expiry) => (Some(expiry), None),
            None if days.is_some() || calendar_days.is_some() => (None, days),
            None if facts.expiry.is_some() || facts.days.is_some() => (facts.expiry, facts.days),
            None => return Err(lacks("expiry", columns.expiry.or(columns.days).or(columns.calendar_days))),
        };
        let spot_mid =
            number(columns.spot_bid)?.zip(number(columns.spot_ask)?).map(|(bid, ask)| 0.5 * (bid + ask));
        let stated_settlement = cells.read(row, columns.settlement, settlement, "is neither am nor pm")?;
        Ok(Quote {
            id: text(columns.id)
                .or(text(columns.symbol))
                .filter(|_| facts.keep_ids)
                .map(|id| Box::new(Id::Text(id.into()))),
            kind: kind.ok_or_else(|| lacks("option type", columns.kind))?,
            strike: number(columns.strike)?
                .or(symbol.map(|symbol| symbol.strike))
                .ok_or_else(|| lacks("strike", columns.strike))?,
            days,
            expiry,
            calendar_days,
            settlement: stated_settlement.or(cells.read(
                row,
                columns.am_settlement,
                settlement_flag,
                "is neither 0 nor 1",
            )?),
            root: symbol
                .map(|symbol| symbol.root)
                .or(text(columns.root))
                .map(Root::new)
                // An underlying says nothing of settlement, unless it is VIX.
                .or(text(columns.underlying).map(Root::new).filter(|root| root.is_vix)),
            in_volatility: false,
            stamp: cells
                .stamp(row, columns.quote_date)?
                .map(Ok)
                .or(columns.quote_date.map(|_| Err(lacks("date", columns.quote_date))))
                .transpose()?,
            spot: number(columns.spot)?.or(spot_mid).into(),
            // Vendors write 0 or -99.99 for a forward or a volatility that they lack.
            forward: number(columns.forward)?.filter(|forward| *forward > 0.0).into(),
            implied_vol: number(columns.implied_vol)?.filter(|volatility| *volatility > 0.0).into(),
            rate: number(columns.rate)?.into(),
            dividend_yield: number(columns.dividend_yield)?.into(),
            bid: number(columns.bid)?.into(),
            ask: number(columns.ask)?.into(),
            price: number(columns.price.or(columns.last))?.into(),
            line: Some(row.line),
        })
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
