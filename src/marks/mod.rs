//! Marks: surfaces without arbitrage that lie inside one chain's spreads. docs/marks.md explains them.
//!
//! [`fit`] makes a [`Mark`], [`surface`] prices from one, and [`roll`] moves it. Options on VIX have a [`vix`] mark.

pub mod error;
pub mod fit;
pub mod notice;
pub mod roll;
pub mod surface;
pub mod vix;

use std::sync::Arc;

use self::surface::Surface;
use crate::market::Instant;
use crate::market::clock::VarianceClock;
use crate::market::curve::ForwardCurve;

/// A surface, with the moment and the market that it is of.
pub struct Mark {
    pub at: Instant,
    pub spot: f64,
    pub curve: ForwardCurve,
    /// What the steps of its surface were counted by.
    pub clock: VarianceClock,
    /// The chain's own.
    pub vix: Option<f64>,
    pub surface: Arc<Surface>,
    pub raised: roll::Raised,
}

impl Mark {
    /// As [`crate::market::terms::Terms`] takes it.
    pub fn carry(&self) -> (Instant, ForwardCurve) {
        (self.at, self.curve.clone())
    }
}
