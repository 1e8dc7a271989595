//! Normally distributed jumps in the log price.

use super::model::Values;
use super::parameter::Parameter;
use crate::models::error::{Result, no_measure};
use crate::numerics::draws::Draws;
use crate::numerics::number::Number;

parameters! {
    /// A jump's law, and the premium on its square.
    Parameters {
        jump_mean: Parameter::real(0.003, "Mean of a jump in the log price"),
        jump_sd: Parameter::positive(0.005, "Standard deviation of a jump"),
        nu_jump: Parameter::premium(2000.0, "Premium on squared jumps"),
    }
}

/// The normal law of one jump X in the log price.
#[derive(Debug, Clone, Copy)]
pub struct NormalJumps {
    pub mean: f64,
    pub variance: f64,
}

impl NormalJumps {
    /// Reads the law under the physical measure.
    pub fn read(values: &Values) -> Self {
        let Parameters { jump_mean, jump_sd, .. } = Parameters::read(values);
        Self { mean: jump_mean, variance: jump_sd.powi(2) }
    }

    /// The second moment of a jump.
    pub fn mean_square(self) -> f64 {
        self.mean * self.mean + self.variance
    }

    /// The joint moment generating function of a jump and its square, E exp(p·X + q·X²).
    #[inline(always)]
    pub fn expectation<N: Number>(self, p: N, q: N) -> N {
        let inverse = q.one_minus(2.0 * self.variance).positive().recip();
        let exponent = p * self.mean + q * (self.mean * self.mean) + p * p * (0.5 * self.variance);
        inverse.sqrt() * (exponent * inverse).exp()
    }

    /// The factor 1 + 2ν·s² by which Q divides the variance; an error unless it is positive.
    pub fn narrowing(self, nu: f64) -> Result<f64> {
        let narrowing = 1.0 + 2.0 * nu * self.variance;
        if narrowing > 0.0 {
            Ok(narrowing)
        } else {
            Err(no_measure(DECLARED.nu_jump.name, "exceed -1/(2·jump_sd²)", Some(-0.5 / self.variance)))
        }
    }

    /// Weights the density by exp(t·X − ν·X²): the factor on the intensity, and the new law.
    pub fn tilted(self, t: f64, nu: f64) -> (f64, Self) {
        let narrowing = 1.0 + 2.0 * nu * self.variance;
        let exponent = t * self.mean - nu * self.mean * self.mean + 0.5 * t * t * self.variance;
        let law =
            Self { mean: (self.mean + t * self.variance) / narrowing, variance: self.variance / narrowing };
        ((exponent / narrowing).exp() / narrowing.sqrt(), law)
    }

    /// Draws `count` jumps, and returns their sum and the sum of their squares.
    #[inline]
    pub fn draw(self, count: f64, draws: &mut Draws) -> (f64, f64) {
        if count == 0.0 {
            return (0.0, 0.0);
        }
        let sum = count * self.mean + (count * self.variance).sqrt() * draws.normal();
        (sum, sum * sum / count + 2.0 * self.variance * draws.gamma(0.5 * (count - 1.0)))
    }

    /// The frequency below which the characteristic function may vanish and then revive. Jumps of nearly one size put
    /// returns near a lattice, whose transform is nearly periodic.
    pub fn revives_until(self) -> f64 {
        let sd = self.variance.sqrt();
        if self.mean.abs() > 2.0 * sd { 3.0 / sd } else { 0.0 }
    }

    /// The law as values of `jump_mean` and `jump_sd`.
    pub fn parameters(self) -> [(Parameter, f64); 2] {
        [(DECLARED.jump_mean, self.mean), (DECLARED.jump_sd, self.variance.sqrt())]
    }
}
