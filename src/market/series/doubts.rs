//! What looks wrong in a history without being impossible. It is said when the history is written, and again
//! whenever it is used.

use super::Observation;
use crate::market::series::notice::HistoryNotice;
use crate::notice::Notices;
use crate::numerics::stats::{mean, median};

/// The squared return averages about 1.4 times `rv`, and on no index this multiple.
pub(super) const MOST_RV_SCALE: f64 = 5.0;

/// A crash can multiply variance by this for a day, and for longer only with returns to match.
pub(super) const CRASH: f64 = 40.0;

/// The days whose median is the usual variance.
pub(super) const RECENT_DAYS: usize = 250;

/// Reports closes that were filled forward, and `rv` out of scale with `returns`, which has one entry a day.
pub fn report_doubts(days: &[Observation], returns: &[Option<f64>], notices: &mut Notices) {
    notices.extend(filled_closes(days, returns));
    notices.extend(odd_rv_scale(days, returns));
}

/// An index does not close unchanged for days on end. A data frame that was filled forward does.
fn filled_closes(days: &[Observation], returns: &[Option<f64>]) -> Option<HistoryNotice> {
    const LEAST_RUN: usize = 3;
    let known: Vec<(&Observation, bool)> =
        days.iter().zip(returns).filter_map(|(day, value)| Some((day, (*value)? == 0.0))).collect();
    let runs: Vec<_> =
        known.chunk_by(|a, b| a.1 == b.1).filter(|run| run[0].1 && run.len() >= LEAST_RUN).collect();
    let first = runs.first()?[0].0.date;
    let count = runs.iter().map(|run| run.len()).sum();
    // A history without any move is a scenario.
    (count < known.len()).then_some(HistoryNotice::FilledCloses { days: count, first })
}

fn odd_rv_scale(days: &[Observation], returns: &[Option<f64>]) -> Option<HistoryNotice> {
    /// Fewer squared returns than a quarter's are too noisy.
    const LEAST_DAYS: usize = 63;
    let both = || returns.iter().zip(days).filter_map(|(value, day)| Some(((*value)?, day.rv?)));
    let scale = mean(both().map(|(value, _)| value * value)) / mean(both().map(|(_, rv)| rv));
    let is_odd = scale.is_normal() && scale.ln().abs() > MOST_RV_SCALE.ln();
    (is_odd && both().count() >= LEAST_DAYS).then_some(HistoryNotice::OddRvScale { scale })
}

/// A day of the last month, which is what a state remembers, whose `rv` no return of its week bears out.
pub fn recent_spike(days: &[Observation], returns: &[Option<f64>]) -> Option<HistoryNotice> {
    const MONTH: usize = 22;
    const WEEK: usize = 5;
    let usual = median(&mut days.iter().rev().filter_map(|day| day.rv).take(RECENT_DAYS).collect::<Vec<_>>());
    (days.len().saturating_sub(MONTH)..days.len()).find_map(|index| {
        let rv = days[index].rv.filter(|rv| *rv > CRASH * usual)?;
        let week = returns[index.saturating_sub(WEEK - 1)..=index].iter().flatten();
        let largest_square = week.map(|value| value * value).reduce(f64::max)?;
        (rv > CRASH / 2.0 * largest_square)
            .then_some(HistoryNotice::VarianceSpike { date: days[index].date, multiple: rv / usual })
    })
}
