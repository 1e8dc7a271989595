//! What the columns of a table of prices are, where its header does not say.

use super::columns::{Assigned, Plain};
use super::dates;
use super::grid::CellGrid;
use super::instruments::{Instruments, is_ticker};
use super::numbers::parse_either;
use crate::fault::{Result, excerpt};

/// Whether a cell is a date. A spreadsheet's serial day could as well be a price, so it is not.
fn is_date(cell: &str) -> bool {
    dates::parse(cell).is_some() && parse_either(cell).is_none_or(|number| number > 1e7)
}

/// The first column, if it has no meaning yet and holds dates, as a data frame's index does.
pub fn index_of_dates(grid: &CellGrid, taken: &Assigned) -> Option<usize> {
    let is_index = |column: &usize| *column == 0 || grid.headers[*column].is_empty();
    (0..grid.headers.len())
        .filter(is_index)
        .find(|&column| !taken.holds(column) && grid.first(column).is_some_and(is_date))
}

/// Vendors of bars agree on the order: any symbol, the date, any time, and then the open, high, low and close.
fn guessed_names(grid: &CellGrid) -> Option<Vec<&'static str>> {
    /// Prices of one moment are this close, in logs, and a size is not.
    const ALIKE: f64 = 0.25;
    let first = |column: usize| grid.headers.get(column).and_then(|_| grid.first(column));
    let mut names =
        Vec::from_iter((!is_date(first(0)?) && parse_either(first(0)?).is_none()).then_some("symbol"));
    names.push(is_date(first(names.len())?).then_some("date")?);
    let next = first(names.len())?;
    let value = |ahead: usize| parse_either(first(names.len() + ahead)?);
    let is_alike =
        |one, other| value(one).zip(value(other)).map(|(one, other)| (one / other).ln().abs() < ALIKE);
    let stands_apart = is_alike(0, 1) == Some(false) && is_alike(1, 2) == Some(true);
    let is_compact =
        dates::compact_time(next).is_some() && ((next.starts_with('0') && next.len() > 3) || stands_apart);
    names.extend((dates::parse_time(next).is_some() || is_compact).then_some("time"));
    let values: Vec<f64> = (names.len()..).map_while(|column| parse_either(first(column)?)).collect();
    // No price is as large as a Unix time.
    values.first().filter(|first| **first < 1e7)?;
    let prices = values.iter().take_while(|value| (*value / values[0]).ln().abs() < ALIKE).count();
    names.extend(match prices {
        1 => &["close"][..],
        2 if values[0] <= values[1] => &["bid", "ask"],
        4.. if values[..4].iter().all(|price| (values[2]..=values[1]).contains(price)) => {
            &["open", "high", "low", "close"]
        }
        _ => return None,
    });
    Some(names)
}

/// Assigns meanings to a table's columns, guessing them if it has no header.
/// Where the header gives each column an instrument, only the columns of the chosen one count.
pub fn assign(layout: &Plain, grid: &mut CellGrid, instruments: &mut Instruments) -> Result<Assigned> {
    let mut names = grid.headers.clone();
    if let Some(guessed) =
        (grid.is_unnamed() && !layout.has_overrides()).then(|| guessed_names(grid)).flatten()
    {
        grid.reading.doubt(format!(
            "the file has no header, and its columns were read as {}; `columns` says otherwise",
            guessed.join(", ")
        ));
        names.iter_mut().zip(guessed).for_each(|(name, guess)| *name = guess.into());
    }
    // Among tickers, `C` is one of them and not a close.
    let unknown = || names.iter().skip(1).filter(|name| !layout.knows(name));
    if unknown().any(|name| name.len() > 1)
        && unknown().all(|name| is_ticker(name))
        && !names.iter().any(|name| name == "O")
    {
        names.iter_mut().filter(|name| name.len() == 1 && is_ticker(name)).for_each(String::clear);
    }
    for (name, symbol) in names.iter_mut().zip(&grid.symbols) {
        if !instruments.admits(symbol) {
            name.clear();
        }
    }
    layout.assign(&grid.headers, &names)
}

/// Picks the prices where no header names them: the only other column of numbers, or the one that `symbol` names.
pub fn column_of_prices(
    grid: &mut CellGrid,
    taken: &Assigned,
    instruments: &mut Instruments,
) -> Option<usize> {
    let is_open = |column: &usize| {
        !taken.holds(*column)
            && !grid.headers[*column].is_empty()
            && grid.first(*column).and_then(parse_either).is_some()
    };
    let others: Vec<usize> = (0..grid.headers.len()).filter(is_open).collect();
    let of_tickers = !grid.is_unnamed() && others.iter().all(|&column| is_ticker(&grid.headers[column]));
    let admitted: Vec<usize> = others
        .into_iter()
        .filter(|&column| !of_tickers || instruments.admits(&grid.headers[column]))
        .collect();
    let [only] = admitted[..] else { return None };
    grid.reading.doubt(format!("`{}` was read as the price", excerpt(&grid.headers[only])));
    Some(only)
}
