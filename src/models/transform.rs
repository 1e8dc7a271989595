//! Affine moment generating functions: ln E[exp(z·Σx)] = a(z) + Σ bᵢ(z)·loadingᵢ.
//!
//! A family writes its [`Recursion`] once. [`Transform`] runs it on each number type.

use num_complex::Complex64;

use crate::numerics::complex_lanes::ComplexLanes;
use crate::numerics::lanes::{Block, Kernel, Lanes, Simd, dispatch};
use crate::numerics::number::{Number, Taylor, variable};

pub trait Recursion: Send + Sync {
    /// For each of `gaps`, takes that many more daily steps, then emits a and every bᵢ.
    ///
    /// Implementations are `#[inline(always)]`, as is all that they call, and use no closures:
    /// only inlined code is compiled for the instruction set chosen at run time.
    fn recurse<N: Number>(&self, z: N, gaps: &[u32], out: &mut impl Emit<N>);
}

pub trait Emit<N> {
    fn emit(&mut self, coefficient: N);
}

impl<N> Emit<N> for Vec<N> {
    #[inline(always)]
    fn emit(&mut self, coefficient: N) {
        self.push(coefficient);
    }
}

struct Blocks(Vec<Block>);

impl<S: Simd> Emit<Lanes<S>> for Blocks {
    #[inline(always)]
    fn emit(&mut self, coefficient: Lanes<S>) {
        self.0.push(coefficient.store());
    }
}

impl<S: Simd> Emit<ComplexLanes<S>> for Blocks {
    #[inline(always)]
    fn emit(&mut self, coefficient: ComplexLanes<S>) {
        self.emit(coefficient.re);
        self.emit(coefficient.im);
    }
}

/// Each method returns the coefficients of every one of `days`, which ascend, one after another.
pub trait Transform: Send + Sync {
    /// NaN in the lanes where the expectation is infinite.
    fn real_block(&self, z: &Block, days: &[u32]) -> Vec<Block>;
    /// Each coefficient is two blocks, real then imaginary.
    fn complex_block(&self, re: f64, im: &Block, days: &[u32]) -> Vec<Block>;
    fn complex(&self, z: Complex64, days: &[u32]) -> Vec<Complex64>;
    /// With derivatives in z; NaN where the expectation is infinite.
    fn taylor(&self, z: f64, days: &[u32]) -> Vec<Taylor>;
}

fn gaps(days: &[u32]) -> Vec<u32> {
    days.iter().scan(0, |last, &day| Some(day - std::mem::replace(last, day))).collect()
}

impl<R: Recursion> Transform for R {
    fn real_block(&self, z: &Block, days: &[u32]) -> Vec<Block> {
        dispatch(RealRun(self, z, &gaps(days)))
    }

    fn complex_block(&self, re: f64, im: &Block, days: &[u32]) -> Vec<Block> {
        dispatch(ComplexRun(self, re, im, &gaps(days)))
    }

    fn complex(&self, z: Complex64, days: &[u32]) -> Vec<Complex64> {
        let mut out = Vec::new();
        self.recurse(z, &gaps(days), &mut out);
        out
    }

    fn taylor(&self, z: f64, days: &[u32]) -> Vec<Taylor> {
        let mut out = Vec::new();
        self.recurse(variable(z), &gaps(days), &mut out);
        out
    }
}

/// Room for the widest model's coefficients.
const WIDTH: usize = 24;

struct RealRun<'a, R>(&'a R, &'a Block, &'a [u32]);

impl<R: Recursion> Kernel for RealRun<'_, R> {
    type Output = Vec<Block>;
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Vec<Block> {
        let mut out = Blocks(Vec::with_capacity(WIDTH * self.2.len()));
        self.0.recurse(Lanes::load(simd, self.1), self.2, &mut out);
        out.0
    }
}

struct ComplexRun<'a, R>(&'a R, f64, &'a Block, &'a [u32]);

impl<R: Recursion> Kernel for ComplexRun<'_, R> {
    type Output = Vec<Block>;
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Vec<Block> {
        let mut out = Blocks(Vec::with_capacity(2 * WIDTH * self.3.len()));
        let z = ComplexLanes { re: Lanes::splat(simd, self.1), im: Lanes::load(simd, self.2) };
        self.0.recurse(z, self.3, &mut out);
        out.0
    }
}

/// The log of the generating function, from one horizon's coefficients.
pub fn combine<N: Number>(coefficients: &[N], loadings: &[f64]) -> N {
    coefficients[1..]
        .iter()
        .zip(loadings)
        .fold(coefficients[0], |sum, (b, loading)| b.scale_add(*loading, sum))
}
