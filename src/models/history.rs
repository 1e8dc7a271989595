//! Running a model over past days, for its state and its likelihood.
//!
//! A family writes its [`Filter`] once. [`History`] runs it on plain numbers and on gradients.

use super::State;
use super::kind::Kind;
use super::model::Values;
use super::parameter::Parameter;
use crate::market::sample::{Day, Sample};
use crate::numerics::dual::Dual;
use crate::numerics::real::Real;

/// The floor at which a filter holds a variance that would go negative.
pub const FILTER_FLOOR: f64 = 1e-9;

/// A loose [`Family::LEVEL_BAND`]: a factor on variance that is about 20% on volatility.
pub const WIDE_BAND: Option<f64> = Some(1.5);

/// One day's log density, by part; a model leaves out those that it does not describe.
#[derive(Clone, Copy)]
pub struct Score<R> {
    pub variance: Option<R>,
    pub returns: Option<R>,
    pub jumps: Option<R>,
}

impl<R: Real> Score<R> {
    /// The score with no parts, as of a day that is not scored.
    pub const NONE: Self = Self { variance: None, returns: None, jumps: None };

    /// The log densities of variance, returns and jumps, in that order.
    pub fn parts(self) -> [Option<R>; 3] {
        [self.variance, self.returns, self.jumps]
    }

    /// The day's log density: the sum of its parts.
    pub fn total(self) -> R {
        self.parts().into_iter().flatten().fold(R::of(0.0), |sum, part| sum + part)
    }
}

/// A model's state as it is updated through a history, one day at a time.
pub trait Filter<R: Real> {
    /// Takes in a day and, if `scored`, returns its log density given the days before.
    fn observe(&mut self, day: &Day, scored: bool) -> Score<R>;
    /// Whether the model had to be held at a floor on the day just observed, or for the next.
    fn is_floored(&self) -> bool;
    /// The state after the days observed so far.
    fn state(&self) -> State;
}

/// Starting values for an optimiser, by parameter.
pub type Guess = Vec<(Parameter, f64)>;

/// How a family is estimated.
pub trait Family: Sync {
    type Filter<R: Real>: Filter<R>;
    /// Days that fill the lags, and are left out of the likelihood.
    const WARM_UP: usize = 0;
    /// Parameters whose starting values are their estimates.
    const SETTLED: &'static [Parameter] = &[];
    /// Whether standard errors allow for serial correlation.
    const NEWEY_WEST: bool = false;

    /// Where the likelihood is a loose guide to the level of variance, the factor within which a fit holds it to the sample's.
    const LEVEL_BAND: Option<f64> = None;

    /// A limit of the family's own, by name, and by how much these values pass it.
    fn limit(&self, _values: &Values) -> Option<(&'static str, f64)> {
        None
    }

    /// The filter before the sample's first day.
    fn start<R: Real>(&self, values: &Values<R>, sample: &Sample) -> Self::Filter<R>;

    /// Points to start an optimiser from; parameters that a member lacks are ignored.
    fn guesses(&self, kind: &'static Kind, sample: &Sample) -> Vec<Guess>;
}

/// The log-likelihood of a sample, by part, with the counts of days scored and of days held at a floor.
#[derive(Debug, Clone, Copy, Default)]
pub struct Likelihood {
    /// The log-likelihoods of variance, returns and jumps, in that order.
    pub parts: [Option<f64>; 3],
    pub days: usize,
    pub floored_days: usize,
}

impl Likelihood {
    /// The whole log-likelihood: the sum of its parts.
    pub fn total(&self) -> f64 {
        self.parts.iter().flatten().sum()
    }
}

/// The object-safe form of a [`Family`]: its likelihood, its scores and its filtered states.
pub trait History: Sync {
    fn guesses(&self, kind: &'static Kind, sample: &Sample) -> Vec<Guess>;
    fn is_settled(&self, parameter: &str) -> bool;
    fn uses_newey_west(&self) -> bool;
    fn level_band(&self) -> Option<f64>;
    fn limit(&self, values: &Values) -> Option<(&'static str, f64)>;
    fn likelihood(&self, values: &Values, sample: &Sample) -> Likelihood;
    /// Hands over each scored day's log density with its gradient.
    fn narrow_scores(&self, values: &Values<Dual<8>>, sample: &Sample, take: &mut dyn FnMut(Dual<8>));
    fn wide_scores(&self, values: &Values<Dual<16>>, sample: &Sample, take: &mut dyn FnMut(Dual<16>));
    /// The state after each of these ascending numbers of days, and whether it stands at a floor.
    fn states(&self, values: &Values, sample: &Sample, after: &[usize]) -> Vec<(State, bool)>;
    /// So many days after the sample's, each made by `next` from the state that the day before left.
    fn extend(
        &self,
        values: &Values,
        sample: &Sample,
        count: usize,
        next: &mut dyn FnMut(State) -> Day,
    ) -> Vec<Day>;
}

fn score_days<F: Family, R: Real>(
    family: &F,
    values: &Values<R>,
    sample: &Sample,
    mut take: impl FnMut(Score<R>, bool),
) {
    let mut filter = family.start(values, sample);
    for (index, day) in sample.days.iter().enumerate() {
        let score = filter.observe(day, index >= F::WARM_UP);
        if index >= F::WARM_UP {
            take(score, filter.is_floored());
        }
    }
}

impl<F: Family> History for F {
    fn guesses(&self, kind: &'static Kind, sample: &Sample) -> Vec<Guess> {
        Family::guesses(self, kind, sample)
    }

    fn is_settled(&self, parameter: &str) -> bool {
        F::SETTLED.iter().any(|settled| settled.name == parameter)
    }

    fn uses_newey_west(&self) -> bool {
        F::NEWEY_WEST
    }

    fn level_band(&self) -> Option<f64> {
        F::LEVEL_BAND
    }

    fn limit(&self, values: &Values) -> Option<(&'static str, f64)> {
        Family::limit(self, values)
    }

    fn likelihood(&self, values: &Values, sample: &Sample) -> Likelihood {
        let mut total = Likelihood::default();
        score_days(self, values, sample, |score, floored| {
            for (sum, part) in total.parts.iter_mut().zip(score.parts()) {
                *sum = part.map(|part| sum.unwrap_or(0.0) + part);
            }
            total.days += 1;
            total.floored_days += usize::from(floored);
        });
        total
    }

    fn narrow_scores(&self, values: &Values<Dual<8>>, sample: &Sample, take: &mut dyn FnMut(Dual<8>)) {
        score_days(self, values, sample, |score, _| take(score.total()));
    }

    fn wide_scores(&self, values: &Values<Dual<16>>, sample: &Sample, take: &mut dyn FnMut(Dual<16>)) {
        score_days(self, values, sample, |score, _| take(score.total()));
    }

    fn states(&self, values: &Values, sample: &Sample, after: &[usize]) -> Vec<(State, bool)> {
        let mut filter = self.start(values, sample);
        let mut seen = 0;
        let state_after = |&count: &usize| {
            for day in &sample.days[std::mem::replace(&mut seen, count)..count] {
                filter.observe(day, false);
            }
            (filter.state(), filter.is_floored())
        };
        after.iter().map(state_after).collect()
    }

    fn extend(
        &self,
        values: &Values,
        sample: &Sample,
        count: usize,
        next: &mut dyn FnMut(State) -> Day,
    ) -> Vec<Day> {
        let mut filter = self.start(values, sample);
        for day in &sample.days {
            filter.observe(day, false);
        }
        let step = |_| {
            let day = next(filter.state());
            filter.observe(&day, false);
            day
        };
        (0..count).map(step).collect()
    }
}
