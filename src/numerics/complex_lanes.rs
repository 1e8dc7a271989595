//! Blocks of complex numbers, with real and imaginary parts in separate vectors.

use std::f64::consts::TAU;
use std::ops::{Add, Mul, Neg, Sub};

use fearless_simd::prelude::*;

use super::elementary;
use super::lanes::{Block, Lanes, each};
use super::number::Number;

/// A SIMD block of complex numbers, one in each lane.
#[derive(Clone, Copy)]
pub struct ComplexLanes<S: Simd> {
    pub re: Lanes<S>,
    pub im: Lanes<S>,
}

impl<S: Simd> ComplexLanes<S> {
    /// Loads the real and imaginary parts from memory.
    #[inline(always)]
    pub fn load(simd: S, re: &Block, im: &Block) -> Self {
        Self { re: Lanes::load(simd, re), im: Lanes::load(simd, im) }
    }

    /// The unit complex number e^(i·angle) in each lane.
    #[inline(always)]
    pub fn rotation(angle: Lanes<S>) -> Self {
        let mut re = angle;
        let mut im = angle;
        for i in 0..angle.0.len() {
            (im.0[i], re.0[i]) = elementary::sin_cos(angle.0[i]);
        }
        Self { re, im }
    }

    /// The squared modulus of each lane.
    #[inline(always)]
    pub fn norm_sqr(self) -> Lanes<S> {
        self.re.mul_add(self.re, self.im * self.im)
    }

    /// Multiplies each lane by a real factor.
    #[inline(always)]
    pub fn scale(self, factor: Lanes<S>) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// Computes `self · factor + addend` in each lane.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self {
            re: self.re.mul_add(factor.re, (-self.im).mul_add(factor.im, addend.re)),
            im: self.re.mul_add(factor.im, self.im.mul_add(factor.re, addend.im)),
        }
    }
}

macro_rules! additive {
    ($($trait:ident $method:ident),*) => {$(
        impl<S: Simd> $trait for ComplexLanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self { re: self.re.$method(other.re), im: self.im.$method(other.im) }
            }
        }
        impl<S: Simd> $trait<f64> for ComplexLanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                Self { re: self.re.$method(other), im: self.im }
            }
        }
    )*};
}
additive!(Add add, Sub sub);

impl<S: Simd> Mul for ComplexLanes<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self {
            re: self.re.mul_add(other.re, -(self.im * other.im)),
            im: self.re.mul_add(other.im, self.im * other.re),
        }
    }
}

impl<S: Simd> Mul<f64> for ComplexLanes<S> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: f64) -> Self {
        self.scale(self.re.constant(other))
    }
}

impl<S: Simd> Neg for ComplexLanes<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self { re: -self.re, im: -self.im }
    }
}

impl<S: Simd> Number for ComplexLanes<S> {
    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        Self { re: self.re.constant(value), im: self.re.constant(0.0) }
    }

    #[inline(always)]
    fn recip(self) -> Self {
        Self { re: self.re, im: -self.im }.scale(self.norm_sqr().recip())
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        let larger = ((self.norm_sqr().sqrt() + each!(i => self.re.0[i].abs())) * 0.5).sqrt();
        let smaller = self.im * 0.5 / larger;
        Self {
            re: each!(i => self.re.0[i].simd_ge(0.0).select(larger.0[i], smaller.0[i].abs())),
            im: each!(i => self.re.0[i].simd_ge(0.0).select(smaller.0[i], larger.0[i].copysign(self.im.0[i]))),
        }
    }

    #[inline(always)]
    fn ln(self) -> Self {
        Self { re: self.norm_sqr().ln() * 0.5, im: each!(i => elementary::atan2(self.im.0[i], self.re.0[i])) }
    }

    #[inline(always)]
    fn exp(self) -> Self {
        Self::rotation(self.im).scale(self.re.exp())
    }

    #[inline(always)]
    fn times_factor(self, factor: Self, turns: &mut Self) -> Self {
        let product = self * factor;
        let turn = self.re.constant(TAU).0[0];
        for i in 0..turns.im.0.len() {
            // The angle has passed ±π where both factors lie in one half-plane and the product in the other.
            let a = self.im.0[i].to_bits();
            let b = factor.im.0[i].to_bits();
            let c = product.im.0[i].to_bits();
            let crossed = (((a ^ c) & (b ^ c)) >> 63).simd_eq(1);
            let signed_turn = turn.copysign(self.im.0[i]);
            turns.im.0[i] += crossed.select(signed_turn, self.re.constant(0.0).0[0]);
        }
        product
    }

    #[inline(always)]
    fn scale_add(self, scale: f64, addend: Self) -> Self {
        Self { re: self.re.scale_add(scale, addend.re), im: self.im.scale_add(scale, addend.im) }
    }

    #[inline(always)]
    fn one_minus(self, scale: f64) -> Self {
        Self { re: self.re.one_minus(scale), im: self.im * -scale }
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::Level;
    use num_complex::Complex64;

    use super::*;
    use crate::numerics::lanes::{Kernel, LANES, dispatch_at};
    use crate::numerics::number::LogSum;

    #[inline(always)]
    fn functions<N: Number>(z: N) -> [N; 5] {
        let mut logs = LogSum::new(z);
        for _ in 0..30 {
            logs.add_ln(z);
        }
        [z.exp(), z.ln(), z.sqrt(), z.recip(), logs.total()]
    }

    struct Functions(Block, Block);

    impl Kernel for Functions {
        type Output = [(Block, Block); 5];
        #[inline(always)]
        fn run<S: Simd>(self, simd: S) -> Self::Output {
            functions(ComplexLanes::load(simd, &self.0, &self.1)).map(|z| (z.re.store(), z.im.store()))
        }
    }

    #[test]
    fn every_instruction_set_agrees_with_scalar_arithmetic() {
        for level in [Level::new(), Level::baseline()] {
            for size in -60..28 {
                let z: [Complex64; LANES] = std::array::from_fn(|lane| {
                    let angle = lane as f64 * 0.39 + f64::from(size) * 0.071;
                    Complex64::from_polar(1.26_f64.powi(size), angle)
                });
                let results = dispatch_at(level, Functions(z.map(|z| z.re), z.map(|z| z.im)));
                for (lane, z) in z.into_iter().enumerate() {
                    for (which, expected) in functions(z).into_iter().enumerate() {
                        let got = Complex64::new(results[which].0[lane], results[which].1[lane]);
                        let allowed = 2e-15 * expected.norm() + [0.0, 4e-16, 0.0, 0.0, 2e-14][which];
                        assert!((got - expected).norm() <= allowed, "{which} at {z}: {got} for {expected}");
                    }
                }
            }
        }
    }
}
