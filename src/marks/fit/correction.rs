//! The correction to the prior between two expiries: a smooth function of the strike, added to its log local variance.

use nalgebra::{DMatrix, DVector};

use crate::marks::surface::grid::StrikeGrid;

/// The knot spacing, in total volatilities near the money. At 0.2 a few more quotes in ten thousand are missed.
const SPACING: f64 = 0.15;

/// A quote at the edge of its spread costs about 1. Beside that, these hardly resist a quote, and decide what happens
/// between and beyond them: a correction runs on smoothly, flattens within one total volatility, and fades over three.
const SIZE_WEIGHT: f64 = 0.01;
const SLOPE_WEIGHT: f64 = 0.1;
const BEND_WEIGHT: f64 = 0.03;

/// It runs this far beyond the last quote, at this much more cost, so that the far wings return to the prior's.
const MARGIN_PIECES: usize = 6;
const MARGIN_WEIGHT: f64 = 3.0;

/// A cubic B-spline, evenly spaced in the *position* asinh(ln(strike)/total volatility), and constant beyond its ends.
pub struct CorrectionSpline {
    /// Each node's position.
    pub positions: Vec<f64>,
    /// Each node's first coefficient, and the weights of that and the next three.
    pub basis: Vec<(usize, [f64; 4])>,
    pub size: usize,
}

impl CorrectionSpline {
    /// Lays the spline over a grid.
    /// `total_vol` is the total volatility at the money, and `strikes` are those that it must be able to move.
    pub fn new(grid: &StrikeGrid, total_vol: f64, strikes: impl Iterator<Item = f64>) -> Self {
        /// It covers at least three total volatilities either side.
        const LEAST_REACH: f64 = 1.8;

        let position = |strike: f64| (strike.ln() / total_vol).asinh();
        let positions: Vec<f64> = grid.nodes.iter().map(|node| position(*node)).collect();
        let within_grid = |strike: f64| position(strike).clamp(positions[0], positions[grid.size() - 1]);
        let (low, high) = strikes
            .map(within_grid)
            .fold((-LEAST_REACH, LEAST_REACH), |(low, high), at| (low.min(at), high.max(at)));
        let start = (low / SPACING).floor() - MARGIN_PIECES as f64;
        let pieces = (high / SPACING).ceil() + MARGIN_PIECES as f64 - start;
        let weights = |position: &f64| {
            let along = (position / SPACING - start).clamp(0.0, pieces);
            let piece = along.floor().min(pieces - 1.0);
            let past = along - piece;
            let short = 1.0 - (along - piece);
            let inner = |from: f64| 2.0 / 3.0 - from * from * (1.0 - 0.5 * from);
            (piece as usize, [short.powi(3) / 6.0, inner(past), inner(short), past.powi(3) / 6.0])
        };
        Self { basis: positions.iter().map(weights).collect(), positions, size: pieces as usize + 3 }
    }

    /// The spline with these coefficients, at each node of the grid.
    pub fn at_nodes(&self, coefficients: &DVector<f64>) -> Vec<f64> {
        let at = |(first, weights): &(usize, [f64; 4])| {
            weights.iter().zip(&coefficients.as_slice()[*first..]).map(|(weight, value)| weight * value).sum()
        };
        self.basis.iter().map(at).collect()
    }

    /// The matrix of the cost of a correction g: a weighted sum of ∫g², ∫g′² and ∫g″² over position.
    pub fn cost(&self) -> DMatrix<f64> {
        let differences: [(&[f64], f64); 3] =
            [(&[1.0], SIZE_WEIGHT), (&[-1.0, 1.0], SLOPE_WEIGHT), (&[1.0, -2.0, 1.0], BEND_WEIGHT)];
        let mut cost = DMatrix::zeros(self.size, self.size);
        for (order, (stencil, weight)) in differences.into_iter().enumerate() {
            let row = DVector::from_column_slice(stencil);
            let block = &row * row.transpose() * (weight * SPACING.powi(1 - 2 * order as i32));
            for first in 0..self.size - order {
                let mut part = cost.view_mut((first, first), block.shape());
                part += &block;
            }
        }
        for outer in (0..MARGIN_PIECES).flat_map(|from_end| [from_end, self.size - 1 - from_end]) {
            cost[(outer, outer)] += MARGIN_WEIGHT * SPACING;
        }
        cost
    }
}
