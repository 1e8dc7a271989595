//! The strikes that all of a mark's distributions share, as shares of the forward.
//!
//! A distribution is a mass at each node, spread over a triangle whose mean is that node. Its option prices are
//! then a cubic B-spline, whose coefficients are the prices that the bare masses would give at the nodes. A spline is
//! convex if its coefficients are, and above another if its coefficients are, so what holds at the nodes holds at
//! every strike.

/// The span of ln(strike/forward). Twenty years at a volatility of 40% stay within it.
const REACH: (f64, f64) = (-12.0, 6.0);

/// The strike grid of a mark.
/// The knots are evenly spaced in asinh(ln(strike)/`scale`): close at the money, and apart in proportion beyond.
#[derive(Debug, Clone)]
pub struct StrikeGrid {
    pub scale: f64,
    /// Triangle i rises from knot i to knot i + 1, and falls to knot i + 2.
    pub knots: Vec<f64>,
    /// The triangles' means.
    pub nodes: Vec<f64>,
    /// The index of the node that is the forward.
    pub centre: usize,
    /// One over the distance from each node to the next.
    pub(super) inverse_spacings: Vec<f64>,
}

/// The four coefficients that make the time value at one strike.
#[derive(Debug, Clone, Copy)]
pub struct Stencil {
    pub first: usize,
    pub weights: [f64; 4],
    /// What spreading the mass at the forward adds.
    offset: f64,
}

impl Stencil {
    /// The time value at the stencil's strike, from the time values at the nodes.
    pub fn time_value(&self, values: &[f64]) -> f64 {
        self.weights
            .iter()
            .zip(&values[self.first..])
            .fold(self.offset, |sum, (weight, value)| sum + weight * value)
    }
}

impl StrikeGrid {
    /// The scales that give a usable grid.
    pub const SCALES: std::ops::RangeInclusive<f64> = 1e-5..=0.02;
    /// The numbers of nodes that give a usable grid.
    pub const SIZES: std::ops::RangeInclusive<usize> = 100..=1000;

    /// A grid of `size` nodes, evenly spaced in log strike within about `scale` of the forward.
    pub fn new(scale: f64, size: usize) -> Self {
        let low = (REACH.0 / scale).asinh();
        let high = (REACH.1 / scale).asinh();
        let spacing = (high - low) / (size + 1) as f64;
        let centre = (-low / spacing).round() as usize - 1;
        let knot = |index: usize| (scale * ((index as f64 - 1.0 - centre as f64) * spacing).sinh()).exp();
        let mean = |first: usize| (knot(first) + knot(first + 1) + knot(first + 2)) / 3.0;
        let forward = mean(centre);
        let nodes: Vec<f64> = (0..size).map(|index| mean(index) / forward).collect();
        let inverse_spacings = nodes.windows(2).map(|pair| (pair[1] - pair[0]).recip()).collect();
        Self {
            scale,
            knots: (0..size + 2).map(|index| knot(index) / forward).collect(),
            nodes,
            centre,
            inverse_spacings,
        }
    }

    /// The number of nodes.
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    /// Values at ascending strikes, linear between the `values` at the nodes and constant beyond them.
    pub fn interpolate(&self, values: &[f64], strikes: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut left = 0;
        let last = self.size() - 2;
        let at = |strike: f64| {
            while left < last && self.nodes[left + 1] < strike {
                left += 1;
            }
            let share = ((strike - self.nodes[left]) * self.inverse_spacings[left]).clamp(0.0, 1.0);
            values[left] + share * (values[left + 1] - values[left])
        };
        strikes.map(at).collect()
    }

    /// The span of strikes that an inner node stands for.
    #[inline]
    pub fn width(&self, node: usize) -> f64 {
        0.5 * (self.nodes[node + 1] - self.nodes[node - 1])
    }

    /// The density at the peak of a node's triangle, for a unit of mass.
    pub fn height(&self, node: usize) -> f64 {
        2.0 / (self.knots[node + 2] - self.knots[node])
    }

    /// The mass at an inner node, from time values: the change there in the slope of the call.
    pub fn mass(&self, values: &[f64], node: usize) -> f64 {
        let slope = |from: usize| (values[from + 1] - values[from]) * self.inverse_spacings[from];
        slope(node) - slope(node - 1) + f64::from(node == self.centre)
    }

    /// The nearest strike that the spline covers, and the knot at or below it.
    pub(super) fn locate(&self, strike: f64) -> (f64, usize) {
        let last = self.size() - 2;
        let strike = strike.clamp(self.knots[2], self.knots[last + 1]);
        (strike, (self.knots.partition_point(|knot| *knot <= strike) - 1).min(last))
    }

    /// [`Self::locate`], which is quicker for a strike at knot `from` or a little above it.
    pub(super) fn locate_from(&self, strike: f64, from: usize) -> (f64, usize) {
        let last = self.size() - 2;
        if !(self.knots[from]..self.knots[last]).contains(&strike) {
            return self.locate(strike);
        }
        (strike, from + self.knots[from + 1..].iter().take_while(|knot| **knot <= strike).count())
    }

    /// The stencil that gives the time value at a strike.
    /// Beyond the grid a put is in proportion to its strike, and a call is constant. Both keep prices convex.
    pub fn stencil(&self, strike: f64) -> Stencil {
        self.stencil_at(strike, self.locate(strike))
    }

    /// [`Self::stencil`] for a strike that has been located.
    #[inline]
    pub(super) fn stencil_at(&self, strike: f64, (covered, at): (f64, usize)) -> Stencil {
        // Cox and de Boor's recursion, from degree 0 to 3.
        let mut weights = [1.0, 0.0, 0.0, 0.0];
        for degree in 1..=3 {
            let mut carried = 0.0;
            for (index, weight) in weights.iter_mut().enumerate().take(degree) {
                let left = self.knots[at + index + 1 - degree];
                let right = self.knots[at + index + 1];
                let share = *weight / (right - left);
                *weight = carried + (right - covered) * share;
                carried = (covered - left) * share;
            }
            weights[degree] = carried;
        }
        let first = at - 2;
        let sign = if strike < 1.0 { 1.0 } else { -1.0 };
        let weights = weights.map(|weight| weight * (strike / covered).min(1.0));
        let intrinsic = |(weight, node): (&f64, &f64)| weight * (sign * (node - 1.0)).max(0.0);
        Stencil { first, weights, offset: weights.iter().zip(&self.nodes[first..]).map(intrinsic).sum() }
    }
}
