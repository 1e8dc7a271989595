//! From a stream of intraday prices to a daily table, with only a few days in memory at a time.

mod bars;
mod clean;
pub mod notice;

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::{Date, DateTime, Time, Weekday};
use serde::Serialize;

use super::calendar::Calendar;
use super::realized::{Threshold, measure, two_scale};
use crate::market::intraday::notice::IntradayNotice;
use crate::market::series::notice::HistoryNotice;
use crate::notice::Notices;
use crate::numerics::special::normal_quantile;
use crate::numerics::stats::finite;
use crate::numerics::watch::Watch;

pub use self::bars::BarStamp;

/// How a day's prices are sampled for returns: in calendar time or in tick time.
#[derive(Debug, Clone, Copy)]
pub enum Sampling {
    /// The previous tick, on a clock grid of so many seconds.
    Seconds(f64),
    /// One price in every so many.
    Ticks(usize),
}

/// How intraday prices are cleaned, sampled and tested for jumps.
#[derive(Clone)]
pub struct IntradaySettings {
    pub calendar: Calendar,
    /// The end of a bar that its timestamp marks; `None` infers it from the stamps.
    pub bar_stamp: Option<BarStamp>,
    pub sampling: Sampling,
    /// The distance from its neighbours at which a price is dropped, in mean absolute deviations; 0 keeps them all.
    pub outlier_deviations: f64,
    /// The number of neighbours that a price is compared with.
    pub outlier_neighbours: usize,
    /// The slow scale of two-scale realized variance, in ticks.
    pub slow_scale: usize,
    pub threshold: Threshold,
    /// Whether `rv_jump` comes from the threshold test and `tbv`, or from the ratio test and `bv`.
    pub threshold_test: bool,
    /// The significance level of the jump test.
    pub significance: f64,
    /// Whether `rv`, its two sides, `bv` and `tbv` count the move from the last close to the open.
    pub overnight: bool,
    /// Cuts a day's measuring short. Its owner must then discard the result.
    pub watch: Watch,
}

/// The counts of prices and days that cleaning read or removed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Cleaning {
    pub read: u64,
    pub outside_session: u64,
    /// Zero, negative or empty prices.
    pub non_positive: u64,
    /// Prices merged into the median at their timestamp.
    pub same_timestamp: u64,
    pub outliers: u64,
    /// Days left out, for too few prices or no move at all.
    pub unusable_days: u64,
    /// Days left out, since the exchange was shut.
    pub closed_days: u64,
    /// With `overnight`, days left out since the close before them is unknown.
    pub without_overnight: u64,
    /// With `extreme_deviations`, days left out as extreme.
    pub extreme_days: u64,
}

/// One day's measures. Variances are daily and decimal.
#[derive(Debug, Clone, Serialize)]
pub struct RealizedDay {
    pub date: Date,
    pub close: f64,
    /// The log return from the previous session's close; null if that has no row.
    pub log_return: Option<f64>,
    pub rv: f64,
    pub bv: f64,
    pub rv_jump: f64,
    pub rsv_down: f64,
    pub rsv_up: f64,
    pub tpq: f64,
    pub tsrv: Option<f64>,
    pub tbv: f64,
    /// The ratio statistic for a jump.
    pub jump_z: Option<f64>,
    /// The threshold statistic C-Tz.
    pub threshold_jump_z: Option<f64>,
    /// The number of sampled returns.
    pub intervals: usize,
}

/// One row of the input.
#[derive(Debug, Clone, Copy)]
pub struct PriceRecord {
    /// The time of the price, on the exchange's clock.
    pub moment: DateTime,
    pub price: Option<f64>,
    /// Whether `price` is a bar's close.
    pub is_bar: bool,
    pub open: Option<f64>,
}

/// A record with a usable price, by its second of the day.
#[derive(Clone, Copy)]
struct TimedPrice {
    second: f64,
    price: f64,
    open: Option<f64>,
}

#[derive(Clone, Copy)]
struct Tick {
    second: f64,
    price: f64,
}

/// In seconds of the day.
#[derive(Clone, Copy)]
struct SessionHours {
    open: f64,
    close: f64,
}

/// The error for a day whose prices came again after those of other days.
pub struct Repeated(pub Date);

/// A day's measures, and what they were taken from.
struct Measured {
    row: RealizedDay,
    open: f64,
    /// The step of the grid, where the prices were too sparse for the one asked for.
    widened_to: Option<f64>,
    /// The share of the session that its prices span.
    coverage: f64,
    lacks_open: bool,
    has_hole: bool,
    is_filled: bool,
}

/// Turns a stream of intraday prices into one row of realized measures a day.
pub struct Aggregator {
    settings: IntradaySettings,
    has_bars: bool,
    /// As stated, or as the first days show it.
    stamp: Option<BarStamp>,
    /// Days that wait for that to be settled, and last the day being read.
    waiting: Vec<(Date, Vec<TimedPrice>)>,
    /// The days with a price in the session.
    seen: BTreeSet<Date>,
    days: BTreeMap<Date, Measured>,
    cleaning: Cleaning,
    notices: Notices,
}

fn seconds(time: Time) -> f64 {
    time.duration_since(Time::midnight()).as_secs_f64()
}

impl Aggregator {
    /// Starts an aggregator that has read no prices.
    pub fn new(settings: IntradaySettings) -> Self {
        Self {
            has_bars: settings.bar_stamp.is_some(),
            stamp: settings.bar_stamp,
            settings,
            waiting: Vec::new(),
            seen: BTreeSet::new(),
            days: BTreeMap::new(),
            cleaning: Cleaning::default(),
            notices: Notices::default(),
        }
    }

    /// Takes in one price. Days may come in any order, and so may a day's prices, but each day's must come together.
    pub fn push(&mut self, PriceRecord { moment, price, is_bar, open }: PriceRecord) -> Result<(), Repeated> {
        self.cleaning.read += 1;
        self.has_bars |= is_bar;
        let date = moment.date();
        let hours = &self.settings.calendar.hours;
        let is_in_hours = (seconds(hours.open) - bars::SLACK..=seconds(hours.close) + bars::SLACK)
            .contains(&seconds(moment.time()));
        let is_current = self.waiting.last().is_some_and(|(current, _)| *current == date);
        // Bars outside the session still show which end is stamped.
        if !is_in_hours && (!self.has_bars || (!is_current && self.seen.contains(&date))) {
            self.cleaning.outside_session += 1;
            return Ok(());
        }
        let usable = |price: Option<f64>| price.filter(|price| (1e-30..1e30).contains(price));
        let Some(price) = usable(price) else {
            self.cleaning.non_positive += 1;
            return Ok(());
        };
        if !is_current {
            self.measure_waiting(false);
            if self.seen.contains(&date) {
                return Err(Repeated(date));
            }
            self.waiting.push((date, Vec::new()));
        }
        if let Some((_, entries)) = self.waiting.last_mut() {
            entries.push(TimedPrice { second: seconds(moment.time()), price, open: usable(open) });
        }
        Ok(())
    }

    /// The number of prices that are in memory.
    pub fn held(&self) -> usize {
        self.waiting.iter().map(|(_, entries)| entries.len()).sum()
    }

    fn session(&self, date: Date) -> SessionHours {
        let calendar = &self.settings.calendar;
        SessionHours { open: seconds(calendar.hours.open), close: seconds(calendar.close_on(date)) }
    }

    /// The length of the day's bars, if it is of bars. `entries` are in order.
    fn bar_length(&self, entries: &[TimedPrice]) -> Option<f64> {
        let spacing =
            self.has_bars.then(|| bars::spacing(entries.iter().map(|entry| entry.second))).flatten();
        spacing.filter(|spacing| spacing.is_regular).map(|spacing| spacing.seconds)
    }

    /// Called when the latest day is whole.
    fn measure_waiting(&mut self, is_last: bool) {
        /// Days to look through for one that shows which end is stamped.
        const PATIENCE: usize = 5;
        if let Some((date, mut entries)) = self.waiting.pop() {
            entries.sort_by(|a, b| a.second.total_cmp(&b.second));
            bars::snap(&mut entries);
            let session = self.session(date);
            if entries.iter().any(|entry| (session.open..=session.close).contains(&entry.second)) {
                self.seen.insert(date);
            }
            let length = self.bar_length(&entries);
            self.stamp = self.stamp.or_else(|| bars::evidence(&entries, session, length?));
            self.waiting.push((date, entries));
            if self.stamp.is_none() && length.is_some() && !is_last && self.waiting.len() < PATIENCE {
                return;
            }
        }
        for (date, entries) in std::mem::take(&mut self.waiting) {
            let measured = self.measure_day(date, &entries);
            self.days.extend(measured.map(|measured| (date, measured)));
        }
    }

    /// Most vendors stamp a bar at its start. Closes alone that show nothing are taken as prices of their time.
    fn assume_stamp(&mut self, entries: &[TimedPrice], session: SessionHours) -> BarStamp {
        let stamp = if entries[0].open.is_some() { BarStamp::Start } else { BarStamp::End };
        let is_plain = stamp == BarStamp::End && entries[0].second == session.open;
        self.notices.push_if(!is_plain, IntradayNotice::BarStampAssumed { stamp });
        *self.stamp.insert(stamp)
    }

    /// The prices within the session, and whether its first bar's move is lost for want of an open.
    fn ticks(&mut self, entries: &[TimedPrice], session: SessionHours) -> (Vec<Tick>, bool) {
        let bar = self
            .bar_length(entries)
            .map(|length| (length, self.stamp.unwrap_or_else(|| self.assume_stamp(entries, session))));
        let (ticks, used) = match bar {
            Some((length, stamp)) if stamp == BarStamp::Start || entries[0].open.is_some() => {
                bars::prices(entries, session, length, stamp)
            }
            _ => {
                let within =
                    entries.iter().filter(|entry| (session.open..=session.close).contains(&entry.second));
                let ticks: Vec<Tick> =
                    within.map(|&TimedPrice { second, price, .. }| Tick { second, price }).collect();
                let used = ticks.len();
                (ticks, used)
            }
        };
        self.cleaning.outside_session += (entries.len() - used) as u64;
        let starts_late = ticks.first().is_some_and(|first| first.second > session.open);
        (ticks, bar.is_some() && entries[0].open.is_none() && starts_late)
    }

    fn measure_day(&mut self, date: Date, entries: &[TimedPrice]) -> Option<Measured> {
        let session = self.session(date);
        let (mut ticks, lacks_open) = self.ticks(entries, session);
        self.cleaning.same_timestamp += clean::merge_simultaneous(&mut ticks);
        self.cleaning.outliers += clean::drop_outliers(&mut ticks, &self.settings);
        let first = *ticks.first()?;
        let last = *ticks.last()?;
        let (sampled, widened_to) = sample(&ticks, self.settings.sampling, session);
        let returns: Vec<f64> = sampled.windows(2).map(|pair| (pair[1] / pair[0]).ln()).collect();
        let settings = &self.settings;
        let day = measure(&returns, self.settings.threshold, &self.settings.watch);
        let (statistic, continuous) =
            if settings.threshold_test { (day.threshold_jump_z, day.tbv) } else { (day.jump_z, day.bv) };
        let jumped = statistic > normal_quantile(1.0 - settings.significance);
        let row = RealizedDay {
            date,
            close: last.price,
            log_return: None,
            rv: day.rv,
            bv: day.bv,
            rv_jump: if jumped { (day.rv - continuous).max(0.0) } else { 0.0 },
            rsv_down: day.rsv_down,
            rsv_up: day.rsv_up,
            tpq: day.tpq,
            tsrv: two_scale(&ticks, |tick| tick.price, settings.slow_scale),
            tbv: day.tbv,
            jump_z: finite(day.jump_z),
            threshold_jump_z: finite(day.threshold_jump_z),
            intervals: returns.len(),
        };
        let coverage = (last.second - first.second) / (session.close - session.open);
        let is_filled = 2 * returns.iter().filter(|value| **value == 0.0).count() > returns.len();
        let measured = Measured {
            row,
            open: first.price,
            widened_to,
            coverage,
            lacks_open,
            has_hole: has_hole(&ticks),
            is_filled,
        };
        (returns.len() >= 3 && day.rv > 0.0).then_some(measured)
    }

    /// Measures the last days, and returns the daily table in date order with the counts of cleaning.
    pub fn finish(mut self, notices: &mut Notices) -> (Vec<RealizedDay>, Cleaning) {
        self.measure_waiting(true);
        notices.extend(std::mem::take(&mut self.notices));
        self.cleaning.unusable_days =
            self.seen.iter().filter(|date| !self.days.contains_key(date)).count() as u64;
        self.drop_closed_days(notices);
        let days: Vec<Measured> = self.days.into_values().collect();
        report(&days, notices);
        let (mut rows, opens): (Vec<RealizedDay>, Vec<f64>) =
            days.into_iter().map(|day| (day.row, day.open)).unzip();
        let mut missing = Vec::new();
        for index in 1..rows.len() {
            let before = &rows[index - 1];
            let known = missing.len();
            missing.extend(
                self.settings.calendar.sessions_after(before.date).take_while(|day| *day < rows[index].date),
            );
            rows[index].log_return =
                (missing.len() == known).then(|| (rows[index].close / before.close).ln());
        }
        notices.extend(missing.first().map(|&first| HistoryNotice::Gaps { sessions: missing.len(), first }));
        if self.settings.overnight {
            self.cleaning.without_overnight = add_overnight(&mut rows, &opens);
        }
        (rows, self.cleaning)
    }

    /// Futures and CFDs print on holidays. But a market that trades most weekends keeps no such calendar.
    fn drop_closed_days(&mut self, notices: &mut Notices) {
        let calendar = &self.settings.calendar;
        let closed: Vec<Date> =
            self.days.keys().copied().filter(|date| !calendar.is_session(*date)).collect();
        let Some(&first) = closed.first() else { return };
        let weekends =
            closed.iter().filter(|day| matches!(day.weekday(), Weekday::Saturday | Weekday::Sunday)).count();
        if weekends > 2 && 5 * weekends > self.days.len() {
            notices.push(IntradayNotice::TradesEveryDay);
        } else {
            self.days.retain(|date, _| calendar.is_session(*date));
            self.cleaning.closed_days = closed.len() as u64;
            notices.push(IntradayNotice::ClosedDays { days: closed.len(), first });
        }
    }
}

/// The skewness paper's (38). A day that follows no close would be on another scale, so it goes; these are counted.
fn add_overnight(rows: &mut Vec<RealizedDay>, opens: &[f64]) -> u64 {
    for (row, open) in rows.iter_mut().zip(opens) {
        let Some(whole_day) = row.log_return else { continue };
        let overnight = whole_day - (row.close / open).ln();
        // The continuous measures gain it too, or the night would later be taken for a jump.
        [&mut row.rv, &mut row.bv, &mut row.tbv]
            .into_iter()
            .for_each(|measure| *measure += overnight * overnight);
        *(if overnight > 0.0 { &mut row.rsv_up } else { &mut row.rsv_down }) += overnight * overnight;
    }
    rows.extract_if(.., |row| row.log_return.is_none()).count() as u64
}

fn report(days: &[Measured], notices: &mut Notices) {
    /// Prices stamped in a zone an hour away span 85% of NYSE's session.
    const MOST_OF_SESSION: f64 = 0.9;
    let widened: Vec<f64> = days.iter().filter_map(|day| day.widened_to).collect();
    notices.extend(
        widened.first().map(|&seconds| IntradayNotice::SparsePrices { days: widened.len(), seconds }),
    );
    notices.extend(days.iter().any(|day| day.lacks_open).then_some(IntradayNotice::FirstBarLost));
    let having = |fault: fn(&Measured) -> bool| {
        let mut found = days.iter().filter(|day| fault(day));
        found.next().map(|first| (1 + found.count(), first.row.date))
    };
    notices.extend(
        having(|day| day.coverage < MOST_OF_SESSION)
            .map(|(days, first)| IntradayNotice::PartialDays { days, first }),
    );
    notices
        .extend(having(|day| day.has_hole).map(|(days, first)| IntradayNotice::SessionHoles { days, first }));
    notices.extend(
        having(|day| day.is_filled).map(|(days, first)| IntradayNotice::FilledPrices { days, first }),
    );
}

fn has_hole(ticks: &[Tick]) -> bool {
    /// In seconds: twice the pause of a circuit breaker.
    const LONG_PAUSE: f64 = 1800.0;
    let usual = bars::spacing(ticks.iter().map(|tick| tick.second)).map_or(0.0, |spacing| spacing.seconds);
    ticks.windows(2).any(|pair| pair[1].second - pair[0].second > LONG_PAUSE + 2.0 * usual)
}

/// The prices to take returns of, and the step if it had to be wider than the one asked for.
///
/// A grid finer than the prices would put zeros between their returns. Bipower variation would then vanish, and
/// every day would be a jump.
fn sample(ticks: &[Tick], sampling: Sampling, session: SessionHours) -> (Vec<f64>, Option<f64>) {
    let every = |count: usize| ticks.iter().step_by(count).map(|tick| tick.price).collect();
    match (sampling, bars::spacing(ticks.iter().map(|tick| tick.second))) {
        (Sampling::Ticks(count), _) => (every(count), None),
        (Sampling::Seconds(step), Some(spacing)) if spacing.seconds > step && spacing.is_regular => {
            (every(1), Some(spacing.seconds))
        }
        (Sampling::Seconds(step), Some(spacing)) if spacing.seconds > step => {
            let wider = (spacing.seconds / step).ceil() * step;
            (on_grid(ticks, session.open, wider), Some(wider))
        }
        (Sampling::Seconds(step), _) => (on_grid(ticks, session.open, step), None),
    }
}

/// The previous tick at each point. The grid spans the day's prices only, so a late start adds no empty returns.
fn on_grid(ticks: &[Tick], open: f64, step: f64) -> Vec<f64> {
    let position = |tick: &Tick| (tick.second - open) / step;
    let first = position(&ticks[0]).floor() as u32;
    let last = position(&ticks[ticks.len() - 1]).ceil() as u32;
    let previous =
        |point: u32| ticks.partition_point(|tick| position(tick) <= f64::from(point)).saturating_sub(1);
    (first..=last).map(|point| ticks[previous(point)].price).collect()
}
