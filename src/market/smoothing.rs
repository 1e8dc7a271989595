//! Smooth curves through what each expiry says of its rate or its forward, by regression.

use nalgebra::{Matrix3, Vector3};

use crate::numerics::stats::finite;

/// One expiry's estimate, with about how far off it could be.
#[derive(Clone, Copy)]
pub struct ExpiryEstimate {
    pub years: f64,
    pub value: f64,
    pub error: f64,
}

/// Near expiries count by their distance in this, so that a week matters more at the front than a month far out.
fn position(years: f64) -> f64 {
    const FRONT_YEARS: f64 = 0.1;
    (years + FRONT_YEARS).ln()
}

/// The kernel's tails are heavy, so that an expiry whose neighbours know nothing leans on those further off.
fn weight(reading: &ExpiryEstimate, years: f64, least_error: f64) -> f64 {
    const BANDWIDTH: f64 = 0.4;
    let distance = (position(reading.years) - position(years)) / BANDWIDTH;
    (1.0 + distance * distance).powi(-3) / (reading.error.powi(2) + least_error.powi(2))
}

/// The value at x = 0 of the line through points of x, y and weight, with its slope held to zero by `ridge`.
fn intercept(points: impl Iterator<Item = [f64; 3]>, ridge: f64) -> Option<f64> {
    let mut sums = [0.0, 0.0, ridge, 0.0, 0.0];
    for [x, y, weight] in points {
        sums.iter_mut().zip([1.0, x, x * x, y, x * y]).for_each(|(sum, term)| *sum += weight * term);
    }
    let [total, x, xx, y, xy] = sums;
    finite((xx * y - x * xy) / (total * xx - x * x))
}

/// The rate to a maturity.
pub fn rate(readings: &[ExpiryEstimate], years: f64) -> Option<f64> {
    /// Box spreads of like maturities trade this far apart.
    const LEAST_ERROR: f64 = 3e-4;
    /// A curve seldom changes by more than this for a unit of position.
    const USUAL_SLOPE: f64 = 0.003;
    let point = |own: &ExpiryEstimate| {
        [position(own.years) - position(years), own.value, weight(own, years, LEAST_ERROR)]
    };
    intercept(readings.iter().map(point), USUAL_SLOPE.powi(-2))
}

/// Each expiry's rate on a parabola in ln(1 + years), moved toward its own as far as that is sure. American quotes say
/// little of a short rate, so their curve is stiffer than [`rate`]'s.
pub fn stiff_rates(estimates: &[ExpiryEstimate]) -> Vec<f64> {
    /// The usual sizes of a curve's level, slope and bend, and of an expiry's gap from it.
    const USUAL: [f64; 3] = [0.1, 0.015, 0.01];
    const USUAL_GAP: f64 = 0.001;
    /// Premiums are only a model's, and the spot only an estimate. They leave about this error in rate times years.
    const OF_PREMIUMS: f64 = 3e-4;
    let basis = |own: &ExpiryEstimate| Vector3::new(1.0, own.years.ln_1p(), own.years.ln_1p().powi(2));
    let variance =
        |own: &ExpiryEstimate| own.error.powi(2) + (OF_PREMIUMS / own.years).powi(2) + USUAL_GAP.powi(2);
    let mut curvature = Matrix3::from_diagonal(&Vector3::from(USUAL.map(|usual| usual.powi(-2))));
    let mut moments = Vector3::zeros();
    for own in estimates {
        curvature += basis(own) * basis(own).transpose() / variance(own);
        moments += basis(own) * own.value / variance(own);
    }
    let coefficients = curvature.try_inverse().unwrap_or_default() * moments;
    let rate = |own: &ExpiryEstimate| {
        let smooth = coefficients.dot(&basis(own));
        smooth + (own.value - smooth) * USUAL_GAP.powi(2) / variance(own)
    };
    estimates.iter().map(rate).collect()
}

/// ln(forward/spot) at a maturity. Where the readings do not tell its slope, that is the rate.
pub fn log_growth(readings: &[ExpiryEstimate], rate: f64, years: f64) -> Option<f64> {
    const LEAST_ERROR: f64 = 2e-4;
    /// A yield is seldom larger.
    const USUAL_YIELD: f64 = 0.03;
    /// The spot is a forward too, though it may be stale.
    const SPOT: ExpiryEstimate = ExpiryEstimate { years: 0.0, value: 0.0, error: 0.003 };
    let point = |own: &ExpiryEstimate| {
        [own.years - years, own.value - rate * (own.years - years), weight(own, years, LEAST_ERROR)]
    };
    intercept(readings.iter().chain([&SPOT]).map(point), USUAL_YIELD.powi(-2))
}

/// Whether the rates of these ascending maturities, in years, imply a forward rate far from the rate beside it.
pub fn is_rough(curve: &[(f64, f64)]) -> bool {
    /// No real curve's forward rates are further from its rates.
    const FAR: f64 = 0.015;
    curve.windows(2).any(|pair| (pair[1].1 - pair[0].1).abs() * pair[0].0 > FAR * (pair[1].0 - pair[0].0))
}
