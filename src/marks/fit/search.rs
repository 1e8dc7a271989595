//! Finds the correction that takes one expiry's distribution to the next one's quotes, by Levenberg and Marquardt.
//!
//! Every point that it tries is free of arbitrage, so it needs no constraint, and may stop anywhere.

use nalgebra::{DMatrix, DVector};

use super::correction::CorrectionSpline;
use super::jacobian::Differentiator;
use super::objective::{DensityShape, LogBand, Residual, Stage};
use super::prior::LocalVariance;
use crate::marks::surface::PackedVariance;
use crate::marks::surface::grid::StrikeGrid;
use crate::marks::surface::step::{Distribution, Step};
use crate::numerics::normal_equations::NormalEquations;
use crate::numerics::watch::Watch;
use crate::pricing::error::Result;

/// No step changes a local variance by more than this, in logs: prices in the wings are exponential in it.
const LONGEST_STEP: f64 = 2.0;

/// A Levenberg-Marquardt search for one expiry's correction, with the best point so far.
pub struct CorrectionSearch<'a> {
    grid: &'a StrikeGrid,
    earlier: &'a Distribution,
    /// The prior's local variance on each slice from the earlier expiry to this one.
    priors: &'a [LocalVariance],
    correction: CorrectionSpline,
    correction_cost: DMatrix<f64>,
    shape: DensityShape,
    differentiator: Differentiator,
    point: TrialCorrection<'a>,
}

/// A correction, and the steps and distributions that it gives.
struct TrialCorrection<'a> {
    coefficients: DVector<f64>,
    slices: Vec<(Step<'a>, Distribution)>,
}

impl TrialCorrection<'_> {
    fn last(&self) -> &Distribution {
        &self.slices[self.slices.len() - 1].1
    }
}

impl<'a> CorrectionSearch<'a> {
    /// Starts from the prior, with a correction of zero.
    pub fn new(
        grid: &'a StrikeGrid,
        earlier: &'a Distribution,
        priors: &'a [LocalVariance],
        correction: CorrectionSpline,
        shape: DensityShape,
    ) -> Self {
        let zero = DVector::zeros(correction.size);
        let correction_cost = correction.cost();
        let point = TrialCorrection { coefficients: zero.clone(), slices: Vec::new() };
        let differentiator = Differentiator::new(&correction);
        let mut search =
            Self { grid, earlier, priors, correction, correction_cost, shape, differentiator, point };
        search.point = search.at(zero);
        search
    }

    /// The distribution at the expiry, under the best correction so far.
    pub fn distribution(&self) -> &Distribution {
        self.point.last()
    }

    /// What to add to the prior's log local variance at each node.
    pub fn shifts(&self) -> Vec<f64> {
        self.correction.at_nodes(&self.point.coefficients)
    }

    fn at(&self, coefficients: DVector<f64>) -> TrialCorrection<'a> {
        let shifts = self.correction.at_nodes(&coefficients);
        let (low, high) = PackedVariance::LN_RANGE;
        let mut slices: Vec<(Step, Distribution)> = Vec::with_capacity(self.priors.len());
        for prior in self.priors {
            let step =
                Step::new(self.grid, |node| (prior.ln_variances[node] + shifts[node]).clamp(low, high).exp());
            let later = step.after(slices.last().map_or(self.earlier, |(_, distribution)| distribution));
            slices.push((step, later));
        }
        TrialCorrection { coefficients, slices }
    }

    fn cost(&self, point: &TrialCorrection, targets: &[LogBand], stage: Stage) -> (f64, Vec<Residual>) {
        let mut terms: Vec<Residual> =
            targets.iter().filter_map(|target| stage.term(target, point.last())).collect();
        self.shape.terms(point.last(), &mut terms);
        let of_correction = point.coefficients.dot(&(&self.correction_cost * &point.coefficients));
        (of_correction + terms.iter().map(|term| term.cost).sum::<f64>(), terms)
    }

    /// Half the cost's gradient, and half its curvature as Gauss and Newton take it.
    fn linearise(&mut self, terms: &[Residual]) -> NormalEquations {
        let jacobian = self.differentiator.of(terms, &self.point.slices);
        let residuals: Vec<f64> = terms.iter().map(|term| term.slope / term.weight.sqrt()).collect();
        NormalEquations::new(jacobian, &residuals, &self.correction_cost, &self.point.coefficients)
    }

    /// Minimises one stage's cost, going on from the best correction so far.
    pub fn minimise(&mut self, targets: &[LogBand], stage: Stage, watch: &Watch) -> Result<()> {
        const MOST_STEPS: usize = 30;
        /// A step that fails is tried again shorter, and with more damping. One that works takes that back, and as much
        /// again.
        const MOST_RETRIES: usize = 12;
        const SHORTER: f64 = 0.6;
        const MORE_DAMPING: f64 = 8.0;
        /// Keeps the equations well conditioned where no quote bears on a coefficient.
        const LEAST_DAMPING: f64 = 1e-6;
        let (mut cost, mut terms) = self.cost(&self.point, targets, stage);
        let mut damping = 1e-3;
        for _ in 0..MOST_STEPS {
            watch.check()?;
            let equations = self.linearise(&terms);
            let mut attempt = |retry: usize| {
                let step = equations.solve(damping);
                damping *= MORE_DAMPING;
                let step = step?;
                let length = (LONGEST_STEP / step.amax()).min(1.0) * SHORTER.powi(retry as i32);
                let point = self.at(&self.point.coefficients - step * length);
                let found = self.cost(&point, targets, stage);
                (found.0 < cost).then_some((retry, point, found))
            };
            let Some((retry, point, (lower, its_terms))) = (0..MOST_RETRIES).find_map(&mut attempt) else {
                break;
            };
            let is_settled = cost - lower < stage.least_gain * cost && retry <= 1;
            self.point = point;
            cost = lower;
            terms = its_terms;
            damping = (damping / MORE_DAMPING.powi(2)).max(LEAST_DAMPING);
            if is_settled {
                break;
            }
        }
        Ok(())
    }
}
