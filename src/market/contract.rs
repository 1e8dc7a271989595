//! An option with its time, forward and rate resolved. Engines accept nothing else.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Serialize;

use super::black;
use super::clock::{Instant, Tenor};
use super::quote::{OptionType, Settlement};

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
}

#[derive(Debug, Clone, Copy)]
pub struct Contract {
    pub kind: OptionType,
    pub strike: f64,
    pub spot: f64,
    /// When it is valued.
    pub at: Instant,
    pub expiry: Option<Date>,
    pub settlement: Settlement,
    /// An option on VIX, which no model prices yet.
    pub is_vix: bool,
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
    /// Whether its expiry's day is past. On that day itself, an option that has settled is worth its intrinsic value.
    pub fn is_expired(&self) -> bool {
        self.expiry.is_some_and(|expiry| expiry < self.at.local.date())
    }

    /// Whether any time is left.
    pub fn is_live(&self) -> bool {
        !self.tenor.is_over()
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

    /// The price for a time value in units of the forward.
    pub fn price(&self, time_value: f64) -> f64 {
        self.discount * (self.forward * time_value + (self.sign() * (self.forward - self.strike)).max(0.0))
    }

    /// Black's price at an annual volatility.
    pub fn black_price(&self, volatility: f64) -> f64 {
        self.price(black::time_value(self.log_strike(), volatility * self.tenor.years.sqrt()))
    }

    /// Per 1.00 of volatility.
    pub fn black_vega(&self, volatility: f64) -> f64 {
        let root = self.tenor.years.sqrt();
        self.discount * self.forward * root * black::vega(self.log_strike(), volatility * root)
    }

    /// The same option one step on, with spot and carry rates held.
    pub fn a_step_later(&self) -> Self {
        if self.next_tenor.is_over() {
            return Self { tenor: self.next_tenor, forward: self.spot, ..*self }.with_rate(0.0);
        }
        let share_left = self.next_tenor.years / self.tenor.years;
        let forward = self.spot * (self.forward / self.spot).powf(share_left);
        Self { tenor: self.next_tenor, forward, ..*self }.with_rate(self.rate)
    }

    /// Options with equal keys share a forward. The keys sort by valuation time, and then by maturity.
    pub fn expiry_key(&self) -> (Instant, bool, u64, u64, Settlement) {
        (self.at, self.is_vix, self.tenor.years.to_bits(), self.tenor.steps.0.to_bits(), self.settlement)
    }
}

/// The indices of the live contracts of each valuation time and expiry.
pub fn by_expiry(contracts: &[Contract]) -> Vec<Vec<usize>> {
    let (mut groups, mut first) = (BTreeMap::<_, Vec<usize>>::new(), 0);
    for run in contracts.chunk_by(|a, b| a.expiry_key() == b.expiry_key()) {
        if run[0].is_live() {
            groups.entry(run[0].expiry_key()).or_default().extend(first..first + run.len());
        }
        first += run.len();
    }
    groups.into_values().collect()
}
