//! From a stream of intraday prices to a daily table: cleaning and sampling, one day in memory at a time.

use std::collections::{BTreeMap, VecDeque};

use jiff::civil::{Date, DateTime, Time};
use serde::Serialize;
use utoipa::ToSchema;

use super::realized::{Threshold, measure, two_scale};
use crate::numerics::special::normal_quantile;
use crate::numerics::stats::{finite, median};

#[derive(Debug, Clone, Copy)]
pub enum Sampling {
    /// The previous tick, on a clock grid of so many seconds.
    Seconds(f64),
    Ticks(usize),
}

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub open: Time,
    pub close: Time,
    pub sampling: Sampling,
    /// In mean absolute deviations; 0 keeps every price.
    pub outlier_deviations: f64,
    pub outlier_neighbours: usize,
    pub slow_scale: usize,
    pub threshold: Threshold,
    /// Whether `rv_jump` comes from the threshold test and `tbv`, or from the ratio test and `bv`.
    pub threshold_test: bool,
    pub significance: f64,
}

/// What cleaning did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, ToSchema)]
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
}

/// One day's measures. Variances are daily and decimal.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct RealizedDay {
    #[schema(value_type = String, format = Date)]
    pub date: Date,
    pub close: f64,
    /// From the previous row's close.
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

#[derive(Clone, Copy)]
struct Tick {
    second: f64,
    price: f64,
}

pub struct Aggregator {
    settings: Settings,
    date: Option<Date>,
    ticks: Vec<Tick>,
    days: BTreeMap<Date, Option<RealizedDay>>,
    cleaning: Cleaning,
}

fn seconds(time: Time) -> f64 {
    time.duration_since(Time::midnight()).as_secs_f64()
}

impl Aggregator {
    pub fn new(settings: Settings) -> Self {
        Self { settings, date: None, ticks: Vec::new(), days: BTreeMap::new(), cleaning: Cleaning::default() }
    }

    /// Days may come in any order, and so may a day's prices, but each day's must come together.
    pub fn push(&mut self, moment: DateTime, price: Option<f64>) -> Result<(), String> {
        self.cleaning.read += 1;
        if !(self.settings.open..=self.settings.close).contains(&moment.time()) {
            self.cleaning.outside_session += 1;
            return Ok(());
        }
        let Some(price) = price.filter(|price| (1e-30..1e30).contains(price)) else {
            self.cleaning.non_positive += 1;
            return Ok(());
        };
        if self.date != Some(moment.date()) {
            self.close_day();
            if self.days.contains_key(&moment.date()) {
                return Err(format!(
                    "{} appears again after other days: sort by time, and give one instrument",
                    moment.date()
                ));
            }
            self.date = Some(moment.date());
        }
        self.ticks.push(Tick { second: seconds(moment.time()), price });
        Ok(())
    }

    pub fn finish(mut self) -> (Vec<RealizedDay>, Cleaning) {
        self.close_day();
        self.cleaning.unusable_days = self.days.values().filter(|day| day.is_none()).count() as u64;
        let mut days: Vec<RealizedDay> = self.days.into_values().flatten().collect();
        for index in 1..days.len() {
            days[index].log_return = Some((days[index].close / days[index - 1].close).ln());
        }
        (days, self.cleaning)
    }

    fn close_day(&mut self) {
        let Some(date) = self.date.take() else { return };
        self.ticks.sort_unstable_by(|a, b| a.second.total_cmp(&b.second));
        self.cleaning.same_timestamp += merge_simultaneous(&mut self.ticks);
        self.cleaning.outliers += drop_outliers(&mut self.ticks, &self.settings);
        self.days.insert(date, self.measure_day(date));
        self.ticks.clear();
    }

    fn measure_day(&self, date: Date) -> Option<RealizedDay> {
        let (settings, close) = (&self.settings, self.ticks.last()?.price);
        let returns: Vec<f64> = self.sampled().windows(2).map(|pair| (pair[1] / pair[0]).ln()).collect();
        let m = measure(&returns, settings.threshold);
        let (statistic, continuous) =
            if settings.threshold_test { (m.threshold_jump_z, m.tbv) } else { (m.jump_z, m.bv) };
        let jumped = statistic > normal_quantile(1.0 - settings.significance);
        (returns.len() >= 3 && m.rv > 0.0).then(|| RealizedDay {
            date,
            close,
            log_return: None,
            rv: m.rv,
            bv: m.bv,
            rv_jump: if jumped { (m.rv - continuous).max(0.0) } else { 0.0 },
            rsv_down: m.rsv_down,
            rsv_up: m.rsv_up,
            tpq: m.tpq,
            tsrv: two_scale(&self.ticks, |tick| tick.price, settings.slow_scale),
            tbv: m.tbv,
            jump_z: finite(m.jump_z),
            threshold_jump_z: finite(m.threshold_jump_z),
            intervals: returns.len(),
        })
    }

    /// The grid spans the day's prices only, so an early close adds no empty returns.
    fn sampled(&self) -> Vec<f64> {
        let ticks = &self.ticks;
        match self.settings.sampling {
            Sampling::Ticks(every) => ticks.iter().step_by(every).map(|tick| tick.price).collect(),
            Sampling::Seconds(step) => {
                let open = seconds(self.settings.open);
                let position = |tick: &Tick| (tick.second - open) / step;
                let (first, last) =
                    (position(&ticks[0]).floor() as u32, position(&ticks[ticks.len() - 1]).ceil() as u32);
                let previous = |point: u32| {
                    ticks.partition_point(|tick| position(tick) <= f64::from(point)).saturating_sub(1)
                };
                (first..=last).map(|point| ticks[previous(point)].price).collect()
            }
        }
    }
}

fn merge_simultaneous(ticks: &mut Vec<Tick>) -> u64 {
    let (mut read, mut kept, mut prices) = (0, 0, Vec::new());
    while read < ticks.len() {
        let second = ticks[read].second;
        prices.clear();
        prices.extend(ticks[read..].iter().take_while(|tick| tick.second == second).map(|tick| tick.price));
        ticks[kept] = Tick { second, price: median(&mut prices) };
        (read, kept) = (read + prices.len(), kept + 1);
    }
    ticks.truncate(kept);
    (read - kept) as u64
}

/// Rule Q4 of Barndorff-Nielsen, Hansen, Lunde and Shephard (2009). At the day's ends the window stays whole.
fn drop_outliers(ticks: &mut Vec<Tick>, settings: &Settings) -> u64 {
    /// Among neighbours that are all equal, a smaller move than this is a tick and not an error.
    const FLAT_TOLERANCE: f64 = 1e-3;
    let (count, width) = (ticks.len(), ticks.len().min(settings.outlier_neighbours + 1));
    if settings.outlier_deviations == 0.0 || width < 5 {
        return 0;
    }
    let mut window: VecDeque<f64> = ticks[..width].iter().map(|tick| tick.price).collect();
    let mut sorted = Vec::from(window.clone());
    sorted.sort_by(f64::total_cmp);
    let mut kept = 0;
    for at in 0..count {
        if at > width / 2 && at + width - width / 2 <= count {
            let (leaving, entering) =
                (window.pop_front().unwrap_or_default(), ticks[at + width - width / 2 - 1].price);
            window.push_back(entering);
            sorted.remove(sorted.partition_point(|price| *price < leaving));
            sorted.insert(sorted.partition_point(|price| *price < entering), entering);
        }
        let price = ticks[at].price;
        let own = sorted.partition_point(|other| *other < price);
        let neighbour = |rank: usize| sorted[rank + usize::from(rank >= own)];
        let centre = 0.5 * (neighbour((width - 2) / 2) + neighbour((width - 1) / 2));
        let deviation = (price - centre).abs();
        let typical =
            (sorted.iter().map(|other| (other - centre).abs()).sum::<f64>() - deviation) / (width - 1) as f64;
        let allowed = if typical > 1e-12 * centre {
            settings.outlier_deviations * typical
        } else {
            FLAT_TOLERANCE * centre
        };
        if deviation <= allowed {
            ticks[kept] = ticks[at];
            kept += 1;
        }
    }
    ticks.truncate(kept);
    (count - kept) as u64
}
