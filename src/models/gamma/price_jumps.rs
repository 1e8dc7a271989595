//! Jumps in the price whose intensity rises with each jump: the second half of `lharg_arj`. The definition is ours.
//!
//! A day has n ~ Poisson(ι) jumps of size N(m, s²), each adds d + its size to the return, and ι′ = base + decay·ι +
//! excitement·n. If e is the coefficient of ι′ in the log MGF, Poisson's generating function gives that of ι:
//!
//! ```text
//! a ← a + base·e,    e ← decay·e + exp(z(d + m) + z²s²/2 + excitement·e) − 1
//! ```

use crate::models::Measure;
use crate::models::error::{Result, no_measure};
use crate::models::model::Values;
use crate::models::normal_jumps::{self, NormalJumps};
use crate::models::parameter::Parameter;
use crate::models::process::fixed_point;
use crate::numerics::draws::Draws;
use crate::numerics::number::Number;
use crate::numerics::real::Real;

parameters! {
    /// How jumps are rewarded, and how their intensity moves.
    Parameters {
        lambda_jump: Parameter::real(10.0, "Coefficient of jump variance in the mean return"),
        intensity_base: Parameter::non_negative(0.005, "Intercept of the daily jump intensity"),
        intensity_decay: Parameter::non_negative(0.5, "Weight of the last intensity"),
        intensity_jump: Parameter::non_negative(0.03, "Rise in the intensity for each jump"),
    }
}

/// The drift d, which every jump adds to the return beside its own size.
pub fn drift<R: Real>(values: &Values<R>) -> R {
    let normal_jumps::Parameters { jump_mean: mean, jump_sd: sd, .. } =
        normal_jumps::Parameters::read(values);
    let premium = values.get(DECLARED.lambda_jump);
    premium * (mean.square() + sd.square()) - mean - sd.square() * 0.5
}

/// Self-exciting normal jumps in the log price, under one measure.
pub struct PriceJumps {
    pub size: NormalJumps,
    drift: f64,
    base: f64,
    decay: f64,
    excitement: f64,
    /// The intensity under this measure, over the physical one.
    pub stretch: f64,
}

impl PriceJumps {
    /// Builds the jumps under `measure`; an error if the premia allow no risk-neutral measure.
    pub fn new(values: &Values, measure: Measure) -> Result<Self> {
        let Parameters { intensity_base: base, intensity_decay: decay, intensity_jump: excitement, .. } =
            Parameters::read(values);
        let nu = values.get(normal_jumps::DECLARED.nu_jump);
        let physical = NormalJumps::read(values);
        let drift = drift(values);
        let (stretch, size) = match measure {
            Measure::P => (1.0, physical),
            Measure::Q => {
                let narrowing = physical.narrowing(nu)?;
                let mean = -drift - 0.5 * physical.variance / narrowing;
                physical.tilted((mean * narrowing - physical.mean) / physical.variance, nu)
            }
        };
        if !stretch.is_normal() {
            return Err(no_measure(DECLARED.lambda_jump.name, "be less extreme, or else `nu_jump`", None));
        }
        Ok(Self { size, drift, base: base * stretch, decay, excitement: excitement * stretch, stretch })
    }

    /// One step of the recursion, on the constant `a` and the intensity's coefficient `e`.
    #[inline(always)]
    pub fn step<N: Number>(&self, z: N, a: &mut N, e: &mut N) {
        let one_jump = z * (self.drift + self.size.mean) + z * z * (0.5 * self.size.variance);
        *a = e.scale_add(self.base, *a);
        *e = e.scale_add(self.decay, e.scale_add(self.excitement, one_jump).exp() - 1.0);
    }

    /// Draws a day's jumps and updates the intensity. Returns their part of the return, and the sum of their squares.
    #[inline]
    pub fn simulate(&self, intensity: &mut f64, draws: &mut Draws) -> (f64, f64) {
        let count = draws.poisson(*intensity);
        let (sum, squares) = self.size.draw(count, draws);
        *intensity = self.base + self.decay * *intensity + self.excitement * count;
        (sum + count * self.drift, squares)
    }

    /// Moves the intensity to its expectation a day on, and returns that day's expected jump variation.
    pub fn expect(&self, intensity: &mut f64) -> f64 {
        let variance = *intensity * self.size.mean_square();
        *intensity = self.base + self.persistence() * *intensity;
        variance
    }

    /// The coefficient of today's intensity in tomorrow's expected one.
    pub fn persistence(&self) -> f64 {
        self.decay + self.excitement
    }

    /// The stationary mean of the intensity, if it has one.
    pub fn long_run(&self) -> Option<f64> {
        fixed_point(self.base, self.persistence())
    }

    /// The parameters that a change of measure moves, as they stand under this one.
    pub fn parameters(&self) -> Vec<(Parameter, f64)> {
        [
            [(DECLARED.intensity_base, self.base), (DECLARED.intensity_jump, self.excitement)],
            self.size.parameters(),
        ]
        .concat()
    }
}
