//! A daily series of returns and realized measures.

pub mod check;
pub mod doubts;
pub mod flaw;
pub mod notice;
pub mod revise;
pub mod spacing;

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

/// One trading day. Returns are decimal, and variances daily and decimal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Observation {
    /// The day's date, which only an inline `history` may leave out.
    pub date: Option<Date>,
    pub close: Option<f64>,
    pub log_return: Option<f64>,
    /// Realized variance, jumps included.
    pub rv: Option<f64>,
    /// Bipower variation.
    pub bv: Option<f64>,
    /// The part of `rv` due to jumps.
    pub rv_jump: Option<f64>,
    pub rsv_down: Option<f64>,
    pub rsv_up: Option<f64>,
    /// The interest rate: annual, continuously compounded and decimal.
    pub rate: Option<f64>,
    /// The level of VIX, in percent.
    pub vix: Option<f64>,
    /// The day's highest and lowest prices, whose range stands in for `rv` in a history that has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub high: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub low: Option<f64>,
    /// VIX for 9 days, in percent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vix9d: Option<f64>,
    /// VIX for 93 days, in percent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vix3m: Option<f64>,
    #[serde(skip)]
    pub line: Option<u32>,
    // The other columns of a table of realized measures, so that one can be stored as it is.
    #[serde(default, skip_serializing)]
    pub tpq: IgnoredAny,
    #[serde(default, skip_serializing)]
    pub tsrv: IgnoredAny,
    #[serde(default, skip_serializing)]
    pub tbv: IgnoredAny,
    #[serde(default, skip_serializing)]
    pub jump_z: IgnoredAny,
    #[serde(default, skip_serializing)]
    pub threshold_jump_z: IgnoredAny,
    #[serde(default, skip_serializing)]
    pub intervals: IgnoredAny,
}

impl Observation {
    /// The names of the numeric columns.
    pub const NUMBERS: [&str; 13] = [
        "close",
        "log_return",
        "rv",
        "bv",
        "rv_jump",
        "rsv_down",
        "rsv_up",
        "rate",
        "vix",
        "high",
        "low",
        "vix9d",
        "vix3m",
    ];

    /// The numeric fields, for writing, in the order of [`Self::NUMBERS`].
    pub fn numbers(&mut self) -> [&mut Option<f64>; 13] {
        let Self {
            close,
            log_return,
            rv,
            bv,
            rv_jump,
            rsv_down,
            rsv_up,
            rate,
            vix,
            high,
            low,
            vix9d,
            vix3m,
            ..
        } = self;
        [close, log_return, rv, bv, rv_jump, rsv_down, rsv_up, rate, vix, high, low, vix9d, vix3m]
    }

    /// The values of the numeric fields, in the order of [`Self::NUMBERS`].
    pub fn values(mut self) -> [Option<f64>; 13] {
        self.numbers().map(|value| *value)
    }

    /// Parkinson's (1980) estimate of the day's variance: ln(high/low)²/(4·ln 2).
    fn range_variance(&self) -> Option<f64> {
        /// A day without a range has the variance of one of 0.01%, since the gamma models cannot take zero.
        const LEAST_RANGE: f64 = 1e-4;
        let (high, low) =
            self.high.zip(self.low).filter(|(high, low)| 0.0 < *low && low <= high && *high < 2.0 * low)?;
        Some((high / low).ln().max(LEAST_RANGE).powi(2) / (4.0 * std::f64::consts::LN_2))
    }

    /// Whether it has a price, a return or a variance, and not just VIX or a rate.
    pub fn is_traded(&self) -> bool {
        self.close.or(self.log_return).or(self.rv).is_some()
    }
}

/// The rows up to and including `date`.
pub fn until(rows: &[Observation], date: Date) -> &[Observation] {
    &rows[..rows.partition_point(|row| row.date.is_none_or(|day| day <= date))]
}

/// The rows up to `last`, or all of them, and the index of the first that is not before `from`.
pub fn window(rows: &[Observation], from: Option<Date>, last: Option<Date>) -> (&[Observation], usize) {
    let rows = last.map_or(rows, |last| until(rows, last));
    (rows, rows.partition_point(|row| row.date.is_some() && row.date < from))
}

/// The plausible levels of a volatility index. One outside them is in other units than percent.
pub const INDEX_LEVELS: std::ops::RangeInclusive<f64> = 1.0..=500.0;

/// Cboe's volatility indices at one moment, in percent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Indices {
    pub vix: f64,
    pub vix9d: Option<f64>,
    pub vix3m: Option<f64>,
}

impl From<f64> for Indices {
    fn from(vix: f64) -> Self {
        Self { vix, vix9d: None, vix3m: None }
    }
}

impl Indices {
    /// Whether there is a term structure: VIX9D or VIX3M beside VIX.
    pub fn has_terms(self) -> bool {
        self.vix9d.or(self.vix3m).is_some()
    }
}

/// Checked observations, ready to read.
#[derive(Debug, Default)]
pub struct Series {
    /// The rows with a price, a return or a variance. They keep `high` and `low` only where those gave their `rv`.
    pub days: Vec<Observation>,
    /// The volatility indices by date. They often come from another file, which covers other days.
    pub vix: BTreeMap<Date, Indices>,
}

impl Series {
    /// Splits checked rows into traded days and volatility indices. Without any `rv`, Parkinson's estimate stands in.
    pub fn new(rows: &[Observation]) -> Self {
        // The two measures differ in level and in noise, so they are never mixed.
        let has_rv = rows.iter().any(|row| row.rv.is_some());
        let day = |row: &Observation| match row.range_variance() {
            Some(variance) if !has_rv => Observation { rv: Some(variance), ..*row },
            _ => Observation { high: None, low: None, ..*row },
        };
        let indices = |row: &Observation| {
            Some((row.date?, Indices { vix: row.vix?, vix9d: row.vix9d, vix3m: row.vix3m }))
        };
        Self {
            days: rows.iter().filter(|row| row.is_traded()).map(day).collect(),
            vix: rows.iter().filter_map(indices).collect(),
        }
    }
}
