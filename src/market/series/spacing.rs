//! Whether a history has one row for each session, and which of its returns are of a single day.

use jiff::civil::Date;

use super::Observation;
use crate::market::calendar::Calendar;
use crate::market::series::notice::HistoryNotice;
use crate::notice::Notices;

/// What is known of a row's return.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Return {
    Daily(f64),
    /// The close before is missing or is not of the session before, and the row states no return of its own.
    Unknowable,
    /// The row repeats the last close on a day without a session.
    Filler,
    /// The row has neither a return nor a close.
    Missing,
}

impl Return {
    /// The one-day log return, if it is known.
    pub fn daily(self) -> Option<f64> {
        if let Self::Daily(value) = self { Some(value) } else { None }
    }
}

/// The sessions strictly between two rows; none if they are undated.
pub fn skipped<'a>(
    before: &Observation,
    row: &Observation,
    calendar: &'a Calendar,
) -> impl Iterator<Item = Date> + use<'a> {
    let dates = before.date.zip(row.date);
    dates.into_iter().flat_map(|(from, to)| calendar.sessions_after(from).take_while(move |day| *day < to))
}

/// The log return from one row's close to another's, if both have one.
pub fn close_to_close(before: &Observation, row: &Observation) -> Option<f64> {
    Some((row.close? / before.close?).ln())
}

/// Each row's return: its own, else from its close and the one before. None spans a missing session.
pub fn returns(rows: &[Observation], calendar: &Calendar) -> Vec<Return> {
    /// A stated return this near the ratio of the closes was computed from them, and printed to six decimals.
    const SAME: f64 = 1e-6;
    let of_row = |(index, row): (usize, &Observation)| {
        let before = index.checked_sub(1).map(|before| &rows[before]);
        let from_closes = before.and_then(|before| close_to_close(before, row));
        let follows_gap = before.is_some_and(|before| skipped(before, row, calendar).next().is_some());
        let is_shut = || {
            (row.rv.is_none() || row.high.is_some())
                && row.date.is_some_and(|date| !calendar.is_session(date))
        };
        match (row.log_return, from_closes) {
            (stated, _) if stated.or(from_closes) == Some(0.0) && is_shut() => Return::Filler,
            (Some(stated), Some(spanning)) if follows_gap && (stated - spanning).abs() < SAME => {
                Return::Unknowable
            }
            (Some(stated), _) => Return::Daily(stated),
            (None, Some(value)) if !follows_gap => Return::Daily(value),
            (None, _) if row.close.is_some() => Return::Unknowable,
            (None, _) => Return::Missing,
        }
    };
    rows.iter().enumerate().map(of_row).collect()
}

/// The sessions between the first and last rows that have no row.
pub fn gaps(rows: &[Observation], calendar: &Calendar) -> Vec<Date> {
    rows.windows(2).flat_map(|pair| skipped(&pair[0], &pair[1], calendar)).collect()
}

/// Reports the sessions without a row, and the rows without a session.
pub fn report(rows: &[Observation], calendar: &Calendar, notices: &mut Notices) {
    let missing = gaps(rows, calendar);
    notices.extend(missing.first().map(|&first| HistoryNotice::Gaps { sessions: missing.len(), first }));
    let shut: Vec<Date> =
        rows.iter().filter_map(|row| row.date).filter(|date| !calendar.is_session(*date)).collect();
    notices.extend(shut.first().map(|&first| HistoryNotice::RowsWithoutSession { rows: shut.len(), first }));
}

/// A stretch of rows that are further apart than a day.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct NotDaily {
    /// The index of its first row.
    pub row: usize,
    pub from: Date,
    pub until: Date,
    pub sessions_apart: f64,
}

/// The whole history if most of its rows skip a session, or else a long weekly or monthly stretch of it.
pub fn not_daily(rows: &[Observation], calendar: &Calendar) -> Option<NotDaily> {
    /// Fewer steps than this can all be wide by chance.
    const LEAST_STEPS: usize = 5;
    /// No market's holidays take two sessions from each of so many steps in a row.
    const LONG_RUN: usize = 8;
    let skips: Vec<usize> =
        rows.windows(2).map(|pair| skipped(&pair[0], &pair[1], calendar).take(2).count()).collect();
    let mostly_wide =
        skips.len() >= LEAST_STEPS && 2 * skips.iter().filter(|skip| **skip > 0).count() > skips.len();
    let (row, steps) = if mostly_wide {
        (0, skips.len())
    } else {
        let start = skips.windows(LONG_RUN).position(|run| run.iter().all(|skip| *skip >= 2))?;
        (start, skips[start..].iter().take_while(|skip| **skip >= 2).count())
    };
    let from = rows[row].date?;
    let until = rows[row + steps].date?;
    Some(NotDaily { row, from, until, sessions_apart: f64::from(calendar.count(from, until)) / steps as f64 })
}

impl std::fmt::Display for NotDaily {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { from, until, sessions_apart, .. } = self;
        write!(
            out,
            "the history is not daily: from {from} to {until} its rows are {sessions_apart:.1} sessions apart, \
             and the models need one for each trading day"
        )
    }
}

/// The index of the first row after the last stretch that is not daily. Release 0.1 stored series that have them.
pub fn daily_from(rows: &[Observation], calendar: &Calendar) -> usize {
    let mut first = 0;
    while let Some(stretch) = not_daily(&rows[first..], calendar) {
        first = rows.partition_point(|row| row.date < Some(stretch.until));
    }
    first
}
