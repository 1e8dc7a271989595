//! A fit to a window of a daily series: the sample that it is made on, and the estimate to go on with.

use super::error::Result;
use super::fit::{self, Estimate, Fit, FitOptions, Fitter};
use super::notice::EstimationNotice;
use crate::market::calendar::Calendar;
use crate::market::sample::{Need, Preparation, Sample, measure_rv_scale};
use crate::market::series::Observation;
use crate::models::{Kind, Model, State};
use crate::notice::Notices;
use crate::numerics::watch::Watch;

/// A fit, and what it was made from.
pub struct HistoryFit {
    pub fit: Fit,
    pub sample: Sample,
    /// How the sample was prepared, with any `rv_scale` that was measured.
    pub preparation: Preparation,
    /// The days that were left out of the likelihood as extreme, if any could be.
    pub extreme_days: Option<usize>,
}

impl HistoryFit {
    /// Fits a kind of model to the rows from `first` on.
    pub fn new(
        kind: &'static Kind,
        options: &FitOptions,
        (rows, first): (&[Observation], usize),
        mut preparation: Preparation,
        calendar: &Calendar,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Self> {
        let needs = fit::needs(kind, options);
        if needs.contains(&Need::Rv) && preparation.rv_scale.is_none() {
            let measured = measure_rv_scale(&rows[first..], 0, calendar);
            notices.push_if(measured.is_none(), EstimationNotice::NoReturnsToScaleBy);
            preparation.rv_scale = measured.or(Some(1.0));
        }
        let sample = Sample::new(rows, first, &needs, &preparation, calendar, notices)?;
        let kept = options.extreme_deviations.map(|deviations| sample.without_extremes(deviations));
        let extreme_days = kept.as_ref().map(|kept| sample.days.len() - kept.days.len());
        let fit = Fitter::new(kind, kept.as_ref().unwrap_or(&sample), options)?.fit(watch)?;
        Ok(Self { fit, sample, preparation, extreme_days })
    }

    /// The estimate to price with, if there is one.
    pub fn usable(&self) -> Option<&Estimate> {
        if self.fit.priceable { Some(&self.fit.unconstrained) } else { self.fit.constrained.as_ref() }
    }

    fn best(&self) -> &Estimate {
        self.usable().unwrap_or(&self.fit.unconstrained)
    }

    /// The usable estimate's model, else the optimum's.
    pub fn model(&self) -> &Model {
        &self.best().optimum.model
    }

    /// Whether the search for [`Self::model`] converged.
    pub fn has_converged(&self) -> bool {
        self.best().optimum.converged
    }

    /// The state of [`Self::model`] after the window's last day.
    pub fn last_state(&self) -> Option<State> {
        let history = self.model().kind.history?;
        history.states(self.model(), &self.sample, &[self.sample.days.len()]).pop().map(|(state, _)| state)
    }

    /// Adds a notice for each of its weaknesses.
    pub fn report_doubts(&self, notices: &mut Notices) {
        let Fit { unconstrained, priceable, constrained } = &self.fit;
        notices.push_if(
            !self.has_converged() || !unconstrained.optimum.converged,
            EstimationNotice::UnconvergedFit,
        );
        notices.push_if(!unconstrained.errors.robust, EstimationNotice::ErrorsNotRobust);
        notices.push_if(!priceable, EstimationNotice::UnpriceableFit);
        notices.push_if(constrained.is_some(), EstimationNotice::ConstrainedFit);
    }
}
