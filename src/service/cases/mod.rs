//! One file for each thing that can be computed: its request, its reply, and the steps between.

mod calibration;
mod comparison;
mod density;
mod evaluation;
mod fit;
mod implied;
mod mgf;
mod models;
mod prices;
mod realized;
mod simulation;
mod surface;
mod variance;

pub use calibration::{CalibrationReply, CalibrationRequest};
pub use comparison::{ComparisonReply, ComparisonRequest};
pub use density::{DensityReply, DensityRequest, MomentsReply, MomentsRequest};
pub use evaluation::{EvaluationReply, EvaluationRequest};
pub use fit::{FitReply, FitRequest};
pub use implied::{ImpliedReply, ImpliedRequest};
pub use mgf::{MgfReply, MgfRequest};
pub use models::Models;
pub use prices::{PriceReply, PriceRequest};
pub use realized::{RealizedReply, RealizedRequest};
pub use simulation::{SimulationReply, SimulationRequest};
pub use surface::{SurfaceReply, SurfaceRequest};
pub use variance::{VarianceReply, VarianceRequest};

use crate::fault::Result;
use crate::market::calendar::Calendar;
use crate::market::clock::Instant;
use crate::market::terms;
use crate::models::parameter::Role;
use crate::models::{Measure, State};
use crate::service::Context;
use crate::service::replies::wording::errors::in_chain;
use crate::service::requests::market::Market;
use crate::service::resolve::choice::{Basis, Choice, Chosen, PastChoice};

/// From a week to a year.
const DEFAULT_DAYS: [u32; 9] = [5, 10, 21, 42, 63, 84, 126, 189, 252];

/// A model at one instant, for the use cases that price no option.
struct ModelAt<'a> {
    chosen: Chosen<'a>,
    at: Instant,
    state: State,
    basis: Basis,
    spot: f64,
    /// The rate less the yield, annual.
    carry: f64,
}

impl<'a> ModelAt<'a> {
    fn new(
        choice: Choice,
        past: &PastChoice,
        market: Market,
        measure: Measure,
        context: &mut Context<'a>,
    ) -> Result<Self> {
        let checked = terms::check_spot(market.spot)
            .and_then(|()| terms::check_rates(market.rate, market.dividend_yield, &mut context.notices));
        checked.map_err(|error| in_chain("", error))?;
        let chosen = choice.resolve(past, context)?;
        check_physical(&chosen, measure, context);
        let at = market.instant(&chosen.past.calendar)?;
        let (state, basis) = chosen.state(at, context)?;
        let carry = market.rate.unwrap_or(0.0) - market.dividend_yield.unwrap_or(0.0);
        Ok(Self { chosen, at, state, basis, spot: market.spot.unwrap_or(DEFAULT_SPOT), carry })
    }

    fn clock(&self) -> (Instant, &Calendar) {
        (self.at, &self.chosen.past.calendar)
    }
}

/// Warns where physical results are asked of dynamics that only option prices chose.
fn check_physical(chosen: &Chosen, measure: Measure, context: &mut Context) {
    let Some(report) = chosen.set.as_ref().and_then(|set| set.origins.calibration.as_ref()) else {
        return;
    };
    let was_freed = |name: &str| report.free.iter().any(|freed| freed == name);
    let moved = chosen
        .pricer
        .model
        .kind
        .parameters
        .iter()
        .any(|parameter| parameter.role == Role::Dynamics && was_freed(parameter.name));
    if measure == Measure::P && moved && report.log_likelihood.is_null() {
        context.warn(
            "no_forecast",
            "this set's dynamics were calibrated to option prices alone, so \
             its results under P are no forecast",
        );
    }
}

const DEFAULT_SPOT: f64 = 100.0;
