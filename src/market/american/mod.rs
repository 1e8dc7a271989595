//! Early exercise. docs/american.md explains it.
//!
//! An American option is worth its European *twin*, plus the *premium* that Black and Scholes's model gives it at the
//! twin's implied volatility. So surfaces and models stay European: [`twins`] takes the premium out of quotes before
//! anything is fitted, and a valuation adds it to prices again.

mod carry;
mod dividend_search;
mod pairs;
pub(super) mod resolve;
mod schedules;
mod search;
mod solver;
mod style;
pub mod twins;

use std::collections::BTreeMap;

use rayon::prelude::*;

use self::solver::{GridPremium, StoppingProblem};
use super::calendar::Calendar;
use super::contract::Contract;
use super::dividends::{Dividends, Payment};
use super::expiry::ExpiryKey;
use crate::error::Stopped;
use crate::numerics::lanes::LANES;
use crate::numerics::watch::Watch;

/// What the right to exercise early adds to an option's price.
#[derive(Debug, Clone, Copy, Default)]
pub struct Premium {
    pub value: f64,
    /// Its first and second derivatives in the log of the forward, with the volatility held.
    pub slope: f64,
    pub curvature: f64,
    /// Whether exercising now is best.
    pub is_exercised: bool,
}

/// Values early exercise on one underlying.
#[derive(Clone, Copy)]
pub struct EarlyExercise<'a> {
    dividends: &'a Dividends,
    calendar: &'a Calendar,
    watch: &'a Watch,
    /// Multiplies the grid's fineness.
    care: f64,
}

impl<'a> EarlyExercise<'a> {
    /// Good to about 2e-6 of the spot. The contracts' escrows must be those of these dividends.
    pub fn new(dividends: &'a Dividends, calendar: &'a Calendar, watch: &'a Watch) -> Self {
        Self { dividends, calendar, watch, care: 1.0 }
    }

    /// Good to about 1e-4 at worst, in a tenth of the time.
    pub fn roughly(self) -> Self {
        Self { care: 0.27, ..self }
    }

    /// The premium of each contract at its twin's volatility. It is zero for one that is not American, or has none.
    pub fn premiums(&self, options: &[(Contract, Option<f64>)]) -> Result<Vec<Premium>, Stopped> {
        /// Beyond these, a price is at one of its bounds.
        const TOTAL_VOLS: (f64, f64) = (1e-5, 8.0);
        let mut premiums = vec![Premium::default(); options.len()];
        let mut payments = BTreeMap::<ExpiryKey, Vec<Payment>>::new();
        // Options can share a block if they share a grid, as all do that have no dividend ahead.
        let mut groups = BTreeMap::<(Option<ExpiryKey>, usize), Vec<(usize, StoppingProblem)>>::new();
        for (index, (contract, volatility)) in options.iter().enumerate() {
            let Some(volatility) = volatility.filter(|_| contract.is_american()) else { continue };
            let key = contract.expiry().key();
            let own = payments
                .entry(key)
                .or_insert_with(|| self.dividends.before(contract.expiry(), self.calendar));
            let interest = contract.rate() * contract.tenor().years;
            let problem = StoppingProblem {
                sign: contract.sign(),
                moneyness: -contract.log_strike(),
                total_vol: (volatility * contract.tenor().years.sqrt()).clamp(TOTAL_VOLS.0, TOTAL_VOLS.1),
                interest,
                borrow: interest - contract.carry().log_growth(),
                strike: contract.strike(),
            };
            if problem.may_exercise(own) {
                let grid = ((!own.is_empty()).then_some(key), self.fineness(&problem, own));
                groups.entry(grid).or_default().push((index, problem));
            }
        }
        if groups.is_empty() {
            return Ok(premiums);
        }
        self.watch.check_unhurried()?;
        let blocks: Vec<_> = groups
            .iter()
            .flat_map(|(grid, members)| members.chunks(LANES).map(move |block| (grid, block)))
            .collect();
        let solved = blocks.par_iter().map(|((key, fineness), block)| {
            self.watch.check()?;
            let own = key.map_or(&[][..], |key| &payments[&key]);
            let problems: Vec<StoppingProblem> = block.iter().map(|(_, problem)| *problem).collect();
            let found = solver::solve(&problems, own, *fineness);
            let premium = |((index, _), found): (&(usize, _), GridPremium)| {
                let (contract, volatility) = options[*index];
                (*index, Premium::new(&contract, volatility.unwrap_or_default(), found, own))
            };
            Ok(block.iter().zip(found).map(premium).collect())
        });
        for (index, premium) in solved.collect::<Result<Vec<Vec<_>>, Stopped>>()?.into_iter().flatten() {
            premiums[index] = premium;
        }
        Ok(premiums)
    }

    /// The error grows with what is at stake, which is the interest or the yield that exercise could earn.
    fn fineness(&self, problem: &StoppingProblem, payments: &[Payment]) -> usize {
        /// Against QuantLib's most precise scheme, a stake of this share of the strike needs this fineness. The need
        /// goes as the cube root of the stake.
        const USUAL_STAKE: f64 = 0.06;
        const USUAL_FINENESS: f64 = 12.4;
        /// A grid has some error however little is at stake, and a dividend's kink needs as fine a one as the second.
        const LEAST_STAKE: f64 = 0.001;
        const OF_DIVIDENDS: f64 = 0.015;
        let least = if payments.is_empty() { LEAST_STAKE } else { OF_DIVIDENDS };
        let stake = problem.interest.abs().max(problem.borrow.abs()).max(least);
        ((USUAL_FINENESS * self.care * (stake / USUAL_STAKE).cbrt()).ceil() as usize).clamp(3, 24)
    }

    /// What an option would be worth with no volatility, if it were exercised now, at a dividend, or at its expiry.
    fn floor(&self, contract: &Contract, payments: &[Payment]) -> f64 {
        let interest = contract.rate() * contract.tenor().years;
        let borrow = interest - contract.carry().log_growth();
        let mut escrow = contract.carry().escrow();
        let mut floor = contract.price(0.0).max(contract.exercise_value());
        for payment in payments {
            let discount = (-interest * payment.share).exp();
            let moving =
                contract.carry().net_spot() * (-borrow * payment.share).exp() - discount * contract.strike();
            let with_it = contract.sign() * (moving + escrow);
            escrow -= discount * payment.amount;
            floor = floor.max(with_it).max(contract.sign() * (moving + escrow));
        }
        floor
    }
}

impl Premium {
    /// The option's price, given its twin's. No rounding takes an American one under its exercise value.
    pub fn price(&self, contract: &Contract, twin: f64) -> f64 {
        match self.is_exercised {
            true => contract.exercise_value().max(twin),
            false if contract.is_american() => contract.exercise_value().max(twin + self.value),
            false => twin,
        }
    }

    fn new(contract: &Contract, volatility: f64, found: GridPremium, payments: &[Payment]) -> Self {
        let [value, slope, curvature] =
            found.derivatives.map(|own| own * contract.discount() * contract.strike());
        let now = contract.exercise_value();
        let over_twin = if now > contract.price(0.0) { now - contract.black_price(volatility) } else { 0.0 };
        // At the last close before a dividend, the grid's own obstacle is that of just after it.
        let is_eve = payments.first().is_some_and(|payment| payment.share == 0.0);
        if over_twin > 0.0 && (value < over_twin || (found.is_exercised && !is_eve)) {
            return Self { value: over_twin, slope, curvature, is_exercised: true };
        }
        Self { value: value.max(0.0), slope, curvature, is_exercised: false }
    }
}
