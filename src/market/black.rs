//! Black's formula, in units of the forward.
//!
//! Everything is stated for the out-of-the-money option at `k` = ln(strike/forward): the call if
//! `k` ≥ 0, else the put. Its value is the time value of both. `s` is volatility times √years.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use implied_vol::solver::{BlackSolver, Hybrid};
use implied_vol::{DefaultSpecialFn, PriceBlackScholesNormalised};

use crate::numerics::special::{erfcx, normal_cdf, normal_pdf};

/// The Black price of the out-of-the-money option, at log strike `k` and total volatility `s`.
pub fn time_value(k: f64, s: f64) -> f64 {
    let formula = PriceBlackScholesNormalised::builder().log_moneyness(-k.abs()).total_volatility(s);
    formula.build_unchecked().calculate::<DefaultSpecialFn>() * (0.5 * k).exp()
}

/// Black's d₁, at log strike `k` and total volatility `s`.
pub fn d1(k: f64, s: f64) -> f64 {
    -k / s + 0.5 * s
}

/// The slope of the out-of-the-money option in the forward.
pub fn delta(k: f64, s: f64) -> f64 {
    if k >= 0.0 { normal_cdf(d1(k, s)) } else { -normal_cdf(-d1(k, s)) }
}

/// The slope of the time value in `s`.
pub fn vega(k: f64, s: f64) -> f64 {
    normal_pdf(d1(k, s))
}

/// The log of [`vega`], which stays finite where vega underflows.
pub fn ln_vega(k: f64, s: f64) -> f64 {
    -0.5 * (d1(k, s).powi(2) + TAU.ln())
}

/// The implied total volatility `s` that gives this time value, if one does.
pub fn implied(k: f64, time_value: f64) -> Option<f64> {
    Hybrid::<DefaultSpecialFn>::implied_total_volatility(-k, time_value * (-0.5 * k).exp())
        .filter(|s| s.is_normal())
}

/// As [`implied`], from the log of a time value too small for an `f64`.
pub fn implied_from_ln(k: f64, ln_time_value: f64) -> Option<f64> {
    let mut s = k.abs() / (-2.0 * ln_time_value).sqrt();
    for _ in 0..30 {
        let d = k.abs() / s;
        let t = 0.5 * s;
        let value_over_vega =
            (TAU / 4.0).sqrt() * (erfcx((d - t) * FRAC_1_SQRT_2) - erfcx((d + t) * FRAC_1_SQRT_2));
        let step = (ln_time_value - ln_vega(k, s) - value_over_vega.ln()) * value_over_vega;
        s += step;
        if step.abs() < 1e-11 * s {
            return Some(s);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prices_match_the_textbook_formula_and_invert() {
        for (k, s) in [(0.0, 0.2), (0.3, 0.1), (-0.3, 0.1), (-1.0, 2.5)] {
            let call = normal_cdf(d1(k, s)) - f64::exp(k) * normal_cdf(d1(k, s) - s);
            assert!((time_value(k, s) - (call - (-f64::exp_m1(k)).max(0.0))).abs() < 1e-15);
            assert!((implied(k, time_value(k, s)).unwrap() - s).abs() < 1e-13);
        }
    }

    #[test]
    fn the_log_inversion_agrees_where_both_apply() {
        for k in [0.3, -0.3] {
            assert!((implied_from_ln(k, time_value(k, 0.01).ln()).unwrap() - 0.01).abs() < 1e-12);
        }
    }
}
