//! A daily series made ready for a model: complete, net of carry, and on the scale of returns.

use std::f64::consts::PI;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::calendar::{Calendar, Frequency};
use super::error::HistoryError;
use super::realized::extreme_days;
use super::series::spacing::{self, Return};
use super::series::{Observation, doubts};
use crate::market::series::notice::HistoryNotice;
use crate::notice::Notices;
use crate::numerics::special::normal_quantile;
use crate::numerics::stats::{central_moment, mean};

/// Days that a series needs before `rv_scale` is measured on it.
pub const DAYS_FOR_RV_SCALE: usize = 250;

/// Five-minute returns in a session of six and a half hours.
pub const INTERVALS: u32 = 78;

/// What a model reads from a series.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Need {
    /// `log_return` or `close`.
    Returns,
    Rv,
    /// `rv_jump`, or `bv` to test for jumps with.
    Jumps,
    /// `rsv_down` or `rsv_up`; the other follows from `rv`.
    Semivariances,
}

impl Need {
    /// The columns of a series, any of which meets it.
    pub fn meanings(self) -> &'static [&'static str] {
        match self {
            Self::Returns => &["log_return", "close"],
            Self::Rv => &["rv"],
            Self::Jumps => &["rv_jump", "bv"],
            Self::Semivariances => &["rsv_down", "rsv_up"],
        }
    }

    /// Those columns in words, for an error message.
    pub fn columns(self) -> &'static str {
        match self {
            Self::Returns => "`log_return` (or `close`)",
            Self::Rv => "`rv`",
            Self::Jumps => "`rv_jump` (or `bv`)",
            Self::Semivariances => "`rsv_down` (or `rsv_up`)",
        }
    }
}

/// What a model without jumps takes as its realized variance.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RvMeasure {
    /// The whole of `rv`.
    #[default]
    Total,
    /// `rv` less `rv_jump`.
    Continuous,
}

/// How observations become a sample. A parameter set keeps these for later days.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Preparation {
    /// Multiplies every realized measure, to make up for the overnight move.
    pub rv_scale: Option<f64>,
    pub rv_measure: Option<RvMeasure>,
    /// Intraday returns a day, for the jump test of a series without `rv_jump`; 78 by default.
    pub intervals: Option<u32>,
}

impl Preparation {
    /// Takes each setting from `self` where it is stated, and else from `other`.
    pub fn or(self, other: Self) -> Self {
        Self {
            rv_scale: self.rv_scale.or(other.rv_scale),
            rv_measure: self.rv_measure.or(other.rv_measure),
            intervals: self.intervals.or(other.intervals),
        }
    }
}

/// One day's return and realized measures, as a model reads them.
#[derive(Debug, Clone, Copy, Default)]
pub struct Day {
    /// The log return less carry.
    pub x: f64,
    /// Realized variance.
    pub rv: f64,
    /// The part of `rv` due to jumps.
    pub jump: f64,
    /// Bipower variation.
    pub bv: f64,
    /// The gap between the realized semivariances, |rsv_up − rsv_down|.
    pub asymmetry: f64,
}

impl Day {
    /// The continuous part of realized variance: `rv` less its jumps.
    pub fn continuous(&self) -> f64 {
        self.rv - self.jump
    }

    /// The day's jump, as one move in the direction of the return.
    pub fn jump_size(&self) -> Option<f64> {
        (self.jump > 0.0).then(|| self.jump.sqrt().copysign(self.x))
    }
}

/// The days that a model is filtered or estimated on, oldest first.
#[derive(Debug, Clone, Default)]
pub struct Sample {
    pub days: Vec<Day>,
    /// The date of each day; empty for an undated history.
    pub dates: Vec<Date>,
    /// The factor by which the realized measures have been multiplied.
    pub rv_scale: f64,
    /// The variance of `x`, with divisor n.
    pub variance: f64,
    pub frequency: Frequency,
}

/// The scale from realized to close-to-close variance: mean(return²)/mean(rv), over the days that have both.
pub fn measure_rv_scale(rows: &[Observation], least_days: usize, calendar: &Calendar) -> Option<f64> {
    let returns = spacing::returns(rows, calendar);
    let both = || returns.iter().zip(rows).filter_map(|(x, row)| Some((x.daily()?, row.rv?)));
    let scale = mean(both().map(|(x, _)| x * x)) / mean(both().map(|(_, rv)| rv));
    (scale.is_normal() && rows.len() >= least_days && both().count() + 1 >= least_days).then_some(scale)
}

/// The ratio statistic for a jump, with `quarticity` = tpq/bv².
pub fn jump_statistic(rv: f64, bv: f64, quarticity: f64, intervals: f64) -> f64 {
    /// The asymptotic variance of bipower variation less that of realized variance, per unit of quarticity.
    const EXCESS_VARIANCE: f64 = PI * PI / 4.0 + PI - 5.0;
    let relative_jump = 1.0 - bv / rv;
    let std_error = (EXCESS_VARIANCE * quarticity.max(1.0) / intervals).sqrt();
    relative_jump / std_error
}

impl Sample {
    /// Builds an undated sample of these days, with no rescaling.
    pub fn of_days(days: Vec<Day>) -> Self {
        let variance = central_moment(days.iter().map(|day| day.x), 2);
        Self { days, dates: Vec::new(), rv_scale: 1.0, variance, frequency: Frequency::default() }
    }

    /// Builds the sample of the rows from `first` on; those before it only lend a close. The error says what is
    /// missing.
    pub fn new(
        rows: &[Observation],
        first: usize,
        needs: &[Need],
        preparation: &Preparation,
        calendar: &Calendar,
        notices: &mut Notices,
    ) -> Result<Self, HistoryError> {
        if let Some(stretch) = spacing::not_daily(&rows[first..], calendar) {
            return Err(HistoryError::NotDaily(stretch));
        }
        spacing::report(&rows[first..], calendar, notices);
        let returns = spacing::returns(rows, calendar);
        let daily: Vec<Option<f64>> = returns[first..].iter().map(|each| each.daily()).collect();
        doubts::report_doubts(&rows[first..], &daily, notices);
        if needs.contains(&Need::Rv) {
            notices.extend(doubts::recent_spike(&rows[first..], &daily));
        }
        notices.push_if(
            needs.contains(&Need::Rv) && rows[first..].iter().any(|row| row.high.is_some()),
            HistoryNotice::RangesUsed,
        );
        let strip_jumps = preparation.rv_measure == Some(RvMeasure::Continuous)
            && needs.contains(&Need::Rv)
            && !needs.contains(&Need::Jumps);
        let intervals = f64::from(preparation.intervals.unwrap_or(INTERVALS));
        let critical = normal_quantile(0.99);
        let mut days = Vec::with_capacity(rows.len());
        let mut dates = Vec::with_capacity(rows.len());
        let mut rate = 0.0;
        let mut left_out = Vec::new();
        for (index, (row, own_return)) in rows.iter().zip(returns).enumerate() {
            rate = row.rate.unwrap_or(rate);
            match own_return {
                _ if index < first => continue,
                Return::Filler => continue,
                Return::Unknowable if needs.contains(&Need::Returns) => {
                    // The first row only lends its close, as everyone expects.
                    left_out.extend((index > 0).then_some(row.date));
                    continue;
                }
                _ => {}
            }
            let required = |need: Need, value: Option<f64>| match value {
                None if needs.contains(&need) || (strip_jumps && need == Need::Jumps) => {
                    Err(HistoryError::Missing { need, row: index, date: row.date })
                }
                value => Ok(value.unwrap_or(0.0)),
            };
            let x = required(Need::Returns, own_return.daily())? - rate / calendar.frequency.steps_a_year;
            let rv = required(Need::Rv, row.rv)?;
            let tested =
                |bv: f64| if jump_statistic(rv, bv, 1.0, intervals) > critical { rv - bv } else { 0.0 };
            // A day that was all jump would leave no variance to standardise its return by.
            let jump = required(Need::Jumps, row.rv_jump.or_else(|| row.bv.map(tested)))?.min(0.999 * rv);
            let asymmetry = match (row.rsv_up, row.rsv_down) {
                (Some(up), Some(down)) => Some(up - down),
                (up, down) => up.or(down).map(|side| rv - 2.0 * side),
            };
            let asymmetry = required(Need::Semivariances, asymmetry)?.abs().min(rv);
            let bv = row.bv.unwrap_or(rv - jump);
            let (rv, jump) = if strip_jumps { (rv - jump, 0.0) } else { (rv, jump) };
            days.push(Day { x, rv, jump, bv, asymmetry });
            dates.extend(row.date);
        }
        notices.extend(
            left_out.first().map(|&first| HistoryNotice::ReturnsUnknown { days: left_out.len(), first }),
        );
        let mut sample = Self { dates, frequency: calendar.frequency, ..Self::of_days(days) };
        sample.rescale(preparation.rv_scale.unwrap_or(1.0));
        Ok(sample)
    }

    /// The mean of a quantity over the sample's days.
    pub fn mean(&self, of: impl Fn(&Day) -> f64) -> f64 {
        mean(self.days.iter().map(of))
    }

    /// Multiplies every realized measure.
    pub fn rescale(&mut self, factor: f64) {
        for Day { rv, jump, bv, asymmetry, .. } in &mut self.days {
            [rv, jump, bv, asymmetry].into_iter().for_each(|measure| *measure *= factor);
        }
        self.rv_scale *= factor;
    }

    /// The sample without the days that [`extreme_days`] finds at this number of standard deviations.
    pub fn without_extremes(&self, deviations: f64) -> Self {
        let is_extreme = extreme_days(&self.days.iter().map(|day| day.rv).collect::<Vec<_>>(), deviations);
        let kept = || (0..self.days.len()).filter(|&day| !is_extreme[day]);
        let dates = kept().filter_map(|day| self.dates.get(day).copied()).collect();
        Self {
            dates,
            rv_scale: self.rv_scale,
            frequency: self.frequency,
            ..Self::of_days(kept().map(|day| self.days[day]).collect())
        }
    }

    /// The days in `range`, as a sample of their own.
    pub fn window(&self, range: std::ops::Range<usize>) -> Self {
        let dates = self.dates.get(range.clone()).unwrap_or_default().to_vec();
        Self {
            dates,
            rv_scale: self.rv_scale,
            frequency: self.frequency,
            ..Self::of_days(self.days[range].to_vec())
        }
    }
}
