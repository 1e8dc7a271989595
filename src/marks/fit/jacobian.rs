//! The exact derivatives of a fit's terms in the coefficients of its correction.
//!
//! A step solves (S − D)·u = m for the gains u, and leaves the masses m′ = S·u. Raising ln v by a basis function B
//! lowers S by S·B. So (S − D)·du = dm + B·m′, and dm′ = S·du − B·m′.

use super::correction::CorrectionSpline;
use super::objective::Residual;
use crate::marks::surface::step::{Distribution, Step};
use crate::numerics::lanes::{Block, Kernel, LANES, Lanes, Simd, dispatch};
use crate::numerics::normal_equations::Jacobian;
use crate::numerics::number::Number;

/// Adding this and taking it away again rounds derivatives below 1e-30 to zero. Their products would be subnormal, and
/// slow.
const FLUSH: f64 = 1e-14;

/// Finds Jacobians, a band of [`LANES`] coefficients at a time.
pub struct Differentiator {
    bands: Vec<LaneBasis>,
    /// The derivatives of each node's time value and mass in one band. They are kept only to be written over.
    values: Vec<Block>,
    masses: Vec<Block>,
    jacobian: Jacobian,
}

/// A band's basis functions at the nodes where any of them is not zero.
struct LaneBasis {
    first_node: usize,
    weights: Vec<Block>,
}

impl LaneBasis {
    fn of(correction: &CorrectionSpline, band: usize) -> Self {
        let start = band * LANES;
        let basis = &correction.basis;
        let first_node = basis.partition_point(|(first, weights)| first + weights.len() <= start);
        let block = |(first, weights): &(usize, [f64; 4])| {
            let mut block = [0.0; LANES];
            for (coefficient, weight) in (*first..).zip(weights) {
                if coefficient / LANES == band {
                    block[coefficient % LANES] = *weight;
                }
            }
            block
        };
        let within = basis[first_node..].iter().take_while(|(first, _)| *first < start + LANES);
        Self { first_node, weights: within.map(block).collect() }
    }

    /// Adds `sign`·B·m′.
    #[inline(always)]
    fn add_direct<S: Simd>(&self, simd: S, sign: f64, later: &Distribution, rows: &mut [Block]) {
        let nodes = rows[self.first_node..].iter_mut().zip(&later.masses[self.first_node..]);
        for ((row, mass), weights) in nodes.zip(&self.weights) {
            *row = Lanes::load(simd, weights).scale_add(sign * mass, Lanes::load(simd, row)).store();
        }
    }
}

impl Differentiator {
    /// Prepares the spline's basis functions and the working memory.
    pub fn new(correction: &CorrectionSpline) -> Self {
        let count = correction.size.div_ceil(LANES);
        let rows = vec![[0.0; LANES]; correction.basis.len()];
        Self {
            bands: (0..count).map(|band| LaneBasis::of(correction, band)).collect(),
            values: rows.clone(),
            masses: rows,
            jacobian: vec![Vec::new(); count],
        }
    }

    /// The Jacobian: each term's derivatives, times the root of its weight.
    /// `slices` lead from the expiry before to the terms' own.
    pub fn of(&mut self, terms: &[Residual], slices: &[(Step, Distribution)]) -> &Jacobian {
        dispatch(Differentiation { differentiator: self, terms, slices });
        &self.jacobian
    }
}

struct Differentiation<'a> {
    differentiator: &'a mut Differentiator,
    terms: &'a [Residual],
    slices: &'a [(Step<'a>, Distribution)],
}

impl Kernel for Differentiation<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Differentiator { bands, values, masses, jacobian } = self.differentiator;
        let roots: Vec<f64> = self.terms.iter().map(|term| term.weight.sqrt()).collect();
        for (band, derivatives) in bands.iter().zip(jacobian) {
            values.fill([0.0; LANES]);
            masses.fill([0.0; LANES]);
            for (step, later) in self.slices {
                band.add_direct(simd, 1.0, later, masses);
                step.advance(simd, masses, values);
                band.add_direct(simd, -1.0, later, masses);
            }
            derivatives.resize(self.terms.len(), [0.0; LANES]);
            for ((slope, term), root) in derivatives.iter_mut().zip(self.terms).zip(&roots) {
                let rows = if term.of_masses { &*masses } else { &*values };
                let mut sum = Lanes::splat(simd, 0.0);
                for (node, factor) in &term.nodes {
                    sum = Lanes::load(simd, &rows[*node]).scale_add(root * factor, sum);
                }
                *slope = (sum + FLUSH - FLUSH).store();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DVector;

    use super::*;
    use crate::marks::surface::grid::StrikeGrid;

    #[test]
    fn the_jacobian_agrees_with_differences() {
        let grid = StrikeGrid::new(0.01, 200);
        let correction = CorrectionSpline::new(&grid, 0.05, [0.7, 1.2].into_iter());
        let slices = |coefficients: &DVector<f64>| {
            let shifts = correction.at_nodes(coefficients);
            let mut latest = Distribution::certain(&grid);
            [1e-3, 2e-3].map(|variance| {
                let step = Step::new(&grid, |node| variance * shifts[node].exp());
                latest = step.after(&latest);
                (step, latest.clone())
            })
        };
        let term = |node: usize| Residual {
            cost: 0.0,
            slope: 0.0,
            weight: 4.0,
            of_masses: node.is_multiple_of(2),
            nodes: [(node, 1.0), (0, 0.0), (0, 0.0), (0, 0.0)],
        };
        let terms: Vec<Residual> = (40..170).step_by(7).map(term).collect();
        let point = DVector::from_fn(correction.size, |at, _| 0.3 * (at as f64).sin());
        let jacobian = Differentiator::new(&correction).of(&terms, &slices(&point)).clone();
        for at in 0..correction.size {
            let [up, down] = [1e-5, -1e-5].map(|bump| {
                let mut bumped = point.clone();
                bumped[at] += bump;
                let [_, (_, last)] = slices(&bumped);
                last
            });
            for (term, derivatives) in terms.iter().zip(&jacobian[at / LANES]) {
                let read =
                    |of: &Distribution| if term.of_masses { &of.masses } else { &of.values }[term.nodes[0].0];
                let expected = 2.0 * (read(&up) - read(&down)) / 2e-5;
                assert!(
                    (derivatives[at % LANES] - expected).abs() < 1e-7 * read(&up),
                    "{at} {}",
                    term.nodes[0].0
                );
            }
        }
    }
}
