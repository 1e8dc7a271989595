//! Affine moment generating functions: ln E[exp(z·Σx)] = a(z) + Σ bᵢ(z)·loadingᵢ.
//!
//! Started from other coefficients than zero, the same recursion gives the transform of the factors at the end.
//!
//! A family writes its [`Recursion`] once. [`Transform`] runs it on each number type.

use num_complex::Complex64;

use crate::numerics::complex_lanes::ComplexLanes;
use crate::numerics::lanes::{Block, Kernel, LANES, Lanes, Simd, dispatch};
use crate::numerics::number::{Number, Taylor, variable};

/// A model's backward recursion for the coefficients of its affine log moment generating function (MGF).
pub trait Recursion: Send + Sync {
    /// For each of `gaps`, takes that many more daily steps, then emits a and every bᵢ. The exponent also holds the
    /// last day's factors, each times its entry in `terminal`.
    ///
    /// Implementations are `#[inline(always)]`, as is all that they call, and use no closures:
    /// only inlined code is compiled for the instruction set chosen at run time.
    fn recurse<N: Number>(&self, z: N, terminal: Terminal<N>, gaps: &[u32], out: &mut impl Emit<N>);
}

/// The coefficients that a recursion starts from: `argument` times each weight, and zero where there is none.
#[derive(Clone, Copy)]
pub struct Terminal<'a, N> {
    argument: N,
    weights: &'a [f64],
}

impl<N: Number> Terminal<'_, N> {
    /// The starting coefficient of one factor.
    #[inline(always)]
    pub fn get(self, factor: usize) -> N {
        match self.weights.get(factor) {
            Some(weight) => self.argument * *weight,
            None => self.argument.constant(0.0),
        }
    }
}

/// Receives the coefficients that a [`Recursion`] produces.
pub trait Emit<N> {
    /// Takes the next coefficient.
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

/// The object-safe form of a [`Recursion`]. Each method returns the coefficients of every one of `days`, which ascend,
/// one after another.
pub trait Transform: Send + Sync {
    /// The coefficients at a block of real z; NaN in the lanes where the expectation is infinite.
    fn real_block(&self, z: &Block, days: &[u32]) -> Vec<Block>;
    /// The coefficients at a block of complex z with one real part. Each is two blocks, real then imaginary.
    fn complex_block(&self, re: f64, im: &Block, days: &[u32]) -> Vec<Block>;
    /// The coefficients at one complex z.
    fn complex(&self, z: Complex64, days: &[u32]) -> Vec<Complex64>;
    /// The coefficients with their derivatives in z; NaN where the expectation is infinite.
    fn taylor(&self, z: f64, days: &[u32]) -> Vec<Taylor>;

    /// The coefficients of E[exp(s·Σ weightᵢ·factorᵢ)], with the factors as they stand after the days.
    fn real_block_of_factors(&self, s: &Block, weights: &[f64], days: &[u32]) -> Vec<Block>;

    /// The coefficients of the factors' transform at complex s, given as its real and imaginary parts.
    fn complex_block_of_factors(&self, s: &[Block; 2], weights: &[f64], days: &[u32]) -> Vec<Block>;

    /// The coefficients of the factors' transform with their derivatives in s, at zero.
    fn taylor_of_factors(&self, weights: &[f64], days: &[u32]) -> Vec<Taylor>;
}

fn gaps(days: &[u32]) -> Vec<u32> {
    days.iter().scan(0, |last, &day| Some(day - std::mem::replace(last, day))).collect()
}

impl<R: Recursion> Transform for R {
    fn real_block(&self, z: &Block, days: &[u32]) -> Vec<Block> {
        dispatch(Run { recursion: self, argument: z, share: 1.0, weights: &[], gaps: &gaps(days) })
    }

    fn complex_block(&self, re: f64, im: &Block, days: &[u32]) -> Vec<Block> {
        dispatch(Run {
            recursion: self,
            argument: &[[re; LANES], *im],
            share: 1.0,
            weights: &[],
            gaps: &gaps(days),
        })
    }

    fn complex(&self, z: Complex64, days: &[u32]) -> Vec<Complex64> {
        scalar(self, z, Terminal { argument: z, weights: &[] }, days)
    }

    fn taylor(&self, z: f64, days: &[u32]) -> Vec<Taylor> {
        scalar(self, variable(z), Terminal { argument: variable(z), weights: &[] }, days)
    }

    fn real_block_of_factors(&self, s: &Block, weights: &[f64], days: &[u32]) -> Vec<Block> {
        dispatch(Run { recursion: self, argument: s, share: 0.0, weights, gaps: &gaps(days) })
    }

    fn complex_block_of_factors(&self, s: &[Block; 2], weights: &[f64], days: &[u32]) -> Vec<Block> {
        dispatch(Run { recursion: self, argument: s, share: 0.0, weights, gaps: &gaps(days) })
    }

    fn taylor_of_factors(&self, weights: &[f64], days: &[u32]) -> Vec<Taylor> {
        scalar(self, 0.0.into(), Terminal { argument: variable(0.0), weights }, days)
    }
}

fn scalar<N: Number>(recursion: &impl Recursion, z: N, terminal: Terminal<N>, days: &[u32]) -> Vec<N> {
    let mut out = Vec::new();
    recursion.recurse(z, terminal, &gaps(days), &mut out);
    out
}

/// Room for the widest model's coefficients.
const WIDTH: usize = 24;

/// A block of arguments, which load the return by `share` and the last day's factors by `weights`.
struct Run<'a, R, A> {
    recursion: &'a R,
    argument: &'a A,
    share: f64,
    weights: &'a [f64],
    gaps: &'a [u32],
}

impl<R: Recursion, A> Run<'_, R, A> {
    #[inline(always)]
    fn on<N: Number>(&self, argument: N) -> Vec<Block>
    where
        Blocks: Emit<N>,
    {
        let mut out =
            Blocks(Vec::with_capacity(WIDTH * self.gaps.len() * size_of::<A>() / size_of::<Block>()));
        let terminal = Terminal { argument, weights: self.weights };
        self.recursion.recurse(argument * self.share, terminal, self.gaps, &mut out);
        out.0
    }
}

impl<R: Recursion> Kernel for Run<'_, R, Block> {
    type Output = Vec<Block>;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Vec<Block> {
        self.on(Lanes::load(simd, self.argument))
    }
}

impl<R: Recursion> Kernel for Run<'_, R, [Block; 2]> {
    type Output = Vec<Block>;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Vec<Block> {
        self.on(ComplexLanes::load(simd, &self.argument[0], &self.argument[1]))
    }
}

/// The log of the generating function, from one horizon's coefficients.
pub fn combine<N: Number>(coefficients: &[N], loadings: &[f64]) -> N {
    coefficients[1..]
        .iter()
        .zip(loadings)
        .fold(coefficients[0], |sum, (b, loading)| b.scale_add(*loading, sum))
}
