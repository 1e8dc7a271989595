//! Control variates as path weights (Avellaneda et al. 2001).
//!
//! The weights nearest to equal, in entropy, under which every control has mean zero. For many paths
//! that is regression on the controls, and unlike regression it never makes a weight negative.

use nalgebra::{SMatrix, SVector};

use super::paths::PathSums;

/// The number of control variates.
pub const CONTROLS: usize = 6;
/// One path's control variates.
pub type Controls = SVector<f64, CONTROLS>;

/// The forward, Hermite martingales of the Gaussian shocks, and news about variance; each of unit size.
pub fn controls(paths: &[PathSums]) -> Vec<Controls> {
    let of = |path: &PathSums| {
        let m = path.tied;
        let q = path.tied_variance;
        let forward = (path.x - path.free + 0.5 * path.free_variance).exp_m1();
        let fourth = m.powi(4) - 6.0 * m * m * q + 3.0 * q * q;
        Controls::from([
            forward,
            m * m - q,
            m * (m * m - 3.0 * q),
            fourth,
            path.surprise,
            path.lasting_surprise,
        ])
    };
    let mut controls: Vec<Controls> = paths.iter().map(of).collect();
    let squares =
        controls.iter().fold(Controls::zeros(), |sum, control| sum + control.component_mul(control));
    // A control that is zero but for rounding is left out.
    let scales =
        (squares / paths.len() as f64).map(|square| if square > 1e-25 { square.sqrt().recip() } else { 0.0 });
    controls.iter_mut().for_each(|control| control.component_mul_assign(&scales));
    controls
}

/// Weights that sum to one, or `None` if the sample is too wild to be matched gently.
pub fn matching(controls: &[Controls]) -> Option<Vec<f64>> {
    /// Tames directions in which the controls nearly cancel, and only outliers are left.
    const RIDGE: f64 = 1e-5;
    let mut multipliers = Controls::zeros();
    let mut weights = vec![0.0; controls.len()];
    for _ in 0..25 {
        let (mut total, mut first, mut second) =
            (0.0, Controls::zeros(), SMatrix::<f64, CONTROLS, CONTROLS>::zeros());
        for (weight, control) in weights.iter_mut().zip(controls) {
            *weight = multipliers.dot(control).exp();
            total += *weight;
            first += control * *weight;
            second += control * *weight * control.transpose();
        }
        let mean = first / total;
        let gradient = mean + multipliers * RIDGE;
        let covariance =
            second / total - mean * mean.transpose() + SMatrix::<f64, CONTROLS, CONTROLS>::identity() * RIDGE;
        let step = covariance.cholesky()?.solve(&gradient);
        if step.dot(&gradient) < 1e-11 {
            weights.iter_mut().for_each(|weight| *weight /= total);
            let effective = weights.iter().map(|weight| weight * weight).sum::<f64>().recip();
            return (effective > 0.5 * controls.len() as f64).then_some(weights);
        }
        let largest_change = controls.iter().map(|control| -step.dot(control)).fold(0.0, f64::max);
        multipliers -= step / largest_change.max(1.0);
    }
    None
}
