//! One day's realized measures and jump tests, from its intraday log returns.

use crate::numerics::stats::{central_moment, mean};
use std::f64::consts::{FRAC_PI_2, PI};

use super::sample::jump_statistic;
use crate::numerics::special::ln_gamma;
use crate::numerics::watch::Watch;

/// The constants of the threshold estimators of Corsi, Pirino and Renò (2010).
#[derive(Debug, Clone, Copy)]
pub struct Threshold {
    /// A squared return above this multiple of the local variance is a jump.
    pub multiple: f64,
    /// The half-width and the bandwidth of the kernel, in returns.
    pub bandwidth: usize,
}

/// One day's realized measures and jump statistics.
pub struct Measures {
    /// Realized variance.
    pub rv: f64,
    /// The realized semivariance of the positive returns.
    pub rsv_up: f64,
    /// The realized semivariance of the negative returns.
    pub rsv_down: f64,
    /// Bipower variation.
    pub bv: f64,
    /// Tripower quarticity.
    pub tpq: f64,
    /// Threshold bipower variation.
    pub tbv: f64,
    /// The ratio statistic for a jump.
    pub jump_z: f64,
    /// The corrected threshold statistic for a jump, C-Tz.
    pub threshold_jump_z: f64,
}

/// One day's measures, from its intraday log returns.
pub fn measure(returns: &[f64], threshold: Threshold, watch: &Watch) -> Measures {
    let count = returns.len() as f64;
    let squares =
        |keep: fn(f64) -> bool| returns.iter().filter(|r| keep(**r)).fold(0.0, |sum, r| sum + r * r);
    let rsv_up = squares(|r| r > 0.0);
    let rsv_down = squares(|r| r <= 0.0);
    let rv = rsv_up + rsv_down;
    let thresholds = thresholds(returns, threshold, watch);
    let powers = |power: f64, over: Option<f64>| -> Vec<f64> {
        let of = |(r, limit): (&f64, &f64)| match over {
            Some(factor) if r * r > *limit => factor * limit.powf(0.5 * power),
            _ => r.abs().powf(power),
        };
        returns.iter().zip(&thresholds).map(of).collect()
    };
    let products = |values: Vec<f64>, width: usize| {
        values.windows(width).fold(0.0, |sum, run| sum + run.iter().product::<f64>())
    };
    let bipower = |over| FRAC_PI_2 * products(powers(1.0, over), 2);
    let absolute_moment = 2f64.powf(2.0 / 3.0) * ln_gamma(7.0 / 6.0).exp() / PI.sqrt();
    let tripower = |over| count * absolute_moment.powi(-3) * products(powers(4.0 / 3.0, over), 3);
    let statistic = |bv: f64, tpq: f64| jump_statistic(rv, bv, tpq / (bv * bv), count);
    let bv = bipower(None);
    let tpq = tripower(None);
    Measures {
        rv,
        rsv_up,
        rsv_down,
        bv,
        tpq,
        tbv: bipower(Some(0.0)),
        jump_z: statistic(bv, tpq),
        // The factors are the expected powers of a normal, given that it exceeds three standard deviations.
        threshold_jump_z: statistic(bipower(Some(1.094)), tripower(Some(1.129))),
    }
}

/// Each return's threshold: a multiple of a kernel mean of the squares that are under theirs.
fn thresholds(returns: &[f64], Threshold { multiple, bandwidth }: Threshold, watch: &Watch) -> Vec<f64> {
    let kernel: Vec<f64> =
        (0..=bandwidth).map(|lag| (-0.5 * (lag as f64 / bandwidth as f64).powi(2)).exp()).collect();
    let mut limits = vec![f64::INFINITY; returns.len()];
    let mut ordinary = vec![true; returns.len()];
    for _ in 0..20 {
        for (at, limit) in limits.iter_mut().enumerate().take_while(|(at, _)| watch.goes_on(*at)) {
            let around = at.saturating_sub(bandwidth)..returns.len().min(at + bandwidth + 1);
            let neighbours = around.filter(|&i| i.abs_diff(at) > 1 && ordinary[i]);
            let (sum, weight) = neighbours
                .map(|i| (kernel[i.abs_diff(at)], returns[i].powi(2)))
                .fold((0.0, 0.0), |(sum, total), (weight, square)| (sum + weight * square, total + weight));
            *limit = if weight > 0.0 { multiple * sum / weight } else { f64::INFINITY };
        }
        let now: Vec<bool> = returns.iter().zip(&limits).map(|(r, limit)| r * r <= *limit).collect();
        if now == ordinary {
            break;
        }
        ordinary = now;
    }
    limits
}

/// Two-scale realized variance (Zhang, Mykland and Aït-Sahalia 2005), with the small-sample factor.
pub fn two_scale<T>(ticks: &[T], price: impl Fn(&T) -> f64, slow: usize) -> Option<f64> {
    if ticks.len() <= 2 * slow {
        return None;
    }
    let squares = |lag: usize| {
        ticks.iter().zip(&ticks[lag..]).map(|(a, b)| (price(b) / price(a)).ln().powi(2)).sum::<f64>()
    };
    let count = ticks.len() as f64;
    let scale = slow as f64;
    let share = (count - scale + 1.0) / scale / count;
    Some((squares(slow) / scale - share * squares(1)) / (1.0 - share))
}

/// Which days are extreme: those whose volatility is over so many standard deviations above the mean of the 200 days
/// before. Majewski et al. remove such days without stating a rule, so this one is ours.
pub fn extreme_days(variances: &[f64], deviations: f64) -> Vec<bool> {
    const WINDOW: usize = 200;
    /// Fewer days give no deviation to judge by.
    const LEAST: usize = 22;
    let is_extreme = |day: usize| {
        let before = variances[day.saturating_sub(WINDOW)..day].iter().map(|variance| variance.sqrt());
        day >= LEAST
            && variances[day].sqrt() > mean(before.clone()) + deviations * central_moment(before, 2).sqrt()
    };
    (0..variances.len()).map(is_extreme).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::draws::Draws;

    const THRESHOLD: Threshold = Threshold { multiple: 9.0, bandwidth: 25 };

    #[test]
    fn estimators_are_consistent_and_the_robust_ones_ignore_a_jump() {
        let mut draws = Draws::independent(1, 0);
        let mut returns: Vec<f64> = (0..20_000).map(|_| 1e-4 * draws.shock()).collect();
        let quiet = measure(&returns, THRESHOLD, &Watch::default());
        for (estimate, truth) in
            [(quiet.rv, 2e-4), (quiet.bv, 2e-4), (quiet.tpq, 4e-8), (2.0 * quiet.rsv_up, 2e-4)]
        {
            assert!((estimate / truth - 1.0).abs() < 0.06, "{estimate} for {truth}");
        }
        assert!(quiet.jump_z.abs() < 3.0 && quiet.threshold_jump_z.abs() < 3.0);
        returns[5000] = -0.01;
        let jumpy = measure(&returns, THRESHOLD, &Watch::default());
        assert!(
            (jumpy.rsv_down - quiet.rsv_down - 1e-4).abs() < 1e-6
                && (jumpy.tbv / quiet.tbv - 1.0).abs() < 1e-3
        );
        assert!(jumpy.jump_z > 10.0 && jumpy.threshold_jump_z > jumpy.jump_z);
    }

    #[test]
    fn two_scales_see_through_noise() {
        let mut draws = Draws::independent(2, 0);
        let mut level = 0.0;
        let prices: Vec<f64> = (0..40_000)
            .map(|_| {
                level += 5e-5 * draws.shock();
                f64::exp(level + 1e-4 * draws.shock())
            })
            .collect();
        assert!((two_scale(&prices, |price| *price, 10).unwrap() / 1e-4 - 1.0).abs() < 0.08);
    }
}
