//! Two clocks. Civil time discounts, and annualises a volatility. The variance clock counts the variance that is left,
//! in a model's steps.
//!
//! One step runs from a close to the next, through a night and then a session. The calendar says when those are, and
//! the clock how the step's variance divides among them.

use jiff::ToSpan;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::calendar::Frequency;
use super::conventions::Market;
use super::error::MarketError;
use super::instant::{Instant, Phase};
use super::quote::Settlement;

/// Civil time is counted in years of 365 days.
pub(super) const SECONDS_A_YEAR: f64 = 365.0 * 86_400.0;

/// How a step's variance passes. A mark is stored with its clock, so fields may be added and never changed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct VarianceClock {
    /// The night's share of a step, which passes evenly however long the night is.
    pub night_share: f64,
    /// How the rest divides among equal parts of the session. Only their proportions count.
    pub session_shares: Vec<f64>,
}

impl VarianceClock {
    /// The clock of a mark that was stored without one. It must never change, whatever the presets' clocks become.
    pub fn of_release_0_2() -> Self {
        let half_hours =
            [0.187, 0.133, 0.101, 0.078, 0.071, 0.057, 0.056, 0.052, 0.045, 0.048, 0.048, 0.045, 0.138];
        Self { night_share: 2.5 / 6.5, session_shares: half_hours.into() }
    }

    /// Refuses a clock on which time could stand still, since two expiries would then be one.
    pub fn check(&self) -> Result<(), MarketError> {
        const MOST_PARTS: usize = 100;
        MarketError::unless(
            (0.001..=0.999).contains(&self.night_share),
            "night_share",
            "must be from 0.001 to 0.999",
        )?;
        let shares = &self.session_shares;
        let holds = (1..=MOST_PARTS).contains(&shares.len())
            && shares.iter().all(|share| (1e-6..=1e6).contains(share));
        MarketError::unless(holds, "session_shares", "must hold from 1 to 100 numbers, each from 1e-6 to 1e6")
    }

    /// The share of a step's variance that is still to come.
    fn remaining(&self, phase: Phase) -> f64 {
        match phase {
            Phase::Night(share) => 1.0 - self.night_share * share,
            Phase::Session(share) => {
                let parts_gone = share * self.session_shares.len() as f64;
                let left_of =
                    |(part, weight): (usize, &f64)| weight * (part as f64 + 1.0 - parts_gone).clamp(0.0, 1.0);
                let left: f64 = self.session_shares.iter().enumerate().map(left_of).sum();
                (1.0 - self.night_share) * left / self.session_shares.iter().sum::<f64>()
            }
        }
    }
}

impl Market {
    /// The time left until an expiry settles. One that is dated on a Saturday or a holiday does so in the session before.
    pub fn tenor(&self, at: Instant, expiry: Date, settlement: Settlement) -> Tenor {
        let Self { calendar, clock, .. } = self;
        let day = calendar.on_or_before(expiry);
        let (settles, unused) = match settlement {
            Settlement::Am => (day.to_datetime(calendar.hours.open), 1.0 - clock.night_share),
            Settlement::Pm => (Instant::close(day, calendar).local, 0.0),
        };
        if settles <= at.local {
            return Tenor::default();
        }
        let of_first_step = clock.remaining(at.phase(calendar));
        let later_steps = calendar.count(at.last_close(calendar), day) - 1;
        let sessions = calendar.count(at.date, day);
        Tenor {
            days: if settlement == Settlement::Am { sessions.saturating_sub(1).max(1) } else { sessions },
            steps: Steps(f64::from(later_steps) + (of_first_step - unused)),
            years: at.local.duration_until(settles).as_secs_f64() / SECONDS_A_YEAR,
        }
    }

    /// The steps from one instant to another; none if that is earlier.
    pub fn steps_between(&self, earlier: Instant, later: Instant) -> f64 {
        let beyond = later.date.max(earlier.date).saturating_add(30.days());
        let left = |from: Instant| self.tenor(from, beyond, Settlement::Pm).steps.0;
        (left(earlier) - left(later)).max(0.0)
    }
}

/// Model time: whole steps, and a fraction of one.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Steps(pub f64);

impl Steps {
    /// The number of whole steps.
    pub fn whole(self) -> u32 {
        self.0 as u32
    }

    /// The fraction of a step that is left over after the whole ones.
    pub fn fraction(self) -> f64 {
        self.0.fract()
    }

    /// The number of steps, rounded up.
    pub fn begun(self) -> u32 {
        self.0.ceil() as u32
    }
}

/// The time to a maturity, on both clocks.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tenor {
    /// The sessions after the valuation date, as people count them. It moves no price.
    pub days: u32,
    /// The time on the variance clock, which models run on.
    pub steps: Steps,
    /// The civil time, which discounts and annualises.
    pub years: f64,
}

impl Tenor {
    /// The tenor of `days` trading days, each a whole step.
    pub fn of_days(days: u32, frequency: Frequency) -> Self {
        Self::of_steps(Steps(days.into()), frequency)
    }

    /// The undated tenor of `steps`, each an equal share of a year.
    pub fn of_steps(steps: Steps, frequency: Frequency) -> Self {
        Self { days: steps.whole(), steps, years: steps.0 / frequency.steps_a_year }
    }

    /// The undated tenor of `span` calendar days, whose sessions are taken in proportion.
    pub fn of_calendar_days(span: u16, frequency: Frequency) -> Self {
        let years = f64::from(span) / 365.0;
        let days = ((years * frequency.steps_a_year).round() as u32).max(span.min(1).into());
        Self { years, ..Self::of_days(days, frequency) }
    }

    /// Whether no time is left.
    pub fn is_over(self) -> bool {
        self.steps.0 <= 0.0
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn each_settlement_has_its_own_time() {
        let cboe = Market::usual();
        let wednesday = date(2024, 11, 27);
        let hours = |expiry, settlement| {
            cboe.tenor(Instant::close(wednesday, &cboe.calendar), expiry, settlement).years * 8760.0
        };
        // Thursday is Thanksgiving, and Friday a half day.
        let cases = [
            (date(2024, 11, 29), Settlement::Pm, 45.0),
            (date(2024, 11, 29), Settlement::Am, 41.5),
            (date(2024, 11, 30), Settlement::Am, 41.5),
            (date(2024, 12, 2), Settlement::Pm, 120.0),
            (date(2024, 11, 28), Settlement::Pm, 0.0),
        ];
        cases.into_iter().for_each(|(expiry, settlement, expected)| {
            assert!((hours(expiry, settlement) - expected).abs() < 1e-9)
        });
    }

    #[test]
    fn model_time_falls_steadily_and_by_one_in_each_step() {
        let cboe = Market::usual();
        let expiry = date(2024, 12, 4);
        let nyse = &cboe.calendar;
        let steps = |at: Instant| cboe.tenor(at, expiry, Settlement::Am).steps.0;
        let minutes = date(2024, 11, 26).at(16, 0, 0, 0).series(jiff::Span::new().minutes(1));
        let instants: Vec<Instant> = minutes.take(8 * 1440).map(|local| Instant::at(local, nyse)).collect();
        assert_eq!(steps(instants[0]), 4.0 + cboe.clock.night_share);
        for pair in instants.windows(2) {
            let now = steps(pair[0]);
            let fall = steps(pair[0]) - steps(pair[1]);
            assert!(fall < 0.007 && (fall > 0.0 || now == 0.0), "{:?}", pair[0]);
            assert!((steps(pair[0].a_step_later(nyse)) - (now - 1.0).max(0.0)).abs() < 1e-4, "{:?}", pair[0]);
        }
    }
}
