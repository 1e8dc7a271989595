//! One file for each thing that can be computed: its request, its reply, and the steps between.

mod calibration;
mod comparison;
mod density;
mod diagnostics;
mod evaluation;
mod evaluation_of_marks;
mod filtered;
mod fit;
mod implied;
mod mark;
mod mgf;
mod models;
mod prices;
mod reading;
mod realized;
mod scenarios;
mod simulation;
mod surface;
mod swaps;
mod variance;

pub use calibration::CalibrationRequest;
pub use comparison::ComparisonRequest;
pub use density::{DensityRequest, MomentsRequest};
pub use diagnostics::DiagnosticsRequest;
pub use evaluation::EvaluationRequest;
pub use filtered::FilteredRequest;
pub use fit::FitRequest;
pub use implied::ImpliedRequest;
pub use mark::MarkRequest;
pub use mgf::MgfRequest;
pub use models::Models;
pub use prices::PriceRequest;
pub use reading::ReadingRequest;
pub use realized::RealizedRequest;
pub use scenarios::ScenarioRequest;
pub use simulation::SimulationRequest;
pub use surface::SurfaceRequest;
pub use swaps::SwapRequest;
pub use variance::VarianceRequest;

use std::sync::Arc;

use crate::fault::Result;
use crate::market::Instant;
use crate::market::Market;
use crate::market::clock::Tenor;
use crate::market::terms;
use crate::marks::Mark;
use crate::marks::surface::Surface;
use crate::models::parameter::Role;
use crate::models::{Measure, State};
use crate::notice::NoticeKind;
use crate::pricing::distribution::{Law, laws};
use crate::pricing::{Method, Settings};
use crate::service::Context;
use crate::service::replies::wording::errors::in_chain;
use crate::service::requests::market::StatedSpot;
use crate::service::resolve::choice::{Basis, Choice, Chosen, PastChoice};
use crate::sets::Set;

/// From a week to a year.
const DEFAULT_DAYS: [u32; 9] = [5, 10, 21, 42, 63, 84, 126, 189, 252];

/// A model at one instant, for the use cases that price no option.
struct ModelAt<'a> {
    chosen: Chosen<'a>,
    at: Instant,
    state: State,
    basis: Basis,
    spot: f64,
    market: StatedSpot,
    /// If the set is one.
    mark: Option<Arc<Mark>>,
}

impl<'a> ModelAt<'a> {
    fn new(
        choice: Choice,
        past: &PastChoice,
        market: StatedSpot,
        measure: Measure,
        context: &mut Context<'a>,
    ) -> Result<Self> {
        let checked = terms::check_spot(market.spot)
            .and_then(|()| terms::check_rates(market.rate, market.dividend_yield, &mut context.notices));
        checked.map_err(|error| in_chain("", error))?;
        let chosen = choice.resolve(past, context)?;
        check_physical(&chosen, measure, context);
        let mark = chosen.mark()?;
        let market = chosen.market(market, context)?;
        let at = market.instant(&chosen.past.calendar)?;
        let (state, basis) = chosen.state(at, context)?;
        Ok(Self { chosen, at, state, basis, spot: market.spot.unwrap_or(DEFAULT_SPOT), market, mark })
    }

    /// The annual rate less the yield, with a mark's rate and yield for those that the request does not state.
    fn carry(&self, years: f64) -> f64 {
        let kept = self.mark.as_ref().filter(|_| years > 0.0).map(|mark| mark.curve.at(years));
        let rate = self.market.rate.or(kept.map(|kept| kept.rate)).unwrap_or(0.0);
        let dividend_yield =
            self.market.dividend_yield.or(kept.map(|kept| kept.rate - kept.log_growth / years));
        rate - dividend_yield.unwrap_or(0.0)
    }

    /// The mark's surface, if the set is one and can answer under this measure.
    fn surface(
        &self,
        measure: Measure,
        settings: &Settings,
        context: &mut Context,
    ) -> Result<Option<Arc<Surface>>> {
        let mark = self
            .chosen
            .mark_unless(measure == Measure::P || settings.method == Method::MonteCarlo, context)?;
        mark.map(|mark| {
            Ok(self.chosen.roll(&mark, (self.at, self.spot), &self.state, context)?.0.surface.clone())
        })
        .transpose()
    }

    /// From the `surface` if there is one, else from the model.
    fn laws<'b>(
        &'b self,
        (measure, surface): (Measure, Option<&'b Surface>),
        tenors: &[Tenor],
        settings: &Settings,
        context: &mut Context,
    ) -> Result<Vec<Law<'b>>> {
        Ok(match surface {
            Some(surface) => {
                /// Four numbers at each node.
                const BYTES_A_LAW: usize = 20_000;
                /// They are all held at once, and this many take 200 MB.
                const MOST_LAWS: usize = 10_000;
                if tenors.len() > MOST_LAWS {
                    let detail = format!(
                        "a mark's distribution is given at up to {MOST_LAWS} maturities in one request"
                    );
                    return Err(crate::fault::Error::TooLarge(detail));
                }
                context.memory.grow(tenors.len(), BYTES_A_LAW)?;
                let law = |tenor: &Tenor| context.watch.check().map(|()| surface.smile(tenor.steps).law());
                tenors.iter().map(law).collect::<Result<_, _>>()?
            }
            None => laws(
                self.chosen.pricer.dynamics(measure)?,
                &self.state,
                tenors,
                settings,
                &context.watch,
                &mut context.notices,
            )?,
        })
    }

    fn clock(&self) -> (Instant, &Market) {
        (self.at, &self.chosen.conventions)
    }
}

/// Warns where physical results are asked of dynamics that only option prices chose.
fn check_physical(chosen: &Chosen, measure: Measure, context: &mut Context) {
    let is_built_in = |set: &&Arc<Set>| set.definition.source.is_some() && set.definition.anchor.is_some();
    if measure == Measure::P && chosen.set.as_ref().filter(is_built_in).is_some() {
        context.warn(NoticeKind::NO_FORECAST, NO_FORECAST);
    }
    let Some(report) = chosen.set.as_ref().and_then(|set| set.reports.calibration.as_ref()) else {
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
        context.warn(NoticeKind::NO_FORECAST, NO_FORECAST);
    }
}

const NO_FORECAST: &str =
    "this set's dynamics were calibrated to option prices alone, so its results under P are no forecast";

const DEFAULT_SPOT: f64 = 100.0;
