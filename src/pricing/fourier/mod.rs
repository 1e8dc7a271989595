//! The cosine-series engine.
//!
//! Like Fang and Oosterlee's (2008) COS method, it expands the density in a Fourier series whose
//! coefficients are values of the characteristic function, and integrates the payoff term by term. It
//! expands the *tilted* density over a whole period. Both errors then have bounds that come from the
//! model's own MGF: [`tails`] sets the period, and [`series`] the number of terms. Moving the tilt to
//! the saddle point gives the far [`wings`] relative accuracy.

mod series;
mod tails;
mod wings;

use self::series::{FourierSeries, Plan};
use self::tails::{Side, Tails};
use super::coefficients::{HorizonCoefficients, Line};
use super::convexity::{bulge, call};
use super::fraction::Horizon;
use super::pricer::Dynamics;
use super::{Settings, Value};
use crate::error::Stopped;
use crate::models::transform::Transform;
use crate::numerics::lanes::Block;
use crate::numerics::watch::Watch;

/// One maturity from one state.
#[derive(Debug, Clone)]
pub struct Slice {
    pub horizon: Horizon,
    pub loadings: Vec<f64>,
    /// ln E[exp X] for the horizon's return X, which is taken out of it: zero for whole steps under Q.
    pub drift: f64,
    pub log_strikes: Vec<f64>,
}

/// Why a slice has no Fourier price.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum FourierFailure {
    NoClosedForm,
    /// This and the rest hold the log of the factor by which the tolerance was missed.
    Grows(f64),
    NegativeDensity(f64),
    DecaysTooSlowly(f64),
}

impl FourierFailure {
    /// The log of the miss, kept finite and above zero for a search to follow.
    pub fn excess(self) -> f64 {
        match self {
            Self::NoClosedForm => 0.0,
            Self::Grows(excess) | Self::NegativeDensity(excess) | Self::DecaysTooSlowly(excess) => {
                if excess.is_nan() { 100.0 } else { excess.clamp(1e-6, 100.0) }
            }
        }
    }
}

impl std::fmt::Display for FourierFailure {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(match self {
            Self::NoClosedForm => "the model has no closed form",
            Self::Grows(_) => {
                "the recursion is not a distribution (its characteristic function exceeds 1 in size)"
            }
            Self::NegativeDensity(_) => {
                "the recursion is not a distribution (its density is negative beyond the tolerance)"
            }
            Self::DecaysTooSlowly(_) => {
                "the characteristic function does not decay enough to reach the tolerance"
            }
        })
    }
}

/// What every stage works with.
#[derive(Clone, Copy)]
struct CosEngine<'a> {
    dynamics: &'a Dynamics,
    transform: &'a dyn Transform,
    settings: &'a Settings,
    watch: &'a Watch,
    /// Of every slice in hand. Shrinking the return by this factor is the same as shrinking the MGF's argument.
    shrink: f64,
}

impl CosEngine<'_> {
    fn real_rows(self, z: &Block, steps: &[u32]) -> Vec<HorizonCoefficients> {
        self.dynamics.coefficients.real(self.transform, z, self.shrink, steps)
    }

    fn complex_rows(self, line: Line, block: usize, steps: &[u32]) -> Vec<HorizonCoefficients> {
        self.dynamics.coefficients.complex(self.transform, line, block, self.shrink, steps)
    }
}

/// The error aimed at, as a share of a price's upper bound, where an implied volatility is wanted.
const RELATIVE_ERROR: f64 = 1e-6;
/// The least error worth aiming at: below it, rounding limits the untilted series.
pub const LEAST_ERROR: f64 = 1e-12;
/// Strikes at which every slice's density is tested, whatever was asked for.
const TEST_STRIKES: usize = 32;
/// Slices computed together, which bounds the memory that their series take.
const BATCH: usize = 128;

/// Each slice's values, one for each of its strikes, or why it has none.
pub fn price(
    dynamics: &Dynamics,
    slices: &[Slice],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<Result<Vec<Value>, FourierFailure>>, Stopped> {
    let Some(transform) = dynamics.process.transform() else {
        return Ok(vec![Err(FourierFailure::NoClosedForm); slices.len()]);
    };

    let mut results = Vec::with_capacity(slices.len());
    let alike = slices.chunk_by(|a, b| a.horizon.shrink == b.horizon.shrink);
    for batch in alike.flat_map(|alike| alike.chunks(BATCH)) {
        let engine = CosEngine { dynamics, transform, settings, watch, shrink: batch[0].horizon.shrink };
        let mut tails = Tails::probe(engine, batch);
        let plans: Vec<Plan> =
            batch.iter().zip(&tails).map(|(slice, tails)| plan(slice, tails, settings)).collect();
        series::expand(engine, batch, &plans, |index, series| {
            let slice = &batch[index];
            let tails = &mut tails[index];
            let mut values =
                series.and_then(|series| evaluate(&series, slice, tails, &plans[index], settings));
            if let (Ok(values), true) = (&mut values, settings.wings) {
                wings::refine(engine, slice, tails, values)?;
            }
            Ok(values)
        })
        .map(|batch| results.extend(batch))?;
    }
    Ok(results)
}

/// A tenth of the tolerance, since a butterfly adds up the errors of its legs.
fn absolute_error(settings: &Settings) -> f64 {
    0.1 * settings.tolerance.min(1e-9)
}

/// The untilted series for the strikes whose time value is not negligible.
fn plan(slice: &Slice, tails: &Tails, settings: &Settings) -> Plan {
    let mut error = absolute_error(settings);
    let [lowest, highest] = Side::BOTH.map(|side| {
        let reach = tails.reach(side, error.ln());
        let farthest = slice.log_strikes.iter().map(|k| side.sign() * k).fold(0.0, f64::max);
        let within = slice
            .log_strikes
            .iter()
            .map(|k| side.sign() * k)
            .filter(|distance| *distance <= reach)
            .fold(0.0, f64::max);
        (side.sign() * within, RELATIVE_ERROR * tails.ln_bound(side.sign() * farthest).exp())
    });
    // A little more accuracy here is cheaper than a tilted series, if it saves one.
    for (_, wanted) in
        [lowest, highest].into_iter().filter(|(_, wanted)| settings.wings && *wanted > LEAST_ERROR)
    {
        error = error.min(wanted);
    }
    let ends = [lowest.0, highest.0];
    let period = ends.map(|k| tails.period(0.0, k, (0.25 * error).ln())).into_iter().fold(0.0, f64::max);
    Plan {
        tilt: 0.0,
        period,
        ln_tail: (0.5 * error).ln() - 0.5 * highest.0,
        aliasing: 0.5 * error,
        covers: ends,
    }
}

fn evaluate(
    series: &FourierSeries,
    slice: &Slice,
    tails: &Tails,
    plan: &Plan,
    settings: &Settings,
) -> Result<Vec<Value>, FourierFailure> {
    if !series.converged {
        return Err(FourierFailure::DecaysTooSlowly(series.least_excess));
    }
    let slack = 0.5 * settings.tolerance;
    let [left, right] = Side::BOTH.map(|side| tails.reach(side, slack.ln()).min(series.period));
    let tests: Vec<f64> =
        (0..TEST_STRIKES).map(|i| (left + right) * i as f64 / (TEST_STRIKES - 1) as f64 - left).collect();
    // Aliasing adds convex terms, so this holds even where the period is too short to price.
    let mut calls: Vec<_> =
        tests.iter().zip(series.values(&tests, false)).map(|(k, value)| call(*k, value.price)).collect();
    let mut worst = bulge(&mut calls, |strike| slack * strike.max(1.0));

    let mut values = series.values(&slice.log_strikes, settings.greeks);
    calls.clear();
    calls.push((0.0, 1.0));
    for (&k, value) in slice.log_strikes.iter().zip(&mut values) {
        if (plan.covers[0]..=plan.covers[1]).contains(&k) {
            value.error += plan.aliasing;
        } else {
            *value = Value { error: absolute_error(settings), gamma: Some(0.0), ..Value::default() };
        }
        let (strike, price) = call(k, value.price);
        let bounded = value.price.clamp(0.0, strike.min(1.0));
        worst = worst.max(if value.price.is_nan() {
            f64::INFINITY
        } else {
            (bounded - value.price).abs() / slack
        });
        value.price = bounded;
        calls.push((strike, price));
    }
    worst = worst.max(bulge(&mut calls, |_| slack));
    if worst <= 1.0 { Ok(values) } else { Err(FourierFailure::NegativeDensity(worst.ln())) }
}
