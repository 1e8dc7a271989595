//! A model with values for its parameters, and its JSON form.

use serde_json::{Map, Value};

use super::error::{FieldError, ModelError, ParameterRule};
use super::kind::Kind;
use super::parameter::Parameter;
use super::process::{Measure, Process};
use super::{State, catalogue};
use crate::market::calendar::Frequency;
use crate::models::error::Result;
use crate::numerics::real::Real;

/// A value for each of a kind's parameters, valid or not.
#[derive(Clone)]
pub struct Values<R = f64> {
    pub kind: &'static Kind,
    pub all: Vec<R>,
    /// The number of steps a year that the values are for.
    pub frequency: Frequency,
}

impl<R: Real> Values<R> {
    /// The value of a parameter. One that this member lacks has the value at which the family nests it.
    pub fn get(&self, parameter: Parameter) -> R {
        debug_assert!(
            self.kind.has(parameter) || !parameter.nested.is_nan(),
            "{} lacks {}",
            self.kind.name,
            parameter.name
        );
        self.kind.index(parameter.name).map_or(R::of(parameter.nested), |index| self.all[index])
    }

    /// Whether jumps that the model may do without are on.
    pub fn has_optional_jumps(&self) -> bool {
        self.kind.jump_switch.is_some_and(|switch| self.get(switch).value() > 0.0)
    }
}

impl Values {
    /// Defaults, and NaN where there is none, overlaid with those of `given` that the kind has.
    pub fn with(kind: &'static Kind, given: &[(Parameter, f64)]) -> Self {
        let all = kind.parameters.iter().map(|parameter| parameter.default.unwrap_or(f64::NAN)).collect();
        let mut values = Self { kind, all, frequency: Frequency::default() };
        given.iter().for_each(|&(parameter, value)| values.set(parameter, value));
        values
    }

    /// Sets a parameter, and does nothing in a member of the family that lacks it.
    pub fn set(&mut self, parameter: Parameter, value: f64) {
        if let Some(index) = self.kind.index(parameter.name) {
            self.all[index] = value;
        }
    }

    /// Multiplies a parameter, if the member has it.
    pub fn rescale(&mut self, parameter: Parameter, factor: f64) {
        self.set(parameter, self.get(parameter) * factor);
    }

    /// Writes the model's `type` and its parameters as a JSON object.
    pub fn to_json(&self) -> Value {
        let mut fields = Map::from_iter([("type".into(), self.kind.name.into())]);
        for (parameter, &value) in self.kind.parameters.iter().zip(&self.all) {
            match parameter.name.split_once('/') {
                None => drop(fields.insert(parameter.name.into(), value.into())),
                Some((array, _)) => {
                    if let Value::Array(items) = fields.entry(array).or_insert(Value::Array(Vec::new())) {
                        items.push(value.into());
                    }
                }
            }
        }
        fields.into()
    }
}

/// Values that obey their model's rules under both measures.
#[derive(Clone)]
pub struct Model(Values);

impl std::ops::Deref for Model {
    type Target = Values;
    fn deref(&self) -> &Values {
        &self.0
    }
}

impl Model {
    /// Checks each parameter's range, and that the dynamics exist under both P and Q.
    pub fn new(values: Values) -> Result<Self> {
        let broken = |(parameter, &value): (&Parameter, &f64)| {
            let problem = if value.is_nan() {
                ParameterRule::Required { model: values.kind.name }
            } else {
                ParameterRule::OutOfRange { range: parameter.range, value }
            };
            problem.of(parameter.name)
        };
        let all = values.kind.parameters.iter().zip(&values.all);
        ModelError::check(
            all.filter(|(parameter, value)| !parameter.range.contains(**value)).map(broken).collect(),
        )?;
        if let Some(build) = values.kind.process {
            build.under(&values, Measure::P)?;
            build.under(&values, Measure::Q)?;
        }
        Ok(Self(values))
    }

    /// The same parameters, for steps of another length.
    pub fn at(mut self, frequency: Frequency) -> Self {
        self.0.frequency = frequency;
        self
    }

    /// Builds a model from parameters by name; those left out take their defaults.
    pub fn named(kind: &'static Kind, given: &[(&str, f64)]) -> Result<Self> {
        let mut values = Values::with(kind, &[]);
        for &(name, value) in given {
            values.all[kind.index(name).ok_or_else(|| unknown_in(kind).of(name))?] = value;
        }
        Self::new(values)
    }

    /// Reads and checks a JSON object with a `type` and its parameters.
    pub fn from_json(json: &Value) -> Result<Self> {
        let fields = json.as_object().ok_or(ModelError::NotAnObject)?;
        let kind = catalogue::find(fields.get("type").and_then(Value::as_str).ok_or(ModelError::NoType)?)?;
        let mut values = Values::with(kind, &[]);
        let mut errors = Vec::new();
        for (key, value) in fields.iter().filter(|(key, _)| *key != "type") {
            let entries: Vec<(Option<usize>, &Value)> = match value {
                Value::Array(items) if kind.index(&format!("{key}/0")).is_some() => {
                    (0..).map(Some).zip(items).collect()
                }
                _ => vec![(None, value)],
            };
            for (index, value) in entries {
                let name = index.map_or_else(|| key.clone(), |index| format!("{key}/{index}"));
                let position = if key.contains('/') { None } else { kind.index(&name) };
                let problem = match (position, value.as_f64()) {
                    (Some(at), Some(number)) => {
                        values.all[at] = number;
                        continue;
                    }
                    (Some(_), None) => ParameterRule::NotANumber,
                    (None, _) => unknown_in(kind),
                };
                errors.push(FieldError { name: key.clone(), index, problem });
            }
        }
        ModelError::check(errors)?;
        Self::new(values)
    }

    /// The catalogue's plausible values for a type.
    pub fn example(kind: &'static Kind) -> Self {
        let json = format!(r#"{{"type": "{}", {}}}"#, kind.name, kind.example);
        serde_json::from_str(&json)
            .ok()
            .and_then(|json| Self::from_json(&json).ok())
            .expect("every example is valid")
    }

    /// The dynamics under `measure`; `None` for a model that only quotes volatilities.
    pub fn process(&self, measure: Measure) -> Option<Box<dyn Process>> {
        self.kind.process?.under(self, measure).ok()
    }

    /// The fixed point of the expected dynamics under P, if there is one.
    pub fn long_run_state(&self) -> Option<State> {
        self.process(Measure::P).map_or(Some(State::default()), |process| process.long_run())
    }

    /// The daily variance in the long-run state under P, if there is one.
    pub fn long_run_variance(&self) -> Option<f64> {
        let process = self.process(Measure::P)?;
        Some(process.expect(&mut process.factors(&process.long_run()?)))
    }

    /// The persistence of variance under `measure`; `None` for a model without dynamics.
    pub fn persistence(&self, measure: Measure) -> Option<f64> {
        self.process(measure).map(|process| process.persistence())
    }

    /// The parameters of the risk-neutral dynamics, by the names of their physical counterparts.
    pub fn risk_neutral(&self) -> Map<String, Value> {
        let changed = self.process(Measure::Q).map(|process| process.parameters()).unwrap_or_default();
        (self.kind.parameters.iter().zip(&self.all))
            .filter_map(|(parameter, &value)| {
                match changed.iter().find(|(moved, _)| moved.name == parameter.name) {
                    Some(&(_, value)) => Some((parameter.name.into(), value.into())),
                    None => (parameter.role == super::parameter::Role::Dynamics)
                        .then(|| (parameter.name.into(), value.into())),
                }
            })
            .collect()
    }
}

fn unknown_in(kind: &Kind) -> ParameterRule {
    ParameterRule::Unknown {
        model: kind.name,
        known: kind.parameters.iter().map(|parameter| parameter.name).collect(),
    }
}

#[cfg(test)]
impl Values {
    /// For tests, which name parameters across families.
    pub fn parameter(&self, name: &str) -> Parameter {
        self.kind.parameters[self.kind.index(name).expect("a parameter of this model")]
    }
}
