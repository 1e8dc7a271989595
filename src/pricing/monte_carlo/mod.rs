//! The simulation engine: one set of paths prices a whole chain.
//!
//! Three things reduce its variance. Shocks come in antithetic pairs. The part of the return that moves
//! no later variance is integrated over strata, given the path. And paths are reweighted to match
//! martingale controls ([`weights`]). Prices are then those of a true distribution with the right
//! forward, so they obey parity, the bounds and convexity exactly.

mod estimate;
pub mod paths;
mod weights;

use rayon::prelude::*;

use super::fraction::Horizon;
use super::{Settings, Value};
use crate::models::Process;
use crate::numerics::watch::Watch;
use crate::pricing::error::{PricingError, Result};

/// Paths that are weighted together. It bounds memory, and leaves the weights' bias far below the error.
const BATCH: usize = 32_768;
/// Maturities recorded at once; further ones walk the same paths again.
pub const MATURITIES: usize = 16;
/// A batch's error is estimated from the spread of this many groups of its paths.
const GROUPS: usize = 128;

/// Simulated values at each maturity's log strikes. The maturities must ascend.
pub fn price(
    process: &dyn Process,
    factors: &[f64],
    slices: &[(Horizon, &[f64])],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<Vec<Value>>> {
    let batches = settings.paths.div_ceil(BATCH);
    let size = settings.paths.div_ceil(batches).next_multiple_of(2 * GROUPS);
    let mut totals: Vec<Vec<Value>> =
        slices.iter().map(|(_, strikes)| vec![Value::default(); strikes.len()]).collect();
    for (slices, totals) in slices.chunks(MATURITIES).zip(totals.chunks_mut(MATURITIES)) {
        let days: Vec<u32> = slices.iter().map(|(horizon, _)| horizon.steps).collect();
        for batch in 0..batches {
            let walked = paths::walk(
                process,
                factors,
                batch * size..(batch + 1) * size,
                &days,
                settings,
                watch,
                |totals, _| *totals,
            )?;
            totals.par_iter_mut().zip(slices).enumerate().try_for_each(
                |(at, (totals, (horizon, log_strikes)))| {
                    let mut paths: Vec<_> = walked.iter().skip(at).step_by(days.len()).copied().collect();
                    if horizon.is_shrunk() {
                        paths::shrink(&mut paths, horizon.shrink);
                    }
                    let values = estimate::values(&paths, log_strikes, settings, batch * size)?;
                    totals
                        .iter_mut()
                        .zip(values)
                        .for_each(|(total, value)| accumulate(total, value, batches as f64));
                    watch.check().map_err(PricingError::from)
                },
            )?;
            watch.report((batch + 1) as f64 / batches as f64)?;
        }
    }
    Ok(totals)
}

fn accumulate(total: &mut Value, batch: Value, batches: f64) {
    total.price += batch.price / batches;
    total.error = total.error.hypot(batch.error / batches);
    total.delta += batch.delta / batches;
    total.gamma = batch.gamma.map(|gamma| total.gamma.unwrap_or(0.0) + gamma / batches);
    total.simulated = true;
}
