//! The description of a model type, from which everything generic works.

use serde::Serialize;
use utoipa::ToSchema;

use super::history::History;
use super::model::Values;
use super::process::{Measure, Process};
use crate::market::sample::Need;
use crate::models::error::Result;

pub type Build = fn(&Values, Measure) -> Result<Box<dyn Process>>;

#[derive(Default)]
pub struct Kind {
    /// The JSON `type`.
    pub name: &'static str,
    pub summary: &'static str,
    pub source: &'static str,
    pub parameters: Vec<Parameter>,
    pub state: Vec<StateField>,
    pub needs: Vec<Need>,
    /// The dynamics under a measure; fails where parameters break a joint rule.
    pub process: Option<Build>,
    /// Implied volatility by strike and years, for a model that states it outright.
    pub quoted: Option<fn(&Values, f64, f64) -> f64>,
    pub history: Option<&'static dyn History>,
    /// What the parameters multiply, where that volatility is linear in them.
    pub regressors: Option<fn(f64, f64) -> Vec<f64>>,
    /// Whether a fit can match the sample's third moment.
    pub targets_skewness: bool,
    pub chart: Option<Chart>,
    pub tie: Option<Tie>,
    /// Plausible values, for documentation and for the tests that cover the whole catalogue.
    pub example: &'static str,
}

/// Coordinates in which an optimiser does better than in the parameters themselves.
pub struct Chart {
    /// The parameters whose slots change meaning, with the range and scale of the new meaning.
    pub slots: Vec<Parameter>,
    pub enter: fn(&mut Values),
    pub leave: fn(&mut Values),
}

/// A parameter that a fit derives from the others, unless it is fixed.
pub struct Tie {
    pub parameter: &'static str,
    pub value: fn(&Values) -> f64,
}

impl Kind {
    pub fn index(&self, parameter: &str) -> Option<usize> {
        self.parameters.iter().position(|known| known.name == parameter)
    }
}

/// What identifies a parameter.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Both history and option prices.
    Dynamics,
    /// History alone.
    Physical,
    /// Option prices alone.
    Premium,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Range {
    Any,
    Positive,
    AtLeast(f64),
    Between(f64, f64),
}

impl Range {
    /// No parameter of a daily model comes near this.
    const HUGE: f64 = 1e15;

    pub fn bounds(self) -> (f64, f64) {
        match self {
            Self::Any => (-Self::HUGE, Self::HUGE),
            Self::Positive => (1e-30, Self::HUGE),
            Self::AtLeast(low) => (low, Self::HUGE),
            Self::Between(low, high) => (low, high),
        }
    }

    pub fn contains(self, value: f64) -> bool {
        (self.bounds().0..=self.bounds().1).contains(&value)
    }

    /// The rule that `value` breaks, if any.
    pub fn broken_by(self, value: f64) -> Option<String> {
        let rule = match self {
            _ if self.contains(value) => return None,
            Self::Between(low, high) => format!("from {low} to {high}"),
            _ if value.abs() > Self::HUGE => "at most 1e15 in size".into(),
            Self::Positive => "positive".into(),
            Self::AtLeast(low) => format!("at least {low}"),
            Self::Any => "a number".into(),
        };
        Some(format!("must be {rule}, and is {value:?}"))
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Parameter {
    /// The JSON field; `name/i` is element i of an array.
    pub name: &'static str,
    pub about: &'static str,
    pub range: Range,
    /// A typical size, for optimisers.
    pub scale: f64,
    pub role: Role,
    pub default: Option<f64>,
}

impl Parameter {
    pub const fn real(name: &'static str, scale: f64, about: &'static str) -> Self {
        Self { name, about, range: Range::Any, scale, role: Role::Dynamics, default: None }
    }

    pub const fn positive(name: &'static str, scale: f64, about: &'static str) -> Self {
        Self::real(name, scale, about).within(Range::Positive)
    }

    pub const fn non_negative(name: &'static str, scale: f64, about: &'static str) -> Self {
        Self::real(name, scale, about).within(Range::AtLeast(0.0))
    }

    pub const fn premium(name: &'static str, scale: f64, about: &'static str) -> Self {
        Self { role: Role::Premium, ..Self::real(name, scale, about).or(0.0) }
    }

    pub const fn within(self, range: Range) -> Self {
        Self { range, ..self }
    }

    pub const fn physical(self) -> Self {
        Self { role: Role::Physical, ..self }
    }

    pub const fn or(self, default: f64) -> Self {
        Self { default: Some(default), ..self }
    }
}

pub const LAMBDA: Parameter =
    Parameter::real("lambda", 1.0, "Coefficient of variance in the mean return").physical();

#[derive(Debug, Clone, Copy)]
pub struct StateField {
    pub name: &'static str,
    pub about: &'static str,
    /// The length of an array, oldest first; `None` for a number.
    pub lags: Option<usize>,
    pub range: Range,
    /// Zero if left out.
    pub optional: bool,
    /// Anchoring multiplies the distance from `pivot` by the variance factor to this power.
    pub power: f64,
    pub pivot: f64,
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
        }
    }

    /// A non-negative number that grows with variance.
    pub const fn amount(name: &'static str, about: &'static str) -> Self {
        Self { range: Range::AtLeast(0.0), ..Self::variance(name, about) }
    }

    pub const fn lagged(self, lags: usize) -> Self {
        Self { lags: Some(lags), ..self }
    }
}
