//! A chain's forwards and rates, at any maturity.

use super::contract::{Contract, Source, by_expiry};
use crate::numerics::latest::Latest;
use crate::numerics::stats::median;

/// The carry to one expiry.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point {
    pub years: f64,
    /// ln(forward/spot)
    pub growth: f64,
    pub rate: f64,
}

/// At least one point, ascending in years from above zero.
#[derive(Debug, Clone, PartialEq)]
pub struct Curve(pub Vec<Point>);

impl Curve {
    /// Of live contracts of one valuation time.
    pub fn of(contracts: &[Contract]) -> Self {
        let point = |members: &Vec<usize>| {
            let typical = |of: fn(&Contract) -> f64| {
                median(&mut members.iter().map(|&index| of(&contracts[index])).collect::<Vec<_>>())
            };
            Point {
                years: contracts[members[0]].tenor.years,
                growth: typical(|contract| (contract.forward / contract.spot).ln()),
                rate: typical(|contract| contract.rate),
            }
        };
        let mut points: Vec<Point> =
            by_expiry(contracts).iter().filter(|members| !contracts[members[0]].is_vix).map(point).collect();
        points.dedup_by_key(|point| point.years);
        Self(points)
    }

    /// The growth and the log of the discount are linear between expiries, and go on at their mean rates.
    pub fn at(&self, years: f64) -> Point {
        /// Over less than this, an offset in the spot would pass for carry, so the rate serves instead.
        const LEAST_SPAN: f64 = 0.1;
        let next = self.0.partition_point(|point| point.years < years);
        let before =
            next.checked_sub(1).map_or(Point { years: 0.0, growth: 0.0, rate: 0.0 }, |at| self.0[at]);
        let Some(after) = self.0.get(next) else {
            let carry = if before.years >= LEAST_SPAN { before.growth / before.years } else { before.rate };
            return Point {
                years,
                growth: before.growth + carry * (years - before.years),
                rate: before.rate,
            };
        };
        let share = (years - before.years) / (after.years - before.years);
        let blend = |before: f64, after: f64| (1.0 - share) * before + share * after;
        let rate = if next == 0 {
            after.rate
        } else {
            blend(before.rate * before.years, after.rate * after.years) / years
        };
        Point { years, growth: blend(before.growth, after.growth), rate }
    }

    /// Gives its rate and its forward to each contract that has none yet.
    pub fn complete(&self, contracts: &mut [Contract]) {
        self.complete_from(contracts, Source::Mark);
    }

    /// The same, for a curve that is not a mark's.
    pub fn complete_from(&self, contracts: &mut [Contract], source: Source) {
        let is_open =
            |contract: &Contract| [contract.rate_source, contract.forward_source].contains(&Source::Assumed);
        let mut latest = Latest::default();
        for contract in contracts
            .iter_mut()
            .filter(|contract| is_open(contract) && contract.is_live() && !contract.is_vix)
        {
            let point = latest.get(contract.tenor.years, || self.at(contract.tenor.years));
            if contract.rate_source == Source::Assumed {
                *contract = Contract { rate_source: source, ..contract.with_rate(point.rate) };
            }
            if contract.forward_source == Source::Assumed {
                // A stated rate moves the forward, with the yield held.
                let growth = point.growth + (contract.rate - point.rate) * point.years;
                (contract.forward, contract.forward_source) = (contract.spot * growth.exp(), source);
            }
        }
    }
}
