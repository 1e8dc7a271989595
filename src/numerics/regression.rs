//! Least squares, and covariance estimates that allow for serial correlation.

use nalgebra::{DMatrix, DVector};

/// The coefficients that minimise ‖design·β − response‖, or `None` if they are not identified.
pub fn least_squares(design: &DMatrix<f64>, response: &DVector<f64>) -> Option<DVector<f64>> {
    let norms = DVector::from_iterator(design.ncols(), design.column_iter().map(|column| column.norm()));
    if design.nrows() < design.ncols() || !norms.iter().all(|norm| norm.is_normal()) {
        return None;
    }
    let mut scaled = design.clone();
    scaled.column_iter_mut().zip(&norms).for_each(|(mut column, norm)| column /= *norm);
    let qr = scaled.qr();
    let mut rotated = response.clone();
    qr.q_tr_mul(&mut rotated);
    let triangle = qr.r();
    if triangle.diagonal().iter().any(|pivot| pivot.abs() < 1e-11) {
        return None;
    }
    Some(triangle.solve_upper_triangular(&rotated.rows(0, design.ncols()))?.component_div(&norms))
}

/// The inverse of a symmetric matrix whose rows differ widely in scale, if it is positive definite.
pub fn inverse_positive_definite(matrix: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let scales = matrix.diagonal().map(|entry| entry.sqrt().recip());
    let both = &scales * scales.transpose();
    let inverse = matrix.component_mul(&both).cholesky()?.inverse().component_mul(&both);
    inverse.iter().all(|entry| entry.is_finite()).then_some(inverse)
}

/// Σ sₜsₜ′ over the rows of `scores`, plus Bartlett-weighted autocovariances (Newey and West 1987).
pub fn newey_west(scores: &DMatrix<f64>, lags: usize) -> DMatrix<f64> {
    let count = scores.nrows();
    let mut total = scores.tr_mul(scores);
    for lag in 1..=lags.min(count.saturating_sub(1)) {
        let cross = scores.rows(lag, count - lag).tr_mul(&scores.rows(0, count - lag));
        total += (&cross + cross.transpose()) * (1.0 - lag as f64 / (lags + 1) as f64);
    }
    total
}

/// Newey and West's (1994) rule of thumb for the number of lags.
pub fn default_lags(count: usize) -> usize {
    (4.0 * (count as f64 / 100.0).powf(2.0 / 9.0)) as usize
}
