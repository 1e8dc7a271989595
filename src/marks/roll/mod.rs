//! Moves a mark to another time, spot or VIX, by its prior's dynamics.
//!
//! Each slice keeps its date, and its local variance moves as the prior's does between the old state and the new. So
//! the corrections ride along, and since the result is again a sequence of steps, it is free of arbitrage.
//! docs/accuracy.md says how its constants were chosen.

mod prior_move;

use std::sync::{Arc, OnceLock};

use jiff::ToSpan;

use self::prior_move::PriorMove;
use super::Mark;
use crate::market::Instant;
use crate::market::Market;
use crate::market::black;
use crate::market::clock::Steps;
use crate::market::dynamics::SmileDynamics;
use crate::market::quote::Settlement;
use crate::market::series::Indices;
use crate::marks::surface::grid::Grid;
use crate::marks::surface::{Surface, TimeSlice};
use crate::models::State;
use crate::numerics::stats::finite;
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::pricing::anchor::{anchor_to_all, model_vix};
use crate::pricing::engine::ModelEngine;
use crate::pricing::error::Result;
use crate::pricing::vix::response;

/// A slice's smile is a few total volatilities wide, so its strikes slide by no more than this share of one.
const LONGEST_SLIDE: f64 = 0.3;

/// A spot that is this many times the mark's, or as many times less, is in other units, and is no move of the market.
const OTHER_UNITS: f64 = 5.0;
/// A mark that is older than this many steps has missed a close that it could have been made at.
pub const STALE_AFTER: f64 = 2.0;
/// A slice with fewer steps left than this, a few seconds, has passed.
const LEAST_STEPS: f64 = 1e-4;

/// Keeps the first answer of [`Mark::at_higher_vix`], which every request for a saved mark's Greeks needs, with the
/// prior's state and the month that it is good for.
#[derive(Default)]
pub struct BumpedSurface(OnceLock<((State, Steps, SmileDynamics), Arc<Surface>)>);

/// The steps in the 30 calendar days that VIX spans, taken between the closes on either side.
fn month(at: Instant, market: &Market) -> Steps {
    let calendar = &market.calendar;
    let end = at.local.saturating_add(30.days());
    let before = Instant::at(end, calendar).last_close(calendar);
    let after = calendar.sessions_after(before).next().unwrap_or(before);
    let [near, far] = [before, after].map(|day| market.tenor(at, day, Settlement::Pm));
    let years_past_near = 30.0 / 365.0 - near.years;
    let steps_past_near = (far.steps.0 - near.steps.0) * years_past_near / (far.years - near.years);
    Steps(near.steps.0 + steps_past_near)
}

fn own_vix(surface: &Surface, month: Steps) -> f64 {
    100.0 * (surface.smile(month).log_contract() * 365.0 / 30.0).sqrt()
}

impl Mark {
    /// The chain's own VIX, else the surface's.
    pub fn level(&self, market: &Market) -> f64 {
        self.vix.unwrap_or_else(|| own_vix(&self.surface, month(self.at, market)))
    }

    /// The log return from the mark's spot to `spot`; zero for a spot in other units.
    pub fn log_return(&self, spot: f64) -> f64 {
        if self.is_in_other_units(spot) { 0.0 } else { (spot / self.spot).ln() }
    }

    /// Whether a spot is too far from the mark's to be a move.
    pub fn is_in_other_units(&self, spot: f64) -> bool {
        (spot / self.spot).ln().abs() >= OTHER_UNITS.ln()
    }

    /// The change in ln VIX for a unit of return.
    pub fn elasticity(&self, market: &Market) -> f64 {
        let smile = self.surface.smile(month(self.at, market));
        response::elasticity(&market.dynamics, |k| black::implied(k, smile.time_value(k.exp())))
    }

    /// VIX after a return.
    pub fn response(&self, vix: f64, log_return: f64, market: &Market) -> f64 {
        response::after(vix, self.elasticity(market) * log_return)
    }

    /// Ages the mark to `at`, the first stage of a roll. The `prior`'s state is the one that the mark was made from.
    pub fn aged<'a>(
        &'a self,
        prior: &'a ModelEngine,
        at: Instant,
        market: &Market,
        watch: &Watch,
    ) -> Result<AgedMark<'a>> {
        let slices = &self.surface.slices;
        // At least the last slice is left, however old the mark is.
        let age = market.steps_between(self.at, at).min(0.9 * slices[slices.len() - 1].steps.0);
        let passed = slices.partition_point(|slice| slice.steps.0 - age < LEAST_STEPS);
        let mut left: Vec<TimeSlice> = slices[passed..]
            .iter()
            .map(|slice| TimeSlice { steps: Steps(slice.steps.0 - age), ..slice.clone() })
            .collect();
        let first_span =
            slices[passed].steps.0 - passed.checked_sub(1).map_or(0.0, |last| slices[last].steps.0);
        let share_left = left[0].steps.0 / first_span;
        left[0].variances.iter_mut().for_each(|variance| *variance *= share_left);
        let own_vix = own_vix(&self.surface, month(self.at, market));
        let prior_move = PriorMove::new(self, prior, age, &left, watch)?;
        Ok(AgedMark {
            mark: self,
            at,
            dynamics: market.dynamics,
            prior,
            slices: left,
            prior_move,
            month: month(at, market),
            own_vix,
            quoted_vix: self.vix.unwrap_or(own_vix),
        })
    }

    /// The surface at a slightly higher VIX, and by how many points that is.
    pub fn at_higher_vix(
        &self,
        prior: &ModelEngine,
        market: &Market,
        watch: &Watch,
    ) -> Result<(Arc<Surface>, f64)> {
        /// Small enough for a derivative, and far above the rounding of a level.
        const SHARE: f64 = 0.005;
        let vix = self.level(market);
        let month = month(self.at, market);
        let key = (prior.state.clone(), month, market.dynamics);
        let kept = self.bumped.0.get().filter(|(kept, _)| *kept == key);
        if let Some((_, surface)) = kept {
            return Ok((surface.clone(), SHARE * vix));
        }
        let aged = self.aged(prior, self.at, market, watch)?;
        let surface = aged.at_level((vix * (1.0 + SHARE)).into(), watch)?.rolled(0.0).surface;
        self.bumped.0.get_or_init(|| (key, surface.clone()));
        Ok((surface, SHARE * vix))
    }
}

/// A mark at a later time, before VIX or the spot has moved.
pub struct AgedMark<'a> {
    mark: &'a Mark,
    at: Instant,
    dynamics: SmileDynamics,
    prior: &'a ModelEngine,
    slices: Vec<TimeSlice>,
    prior_move: PriorMove<'a>,
    month: Steps,
    /// Both as of the mark: its surface's, and its chain's.
    own_vix: f64,
    quoted_vix: f64,
}

/// An aged mark whose prior has moved to a new level of VIX.
pub struct RelevelledMark<'a> {
    aged: &'a AgedMark<'a>,
    slices: Vec<TimeSlice>,
    vix: f64,
    /// What the surface's own VIX is to be.
    wanted_vix: f64,
    pub state: State,
}

impl AgedMark<'_> {
    /// Moves the prior to these levels of the indices, the second stage of a roll.
    pub fn at_level(&self, indices: Indices, watch: &Watch) -> Result<RelevelledMark<'_>> {
        let state = moved_state(&self.prior.pricer, &self.prior.state, indices, self.quoted_vix, watch)?;
        let slices = self.prior_move.applied(&self.slices, &state, self.dynamics.prior_share, watch)?;
        Ok(RelevelledMark {
            aged: self,
            slices,
            vix: indices.vix,
            wanted_vix: self.own_vix * indices.vix / self.quoted_vix,
            state,
        })
    }
}

impl RelevelledMark<'_> {
    /// The last stage of a roll: the mark as if it had been made after this return.
    pub fn rolled(&self, log_return: f64) -> Mark {
        let AgedMark { mark, at, .. } = *self.aged;
        Mark {
            at,
            spot: mark.spot * log_return.exp(),
            curve: mark.curve.clone(),
            clock: mark.clock.clone(),
            vix: Some(self.vix),
            surface: self.after_return(log_return, Steps(f64::INFINITY)).into(),
            bumped: BumpedSurface::default(),
        }
    }

    /// The surface after a log return, built only as far as `reach`.
    pub fn after_return(&self, log_return: f64, reach: Steps) -> Surface {
        let AgedMark { mark, month, own_vix, dynamics, prior, .. } = *self.aged;
        let grid = &mark.surface.grid;
        let count = self.slices.partition_point(|slice| slice.steps.0 < reach.0.max(month.0)) + 1;
        let slid = |slice: &TimeSlice| {
            let most = LONGEST_SLIDE * own_vix / 100.0
                * (slice.steps.0 / prior.pricer.model.frequency.steps_a_year).sqrt();
            TimeSlice {
                steps: slice.steps,
                variances: shifted(
                    grid,
                    &slice.variances,
                    most * (dynamics.sticky_share * log_return / most).tanh(),
                ),
            }
        };
        at_vix(
            grid,
            &self.slices.iter().take(count).map(slid).collect::<Vec<_>>(),
            month,
            self.wanted_vix,
            dynamics.fade_steps,
        )
    }
}

/// The prior's own VIX may not have reached the chain's, so it moves in proportion.
fn moved_state(
    pricer: &Pricer,
    state: &State,
    indices: Indices,
    old_vix: f64,
    watch: &Watch,
) -> Result<State> {
    if !pricer.model.kind.has_state() {
        return Ok(State::default());
    }
    let basis = model_vix(pricer, state, watch)? / old_vix;
    let [vix9d, vix3m] = [indices.vix9d, indices.vix3m].map(|index| index.map(|index| basis * index));
    Ok(anchor_to_all(pricer, state, Indices { vix: basis * indices.vix, vix9d, vix3m }, watch)?.state)
}

/// The values at strikes that are higher by this much, in logs.
fn shifted(grid: &Grid, values: &[f64], by: f64) -> Vec<f64> {
    let factor = by.exp();
    grid.interpolate(values, grid.nodes.iter().map(|node| node * factor))
}

/// The surface, with its near slices scaled until its own VIX is the one wanted.
fn at_vix(grid: &Grid, slices: &[TimeSlice], month: Steps, wanted: f64, fade_steps: f64) -> Surface {
    const MOST_ROUNDS: usize = 6;
    /// In log variance. The secant step after a miss this small leaves less than a hundredth of a point.
    const NEAR: f64 = 0.01;
    /// In logs: more than the span between any two levels of VIX.
    const LARGEST_SHIFT: f64 = 15.0;
    let weight = |steps: f64| (1.0 + steps / fade_steps).powi(-2);
    let surface = |shift: f64, count: usize| {
        let scaled = |slice: &TimeSlice| {
            let factor = (shift * weight(slice.steps.0)).exp();
            TimeSlice {
                steps: slice.steps,
                variances: slice.variances.iter().map(|variance| variance * factor).collect(),
            }
        };
        Surface::new(grid.clone(), slices.iter().take(count).map(scaled).collect())
    };
    let within_month = slices.partition_point(|slice| slice.steps < month) + 1;
    let mut shift = 0.0;
    let mut slope = weight(0.5 * month.0);
    let mut last = None;
    for _ in 0..MOST_ROUNDS {
        let miss = finite(2.0 * (wanted / own_vix(&surface(shift, within_month), month)).ln()).unwrap_or(0.0);
        let earlier = last.replace((shift, miss));
        if let Some((earlier_shift, earlier_miss)) = earlier {
            slope = finite((earlier_miss - miss) / (shift - earlier_shift))
                .map_or(slope, |secant| secant.clamp(0.1, 3.0));
        }
        shift = (shift + miss / slope).clamp(-LARGEST_SHIFT, LARGEST_SHIFT);
        if earlier.is_some() && miss.abs() < NEAR {
            break;
        }
    }
    surface(shift, slices.len())
}
