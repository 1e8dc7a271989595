//! Walks paths in parallel, keeping running totals at chosen days.

use std::ops::Range;

use rayon::prelude::*;

use crate::models::Process;
use crate::models::process::SimulatedDay;
use crate::numerics::draws::Draws;
use crate::numerics::stats::mean;
use crate::numerics::watch::Watch;
use crate::pricing::Settings;
use crate::pricing::error::{PricingError, Result};

/// Sums over a path's days so far.
#[derive(Debug, Clone, Copy, Default)]
pub struct PathSums {
    pub x: f64,
    /// The sum of squared returns, Σx².
    pub squares: f64,
    pub variance: f64,
    pub tied: f64,
    pub tied_variance: f64,
    pub free: f64,
    pub free_variance: f64,
    pub surprise: f64,
    /// The sum of the running `surprise`, which weighs early news more.
    pub lasting_surprise: f64,
}

impl PathSums {
    /// The variance of the returns' Gaussian parts.
    pub fn diffusion(&self) -> f64 {
        self.tied_variance + self.free_variance
    }

    /// The return without those parts and their drift: jumps, and what offsets them.
    pub fn jumps(&self) -> f64 {
        self.x - self.tied - self.free + 0.5 * self.diffusion()
    }

    #[inline]
    fn add(&mut self, step: &SimulatedDay) {
        self.x += step.day.x;
        self.squares += step.day.x * step.day.x;
        self.variance += step.variance;
        self.tied += step.tied.value;
        self.tied_variance += step.tied.variance;
        self.free += step.free.value;
        self.free_variance += step.free.variance;
        self.surprise += step.surprise;
        self.lasting_surprise += self.surprise;
    }
}

/// Multiplies each return by `factor`, and takes out the drift ln E[exp(factor·x)], as the paths estimate it.
pub fn shrink(paths: &mut [PathSums], factor: f64) {
    for path in paths.iter_mut() {
        [&mut path.x, &mut path.tied, &mut path.free].into_iter().for_each(|part| *part *= factor);
        [&mut path.variance, &mut path.tied_variance, &mut path.free_variance]
            .into_iter()
            .for_each(|part| *part *= factor * factor);
    }
    let drift = mean(paths.iter().map(|path| (path.x - path.free + 0.5 * path.free_variance).exp())).ln();
    paths.iter_mut().for_each(|path| path.x -= drift);
}

/// What `record` makes of each path's totals and factors at each of the ascending `days`, path after path.
pub fn walk<T: Send + Default + Clone>(
    process: &dyn Process,
    factors: &[f64],
    paths: Range<usize>,
    days: &[u32],
    settings: &Settings,
    watch: &Watch,
    record: impl Fn(&PathSums, &[f64]) -> T + Sync,
) -> Result<Vec<T>> {
    const CHUNK: usize = 256;
    let draws_for = if settings.reduce_variance { Draws::antithetic } else { Draws::independent };
    let mut records = vec![T::default(); paths.len() * days.len()];
    records.par_chunks_mut(CHUNK * days.len()).enumerate().try_for_each(|(chunk, records)| {
        let mut current = factors.to_vec();
        for (offset, records) in records.chunks_mut(days.len()).enumerate() {
            let mut draws = draws_for(settings.seed, (paths.start + chunk * CHUNK + offset) as u64);
            let mut totals = PathSums::default();
            let mut today = 0;
            current.copy_from_slice(factors);
            for (slot, &day) in records.iter_mut().zip(days) {
                for _ in std::mem::replace(&mut today, day)..day {
                    draws.next_step();
                    totals.add(&process.simulate(&mut current, &mut draws));
                }
                *slot = record(&totals, &current);
            }
            if !(totals.x.abs() < 1e12 && totals.variance < 1e12) {
                return Err(PricingError::Explodes);
            }
        }
        Ok(watch.check()?)
    })?;
    Ok(records)
}

/// A path's estimate of −2·E[Σx], without the martingale parts of the return; e^x − 1 is one, and takes out the jumps'.
pub fn log_contract(diffusion: f64, jumps: f64) -> f64 {
    diffusion + 2.0 * (jumps.exp_m1() - jumps)
}
