//! Signs that a chain is not what it was read as: prices in the strike's currency, of the stated types.

use super::carry::Source;
use super::contract::Contract;
use super::expiry::ExpirySlice;
use super::futures::{USUAL_VIX, VIX_LEVELS};
use super::quote::{OptionType, Quote};
use crate::market::notice::ChainNotice;
use crate::notice::Notices;
use crate::numerics::order::sort_by_float;
use crate::numerics::stats::median;

/// Adds a notice for each sign. None of them refuses the chain.
pub fn warn(contracts: &[Contract], quotes: &[Quote], notices: &mut Notices) {
    let lacks_future = |(contract, quote): &(&Contract, &Quote)| {
        contract.is_live() && contract.is_option() && !contract.is_invertible() && quote.is_quoted()
    };
    let on_vix = contracts.iter().zip(quotes).filter(lacks_future).count();
    notices.push_if(on_vix > 0, ChainNotice::VixOptions { options: on_vix });
    notices.extend(mixed_levels(contracts));
    notices
        .extend(contracts.iter().zip(quotes).find_map(|(contract, quote)| far_from_quote(contract, quote)));
    notices.extend(
        contracts
            .chunk_by(|a, b| a.forward() == b.forward())
            .find_map(|run| super::parity::far_from_spot(&run[0])),
    );
    let expired = contracts.iter().filter(|contract| contract.is_expired()).count();
    notices.push_if(2 * expired > contracts.len(), ChainNotice::MostlyExpired { options: expired });
    if let Some(ratio) = strikes_off_scale(contracts) {
        return notices.push(ChainNotice::StrikesOffScale { ratio });
    }
    if !quotes.iter().any(Quote::is_quoted) {
        return;
    }
    let expiries = ExpirySlice::of_options(contracts);
    notices.extend(wrong_types(contracts, quotes, &expiries));
    if let Some(ratio) = odd_scale(contracts, quotes) {
        notices.push(ChainNotice::OddQuoteScale { ratio });
    } else if [OptionType::Put, OptionType::Call]
        .into_iter()
        .any(|kind| looks_american(contracts, quotes, &expiries, kind))
    {
        notices.push(ChainNotice::StaysAtExerciseValue);
    }
}

/// A future whose quote could not be of what it was read as. One on VIX takes its quote for its level.
fn far_from_quote(contract: &Contract, quote: &Quote) -> Option<ChainNotice> {
    /// A price in a book may be an old one.
    const FAR: f64 = 0.1;
    if contract.instrument().payoff != super::instrument::Payoff::Future || !contract.is_live() {
        return None;
    }
    let own = quote.mid()?;
    let is_far = if contract.is_vix() {
        !VIX_LEVELS.contains(&own)
    } else {
        (own / contract.forward()).ln().abs() > FAR
    };
    let level = if contract.is_vix() { USUAL_VIX } else { contract.forward() };
    is_far.then_some(ChainNotice::FutureFarFromQuote { line: quote.line, level, quote: own })
}

/// Two spots of one moment that no single index could have.
fn mixed_levels(contracts: &[Contract]) -> Option<ChainNotice> {
    const FAR: f64 = 2.0;
    let mut on_index = contracts.iter().filter(|contract| !contract.is_vix());
    let first = on_index.next()?;
    let other = on_index.find(|other| {
        other.at() == first.at() && !(FAR.recip()..FAR).contains(&(other.spot() / first.spot()))
    })?;
    Some(ChainNotice::MixedUnderlyings { first: first.spot(), other: other.spot() })
}

/// Strike over spot for the nearest strike, if even that is an order of magnitude away.
fn strikes_off_scale(contracts: &[Contract]) -> Option<f64> {
    const FAR: f64 = 8.0;
    let ratios = || {
        contracts
            .iter()
            .filter(|contract| contract.is_option())
            .map(|contract| contract.strike() / contract.spot())
    };
    let is_off = ratios().all(|ratio| !(FAR.recip()..FAR).contains(&ratio));
    is_off.then(|| ratios().min_by(|a, b| a.ln().abs().total_cmp(&b.ln().abs()))).flatten()
}

/// A call is worth less as its strike rises, and a put more. One contract has one price.
fn wrong_types(contracts: &[Contract], quotes: &[Quote], expiries: &[ExpirySlice]) -> Option<ChainNotice> {
    let mut repeated = 0;
    for kind in [OptionType::Call, OptionType::Put] {
        let mut right = 0;
        let mut wrong = 0;
        for ExpirySlice { rows: members, .. } in expiries {
            let of_kind = members.iter().filter(|&&index| quotes[index].kind == kind);
            let mut mids: Vec<(&Contract, f64)> =
                of_kind.filter_map(|&index| Some((&contracts[index], quotes[index].listed_mid()?))).collect();
            sort_by_float(&mut mids, |(contract, _)| contract.strike());
            for pair in mids.windows(2) {
                let [(low, low_mid), (high, high_mid)] = [pair[0], pair[1]];
                let rise = (high_mid - low_mid) * low.sign();
                if high.strike() == low.strike() {
                    // Two snapshots of one day differ a little, and their spots say so.
                    repeated +=
                        usize::from(high.spot() == low.spot() && rise.abs() > 0.2 * high_mid.max(low_mid));
                } else {
                    (right, wrong) = (right + usize::from(rise < 0.0), wrong + usize::from(rise > 0.0));
                }
            }
        }
        if wrong >= 2 && wrong > 2 * right {
            return Some(ChainNotice::TypeLooksWrong { kind });
        }
    }
    (repeated >= 2).then_some(ChainNotice::RepeatedContracts { count: repeated })
}

fn odd_scale(contracts: &[Contract], quotes: &[Quote]) -> Option<f64> {
    let mut ratios: Vec<f64> = (contracts.iter().zip(quotes))
        .filter_map(|(contract, quote)| {
            let intrinsic = contract.sign() * (contract.spot() - contract.strike());
            (intrinsic > 0.05 * contract.spot() && !contract.is_vix() && contract.is_option())
                .then_some(quote.listed_mid()? / intrinsic)
        })
        .collect();
    let ratio = median(&mut ratios);
    (ratios.len() >= 3 && !(0.3..20.0).contains(&ratio)).then_some(ratio)
}

/// Where carry should take a European option well below its exercise value, an American's quote stays up.
fn looks_american(
    contracts: &[Contract],
    quotes: &[Quote],
    expiries: &[ExpirySlice],
    kind: OptionType,
) -> bool {
    let mut tested = 0;
    let mut floored = 0;
    for ExpirySlice { rows: members, .. } in expiries {
        let side = |same: bool| {
            members
                .iter()
                .map(|&i| (&contracts[i], &quotes[i]))
                .filter(move |(_, quote)| (quote.kind == kind) == same)
        };
        let mut opposite_asks: Vec<(f64, f64)> =
            side(false).filter_map(|(c, quote)| Some((c.strike(), quote.spread()?.1))).collect();
        sort_by_float(&mut opposite_asks, |(strike, _)| *strike);
        let opposite_ask = |strike: f64| {
            Some(opposite_asks[opposite_asks.binary_search_by(|ask| ask.0.total_cmp(&strike)).ok()?].1)
        };
        for (option, quote) in side(true).filter(|(option, _)| {
            option.forward_source() != Source::Assumed && !option.is_vix() && !option.is_american()
        }) {
            let exercise = option.exercise_value();
            let least = option.price(0.0) + 1e-3 * option.spot();
            let spread = if least < exercise { quote.spread() } else { None };
            let Some((bid, ask)) = spread else { continue };
            let Some(european) = opposite_ask(option.strike()).map(|opposite| least + opposite) else {
                continue;
            };
            if european < exercise {
                tested += 1;
                floored += usize::from(european < bid && ask >= exercise);
            }
        }
    }
    floored >= 3 && 2 * floored > tested
}
