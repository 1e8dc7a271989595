//! Smooth curves through what each expiry says of its rate or its forward, by local linear regression.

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
