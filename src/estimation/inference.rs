//! Robust standard errors: the sandwich of White (1982), carried from coordinates to parameters.

use super::coordinates::differentiate;
use super::likelihood::LikelihoodObjective;
use crate::numerics::optimise::Objective;
use crate::numerics::regression::{inverse_positive_definite, newey_west};

/// The standard errors of a fit's parameters.
pub struct StandardErrors {
    /// One error for each of the kind's parameters; `None` for one that is held, at a bound or not identified.
    pub errors: Vec<Option<f64>>,
    /// False where the Hessian was not positive definite, and the outer product of scores stood in.
    pub robust: bool,
}

/// The sandwich standard errors at an optimum, with `lags` Newey-West lags.
pub fn standard_errors(likelihood: &LikelihoodObjective, point: &[f64], lags: usize) -> StandardErrors {
    let coordinates = likelihood.penalised.coordinates;
    let scores = likelihood.scores(point).1;
    let inner: Vec<usize> = (0..point.len())
        .filter(|&axis| !coordinates.is_at_bound(point, axis) && scores.row(axis).norm() > 1e-6)
        .collect();
    let scores = scores.select_rows(&inner);
    let penalty_hessian = likelihood
        .penalised
        .local(point)
        .ok()
        .flatten()
        .map(|local| local.curvature.select_rows(&inner).select_columns(&inner));
    let slope = |at: &[f64]| {
        let mut full = point.to_vec();
        inner.iter().zip(at).for_each(|(&axis, value)| full[axis] = *value);
        let slope = -likelihood.scores(&full).1.select_rows(&inner).column_sum();
        slope.iter().all(|entry| entry.is_finite()).then_some(slope)
    };
    // A step of a tenth of a standard error smooths over the kinks that floors leave.
    let at: Vec<f64> = inner.iter().map(|&axis| point[axis]).collect();
    let hessian = differentiate(slope, &at, |row| (0.1 / scores.row(row).norm()).min(0.01));
    let outer = newey_west(&scores.transpose(), lags);
    let bread = hessian.zip(penalty_hessian.as_ref()).and_then(|(hessian, penalty_hessian)| {
        inverse_positive_definite(&((&hessian + hessian.transpose()) * 0.5 + penalty_hessian))
    });
    let robust = bread.is_some();
    let covariance = bread
        .map(|bread| &bread * &outer * &bread)
        .or_else(|| inverse_positive_definite(&(outer + penalty_hessian?)));
    let jacobian = coordinates.jacobian(point).select_columns(&inner);
    let error = |index: usize| {
        let row = jacobian.row(index);
        Some((row * covariance.as_ref()?).dot(&row).sqrt()).filter(|error| error.is_normal())
    };
    StandardErrors { errors: (0..jacobian.nrows()).map(error).collect(), robust }
}
