//! One valuation for every route and the library: a model or a mark, at one moment of a market.
//!
//! A [`Valuer`] knows where a model's state or a mark's level comes from, and gives a [`Valuation`] at any time and spot.
//! Only here is it decided whether a mark or a model answers, and which VIX is meant.

pub mod distribution;
pub mod error;
pub mod moves;
pub mod notice;
pub mod prices;
pub mod richness;
pub mod state;
pub mod surface;
pub mod swaps;
pub mod variance;

mod exercise;
mod greeks;
mod marking;
mod valuer;

use std::sync::Arc;

use jiff::civil::Date;

use self::error::{Result, ValuationError};
pub use self::marking::{MarkedChain, Marking};
pub use self::valuer::Valuer;
use crate::error::require;
use crate::market::chain::Chain;
use crate::market::dividends::Dividends;
use crate::market::event::StatedEvent;
use crate::market::{Instant, Market};
use crate::marks::Mark;
use crate::marks::vix::AgedVixMark;
use crate::models::{Measure, State};
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::pricing::anchor::model_vix;
use crate::pricing::engine::{Engine, ModelEngine};
use crate::pricing::events::WithEvents;
use crate::pricing::vix::{Correction, VixEngine};

/// What prices everything at one moment. It holds no state that a computation changes.
#[derive(Clone)]
pub struct Valuation {
    pub market: Arc<Market>,
    pub at: Instant,
    /// With a mark, this is its prior.
    pub model: ModelEngine,
    pub provenance: StateProvenance,
    /// Each is as of `at`, and answers for its underlying in place of the model.
    mark: Option<Arc<Mark>>,
    vix_mark: Option<AgedVixMark>,
    roll: Option<moves::Roll>,
    /// Those that a model is to add. A mark holds its own.
    events: Vec<StatedEvent>,
    /// Those of the chain that is valued.
    dividends: Dividends,
}

/// How a valuation's state was found.
#[derive(Debug, Clone, Copy, Default)]
pub struct StateProvenance {
    /// The close that it is of.
    pub date: Option<Date>,
    pub rv_scale: Option<f64>,
    /// The VIX that it was anchored to; or the level of a mark.
    pub vix: Option<f64>,
}

impl Valuation {
    fn of_model(market: Arc<Market>, at: Instant, pricer: Arc<Pricer>, state: State) -> Self {
        let model = ModelEngine { pricer, state };
        Self {
            market,
            at,
            model,
            provenance: StateProvenance::default(),
            mark: None,
            vix_mark: None,
            roll: None,
            events: Vec::new(),
            dividends: Dividends::default(),
        }
    }

    /// The mark of the index, if one answers.
    pub fn mark(&self) -> Option<&Mark> {
        self.mark.as_deref()
    }

    /// Whether a mark answers for either underlying.
    pub fn is_marked(&self) -> bool {
        self.mark.is_some() || self.vix_mark.is_some()
    }

    /// What values contracts on the index.
    pub fn index_engine(&self) -> WithEvents<'_> {
        self.with_events(self.mark().map_or(&self.model, |mark| &*mark.surface))
    }

    fn with_events<'a>(&'a self, engine: &'a dyn Engine) -> WithEvents<'a> {
        WithEvents { engine, events: &self.events, market: &self.market }
    }

    /// With these events added to its model, which needs the size of each.
    pub fn adding(self, events: &[StatedEvent]) -> Result<Self> {
        require(events.is_empty() || self.mark.is_none(), ValuationError::EventsOnSavedMark)?;
        match events.iter().find(|event| event.size.is_none()) {
            Some(event) => Err(ValuationError::EventWithoutSize(event.date)),
            None => Ok(Self { events: events.to_vec(), ..self }),
        }
    }

    /// With the cash dividends that a chain has at this moment.
    pub fn paying(self, chain: &Chain) -> Self {
        Self { dividends: chain.dividends.at(self.at).clone(), ..self }
    }

    /// What values contracts on VIX.
    pub fn vix_engine(&self) -> VixEngine<'_> {
        VixEngine::new(&self.model, self.vix_mark.as_ref().map(|mark| mark as &dyn Correction))
    }

    /// VIX now, in percent; `None` for a model that has no dynamics.
    pub fn level(&self, watch: &Watch) -> Result<Option<f64>> {
        let ModelEngine { pricer, state } = &self.model;
        Ok(match (self.mark(), &self.vix_mark) {
            (_, Some(mark)) => Some(mark.level),
            (Some(mark), None) => Some(mark.level(&self.market)),
            (None, None) if pricer.dynamics(Measure::Q).is_err() => None,
            (None, None) => Some(model_vix(pricer, state, watch)?),
        })
    }
}
