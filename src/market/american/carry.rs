//! The carry that one moment's American quotes imply, and the contracts that take it.

use super::pairs::{ChainSpot, PairedExpiry};
use super::search::{CarrySearch, Hypothesis, OpenTerms};
use crate::error::Stopped;
use crate::market::carry::Source;
use crate::market::contract::Contract;
use crate::market::curve::LEAST_YEARS_OF_CARRY;
use crate::market::dividends::Dividends;
use crate::market::expiry::{Expiry, ExpirySlice};
use crate::market::instrument::Exercise;
use crate::market::quote::Quote;
use crate::market::terms::Terms;
use crate::numerics::stats::median;

/// A spot, dividends, and each paired expiry's rate and forward. What else is in a forward is its borrow.
pub(super) struct ImpliedCarry {
    pub fit: Hypothesis,
    pub dividends: Dividends,
}

impl ImpliedCarry {
    /// Fits the slices, which are of one moment, as `exercise` if that is given; `None` if they have too few pairs.
    pub fn fit(
        slices: &[ExpirySlice],
        contracts: &[Contract],
        quotes: &[Quote],
        exercise: Option<Exercise>,
        open: OpenTerms,
        terms: &Terms,
    ) -> Result<Option<Self>, Stopped> {
        const LEAST_PAIRS: usize = 5;
        /// A put has no premium at a rate of zero, from where a search would not see that a higher one gives it any.
        const FIRST_RATE: f64 = 0.02;
        let rows = slices.iter().flat_map(|slice| &slice.rows);
        let stated = median(&mut rows.map(|&row| contracts[row].spot()).collect::<Vec<_>>());
        let paired = slices.iter().filter_map(|slice| {
            PairedExpiry::new(slice, contracts, quotes, stated, exercise, &terms.market.calendar)
        });
        let mut start = Hypothesis::new(paired.collect(), stated);
        if start.pairs() < LEAST_PAIRS {
            return Ok(None);
        }
        terms.watch.check_unhurried()?;
        if open.rate {
            start.expiries.iter_mut().for_each(|expiry| expiry.rate = FIRST_RATE);
        }
        let search = CarrySearch { terms, open, known: terms.known_dividends() };
        let (fit, dividends) = match exercise {
            Some(Exercise::European) => (search.fit_forwards(start)?, search.known),
            _ => search.run(start)?,
        };
        Ok(Some(Self { fit, dividends }))
    }

    /// Gives its rates and forwards to the contracts that lack them. Returns the number of slices that had no pairs,
    /// which take their neighbours' rate and borrow.
    pub fn apply(&self, slices: &mut [ExpirySlice], contracts: &mut [Contract], terms: &Terms) -> usize {
        let Hypothesis { ref expiries, spot: ChainSpot { stated, implied }, has_rate, .. } = self.fit;
        let net_spot = |expiry: &Expiry, rate: f64| {
            implied - self.dividends.escrow(expiry, rate, &terms.market.calendar)
        };
        let borrow = |own: &PairedExpiry| {
            own.rate * own.expiry.tenor.years - (own.ln_forward - net_spot(&own.expiry, own.rate).ln())
        };
        let mut interpolated = 0;
        for slice in slices {
            let years = slice.expiry.tenor.years;
            let next = expiries.partition_point(|own| own.expiry.key() < slice.expiry.key());
            let [before, after] =
                [next.saturating_sub(1), next.min(expiries.len() - 1)].map(|at| &expiries[at]);
            let [early, late] = [before, after].map(|own| own.expiry.tenor.years);
            let share = if late > early { (years - early) / (late - early) } else { 1.0 };
            let rate = before.rate + share * (after.rate - before.rate);
            // Over a few days, a borrow is mostly the error of a forward, and would be magnified further out.
            let beyond = if years > late && late < LEAST_YEARS_OF_CARRY { 1.0 } else { years / late };
            let own_borrow = if late > early {
                borrow(before) + share * (borrow(after) - borrow(before))
            } else {
                borrow(after) * beyond
            };
            let forward = net_spot(&slice.expiry, rate) * (rate * years - own_borrow).exp();
            if has_rate {
                slice.fill_rate(contracts, rate, Source::Parity);
            }
            if slice.lacks_forward(contracts) {
                interpolated += usize::from(after.expiry.key() != slice.expiry.key());
                slice.fill_forward(contracts, &|spot| spot * (forward / stated), Source::Parity);
            }
        }
        interpolated
    }
}
