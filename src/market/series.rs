//! A daily series of returns and realized measures, and the checks that it must pass.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::calendar::{Calendar, is_plausible};
use crate::error::{Fault, Faults, Result};
use crate::notice::Notice;
use crate::numerics::stats::{mean, median, root_mean_square};

/// One trading day. Returns are decimal, and variances daily and decimal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Observation {
    /// Optional only in an inline `history`.
    #[schema(value_type = Option<String>, format = Date)]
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
    #[schema(value_type = Option<f64>, write_only)]
    pub tpq: IgnoredAny,
    #[serde(default, skip_serializing)]
    #[schema(value_type = Option<f64>, write_only)]
    pub tsrv: IgnoredAny,
    #[serde(default, skip_serializing)]
    #[schema(value_type = Option<f64>, write_only)]
    pub tbv: IgnoredAny,
    #[serde(default, skip_serializing)]
    #[schema(value_type = Option<f64>, write_only)]
    pub jump_z: IgnoredAny,
    #[serde(default, skip_serializing)]
    #[schema(value_type = Option<f64>, write_only)]
    pub threshold_jump_z: IgnoredAny,
    #[serde(default, skip_serializing)]
    #[schema(value_type = Option<f64>, write_only)]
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

    /// How messages name the row.
    pub fn label(&self, index: usize) -> String {
        self.date.map_or_else(|| format!("row {}", index + 1), |date| date.to_string())
    }

    fn broken_rule(&self) -> Option<(&'static str, String)> {
        let outside =
            |value: Option<f64>, low: f64, high: f64| value.filter(|value| !(low..=high).contains(value));
        if self.date.is_some_and(|date| !is_plausible(date)) {
            return Some(("date", "must be between 1900 and 2199".into()));
        }
        if let Some(value) = outside(self.close, 1e-9, 1e15) {
            return Some(("close", format!("must be positive, and is {value}")));
        }
        if let Some(value) = outside(self.log_return, -0.7, 0.7) {
            return Some((
                "log_return",
                format!("is {value}, which looks like a percentage: give decimals, so 1% is 0.01"),
            ));
        }
        if let Some(value) = self.rv.filter(|rv| *rv < 1e-14) {
            return Some((
                "rv",
                format!("must be positive, and is {value}; remove the day if the market was shut"),
            ));
        }
        let variances = [
            ("rv", self.rv),
            ("bv", self.bv),
            ("rv_jump", self.rv_jump),
            ("rsv_down", self.rsv_down),
            ("rsv_up", self.rsv_up),
        ];
        for (name, value) in variances {
            match outside(value, 0.0, 0.25) {
                Some(value) if value < 0.0 => {
                    return Some((name, format!("must not be negative, and is {value}")));
                }
                Some(value) => {
                    return Some((
                        name,
                        format!("is {value}, which looks annualised, in percent or a volatility: {UNITS}"),
                    ));
                }
                None => {}
            }
        }
        for (name, part) in &variances[2..] {
            if matches!((part, self.rv), (Some(part), Some(rv)) if *part > rv * 1.001) {
                return Some((name, "is a part of `rv`, and exceeds it".into()));
            }
        }
        if let Some(value) = outside(self.rate, -0.25, 0.5) {
            return Some((
                "rate",
                format!("is {value}, which looks like a percentage: give decimals, so 4% is 0.04"),
            ));
        }
        outside(self.vix, 1.0, 500.0)
            .map(|value| ("vix", format!("is {value}: give it in percent, such as 17.5")))
    }
}

pub const UNITS: &str = "give daily, decimal variances, so a day of 1% volatility is 0.0001";

/// Checks rows as they arrive and puts them in date order. `table` is the JSON field that holds them.
pub fn check(
    rows: &mut Vec<Observation>,
    table: &str,
    need_dates: bool,
    notices: &mut Vec<Notice>,
) -> Result<()> {
    let fault = |index: usize, row: &Observation, field: &str, detail: String| {
        let on = row.date.map(|date| format!("on {date}, ")).unwrap_or_default();
        Fault::in_row(table, index, row.line, field, format!("{on}`{field}` {detail}"))
    };
    let need_dates = need_dates || rows.iter().any(|row| row.date.is_some());
    let mut faults = Faults::default();
    for (index, row) in rows.iter().enumerate() {
        let undated = (need_dates && row.date.is_none()).then(|| ("date", "is missing".into()));
        if let Some((field, detail)) = undated.or_else(|| row.broken_rule()) {
            faults.push(fault(index, row, field, detail));
        }
    }
    faults.finish()?;
    if let Some((field, detail)) = wrong_units(rows) {
        return Err(fault(0, &rows[0], field, detail).into());
    }
    if !need_dates {
        return Ok(());
    }
    let mut order: Vec<usize> = (0..rows.len()).collect();
    order.sort_by_key(|&index| rows[index].date);
    if !order.is_sorted() {
        notices.push(Notice::RowsSorted);
    }
    let mut sorted: Vec<Observation> = Vec::with_capacity(rows.len());
    for index in order {
        let row = Observation { line: None, ..rows[index] };
        match sorted.last().filter(|last| last.date == row.date) {
            None => sorted.push(row),
            Some(last) if *last == row => {}
            Some(_) => {
                return Err(fault(
                    index,
                    &rows[index],
                    "date",
                    "is a duplicate, with different values".into(),
                )
                .into());
            }
        }
    }
    if sorted.len() < rows.len() {
        notices.push(Notice::RepeatedRows { count: rows.len() - sorted.len() });
    }
    *rows = sorted;
    Ok(())
}

/// Each row's log return: its own, else from its close and the one before.
pub fn returns(rows: &[Observation]) -> impl Iterator<Item = Option<f64>> + Clone + '_ {
    let from_closes = |index: usize| Some((rows[index].close? / rows[index.checked_sub(1)?].close?).ln());
    (0..rows.len()).map(move |index| rows[index].log_return.or_else(|| from_closes(index)))
}

/// Units that are wrong for a column as a whole, though each value could pass.
fn wrong_units(rows: &[Observation]) -> Option<(&'static str, String)> {
    let moves: Vec<f64> = returns(rows).flatten().collect();
    let typical_move = root_mean_square(moves.iter().copied());
    if moves.len() >= 10 && typical_move > 0.15 {
        return Some((
            "log_return",
            format!(
                "and the rest average {typical_move:.2} in size, which looks like percent: give decimals"
            ),
        ));
    }
    let typical_rv = mean(rows.iter().filter_map(|row| row.rv));
    let ratio = typical_rv / typical_move.powi(2);
    let comparable = moves.len() >= 20 && typical_move > 0.0;
    if comparable && ratio > 10.0 {
        let guess = if (ratio / 252.0).ln().abs() < (ratio * typical_move).ln().abs() {
            "an annualised variance"
        } else {
            "a volatility"
        };
        return Some((
            "rv",
            format!(
                "and the rest average {ratio:.0} times the squared return, which looks like {guess}: {UNITS}"
            ),
        ));
    }
    if comparable && ratio < 0.02 {
        return Some((
            "rv",
            format!("and the rest average only {ratio:.1e} of the squared return; are returns in percent?"),
        ));
    }
    let typical_bv = mean(rows.iter().filter_map(|row| row.bv));
    (rows.len() >= 20 && (typical_bv / typical_rv).ln().abs() > 2.0)
        .then(|| ("bv", format!("and the rest are not in the units of `rv`: {UNITS}")))
}

/// Adds days to a series. A day posted again keeps the columns that the new row leaves out.
pub fn merge(
    series: &mut Vec<Observation>,
    rows: &[Observation],
    notices: &mut Vec<Notice>,
) -> Result<usize> {
    let usual = median(&mut series.iter().rev().take(250).filter_map(|row| row.rv).collect::<Vec<_>>());
    let mut corrected = 0;
    let mut added = Vec::new();
    for (index, mut row) in rows.iter().copied().enumerate() {
        match series.binary_search_by_key(&row.date, |day| day.date) {
            Ok(at) => {
                if row.close.is_some() && row.close != series[at].close {
                    // The returns that were stored beside the old close no longer hold.
                    let from_closes = at > 0 && series[at - 1].close.is_some();
                    series[at].log_return = series[at].log_return.filter(|_| !from_closes);
                    if row.log_return.is_none()
                        && let Some(next) = series.get_mut(at + 1).filter(|next| next.close.is_some())
                    {
                        next.log_return = None;
                    }
                }
                series[at]
                    .numbers()
                    .into_iter()
                    .zip(row.numbers())
                    .for_each(|(old, new)| *old = new.or(*old));
                if let Some((field, detail)) = series[at].broken_rule() {
                    return Err(Fault::at(
                        "/observations",
                        format!("on {}, `{field}` {detail}", row.label(index)),
                    )
                    .into());
                }
                corrected += 1;
            }
            Err(_) => added.push(row),
        }
    }
    if let Some((date, rv)) =
        rows.iter().filter_map(|row| Some((row.date, row.rv?))).find(|(_, rv)| *rv > 60.0 * usual)
    {
        notices.push(Notice::VarianceSpike { date, multiple: rv / usual });
    }
    series.append(&mut added);
    series.sort_by_key(|row| row.date);
    Ok(corrected)
}

/// The sessions between the first and last rows that have no row.
pub fn gaps(rows: &[Observation], calendar: &Calendar) -> Vec<Date> {
    let dates: Vec<Date> = rows.iter().filter_map(|row| row.date).collect();
    dates
        .windows(2)
        .flat_map(|pair| calendar.sessions_after(pair[0]).take_while(|day| *day < pair[1]))
        .collect()
}

/// Warns of columns that some days lack.
pub fn warn_of_holes(rows: &[Observation], notices: &mut Vec<Notice>) {
    for (column, name) in Observation::NUMBERS.into_iter().enumerate().skip(2) {
        let lacks = |row: &&Observation| {
            let mut row = **row;
            row.numbers()[column].is_none()
        };
        let missing = rows.iter().filter(lacks).count();
        if let Some(first) = rows.iter().find(lacks).filter(|_| missing < rows.len()) {
            notices.push(Notice::MissingValues { column: name, days: missing, first: first.date });
        }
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
        let traded = |row: &&Observation| row.close.or(row.log_return).or(row.rv).is_some();
        Self {
            days: rows.iter().filter(traded).copied().collect(),
            vix: rows.iter().filter_map(|row| Some((row.date?, row.vix?))).collect(),
        }
    }
}
