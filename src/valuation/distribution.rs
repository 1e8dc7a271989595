//! The law of ln(S_T/S_0), carry included: its moments, density, quantiles, MGF and paths.

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::Valuation;
use super::error::{Result, ValuationError};
use crate::error::require;
use crate::market::clock::Tenor;
use crate::market::curve::ForwardCurve;
use crate::models::Measure;
use crate::notice::Notices;
use crate::numerics::order::sort_floats;
use crate::numerics::stats::{distinct, quantile};
use crate::numerics::watch::Watch;
use crate::pricing::distribution::{Law, Moments, laws};
use crate::pricing::mgf::{MgfStatus, log_mgf};
use crate::pricing::simulation::{Path, simulate};
use crate::pricing::{Method, Settings};

/// The law of the log return to one maturity.
pub struct ReturnLaw<'a> {
    net_of_carry: Law<'a>,
    /// ln(forward/spot)
    log_growth: f64,
}

impl ReturnLaw<'_> {
    /// Over the whole horizon.
    pub fn moments(&self) -> Moments {
        let moments = self.net_of_carry.moments;
        Moments { mean: moments.mean + self.log_growth, ..moments }
    }

    /// Monte Carlo if any part of it is simulated.
    pub fn method(&self) -> Method {
        self.net_of_carry.method()
    }

    /// The log return at each probability.
    pub fn quantiles(&self, probabilities: &[f64], watch: &Watch) -> Result<Vec<f64>> {
        Ok(self
            .net_of_carry
            .quantiles(probabilities, watch)?
            .iter()
            .map(|level| level + self.log_growth)
            .collect())
    }

    /// The density, where it can be resolved, and the CDF.
    pub fn at(&self, log_returns: &[f64], watch: &Watch) -> Result<Vec<(Option<f64>, f64)>> {
        let net: Vec<f64> = log_returns.iter().map(|point| point - self.log_growth).collect();
        Ok(self.net_of_carry.at(&net, watch)?)
    }
}

/// How the points of a density are spread.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Spacing {
    Even,
    /// Closest where the density is highest.
    Mass,
}

impl Spacing {
    /// The probabilities whose quantiles a grid is laid out by: its ends, the quartiles and the median.
    pub const LANDMARKS: [f64; 5] = [1e-6, 0.25, 0.5, 0.75, 1.0 - 1e-6];

    /// Whether so many even points would leave too few between the quartiles to show a shape.
    pub fn is_coarse(count: usize, [low, first_quartile, _, third_quartile, high]: [f64; 5]) -> bool {
        const FEWEST: f64 = 10.0;
        count as f64 * (third_quartile - first_quartile) < FEWEST * (high - low)
    }

    /// `mass` is even in asinh((x − median)/scale), so nearly even between the quartiles and logarithmic in the tails.
    pub fn grid(
        self,
        count: usize,
        [low, first_quartile, median, third_quartile, high]: [f64; 5],
    ) -> Vec<f64> {
        let evenly = |from: f64, to: f64| {
            (0..count).map(move |step| from + (to - from) * step as f64 / (count - 1) as f64)
        };
        let scale = 0.5 * (third_quartile - first_quartile);
        if self == Self::Even || scale <= 0.0 {
            return evenly(low, high).collect();
        }
        let stretched = |x: f64| ((x - median) / scale).asinh();
        evenly(stretched(low), stretched(high)).map(|place| median + scale * place.sinh()).collect()
    }
}

/// One day of a path, or of a quantile over paths.
#[derive(Clone, Copy, Default)]
pub struct PathDay {
    /// Since the start.
    pub log_return: f64,
    /// That day's own.
    pub variance: f64,
}

/// What to simulate.
pub struct Simulation<'a> {
    pub measure: Measure,
    pub days: u32,
    pub paths: usize,
    pub seed: u64,
    /// With these, each day's quantiles are kept in place of its paths.
    pub probabilities: Option<&'a [f64]>,
}

impl Valuation {
    /// The law at each of `tenors`, none of which is over. A mark gives its own, which is under Q.
    pub fn laws(
        &self,
        tenors: &[Tenor],
        measure: Measure,
        curve: &ForwardCurve,
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Vec<ReturnLaw<'_>>> {
        let net_of_carry = match self.mark() {
            Some(mark) => {
                let law = |tenor: &Tenor| watch.check().map(|()| mark.surface.smile(tenor.steps).law());
                tenors.iter().map(law).collect::<Result<_, _>>()?
            }
            None => laws(
                self.model.pricer.dynamics(measure)?,
                &self.model.state,
                tenors,
                settings,
                watch,
                notices,
            )?,
        };
        let log_growths = tenors.iter().map(|tenor| curve.at(tenor.years).log_growth);
        let pairs = net_of_carry.into_iter().zip(log_growths);
        Ok(pairs.map(|(net_of_carry, log_growth)| ReturnLaw { net_of_carry, log_growth }).collect())
    }

    fn log_growth(&self, days: u32, curve: &ForwardCurve) -> f64 {
        curve.at(Tenor::of_days(days, self.market.calendar.frequency).years).log_growth
    }

    /// The model's ln E[exp(z·ln(S_T/S_0))]; by days, and then by z.
    pub fn log_mgf(
        &self,
        days: &[u32],
        z: &[Complex64],
        measure: Measure,
        curve: &ForwardCurve,
        watch: &Watch,
    ) -> Result<Vec<Result<Complex64, MgfStatus>>> {
        let ascending = distinct(days.iter().copied());
        let process = &*self.model.pricer.dynamics(measure)?.process;
        let by_z = log_mgf(process, &self.model.state, z, &ascending, watch)?;
        let at_horizon = |&days: &u32| {
            let column = ascending.partition_point(|known| *known < days);
            let log_growth = self.log_growth(days, curve);
            z.iter().zip(&by_z).map(move |(z, logs)| Ok(logs[column]? + z * log_growth))
        };
        Ok(days.iter().flat_map(at_horizon).collect())
    }

    /// The model's paths, with the mean carry to their last day; by path or quantile, and then by day.
    pub fn simulate(&self, wanted: &Simulation, curve: &ForwardCurve, watch: &Watch) -> Result<Vec<PathDay>> {
        /// In logs. More would take a price out of the range of a float.
        const MOST_GROWTH: f64 = 50.0;
        let &Simulation { measure, days, paths, seed, probabilities } = wanted;
        let log_growth = self.log_growth(days, curve);
        require(log_growth < MOST_GROWTH, ValuationError::ExtremeCarry)?;
        let mut results = vec![PathDay::default(); probabilities.map_or(paths, <[f64]>::len) * days as usize];
        let record = |day: u32, today: &[Path]| {
            let mut returns: Vec<f64> = today.iter().map(|path| path.log_return).collect();
            let mut variances: Vec<f64> = today.iter().map(|path| path.variance).collect();
            if let Some(probabilities) = probabilities {
                for values in [&mut returns, &mut variances] {
                    sort_floats(values);
                    *values =
                        probabilities.iter().map(|probability| quantile(values, *probability)).collect();
                }
            }
            let carry = log_growth * f64::from(day) / f64::from(days);
            let slots = results.iter_mut().skip(day as usize - 1).step_by(days as usize);
            for ((slot, net_return), variance) in slots.zip(returns).zip(variances) {
                *slot = PathDay { log_return: net_return + carry, variance };
            }
        };
        simulate(
            &*self.model.pricer.dynamics(measure)?.process,
            &self.model.state,
            (paths, seed),
            days,
            watch,
            record,
        )?;
        Ok(results)
    }
}
