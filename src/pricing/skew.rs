//! The skew at the money, ∂(σ√T)/∂ln K, which hedges and the response of VIX both follow.

/// The skew is taken between strikes this many total volatilities either side of the forward.
const REACH: f64 = 0.5;

/// The two log strikes that the skew is taken between, given the total volatility at the money.
pub fn log_strikes(central: f64) -> [f64; 2] {
    [-REACH * central, REACH * central]
}

/// The skew, from the volatilities at the money and at [`log_strikes`], all annual or all total.
pub fn between(central: f64, [below, above]: [f64; 2]) -> f64 {
    (above - below) / (2.0 * REACH * central)
}
