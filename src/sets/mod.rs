//! Parameter sets: a model or a mark, with the market and the conventions that it was made under.
//!
//! A [`Definition`] is a set as it is stored and exported, and a [`Set`] is one that is ready to price with.

pub mod built_in;
pub mod error;
pub mod export;
pub mod mark;
pub mod name;
pub mod vix_mark;

mod definition;
mod reports;

use std::sync::{Arc, OnceLock};

use jiff::civil::Date;

pub use self::definition::{Anchoring, Definition};
use self::error::Result;
use self::reports::Reports;
use crate::market::Market;
use crate::market::stated::StatedMarket;
use crate::marks::Marks;
use crate::models::parameter::Role;
use crate::models::{Model, State};

/// One version of a set.
pub struct Set {
    pub name: String,
    pub version: i64,
    pub archived: bool,
    pub definition: Definition,
    pub reports: Reports,
    pub model: Model,
    pub state: Option<State>,
    /// Built when it is first priced from, which a listing never does.
    marks: OnceLock<Result<Marks>>,
}

impl Set {
    /// Checks its model, its state and its market.
    pub fn new(name: String, version: i64, definition: Definition) -> Result<Self> {
        let (model, state) = definition.parse()?;
        let reports = Reports::of(&definition);
        Ok(Self { name, version, archived: false, definition, reports, model, state, marks: OnceLock::new() })
    }

    /// With the marks that its definition was made from, which spares building them again.
    pub fn with_marks(self, marks: Marks) -> Self {
        Self { marks: Ok(marks).into(), ..self }
    }

    /// Its marks; none if it is a plain model.
    pub fn marks(&self) -> Result<Marks> {
        self.marks.get_or_init(|| self.definition.open_marks()).clone()
    }

    /// As `name@version`.
    pub fn reference(&self) -> String {
        format!("{}@{}", self.name, self.version)
    }

    /// The market that a caller states, completed by the set's own. A mark's steps stay on the clock that counted them.
    pub fn market_under(&self, stated: &StatedMarket) -> Result<Arc<Market>> {
        let market = stated.over(&self.definition.market).resolve()?;
        Ok(match self.marks()?.clock() {
            Some(clock) if *clock != market.clock => {
                Arc::new(Market { clock: clock.clone(), ..Market::clone(&market) })
            }
            _ => market,
        })
    }

    /// The sessions by which its state precedes the valuation date, if it says.
    pub fn state_lag(&self) -> Option<u32> {
        self.definition.state_lag.or(self.reports.calibration.as_ref().and_then(|report| report.state_lag))
    }

    /// The last date of its own data. A paper's sample, given as `1990-2005`, runs to that year's end.
    pub fn own_data_until(&self) -> Option<Date> {
        let Definition { sample_period, data_until, .. } = &self.definition;
        let period = if data_until.is_none() { sample_period.as_deref().unwrap_or_default() } else { "" };
        let published = period
            .split(|c: char| !c.is_ascii_digit())
            .filter_map(|year| Date::new(year.parse().ok()?, 12, 31).ok());
        let Reports { fit, calibration } = &self.reports;
        let reported = [fit, calibration].into_iter().flatten().filter_map(|report| report.until);
        published.chain(reported).chain(*data_until).max()
    }

    /// The set that its calibration started from, unless it has counted that one's data in its own already.
    pub fn uncounted_parent(&self) -> Option<&str> {
        let parent = self.reports.calibration.as_ref()?.started_from.as_deref();
        if self.definition.data_until.is_none() { parent } else { None }
    }

    /// Whether it is one of ours that was calibrated from the long-run state, and so lacks nothing once it has a VIX.
    pub fn needs_only_vix(&self) -> bool {
        self.version == 0 && self.definition.anchor == Some(Anchoring::Vix)
    }

    /// Whether it has been calibrated to quotes on VIX.
    pub fn has_seen_vix_options(&self) -> bool {
        (self.name == built_in::WITH_VIX && self.version == 0)
            || self.reports.calibration.as_ref().is_some_and(|report| report.vix_options.is_some())
    }

    /// Whether option prices alone chose its dynamics, so that they say nothing of the physical measure.
    pub fn is_only_risk_neutral(&self) -> bool {
        let is_ours = self.definition.source.is_some() && self.definition.anchor.is_some();
        let moved_dynamics = self.reports.calibration.as_ref().is_some_and(|report| {
            let mut dynamics =
                self.model.kind.parameters.iter().filter(|parameter| parameter.role == Role::Dynamics);
            report.log_likelihood.is_null()
                && dynamics.any(|parameter| report.free.iter().any(|name| name == parameter.name))
        });
        is_ours || moved_dynamics
    }

    /// The VIX that its state stands for, if quotes of this very close moved that state.
    pub fn calibrated_vix_at(&self, close: Date) -> Option<f64> {
        let report = self.reports.calibration.as_ref()?;
        if report.state.is_some() && self.definition.state_date == Some(close) { report.vix } else { None }
    }
}
