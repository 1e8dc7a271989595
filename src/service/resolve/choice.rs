//! From the fields that name a model and its state to the engine's valuer.

use std::sync::Arc;

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use crate::estimation::state_rule::Origin;
use crate::fault::{Error, Result, ensure};
use crate::market::sample::Preparation;
use crate::market::series::{INDEX_LEVELS, Indices, Series};
use crate::market::stated::StatedMarket;
use crate::market::{Instant, Market};
use crate::models::{Model, State};
use crate::service::Context;
use crate::service::requests::checks::{check_lag, check_preparation};
use crate::service::requests::daily;
use crate::service::requests::groups::{HistoryFields, ModelFields, StateFields};
use crate::sets::{Anchoring, Set};
use crate::tables::{Hints, Reading};
use crate::valuation::state::{StateChoice, StateSource};
use crate::valuation::{StateProvenance, Valuation, Valuer};

/// What a request says of its model, with any set fetched and any history read.
#[derive(Clone, Default)]
pub struct ModelChoice {
    pub set: Option<Arc<Set>>,
    model: Option<serde_json::Value>,
    state_json: Option<serde_json::Value>,
    pub state: StateChoice,
    /// The stored series to read: the request's, or once a valuer is made the set's.
    pub series: Option<String>,
    pub market: StatedMarket,
    /// Of the history.
    pub reading: Option<Reading>,
}

/// What a result was computed from.
#[derive(Serialize, ToSchema)]
#[schema(as = Basis)]
pub struct ValuationBasis {
    /// As `name@version`; null for an inline model.
    parameter_set: Option<String>,
    model_type: &'static str,
    /// The last one, in a panel of several; the state's fields go with it.
    valuation_date: Date,
    /// RFC 3339. Where only a date was given, its close.
    valuation_time: String,
    state_source: StateSource,
    state_date: Option<Date>,
    rv_scale: Option<f64>,
    /// What the state was anchored to, or a mark's level.
    pub vix: Option<f64>,
}

impl ValuationBasis {
    /// That of a valuation.
    pub fn of(valuer: &Valuer, valuation: &Valuation) -> Self {
        let StateProvenance { date, rv_scale, vix } = valuation.provenance;
        Self {
            parameter_set: valuer.reference(),
            model_type: valuer.pricer.model.kind.name,
            valuation_date: valuation.at.date,
            valuation_time: valuation.at.rfc_3339(&valuer.market.calendar),
            state_source: valuer.state_source,
            state_date: date,
            rv_scale,
            vix,
        }
    }
}

impl StateFields {
    /// Checks them, and reads any history.
    pub fn resolve(&mut self, context: &mut Context) -> Result<ModelChoice> {
        self.resolve_for(&ModelFields::default(), context)
    }

    /// The same, with the history read in the market of any set that `model` names.
    pub fn resolve_for(&mut self, model: &ModelFields, context: &mut Context) -> Result<ModelChoice> {
        check_lag(self.state_lag)?;
        let mut choice = self.history.resolve_for(model, context)?;
        choice.state.anchor = self.anchor;
        choice.state.lag = self.state_lag;
        Ok(choice)
    }
}

impl HistoryFields {
    /// Checks them, and reads any history.
    pub fn resolve(&mut self, context: &mut Context) -> Result<ModelChoice> {
        self.resolve_for(&ModelFields::default(), context)
    }

    /// The same, with the history read in the market of any set that `model` names.
    pub fn resolve_for(&mut self, model: &ModelFields, context: &mut Context) -> Result<ModelChoice> {
        let Self { rv_scale, rv_measure, intervals, .. } = *self;
        let mut choice = ModelChoice {
            series: self.series.take(),
            market: self.market.stated(),
            ..ModelChoice::default()
        };
        choice.state.preparation = Preparation { rv_scale, rv_measure, intervals };
        check_preparation(&choice.state.preparation)?;
        choice.market.resolve()?;
        let file = context.files.history.take();
        if self.history.is_some() || file.is_some() {
            choice.set = model.parameter_set.as_ref().map(|reference| context.set(reference)).transpose()?;
            let market = choice.resolved_market()?;
            // The request's own hints describe its main table.
            let is_beside = context.files.table.is_some();
            let hints = self
                .history_file
                .take()
                .unwrap_or_else(|| if is_beside { Hints::default() } else { self.file.hints() });
            let (rows, reading) =
                daily::history(self.history.take(), file, (hints, is_beside), &market.calendar, context)?;
            context.has_history = true;
            choice.state.history = Some(Arc::new(Series::new(&rows)));
            choice.reading = reading;
        }
        Ok(choice)
    }
}

impl ModelChoice {
    /// With the model, the state and the VIX that these fields give.
    pub fn with(mut self, fields: &mut ModelFields, context: &mut Context) -> Result<Self> {
        let ModelFields { parameter_set, model, state, vix, vix9d, vix3m } = std::mem::take(fields);
        ensure(
            parameter_set.is_none() || model.is_none(),
            "/model",
            "give `parameter_set` or `model`, not both",
        )?;
        for (name, index) in [("vix", vix), ("vix9d", vix9d), ("vix3m", vix3m)] {
            let Some(index) = index else { continue };
            ensure(
                INDEX_LEVELS.contains(&index),
                &format!("/{name}"),
                format_args!("`{name}` is in percent, from 1 to 500"),
            )?;
            ensure(vix.is_some(), "/vix", format_args!("`{name}` needs `vix` beside it"))?;
        }
        self.state.indices = vix.map(|vix| Indices { vix, vix9d, vix3m });
        // Its numbers can be read only once the model is known.
        self.state.state = state.as_ref().map(|_| State::default());
        self.state_json = state.map(|json| json.0);
        self.model = model.map(|json| json.0);
        self.set = parameter_set.map(|reference| context.set(&reference)).transpose()?;
        Ok(self)
    }

    /// For what a history says by itself, whatever a set is anchored to.
    pub fn unanchored(mut self) -> Self {
        self.state.anchor = Some(Anchoring::None);
        self
    }

    /// Whether the request gives a set or an inline model.
    pub fn names_model(&self) -> bool {
        self.set.is_some() || self.model.is_some()
    }

    /// The request's market, completed by the set's.
    pub fn stated_market(&self) -> StatedMarket {
        self.set.as_ref().map_or_else(|| self.market.clone(), |set| self.market.over(&set.definition.market))
    }

    /// The same, resolved.
    pub fn resolved_market(&self) -> Result<Arc<Market>> {
        Ok(match &self.set {
            Some(set) => set.market_under(&self.market)?,
            None => self.market.resolve()?,
        })
    }

    /// The request's own observations; an error if it gives none.
    pub fn observed(&self, context: &mut Context) -> Result<Arc<Series>> {
        match (&self.state.history, &self.series) {
            (Some(history), _) => Ok(history.clone()),
            (None, Some(name)) => context.series(name),
            (None, None) => Err(Error::at("/series", "`series` is required, or a daily table as `history`")),
        }
    }

    /// Of the named model, to compute with as it stands.
    pub fn valuer(&mut self, context: &mut Context) -> Result<Valuer> {
        let valuer = self.start(context)?;
        if let Some(set) = &self.set {
            self.state.check_conventions(set, &self.market, &mut context.notices)?;
        }
        Ok(valuer)
    }

    /// Of the named model, to start a search from, which may change any convention.
    pub fn start(&mut self, context: &mut Context) -> Result<Valuer> {
        let model = match (&self.set, &self.model) {
            (Some(set), _) => set.model.clone(),
            (None, Some(json)) => {
                Model::from_json(json).map_err(|error| Error::from(error).under("/model"))?
            }
            (None, None) => {
                return Err(Error::at("/parameter_set", "`parameter_set` or `model` is required"));
            }
        };
        self.valuer_of(model, context)
    }

    /// Of a model that was found some other way.
    pub fn valuer_of(&mut self, model: Model, context: &mut Context) -> Result<Valuer> {
        let state = self.state_json.as_ref().map(|json| State::from_json(model.kind, json)).transpose();
        self.state.state = state.map_err(|error| Error::from(error).under("/state"))?;
        if self.series.is_none() {
            self.series = self.set.as_deref().and_then(|set| self.state.linked_series(set)).map(String::from);
        }
        self.state.series = self.series.as_deref().map(|name| context.series(name)).transpose()?;
        let market = self.resolved_market()?;
        let pricer = context.pricer(model.at(market.calendar.frequency));
        let valuer = Valuer::new(market, pricer, self.set.clone(), &self.state, &mut context.notices)?;
        if matches!(valuer.state_rule.origin, Origin::Observed(..)) || valuer.pricer.is_simulated() {
            context.watch.check_unhurried()?;
        }
        Ok(valuer)
    }
}

impl Context<'_> {
    /// Fetches what a valuer needs to roll its mark as far as this, and claims the memory for that.
    pub(in crate::service) fn prepare_roll(
        &mut self,
        valuer: &mut Valuer,
        at: Instant,
        spot: Option<f64>,
    ) -> Result<()> {
        /// A surface, and the prior's local variances before and after.
        const BYTES: usize = 2 << 20;
        valuer.roll_series = valuer.series_to_roll_by(at).map(|name| self.series(name)).transpose()?;
        self.memory.grow(usize::from(valuer.may_roll(at, spot)), BYTES)
    }

    /// The last date that a set or any of its ancestors saw.
    pub(in crate::service) fn data_until(&mut self, set: Option<&Set>) -> Result<Option<Date>> {
        /// An import could make a circle.
        const MOST_ANCESTORS: usize = 1000;
        let mut latest = set.and_then(Set::own_data_until);
        let mut parent = set.and_then(Set::uncounted_parent).map(String::from);
        for _ in 0..MOST_ANCESTORS {
            let ancestor = match parent.map(|reference| self.set(&reference)) {
                None | Some(Err(Error::NotFound(_))) => break,
                Some(found) => found?,
            };
            latest = latest.max(ancestor.own_data_until());
            parent = ancestor.uncounted_parent().map(String::from);
        }
        Ok(latest)
    }
}
