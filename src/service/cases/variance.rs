//! Expected variance by horizon under both measures, with the model's VIX and SKEW.

use serde::Serialize;
use utoipa::ToSchema;

use super::{DEFAULT_DAYS, Horizons, Standing};
use crate::error::{Result, ensure};
use crate::market::YEAR;
use crate::models::Measure;
use crate::pricing::anchor::vix;
use crate::pricing::distribution::laws;
use crate::pricing::expectation::{log_contract, total_variance};
use crate::service::choice::Basis;
use crate::service::reply::tabular;
use crate::service::wording::Warnings;
use crate::service::{Context, Request, UseCase};

request! {
    #[schema(examples(json!({"parameter_set": "spx-zm-jlharg", "days": [1, 21, 252]})))]
    VarianceRequest [model market engine past] {
        /// Trading days; nine horizons from 5 to 252 by default.
        #[serde(alias = "horizons")]
        days: Option<Vec<u32>>,
        /// Which measure `variance` and `volatility` repeat; both are always given.
        measure: Option<Measure>,
    }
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

/// Variances are the expected mean up to the horizon, times 252.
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
}

impl Request for VarianceRequest {
    const TABLE: &'static str = "history";
}

impl UseCase for VarianceRequest {
    type Reply = VarianceReply;

    fn run(mut self, context: &mut Context) -> Result<VarianceReply> {
        let (settings, measure) = (self.settings(context)?, self.measure.unwrap_or_default());
        let horizons = Horizons::new(self.days.take().unwrap_or(DEFAULT_DAYS.into()), 1, 1, context)?;
        let Standing { chosen, state, basis, .. } =
            Standing::new(self.choice(), &self.past(context)?, self.market(), Measure::P, context)?;
        let (p, q) = (chosen.pricer.dynamics(Measure::P)?, chosen.pricer.dynamics(Measure::Q)?);
        let (days, watch) = (&horizons.ascending, &context.watch);
        let laws = laws(q, &state, days, &settings, watch, &mut context.notices)?;
        let (under_p, under_q) = (
            total_variance(&*p.process, &state, days, watch)?,
            total_variance(&*q.process, &state, days, watch)?,
        );
        let log_contracts = log_contract(&*q.process, &state, days, watch)?;
        let usable =
            under_p.iter().chain(&under_q).chain(&log_contracts).all(|total| (0.0..1e100).contains(total));
        ensure(usable, "/model", "from this state the expected variance is negative or explodes")?;
        let row = |(days, at): (u32, usize)| {
            let [variance_p, variance_q] =
                [under_p[at], under_q[at]].map(|total| total * YEAR / f64::from(days));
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
                vix: vix(log_contracts[at], days),
                skew: 100.0 - 10.0 * laws[at].moments.skewness,
            }
        };
        let (state, results) = (state.to_json(chosen.pricer.model.kind), horizons.each().map(row).collect());
        Ok(VarianceReply { basis, state, warnings: context.take_warnings(), results })
    }
}
