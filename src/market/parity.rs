//! Rates and forwards implied by put-call parity: call − put = discount · (forward − strike).

use std::collections::BTreeMap;

use super::contract::{Contract, Source, by_expiry};
use super::quote::{OptionType, Quote};
use crate::numerics::stats::median;

/// Strikes nearest the money that the slope, and so the rate, is fitted on.
const STRIKES_FOR_RATE: usize = 120;
const STRIKES_FOR_FORWARD: usize = 11;
/// An expiry whose own rate has a larger standard error takes the mean of its date's expiries.
const OWN_RATE_ERROR: f64 = 0.002;
/// A mean with a larger standard error is not used.
const POOLED_RATE_ERROR: f64 = 0.01;

struct Pair {
    strike: f64,
    call_less_put: f64,
    spot: f64,
}

#[derive(Clone, Copy)]
struct Estimate {
    rate: f64,
    error: f64,
}

/// Fills in the rates and forwards that would otherwise be assumed.
pub fn imply(contracts: &mut [Contract], quotes: &[Quote]) {
    let expiries = by_expiry(contracts);
    let first_dates: Vec<_> = expiries.iter().map(|members| contracts[members[0]].date).collect();
    let mut done = 0;
    for same_date in first_dates.chunk_by(|a, b| a == b) {
        imply_on_date(contracts, quotes, &expiries[done..done + same_date.len()]);
        done += same_date.len();
    }
}

fn imply_on_date(contracts: &mut [Contract], quotes: &[Quote], expiries: &[Vec<usize>]) {
    let fits: Vec<_> = (expiries.iter())
        .map(|members| {
            let pairs = pairs(contracts, quotes, members);
            let wanted = members.iter().any(|&index| contracts[index].rate_source == Source::Assumed);
            let estimate = wanted.then(|| fit_rate(&pairs, contracts[members[0]].tenor.years)).flatten();
            (pairs, estimate)
        })
        .collect();
    let pooled = pool(fits.iter().filter_map(|fit| fit.1));
    for (members, (pairs, estimate)) in expiries.iter().zip(&fits) {
        let rate = estimate.filter(|own| own.error < OWN_RATE_ERROR).or(pooled);
        let mut growth = None;
        for &index in members {
            let contract = &mut contracts[index];
            if let (Source::Assumed, Some(estimate)) = (contract.rate_source, rate) {
                *contract = Contract { rate_source: Source::Parity, ..contract.with_rate(estimate.rate) };
            }
            if contract.forward_source == Source::Assumed
                && let Some(growth) =
                    *growth.get_or_insert_with(|| forward_over_spot(pairs, contract.discount))
            {
                (contract.forward, contract.forward_source) = (growth * contract.spot, Source::Parity);
            }
        }
    }
}

/// Strikes with a firm quote on both sides, nearest the money first.
fn pairs(contracts: &[Contract], quotes: &[Quote], members: &[usize]) -> Vec<Pair> {
    let mut sides = BTreeMap::<u64, ([Option<f64>; 2], f64)>::new();
    for &index in members {
        let (quote, spot) = (&quotes[index], contracts[index].spot);
        if let Some(mid) = quote.mid().filter(|_| !quote.has_zero_bid()) {
            let slot = sides.entry(quote.strike.to_bits()).or_insert(([None; 2], spot));
            slot.0[usize::from(quote.kind == OptionType::Put)] = Some(mid);
        }
    }
    let mut pairs: Vec<Pair> = (sides.into_iter())
        .filter_map(|(strike, ([call, put], spot))| {
            Some(Pair { strike: f64::from_bits(strike), call_less_put: call? - put?, spot })
        })
        .filter(|pair| (pair.strike / pair.spot).ln().abs() < 0.35)
        .collect();
    pairs.sort_by(|a, b| (a.strike - a.spot).abs().total_cmp(&(b.strike - b.spot).abs()));
    pairs.truncate(STRIKES_FOR_RATE);
    pairs
}

/// The median slope over pairs of strikes half the sample apart, which stale quotes barely move.
fn fit_rate(pairs: &[Pair], years: f64) -> Option<Estimate> {
    if pairs.len() < 3 {
        return None;
    }
    // Taking out each row's spot keeps an index that moved during the snapshot out of the slope.
    let mut points: Vec<(f64, f64)> =
        pairs.iter().map(|pair| (pair.strike, pair.call_less_put - pair.spot)).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let apart = points.iter().zip(&points[points.len() / 2..]);
    let discount = median(&mut apart.clone().map(|(a, b)| (a.1 - b.1) / (b.0 - a.0)).collect::<Vec<_>>());
    let reach = median(&mut apart.map(|(a, b)| b.0 - a.0).collect::<Vec<_>>());
    let mut levels: Vec<f64> = points.iter().map(|(strike, value)| value + discount * strike).collect();
    let centre = median(&mut levels);
    let scatter = 1.4826 * median(&mut levels.iter().map(|level| (level - centre).abs()).collect::<Vec<_>>());
    // Quotes rounded to a tick can line up exactly, so the scatter has a floor.
    let error = 2.5 * scatter.max(5e-6 * pairs[0].spot) / (reach * (pairs.len() as f64).sqrt() * years);
    let rate = -discount.ln() / years;
    (rate.abs() < 1.0).then_some(Estimate { rate, error })
}

fn pool(estimates: impl Iterator<Item = Estimate>) -> Option<Estimate> {
    let (sum, weight) = estimates
        .fold((0.0, 0.0), |(sum, weight), e| (sum + e.rate / e.error.powi(2), weight + e.error.powi(-2)));
    let pooled = Estimate { rate: sum / weight, error: f64::sqrt(weight).recip() };
    (pooled.error < POOLED_RATE_ERROR).then_some(pooled)
}

fn forward_over_spot(pairs: &[Pair], discount: f64) -> Option<f64> {
    let near = pairs.iter().take(STRIKES_FOR_FORWARD);
    let growth = median(
        &mut near.map(|pair| (pair.strike + pair.call_less_put / discount) / pair.spot).collect::<Vec<_>>(),
    );
    (0.2..5.0).contains(&growth).then_some(growth)
}
