//! Sets forecasters against each other on the same days.

use jiff::civil::Date;

use super::linear::{Linear, arfima, gph};
use super::table::{Accuracy, accuracies};
use super::{Design, Paths, of_model, of_refitted};
use crate::estimation::error::{EstimationError, Result};
use crate::estimation::{fit, state_rule};
use crate::market::calendar::Calendar;
use crate::market::sample::{Need, Preparation, Sample, measure_rv_scale};
use crate::market::series::{self, Observation};
use crate::models::{Kind, Model, catalogue};
use crate::notice::Notices;
use crate::numerics::watch::Watch;

/// The forecasters that need no model, by name.
pub const LINEAR: [&str; 5] = ["har", "ar1", "ar3", "ar22", "arfima"];

/// A way to forecast that is estimated again as the window rolls.
#[derive(Clone, Copy)]
pub enum Forecaster {
    Linear(Linear),
    Arfima,
    Refitted(&'static Kind),
}

impl Forecaster {
    /// The forecaster with this name: one of [`LINEAR`], or a dynamic model's type.
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "har" => Self::Linear(Linear::Har),
            "ar1" => Self::Linear(Linear::Autoregression(1)),
            "ar3" => Self::Linear(Linear::Autoregression(3)),
            "ar22" => Self::Linear(Linear::Autoregression(22)),
            "arfima" => Self::Arfima,
            _ => Self::Refitted(catalogue::find(name).ok().filter(|kind| kind.history.is_some())?),
        })
    }
}

/// The days that every forecaster sees.
pub struct Contest<'a> {
    rows: &'a [Observation],
    first: usize,
    preparation: Preparation,
    calendar: &'a Calendar,
    /// What every sample needs, so that all leave out the same days.
    common: Vec<Need>,
    dates: Vec<Date>,
    volatility: Vec<f64>,
    pub design: Design,
}

impl<'a> Contest<'a> {
    /// A contest over the days within `span`. With `has_models`, each day also needs a return, if any has one.
    pub fn new(
        days: &'a [Observation],
        span: (Option<Date>, Option<Date>),
        has_models: bool,
        preparation: Preparation,
        calendar: &'a Calendar,
        notices: &mut Notices,
    ) -> Result<Self> {
        let (rows, first) = series::window(days, span.0, span.1);
        // A first row with only a close has no return, and every model must see the same days.
        let lends_close = rows.first().is_some_and(|row| row.log_return.is_none() && row.close.is_some());
        let has_returns = rows.iter().any(|row| row.close.or(row.log_return).is_some());
        let mut contest = Self {
            rows,
            first: first.max(lends_close.into()),
            preparation,
            calendar,
            common: [Need::Rv]
                .into_iter()
                .chain((has_models && has_returns).then_some(Need::Returns))
                .collect(),
            dates: Vec::new(),
            volatility: Vec::new(),
            design: Design::default(),
        };
        let sample = contest.sample(&[], Preparation { rv_scale: None, ..preparation }, notices)?;
        contest.volatility = sample.days.iter().map(|day| day.rv.sqrt()).collect();
        contest.dates = sample.dates;
        Ok(contest)
    }

    /// Sets the longest horizon and the rolling window, by default 1,000 days or half of a shorter series.
    pub fn over(self, window: Option<usize>, horizon: usize) -> Result<Self> {
        const LEAST_FORECASTS: usize = 30;
        let count = self.volatility.len();
        let window = window.unwrap_or(1000.min(count / 2).max(fit::LEAST_DAYS));
        let needed = window.saturating_add(horizon + LEAST_FORECASTS);
        if count < needed {
            return Err(EstimationError::TooShortForWindow { needed, count });
        }
        Ok(Self { design: Design { window, end: count - horizon + 1, horizon }, ..self })
    }

    fn sample(&self, needs: &[Need], preparation: Preparation, notices: &mut Notices) -> Result<Sample> {
        Ok(Sample::new(
            self.rows,
            self.first,
            &[needs, &self.common].concat(),
            &preparation,
            self.calendar,
            notices,
        )?)
    }

    /// The date of the day at an index, if the days are dated.
    pub fn date(&self, index: usize) -> Option<Date> {
        self.dates.get(index).copied()
    }

    /// ARFIMA's order of integration, estimated on the first window.
    pub fn integration(&self) -> Option<f64> {
        gph(&self.volatility[..self.design.window])
    }

    /// One forecaster's forecasts from every origin. A model is fitted again every `refit_every` days.
    pub fn forecasts(&self, forecaster: Forecaster, refit_every: usize, watch: &Watch) -> Result<Paths> {
        match forecaster {
            Forecaster::Linear(linear) => linear.forecasts(&self.volatility, self.design, watch),
            Forecaster::Arfima => {
                arfima(&self.volatility, self.integration().unwrap_or(0.0), self.design, watch)
            }
            Forecaster::Refitted(kind) => {
                let needs = [fit::needs(kind, &fit::FitOptions::default()), vec![Need::Returns]].concat();
                let sample = self.sample(
                    &needs,
                    Preparation { rv_scale: None, ..self.preparation },
                    &mut Notices::default(),
                )?;
                of_refitted(kind, &sample, self.design, refit_every, watch)
            }
        }
    }

    /// The forecasts of a model whose parameters are held, and which was made under the preparation `own`.
    pub fn forecasts_of(&self, model: &Model, own: Preparation) -> Result<Paths> {
        let Design { window, end, horizon } = self.design;
        let mut preparation = self.preparation.or(own);
        let first_window = &self.rows[self.first..self.first + window];
        preparation.rv_scale =
            preparation.rv_scale.or_else(|| measure_rv_scale(first_window, 0, self.calendar));
        let sample = self.sample(&state_rule::needs(model), preparation, &mut Notices::default())?;
        Ok(of_model(model, &sample, window..end, horizon))
    }

    /// Each forecaster's losses and tests at one horizon.
    pub fn accuracies(&self, forecasts: &[Paths], horizon: usize, seed: u64) -> Vec<Accuracy> {
        accuracies(&self.volatility[self.design.window..], forecasts, horizon, seed)
    }
}
