//! Futures in a chain, and the options on VIX that are quoted against them.

use std::collections::{BTreeMap, HashMap};

use jiff::ToSpan;
use jiff::civil::Date;

use super::Instant;
use super::calendar::Calendar;
use super::contract::{Contract, Source, by_expiry_where};
use super::curve::Curve;
use super::quote::{Instrument, Quote};
use crate::numerics::stats::median;

/// VIX has closed between 9 and 83. A spot outside this span is the index's, or the customary 100.
pub const VIX_LEVELS: std::ops::Range<f64> = 5.0..100.0;
/// Holds the place of a level that no row states, until a future or a model gives one.
pub const USUAL_VIX: f64 = 20.0;

/// The sessions that VIX spans when it settles on this day: from that open to the open 30 days later.
pub(super) fn vix_sessions(expiry: Date, calendar: &Calendar) -> u8 {
    calendar.count(expiry.saturating_sub(1.day()), expiry.saturating_add(29.days())) as u8
}

/// The level of VIX that the rows on it state, at each valuation time.
pub fn vix_levels(contracts: &[Contract], quotes: &[Quote]) -> BTreeMap<Instant, f64> {
    let mut levels = BTreeMap::<_, Vec<f64>>::new();
    for (contract, quote) in contracts.iter().zip(quotes).filter(|(contract, _)| contract.is_vix) {
        quote.spot.get().into_iter().for_each(|level| levels.entry(contract.at).or_default().push(level));
    }
    levels.into_iter().map(|(at, mut levels)| (at, median(&mut levels))).collect()
}

/// Gives options on VIX the quoted future of their expiry, and a mark's rates.
pub(super) fn prepare_vix(contracts: &mut [Contract], quotes: &[Quote], rates: Option<&Curve>) {
    for members in by_expiry_where(contracts, |contract| contract.is_vix) {
        let mut futures = members.iter().filter(|&&index| quotes[index].instrument == Instrument::Future);
        let quoted = futures.find_map(|&index| quotes[index].mid());
        for index in members {
            let contract = &mut contracts[index];
            if let (Some(future), Source::Assumed) = (quoted, contract.forward_source) {
                (contract.forward, contract.forward_source) = (future, Source::Given);
            }
            if let (Some(rates), Source::Assumed) = (rates, contract.rate_source) {
                *contract = Contract {
                    rate_source: Source::Mark,
                    ..contract.with_rate(rates.at(contract.tenor.years).rate)
                };
            }
        }
    }
}

/// Gives futures the forwards that parity found for the options, and rows on VIX without a level their future for one.
pub(super) fn follow_options(contracts: &mut [Contract], quotes: &[Quote]) {
    let (mut curves, mut vix_futures) = (HashMap::new(), HashMap::new());
    let is_open = |contract: &Contract| {
        !contract.is_option() && contract.is_live() && contract.forward_source == Source::Assumed
    };
    if contracts.iter().any(is_open) {
        let mut implied: Vec<Contract> =
            contracts.iter().filter(|contract| contract.forward_source == Source::Parity).copied().collect();
        vix_futures.extend(
            implied.iter().filter(|option| option.is_vix).map(|option| (option.expiry_key(), option.forward)),
        );
        implied.retain(|option| !option.is_vix);
        implied.sort_by_key(|option| option.at);
        curves.extend(implied.chunk_by(|a, b| a.at == b.at).map(|chain| (chain[0].at, Curve::of(chain))));
    }
    for future in contracts.iter_mut().filter(|contract| is_open(contract)) {
        if let Some(level) = vix_futures.get(&future.expiry_key()) {
            (future.forward, future.forward_source) = (*level, Source::Parity);
        } else if let Some(curve) = curves.get(&future.at) {
            curve.complete_from(std::slice::from_mut(future), Source::Parity);
        }
    }
    for (contract, _) in contracts
        .iter_mut()
        .zip(quotes)
        .filter(|(contract, quote)| contract.is_vix && quote.spot.get().is_none())
    {
        contract.spot = contract.forward;
    }
}
