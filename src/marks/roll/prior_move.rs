//! How the prior's local variance changes between a mark and another time and state.
//!
//! The change is smooth, so it is found on a coarse grid, at a sample of the mark's slices, and interpolated.

use crate::market::clock::Steps;
use crate::marks::Mark;
use crate::marks::fit::prior::{LocalVariance, Prior};
use crate::marks::surface::TimeSlice;
use crate::marks::surface::grid::Grid;
use crate::models::State;
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::pricing::engine::ModelEngine;
use crate::pricing::error::Result;
use std::sync::Arc;

/// In logs. A larger change in the prior's local variance is noise from its far tails.
const LARGEST_CHANGE: f64 = 4.0;
/// Each slice of the sample ends at least so many times later than the one before.
const RATIO: f64 = 1.5;
const NODES: usize = 130;

/// The prior's local variances when the mark was made, to compare with those of a new state.
pub struct PriorMove<'a> {
    mark: &'a Mark,
    pricer: &'a Arc<Pricer>,
    grid: Grid,
    /// The start and the end of each sampled slice, from the new time.
    spans: Vec<[f64; 2]>,
    /// Over the same dates, as the mark saw them.
    before: Vec<LocalVariance>,
}

fn spans(slices: &[TimeSlice]) -> impl Iterator<Item = [f64; 2]> {
    slices.iter().scan(0.0, |start, slice| Some([std::mem::replace(start, slice.steps.0), slice.steps.0]))
}

fn ln_middle([start, end]: [f64; 2]) -> f64 {
    (0.5 * (start + end)).ln()
}

impl<'a> PriorMove<'a> {
    /// Samples the prior at the mark's state. `slices` are the time slices that are left after `age` steps.
    pub fn new(
        mark: &'a Mark,
        ModelEngine { pricer, state }: &'a ModelEngine,
        age: f64,
        slices: &[TimeSlice],
        watch: &Watch,
    ) -> Result<Self> {
        let mut sampled: Vec<[f64; 2]> = Vec::new();
        for span in spans(slices) {
            if sampled.last().is_none_or(|last| span[1] >= RATIO * last[1]) {
                sampled.push(span);
            }
        }
        let mut prior_move = Self {
            mark,
            pricer,
            grid: Grid::new(mark.surface.grid.scale, NODES),
            spans: sampled,
            before: Vec::new(),
        };
        prior_move.before = prior_move.local_variances(state, age, watch)?;
        Ok(prior_move)
    }

    /// Over each span, from a state that is `earlier` by so many steps.
    fn local_variances(&self, state: &State, earlier: f64, watch: &Watch) -> Result<Vec<LocalVariance>> {
        let &Mark { at, spot, .. } = self.mark;
        let pricer = self.pricer;
        let ends = self.spans.iter().flatten().map(|steps| Steps(steps + earlier));
        let mut time_grid: Vec<Steps> = ends.filter(|steps| steps.0 > 0.0).collect();
        time_grid.dedup();
        let mut all =
            Prior { model: &ModelEngine { pricer: pricer.clone(), state: state.clone() }, at, spot }
                .local_variances(&self.grid, &time_grid, watch)?;
        all.retain(|own| self.spans.iter().any(|[_, end]| end + earlier == own.steps.0));
        Ok(all)
    }

    /// The slices once the prior is in this state.
    pub fn applied(
        &self,
        slices: &[TimeSlice],
        state: &State,
        prior_share: f64,
        watch: &Watch,
    ) -> Result<Vec<TimeSlice>> {
        let factors = |(before, after): (&LocalVariance, LocalVariance)| {
            let share = if before.is_flat || after.is_flat { 0.0 } else { prior_share };
            let changes =
                before.ln_variances.iter().zip(after.ln_variances).map(|(before, after)| after - before);
            let coarse: Vec<f64> =
                changes.map(|change| (share * change.clamp(-LARGEST_CHANGE, LARGEST_CHANGE)).exp()).collect();
            self.grid.interpolate(&coarse, self.mark.surface.grid.nodes.iter().copied())
        };
        let factors: Vec<Vec<f64>> =
            self.before.iter().zip(self.local_variances(state, 0.0, watch)?).map(factors).collect();
        let known: Vec<f64> = self.spans.iter().copied().map(ln_middle).collect();
        let moved = |(slice, middle): (&TimeSlice, f64)| {
            let next = known.partition_point(|known| *known < middle).min(known.len() - 1);
            let last = next.saturating_sub(1);
            let share = if next == last {
                0.0
            } else {
                ((middle - known[last]) / (known[next] - known[last])).min(1.0)
            };
            let blended =
                factors[last].iter().zip(&factors[next]).map(|(last, next)| last + share * (next - last));
            TimeSlice {
                steps: slice.steps,
                variances: slice
                    .variances
                    .iter()
                    .zip(blended)
                    .map(|(variance, factor)| variance * factor)
                    .collect(),
            }
        };
        Ok(slices.iter().zip(spans(slices).map(ln_middle)).map(moved).collect())
    }
}
