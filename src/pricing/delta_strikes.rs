//! Strikes at given Black forward deltas, each at the model's own implied volatility there.

use super::Settings;
use super::chain::{self, Priced};
use super::engine::Engine;
use crate::market::contract::Contract;
use crate::notice::Notices;
use crate::numerics::special::normal_quantile;
use crate::numerics::watch::Watch;
use crate::pricing::error::Result;

/// Sets each live contract's strike to where its delta, negative for a put, is the one given.
/// Returns which of them were found.
pub fn strike_at_deltas(
    engine: &dyn Engine,
    contracts: &mut [Contract],
    deltas: &[f64],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<bool>> {
    let mut searches: Vec<StrikeSearch> = deltas.iter().map(|&delta| StrikeSearch::new(delta)).collect();
    for round in 0..40 {
        contracts.iter_mut().zip(&searches).for_each(|(contract, search)| {
            *contract = contract.with_strike(contract.forward() * search.log_strike.exp())
        });
        let (priced, _) = chain::price(engine, contracts, settings, watch, &mut Notices::default())?;
        for ((search, contract), priced) in searches.iter_mut().zip(&*contracts).zip(&priced) {
            search.update(contract, priced);
        }
        let simulated = priced.iter().any(|priced| priced.std_error.is_some());
        if searches.iter().zip(&*contracts).all(|(search, contract)| search.found || !contract.is_live())
            || (simulated && round >= 8)
        {
            break;
        }
    }
    Ok(searches.iter().map(|search| search.found).collect())
}

/// A secant search for the log strike k at which k = s(k)²/2 − d₁·s(k).
struct StrikeSearch {
    d1: f64,
    log_strike: f64,
    /// The last point that had a volatility, and its miss.
    last: Option<(f64, f64)>,
    found: bool,
}

impl StrikeSearch {
    fn new(delta: f64) -> Self {
        Self { d1: normal_quantile(delta.abs()) * delta.signum(), log_strike: 0.0, last: None, found: false }
    }

    fn update(&mut self, contract: &Contract, priced: &Priced) {
        let Some(s) = priced.implied_vol.map(|volatility| volatility * contract.tenor().years.sqrt()) else {
            self.log_strike = 0.5 * (self.log_strike + self.last.map_or(0.0, |last| last.0));
            self.found = false;
            return;
        };
        let miss = 0.5 * s * s - self.d1 * s - self.log_strike;
        self.found = miss.abs() < s * if priced.std_error.is_some() { 1e-3 } else { 1e-7 };
        if !self.found {
            let gain = self.last.map_or(1.0, |(k, earlier)| (self.log_strike - k) / (earlier - miss));
            self.last = Some((self.log_strike, miss));
            let bounded_gain = if gain.is_finite() { gain.clamp(0.1, 3.0) } else { 1.0 };
            self.log_strike = (self.log_strike + miss * bounded_gain).clamp(-20.0, 20.0);
        }
    }
}
