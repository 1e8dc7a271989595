//! A daily series of returns and realized measures.

pub mod check;
pub mod doubts;
pub mod flaw;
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
    /// Optional only in an inline `history`.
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
    /// Annual, continuous and decimal.
    pub rate: Option<f64>,
    /// In percent.
    pub vix: Option<f64>,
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
    pub const NUMBERS: [&str; 9] =
        ["close", "log_return", "rv", "bv", "rv_jump", "rsv_down", "rsv_up", "rate", "vix"];

    /// In the order of [`Self::NUMBERS`].
    pub fn numbers(&mut self) -> [&mut Option<f64>; 9] {
        let Self { close, log_return, rv, bv, rv_jump, rsv_down, rsv_up, rate, vix, .. } = self;
        [close, log_return, rv, bv, rv_jump, rsv_down, rsv_up, rate, vix]
    }

    /// The same, to read.
    pub fn values(mut self) -> [Option<f64>; 9] {
        self.numbers().map(|value| *value)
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

/// Checked observations, ready to read.
#[derive(Debug, Default)]
pub struct Series {
    /// The rows with a price, a return or a variance.
    pub days: Vec<Observation>,
    /// VIX often comes from another file, which covers other days.
    pub vix: BTreeMap<Date, f64>,
}

impl Series {
    pub fn new(rows: &[Observation]) -> Self {
        Self {
            days: rows.iter().filter(|row| row.is_traded()).copied().collect(),
            vix: rows.iter().filter_map(|row| Some((row.date?, row.vix?))).collect(),
        }
    }
}
