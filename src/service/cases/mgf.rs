//! The moment generating function of the log return.

use num_complex::Complex64;
use serde::Serialize;
use utoipa::ToSchema;

use super::ModelAt;
use crate::fault::{Result, ensure};
use crate::models::Measure;
use crate::numerics::stats::distinct;
use crate::pricing::mgf::{MgfStatus, log_mgf};
use crate::service::replies::Tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::groups::{ModelFields, PastFields, SpotFields};
use crate::service::resolve::choice::Basis;
use crate::service::{Context, Request, UseCase};

request! {
    #[schema(examples(json!({"parameter_set": "spx-zm-lharg", "measure": "q", "days": [21], "z": [[1, 0], [0.5, 10]]})))]
    MgfRequest [model: ModelFields] {
        measure: Option<Measure>,
        /// Trading days.
        days: Vec<u32>,
        /// Complex arguments, each as [re, im].
        z: Vec<[f64; 2]>,
    } [now: SpotFields, past: PastFields]
}

#[derive(Serialize, ToSchema)]
pub struct MgfReply {
    #[serde(flatten)]
    basis: Basis,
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
            let ([value_re, value_im], [log_value_re, log_value_im]) = (parts(value), parts(log_value));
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
        let (limits, asked) = (context.service.limits, std::mem::take(&mut self.days));
        limits.check_days(&asked, 0)?;
        limits.check_grid(asked.len(), self.z.len())?;
        context.memory.grow(asked.len() * self.z.len(), 400)?;
        let ascending = distinct(asked.iter().copied());
        let model_at = ModelAt::new(
            self.model.choice(),
            &self.past.resolve(context)?,
            self.now.market(),
            self.measure.unwrap_or_default(),
            context,
        )?;
        let ModelAt { chosen, state, .. } = &model_at;
        let year = chosen.past.calendar.frequency.steps_a_year;
        chosen.warn_if_mark(context);
        let (measure, z): (_, Vec<Complex64>) = (
            self.measure.unwrap_or_default(),
            self.z.iter().map(|&[re, im]| Complex64::new(re, im)).collect(),
        );
        let logs =
            log_mgf(&*chosen.pricer.dynamics(measure)?.process, state, &z, &ascending, &context.watch)?;
        let value = |days: u32, z: Complex64, net_of_carry: Result<Complex64, MgfStatus>| {
            let log = net_of_carry
                .map(|log| log + z * (model_at.carry(f64::from(days) / year) / year) * f64::from(days));
            let value = log
                .and_then(|log| Some(log.exp()).filter(|value| value.is_finite()).ok_or(MgfStatus::Overflow));
            let parts = |number: Complex64| [number.re, number.im];
            let status = value.err().unwrap_or(MgfStatus::Ok);
            MgfValue {
                days,
                z: parts(z),
                value: value.ok().map(parts),
                log_value: log.ok().map(parts),
                status,
            }
        };
        let at_horizon =
            |(days, at): (u32, usize)| z.iter().zip(&logs).map(move |(z, logs)| value(days, *z, logs[at]));
        let results = asked
            .iter()
            .map(|&days| (days, ascending.partition_point(|known| *known < days)))
            .flat_map(at_horizon)
            .collect();
        Ok(MgfReply { basis: model_at.basis, measure, warnings: context.take_warnings(), results })
    }
}
