//! Bounds on option prices from the MGF at real arguments, and the period that they call for.
//!
//! For p = ½ ± s with s ≥ ½, the call (+) or put (−) at log strike k is worth at most
//! exp(k/2 + C(s) ∓ s·k), where C(s) = ln M(p) + q·ln q − (1 + q)·ln(1 + q) and q = s − ½.
//!
//! This is Markov's inequality: the payoff (S − K)⁺ is at most Sᵖ·K^(−q)·q^q/p^p,
//! with equality at S = K·p/q, and the expectation of Sᵖ is M(p). The put is the same with 1/S for S.

use super::{CosEngine, Slice};
use crate::numerics::lanes::{Block, Kernel, LANES, Lanes, Simd, dispatch};
use crate::numerics::number::Number;
use crate::numerics::order::sort_by_float;
use crate::numerics::stats::distinct;

/// One tail of the distribution, named by the options that are out of the money there.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Side {
    Puts,
    Calls,
}

impl Side {
    /// Both sides, puts first.
    pub const BOTH: [Self; 2] = [Self::Puts, Self::Calls];

    /// The side that is out of the money at a log strike.
    pub fn of(log_strike: f64) -> Self {
        if log_strike < 0.0 { Self::Puts } else { Self::Calls }
    }

    /// The sign of the side's log strikes: −1 for puts, and 1 for calls.
    pub fn sign(self) -> f64 {
        if self == Self::Calls { 1.0 } else { -1.0 }
    }
}

/// The log MGF at one real argument p = ½ ± s, and the bound on prices that it gives.
#[derive(Debug, Clone, Copy)]
pub struct Probe {
    pub s: f64,
    pub ln_mgf: f64,
    /// The constant C(s) of the bound.
    pub ln_bound: f64,
}

/// The probes of the MGF on one side.
#[derive(Debug, Clone)]
pub struct Tail {
    /// The probes, ascending in s from ½.
    pub probes: Vec<Probe>,
    /// The least s at which the MGF is known to be infinite, or not that of a distribution.
    pub edge: f64,
}

/// One slice's probes on both sides, which bound its option prices at any strike.
pub struct Tails([Tail; 2]);

/// Each block of MGF arguments is half for puts and half for calls, and spans a factor of 16 in q.
const PER_SIDE: usize = LANES / 2;
const FIRST_BLOCK: i32 = 1;
const LAST_BLOCK: i32 = 6;

/// One block of real MGF arguments. They are the same for every state, so that their coefficients can be kept.
fn argument_block(index: i32) -> Block {
    const STEPS: [f64; PER_SIDE] = [1.0, 1.41, 2.0, 2.83, 4.0, 5.66, 8.0, 11.3];
    let first = 0.25 * 16f64.powi(index);
    std::array::from_fn(|lane| {
        if lane < PER_SIDE { -first * STEPS[lane] } else { 1.0 + first * STEPS[lane - PER_SIDE] }
    })
}

impl Tail {
    fn add(&mut self, probes: &[Probe]) {
        self.probes.extend(probes);
        sort_by_float(&mut self.probes, |probe| probe.s);
        self.probes.dedup_by(|a, b| a.s - b.s < 1e-9 * b.s);
        // A log MGF is convex and rises from zero here; a recursion that stops doing so bounds nothing.
        let mut slope = 0.0;
        let broken = self.probes.windows(2).position(|pair| {
            let next = (pair[1].ln_mgf - pair[0].ln_mgf) / (pair[1].s - pair[0].s);
            !(next.is_finite() && next >= 0.999 * std::mem::replace(&mut slope, next) - 1e-13)
        });
        if let Some(last) = broken {
            self.edge = self.edge.min(self.probes[last + 1].s);
            self.probes.truncate(last + 1);
        }
    }

    /// Whether larger arguments could still tighten a bound that matters.
    fn is_open(&self) -> bool {
        /// In e-foldings: the bound at this probe's saddle point is then 3e-10, about the tolerance.
        const ENOUGH: f64 = 22.0;
        let [.., before, last] = self.probes[..] else { return false };
        self.edge.is_infinite()
            && last.s * (last.ln_mgf - before.ln_mgf) / (last.s - before.s) - last.ln_mgf < ENOUGH
    }

    /// Whether the first block began beyond the arguments that matter.
    fn starts_late(&self) -> bool {
        /// A log MGF this large belongs to prices of 1e-5 and less.
        const FAR_OUT: f64 = 12.0;
        self.probes.get(2).is_none_or(|probe| probe.ln_mgf > FAR_OUT)
    }

    /// The probe that best bounds the option this far out, and its C(s) − s·distance.
    pub fn best(&self, distance: f64) -> (usize, f64) {
        let bounds = self.probes.iter().map(|probe| probe.ln_bound - probe.s * distance).enumerate();
        bounds.fold((0, f64::INFINITY), |best, next| if next.1 < best.1 { next } else { best })
    }
}

impl Tails {
    /// Probes each slice's MGF on both sides, as far out as can still tighten a bound.
    pub(super) fn probe(engine: CosEngine, slices: &[Slice]) -> Vec<Self> {
        let tail = || {
            let mut probes = Vec::with_capacity(3 * LANES);
            probes.push(Probe { s: 0.5, ln_mgf: 0.0, ln_bound: 0.0 });
            Tail { probes, edge: f64::INFINITY }
        };
        let mut all: Vec<Self> = slices.iter().map(|_| Self([tail(), tail()])).collect();
        for index in [FIRST_BLOCK, 0].into_iter().chain(FIRST_BLOCK + 1..=LAST_BLOCK) {
            let wants = |tails: &Self| {
                index == FIRST_BLOCK
                    || tails.0.iter().any(if index == 0 { Tail::starts_late } else { Tail::is_open })
            };
            let days = distinct(
                slices
                    .iter()
                    .zip(&all)
                    .filter(|(_, tails)| wants(tails))
                    .map(|(slice, _)| slice.horizon.steps),
            );
            if days.is_empty() {
                continue;
            }
            let z = argument_block(index);
            let rows = engine.real_rows(&z, &days);
            for (slice, tails) in slices.iter().zip(&mut all).filter(|(_, tails)| wants(tails)) {
                let probes = dispatch(Probes(
                    &z,
                    rows[days.partition_point(|day| *day < slice.horizon.steps)].blocks(),
                    slice,
                ));
                tails.0.iter_mut().zip(probes.chunks(PER_SIDE)).for_each(|(tail, probes)| tail.add(probes));
            }
        }
        all
    }

    /// The probes on one side.
    pub fn tail(&self, side: Side) -> &Tail {
        &self.0[side as usize]
    }

    /// Adds a block of probes, evenly spaced strictly between two values of s.
    pub(super) fn probe_between(
        &mut self,
        engine: CosEngine,
        slice: &Slice,
        side: Side,
        low: f64,
        high: f64,
    ) {
        let z = std::array::from_fn(|lane| {
            0.5 + side.sign() * (low + (high - low) * (lane + 1) as f64 / (LANES + 1) as f64)
        });
        let rows = engine.real_rows(&z, &[slice.horizon.steps]);
        self.0[side as usize].add(&dispatch(Probes(&z, rows[0].blocks(), slice)));
    }

    /// The log of an upper bound on the time value.
    pub fn ln_bound(&self, log_strike: f64) -> f64 {
        0.5 * log_strike + self.tail(Side::of(log_strike)).best(log_strike.abs()).1
    }

    /// The distance in log strike beyond which the time value is below exp(`ln_error`).
    pub fn reach(&self, side: Side, ln_error: f64) -> f64 {
        let distances = self
            .tail(side)
            .probes
            .iter()
            .map(|probe| (probe.ln_bound - ln_error) / (probe.s - 0.5 * side.sign()));
        distances.fold(f64::INFINITY, f64::min).max(0.0)
    }

    /// The least period at which each tail wraps less than exp(`ln_error`) onto this strike.
    pub fn period(&self, tilt: f64, log_strike: f64, ln_error: f64) -> f64 {
        let of_side = |side: Side| {
            let tilt = side.sign() * tilt;
            let distance = side.sign() * log_strike;
            let beyond = self.tail(side).probes.iter().filter(|probe| probe.s > tilt);
            // At least one e-folding a period, so that the later images add no more than the first.
            let periods = beyond.map(|probe| {
                (0.5 * log_strike + probe.ln_bound - probe.s * distance - ln_error).max(1.0)
                    / (probe.s - tilt)
            });
            periods.fold(f64::INFINITY, f64::min)
        };
        of_side(Side::Puts).max(of_side(Side::Calls))
    }
}

struct Probes<'a>(&'a Block, &'a [Block], &'a Slice);

impl Kernel for Probes<'_> {
    type Output = [Probe; LANES];

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Self::Output {
        let Self(z, coefficients, slice) = self;
        let mut ln_mgf = Lanes::load(simd, z).scale_add(-slice.drift, Lanes::load(simd, &coefficients[0]));
        for (coefficient, loading) in coefficients[1..].iter().zip(&slice.loadings) {
            ln_mgf = Lanes::load(simd, coefficient).scale_add(*loading, ln_mgf);
        }
        let s = z.map(|p| (p - 0.5).abs());
        let q = Lanes::load(simd, &s) - 0.5;
        let ln_bound = (ln_mgf + q * q.ln() - (q + 1.0) * (q + 1.0).ln()).store();
        let ln_mgf = ln_mgf.store();
        std::array::from_fn(|lane| Probe { s: s[lane], ln_mgf: ln_mgf[lane], ln_bound: ln_bound[lane] })
    }
}
