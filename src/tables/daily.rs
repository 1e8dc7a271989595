//! Reads a daily series.

use std::ops::ControlFlow;

use super::columns::{Plain, Vocabulary, normalise};
use super::conventions::{Cells, Survey};
use super::grid::{Grid, Row};
use super::source::Source;
use super::{Hints, Reading};
use crate::fault::{Fault, Faults, Result, ensure};
use crate::market::calendar::Calendar;
use crate::market::series::Observation;

/// Longer than any market's history.
pub const MAX_DAYS: usize = 50_000;

/// The date, then [`Observation::NUMBERS`].
const COLUMNS: &Vocabulary = &[
    (
        "date",
        &["date", "tradedate", "day", "dt", "datetime", "timestamp", "time", "observationdate", "datum"],
    ),
    (
        "close",
        &[
            "close",
            "closeprice",
            "adjclose",
            "adjustedclose",
            "closelast",
            "pxlast",
            "last",
            "price",
            "level",
        ],
    ),
    ("log_return", &["logreturn", "logreturns", "logret", "lnreturn", "return", "returns", "ret"]),
    ("rv", &["rv", "rv5", "rv5min", "realizedvariance", "realisedvariance", "rvar"]),
    ("bv", &["bv", "bpv", "bv5", "bpv5", "bipower", "bipowervariation"]),
    ("rv_jump", &["rvjump", "rj", "jv", "jumpvariance", "jumpvariation"]),
    ("rsv_down", &["rsvdown", "rsvneg", "rvn", "rsminus", "downsidesemivariance", "rsv"]),
    ("rsv_up", &["rsvup", "rsvpos", "rvp", "rsplus", "upsidesemivariance"]),
    ("rate", &["rate", "riskfreerate", "interestrate", "rf"]),
    ("vix", &["vix", "vixclose", "vixcls"]),
    ("high", &["high", "highprice", "pxhigh"]),
    ("low", &["low", "lowprice", "pxlow"]),
    ("vix9d", &["vix9d", "vxst", "vix9dclose"]),
    ("vix3m", &["vix3m", "vxv", "vxvcls", "vix3mclose"]),
];

pub fn read(source: &Source, hints: &Hints, calendar: &Calendar) -> Result<(Vec<Observation>, Reading)> {
    let layout = Plain::new(COLUMNS, hints.columns.as_deref())?;
    let mut grid = Grid::open(
        source,
        hints,
        &|header| layout.knows(header),
        "date, then close or log_return, rv and so on",
    )?;
    let mut columns = layout.assign(&grid.headers)?;
    // A data frame's index is written without a header.
    if columns[0].is_none()
        && grid.headers[0].is_empty()
        && grid.first_value(0)?.is_some_and(|cell| super::dates::parse(&cell).is_some())
    {
        columns[0] = Some(0);
    }
    // yfinance heads its dates `Price`, and follows the header with a row of tickers and a row that says `Date`.
    let is_yfinance = columns[0].is_none() && grid.first_value(0)?.is_some_and(|cell| cell == "Ticker");
    columns[0] = columns[0].or(is_yfinance.then_some(0));
    let date = columns[0].ok_or_else(|| grid.lacks("the date", "name it with columns=date:HEADER"))?;
    if let Some(column) = columns[2]
        .filter(|column| normalise(&grid.headers[*column]).starts_with("ret") && hints.columns.is_none())
    {
        let note = if columns[1].is_some() {
            "could be simple or log, so returns come from the closes"
        } else {
            "was read as a log return"
        };
        let note = format!("`{}` {note}", crate::fault::excerpt(&grid.headers[column]));
        if columns[1].is_some() {
            grid.reading.notes.push(note)
        } else {
            grid.reading.doubt(note)
        }
        columns[2] = columns[2].filter(|_| columns[1].is_none());
    }
    // Beside `rv` a range is not needed, and without a close it is of something else, such as VIX.
    let place = |meaning: &str| COLUMNS.iter().position(|(known, _)| *known == meaning).unwrap_or_default();
    let has_rv = columns[place("rv")].map(|column| grid.first_value(column)).transpose()?.flatten().is_some();
    if has_rv || columns[place("close")].is_none() {
        (columns[place("high")], columns[place("low")]) = (None, None);
    }
    let numbers: Vec<usize> = columns[1..].iter().flatten().copied().collect();
    if numbers.is_empty() {
        return Err(grid
            .lacks("a price, a return or a variance", "name one with columns=close:HEADER")
            .into());
    }
    let cells = Cells::settle(&mut grid, hints, Survey { numbers: &numbers, dates: &[date], witness: None })?;
    let observation = |row: &Row| -> Result<Observation, Fault> {
        let mut observation = Observation {
            date: cells.day(row, Some(date), calendar)?,
            line: Some(row.line),
            ..Observation::default()
        };
        for (slot, column) in observation.numbers().into_iter().zip(&columns[1..]) {
            *slot = cells.number(row, *column)?;
        }
        Ok(observation)
    };
    let used: Vec<_> = COLUMNS
        .iter()
        .zip(&columns)
        .filter_map(|((meaning, _), column)| Some((meaning.to_string(), (*column)?)))
        .collect();
    let (mut rows, mut faults) = (Vec::new(), Faults::default());
    grid.read(&used, |row| {
        if is_yfinance && matches!(row.get(0), "Ticker" | "Date") {
            return Ok(ControlFlow::Continue(()));
        }
        observation(row).map_or_else(|fault| faults.push(fault), |observation| rows.push(observation));
        ensure(
            rows.len() <= MAX_DAYS,
            "",
            format_args!("a daily series has at most {MAX_DAYS} rows; are these intraday prices?"),
        )?;
        Ok(if faults.is_full() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    faults.finish()?;
    Ok((rows, grid.reading))
}
