//! e^(x²)·erfc(x) for complex x with a positive real part, by Weideman's (1994) rational series.
//!
//! With Z = (L − x)/(L + x), it is 2·Σ aₙ·Zⁿ⁻¹/(L + x)² + 1/(√π·(L + x)). The aₙ are the Fourier coefficients of
//! (L² + t²)·e^(−t²) in the angle θ, where t = L·tan(θ/2).

use std::f64::consts::{PI, SQRT_2};
use std::sync::LazyLock;

use super::complex_lanes::ComplexLanes;
use super::lanes::Simd;
use super::number::Number;

/// Enough for about twelve digits.
const TERMS: usize = 32;

/// Weideman's series for the scaled complementary error function, erfcx, of a complex argument.
pub struct ScaledErfc {
    length: f64,
    /// The last one first.
    coefficients: [f64; TERMS],
}

/// The series, whose coefficients are computed on first use.
pub static SCALED_ERFC: LazyLock<ScaledErfc> = LazyLock::new(|| {
    const POINTS: usize = 4 * TERMS;
    let length = (TERMS as f64 / SQRT_2).sqrt();
    let coefficient = |order: usize| {
        let term = |point: usize| {
            let angle = PI * (point as f64 + 0.5) / POINTS as f64;
            let t = length * (0.5 * angle).tan();
            (length * length + t * t) * (-t * t).exp() * (order as f64 * angle).cos()
        };
        (0..POINTS).map(term).sum::<f64>() / POINTS as f64
    };
    ScaledErfc { length, coefficients: std::array::from_fn(|index| coefficient(TERMS - index)) }
});

impl ScaledErfc {
    /// Evaluates e^(x²)·erfc(x) in each lane. The real parts of `x` must be positive.
    #[inline(always)]
    pub fn at<S: Simd>(&self, x: ComplexLanes<S>) -> ComplexLanes<S> {
        let inverse = (x + self.length).recip();
        let z = inverse * (2.0 * self.length) - 1.0;
        // The coefficients are real, so dividing by (t − Z)(t − Z̄) halves the work of Horner's rule.
        let sum = z.re * 2.0;
        let product = -z.norm_sqr();
        let mut last = z.re.constant(0.0);
        let mut before = z.re.constant(0.0);
        for &coefficient in &self.coefficients {
            (last, before) = (last.mul_add(sum, before.mul_add(product, last.constant(coefficient))), last);
        }
        let series = ComplexLanes { re: last - before * z.re, im: before * z.im };
        (series * inverse * 2.0 + PI.sqrt().recip()) * inverse
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;
    use crate::numerics::lanes::{Block, Kernel, LANES, dispatch};

    struct At(Block, Block);

    impl Kernel for At {
        type Output = (Block, Block);

        #[inline(always)]
        fn run<S: Simd>(self, simd: S) -> Self::Output {
            let found = SCALED_ERFC.at(ComplexLanes::load(simd, &self.0, &self.1));
            (found.re.store(), found.im.store())
        }
    }

    #[test]
    fn it_agrees_with_its_integral() {
        let x: [Complex64; LANES] = std::array::from_fn(|lane| {
            Complex64::from_polar(0.05 * 1.5f64.powi(lane as i32), 0.05 * lane as f64)
        });
        let (re, im) = dispatch(At(x.map(|x| x.re), x.map(|x| x.im)));
        for (lane, x) in x.into_iter().enumerate() {
            // (2/√π)·∫ exp(−t² − 2xt) dt over t > 0, by the trapezoid rule in ln t.
            let points = (-4000..300).map(|step| (f64::from(step) * 0.01).exp());
            let integral: Complex64 =
                points.map(|t| (-t * t - 2.0 * x * t).exp() * t * 0.02 / PI.sqrt()).sum();
            assert!((Complex64::new(re[lane], im[lane]) - integral).norm() < 1e-12, "{x}");
        }
    }
}
