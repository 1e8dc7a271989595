//! The catalogue, as clients see it.

use serde::Serialize;
use utoipa::ToSchema;

use crate::market::sample::Need;
use crate::models::kind::StateField;
use crate::models::parameter::{Parameter, Range, Role};
use crate::models::{Kind, Model, catalogue};
use crate::pricing::Pricer;
use crate::service::replies::Tabular;

#[derive(Serialize, ToSchema)]
pub struct Models {
    results: Vec<ModelInfo>,
}

#[derive(Serialize, ToSchema)]
struct ModelInfo {
    #[serde(flatten)]
    row: ModelRow,
    parameters: Vec<ParameterInfo>,
    state: Vec<StateInfo>,
    /// What it reads from a daily series.
    needs: Vec<Need>,
    /// Illustrative values, not estimates.
    #[schema(value_type = Object)]
    example: serde_json::Value,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct ModelRow {
    #[serde(rename = "type")]
    name: &'static str,
    summary: &'static str,
    source: &'static str,
    /// If not, it is priced by simulation.
    closed_form: bool,
    /// Whether it can be fitted to a daily series.
    dynamic: bool,
}

#[derive(Serialize, ToSchema)]
struct ParameterInfo {
    /// `name/i` is element i of an array.
    name: &'static str,
    description: &'static str,
    role: Role,
    min: Option<f64>,
    /// Whether `min` itself is ruled out.
    min_exclusive: bool,
    max: Option<f64>,
    /// Null where it is required.
    default: Option<f64>,
}

#[derive(Serialize, ToSchema)]
struct StateInfo {
    name: &'static str,
    description: &'static str,
    /// The length of an array, oldest first; null for a number.
    lags: Option<usize>,
    required: bool,
}

impl Models {
    pub fn all() -> Self {
        Self { results: catalogue::all().iter().map(describe).collect() }
    }
}

fn describe(kind: &'static Kind) -> ModelInfo {
    let parameter = |&Parameter { name, about, range, role, default, .. }: &Parameter| {
        let (min, max) = match range {
            Range::Any => (None, None),
            Range::Positive => (Some(0.0), None),
            Range::AtLeast(low) => (Some(low), None),
            Range::Between(low, high) => (Some(low), Some(high)),
        };
        ParameterInfo {
            name,
            description: about,
            role,
            min,
            min_exclusive: range == Range::Positive,
            max,
            default,
        }
    };
    let field = |&StateField { name, about, lags, optional, .. }: &StateField| StateInfo {
        name,
        description: about,
        lags,
        required: !optional,
    };
    let example = Pricer::new(Model::example(kind));
    let &Kind { name, summary, source, .. } = kind;
    ModelInfo {
        row: ModelRow {
            name,
            summary,
            source,
            closed_form: !example.is_simulated(),
            dynamic: kind.history.is_some(),
        },
        parameters: kind.parameters.iter().map(parameter).collect(),
        state: kind.state.iter().map(field).collect(),
        needs: kind.needs.clone(),
        example: example.model.to_json(),
    }
}

impl Tabular for Models {
    type Row = ModelRow;

    fn rows(&self) -> std::borrow::Cow<'_, [ModelRow]> {
        self.results.iter().map(|model| model.row.clone()).collect()
    }
}
