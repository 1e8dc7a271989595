//! The schedules of dividends that a chain's expiries can tell apart.

use jiff::ToSpan;
use jiff::civil::Date;

use crate::market::calendar::Calendar;
use crate::market::dividends::{Dividend, Dividends};
use crate::market::listing::third_friday;
use crate::numerics::order::thinned;

/// The months between dividends, or none for a single one, and twice the log of the odds against any one such schedule.
const PERIODS: [(Option<i32>, f64); 5] =
    [(Some(3), 10.0), (Some(1), 20.0), (Some(6), 22.0), (Some(12), 24.0), (None, 26.0)];

/// Dividends of about one size. A company keeps to a weekday and a week of the month.
#[derive(Clone)]
pub(super) struct Schedule {
    pub months: Option<i32>,
    /// Up to the chain's last expiry. There is at least one.
    pub dates: Vec<Date>,
    pub amount: f64,
    pub cost: f64,
}

/// Lays schedules over a chain's expiries.
pub(super) struct Scheduler<'a> {
    /// The session of each expiry.
    pub days: Vec<Date>,
    pub today: Date,
    /// Any that are found come after this one.
    pub last_known: Option<Dividend>,
    pub calendar: &'a Calendar,
}

impl Schedule {
    fn period(&self) -> (Option<i32>, f64) {
        PERIODS.into_iter().find(|period| period.0 == self.months).unwrap_or(PERIODS[0])
    }

    /// Its dividends up to the chain's last expiry.
    pub fn dividends(&self) -> impl Iterator<Item = Dividend> + '_ {
        self.dates.iter().map(|&date| Dividend { date, amount: self.amount })
    }
}

impl Scheduler<'_> {
    /// The dates from `first` to `last`, so many months apart.
    pub fn dates(&self, first: Date, months: Option<i32>, last: Date) -> Vec<Date> {
        let Some(months) = months else { return vec![first] };
        let week = (first.day() - 1) / 7 + 1;
        let same_day =
            |month: Date| month.nth_weekday_of_month(if week > 4 { -1 } else { week }, first.weekday()).ok();
        let later = first.first_of_month().series(months.months()).skip(1).map_while(same_day);
        let later = later.map(|date| self.calendar.on_or_before(date)).take_while(|date| *date <= last);
        std::iter::once(first).chain(later).take(Dividends::MOST / 2).collect()
    }

    fn last_day(&self) -> Date {
        self.days.iter().copied().max().unwrap_or(self.today)
    }

    fn schedule(&self, first: Date, (months, cost): (Option<i32>, f64), amount: f64) -> Schedule {
        /// The largest funds go ex on each quarter's third Friday, which is so much likelier than any other day.
        const AS_FUNDS: f64 = 8.0;
        let is_as_funds = months == Some(3)
            && first.month() % 3 == 0
            && third_friday(first).map(|day| self.calendar.on_or_before(day)) == Some(first);
        Schedule {
            months,
            dates: self.dates(first, months, self.last_day()),
            amount,
            cost: cost - if is_as_funds { AS_FUNDS } else { 0.0 },
        }
    }

    /// The sessions on which a schedule of this period could begin. A known dividend is the only one of its own period.
    fn first_days(&self, months: Option<i32>) -> Vec<Date> {
        let after =
            |known: Dividend| known.date.saturating_add((20 * months.unwrap_or(0)).days()).max(self.today);
        let earliest = self.last_known.map_or(self.today, after);
        let latest = months
            .map_or(Date::MAX, |months| earliest.saturating_add((31 * months + 5).days()))
            .min(self.last_day());
        self.calendar.sessions_after(earliest).take_while(|day| *day <= latest).collect()
    }

    fn place(&self, date: Date) -> usize {
        self.days.partition_point(|day| *day < date)
    }

    /// One for each way that dividends could fall between the expiries, from the middle of the days that do so.
    pub fn all(&self) -> Vec<Schedule> {
        let mut all = Vec::new();
        for period in PERIODS {
            let each: Vec<Schedule> = self
                .first_days(period.0)
                .into_iter()
                .map(|first| self.schedule(first, period, 0.0))
                .collect();
            let is_alike = |a: &Schedule, b: &Schedule| {
                a.dates.iter().map(|date| self.place(*date)).eq(b.dates.iter().map(|date| self.place(*date)))
            };
            all.extend(each.chunk_by(is_alike).map(|alike| alike[alike.len() / 2].clone()));
        }
        all
    }

    /// The same on other days between its two expiries, and on the expiry before.
    ///
    /// A call that expires on an ex-date is exercised the day before. Until that is allowed for, its forward seems to
    /// hold the dividend still, which then seems to come later.
    pub fn on_other_days(&self, own: &Schedule) -> Vec<Schedule> {
        let place = self.place(own.dates[0]);
        let possible = self.first_days(own.months);
        let between: Vec<Date> = possible.iter().copied().filter(|day| self.place(*day) == place).collect();
        let expiry_before =
            place.checked_sub(1).map(|before| self.days[before]).filter(|day| possible.contains(day));
        let days = expiry_before.into_iter().chain(thinned(&between, 2));
        days.filter(|day| *day != own.dates[0])
            .map(|day| self.schedule(day, own.period(), own.amount))
            .collect()
    }

    /// The same so many sessions earlier and later, as far as that is between its two expiries.
    pub fn either_side(&self, own: &Schedule, sessions: usize) -> Vec<Schedule> {
        let possible = self.first_days(own.months);
        let at = possible.partition_point(|day| *day < own.dates[0]);
        let days =
            [at.wrapping_sub(sessions), at + sessions].into_iter().filter_map(|at| possible.get(at).copied());
        let between = days.filter(|day| self.place(*day) == self.place(own.dates[0]));
        between.map(|day| self.schedule(day, own.period(), own.amount)).collect()
    }

    /// Each period that could begin with this dividend, if it gives other dates than the periods before it.
    pub fn beginning_with(&self, first: Dividend) -> Vec<Schedule> {
        let periods = PERIODS.into_iter().filter(|period| self.first_days(period.0).contains(&first.date));
        let mut all: Vec<Schedule> =
            periods.map(|period| self.schedule(first.date, period, first.amount)).collect();
        all.dedup_by(|later, earlier| later.dates == earlier.dates);
        all
    }

    /// The last known dividend, repeated at each period. Its day and size are given, so these cost little.
    pub fn continuing(&self) -> Vec<Schedule> {
        let Some(known) = self.last_known else { return Vec::new() };
        let continued = |(months, cost): (Option<i32>, f64)| {
            let mut dates = self.dates(known.date, months, self.last_day());
            dates.retain(|date| *date > known.date.max(self.today));
            (!dates.is_empty()).then_some(Schedule {
                months,
                dates,
                amount: known.amount,
                cost: 0.5 * (cost - PERIODS[0].1),
            })
        };
        PERIODS.into_iter().filter_map(continued).collect()
    }
}
