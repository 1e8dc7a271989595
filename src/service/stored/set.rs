//! What one version of a parameter set holds, as stored and as ready to price with.

use std::sync::{Arc, OnceLock};

use jiff::civil::Date;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::mark::StoredMark;
use super::vix_mark::StoredVixMark;
use crate::fault::{Error, Result};
use crate::market::sample::{Preparation, RvMeasure};
use crate::market::stated::StatedMarket;
use crate::marks::Mark;
use crate::marks::vix::VixMark;
use crate::models::{Model, State};
use crate::service::replies::{from_stored, to_text};
use crate::store::sets::{Document, Version};

/// Whether the state is moved so that the model's VIX is the series' own.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Anchoring {
    Vix,
    None,
}

/// What one version of a set holds. This is also its stored form, so fields may be added and never changed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Definition {
    #[schema(value_type = Object)]
    pub model: Value,
    /// Used where no series or history is.
    #[schema(value_type = Option<Object>)]
    pub state: Option<Value>,
    pub state_date: Option<Date>,
    pub series: Option<String>,
    pub rv_scale: Option<f64>,
    pub rv_measure: Option<RvMeasure>,
    pub intervals: Option<u32>,
    pub anchor: Option<Anchoring>,
    /// What anchoring last multiplied the state's variances by, which serves where no VIX is at hand.
    pub anchor_factor: Option<f64>,
    /// Whether it is anchored to a series' `vix9d` and `vix3m` too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub anchor_terms: Option<bool>,
    pub state_lag: Option<u32>,
    #[serde(flatten)]
    pub calendar: StatedMarket,
    /// The last date that it or any set that it came from has seen.
    pub data_until: Option<Date>,
    pub description: Option<String>,
    /// For a published estimate, the paper and its table.
    pub source: Option<String>,
    pub sample_period: Option<String>,
    /// The report of the fit that made it, or that its calibration started from.
    #[schema(value_type = Option<Object>)]
    pub fit: Option<Value>,
    #[schema(value_type = Option<Object>)]
    pub calibration: Option<Value>,
    /// RFC 3339; null for a preset.
    pub created_at: Option<String>,
    /// If it is a mark, whose prior is then `model`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mark: Option<StoredMark>,
    /// If it marks options on VIX.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub vix_mark: Option<StoredVixMark>,
}

impl Definition {
    pub fn new(model: &Model, Preparation { rv_scale, rv_measure, intervals }: Preparation) -> Self {
        let created_at = Some(format!("{:.0}", jiff::Timestamp::now()));
        Self { model: model.to_json(), rv_scale, rv_measure, intervals, created_at, ..Self::default() }
    }

    /// Without the surfaces, which are most of a mark.
    pub fn summary(mut self) -> Self {
        self.mark.iter_mut().for_each(|mark| mark.surface = None);
        self.vix_mark.iter_mut().for_each(StoredVixMark::drop_surfaces);
        self
    }

    /// As the store takes it.
    pub fn document(&self) -> Document {
        let moment =
            self.mark.as_ref().map(|mark| mark.time).or(self.vix_mark.as_ref().map(|mark| mark.time));
        let since_1970 = moment.map(|moment| moment.duration_since(Date::constant(1970, 1, 1).into()));
        Document {
            text: to_text(self),
            summary: to_text(&self.clone().summary()),
            marked_at: since_1970.map(|span| span.as_millis() as i64),
        }
    }

    pub fn preparation(&self) -> Preparation {
        Preparation { rv_scale: self.rv_scale, rv_measure: self.rv_measure, intervals: self.intervals }
    }

    pub(in crate::service) fn parse(&self) -> Result<(Model, Option<State>)> {
        let model = Model::from_json(&self.model).map_err(|error| Error::from(error).under("/model"))?;
        let model = model.at(self.calendar.resolve()?.calendar.frequency);
        let state = self.state.as_ref().map(|state| State::from_json(model.kind, state)).transpose();
        Ok((model, state.map_err(|error| Error::from(error).under("/state"))?))
    }
}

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
    /// What a calibration's state stands for.
    pub vix: Option<f64>,
    /// These are there only if it saw quotes on VIX, and only if those moved its state.
    pub vix_options: Option<IgnoredAny>,
    pub state: Option<IgnoredAny>,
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

/// One version, ready to price with.
pub struct Set {
    pub name: String,
    pub version: i64,
    pub archived: bool,
    pub definition: Definition,
    pub origins: Origins,
    pub model: Model,
    pub state: Option<State>,
    /// In memory, roughly.
    pub bytes: usize,
    /// Built when it is first priced from, which a listing never does.
    mark: OnceLock<Result<Arc<Mark>>>,
    vix_mark: OnceLock<Result<Arc<VixMark>>>,
}

impl Set {
    pub fn new(Version { name, version, archived, document }: Version) -> Result<Self> {
        let definition: Definition = from_stored(&document)?;
        let (model, state) = definition.parse()?;
        // Parsed JSON takes ten times its text. So does a mark's surface, and its Greeks keep a second one.
        let bytes = if definition.mark.is_some() { 16 } else { 10 } * document.len();
        Ok(Self {
            name,
            version,
            archived,
            origins: Origins::of(&definition),
            definition,
            model,
            state,
            bytes,
            mark: OnceLock::new(),
            vix_mark: OnceLock::new(),
        })
    }

    pub fn mark(&self) -> Result<Option<Arc<Mark>>> {
        self.definition
            .mark
            .as_ref()
            .map(|stored| self.mark.get_or_init(|| stored.open().map(Arc::new)).clone())
            .transpose()
    }

    pub fn vix_mark(&self) -> Result<Option<Arc<VixMark>>> {
        self.definition
            .vix_mark
            .as_ref()
            .map(|stored| self.vix_mark.get_or_init(|| stored.open().map(Arc::new)).clone())
            .transpose()
    }

    /// The clock of its marks, which theirs must be counted by whatever the market's has become.
    pub fn clock(&self) -> Result<Option<crate::market::clock::VarianceClock>> {
        Ok(self.mark()?.map(|mark| mark.clock.clone()).or(self.vix_mark()?.map(|mark| mark.clock.clone())))
    }

    /// As `name@version`.
    pub fn reference(&self) -> String {
        format!("{}@{}", self.name, self.version)
    }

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
        // A set that keeps its own date needs no guess at it.
        let published = years
            .filter(|_| self.definition.data_until.is_none())
            .filter_map(|year| Date::new(year.parse().ok()?, 12, 31).ok());
        let reported = [fit, calibration].into_iter().flatten().filter_map(|made| made.until);
        published.chain(reported).chain(self.definition.data_until).max()
    }
}
