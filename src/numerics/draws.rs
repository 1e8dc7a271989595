//! Random draws addressed by seed, path and step.
//!
//! A path's draws depend on no other path, so results do not depend on the thread count. Each step
//! starts afresh, so a small change of parameters changes a path only a little.

use rand::{Rng, RngExt, SeedableRng};
use rand_distr::{Distribution, Exp1, Gamma, Poisson, StandardNormal};
use rand_xoshiro::SplitMix64;

/// The random number streams of one Monte Carlo path.
pub struct Draws {
    /// Feeds [`Draws::shock`] alone, and is shared by an antithetic pair.
    shocks: SplitMix64,
    sign: f64,
    step_seeds: SplitMix64,
    this_step: SplitMix64,
}

fn stream(seed: u64, index: u64) -> SplitMix64 {
    let mixed = |value: u64| SplitMix64::seed_from_u64(value).next_u64();
    SplitMix64::seed_from_u64(mixed(mixed(seed).wrapping_add(index)))
}

impl Draws {
    /// The draws of a path that is independent of every other.
    pub fn independent(seed: u64, path: u64) -> Self {
        let step_seeds = stream(seed, 2 * path + 1);
        Self { shocks: stream(seed, 2 * path), sign: 1.0, this_step: step_seeds.clone(), step_seeds }
    }

    /// The draws of a path in an antithetic pair: an odd path mirrors the shocks of the path before it.
    pub fn antithetic(seed: u64, path: u64) -> Self {
        let sign = if path.is_multiple_of(2) { 1.0 } else { -1.0 };
        Self { shocks: stream(seed, 2 * (path & !1)), sign, ..Self::independent(seed, path) }
    }

    /// Starts the next step's stream, which does not depend on how many draws the last step took.
    #[inline]
    pub fn next_step(&mut self) {
        self.this_step = SplitMix64::seed_from_u64(self.step_seeds.next_u64());
    }

    /// A standard normal that the antithetic path mirrors.
    #[inline]
    pub fn shock(&mut self) -> f64 {
        self.sign * self.shocks.sample::<f64, _>(StandardNormal)
    }

    /// A standard normal that the antithetic path does not mirror.
    #[inline]
    pub fn normal(&mut self) -> f64 {
        self.this_step.sample(StandardNormal)
    }

    /// A uniform draw, strictly between 0 and 1.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.this_step.sample(rand_distr::Open01)
    }

    /// Gamma(shape + Poisson(noncentrality)). Half of the shape can take all the noncentrality, as a squared normal.
    #[inline]
    pub fn noncentral_gamma(&mut self, shape: f64, noncentrality: f64) -> f64 {
        if shape < 0.5 {
            let count = self.poisson(noncentrality);
            return self.gamma(shape + count);
        }
        let shifted_normal = self.normal() + (2.0 * noncentrality.max(0.0)).sqrt();
        0.5 * shifted_normal.powi(2) + self.gamma(shape - 0.5)
    }

    /// The sum of a Poisson number of exponential jumps, and the expected sum of their squares given that.
    #[inline]
    pub fn exponential_jumps(&mut self, intensity: f64, mean: f64) -> (f64, f64) {
        let count = self.poisson(intensity);
        let sum = mean * self.gamma(count);
        (sum, 2.0 * sum * sum / (count + 1.0))
    }

    /// A Poisson count; 0 for a mean of 0 or less.
    #[inline]
    pub fn poisson(&mut self, mean: f64) -> f64 {
        if mean > 30.0 {
            return Poisson::new(mean).map_or(mean, |counts| counts.sample(&mut self.this_step));
        }
        if mean <= 0.0 {
            return 0.0;
        }
        // Inversion takes one uniform, so later draws keep their place when the mean moves.
        let mut mass = (-mean).exp();
        let mut left = self.uniform() - mass;
        let mut count = 0.0;
        while left > 0.0 && mass > 1e-18 {
            count += 1.0;
            mass *= mean / count;
            left -= mass;
        }
        count
    }

    /// A unit-scale gamma; 0 for a shape of 0.
    #[inline]
    pub fn gamma(&mut self, shape: f64) -> f64 {
        if shape <= 0.0 {
            return 0.0;
        }
        // rand_distr boosts a shape below 1 in the same way, but with a power, which costs a fifth of a step.
        let (boosted, shrink) = if shape < 1.0 {
            (shape + 1.0, (-self.this_step.sample::<f64, _>(Exp1) / shape).exp())
        } else {
            (shape, 1.0)
        };
        shrink * Gamma::new(boosted, 1.0).map_or(0.0, |gamma| gamma.sample(&mut self.this_step))
    }

    /// An inverse Gaussian with mean `delta` and shape `delta²`; 0 for a mean of 0.
    ///
    /// Michael, Schucany and Haas (1976), arranged so that a tiny `delta` loses no digits.
    #[inline]
    pub fn inverse_gaussian(&mut self, delta: f64) -> f64 {
        if delta <= 0.0 {
            return 0.0;
        }
        let half_square = 0.5 * self.normal().powi(2);
        let larger = delta + half_square + (half_square * (half_square + 2.0 * delta)).sqrt();
        if self.uniform() * (delta + larger) < delta { larger } else { delta * delta / larger }
    }
}
