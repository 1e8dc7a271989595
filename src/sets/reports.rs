//! What is read back from the reports of the searches that made a set. Sets of release 0.1 keep these nowhere else.

use jiff::civil::Date;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::Definition;

/// The parts of a fit's or a calibration's report that later results depend on.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct SearchReport {
    pub until: Option<Date>,
    pub converged: Option<bool>,
    /// The fit that was saved, where the optimum could not be priced.
    pub constrained: Option<Box<SearchReport>>,
    pub started_from: Option<String>,
    pub state_lag: Option<u32>,
    pub regularisation: Option<f64>,
    pub free: Vec<String>,
    /// Null where a calibration saw no history.
    pub log_likelihood: Value,
    /// What a calibration's state stands for.
    pub vix: Option<f64>,
    /// These are there only if it saw quotes on VIX, and only if those moved its state.
    pub vix_options: Option<IgnoredAny>,
    pub state: Option<IgnoredAny>,
}

/// The reports of one set.
pub struct Reports {
    pub fit: Option<SearchReport>,
    pub calibration: Option<SearchReport>,
}

impl Reports {
    /// An imported report may hold anything, and then says nothing.
    pub(super) fn of(definition: &Definition) -> Self {
        let read = |report: &Option<Value>| SearchReport::deserialize(report.as_ref()?).ok();
        Self { fit: read(&definition.fit), calibration: read(&definition.calibration) }
    }

    /// Whether the last search that moved its parameters stopped short.
    pub fn is_unconverged(&self) -> bool {
        let saved_fit = self.fit.as_ref().map(|fit| fit.constrained.as_deref().unwrap_or(fit));
        self.calibration.as_ref().or(saved_fit).is_some_and(|report| report.converged == Some(false))
    }
}
