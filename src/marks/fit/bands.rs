//! What a chain's quotes ask of a mark: at each strike, a band of time values, in units of the forward.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::Reason;
use crate::market::carry::Source;
use crate::market::clock::Steps;
use crate::market::contract::Contract;
use crate::market::expiry::ExpirySlice;
use crate::market::quote::{Quote, Underlying};
use crate::numerics::order::sort_by_float;

/// A price without a spread is given one of so much volatility either side, and this share of the forward.
const ASSUMED_VOLATILITY: f64 = 0.001;
const ASSUMED_ROUNDING: f64 = 1e-6;

/// In the money, an error in a forward that was not stated passes for time value, and so does the noise in a large
/// price. These are shares of the forward and of the price.
const DOUBT_OF_FORWARD: f64 = 4e-4;
const DOUBT_OF_PRICE: f64 = 4e-3;

/// Beside so many real spreads, a bare price is a last trade, and is not used.
const ENOUGH_SPREADS: usize = 5;

/// One quote's bid and ask as time values, in units of the forward.
#[derive(Debug, Clone, Copy)]
pub struct Band {
    /// The quote's index in the chain.
    pub index: usize,
    /// The strike, as a share of the forward.
    pub strike: f64,
    /// The time value of the bid; zero where the bid says nothing.
    pub low: f64,
    pub high: f64,
    /// Whether the quote was a price without a spread.
    pub is_assumed: bool,
    /// Why it is not fitted, if it is not.
    pub set_aside: Option<Reason>,
}

impl Band {
    /// Whether the bid bounds the time value from below.
    pub fn is_two_sided(&self) -> bool {
        self.low > 0.0
    }

    /// Whether the band is fitted, and not set aside.
    pub fn is_used(&self) -> bool {
        self.set_aside.is_none()
    }

    /// The band of a quote; `None` if the quote bounds no price.
    pub fn of(index: usize, contract: &Contract, quote: &Quote) -> Option<Self> {
        let strike = contract.strike() / contract.forward();
        let unit = contract.discount() * contract.forward();
        let time_value = |price: f64| (price - contract.price(0.0)) / unit;
        let spread = quote.spread().filter(|(bid, ask)| bid < ask);
        let (low, high, is_assumed) = if let Some((bid, ask)) = spread {
            (time_value(bid), time_value(ask), false)
        } else if let (Some(price), volatility) = contract.market(quote) {
            let vega = volatility.map_or(0.0, |volatility| contract.black_vega(volatility)) / unit;
            let mid = time_value(price);
            let half = ASSUMED_VOLATILITY * vega + ASSUMED_ROUNDING;
            let is_forward_known = !matches!(contract.forward_source(), Source::Parity | Source::Assumed);
            let doubt = if is_forward_known || contract.is_out_of_the_money() {
                0.0
            } else {
                DOUBT_OF_FORWARD + DOUBT_OF_PRICE * price / unit
            };
            ((mid - half).max(0.5 * mid) - doubt, (mid + half).min(2.0 * mid).max(mid) + doubt, true)
        } else {
            (
                0.0,
                time_value(quote.european_ask().filter(|_| {
                    quote.ask.get() > Some(0.0) && !quote.is_crossed() && !quote.is_negative()
                })?),
                false,
            )
        };
        let set_aside = match () {
            () if high <= 0.0 => Some(Reason::BelowIntrinsic),
            () if low >= strike.min(1.0) => Some(Reason::AboveBound),
            () => None,
        };
        Some(Self { index, strike, low: low.max(0.0), high, is_assumed, set_aside })
    }
}

/// The bands of one maturity, by strike.
#[derive(Debug, Clone)]
pub struct QuotedExpiry {
    pub steps: Steps,
    pub bands: Vec<Band>,
}

impl QuotedExpiry {
    /// At most so many of the firm bands, nearest the money first.
    pub fn nearest(&self, most: usize) -> Vec<&Band> {
        let (below, above) = self.bands.split_at(self.bands.partition_point(|band| band.strike < 1.0));
        let is_firm = |band: &&Band| band.is_used() && band.is_two_sided();
        let mut bands: Vec<&Band> = below
            .iter()
            .rev()
            .filter(is_firm)
            .take(most)
            .chain(above.iter().filter(is_firm).take(most))
            .collect();
        sort_by_float(&mut bands, |band| band.strike.ln().abs());
        bands.truncate(most);
        bands
    }

    /// The bands that are fitted and have a bid.
    pub fn firm(&self) -> impl Iterator<Item = &Band> {
        self.bands.iter().filter(|band| band.is_used() && band.is_two_sided())
    }
}

/// Gathers the bands of the options on one underlying, by maturity.
/// A strike is represented by its option out of the money, unless only the other has a spread.
pub fn gather(contracts: &[Contract], quotes: &[Quote], on: Underlying) -> Vec<QuotedExpiry> {
    let mut by_steps = BTreeMap::<u64, Vec<usize>>::new();
    for slice in ExpirySlice::of_options_on(on, contracts) {
        by_steps.entry(slice.expiry.tenor.steps.0.to_bits()).or_default().extend(slice.rows);
    }
    let expiry = |(steps, members): (u64, Vec<usize>)| {
        let invertible = members.into_iter().filter(|&index| contracts[index].is_invertible());
        let mut bands: Vec<Band> =
            invertible.filter_map(|index| Band::of(index, &contracts[index], &quotes[index])).collect();
        if bands.iter().filter(|band| band.is_two_sided() && !band.is_assumed).count() >= ENOUGH_SPREADS {
            bands.retain(|band| !band.is_assumed);
        }
        let listed = |band: &Band| contracts[band.index].strike();
        let rank = |band: &Band| {
            2 * u8::from(band.is_assumed) + u8::from(!contracts[band.index].is_out_of_the_money())
        };
        sort_by_float(&mut bands, |band| rank(band).into());
        sort_by_float(&mut bands, listed);
        let best = bands
            .chunk_by(|a, b| listed(a) == listed(b))
            .flat_map(|same| same.iter().filter(|band| rank(band) == rank(&same[0])));
        QuotedExpiry { steps: Steps(f64::from_bits(steps)), bands: best.copied().collect() }
    };
    by_steps.into_par_iter().map(expiry).filter(|expiry| !expiry.bands.is_empty()).collect()
}
