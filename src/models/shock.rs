//! The Gaussian integral behind every leverage term:
//! E exp(z√h·ε₁ + c(ε₂ − γ√h)²) = exp(−½ ln(1 − 2c) + h·G), with corr(ε₁, ε₂) = ρ.

use crate::models::error::{Result, no_measure};
use crate::models::model::Values;
use crate::models::parameter::Parameter;
use crate::numerics::number::{LogSum, Number};

/// The parts of G that do not change from step to step, and the running Σ ln(1 − 2c).
pub struct ShockTerms<N> {
    outside: N,
    half_square: N,
    slope: N,
    logs: LogSum<N>,
}

impl<N: Number> ShockTerms<N> {
    /// Prepares the integral for the argument `z`, before any step is taken.
    #[inline(always)]
    pub fn new(z: N, lambda: f64, gamma: f64, rho: f64) -> Self {
        Self {
            outside: z * lambda + z * z * (0.5 * (1.0 - rho * rho)),
            half_square: z * z * (0.5 * rho * rho),
            slope: z * (-2.0 * gamma * rho) + gamma * gamma,
            logs: LogSum::new(z),
        }
    }

    /// Takes one step with the load `c` on the leverage term, and returns z·λ + G.
    #[inline(always)]
    pub fn step(&mut self, c: N) -> N {
        let spread = c.one_minus(2.0);
        self.logs.add_ln(spread);
        self.outside + (self.half_square + c * self.slope) * spread.recip()
    }

    /// z·λ + G where `c` is always zero.
    #[inline(always)]
    pub fn without_leverage(&self) -> N {
        self.outside + self.half_square
    }

    /// −½ Σ ln(1 − 2c) over the steps so far.
    #[inline(always)]
    pub fn constant(&self) -> N {
        self.logs.total() * -0.5
    }
}

/// The factor k = 1/(1 − scale·(⅛ − λ²/2 − ν)) by which Q stretches a gamma variance: Majewski et al.'s (3.14).
pub fn gamma_stretch(values: &Values, scale: Parameter, lambda: f64, premium: Parameter) -> Result<f64> {
    let scale_name = scale.name;
    let name = premium.name;
    let scale = values.get(scale);
    let nu = values.get(premium);
    let offset = 0.125 - 0.5 * lambda * lambda;
    let shrink = 1.0 - scale * (offset - nu);
    if shrink > 0.0 {
        Ok(shrink.recip())
    } else {
        Err(no_measure(name, format!("exceed 1/8 - lambda²/2 - 1/{scale_name}"), Some(offset - 1.0 / scale)))
    }
}
