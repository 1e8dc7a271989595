//! What a parameter set was made under, and what it has seen. A request that says otherwise is warned.

use jiff::civil::Date;
use serde::Deserialize;

use super::Context;
use super::choice::PastChoice;
use super::sets::{Anchoring, Definition, Set};
use crate::fault::{Error, Result};

/// What is read back from the report of a fit or a calibration. Sets of release 0.1 keep these nowhere else.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Made {
    pub until: Option<Date>,
    pub converged: Option<bool>,
    /// The fit that was saved, where the optimum could not be priced.
    pub constrained: Option<Box<Made>>,
    pub started_from: Option<String>,
    pub state_lag: Option<u32>,
    pub regularisation: Option<f64>,
    pub free: Vec<String>,
    /// Null where a calibration saw no history.
    pub log_likelihood: serde_json::Value,
}

impl Made {
    /// An imported report may hold anything, and then says nothing.
    fn read(report: Option<&serde_json::Value>) -> Option<Self> {
        Self::deserialize(report?).ok()
    }
}

/// The reports of a set.
pub struct Origins {
    pub fit: Option<Made>,
    pub calibration: Option<Made>,
}

impl Origins {
    pub fn of(definition: &Definition) -> Self {
        Self {
            fit: Made::read(definition.fit.as_ref()),
            calibration: Made::read(definition.calibration.as_ref()),
        }
    }

    /// Whether the last search that moved its parameters stopped short.
    pub fn is_unconverged(&self) -> bool {
        let saved_fit = self.fit.as_ref().map(|fit| fit.constrained.as_deref().unwrap_or(fit));
        self.calibration.as_ref().or(saved_fit).is_some_and(|made| made.converged == Some(false))
    }
}

impl Set {
    pub fn state_lag(&self) -> Option<u32> {
        self.definition.state_lag.or(self.origins.calibration.as_ref().and_then(|made| made.state_lag))
    }

    /// The last date of its own data. A paper's sample, given as `1990-2005`, runs to that year's end.
    pub fn own_data_until(&self) -> Option<Date> {
        let Origins { fit, calibration } = &self.origins;
        let years = self
            .definition
            .sample_period
            .iter()
            .flat_map(|period| period.split(|c: char| !c.is_ascii_digit()));
        let published = years.filter_map(|year| Date::new(year.parse().ok()?, 12, 31).ok());
        let reported = [fit, calibration].into_iter().flatten().filter_map(|made| made.until);
        published.chain(reported).chain(self.definition.data_until).max()
    }
}

impl Context<'_> {
    /// The last date that a set or any of its ancestors saw.
    pub(super) fn data_until(&mut self, set: &Set) -> Result<Option<Date>> {
        /// An import could make a circle.
        const MOST_ANCESTORS: usize = 1000;
        // A set that keeps the date has counted its ancestors already.
        let parent = |set: &Set| {
            set.origins
                .calibration
                .as_ref()?
                .started_from
                .clone()
                .filter(|_| set.definition.data_until.is_none())
        };
        let (mut latest, mut next) = (set.own_data_until(), parent(set));
        for _ in 0..MOST_ANCESTORS {
            match next.map(|reference| self.set(&reference)) {
                Some(Ok(ancestor)) => {
                    (latest, next) = (latest.max(ancestor.own_data_until()), parent(&ancestor))
                }
                None | Some(Err(Error::NotFound(_))) => break,
                Some(Err(error)) => return Err(error),
            }
        }
        Ok(latest)
    }

    /// Warns of a set that did not converge, and of each of its conventions that the request goes against.
    pub(super) fn check_conventions(&mut self, set: &Set, asked: &PastChoice, has_vix: bool) -> Result<()> {
        let (kept, own) = (&set.definition, asked.preparation);
        if set.origins.is_unconverged() {
            self.warn(
                "unconverged",
                format!("{} was saved from a search that did not converge", set.reference()),
            );
        }
        fn differs<T: PartialEq>(own: Option<T>, kept: Option<T>) -> bool {
            own.zip(kept).is_some_and(|(own, kept)| own != kept)
        }
        let has_state = !set.model.kind.state.is_empty();
        let was_anchored = kept.anchor == Some(Anchoring::Vix);
        let was_unanchored = !was_anchored && kept.calibration.is_some();
        // A fit or a calibration that states no measure or count of intervals used the default.
        let was_made = kept.fit.is_some() || kept.calibration.is_some();
        let of_state = [
            ("anchor", was_anchored && asked.anchor == Some(Anchoring::None) && !has_vix),
            ("anchor", was_unanchored && asked.anchor == Some(Anchoring::Vix) && !has_vix),
            ("vix", was_unanchored && has_vix),
            ("state_lag", differs(asked.lag, set.state_lag())),
            ("rv_scale", differs(own.rv_scale, kept.rv_scale)),
            ("rv_measure", differs(own.rv_measure, kept.rv_measure.or(was_made.then(Default::default)))),
            (
                "intervals",
                differs(
                    own.intervals,
                    kept.intervals.or(was_made.then_some(crate::market::sample::INTERVALS)),
                ),
            ),
        ];
        let overridden =
            of_state.into_iter().filter(|(_, differs)| has_state && *differs).map(|(field, _)| field);
        for field in overridden.chain(asked.calendar.overrides(&kept.calendar)?) {
            let message = format!(
                "`{field}` overrides what {} was made under, and its parameters do not allow for that: prices may be \
                 far off. Leave `{field}` out, or make the set again with it",
                set.reference()
            );
            self.warn("convention_overridden", message);
        }
        Ok(())
    }
}
