//! Running a model over past days, for its state and its likelihood.
//!
//! A family writes its [`Filter`] once. [`History`] runs it on plain numbers and on gradients.

use super::State;
use super::kind::Kind;
use super::model::Values;
use super::parameter::Parameter;
use crate::market::sample::{Day, Sample};
use crate::numerics::real::{Dual, Real};

/// Where a filter holds a variance that would go negative.
pub const FILTER_FLOOR: f64 = 1e-9;

/// One day's log density, by part; a model leaves out those that it does not describe.
#[derive(Clone, Copy)]
pub struct Score<R> {
    pub variance: Option<R>,
    pub returns: Option<R>,
    pub jumps: Option<R>,
}

impl<R: Real> Score<R> {
    pub const NONE: Self = Self { variance: None, returns: None, jumps: None };

    pub fn parts(self) -> [Option<R>; 3] {
        [self.variance, self.returns, self.jumps]
    }

    pub fn total(self) -> R {
        self.parts().into_iter().flatten().fold(R::of(0.0), |sum, part| sum + part)
    }
}

pub trait Filter<R: Real> {
    /// Takes in a day and, if `scored`, returns its log density given the days before.
    fn observe(&mut self, day: &Day, scored: bool) -> Score<R>;
    /// Whether the model had to be held at a floor on the day just observed, or for the next.
    fn is_floored(&self) -> bool;
    fn state(&self) -> State;
}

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

    /// Whether the likelihood is so loose a guide to the level of variance that a fit must hold it near the sample's.
    const HOLDS_LEVEL: bool = false;

    /// The filter before the sample's first day.
    fn start<R: Real>(&self, values: &Values<R>, sample: &Sample) -> Self::Filter<R>;

    /// Points to start an optimiser from; parameters that a member lacks are ignored.
    fn guesses(&self, kind: &'static Kind, sample: &Sample) -> Vec<Guess>;
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Likelihood {
    /// Variance, returns and jumps.
    pub parts: [Option<f64>; 3],
    pub days: usize,
    pub floored_days: usize,
}

impl Likelihood {
    pub fn total(&self) -> f64 {
        self.parts.iter().flatten().sum()
    }
}

pub trait History: Sync {
    fn guesses(&self, kind: &'static Kind, sample: &Sample) -> Vec<Guess>;
    fn is_settled(&self, parameter: &str) -> bool;
    fn uses_newey_west(&self) -> bool;
    fn holds_level(&self) -> bool;
    fn likelihood(&self, values: &Values, sample: &Sample) -> Likelihood;
    /// Hands over each scored day's log density with its gradient.
    fn narrow_scores(&self, values: &Values<Dual<8>>, sample: &Sample, take: &mut dyn FnMut(Dual<8>));
    fn wide_scores(&self, values: &Values<Dual<16>>, sample: &Sample, take: &mut dyn FnMut(Dual<16>));
    /// The state after each of these ascending numbers of days, and whether it stands at a floor.
    fn states(&self, values: &Values, sample: &Sample, after: &[usize]) -> Vec<(State, bool)>;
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

    fn holds_level(&self) -> bool {
        F::HOLDS_LEVEL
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
}
