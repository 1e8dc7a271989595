//! What a chain's forwards say of its cash dividends and its spot.
//!
//! ```text
//! ln Fⱼ − rⱼ·Tⱼ = ln(S − escrowⱼ) − ∫ borrow dt + error
//! ```
//!
//! The borrow wanders slowly, as an Ornstein-Uhlenbeck process about an unknown mean, while a dividend is a step. Every
//! cost here is twice a negative log probability, as the pairs' loss is.

use std::collections::HashSet;

use jiff::civil::Date;
use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

use super::pairs::PairedExpiry;
use super::schedules::Schedule;
use crate::market::calendar::{Calendar, calendar_days};
use crate::market::dividends::{Dividend, Dividends};
use crate::numerics::order::sort_by_float;

/// However narrow its quotes, a forward is this far from the curve in logs; further if the chain took long to save.
const FORWARD_ERRORS: [(f64, f64); 3] = [(8e-5, 0.0), (3e-4, 1.0), (1.2e-3, 2.0)];
/// The usual size of the borrow's mean, up to that of a stock that is hard to borrow, each with its cost too.
const BORROWS: [(f64, f64); 4] = [(0.005, 0.0), (0.02, 2.0), (0.08, 4.0), (0.4, 6.0)];
/// As a share of the spot. A smaller step is a quirk of settlement, and moves no exercise.
pub(super) const LEAST_DIVIDEND: f64 = 5e-4;
/// One of a regular schedule differs from the rest by about this share.
const UNEVENNESS: f64 = 0.1;

/// A chain's forwards, less a spot and dividends.
pub(super) struct ForwardGaps<'a> {
    expiries: &'a [PairedExpiry],
    /// The left side of the equation, less the first term on the right.
    pub gaps: DVector<f64>,
    /// The spot less each expiry's escrow.
    pub net_spots: DVector<f64>,
    /// The covariance of the borrow's integral, for a mean of size 1.
    of_borrow: DMatrix<f64>,
    /// That of the quotes' own errors, and of uneven dividends.
    of_errors: DMatrix<f64>,
}

/// A covariance of the gaps, with its own cost and the log of its determinant.
pub(super) struct GapCovariance {
    pub factored: Cholesky<f64, Dyn>,
    cost: f64,
}

impl GapCovariance {
    /// The vector in units of independent errors.
    pub fn whitened(&self, vector: &DVector<f64>) -> DVector<f64> {
        self.factored.l_dirty().solve_lower_triangular_unchecked(vector)
    }

    /// That of these gaps.
    pub fn cost_of(&self, gaps: &DVector<f64>) -> f64 {
        self.cost + self.whitened(gaps).norm_squared()
    }
}

/// The day on which a trade in shares settles, by the SEC's Rule 15c6-1. Interest runs between settlements.
fn settlement(day: Date, calendar: &Calendar) -> Date {
    let lag =
        1 + usize::from(day < Date::constant(2024, 5, 28)) + usize::from(day < Date::constant(2017, 9, 5));
    calendar.sessions_after(day).nth(lag - 1).unwrap_or(day)
}

impl<'a> ForwardGaps<'a> {
    /// From fitted expiries, of which there is at least one. The `uneven` dividends are among the others.
    pub fn new(
        expiries: &'a [PairedExpiry],
        spot: f64,
        dividends: &Dividends,
        uneven: &[Dividend],
        calendar: &Calendar,
    ) -> Self {
        /// The borrow wanders by this share of its mean's size, and forgets itself in so many years.
        const WANDERING: f64 = 0.4;
        const MEMORY: f64 = 0.3;
        let each = |of: &dyn Fn(&PairedExpiry) -> f64| {
            DVector::from_iterator(expiries.len(), expiries.iter().map(of))
        };
        let net_spots =
            each(&|own| (spot - dividends.escrow(&own.expiry, own.rate, calendar)).max(0.01 * spot));
        let interest = |own: &PairedExpiry| {
            let days = calendar_days(settlement(own.expiry.at.date, calendar), settlement(own.day, calendar));
            own.rate
                * if own.expiry.date.is_some() { f64::from(days) / 365.0 } else { own.expiry.tenor.years }
        };
        let of_borrow = |row: usize, column: usize| {
            let [a, b] = [row, column].map(|at| expiries[at].expiry.tenor.years);
            let faded = |span: f64| (-span / MEMORY).exp_m1();
            let wandering =
                2.0 * MEMORY * a.min(b) + MEMORY * MEMORY * (faded(a) + faded(b) - faded((a - b).abs()));
            a * b + WANDERING * WANDERING * wandering
        };
        let mut own = Self {
            expiries,
            gaps: each(&|own| own.ln_forward - interest(own)) - net_spots.map(f64::ln),
            net_spots,
            of_borrow: DMatrix::from_fn(expiries.len(), expiries.len(), of_borrow),
            of_errors: DMatrix::from_diagonal(&each(&|own| own.error.min(1.0).powi(2))),
        };
        for dividend in uneven {
            let step = own.step(&[dividend.date]);
            own.of_errors.ger((UNEVENNESS * dividend.amount).powi(2), &step, &step, 1.0);
        }
        own
    }

    /// What a dividend of 1 on each of these dates would add to the gaps.
    pub fn step(&self, dates: &[Date]) -> DVector<f64> {
        let of_expiry = |row: usize, _| {
            let PairedExpiry { expiry, day, rate, .. } = &self.expiries[row];
            let discount =
                |date: &Date| (-rate * f64::from(calendar_days(expiry.at.date, *date)) / 365.0).exp();
            dates.iter().take_while(|date| *date <= day).map(discount).sum::<f64>() / self.net_spots[row]
        };
        DVector::from_fn(self.expiries.len(), of_expiry)
    }

    /// With each size of error and of borrow, and with this error in the log of the spot.
    fn covariances(&self, spot_error: f64) -> impl Iterator<Item = GapCovariance> + '_ {
        let count = self.gaps.len();
        let sizes = FORWARD_ERRORS.into_iter().flat_map(|error| BORROWS.map(|borrow| (error, borrow)));
        sizes.filter_map(move |((error, of_error), (borrow, of_borrow))| {
            let scatter = DMatrix::identity(count, count) * error.powi(2);
            let factored = (&self.of_borrow * borrow.powi(2) + &self.of_errors + scatter)
                .add_scalar(spot_error.powi(2))
                .cholesky()?;
            Some(GapCovariance { cost: factored.ln_determinant() + of_error + of_borrow, factored })
        })
    }

    /// The covariance under which the gaps are likeliest, if the spot may yet be this far off.
    pub fn likeliest_covariance(&self, spot_error: f64) -> Option<GapCovariance> {
        self.covariances(spot_error).min_by(|a, b| a.cost_of(&self.gaps).total_cmp(&b.cost_of(&self.gaps)))
    }

    /// These further schedules, each with its amount by generalised least squares and with what it gains on having
    /// none. The likeliest comes first, and no two begin between the same expiries.
    pub fn ranked(&self, schedules: &[&Schedule], spot_error: f64) -> Vec<(Schedule, f64)> {
        let steps: Vec<DVector<f64>> = schedules.iter().map(|schedule| self.step(&schedule.dates)).collect();
        let mut with_none = f64::INFINITY;
        let mut costs_and_amounts = vec![(f64::INFINITY, 0.0); schedules.len()];
        for covariance in self.covariances(spot_error) {
            let gaps = covariance.whitened(&self.gaps);
            let plain = covariance.cost + gaps.norm_squared();
            with_none = with_none.min(plain);
            for ((schedule, step), best) in schedules.iter().zip(&steps).zip(&mut costs_and_amounts) {
                let step = covariance.whitened(step);
                let amount = -step.dot(&gaps) / step.norm_squared();
                let cost = plain + schedule.cost + amount * step.dot(&gaps);
                if amount > LEAST_DIVIDEND * self.net_spots[0] && cost < best.0 {
                    *best = (cost, amount);
                }
            }
        }
        let sized = schedules.iter().zip(costs_and_amounts).filter(|(_, (cost, _))| cost.is_finite());
        let mut ranked: Vec<(Schedule, f64)> = sized
            .map(|(own, (cost, amount))| (Schedule { amount, ..(*own).clone() }, with_none - cost))
            .collect();
        sort_by_float(&mut ranked, |(_, gain)| -gain);
        let mut places = HashSet::new();
        ranked.retain(|(own, _)| {
            places.insert(self.expiries.partition_point(|expiry| expiry.day < own.dates[0]))
        });
        ranked
    }

    /// Each of these uneven dividends, at the size that the gaps make likeliest.
    pub fn resized(&self, uneven: &[Dividend]) -> Vec<Dividend> {
        let Some(covariance) = self.likeliest_covariance(0.0) else { return uneven.to_vec() };
        let weights = covariance.factored.solve(&self.gaps);
        let resized = |own: &Dividend| {
            let change = -(UNEVENNESS * own.amount).powi(2) * self.step(&[own.date]).dot(&weights);
            Dividend { amount: (own.amount + change).max(0.0), ..*own }
        };
        uneven.iter().map(resized).collect()
    }
}
