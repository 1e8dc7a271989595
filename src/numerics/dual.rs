//! A real that carries its gradient through arithmetic.
//!
//! num-dual has such a type, but it tests for an absent gradient and copies it in every operation. This one is a plain
//! array, whose loops the compiler inlines and vectorises.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

/// A dual number for forward-mode automatic differentiation: a real with `W` partial derivatives.
#[derive(Debug, Clone, Copy)]
pub struct Dual<const W: usize> {
    pub value: f64,
    pub gradient: [f64; W],
}

impl<const W: usize> Dual<W> {
    /// `value`, with each partial derivative made from this one's.
    #[inline]
    pub(super) fn map(mut self, value: f64, partial: impl Fn(f64) -> f64) -> Self {
        self.gradient.iter_mut().for_each(|own| *own = partial(*own));
        Self { value, ..self }
    }

    /// The same from those of two operands.
    #[inline]
    fn zip(mut self, other: Self, value: f64, partial: impl Fn(f64, f64) -> f64) -> Self {
        self.gradient.iter_mut().zip(&other.gradient).for_each(|(own, other)| *own = partial(*own, *other));
        Self { value, ..self }
    }
}

impl<const W: usize> From<f64> for Dual<W> {
    #[inline]
    fn from(value: f64) -> Self {
        Self { value, gradient: [0.0; W] }
    }
}

impl<const W: usize> Neg for Dual<W> {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        self.map(-self.value, |partial| -partial)
    }
}

impl<const W: usize> Sum for Dual<W> {
    #[inline]
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(0.0.into(), Add::add)
    }
}

macro_rules! operator {
    ($name:ident<$right:ty>::$method:ident($x:ident, $y:ident) $result:expr) => {
        impl<const W: usize> $name<$right> for Dual<W> {
            type Output = Self;

            #[inline]
            #[allow(
                clippy::suspicious_arithmetic_impl,
                reason = "the product and quotient rules mix operators"
            )]
            fn $method(self, $y: $right) -> Self {
                let $x = self;
                $result
            }
        }
    };
}

operator!(Add<Self>::add(x, y) x.zip(y, x.value + y.value, |dx, dy| dx + dy));
operator!(Sub<Self>::sub(x, y) x.zip(y, x.value - y.value, |dx, dy| dx - dy));
operator!(Mul<Self>::mul(x, y) x.zip(y, x.value * y.value, |dx, dy| dx * y.value + dy * x.value));
operator!(Div<Self>::div(x, y) {
    let inverse = y.value.recip();
    x.zip(y, x.value * inverse, |dx, dy| (dx * y.value - dy * x.value) * inverse * inverse)
});
operator!(Add<f64>::add(x, y) Self { value: x.value + y, ..x });
operator!(Sub<f64>::sub(x, y) Self { value: x.value - y, ..x });
operator!(Mul<f64>::mul(x, y) x.map(x.value * y, |dx| dx * y));
operator!(Div<f64>::div(x, y) x.map(x.value / y, |dx| dx / y));

macro_rules! assigning {
    ($name:ident::$method:ident, $operator:ident::$apply:ident) => {
        impl<const W: usize> $name for Dual<W> {
            #[inline]
            fn $method(&mut self, other: Self) {
                *self = $operator::$apply(*self, other);
            }
        }
    };
}

assigning!(AddAssign::add_assign, Add::add);
assigning!(SubAssign::sub_assign, Sub::sub);
assigning!(MulAssign::mul_assign, Mul::mul);
