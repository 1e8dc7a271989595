//! Moves a mark to another time, spot or VIX, by its prior's dynamics.
//!
//! Each rung keeps its date, and its local variance moves as the prior's does between the old state and the new. So
//! the corrections ride along, and since the result is again a ladder of steps, it is free of arbitrage.
//! docs/accuracy.md says how its constants were chosen.

use jiff::ToSpan;

use super::Mark;
use super::prior::{LocalVariance, Prior};
use crate::error::Result;
use crate::market::calendar::Calendar;
use crate::market::clock::{Instant, Steps};
use crate::market::quote::Settlement;
use crate::market::series::Indices;
use crate::market::{YEAR, black};
use crate::models::State;
use crate::numerics::stats::finite;
use crate::numerics::watch::Watch;
use crate::pricing::anchor::{anchor_to_all, model_vix};
use crate::pricing::mark::grid::Grid;
use crate::pricing::mark::{Level, Rung, Surface};
use crate::pricing::{Pricer, hedge};

/// A mark takes this share of its prior's move, since the prior overstates how far long maturities follow VIX.
const PRIOR_SHARE: f64 = 0.6;

/// Its local variance stays with the strikes for this share of a return, and moves with the spot for the rest.
const STICKY_SHARE: f64 = 0.25;

/// A rung's smile is a few deviations wide, so its strikes slide by no more than this share of one.
const LONGEST_SLIDE: f64 = 0.3;

/// What is left of the move in VIX falls on the near rungs: on one of so many steps, a quarter as much.
const FADE_STEPS: f64 = 42.0;

/// A spot further than this from the mark's, in logs, is one in other units, and no move of the market.
const LARGEST_RETURN: f64 = 0.5;

/// In logs. A larger change in the prior's local variance is noise from its far tails.
const LARGEST_CHANGE: f64 = 4.0;

/// A rung with fewer steps left than this, a few seconds, has passed.
const LEAST_STEPS: f64 = 1e-4;

/// What is known of the market now.
#[derive(Clone, Copy)]
pub struct Move {
    pub at: Instant,
    pub spot: f64,
    pub indices: Option<Indices>,
}

/// The mark as if it had been made then, and its prior's state.
pub struct Rolled {
    pub mark: Mark,
    pub state: State,
}

/// The steps in the 30 calendar days that VIX spans, taken between the closes on either side.
fn month(at: Instant, calendar: &Calendar) -> Steps {
    let end = at.local.saturating_add(30.days());
    let before = Instant::at(end, calendar).last_close(calendar);
    let after = calendar.sessions_after(before).next().unwrap_or(before);
    let [near, far] = [before, after].map(|day| at.until(day, Settlement::Pm, calendar));
    Steps(
        near.steps.0 + (far.steps.0 - near.steps.0) * (30.0 / 365.0 - near.years) / (far.years - near.years),
    )
}

fn own_vix(surface: &Surface, month: Steps) -> f64 {
    100.0 * (-2.0 * surface.smile(month).mean(|x| x) * 365.0 / 30.0).sqrt()
}

impl Mark {
    /// The model time from the mark to `at`; none if that is earlier.
    pub fn age(&self, at: Instant, calendar: &Calendar) -> f64 {
        let beyond = at.date.max(self.at.date).saturating_add(30.days());
        let left = |from: Instant| from.until(beyond, Settlement::Pm, calendar).steps.0;
        (left(self.at) - left(at)).max(0.0)
    }

    pub fn log_return(&self, spot: f64) -> f64 {
        if self.is_in_other_units(spot) { 0.0 } else { (spot / self.spot).ln() }
    }

    pub fn is_in_other_units(&self, spot: f64) -> bool {
        (spot / self.spot).ln().abs() >= LARGEST_RETURN
    }

    pub fn is_moved_by(&self, to: Move) -> bool {
        to.at != self.at || to.indices.is_some() || self.log_return(to.spot) != 0.0
    }

    /// VIX after a return: a slide along the skew, and the further share that hedges allow for. A fall in it levels off.
    pub fn response(&self, vix: f64, log_return: f64, calendar: &Calendar) -> f64 {
        /// In logs. VIX has at most little more than doubled in a day.
        const LARGEST_RISE: f64 = 1.2;
        /// It has at most lost about a third in a day, and has not closed below 9.
        const LEAST_FACTOR: f64 = 0.65;
        const LEAST_VIX: f64 = 9.0;
        let smile = self.surface.smile(month(self.at, calendar));
        let total = |k: f64| black::implied(k, smile.time_value(k.exp()));
        let slope = || {
            let central = total(0.0)?;
            Some((total(0.5 * central)? - total(-0.5 * central)?) / (central * central))
        };
        let change = (1.0 + hedge::SHARE) * slope().unwrap_or(0.0) * log_return;
        let room = 1.0 - LEAST_FACTOR.max(LEAST_VIX / vix);
        let factor = match change {
            0.0.. => change.min(LARGEST_RISE).exp(),
            _ if room > 0.0 => 1.0 + room * (change / room).exp_m1(),
            _ => 1.0,
        };
        vix * factor
    }

    /// `state` is the one that the mark was made from.
    pub fn rolled(
        &self,
        (pricer, state): (&Pricer, &State),
        to: Move,
        calendar: &Calendar,
        watch: &Watch,
    ) -> Result<Rolled> {
        let (grid, old_rungs, log_return) =
            (&self.surface.grid, &self.surface.rungs, self.log_return(to.spot));
        let old_month = month(self.at, calendar);
        let old_vix = own_vix(&self.surface, old_month);
        let quoted_vix = self.vix.unwrap_or(old_vix);
        let indices = to.indices.unwrap_or_else(|| self.response(quoted_vix, log_return, calendar).into());
        let new_state = moved_state(pricer, state, indices, quoted_vix, watch)?;

        // At least the last rung is left, however old the mark is.
        let age = self.age(to.at, calendar).min(0.9 * old_rungs[old_rungs.len() - 1].steps.0);
        let passed = old_rungs.partition_point(|rung| rung.steps.0 - age < LEAST_STEPS);
        let old_ladder: Vec<Steps> = old_rungs.iter().map(|rung| rung.steps).collect();
        let ladder: Vec<Steps> = old_ladder[passed..].iter().map(|steps| Steps(steps.0 - age)).collect();
        let priors = |state: &State, ladder: &[Steps]| {
            let states = [(self.at, state.clone())].into();
            Prior { pricer, states: &states, at: self.at, spot: self.spot }
                .local_variances(grid, ladder, watch)
        };
        let (before, after) = (priors(state, &old_ladder)?, priors(&new_state, &ladder)?);
        let first_span = old_ladder[passed].0 - passed.checked_sub(1).map_or(0.0, |last| old_ladder[last].0);
        let moved = |(index, after): (usize, &LocalVariance)| {
            let share_left = if index == 0 { ladder[0].0 / first_span } else { 1.0 };
            let ln_variances =
                moved_levels(&old_rungs[passed + index], (&before[passed + index], after), share_left.ln());
            let most = LONGEST_SLIDE * old_vix / 100.0 * (after.steps.0 / YEAR).sqrt();
            LocalVariance {
                ln_variances: shifted(grid, &ln_variances, most * (STICKY_SHARE * log_return / most).tanh()),
                ..*after
            }
        };
        let levels: Vec<LocalVariance> = after.iter().enumerate().map(moved).collect();
        let surface = at_vix(grid, &levels, month(to.at, calendar), old_vix * indices.vix / quoted_vix);
        let mark = Mark {
            at: to.at,
            spot: to.spot,
            curve: self.curve.clone(),
            vix: Some(indices.vix),
            surface: surface.into(),
        };
        Ok(Rolled { mark, state: new_state })
    }

    /// The surface at a slightly higher VIX, and by how many points that is.
    pub fn at_higher_vix(
        &self,
        prior: (&Pricer, &State),
        calendar: &Calendar,
        watch: &Watch,
    ) -> Result<(Mark, f64)> {
        /// Small enough for a derivative, and far above the rounding of a level.
        const SHARE: f64 = 0.005;
        let vix = self.vix.unwrap_or_else(|| own_vix(&self.surface, month(self.at, calendar)));
        let to = Move { at: self.at, spot: self.spot, indices: Some((vix * (1.0 + SHARE)).into()) };
        Ok((self.rolled(prior, to, calendar, watch)?.mark, SHARE * vix))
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
    if pricer.model.kind.state.is_empty() {
        return Ok(State::default());
    }
    let basis = model_vix(pricer, state, watch)? / old_vix;
    let [vix9d, vix3m] = [indices.vix9d, indices.vix3m].map(|index| index.map(|index| basis * index));
    Ok(anchor_to_all(pricer, state, Indices { vix: basis * indices.vix, vix9d, vix3m }, watch)?.state)
}

/// `ln_share_left` is what the passing of time alone does to the rung.
fn moved_levels(
    rung: &Rung,
    (before, after): (&LocalVariance, &LocalVariance),
    ln_share_left: f64,
) -> Vec<f64> {
    let weight = if before.is_flat || after.is_flat { 0.0 } else { PRIOR_SHARE };
    let changes = before
        .ln_variances
        .iter()
        .zip(&after.ln_variances)
        .map(|(before, after)| after - before - ln_share_left);
    let moved = |(level, change): (&Level, f64)| {
        level.variance().ln() + ln_share_left + weight * change.clamp(-LARGEST_CHANGE, LARGEST_CHANGE)
    };
    rung.levels.iter().zip(changes).map(moved).collect()
}

/// The values at strikes that are higher by this much, in logs.
fn shifted(grid: &Grid, values: &[f64], by: f64) -> Vec<f64> {
    let (nodes, factor) = (&grid.nodes, by.exp());
    let at = |node: &f64| {
        let strike = (node * factor).clamp(nodes[0], nodes[grid.size() - 1]);
        let left = nodes.partition_point(|node| *node < strike).max(1) - 1;
        values[left]
            + (values[left + 1] - values[left]) * (strike - nodes[left]) / (nodes[left + 1] - nodes[left])
    };
    nodes.iter().map(at).collect()
}

/// The surface, with its near rungs scaled until its own VIX is the one wanted.
fn at_vix(grid: &Grid, levels: &[LocalVariance], month: Steps, wanted: f64) -> Surface {
    const ROUNDS: usize = 6;
    /// VIX is not quite linear in the shift, so each round takes a little less than a full step.
    const GAIN: f64 = 0.8;
    let weight = |steps: f64| (1.0 + steps / FADE_STEPS).powi(-2);
    let surface = |shift: f64, count: usize| {
        let rung = |own: &LocalVariance| {
            let shift = shift * weight(own.steps.0);
            Rung {
                steps: own.steps,
                levels: own.ln_variances.iter().map(|level| Level::of_ln(level + shift)).collect(),
            }
        };
        Surface::new(grid.clone(), levels.iter().take(count).map(rung).collect())
    };
    let (within_month, mut shift) = (levels.partition_point(|own| own.steps < month) + 1, 0.0);
    for _ in 0..ROUNDS {
        let miss = 2.0 * (wanted / own_vix(&surface(shift, within_month), month)).ln();
        shift += finite(miss / weight(0.5 * month.0)).unwrap_or(0.0) * GAIN;
    }
    surface(shift, levels.len())
}
