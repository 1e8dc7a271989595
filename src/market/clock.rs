//! Two clocks. Civil time discounts, and annualises a volatility. Model time counts the variance that is left.
//!
//! One step of a model runs from a close to the next, through a night and then a session. Variance passes evenly
//! through the night, however long that is, and through the session at the rates of [`HALF_HOUR_SHARES`].

use jiff::civil::{Date, DateTime, Time};
use jiff::{SignedDuration, ToSpan};

use super::YEAR;
use super::calendar::Calendar;
use super::quote::Settlement;

/// The night's share of a step. SPY's variance from 2025 to 2026 was 2.5e-5 a weeknight and 4.0e-5 a session.
///
/// A weekend holds about twice a weeknight's, but a step is a step: the session after it keeps its usual share.
const NIGHT_SHARE: f64 = 2.5 / 6.5;

/// How a session's variance divides among thirteen equal parts, which are NYSE's half hours.
///
/// These are SPY's realized shares over the same period, with 0.06 more for the last part, which is what
/// same-day options ask for; minute bars miss the closing auction. docs/accuracy.md has the test.
const HALF_HOUR_SHARES: [f64; 13] =
    [0.187, 0.133, 0.101, 0.078, 0.071, 0.057, 0.056, 0.052, 0.045, 0.048, 0.048, 0.045, 0.078 + 0.06];

const SECONDS_A_YEAR: f64 = 365.0 * 86_400.0;

/// A moment at which options are valued, to the second.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant {
    /// On the exchange's clock.
    pub local: DateTime,
    /// The session that is running or that ended last; or a date that was given alone, whatever day it is.
    pub date: Date,
    /// Whether that session is still running, so that its close is not yet known.
    pub is_open: bool,
}

/// Where an instant lies in the step that it is part of, as a share of that stretch's civil time.
#[derive(Clone, Copy)]
enum Phase {
    Night(f64),
    Session(f64),
}

/// The three times that bound a step.
struct Step {
    start: DateTime,
    open: DateTime,
    end: DateTime,
}

impl Step {
    fn after(close: Date, calendar: &Calendar) -> Self {
        let next = calendar.sessions_after(close).next().unwrap_or(close);
        let close_of = |day| Instant::close(day, calendar).local;
        Self { start: close_of(close), open: next.to_datetime(calendar.hours.open), end: close_of(next) }
    }

    fn phase_of(&self, local: DateTime) -> Phase {
        let share = |from: DateTime, to: DateTime| {
            from.duration_until(local).div_duration_f64(from.duration_until(to))
        };
        if local < self.open {
            Phase::Night(share(self.start, self.open))
        } else {
            Phase::Session(share(self.open, self.end))
        }
    }

    fn time_of(&self, phase: Phase) -> DateTime {
        let (from, to, share) = match phase {
            Phase::Night(share) => (self.start, self.open, share),
            Phase::Session(share) => (self.open, self.end, share),
        };
        from.saturating_add(SignedDuration::from_secs(
            (from.duration_until(to).as_secs_f64() * share).round() as i64,
        ))
    }
}

impl Phase {
    /// The share of the step's variance that is still to come.
    fn remaining(self) -> f64 {
        match self {
            Self::Night(share) => 1.0 - NIGHT_SHARE * share,
            Self::Session(share) => {
                let parts_gone = share * HALF_HOUR_SHARES.len() as f64;
                let left_of =
                    |(part, weight): (usize, &f64)| weight * (part as f64 + 1.0 - parts_gone).clamp(0.0, 1.0);
                let left: f64 = HALF_HOUR_SHARES.iter().enumerate().map(left_of).sum();
                (1.0 - NIGHT_SHARE) * left / HALF_HOUR_SHARES.iter().sum::<f64>()
            }
        }
    }
}

impl Instant {
    /// The close of a date.
    pub fn close(date: Date, calendar: &Calendar) -> Self {
        Self { local: date.to_datetime(calendar.close_on(date)), date, is_open: false }
    }

    /// A time on the exchange's clock, placed in its session.
    pub fn at(local: DateTime, calendar: &Calendar) -> Self {
        let local = local.date().at(local.hour(), local.minute(), local.second(), 0);
        let date = calendar.session_at(local);
        Self { local, date, is_open: date == local.date() && local.time() < calendar.close_on(date) }
    }

    /// `None` outside a session.
    pub fn time_of_day(self) -> Option<Time> {
        self.is_open.then(|| self.local.time())
    }

    /// The latest day whose close is known.
    pub fn last_close(self, calendar: &Calendar) -> Date {
        if self.is_open { calendar.before(self.date) } else { self.date }
    }

    /// The same point of the next step: from a close, the next close.
    pub fn a_step_later(self, calendar: &Calendar) -> Self {
        let step = Step::after(self.last_close(calendar), calendar);
        Self::at(Step::after(step.end.date(), calendar).time_of(step.phase_of(self.local)), calendar)
    }

    /// The model time from this instant to another; none if that is earlier.
    pub fn steps_until(self, later: Self, calendar: &Calendar) -> f64 {
        let beyond = later.date.max(self.date).saturating_add(30.days());
        let left = |from: Self| from.until(beyond, Settlement::Pm, calendar).steps.0;
        (left(self) - left(later)).max(0.0)
    }

    /// The time left until an expiry settles. One that is dated on a Saturday or a holiday does so in the session before.
    pub fn until(self, expiry: Date, settlement: Settlement, calendar: &Calendar) -> Tenor {
        let day = calendar.on_or_before(expiry);
        let (settles, unused) = match settlement {
            Settlement::Am => (day.to_datetime(calendar.hours.open), 1.0 - NIGHT_SHARE),
            Settlement::Pm => (Self::close(day, calendar).local, 0.0),
        };
        if settles <= self.local {
            return Tenor::default();
        }
        let last_close = self.last_close(calendar);
        let of_first_step = Step::after(last_close, calendar).phase_of(self.local).remaining();
        let (later_steps, sessions) = (calendar.count(last_close, day) - 1, calendar.count(self.date, day));
        Tenor {
            days: if settlement == Settlement::Am { sessions.saturating_sub(1).max(1) } else { sessions },
            steps: Steps(f64::from(later_steps) + (of_first_step - unused)),
            years: self.local.duration_until(settles).as_secs_f64() / SECONDS_A_YEAR,
        }
    }
}

/// Model time: whole steps, and a fraction of one.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Steps(pub f64);

impl Steps {
    pub fn whole(self) -> u32 {
        self.0 as u32
    }

    pub fn fraction(self) -> f64 {
        self.0.fract()
    }

    /// The steps that are at least begun.
    pub fn begun(self) -> u32 {
        self.0.ceil() as u32
    }
}

/// The time to a maturity, on both clocks.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tenor {
    /// The sessions after the valuation date, as people count them. It moves no price.
    pub days: u32,
    pub steps: Steps,
    pub years: f64,
}

impl Tenor {
    /// Trading days, of 1/252 year each.
    pub fn of_days(days: u32) -> Self {
        Self::of_steps(Steps(days.into()))
    }

    pub fn of_steps(steps: Steps) -> Self {
        Self { days: steps.whole(), steps, years: steps.0 / YEAR }
    }

    /// With no date to count sessions from, they are taken in proportion.
    pub fn of_calendar_days(span: u16) -> Self {
        let years = f64::from(span) / 365.0;
        Self { years, ..Self::of_days(((years * YEAR).round() as u32).max(span.min(1).into())) }
    }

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
        let (nyse, wednesday) = (Calendar::default(), date(2024, 11, 27));
        let hours = |expiry, settlement| {
            Instant::close(wednesday, &nyse).until(expiry, settlement, &nyse).years * 8760.0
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
        let (nyse, expiry) = (Calendar::default(), date(2024, 12, 4));
        let steps = |at: Instant| at.until(expiry, Settlement::Am, &nyse).steps.0;
        let minutes = date(2024, 11, 26).at(16, 0, 0, 0).series(jiff::Span::new().minutes(1));
        let instants: Vec<Instant> = minutes.take(8 * 1440).map(|local| Instant::at(local, &nyse)).collect();
        assert_eq!(steps(instants[0]), 4.0 + NIGHT_SHARE);
        for pair in instants.windows(2) {
            let (now, fall) = (steps(pair[0]), steps(pair[0]) - steps(pair[1]));
            assert!(fall < 0.007 && (fall > 0.0 || now == 0.0), "{:?}", pair[0]);
            assert!(
                (steps(pair[0].a_step_later(&nyse)) - (now - 1.0).max(0.0)).abs() < 1e-4,
                "{:?}",
                pair[0]
            );
        }
    }
}
