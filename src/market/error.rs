//! Why a chain cannot be resolved, or a history cannot be used.

use jiff::civil::{Date, DateTime};

use super::filters::FilterCounts;
use super::sample::Need;
use super::series::spacing::NotDaily;
use super::terms::CarryRate;

/// What is wrong with one field of a market.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("`{field}`: {rule}")]
pub struct MarketError {
    /// The path of the field, with slashes.
    pub field: String,
    pub rule: String,
}

impl MarketError {
    /// The error for a `field` that breaks `rule`.
    pub(super) fn new(field: &str, rule: impl Into<String>) -> Self {
        Self { field: field.into(), rule: rule.into() }
    }

    /// Fails with that error unless the condition holds.
    pub(super) fn unless(holds: bool, field: &str, rule: &str) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::new(field, rule)) }
    }

    /// The same error, with `outer` put in front of its field's path.
    pub fn under(self, outer: &str) -> Self {
        Self { field: format!("{outer}/{}", self.field), ..self }
    }
}

/// Why a chain's options cannot be resolved to contracts.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum ChainError {
    #[error(transparent)]
    Stopped(#[from] crate::error::Stopped),
    #[error("the dividends up to an expiry are worth {escrow:.2}, which leaves nothing of the spot, {spot}")]
    DividendsTooLarge { escrow: f64, spot: f64 },
    #[error("the spot must be positive, from 1e-9 to 1e15")]
    BadSpot,
    #[error("the options do not give the spot")]
    NoSpot,
    #[error("{0} {rule}", rule = OptionRule::NotAnnualDecimal)]
    BadCarry(CarryRate),
    #[error("the file has no quotes of {wanted} up to that time; it runs from {first} to {last}")]
    NoSnapshot { wanted: Date, first: DateTime, last: DateTime },
    #[error("the file gives no date of its own, and most of its options have expired")]
    Undated,
    /// VIX spans 21 steps, which are its 30 days only on an exchange's usual calendar.
    #[error("futures and options on VIX are priced only in a market whose `steps_a_year` is 252")]
    VixInOtherYear,
    /// The errors of the first few bad options; the list is never empty.
    #[error("option {}: `{}` {}", .0[0].index, .0[0].field, .0[0].problem)]
    Options(Vec<OptionError>),
    #[error("no quote of {} is left after filtering", .0.quotes)]
    AllFiltered(FilterCounts),
}

/// What is wrong with one option.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct OptionError {
    pub index: usize,
    /// The option's line in the file that it came from.
    pub line: Option<u32>,
    pub field: &'static str,
    pub problem: OptionRule,
}

/// The rule that a field of an option breaks.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum OptionRule {
    #[error("must be positive, from 1e-9 to 1e15, and is {0:?}")]
    NotPositive(f64),
    #[error("must be at most 1e15 in size")]
    Huge,
    #[error("belongs to options; leave it out for a future or the underlying itself")]
    OnlyForOptions,
    #[error("must be an annual decimal, such as 0.04 for 4%")]
    NotAnnualDecimal,
    #[error("must be a decimal from 0 to 5, such as 0.2 for 20%")]
    NotAVolatility,
    #[error("must be between 1900 and 2199")]
    ImplausibleDate,
    #[error("give `days` or `expiry`, not both")]
    TwoMaturities,
    #[error("`days` or `expiry` is required")]
    NoMaturity,
    #[error("the longest maturity is {0} trading days")]
    TooLong(u32),
    #[error("is missing here, and the request gives none")]
    Missing,
    #[error("the rate, yield or forward is too extreme for this maturity")]
    ExtremeCarry,
}

/// Why a daily history cannot give a model its sample or its state.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum HistoryError {
    #[error("{0}")]
    NotDaily(NotDaily),
    #[error("{} is missing on {}, and this model needs it", .need.columns(), .date.map_or_else(|| format!("row {}", .row + 1), |date| date.to_string()))]
    Missing { need: Need, row: usize, date: Option<Date> },
    #[error("too short a history: {model} needs {least} days up to {close}, and there are {count}{}", .first.map(|first| format!("; it starts on {first}")).unwrap_or_default())]
    TooShort { model: &'static str, least: usize, close: Date, count: usize, first: Option<Date> },
    #[error("the quote date {date} is outside the series, or in a gap of it: it runs from {first} to {last}")]
    Uncovered { date: Date, first: Date, last: Date },
    #[error("the state is anchored to VIX, and the series has no `vix` up to {0}")]
    NoVix(Date),
}
