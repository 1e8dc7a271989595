//! One step of time: from a distribution to a later one, by a local variance.
//!
//! This is the implicit step of Andreasen and Huge (2011). The local variance v is that of the log price over the
//! step, which is the local volatility squared, times the time. At each strike K, the later calls C′ solve
//!
//! ```text
//! C′ − C = ½·v·K²·∂²C′/∂K²
//! ```
//!
//! On the grid, the gain u = C′ − C solves (S − D)·u = m, where m is the earlier masses, D takes changes of slope, and
//! S is diagonal and positive. That tridiagonal matrix has a positive inverse. So for any v at all, the gain is
//! positive, which rules out calendar arbitrage, and the new masses S·u are positive, which rules out butterflies.

use super::grid::StrikeGrid;
use crate::numerics::lanes::{Block, Lanes, Simd};
use crate::numerics::number::Number;

/// A distribution of the price over its forward.
#[derive(Debug, Clone)]
pub struct Distribution {
    pub masses: Vec<f64>,
    /// The time value at each node.
    pub values: Vec<f64>,
}

impl Distribution {
    /// The distribution before any time has passed, with all its mass at the forward.
    pub fn certain(grid: &StrikeGrid) -> Self {
        let masses = (0..grid.size()).map(|node| f64::from(node == grid.centre)).collect();
        Self { masses, values: vec![0.0; grid.size()] }
    }

    /// The mixture in which `other` has this weight.
    pub fn mixed(&self, other: &Self, weight: f64) -> Self {
        let blend = |own: &[f64], others: &[f64]| {
            own.iter().zip(others).map(|(own, other)| (1.0 - weight) * own + weight * other).collect()
        };
        Self { masses: blend(&self.masses, &other.masses), values: blend(&self.values, &other.values) }
    }
}

/// The step's matrix, factored. The two end nodes absorb what reaches them.
pub struct Step<'a> {
    grid: &'a StrikeGrid,
    /// S: the mass at a node for a unit of gain there.
    diagonal: Vec<f64>,
    inverse_pivots: Vec<f64>,
}

impl<'a> Step<'a> {
    /// Factors the matrix, given the local variance over the step at each node.
    pub fn new(grid: &'a StrikeGrid, variance: impl Fn(usize) -> f64) -> Self {
        let mut diagonal = vec![0.0; grid.size()];
        let mut inverse_pivots = vec![0.0; grid.size()];
        // Each pivot less its link to the next node is kept apart, so that nothing is ever subtracted.
        let mut from_below = grid.inverse_spacings[0];
        for node in 1..grid.size() - 1 {
            diagonal[node] = 2.0 * grid.width(node) / (variance(node) * grid.nodes[node].powi(2));
            let own = diagonal[node] + from_below;
            let link = grid.inverse_spacings[node];
            inverse_pivots[node] = (own + link).recip();
            from_below = link * own * inverse_pivots[node];
        }
        Self { grid, diagonal, inverse_pivots }
    }

    /// Takes the step for [`LANES`](crate::numerics::lanes::LANES) sets of masses at once, each with a lane of every
    /// node's block. Their gains are added to `values`. The two end nodes are left as they were.
    #[inline(always)]
    pub fn advance<S: Simd>(&self, simd: S, masses: &mut [Block], values: &mut [Block]) {
        let last = self.grid.size() - 1;
        let inverse_spacings = &self.grid.inverse_spacings;
        let mut carried = Lanes::splat(simd, 0.0);
        for node in 1..last {
            let inverse = self.inverse_pivots[node];
            carried = carried
                .scale_add(inverse_spacings[node - 1] * inverse, Lanes::load(simd, &masses[node]) * inverse);
            masses[node] = carried.store();
        }
        let mut gain = Lanes::splat(simd, 0.0);
        for node in (1..last).rev() {
            gain = gain.scale_add(
                inverse_spacings[node] * self.inverse_pivots[node],
                Lanes::load(simd, &masses[node]),
            );
            values[node] = (Lanes::load(simd, &values[node]) + gain).store();
            masses[node] = (gain * self.diagonal[node]).store();
        }
    }

    /// Solves (S − D)·u = m, by the Thomas algorithm: elimination downward, and substitution back.
    fn gains(&self, masses: &[f64]) -> Vec<f64> {
        let last = self.grid.size() - 1;
        let inverse_spacings = &self.grid.inverse_spacings;
        let mut gains = vec![0.0; last + 1];
        let mut carried = 0.0;
        for node in 1..last {
            let inverse = self.inverse_pivots[node];
            carried = masses[node] * inverse + inverse_spacings[node - 1] * inverse * carried;
            gains[node] = carried;
        }
        carried = 0.0;
        for node in (1..last).rev() {
            carried = gains[node] + inverse_spacings[node] * self.inverse_pivots[node] * carried;
            gains[node] = carried;
        }
        gains
    }

    /// The distribution that the step leads to.
    pub fn after(&self, earlier: &Distribution) -> Distribution {
        let last = self.grid.size() - 1;
        let inverse_spacings = &self.grid.inverse_spacings;
        let gains = self.gains(&earlier.masses);
        let mut masses: Vec<f64> =
            gains.iter().zip(&self.diagonal).map(|(gain, diagonal)| gain * diagonal).collect();
        masses[0] = earlier.masses[0] + gains[1] * inverse_spacings[0];
        masses[last] = earlier.masses[last] + gains[last - 1] * inverse_spacings[last - 1];
        Distribution {
            masses,
            values: earlier.values.iter().zip(gains).map(|(value, gain)| value + gain).collect(),
        }
    }
}
