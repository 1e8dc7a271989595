//! How to hedge an option, given that volatility moves with the index.
//!
//! Black's delta holds an option's own volatility, and a model's delta holds the smile by moneyness. In the market a
//! fall raises the volatility at each strike, by a share of what the skew at the money suggests. So the hedge of least
//! variance is Black's delta plus vega times that move:
//!
//! ```text
//! hedge = Black's delta + φ(d₁)·skew·(share − tilt·d₁),    skew = ∂(σ√T)/∂ln K at the money
//! ```
//!
//! This is ours. A model without a skew gives Black's delta.

use std::collections::BTreeMap;

use super::chain::{self, Priced};
use super::engine::{Engine, ModelEngine, States};
use super::{Pricer, Settings, skew};
use crate::market::Instant;
use crate::market::black;
use crate::market::contract::Contract;
use crate::market::dynamics::SmileDynamics;
use crate::market::expiry::ExpirySlice;
use crate::market::quote::Underlying;
use crate::notice::Notices;
use crate::numerics::stats::finite;
use crate::numerics::watch::Watch;
use crate::pricing::anchor::model_vix;
use crate::pricing::error::Result;

/// Small enough for a derivative, and far above the engine's error.
const VARIANCE_BUMP: f64 = 1.002;

/// Each is `None` where an option has no implied volatility.
#[derive(Debug, Clone, Copy, Default)]
pub struct Hedge {
    pub black_delta: Option<f64>,
    pub hedge_delta: Option<f64>,
}

fn volatilities(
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

/// `volatility` gives each contract's: the market's where there is one.
pub fn hedges(
    engine: &dyn Engine,
    contracts: &[Contract],
    volatility: impl Fn(usize) -> Option<f64>,
    dynamics: &SmileDynamics,
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<Hedge>> {
    let expiries = ExpirySlice::of_options_on(Underlying::Index, contracts);
    let skews = skews(engine, &expiries, settings, watch)?;
    let mut hedges = vec![Hedge::default(); contracts.len()];
    for (slice, skew) in expiries.into_iter().zip(skews) {
        for (index, volatility) in
            slice.rows.into_iter().filter_map(|index| Some((index, volatility(index)?)))
        {
            let contract = &contracts[index];
            let (k, total) = (contract.log_strike(), volatility * contract.tenor().years.sqrt());
            let unit = contract.discount() * contract.forward() / contract.spot();
            let black_delta = contract.black_delta(volatility);
            let correction = |skew: f64| {
                unit * black::vega(k, total)
                    * skew
                    * (dynamics.hedge_share - dynamics.hedge_tilt * black::d1(k, total))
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

/// The change in each of a model's implied volatilities for a point of VIX, which moves the state as anchoring does.
/// `priced` holds its prices from `states`.
pub fn volatility_by_vix(
    (pricer, states): (&Pricer, &States),
    contracts: &[Contract],
    priced: &[Priced],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<Option<f64>>> {
    let Some((bumped, rises)) = higher_states(pricer, states, watch)? else {
        return Ok(vec![None; contracts.len()]);
    };
    volatility_slopes((&ModelEngine(pricer, &bumped), &rises), contracts, priced, settings, watch)
}

/// The rise in VIX, in points, at each valuation time.
pub type Rises = BTreeMap<Instant, f64>;

/// Each state at a slightly higher VIX; `None` for a model without a state.
pub fn higher_states(pricer: &Pricer, states: &States, watch: &Watch) -> Result<Option<(States, Rises)>> {
    let kind = pricer.model.kind;
    if kind.state.is_empty() {
        return Ok(None);
    }
    let (mut bumped, mut rises) = (States::new(), Rises::new());
    for (at, state) in states {
        let higher = state.scaled(kind, VARIANCE_BUMP);
        rises.insert(*at, model_vix(pricer, &higher, watch)? - model_vix(pricer, state, watch)?);
        bumped.insert(*at, higher);
    }
    Ok(Some((bumped, rises)))
}

/// From `priced` to the volatilities of `higher`, over the rise in VIX at each valuation time.
pub fn volatility_slopes(
    (higher, rises): (&dyn Engine, &Rises),
    contracts: &[Contract],
    priced: &[Priced],
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<Option<f64>>> {
    let after = volatilities(higher, contracts, settings, watch)?;
    let slope = |((contract, before), after): ((&Contract, &Priced), Option<f64>)| {
        finite((after? - before.implied_vol?) / rises[&contract.at()])
    };
    Ok(contracts.iter().zip(priced).zip(after).map(slope).collect())
}
