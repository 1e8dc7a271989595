//! Resolves a chain whose options may be American: their style, their carry and their quotes' twins.

use std::collections::{BTreeMap, HashSet};

use super::carry::ImpliedCarry;
use super::pairs::ChainSpot;
use super::search::OpenTerms;
use super::{EarlyExercise, style};
use crate::market::carry::Carry;
use crate::market::chain::rows_by_time;
use crate::market::contract::Contract;
use crate::market::dividends::DividendsByTime;
use crate::market::error::ChainError;
use crate::market::expiry::ExpirySlice;
use crate::market::implied;
use crate::market::notice::ChainNotice;
use crate::market::quote::{Quote, TwinQuote, Underlying};
use crate::market::resolution;
use crate::market::terms::Terms;
use crate::notice::{NoticeKind, Notices};

/// A chain's contracts, with what its quotes imply beside their carry.
pub struct ResolvedRows {
    pub contracts: Vec<Contract>,
    pub dividends: DividendsByTime,
    /// The spot that was stated, where American quotes imply another, which the contracts then have.
    pub stale_spot: Option<f64>,
}

/// `is_spot_open` says that the terms' spot is only a first guess.
pub fn resolve(
    quotes: &mut [Quote],
    terms: &Terms,
    is_spot_open: bool,
    notices: &mut Notices,
) -> Result<ResolvedRows, ChainError> {
    let mut contracts = resolution::dated_contracts(quotes, terms, notices)?;
    style::decide(&mut contracts, quotes, terms, notices)?;
    let mut rows = ResolvedRows { contracts, dividends: terms.dividends_by_time(), stale_spot: None };
    if rows.contracts.iter().any(Contract::is_american) && quotes.iter().any(Quote::is_quoted) {
        rows.imply_carry(quotes, terms, is_spot_open, notices)?;
        rows.settle_twins(quotes, terms, notices)?;
    } else {
        resolution::settle_carry(&mut rows.contracts, quotes, terms, &rows.dividends, notices)?;
        implied::price_volatilities(&rows.contracts, quotes);
    }
    Ok(rows)
}

impl ResolvedRows {
    /// Fills in what the pairs of each valuation time imply.
    fn imply_carry(
        &mut self,
        quotes: &[Quote],
        terms: &Terms,
        is_spot_open: bool,
        notices: &mut Notices,
    ) -> Result<(), ChainError> {
        let contracts = &mut self.contracts;
        let mut slices = ExpirySlice::of_options_on(Underlying::Index, contracts);
        let mut factors = BTreeMap::new();
        let mut interpolated = 0;
        for chain in slices.chunk_by_mut(ExpirySlice::are_of_one_chain) {
            let lacks_forward = chain.iter().any(|slice| slice.lacks_forward(contracts));
            let lacks_rate = chain.iter().any(|slice| slice.lacks_rate(contracts));
            let has_yield =
                terms.dividend_yield.is_some() || quotes[chain[0].rows[0]].dividend_yield.get().is_some();
            let is_told_none = terms.dividends.as_ref().is_some_and(|dividends| dividends.is_empty());
            let open =
                OpenTerms { rate: lacks_rate, dividends: !has_yield && !is_told_none, spot: is_spot_open };
            if !lacks_forward && !lacks_rate {
                continue;
            }
            let Some(carry) = ImpliedCarry::fit(chain, contracts, quotes, None, open, terms)? else {
                continue;
            };
            interpolated += carry.apply(chain, contracts, terms);
            let ChainSpot { stated, implied } = carry.fit.spot;
            if lacks_forward && implied != stated {
                factors.insert(chain[0].expiry.at, implied / stated);
                self.stale_spot = (!is_spot_open).then_some(stated);
                notices.withdraw(&[NoticeKind::SPOT_IMPLIED]);
                notices.push(ChainNotice::SpotImplied { spot: implied, stated: self.stale_spot });
            }
            self.dividends.implied.insert(chain[0].expiry.at, carry.dividends);
        }
        notices.push_if(interpolated > 0, ChainNotice::ForwardsInterpolated { expiries: interpolated });
        // The value of exercise is against the spot of the quotes' own moment. What has settled keeps the stated one.
        for contract in contracts.iter_mut().filter(|contract| !contract.is_vix() && !contract.has_settled())
        {
            let Some(&factor) = factors.get(&contract.at()) else { continue };
            let carry = contract.carry();
            let follows_spot = carry.forward_source().is_grown_from_spot() || !contract.is_live();
            *contract = contract.with_carry(if follows_spot {
                carry.moved(factor)
            } else {
                carry.with_spot(factor * carry.spot())
            });
        }
        Ok(())
    }

    /// Where pairs were too few, the carry comes from the twins and the twins from the carry, so the two are repeated.
    fn settle_twins(
        &mut self,
        quotes: &mut [Quote],
        terms: &Terms,
        notices: &mut Notices,
    ) -> Result<(), ChainError> {
        const MOST_ROUNDS: usize = 4;
        let carries = |contracts: &[Contract]| contracts.iter().map(Contract::carry).collect::<Vec<Carry>>();
        let unsettled = carries(&self.contracts);
        let mut last = Vec::new();
        for round in 1.. {
            self.contracts
                .iter_mut()
                .zip(&unsettled)
                .for_each(|(contract, carry)| *contract = contract.with_carry(*carry));
            let mut own = Notices::default();
            resolution::settle_carry(&mut self.contracts, quotes, terms, &self.dividends, &mut own)?;
            let is_settled = carries(&self.contracts) == last;
            if !is_settled {
                self.find_twins(quotes, terms, |quote| !quote.is_in_volatility())?;
            }
            if is_settled || round == MOST_ROUNDS {
                notices.extend(own);
                break;
            }
            last = carries(&self.contracts);
        }
        implied::price_volatilities(&self.contracts, quotes);
        self.find_twins(quotes, terms, Quote::is_in_volatility)
    }

    fn find_twins(
        &self,
        quotes: &mut [Quote],
        terms: &Terms,
        is_wanted: fn(&Quote) -> bool,
    ) -> Result<(), ChainError> {
        for (at, mut rows) in rows_by_time(&self.contracts) {
            rows.retain(|&row| {
                self.contracts[row].is_american() && quotes[row].is_quoted() && is_wanted(&quotes[row])
            });
            if terms.only_to_mark {
                self.pass_over_deep(&mut rows, quotes);
            }
            EarlyExercise::new(self.dividends.at(at), &terms.market.calendar, &terms.watch).find_twins(
                &self.contracts,
                quotes,
                &rows,
            )?;
        }
        Ok(())
    }

    /// A mark is not fitted to an option in the money whose strike has a spread on the other side. Well in the money
    /// a twin is slow to find and tells nothing of the forward, so there it is left blank.
    fn pass_over_deep(&self, rows: &mut Vec<usize>, quotes: &mut [Quote]) {
        let place = |row: usize| (self.contracts[row].expiry().key(), quotes[row].strike.to_bits());
        let has_spread = |row: usize| quotes[row].listed_spread().is_some_and(|(bid, ask)| bid < ask);
        let covered: HashSet<_> = rows
            .iter()
            .filter(|&&row| self.contracts[row].is_out_of_the_money() && has_spread(row))
            .map(|&row| place(row))
            .collect();
        let is_deep = |row: usize| {
            quotes[row].listed_mid().is_some_and(|mid| self.contracts[row].price(0.0) > 0.25 * mid)
        };
        let deep: Vec<usize> =
            rows.extract_if(.., |row| is_deep(*row) && covered.contains(&place(*row))).collect();
        for row in deep {
            quotes[row].twin = Some(Box::new(TwinQuote {
                listed_price: quotes[row].listed_mid().into(),
                ..TwinQuote::default()
            }));
        }
    }
}
