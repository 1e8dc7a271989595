//! Time changes: a surface whose variance falls on other dates, with the smile that goes with each total variance.
//!
//! A surface's distributions ascend in convex order. So any choice of them that ascends in total variance is again free
//! of arbitrage, and the implicit step can be solved for the local variance between two of them.

use super::grid::StrikeGrid;
use super::step::Distribution;
use super::{PackedVariance, Surface, TimeSlice};
use crate::market::black;
use crate::market::clock::Steps;

/// Total variance at the money: linear in steps between its knots, and going on at its last rate beyond them.
#[derive(Debug, Clone)]
pub struct TotalVariance {
    /// Both start from zero, and ascend.
    steps: Vec<f64>,
    variances: Vec<f64>,
}

fn interpolate(from: &[f64], to: &[f64], at: f64) -> f64 {
    let next = from.partition_point(|known| *known < at).clamp(1, from.len() - 1);
    let share = (at - from[next - 1]) / (from[next] - from[next - 1]);
    if share.is_finite() { (1.0 - share) * to[next - 1] + share * to[next] } else { to[next] }
}

impl TotalVariance {
    /// Through at least one pair of steps and total variance, which ascend.
    pub fn through(knots: impl Iterator<Item = (f64, f64)>) -> Self {
        let (steps, variances) = std::iter::once((0.0, 0.0)).chain(knots).unzip();
        Self { steps, variances }
    }

    /// The total variance up to so many steps.
    pub fn at(&self, steps: f64) -> f64 {
        interpolate(&self.steps, &self.variances, steps)
    }

    /// The steps by which this much has passed.
    fn steps_for(&self, variance: f64) -> f64 {
        interpolate(&self.variances, &self.steps, variance)
    }
}

impl Distribution {
    /// Its total variance at the money.
    pub fn total_variance(&self, grid: &StrikeGrid) -> f64 {
        /// Beyond this total volatility, Black's price is at its bound to the last digit.
        const MOST_TOTAL_VOL: f64 = 15.0;
        let value = self.values[grid.centre];
        black::implied(0.0, value).unwrap_or(if value > 0.5 { MOST_TOTAL_VOL } else { 0.0 }).powi(2)
    }

    /// The same smile, by standardised moneyness, at this share of the total volatility.
    ///
    /// Black's time value is e^(k/2)·s·f(k/s), to first order in the total volatility s, with k the log strike.
    pub fn shrunk(&self, grid: &StrikeGrid, share: f64) -> Self {
        let span = grid.nodes[1]..grid.nodes[grid.size() - 2];
        let value = |strike: &f64| {
            let wider = strike.powf(share.recip());
            if !span.contains(&wider) {
                return 0.0;
            }
            share * (strike / wider).sqrt() * grid.stencil(wider).time_value(&self.values)
        };
        let mut values: Vec<f64> = grid.nodes.iter().map(value).collect();
        // The spline lies above its nodes' values by a share of the mass there, which a narrower law has more of.
        let excess = grid.stencil(1.0).time_value(&self.values) - self.values[grid.centre];
        let mass = |values: &[f64], node: usize| {
            if (1..grid.size() - 1).contains(&node) { grid.mass(values, node) } else { 0.0 }
        };
        let masses: Vec<f64> = (0..grid.size()).map(|node| mass(&values, node)).collect();
        let for_a_unit_of_mass = excess / self.masses[grid.centre] / grid.width(grid.centre);
        for (node, value) in values.iter_mut().enumerate().take(grid.size() - 1).skip(1) {
            *value = (*value - for_a_unit_of_mass * masses[node] * grid.width(node)).max(0.5 * *value);
        }
        Self { masses: (0..grid.size()).map(|node| mass(&values, node)).collect(), values }
    }
}

/// The local variance that takes one distribution to a later one, by Dupire's formula over a finite time.
fn local_variances(grid: &StrikeGrid, earlier: &Distribution, later: &Distribution) -> Vec<f64> {
    let (least, most) = PackedVariance::range();
    let at = |node: usize| {
        let gain = later.values[node] - earlier.values[node];
        let variance = 2.0 * gain * grid.width(node) / (later.masses[node] * grid.nodes[node].powi(2));
        (later.masses[node] > f64::MIN_POSITIVE && variance > 0.0).then(|| variance.clamp(least, most))
    };
    let mut variances = vec![at(grid.centre).unwrap_or(least); grid.size()];
    // Where the prices cannot tell it, it stays as it was nearer the money.
    for node in (1..grid.centre).rev() {
        variances[node] = at(node).unwrap_or(variances[node + 1]);
    }
    for node in grid.centre + 1..grid.size() - 1 {
        variances[node] = at(node).unwrap_or(variances[node - 1]);
    }
    variances
}

impl Surface {
    /// The surface that has these distributions at these maturities, which ascend. There is at least one.
    pub fn through(grid: &StrikeGrid, targets: impl Iterator<Item = (Steps, Distribution)>) -> Self {
        let mut slices = Vec::new();
        let mut distributions = vec![Distribution::certain(grid)];
        for (steps, target) in targets {
            let earlier = &distributions[slices.len()];
            let slice = TimeSlice { steps, variances: local_variances(grid, earlier, &target) };
            distributions.push(slice.after(grid, earlier, 1.0));
            slices.push(slice);
        }
        Self { grid: grid.clone(), slices, distributions }
    }

    /// Its total variance at the money, with a knot at each slice.
    pub fn total_variance(&self) -> TotalVariance {
        let knots = self.slices.iter().zip(&self.distributions[1..]);
        TotalVariance::through(
            knots.map(|(slice, distribution)| (slice.steps.0, distribution.total_variance(&self.grid))),
        )
    }

    /// The surface with each of these total variances at its maturity. Both ascend from above zero.
    pub fn retimed(&self, knots: impl Iterator<Item = (Steps, f64)>) -> Self {
        let own = self.total_variance();
        Self::through(&self.grid, knots.map(|(steps, variance)| (steps, self.with_variance(&own, variance))))
    }

    /// The distribution that has this total variance at the money.
    fn with_variance(&self, own: &TotalVariance, variance: f64) -> Distribution {
        let at_the_money = |distribution: &Distribution| distribution.values[self.grid.centre];
        let wanted = black::time_value(0.0, variance.sqrt());
        let near = self.distribution(Steps(own.steps_for(variance).max(f64::MIN_POSITIVE)));
        // Between slices variance is only nearly linear in time. A little of the slice on one side makes up the rest.
        let next = self.distributions.partition_point(|known| at_the_money(known) < wanted);
        let side = if wanted > at_the_money(&near) { next } else { next.saturating_sub(1) };
        if !(1..self.distributions.len()).contains(&side) {
            return near;
        }
        let other = &self.distributions[side];
        let weight = (wanted - at_the_money(&near)) / (at_the_money(other) - at_the_money(&near));
        if (0.0..=1.0).contains(&weight) { near.mixed(other, weight) } else { near }
    }
}
