//! Tests of forecast accuracy.

use nalgebra::{DMatrix, DVector};
use statrs::distribution::{ChiSquared, ContinuousCDF, StudentsT};

use crate::numerics::draws::Draws;
use crate::numerics::regression::{default_lags, inverse_positive_definite, least_squares, newey_west};
use crate::numerics::stats::{central_moment, finite, mean, root_mean_square};

/// The Mincer-Zarnowitz regression of outcomes on their forecasts.
pub struct MincerZarnowitz {
    pub intercept: f64,
    pub slope: f64,
    pub r_squared: f64,
    /// The Wald statistic for intercept 0 and slope 1, with Newey-West errors.
    pub wald: f64,
    pub p_value: f64,
}

/// Regresses what happened on its forecast. An unbiased one has an intercept of 0 and a slope of 1.
pub fn mincer_zarnowitz(actual: &[f64], forecast: &[f64], horizon: usize) -> Option<MincerZarnowitz> {
    let design =
        DMatrix::from_fn(actual.len(), 2, |row, column| if column == 0 { 1.0 } else { forecast[row] });
    let response = DVector::from_column_slice(actual);
    let fitted = least_squares(&design, &response)?;
    let residuals = response - &design * &fitted;
    let scores = DMatrix::from_fn(actual.len(), 2, |row, column| design[(row, column)] * residuals[row]);
    let moved = design.tr_mul(&design) * (&fitted - DVector::from_vec(vec![0.0, 1.0]));
    let lags = default_lags(actual.len()).max(horizon);
    let precision = inverse_positive_definite(&newey_west(&scores, lags))?;
    let wald = finite(moved.dot(&(precision * &moved)))?;
    let r_squared = 1.0
        - mean(residuals.iter().map(|residual| residual * residual))
            / central_moment(actual.iter().copied(), 2);
    Some(MincerZarnowitz {
        intercept: fitted[0],
        slope: fitted[1],
        r_squared,
        wald,
        p_value: ChiSquared::new(2.0).ok()?.sf(wald),
    })
}

/// The Diebold-Mariano statistic, with Harvey, Leybourne and Newbold's correction, and its two-sided p-value.
/// Positive means that the first losses are larger.
pub fn diebold_mariano(losses: &[f64], benchmark: &[f64], horizon: usize) -> Option<(f64, f64)> {
    let count = losses.len() as f64;
    let steps = horizon as f64;
    let differences: Vec<f64> = losses.iter().zip(benchmark).map(|(own, other)| own - other).collect();
    let centre = mean(differences.iter().copied());
    let covariance = |lag: usize| {
        differences
            .iter()
            .zip(differences.iter().skip(lag))
            .map(|(a, b)| (a - centre) * (b - centre))
            .sum::<f64>()
            / count
    };
    let variance = (covariance(0) + 2.0 * (1..horizon).map(covariance).sum::<f64>()) / count;
    let correction = ((count + 1.0 - 2.0 * steps + steps * (steps - 1.0) / count) / count).sqrt();
    let statistic = finite(centre / variance.sqrt() * correction)?;
    Some((statistic, 2.0 * StudentsT::new(0.0, 1.0, count - 1.0).ok()?.sf(statistic.abs())))
}

/// Each model's p-value in the confidence set of Hansen, Lunde and Nason (2011), by the maximum
/// t-statistic and a circular block bootstrap.
pub fn confidence_set(losses: &[Vec<f64>], horizon: usize, seed: u64) -> Vec<f64> {
    const REPLICATIONS: u64 = 2000;
    let count = losses[0].len();
    let block = ((count as f64).cbrt() as usize).max(2 * horizon).min(count);
    let means: Vec<f64> = losses.iter().map(|losses| mean(losses.iter().copied())).collect();
    let block_means: Vec<Vec<f64>> = losses
        .iter()
        .map(|losses| {
            (0..count).map(|first| mean((first..first + block).map(|day| losses[day % count]))).collect()
        })
        .collect();
    let resample = |replication: u64| -> Vec<f64> {
        let mut draws = Draws::independent(seed, replication);
        let starts: Vec<usize> =
            (0..count / block).map(|_| (draws.uniform() * count as f64) as usize % count).collect();
        block_means
            .iter()
            .zip(&means)
            .map(|(blocks, centre)| mean(starts.iter().map(|&first| blocks[first])) - centre)
            .collect()
    };
    let resampled: Vec<Vec<f64>> = (0..REPLICATIONS).map(resample).collect();
    let mut left = (0..losses.len()).collect::<Vec<_>>();
    let mut p_values = vec![1.0; losses.len()];
    let mut highest = 0.0f64;
    while left.len() > 1 {
        let relative = |values: &Vec<f64>| -> Vec<f64> {
            let average = mean(left.iter().map(|&model| values[model]));
            left.iter().map(|&model| values[model] - average).collect()
        };
        let draws: Vec<Vec<f64>> = resampled.iter().map(relative).collect();
        let errors: Vec<f64> = (0..left.len())
            .map(|at| root_mean_square(draws.iter().map(|draw| draw[at])).max(1e-300))
            .collect();
        let worst = |values: &[f64]| {
            values
                .iter()
                .zip(&errors)
                .map(|(value, error)| value / error)
                .enumerate()
                .fold((0, f64::MIN), |a, b| if b.1 > a.1 { b } else { a })
        };
        let (at, statistic) = worst(&relative(&means));
        highest = highest.max(mean(draws.iter().map(|draw| f64::from(worst(draw).1 >= statistic))));
        p_values[left.remove(at)] = highest;
    }
    p_values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tests_tell_a_good_forecast_from_a_biased_one() {
        let mut draws = Draws::independent(3, 0);
        let truth: Vec<f64> = (0..2000).map(|_| 3.0 + draws.shock()).collect();
        let actual: Vec<f64> = truth.iter().map(|mean| mean + draws.shock()).collect();
        let [twin, biased] = [(0.0, 0.01), (0.5, 0.0)].map(|(bias, noise)| {
            truth.iter().map(|mean| mean + bias + noise * draws.shock()).collect::<Vec<_>>()
        });
        let good = mincer_zarnowitz(&actual, &truth, 1).unwrap();
        assert!(
            good.p_value > 0.01
                && (good.r_squared - 0.5).abs() < 0.05
                && mincer_zarnowitz(&actual, &biased, 1).unwrap().p_value < 1e-6
        );
        let losses = [&truth, &twin, &biased]
            .map(|forecast| forecast.iter().zip(&actual).map(|(f, a)| (f - a).powi(2)).collect::<Vec<_>>());
        let p_values = confidence_set(&losses, 1, 0);
        assert!(p_values[0] > 0.01 && p_values[1] > 0.01 && p_values[2] < 0.01, "{p_values:?}");
    }

    #[test]
    fn at_one_step_diebold_mariano_is_a_paired_t_test() {
        let (statistic, p_value) = diebold_mariano(&[1.0, 2.0, 3.0, 4.0, 5.0], &[0.0; 5], 1).unwrap();
        assert!((statistic - 18f64.sqrt()).abs() < 1e-12 && (p_value - 0.013_235_6).abs() < 1e-6);
    }
}
