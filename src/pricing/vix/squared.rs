//! VIX², in squared points, as a function of a model's factors.

use crate::market::calendar::Frequency;
use crate::models::Process;
use crate::models::transform::Transform;
use crate::numerics::number::derivatives;
use crate::numerics::stats::dot;
use crate::pricing::anchor::vix;

/// The sessions that stand for the 30 days of the VIX on which futures and options settle.
pub const VIX_STEPS: u32 = 21;

/// VIX² as an affine function: a constant, and a weight on each of the transform's loadings.
#[derive(Clone)]
pub struct Squared {
    pub constant: f64,
    pub weights: Vec<f64>,
}

/// VIX² for a log contract over its 21 steps.
pub fn of_log_contract(total: f64) -> f64 {
    total * vix(1.0, VIX_STEPS.into(), Frequency::default()).powi(2)
}

impl Squared {
    /// VIX² for a model's transform. The log contract is −2 times the slope of the log MGF at zero.
    pub fn of(transform: &dyn Transform) -> Self {
        let slopes =
            transform.taylor(0.0, &[VIX_STEPS]).into_iter().map(|coefficient| derivatives(coefficient)[1]);
        let mut weights: Vec<f64> = slopes.map(|slope| of_log_contract(-2.0 * slope)).collect();
        Self { constant: weights.remove(0), weights }
    }

    /// VIX² at these factors.
    pub fn at(&self, process: &dyn Process, factors: &[f64]) -> f64 {
        self.constant + dot(&self.weights, &process.loadings(factors, VIX_STEPS))
    }

    /// Within the first step, VIX² goes this share of the way from its value `now` to where the step takes it.
    pub fn shrunk(&self, share: f64, now: f64) -> Self {
        Self {
            constant: now + share * (self.constant - now),
            weights: self.weights.iter().map(|weight| share * weight).collect(),
        }
    }
}
