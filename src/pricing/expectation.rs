//! Expected variance and the log contract: in closed form where there is one, else by simulation.

use nalgebra::{DMatrix, DVector};

use super::Settings;
use super::engine::on_own_clock;
use super::fraction::interpolate;
use super::monte_carlo::paths::{self, PathSums, walk};
use crate::market::clock::{Steps, Tenor};
use crate::models::transform::combine;
use crate::models::{Process, State};
use crate::numerics::number::derivatives;
use crate::numerics::regression::least_squares;
use crate::numerics::stats::mean;
use crate::numerics::watch::Watch;
use crate::pricing::error::Result;

/// Means converge fast, and a fixed seed keeps them a function of the state.
const PATHS: usize = 4096;

/// The value and first four derivatives at `z` of ln E[exp(z·Σx)], for each of the ascending `days`.
pub fn log_mgf_derivatives(
    process: &dyn Process,
    factors: &[f64],
    z: f64,
    days: &[u32],
) -> Option<Vec<[f64; 5]>> {
    let coefficients = process.transform()?.taylor(z, days);
    let width = (coefficients.len() / days.len().max(1)).max(1);
    let rows = coefficients.chunks(width);
    Some(
        rows.zip(days)
            .map(|(row, &days)| derivatives(combine(row, &process.loadings(factors, days))))
            .collect(),
    )
}

/// The expected sum of daily variances up to each of the ascending `days`.
pub fn total_variance(
    process: &dyn Process,
    factors: &[f64],
    days: &[u32],
    watch: &Watch,
) -> Result<Vec<f64>> {
    let mut factors = factors.to_vec();
    if process.transform().is_none() {
        return simulated_mean(process, &factors, days, watch, |totals| totals.variance);
    }
    let mut total = 0.0;
    let mut today = 0;
    let up_to = |&day: &u32| {
        total += (std::mem::replace(&mut today, day)..day).map(|_| process.expect(&mut factors)).sum::<f64>();
        total
    };
    Ok(days.iter().map(up_to).collect())
}

/// −2·E[Σx] up to each of the ascending `days`: under Q, the variance that VIX measures.
pub fn log_contract(process: &dyn Process, factors: &[f64], days: &[u32], watch: &Watch) -> Result<Vec<f64>> {
    match log_mgf_derivatives(process, factors, 0.0, days) {
        Some(cumulants) => Ok(cumulants.iter().map(|cumulants| -2.0 * cumulants[1]).collect()),
        None => simulated_mean(process, factors, days, watch, |totals| {
            paths::log_contract(totals.diffusion(), totals.jumps())
        }),
    }
}

/// [`total_variance`] at any tenors.
pub fn total_variance_at(
    process: &dyn Process,
    state: &State,
    tenors: &[Tenor],
    watch: &Watch,
) -> Result<Vec<f64>> {
    at_tenors(process, state, tenors, |factors, days| total_variance(process, factors, days, watch))
}

/// [`log_contract`] at any tenors.
pub fn log_contract_at(
    process: &dyn Process,
    state: &State,
    tenors: &[Tenor],
    watch: &Watch,
) -> Result<Vec<f64>> {
    at_tenors(process, state, tenors, |factors, days| log_contract(process, factors, days, watch))
}

fn at_tenors(
    process: &dyn Process,
    state: &State,
    tenors: &[Tenor],
    total: impl Fn(&[f64], &[u32]) -> Result<Vec<f64>>,
) -> Result<Vec<f64>> {
    let start = process.factors(state);
    let clocks: Vec<_> = tenors.iter().map(|tenor| on_own_clock(process, &start, *tenor)).collect();
    let mut totals = Vec::with_capacity(tenors.len());
    for same_start in clocks.chunk_by(|a, b| a.0 == b.0) {
        let times: Vec<Steps> = same_start.iter().map(|(_, steps)| *steps).collect();
        totals.extend(interpolate(&times, |days| total(&same_start[0].0, days))?);
    }
    Ok(totals)
}

/// A mean, with the news about variance as control variates.
fn simulated_mean(
    process: &dyn Process,
    factors: &[f64],
    days: &[u32],
    watch: &Watch,
    of: impl Fn(&PathSums) -> f64 + Sync,
) -> Result<Vec<f64>> {
    let mut means = Vec::with_capacity(days.len());
    for days in days.chunks(128) {
        let records = walk(process, factors, 0..PATHS, days, &Settings::default(), watch, |totals, _| {
            [of(totals), totals.surprise, totals.lasting_surprise]
        })?;
        means.extend((0..days.len()).map(|at| {
            let column = |path: usize, column: usize| records[path * days.len() + at][column];
            let response = DVector::from_fn(PATHS, |path, _| column(path, 0));
            let design =
                DMatrix::from_fn(PATHS, 3, |path, index| if index == 0 { 1.0 } else { column(path, index) });
            least_squares(&design, &response)
                .map_or_else(|| mean(response.iter().copied()), |fitted| fitted[0])
        }));
    }
    Ok(means)
}
