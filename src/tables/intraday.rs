//! Streams ticks or bars.

use std::borrow::Cow;
use std::ops::ControlFlow;

use jiff::civil::DateTime;

use super::columns::{Assigned, Plain, Vocabulary, normalise};
use super::conventions::{CellParser, SurveyedColumns};
use super::dates::{self, parse_time};
use super::grid::{CellGrid, WantedTable};
use super::instruments::Instruments;
use super::row::CellRow;
use super::source::TableSource;
use super::{Hints, Reading, unnamed};
use crate::fault::{Fault, Result};
use crate::market::calendar::Calendar;
use crate::market::intraday::PriceRecord;

static COLUMNS: Vocabulary = Vocabulary::new(&[
    ("timestamp", "timestamp datetime ts dt tsevent siptimestamp windowstart opentime localtime gmttime t"),
    ("date", "date tradedate day"),
    ("time", "time timem tradetime"),
    ("price", "price tradeprice close closeprice last lastprice px mid midprice value level endprice c"),
    ("bid", "bid bidprice bidpx00"),
    ("ask", "ask askprice offer askpx00"),
    ("symbol", "symbol ticker symroot instrument mnemonic instrumentid"),
    ("share_class", "symsuffix"),
    ("open", "open openprice startprice o"),
]);

/// The columns that are read: the date as `timestamp`, and a `price` or else a `bid` and an `ask`.
fn assign(layout: &Plain, grid: &mut CellGrid, instruments: &mut Instruments) -> Result<Assigned> {
    let mut columns = unnamed::assign(layout, grid, instruments)?;
    let named = ["timestamp", "date", "time"].into_iter().find_map(|meaning| columns.0.remove(meaning));
    let stamp = named.or_else(|| unnamed::index_of_dates(grid, &columns));
    columns.0.insert(
        "timestamp",
        stamp.ok_or_else(|| grid.lacks_key("the time", "name it with columns=timestamp:HEADER"))?,
    );
    if columns.get("price").or(columns.get("bid")).is_none() {
        let price = unnamed::column_of_prices(grid, &columns, instruments);
        columns.0.extend(price.map(|price| ("price", price)));
    }
    let unused: &[&str] =
        if columns.get("price").is_some() { &["date", "bid", "ask"] } else { &["date", "open"] };
    columns.0.retain(|meaning, _| !unused.contains(meaning));
    Ok(columns)
}

/// Reads ticks or bars, and hands each to `take` on the exchange's clock. A refusal by `take` is placed at that row.
pub fn read(
    source: &TableSource,
    hints: &Hints,
    calendar: &Calendar,
    take: &mut dyn FnMut(PriceRecord) -> Result<Result<(), String>>,
) -> Result<Reading> {
    let layout = Plain::new(&COLUMNS, hints.columns.as_deref())?;
    let wanted = WantedTable {
        knows: &|header| layout.knows(header),
        description: "timestamp (or date and time) and price",
        has_sections: false,
        most_rows: None,
    };
    let mut grid = CellGrid::open(source, hints, &wanted)?;
    let mut instruments = Instruments::new(hints.symbol.as_deref(), false);
    let columns = assign(&layout, &mut grid, &mut instruments)?;
    let prices: Vec<usize> = match ["price", "bid", "ask"].map(|meaning| columns.get(meaning)) {
        [Some(price), ..] => vec![price],
        [None, Some(bid), Some(ask)] => vec![bid, ask],
        _ => {
            instruments.finish(&mut grid.reading)?;
            return Err(grid.lacks_key("the price", "name it with columns=price:HEADER").into());
        }
    };
    let stamp = columns.get("timestamp").unwrap_or_default();
    let [clock, symbol, share_class, open] =
        ["time", "symbol", "share_class", "open"].map(|meaning| columns.get(meaning));
    let is_bar = open.is_some() || normalise(&grid.headers[prices[0]]).starts_with("close");
    let divisor = if grid.counts_billionths(prices[0]) { 1e9 } else { 1.0 };
    let cells = CellParser::settle(
        &mut grid,
        hints,
        SurveyedColumns { numbers: &prices, dates: &[stamp], witness: None, reads_sections: false },
    )?;
    let level = |row: &CellRow, column| {
        Ok::<_, Fault>(
            cells.number(row, column)?.filter(|level| *level != i64::MAX as f64).map(|level| level / divisor),
        )
    };
    let moment = |row: &CellRow| -> Result<DateTime, Fault> {
        let mut written =
            cells.stamp(row, Some(stamp))?.ok_or_else(|| cells.fault(row, stamp, "must hold a date"))?;
        let time_of = |cell: &str| {
            parse_time(cell)
                .or_else(|| Some((dates::compact_time(cell)?, None)))
                .or_else(|| dates::parse(cell).and_then(|moment| Some((moment.time?, moment.zone))))
        };
        if let Some((time, zone)) = cells.read(row, clock, time_of, "is not a time; write it as 09:30:00")? {
            written = dates::stamp(written.date, time, zone.or_else(|| cells.zone(clock?)).as_ref());
        }
        written.local(calendar).ok_or_else(|| {
            cells.fault(
                row,
                stamp,
                "has no time of day; a table of days is a `history`, and needs no measuring",
            )
        })
    };

    grid.read(&columns.named(), &mut |row| {
        let name = |column: usize| match share_class.map_or("", |class| row.get(class)) {
            "" => Cow::from(row.get(column)),
            class => format!("{}.{class}", row.get(column)).into(),
        };
        if symbol.is_some_and(|column| !instruments.admits(&name(column))) {
            return Ok(ControlFlow::Continue(()));
        }
        let mut price = Some(0.0);
        for &column in &prices {
            price = price
                .zip(level(row, Some(column))?.filter(|side| *side > 0.0))
                .map(|(sum, side)| sum + side / prices.len() as f64);
        }
        take(PriceRecord { moment: moment(row)?, price, is_bar, open: level(row, open)? })?
            .map_err(|detail| Fault::in_file(row.line, None, detail))?;
        Ok(ControlFlow::Continue(()))
    })?;
    instruments.finish(&mut grid.reading)?;
    Ok(grid.reading)
}
