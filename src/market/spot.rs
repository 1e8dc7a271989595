//! The spot that quotes imply. Files seldom give the index at the moment of their quotes, and some give none.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::carry::Source;
use super::contract::Contract;
use super::error::ChainError;
use super::expiry::ExpirySlice;
use super::quote::{OptionType, Product, Quote, Underlying};
use super::terms::{self, Terms};
use crate::market::resolution;
use crate::notice::Notices;
use crate::numerics::stats::{finite, median};

/// The forwards' intercept, for contracts of one moment; `None` unless parity gives a forward near enough to tell it by.
pub fn implied(contracts: &[Contract]) -> Option<f64> {
    /// In years. Over longer than these, the error in the carry would be as large as a stale spot's: the first where
    /// other expiries show that carry, and the second where only the rate does.
    const NEAR: f64 = 0.35;
    const NEAR_ALONE: f64 = 0.02;
    /// The carry is taken from the expiries up to this, or the first two, between pairs that are at least so far apart.
    const CARRY_REACH: f64 = 0.6;
    const LEAST_SPAN: f64 = 0.015;
    /// In logs. The nearest expiry is the best witness, unless the next two agree against it by more than this.
    const MOST_DISSENT: f64 = 5e-4;
    let slices = ExpirySlice::of_options_on(Underlying::Index, contracts);
    let of_parity = || slices.iter().filter(|slice| slice.carry.forward_source() == Source::Parity);
    let points: Vec<(f64, f64)> = of_parity()
        .map(|slice| {
            (
                slice.expiry.tenor.years,
                (slice.carry.forward() * (slice.carry.spot() / slice.carry.net_spot())).ln(),
            )
        })
        .enumerate()
        .take_while(|(at, (years, _))| *at < 2 || *years < CARRY_REACH)
        .map(|(_, point)| point)
        .collect();
    let first = of_parity().next()?;
    let mut slopes = Vec::new();
    for (at, near) in points.iter().enumerate() {
        slopes.extend(
            points[at..]
                .iter()
                .filter(|far| far.0 - near.0 > LEAST_SPAN)
                .map(|far| (far.1 - near.1) / (far.0 - near.0)),
        );
    }
    let (drift, reach) =
        finite(median(&mut slopes)).map_or((first.carry.rate(), NEAR_ALONE), |drift| (drift, NEAR));
    let near = points.iter().take_while(|(years, _)| *years < reach).take(3);
    let mut intercepts: Vec<f64> = near.map(|(years, ln_forward)| ln_forward - drift * years).collect();
    let nearest = *intercepts.first()?;
    let typical = if intercepts.len() == 3 { median(&mut intercepts) } else { nearest };
    Some(if (nearest - typical).abs() > MOST_DISSENT { typical } else { nearest }.exp())
}

/// The spot of rows of one moment that state none, by European parity; `None` if no strike has a put and a call.
pub(super) fn of_quotes(quotes: &[Quote], terms: &Terms) -> Result<Option<f64>, ChainError> {
    let Some(guess) = guess(quotes, terms.instant().date) else { return Ok(None) };
    let trial = Terms { spot: Some(guess), dividend_yield: None, marked: None, ..terms.clone() };
    let contracts = resolution::resolve(quotes, &trial, &mut Notices::default())?;
    let of_parity = contracts.iter().filter(|contract| {
        contract.is_live() && contract.forward_source() == Source::Parity && !contract.is_vix()
    });
    let first = of_parity.min_by(|a, b| a.tenor().years.total_cmp(&b.tenor().years));
    let from_first = |first: &Contract| {
        let net_spot = first.forward()
            * first.discount()
            * (terms.dividend_yield.unwrap_or(0.0) * first.tenor().years).exp();
        net_spot + first.carry().escrow()
    };
    Ok(implied(&contracts).or(first.map(from_first)))
}

/// A first guess from rows of one moment that are not yet resolved: the forward of the first expiry that has a put and
/// a call at one strike, by parity where the two are closest. Expiries before `today` are passed over.
pub fn guess(quotes: &[Quote], today: Date) -> Option<f64> {
    let mut mids = BTreeMap::<_, [Option<f64>; 2]>::new();
    for quote in quotes
        .iter()
        .filter(|quote| quote.product == Product::Option && !quote.is_vix() && !quote.has_zero_bid())
    {
        if quote.expiry.is_none_or(|expiry| expiry > today) {
            let contract = ((quote.expiry, quote.days, quote.calendar_days), quote.strike.to_bits());
            mids.entry(contract).or_default()[usize::from(quote.kind == OptionType::Put)] = quote.mid();
        }
    }
    let pairs: Vec<_> = mids
        .into_iter()
        .filter_map(|((expiry, strike), [call, put])| Some((expiry, f64::from_bits(strike), call? - put?)))
        .collect();
    let first = pairs.first()?.0;
    let (_, strike, call_less_put) =
        pairs.iter().filter(|pair| pair.0 == first).min_by(|a, b| a.2.abs().total_cmp(&b.2.abs()))?;
    Some(strike + call_less_put).filter(|forward| terms::MONEY.contains(forward))
}
