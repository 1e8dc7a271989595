//! The law of VIX from simulated paths.
//!
//! With a closed form, a path's factors give its VIX exactly. Without one, each path runs on for VIX's 21 steps, and
//! the log contract that it earns there is regressed on the variance that its factors foretold.

use nalgebra::{DMatrix, DVector};

use super::squared::{Squared, of_log_contract};
use super::{VixCall, VixLaw, VixSmile, VixStrikes};
use crate::error::require;
use crate::models::Process;
use crate::numerics::order::sort_floats;
use crate::numerics::regression::least_squares;
use crate::numerics::stats::{central_moment, distinct, dot, mean};
use crate::numerics::watch::Watch;
use crate::pricing::distribution::MAX_SAMPLES;
use crate::pricing::error::{PricingError, Result};
use crate::pricing::expectation::log_contract;
use crate::pricing::fraction::{Horizon, horizons};
use crate::pricing::monte_carlo::paths::{self, PathSums, walk};
use crate::pricing::vix::squared::VIX_STEPS;
use crate::pricing::{FourierFailure, Settings};

/// Paths times horizons recorded at once; further horizons walk the same paths again.
const AT_ONCE: usize = 600_000;

/// In points: what is left of the error where every path is alike.
const ROUNDING: f64 = 1e-9;

/// What a path has come to on one day.
#[derive(Clone, Copy, Default)]
struct VixPaths {
    /// VIX², or without a closed form what it is regressed on.
    foretold: f64,
    diffusion: f32,
    jumps: f32,
    surprise: f32,
}

/// Each path's VIX² after some days.
struct Outcomes {
    squares: Vec<f64>,
    /// The standard deviation of what the regression left unexplained.
    scatter: f64,
}

/// For each of the ascending `days`.
fn outcomes(
    process: &dyn Process,
    factors: &[f64],
    days: &[u32],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<Outcomes>> {
    let exact = process.transform().map(Squared::of);
    let recorded =
        distinct(days.iter().flat_map(|&day| [day, if exact.is_some() { day } else { day + VIX_STEPS }]));
    let foretold = |factors: &[f64]| match &exact {
        Some(squared) => squared.at(process, factors),
        None => {
            let mut factors = factors.to_vec();
            of_log_contract((0..VIX_STEPS).map(|_| process.expect(&mut factors)).sum())
        }
    };
    let record = |totals: &PathSums, factors: &[f64]| VixPaths {
        foretold: foretold(factors),
        diffusion: totals.diffusion() as f32,
        jumps: totals.jumps() as f32,
        surprise: totals.surprise as f32,
    };
    // Independent paths, so that their scatter gives the standard errors.
    let independent = Settings { reduce_variance: false, ..*settings };
    let records = walk(process, factors, 0..settings.paths, &recorded, &independent, watch, record)?;
    let on = |day: u32| {
        records.iter().skip(recorded.partition_point(|known| *known < day)).step_by(recorded.len())
    };
    let of_day = |&day: &u32| {
        let foretold = on(day).map(|record| record.foretold).collect();
        let (squares, scatter) = if exact.is_some() {
            (foretold, 0.0)
        } else {
            regressed(foretold, on(day).zip(on(day + VIX_STEPS)))
        };
        Outcomes { squares, scatter }
    };
    Ok(days.iter().map(of_day).collect())
}

/// The fitted VIX² of each path, and the scatter about it. The month's news of variance has mean zero, and is a
/// control.
fn regressed<'a>(
    foretold: Vec<f64>,
    months: impl Iterator<Item = (&'a VixPaths, &'a VixPaths)>,
) -> (Vec<f64>, f64) {
    let month = |(start, end): (&VixPaths, &VixPaths)| {
        let earned =
            paths::log_contract((end.diffusion - start.diffusion).into(), (end.jumps - start.jumps).into());
        (of_log_contract(earned), f64::from(end.surprise - start.surprise))
    };
    let (earned, news): (Vec<f64>, Vec<f64>) = months.map(month).unzip();
    let earned = DVector::from_vec(earned);
    let count = foretold.len();
    let design = DMatrix::from_fn(count, 3, |path, column| [1.0, foretold[path], news[path]][column]);
    // A model may have no such news, and a short horizon no spread in what is foretold.
    let fit = |columns: usize| least_squares(&design.columns(0, columns).into_owned(), &earned);
    let fitted = (1..=3).rev().find_map(fit).unwrap_or_else(|| DVector::zeros(1));
    let scatter = (&earned - design.columns(0, fitted.len()) * &fitted).norm() / (count as f64).sqrt();
    (foretold.iter().map(|foretold| dot(fitted.as_slice(), &[1.0, *foretold])).collect(), scatter)
}

struct SimulatedVix {
    /// Ascending.
    levels: Vec<f64>,
    /// The sums of the levels and of their squares below each index.
    sums: Vec<(f64, f64)>,
    future: f64,
    deviation: f64,
    /// Of every level alike, from the regression.
    common_error: f64,
}

impl SimulatedVix {
    fn new(Outcomes { squares, scatter }: &Outcomes, horizon: Horizon, now: f64) -> Self {
        let level = |square: &f64| (now + horizon.shrink * (square - now)).max(f64::EPSILON).sqrt();
        let mut levels: Vec<f64> = squares.iter().map(level).collect();
        sort_floats(&mut levels);
        let mut sums = vec![(0.0, 0.0)];
        for (index, level) in levels.iter().enumerate() {
            sums.push((sums[index].0 + level, sums[index].1 + level * level));
        }
        let future = mean(levels.iter().copied());
        let deviation = central_moment(levels.iter().copied(), 2).sqrt();
        let common_error = horizon.shrink * scatter / (2.0 * future * (levels.len() as f64).sqrt());
        Self { levels, sums, future, deviation, common_error }
    }

    fn call(&self, strike: f64) -> VixCall {
        let count = self.levels.len();
        let below = |level: f64| self.levels.partition_point(|own| *own <= level);
        // The mean of level − strike over the paths between two indices, and of its square, as shares of all paths.
        let moments = |from: usize, to: usize| {
            let paths = (to - from) as f64;
            let first = self.sums[to].0 - self.sums[from].0;
            let second = self.sums[to].1 - self.sums[from].1;
            [first - strike * paths, second - 2.0 * strike * first + strike * strike * paths]
                .map(|sum| sum / count as f64)
        };
        let at = below(strike);
        let paths = count as f64;
        let (out_of_the_money, exercised) =
            if strike < self.future { (moments(0, at), at) } else { (moments(at, count), count - at) };
        let own_error = ((out_of_the_money[1] - out_of_the_money[0].powi(2)).max(0.0) / paths).sqrt();
        // The density is read from the mass this near the strike.
        let window = 0.06 * self.deviation;
        VixCall {
            price: moments(at, count)[0],
            // A strike that no path reached is still uncertain, by about one path's payoff.
            error: own_error
                .hypot(self.common_error * exercised as f64 / paths)
                .max(self.deviation / paths)
                .max(ROUNDING),
            above: (count - at) as f64 / paths,
            density: (window > 0.0)
                .then(|| (below(strike + window) - below(strike - window)) as f64 / (2.0 * window * paths)),
        }
    }
}

impl VixLaw for SimulatedVix {
    fn future(&self) -> Result<(f64, Option<f64>), FourierFailure> {
        Ok((
            self.future,
            Some(self.common_error.hypot(self.deviation / (self.levels.len() as f64).sqrt()).max(ROUNDING)),
        ))
    }

    fn calls(&self, strikes: &[f64]) -> Result<Vec<VixCall>, FourierFailure> {
        Ok(strikes.iter().map(|strike| self.call(*strike)).collect())
    }
}

/// The simulated VIX smile at each of `wanted`, whose steps must ascend.
pub fn smiles(
    process: &dyn Process,
    factors: &[f64],
    wanted: &[&VixStrikes],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<VixSmile>> {
    require(2 * settings.paths <= MAX_SAMPLES, PricingError::TooManySamples(MAX_SAMPLES))?;
    let walks = || wanted.chunks((AT_ONCE / (2 * settings.paths)).max(1));
    let longest = |walk: &[&VixStrikes]| {
        walk.iter().map(|wanted| u64::from(wanted.steps.begun() + VIX_STEPS)).max().unwrap_or(0)
    };
    settings.check_work(walks().map(longest).sum())?;
    let now = of_log_contract(log_contract(process, factors, &[VIX_STEPS], watch)?[0]);
    let mut smiles = Vec::with_capacity(wanted.len());
    for walk in walks() {
        let days =
            distinct(walk.iter().flat_map(|wanted| horizons(wanted.steps)).map(|(_, horizon)| horizon.steps));
        let outcomes = outcomes(process, factors, &days, settings, watch)?;
        for wanted in walk {
            let sample = |(_, horizon): (f64, Horizon)| {
                SimulatedVix::new(&outcomes[days.partition_point(|day| *day < horizon.steps)], horizon, now)
            };
            let samples: Vec<SimulatedVix> = horizons(wanted.steps).map(sample).collect();
            let law_at =
                |horizon: Horizon| &samples[usize::from(horizon.steps > wanted.steps.whole().max(1))];
            smiles.extend(super::smile(wanted, law_at));
        }
    }
    Ok(smiles)
}
