//! An option with its time, forward and rate resolved. Engines accept nothing else.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Serialize;

use super::Instant;
use super::black;
use super::clock::Tenor;
use super::quote::{Instrument, OptionType, Settlement, Underlying};
use crate::numerics::order::sort_pairs;

/// Where a forward or a rate came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Given,
    DividendYield,
    Parity,
    /// Nothing gave it, so the rate or yield was taken as zero.
    Assumed,
    /// The mark that it was priced from remembers it.
    Mark,
    /// The model's own VIX future.
    Model,
}

#[derive(Debug, Clone, Copy)]
pub struct Contract {
    pub instrument: Instrument,
    pub kind: OptionType,
    pub strike: f64,
    pub spot: f64,
    /// When it is valued.
    pub at: Instant,
    pub expiry: Option<Date>,
    pub settlement: Settlement,
    /// Whether it is on VIX. Its spot is then VIX's level, and its forward the future.
    pub is_vix: bool,
    /// For a dated contract on VIX, the sessions in the 30 days after it settles.
    pub vix_sessions: Option<u8>,
    pub tenor: Tenor,
    /// The tenor one step later.
    pub next_tenor: Tenor,
    pub forward: f64,
    /// Set through [`Self::with_rate`], which keeps the discount factor in step.
    pub rate: f64,
    pub discount: f64,
    pub forward_source: Source,
    pub rate_source: Source,
}

impl Contract {
    /// A call at the money, with no carry, for reading a model's smile.
    pub fn at_the_money(at: Instant, spot: f64, tenor: Tenor) -> Self {
        Self {
            instrument: Instrument::Option,
            kind: OptionType::Call,
            strike: spot,
            spot,
            at,
            expiry: None,
            settlement: Settlement::Pm,
            is_vix: false,
            vix_sessions: None,
            tenor,
            next_tenor: tenor,
            forward: spot,
            rate: 0.0,
            discount: 1.0,
            forward_source: Source::Given,
            rate_source: Source::Given,
        }
    }

    pub fn is_option(&self) -> bool {
        self.instrument == Instrument::Option
    }

    pub fn underlying(&self) -> Underlying {
        if self.is_vix { Underlying::Vix } else { Underlying::Index }
    }

    /// What its delta and gamma are taken against: the spot, or on VIX its own future.
    pub fn hedged_with(&self) -> f64 {
        if self.is_vix { self.forward } else { self.spot }
    }

    /// Whether its expiry's day is past. On that day itself, an option that has settled is worth its intrinsic value.
    pub fn is_expired(&self) -> bool {
        self.expiry.is_some_and(|expiry| expiry < self.at.local.date())
    }

    /// Whether any time is left.
    pub fn is_live(&self) -> bool {
        !self.tenor.is_over()
    }

    /// Whether it is an option or a future whose time is over, so that no move of the market changes its value.
    pub fn has_settled(&self) -> bool {
        !self.is_live() && self.instrument != Instrument::Index
    }

    /// The maturity that the papers filter and bucket by, which for a dated option is a whole number.
    pub fn calendar_days(&self) -> f64 {
        let days = self.tenor.years * 365.0;
        if self.expiry.is_some() { days.round() } else { days }
    }

    /// The same contract at another rate, with the forward held.
    pub fn with_rate(self, rate: f64) -> Self {
        Self { rate, discount: (-rate * self.tenor.years).exp(), ..self }
    }

    /// ln(strike/forward)
    pub fn log_strike(&self) -> f64 {
        (self.strike / self.forward).ln()
    }

    /// 1 for a call, and −1 for a put.
    pub fn sign(&self) -> f64 {
        if self.kind == OptionType::Call { 1.0 } else { -1.0 }
    }

    /// Against the forward; at the money counts for the call.
    pub fn is_out_of_the_money(&self) -> bool {
        (self.strike >= self.forward) == (self.kind == OptionType::Call)
    }

    /// The price for a time value in units of the forward. A future, or the index, is priced at its level.
    pub fn price(&self, time_value: f64) -> f64 {
        if !self.is_option() {
            return self.forward;
        }
        self.discount * (self.forward * time_value + (self.sign() * (self.forward - self.strike)).max(0.0))
    }

    /// Black's price at an annual volatility.
    pub fn black_price(&self, volatility: f64) -> f64 {
        self.price(black::time_value(self.log_strike(), volatility * self.tenor.years.sqrt()))
    }

    /// Against what it is [`Self::hedged_with`].
    pub fn black_delta(&self, volatility: f64) -> f64 {
        let in_the_money = if self.is_out_of_the_money() { 0.0 } else { self.sign() };
        let out_of_the_money = black::delta(self.log_strike(), volatility * self.tenor.years.sqrt());
        self.discount * self.forward / self.hedged_with() * (out_of_the_money + in_the_money)
    }

    /// Per 1.00 of volatility.
    pub fn black_vega(&self, volatility: f64) -> f64 {
        let root = self.tenor.years.sqrt();
        self.discount * self.forward * root * black::vega(self.log_strike(), volatility * root)
    }

    /// The same option one step on, with spot and carry rates held.
    pub fn a_step_later(&self) -> Self {
        self.with_tenor(self.next_tenor)
    }

    /// The same with less time left.
    pub fn with_tenor(&self, tenor: Tenor) -> Self {
        if tenor.is_over() {
            return Self { tenor, forward: self.spot, ..*self }.with_rate(0.0);
        }
        let share_left = tenor.years / self.tenor.years;
        let forward = self.spot * (self.forward / self.spot).powf(share_left);
        Self { tenor, forward, ..*self }.with_rate(self.rate)
    }

    /// Options with equal keys share a forward. The keys sort by valuation time, and then by maturity.
    pub fn expiry_key(&self) -> (Instant, bool, u64, u64, Settlement) {
        (self.at, self.is_vix, self.tenor.years.to_bits(), self.tenor.steps.0.to_bits(), self.settlement)
    }
}

/// The indices of the live options of each valuation time and expiry.
pub fn by_expiry(contracts: &[Contract]) -> Vec<Vec<usize>> {
    by_expiry_where(contracts, Contract::is_option)
}

/// The same for the live contracts that are wanted.
pub fn by_expiry_where(contracts: &[Contract], is_wanted: impl Fn(&Contract) -> bool) -> Vec<Vec<usize>> {
    let (mut groups, mut first) = (BTreeMap::<_, Vec<usize>>::new(), 0);
    for run in contracts.chunk_by(|a, b| a.expiry_key() == b.expiry_key() && a.instrument == b.instrument) {
        if run[0].is_live() && is_wanted(&run[0]) {
            groups.entry(run[0].expiry_key()).or_default().extend(first..first + run.len());
        }
        first += run.len();
    }
    groups.into_values().collect()
}

/// Each distinct value of `strike_of` among an expiry's members, ascending, and each member's place among them. A call
/// and a put at one strike have one time value, so an engine need find it only once.
pub fn distinct_strikes(members: &[usize], strike_of: impl Fn(usize) -> f64) -> (Vec<f64>, Vec<usize>) {
    let mut order: Vec<(f64, usize)> = members.iter().map(|&index| strike_of(index)).zip(0..).collect();
    sort_pairs(&mut order);
    let (mut strikes, mut places) = (Vec::with_capacity(members.len()), vec![0; members.len()]);
    for (strike, member) in order {
        if strikes.last() != Some(&strike) {
            strikes.push(strike);
        }
        places[member] = strikes.len() - 1;
    }
    (strikes, places)
}
