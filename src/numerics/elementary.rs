//! exp, ln, sin, cos and atan2 on SIMD vectors, by range reduction and Taylor series.
//!
//! Each is good to a few units in the last place, with or without fused multiply-add.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, FRAC_PI_8, LN_2, LOG2_E, PI, SQRT_2};

use fearless_simd::{f64x4, prelude::*};

/// Adding this rounds to an integer and leaves it in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// The leading 26 bits of `x`, whose product with a modest integer is exact.
const fn head(x: f64) -> f64 {
    f64::from_bits(x.to_bits() & !((1 << 27) - 1))
}

const LN_2_HEAD: f64 = head(LN_2);
/// The second terms are what the `f64` constants lack of the true values.
const LN_2_TAIL: f64 = (LN_2 - LN_2_HEAD) + 2.319_046_813_846_299_6e-17;
const HALF_PI: [f64; 3] = [head(FRAC_PI_2), FRAC_PI_2 - head(FRAC_PI_2), 6.123_233_995_736_766e-17];

/// `signⁱ / (first + i·stride)!`
const fn factorial_series<const N: usize>(first: usize, stride: usize, sign: f64) -> [f64; N] {
    let mut series = [0.0; N];
    let mut term = 1.0;
    let mut order = 0;
    let mut i = 0;
    while i < N {
        while order < first + i * stride {
            order += 1;
            term /= order as f64;
        }
        series[i] = term;
        term *= sign;
        i += 1;
    }
    series
}

/// `signⁱ / (2i + 1)`
const fn odd_series<const N: usize>(sign: f64) -> [f64; N] {
    let mut series = [0.0; N];
    let mut numerator = 1.0;
    let mut i = 0;
    while i < N {
        series[i] = numerator / (2 * i + 1) as f64;
        numerator *= sign;
        i += 1;
    }
    series
}

/// Even and odd powers are summed apart, which halves the chain of dependent steps.
#[inline(always)]
fn polynomial<S: Simd, const N: usize>(x: f64x4<S>, coefficients: [f64; N]) -> f64x4<S> {
    const { assert!(N.is_multiple_of(2)) };
    let square = x * x;
    let mut even = f64x4::splat(x.simd, coefficients[N - 2]);
    let mut odd = f64x4::splat(x.simd, coefficients[N - 1]);
    for i in (0..N / 2 - 1).rev() {
        even = even.mul_add(square, coefficients[2 * i]);
        odd = odd.mul_add(square, coefficients[2 * i + 1]);
    }
    odd.mul_add(x, even)
}

/// The exponential of each lane, which flushes to zero below e⁻⁷⁰⁸.
#[inline(always)]
pub fn exp<S: Simd>(x: f64x4<S>) -> f64x4<S> {
    let rounded = x.mul_add(LOG2_E, ROUNDER);
    let n = rounded - ROUNDER;
    let r = n.mul_add(-LN_2_TAIL, n.mul_add(-LN_2_HEAD, x));
    let power_of_two = f64x4::from_bits((rounded.to_bits() + 1023) << 52);
    let value = polynomial(r, const { factorial_series::<14>(0, 1, 1.0) }) * power_of_two;
    let value = x.simd_lt(-708.0).select(f64x4::splat(x.simd, 0.0), value);
    x.simd_gt(709.0).select(f64x4::splat(x.simd, f64::INFINITY), value)
}

/// The natural log of each lane; NaN unless `x` is a positive, finite, normal number.
#[inline(always)]
pub fn ln<S: Simd>(x: f64x4<S>) -> f64x4<S> {
    // The offset puts the mantissa in [√½, √2).
    let shifted = x.to_bits() + (1f64.to_bits() - (SQRT_2 / 2.0).to_bits());
    let exponent = f64x4::from_bits((shifted >> 52) + ROUNDER.to_bits()) - (ROUNDER + 1023.0);
    let mantissa = f64x4::from_bits((shifted & ((1 << 52) - 1)) + (SQRT_2 / 2.0).to_bits());
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let series = (s + s) * polynomial(s * s, const { odd_series::<10>(1.0) });
    let value = exponent.mul_add(LN_2_HEAD, exponent.mul_add(LN_2_TAIL, series));
    (x.simd_ge(f64::MIN_POSITIVE) & x.simd_le(f64::MAX)).select(value, f64x4::splat(x.simd, f64::NAN))
}

/// The sine and the cosine of each lane.
#[inline(always)]
pub fn sin_cos<S: Simd>(x: f64x4<S>) -> (f64x4<S>, f64x4<S>) {
    let rounded = x.mul_add(FRAC_2_PI, ROUNDER);
    let n = rounded - ROUNDER;
    let r = n.mul_add(-HALF_PI[2], n.mul_add(-HALF_PI[1], n.mul_add(-HALF_PI[0], x)));
    let sin = r * polynomial(r * r, const { factorial_series::<8>(1, 2, -1.0) });
    let cos = polynomial(r * r, const { factorial_series::<10>(0, 2, -1.0) });
    let quadrant = rounded.to_bits();
    let even = (quadrant & 1).simd_eq(0);
    (
        f64x4::from_bits(even.select(sin, cos).to_bits() ^ ((quadrant & 2) << 62)),
        f64x4::from_bits(even.select(cos, sin).to_bits() ^ (((quadrant + 1) & 2) << 62)),
    )
}

/// The angle of the point (x, y) in each lane, from −π to π.
#[inline(always)]
pub fn atan2<S: Simd>(y: f64x4<S>, x: f64x4<S>) -> f64x4<S> {
    let simd = x.simd;
    let steep = y.abs().simd_gt(x.abs());
    let low = steep.select(x, y).abs();
    let high = steep.select(y, x).abs();
    // Rotate by 0, π/8 or π/4, whichever leaves an angle within π/16.
    let past_first = low.simd_gt(high * 0.1989);
    let past_second = low.simd_gt(high * 0.6682);
    let zero = f64x4::splat(simd, 0.0);
    let tangent = past_first.select(f64x4::splat(simd, 0.414_213_562_373_095_03), zero);
    let tangent = past_second.select(f64x4::splat(simd, 1.0), tangent);
    let turned = past_first.select(f64x4::splat(simd, FRAC_PI_8), zero);
    let turned = past_second.select(f64x4::splat(simd, FRAC_PI_4), turned);
    let t = (low - tangent * high) / tangent.mul_add(low, high);
    let angle = t.mul_add(polynomial(t * t, const { odd_series::<12>(-1.0) }), turned);
    let angle = steep.select(-angle + FRAC_PI_2, angle);
    x.simd_lt(0.0).select(-angle + PI, angle).copysign(y)
}
