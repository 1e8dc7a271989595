//! Why parameters make no model, or numbers no state.

use std::fmt;

use super::parameter::Range;

/// Why a model's type, its parameters or its state is refused.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum ModelError {
    #[error("a model is an object with a `type` and its parameters")]
    NotAnObject,
    #[error("`type` is required, as a string")]
    NoType,
    #[error("unknown model `{0}`; expected one of {known}", known = super::catalogue::names().join(", "))]
    UnknownType(String),
    #[error("the state of {model} is an object with {}", list(.fields))]
    StateNotAnObject { model: &'static str, fields: Vec<&'static str> },
    /// The errors of single fields; the list is never empty.
    #[error("{}", .0.iter().map(FieldError::to_string).collect::<Vec<_>>().join("; "))]
    Fields(Vec<FieldError>),
}

/// What is wrong with one parameter, or one field of a state.
#[derive(Debug, Clone, PartialEq)]
pub struct FieldError {
    pub name: String,
    /// The index of the element, where the field is an array.
    pub index: Option<usize>,
    pub problem: ParameterRule,
}

/// The rule that a parameter or a field of a state breaks.
#[derive(Debug, Clone, PartialEq)]
pub enum ParameterRule {
    Required {
        model: &'static str,
    },
    Unknown {
        model: &'static str,
        known: Vec<&'static str>,
    },
    UnknownInState {
        model: &'static str,
        known: Vec<&'static str>,
    },
    NotANumber,
    NotAnArray {
        least: usize,
    },
    OutOfRange {
        range: Range,
        value: f64,
    },
    /// The change of measure exists only under this rule, which may have a limit for these values.
    NoRiskNeutralMeasure {
        rule: String,
        limit: Option<f64>,
    },
    /// The model is another one in the limit of a small parameter.
    Degenerate {
        least: f64,
        limit: &'static str,
    },
}

impl ParameterRule {
    /// Attaches the problem to a field, whose `name` is `field` or `field/index`.
    pub fn of(self, name: &str) -> FieldError {
        let element = name.split_once('/').and_then(|(array, index)| Some((array, index.parse().ok()?)));
        FieldError {
            name: element.map_or(name, |(array, _)| array).into(),
            index: element.map(|(_, index)| index),
            problem: self,
        }
    }
}

impl ModelError {
    /// Fails with the field errors, if there are any.
    pub fn check(errors: Vec<FieldError>) -> Result<(), Self> {
        if errors.is_empty() { Ok(()) } else { Err(Self::Fields(errors)) }
    }
}

/// What the models' own functions return.
pub type Result<T, E = ModelError> = std::result::Result<T, E>;

impl From<FieldError> for ModelError {
    fn from(error: FieldError) -> Self {
        Self::Fields(vec![error])
    }
}

/// The error for a parameter that must obey `rule` for Q to exist.
pub fn no_measure(name: &str, rule: impl Into<String>, limit: Option<f64>) -> ModelError {
    ParameterRule::NoRiskNeutralMeasure { rule: rule.into(), limit }.of(name).into()
}

fn list(names: &[&str]) -> String {
    let quoted: Vec<String> = names.iter().map(|name| format!("`{name}`")).collect();
    if names.is_empty() { "no fields".into() } else { quoted.join(", ") }
}

impl fmt::Display for FieldError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let element = self.index.map(|index| format!("/{index}")).unwrap_or_default();
        let name = format!("`{}{element}`", crate::error::excerpt(&self.name));
        match &self.problem {
            ParameterRule::Required { model } => write!(out, "{name} is required by {model}"),
            ParameterRule::Unknown { model, known } => {
                write!(out, "unknown field {name}; {model} has {}", known.join(", "))
            }
            ParameterRule::UnknownInState { model, known } => {
                write!(out, "unknown field {name}; the state of {model} has {}", list(known))
            }
            ParameterRule::NotANumber => write!(out, "{name} must be a number"),
            ParameterRule::NotAnArray { least } => {
                write!(out, "{name} must be an array of at least {least} values, oldest first")
            }
            ParameterRule::OutOfRange { range, value } => {
                write!(out, "{name} {}", range.broken_by(*value).unwrap_or_default())
            }
            ParameterRule::NoRiskNeutralMeasure { rule, limit } => {
                let limit = limit.map(|limit| format!(" = {limit:.6e}")).unwrap_or_default();
                write!(out, "{name} must {rule}{limit}, or there is no risk-neutral measure")
            }
            ParameterRule::Degenerate { least, limit } => {
                write!(out, "{name} must be at least {least:e} in size; its limit at 0 is {limit}")
            }
        }
    }
}
