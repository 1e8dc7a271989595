//! A model made ready to price, and the settings of its engines.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::coefficients::CoefficientCache;
use crate::error::require;
use crate::models::{Measure, Model, Process, State};
use crate::pricing::error::{PricingError, Result};

/// How prices are computed.
/// `auto` uses the closed form where there is one and it is a distribution, and simulates otherwise.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    #[default]
    Auto,
    Fourier,
    MonteCarlo,
}

/// The method, accuracy and limits of the pricing engines.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub method: Method,
    /// The error allowed in a closed-form price, as a share of spot.
    pub tolerance: f64,
    /// Whether tiny prices get relative accuracy, as their implied volatilities need.
    pub wings: bool,
    pub greeks: bool,
    /// Whether the Greeks include theta, which takes a second pricing.
    pub theta: bool,
    pub paths: usize,
    pub seed: u64,
    /// Whether simulations use variance reduction.
    pub reduce_variance: bool,
    /// The most simulated days, over all paths.
    pub max_work: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            tolerance: 1e-9,
            wings: true,
            greeks: false,
            theta: true,
            paths: 65_536,
            seed: 0,
            reduce_variance: true,
            max_work: u64::MAX,
        }
    }
}

impl Settings {
    /// Refuses to simulate so many days on each path, if that is over the limit.
    pub fn check_work(&self, days: u64) -> Result<()> {
        let work = days.saturating_mul(self.paths as u64);
        require(
            work <= self.max_work,
            PricingError::TooMuchWork { paths: self.paths, days, most: self.max_work },
        )
    }
}

/// A model under one measure, with the recursion coefficients computed for it so far.
pub struct Dynamics {
    pub process: Box<dyn Process>,
    pub(super) coefficients: CoefficientCache,
}

/// A model ready to price under P and Q, with cached coefficients that never change a result.
pub struct Pricer {
    pub model: Model,
    physical: Option<Dynamics>,
    risk_neutral: Option<Dynamics>,
    long_run: OnceLock<Option<State>>,
}

impl Pricer {
    /// Builds the model's processes under both measures, with empty caches.
    pub fn new(model: Model) -> Self {
        let under = |measure| {
            model
                .process(measure)
                .map(|process| Dynamics { process, coefficients: CoefficientCache::default() })
        };
        Self {
            physical: under(Measure::P),
            risk_neutral: under(Measure::Q),
            long_run: OnceLock::new(),
            model,
        }
    }

    /// The dynamics under a measure; an error for a model that only states its volatilities.
    pub fn dynamics(&self, measure: Measure) -> Result<&Dynamics> {
        let dynamics = if measure == Measure::P { &self.physical } else { &self.risk_neutral };
        dynamics.as_ref().ok_or(PricingError::NoDynamics(self.model.kind.name))
    }

    /// The long-run mean state under P; `None` for a model that is not stationary.
    pub fn long_run_state(&self) -> Option<State> {
        self.long_run.get_or_init(|| self.model.long_run_state()).clone()
    }

    /// Whether every price comes from simulation.
    pub fn is_simulated(&self) -> bool {
        self.risk_neutral.as_ref().is_some_and(|dynamics| dynamics.process.transform().is_none())
    }

    /// The memory that the cached coefficients take, under both measures.
    pub fn cached_bytes(&self) -> usize {
        [&self.physical, &self.risk_neutral]
            .into_iter()
            .flatten()
            .map(|dynamics| dynamics.coefficients.bytes())
            .sum()
    }
}
