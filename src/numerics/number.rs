//! The number types that a generating-function recursion runs on.

use std::f64::consts::TAU;
use std::ops::{Add, Mul, Neg, Sub};

use num_complex::Complex64;
use num_dual::{Dual2, Dual2_64, DualNum};

/// A real or complex number, a SIMD block of them, or a real with its derivatives.
///
/// Logs and roots are principal. Real types give NaN outside a function's domain, which is how a
/// recursion reports that it diverges.
pub trait Number:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Neg<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    /// `value` in the type of `self`, which only lends its SIMD token.
    fn constant(self, value: f64) -> Self;
    fn recip(self) -> Self;
    fn sqrt(self) -> Self;
    fn ln(self) -> Self;
    fn exp(self) -> Self;

    /// Marks a value that must be positive on the real axis.
    #[inline(always)]
    fn positive(self) -> Self {
        self
    }

    /// `self · factor`, adding to `turns` whatever the product's principal log loses.
    #[inline(always)]
    fn times_factor(self, factor: Self, _turns: &mut Self) -> Self {
        self * factor.positive()
    }

    /// `self · scale + addend`.
    #[inline(always)]
    fn scale_add(self, scale: f64, addend: Self) -> Self {
        self * scale + addend
    }

    /// `1 − scale · self`.
    #[inline(always)]
    fn one_minus(self, scale: f64) -> Self {
        self * -scale + 1.0
    }

    /// `1 − √(1 − self)`, without the cancellation.
    #[inline(always)]
    fn root_deficit(self) -> Self {
        self * (self.one_minus(1.0).sqrt() + 1.0).recip()
    }
}

/// A sum of principal logs, kept as a product so that most terms cost one multiplication.
pub struct LogSum<N> {
    settled: N,
    product: N,
    factors: u32,
}

impl<N: Number> LogSum<N> {
    /// So many factors of up to 1e12 leave the product's squared modulus finite.
    const FACTORS_PER_LOG: u32 = 12;

    /// Starts an empty sum. `like` only lends its type and its SIMD token.
    #[inline(always)]
    pub fn new(like: N) -> Self {
        Self { settled: like.constant(0.0), product: like.constant(1.0), factors: 0 }
    }

    /// Adds the principal log of `factor`.
    #[inline(always)]
    pub fn add_ln(&mut self, factor: N) {
        self.product = self.product.times_factor(factor, &mut self.settled);
        self.factors += 1;
        if self.factors == Self::FACTORS_PER_LOG {
            *self = Self { settled: self.total(), product: factor.constant(1.0), factors: 0 };
        }
    }

    /// The sum of the logs added so far.
    #[inline(always)]
    pub fn total(&self) -> N {
        self.settled + self.product.ln()
    }
}

impl Number for Complex64 {
    fn constant(self, value: f64) -> Self {
        value.into()
    }
    fn recip(self) -> Self {
        self.inv()
    }
    fn sqrt(self) -> Self {
        Complex64::sqrt(self)
    }
    fn ln(self) -> Self {
        Complex64::ln(self)
    }
    fn exp(self) -> Self {
        Complex64::exp(self)
    }
    fn times_factor(self, factor: Self, turns: &mut Self) -> Self {
        let product = self * factor;
        turns.im += TAU * ((self.arg() + factor.arg() - product.arg()) / TAU).round();
        product
    }
}

/// A real with its first four derivatives.
pub type Taylor = Dual2<Dual2_64>;

/// The variable of differentiation, at `value`.
pub fn variable(value: f64) -> Taylor {
    Dual2::new(Dual2_64::new(value, 1.0, 0.0), 1.0.into(), 0.0.into())
}

/// The value and its derivatives of order one to four.
pub fn derivatives(x: Taylor) -> [f64; 5] {
    [x.re.re, x.re.v1, x.re.v2, x.v1.v2, x.v2.v2]
}

impl Number for Taylor {
    fn constant(self, value: f64) -> Self {
        value.into()
    }
    fn recip(self) -> Self {
        DualNum::recip(&self)
    }
    fn sqrt(self) -> Self {
        DualNum::sqrt(&self)
    }
    fn ln(self) -> Self {
        DualNum::ln(&self)
    }
    fn exp(self) -> Self {
        DualNum::exp(&self)
    }
    fn positive(self) -> Self {
        if self.re.re > 0.0 { self } else { f64::NAN.into() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_sum_keeps_its_winding() {
        let factors =
            (0..100).map(|i| Complex64::from_polar(1.0 + 0.1 * f64::from(i), 2.9 - 0.04 * f64::from(i)));
        let mut sum = LogSum::new(Complex64::ZERO);
        factors.clone().for_each(|factor| sum.add_ln(factor));
        assert!((sum.total() - factors.map(Complex64::ln).sum::<Complex64>()).norm() < 1e-12);
    }

    #[test]
    fn taylor_numbers_carry_four_derivatives() {
        assert_eq!(derivatives(Number::exp(variable(0.0) * 2.0)), [1.0, 2.0, 4.0, 8.0, 16.0]);
    }
}
