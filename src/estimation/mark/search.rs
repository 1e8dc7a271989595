//! Finds the correction that takes one expiry's distribution to the next one's quotes, by Levenberg and Marquardt.
//!
//! Every point that it tries is free of arbitrage, so it needs no constraint, and may stop anywhere.

use nalgebra::{DMatrix, DMatrixView, DVector};

use super::correction::Correction;
use super::misfit::{Shape, Stage, Target, Term};
use super::prior::LocalVariance;
use crate::error::Result;
use crate::numerics::lanes::{Kernel, Simd, dispatch};
use crate::numerics::watch::Watch;
use crate::pricing::mark::Level;
use crate::pricing::mark::grid::Grid;
use crate::pricing::mark::step::{Distribution, Step};

/// No step changes a local variance by more than this, in logs: prices in the wings are exponential in it.
const LONGEST_STEP: f64 = 2.0;

pub struct Search<'a> {
    grid: &'a Grid,
    earlier: &'a Distribution,
    /// The prior's, on each rung from the earlier expiry to this one.
    priors: &'a [LocalVariance],
    correction: Correction,
    correction_cost: DMatrix<f64>,
    shape: Shape,
    point: Point<'a>,
}

/// A correction, and the steps and distributions that it gives.
struct Point<'a> {
    coefficients: DVector<f64>,
    rungs: Vec<(Step<'a>, Distribution)>,
}

/// Has the compiler vectorise [`Search::jacobian`] for the processor at hand.
struct Jacobian<'a>(&'a Search<'a>, &'a [Term]);

impl Kernel for Jacobian<'_> {
    type Output = DMatrix<f64>;

    #[inline(always)]
    fn run<S: Simd>(self, _: S) -> DMatrix<f64> {
        self.0.jacobian(self.1)
    }
}

impl Point<'_> {
    fn last(&self) -> &Distribution {
        &self.rungs[self.rungs.len() - 1].1
    }
}

impl<'a> Search<'a> {
    pub fn new(
        grid: &'a Grid,
        earlier: &'a Distribution,
        priors: &'a [LocalVariance],
        correction: Correction,
        shape: Shape,
    ) -> Self {
        let (zero, correction_cost) = (DVector::zeros(correction.size), correction.cost());
        let point = Point { coefficients: zero.clone(), rungs: Vec::new() };
        let mut search = Self { grid, earlier, priors, correction, correction_cost, shape, point };
        search.point = search.at(zero);
        search
    }

    pub fn distribution(&self) -> &Distribution {
        self.point.last()
    }

    /// What to add to the prior's log local variance at each node.
    pub fn shifts(&self) -> Vec<f64> {
        self.correction.at_nodes(&self.point.coefficients)
    }

    fn at(&self, coefficients: DVector<f64>) -> Point<'a> {
        let (shifts, (low, high)) = (self.correction.at_nodes(&coefficients), Level::LN_RANGE);
        let mut rungs: Vec<(Step, Distribution)> = Vec::with_capacity(self.priors.len());
        for prior in self.priors {
            let step =
                Step::new(self.grid, |node| (prior.ln_variances[node] + shifts[node]).clamp(low, high).exp());
            let later = step.after(rungs.last().map_or(self.earlier, |(_, distribution)| distribution));
            rungs.push((step, later));
        }
        Point { coefficients, rungs }
    }

    fn cost(&self, point: &Point, targets: &[Target], stage: Stage) -> (f64, Vec<Term>) {
        let mut terms: Vec<Term> =
            targets.iter().filter_map(|target| stage.term(target, point.last())).collect();
        self.shape.terms(point.last(), &mut terms);
        let of_correction = point.coefficients.dot(&(&self.correction_cost * &point.coefficients));
        (of_correction + terms.iter().map(|term| term.cost).sum::<f64>(), terms)
    }

    /// The derivatives of the time values and of the masses in each coefficient, a node at a time.
    ///
    /// From (S − D)·u = m and m′ = S·u: raising ln v by B lowers S by S·B, so (S − D)·du = dm + B·m′, and
    /// dm′ = S·du − B·m′.
    #[inline(always)]
    fn sensitivities(&self) -> [Vec<f64>; 2] {
        let width = self.correction.size;
        let (mut values, mut masses) =
            (vec![0.0; width * self.grid.size()], vec![0.0; width * self.grid.size()]);
        for (step, later) in &self.point.rungs {
            let add_direct = |rows: &mut [f64], sign: f64| {
                for (node, (first, weights)) in self.correction.basis.iter().enumerate() {
                    let row = &mut rows[node * width + first..];
                    row.iter_mut()
                        .zip(weights)
                        .for_each(|(entry, weight)| *entry += sign * weight * later.masses[node]);
                }
            };
            add_direct(&mut masses, 1.0);
            step.solve(&mut masses, width);
            values.iter_mut().zip(&masses).for_each(|(value, gain)| *value += gain);
            for (row, stiffness) in masses.chunks_mut(width).zip(&step.stiffness) {
                row.iter_mut().for_each(|gain| *gain *= stiffness);
            }
            add_direct(&mut masses, -1.0);
        }
        [values, masses]
    }

    /// Each term's weighted derivative in each coefficient, as a column.
    #[inline(always)]
    fn jacobian(&self, terms: &[Term]) -> DMatrix<f64> {
        /// Products of smaller entries would be subnormal, which is slow.
        const NEGLIGIBLE: f64 = 1e-30;
        let (width, sensitivities) = (self.correction.size, self.sensitivities());
        let mut jacobian = DMatrix::zeros(width, terms.len());
        for (column, term) in jacobian.as_mut_slice().chunks_mut(width).zip(terms) {
            let (rows, root) = (&sensitivities[usize::from(term.of_masses)], term.weight.sqrt());
            let [a, b, c, d] =
                term.nodes.map(|(node, factor)| (&rows[node * width..][..width], root * factor));
            for (at, entry) in column[..width].iter_mut().enumerate() {
                let slope = a.1 * a.0[at] + b.1 * b.0[at] + c.1 * c.0[at] + d.1 * d.0[at];
                *entry = if slope.abs() < NEGLIGIBLE { 0.0 } else { slope };
            }
        }
        jacobian
    }

    /// Half the cost's gradient, and half its curvature as Gauss and Newton take it.
    fn linearise(&self, terms: &[Term]) -> (DVector<f64>, DMatrix<f64>) {
        let jacobian = dispatch(Jacobian(self, terms));
        let residuals =
            DVector::from_iterator(terms.len(), terms.iter().map(|term| term.slope / term.weight.sqrt()));
        let (width, mut curvature) = (self.correction.size, self.correction_cost.clone());
        let transposed =
            DMatrixView::from_slice_with_strides(jacobian.as_slice(), terms.len(), width, width, 1);
        curvature.gemm(1.0, &jacobian, &transposed, 1.0);
        (&jacobian * residuals + &self.correction_cost * &self.point.coefficients, curvature)
    }

    pub fn minimise(&mut self, targets: &[Target], stage: Stage, watch: &Watch) -> Result<()> {
        const MOST_STEPS: usize = 30;
        /// A step that fails is tried again shorter, and with more damping. One that works takes that back, and as much again.
        const MOST_RETRIES: usize = 12;
        const SHORTER: f64 = 0.6;
        const MORE_DAMPING: f64 = 8.0;
        let (mut cost, mut terms) = self.cost(&self.point, targets, stage);
        let mut damping = 1e-3;
        for _ in 0..MOST_STEPS {
            watch.check()?;
            let (gradient, curvature) = self.linearise(&terms);
            let mut attempt = |retry: usize| {
                let damped = &curvature + DMatrix::identity(gradient.len(), gradient.len()) * damping;
                damping *= MORE_DAMPING;
                let step = damped.cholesky()?.solve(&gradient);
                let length = (LONGEST_STEP / step.amax()).min(1.0) * SHORTER.powi(retry as i32);
                let point = self.at(&self.point.coefficients - step * length);
                let found = self.cost(&point, targets, stage);
                (found.0 < cost).then_some((retry, point, found))
            };
            let Some((retry, point, (lower, its_terms))) = (0..MOST_RETRIES).find_map(&mut attempt) else {
                break;
            };
            let is_settled = cost - lower < stage.least_gain * cost && retry <= 1;
            (self.point, cost, terms, damping) =
                (point, lower, its_terms, (damping / MORE_DAMPING.powi(2)).max(1e-6));
            if is_settled {
                break;
            }
        }
        Ok(())
    }
}
