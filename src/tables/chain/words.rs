//! The words in a chain's cells: types, classes of asset and settlements.

use jiff::SignedDuration;
use jiff::civil::Time;
use jiff::tz::TimeZone;

use crate::market::instrument::Exercise;
use crate::market::quote::{OptionType, RowType, Settlement};
use crate::tables::columns::normalise;
use crate::tables::dates;

/// Whether a cell is one of these words, ignoring ASCII case.
pub fn one_of(cell: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

/// Parses a word for a call, a put, a future or the index.
pub fn row_type(cell: &str) -> Option<RowType> {
    const WORDS: [(RowType, &[&str]); 4] = [
        (RowType::Call, &["c", "call", "calls", "ce"]),
        (RowType::Put, &["p", "put", "puts", "pe"]),
        (RowType::Future, &["f", "fut", "future", "futures", "forward"]),
        (RowType::Index, &["index", "spot", "underlying"]),
    ];
    WORDS.iter().find(|(_, words)| one_of(cell, words)).map(|(kind, _)| *kind)
}

/// Parses a word for a call or a put.
pub fn option_type(cell: &str) -> Option<OptionType> {
    match row_type(cell)? {
        RowType::Call => Some(OptionType::Call),
        RowType::Put => Some(OptionType::Put),
        RowType::Future | RowType::Index | RowType::Stock => None,
    }
}

/// Whether a type is `XX`, under which India's exchange lists its futures among its options.
pub fn is_no_option(cell: &str) -> bool {
    cell == "XX"
}

/// Splits a strike from the type that some vendors write beside it, as in `4,900.00C`.
pub fn split_strike(cell: &str) -> (&str, Option<OptionType>) {
    let level = cell.trim_matches(|c: char| c.is_ascii_alphabetic());
    let letters = cell.strip_prefix(level).or(cell.strip_suffix(level)).filter(|letters| !letters.is_empty());
    letters.and_then(option_type).map_or((cell, None), |kind| (level.trim(), Some(kind)))
}

/// What a broker says that a row is.
#[derive(Clone, Copy, PartialEq)]
pub enum AssetClass {
    Option,
    OptionOnFuture,
    Future,
    Shares,
    Cash,
    Other,
}

/// Parses a broker's word for a class of asset, such as `OPT` or `Equity`.
pub fn asset_class(cell: &str) -> Option<AssetClass> {
    let word = normalise(cell);
    let has = |parts: &[&str]| parts.iter().any(|part| word.contains(part));
    let is = |words: &[&str]| words.contains(&&*word);
    Some(if is(&["fop", "fsfop"]) || (has(&["option"]) && has(&["future"])) {
        AssetClass::OptionOnFuture
    } else if has(&["option"]) || is(&["opt", "optn"]) {
        AssetClass::Option
    } else if has(&["future"]) || is(&["fut"]) {
        AssetClass::Future
    } else if has(&["stock", "equit", "etf", "share"]) || is(&["stk", "eq", "collectiveinvestment"]) {
        AssetClass::Shares
    } else if has(&["cash", "moneymarket", "forex", "currency"]) {
        AssetClass::Cash
    } else if has(&["bond", "fixedincome", "fund", "treasury", "warrant", "crypto"])
        || is(&["bill", "war", "cfd"])
    {
        AssetClass::Other
    } else {
        return None;
    })
}

/// Whether a cell marks its row as one tax lot or as a position's summary; `None` if it says neither.
pub fn is_lot(cell: &str) -> Option<bool> {
    one_of(cell, &["lot", "tax lot"]).then_some(true).or(one_of(cell, &["summary"]).then_some(false))
}

/// Parses a word for settlement at the open or at the close.
pub fn settlement(cell: &str) -> Option<Settlement> {
    one_of(cell, &["am", "open", "a"])
        .then_some(Settlement::Am)
        .or_else(|| one_of(cell, &["pm", "close", "p"]).then_some(Settlement::Pm))
}

/// Parses a word for a style of exercise.
pub fn exercise(cell: &str) -> Option<Exercise> {
    one_of(cell, &["a", "am", "amer", "american"])
        .then_some(Exercise::American)
        .or_else(|| one_of(cell, &["e", "eu", "euro", "european"]).then_some(Exercise::European))
}

/// Parses a flag that is true for settlement at the open.
pub fn settlement_flag(cell: &str) -> Option<Settlement> {
    one_of(cell, &["1", "1.0", "true"])
        .then_some(Settlement::Am)
        .or_else(|| one_of(cell, &["0", "0.0", "false"]).then_some(Settlement::Pm))
}

/// Parses a clock's time, or a count of the milliseconds or hours since midnight if the header names that unit.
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

/// Whether a cell is the zero that vendors write for the time of something that has not happened.
pub fn is_never(cell: &str) -> bool {
    ["0", "0.0"].contains(&cell) || cell.starts_with("1970-01-01") || cell.starts_with("0001-01-01")
}
