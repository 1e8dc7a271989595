//! Prices, Greeks, surfaces and distributions for any model. Nothing here knows of one in particular.

pub mod anchor;
pub mod chain;
pub mod delta_strikes;
pub mod distribution;
pub mod engine;
pub mod error;
pub mod events;
pub mod expectation;
pub mod fraction;
pub mod hedge;
pub mod mgf;
pub mod notice;
pub mod pricer;
pub mod realized;
pub mod simulation;
pub mod vix;

mod coefficients;
mod convexity;
mod fourier;
mod monte_carlo;
mod skew;
#[cfg(test)]
mod tests;

pub use fourier::FourierFailure;
pub use pricer::{Method, Pricer, Settings};

/// What an engine finds for the out-of-the-money option at one strike, in units of the forward.
#[derive(Debug, Clone, Copy, Default)]
pub struct Value {
    /// The time value is `price`·exp(`ln_scale`), so that it can be smaller than any `f64`.
    pub price: f64,
    /// The error, on the scale of `price`: a bound, or a standard error if `simulated`.
    pub error: f64,
    pub ln_scale: f64,
    /// The first derivative in the forward.
    pub delta: f64,
    /// The second derivative in the forward, times the forward; `None` where it could not be resolved.
    pub gamma: Option<f64>,
    pub simulated: bool,
}

impl Value {
    /// The value under a mixture of two laws, of which the other has this weight.
    fn mixed(self, other: Self, weight: f64) -> Self {
        let ln_scale = self.ln_scale.max(other.ln_scale);
        let [own, others] = [(1.0 - weight, self), (weight, other)]
            .map(|(weight, value)| weight * (value.ln_scale - ln_scale).exp());
        let blend = |own: f64, others: f64| own + weight * (others - own);
        Self {
            price: own * self.price + others * other.price,
            // Two simulated values share their paths, so their errors add as if in step.
            error: own * self.error + others * other.error,
            ln_scale,
            delta: blend(self.delta, other.delta),
            gamma: self.gamma.zip(other.gamma).map(|(own, others)| blend(own, others)),
            simulated: self.simulated || other.simulated,
        }
    }

    /// The price of the out-of-the-money option, in units of the forward.
    pub fn time_value(&self) -> f64 {
        if self.ln_scale == 0.0 { self.price } else { self.price * self.ln_scale.exp() }
    }
}
