//! Cash dividends, which are escrowed: what moves is the spot less the present value of those up to the expiry.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::ToSpan;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::Instant;
use super::calendar::{Calendar, calendar_days, is_plausible};
use super::contract::Contract;
use super::expiry::Expiry;
use super::terms::MONEY;
use crate::numerics::latest::Latest;

/// A cash dividend.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dividend {
    /// The ex-date. The last chance to exercise for it is the close before.
    pub date: Date,
    /// For one share, in the currency of the spot.
    pub amount: f64,
}

/// A dividend as one expiry sees it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Payment {
    /// The share of the time to expiry that passes before the last chance to exercise for it.
    pub share: f64,
    pub amount: f64,
}

/// An underlying's dividends, in order of date.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Dividends(Arc<[Dividend]>);

impl Dividend {
    /// The rule that it breaks, if any.
    pub fn flaw(&self) -> Option<&'static str> {
        if !is_plausible(self.date) {
            return Some("its date must be between 1900 and 2199");
        }
        (!(0.0..=*MONEY.end()).contains(&self.amount)).then_some("its amount must be from 0 to 1e15")
    }

    /// The civil time from `at` to the close at which a share last carries it.
    ///
    /// A premium's variance passes evenly, through holidays too, so far ahead a holiday on the eve is a day like any
    /// other. From five weeks before it to one, the last chance moves back to the true close.
    fn years_from(&self, at: Instant, calendar: &Calendar) -> f64 {
        const FADING: std::ops::Range<f64> = 7.0..35.0;
        let last_session = calendar.before(self.date);
        let years = at.years_until(Instant::close(last_session, calendar));
        let is_weekday = |day: &Date| day.weekday().to_monday_one_offset() <= 5;
        let last_weekday = self.date.series(-1.day()).skip(1).find(is_weekday).unwrap_or(last_session);
        let far = ((365.0 * years - FADING.start) / (FADING.end - FADING.start)).clamp(0.0, 1.0);
        years + far * f64::from(calendar_days(last_session, last_weekday).max(0)) / 365.0
    }
}

impl Dividends {
    /// Twenty years of monthly ones.
    pub const MOST: usize = 240;

    /// Orders them, and joins those of one date.
    pub fn new(all: impl IntoIterator<Item = Dividend>) -> Self {
        let mut by_date = BTreeMap::<Date, f64>::new();
        all.into_iter().for_each(|dividend| *by_date.entry(dividend.date).or_default() += dividend.amount);
        Self(by_date.into_iter().map(|(date, amount)| Dividend { date, amount }).collect())
    }

    /// Those that a share still carries.
    pub fn pending(&self, at: Instant) -> &[Dividend] {
        &self.0[self.0.partition_point(|dividend| dividend.date <= at.local.date())..]
    }

    /// The sum of those that go ex between two instants.
    pub fn paid(&self, from: Instant, until: Instant) -> f64 {
        let between = self.pending(from).iter().take_while(|dividend| dividend.date <= until.local.date());
        between.fold(0.0, |sum, dividend| sum + dividend.amount)
    }

    /// The years from `at` to each that is pending, with its amount.
    pub fn ahead<'a>(&'a self, at: Instant, calendar: &'a Calendar) -> impl Iterator<Item = (f64, f64)> + 'a {
        self.pending(at).iter().map(move |dividend| (dividend.years_from(at, calendar), dividend.amount))
    }

    /// Those that go ex before an expiry settles.
    pub fn before(&self, expiry: &Expiry, calendar: &Calendar) -> Vec<Payment> {
        if expiry.is_vix() || expiry.tenor.is_over() {
            return Vec::new();
        }
        let payment = |dividend: &Dividend| {
            // An undated maturity is a count of sessions, so the dividend is placed by that count too.
            let share = match expiry.date {
                Some(_) => dividend.years_from(expiry.at, calendar) / expiry.tenor.years,
                None => {
                    f64::from(
                        calendar.count(expiry.at.date, calendar.before(dividend.date).max(expiry.at.date)),
                    ) / expiry.tenor.steps.0
                }
            };
            Payment { share, amount: dividend.amount }
        };
        let payments = self.pending(expiry.at).iter().filter(|dividend| dividend.amount > 0.0).map(payment);
        payments.take_while(|payment| payment.share < 1.0).collect()
    }

    /// The present value of those before an expiry, at this rate.
    pub fn escrow(&self, expiry: &Expiry, rate: f64, calendar: &Calendar) -> f64 {
        present_value(&self.before(expiry, calendar), rate * expiry.tenor.years)
    }
}

/// That of some payments, where `interest` is the rate times the years to expiry.
pub fn present_value(payments: &[Payment], interest: f64) -> f64 {
    payments.iter().fold(0.0, |sum, payment| sum + payment.amount * (-interest * payment.share).exp())
}

impl std::ops::Deref for Dividends {
    type Target = [Dividend];

    fn deref(&self) -> &[Dividend] {
        &self.0
    }
}

/// The dividends of a chain or a panel: those that are known, and at some valuation times those that quotes imply too.
#[derive(Debug, Clone, Default)]
pub struct DividendsByTime {
    pub known: Dividends,
    pub implied: BTreeMap<Instant, Dividends>,
}

impl DividendsByTime {
    /// Those that hold at a valuation time.
    pub fn at(&self, at: Instant) -> &Dividends {
        self.implied.get(&at).unwrap_or(&self.known)
    }

    /// Gives each contract its escrow, at the rate that it has so far.
    pub(super) fn escrow(&self, contracts: &mut [Contract], calendar: &Calendar) {
        if self.known.is_empty() && self.implied.is_empty() {
            return;
        }
        let mut latest = Latest::default();
        for contract in contracts {
            let key = (*contract.expiry(), contract.rate());
            let escrow = latest.get(key, || self.at(contract.at()).escrow(&key.0, key.1, calendar));
            let carry = contract.carry();
            let is_grown_from_spot = carry.forward_source().is_grown_from_spot();
            *contract = contract.with_carry(if is_grown_from_spot {
                carry.paying(escrow)
            } else {
                carry.with_escrow(escrow)
            });
        }
    }
}
