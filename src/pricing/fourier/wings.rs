//! Relative accuracy for tiny prices, from series tilted to near their saddle points.

use super::series::{self, Plan};
use super::tails::{Side, Tail, Tails};
use super::{CosEngine, RELATIVE_ERROR, Slice};
use crate::error::Stopped;
use crate::numerics::order::sort_by_float;
use crate::pricing::Value;

/// A price is settled once its error is below this share of it, which is about 1e-7 in volatility.
const SETTLED: f64 = 3e-5;
/// How far, in logs, a series' terms may exceed a price's bound: the digits lost to cancellation.
const MAX_LOSS: f64 = 10.0;
/// The first attempt aims this far under the wanted error, since a price is below its bound.
const FIRST_AIM: f64 = 0.3;
/// Each later one aims lower by so many e-foldings.
const LOWER_AIM: f64 = 6.0;
const ATTEMPTS: u8 = 3;
/// Probes resolve a saddle point once it hides less than this, which leaves some of [`MAX_LOSS`] for nearby strikes.
const RESOLVED: f64 = 0.7 * MAX_LOSS;

struct Pending {
    index: usize,
    distance: f64,
    /// The log of the error to aim at, as a share of the price's bound.
    ln_share: f64,
    attempts: u8,
}

fn is_settled(value: &Value) -> bool {
    value.error <= SETTLED * value.price
}

/// Replaces each value that is too small for its error, where a tilted series does better.
pub(super) fn refine(
    engine: CosEngine,
    slice: &Slice,
    tails: &mut Tails,
    values: &mut [Value],
) -> Result<(), Stopped> {
    for side in Side::BOTH {
        let mut pending: Vec<Pending> = (slice.log_strikes.iter().enumerate())
            .filter(|&(index, &k)| Side::of(k) == side && !is_settled(&values[index]))
            .map(|(index, k)| Pending {
                index,
                distance: k.abs(),
                ln_share: (FIRST_AIM * RELATIVE_ERROR).ln(),
                attempts: 0,
            })
            .collect();
        sort_by_float(&mut pending, |strike| strike.distance);
        while let Some(farthest) = pending.last() {
            sharpen(engine, slice, tails, side, farthest.distance);
            let Some((plan, ln_errors)) = plan(tails, side, &pending) else {
                pending.pop();
                continue;
            };
            let served = pending.split_off(pending.len() - ln_errors.len());
            let log_strikes: Vec<f64> = served.iter().map(|strike| slice.log_strikes[strike.index]).collect();
            let sum = |_, series: Result<series::FourierSeries, _>| {
                Ok(series
                    .ok()
                    .map(|series| (series.values(&log_strikes, engine.settings.greeks), series.converged)))
            };
            let Some(Some((tilted, converged))) =
                series::expand(engine, std::slice::from_ref(slice), &[plan], sum)?.pop()
            else {
                continue;
            };
            for ((strike, mut value), ln_error) in served.into_iter().zip(tilted).zip(ln_errors) {
                value.error += (ln_error - value.ln_scale).exp();
                let known = &mut values[strike.index];
                let agrees = (value.time_value() - known.time_value()).abs()
                    <= 2.0 * known.error + 1e-3 * value.time_value();
                if agrees
                    && value.price > 0.0
                    && (known.price == 0.0 || value.error / value.price < known.error / known.price)
                {
                    *known = value;
                }
                // The bound was loose; aim lower, unless the price is plainly negative.
                if converged
                    && !is_settled(known)
                    && strike.attempts + 1 < ATTEMPTS
                    && value.price > -value.error
                {
                    pending.push(Pending {
                        ln_share: strike.ln_share - LOWER_AIM,
                        attempts: strike.attempts + 1,
                        ..strike
                    });
                }
            }
            sort_by_float(&mut pending, |strike| strike.distance);
        }
    }
    Ok(())
}

/// Adds probes until they resolve the saddle point of the option this far out.
fn sharpen(engine: CosEngine, slice: &Slice, tails: &mut Tails, side: Side, distance: f64) {
    for _ in 0..10 {
        let Tail { probes, edge } = tails.tail(side);
        let (at, least) = tails.tail(side).best(distance);
        let before = probes[at.saturating_sub(1)];
        let best = probes[at];
        let beyond = probes.get(at + 1).map_or(edge.min(8.0 * best.s), |probe| probe.s);
        let rise = before.ln_bound - before.s * distance - least;
        // By convexity, the bound can fall no faster past the best probe than it did before it.
        let room = if at == 0 { f64::INFINITY } else { rise * (beyond - best.s) / (best.s - before.s) };
        if rise < RESOLVED && room < RESOLVED {
            return;
        }
        tails.probe_between(engine, slice, side, before.s, beyond);
    }
}

/// The tilt that serves the farthest strike and the most beside it, with each one's log aliasing error.
fn plan(tails: &Tails, side: Side, pending: &[Pending]) -> Option<(Plan, Vec<f64>)> {
    let tail = tails.tail(side);
    let bounds: Vec<f64> = pending.iter().map(|strike| tail.best(strike.distance).1).collect();
    let log_strike = |at: usize| side.sign() * pending[at].distance;
    let ln_error = |at: usize| 0.5 * log_strike(at) + bounds[at] + pending[at].ln_share;
    let period = |s: f64, at: usize| tails.period(side.sign() * s, log_strike(at), ln_error(at) - 2f64.ln());
    let last = pending.len() - 1;
    let candidates = tail.probes.get(1..tail.probes.len() - 1)?.iter().filter_map(|probe| {
        let serves = |at: &usize| probe.ln_bound - probe.s * pending[*at].distance - bounds[*at] <= MAX_LOSS;
        let first = (0..=last).rev().take_while(serves).last()?;
        Some((first, period(probe.s, first).max(period(probe.s, last)), probe.s))
    });
    let (first, _, s) = candidates.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)))?;
    let tilt = side.sign() * s;
    let plan = Plan {
        tilt,
        period: (first..=last).map(|at| period(s, at)).fold(0.0, f64::max),
        ln_tail: (first..=last)
            .map(|at| ln_error(at) - (0.5 - tilt) * log_strike(at))
            .fold(f64::INFINITY, f64::min),
        aliasing: 0.0,
        covers: [log_strike(first), log_strike(last)],
    };
    Some((plan, (first..=last).map(ln_error).collect()))
}
