//! What one of a mark's distributions says: prices, Greeks, probabilities and moments.

use super::grid::StrikeGrid;
use super::step::Distribution;
use crate::pricing::Value;
use crate::pricing::distribution::{Density, Law, Moments};

/// A distribution, ready to be read at any strike. Strikes are shares of the forward.
pub struct Smile<'a> {
    grid: &'a StrikeGrid,
    distribution: Distribution,
    /// The mass up to each node, and from each node on. Each keeps its precision in its own tail.
    below: Vec<f64>,
    above: Vec<f64>,
}

struct AtStrike {
    density: f64,
    below: f64,
    above: f64,
}

fn running_sums<'a>(masses: impl Iterator<Item = &'a f64>) -> Vec<f64> {
    masses
        .scan(0.0, |sum, mass| {
            *sum += mass;
            Some(*sum)
        })
        .collect()
}

impl<'a> Smile<'a> {
    /// Sums a distribution's masses from each tail, ready for reading.
    pub(super) fn new(grid: &'a StrikeGrid, distribution: Distribution) -> Self {
        let below = running_sums(distribution.masses.iter());
        let mut above = running_sums(distribution.masses.iter().rev());
        above.reverse();
        Self { grid, distribution, below, above }
    }

    /// Between two knots, one triangle falls and the next rises.
    fn local(&self, strike: f64, (covered, at): (f64, usize)) -> AtStrike {
        let left = self.grid.knots[at];
        let right = self.grid.knots[at + 1];
        let peak = |node: usize| self.distribution.masses[node] * self.grid.height(node);
        let falling = peak(at - 1) * (right - covered) / (right - left);
        let rising = peak(at) * (covered - left) / (right - left);
        let crossed = 0.5 * (rising * (covered - left) - falling * (right - covered));
        let density = if covered == strike { falling + rising } else { 0.0 };
        AtStrike { density, below: self.below[at - 1] + crossed, above: self.above[at] - crossed }
    }

    /// The price of the option out of the money.
    pub fn time_value(&self, strike: f64) -> f64 {
        self.grid.stencil(strike).time_value(&self.distribution.values)
    }

    /// The value of the out-of-the-money option at each strike.
    /// Quickest if the strikes ascend. The Greeks hold the smile fixed in moneyness, as a model's do when they hold its
    /// state.
    pub fn values(&self, strikes: &[f64], greeks: bool) -> Vec<Value> {
        /// Sums of positive terms lose only a few roundings for each node.
        const RELATIVE_ERROR: f64 = 1e-12;
        let Some(lowest) = strikes.first() else { return Vec::new() };
        let mut place = self.grid.locate(*lowest);
        let value = |&strike: &f64| {
            place = self.grid.locate_from(strike, place.1);
            let price = self.grid.stencil_at(strike, place).time_value(&self.distribution.values);
            let plain = Value { price, error: RELATIVE_ERROR * price, ..Value::default() };
            if !greeks {
                return plain;
            }
            let local = self.local(strike, place);
            let exercised = if strike < 1.0 { -local.below } else { local.above };
            Value { delta: price + strike * exercised, gamma: Some(strike * strike * local.density), ..plain }
        };
        strikes.iter().map(value).collect()
    }

    /// −2·E[ln(S_T/F)]: the total variance that its options replicate.
    pub fn log_contract(&self) -> f64 {
        -2.0 * self.mean(|x| x)
    }

    /// The law of the log return, net of carry.
    pub fn law(self) -> Law<'a> {
        let mean = self.mean(|x| x);
        let central = [2, 3, 4].map(|order| self.mean(|x| (x - mean).powi(order)));
        Law::given(Moments::of_central(mean, central), self)
    }

    /// The mean of a function of the log return, by Simpson's rule between knots.
    pub fn mean(&self, of: impl Fn(f64) -> f64) -> f64 {
        let of_node = |(node, (mass, knots)): (usize, (&f64, &[f64]))| {
            let side = |foot: f64| {
                (knots[1] - foot).abs() / 6.0 * (of(knots[1].ln()) + 2.0 * of((0.5 * (knots[1] + foot)).ln()))
            };
            mass * self.grid.height(node) * (side(knots[0]) + side(knots[2]))
        };
        self.distribution.masses.iter().zip(self.grid.knots.windows(3)).enumerate().map(of_node).sum()
    }
}

impl Density for Smile<'_> {
    fn at(&self, log_return: f64) -> (f64, f64) {
        let strike = log_return.exp();
        let local = self.local(strike, self.grid.locate(strike));
        (strike * local.density, local.below.clamp(0.0, 1.0))
    }
}
