//! The description of a model type, from which everything generic works.

use super::history::History;
use super::model::Values;
use super::parameter::{Parameter, Range};
use super::process::{Measure, Process};
use super::state::State;
use crate::market::sample::Need;
use crate::models::error::Result;

/// Makes a model's dynamics under a measure, and fails where its parameters break a joint rule.
pub trait Build: Sync {
    fn under(&self, values: &Values, measure: Measure) -> Result<Box<dyn Process>>;
}

impl<F: Fn(&Values, Measure) -> Result<Box<dyn Process>> + Sync> Build for F {
    fn under(&self, values: &Values, measure: Measure) -> Result<Box<dyn Process>> {
        self(values, measure)
    }
}

/// A model type: its parameters, its state, the data that it needs, and how it is built and estimated.
#[derive(Default)]
pub struct Kind {
    pub name: &'static str,
    pub summary: &'static str,
    pub source: &'static str,
    pub parameters: Vec<Parameter>,
    pub state: Vec<StateField>,
    pub needs: Vec<Need>,
    /// Whether a fit reads returns, though the state does not.
    pub fits_returns: bool,
    /// The parameter that is zero unless jumps are wanted, in a model that may do without them.
    pub jump_switch: Option<Parameter>,
    pub process: Option<&'static dyn Build>,
    /// Implied volatility by strike and years, for a model that states it outright.
    pub quoted: Option<fn(&Values, f64, f64) -> f64>,
    pub history: Option<&'static dyn History>,
    /// Whether a state is one of a burst of volatility, in a model that tells those apart.
    pub is_burst: Option<fn(&State) -> bool>,
    /// The regressors by strike and years, where the `quoted` volatility is linear in the parameters.
    pub regressors: Option<fn(f64, f64) -> Vec<f64>>,
    /// Whether a fit can match the sample's third moment.
    pub targets_skewness: bool,
    pub chart: Option<Chart>,
    pub tie: Option<Tie>,
    /// Gives values the `lambda` of others, and changes the rest so that Q stays as it was.
    pub adopt_lambda: Option<fn(&mut Values, &Values)>,
    /// Plausible values, for documentation and for the tests that cover the whole catalogue.
    pub example: &'static str,
}

/// Coordinates in which an optimiser does better than in the parameters themselves.
pub struct Chart {
    /// The parameters whose slots change meaning, with the range and scale of the new meaning.
    pub slots: Vec<Parameter>,
    /// Converts parameters to the chart's coordinates, in place.
    pub enter: fn(&mut Values),
    /// Converts the chart's coordinates back to parameters, in place.
    pub leave: fn(&mut Values),
}

/// A parameter that a fit derives from the others, unless it is fixed.
pub struct Tie {
    pub parameter: Parameter,
    pub value: fn(&Values) -> f64,
}

impl Kind {
    /// Whether its prices depend on anything but its parameters.
    pub fn has_state(&self) -> bool {
        !self.state.is_empty()
    }

    /// Whether a part of its state is a slow level, which longer indices than VIX can set.
    pub fn has_slow_level(&self) -> bool {
        self.state.iter().any(|field| field.is_slow)
    }

    /// Whether this model type has the parameter.
    pub fn has(&self, parameter: Parameter) -> bool {
        self.index(parameter.name).is_some()
    }

    /// The position of the named parameter among this type's, if it has one.
    pub fn index(&self, parameter: &str) -> Option<usize> {
        self.parameters.iter().position(|known| known.name == parameter)
    }
}

/// The description of one field of a model's state: its shape, its range, and how anchoring scales it.
#[derive(Debug, Clone, Copy)]
pub struct StateField {
    pub name: &'static str,
    pub about: &'static str,
    /// The length of an array, oldest first; `None` for a number.
    pub lags: Option<usize>,
    pub range: Range,
    /// Whether the field may be left out, and is then zero.
    pub optional: bool,
    /// Anchoring multiplies the distance from `pivot` by the variance factor to this power.
    pub power: f64,
    pub pivot: f64,
    /// Whether it is a slow level, which a longer index than VIX can set by itself.
    pub is_slow: bool,
}

impl StateField {
    /// A daily variance; more than 1 is a mistake of units.
    pub const fn variance(name: &'static str, about: &'static str) -> Self {
        Self {
            name,
            about,
            lags: None,
            range: Range::Between(0.0, 1.0),
            optional: false,
            power: 1.0,
            pivot: 0.0,
            is_slow: false,
        }
    }

    /// A non-negative number that grows with variance.
    pub const fn amount(name: &'static str, about: &'static str) -> Self {
        Self { range: Range::AtLeast(0.0), ..Self::variance(name, about) }
    }

    /// The same field as an array of `lags` values.
    pub const fn lagged(self, lags: usize) -> Self {
        Self { lags: Some(lags), ..self }
    }
}
