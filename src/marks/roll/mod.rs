//! Moves a mark to another time, spot or VIX. Every roll starts from the mark's own moment.
//!
//! Time passes first, here: each day's variance leaves on its day, and what is left keeps the smile that the mark has
//! at that total variance. Then a [`shock`] moves the level and the spot. The result is again a sequence of implicit
//! steps, and so is free of arbitrage. docs/marks.md explains it, and docs/accuracy.md how its constants were chosen.

pub mod shock;

use std::sync::Arc;

use jiff::ToSpan;

use super::Mark;
use crate::market::carry::Source;
use crate::market::clock::Steps;
use crate::market::contract::Contract;
use crate::market::dynamics::SmileDynamics;
use crate::market::quote::Settlement;
use crate::market::{Instant, Market, black};
use crate::marks::surface::Surface;
use crate::marks::surface::retime::TotalVariance;
use crate::numerics::stats::median;
use crate::pricing::vix::response;

/// A spot that is this many times the mark's, or as many times less, is in other units, and is no move of the market.
const OTHER_UNITS: f64 = 5.0;
/// A mark that is older than this many steps has missed a close that it could have been made at.
pub const STALE_AFTER: f64 = 2.0;
/// A slice with fewer steps left than this, a few seconds, has passed.
const LEAST_STEPS: f64 = 1e-4;

/// The calendar days that one of Cboe's indices spans, and the steps in them.
#[derive(Clone, Copy)]
struct Window {
    days: f64,
    steps: Steps,
}

impl Window {
    /// The steps are taken between the closes on either side.
    fn of(days: i32, at: Instant, market: &Market) -> Self {
        let calendar = &market.calendar;
        let before = Instant::at(at.local.saturating_add(days.days()), calendar).last_close(calendar);
        let after = calendar.sessions_after(before).next().unwrap_or(before);
        let [near, far] = [before, after].map(|day| market.tenor(at, day, Settlement::Pm));
        let days = f64::from(days);
        let share = (days / 365.0 - near.years) / (far.years - near.years);
        Self { days, steps: Steps(near.steps.0 + share * (far.steps.0 - near.steps.0)) }
    }

    fn month(at: Instant, market: &Market) -> Self {
        Self::of(30, at, market)
    }

    /// The index that the surface's log contract gives, in percent.
    fn index(self, surface: &Surface) -> f64 {
        100.0 * (surface.smile(self.steps).log_contract() * 365.0 / self.days).sqrt()
    }
}

impl Mark {
    /// The VIX of its own surface, which no range of strikes biases.
    pub fn surface_level(&self, market: &Market) -> f64 {
        Window::month(self.at, market).index(&self.surface)
    }

    /// The VIX that was stated or soundly computed for it, else its surface's.
    pub fn level(&self, market: &Market) -> f64 {
        self.vix.unwrap_or_else(|| self.surface_level(market))
    }

    /// The log return from the mark's spot to `spot`; zero for a spot in other units.
    pub fn log_return(&self, spot: f64) -> f64 {
        if self.is_in_other_units(spot) { 0.0 } else { (spot / self.spot).ln() }
    }

    /// The spot at which its forwards would be those that parity gave these contracts, which are of one moment. A move
    /// is measured so wherever it can be, since a stated spot may be stale.
    pub fn spot_behind<'c>(&self, contracts: impl Iterator<Item = &'c Contract>) -> Option<f64> {
        const NEAREST: usize = 3;
        let is_witness = |contract: &&Contract| {
            contract.is_live() && !contract.is_vix() && contract.forward_source() == Source::Parity
        };
        let mut nearest: Vec<&Contract> = Vec::new();
        for contract in contracts.filter(is_witness) {
            let years = contract.tenor().years;
            let place = nearest.partition_point(|known| known.tenor().years < years);
            if place < NEAREST && nearest.get(place).is_none_or(|known| known.tenor().years != years) {
                nearest.insert(place, contract);
                nearest.truncate(NEAREST);
            }
        }
        let curve = self.curve.aged(self.at.years_until(nearest.first()?.at()));
        let spot = |contract: &&Contract| {
            contract.forward() / curve.at(contract.tenor().years).forward(1.0) + contract.carry().escrow()
        };
        Some(median(&mut nearest.iter().map(spot).collect::<Vec<_>>()))
    }

    /// Whether a spot is too far from the mark's to be a move.
    pub fn is_in_other_units(&self, spot: f64) -> bool {
        (spot / self.spot).ln().abs() >= OTHER_UNITS.ln()
    }

    /// The change in ln VIX for a unit of return.
    pub fn elasticity(&self, market: &Market) -> f64 {
        let smile = self.surface.smile(Window::month(self.at, market).steps);
        response::elasticity(&market.dynamics, |k| black::implied(k, smile.time_value(k.exp())))
    }

    /// VIX after a return.
    pub fn response(&self, vix: f64, log_return: f64, market: &Market) -> f64 {
        response::after(vix, self.elasticity(market) * log_return)
    }

    /// Ages the mark to `at`, the first stage of a roll.
    pub fn aged(&self, at: Instant, market: &Market) -> AgedMark<'_> {
        let slices = &self.surface.slices;
        // At least a part of the last slice is left, however old the mark is.
        let age = market.steps_between(self.at, at).min(0.9 * slices[slices.len() - 1].steps.0);
        let own = self.surface.total_variance();
        let passed = own.at(age);
        let mut surface = self.surface.clone();
        if age > 0.0 {
            let left = |steps: f64| (Steps(steps), (own.at(age + steps) - passed).max(f64::MIN_POSITIVE));
            surface = self.surface.retimed(self.maturities_after(age).into_iter().map(left)).into();
        }
        let month = Window::month(at, market);
        let surface_level = month.index(&surface);
        let in_events: f64 = self
            .events
            .iter()
            .filter(|event| event.is_stated)
            .map(|event| event.variance_within(0.0, age))
            .sum();
        AgedMark {
            mark: self,
            at,
            age,
            dynamics: market.dynamics,
            total_variance: surface.total_variance(),
            surface,
            month,
            surface_level,
            level: self.vix.map_or(surface_level, |vix| vix * (surface_level / self.surface_level(market))),
            dividend_return: -(-(self.dividends.paid(self.at, at) / self.spot).min(0.9)).ln_1p(),
            ordinary_share: if in_events > 0.0 { (1.0 - in_events / passed).max(0.0) } else { 1.0 },
        }
    }

    /// The slices' dates, from so many steps on. Near ones are then far apart in proportion, and get others between.
    fn maturities_after(&self, age: f64) -> Vec<f64> {
        /// Well above a new mark's own ratio, so that a little time adds no slice far out.
        const WIDEST_RATIO: f64 = 2.5;
        let slices = &self.surface.slices;
        let mut maturities: Vec<f64> = Vec::with_capacity(slices.len());
        for to in slices.iter().map(|slice| slice.steps.0 - age).filter(|left| *left >= LEAST_STEPS) {
            let from = maturities.last().map_or(slices[0].steps.0, |last| last.max(slices[0].steps.0));
            let parts = ((to / from).ln() / WIDEST_RATIO.ln()).ceil() as i32;
            maturities
                .extend((1..parts).map(|part| from * (to / from).powf(f64::from(part) / f64::from(parts))));
            maturities.push(to);
        }
        if maturities.is_empty() {
            maturities.push(slices[slices.len() - 1].steps.0 - age);
        }
        maturities
    }
}

/// A mark at a later time, before VIX or the spot has moved.
pub struct AgedMark<'a> {
    mark: &'a Mark,
    at: Instant,
    /// In steps.
    age: f64,
    dynamics: SmileDynamics,
    surface: Arc<Surface>,
    /// What is left of it at the money.
    pub total_variance: TotalVariance,
    month: Window,
    surface_level: f64,
    /// VIX, if nothing has happened but the passing of time.
    pub level: f64,
    /// The share of the variance that has passed which was no stated event's. An event's jump does not move VIX.
    pub ordinary_share: f64,
    /// What the dividends that have gone ex add to the return of the spot. A fall by their size is no sell-off.
    pub dividend_return: f64,
}
