//! The moment generating function of the log return.

use num_complex::Complex64;
use serde::Serialize;
use utoipa::ToSchema;

use crate::fault::{Result, ensure};
use crate::models::Measure;
use crate::pricing::Method;
use crate::pricing::mgf::MgfStatus;
use crate::service::replies::Tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::groups::{ModelFields, SpotFields, StateFields};
use crate::service::resolve::choice::ValuationBasis;
use crate::service::{Context, Request, UseCase};

request! {
    #[schema(examples(json!({"parameter_set": "spx-zm-lharg", "measure": "q", "days": [21], "z": [[1, 0], [0.5, 10]]})))]
    MgfRequest [model: ModelFields] {
        measure: Option<Measure>,
        /// Trading days.
        days: Vec<u32>,
        /// Complex arguments, each as [re, im].
        z: Vec<[f64; 2]>,
    } [now: SpotFields, state: StateFields]
}

#[derive(Serialize, ToSchema)]
pub struct MgfReply {
    #[serde(flatten)]
    basis: ValuationBasis,
    measure: Measure,
    #[serde(flatten)]
    warnings: Warnings,
    /// By days, then by z.
    results: Vec<MgfValue>,
}

/// E[exp(z·ln(S_T/S_0))], carry included.
#[derive(Serialize, ToSchema)]
struct MgfValue {
    days: u32,
    z: [f64; 2],
    value: Option<[f64; 2]>,
    /// Its imaginary part is continuous in z, and not reduced to (−π, π].
    log_value: Option<[f64; 2]>,
    status: MgfStatus,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct MgfRow {
    days: u32,
    z_re: f64,
    z_im: f64,
    value_re: Option<f64>,
    value_im: Option<f64>,
    log_value_re: Option<f64>,
    log_value_im: Option<f64>,
    status: MgfStatus,
}

impl Tabular for MgfReply {
    type Row = MgfRow;

    fn rows(&self) -> std::borrow::Cow<'_, [MgfRow]> {
        let parts = |number: Option<[f64; 2]>| number.map_or([None; 2], |parts| parts.map(Some));
        let row = |&MgfValue { days, z: [z_re, z_im], value, log_value, status }: &MgfValue| {
            let [value_re, value_im] = parts(value);
            let [log_value_re, log_value_im] = parts(log_value);
            MgfRow { days, z_re, z_im, value_re, value_im, log_value_re, log_value_im, status }
        };
        self.results.iter().map(row).collect()
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl Request for MgfRequest {
    const TABLE: &'static str = "history";
}

impl UseCase for MgfRequest {
    type Reply = MgfReply;

    fn run(mut self, context: &mut Context) -> Result<MgfReply> {
        for (at, z) in self.z.iter().enumerate() {
            ensure(
                z.iter().all(|part| part.abs() <= 1e12),
                &format!("/z/{at}"),
                "`z` must be at most 1e12 in size",
            )?;
        }
        let limits = context.service.limits;
        limits.check_days(&self.days, 0)?;
        limits.check_grid(self.days.len(), self.z.len())?;
        context.memory.grow(self.days.len() * self.z.len(), 400)?;
        let measure = self.measure.unwrap_or_default();
        // A mark has no MGF, as it has no paths.
        let moment = self.state.resolve_for(&self.model, context)?.with(&mut self.model, context)?.moment(
            &self.now,
            measure,
            Method::MonteCarlo,
            context,
        )?;
        let z: Vec<Complex64> = self.z.iter().map(|&[re, im]| Complex64::new(re, im)).collect();
        let logs = moment.valuation.log_mgf(&self.days, &z, measure, &moment.curve, &context.watch)?;
        let row = |((days, z), log): ((u32, [f64; 2]), Result<Complex64, MgfStatus>)| {
            let value = log
                .and_then(|log| Some(log.exp()).filter(|value| value.is_finite()).ok_or(MgfStatus::Overflow));
            let parts = |number: Complex64| [number.re, number.im];
            MgfValue {
                days,
                z,
                value: value.ok().map(parts),
                log_value: log.ok().map(parts),
                status: value.err().unwrap_or(MgfStatus::Ok),
            }
        };
        let points = self.days.iter().flat_map(|&days| self.z.iter().map(move |&z| (days, z)));
        let results = points.zip(logs).map(row).collect();
        Ok(MgfReply { basis: moment.basis(), measure, warnings: context.take_warnings(), results })
    }
}
