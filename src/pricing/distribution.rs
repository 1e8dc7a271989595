//! The distribution of the log return: its moments, density, CDF and quantiles.

use super::expectation::log_mgf_derivatives;
use super::fourier::{self, Slice};
use super::monte_carlo::paths::walk;
use super::pricer::Dynamics;
use super::valuation::closed_form;
use super::{Method, Settings};
use crate::error::{Error, Result, ensure};
use crate::models::State;
use crate::notice::Notice;
use crate::numerics::special::normal_quantile;
use crate::numerics::stats::{central_moment, mean, quantile};
use crate::numerics::watch::Watch;

/// The most simulated returns that are held at once.
const MAX_SAMPLES: usize = 4_000_000;

#[derive(Debug, Clone, Copy)]
pub struct Moments {
    pub mean: f64,
    pub variance: f64,
    pub skewness: f64,
    pub excess_kurtosis: f64,
}

/// The law of Σx at one horizon.
pub struct Law<'a> {
    pub moments: Moments,
    form: Form<'a>,
}

enum Form<'a> {
    Closed {
        dynamics: &'a Dynamics,
        slice: Slice,
        settings: Settings,
    },
    /// Sorted.
    Sample(Vec<f64>),
}

/// The laws at each of the ascending, positive `days`.
pub fn laws<'a>(
    dynamics: &'a Dynamics,
    state: &State,
    days: &[u32],
    settings: &Settings,
    watch: &Watch,
    notices: &mut Vec<Notice>,
) -> Result<Vec<Law<'a>>> {
    let (process, factors) = (&*dynamics.process, dynamics.process.factors(state));
    let at = |z: f64| {
        log_mgf_derivatives(process, &factors, z, days).unwrap_or_else(|| vec![[0.0; 5]; days.len()])
    };
    let slice = |(&days, growth): (&u32, [f64; 5])| Slice {
        days,
        loadings: process.loadings(&factors, days),
        drift: growth[0],
        log_strikes: vec![0.0],
    };
    let slices: Vec<Slice> = days.iter().zip(at(1.0)).map(slice).collect();
    let settings = Settings { wings: false, greeks: false, ..*settings };
    let usable = closed_form(dynamics, &slices, &settings, watch, notices)?;
    let simulated: Vec<u32> =
        days.iter().zip(&usable).filter(|(_, values)| values.is_none()).map(|(days, _)| *days).collect();
    let mut returns = Vec::new();
    if let Some(&longest) = simulated.last() {
        settings.check_work(longest.into())?;
        ensure(
            settings.paths * simulated.len() <= MAX_SAMPLES,
            "/paths",
            format_args!("`paths` times the number of simulated `days` must be at most {MAX_SAMPLES}"),
        )?;
        returns =
            walk(process, &factors, 0..settings.paths, &simulated, &settings, watch, |totals| totals.x)?;
    }
    let law = |(slice, [_, mean, variance, third, fourth]): (Slice, [f64; 5])| match simulated
        .binary_search(&slice.days)
    {
        Ok(at) => Law::of_sample(returns.iter().skip(at).step_by(simulated.len()).copied().collect()),
        Err(_) => Law {
            moments: Moments {
                mean,
                variance,
                skewness: third / variance.powf(1.5),
                excess_kurtosis: fourth / (variance * variance),
            },
            form: Form::Closed { dynamics, slice, settings: Settings { greeks: true, ..settings } },
        },
    };
    let laws: Vec<Law> = slices.into_iter().zip(at(0.0)).map(law).collect();
    ensure(
        laws.iter().all(|law| law.moments.variance > 1e-20 && law.moments.excess_kurtosis.is_finite()),
        "/model",
        "from this state the return has no variance, and so no density",
    )?;
    Ok(laws)
}

impl Law<'_> {
    fn of_sample(mut returns: Vec<f64>) -> Self {
        returns.sort_by(f64::total_cmp);
        let [variance, third, fourth] = [2, 3, 4].map(|order| central_moment(returns.iter().copied(), order));
        let (skewness, excess_kurtosis) = (third / variance.powf(1.5), fourth / (variance * variance) - 3.0);
        Self {
            moments: Moments { mean: mean(returns.iter().copied()), variance, skewness, excess_kurtosis },
            form: Form::Sample(returns),
        }
    }

    pub fn method(&self) -> Method {
        if matches!(self.form, Form::Sample(_)) { Method::MonteCarlo } else { Method::Fourier }
    }

    /// The density, where it can be resolved, and the CDF.
    pub fn at(&self, points: &[f64], watch: &Watch) -> Result<Vec<(Option<f64>, f64)>> {
        match &self.form {
            Form::Sample(sorted) => {
                let count = sorted.len() as f64;
                let width = 2.0 * (quantile(sorted, 0.75) - quantile(sorted, 0.25)) * count.powf(-0.2);
                let below = |x: f64| sorted.partition_point(|value| *value <= x);
                let kernel = |x: f64| {
                    sorted[below(x - width)..below(x + width)]
                        .iter()
                        .map(|value| 1.0 - ((value - x) / width).powi(2))
                        .sum::<f64>()
                };
                Ok(points
                    .iter()
                    .map(|&x| {
                        ((width > 0.0).then(|| 0.75 * kernel(x) / (count * width)), below(x) as f64 / count)
                    })
                    .collect())
            }
            Form::Closed { dynamics, slice, settings } => {
                let slices = [Slice {
                    log_strikes: points.iter().map(|x| (x - slice.drift).clamp(-600.0, 600.0)).collect(),
                    ..slice.clone()
                }];
                // In units of the strike a far put's error is magnified, so those get the tilted series.
                let settings =
                    Settings { wings: slices[0].log_strikes.iter().any(|k| *k < -2.0), ..*settings };
                let values = fourier::price(dynamics, &slices, &settings, watch)?.swap_remove(0);
                let values = values.map_err(|failure| {
                    Error::at(
                        "/method",
                        format!("at {} day(s) {failure}; use `method` monte_carlo", slice.days),
                    )
                })?;
                let from_option = |(k, value): (&f64, super::Value)| {
                    let cdf = (value.time_value() - value.delta) * (-k).exp() + f64::from(*k >= 0.0);
                    (value.gamma.map(|gamma| gamma * (-k).exp()), cdf.clamp(0.0, 1.0))
                };
                Ok(slices[0].log_strikes.iter().zip(values).map(from_option).collect())
            }
        }
    }

    pub fn quantiles(&self, probabilities: &[f64], watch: &Watch) -> Result<Vec<f64>> {
        if let Form::Sample(sorted) = &self.form {
            return Ok(probabilities.iter().map(|&probability| quantile(sorted, probability)).collect());
        }
        // Newton's method, within the bracket that Cantelli's inequality gives.
        let (centre, deviation) = (self.moments.mean, self.moments.variance.sqrt());
        let mut brackets: Vec<_> = probabilities
            .iter()
            .map(|p| (centre - deviation / p.sqrt(), centre + deviation / (1.0 - p).sqrt()))
            .collect();
        let mut points: Vec<f64> =
            probabilities.iter().map(|&p| centre + deviation * normal_quantile(p)).collect();
        for _ in 0..60 {
            let mut largest_move: f64 = 0.0;
            for (index, (density, cdf)) in self.at(&points, watch)?.into_iter().enumerate() {
                let (miss, point, (low, high)) =
                    (cdf - probabilities[index], points[index], &mut brackets[index]);
                if miss.abs() < 1e-9 {
                    continue;
                }
                *(if miss < 0.0 { &mut *low } else { &mut *high }) = point;
                let newton =
                    density.map(|density| point - (miss / density).clamp(-2.0 * deviation, 2.0 * deviation));
                points[index] =
                    newton.filter(|next| (*low..=*high).contains(next)).unwrap_or(0.5 * (*low + *high));
                largest_move = largest_move.max((points[index] - point).abs());
            }
            if largest_move < 1e-7 * deviation {
                break;
            }
        }
        Ok(points)
    }
}
