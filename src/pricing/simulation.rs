//! Plain, independent paths, a day at a time.

use rayon::prelude::*;

use super::error::PricingError;
use crate::market::sample::Day;
use crate::models::{Process, State};
use crate::numerics::draws::Draws;
use crate::numerics::watch::Watch;
use crate::pricing::error::Result;

/// One simulated path, as it stands after its latest day.
pub struct Path {
    /// The log return so far, Σx.
    pub log_return: f64,
    /// The latest day's variance.
    pub variance: f64,
    pub day: Day,
    factors: Vec<f64>,
    draws: Draws,
}

/// Simulates `count` paths, and shows `visit` all of them after each day, from day 1.
pub fn simulate(
    process: &dyn Process,
    state: &State,
    (count, seed): (usize, u64),
    days: u32,
    watch: &Watch,
    mut visit: impl FnMut(u32, &[Path]),
) -> Result<()> {
    let factors = process.factors(state);
    let start = |index| Path {
        log_return: 0.0,
        variance: 0.0,
        day: Day::default(),
        factors: factors.clone(),
        draws: Draws::independent(seed, index),
    };
    let mut paths: Vec<Path> = (0..count as u64).map(start).collect();
    for day in 1..=days {
        paths.par_iter_mut().with_min_len(256).try_for_each(|path| {
            path.draws.next_step();
            let step = process.simulate(&mut path.factors, &mut path.draws);
            path.log_return += step.day.x;
            path.variance = step.variance;
            path.day = step.day;
            if path.log_return < 300.0 && path.variance < 1e6 { Ok(()) } else { Err(PricingError::Explodes) }
        })?;
        visit(day, &paths);
        watch.report(f64::from(day) / f64::from(days))?;
    }
    Ok(())
}
