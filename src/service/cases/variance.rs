//! Expected variance by horizon under both measures, with the model's VIX and SKEW.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use super::{DEFAULT_DAYS, ModelAt};
use crate::fault::{Result, ensure};
use crate::market::clock::Tenor;
use crate::models::Measure;
use crate::pricing::anchor::vix;
use crate::pricing::expectation::{log_contract_at, total_variance_at};
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::groups::{EngineFields, HorizonFields, ModelFields, PastFields, SpotFields};
use crate::service::resolve::choice::Basis;
use crate::service::{Context, Request, UseCase};

request! {
    #[schema(examples(json!({"parameter_set": "spx-zm-jlharg", "days": [1, 21, 252]})))]
    VarianceRequest [model: ModelFields] {
        /// Trading days; nine horizons from 5 to 252 by default.
        days or "horizons": Option<Vec<u32>>,
        /// Which measure `variance` and `volatility` repeat; both are always given.
        measure: Option<Measure>,
    } [now: SpotFields, horizons: HorizonFields, engine: EngineFields, past: PastFields]
}

#[derive(Serialize, ToSchema)]
pub struct VarianceReply {
    #[serde(flatten)]
    basis: Basis,
    /// The state that was forecast from.
    #[schema(value_type = Object)]
    state: serde_json::Value,
    #[serde(flatten)]
    warnings: Warnings,
    results: Vec<VarianceRow>,
}

tabular!(VarianceReply, VarianceRow);

/// Variances are the expected total up to the horizon, over its years.
#[derive(Clone, Serialize, ToSchema)]
pub struct VarianceRow {
    days: u32,
    variance_p: f64,
    variance_q: f64,
    /// Q less P.
    variance_risk_premium: f64,
    volatility_p: f64,
    volatility_q: f64,
    /// Under `measure`, which is Q by default.
    variance: f64,
    volatility: f64,
    /// In percent, from the log contract; at 21 days it is the model's VIX.
    vix: f64,
    /// 100 less 10 times the skewness under Q, as Cboe's SKEW.
    skew: f64,
    /// The model's time, with its fraction.
    steps: f64,
    expiry: Option<Date>,
}

impl Request for VarianceRequest {
    const TABLE: &'static str = "history";
}

impl UseCase for VarianceRequest {
    type Reply = VarianceReply;

    fn run(mut self, context: &mut Context) -> Result<VarianceReply> {
        let (settings, measure) = (self.engine.settings(context)?, self.measure.unwrap_or_default());
        let model_at = ModelAt::new(
            self.model.choice(),
            &self.past.resolve(context)?,
            self.now.market(),
            Measure::P,
            context,
        )?;
        let maturities =
            self.horizons.with_days(self.days.take()).resolve(&DEFAULT_DAYS, 1, model_at.clock(), context)?;
        let (pricer, state, tenors) = (&model_at.chosen.pricer, &model_at.state, &maturities.tenors);
        let (p, q) = (&*pricer.dynamics(Measure::P)?.process, &*pricer.dynamics(Measure::Q)?.process);
        let surface = model_at.surface(Measure::Q, &settings, context)?;
        let laws = model_at.laws((Measure::Q, surface.as_deref()), tenors, &settings, context)?;
        if measure == Measure::P {
            model_at.chosen.warn_if_mark(context);
        }
        let watch = &context.watch;
        let under_p = total_variance_at(p, state, tenors, watch)?;
        // A mark has no paths, so its expected variance is the one that its options replicate.
        let (under_q, log_contracts) = if surface.is_some() {
            let replicated: Vec<f64> = laws.iter().map(|law| -2.0 * law.moments.mean).collect();
            (replicated.clone(), replicated)
        } else {
            (total_variance_at(q, state, tenors, watch)?, log_contract_at(q, state, tenors, watch)?)
        };
        let usable =
            under_p.iter().chain(&under_q).chain(&log_contracts).all(|total| (0.0..1e100).contains(total));
        ensure(usable, "/model", "from this state the expected variance is negative or explodes")?;
        let row = |(at, &Tenor { days, steps, years }): (usize, &Tenor)| {
            let [variance_p, variance_q] = [under_p[at], under_q[at]].map(|total| total / years);
            let variance = if measure == Measure::P { variance_p } else { variance_q };
            VarianceRow {
                days,
                variance_p,
                variance_q,
                variance_risk_premium: variance_q - variance_p,
                volatility_p: variance_p.sqrt(),
                volatility_q: variance_q.sqrt(),
                variance,
                volatility: variance.sqrt(),
                // The model's VIX counts 21 steps as 30 days. A dated expiry has its own count of days.
                vix: match maturities.expiry(at) {
                    Some(_) => 100.0 * (log_contracts[at] / years).sqrt(),
                    None => vix(log_contracts[at], steps.0, pricer.model.frequency),
                },
                steps: steps.0,
                expiry: maturities.expiry(at),
                skew: 100.0 - 10.0 * laws[at].moments.skewness,
            }
        };
        let (state, results) =
            (state.to_json(pricer.model.kind), tenors.iter().enumerate().map(row).collect());
        drop(laws);
        Ok(VarianceReply { basis: model_at.basis, state, warnings: context.take_warnings(), results })
    }
}
