//! Reals that may carry a gradient, so that one likelihood serves for values and for scores.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use super::dual::Dual;
use super::special;

/// The four operations, with this on their right.
pub trait Arithmetic<Right>:
    Add<Right, Output = Self> + Sub<Right, Output = Self> + Mul<Right, Output = Self> + Div<Right, Output = Self>
{
}

impl Arithmetic<f64> for f64 {}
impl<const W: usize> Arithmetic<f64> for Dual<W> {}
impl<const W: usize> Arithmetic<Self> for Dual<W> {}

/// A plain `f64`, or a [`Dual`] that carries a gradient through the same arithmetic.
pub trait Real:
    Arithmetic<Self>
    + Arithmetic<f64>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
    + Sum
    + From<f64>
    + Copy
    + Send
    + Sync
    + 'static
{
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

    #[inline]
    fn recip(self) -> Self {
        let inverse = self.value().recip();
        Self::chain(inverse, [(-inverse * inverse, self)])
    }

    #[inline]
    fn sqrt(self) -> Self {
        let root = self.value().sqrt();
        Self::chain(root, [(root * self.value().recip() * 0.5, self)])
    }

    #[inline]
    fn exp(self) -> Self {
        let power = self.value().exp();
        Self::chain(power, [(power, self)])
    }

    #[inline]
    fn exp_m1(self) -> Self {
        Self::chain(self.value().exp_m1(), [(self.value().exp(), self)])
    }

    #[inline]
    fn ln(self) -> Self {
        Self::chain(self.value().ln(), [(self.value().recip(), self)])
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

impl<const W: usize> Real for Dual<W> {
    #[inline]
    fn value(self) -> f64 {
        self.value
    }

    #[inline]
    fn chain<const N: usize>(value: f64, partials: [(f64, Self); N]) -> Self {
        let mut total = Self::of(value);
        for (slope, argument) in partials {
            total += if slope.is_finite() {
                argument.map(0.0, |partial| partial * slope)
            } else {
                // A constant stays one where the slope is infinite, as at the root of a variance floored at zero.
                argument.map(0.0, |partial| if partial == 0.0 { 0.0 } else { partial * slope })
            };
        }
        total
    }
}

/// The log density of a centred normal.
#[inline]
pub fn ln_normal<R: Real>(deviation: R, variance: R) -> R {
    let precision = variance.value().recip();
    let d = deviation.value();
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

#[cfg(test)]
mod tests {
    use num_dual::{Dual64, DualNum};

    use super::*;

    #[test]
    fn every_operation_has_the_gradient_that_num_dual_gives() {
        macro_rules! formula {
            ($x:expr, $y:expr) => {{
                let x = $x;
                let y = $y;
                let mut total = (x * y - x / y + 2.0).sqrt() * 3.0;
                total += (-x).exp() / 7.0;
                total -= (y - 0.25).ln();
                total *= (x + y).recip();
                [total, x.exp_m1()].into_iter().sum()
            }};
        }
        for (x, y) in [(0.3, 1.7), (2.5, 0.9), (1e-8, 40.0)] {
            let ours: Dual<2> =
                formula!(Dual { value: x, gradient: [1.0, 0.0] }, Dual { value: y, gradient: [0.0, 1.0] });
            for (axis, [dx, dy]) in [[1.0, 0.0], [0.0, 1.0]].into_iter().enumerate() {
                let theirs: Dual64 = formula!(Dual64::new(x, dx), Dual64::new(y, dy));
                assert!((ours.value / theirs.re - 1.0).abs() < 1e-14);
                assert!((ours.gradient[axis] / theirs.eps - 1.0).abs() < 1e-14);
            }
        }
    }

    #[test]
    fn a_value_held_at_zero_has_a_root_without_a_gradient() {
        let floored = Dual { value: -1.0, gradient: [1.0, 2.0] }.at_least(0.0);
        assert_eq!(floored.sqrt().gradient, [0.0; 2]);
    }
}
