//! An expiry as it is seen from a valuation time, and the contracts that share one.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::Instant;
use super::carry::{Carry, Source};
use super::clock::Tenor;
use super::contract::Contract;
use super::instrument::Instrument;
use super::quote::{OptionType, Settlement, Underlying};
use crate::numerics::order::sort_pairs;

/// When a contract settles and on what, with its calendar and clock already applied.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Expiry {
    pub underlying: Underlying,
    /// The valuation time.
    pub at: Instant,
    /// The expiry date; `None` for a maturity that was given as a number of days.
    pub date: Option<Date>,
    pub settlement: Settlement,
    pub tenor: Tenor,
    /// The tenor one step later.
    pub next_tenor: Tenor,
    /// For a dated contract on VIX, the sessions in the 30 days after it settles.
    pub vix_sessions: Option<u8>,
}

/// The identity of an expiry, which sorts by valuation time, then by underlying, and then by maturity.
pub type ExpiryKey = (Instant, Underlying, u64, u64, Settlement);

impl Expiry {
    /// An undated maturity of the index.
    pub fn after(at: Instant, tenor: Tenor) -> Self {
        let underlying = Underlying::Index;
        Self {
            underlying,
            at,
            date: None,
            settlement: Settlement::Pm,
            tenor,
            next_tenor: tenor,
            vix_sessions: None,
        }
    }

    /// Whether it is of VIX, whose forward is a future that no carry ties to its spot.
    pub fn is_vix(&self) -> bool {
        self.underlying == Underlying::Vix
    }

    /// The maturity that the papers filter and bucket by, which for a dated expiry is a whole number.
    pub fn calendar_days(&self) -> f64 {
        let days = self.tenor.years * 365.0;
        if self.date.is_some() { days.round() } else { days }
    }

    /// The key that groups contracts by expiry. Contracts with equal keys share a forward.
    pub fn key(&self) -> ExpiryKey {
        (self.at, self.underlying, self.tenor.years.to_bits(), self.tenor.steps.0.to_bits(), self.settlement)
    }
}

/// The live contracts of one expiry.
#[derive(Debug, Clone)]
pub struct ExpirySlice {
    pub expiry: Expiry,
    /// The carry of the first row. The others' differ only where each row states its own.
    pub carry: Carry,
    /// The indices of the slice's contracts in the chain, of which there is at least one.
    pub rows: Vec<usize>,
}

impl ExpirySlice {
    /// The slices of a chain's live options, in the order of their keys.
    pub fn of_options(contracts: &[Contract]) -> Vec<Self> {
        Self::of_those(contracts, &Contract::is_option)
    }

    /// The slices of the live options on one underlying.
    pub fn of_options_on(underlying: Underlying, contracts: &[Contract]) -> Vec<Self> {
        Self::of_those(contracts, &|contract| contract.is_option() && contract.underlying() == underlying)
    }

    /// The slices of every live contract on VIX, futures too.
    pub fn of_vix(contracts: &[Contract]) -> Vec<Self> {
        Self::of_those(contracts, &Contract::is_vix)
    }

    fn of_those(contracts: &[Contract], is_wanted: &dyn Fn(&Contract) -> bool) -> Vec<Self> {
        let mut rows_by_expiry = BTreeMap::<ExpiryKey, Vec<usize>>::new();
        let mut first = 0;
        for run in
            contracts.chunk_by(|a, b| a.expiry().key() == b.expiry().key() && a.is_option() == b.is_option())
        {
            if run[0].is_live() && is_wanted(&run[0]) {
                rows_by_expiry.entry(run[0].expiry().key()).or_default().extend(first..first + run.len());
            }
            first += run.len();
        }
        let slice = |rows: Vec<usize>| {
            let first = &contracts[rows[0]];
            Self { expiry: *first.expiry(), carry: first.carry(), rows }
        };
        rows_by_expiry.into_values().map(slice).collect()
    }

    /// Whether two slices are of one chain: one underlying at one time.
    pub fn are_of_one_chain(&self, other: &Self) -> bool {
        (self.expiry.at, self.expiry.underlying) == (other.expiry.at, other.expiry.underlying)
    }

    /// A European call of this expiry, struck at ln(strike/forward).
    pub fn call_at(&self, log_strike: f64) -> Contract {
        let call = Instrument::european(OptionType::Call, self.carry.forward() * log_strike.exp());
        Contract::new(call, self.expiry, self.carry)
    }

    /// Whether any of its contracts has only an assumed rate.
    pub(super) fn lacks_rate(&self, contracts: &[Contract]) -> bool {
        self.rows.iter().any(|&row| contracts[row].rate_source() == Source::Assumed)
    }

    /// Whether any of its contracts has only an assumed forward.
    pub(super) fn lacks_forward(&self, contracts: &[Contract]) -> bool {
        self.rows.iter().any(|&row| contracts[row].forward_source() == Source::Assumed)
    }

    /// Gives a rate to those of its contracts that lack one.
    pub(super) fn fill_rate(&mut self, contracts: &mut [Contract], rate: f64, source: Source) {
        self.revise(contracts, &|contract| match contract.rate_source() {
            Source::Assumed => contract.with_rate_from(rate, source),
            _ => contract,
        });
    }

    /// Gives a forward to those of its contracts that lack one, each from its own spot.
    pub(super) fn fill_forward(
        &mut self,
        contracts: &mut [Contract],
        of_spot: &dyn Fn(f64) -> f64,
        source: Source,
    ) {
        self.revise(contracts, &|contract| match contract.forward_source() {
            Source::Assumed => contract.with_forward_from(of_spot(contract.spot()), source),
            _ => contract,
        });
    }

    fn revise(&mut self, contracts: &mut [Contract], revised: &impl Fn(Contract) -> Contract) {
        self.rows.iter().for_each(|&row| contracts[row] = revised(contracts[row]));
        self.carry = contracts[self.rows[0]].carry();
    }

    /// Each distinct value of `strike_of` among its rows, ascending, and each row's place among them. A call and a put
    /// at one strike have one time value, so an engine need find it only once.
    pub fn distinct_strikes(&self, strike_of: impl Fn(usize) -> f64) -> (Vec<f64>, Vec<usize>) {
        let mut order: Vec<(f64, usize)> = self.rows.iter().map(|&row| strike_of(row)).zip(0..).collect();
        sort_pairs(&mut order);
        let mut strikes = Vec::with_capacity(order.len());
        let mut places = vec![0; order.len()];
        for (strike, member) in order {
            if strikes.last() != Some(&strike) {
                strikes.push(strike);
            }
            places[member] = strikes.len() - 1;
        }
        (strikes, places)
    }
}
