//! Prices, Greeks, surfaces and distributions for any model. Nothing here knows of one in particular.

pub mod anchor;
pub mod chain;
pub mod distribution;
pub mod expectation;
pub mod mgf;
pub mod pricer;
pub mod simulation;
pub mod surface;
pub mod valuation;

mod coefficients;
mod convexity;
mod fourier;
mod monte_carlo;
#[cfg(test)]
mod tests;

pub use fourier::Failure;
pub use pricer::{Method, Pricer, Settings};

/// What an engine finds for the out-of-the-money option at one strike, in units of the forward.
#[derive(Debug, Clone, Copy, Default)]
pub struct Value {
    /// The time value is `price`·exp(`ln_scale`), so that it can be smaller than any `f64`.
    pub price: f64,
    /// On the scale of `price`: a bound, or a standard error if `simulated`.
    pub error: f64,
    pub ln_scale: f64,
    /// The first derivative in the forward.
    pub delta: f64,
    /// The second, times the forward; `None` where it could not be resolved.
    pub gamma: Option<f64>,
    pub simulated: bool,
}

impl Value {
    pub fn time_value(&self) -> f64 {
        if self.ln_scale == 0.0 { self.price } else { self.price * self.ln_scale.exp() }
    }
}
