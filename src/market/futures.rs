//! Futures in a chain, and the options on VIX that are quoted against them.

use std::collections::{BTreeMap, HashMap};

use jiff::ToSpan;
use jiff::civil::Date;

use super::Instant;
use super::calendar::Calendar;
use super::carry::Source;
use super::contract::Contract;
use super::curve::ForwardCurve;
use super::expiry::ExpirySlice;
use super::quote::{Product, Quote, Underlying};
use crate::numerics::stats::median;

/// VIX has closed between 9 and 83. A spot outside this span is the index's, or the customary 100.
pub const VIX_LEVELS: std::ops::Range<f64> = 5.0..100.0;
/// A placeholder for a level of VIX that no row states, until a future or a model gives one.
pub const USUAL_VIX: f64 = 20.0;

/// The sessions that VIX spans when it settles on this day: from that open to the open 30 days later.
pub(super) fn vix_sessions(expiry: Date, calendar: &Calendar) -> u8 {
    calendar.count(expiry.saturating_sub(1.day()), expiry.saturating_add(29.days())) as u8
}

/// The level of VIX that the rows on it state, at each valuation time.
pub fn vix_levels(contracts: &[Contract], quotes: &[Quote]) -> BTreeMap<Instant, f64> {
    let mut levels = BTreeMap::<_, Vec<f64>>::new();
    for (contract, quote) in contracts.iter().zip(quotes).filter(|(contract, _)| contract.is_vix()) {
        if let Some(level) = quote.spot.get() {
            levels.entry(contract.at()).or_default().push(level);
        }
    }
    levels.into_iter().map(|(at, mut levels)| (at, median(&mut levels))).collect()
}

/// Gives options on VIX the quoted future of their expiry, and a mark's rates.
pub(super) fn prepare_vix(contracts: &mut [Contract], quotes: &[Quote], rates: Option<&ForwardCurve>) {
    for mut slice in ExpirySlice::of_vix(contracts) {
        let mut futures = slice.rows.iter().filter(|&&row| quotes[row].product == Product::Future);
        if let Some(future) = futures.find_map(|&row| quotes[row].mid()) {
            slice.fill_forward(contracts, &|_| future, Source::Given);
        }
        if let Some(rates) = rates {
            slice.fill_rate(contracts, rates.at(slice.expiry.tenor.years).rate, Source::Mark);
        }
    }
}

/// Gives futures the forwards that parity found for the options, and rows on VIX without a level their future for one.
pub(super) fn follow_options(contracts: &mut [Contract], quotes: &[Quote]) {
    let lacks_forward = |contract: &Contract| {
        !contract.is_option() && contract.is_live() && contract.forward_source() == Source::Assumed
    };
    if contracts.iter().any(lacks_forward) {
        let by_parity = contracts.iter().filter(|contract| contract.forward_source() == Source::Parity);
        let mut vix_futures = HashMap::new();
        let mut on_index = BTreeMap::<Instant, Vec<Contract>>::new();
        for option in by_parity {
            match option.underlying() {
                Underlying::Vix => drop(vix_futures.insert(option.expiry().key(), option.forward())),
                Underlying::Index => on_index.entry(option.at()).or_default().push(*option),
            }
        }
        let curves: HashMap<Instant, ForwardCurve> =
            on_index.iter().map(|(at, chain)| (*at, ForwardCurve::of(chain, 1.0))).collect();
        for future in contracts.iter_mut().filter(|contract| lacks_forward(contract)) {
            if let Some(level) = vix_futures.get(&future.expiry().key()) {
                *future = future.with_forward_from(*level, Source::Parity);
            } else if let Some(curve) = curves.get(&future.at()) {
                let at = future.at();
                curve.complete(std::slice::from_mut(future), at, Source::Parity);
            }
        }
    }
    for (contract, quote) in contracts.iter_mut().zip(quotes) {
        if contract.is_vix() && quote.spot.get().is_none() {
            *contract = contract.with_carry(contract.carry().with_spot(contract.forward()));
        }
    }
}
