//! Blocks of reals that one instruction stream works on, and run-time choice of the instructions.
//!
//! A block spans several hardware vectors: recursions are bound by latency, and independent vectors
//! fill the wait. Code that takes a [`Simd`] token must be `#[inline(always)]` to be compiled for it.

use std::ops::{Add, Div, Mul, Neg, Sub};
use std::sync::LazyLock;

use fearless_simd::{Level, f64x4, prelude::*};

use super::{elementary, number::Number};

pub use fearless_simd::Simd;

/// The number of reals in a block.
pub const LANES: usize = 16;

/// One value a lane, in memory.
pub type Block = [f64; LANES];

/// Work that is generic over the instruction set.
pub trait Kernel {
    type Output;
    fn run<S: Simd>(self, simd: S) -> Self::Output;
}

/// Setting `SMILECAST_SIMD=portable` keeps to the instructions that the build's target guarantees.
static LEVEL: LazyLock<Level> = LazyLock::new(|| match std::env::var("SMILECAST_SIMD").as_deref() {
    Ok("portable") => Level::baseline(),
    _ => Level::new(),
});

/// The name of the instruction set in use.
pub fn instruction_set() -> &'static str {
    #[cfg(target_arch = "x86_64")]
    if LEVEL.as_avx2().is_some() {
        return "avx2+fma";
    }
    "portable"
}

/// Runs `kernel` on the best instructions that this processor has.
pub fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    dispatch_at(*LEVEL, kernel)
}

/// Runs `kernel` on the instructions of a given level.
pub(super) fn dispatch_at<K: Kernel>(level: Level, kernel: K) -> K::Output {
    // Two x86 levels instead of the crate's four: each is a copy of every recursion.
    #[cfg(target_arch = "x86_64")]
    match (level.as_avx2(), level.as_sse2()) {
        (Some(simd), _) => simd.vectorize(
            #[inline(always)]
            || kernel.run(simd),
        ),
        (None, Some(simd)) => kernel.run(simd),
        (None, None) => unreachable!("SSE2 is part of x86-64"),
    }
    #[cfg(not(target_arch = "x86_64"))]
    fearless_simd::dispatch!(level, simd => kernel.run(simd))
}

/// A SIMD block of [`LANES`] reals, with arithmetic lane by lane.
#[derive(Clone, Copy)]
pub struct Lanes<S: Simd>(pub(super) [f64x4<S>; LANES / 4]);

/// Builds [`Lanes`] from an expression in the index of the hardware vector.
macro_rules! each {
    ($i:ident => $vector:expr) => {
        each!(@ $i, $vector, 0 1 2 3)
    };
    (@ $i:ident, $vector:expr, $($n:literal)*) => {
        Lanes([$({ let $i: usize = $n; $vector }),*])
    };
}
pub(super) use each;

impl<S: Simd> Lanes<S> {
    /// Puts the same value in every lane.
    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self([f64x4::splat(simd, value); LANES / 4])
    }

    /// Loads a block from memory.
    #[inline(always)]
    pub fn load(simd: S, block: &Block) -> Self {
        let vectors = block.as_chunks::<4>().0;
        each!(i => f64x4::load_array_ref(simd, &vectors[i]))
    }

    /// The block that holds `first`, `first + 1`, and so on.
    #[inline(always)]
    pub fn counting(simd: S, first: f64) -> Self {
        Self::load(simd, &std::array::from_fn(|lane| lane as f64)) + first
    }

    /// Copies the lanes to a block in memory.
    #[inline(always)]
    pub fn store(self) -> Block {
        let mut block = [0.0; LANES];
        for (vector, slot) in self.0.into_iter().zip(block.as_chunks_mut::<4>().0) {
            vector.store_array(slot);
        }
        block
    }

    /// Computes `self · factor + addend` in each lane.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, addend: Self) -> Self {
        each!(i => self.0[i].mul_add(factor.0[i], addend.0[i]))
    }

    /// Loads a block with the instructions of `self`.
    #[inline(always)]
    pub fn with(self, block: &Block) -> Self {
        Self::load(self.0[0].simd, block)
    }

    /// The greater of the two in each lane.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        each!(i => self.0[i].max(other.0[i]))
    }

    /// The size of each lane.
    #[inline(always)]
    pub fn abs(self) -> Self {
        each!(i => self.0[i].abs())
    }

    /// The sum over all the lanes.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        ((self.0[0] + self.0[1]) + (self.0[2] + self.0[3])).reduce_sum()
    }
}

macro_rules! arithmetic {
    ($($trait:ident $method:ident),*) => {$(
        impl<S: Simd> $trait for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                each!(i => self.0[i].$method(other.0[i]))
            }
        }
        impl<S: Simd> $trait<f64> for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                each!(i => self.0[i].$method(other))
            }
        }
    )*};
}
arithmetic!(Add add, Sub sub, Mul mul, Div div);

impl<S: Simd> Neg for Lanes<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        each!(i => -self.0[i])
    }
}

impl<S: Simd> Number for Lanes<S> {
    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        Self::splat(self.0[0].simd, value)
    }
    #[inline(always)]
    fn recip(self) -> Self {
        self.constant(1.0) / self
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        each!(i => self.0[i].sqrt())
    }
    #[inline(always)]
    fn ln(self) -> Self {
        each!(i => elementary::ln(self.0[i]))
    }
    #[inline(always)]
    fn exp(self) -> Self {
        each!(i => elementary::exp(self.0[i]))
    }
    #[inline(always)]
    fn positive(self) -> Self {
        let nan = self.constant(f64::NAN);
        each!(i => self.0[i].simd_gt(0.0).select(self.0[i], nan.0[i]))
    }
    #[inline(always)]
    fn scale_add(self, scale: f64, addend: Self) -> Self {
        self.mul_add(self.constant(scale), addend)
    }
    #[inline(always)]
    fn one_minus(self, scale: f64) -> Self {
        self.scale_add(-scale, self.constant(1.0))
    }
}
