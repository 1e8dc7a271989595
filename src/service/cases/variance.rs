//! Expected variance by horizon under both measures, with the model's VIX and SKEW.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use crate::fault::Result;
use crate::market::expiry::Expiry;
use crate::models::Measure;
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::groups::{EngineFields, HorizonFields, ModelFields, SpotFields, StateFields};
use crate::service::resolve::choice::ValuationBasis;
use crate::service::resolve::moment::DEFAULT_DAYS;
use crate::service::{Context, Request, UseCase};
use crate::valuation::variance::ExpectedVariance;

request! {
    #[schema(examples(json!({"parameter_set": "spx-zm-jlharg", "days": [1, 21, 252]})))]
    VarianceRequest [model: ModelFields] {
        /// Trading days; nine horizons from 5 to 252 by default.
        days or "horizons": Option<Vec<u32>>,
        /// Which measure `variance` and `volatility` repeat; both are always given.
        measure: Option<Measure>,
    } [now: SpotFields, horizons: HorizonFields, engine: EngineFields, state: StateFields]
}

#[derive(Serialize, ToSchema)]
pub struct VarianceReply {
    #[serde(flatten)]
    basis: ValuationBasis,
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
        let settings = self.engine.settings(context)?;
        let measure = self.measure.unwrap_or_default();
        let moment = self.state.resolve_for(&self.model, context)?.with(&mut self.model, context)?.moment(
            &self.now,
            Measure::Q,
            settings.method,
            context,
        )?;
        let expiries = moment.expiries(self.days.as_deref(), &self.horizons, &DEFAULT_DAYS, 1, context)?;
        moment.claim_laws(expiries.len(), context)?;
        moment.valuer.notice_no_forecast(&mut context.notices);
        if measure == Measure::P {
            moment.valuer.notice_prior_used(&mut context.notices);
        }
        let row = |(expiry, ExpectedVariance { physical, risk_neutral, vix, skew }): (&Expiry, _)| {
            let variance = if measure == Measure::P { physical } else { risk_neutral };
            VarianceRow {
                days: expiry.tenor.days,
                variance_p: physical,
                variance_q: risk_neutral,
                variance_risk_premium: risk_neutral - physical,
                volatility_p: physical.sqrt(),
                volatility_q: risk_neutral.sqrt(),
                variance,
                volatility: variance.sqrt(),
                vix,
                skew,
                steps: expiry.tenor.steps.0,
                expiry: expiry.date,
            }
        };
        let expected = moment.valuation.expected_variances(
            &expiries,
            &settings,
            &context.watch,
            &mut context.notices,
        )?;
        let state = moment.valuation.model.state.to_json(moment.valuer.pricer.model.kind);
        let results = expiries.iter().zip(expected).map(row).collect();
        Ok(VarianceReply { basis: moment.basis(), state, warnings: context.take_warnings(), results })
    }
}
