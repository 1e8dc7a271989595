//! Implied volatilities a block at a time, which is most of the cost of a chain otherwise.
//!
//! Halley's method on the log of Black's price, from a guess that is good to about 1%. Whatever it does
//! not settle goes to Jäckel's method, against which it is tested.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use super::black;
use crate::numerics::lanes::{Block, Kernel, LANES, Lanes, Simd, dispatch};
use crate::numerics::number::Number;

/// [`black::implied`] for each log strike and time value.
pub fn implied_all(options: &[(f64, f64)]) -> Vec<Option<f64>> {
    // A call and a put at one strike have one time value, and chains list them together.
    let runs = || options.chunk_by(|a, b| a == b);
    let totals = implied_each(&runs().map(|run| run[0]).collect::<Vec<_>>());
    if totals.len() == options.len() {
        return totals;
    }
    let mut all = Vec::with_capacity(options.len());
    runs().zip(totals).for_each(|(run, total)| all.resize(all.len() + run.len(), total));
    all
}

fn implied_each(options: &[(f64, f64)]) -> Vec<Option<f64>> {
    let mut totals = Vec::with_capacity(options.len());
    for chunk in options.chunks(LANES) {
        let mut distances = [0.0; LANES];
        let mut exponents = [0.0; LANES];
        let mut values = [0.1; LANES];
        for (lane, &(k, time_value)) in chunk.iter().enumerate().filter(|(_, option)| option.1 > 1e-290) {
            (distances[lane], exponents[lane], values[lane]) = (k.abs(), -0.5 * k, time_value);
        }
        let (found, last_steps) = dispatch(VolatilitySearch { distances, exponents, values });
        totals.extend(chunk.iter().enumerate().map(|(lane, &(k, time_value))| {
            // Below this range the price is a difference of nearly equal terms, and above it erfcx is out of its own.
            let is_settled =
                time_value > 1e-290 && (5e-4..2.8).contains(&found[lane]) && last_steps[lane].abs() < SETTLED;
            if is_settled { Some(found[lane]) } else { black::implied(k, time_value) }
        }));
    }
    totals
}

/// The error after a relative step of this size is about its cube.
const SETTLED: f64 = 2e-5;

/// e^(x²)·erfc(x) for x ≥ −1, to a few units in the last place: a Chebyshev fit in 8/(x + 5) − 1.
#[inline(always)]
fn erfcx<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    #[rustfmt::skip]
    const FIT: [f64; 26] = [
        2.2782183606561015e-8, -8.011569293799878e-8, -3.339428120899656e-7, 8.247019552627086e-7,
        3.061358579084392e-6, -3.638804841255428e-6, -2.2904515914865048e-5, -4.880643659560203e-6,
        1.3460623346254577e-4, 2.6559341143206317e-4, -3.398677484633667e-4, -2.615145359214858e-3,
        -4.744882303866055e-3, 4.462103110112396e-3, 0.05346355418106609, 0.18984277913924474,
        0.46748986589662, 0.917367027369932, 1.5137701931721517, 2.158528484634946, 2.701476562011943,
        2.9950447140161667, 2.956820061617795, 2.605157962386944, 2.047815431007944, 1.43200920945112,
    ];
    let inverse = (x + 5.0).recip();
    let mapped = inverse * 8.0 - 1.0;
    let mut sum = x.constant(0.0);
    for coefficient in FIT {
        sum = sum.mul_add(mapped, x.constant(coefficient));
    }
    sum * inverse
}

struct VolatilitySearch {
    distances: Block,
    exponents: Block,
    values: Block,
}

impl Kernel for VolatilitySearch {
    /// Each total volatility, and its last step as a share of it.
    type Output = (Block, Block);

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> (Block, Block) {
        let distance = Lanes::load(simd, &self.distances);
        let target = Lanes::load(simd, &self.values).ln() + Lanes::load(simd, &self.exponents);
        // In the normal model, distance over volatility is a function of distance over price; this is a fit to it.
        let value = target.exp();
        let off_centre = value.scale_add(1e-8, distance);
        let y = (off_centre / value * TAU.sqrt().recip() + 1.0).ln();
        let mut s = off_centre / y * (((y * 0.35 + 1.0).recip() * 1.08 + 0.5) * y + 1.0).sqrt();
        let mut shares = [1.0; LANES];
        for round in 0..6 {
            let inverse = s.recip();
            let h = distance * inverse;
            let t = s * 0.5;
            let scaled = (erfcx((h - t) * FRAC_1_SQRT_2) - erfcx((h + t) * FRAC_1_SQRT_2)) * 0.5;
            let miss = scaled.ln() - (h * h + t * t) * 0.5 - target;
            let value_over_vega = scaled * TAU.sqrt();
            let bend = (h * h - t * t) * inverse * value_over_vega - 1.0;
            let step = miss * value_over_vega / (miss * bend).one_minus(0.5);
            (s, shares) = (s - step, (step * inverse).store());
            if round > 0 && !shares.iter().any(|share| share.abs() >= SETTLED) {
                break;
            }
        }
        (s.store(), shares)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_agree_with_jaeckel() {
        let mut options = vec![(0.1, 0.0), (0.1, -1.0), (0.0, 1.5), (0.2, 1e-300)];
        for total in (0..60).map(|step| 1e-4 * 1.21f64.powi(step)) {
            let strikes = (-90..=90).map(|step| total * f64::from(step * i32::abs(step)) / 230.0);
            options.extend(strikes.map(|k| (k, black::time_value(k, total))));
        }
        for (&(k, time_value), found) in options.iter().zip(implied_all(&options)) {
            let expected = black::implied(k, time_value);
            assert_eq!(found.is_some(), expected.is_some(), "{k} {time_value}");
            assert!(
                found.zip(expected).is_none_or(|(a, b)| (a / b - 1.0).abs() < 1e-11),
                "{k}: {found:?} for {expected:?}"
            );
        }
    }
}
