//! The facts in the rows above a chain's header.

use crate::market::stamp::Stamp;
use crate::tables::columns::normalise;
use crate::tables::header::is_value;
use crate::tables::numbers::{self, Decimal};
use crate::tables::section::tells_when_saved;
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

/// Each cell that stands under a label, where one row of a title names what the next one holds.
fn tabled(titles: &[Vec<String>]) -> impl Iterator<Item = (String, &str)> {
    let pairs =
        titles.windows(2).filter(|pair| pair[0].len() > 2 && !pair[0].iter().any(|cell| is_value(cell)));
    pairs.flat_map(|pair| {
        pair[0].iter().zip(&pair[1]).map(|(label, value)| (normalise(label), value.as_str()))
    })
}

/// Finds the spot in the title rows: a labelled level, or the number after the name in Cboe's first line.
pub fn spot(titles: &[Vec<String>], decimal: Decimal) -> Option<f64> {
    /// Best first.
    const LABELS: &str = "spot spotprice underlyingprice underlyingvalue currentprice regularmarketprice underlyinglast last lastprice lasttrade underlying";
    let number = |text: &str| {
        // Nasdaq writes `LAST TRADE: $5,000.00 (AS OF MAR 12, 2024)`.
        let text = text.split('(').next()?;
        // The seconds of a time are no level.
        let text = text
            .rsplit_once(':')
            .filter(|(label, _)| !label.ends_with(|c: char| c.is_ascii_digit()))
            .map_or(text, |(_, level)| level);
        numbers::parse(text, decimal)
            .or_else(|| numbers::parse(text, Decimal::Point))
            .filter(|spot| *spot > 0.0)
    };
    let all: Vec<(String, &str)> =
        labelled(titles).map(|(label, value, _)| (label, value)).chain(tabled(titles)).collect();
    // A `last trade` may be a time, in Unix's seconds or finer.
    let is_level = |value: &str| value.len() < 9 || dates::parse(value).is_none();
    let by_label = LABELS.split(' ').find_map(|wanted| {
        all.iter()
            .filter(|(label, value)| label == wanted && is_level(value))
            .find_map(|(_, value)| number(value))
    });
    by_label.or_else(|| {
        titles.iter().filter(|row| row.len() > 2 && row[0].ends_with(')')).find_map(|row| number(&row[1]))
    })
}

/// Finds the date in the title rows: a labelled one, Cboe's `May 13 2019 @ 04:47 ET`, or one that ends a sentence.
pub fn stamp(titles: &[Vec<String>], order: Option<DateOrder>) -> Option<Stamp> {
    /// Best first. Cboe's JSON has its `timestamp` in UTC without saying so, and its last trade on the exchange's clock.
    const LABELS: [&str; 10] = [
        "quotedate",
        "valuationdate",
        "asof",
        "date",
        "lasttradetime",
        "regularmarkettime",
        "underlyingquotetime",
        "quotetime",
        "timestamp",
        "tradingdate",
    ];
    let rank = |(label, value, next): &(String, &str, Option<&String>)| {
        let is_cboes = value.contains('@') || next.is_some_and(|next| next.contains('@'));
        LABELS.iter().position(|known| known == label).or(is_cboes.then_some(0))
    };
    let mut dated: Vec<_> = labelled(titles).filter(|cell| rank(cell).is_some()).collect();
    dated.sort_by_key(rank);
    // A comma inside the date splits it over two cells.
    let moment = dated.iter().find_map(|(_, value, next)| {
        next.and_then(|next| dates::parse(&format!("{value} {next}"))).or_else(|| dates::parse(value))
    });
    moment.map_or_else(
        || titles.iter().find_map(|row| stamp_in(&row.join(" "), order)),
        |moment| moment.resolve(order),
    )
}

/// The time in a sentence that says when the file was saved.
pub fn stamp_in(sentence: &str, order: Option<DateOrder>) -> Option<Stamp> {
    if !tells_when_saved(sentence) {
        return None;
    }
    let lower = sentence.to_ascii_lowercase();
    let mut starts = ["as of ", " on ", " at ", "downloaded "]
        .into_iter()
        .filter_map(|words| Some(lower.find(words)? + words.len()));
    let moment = starts.find_map(|start| {
        let text =
            sentence[start..].trim_end_matches([')', '.', ' ']).replace("a.m.", "AM").replace("p.m.", "PM");
        let text = text.replace("a.m", "AM").replace("p.m", "PM");
        // Schwab puts the time first.
        let reordered =
            || text.rsplit_once(", ").and_then(|(time, date)| dates::parse(&format!("{date} {time}")));
        dates::parse(&text).or_else(reordered)
    })?;
    // Barchart puts the month first for every reader, and so does whoever writes ET.
    let is_american = lower.contains("barchart") || sentence.contains(" ET");
    moment.resolve(order.or(is_american.then_some(DateOrder::Mdy)))
}

/// The underlying in thinkorswim's `Stock quote and option quote for SPX on …`.
pub fn underlying(titles: &[Vec<String>]) -> Option<String> {
    titles.iter().flatten().find_map(|cell| Some(cell.split_once("quote for ")?.1.split(' ').next()?.into()))
}
