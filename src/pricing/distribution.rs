//! The distribution of the log return: its moments, density, CDF and quantiles.

use super::engine::{closed_form, on_own_clock};
use super::expectation::log_mgf_derivatives;
use super::fourier::{self, Slice};
use super::fraction::{Horizon, horizons};
use super::monte_carlo::paths::walk;
use super::pricer::Dynamics;
use super::{Method, Settings};
use crate::error::require;
use crate::market::clock::Tenor;
use crate::models::{Process, State};
use crate::notice::Notices;
use crate::numerics::order::sort_floats;
use crate::numerics::special::normal_quantile;
use crate::numerics::stats::{central_moment, distinct, mean, quantile};
use crate::numerics::watch::Watch;
use crate::pricing::error::{PricingError, Result};

/// The most simulated returns that are held at once.
pub(super) const MAX_SAMPLES: usize = 4_000_000;

/// The mean, variance, skewness and excess kurtosis of a log return.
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
    form: LawForm<'a>,
}

/// A law of the log return that can be read at any point.
pub trait Density {
    /// The density and the CDF.
    fn at(&self, log_return: f64) -> (f64, f64);
}

enum LawForm<'a> {
    Closed {
        dynamics: &'a Dynamics,
        slice: Slice,
        /// ln E[exp Σx], about which the slice is centred.
        growth: f64,
        settings: Settings,
    },
    /// Sorted.
    Sample(Vec<f64>),
    Given(Box<dyn Density + 'a>),
    /// Two laws, and the weight of the second.
    Mixture(Box<[Law<'a>; 2]>, f64),
}

/// The law at each of `tenors`, none of which is over.
pub fn laws<'a>(
    dynamics: &'a Dynamics,
    state: &State,
    tenors: &[Tenor],
    settings: &Settings,
    watch: &Watch,
    notices: &mut Notices,
) -> Result<Vec<Law<'a>>> {
    let process = &*dynamics.process;
    let start = dynamics.process.factors(state);
    let clocks: Vec<_> = tenors.iter().map(|tenor| on_own_clock(process, &start, *tenor)).collect();
    let mut laws = Vec::with_capacity(tenors.len());
    for same_start in clocks.chunk_by(|a, b| a.0 == b.0) {
        let wanted: Vec<Horizon> =
            same_start.iter().flat_map(|(_, steps)| horizons(*steps)).map(|(_, horizon)| horizon).collect();
        let mut parts = laws_at(dynamics, &same_start[0].0, &wanted, settings, watch, notices)?.into_iter();
        let mixed = |(_, steps): &(_, _)| {
            let weighted = horizons(*steps).map(|(weight, _)| weight).zip(parts.by_ref());
            weighted
                .reduce(|(_, first), (weight, second)| (1.0, Law::of_mixture([first, second], weight)))
                .map(|(_, law)| law)
        };
        laws.extend(same_start.iter().filter_map(mixed));
    }
    require(
        laws.iter().all(|law| law.moments.variance > 1e-20 && law.moments.excess_kurtosis.is_finite()),
        PricingError::NoVariance,
    )?;
    Ok(laws)
}

fn laws_at<'a>(
    dynamics: &'a Dynamics,
    factors: &[f64],
    wanted: &[Horizon],
    settings: &Settings,
    watch: &Watch,
    notices: &mut Notices,
) -> Result<Vec<Law<'a>>> {
    let process = &*dynamics.process;
    let steps = distinct(wanted.iter().map(|horizon| horizon.steps));
    let [growths, cumulants] = [1.0, 0.0].map(|z| {
        log_mgf_derivatives(process, factors, z, &steps).unwrap_or_else(|| vec![[0.0; 5]; steps.len()])
    });
    let row = |horizon: Horizon| steps.partition_point(|known| *known < horizon.steps);
    let slice = |&horizon: &Horizon| {
        let loadings = process.loadings(factors, horizon.steps);
        let drift =
            if horizon.is_shrunk() { horizon.drift(process, &loadings) } else { growths[row(horizon)][0] };
        Slice { horizon, loadings, drift, log_strikes: vec![0.0] }
    };
    let (slices, settings): (Vec<Slice>, _) =
        (wanted.iter().map(slice).collect(), Settings { wings: false, greeks: false, ..*settings });
    let usable = closed_form(dynamics, &slices, &settings, watch, notices)?;
    let unusable =
        || wanted.iter().zip(&usable).filter(|(_, values)| values.is_none()).map(|(horizon, _)| *horizon);
    let mut samples =
        samples(process, factors, &unusable().collect::<Vec<_>>(), &settings, watch)?.into_iter();
    let law = |(slice, values): (Slice, &Option<_>)| {
        if let Some(sample) = values.is_none().then(|| samples.next()).flatten() {
            return Law::of_sample(sample);
        }
        // Under P a fraction of a step earns that fraction of a step's premium.
        let [_, mean, variance, third, fourth] = cumulants[row(slice.horizon)];
        let shrink = slice.horizon.shrink;
        let growth = shrink * shrink * growths[row(slice.horizon)][0];
        let moments = Moments {
            mean: shrink * mean + (growth - slice.drift),
            variance: shrink * shrink * variance,
            skewness: third / variance.powf(1.5),
            excess_kurtosis: fourth / (variance * variance),
        };
        Law {
            moments,
            form: LawForm::Closed {
                dynamics,
                slice,
                growth,
                settings: Settings { greeks: true, ..settings },
            },
        }
    };
    Ok(slices.into_iter().zip(&usable).map(law).collect())
}

/// Simulated returns at each horizon.
fn samples(
    process: &dyn Process,
    factors: &[f64],
    wanted: &[Horizon],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<Vec<f64>>> {
    let steps = distinct(wanted.iter().map(|horizon| horizon.steps));
    let Some(&longest) = steps.last() else { return Ok(Vec::new()) };
    settings.check_work(longest.into())?;
    require(settings.paths * wanted.len() <= MAX_SAMPLES, PricingError::TooManySamples(MAX_SAMPLES))?;
    let returns = walk(process, factors, 0..settings.paths, &steps, settings, watch, |totals, _| totals.x)?;
    let sample = |horizon: &Horizon| {
        let whole =
            returns.iter().skip(steps.partition_point(|known| *known < horizon.steps)).step_by(steps.len());
        if !horizon.is_shrunk() {
            return whole.copied().collect();
        }
        let ln_mgf = |z: f64| mean(whole.clone().map(|x| (z * x).exp())).ln();
        let offset = horizon.shrink.powi(2) * ln_mgf(1.0) - ln_mgf(horizon.shrink);
        whole.map(|x| horizon.shrink * x + offset).collect()
    };
    Ok(wanted.iter().map(sample).collect())
}

impl Moments {
    /// Of a mixture, from each part's central moments about the common mean.
    fn mixed(parts: [(f64, Self); 2]) -> Self {
        let mean: f64 = parts.iter().map(|(weight, part)| weight * part.mean).sum();
        let mut central = [0.0; 3];
        for (weight, part) in parts {
            let off = part.mean - mean;
            let second = part.variance;
            let third = part.skewness * second.powf(1.5);
            let fourth = (part.excess_kurtosis + 3.0) * second * second;
            central[0] += weight * (second + off * off);
            central[1] += weight * (third + 3.0 * second * off + off.powi(3));
            central[2] += weight * (fourth + 4.0 * third * off + 6.0 * second * off * off + off.powi(4));
        }
        Self::of_central(mean, central)
    }

    /// The moments, given the mean and the second, third and fourth central moments.
    pub fn of_central(mean: f64, [variance, third, fourth]: [f64; 3]) -> Self {
        Self {
            mean,
            variance,
            skewness: third / variance.powf(1.5),
            excess_kurtosis: fourth / (variance * variance) - 3.0,
        }
    }
}

impl<'a> Law<'a> {
    /// The law that another engine has found.
    pub fn given(moments: Moments, law: impl Density + 'a) -> Self {
        Self { moments, form: LawForm::Given(Box::new(law)) }
    }

    fn of_mixture(parts: [Self; 2], weight: f64) -> Self {
        let moments = Moments::mixed([(1.0 - weight, parts[0].moments), (weight, parts[1].moments)]);
        Self { moments, form: LawForm::Mixture(Box::new(parts), weight) }
    }

    fn of_sample(mut returns: Vec<f64>) -> Self {
        sort_floats(&mut returns);
        let central = [2, 3, 4].map(|order| central_moment(returns.iter().copied(), order));
        Self {
            moments: Moments::of_central(mean(returns.iter().copied()), central),
            form: LawForm::Sample(returns),
        }
    }

    /// The method that found the law: Monte Carlo if any part of it is simulated.
    pub fn method(&self) -> Method {
        match &self.form {
            LawForm::Closed { .. } | LawForm::Given(_) => Method::Fourier,
            LawForm::Mixture(parts, _) if parts.iter().all(|part| part.method() == Method::Fourier) => {
                Method::Fourier
            }
            _ => Method::MonteCarlo,
        }
    }

    /// The density, where it can be resolved, and the CDF at each of these log returns.
    pub fn at(&self, points: &[f64], watch: &Watch) -> Result<Vec<(Option<f64>, f64)>> {
        match &self.form {
            LawForm::Sample(sorted) => {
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
            LawForm::Given(law) => {
                Ok(points.iter().map(|x| law.at(*x)).map(|(density, cdf)| (Some(density), cdf)).collect())
            }
            LawForm::Mixture(parts, weight) => {
                let blend = |first: f64, second: f64| first + weight * (second - first);
                let both = parts[0].at(points, watch)?.into_iter().zip(parts[1].at(points, watch)?);
                Ok(both
                    .map(|(first, second)| {
                        (first.0.zip(second.0).map(|(a, b)| blend(a, b)), blend(first.1, second.1))
                    })
                    .collect())
            }
            LawForm::Closed { dynamics, slice, growth, settings } => {
                let slices = [Slice {
                    log_strikes: points.iter().map(|x| (x - growth).clamp(-600.0, 600.0)).collect(),
                    ..slice.clone()
                }];
                // In units of the strike a far put's error is magnified, so those get the tilted series.
                let settings =
                    Settings { wings: slices[0].log_strikes.iter().any(|k| *k < -2.0), ..*settings };
                let values = fourier::price(dynamics, &slices, &settings, watch)?.swap_remove(0);
                let values = values
                    .map_err(|failure| PricingError::Fourier { days: vec![slice.horizon.steps], failure })?;
                let from_option = |(k, value): (&f64, super::Value)| {
                    let cdf = (value.time_value() - value.delta) * (-k).exp() + f64::from(*k >= 0.0);
                    (value.gamma.map(|gamma| gamma * (-k).exp()), cdf.clamp(0.0, 1.0))
                };
                Ok(slices[0].log_strikes.iter().zip(values).map(from_option).collect())
            }
        }
    }

    /// The log return at each of these probabilities.
    pub fn quantiles(&self, probabilities: &[f64], watch: &Watch) -> Result<Vec<f64>> {
        if let LawForm::Sample(sorted) = &self.form {
            return Ok(probabilities.iter().map(|&probability| quantile(sorted, probability)).collect());
        }
        // Newton's method, within the bracket that Cantelli's inequality gives.
        let centre = self.moments.mean;
        let deviation = self.moments.variance.sqrt();
        let mut brackets: Vec<_> = probabilities
            .iter()
            .map(|p| (centre - deviation / p.sqrt(), centre + deviation / (1.0 - p).sqrt()))
            .collect();
        let mut points: Vec<f64> =
            probabilities.iter().map(|&p| centre + deviation * normal_quantile(p)).collect();
        for _ in 0..60 {
            let mut largest_move: f64 = 0.0;
            for (index, (density, cdf)) in self.at(&points, watch)?.into_iter().enumerate() {
                let miss = cdf - probabilities[index];
                let point = points[index];
                let (low, high) = &mut brackets[index];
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
