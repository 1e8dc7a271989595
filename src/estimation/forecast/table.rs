//! Every forecaster's losses and tests at one horizon.

use serde::Serialize;

use super::Paths;
use super::accuracy::{confidence_set, diebold_mariano, mincer_zarnowitz};
use crate::numerics::stats::{finite, mean};

/// One forecaster's accuracy for the mean daily volatility over the horizon, which is decimal.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Accuracy {
    pub count: usize,
    pub rmse: Option<f64>,
    pub mae: Option<f64>,
    /// The QLIKE loss on variances; `None` if any forecast is not positive.
    pub qlike: Option<f64>,
    /// The Mincer-Zarnowitz regression of the outcome on the forecast.
    pub mz_intercept: Option<f64>,
    pub mz_slope: Option<f64>,
    pub mz_r_squared: Option<f64>,
    /// The Wald statistic for intercept 0 and slope 1.
    pub mz_wald: Option<f64>,
    pub mz_p_value: Option<f64>,
    /// Diebold-Mariano on squared errors; positive is worse than the benchmark.
    pub dm_statistic: Option<f64>,
    pub dm_p_value: Option<f64>,
    /// The model is in the confidence set at any level below this.
    pub mcs_p_value: f64,
    /// Whether the forecaster is in the model confidence set at the 10% level.
    pub in_confidence_set: bool,
}

/// Scores each forecaster against the realized volatilities in `later`.
/// `later` starts with the day after the first origin. The first forecaster is the benchmark.
pub fn accuracies(later: &[f64], forecasters: &[Paths], horizon: usize, seed: u64) -> Vec<Accuracy> {
    let average = |days: &[f64]| mean(days[..horizon].iter().copied());
    let forecasts: Vec<Vec<f64>> =
        forecasters.iter().map(|paths| paths.iter().map(|path| average(path)).collect()).collect();
    let actual: Vec<f64> = later.windows(horizon).take(forecasts[0].len()).map(average).collect();
    let losses = |forecast: &[f64], loss: fn(f64, f64) -> f64| -> Vec<f64> {
        actual.iter().zip(forecast).map(|(actual, forecast)| loss(*actual, *forecast)).collect()
    };
    let squares: Vec<Vec<f64>> =
        forecasts.iter().map(|forecast| losses(forecast, |a, f| (a - f).powi(2))).collect();
    let accuracy = |((forecast, own), mcs_p_value): ((&Vec<f64>, &Vec<f64>), f64)| {
        let regression = mincer_zarnowitz(&actual, forecast, horizon);
        let test = diebold_mariano(own, &squares[0], horizon);
        let regression = regression.as_ref();
        Accuracy {
            count: actual.len(),
            rmse: finite(mean(own.iter().copied()).sqrt()),
            mae: finite(mean(losses(forecast, |a, f| (a - f).abs()))),
            qlike: finite(mean(losses(forecast, |a, f| (a / f).powi(2) - 2.0 * (a / f).ln() - 1.0))),
            mz_intercept: regression.map(|fitted| fitted.intercept),
            mz_slope: regression.map(|fitted| fitted.slope),
            mz_r_squared: regression.map(|fitted| fitted.r_squared),
            mz_wald: regression.map(|fitted| fitted.wald),
            mz_p_value: regression.map(|fitted| fitted.p_value),
            dm_statistic: test.map(|test| test.0),
            dm_p_value: test.map(|test| test.1),
            mcs_p_value,
            in_confidence_set: mcs_p_value >= 0.1,
        }
    };
    forecasts.iter().zip(&squares).zip(confidence_set(&squares, horizon, seed)).map(accuracy).collect()
}
