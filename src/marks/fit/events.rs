//! Decides when the variance between two expiries passes, which their quotes do not say.
//!
//! An event takes its variance on its own date. The rest passes at a rate that slopes only as the expiries on both sides
//! do, so a flat market stays flat. Before the first expiry the smile is that expiry's, by standardised moneyness. No
//! quoted price moves.

use super::Markable;
use crate::market::clock::Steps;
use crate::market::expiry::ExpirySlice;
use crate::market::quote::Underlying;
use crate::marks::event::Event;
use crate::marks::notice::MarkNotice;
use crate::marks::surface::{PackedVariance, Surface, TimeSlice};
use crate::notice::Notices;
use crate::numerics::order::sort_floats;
use crate::numerics::stats::{finite, median};

/// Steps that differ by less are one maturity.
const SAME_STEPS: f64 = 1e-6;

/// The time from one listed expiry to the next.
#[derive(Clone, Copy)]
struct Interval {
    from: f64,
    until: f64,
    variance: f64,
    has_stated_event: bool,
}

impl Interval {
    /// The forward variance of a step.
    fn rate(&self) -> f64 {
        self.variance / (self.until - self.from)
    }

    fn overlaps(&self, [from, until]: [f64; 2]) -> bool {
        until.min(self.until) - from.max(self.from) > SAME_STEPS
    }
}

/// The forward variance of a step in the ordinary intervals around one; `None` if there are none.
fn ordinary_rate(intervals: &[Interval], at: usize) -> Option<f64> {
    const AROUND: usize = 2;
    let is_ordinary = |interval: &&Interval| !interval.has_stated_event;
    let before = intervals[..at].iter().rev().filter(is_ordinary).take(AROUND);
    let after = intervals[at + 1..].iter().filter(is_ordinary).take(AROUND);
    finite(median(&mut before.chain(after).map(Interval::rate).collect::<Vec<_>>()))
}

/// The variance of an interval beyond the ordinary, if that is clearly an event's.
fn clear_excess(intervals: &[Interval], at: usize) -> Option<f64> {
    /// In steps. Over longer, a slope of the term structure could pass for an event.
    const LONGEST: f64 = 10.5;
    /// It must add as much as so many ordinary days.
    const LEAST_DAYS: f64 = 2.0;
    /// It must stand above both neighbours by this factor, or by the second if it is the first, as it is in a panic.
    const ABOVE_BOTH: f64 = 1.3;
    const ABOVE_NEXT: f64 = 3.0;
    let own = &intervals[at];
    let next = intervals.get(at + 1)?.rate();
    let bar =
        at.checked_sub(1).map_or(ABOVE_NEXT * next, |before| ABOVE_BOTH * next.max(intervals[before].rate()));
    let ordinary = ordinary_rate(intervals, at)?;
    let excess = (own.rate() - ordinary) * (own.until - own.from);
    (!own.has_stated_event
        && own.until - own.from < LONGEST
        && own.rate() > bar
        && excess > LEAST_DAYS * ordinary)
        .then_some(excess)
}

/// The stated events that are still to come, each with the size that was stated or that its expiries imply.
fn stated(chain: &Markable, intervals: &mut [Interval], notices: &mut Notices) -> Vec<Event> {
    /// Some of an interval's variance is always ordinary, so that time never stands still.
    const MOST_SHARE: f64 = 0.98;
    let coming: Vec<_> = chain
        .events
        .iter()
        .filter_map(|event| Some((event, event.span(chain.at(), chain.market)?)))
        .collect();
    for interval in intervals.iter_mut() {
        interval.has_stated_event = coming.iter().any(|(_, span)| interval.overlaps(*span));
    }
    let mut events = Vec::new();
    for &(event, [from, until]) in &coming {
        // An expiry at that session's open splits its step, and the event is in the part with more to spare.
        let spare = |at: &usize| {
            intervals[*at].variance
                - ordinary_rate(intervals, *at).unwrap_or(0.0) * (intervals[*at].until - intervals[*at].from)
        };
        let parts = (0..intervals.len()).filter(|&at| intervals[at].overlaps([from, until]));
        let Some(at) = parts.max_by(|a, b| spare(a).total_cmp(&spare(b))) else {
            let beyond = |size| Event {
                date: event.date,
                size,
                is_stated: true,
                from_steps: from,
                until_steps: until,
            };
            events.extend(event.size.map(beyond));
            notices.push_if(event.size.is_none(), MarkNotice::EventWithoutSize { date: event.date });
            continue;
        };
        let interval = intervals[at];
        let beside = coming.iter().filter(|(_, span)| interval.overlaps(*span));
        let sized: f64 = beside.clone().filter_map(|(own, _)| own.size).map(|size| size * size).sum();
        let room = MOST_SHARE * interval.variance;
        let variance = match (event.size, ordinary_rate(intervals, at)) {
            (Some(size), _) => {
                notices.push_if(sized > room, MarkNotice::EventTooLarge { date: event.date });
                size * size * (room / sized).min(1.0)
            }
            (None, Some(ordinary)) => {
                let excess =
                    (interval.variance - ordinary * (interval.until - interval.from)).min(room) - sized;
                excess.max(0.0) / beside.filter(|(own, _)| own.size.is_none()).count() as f64
            }
            (None, None) => {
                notices.push(MarkNotice::EventWithoutSize { date: event.date });
                continue;
            }
        };
        events.push(Event {
            date: event.date,
            size: variance.sqrt(),
            is_stated: true,
            from_steps: from.max(interval.from),
            until_steps: until.min(interval.until),
        });
    }
    events
}

fn found(chain: &Markable, intervals: &[Interval]) -> Vec<Event> {
    let slices = ExpirySlice::of_options_on(Underlying::Index, chain.contracts);
    let event = |at: usize| {
        let Interval { from, until, .. } = intervals[at];
        let size = clear_excess(intervals, at)?.sqrt();
        let date = slices.iter().find(|slice| slice.expiry.tenor.steps.0 == until)?.expiry.date?;
        Some(Event {
            date: chain.market.calendar.on_or_before(date),
            size,
            is_stated: false,
            from_steps: from,
            until_steps: until,
        })
    };
    (0..intervals.len()).filter_map(event).collect()
}

/// The surface with its variance in its place, and its events. `listed` are the steps of the fitted expiries.
pub fn placed(
    mut surface: Surface,
    listed: &[Steps],
    chain: &Markable,
    notices: &mut Notices,
) -> (Surface, Vec<Event>) {
    let fitted = surface.total_variance();
    let ends = listed.iter().map(|steps| steps.0);
    let interval = |(from, until): (f64, f64)| Interval {
        from,
        until,
        variance: fitted.at(until) - fitted.at(from),
        has_stated_event: false,
    };
    let mut intervals: Vec<Interval> =
        [0.0].into_iter().chain(ends.clone()).zip(ends).map(interval).collect();
    let mut events = stated(chain, &mut intervals, notices);
    // The last slice's local variance goes on for ever, so it must be an ordinary one.
    let end = surface.slices[surface.slices.len() - 1].steps.0;
    let beyond = events.extract_if(.., |event| {
        event.until_steps + 1.0 > end && event.until_steps > listed[listed.len() - 1].0
    });
    notices.extend(beyond.map(|event| MarkNotice::EventTooFar { date: event.date }));
    surface = with_even_start(&surface, listed[0]);
    surface = with_events(&surface, &intervals, &events);
    events.extend(found(chain, &intervals));
    crate::numerics::order::sort_by_float(&mut events, |event| event.until_steps);
    (surface, events)
}

/// Rounded as it will be stored.
fn packed(Surface { grid, slices, .. }: Surface) -> Surface {
    let round = |variance: f64| PackedVariance::of_ln(variance.ln()).variance();
    let slice = |own: TimeSlice| TimeSlice {
        steps: own.steps,
        variances: own.variances.into_iter().map(round).collect(),
    };
    Surface::new(grid, slices.into_iter().map(slice).collect())
}

/// A prior may be far off at maturities that no quote checks, so the first expiry stands for them.
fn with_even_start(surface: &Surface, first: Steps) -> Surface {
    let at_first = surface.distribution(first);
    let count = surface.slices.partition_point(|slice| slice.steps < first);
    let shrunk =
        |slice: &TimeSlice| (slice.steps, at_first.shrunk(&surface.grid, (slice.steps.0 / first.0).sqrt()));
    let targets = surface.slices[..count].iter().map(shrunk).chain([(first, at_first.clone())]);
    let mut slices = packed(Surface::through(&surface.grid, targets)).slices;
    slices.extend_from_slice(&surface.slices[count + 1..]);
    Surface::new(surface.grid.clone(), slices)
}

/// The slope in steps of the forward variance within an interval: the gentler of those to its neighbours, and none
/// where they disagree. This is the minmod limiter, under which the rate stays between its neighbours'.
fn slope(intervals: &[Interval], at: usize) -> f64 {
    let Some([before, own, after]) = intervals.get(at.wrapping_sub(1)..at + 2) else { return 0.0 };
    let between =
        |near: &Interval, far: &Interval| 2.0 * (far.rate() - near.rate()) / (far.until - near.from);
    let (left, right) = (between(before, own), between(own, after));
    let most = own.rate() / (own.until - own.from);
    if left * right > 0.0 { left.abs().min(right.abs()).min(most).copysign(left) } else { 0.0 }
}

fn with_events(surface: &Surface, intervals: &[Interval], events: &[Event]) -> Surface {
    let in_events = |steps: f64| events.iter().map(|event| event.variance_within(0.0, steps)).sum::<f64>();
    let without_events = |own: &Interval| Interval {
        variance: own.variance - in_events(own.until) + in_events(own.from),
        ..*own
    };
    let ordinary: Vec<Interval> = intervals.iter().map(without_events).collect();
    let last = ordinary[ordinary.len() - 1].until;
    let variance = |steps: f64| {
        let passed = |(at, own): (usize, &Interval)| {
            let reached = steps.clamp(own.from, own.until);
            (reached - own.from) * (own.rate() + 0.5 * slope(&ordinary, at) * (reached - own.until))
        };
        // The ordinary volatility is held beyond the last expiry, and no event is repeated there.
        ordinary.iter().enumerate().map(passed).sum::<f64>() * (steps / last).max(1.0) + in_events(steps)
    };
    let mut knots: Vec<f64> = surface.slices.iter().map(|slice| slice.steps.0).collect();
    for edge in events.iter().flat_map(|event| [event.from_steps, event.until_steps]) {
        if edge > SAME_STEPS && knots.iter().all(|known| (known - edge).abs() > SAME_STEPS) {
            knots.push(edge);
        }
    }
    sort_floats(&mut knots);
    packed(surface.retimed(knots.into_iter().map(|steps| (Steps(steps), variance(steps)))))
}
