//! Chooses an engine for each maturity, and gets every contract's value from it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::anchor::model_vix;
use super::convexity::{bulge, call};
use super::fourier::{self, FourierFailure, Slice};
use super::fraction::{Horizon, horizons};
use super::pricer::Dynamics;
use super::{Method, Pricer, Settings, Value, monte_carlo};
use crate::error::Stopped;
use crate::market::Instant;
use crate::market::black;
use crate::market::clock::{Steps, Tenor};
use crate::market::contract::Contract;
use crate::market::expiry::ExpirySlice;
use crate::models::{Measure, Process, State};
use crate::notice::Notices;
use crate::numerics::order::sort_by_float;
use crate::numerics::stats::distinct;
use crate::numerics::watch::Watch;
use crate::pricing::error::{PricingError, Result};
use crate::pricing::notice::PricingNotice;

/// The state that each valuation time is priced from.
pub type States = BTreeMap<Instant, State>;

/// What values contracts on one underlying: a model or a mark, of the index or of VIX.
pub trait Engine: Sync {
    /// A value for each contract; zero for one with no time left.
    fn values(
        &self,
        contracts: &[Contract],
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Vec<Value>>;

    /// A contract's volatility, if it is stated outright and need not be implied.
    fn stated_volatility(&self, _: &Contract) -> Option<f64> {
        None
    }

    /// Where forwards are the engine's own, as VIX futures are, gives each live contract its forward. Returns the
    /// standard error of each that was simulated.
    fn set_forwards(
        &self,
        _: &mut [Contract],
        _: &Settings,
        _: &Watch,
        _: &mut Notices,
    ) -> Result<Vec<Option<f64>>> {
        Ok(Vec::new())
    }
}

/// A model of the index, in one state.
#[derive(Clone)]
pub struct ModelEngine {
    pub pricer: Arc<Pricer>,
    pub state: State,
}

impl ModelEngine {
    /// The engine at a slightly higher VIX, and the rise in points; `None` for a model without a state.
    pub fn at_higher_vix(&self, watch: &Watch) -> Result<Option<(Self, f64)>> {
        /// Small enough for a derivative, and far above the engine's error.
        const VARIANCE_BUMP: f64 = 1.002;
        let Self { pricer, state } = self;
        if !pricer.model.kind.has_state() {
            return Ok(None);
        }
        let higher = state.scaled(pricer.model.kind, VARIANCE_BUMP);
        let rise = model_vix(pricer, &higher, watch)? - model_vix(pricer, state, watch)?;
        Ok(Some((Self { pricer: pricer.clone(), state: higher }, rise)))
    }
}

impl Engine for ModelEngine {
    fn values(
        &self,
        contracts: &[Contract],
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Vec<Value>> {
        values(&self.pricer, contracts, &|_| &self.state, settings, watch, notices)
    }

    fn stated_volatility(&self, contract: &Contract) -> Option<f64> {
        let model = &self.pricer.model;
        model.kind.quoted.map(|volatility| volatility(model, contract.strike(), contract.tenor().years))
    }
}

/// A model's value for each contract on the index, from the state at its valuation time.
pub fn values<'a>(
    pricer: &Pricer,
    contracts: &[Contract],
    state_at: &dyn Fn(Instant) -> &'a State,
    settings: &Settings,
    watch: &Watch,
    notices: &mut Notices,
) -> Result<Vec<Value>> {
    if let (Some(volatility), false) = (pricer.model.kind.quoted, settings.method == Method::MonteCarlo) {
        return Ok(quoted(
            contracts,
            |contract| volatility(&pricer.model, contract.strike(), contract.tenor().years),
            settings,
            notices,
        ));
    }
    let dynamics = pricer.dynamics(Measure::Q)?;
    let process = &*dynamics.process;

    let groups = ExpirySlice::of_options(contracts);

    let mut parts = Vec::new();
    let mut slices = Vec::new();
    let mut places = Vec::new();
    for (group, slice) in groups.iter().enumerate() {
        let (factors, steps) =
            on_own_clock(process, &process.factors(state_at(slice.expiry.at)), slice.expiry.tenor);
        let (log_strikes, own_places) = slice.distinct_strikes(|row| contracts[row].log_strike());
        places.push(own_places);
        for (weight, horizon) in horizons(steps) {
            let loadings = process.loadings(&factors, horizon.steps);
            let drift = if horizon.is_shrunk() { horizon.drift(process, &loadings) } else { 0.0 };
            slices.push(Slice { horizon, loadings, drift, log_strikes: log_strikes.clone() });
            parts.push(MixturePart { group, weight, factors: factors.clone() });
        }
    }

    // The tolerance is a share of spot, and the engines work in units of the discounted forward.
    let unit = |slice: &ExpirySlice| slice.carry.discount() * slice.carry.forward() / slice.carry.spot();
    let largest_unit = groups.iter().map(unit).fold(1.0, f64::max).log2().round().exp2();
    let scaled =
        Settings { tolerance: (settings.tolerance / largest_unit).max(fourier::LEAST_ERROR), ..*settings };
    let mut results = closed_form(dynamics, &slices, &scaled, watch, notices)?;
    simulate_the_rest(process, &parts, &slices, &mut results, settings, watch)?;

    let mut values = vec![Value::default(); contracts.len()];
    let mut last_group = None;
    for (part, found) in parts.iter().zip(results) {
        let is_second = last_group.replace(part.group) == Some(part.group);
        let Some(found) = found else { continue };
        for (&index, &place) in groups[part.group].rows.iter().zip(&places[part.group]) {
            let value = found[place];
            values[index] = if is_second { values[index].mixed(value, part.weight) } else { value };
        }
    }
    Ok(values)
}

/// One of the one or two laws that an expiry's is a mixture of.
struct MixturePart {
    group: usize,
    weight: f64,
    factors: Vec<f64>,
}

/// The factors and the steps that take a model through a tenor.
pub(super) fn on_own_clock(process: &dyn Process, factors: &[f64], tenor: Tenor) -> (Vec<f64>, Steps) {
    match process.in_civil_time(tenor.steps.begun(), tenor.years) {
        Some(factors) => (factors, Steps(tenor.steps.begun().into())),
        None => (factors.to_vec(), tenor.steps),
    }
}

/// Fills in the results that have no closed form. Parts that start from the same factors share their paths.
fn simulate_the_rest(
    process: &dyn Process,
    parts: &[MixturePart],
    slices: &[Slice],
    results: &mut [Option<Vec<Value>>],
    settings: &Settings,
    watch: &Watch,
) -> Result<()> {
    let mut by_start = BTreeMap::<Vec<u64>, Vec<usize>>::new();
    for at in (0..slices.len()).filter(|&at| results[at].is_none()) {
        by_start
            .entry(parts[at].factors.iter().map(|factor| factor.to_bits()).collect())
            .or_default()
            .push(at);
    }
    let steps = |at: usize| slices[at].horizon.steps;
    by_start.values_mut().for_each(|members| sort_by_float(members, |&at| steps(at).into()));
    let walks = by_start.values().flat_map(|members| members.chunks(monte_carlo::MATURITIES));
    settings.check_work(walks.map(|walk| u64::from(steps(walk[walk.len() - 1]))).sum())?;
    for (index, members) in by_start.values().enumerate() {
        let wanted: Vec<(Horizon, &[f64])> =
            members.iter().map(|&at| (slices[at].horizon, &slices[at].log_strikes[..])).collect();
        let simulated = monte_carlo::price(
            process,
            &parts[members[0]].factors,
            &wanted,
            settings,
            &watch.step(index, by_start.len()),
        )?;
        members.iter().zip(simulated).for_each(|(&at, values)| results[at] = Some(values));
    }
    Ok(())
}

/// For each state and maturity, the log of the factor by which the closed form misses being a distribution; else 0.
pub fn distribution_misses(
    pricer: &Pricer,
    states: &[State],
    days: &[u32],
    tolerance: f64,
    watch: &Watch,
) -> Result<Vec<f64>, Stopped> {
    let Ok(dynamics) = pricer.dynamics(Measure::Q) else { return Ok(Vec::new()) };
    let mut slices = Vec::new();
    for factors in states.iter().map(|state| dynamics.process.factors(state)) {
        let slice = |&days: &u32| {
            // Strikes a few total volatilities out lengthen the period, so that one tail cannot mask the other.
            const TOTAL_VOLS: f64 = 3.0;
            /// A volatility of 10%, to which even a calm state soon returns.
            const LEAST_VARIANCE: f64 = 4e-5;
            let daily = dynamics.process.expect(&mut factors.clone()).max(LEAST_VARIANCE);
            let reach = TOTAL_VOLS * (daily * f64::from(days)).sqrt();
            Slice {
                horizon: Horizon::whole(days),
                loadings: dynamics.process.loadings(&factors, days),
                drift: 0.0,
                log_strikes: vec![-reach, 0.0, reach],
            }
        };
        slices.extend(days.iter().map(slice));
    }
    let results = fourier::price(
        dynamics,
        &slices,
        &Settings { tolerance, wings: false, ..Settings::default() },
        watch,
    )?;
    Ok(results.into_iter().map(|result| result.err().map_or(0.0, FourierFailure::excess)).collect())
}

/// Each slice's Fourier values, or `None` where it is to be simulated; an error if the method forbids that.
pub(super) fn closed_form(
    dynamics: &Dynamics,
    slices: &[Slice],
    settings: &Settings,
    watch: &Watch,
    notices: &mut Notices,
) -> Result<Vec<Option<Vec<Value>>>> {
    if settings.method == Method::MonteCarlo {
        return Ok(vec![None; slices.len()]);
    }
    let results = fourier::price(dynamics, slices, settings, watch)?;
    if let Some(failure) = results.iter().find_map(|result| result.as_ref().err()) {
        let days = distinct(
            slices
                .iter()
                .zip(&results)
                .filter(|(_, result)| result.is_err())
                .map(|(slice, _)| slice.horizon.steps),
        );
        if settings.method == Method::Fourier {
            return Err(PricingError::Fourier { days, failure: *failure });
        }
        if *failure != FourierFailure::NoClosedForm {
            notices.push(PricingNotice::Simulated { days, failure: *failure });
        }
    }
    Ok(results.into_iter().map(Result::ok).collect())
}

fn quoted(
    contracts: &[Contract],
    volatility: impl Fn(&Contract) -> f64,
    settings: &Settings,
    notices: &mut Notices,
) -> Vec<Value> {
    let value = |contract: &Contract| {
        let k = contract.log_strike();
        let s = volatility(contract) * contract.tenor().years.sqrt();
        Value {
            price: black::time_value(k, s),
            delta: black::delta(k, s),
            gamma: Some(black::vega(k, s) / s),
            ..Value::default()
        }
    };
    let values: Vec<Value> = contracts
        .iter()
        .map(
            |contract| {
                if contract.is_live() && contract.is_option() { value(contract) } else { Value::default() }
            },
        )
        .collect();
    let convex = |ExpirySlice { rows: members, carry, .. }: &ExpirySlice| {
        let mut calls: Vec<_> =
            members.iter().map(|&index| call(contracts[index].log_strike(), values[index].price)).collect();
        let one_forward = members.iter().all(|&index| contracts[index].forward() == carry.forward());
        !one_forward || bulge(&mut calls, |_| settings.tolerance) <= 1.0
    };
    if !ExpirySlice::of_options(contracts).iter().all(convex) {
        notices.push(PricingNotice::NotConvex);
    }
    values
}
