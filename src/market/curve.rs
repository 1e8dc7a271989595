//! The forward curve: forwards and discount factors at any maturity.

use super::Instant;
use super::calendar::Calendar;
use super::carry::{Carry, Source};
use super::contract::Contract;
use super::dividends::Dividends;
use super::expiry::ExpirySlice;
use super::quote::Underlying;
use crate::numerics::latest::Latest;
use crate::numerics::stats::median;

/// Over fewer years than this, an offset in the spot would pass for carry.
pub(super) const LEAST_YEARS_OF_CARRY: f64 = 0.1;

/// The carry to one maturity, for any spot.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct CurvePoint {
    pub years: f64,
    /// The log growth to the forward from the spot, less any cash dividends that the curve is not [`paying`](ForwardCurve::paying).
    pub log_growth: f64,
    pub rate: f64,
}

impl CurvePoint {
    /// The forward to this maturity, for a given spot.
    pub fn forward(self, spot: f64) -> f64 {
        spot * self.log_growth.exp()
    }

    /// The discount factor to this maturity.
    pub fn discount(self) -> f64 {
        (-self.rate * self.years).exp()
    }

    /// A contract's carry, from its spot.
    pub fn carry(self, spot: f64, source: Source) -> Carry {
        Carry::none(spot).with_rate(self.rate, self.years, source).with_forward(self.forward(spot), source)
    }
}

/// The forwards and rates of a chain, unless a caller has stated a flat rate or yield. The default has both at zero.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ForwardCurve {
    /// Ascending in years, from above zero.
    points: Vec<CurvePoint>,
    /// The years since the points were current.
    age: f64,
    rate: Option<f64>,
    dividend_yield: Option<f64>,
    /// The years to each cash dividend, and its share of the spot.
    dividends: Vec<(f64, f64)>,
}

impl ForwardCurve {
    /// Builds the curve through points that ascend in years, from above zero.
    pub fn through(points: Vec<CurvePoint>) -> Self {
        Self { points, ..Self::default() }
    }

    /// Builds the curve of the live options on the index, which must be of one valuation time. It grows
    /// to their forwards from `spot_factor` times their spots.
    pub fn of(contracts: &[Contract], spot_factor: f64) -> Self {
        let point = |slice: &ExpirySlice| {
            let typical = |of: &dyn Fn(Carry) -> f64| {
                median(&mut slice.rows.iter().map(|&row| of(contracts[row].carry())).collect::<Vec<_>>())
            };
            CurvePoint {
                years: slice.expiry.tenor.years,
                log_growth: typical(&|carry| carry.with_spot(spot_factor * carry.spot()).log_growth()),
                rate: typical(&Carry::rate),
            }
        };
        let mut points: Vec<CurvePoint> =
            ExpirySlice::of_options_on(Underlying::Index, contracts).iter().map(point).collect();
        points.dedup_by_key(|point| point.years);
        Self::through(points)
    }

    /// The same curve with a flat rate or dividend yield in place of its own. Each leaves the other as it was.
    pub fn with_stated(self, rate: Option<f64>, dividend_yield: Option<f64>) -> Self {
        Self { rate, dividend_yield, ..self }
    }

    /// The same curve with cash dividends taken out of its forwards, for this spot and from this moment.
    pub fn paying(self, dividends: &Dividends, spot: f64, at: Instant, calendar: &Calendar) -> Self {
        Self {
            dividends: dividends.ahead(at, calendar).map(|(years, amount)| (years, amount / spot)).collect(),
            ..self
        }
    }

    /// The curve's knots, one for each expiry of its chain.
    pub fn points(&self) -> &[CurvePoint] {
        &self.points
    }

    /// Whether its rate is anything but an assumption.
    pub fn has_rate(&self) -> bool {
        self.rate.is_some() || !self.points.is_empty()
    }

    /// The same curve so many years later. Each day keeps its carry, so a dividend stays on its date.
    pub fn aged(&self, years: f64) -> Self {
        Self { age: self.age + years, ..self.clone() }
    }

    /// The carry to any maturity.
    pub fn at(&self, years: f64) -> CurvePoint {
        let mut own = self.interpolated(self.age + years);
        if self.age > 0.0 {
            let passed = self.interpolated(self.age);
            own.log_growth -= passed.log_growth;
            if years > 0.0 {
                own.rate += (own.rate - passed.rate) * self.age / years;
            }
        }
        let rate = self.rate.unwrap_or(own.rate);
        let log_growth = match self.dividend_yield {
            Some(dividend_yield) => (rate - dividend_yield) * years,
            None => own.log_growth + (rate - own.rate) * years,
        };
        let ahead = self.dividends.iter().filter(|(until, _)| *until < years);
        let escrow = ahead.fold(0.0, |sum, (until, share)| sum + share * (-rate * until).exp());
        let net_share = Carry::none(1.0).with_escrow(escrow).net_spot();
        CurvePoint { years, log_growth: log_growth + net_share.ln(), rate }
    }

    /// The annual yield to a maturity above zero, by which its growth falls short of its rate.
    pub fn borrow(&self, years: f64) -> f64 {
        let point = self.at(years);
        point.rate - point.log_growth / years
    }

    /// The logs of the forward and of the discount factor are linear between expiries, and go on at their mean rates.
    fn interpolated(&self, years: f64) -> CurvePoint {
        const NOW: CurvePoint = CurvePoint { years: 0.0, log_growth: 0.0, rate: 0.0 };
        let next = self.points.partition_point(|point| point.years < years);
        let before = next.checked_sub(1).map_or(NOW, |at| self.points[at]);
        let Some(after) = self.points.get(next) else {
            let drift = if before.years >= LEAST_YEARS_OF_CARRY {
                before.log_growth / before.years
            } else {
                before.rate
            };
            let log_growth = before.log_growth + drift * (years - before.years);
            return CurvePoint { years, log_growth, rate: before.rate };
        };
        let share = (years - before.years) / (after.years - before.years);
        let blend = |before: f64, after: f64| (1.0 - share) * before + share * after;
        let rate = if next == 0 {
            after.rate
        } else {
            blend(before.rate * before.years, after.rate * after.years) / years
        };
        CurvePoint { years, log_growth: blend(before.log_growth, after.log_growth), rate }
    }

    /// Gives its rate and its forward to each contract on the index that has none yet. The curve is as of `since`.
    pub(super) fn complete(&self, contracts: &mut [Contract], since: Instant, source: Source) {
        let lacks_any = |contract: &Contract| {
            [contract.rate_source(), contract.forward_source()].contains(&Source::Assumed)
        };
        let mut latest = Latest::default();
        for contract in contracts
            .iter_mut()
            .filter(|contract| lacks_any(contract) && contract.is_live() && !contract.is_vix())
        {
            let years = contract.tenor().years;
            let point =
                latest.get((contract.at(), years), || self.aged(since.years_until(contract.at())).at(years));
            if contract.rate_source() == Source::Assumed {
                *contract = contract.with_rate_from(point.rate, source);
            }
            if contract.forward_source() == Source::Assumed {
                // A row's own rate moves its forward, with the yield held.
                let log_growth = point.log_growth + (contract.rate() - point.rate) * years;
                *contract =
                    contract.with_forward_from(contract.carry().net_spot() * log_growth.exp(), source);
            }
        }
    }
}
