//! Streams ticks or bars.

use std::ops::ControlFlow;

use jiff::civil::DateTime;

use super::columns::{Plain, Vocabulary, normalise};
use super::conventions::{Cells, Survey};
use super::dates::{self, parse_time};
use super::grid::{Grid, Row};
use super::source::Source;
use super::{Hints, Reading};
use crate::fault::{Fault, Result};
use crate::market::calendar::Calendar;
use crate::market::intraday::Record;

const COLUMNS: &Vocabulary = &[
    ("timestamp", &["timestamp", "datetime", "ts", "dt", "tsevent", "siptimestamp"]),
    ("date", &["date", "tradedate", "day"]),
    ("time", &["time", "timem", "tradetime"]),
    (
        "price",
        &[
            "price",
            "tradeprice",
            "close",
            "closeprice",
            "last",
            "lastprice",
            "px",
            "mid",
            "midprice",
            "value",
            "level",
            "c",
        ],
    ),
    ("bid", &["bid", "bidprice"]),
    ("ask", &["ask", "askprice", "offer"]),
    ("symbol", &["symbol", "ticker", "symroot", "instrument"]),
    ("open", &["open", "openprice", "o"]),
];

/// Hands `take` each row, on the exchange's clock. An error from it is placed at that row.
pub fn read(
    source: &Source,
    hints: &Hints,
    calendar: &Calendar,
    mut take: impl FnMut(Record) -> Result<(), String>,
) -> Result<Reading> {
    let layout = Plain::new(COLUMNS, hints.columns.as_deref())?;
    let mut grid =
        Grid::open(source, hints, &|header| layout.knows(header), "timestamp (or date and time) and price")?;
    let mut columns = layout.assign(&grid.headers)?;
    if columns[..3] == [None; 3] && grid.headers[0].is_empty() {
        columns[0] = Some(0);
    }
    let stamp = columns[..3]
        .iter()
        .flatten()
        .copied()
        .next()
        .ok_or_else(|| grid.lacks("the time", "name it with columns=timestamp:HEADER"))?;
    let others: Vec<usize> = (0..grid.headers.len())
        .filter(|column| !columns.contains(&Some(*column)) && !grid.headers[*column].is_empty())
        .collect();
    if let (None, None, &[only]) = (columns[3], columns[4], &others[..]) {
        columns[3] = Some(only);
        let header = crate::fault::excerpt(&grid.headers[only]);
        grid.reading.doubt(format!("`{header}` is the only other column, and was read as the price"));
    }
    let prices: Vec<usize> = match columns[3..6] {
        [Some(price), ..] => vec![price],
        [None, Some(bid), Some(ask)] => vec![bid, ask],
        _ => return Err(grid.lacks("the price", "name it with columns=price:HEADER").into()),
    };
    let (clock, symbol) = (columns[2].filter(|column| *column != stamp), columns[6]);
    let open = columns[7].filter(|_| columns[3].is_some());
    let is_bar = open.is_some() || normalise(&grid.headers[prices[0]]).starts_with("close");
    let cells = Cells::settle(&mut grid, hints, Survey { numbers: &prices, dates: &[stamp], witness: None })?;
    let moment = |row: &Row| -> Result<DateTime, Fault> {
        let mut written =
            cells.stamp(row, Some(stamp))?.ok_or_else(|| cells.fault(row, stamp, "must hold a date"))?;
        let time_of = |cell: &str| {
            parse_time(cell)
                .or_else(|| dates::parse(cell).and_then(|moment| Some((moment.time?, moment.zone))))
        };
        if let Some((time, zone)) = cells.read(row, clock, time_of, "is not a time; write it as 09:30:00")? {
            written = dates::stamp(written.date, time, zone.as_ref());
        }
        written.local(calendar).ok_or_else(|| cells.fault(row, stamp, "has no time of day"))
    };
    let used = COLUMNS
        .iter()
        .zip(&columns)
        .filter_map(|((meaning, _), column)| Some((meaning.to_string(), (*column)?)));
    let used: Vec<_> = used
        .filter(|(_, column)| {
            [Some(stamp), clock, symbol, open].contains(&Some(*column)) || prices.contains(column)
        })
        .collect();
    let mut instrument: Option<String> = None;
    grid.read(&used, |row| {
        if let Some(column) = symbol
            .filter(|column| instrument.get_or_insert_with(|| row.get(*column).into()) != row.get(*column))
        {
            return Err(cells.fault(row, column, "is a second instrument; give one at a time").into());
        }
        let mut price = Some(0.0);
        for &column in &prices {
            price = price
                .zip(cells.number(row, Some(column))?.filter(|side| *side > 0.0))
                .map(|(sum, side)| sum + side / prices.len() as f64);
        }
        take(Record { moment: moment(row)?, price, is_bar, open: cells.number(row, open)? })
            .map_err(|detail| Fault::in_file(row.line, None, detail))?;
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(grid.reading)
}
