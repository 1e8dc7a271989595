//! Where a model's state on a date comes from. No later day is ever read.

use std::sync::Arc;

use jiff::civil::Date;

use crate::error::{Error, Result, ensure};
use crate::market::calendar::Calendar;
use crate::market::sample::{DAYS_FOR_RV_SCALE, Need, Preparation, Sample, measure_rv_scale};
use crate::market::series::{self, Observation, Series};
use crate::models::model::Values;
use crate::models::{Kind, State};
use crate::notice::Notice;
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::pricing::anchor::anchor;

/// A filter started from a sample's variance needs about a month to mean anything.
const LEAST_DAYS: usize = 22;

#[derive(Clone)]
pub enum Origin {
    /// A state, and the date that it is for if that is known.
    Given(State, Option<Date>),
    /// Observations, with the pointer of the field that gave them.
    Observed(Arc<Series>, &'static str),
    LongRun,
}

/// The VIX that a state is anchored to.
#[derive(Clone)]
pub enum Anchor {
    None,
    Level(f64),
    Series(Arc<Series>),
}

#[derive(Clone)]
pub struct Past {
    pub origin: Origin,
    pub preparation: Preparation,
    pub anchor: Anchor,
    /// How many sessions before the valuation date the state and VIX are taken.
    pub lag: u32,
    pub calendar: Calendar,
}

/// A state, and how it was found.
#[derive(Debug, Clone, Default)]
pub struct Found {
    pub state: State,
    pub date: Option<Date>,
    pub rv_scale: Option<f64>,
    pub vix: Option<f64>,
}

/// What a model needs to filter with these values, which may turn on optional jumps.
pub fn needs(values: &Values) -> Vec<Need> {
    let jumps = (values.get("jump_intensity") > 0.0 && !values.kind.needs.contains(&Need::Jumps))
        .then_some(Need::Jumps);
    values.kind.needs.iter().copied().chain(jumps).collect()
}

pub fn least_days(kind: &Kind) -> usize {
    kind.state.iter().map(|field| field.lags.unwrap_or(LEAST_DAYS)).max().unwrap_or(0)
}

impl Past {
    /// The close that a valuation date is priced from.
    pub fn close_for(&self, date: Date) -> Date {
        (0..self.lag).fold(date, |day, _| self.calendar.before(day))
    }

    /// The VIX to anchor to on this valuation date, if any; an error if the series lacks it.
    pub fn vix(&self, date: Date) -> Result<Option<f64>> {
        let close = self.calendar.on_or_before(self.close_for(date));
        match &self.anchor {
            Anchor::None => Ok(None),
            Anchor::Level(vix) => Ok(Some(*vix)),
            Anchor::Series(series) => {
                // Until the day's close is posted, the VIX that goes with the latest state will do.
                let latest =
                    series::until(&series.days, close).last().and_then(|row| row.date).unwrap_or(close);
                let vix = series.vix.range(latest..=close).next_back().map(|(_, vix)| *vix);
                let remedy = "add it, or give `vix`, or set `anchor` to none";
                vix.map(Some).ok_or_else(|| {
                    Error::at(
                        "/anchor",
                        format!(
                            "the state is anchored to VIX, and the series has no `vix` on {latest}; {remedy}"
                        ),
                    )
                })
            }
        }
    }

    /// The observations up to a valuation date, prepared for a model; `None` if the state has another origin.
    pub fn sample(&self, values: &Values, date: Date, notices: &mut Vec<Notice>) -> Result<Option<Sample>> {
        let (Origin::Observed(series, pointer), Some(_)) = (&self.origin, values.kind.history) else {
            return Ok(None);
        };
        let close = self.close_for(date);
        let rows = series::until(&series.days, close);
        let needs = needs(values);
        let preparation =
            Preparation { rv_scale: Some(self.rv_scale(rows, &needs, notices)), ..self.preparation };
        let sample = Sample::new(rows, 0, &needs, &preparation, &self.calendar, notices)
            .map_err(|detail| Error::at(*pointer, detail))?;
        let (least, count) = (least_days(values.kind), sample.days.len());
        let starts = series
            .days
            .first()
            .and_then(|row| row.date)
            .map(|first| format!("; it starts on {first}"))
            .unwrap_or_default();
        ensure(
            count >= least,
            pointer,
            format_args!(
                "too short a history: {} needs {least} days up to {close}, and there are {count}{starts}",
                values.kind.name
            ),
        )?;
        Ok(Some(sample))
    }

    fn rv_scale(&self, rows: &[Observation], needs: &[Need], notices: &mut Vec<Notice>) -> f64 {
        if !needs.contains(&Need::Rv) {
            return 1.0;
        }
        self.preparation
            .rv_scale
            .or_else(|| measure_rv_scale(rows, DAYS_FOR_RV_SCALE, &self.calendar))
            .unwrap_or_else(|| {
                notices.push(Notice::UnscaledVariance);
                1.0
            })
    }

    /// The state where there are no observations to filter.
    pub fn unfiltered(&self, pricer: &Pricer) -> Result<State> {
        match &self.origin {
            Origin::Given(state, _) => Ok(state.clone()),
            _ => pricer.long_run_state().ok_or_else(|| {
                let persistence = pricer.model.persistence(crate::models::Measure::P).unwrap_or(0.0);
                Error::at(
                    "/state",
                    format!(
                        "a `state` is required: the model has no positive long-run mean \
                     (its persistence is {persistence:.4})"
                    ),
                )
            }),
        }
    }

    /// The state for a valuation date, anchored.
    pub fn state(
        &self,
        pricer: &Pricer,
        date: Date,
        watch: &Watch,
        notices: &mut Vec<Notice>,
    ) -> Result<Found> {
        let (model, kind) = (&pricer.model, pricer.model.kind);
        if kind.state.is_empty() {
            if matches!(self.anchor, Anchor::Level(_)) {
                notices.push(Notice::VixIgnored { model: kind.name });
            }
            return Ok(Found::default());
        }
        let mut found = match (self.sample(model, date, notices)?, kind.history) {
            (Some(sample), Some(history)) => {
                let (state, floored) = history.states(model, &sample, &[sample.days.len()]).swap_remove(0);
                ensure(
                    state.is_finite(),
                    "/model",
                    "filtering the history gives no finite state: the parameters are explosive",
                )?;
                if floored {
                    notices.push(Notice::StateAtFloor);
                }
                Found {
                    state,
                    date: sample.dates.last().copied(),
                    rv_scale: kind.needs.contains(&Need::Rv).then_some(sample.rv_scale),
                    vix: None,
                }
            }
            _ => Found {
                state: self.unfiltered(pricer)?,
                date: if let Origin::Given(_, date) = self.origin { date } else { None },
                ..Found::default()
            },
        };
        found.vix = self.vix(date)?;
        if let Some(vix) = found.vix {
            let anchored = anchor(pricer, &found.state, vix, watch)?;
            found.state = anchored.state;
            notices.extend(anchored.nearest.map(|reached| Notice::VixUnmatched { wanted: vix, reached }));
        }
        Ok(found)
    }

    /// Fails if the observations stop well before a quote date, whose state would then be stale.
    pub fn check_covers(&self, date: Date) -> Result<()> {
        /// Real series miss a session or two.
        const MAX_GAP: usize = 3;
        let Origin::Observed(series, pointer) = &self.origin else { return Ok(()) };
        let close = self.close_for(date);
        let (Some(first), Some(end)) =
            (series.days.first().and_then(|row| row.date), series.days.last().and_then(|row| row.date))
        else {
            return Ok(());
        };
        let last = series::until(&series.days, close).last().and_then(|row| row.date);
        let covered = last.is_some_and(|last| {
            self.calendar.sessions_after(last).nth(MAX_GAP).is_none_or(|day| day > close)
        });
        ensure(
            covered,
            pointer,
            format_args!(
                "the quote date {date} is outside the series, or in a gap of it: it runs from {first} to {end}"
            ),
        )
    }
}
