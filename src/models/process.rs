//! A model's dynamics under one measure.

use serde::{Deserialize, Serialize};

use super::State;
use super::parameter::Parameter;
use super::transform::Transform;
use crate::market::sample::Day;
use crate::numerics::draws::Draws;

/// `p` is the physical measure, and `q` the risk-neutral one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Measure {
    #[serde(alias = "P")]
    P,
    #[default]
    #[serde(alias = "Q")]
    Q,
}

/// The floor at which a simulation holds a variance that would go negative.
pub const SIMULATION_FLOOR: f64 = 1e-14;

/// A part of a day's return that is normal with mean zero, given the past and its variance.
#[derive(Debug, Clone, Copy, Default)]
pub struct Gaussian {
    pub value: f64,
    pub variance: f64,
}

impl Gaussian {
    /// Scales a standard normal draw to this variance.
    #[inline]
    pub fn new(variance: f64, standard: f64) -> Self {
        Self { value: variance.sqrt() * standard, variance }
    }
}

/// One simulated day.
#[derive(Debug, Clone, Copy, Default)]
pub struct SimulatedDay {
    /// The return, and the realized measures that would be seen.
    pub day: Day,
    /// The day's variance, as [`Process::expect`] counts it.
    pub variance: f64,
    /// The part of the return that also moves later variance.
    pub tied: Gaussian,
    /// The part that moves nothing else, and so can be integrated out.
    pub free: Gaussian,
    /// News about variance, with mean zero given the past.
    pub surprise: f64,
}

/// A model's dynamics under one measure. They work on *factors*: the state, reduced to what the future depends on.
pub trait Process: Send + Sync {
    /// Reduces a state to the factors that the other methods take.
    fn factors(&self, state: &State) -> Vec<f64>;

    /// Draws one day, and moves the factors on to the next.
    fn simulate(&self, factors: &mut [f64], draws: &mut Draws) -> SimulatedDay;

    /// Moves the factors to their expectation a day on, and returns that day's expected variance.
    /// Exact for a model with a transform.
    fn expect(&self, factors: &mut [f64]) -> f64;

    /// The coefficient of today's variance factor in tomorrow's expected one, summed over lags.
    fn persistence(&self) -> f64;

    /// The persistence of whichever factor reverts most slowly, which may be a jump intensity or a skewness.
    fn slowest_factor(&self) -> f64 {
        self.persistence()
    }

    /// The fixed point of the expected dynamics, if there is one.
    fn long_run(&self) -> Option<State>;

    /// The parameters that a change of measure moves, as they stand under this one.
    fn parameters(&self) -> Vec<(Parameter, f64)>;

    /// The moment generating function, if it has a closed form.
    fn transform(&self) -> Option<&dyn Transform>;

    /// For a model that runs on civil time, the factors with which `steps` of its own steps last `years`.
    fn in_civil_time(&self, _steps: u32, _years: f64) -> Option<Vec<f64>> {
        None
    }

    /// What one session more or less in VIX's 30 days is worth to a future, as a share of a session's variance.
    fn session_share(&self) -> f64 {
        0.0
    }

    /// Whether the factors follow a path that is known in advance. If not, they are the [`Self::loadings`].
    fn is_predictable(&self) -> bool {
        false
    }

    /// What the transform's coefficients multiply.
    fn loadings(&self, factors: &[f64], _days: u32) -> Vec<f64> {
        factors.to_vec()
    }

    /// Sizes, of order one, that are all at most zero where no variance can go negative.
    fn negativity(&self) -> Vec<f64> {
        Vec::new()
    }

    /// A frequency below which the characteristic function may vanish and then revive.
    fn revives_until(&self) -> f64 {
        0.0
    }
}

/// The fixed point of x′ = intercept + slope·x, if it is stable and not negative.
pub fn fixed_point(intercept: f64, slope: f64) -> Option<f64> {
    (slope.abs() < 1.0 && intercept >= 0.0).then(|| intercept / (1.0 - slope))
}
