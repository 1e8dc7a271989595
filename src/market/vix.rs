//! A chain's own VIX, by Cboe's method.
//!
//! An expiry's variance is σ² = (2/T)·Σ (ΔK/K²)·e^(RT)·Q(K) − (F/K₀ − 1)²/T, over the mids Q of the options out of the
//! money. The two expiries around 30 days are then interpolated in σ²T.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use jiff::civil::Weekday;

use super::Instant;
use super::calendar::calendar_days;
use super::carry::{Carry, Source};
use super::contract::Contract;
use super::expiry::ExpirySlice;
use super::quote::{Quote, Settlement, Underlying};

const HORIZON: f64 = 30.0 / 365.0;

/// Cboe's two expiries are within a week of the horizon, counted in whole days.
const WINDOW: RangeInclusive<f64> = 23.0..=37.0;

/// An expiry with fewer strikes on either side does not span its distribution.
const LEAST_STRIKES: usize = 2;

/// Nor does one whose farthest put or call is worth more than this share of the option at the money.
const MOST_AT_END: f64 = 0.25;

/// The mids of the put and the call: zero where the bid is.
type Mids = [Option<f64>; 2];

struct Term {
    years: f64,
    total_variance: f64,
    is_in_window: bool,
    is_standard: bool,
}

/// The chain's own VIX in percent, at each valuation time whose quoted expiries lie on both sides of 30 days.
pub fn by_time(contracts: &[Contract], quotes: &[Quote]) -> BTreeMap<Instant, f64> {
    let slices = ExpirySlice::of_options_on(Underlying::Index, contracts);
    let chains = slices.chunk_by(ExpirySlice::are_of_one_chain);
    chains.filter_map(|chain| Some((chain[0].expiry.at, of_chain(contracts, quotes, chain)?))).collect()
}

fn of_chain(contracts: &[Contract], quotes: &[Quote], chain: &[ExpirySlice]) -> Option<f64> {
    let opens_on = |date| {
        chain.iter().any(|other| other.expiry.date == date && other.expiry.settlement == Settlement::Am)
    };
    let term = |slice: &ExpirySlice| {
        let expiry = &slice.expiry;
        let days = expiry
            .date
            .map_or(expiry.calendar_days(), |date| calendar_days(expiry.at.local.date(), date).into());
        let is_in_window = WINDOW.contains(&days);
        // Cboe takes Fridays, and on a third Friday the options that settle at the open.
        let is_standard = expiry.date.is_some_and(|date| date.weekday() == Weekday::Friday)
            && (expiry.settlement == Settlement::Am || !opens_on(expiry.date))
            && is_in_window;
        let total_variance = total_variance(contracts, quotes, slice)?;
        Some(Term { years: expiry.tenor.years, total_variance, is_in_window, is_standard })
    };
    let (near, next) = chain.split_at(chain.partition_point(|slice| slice.expiry.tenor.years <= HORIZON));
    let near = best(near.iter().rev().filter_map(term))?;
    let total = if HORIZON - near.years < 1e-9 {
        near.total_variance
    } else {
        let next = best(next.iter().filter_map(term))?;
        let share = (HORIZON - near.years) / (next.years - near.years);
        near.total_variance + share * (next.total_variance - near.total_variance)
    };
    Some(100.0 * (total / HORIZON).sqrt())
}

/// Of terms that run away from the horizon: the first that Cboe would take, else the nearest.
fn best(mut terms: impl Iterator<Item = Term>) -> Option<Term> {
    let nearest = terms.next()?;
    if nearest.is_standard {
        return Some(nearest);
    }
    terms.take_while(|term| term.is_in_window).find(|term| term.is_standard).or(Some(nearest))
}

/// σ²T
fn total_variance(contracts: &[Contract], quotes: &[Quote], slice: &ExpirySlice) -> Option<f64> {
    let mut by_strike = BTreeMap::<u64, Mids>::new();
    for &index in &slice.rows {
        let contract = &contracts[index];
        let quote = &quotes[index];
        // Some vendors leave a bid of zero blank.
        let lacks_bid = quote.has_zero_bid() || (quote.bid.get().is_none() && quote.ask.get() > Some(0.0));
        let mid = if lacks_bid { Some(0.0) } else { contract.market(quote).0 };
        by_strike.entry(contract.strike().to_bits()).or_default()[usize::from(!contract.is_put())] = mid;
    }
    let strikes: Vec<(f64, Mids)> =
        by_strike.into_iter().map(|(bits, mids)| (f64::from_bits(bits), mids)).collect();
    let forward = forward(slice.carry, &strikes);
    let centre = strikes.partition_point(|(strike, _)| *strike <= forward).checked_sub(1)?;
    let (central_strike, [put, call]) = strikes[centre];
    // Where one of the two is not quoted, parity gives it.
    let call_less_put = slice.carry.discount() * (forward - central_strike);
    let central_put = put.or(call.map(|call| call - call_less_put))?;
    let central_call = call.or(put.map(|put| put + call_less_put))?;
    let central_mid = 0.5 * (central_put + central_call);

    let puts = wing(central_mid, strikes[..centre].iter().rev().map(|(strike, mids)| (*strike, mids[0])));
    let calls = wing(central_mid, strikes[centre + 1..].iter().map(|(strike, mids)| (*strike, mids[1])));
    if puts.len().min(calls.len()) < LEAST_STRIKES {
        return None;
    }
    // Strikes that stop short of a wing would leave much of the variance out.
    if [&puts, &calls].iter().any(|wing| wing[wing.len() - 1].1 > MOST_AT_END * central_mid) {
        return None;
    }
    let used: Vec<(f64, f64)> =
        puts.into_iter().rev().chain([(central_strike, central_mid)]).chain(calls).collect();
    let contribution = |(index, (strike, mid)): (usize, &(f64, f64))| {
        let before = index.saturating_sub(1);
        let after = (index + 1).min(used.len() - 1);
        let strike_interval = (used[after].0 - used[before].0) / (after - before) as f64;
        strike_interval * mid / (strike * strike)
    };
    let strip = used.iter().enumerate().map(contribution).sum::<f64>();
    let forward_correction = (forward / central_strike - 1.0).powi(2);
    let total = 2.0 * strip / slice.carry.discount() - forward_correction;
    (total > 0.0).then_some(total)
}

/// By parity at the strike where the call and the put are closest, unless the forward was stated.
fn forward(carry: Carry, strikes: &[(f64, Mids)]) -> f64 {
    /// A pair further than this from the forward that all the pairs give is stale.
    const AGREEMENT: f64 = 0.005;
    let difference = |&(strike, [put, call]): &(f64, Mids)| {
        Some((strike, call.filter(|mid| *mid > 0.0)? - put.filter(|mid| *mid > 0.0)?))
    };
    let closest = strikes.iter().filter_map(difference).min_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
    let implied = closest.map(|(strike, difference)| strike + difference / carry.discount());
    implied
        .filter(|implied| {
            carry.forward_source() != Source::Given && (implied / carry.forward() - 1.0).abs() < AGREEMENT
        })
        .unwrap_or(carry.forward())
}

/// The strikes with a bid, outward until two in a row have none.
///
/// Cboe's own feed has no wild quotes, so its method has no rule for them. Here one is passed over.
fn wing(central_mid: f64, outward: impl Iterator<Item = (f64, Option<f64>)>) -> Vec<(f64, f64)> {
    /// Prices fall outward, and a wide spread or a tick raises a mid by less than this over the few before it.
    const WILD: f64 = 5.0;
    const FEW: usize = 3;
    let mut used = Vec::<(f64, f64)>::new();
    let mut without_bid = 0;
    for (strike, mid) in outward.filter_map(|(strike, mid)| Some((strike, mid?))) {
        let before = used.iter().rev().map(|(_, mid)| *mid).chain([central_mid]).take(FEW);
        if mid > WILD * before.fold(0.0, f64::max) {
            continue;
        }
        without_bid = if mid > 0.0 { 0 } else { without_bid + 1 };
        match without_bid {
            0 => used.push((strike, mid)),
            1 => {}
            _ => break,
        }
    }
    used
}
