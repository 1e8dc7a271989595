//! Merging rows into a series, and judging what a write would change.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::Observation;
use super::check::{RETURN_ROUNDING, disagreements};
use super::doubts::{CRASH, RECENT_DAYS};
use super::spacing::{self, close_to_close};
use crate::market::calendar::Calendar;
use crate::market::series::notice::HistoryNotice;
use crate::notice::Notices;
use crate::numerics::order::sort_by_float;
use crate::numerics::stats::{mean, median};

type ByDate<'a> = BTreeMap<Option<Date>, &'a Observation>;

fn by_date(rows: &[Observation]) -> ByDate<'_> {
    rows.iter().map(|row| (row.date, row)).collect()
}

/// The series with new days added. A day posted again keeps the columns that its new row leaves out.
pub fn merge(stored: &[Observation], posted: &[Observation]) -> Vec<Observation> {
    let mut days: BTreeMap<Option<Date>, Observation> = stored.iter().map(|row| (row.date, *row)).collect();
    for row in posted {
        let day = days.entry(row.date).or_insert(*row);
        day.line = row.line;
        day.numbers().into_iter().zip(row.values()).for_each(|(old, new)| *old = new.or(*old));
    }
    let mut merged: Vec<Observation> = days.into_values().collect();
    follow_closes(&mut merged, stored, &by_date(posted));
    merged
}

/// A stored return that was the ratio of two closes goes on being so when one is corrected. Any other is kept.
fn follow_closes(merged: &mut [Observation], stored: &[Observation], posted: &ByDate) {
    let close_ratios = |rows: &[Observation]| -> BTreeMap<Option<Date>, f64> {
        let days: Vec<&Observation> = rows.iter().filter(|row| row.is_traded()).collect();
        days.windows(2).filter_map(|pair| Some((pair[1].date, close_to_close(pair[0], pair[1])?))).collect()
    };
    let before = close_ratios(stored);
    let after = close_ratios(merged);
    for row in merged {
        let is_restated = posted.get(&row.date).is_some_and(|posted| posted.log_return.is_some());
        if let (Some(stated), Some(old), Some(new)) =
            (row.log_return, before.get(&row.date), after.get(&row.date))
            && !is_restated
            && old != new
            && (stated - old).abs() <= RETURN_ROUNDING
        {
            row.log_return = Some(*new);
        }
    }
}

/// A stored value and the one that replaces it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ChangedValue {
    pub date: Option<Date>,
    pub from: f64,
    pub to: f64,
    /// The difference, in logs for a column that is positive.
    size: f64,
}

/// What a write does to one column.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ColumnChange {
    pub column: &'static str,
    pub added: usize,
    pub removed: usize,
    pub unchanged: usize,
    /// The values that change, with the largest move first.
    pub moves: Vec<ChangedValue>,
}

/// How far a correction may move a column's stored values.
struct Leeway {
    in_logs: bool,
    /// For any one value.
    single: f64,
    /// For the median, where most of the column moves.
    typical: f64,
}

impl Leeway {
    /// Another vendor's figures pass. Another instrument's, or other units, do not.
    fn of(column: &str) -> Option<Self> {
        let (in_logs, single, typical) = match column {
            "close" | "high" | "low" => (true, 0.5, 0.05),
            "log_return" => (false, 0.15, 0.003),
            // A volatility is about 100 times its variance, and an annual variance 252 times.
            "rv" | "bv" => (true, 50f64.ln(), 4f64.ln()),
            "rate" => (false, 0.1, 0.02),
            "vix" | "vix9d" | "vix3m" => (true, 3f64.ln(), 0.15),
            // The parts of `rv` are often zero, and are held to `rv` itself.
            _ => return None,
        };
        Some(Self { in_logs, single, typical })
    }
}

/// The columns that differ between two states of a series.
pub fn compare(before: &[Observation], after: &[Observation]) -> Vec<ColumnChange> {
    let old_days = by_date(before);
    let new_days = by_date(after);
    let dropped = before.iter().filter(|row| !new_days.contains_key(&row.date));
    let pairs: Vec<_> = (after.iter().map(|row| (row.date, old_days.get(&row.date).copied(), Some(row))))
        .chain(dropped.map(|row| (row.date, Some(row), None)))
        .collect();
    let of_column = |(index, column): (usize, &'static str)| {
        let in_logs = Leeway::of(column).is_some_and(|leeway| leeway.in_logs);
        let mut change = ColumnChange { column, ..ColumnChange::default() };
        for &(date, old, new) in &pairs {
            match [old, new].map(|row| row.and_then(|row| row.values()[index])) {
                [None, None] => {}
                [None, Some(_)] => change.added += 1,
                [Some(_), None] => change.removed += 1,
                [Some(from), Some(to)] if from == to => change.unchanged += 1,
                [Some(from), Some(to)] => {
                    let size = if in_logs { (to / from).ln() } else { to - from }.abs();
                    change.moves.push(ChangedValue { date, from, to, size });
                }
            }
        }
        sort_by_float(&mut change.moves, |moved| -moved.size);
        change
    };
    let changes = Observation::NUMBERS.into_iter().enumerate().map(of_column);
    changes.filter(|change| change.added + change.removed + change.moves.len() > 0).collect()
}

/// Why a write looks like a mistake, and not a correction.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Doubt {
    Moves {
        column: &'static str,
        count: usize,
        largest: ChangedValue,
    },
    /// No price, return or variance would be left.
    Emptied,
    /// Closes and returns from different files are not of one instrument.
    ReturnsDisagree {
        days: usize,
        of: usize,
    },
    /// New values of `rv` are this multiple of the stored ones, and the returns do not bear that out.
    VarianceUnits {
        multiple: f64,
    },
}

/// Fewer values than this have no typical size.
const MANY: usize = 20;

/// The first column whose stored values would move implausibly.
pub fn doubt_moves(changes: &[ColumnChange]) -> Option<Doubt> {
    changes.iter().find_map(|ColumnChange { column, unchanged, moves, .. }| {
        let leeway = Leeway::of(column)?;
        let largest = *moves.first()?;
        let moves_whole = moves.len() >= MANY.max(*unchanged) && moves[moves.len() / 2].size > leeway.typical;
        (largest.size > leeway.single || moves_whole).then_some(Doubt::Moves {
            column,
            count: moves.len(),
            largest,
        })
    })
}

/// Whether what a write adds or takes away fits what is stored. A single wild day of `rv` gets a notice.
pub fn doubt_fit(
    before: &[Observation],
    after: &[Observation],
    calendar: &Calendar,
    notices: &mut Notices,
) -> Option<Doubt> {
    if !before.iter().any(Observation::is_traded) {
        return None;
    }
    let days: Vec<Observation> = after.iter().copied().filter(Observation::is_traded).collect();
    let mostly_apart = |rows: &[Observation]| {
        let (of, apart) = disagreements(rows, calendar);
        (of >= MANY / 2 && 2 * apart.len() > of).then_some(Doubt::ReturnsDisagree { days: apart.len(), of })
    };
    if days.is_empty() {
        return Some(Doubt::Emptied);
    }
    if let Some(doubt) = mostly_apart(&days)
        && mostly_apart(before).is_none()
    {
        return Some(doubt);
    }
    doubt_variance(before, &days, calendar, notices)
}

fn doubt_variance(
    before: &[Observation],
    days: &[Observation],
    calendar: &Calendar,
    notices: &mut Notices,
) -> Option<Doubt> {
    let usual =
        median(&mut before.iter().rev().filter_map(|row| row.rv).take(RECENT_DAYS).collect::<Vec<_>>());
    let old_days = by_date(before);
    let new: Vec<(&Observation, f64, Option<f64>)> = (days.iter().zip(spacing::returns(days, calendar)))
        .filter(|(day, _)| old_days.get(&day.date).is_none_or(|old| old.rv != day.rv))
        .filter_map(|(day, own_return)| Some((day, day.rv?, own_return.daily())))
        .collect();
    let typical = median(&mut new.iter().map(|(_, rv, _)| *rv).collect::<Vec<_>>());
    let squared_return =
        mean(new.iter().filter_map(|(.., own_return)| own_return.map(|value| value * value)));
    let multiple = typical / usual;
    let is_borne_out = (typical / squared_return).ln().abs() < CRASH.ln() / 2.0;
    if new.len() >= 3 && multiple.ln().abs() > CRASH.ln() && !is_borne_out {
        return Some(Doubt::VarianceUnits { multiple });
    }
    let spike = if new.len() < MANY { new.iter().find(|(_, rv, _)| *rv > CRASH * usual) } else { None };
    notices.extend(
        spike.map(|(day, rv, _)| HistoryNotice::VarianceSpike { date: day.date, multiple: rv / usual }),
    );
    None
}
