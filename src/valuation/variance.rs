//! Expected variance by horizon under both measures, with VIX and SKEW.

use super::Valuation;
use super::error::{Result, ValuationError};
use crate::error::require;
use crate::market::clock::Tenor;
use crate::market::curve::ForwardCurve;
use crate::market::expiry::Expiry;
use crate::models::Measure;
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::Settings;
use crate::pricing::anchor::vix;
use crate::pricing::expectation::{log_contract_at, total_variance_at};

/// One horizon of the term structure. Variances are the expected total up to it, over its years.
pub struct ExpectedVariance {
    pub physical: f64,
    pub risk_neutral: f64,
    /// In percent, from the log contract.
    pub vix: f64,
    /// 100 less 10 times the skewness under Q, as Cboe's SKEW.
    pub skew: f64,
}

impl Valuation {
    /// The log contract −2·E[ln(S_T/F)] under Q, to each of `tenors`: the total variance that options replicate.
    pub fn log_contracts(&self, tenors: &[Tenor], watch: &Watch) -> Result<Vec<f64>> {
        let Some(mark) = self.mark() else { return self.models_log_contracts(tenors, watch) };
        let replicated =
            |tenor: &Tenor| watch.check().map(|()| mark.surface.smile(tenor.steps).log_contract());
        Ok(tenors.iter().map(replicated).collect::<Result<_, _>>()?)
    }

    pub(super) fn models_log_contracts(&self, tenors: &[Tenor], watch: &Watch) -> Result<Vec<f64>> {
        Ok(log_contract_at(
            &*self.model.pricer.dynamics(Measure::Q)?.process,
            &self.model.state,
            tenors,
            watch,
        )?)
    }

    /// The variance term structure.
    pub fn expected_variances(
        &self,
        expiries: &[Expiry],
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Vec<ExpectedVariance>> {
        let tenors: Vec<Tenor> = expiries.iter().map(|expiry| expiry.tenor).collect();
        let expected = |measure: Measure| {
            total_variance_at(
                &*self.model.pricer.dynamics(measure)?.process,
                &self.model.state,
                &tenors,
                watch,
            )
        };
        let laws = self.laws(&tenors, Measure::Q, &ForwardCurve::default(), settings, watch, notices)?;
        let log_contracts = self.log_contracts(&tenors, watch)?;
        let under_p = expected(Measure::P)?;
        // A mark has no paths, so its expected variance is the one that its options replicate.
        let under_q = if self.mark().is_some() { log_contracts.clone() } else { expected(Measure::Q)? };
        let is_sound =
            under_p.iter().chain(&under_q).chain(&log_contracts).all(|total| (0.0..1e100).contains(total));
        require(is_sound, ValuationError::VarianceExplodes)?;

        // A mark has one level, though its month may hold more or fewer steps than the usual.
        let frequency = self.market.calendar.frequency;
        let mut to_level = 1.0;
        if let (Some(_), Some(level)) = (self.mark(), self.level(watch)?) {
            let month = Tenor::of_days(frequency.month(), frequency);
            to_level = level / vix(self.log_contracts(&[month], watch)?[0], month.steps.0, frequency);
        }
        let horizon = |(at, expiry): (usize, &Expiry)| {
            let Tenor { steps, years, .. } = expiry.tenor;
            ExpectedVariance {
                physical: under_p[at] / years,
                risk_neutral: under_q[at] / years,
                // A month of steps counts as 30 days. A dated expiry has its own count of days.
                vix: match expiry.date {
                    Some(_) => 100.0 * (log_contracts[at] / years).sqrt(),
                    None => to_level * vix(log_contracts[at], steps.0, frequency),
                },
                skew: 100.0 - 10.0 * laws[at].moments().skewness,
            }
        };
        Ok(expiries.iter().enumerate().map(horizon).collect())
    }
}
