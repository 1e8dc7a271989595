//! The level of a thin expiry, from its own quotes and its neighbours' together.
//!
//! With k a quote's log strike, s its total volatility and sⱼ that at the money of its expiry, all the quotes are fitted by
//!
//! ```text
//! ln s = ln sⱼ + Σ βₘₙ·xᵐ·(ln t)ⁿ,    x = asinh(k/sⱼ),    m = 1…4,  n = 0…2
//! ```
//!
//! So the expiries share one smile, which tells what a quote away from the money says of its own level. The log of the
//! volatility at the money is taken to be a random walk in log maturity, so an expiry without a useful quote follows its
//! neighbours. A Cauchy loss keeps any one quote from overruling them.

use nalgebra::{DMatrix, DVector};

use super::bands::{Band, QuotedExpiry};
use crate::market::black;
use crate::marks::surface::retime::TotalVariance;
use crate::numerics::order::thinned;

const POWERS_OF_MATURITY: usize = 3;
const SMILE_TERMS: usize = 4 * POWERS_OF_MATURITY;

/// A quote that is further out than so many total volatilities says nothing of the level.
const REACH: f64 = 3.0;

/// A quote in logs of total volatility.
#[derive(Clone, Copy)]
struct QuotedVolatility {
    log_strike: f64,
    middle: f64,
    half_width: f64,
}

impl QuotedVolatility {
    fn of(band: &Band) -> Option<Self> {
        let log_strike = band.strike.ln();
        let low = black::implied(log_strike, band.low)?.ln();
        let high = black::implied(log_strike, band.high)?.ln();
        Some(Self { log_strike, middle: 0.5 * (low + high), half_width: 0.5 * (high - low) })
    }
}

/// The total volatility at the money of each expiry. `rough` has it for those with a quote near the money, of which there
/// is at least one. Between expiries variance passes as it did in any `earlier` mark, which knows events and weekends.
pub fn total_vols(
    expiries: &[&QuotedExpiry],
    rough: &[Option<f64>],
    earlier: Option<&TotalVariance>,
) -> Vec<f64> {
    const ROUNDS: usize = 8;
    /// So many of an expiry's quotes show its smile.
    const MOST_QUOTES: usize = 25;
    let ln_root_time = |expiry: &&QuotedExpiry| {
        0.5 * earlier.map_or(expiry.steps.0, |earlier| earlier.at(expiry.steps.0)).max(f64::MIN_POSITIVE).ln()
    };
    let ln_root_times: Vec<f64> = expiries.iter().map(ln_root_time).collect();
    let of_nearest_sound = |at: usize| {
        let sound = rough.iter().enumerate().filter_map(|(index, total_vol)| Some((index, (*total_vol)?)));
        let (index, total_vol) = sound.min_by_key(|(index, _)| index.abs_diff(at)).unwrap_or((at, 1.0));
        total_vol.ln() + ln_root_times[at] - ln_root_times[index]
    };
    let count = expiries.len();
    let mut unknowns =
        DVector::from_fn(count + SMILE_TERMS, |at, _| if at < count { of_nearest_sound(at) } else { 0.0 });
    let quoted = |(expiry, ln_total_vol): (&&QuotedExpiry, &f64)| {
        let near: Vec<&Band> =
            expiry.firm().filter(|band| band.strike.ln().abs() < 1.5 * REACH * ln_total_vol.exp()).collect();
        thinned(&near, MOST_QUOTES).into_iter().filter_map(QuotedVolatility::of).collect()
    };
    let quotes: Vec<Vec<QuotedVolatility>> = expiries.iter().zip(&unknowns).map(quoted).collect();
    for round in 0..ROUNDS {
        let mut equations = LevelEquations::new(&unknowns);
        for (at, expiry) in expiries.iter().enumerate() {
            // The first round has no smile yet, against which every wing would look like a stray.
            quotes[at].iter().for_each(|quote| equations.add_quote(at, expiry.steps.0, quote, round > 0));
            if at > 0 {
                equations.add_walk(
                    at,
                    (expiry.steps.0 / expiries[at - 1].steps.0).ln(),
                    ln_root_times[at] - ln_root_times[at - 1],
                );
            }
        }
        let Some(step) = equations.solve() else { break };
        unknowns -= step;
    }
    unknowns.iter().take(count).map(|ln_total_vol| ln_total_vol.exp()).collect()
}

/// The normal equations of one round. The unknowns are each expiry's ln sⱼ, and then the β.
struct LevelEquations<'a> {
    unknowns: &'a DVector<f64>,
    curvature: DMatrix<f64>,
    gradient: DVector<f64>,
}

impl<'a> LevelEquations<'a> {
    /// Starts from the penalty on the smile's coefficients.
    fn new(unknowns: &'a DVector<f64>) -> Self {
        /// How large one usually is, for each power of x.
        const USUAL: [f64; 4] = [0.5, 0.2, 0.1, 0.05];
        let size = unknowns.len();
        let mut equations =
            Self { unknowns, curvature: DMatrix::zeros(size, size), gradient: DVector::zeros(size) };
        for term in 0..SMILE_TERMS {
            let at = size - SMILE_TERMS + term;
            equations.add(&[(at, 1.0)], unknowns[at], USUAL[term / POWERS_OF_MATURITY].powi(-2));
        }
        equations
    }

    fn add(&mut self, slopes: &[(usize, f64)], residual: f64, weight: f64) {
        for &(row, slope) in slopes {
            self.gradient[row] += weight * residual * slope;
            slopes
                .iter()
                .for_each(|&(column, other)| self.curvature[(row, column)] += weight * slope * other);
        }
    }

    fn add_quote(&mut self, expiry: usize, steps: f64, quote: &QuotedVolatility, is_robust: bool) {
        /// A shared smile misses by this much in logs at the money, and by so much more for each squared total volatility.
        const AT_THE_MONEY: f64 = 0.005;
        const IN_THE_WINGS: f64 = 0.01;
        /// A quote loses half its weight at so many of its errors.
        const CAUCHY_SCALE: f64 = 4.0;
        let place = quote.log_strike / self.unknowns[expiry].exp();
        if place.abs() > REACH {
            return;
        }
        // From −1 at a day to 0.5 at two years.
        let maturity = 0.25 * (steps.max(1.0) / 63.0).ln();
        let first_term = self.unknowns.len() - SMILE_TERMS;
        let slope = |term: usize| {
            let of_place = place.asinh().powi((1 + term / POWERS_OF_MATURITY) as i32);
            (first_term + term, of_place * maturity.powi((term % POWERS_OF_MATURITY) as i32))
        };
        let slopes: Vec<(usize, f64)> = (0..SMILE_TERMS).map(slope).chain([(expiry, 1.0)]).collect();
        let residual =
            slopes.iter().map(|(at, slope)| slope * self.unknowns[*at]).sum::<f64>() - quote.middle;
        let error = AT_THE_MONEY + IN_THE_WINGS * place * place + 0.5 * quote.half_width;
        let excess = if is_robust { residual / CAUCHY_SCALE } else { 0.0 };
        self.add(&slopes, residual, (error * error + excess * excess).recip());
    }

    /// The walk to an expiry from the one before, over a `span` of log maturity, in which a flat volatility would raise
    /// ln sⱼ by `rise`.
    fn add_walk(&mut self, expiry: usize, span: f64, rise: f64) {
        /// Real term structures change by about this much in logs over a unit of log maturity.
        const USUAL_CHANGE: f64 = 0.12;
        const LEAST_SPAN: f64 = 1e-3;
        let residual = self.unknowns[expiry] - self.unknowns[expiry - 1] - rise;
        self.add(
            &[(expiry - 1, -1.0), (expiry, 1.0)],
            residual,
            USUAL_CHANGE.powi(-2) / span.max(LEAST_SPAN),
        );
    }

    fn solve(self) -> Option<DVector<f64>> {
        let step = self.curvature.cholesky()?.solve(&self.gradient);
        step.iter().all(|own| own.is_finite()).then_some(step)
    }
}
