//! The forwards and rates of a chain too thin for put-call parity, which seldom has a put and a call at one strike.
//!
//! Parity still holds across strikes and expiries: with the right carry, puts and calls lie on one smooth surface. So a
//! few coefficients of carry and of log volatility are fitted to all its prices together, with a Cauchy loss.

use std::collections::BTreeSet;

use nalgebra::{DMatrix, DVector};

use super::black;
use super::carry::Source;
use super::contract::Contract;
use super::expiry::ExpirySlice;
use super::notice::ChainNotice;
use super::quote::{Quote, Underlying};
use crate::notice::Notices;
use crate::numerics::stats::{dot, finite, median};

/// Of ln(forward/spot): a constant, a drift and its bend. Then of the rate: a level and its bend.
const OF_CARRY: usize = 5;
/// Powers of moneyness, each times powers of log maturity.
const OF_VOLATILITY: usize = 5 * 3;

/// How large each coefficient of carry usually is, which settles those that the prices leave open.
const USUAL_CARRY: [f64; OF_CARRY] = [0.003, 0.05, 0.01, 0.05, 0.01];

/// One price, in units of the spot.
struct ThinPrice {
    years: f64,
    strike: f64,
    sign: f64,
    price: f64,
    stated_rate: Option<f64>,
    /// What each coefficient of log volatility is multiplied by.
    basis: [f64; OF_VOLATILITY],
}

/// ln(forward/spot) and the rate at a maturity.
fn carry(coefficients: &[f64], years: f64) -> (f64, f64) {
    let bend = years.ln_1p();
    (dot(&coefficients[..3], &[1.0, years, years * bend]), coefficients[3] + coefficients[4] * bend)
}

impl ThinPrice {
    /// Its error in price under these coefficients, and the derivatives of that, each over the usual size of an error.
    fn residual(&self, coefficients: &[f64]) -> (f64, [f64; OF_CARRY + OF_VOLATILITY]) {
        /// A smooth surface misses by this share of a volatility, and a mid by this share of the spot and of the price.
        const OF_VOL: f64 = 0.03;
        const OF_SPOT: f64 = 5e-5;
        const OF_PRICE: f64 = 1e-3;
        let (log_growth, rate) = carry(coefficients, self.years);
        let discount = (-self.stated_rate.unwrap_or(rate) * self.years).exp();
        let forward = log_growth.exp();
        let k = (self.strike / forward).ln();
        let total_vol =
            dot(&coefficients[OF_CARRY..], &self.basis).clamp(-5.0, 2.0).exp() * self.years.sqrt();
        let intrinsic = (self.sign * (forward - self.strike)).max(0.0);
        let price = discount * (forward * black::time_value(k, total_vol) + intrinsic);
        let by_growth =
            discount * forward * (black::delta(k, total_vol) + if intrinsic > 0.0 { self.sign } else { 0.0 });
        let by_rate = if self.stated_rate.is_some() { 0.0 } else { -self.years * price };
        let by_vol = discount * forward * black::vega(k, total_vol) * total_vol;
        let scale = OF_VOL * by_vol + OF_SPOT + OF_PRICE * self.price;
        let bend = self.years.ln_1p();
        let of_carry =
            [by_growth, by_growth * self.years, by_growth * self.years * bend, by_rate, by_rate * bend];
        let slope =
            |at: usize| if at < OF_CARRY { of_carry[at] } else { by_vol * self.basis[at - OF_CARRY] } / scale;
        ((price - self.price) / scale, std::array::from_fn(slope))
    }
}

/// By Gauss and Newton, reweighted. The loss's scale shrinks, so that far prices first lead the way and then let go.
fn fit(points: &[ThinPrice], volatility: f64) -> Option<DVector<f64>> {
    const ROUNDS: i32 = 40;
    const FIRST_SCALE: f64 = 100.0;
    const SHRINKING: f64 = 0.8;
    /// No round changes a coefficient by more.
    const LONGEST_STEP: f64 = 0.3;
    let size = OF_CARRY + OF_VOLATILITY;
    let start = DVector::from_fn(size, |at, _| if at == OF_CARRY { volatility.ln() } else { 0.0 });
    let ridge = DVector::from_fn(size, |at, _| USUAL_CARRY.get(at).map_or(4.0, |usual| usual.powi(-2)));
    let mut coefficients = start.clone();
    for round in 0..ROUNDS {
        let scale = (FIRST_SCALE * SHRINKING.powi(round)).max(1.5);
        let mut curvature = DMatrix::from_diagonal(&ridge);
        let mut gradient = (&coefficients - &start).component_mul(&ridge);
        for point in points {
            let (residual, slopes) = point.residual(coefficients.as_slice());
            let weight = (1.0 + (residual / scale).powi(2)).recip();
            let slopes = DVector::from_column_slice(&slopes);
            curvature.ger(weight, &slopes, &slopes, 1.0);
            gradient.axpy(weight * residual, &slopes, 1.0);
        }
        let step = curvature.cholesky()?.solve(&gradient);
        coefficients -= &step * finite((LONGEST_STEP / step.amax()).min(1.0))?;
    }
    coefficients.iter().all(|own| own.is_finite()).then_some(coefficients)
}

/// Whether it has several expiries, of which the usual one has few prices and next to no strike with both types.
fn is_thin(contracts: &[Contract], quotes: &[Quote], slices: &[ExpirySlice]) -> bool {
    const LEAST_EXPIRIES: usize = 3;
    const FEW_PRICES: f64 = 40.0;
    const FEW_PAIRS: f64 = 3.0;
    let count = |slice: &ExpirySlice| {
        let priced = || slice.rows.iter().filter(|&&row| quotes[row].mid().is_some());
        let strikes: BTreeSet<u64> = priced().map(|&row| contracts[row].strike().to_bits()).collect();
        (priced().count() as f64, (priced().count() - strikes.len()) as f64)
    };
    let (mut prices, mut pairs): (Vec<f64>, Vec<f64>) = slices.iter().map(count).unzip();
    slices.len() >= LEAST_EXPIRIES && median(&mut prices) < FEW_PRICES && median(&mut pairs) < FEW_PAIRS
}

/// Gives a thin chain of one moment its forwards, and its rates if none was stated.
pub fn imply(contracts: &mut [Contract], quotes: &[Quote], notices: &mut Notices) {
    /// Twice the coefficients, with enough of each type to tell the two apart.
    const LEAST_PRICES: usize = 40;
    const LEAST_OF_A_TYPE: usize = 8;
    /// So many of each type to an expiry show where its two sides meet.
    const LEAST_A_SIDE: usize = 4;
    let mut slices = ExpirySlice::of_options_on(Underlying::Index, contracts);
    let rows = || slices.iter().flat_map(|slice| &slice.rows).map(|&row| (&contracts[row], &quotes[row]));
    let is_open = rows().all(|(contract, _)| {
        contract.forward_source() == Source::Assumed && contract.at() == slices[0].expiry.at
    });
    if !is_open || !is_thin(contracts, quotes, &slices) {
        return;
    }
    let priced = || {
        rows().filter(|(_, quote)| !quote.has_zero_bid() && !quote.is_crossed() && quote.mid() > Some(0.0))
    };
    let puts = priced().filter(|(contract, _)| contract.is_put()).count();
    let count = priced().count();
    let near =
        priced().filter(|(contract, _)| contract.log_strike().abs() < 0.3 * contract.tenor().years.sqrt());
    let volatility = finite(median(
        &mut near.filter_map(|(contract, quote)| contract.market(quote).1.ok()).collect::<Vec<_>>(),
    ));
    let Some(volatility) = volatility else { return };
    if count < LEAST_PRICES || puts.min(count - puts) < LEAST_OF_A_TYPE {
        return;
    }
    // Puts below the money and calls above it give each expiry a forward of its own, which follows any dividend.
    let is_in_the_money = |contract: &Contract| {
        contract.sign() * contract.log_strike() < -volatility * contract.tenor().years.sqrt()
    };
    let deep = priced().filter(|(contract, _)| is_in_the_money(contract)).count();
    if deep < LEAST_OF_A_TYPE && puts.min(count - puts) >= LEAST_A_SIDE * slices.len() {
        return;
    }
    let point = |(contract, quote): (&Contract, &Quote)| {
        let years = contract.tenor().years;
        let moneyness = 0.5 * (contract.log_strike() / (volatility * years.sqrt())).asinh();
        // From −1 at a day to 0.7 at two years.
        let maturity = 0.25 * (4.0 * years).max(0.01).ln();
        ThinPrice {
            years,
            strike: contract.strike() / contract.spot(),
            sign: contract.sign(),
            price: quote.mid().unwrap_or_default() / contract.spot(),
            stated_rate: (contract.rate_source() != Source::Assumed).then_some(contract.rate()),
            basis: std::array::from_fn(|at| moneyness.powi(at as i32 / 3) * maturity.powi(at as i32 % 3)),
        }
    };
    let Some(coefficients) = fit(&priced().map(point).collect::<Vec<_>>(), volatility) else { return };
    // Only options well in the money say anything of the rate.
    let has_rate = deep >= LEAST_OF_A_TYPE;
    for slice in &mut slices {
        let (log_growth, rate) = carry(coefficients.as_slice(), slice.expiry.tenor.years);
        if has_rate {
            slice.fill_rate(contracts, rate, Source::Parity);
        }
        slice.fill_forward(contracts, &|spot| spot * log_growth.exp(), Source::Parity);
    }
    notices.push(ChainNotice::ForwardsFitted);
}
