//! Rates and forwards implied by put-call parity: call − put = discount · (forward − strike).
//!
//! Several strikes that agree are trusted, even against the spot, which is often the stale one. Fewer are trusted
//! only if carry could explain them.

use std::collections::BTreeMap;

use super::contract::{Contract, Source, by_expiry};
use super::quote::{OptionType, Quote};
use crate::market::notice::ChainNotice;
use crate::notice::Notices;
use crate::numerics::order::sort_by_float;
use crate::numerics::stats::median;

/// Strikes nearest the money that the slope, and so the rate, is fitted on.
const STRIKES_FOR_RATE: usize = 120;
const STRIKES_FOR_FORWARD: usize = 11;
/// An expiry whose own rate has a larger standard error takes the mean of its date's expiries.
const OWN_RATE_ERROR: f64 = 0.002;
/// A mean with a larger standard error is not used.
const POOLED_RATE_ERROR: f64 = 0.01;

/// Rates that a market with listed index options has had. A slope outside them is of stale or American quotes.
const PLAUSIBLE_RATES: std::ops::RangeInclusive<f64> = -0.02..=0.2;

/// So many strikes, whose forwards lie within this share of spot of their median, make a firm forward.
const FIRM_STRIKES: usize = 3;
const FIRM_SCATTER: f64 = 0.005;

/// No index yields more than this a year, less any cost of borrowing it.
const MAX_YIELD: f64 = 0.08;

/// How far a spot may be from the one that quotes were made against: for a thin forward to be used, and for a
/// firm one to pass without remark.
const THIN_SLACK: f64 = 0.005;
const FIRM_SLACK: f64 = 0.02;

struct Pair {
    strike: f64,
    call_less_put: f64,
    spot: f64,
    /// Half the two spreads together; infinite where a side is only a last trade.
    uncertainty: f64,
}

/// What an expiry's quotes say of its forward.
#[derive(Clone, Copy)]
struct Implied {
    /// ln(forward/spot)
    growth: f64,
    strikes: usize,
    is_firm: bool,
    /// Whether even one strike pins it down, by narrow quotes on both sides.
    is_tight: bool,
}

#[derive(Clone, Copy)]
struct Estimate {
    rate: f64,
    error: f64,
}

/// Fills in the rates and forwards that would otherwise be assumed.
pub fn imply(contracts: &mut [Contract], quotes: &[Quote], notices: &mut Notices) {
    let expiries = by_expiry(contracts);
    let chains: Vec<_> =
        expiries.iter().map(|members| (contracts[members[0]].at, contracts[members[0]].is_vix)).collect();
    let mut done = 0;
    for same in chains.chunk_by(|a, b| a == b) {
        let (earlier, expiries) = expiries[..done + same.len()].split_at(done);
        let pairs: Vec<Vec<Pair>> =
            expiries.iter().map(|members| pairs(contracts, quotes, members)).collect();
        if same[0].1 {
            borrow_rates(contracts, expiries, earlier);
        }
        imply_rates(contracts, expiries, &pairs, notices);
        imply_forwards(contracts, expiries, &pairs, notices);
        done += same.len();
    }
}

/// Options on VIX have too few strikes to give a good rate, so they take that of the index's nearest expiry.
fn borrow_rates(contracts: &mut [Contract], on_vix: &[Vec<usize>], earlier: &[Vec<usize>]) {
    for members in on_vix {
        let own = contracts[members[0]];
        let distance = |other: &Contract| (other.tenor.years - own.tenor.years).abs();
        let on_index =
            earlier.iter().rev().map(|members| contracts[members[0]]).take_while(|other| other.at == own.at);
        let known = on_index.filter(|other| other.rate_source != Source::Assumed);
        let Some(nearest) = known.min_by(|a, b| distance(a).total_cmp(&distance(b))) else { continue };
        for &index in members {
            if contracts[index].rate_source == Source::Assumed {
                contracts[index] =
                    Contract { rate_source: nearest.rate_source, ..contracts[index].with_rate(nearest.rate) };
            }
        }
    }
}

fn imply_rates(
    contracts: &mut [Contract],
    expiries: &[Vec<usize>],
    pairs: &[Vec<Pair>],
    notices: &mut Notices,
) {
    let own_rate = |(members, pairs): (&Vec<usize>, &Vec<Pair>)| {
        let is_wanted = members.iter().any(|&index| contracts[index].rate_source == Source::Assumed);
        is_wanted.then(|| fit_rate(pairs, contracts[members[0]].tenor.years)).flatten()
    };
    let estimates: Vec<Option<Estimate>> = expiries.iter().zip(pairs).map(own_rate).collect();
    let is_usual = |estimate: &Estimate| PLAUSIBLE_RATES.contains(&estimate.rate);
    let pooled = pool(estimates.iter().flatten().copied());
    notices.extend(
        pooled
            .filter(|pooled| !is_usual(pooled))
            .map(|pooled| ChainNotice::ImplausibleRate { rate: pooled.rate }),
    );
    for (members, own) in expiries.iter().zip(estimates) {
        let own = own.filter(|own| own.error < OWN_RATE_ERROR);
        let Some(Estimate { rate, .. }) = own.filter(is_usual).or(pooled.filter(is_usual)) else { continue };
        for &index in members {
            if contracts[index].rate_source == Source::Assumed {
                contracts[index] =
                    Contract { rate_source: Source::Parity, ..contracts[index].with_rate(rate) };
            }
        }
    }
}

/// Whether a rate and a yield could take the spot to this forward, give or take `slack`. VIX has no carry.
fn is_plausible(contract: &Contract, growth: f64, slack: f64) -> bool {
    let years = contract.tenor.years;
    let (least_rate, most_rate) = match contract.rate_source {
        Source::Assumed => (*PLAUSIBLE_RATES.start(), *PLAUSIBLE_RATES.end()),
        _ => (contract.rate, contract.rate),
    };
    // Futures trade at a premium over the rate too, though a smaller one than any yield.
    let carry = (least_rate - MAX_YIELD) * years - slack..=(most_rate + 0.5 * MAX_YIELD) * years + slack;
    contract.is_vix || carry.contains(&growth)
}

/// A forward that was given, and that no carry explains.
pub fn far_from_spot(contract: &Contract) -> Option<ChainNotice> {
    let Contract { expiry, forward, spot, .. } = *contract;
    let is_far = contract.is_live()
        && contract.forward_source == Source::Given
        && !is_plausible(contract, (forward / spot).ln(), FIRM_SLACK);
    is_far.then_some(ChainNotice::ForwardFarFromSpot {
        doubted: DoubtedForward { expiry, days: contract.tenor.days, forward, spot, strikes: 0 },
    })
}

fn imply_forwards(
    contracts: &mut [Contract],
    expiries: &[Vec<usize>],
    pairs: &[Vec<Pair>],
    notices: &mut Notices,
) {
    let mut trusted: Vec<Option<f64>> = Vec::new();
    let (mut thin, mut rejected, mut far, mut contradicted) = (Vec::new(), Vec::new(), None, None);
    for (members, pairs) in expiries.iter().zip(pairs) {
        let first = &contracts[members[0]];
        let implied = implied_growth(pairs, first.discount);
        let is_wanted = members.iter().any(|&index| contracts[index].forward_source == Source::Assumed);
        let used =
            implied.filter(|implied| implied.is_firm || is_plausible(first, implied.growth, THIN_SLACK));
        trusted.push(used.map(|used| used.growth));
        let Some(Implied { growth, strikes, is_firm, is_tight }) = implied else { continue };
        let doubted = DoubtedForward {
            expiry: first.expiry,
            days: first.tenor.days,
            forward: first.spot * growth.exp(),
            spot: first.spot,
            strikes,
        };
        match (is_wanted, used) {
            (false, _) => contradicted = contradicted.or(contradiction(first, doubted).filter(|_| is_firm)),
            (true, None) => rejected.push(doubted),
            (true, _) if is_firm => {
                far = far.or((!is_plausible(first, growth, FIRM_SLACK)).then_some(doubted))
            }
            (true, _) => thin.extend((!is_tight).then_some(doubted)),
        }
    }
    notices.extend(
        far.map(|doubted| ChainNotice::ForwardFarFromSpot { doubted }).into_iter().chain(contradicted),
    );
    notices.extend(thin.first().map(|&first| ChainNotice::ThinParity { expiries: thin.len(), first }));
    notices.extend(
        rejected.first().map(|&first| ChainNotice::ParityRejected { expiries: rejected.len(), first }),
    );

    let known: Vec<(f64, f64)> = expiries
        .iter()
        .zip(&trusted)
        .filter_map(|(members, growth)| Some((contracts[members[0]].tenor.years, (*growth)?)))
        .collect();
    let mut borrowed = 0;
    for (members, own) in expiries.iter().zip(trusted) {
        let first = contracts[members[0]];
        let Some(growth) = own.or_else(|| between_expiries(&known, &first)) else { continue };
        let mut is_used = false;
        for &index in members {
            let contract = &mut contracts[index];
            if contract.forward_source == Source::Assumed {
                (contract.forward, contract.forward_source, is_used) =
                    (contract.spot * growth.exp(), Source::Parity, true);
            }
        }
        borrowed += usize::from(is_used && own.is_none());
    }
    notices.push_if(borrowed > 0, ChainNotice::ForwardsInterpolated { expiries: borrowed });
}

/// A forward that parity gives, and that is in doubt.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DoubtedForward {
    pub expiry: Option<jiff::civil::Date>,
    pub days: u32,
    pub forward: f64,
    pub spot: f64,
    pub strikes: usize,
}

/// Where the request gave a forward or a yield, whether the quotes say otherwise.
fn contradiction(contract: &Contract, implied: DoubtedForward) -> Option<ChainNotice> {
    // A forward from a yield is grown at the rate only once that is settled.
    let stated = if contract.forward_source == Source::DividendYield {
        contract.forward / contract.discount
    } else {
        contract.forward
    };
    // Options on VIX have spreads of a percent of their future.
    let slack = if contract.is_vix { FIRM_SLACK } else { FIRM_SCATTER };
    ((stated / implied.forward).ln().abs() > slack)
        .then_some(ChainNotice::ForwardContradicted { stated, implied })
}

/// The growth of an expiry without a forward of its own, from the `known` years and growths of the others.
fn between_expiries(known: &[(f64, f64)], contract: &Contract) -> Option<f64> {
    /// Over less than this, an offset in the spot would pass for carry.
    const LEAST_SPAN: f64 = 0.1;
    let (first, last, years) =
        (*known.first().filter(|_| !contract.is_vix)?, *known.last()?, contract.tenor.years);
    let slope = |from: (f64, f64), to: (f64, f64)| (to.1 - from.1) / (to.0 - from.0);
    if let Some(around) = known.windows(2).find(|pair| pair[0].0 <= years && years < pair[1].0) {
        return Some(around[0].1 + slope(around[0], around[1]) * (years - around[0].0));
    }
    let carry = match () {
        () if last.0 - first.0 >= LEAST_SPAN => slope(first, last),
        () if last.0 >= LEAST_SPAN => last.1 / last.0,
        () => contract.rate,
    };
    let nearest = if years < first.0 { first } else { last };
    Some(nearest.1 + carry * (years - nearest.0))
}

/// Strikes with a firm quote on both sides, nearest the money first.
fn pairs(contracts: &[Contract], quotes: &[Quote], members: &[usize]) -> Vec<Pair> {
    let mut sides = BTreeMap::<u64, ([Option<(f64, f64)>; 2], f64)>::new();
    for &index in members {
        let (quote, spot) = (&quotes[index], contracts[index].spot);
        if let Some(mid) = quote.mid().filter(|_| !quote.has_zero_bid()) {
            let slot = sides.entry(quote.strike.to_bits()).or_insert(([None; 2], spot));
            slot.0[usize::from(quote.kind == OptionType::Put)] =
                Some((mid, quote.spread().map_or(f64::INFINITY, |(bid, ask)| 0.5 * (ask - bid))));
        }
    }
    let mut pairs: Vec<Pair> = (sides.into_iter())
        .filter_map(|(strike, ([call, put], spot))| {
            let (call, put) = (call?, put?);
            Some(Pair {
                strike: f64::from_bits(strike),
                call_less_put: call.0 - put.0,
                spot,
                uncertainty: call.1 + put.1,
            })
        })
        .collect();
    // A VIX future can be far from VIX, so its money is where the call and the put are closest.
    let closest = pairs.iter().min_by(|a, b| a.call_less_put.abs().total_cmp(&b.call_less_put.abs()));
    let future = closest.filter(|_| contracts[members[0]].is_vix).map(|pair| pair.strike);
    let money = |pair: &Pair| future.unwrap_or(pair.spot);
    pairs.retain(|pair| future.is_some() || (pair.strike / pair.spot).ln().abs() < 0.35);
    sort_by_float(&mut pairs, |pair| (pair.strike - money(pair)).abs());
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
    sort_by_float(&mut points, |(strike, _)| *strike);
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

/// The median over the strikes nearest the money.
fn implied_growth(pairs: &[Pair], discount: f64) -> Option<Implied> {
    let near = &pairs[..pairs.len().min(STRIKES_FOR_FORWARD)];
    let mut ratios: Vec<f64> =
        near.iter().map(|pair| (pair.strike + pair.call_less_put / discount) / pair.spot).collect();
    let ratio = median(&mut ratios);
    let agreeing = ratios.iter().filter(|own| (*own - ratio).abs() < FIRM_SCATTER).count();
    let is_firm = agreeing >= FIRM_STRIKES && 2 * agreeing > near.len();
    let is_tight =
        agreeing == near.len() && near.iter().any(|pair| pair.uncertainty < 0.5 * THIN_SLACK * pair.spot);
    (ratio > 0.0).then(|| Implied { growth: ratio.ln(), strikes: near.len(), is_firm, is_tight })
}
