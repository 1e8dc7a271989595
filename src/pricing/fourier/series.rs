//! The series itself: its terms, and its sums at any strikes.
//!
//! With α = ½ + tilt, period L and zⱼ = α + 2πi·j/L, the sum (2/L)·Σ′ Re[M(zⱼ)·e^((1−zⱼ)k) / (zⱼ(zⱼ − 1))]
//! is the option at log strike k, plus its damped images at k ± L, k ± 2L, …. The images' intrinsic
//! values sum in closed form and are taken out. Their time values are the aliasing error.

use std::f64::consts::{PI, TAU};

use super::{CosEngine, FourierFailure, Slice};
use crate::error::Stopped;
use crate::numerics::complex_lanes::ComplexLanes;
use crate::numerics::lanes::{Block, Kernel, LANES, Lanes, Simd, dispatch};
use crate::numerics::number::Number;
use crate::numerics::order::sort_by_float;
use crate::numerics::stats::distinct;
use crate::numerics::trigonometric::Summands;
use crate::pricing::Value;
use crate::pricing::coefficients::Line;

/// What a series must achieve.
pub struct Plan {
    pub tilt: f64,
    /// The least period, in log strike.
    pub period: f64,
    /// The log of the largest remainder, before the strike's factor e^((1−α)k).
    pub ln_tail: f64,
    pub aliasing: f64,
    /// The span of log strikes that it is good for.
    pub covers: [f64; 2],
}

/// Slices share frequencies, and so one pass of the recursion, if their periods are within this ratio.
const SHARING: f64 = 2.0;
/// Rounding a period up to a geometric grid this fine wastes at most 12% of the terms.
const PERIODS_AN_OCTAVE: f64 = 6.0;
/// Limits on the terms of one series, alone and times its days; a tilted one gets a sixteenth.
const MAX_TERMS: usize = 1 << 19;
const MAX_STEPS: usize = 1 << 23;
/// Gamma converges more slowly than the price. It gets up to so many terms to reach this share of the density's peak.
const GAMMA_TERMS: usize = 1 << 14;
const GAMMA_AIM: f64 = 1e-7;
const GAMMA_LIMIT: f64 = 3e-3;

/// The Fourier series of one slice's tilted density, built a block of terms at a time.
pub struct FourierSeries {
    alpha: f64,
    pub period: f64,
    days: u32,
    /// ln M(α), by which the terms are divided.
    ln_mgf: f64,
    terms: Vec<[Block; 2]>,
    /// Σ|term|, and the size of the last terms.
    mass: f64,
    last: f64,
    pub converged: bool,
    /// The log of the least remainder so far, over the one that is wanted.
    pub least_excess: f64,
}

/// Builds every slice's series, longest periods first, and returns what `finish` makes of each.
pub(super) fn expand<T>(
    engine: CosEngine,
    slices: &[Slice],
    plans: &[Plan],
    mut finish: impl FnMut(usize, Result<FourierSeries, FourierFailure>) -> Result<T, Stopped>,
) -> Result<Vec<T>, Stopped> {
    let mut order: Vec<usize> = (0..slices.len()).collect();
    sort_by_float(&mut order, |&at| -plans[at].period);
    let mut finished: Vec<Option<T>> = slices.iter().map(|_| None).collect();
    let mut rest = &order[..];
    while let Some(&longest) = rest.first() {
        // Periods come from a fixed geometric grid, so that a new state mostly finds its coefficients kept.
        let period = ((plans[longest].period.log2() * PERIODS_AN_OCTAVE).ceil() / PERIODS_AN_OCTAVE).exp2();
        // A day or two can need very many terms, so those share with nothing.
        let shares =
            |&index: &usize| plans[index].period * SHARING > period && slices[index].horizon.steps > 2;
        let (group, later) = rest.split_at(1 + rest[1..].iter().take_while(|index| shares(index)).count());
        rest = later;
        let alpha = 0.5 + plans[longest].tilt;
        let mut active: Vec<(usize, FourierSeries)> = group
            .iter()
            .map(|&index| (index, FourierSeries::new(alpha, period, slices[index].horizon.steps)))
            .collect();
        let mut block = 0;
        while !active.is_empty() {
            engine.watch.check()?;
            let days = distinct(active.iter().map(|(_, series)| series.days));
            let rows = engine.complex_rows(Line { re: alpha, step: TAU / period }, block, &days);
            let mut at = 0;
            while let Some((index, series)) = active.get_mut(at) {
                let row = rows[days.partition_point(|day| *day < series.days)].blocks();
                let outcome =
                    series.extend(row, &slices[*index]).map(|()| series.is_complete(engine, &plans[*index]));
                if outcome == Ok(false) {
                    at += 1;
                } else {
                    let (index, series) = active.swap_remove(at);
                    finished[index] = Some(finish(index, outcome.map(|_| series))?);
                }
            }
            block += 1;
        }
    }
    Ok(finished.into_iter().flatten().collect())
}

impl FourierSeries {
    fn new(alpha: f64, period: f64, days: u32) -> Self {
        Self {
            alpha,
            period,
            days,
            ln_mgf: 0.0,
            terms: Vec::with_capacity(16),
            mass: 0.0,
            last: 1.0,
            converged: false,
            least_excess: f64::INFINITY,
        }
    }

    fn frequency(&self) -> f64 {
        (self.terms.len() * LANES - 1) as f64 * TAU / self.period
    }

    /// A bound on the terms left out, if the transform's size does not rise again: they are then below
    /// (2/L)·last/u², and their sum below the integral (1/π)·∫ last/u² du from the last frequency on.
    fn remainder(&self) -> f64 {
        self.last / (PI * self.frequency())
    }

    /// An estimate of the same for gamma, as a share of its peak.
    fn gamma_remainder(&self) -> f64 {
        self.last * (self.terms.len() * LANES) as f64 / self.mass
    }

    fn extend(&mut self, coefficients: &[Block], slice: &Slice) -> Result<(), FourierFailure> {
        let sizes = dispatch(Extension(self, coefficients, slice));
        if !sizes.iter().all(|size| *size <= 1.0 + 1e-7) {
            return Err(FourierFailure::Grows(self.least_excess));
        }
        self.mass += sizes.iter().sum::<f64>();
        self.last = sizes[LANES - 2].max(sizes[LANES - 1]);
        Ok(())
    }

    fn is_complete(&mut self, engine: CosEngine, plan: &Plan) -> bool {
        let terms = self.terms.len() * LANES;
        let share = if plan.tilt == 0.0 { 1 } else { 16 };
        let excess = self.remainder().ln() + self.ln_mgf - plan.ln_tail;
        self.least_excess = self.least_excess.min(excess);
        self.converged =
            excess <= 0.0 && self.frequency() * engine.shrink >= engine.dynamics.process.revives_until();
        // A transform that turns upward has given all it can: its least remainder is behind it.
        let wants_gamma = engine.settings.greeks
            && plan.tilt == 0.0
            && terms < GAMMA_TERMS
            && self.gamma_remainder() > GAMMA_AIM;
        let exhausted = terms * share >= MAX_TERMS.min(MAX_STEPS / self.days as usize);
        (self.converged && !(wants_gamma && self.is_falling())) || exhausted
    }

    fn is_falling(&self) -> bool {
        self.terms
            .last()
            .is_some_and(|[re, im]| re[LANES - 1].hypot(im[LANES - 1]) < re[LANES - 4].hypot(im[LANES - 4]))
    }

    /// The option's value at each log strike. Errors cover truncation and rounding; the caller adds aliasing.
    pub fn values(&self, log_strikes: &[f64], greeks: bool) -> Vec<Value> {
        dispatch(SeriesSums(self, log_strikes, greeks))
    }

    #[inline(always)]
    fn nodes<S: Simd>(&self, simd: S, block: usize) -> ComplexLanes<S> {
        ComplexLanes {
            re: Lanes::splat(simd, self.alpha),
            im: Lanes::counting(simd, (block * LANES) as f64) * (TAU / self.period),
        }
    }
}

/// Adds a block of terms, and returns their sizes.
struct Extension<'a>(&'a mut FourierSeries, &'a [Block], &'a Slice);

impl Kernel for Extension<'_> {
    type Output = Block;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Block {
        let Self(series, coefficients, slice) = self;
        let coefficients = coefficients.as_chunks::<2>().0;
        let z = series.nodes(simd, series.terms.len());
        let mut exponent =
            z.scale_add(-slice.drift, ComplexLanes::load(simd, &coefficients[0][0], &coefficients[0][1]));
        for ([re, im], loading) in coefficients[1..].iter().zip(&slice.loadings) {
            exponent = ComplexLanes::load(simd, re, im).scale_add(*loading, exponent);
        }
        if series.terms.is_empty() {
            series.ln_mgf = exponent.re.store()[0];
        }
        let size = (exponent.re - series.ln_mgf).exp();
        let term = ComplexLanes::rotation(exponent.im).scale(size);
        series.terms.push([term.re.store(), term.im.store()]);
        size.store()
    }
}

struct SeriesSums<'a>(&'a FourierSeries, &'a [f64], bool);

/// The weight of all the images of an intrinsic value, Σ e^(−n|x|) over n ≥ 1, signed as x. It comes as the exponent
/// −|x| and the factor ±1/(1 − e^(−|x|)), so that the exponent can join others before it underflows.
fn images(x: f64) -> (f64, f64) {
    let exponent = -x.abs();
    (exponent, -x.signum() / exponent.exp_m1())
}

impl Kernel for SeriesSums<'_> {
    type Output = Vec<Value>;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Vec<Value> {
        /// A scale below this is kept apart from the price, which would otherwise underflow.
        const LN_SMALLEST: f64 = -500.0;
        let Self(series, log_strikes, greeks) = self;
        let alpha = series.alpha;
        let period = series.period;
        // Coefficients of the price, of delta and of gamma.
        let mut orders: [Vec<[Block; 2]>; 3] = Default::default();
        let mut magnitude = 0.0;
        for (block, [re, im]) in series.terms.iter().enumerate() {
            let z = series.nodes(simd, block);
            let term = ComplexLanes::load(simd, re, im) * (2.0 / period);
            let of_price = term * (z * (z - 1.0)).recip();
            magnitude += of_price.norm_sqr().sqrt().sum();
            orders[0].push([of_price.re.store(), of_price.im.store()]);
            if greeks {
                orders[1].push([(of_price * z).re.store(), (of_price * z).im.store()]);
                orders[2].push([term.re.store(), term.im.store()]);
            }
        }
        orders.iter_mut().filter_map(|order| order.first_mut()).for_each(|first| first[0][0] *= 0.5);
        let orders = Summands::new(orders);
        // Each term carries a few roundings of its own, a random walk of them from the recursion, and its exponent's.
        let roundings = 4.0 + f64::from(series.days).sqrt() + series.ln_mgf.abs();
        let error = series.remainder() + magnitude * f64::EPSILON * roundings;
        let resolved = alpha != 0.5 || series.gamma_remainder() < GAMMA_LIMIT;
        let (forward_exponent, forward_factor) = images((alpha - 1.0) * period);
        let (strike_exponent, strike_factor) = images(alpha * period);

        let mut values = Vec::with_capacity(log_strikes.len());
        for chunk in log_strikes.chunks(LANES) {
            let mut block = [chunk[0]; LANES];
            block[..chunk.len()].copy_from_slice(chunk);
            let k = Lanes::load(simd, &block);
            let [of_price, of_delta, of_gamma] = orders.at(k * (-TAU / period));
            let ln_scale = k * (1.0 - alpha) + series.ln_mgf;
            let of_forward = (-ln_scale + forward_exponent).exp() * forward_factor;
            let of_strike = (k - ln_scale + strike_exponent).exp() * strike_factor;
            let prices = (of_price - of_forward + of_strike).store();
            let deltas = (of_delta - of_forward).store();
            let gammas = of_gamma.store();
            let scales = ln_scale.exp().store();
            let strikes = k.exp().store();
            let ln_scales = ln_scale.store();
            for (lane, &k) in chunk.iter().enumerate() {
                // Between the poles the sum is the call less the forward, which is the put less the strike.
                let (intrinsic, slope) = if alpha != 0.5 {
                    (0.0, 0.0)
                } else if k >= 0.0 {
                    (1.0, 1.0)
                } else {
                    (strikes[lane], 0.0)
                };
                let (scale, ln_scale) =
                    if ln_scales[lane] < LN_SMALLEST { (1.0, ln_scales[lane]) } else { (scales[lane], 0.0) };
                values.push(Value {
                    price: prices[lane] * scale + intrinsic,
                    error: error * scale,
                    ln_scale,
                    delta: deltas[lane] * scales[lane] + slope,
                    gamma: resolved.then_some((gammas[lane] * scales[lane]).max(0.0)),
                    simulated: false,
                });
            }
        }
        values
    }
}
