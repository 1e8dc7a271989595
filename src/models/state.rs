//! What a model remembers of the past.

use serde_json::Value;

use super::error::{FieldError, ModelError, ParameterRule};
use super::kind::{Kind, StateField};
use crate::models::error::Result;

/// A model's state, as named arrays with the oldest value first; a number is an array of one.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct State(Vec<(&'static str, Vec<f64>)>);

impl State {
    /// Builds a state whose fields are single numbers.
    pub fn of(numbers: &[(StateField, f64)]) -> Self {
        Self(numbers.iter().map(|&(field, value)| (field.name, vec![value])).collect())
    }

    /// Adds a field, with its values oldest first.
    pub fn with(mut self, field: StateField, values: Vec<f64>) -> Self {
        self.0.push((field.name, values));
        self
    }

    fn field(&self, name: &str) -> &[f64] {
        self.0.iter().find(|(known, _)| *known == name).map_or(&[], |(_, values)| values)
    }

    /// The value `lag` days before the latest; zero where the state has none.
    pub fn lag(&self, field: StateField, lag: usize) -> f64 {
        self.field(field.name).iter().rev().nth(lag).copied().unwrap_or(0.0)
    }

    /// The latest value of a field; zero where the state has none.
    pub fn get(&self, field: StateField) -> f64 {
        self.lag(field, 0)
    }

    /// Whether every value of every field is finite.
    pub fn is_finite(&self) -> bool {
        self.0.iter().flat_map(|(_, values)| values).all(|value| value.is_finite())
    }

    /// The state with its variances multiplied by `factor`.
    pub fn scaled(&self, kind: &Kind, factor: f64) -> Self {
        self.multiplied(kind, |field| factor.powf(field.power))
    }

    /// The state with its slow level multiplied by one factor, and the rest by another.
    pub fn scaled_apart(&self, kind: &Kind, fast: f64, slow: f64) -> Self {
        self.multiplied(kind, |field| if field.is_slow { slow } else { fast })
    }

    fn multiplied(&self, kind: &Kind, multiple_of: impl Fn(&StateField) -> f64) -> Self {
        let scale = |field: &StateField| {
            let multiple = multiple_of(field);
            let floor = field.range.bounds().0;
            (
                field.name,
                self.field(field.name)
                    .iter()
                    .map(|value| (field.pivot + multiple * (value - field.pivot)).max(floor))
                    .collect(),
            )
        };
        Self(kind.state.iter().map(scale).collect())
    }

    /// Reads a state from JSON, and checks it against the fields of this model type.
    pub fn from_json(kind: &Kind, json: &Value) -> Result<Self> {
        let model = kind.name;
        let names = || kind.state.iter().map(|field| field.name).collect();
        let fields =
            json.as_object().ok_or_else(|| ModelError::StateNotAnObject { model, fields: names() })?;
        if let Some(key) = fields.keys().find(|key| kind.state.iter().all(|field| field.name != *key)) {
            let problem = ParameterRule::UnknownInState { model, known: names() };
            return Err(FieldError { name: key.clone(), index: None, problem }.into());
        }
        let mut state = Self::default();
        for field in &kind.state {
            match fields.get(field.name) {
                Some(value) => state = state.with(*field, read_field(field, value)?),
                None if field.optional => {}
                None => return Err(ParameterRule::Required { model }.of(field.name).into()),
            }
        }
        Ok(state)
    }

    /// Writes the fields of this model type as a JSON object.
    pub fn to_json(&self, kind: &Kind) -> Value {
        let write = |field: &StateField| match field.lags {
            Some(lags) => (0..lags).rev().map(|lag| self.lag(*field, lag)).collect(),
            None => Value::from(self.get(*field)),
        };
        Value::Object(kind.state.iter().map(|field| (field.name.into(), write(field))).collect())
    }
}

fn read_field(field: &StateField, json: &Value) -> Result<Vec<f64>, FieldError> {
    let error = |index, problem| FieldError { name: field.name.into(), index, problem };
    let number = |index: Option<usize>, json: &Value| match json.as_f64() {
        Some(value) if field.range.contains(value) => Ok(value),
        Some(value) => Err(error(index, ParameterRule::OutOfRange { range: field.range, value })),
        None => Err(error(index, ParameterRule::NotANumber)),
    };
    match (field.lags, json) {
        (None, _) | (Some(1), Value::Number(_)) => Ok(vec![number(None, json)?]),
        (Some(lags), Value::Array(items)) if items.len() >= lags => {
            (items.len() - lags..items.len()).map(|index| number(Some(index), &items[index])).collect()
        }
        (Some(least), _) => Err(error(None, ParameterRule::NotAnArray { least })),
    }
}
