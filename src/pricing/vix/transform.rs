//! The law of Y = VIX² from its moment generating function M, which the recursion gives since Y is affine.
//!
//! With μ = E[Y], the future is
//!
//! ```text
//! E√Y = √μ + ∫ (e^(−sμ) − M(−s))·s^(−3/2) ds/(2√π),    over s > 0
//! ```
//!
//! Calls are integrals along a [`contour`](super::contour).

use std::cell::OnceCell;
use std::f64::consts::PI;

use super::contour::{Contour, ContourValues};
use super::squared::Squared;
use super::{VixCall, VixLaw, VixSmile, VixStrikes};
use crate::models::Process;
use crate::models::transform::Transform;
use crate::numerics::lanes::{Block, LANES};
use crate::numerics::stats::distinct;
use crate::numerics::watch::Watch;
use crate::pricing::convexity::bulge;
use crate::pricing::error::Result;
use crate::pricing::fraction::{Horizon, horizons};
use crate::pricing::{FourierFailure, Settings};

/// VIX² at a usual level, which sets the scale of s.
pub const UNIT: f64 = 400.0;
/// The future's integral is a trapezoid rule in ln(s·UNIT), whose error at this spacing is e^(−π²/0.4), or 2e-11.
const SPACING: f64 = 0.4;
const FIRST_NODE: f64 = -14.0;
const BLOCKS: usize = 5;
/// In points. A put that is bounded below this has no time value, and no closed form is surer than this.
const NEGLIGIBLE: f64 = 1e-9;
/// The error allowed, in points, for each unit of `tolerance`: a ten-thousandth of a tick at the default.
const POINTS_PER_TOLERANCE: f64 = 5e3;
/// Horizons computed together, which bounds the memory that their nodes take.
const BATCH: usize = 32;

/// Horizons that share one backward pass.
struct Pass<'a> {
    transform: &'a dyn Transform,
    factors: &'a [f64],
    squared: Squared,
    days: Vec<u32>,
    /// Each contour's nodes for every horizon, once an option needs them.
    nodes: [OnceCell<Option<Vec<ContourValues>>>; 2],
}

impl Pass<'_> {
    /// ln M at a block of s, for each horizon. Each is a real part, and for complex s an imaginary one.
    fn combine(&self, coefficients: &[Block], s: &[Block]) -> Vec<[Block; 2]> {
        let parts = s.len();
        let of_horizon = |row: &[Block]| {
            let mut ln_mgf = [[0.0; LANES]; 2];
            for (part, (sum, s)) in ln_mgf.iter_mut().zip(s).enumerate() {
                *sum = s.map(|s| s * self.squared.constant);
                for (coefficient, factor) in
                    row.iter().skip(part).step_by(parts).zip([1.0].iter().chain(self.factors))
                {
                    sum.iter_mut()
                        .zip(coefficient)
                        .for_each(|(sum, coefficient)| *sum += coefficient * factor);
                }
            }
            ln_mgf
        };
        coefficients.chunks(coefficients.len() / self.days.len()).map(of_horizon).collect()
    }

    fn real(&self, s: Block) -> Vec<[Block; 2]> {
        self.combine(&self.transform.real_block_of_factors(&s, &self.squared.weights, &self.days), &[s])
    }

    /// Each horizon's s and ln M(−s), for s that ascend.
    fn laplace(&self) -> Vec<Vec<(f64, f64)>> {
        let mut points = vec![Vec::with_capacity(BLOCKS * LANES); self.days.len()];
        for block in 0..BLOCKS {
            let s: Block = std::array::from_fn(|lane| {
                (FIRST_NODE + SPACING * (block * LANES + lane) as f64).exp() / UNIT
            });
            for (points, [ln_mgf, _]) in points.iter_mut().zip(self.real(s.map(|s| -s))) {
                points.extend(s.into_iter().zip(ln_mgf));
            }
        }
        points
    }

    /// The largest s tried up to which every horizon's M is finite and moderate.
    fn reach(&self) -> Option<f64> {
        /// A larger ln M would cost digits by cancellation.
        const MODERATE: f64 = 8.0;
        let s: Block = std::array::from_fn(|lane| 2f64.powi(lane as i32 - 11) / UNIT);
        let sound = self
            .real(s)
            .into_iter()
            .map(|[ln_mgf, _]| ln_mgf.iter().take_while(|ln_mgf| **ln_mgf < MODERATE).count());
        Some(s[sound.min()?.checked_sub(1)?])
    }

    fn nodes(&self, contour: Contour) -> Option<&Vec<ContourValues>> {
        let ln_mgf = |s: &[Block; 2]| {
            self.combine(&self.transform.complex_block_of_factors(s, &self.squared.weights, &self.days), s)
        };
        self.nodes[contour as usize]
            .get_or_init(|| Some(contour.nodes(self.reach()?, self.days.len(), &ln_mgf)))
            .as_ref()
    }
}

enum Closed<'a> {
    /// The level of a model whose state follows a known path.
    Certain(f64),
    Random {
        pass: &'a Pass<'a>,
        index: usize,
        laplace: Vec<(f64, f64)>,
        future: Result<f64, FourierFailure>,
        allowed: f64,
    },
}

/// Cuts the points where M(−s) stops falling, as it does where a variance can go negative.
fn future(laplace: &mut Vec<(f64, f64)>, mean: f64, allowed: f64) -> Result<f64, FourierFailure> {
    let weight = |s: f64| SPACING / (2.0 * (PI * s).sqrt());
    let mut total = mean.sqrt() + laplace.iter().map(|(s, _)| weight(*s) * (-s * mean).exp()).sum::<f64>();
    let falling = laplace.windows(2).take_while(|pair| pair[1].1 < pair[0].1).count();
    laplace.truncate(falling + 1);
    total -= laplace.iter().map(|(s, ln_mgf)| weight(*s) * ln_mgf.exp()).sum::<f64>();
    let (s, ln_mgf) = laplace[falling];
    let error = ln_mgf.exp() / (PI * s).sqrt();
    if error < allowed && total > 0.0 {
        Ok(total)
    } else {
        Err(FourierFailure::NegativeDensity((error / allowed).ln()))
    }
}

impl VixLaw for Closed<'_> {
    fn future(&self) -> Result<(f64, Option<f64>), FourierFailure> {
        match self {
            Self::Certain(level) => Ok((*level, None)),
            Self::Random { future, .. } => Ok(((*future)?, None)),
        }
    }

    fn calls(&self, strikes: &[f64]) -> Result<Vec<VixCall>, FourierFailure> {
        let future = self.future()?.0;
        let plain = |strike: f64| VixCall::without_time_value(future, strike, NEGLIGIBLE);
        let (Self::Random { pass, index, laplace, allowed, .. }, false) = (self, strikes.is_empty()) else {
            return Ok(strikes.iter().copied().map(plain).collect());
        };
        // Chernoff's bound: the put is worth at most K·M(−s)·e^(sK²), for any s.
        let ln_negligible = (NEGLIGIBLE / future).ln();
        let floor = laplace.iter().map(|(s, ln_mgf)| (ln_negligible - ln_mgf) / s).fold(0.0, f64::max).sqrt();
        let mut excess = f64::INFINITY;
        for nodes in Contour::BOTH.into_iter().filter_map(|contour| pass.nodes(contour)) {
            let call =
                |&strike: &f64| if strike < floor { plain(strike) } else { nodes[*index].call(strike) };
            let mut calls: Vec<VixCall> = strikes.iter().map(call).collect();
            excess = misfit(strikes, &calls, future) / allowed;
            if excess <= 1.0 {
                calls.iter_mut().for_each(|call| call.error = call.error.max(NEGLIGIBLE));
                return Ok(calls);
            }
        }
        Err(FourierFailure::DecaysTooSlowly(excess.ln()))
    }
}

/// In points: the worst of the calls' own errors, and of their breaches of the bounds and of convexity.
fn misfit(strikes: &[f64], calls: &[VixCall], future: f64) -> f64 {
    let own = |(strike, call): (&f64, &VixCall)| {
        let miss = call.error.max((future - strike).max(0.0) - call.price);
        if (call.price + call.error).is_finite() { miss } else { f64::INFINITY }
    };
    let mut curve: Vec<(f64, f64)> =
        strikes.iter().zip(calls).map(|(strike, call)| (*strike, call.price)).collect();
    curve.push((0.0, future));
    strikes.iter().zip(calls).map(own).fold(bulge(&mut curve, |_| 1.0), f64::max)
}

/// The mean of Y after each of the ascending `days`.
fn means(process: &dyn Process, squared: &Squared, factors: &[f64], days: &[u32]) -> Vec<f64> {
    let mut factors = factors.to_vec();
    let mut today = 0;
    let after = |&day: &u32| {
        for _ in std::mem::replace(&mut today, day)..day {
            process.expect(&mut factors);
        }
        squared.at(process, &factors)
    };
    days.iter().map(after).collect()
}

/// The closed-form VIX smile at each of `wanted`, or why it has none.
pub fn smiles(
    (process, transform): (&dyn Process, &dyn Transform),
    factors: &[f64],
    wanted: &[VixStrikes],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<Result<VixSmile, FourierFailure>>> {
    let whole = Squared::of(transform);
    let allowed = settings.tolerance.max(1e-10) * POINTS_PER_TOLERANCE;
    let now = whole.at(process, factors);
    let mut smiles = Vec::with_capacity(wanted.len());
    let shrink = |wanted: &VixStrikes| wanted.steps.0.min(1.0).sqrt();
    for batch in wanted.chunk_by(|a, b| shrink(a) == shrink(b)).flat_map(|alike| alike.chunks(BATCH)) {
        watch.check()?;
        let days = distinct(
            batch.iter().flat_map(|wanted| horizons(wanted.steps)).map(|(_, horizon)| horizon.steps),
        );
        let pass = Pass {
            transform,
            factors,
            squared: whole.shrunk(shrink(&batch[0]), now),
            days,
            nodes: Default::default(),
        };
        let means = means(process, &pass.squared, factors, &pass.days);
        let laws: Vec<Closed> = if process.is_predictable() {
            means.iter().map(|mean| Closed::Certain(mean.max(NEGLIGIBLE).sqrt())).collect()
        } else {
            let law = |(index, mut laplace)| {
                let future = future(&mut laplace, means[index], allowed);
                Closed::Random { pass: &pass, index, laplace, future, allowed }
            };
            pass.laplace().into_iter().enumerate().map(law).collect()
        };
        let law_at = |horizon: Horizon| &laws[pass.days.partition_point(|day| *day < horizon.steps)];
        for wanted in batch {
            watch.check()?;
            smiles.push(super::smile(wanted, law_at));
        }
    }
    Ok(smiles)
}
