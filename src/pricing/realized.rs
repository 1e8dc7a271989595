//! Swaps and options on realized variance.
//!
//! A term sheet's realized variance is (A/N)·Σ r², over N daily log returns r with no mean taken out, where A is 252.
//! Its mean has a closed form: a day's E[x²] is the second derivative of that day's MGF, which the recursion carries
//! back from the day before. The sum of squares is not affine, so other payoffs are simulated, with it as a control.

use serde::{Deserialize, Serialize};

use super::distribution::MAX_SAMPLES;
use super::monte_carlo::paths::walk;
use super::{Method, Settings};
use crate::error::require;
use crate::models::Process;
use crate::models::transform::combine;
use crate::numerics::number::derivatives;
use crate::numerics::optimise::root;
use crate::numerics::stats::{central_moment, distinct, dot, finite, mean};
use crate::numerics::watch::Watch;
use crate::pricing::error::{PricingError, Result};

/// A swap or an option on realized variance or volatility.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum VarianceProduct {
    VarianceSwap,
    VolatilitySwap,
    VarianceCall,
    VariancePut,
    VolatilityCall,
    VolatilityPut,
}

impl VarianceProduct {
    /// Every product.
    pub const ALL: [Self; 6] = [
        Self::VarianceSwap,
        Self::VolatilitySwap,
        Self::VarianceCall,
        Self::VariancePut,
        Self::VolatilityCall,
        Self::VolatilityPut,
    ];

    /// Whether the payoff is on variance, and not on volatility.
    pub fn is_on_variance(self) -> bool {
        matches!(self, Self::VarianceSwap | Self::VarianceCall | Self::VariancePut)
    }

    /// The swap on the same quantity.
    pub fn swap(self) -> Self {
        if self.is_on_variance() { Self::VarianceSwap } else { Self::VolatilitySwap }
    }

    /// The `strike` is a volatility, and `cap` limits the realized one to that multiple of it.
    fn payoff(self, variance: f64, strike: f64, cap: Option<f64>) -> f64 {
        let variance = cap.map_or(variance, |cap| variance.min((cap * strike).powi(2)));
        let gain = if self.is_on_variance() { variance - strike * strike } else { variance.sqrt() - strike };
        match self {
            Self::VarianceSwap | Self::VolatilitySwap => gain,
            Self::VarianceCall | Self::VolatilityCall => gain.max(0.0),
            Self::VariancePut | Self::VolatilityPut => (-gain).max(0.0),
        }
    }
}

/// The returns that have been observed.
#[derive(Debug, Clone, Copy, Default)]
pub struct Accrued {
    pub count: u32,
    pub squares: f64,
    /// The log return since the last of them, in a session that is still running.
    pub open_return: f64,
}

/// The returns that are still to come.
#[derive(Debug, Clone, Copy)]
pub struct Remaining {
    pub count: u32,
    /// The shares of a step that the first and the last of them hold.
    pub first_share: f64,
    pub last_share: f64,
    /// The rate less the yield, for one step.
    pub carry: f64,
    /// The factor that brings the model's variance to a mark's.
    pub scale: f64,
}

/// Σx and Σx² up to a day: a path's, or their means.
type ReturnSums = [f64; 2];

impl Remaining {
    /// The days at which [`Self::squares`] reads the sums.
    fn days(&self) -> impl Iterator<Item = u32> + use<> {
        [1, self.count - 1, self.count].into_iter().filter(|day| *day > 0)
    }

    /// Σ r². It is linear in the sums, so it serves for a path and for the mean.
    fn squares(&self, open_return: f64, sums: impl Fn(u32) -> ReturnSums) -> f64 {
        let stretch = |from: u32, to: u32, share: f64, offset: f64| {
            let start = if from == 0 { [0.0; 2] } else { sums(from) };
            let end = sums(to);
            let shift = offset + share * self.carry;
            let scale = share * self.scale;
            scale * (end[1] - start[1])
                + 2.0 * shift * scale.sqrt() * (end[0] - start[0])
                + f64::from(to - from) * shift * shift
        };
        let first = stretch(0, 1, self.first_share, open_return);
        let last = self.count;
        if last == 1 {
            first
        } else {
            first + stretch(1, last - 1, 1.0, 0.0) + stretch(last - 1, last, self.last_share, 0.0)
        }
    }
}

/// The means of the sums after each day up to `days`, if there is a closed form.
fn expected_sums(process: &dyn Process, factors: &[f64], days: u32) -> Option<Vec<ReturnSums>> {
    let transform = process.transform()?;
    let one_day = transform.taylor(0.0, &[1]);
    // A day's mean return is affine in its factors, so its square needs their variance too.
    let slopes: Vec<f64> = one_day[1..].iter().map(|coefficient| derivatives(*coefficient)[1]).collect();
    let is_random = !process.is_predictable();
    let of_mean =
        if is_random { transform.taylor_of_factors(&slopes, &Vec::from_iter(0..days)) } else { Vec::new() };
    let mut expected = factors.to_vec();
    let mut sums = [0.0; 2];
    let after = |day: usize| {
        let [_, mean, variance, ..] = derivatives(combine(&one_day, &process.loadings(&expected, 1)));
        let spread =
            of_mean.chunks(one_day.len()).nth(day).map_or(0.0, |row| derivatives(combine(row, factors))[2]);
        process.expect(&mut expected);
        sums = [sums[0] + mean, sums[1] + variance + spread + mean * mean];
        sums
    };
    Some((0..days as usize).map(after).collect())
}

/// An expectation, with its standard error if it was simulated.
#[derive(Debug, Clone, Copy)]
pub struct Expectation {
    pub value: f64,
    pub std_error: Option<f64>,
}

/// The law of one contract's annual realized variance.
pub struct Realized {
    /// In closed form.
    mean: Option<f64>,
    /// Empty if only the mean was wanted, and is known.
    sample: Vec<f64>,
}

/// The terms that contracts on realized variance share across maturities.
pub struct SwapTerms {
    pub accrued: Accrued,
    /// The number of returns in a year.
    pub annualisation: f64,
    /// Whether any payoff needs more than the mean.
    pub needs_paths: bool,
}

impl SwapTerms {
    /// The law of realized variance at each maturity, simulated only where the closed-form mean will not do.
    pub fn laws(
        &self,
        (process, factors): (&dyn Process, &[f64]),
        maturities: &[Remaining],
        settings: &Settings,
        watch: &Watch,
    ) -> Result<Vec<Realized>> {
        let days = distinct(maturities.iter().flat_map(Remaining::days));
        let Some(&longest) = days.last() else { return Ok(Vec::new()) };
        let expected = (settings.method != Method::MonteCarlo)
            .then(|| expected_sums(process, factors, longest))
            .flatten();
        let mut paths = Vec::new();
        if self.needs_paths || expected.is_none() {
            require(settings.method != Method::Fourier, PricingError::OnlySimulated)?;
            settings.check_work(longest.into())?;
            require(settings.paths * days.len() <= MAX_SAMPLES, PricingError::TooManySamples(MAX_SAMPLES))?;
            // A mirrored path has nearly the same squares, so antithetic pairs would only halve the sample.
            let independent = Settings { reduce_variance: false, ..*settings };
            paths = walk(process, factors, 0..settings.paths, &days, &independent, watch, |totals, _| {
                [totals.x, totals.squares]
            })?;
        }
        let law = |remaining: &Remaining| {
            watch.check()?;
            // A new swap starts from the spot, so what is left of today counts for its share of a return.
            let is_new = self.accrued.count == 0 && self.accrued.open_return == 0.0;
            let missing = if is_new { 1.0 - remaining.first_share } else { 0.0 };
            let returns = f64::from(self.accrued.count + remaining.count) - missing;
            let annual = |sums: &dyn Fn(u32) -> ReturnSums| {
                let squares = self.accrued.squares + remaining.squares(self.accrued.open_return, sums);
                self.annualisation * squares / returns
            };
            let of_path = |path: &[ReturnSums]| {
                annual(&|day| path[days.partition_point(|known| *known < day)]).max(0.0)
            };
            let mean = expected.as_ref().map(|expected| annual(&|day| expected[day as usize - 1]));
            require(mean.is_none_or(|mean| (0.0..1e100).contains(&mean)), PricingError::Explodes)?;
            Ok(Realized { mean, sample: paths.chunks(days.len()).map(of_path).collect() })
        };
        maturities.iter().map(law).collect()
    }
}

impl Realized {
    /// The expected, undiscounted payoff of one unit.
    pub fn expected(&self, product: VarianceProduct, strike: f64, cap: Option<f64>) -> Expectation {
        if let (Some(mean), VarianceProduct::VarianceSwap, None) = (self.mean, product, cap) {
            return Expectation { value: mean - strike * strike, std_error: None };
        }
        let mut payoffs: Vec<f64> =
            self.sample.iter().map(|variance| product.payoff(*variance, strike, cap)).collect();
        if let Some(exact) = self.mean {
            let own_mean = mean(self.sample.iter().copied());
            let deviations: Vec<f64> = self.sample.iter().map(|variance| variance - own_mean).collect();
            let slope = finite(dot(&deviations, &payoffs) / dot(&deviations, &deviations)).unwrap_or(0.0);
            payoffs
                .iter_mut()
                .zip(&self.sample)
                .for_each(|(payoff, variance)| *payoff -= slope * (variance - exact));
        }
        let value = mean(payoffs.iter().copied());
        let is_swap = matches!(product, VarianceProduct::VarianceSwap | VarianceProduct::VolatilitySwap);
        let std_error = (central_moment(payoffs.iter().copied(), 2) / payoffs.len() as f64).sqrt();
        Expectation { value: if is_swap { value } else { value.max(0.0) }, std_error: Some(std_error) }
    }

    /// The volatility at which a swap is worth nothing.
    pub fn fair_strike(&self, swap: VarianceProduct, cap: Option<f64>, watch: &Watch) -> Result<f64> {
        let mean = self.expected(swap, 0.0, None).value;
        let uncapped = if swap.is_on_variance() { mean.sqrt() } else { mean };
        /// A cap lowers the strike, but not by this much.
        const LEAST_SHARE: f64 = 0.05;
        // A value of zero ends the search.
        let value = |strike| if watch.check().is_ok() { self.expected(swap, strike, cap).value } else { 0.0 };
        let capped = cap.and_then(|_| root(value, LEAST_SHARE * uncapped, uncapped));
        watch.check()?;
        Ok(capped.unwrap_or(uncapped))
    }
}
