//! What one version of a parameter set holds.

use std::sync::Arc;

use jiff::civil::{Date, DateTime};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::error::{Result, SetError};
use super::mark::StoredMark;
use super::vix_mark::StoredVixMark;
use crate::estimation::calibrated::Calibrated;
use crate::market::sample::{Preparation, RvMeasure};
use crate::market::stated::StatedMarket;
use crate::marks::Marks;
use crate::models::{Model, State};

/// Whether the state is moved so that the model's VIX is the series' own.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum Anchoring {
    Vix,
    None,
}

/// What one version of a set holds. This is also its stored form, so fields may be added and never changed.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct Definition {
    #[cfg_attr(feature = "server", schema(value_type = Object))]
    pub model: Value,
    /// Used where no series or history is.
    #[cfg_attr(feature = "server", schema(value_type = Option<Object>))]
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
    pub market: StatedMarket,
    /// The last date that it or any set that it came from has seen.
    pub data_until: Option<Date>,
    pub description: Option<String>,
    /// For a published estimate, the paper and its table.
    pub source: Option<String>,
    pub sample_period: Option<String>,
    /// The report of the fit that made it, or that its calibration started from.
    #[cfg_attr(feature = "server", schema(value_type = Option<Object>))]
    pub fit: Option<Value>,
    #[cfg_attr(feature = "server", schema(value_type = Option<Object>))]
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
    /// Of a model alone, made now.
    pub fn new(model: &Model, Preparation { rv_scale, rv_measure, intervals }: Preparation) -> Self {
        let created_at = Some(format!("{:.0}", jiff::Timestamp::now()));
        Self { model: model.to_json(), rv_scale, rv_measure, intervals, created_at, ..Self::default() }
    }

    /// Of a calibrated model, with its last state and how that was found.
    pub fn of_calibrated(calibrated: &Calibrated) -> Self {
        let Calibrated { pricer, state_rule, .. } = calibrated;
        let (state, state_date) = calibrated.state().unzip();
        Self {
            state: state.map(|state| state.to_json(pricer.model.kind)),
            state_date,
            anchor: calibrated.is_anchored().then_some(Anchoring::Vix),
            anchor_factor: calibrated.anchor_factor(),
            anchor_terms: state_rule.anchor.has_terms().then_some(true),
            state_lag: Some(state_rule.lag),
            ..Self::new(&pricer.model, state_rule.preparation)
        }
    }

    /// Without the surfaces, which are most of a mark.
    pub fn summary(mut self) -> Self {
        if let Some(mark) = &mut self.mark {
            mark.surface = None;
            mark.coverage = Default::default();
        }
        self.vix_mark.iter_mut().for_each(StoredVixMark::drop_surfaces);
        self
    }

    /// The time of its marks on the exchange's clock, if it has any.
    pub fn marked_at(&self) -> Option<DateTime> {
        self.mark.as_ref().map(|mark| mark.time).or(self.vix_mark.as_ref().map(|mark| mark.time))
    }

    /// How it prepares observations.
    pub fn preparation(&self) -> Preparation {
        Preparation { rv_scale: self.rv_scale, rv_measure: self.rv_measure, intervals: self.intervals }
    }

    /// Its model, for its market's steps, and its state.
    pub fn parse(&self) -> Result<(Model, Option<State>)> {
        let model = Model::from_json(&self.model).map_err(SetError::Model)?;
        let state = self.state.as_ref().map(|state| State::from_json(model.kind, state)).transpose();
        Ok((model.at(self.market.resolve()?.calendar.frequency), state.map_err(SetError::State)?))
    }

    /// Checks its marks, and builds their surfaces.
    pub fn open_marks(&self) -> Result<Marks> {
        Ok(Marks {
            index: self.mark.as_ref().map(StoredMark::open).transpose()?.map(Arc::new),
            vix: self.vix_mark.as_ref().map(StoredVixMark::open).transpose()?.map(Arc::new),
        })
    }
}
