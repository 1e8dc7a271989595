//! Special functions and densities without a closed form.

use std::f64::consts::{PI, TAU};

use implied_vol::{DefaultSpecialFn, SpecialFn};

use super::complex_lanes::ComplexLanes;
use super::lanes::{Kernel, LANES, Lanes, Simd, dispatch};
use super::number::Number;
use super::real::Real;

pub use statrs::function::gamma::{digamma, ln_gamma};

/// The standard normal distribution function, Φ.
pub fn normal_cdf(x: f64) -> f64 {
    DefaultSpecialFn::norm_cdf(x)
}

/// The standard normal density, φ.
pub fn normal_pdf(x: f64) -> f64 {
    (-0.5 * x * x).exp() / TAU.sqrt()
}

/// The inverse of the standard normal distribution function, Φ⁻¹.
pub fn normal_quantile(probability: f64) -> f64 {
    DefaultSpecialFn::inverse_norm_cdf(probability)
}

/// The scaled complementary error function, e^(x²)·erfc(x).
pub fn erfcx(x: f64) -> f64 {
    DefaultSpecialFn::erfcx(x)
}

/// The density of Gamma(shape + Poisson(noncentrality)), for one shape and many arguments.
pub struct NoncentralGamma<R> {
    shape: R,
    ln_gamma: f64,
    digamma: f64,
}

impl<R: Real> NoncentralGamma<R> {
    /// Prepares the density for one shape, at unit scale.
    pub fn new(shape: R) -> Self {
        Self { shape, ln_gamma: ln_gamma(shape.value()), digamma: digamma(shape.value()) }
    }

    /// The log density at `y`; NaN where `y · noncentrality` is negative or too large for the series.
    pub fn ln_density(&self, y: R, noncentrality: R) -> R {
        let at = y.value();
        let mean_count = noncentrality.value();
        let shape = self.shape.value();
        let (ln_series, by_product, by_shape) = self.bessel_series(at * mean_count);
        R::chain(
            ln_series - mean_count - at + (shape - 1.0) * at.ln(),
            [
                (by_product * mean_count - 1.0 + (shape - 1.0) / at, y),
                (by_product * at - 1.0, noncentrality),
                (by_shape + at.ln(), self.shape),
            ],
        )
    }

    /// ln Σ qᵏ/(k!·Γ(shape + k)), with its derivatives in q and in the shape.
    fn bessel_series(&self, q: f64) -> (f64, f64, f64) {
        if !(0.0..1e11).contains(&q) {
            return (f64::NAN, 0.0, 0.0);
        }
        let shape = self.shape.value();
        // On crisis days the terms peak far from zero: start where they begin to count.
        let peak = 0.5 * ((shape * shape + 4.0 * q).sqrt() - shape);
        let mut k = (peak - 9.0 * peak.sqrt()).max(0.0).floor();
        let (ln_first, mut psi) = if k == 0.0 {
            (-self.ln_gamma, self.digamma)
        } else {
            (k * q.ln() - ln_gamma(k + 1.0) - ln_gamma(shape + k), digamma(shape + k))
        };
        let mut term = 1.0;
        let mut sum = 0.0;
        let mut by_q = 0.0;
        let mut by_shape = 0.0;
        while term > 1e-16 * sum {
            let shared = 1.0 / ((shape + k) * (k + 1.0));
            let inverse = shared * (k + 1.0);
            sum += term;
            by_q += term * inverse;
            by_shape -= term * psi;
            psi += inverse;
            term *= q * shared;
            k += 1.0;
        }
        (ln_first + sum.ln(), by_q / sum, by_shape / sum)
    }
}

/// The density and CDF at `z` of N(0,1) + `weight`·IG(`delta`), by Fourier inversion.
///
/// Both are good to about 1e-12 in absolute terms, and NaN if that would take too many nodes.
pub fn normal_plus_inverse_gaussian<R: Real>(z: R, weight: R, delta: R) -> (R, R) {
    let inversion = InversionNode { z: z.value(), weight: weight.value(), delta: delta.value() };
    let [density, cdf] = dispatch(inversion).map(|[value, by_z, by_weight, by_delta]| {
        R::chain(value, [(by_z, z), (by_weight, weight), (by_delta, delta)])
    });
    (density, cdf + 0.5)
}

struct InversionNode {
    z: f64,
    weight: f64,
    delta: f64,
}

impl Kernel for InversionNode {
    type Output = [[f64; 4]; 2];

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Self::Output {
        const LAST_FREQUENCY: f64 = 7.5;
        let Self { z, weight, delta } = self;
        let period = (z - weight * delta).abs() + 8.0 + weight.abs() * (8.0 * delta.sqrt() + 45.0);
        let step = TAU / period;
        let blocks = (LAST_FREQUENCY / step / LANES as f64).ceil();
        if !(1.0..500.0).contains(&blocks) {
            return [[f64::NAN; 4]; 2];
        }
        let zero = Lanes::splat(simd, 0.0);
        let mut sums = [[zero; 4]; 2];
        for block in 0..blocks as usize {
            let u = Lanes::counting(simd, (block * LANES) as f64 + 0.5) * step;
            let iu = ComplexLanes { re: zero, im: u };
            let excess = (iu * (2.0 * weight)).root_deficit();
            let phi = excess.scale_add(delta, ComplexLanes { re: u * u * -0.5, im: u * -z }).exp();
            let by_weight = phi * iu * excess.one_minus(1.0).recip() * delta;
            let inverse_u = u.recip();
            for (i, term) in [phi, -(phi * iu), by_weight, phi * excess].into_iter().enumerate() {
                sums[0][i] = sums[0][i] + term.re;
                sums[1][i] = sums[1][i] - term.im * inverse_u;
            }
        }
        let mut totals = [[0.0; 4]; 2];
        for (total, sum) in totals.as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
            *total = sum.sum() * step / PI;
        }
        totals
    }
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{Continuous, Discrete, Gamma, Poisson};

    use super::*;
    use crate::numerics::real::ln_inverse_gaussian;

    #[test]
    fn the_noncentral_gamma_is_its_poisson_mixture() {
        for (shape, y, noncentrality) in
            [(1.3, 2.0, 3.0), (0.4, 0.01, 0.2), (1.0, 420.0, 380.0), (60.0, 50.0, 1.0)]
        {
            let counts = Poisson::new(noncentrality).unwrap();
            let mixture: f64 = (0..2000)
                .map(|k| (counts.ln_pmf(k) + Gamma::new(shape + k as f64, 1.0).unwrap().ln_pdf(y)).exp())
                .sum();
            assert!((NoncentralGamma::new(shape).ln_density(y, noncentrality) - mixture.ln()).abs() < 1e-10);
        }
    }

    #[test]
    fn the_inversion_agrees_with_direct_convolution() {
        for (z, weight, delta) in [(0.3, -0.8, 0.7), (-6.0, -1.5, 0.3), (2.0, 0.2, 9.0)] {
            let mut density = 0.0;
            let mut cdf = 0.0;
            for i in -8000..6000 {
                let y = (f64::from(i) * 1e-3).exp();
                let mass = ln_inverse_gaussian(y, delta).exp() * y * 1e-3;
                density += mass * normal_pdf(z - weight * y);
                cdf += mass * normal_cdf(z - weight * y);
            }
            let got = normal_plus_inverse_gaussian(z, weight, delta);
            assert!((got.0 - density).abs() < 1e-11 && (got.1 - cdf).abs() < 1e-11, "{got:?}");
        }
    }
}
