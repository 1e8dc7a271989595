//! Reads a daily series.

use std::ops::ControlFlow;

use jiff::civil::Weekday;
use jiff::tz::Offset;

use super::columns::{Assigned, Plain, Vocabulary, normalise};
use super::conventions::{CellParser, SurveyedColumns};
use super::grid::{CellGrid, WantedTable};
use super::instruments::{Instruments, bare};
use super::row::CellRow;
use super::source::TableSource;
use super::units::{DECIMAL_INDEX, Unit, Units, is_headed_percent};
use super::{Hints, Reading, dates, unnamed};
use crate::fault::{Cause, Fault, Faults, Result, excerpt};
use crate::market::calendar::Calendar;
use crate::market::series::Observation;
use crate::numerics::stats::median;

/// The most rows of a daily series, which is longer than any market's history.
pub const MAX_DAYS: usize = 50_000;

/// The date, each of [`Observation::NUMBERS`], and what tells rows apart.
static COLUMNS: Vocabulary = Vocabulary::new(&[
    (
        "date",
        "date tradedate day dt datetime timestamp observationdate sessiondate datum fecha tsevent windowstart t",
    ),
    (
        "close",
        "close closeprice adjclose adjustedclose closelast pxlast last lastprice price level schlusskurs zuletzt dernier último ultimo c",
    ),
    ("log_return", "logreturn logreturns logret lnreturn return returns ret"),
    ("rv", "rv rv5 rv5min realizedvariance realisedvariance rvar"),
    ("bv", "bv bpv bv5 bpv5 bipower bipowervariation"),
    ("rv_jump", "rvjump rj jv jumpvariance jumpvariation"),
    ("rsv_down", "rsvdown rsvneg rvn rsminus downsidesemivariance rsv"),
    ("rsv_up", "rsvup rsvpos rvp rsplus upsidesemivariance"),
    ("rate", "rate riskfreerate interestrate rf dtb3 dgs3mo"),
    ("vix", "vix vixclose vixcls"),
    ("high", "high highprice pxhigh h"),
    ("low", "low lowprice pxlow l"),
    ("vix9d", "vix9d vxst vix9dclose"),
    ("vix3m", "vix3m vxv vxvcls vix3mclose"),
    ("symbol", "symbol ticker tic ric"),
    ("time", "time"),
]);

/// What a header means in a daily table, if it is known.
pub fn meaning_of(header: &str) -> Option<&'static str> {
    COLUMNS.lookup(&normalise(header)).map(|(meaning, _)| meaning)
}

fn assign(layout: &Plain, grid: &mut CellGrid, instruments: &mut Instruments) -> Result<Assigned> {
    let mut columns = unnamed::assign(layout, grid, instruments)?;
    if columns.get("date").is_none() {
        let date = columns.0.remove("time").or_else(|| unnamed::index_of_dates(grid, &columns));
        columns.0.insert(
            "date",
            date.ok_or_else(|| grid.lacks_key("the date", "name it with columns=date:HEADER"))?,
        );
    }
    let is_unsure = |column: &usize| {
        normalise(&grid.headers[*column]).starts_with("ret") && !layout.overrides("log_return")
    };
    if let Some(column) = columns.get("log_return").filter(is_unsure) {
        let header = excerpt(&grid.headers[column]);
        if columns.get("close").is_some() {
            grid.reading
                .notes
                .push(format!("`{header}` could be simple or log, so returns come from the closes"));
            columns.0.remove("log_return");
        } else {
            grid.reading.doubt(format!("`{header}` was read as a log return"));
        }
    }
    // Beside `rv` a range is not needed, and without a close it is of something else, such as VIX.
    if columns.get("close").is_none()
        || columns.get("rv").map_or(Ok(false), |column| grid.has_values(column))?
    {
        columns.0.retain(|meaning, _| !["high", "low"].contains(meaning));
    }
    // Beside VIX, a column named for its index, or for the wanted one, is the close.
    if columns.get("vix").is_some() && columns.get("close").is_none() && !layout.overrides("close") {
        let open = || (0..grid.headers.len()).filter(|&column| !columns.holds(column));
        let is_spx =
            |column: &usize| ["SPX", "GSPC", "SP500"].contains(&bare(&grid.headers[*column]).as_str());
        let close = open()
            .find(|&column| instruments.is_wanted(&grid.headers[column]))
            .or_else(|| open().find(is_spx));
        columns.0.extend(
            close.filter(|&close| instruments.admits(&grid.headers[close])).map(|close| ("close", close)),
        );
    }
    if Observation::NUMBERS.iter().all(|meaning| columns.get(meaning).is_none()) {
        let close = unnamed::column_of_prices(grid, &columns, instruments);
        columns.0.extend(close.map(|close| ("close", close)));
    }
    Ok(columns)
}

/// Reads a daily table's rows, in the file's order and in our units.
pub fn read(source: &TableSource, hints: &Hints, calendar: &Calendar) -> Result<(Vec<Observation>, Reading)> {
    let layout = Plain::new(&COLUMNS, hints.columns.as_deref())?;
    let units = Units::new(hints.units.as_deref(), calendar.frequency)?;
    let wanted = WantedTable {
        knows: &|header| layout.knows(header),
        description: "date, then close or log_return, rv and so on",
        has_sections: false,
        most_rows: None,
    };
    let mut grid = CellGrid::open(source, hints, &wanted)?;
    let mut instruments = Instruments::new(hints.symbol.as_deref(), false);
    let columns = assign(&layout, &mut grid, &mut instruments)?;
    let date = columns.get("date").unwrap_or_default();
    let of_numbers = Observation::NUMBERS.map(|meaning| columns.get(meaning));
    let numbers: Vec<usize> = of_numbers.into_iter().flatten().collect();
    if numbers.is_empty() {
        instruments.finish(&mut grid.reading)?;
        return Err(grid
            .lacks_key(
                "a price, a return or a variance",
                "name one, as with columns=close:HEADER or columns=rate:HEADER",
            )
            .into());
    }
    let cells = CellParser::settle(
        &mut grid,
        hints,
        SurveyedColumns { numbers: &numbers, dates: &[date], witness: None, reads_sections: false },
    )?;
    let observation = |row: &CellRow| -> Result<Observation, Fault> {
        let mut observation = Observation {
            date: cells.day(row, Some(date), calendar)?,
            line: Some(row.line),
            ..Observation::default()
        };
        for (slot, column) in observation.numbers().into_iter().zip(of_numbers) {
            *slot = cells.number(row, column)?;
        }
        Ok(observation)
    };
    let symbol = columns.get("symbol");
    let time = columns.get("time").unwrap_or(date);
    let mut rows = Vec::<Observation>::new();
    let mut faults = Faults::default();
    let mut last_time = String::new();
    grid.read(&columns.named(), &mut |row| {
        // Yahoo gives a dividend or a split a row of its own.
        let is_event = row.filled().count() == 2
            && row.filled().any(|cell| cell.ends_with(" Dividend") || cell.contains(" Split"));
        if is_event || symbol.is_some_and(|column| !instruments.admits(row.get(column))) {
            return Ok(ControlFlow::Continue(()));
        }
        observation(row).map_or_else(|fault| faults.push(fault), |observation| rows.push(observation));
        if matches!(&rows[..], [.., before, last] if before.date == last.date)
            && is_later_time(&last_time, row.get(time))
        {
            return Err(Fault::in_file(row.line, None, INTRADAY).because(Cause::OtherKind).into());
        }
        row.get(time).clone_into(&mut last_time);
        if rows.len() > MAX_DAYS {
            let detail = format!("a daily series has at most {MAX_DAYS} rows; are these intraday prices?");
            return Err(Fault::at("", detail).because(Cause::OtherKind).into());
        }
        Ok(if faults.is_full() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    instruments.finish(&mut grid.reading)?;
    faults.finish()?;
    convert(&mut rows, &units, &columns, &mut grid);
    restore_eastern_dates(&mut rows, date, &mut grid);
    Ok((rows, grid.reading))
}

/// Midnight east of Greenwich, once written in UTC, is on the day before. The weeks then run from Sunday to Thursday.
fn restore_eastern_dates(rows: &mut [Observation], date: usize, grid: &mut CellGrid) {
    let stamp = grid.first(date).and_then(dates::parse).and_then(|moment| moment.resolve(None));
    let has = |weekday| rows.iter().any(|row| row.date.is_some_and(|date| date.weekday() == weekday));
    if stamp.is_some_and(|stamp| stamp.offset == Some(Offset::UTC))
        && has(Weekday::Sunday)
        && !has(Weekday::Friday)
    {
        rows.iter_mut().for_each(|row| row.date = row.date.and_then(|date| date.tomorrow().ok()));
        grid.reading.doubt("the times are in UTC and run from Sunday to Thursday, so each was read as the next day's midnight".into());
    }
}

const INTRADAY: &str = "has a second time on one day, so these are intraday prices and not a daily table; \
    /v1/realized-measures, or the command `realized`, makes one from them";

fn is_later_time(before: &str, now: &str) -> bool {
    let time = |cell: &str| {
        dates::parse(cell)
            .and_then(|moment| moment.time)
            .or_else(|| Some(dates::parse_time(cell)?.0))
            .or_else(|| dates::compact_time(cell))
    };
    time(before).zip(time(now)).is_some_and(|(before, now)| before != now)
}

/// Applies the stated units, and those that the file leaves no doubt of.
fn convert(rows: &mut [Observation], units: &Units, columns: &Assigned, grid: &mut CellGrid) {
    for (index, meaning) in Observation::NUMBERS.into_iter().enumerate() {
        let Some(column) = columns.get(meaning) else { continue };
        let is_headed = is_headed_percent(&grid.headers[column], grid.first(column));
        let inferred =
            units.stated(meaning).is_none().then(|| inferred_unit(rows, index, is_headed)).flatten();
        if let Some((_, name)) = inferred {
            grid.reading.doubt(format!(
                "`{}` is in {name}, and was converted; `units` says otherwise",
                excerpt(&grid.headers[column])
            ));
        }
        let Some(unit) = units.stated(meaning).or(inferred.map(|(unit, _)| unit)) else { continue };
        rows.iter_mut()
            .filter_map(|row| row.numbers().into_iter().nth(index)?.as_mut())
            .for_each(|value| *value = unit.apply(*value));
    }
}

/// A return or a variance has several plausible units, so it is inferred only from its header or from the closes.
fn inferred_unit(
    rows: &[Observation],
    index: usize,
    is_headed_percent: bool,
) -> Option<(Unit, &'static str)> {
    let largest = rows.iter().filter_map(|row| row.values()[index]).map(f64::abs).reduce(f64::max)?;
    let over_closes = || {
        let ratio = |pair: &[Observation]| {
            Some(pair[1].log_return? / (pair[1].close? / pair[0].close?).ln())
                .filter(|ratio| ratio.is_finite())
        };
        median(&mut rows.windows(2).filter_map(ratio).collect::<Vec<_>>())
    };
    let percent = Some((Unit::PERCENT, "percent"));
    match Observation::NUMBERS[index] {
        // Bills have never paid 30% a year, so this span can only be in percent.
        "rate" if is_headed_percent || (0.5..30.0).contains(&largest) => percent,
        "log_return" if is_headed_percent || (95.0..105.0).contains(&over_closes()) => percent,
        "vix" | "vix9d" | "vix3m" if (0.05..1.0).contains(&largest) => Some((DECIMAL_INDEX, "decimals")),
        _ => None,
    }
}
