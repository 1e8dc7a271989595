//! A moment on an exchange's clock, placed among its sessions.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time};

use super::calendar::Calendar;
use super::clock::SECONDS_A_YEAR;

/// A moment at which options are valued, to the second.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant {
    /// The date and time on the exchange's clock.
    pub local: DateTime,
    /// The session that is running or that ended last; or a date that was given alone, whatever day it is.
    pub date: Date,
    /// Whether that session is still running, so that its close is not yet known.
    pub is_open: bool,
}

/// Where an instant lies in the step that it is part of, as a share of that stretch's civil time.
#[derive(Clone, Copy)]
pub(super) enum Phase {
    Night(f64),
    Session(f64),
}

/// The three times that bound a step, which runs from a close through a night and a session to the next close.
struct StepTimes {
    start: DateTime,
    open: DateTime,
    end: DateTime,
}

impl StepTimes {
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
        let seconds = from.duration_until(to).as_secs_f64() * share;
        from.saturating_add(SignedDuration::from_secs(seconds.round() as i64))
    }
}

impl Instant {
    /// The civil time to a later instant, in years of 365 days; none to an earlier one.
    pub fn years_until(self, later: Self) -> f64 {
        self.local.duration_until(later.local).as_secs_f64().max(0.0) / SECONDS_A_YEAR
    }

    /// The close of a date.
    pub fn close(date: Date, calendar: &Calendar) -> Self {
        Self { local: date.to_datetime(calendar.close_on(date)), date, is_open: false }
    }

    /// The close of today's session, or of the last one if today has none.
    pub fn today(calendar: &Calendar) -> Self {
        Self::close(calendar.today(), calendar)
    }

    /// A time on the exchange's clock, placed in its session.
    pub fn at(local: DateTime, calendar: &Calendar) -> Self {
        let local = local.date().at(local.hour(), local.minute(), local.second(), 0);
        let date = calendar.session_at(local);
        Self { local, date, is_open: date == local.date() && local.time() < calendar.close_on(date) }
    }

    /// Its time on the exchange's clock; `None` outside a session.
    pub fn time_of_day(self) -> Option<Time> {
        self.is_open.then(|| self.local.time())
    }

    /// The latest day whose close is known.
    pub fn last_close(self, calendar: &Calendar) -> Date {
        if self.is_open { calendar.before(self.date) } else { self.date }
    }

    /// The same point of the next step: from a close, the next close.
    pub fn a_step_later(self, calendar: &Calendar) -> Self {
        let step = StepTimes::after(self.last_close(calendar), calendar);
        let next = StepTimes::after(step.end.date(), calendar);
        Self::at(next.time_of(step.phase_of(self.local)), calendar)
    }

    /// How far this instant is through the night or the session of its step.
    pub(super) fn phase(self, calendar: &Calendar) -> Phase {
        StepTimes::after(self.last_close(calendar), calendar).phase_of(self.local)
    }

    /// Formats the instant as RFC 3339, with the exchange's offset.
    pub fn rfc_3339(self, calendar: &Calendar) -> String {
        let zone = &calendar.hours.zone;
        let seconds = zone.to_timestamp(self.local).map_or(0, |moment| zone.to_offset(moment).seconds());
        let sign = if seconds < 0 { '-' } else { '+' };
        let minutes = seconds.abs() / 60;
        format!("{}{sign}{:02}:{:02}", self.local, minutes / 60, minutes % 60)
    }
}
