//! The minimum-variance delta: the hedge in the index that allows for volatility moving with it.
//!
//! Black's delta holds an option's own volatility, and a model's delta holds the smile by moneyness. In the market a
//! fall raises the volatility at each strike. Hull and White (2017) write the hedge of least variance as
//!
//! ```text
//! hedge = Black's delta + vega·∂E[σ]/∂S
//! ```
//!
//! They fit the last factor as a quadratic in delta. Ours is a share of the chain's own skew, so that it needs no
//! history:
//!
//! ```text
//! ∂E[σ√T]/∂ln S = skew·(hedge_share − hedge_fade·ln 12T − hedge_tilt·d₁),    skew = ∂(σ√T)/∂ln K at the money
//! ```
//!
//! The three constants are the market's. A model without a skew gives Black's delta.

use super::chain::{self, Priced};
use super::engine::Engine;
use super::{Settings, skew};
use crate::market::black;
use crate::market::contract::Contract;
use crate::market::dynamics::SmileDynamics;
use crate::market::expiry::ExpirySlice;
use crate::notice::Notices;
use crate::numerics::stats::finite;
use crate::numerics::watch::Watch;
use crate::pricing::error::Result;

/// Black's delta and the minimum-variance delta; each is `None` where an option has no implied volatility.
#[derive(Debug, Clone, Copy, Default)]
pub struct Hedge {
    pub black_delta: Option<f64>,
    pub hedge_delta: Option<f64>,
}

/// Each contract's implied volatility under an engine.
pub fn volatilities(
    engine: &dyn Engine,
    contracts: &[Contract],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<Option<f64>>> {
    let (priced, _) = chain::price(
        engine,
        contracts,
        &Settings { greeks: false, ..*settings },
        watch,
        &mut Notices::default(),
    )?;
    Ok(priced.into_iter().map(|priced| priced.implied_vol).collect())
}

/// Each contract's hedge ratios. `volatility` gives a contract's volatility: the market's where there is one.
pub fn hedges(
    engine: &dyn Engine,
    contracts: &[Contract],
    volatility: impl Fn(usize) -> Option<f64>,
    dynamics: &SmileDynamics,
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<Hedge>> {
    /// In years: the shortest maturity that the constants were fitted to.
    const SHORTEST: f64 = 10.0 / 365.0;
    let expiries = ExpirySlice::of_options(contracts);
    let skews = skews(engine, &expiries, settings, watch)?;
    let mut hedges = vec![Hedge::default(); contracts.len()];
    for (slice, skew) in expiries.into_iter().zip(skews) {
        let share =
            dynamics.hedge_share - dynamics.hedge_fade * (12.0 * slice.expiry.tenor.years.max(SHORTEST)).ln();
        for (index, volatility) in
            slice.rows.into_iter().filter_map(|index| Some((index, volatility(index)?)))
        {
            let contract = &contracts[index];
            let k = contract.log_strike();
            let total = volatility * contract.tenor().years.sqrt();
            let unit = contract.discount() * contract.forward() / contract.hedged_with();
            let black_delta = contract.black_delta(volatility);
            let correction = |skew: f64| {
                unit * black::vega(k, total) * skew * (share - dynamics.hedge_tilt * black::d1(k, total))
            };
            hedges[index] = Hedge {
                black_delta: Some(black_delta),
                hedge_delta: skew.map(|skew| black_delta + correction(skew)),
            };
        }
    }
    Ok(hedges)
}

fn skews(
    engine: &dyn Engine,
    expiries: &[ExpirySlice],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<Option<f64>>> {
    let settings = &Settings { wings: false, ..*settings };

    let central = volatilities(
        engine,
        &expiries.iter().map(|slice| slice.call_at(0.0)).collect::<Vec<_>>(),
        settings,
        watch,
    )?;
    let either_side = |(slice, volatility): (&ExpirySlice, &Option<f64>)| {
        skew::log_strikes(volatility.unwrap_or(0.0) * slice.expiry.tenor.years.sqrt())
            .map(|k| slice.call_at(k))
    };
    let sides = volatilities(
        engine,
        &expiries.iter().zip(&central).flat_map(either_side).collect::<Vec<_>>(),
        settings,
        watch,
    )?;
    let skew = |(sides, central): (&[Option<f64>], Option<f64>)| {
        Some(skew::between(central?, [sides[0]?, sides[1]?]))
    };
    Ok(sides.chunks(2).zip(central).map(skew).collect())
}

/// The change in each implied volatility per point of VIX, from `priced` to an engine `rise` points higher.
pub fn volatility_slopes(
    higher: &dyn Engine,
    rise: f64,
    contracts: &[Contract],
    priced: &[Priced],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<Option<f64>>> {
    let after = volatilities(higher, contracts, settings, watch)?;
    let slope = |(before, after): (&Priced, Option<f64>)| finite((after? - before.implied_vol?) / rise);
    Ok(priced.iter().zip(after).map(slope).collect())
}
