//! The statistics by which the papers describe a series, and judge a model's residuals.

use jiff::civil::Date;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::error::Result;
use super::filtered::{FilteredDay, filter, simulated_days};
use super::notice::EstimationNotice;
use super::state_rule::StateRule;
use crate::market::calendar::{Calendar, Frequency};
use crate::market::sample::{Day, Need, Preparation, Sample, measure_rv_scale};
use crate::market::series::Observation;
use crate::notice::Notices;
use crate::numerics::order::sort_floats;
use crate::numerics::special::normal_cdf;
use crate::numerics::stats::{central_moment, dot, mean, quantile};
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;

/// Daily series, each with its name.
pub type NamedSeries = Vec<(&'static str, Vec<f64>)>;

/// The daily series that the papers describe, by name. Volatilities are annual.
pub fn series_of(days: &[Day], frequency: Frequency) -> NamedSeries {
    let annual = |variance: f64| frequency.volatility(variance);
    let all = |of: &dyn Fn(&Day) -> f64| days.iter().map(of).collect::<Vec<f64>>();
    let mut series = vec![("return", all(&|day| day.x)), ("realized_volatility", all(&|day| annual(day.rv)))];
    // Alitab et al.'s Figure 1.
    if days.iter().all(|day| day.rv > 0.0) {
        series.push(("return_over_rv", all(&|day| day.x / day.rv.sqrt())));
    }
    if days.iter().any(|day| day.jump > 0.0) {
        series.push(("jump_volatility", all(&|day| annual(day.jump))));
        series.push(("return_over_continuous_rv", all(&|day| day.x / day.continuous().sqrt())));
    }
    // The skewness paper's Table 1.
    if days.iter().any(|day| day.asymmetry > 0.0) {
        series.push(("gaussian_component", all(&|day| annual(day.rv - day.asymmetry))));
        series.push(("skew_component", all(&|day| annual(day.asymmetry))));
    }
    series
}

/// The sample of the rows from `first` on, with every measure that all those days have.
pub fn sample_of(
    rows: &[Observation],
    first: usize,
    mut preparation: Preparation,
    calendar: &Calendar,
    notices: &mut Notices,
) -> Result<Sample> {
    type Column = fn(&Observation) -> Option<f64>;
    let has = |column: Column| rows[first..].iter().any(|row| column(row).is_some());
    let needs = [
        has(|row| row.close.or(row.log_return)).then_some(Need::Returns),
        has(|row| row.rv).then_some(Need::Rv),
    ];
    let needs: Vec<Need> = needs.into_iter().flatten().collect();
    preparation.rv_scale = preparation.rv_scale.or_else(|| measure_rv_scale(&rows[first..], 0, calendar));
    let mut sample = Sample::new(rows, first, &needs, &preparation, calendar, notices)?;
    let mut is_partial = |measure: &'static str, column: Column| {
        let is_partial = has(column) && rows[first..].iter().any(|row| column(row).is_none());
        notices.push_if(is_partial, EstimationNotice::PartialMeasure { measure });
        is_partial
    };
    if is_partial("jumps or bipower variation", |row| row.rv_jump.or(row.bv)) {
        sample.days.iter_mut().for_each(|day| day.jump = 0.0);
    }
    if is_partial("semivariances", |row| row.rsv_down.or(row.rsv_up)) {
        sample.days.iter_mut().for_each(|day| day.asymmetry = 0.0);
    }
    Ok(sample)
}

/// A model's residuals on the days of a sample from a date on, by name.
pub fn residuals(pricer: &Pricer, sample: &Sample, from: Option<Date>) -> Result<NamedSeries> {
    let mut days = filter(pricer, sample)?;
    days.retain(|day| sample.dates.get(day.index).is_none_or(|date| Some(*date) >= from));
    let returns: Vec<f64> = days.iter().filter_map(FilteredDay::return_residual).collect();
    Ok(vec![
        ("squared_return_residual", returns.iter().map(|residual| residual * residual).collect()),
        ("return_residual", returns),
        ("variance_ratio", days.iter().filter_map(FilteredDay::variance_ratio).collect()),
    ])
}

/// The series of a path of so many days, which goes on from the end of the sample.
pub fn simulated(
    pricer: &Pricer,
    state_rule: &StateRule,
    sample: Option<&Sample>,
    (days, seed): (u32, u64),
    watch: &Watch,
    notices: &mut Notices,
) -> Result<NamedSeries> {
    let state = state_rule.states_at(pricer, sample, &[Date::MAX])?.swap_remove(0).0;
    let path = simulated_days(pricer, (&state, sample), (days, seed), watch)?;
    let days = path.iter().filter(|day| day.rv <= 0.0).count();
    notices.push_if(
        days > 0 && pricer.model.kind.needs.contains(&Need::Rv),
        EstimationNotice::NegativeMeasure { days },
    );
    Ok(series_of(&path, pricer.model.frequency))
}

/// A series' moments, order statistics and autocorrelations.
pub struct SeriesStatistics {
    pub count: usize,
    pub mean: f64,
    /// The standard deviation.
    pub deviation: f64,
    pub skewness: f64,
    pub kurtosis: f64,
    sorted: Vec<f64>,
    /// The autocorrelations, from lag 1.
    pub autocorrelations: Vec<f64>,
}

impl SeriesStatistics {
    /// Describes a series; `None` if it does not vary, or is not finite.
    pub fn of(values: &[f64], lags: usize) -> Option<Self> {
        let centre = mean(values.iter().copied());
        let moment = |order| central_moment(values.iter().copied(), order);
        let variance =
            Some(moment(2)).filter(|variance| variance.is_normal() && *variance > 1e-20 * centre * centre)?;
        let centred: Vec<f64> = values.iter().map(|value| value - centre).collect();
        let autocorrelation = |lag: usize| dot(&centred, &centred[lag..]) / (variance * values.len() as f64);
        let mut sorted = values.to_vec();
        sort_floats(&mut sorted);
        Some(Self {
            count: values.len(),
            mean: centre,
            deviation: variance.sqrt(),
            skewness: moment(3) / variance.powf(1.5),
            kurtosis: moment(4) / (variance * variance),
            autocorrelations: (1..=lags.min(values.len() - 1)).map(autocorrelation).collect(),
            sorted,
        })
    }

    /// The series' empirical quantile at a probability.
    pub fn quantile(&self, probability: f64) -> f64 {
        quantile(&self.sorted, probability)
    }

    /// The p-value of Ljung and Box's test that no lag is correlated.
    pub fn ljung_box(&self) -> f64 {
        let count = self.count as f64;
        let terms =
            self.autocorrelations.iter().zip(1..).map(|(rho, lag)| rho * rho / (count - f64::from(lag)));
        chi_squared_tail(count * (count + 2.0) * terms.sum::<f64>(), self.autocorrelations.len())
    }

    /// The p-value of Jarque and Bera's test that the skewness and the kurtosis are a normal law's.
    pub fn jarque_bera(&self) -> f64 {
        let departure = self.skewness.powi(2) + (self.kurtosis - 3.0).powi(2) / 4.0;
        chi_squared_tail(self.count as f64 / 6.0 * departure, 2)
    }

    /// Kolmogorov's distance from the normal law of the same mean and standard deviation.
    pub fn distance_from_normal(&self) -> f64 {
        let gap = |(rank, value): (usize, &f64)| {
            let above = normal_cdf((value - self.mean) / self.deviation) - rank as f64 / self.count as f64;
            above.max(1.0 / self.count as f64 - above)
        };
        self.sorted.iter().enumerate().map(gap).fold(0.0, f64::max)
    }

    /// The asymptotic p-value of the Kolmogorov-Smirnov test that two samples have one law.
    pub fn same_law_as(&self, other: &Self) -> f64 {
        let below = |own: &Self, level: f64| {
            own.sorted.partition_point(|value| *value <= level) as f64 / own.count as f64
        };
        let gaps = self
            .sorted
            .iter()
            .chain(&other.sorted)
            .map(|&level| (below(self, level) - below(other, level)).abs());
        let effective = (self.count * other.count) as f64 / (self.count + other.count) as f64;
        let squared = effective * gaps.fold(0.0, f64::max).powi(2);
        // Below this the tail is 1 to eight digits, and its series converges slowly.
        if squared < 0.05 {
            return 1.0;
        }
        (1..=30)
            .map(|term: i32| -2.0 * (-1f64).powi(term) * (-2.0 * f64::from(term * term) * squared).exp())
            .sum()
    }
}

fn chi_squared_tail(statistic: f64, freedom: usize) -> f64 {
    ChiSquared::new(freedom as f64).map_or(1.0, |law| law.sf(statistic))
}
