//! Bars: how long they are, which end of each is stamped, and the prices within the session that they show.

use super::{SessionHours, Tick, TimedPrice};
use crate::numerics::stats::median;

/// A spreadsheet's time with four decimals is off by up to so many seconds.
pub const SLACK: f64 = 5.0;

/// The end of a bar that its timestamp marks.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BarStamp {
    Start,
    End,
}

/// The usual seconds between a day's prices.
#[derive(Debug, Clone, Copy)]
pub struct PriceInterval {
    pub seconds: f64,
    /// Whether they keep to a grid of that step, as bars do and trades do not.
    pub is_regular: bool,
}

/// The median gap between ascending times; `None` without two distinct ones.
pub fn spacing(seconds: impl Iterator<Item = f64> + Clone) -> Option<PriceInterval> {
    let mut steps: Vec<f64> =
        seconds.clone().skip(1).zip(seconds).map(|(to, from)| to - from).filter(|step| *step > 0.0).collect();
    let usual = median(&mut steps);
    let on_grid = steps.iter().filter(|step| (*step / usual).fract() == 0.0).count();
    // A session's last hourly bar is a short one.
    let is_regular = usual >= 1.0 && 5 * on_grid >= 4 * steps.len();
    usual.is_finite().then_some(PriceInterval { seconds: usual, is_regular })
}

/// Which end of its bars a day's first and last stamps show to be stamped, if they show either.
pub fn evidence(entries: &[TimedPrice], session: SessionHours, length: f64) -> Option<BarStamp> {
    let first = entries.first()?.second;
    let last = entries.last()?.second;
    // Trading, extended or not, begins and ends on a half hour.
    let is_round = |second: f64| second % 1800.0 == 0.0;
    let ends_early = last < session.close && last + length >= session.close;
    match (first, last) {
        _ if first == session.open && ends_early => Some(BarStamp::Start),
        _ if first > session.open && first - length <= session.open && last == session.close => {
            Some(BarStamp::End)
        }
        _ if is_round(first) && !is_round(last) && is_round(last + length) => Some(BarStamp::Start),
        _ if is_round(last) && !is_round(first) && is_round(first - length) => Some(BarStamp::End),
        _ => None,
    }
}

/// The session's first open, if the bars have opens, then each bar's close at the time that it ended.
/// Also returns how many bars were within the session.
pub fn prices(
    entries: &[TimedPrice],
    session: SessionHours,
    length: f64,
    stamp: BarStamp,
) -> (Vec<Tick>, usize) {
    let start = |bar: &TimedPrice| if stamp == BarStamp::Start { bar.second } else { bar.second - length };
    let overlaps = |bar: &&TimedPrice| start(bar) + length > session.open && start(bar) < session.close;
    let within: Vec<&TimedPrice> = entries.iter().filter(overlaps).collect();
    // A bar that began before the open has a price of that time, unless nothing traded earlier.
    let opens_session = |bar: &&&TimedPrice| start(bar) >= session.open || bar.second == entries[0].second;
    let opening = within
        .first()
        .filter(opens_session)
        .and_then(|bar| Some(Tick { second: start(bar).max(session.open), price: bar.open? }));

    let closing =
        |bar: &&TimedPrice| Tick { second: (start(bar) + length).min(session.close), price: bar.price };
    (opening.into_iter().chain(within.iter().map(closing)).collect(), within.len())
}

/// Moves stamps that are all just off the minute, or the second, back on to it. Spreadsheets round a time of day,
/// and feeds stamp a bar when it arrives.
pub fn snap(entries: &mut [TimedPrice]) {
    /// The grid and how far from it a stamp may be, in seconds; and how many stamps rule out chance.
    const GRIDS: [(f64, f64, usize); 2] = [(60.0, SLACK, 6), (1.0, 0.1, 20)];
    for (grid, tolerance, least) in GRIDS {
        let snapped = |entry: &TimedPrice| (entry.second / grid).round() * grid;
        let is_near = entries.iter().all(|entry| (entry.second - snapped(entry)).abs() <= tolerance);
        if is_near && entries.chunk_by(|a, b| snapped(a) == snapped(b)).count() >= least {
            return entries.iter_mut().for_each(|entry| entry.second = snapped(entry));
        }
    }
}
