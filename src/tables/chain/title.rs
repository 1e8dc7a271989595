//! The facts in the rows above a chain's header.

use crate::market::stamp::Stamp;
use crate::tables::columns::normalise;
use crate::tables::numbers::{self, Decimal};
use crate::tables::{DateOrder, dates};

/// Each cell, split at a colon where it has a label, else labelled by the cell before it.
fn labelled(titles: &[Vec<String>]) -> impl Iterator<Item = (String, &str, Option<&String>)> {
    titles.iter().flat_map(|row| {
        row.iter().enumerate().map(move |(at, cell)| {
            let own = cell.split_once(':').filter(|(label, _)| !label.contains(|c: char| c.is_ascii_digit()));
            let (label, value) = own.unwrap_or((at.checked_sub(1).map_or("", |before| &row[before]), cell));
            (normalise(label), value.trim(), row.get(at + 1))
        })
    })
}

/// A labelled level, or the number after the name in Cboe's first line.
pub fn spot(titles: &[Vec<String>], decimal: Decimal) -> Option<f64> {
    let number = |text: &str| {
        numbers::parse(text, decimal)
            .or_else(|| numbers::parse(text, Decimal::Point))
            .filter(|spot| *spot > 0.0)
    };
    let by_label = labelled(titles)
        .filter(|(label, ..)| {
            ["last", "spot", "spotprice", "underlyingprice", "underlyingvalue"].contains(&label.as_str())
        })
        .find_map(|(_, value, _)| number(value));
    by_label.or_else(|| {
        titles.iter().find_map(|row| {
            row.get(1).filter(|_| row[0].ends_with(')') && row.len() > 2).and_then(|cell| number(cell))
        })
    })
}

/// A labelled date, or Cboe's `May 13 2019 @ 04:47 ET`.
pub fn stamp(titles: &[Vec<String>], order: Option<DateOrder>) -> Option<Stamp> {
    let dated = labelled(titles).filter(|(label, value, next)| {
        ["date", "asof", "quotedate", "valuationdate"].contains(&label.as_str())
            || value.contains('@')
            || next.is_some_and(|next| next.contains('@'))
    });
    // A comma inside the date splits it over two cells.
    let moment = dated
        .filter_map(|(_, value, next)| {
            next.and_then(|next| dates::parse(&format!("{value} {next}"))).or_else(|| dates::parse(value))
        })
        .next()?;
    moment.resolve(order)
}
