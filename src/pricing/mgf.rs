//! The moment generating function at any complex arguments.

use num_complex::Complex64;
use serde::Serialize;

use crate::models::transform::combine;
use crate::models::{Process, State};
use crate::numerics::number::derivatives;
use crate::numerics::watch::Watch;
use crate::pricing::error::{PricingError, Result};

/// Whether the MGF has a value at an argument, and if not, why.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum MgfStatus {
    Ok,
    /// The expectation is infinite at the real part of z.
    Diverges,
    /// The recursion is larger than at the real part of z, which no distribution's MGF can be.
    NotADistribution,
    /// Only the log fits in a floating-point number.
    Overflow,
}

/// ln E[exp(z·Σx)] for each z, at each of the ascending `days`.
pub fn log_mgf(
    process: &dyn Process,
    state: &State,
    z: &[Complex64],
    days: &[u32],
    watch: &Watch,
) -> Result<Vec<Vec<Result<Complex64, MgfStatus>>>> {
    let transform = process.transform().ok_or(PricingError::NoClosedForm)?;
    let factors = process.factors(state);
    let loadings: Vec<Vec<f64>> = days.iter().map(|&days| process.loadings(&factors, days)).collect();
    let at = |&z: &Complex64| {
        watch.check()?;
        let real = transform.taylor(z.re, days);
        let complex = transform.complex(z, days);
        let width = real.len() / days.len().max(1);
        let judge = |(index, loadings): (usize, &Vec<f64>)| {
            let row = index * width..(index + 1) * width;
            let bound = derivatives(combine(&real[row.clone()], loadings))[0];
            let value = combine(&complex[row], loadings);
            match () {
                () if days[index] == 0 => Ok(Complex64::ZERO),
                () if !bound.is_finite() => Err(MgfStatus::Diverges),
                () if !value.is_finite() || value.re > bound + 1e-9 * (1.0 + bound.abs()) => {
                    Err(MgfStatus::NotADistribution)
                }
                () => Ok(value),
            }
        };
        Ok(loadings.iter().enumerate().map(judge).collect())
    };
    z.iter().map(at).collect()
}
