//! From the engines' values to prices, implied volatilities and Greeks.

use super::engine::Engine;
use super::{Method, Settings, Value};
use crate::market::black;
use crate::market::contract::Contract;
use crate::market::expiry::Expiry;
use crate::market::inversion::implied_all;
use crate::market::quote::Status;
use crate::notice::Notices;
use crate::numerics::latest::Latest;
use crate::numerics::watch::Watch;
use crate::pricing::error::Result;

/// The largest error in a closed-form implied volatility that is still reported.
const MAX_VOLATILITY_ERROR: f64 = 1e-5;
/// A simulated time value is inverted only if it is this many standard errors from zero.
const LEAST_SIGNAL: f64 = 3.0;

/// One contract's price.
#[derive(Debug, Clone, Copy, Default)]
pub struct Priced {
    /// The price; `None` only for an expired contract.
    pub price: Option<f64>,
    pub implied_vol: Option<f64>,
    /// The standard error of the price, if it was simulated.
    pub std_error: Option<f64>,
    pub status: Status,
}

/// One contract's sensitivities; each is `None` where it cannot be found.
#[derive(Debug, Clone, Copy, Default)]
pub struct Greeks {
    /// The derivative in spot, with the state held and the forward moving in proportion; on VIX, in its future.
    pub delta: Option<f64>,
    pub gamma: Option<f64>,
    /// Black's vega at the model's implied volatility, per 1.00 of volatility.
    pub vega: Option<f64>,
    /// The change in price one step on: from a close, by the next close.
    pub theta: Option<f64>,
    /// The change in price per 1.00 of rate, with the yield held.
    pub rho: Option<f64>,
}

/// Each contract's price, and its Greeks if the settings ask for them.
pub fn price(
    engine: &dyn Engine,
    contracts: &[Contract],
    settings: &Settings,
    watch: &Watch,
    notices: &mut Notices,
) -> Result<(Vec<Priced>, Vec<Greeks>)> {
    let now = engine.values(contracts, settings, watch, notices)?;
    let options: Vec<(f64, f64)> = contracts
        .iter()
        .zip(&now)
        .map(
            |(contract, value)| {
                if contract.is_option() { (contract.log_strike(), value.price) } else { (0.0, 0.0) }
            },
        )
        .collect();
    let mut priced: Vec<Priced> = (contracts.iter().zip(&now).zip(implied_all(&options)))
        .map(|((contract, value), total)| {
            Priced::new(contract, value, total, engine.stated_volatility(contract))
        })
        .collect();
    if !settings.greeks {
        return Ok((priced, Vec::new()));
    }
    let thetas =
        if settings.theta { thetas(engine, contracts, &now, settings, watch)? } else { vec![0.0; now.len()] };
    let mut greeks = Vec::with_capacity(contracts.len());
    for (((contract, value), priced), theta) in contracts.iter().zip(&now).zip(&mut priced).zip(thetas) {
        greeks.push(Greeks::new(contract, value, priced, theta));
        if priced.status == Status::Ok && contract.is_option() && value.gamma.is_none() {
            priced.status = Status::GammaUnresolved;
        }
    }
    Ok((priced, greeks))
}

/// Both ends of a difference come from one engine, or a simulation's noise would swamp it.
fn thetas(
    engine: &dyn Engine,
    contracts: &[Contract],
    now: &[Value],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let mut latest = Latest::default();
    let a_step_later = |contract: &Contract| {
        if !contract.is_live() {
            return *contract;
        }
        // The options of an expiry share their carry, whose powers would otherwise be found for each.
        let expiry = Expiry { tenor: contract.expiry().next_tenor, ..*contract.expiry() };
        let key = (contract.carry(), contract.tenor(), expiry.tenor);
        let carry = latest.get(key, || contract.aged(expiry.at, expiry.tenor).carry());
        Contract::new(contract.instrument(), expiry, carry)
    };
    let mut next: Vec<Contract> = contracts.iter().map(a_step_later).collect();
    let plain = Settings { greeks: false, wings: false, ..*settings };
    let value = |contracts: &[Contract], method| {
        engine.values(contracts, &Settings { method, ..plain }, watch, &mut Notices::default())
    };
    engine.set_forwards(&mut next, &plain, watch, &mut Notices::default())?;
    let later =
        value(&next, if settings.method == Method::Fourier { Method::Auto } else { settings.method })?;
    let change = |index: usize, now: &Value, later: &Value| {
        next[index].price(later.time_value()) - contracts[index].price(now.time_value())
    };
    let mut thetas: Vec<f64> =
        (0..now.len()).map(|index| change(index, &now[index], &later[index])).collect();
    let mixed: Vec<usize> = (0..now.len())
        .filter(|&index| next[index].is_live() && now[index].simulated != later[index].simulated)
        .collect();
    if !mixed.is_empty() {
        let pairs: Vec<Contract> = mixed.iter().flat_map(|&index| [contracts[index], next[index]]).collect();
        for (&index, pair) in mixed.iter().zip(value(&pairs, Method::MonteCarlo)?.chunks(2)) {
            thetas[index] = change(index, &pair[0], &pair[1]);
        }
    }
    Ok(thetas)
}

impl Priced {
    /// `total` is the total volatility that `value.price` implies.
    fn new(contract: &Contract, value: &Value, total: Option<f64>, stated_volatility: Option<f64>) -> Self {
        let price = (!contract.is_expired()).then(|| contract.price(value.time_value()));
        if price.is_some() && !contract.is_option() {
            return Self { price, implied_vol: None, std_error: None, status: Status::Ok };
        }
        if !contract.is_live() {
            return Self {
                price,
                implied_vol: None,
                std_error: None,
                status: if price.is_some() { Status::AtExpiry } else { Status::Expired },
            };
        }
        let stated = if value.simulated { None } else { stated_volatility };
        let implied_vol = stated.or_else(|| implied_vol(contract, value, total));
        let std_error = value.simulated.then_some(value.error * contract.discount() * contract.forward());
        Self {
            price,
            implied_vol,
            std_error,
            status: if implied_vol.is_some() { Status::Ok } else { Status::BelowResolution },
        }
    }
}

fn implied_vol(contract: &Contract, value: &Value, total: Option<f64>) -> Option<f64> {
    if value.price <= LEAST_SIGNAL * value.error {
        return None;
    }
    let k = || contract.log_strike();
    let root_years = contract.tenor().years.sqrt();
    let total = if value.ln_scale == 0.0 {
        total
    } else {
        black::implied_from_ln(k(), value.price.ln() + value.ln_scale)
    }?;
    // Vega·s is at least the time value until the price nears its bound, which spares most options the exact test.
    let plainly_good =
        total < 1.0 && value.error * total < 0.5 * MAX_VOLATILITY_ERROR * value.price * root_years;
    let error = || (value.error.ln() + value.ln_scale - black::ln_vega(k(), total)).exp() / root_years;
    let allowed = if value.simulated { 0.1 * total / root_years } else { MAX_VOLATILITY_ERROR };
    (plainly_good || error() <= allowed).then_some(total / root_years)
}

impl Greeks {
    fn new(contract: &Contract, value: &Value, priced: &Priced, theta: f64) -> Self {
        let Some(price) = priced.price else { return Self::default() };
        if contract.has_settled() {
            return Self {
                delta: Some(0.0),
                gamma: Some(0.0),
                vega: Some(0.0),
                theta: Some(0.0),
                rho: Some(0.0),
            };
        }
        let level = contract.hedged_with();
        // The rate moves the index's forward, and no VIX future.
        let rho_of_forward =
            |delta: f64| if contract.is_vix() { 0.0 } else { contract.tenor().years * level * delta };
        if !contract.is_option() {
            let delta = contract.forward() / level;
            return Self {
                delta: Some(delta),
                gamma: Some(0.0),
                vega: Some(0.0),
                theta: Some(theta),
                rho: Some(rho_of_forward(delta)),
            };
        }
        let unit = contract.discount() * contract.forward() / level;
        let forward_delta =
            if contract.is_out_of_the_money() { value.delta } else { value.delta + contract.sign() };
        let delta = unit * (forward_delta * contract.sign()).clamp(0.0, 1.0) * contract.sign();
        Self {
            delta: Some(delta),
            gamma: value.gamma.map(|gamma| unit * gamma / level),
            vega: priced.implied_vol.map(|volatility| contract.black_vega(volatility)),
            theta: Some(theta),
            rho: Some(rho_of_forward(delta) - contract.tenor().years * price),
        }
    }
}
