//! The linear benchmarks: HAR, autoregressions and ARFIMA, each refitted every day.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::{Design, Paths};
use crate::estimation::error::{EstimationError, Result};
use crate::numerics::regression::{inverse_positive_definite, least_squares};
use crate::numerics::stats::mean;
use crate::numerics::watch::Watch;

/// A regression on a constant and on means of the latest values.
#[derive(Debug, Clone, Copy)]
pub enum Linear {
    Har,
    Autoregression(usize),
}

impl Linear {
    fn lags(self) -> usize {
        if let Self::Autoregression(order) = self { order } else { 22 }
    }

    fn regressors(self, past: &[f64]) -> DVector<f64> {
        let latest = past.iter().rev().copied();
        match self {
            Self::Har => DVector::from_iterator(
                4,
                [1.0].into_iter().chain([1, 5, 22].map(|span| mean(latest.clone().take(span)))),
            ),
            Self::Autoregression(order) => {
                DVector::from_iterator(order + 1, [1.0].into_iter().chain(latest.take(order)))
            }
        }
    }

    /// Iterated forecasts. The normal equations slide with the window.
    pub fn forecasts(self, values: &[f64], design: Design, watch: &Watch) -> Result<Paths> {
        let lags = self.lags();
        let width = self.regressors(values).len();
        let mut gram = DMatrix::zeros(width, width);
        let mut moment = DVector::zeros(width);
        let mut paths = Paths::new();
        for seen in lags + 1..design.end {
            let leaving = seen.checked_sub(design.window + 1).map(|first| (first + lags, -1.0));
            for (day, sign) in leaving.into_iter().chain([(seen - 1, 1.0)]) {
                let row = self.regressors(&values[..day]);
                gram.ger(sign, &row, &row, 1.0);
                moment.axpy(sign * values[day], &row, 1.0);
            }
            if seen >= design.window {
                watch.check()?;
                let inverse = inverse_positive_definite(&gram).ok_or(EstimationError::ConstantWindow)?;
                let coefficients = inverse * &moment;
                let mut recent = values[seen - lags..seen].to_vec();
                (0..design.horizon).for_each(|_| recent.push(coefficients.dot(&self.regressors(&recent))));
                paths.push(recent.split_off(lags));
            }
        }
        Ok(paths)
    }
}

/// The order of fractional integration, by Geweke and Porter-Hudak's (1983) regression on the first √n frequencies.
pub fn gph(values: &[f64]) -> Option<f64> {
    let count = values.len() as f64;
    let frequency = |j: usize| TAU * (j + 1) as f64 / count;
    let ln_periodogram = |j: usize| {
        values
            .iter()
            .enumerate()
            .map(|(t, value)| Complex64::from_polar(*value, frequency(j) * t as f64))
            .sum::<Complex64>()
            .norm_sqr()
            .ln()
    };
    let used = count.sqrt() as usize;
    let design = DMatrix::from_fn(used, 2, |j, column| {
        if column == 0 { 1.0 } else { -2.0 * (2.0 * (0.5 * frequency(j)).sin()).ln() }
    });
    least_squares(&design, &DVector::from_fn(used, |j, _| ln_periodogram(j)))
        .map(|fitted| fitted[1])
        .filter(|d| d.is_finite())
}

/// ARFIMA(5, d, 0): an autoregression of the fractional difference, integrated back.
pub fn arfima(values: &[f64], d: f64, design: Design, watch: &Watch) -> Result<Paths> {
    let centre = mean(values[..design.window].iter().copied());
    let centred: Vec<f64> = values.iter().map(|value| value - centre).collect();
    // The weights of (1 − L)ᵈ from lag one, cut at the window.
    let weights: Vec<f64> = (1..=design.window)
        .scan(1.0, |weight, lag| {
            *weight *= (lag as f64 - 1.0 - d) / lag as f64;
            Some(*weight)
        })
        .collect();
    let memory =
        |past: &[f64]| past.iter().rev().zip(&weights).map(|(value, weight)| value * weight).sum::<f64>();
    let differenced: Vec<f64> =
        (0..centred.len()).map(|day| centred[day] + memory(&centred[..day])).collect();
    let integrate = |(seen, path): (usize, Vec<f64>)| {
        let mut recent = centred[seen - design.window..seen].to_vec();
        path.into_iter().for_each(|difference| recent.push(difference - memory(&recent)));
        watch.check()?;
        Ok(recent[design.window..].iter().map(|value| value + centre).collect())
    };
    (design.window..)
        .zip(Linear::Autoregression(5).forecasts(&differenced, design, watch)?)
        .map(integrate)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::draws::Draws;

    fn noise(count: usize) -> Vec<f64> {
        let mut draws = Draws::independent(5, 0);
        (0..count).map(|_| draws.shock()).collect()
    }

    #[test]
    fn the_sliding_fit_equals_a_fresh_one() {
        let values = noise(300);
        let paths = Linear::Har
            .forecasts(&values, Design { window: 120, end: 300, horizon: 1 }, &Watch::default())
            .unwrap();
        let window = &values[179..299];
        let design =
            DMatrix::from_fn(98, 4, |row, column| Linear::Har.regressors(&window[..row + 22])[column]);
        let fresh = least_squares(&design, &DVector::from_column_slice(&window[22..])).unwrap();
        assert!((paths[179][0] - fresh.dot(&Linear::Har.regressors(window))).abs() < 1e-10);
    }

    #[test]
    fn gph_finds_the_order_of_a_fractional_sum() {
        let shocks = noise(4000);
        let mut weights = vec![1.0];
        (1..4000).for_each(|lag| weights.push(weights[lag - 1] * (lag as f64 - 0.6) / lag as f64));
        let values: Vec<f64> =
            (0..4000).map(|day| (0..=day).map(|lag| weights[lag] * shocks[day - lag]).sum()).collect();
        assert!((gph(&values).unwrap() - 0.4).abs() < 0.2 && gph(&shocks).unwrap().abs() < 0.2);
    }

    #[test]
    fn arfima_of_order_zero_is_an_autoregression() {
        let values = noise(200);
        let design = Design { window: 100, end: 200, horizon: 3 };
        let watch = Watch::default();
        let plain = Linear::Autoregression(5).forecasts(&values, design, &watch);
        let fractional = arfima(&values, 0.0, design, &watch);
        assert!(
            plain
                .unwrap()
                .concat()
                .iter()
                .zip(fractional.unwrap().concat())
                .all(|(a, b)| (a - b).abs() < 1e-10)
        );
    }
}
