//! Judges a model on a panel of quotes, as it stands or calibrated again before each date.

use std::sync::Arc;

use super::calibrate::{self, calibrate};
use super::error::Result;
use super::evaluate::Scorecard;
use super::state_rule::StateRule;
use crate::market::filters::Observed;
use crate::market::series::Series;
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;

/// What every model is put through.
pub struct Evaluation<'a> {
    /// The quotes of each valuation time, in order.
    pub dates: Vec<&'a [Observed]>,
    /// The index of the first date that is judged; those before it only calibrate.
    pub first: usize,
    /// The earlier dates in each calibration, if walking forward.
    pub window: Option<usize>,
    pub options: calibrate::CalibrationOptions,
    /// The series whose VIX sorts the errors into buckets.
    pub series: Option<&'a Series>,
}

impl Evaluation<'_> {
    /// Prices every judged date and collects the errors, calibrating before each if walking forward.
    /// `own_regularisation` is the pull that the model was calibrated with, which serves where the options give none.
    pub fn score(
        &self,
        pricer: &Arc<Pricer>,
        state_rule: &StateRule,
        own_regularisation: Option<f64>,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Scorecard> {
        let mut card = Scorecard::default();
        let regularisation = self.options.regularisation.or(own_regularisation);
        let options = calibrate::CalibrationOptions { regularisation, ..self.options.clone() };
        for (at, quotes) in self.dates.iter().enumerate().skip(self.first) {
            let watch = watch.step(at - self.first, self.dates.len() - self.first);
            let recalibrate = |window: usize| {
                let earlier = self.dates[at.saturating_sub(window)..at].concat();
                calibrate(&pricer.model, &earlier, state_rule, &options, &watch, notices)
            };
            let recalibrated =
                self.window.map(recalibrate).transpose()?.map(|found| Arc::new(Pricer::new(found.model)));
            let vix = self
                .series
                .and_then(|series| series.vix.get(&quotes[0].contract.at().date))
                .map(|indices| indices.vix);
            let model = (recalibrated.as_ref().unwrap_or(pricer), state_rule);
            card.add_date(model, quotes, vix, &options.settings, &watch.quiet(), notices)?;
            watch.report(1.0)?;
        }
        Ok(card)
    }
}
