//! A calibration's reply, and the errors that it reports.

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::estimation::calibrate::Loss;
use crate::estimation::evaluate::Errors;
use crate::estimation::vix_panel::{FutureError, VixErrors};
use crate::market::filters::FilterCounts;
use crate::numerics::stats::finite;
use crate::service::cases::fit::Provenance;
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::stored::sets::Summary;
use crate::sets::Anchoring;
use crate::tables::Reading;
use crate::valuation::state::StateSource;

#[derive(Serialize, ToSchema)]
pub struct CalibrationReply {
    /// As `name@version`, if it was saved.
    pub(super) parameter_set: Option<String>,
    #[serde(flatten)]
    pub(super) report: CalibrationReport,
    pub(super) reading: Option<Reading>,
    #[serde(flatten)]
    pub(super) warnings: Warnings,
    pub(super) results: Vec<CalibratedRow>,
}

tabular!(CalibrationReply, CalibratedRow);

#[derive(Serialize, ToSchema)]
pub(super) struct CalibrationReport {
    #[schema(value_type = Object)]
    pub(super) model: Value,
    /// The set that it started from.
    pub(super) started_from: Option<String>,
    pub(super) converged: bool,
    pub(super) iterations: usize,
    /// On the index's quotes that it was calibrated to.
    #[serde(flatten)]
    pub(super) errors: Errors,
    pub(super) vix_options: Option<VixFit>,
    /// Where quotes on VIX of one date moved the state too.
    #[schema(value_type = Option<Object>)]
    pub(super) state: Option<Value>,
    #[schema(value_type = Vec<String>)]
    pub(super) free: Vec<&'static str>,
    #[schema(value_type = Vec<String>)]
    pub(super) at_bound: Vec<&'static str>,
    pub(super) loss: Loss,
    pub(super) regularisation: f64,
    pub(super) anchor: Option<Anchoring>,
    /// What the state was anchored to on the last date; or if it moved, what it stands for.
    pub(super) vix: Option<f64>,
    pub(super) state_source: StateSource,
    pub(super) state_lag: u32,
    pub(super) rv_scale: Option<f64>,
    /// Of the history, after a joint calibration.
    pub(super) log_likelihood: Option<f64>,
    #[serde(flatten)]
    pub(super) summary: Summary,
    pub(super) filters: FilterCounts,
    #[serde(flatten)]
    pub(super) provenance: Provenance,
}

/// The errors on the quotes that are on VIX.
#[derive(Serialize, ToSchema)]
pub(super) struct VixFit {
    pub(super) count: usize,
    /// At equal moneyness, each against its own future.
    pub(super) iv_rmse: Option<f64>,
    /// The largest error in a future, in points.
    pub(super) worst_future: f64,
    pub(super) futures: Vec<FutureError>,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct CalibratedRow {
    pub(super) parameter: &'static str,
    pub(super) start: f64,
    pub(super) estimate: f64,
    pub(super) free: bool,
    pub(super) at_bound: bool,
}

impl From<VixErrors> for VixFit {
    fn from(errors: VixErrors) -> Self {
        Self {
            count: errors.volatilities.len(),
            iv_rmse: finite(errors.iv_rmse()),
            worst_future: errors.worst_future(),
            futures: errors.futures,
        }
    }
}
