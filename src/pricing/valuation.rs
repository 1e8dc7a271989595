//! Chooses an engine for each maturity, and gets every contract's value from it.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::convexity::{bulge, call};
use super::fourier::{self, Failure, Slice};
use super::pricer::Dynamics;
use super::{Method, Pricer, Settings, Value, monte_carlo};
use crate::error::{Error, Result};
use crate::market::black;
use crate::market::contract::{Contract, by_expiry};
use crate::models::{Measure, State};
use crate::notice::Notice;
use crate::numerics::stats::distinct;
use crate::numerics::watch::Watch;

/// The state at the close of each valuation date.
pub type States = BTreeMap<Date, State>;

/// A value for each contract; zero for one with no session left.
pub fn values(
    pricer: &Pricer,
    contracts: &[Contract],
    states: &States,
    settings: &Settings,
    watch: &Watch,
    notices: &mut Vec<Notice>,
) -> Result<Vec<Value>> {
    if let (Some(volatility), false) = (pricer.model.kind.quoted, settings.method == Method::MonteCarlo) {
        return Ok(quoted(
            contracts,
            |contract| volatility(&pricer.model, contract.strike, contract.tenor.years),
            settings,
            notices,
        ));
    }
    let dynamics = pricer.dynamics(Measure::Q)?;
    let mut order: Vec<usize> = (0..contracts.len())
        .filter(|&index| contracts[index].is_live() && !contracts[index].is_vix)
        .collect();
    // A model of constant annual volatility steps through the option's own years.
    let stretch = |contract: &Contract| pricer.model.kind.quoted.map(|_| contract.tenor.years.to_bits());
    let key =
        |&index: &usize| (contracts[index].date, stretch(&contracts[index]), contracts[index].tenor.days);
    order.sort_by_key(key);
    let groups: Vec<&[usize]> = order.chunk_by(|a, b| key(a) == key(b)).collect();
    let factors: BTreeMap<Date, Vec<f64>> =
        states.iter().map(|(date, state)| (*date, dynamics.process.factors(state))).collect();
    let slice = |group: &&[usize]| {
        let first = &contracts[group[0]];
        let loadings = dynamics.process.loadings(&factors[&first.date], first.tenor.days);
        Slice {
            days: first.tenor.days,
            loadings,
            drift: 0.0,
            log_strikes: group.iter().map(|&index| contracts[index].log_strike()).collect(),
        }
    };
    let slices: Vec<Slice> = groups.iter().map(slice).collect();
    // The tolerance is a share of spot, and the engines work in units of the discounted forward.
    let largest_unit = groups
        .iter()
        .map(|group| &contracts[group[0]])
        .map(|first| first.discount * first.forward / first.spot)
        .fold(1.0, f64::max);
    let scaled = Settings {
        tolerance: (settings.tolerance / largest_unit.log2().round().exp2()).max(1e-12),
        ..*settings
    };
    let mut results = closed_form(dynamics, &slices, &scaled, watch, notices)?;

    let mut to_simulate = BTreeMap::<_, Vec<usize>>::new();
    for at in (0..slices.len()).filter(|&at| results[at].is_none()) {
        let (date, stretch, _) = key(&groups[at][0]);
        to_simulate.entry((date, stretch)).or_default().push(at);
    }
    let longest = |members: &Vec<usize>| {
        members
            .chunks(monte_carlo::MATURITIES)
            .map(|run| u64::from(slices[run[run.len() - 1]].days))
            .sum::<u64>()
    };
    settings.check_work(to_simulate.values().map(longest).sum())?;
    for (step, ((date, stretch), members)) in to_simulate.iter().enumerate() {
        let wanted: Vec<(u32, &[f64])> =
            members.iter().map(|&at| (slices[at].days, &slices[at].log_strikes[..])).collect();
        let tenor = contracts[groups[members[0]][0]].tenor;
        let factors = stretch.map_or_else(
            || factors[date].clone(),
            |_| vec![tenor.years * crate::market::YEAR / f64::from(tenor.days)],
        );
        let simulated = monte_carlo::price(
            &*dynamics.process,
            &factors,
            &wanted,
            settings,
            &watch.step(step, to_simulate.len()),
        )?;
        members.iter().zip(simulated).for_each(|(&at, values)| results[at] = Some(values));
    }
    let mut values = vec![Value::default(); contracts.len()];
    order
        .into_iter()
        .zip(results.into_iter().flatten().flatten())
        .for_each(|(index, value)| values[index] = value);
    Ok(values)
}

/// For each state and maturity, the log of the factor by which the closed form misses being a distribution; else 0.
pub fn strains(
    pricer: &Pricer,
    states: &[State],
    days: &[u32],
    tolerance: f64,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let Ok(dynamics) = pricer.dynamics(Measure::Q) else { return Ok(Vec::new()) };
    let mut slices = Vec::new();
    for factors in states.iter().map(|state| dynamics.process.factors(state)) {
        let slice = |&days: &u32| {
            // Strikes some deviations out lengthen the period, so that one tail cannot mask the other.
            let reach =
                3.0 * (dynamics.process.expect(&mut factors.clone()).max(4e-5) * f64::from(days)).sqrt();
            Slice {
                days,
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
    Ok(results.into_iter().map(|result| result.err().map_or(0.0, Failure::excess)).collect())
}

/// Each slice's Fourier values, or `None` where it is to be simulated; an error if the method forbids that.
pub(super) fn closed_form(
    dynamics: &Dynamics,
    slices: &[Slice],
    settings: &Settings,
    watch: &Watch,
    notices: &mut Vec<Notice>,
) -> Result<Vec<Option<Vec<Value>>>> {
    if settings.method == Method::MonteCarlo {
        return Ok(vec![None; slices.len()]);
    }
    let results = fourier::price(dynamics, slices, settings, watch)?;
    if let Some(failure) = results.iter().find_map(|result| result.as_ref().err()) {
        let days = distinct(
            slices.iter().zip(&results).filter(|(_, result)| result.is_err()).map(|(slice, _)| slice.days),
        );
        if settings.method == Method::Fourier {
            let at = at_maturities(&days);
            return Err(Error::at("/method", format!("{at} {failure}; use `method` auto or monte_carlo")));
        }
        if *failure != Failure::NoClosedForm {
            notices.push(Notice::Simulated { days, failure: *failure });
        }
    }
    Ok(results.into_iter().map(Result::ok).collect())
}

pub fn at_maturities(days: &[u32]) -> String {
    match days {
        [first, .., last] => format!("at {} maturities from {first} to {last} days", days.len()),
        _ => format!("at {} day(s)", days[0]),
    }
}

fn quoted(
    contracts: &[Contract],
    volatility: impl Fn(&Contract) -> f64,
    settings: &Settings,
    notices: &mut Vec<Notice>,
) -> Vec<Value> {
    let value = |contract: &Contract| {
        let (k, s) = (contract.log_strike(), volatility(contract) * contract.tenor.years.sqrt());
        Value {
            price: black::time_value(k, s),
            delta: black::delta(k, s),
            gamma: Some(black::vega(k, s) / s),
            ..Value::default()
        }
    };
    let values: Vec<Value> = contracts
        .iter()
        .map(|contract| if contract.is_live() { value(contract) } else { Value::default() })
        .collect();
    let convex = |members: &Vec<usize>| {
        let mut calls: Vec<_> =
            members.iter().map(|&index| call(contracts[index].log_strike(), values[index].price)).collect();
        let one_forward =
            members.iter().all(|&index| contracts[index].forward == contracts[members[0]].forward);
        !one_forward || bulge(&mut calls, |_| settings.tolerance) <= 1.0
    };
    if !by_expiry(contracts).iter().all(convex) {
        notices.push(Notice::NotConvex);
    }
    values
}
