//! Reals that may carry a gradient, so that one likelihood serves for values and for scores.

use nalgebra::{Const, SVector, U1};
use num_dual::{Derivative, DualNum, DualSVec64};

use super::special;

pub trait Real: DualNum<Primitive = f64> + Copy + Send + Sync {
    fn value(self) -> f64;

    /// The result of a function computed on plain values, given its partial derivatives.
    fn chain<const N: usize>(value: f64, partials: [(f64, Self); N]) -> Self;

    fn of(value: f64) -> Self {
        Self::from(value)
    }

    fn square(self) -> Self {
        self * self
    }

    /// `1 − self`
    fn complement(self) -> Self {
        -self + 1.0
    }

    fn at_least(self, floor: f64) -> Self {
        if self.value() < floor { Self::of(floor) } else { self }
    }

    fn ln_gamma(self) -> Self {
        Self::chain(special::ln_gamma(self.value()), [(special::digamma(self.value()), self)])
    }
}

impl Real for f64 {
    #[inline]
    fn value(self) -> f64 {
        self
    }

    #[inline]
    fn chain<const N: usize>(value: f64, _: [(f64, Self); N]) -> Self {
        value
    }
}

/// A real with `W` partial derivatives.
pub type Dual<const W: usize> = DualSVec64<W>;

impl<const W: usize> Real for Dual<W> {
    #[inline]
    fn value(self) -> f64 {
        self.re
    }

    #[inline]
    fn chain<const N: usize>(value: f64, partials: [(f64, Self); N]) -> Self {
        let mut total = Self::of(0.0);
        for (slope, argument) in partials {
            total += argument * slope;
        }
        total.re = value;
        total
    }
}

pub fn with_gradient<const W: usize>(value: f64, gradient: SVector<f64, W>) -> Dual<W> {
    Dual::new(value, Derivative::some(gradient))
}

pub fn gradient<const W: usize>(x: Dual<W>) -> SVector<f64, W> {
    x.eps.unwrap_generic(Const::<W>, U1)
}

/// The log density of a centred normal.
#[inline]
pub fn ln_normal<R: Real>(deviation: R, variance: R) -> R {
    let (precision, d) = (variance.value().recip(), deviation.value());
    let standardised = d * d * precision;
    R::chain(
        -0.5 * ((std::f64::consts::TAU * variance.value()).ln() + standardised),
        [(-d * precision, deviation), (0.5 * precision * (standardised - 1.0), variance)],
    )
}

/// The log density at `y` of the inverse Gaussian with mean `delta` and shape `delta²`.
pub fn ln_inverse_gaussian<R: Real>(y: R, delta: R) -> R {
    ln_normal(y - delta, y) + (delta / y).ln()
}
