//! Prices, Greeks and standard errors at one maturity, from one batch of paths.

use nalgebra::{DMatrix, DVector};

use super::GROUPS;
use super::paths::PathSums;
use super::weights::{self, CONTROLS};
use crate::numerics::draws::Draws;
use crate::numerics::order::sort_floats;
use crate::numerics::special::normal_quantile;
use crate::numerics::stats::{central_moment, mean};
use crate::pricing::error::Result;
use crate::pricing::{Settings, Value};

/// Points at which the free Gaussian part of each path is sampled.
const STRATA: usize = 8;

/// The out-of-the-money option's value at each log strike. `first_path` numbers the batch's first path.
pub fn values(
    paths: &[PathSums],
    log_strikes: &[f64],
    settings: &Settings,
    first_path: usize,
) -> Result<Vec<Value>> {
    let sample = Weighted::new(paths, settings, first_path)?;
    let deviation = central_moment(paths.iter().map(|path| path.x), 2).sqrt();
    // Gamma is the density, read from the mass within this distance of the strike.
    let window = 0.06 * deviation;
    let offsets: &[f64] = if settings.greeks { &[0.0, -window, window] } else { &[0.0] };
    let mut edges: Vec<f64> =
        log_strikes.iter().flat_map(|k| offsets.iter().map(move |offset| (k + offset).exp())).collect();
    sort_floats(&mut edges);
    let edge_of = |log_strike: f64| edges.partition_point(|edge| *edge < log_strike.exp());
    let own_edges: Vec<usize> = log_strikes.iter().map(|k| edge_of(*k)).collect();

    let basis = sample.explained_by();
    let mut below_all = vec![(0.0, 0.0); edges.len() + 1];
    let mut squares = vec![0.0; log_strikes.len()];
    let mut projections = DMatrix::zeros(basis.ncols(), log_strikes.len());
    for group in 0..GROUPS {
        let below = sample.cumulative(group, &edges);
        let payoffs = DVector::from_iterator(
            own_edges.len(),
            own_edges.iter().map(|&at| payoff(&below, at, edges[at]).0),
        );
        squares.iter_mut().zip(&payoffs).for_each(|(sum, payoff)| *sum += payoff * payoff);
        projections.ger(1.0, &basis.row(group).transpose(), &payoffs, 1.0);
        below_all.iter_mut().zip(below).for_each(|(sum, (mass, money))| *sum = (sum.0 + mass, sum.1 + money));
    }
    let value = |(index, (&k, &at)): (usize, (&f64, &usize))| {
        let (price, delta) = payoff(&below_all, at, edges[at]);
        let unexplained = (squares[index] - projections.column(index).norm_squared()).max(0.0);
        // A strike that no path reached is still uncertain, by about one path's payoff.
        let least_error = deviation * edges[at].min(1.0) / sample.prices.len() as f64;
        let degrees_of_freedom = (GROUPS - basis.ncols()) as f64;
        let error = (unexplained * GROUPS as f64 / degrees_of_freedom).sqrt().max(least_error);
        let money_near = || below_all[edge_of(k + window)].1 - below_all[edge_of(k - window)].1;
        let gamma = (settings.greeks && window > 0.0).then(|| money_near() / (2.0 * window));
        Value { price: price.max(0.0), error, ln_scale: 0.0, delta, gamma, simulated: true }
    };
    Ok(log_strikes.iter().zip(&own_edges).enumerate().map(value).collect())
}

/// The out-of-the-money payoff and its slope, from the mass and the money below each edge.
fn payoff(below: &[(f64, f64)], at: usize, strike: f64) -> (f64, f64) {
    let (mass, money) = below[at];
    let (all_mass, all_money) = below[below.len() - 1];
    if strike < 1.0 {
        (strike * mass - money, -money)
    } else {
        (all_money - money - strike * (all_mass - mass), all_money - money)
    }
}

/// Terminal prices over the forward, several a path where it is stratified, with each path's weight.
struct Weighted {
    prices: Vec<f64>,
    weights: Vec<f64>,
    controls: Option<Vec<weights::Controls>>,
}

impl Weighted {
    fn new(paths: &[PathSums], settings: &Settings, first_path: usize) -> Result<Self> {
        let equal = || vec![1.0 / paths.len() as f64; paths.len()];
        if !settings.reduce_variance {
            return Ok(Self {
                prices: paths.iter().map(|path| path.x.exp()).collect(),
                weights: equal(),
                controls: None,
            });
        }
        let mut prices: Vec<f64> = if paths.iter().any(|path| path.free_variance > 0.0) {
            let mut draws = Draws::independent(!settings.seed, first_path as u64);
            let mut stratum =
                |index: usize| normal_quantile((index as f64 + draws.uniform()) / STRATA as f64);
            let points = |path: &PathSums| {
                std::array::from_fn::<_, STRATA, _>(|i| {
                    (path.x - path.free + path.free_variance.sqrt() * stratum(i)).exp()
                })
            };
            paths.iter().flat_map(points).collect()
        } else {
            paths.iter().map(|path| path.x.exp()).collect()
        };
        let controls = weights::controls(paths);
        let (weights, controls) =
            weights::matching(&controls).map_or_else(|| (equal(), None), |weights| (weights, Some(controls)));
        let by_path = prices.chunks(prices.len() / paths.len()).zip(&weights);
        let forward: f64 = by_path.map(|(points, weight)| weight * mean(points.iter().copied())).sum();
        // Far from 1, the sample has missed the tail that carries the forward, and its errors would mislead.
        if !(0.5..2.0).contains(&forward) {
            return Err(crate::pricing::error::PricingError::Explodes);
        }
        prices.iter_mut().for_each(|price| *price /= forward);
        Ok(Self { prices, weights, controls })
    }

    fn group(&self, group: usize) -> impl Iterator<Item = (usize, &[f64])> {
        let size = self.weights.len() / GROUPS;
        let points = self.prices.len() / self.weights.len();
        (group * size..(group + 1) * size)
            .map(move |path| (path, &self.prices[path * points..(path + 1) * points]))
    }

    /// A group's mass and money below each edge, and then in all.
    fn cumulative(&self, group: usize, edges: &[f64]) -> Vec<(f64, f64)> {
        let mut below = vec![(0.0, 0.0); edges.len() + 1];
        for (path, points) in self.group(group) {
            let weight = self.weights[path] / points.len() as f64;
            for price in points {
                let slot = &mut below[edges.partition_point(|edge| edge <= price)];
                *slot = (slot.0 + weight, slot.1 + weight * price);
            }
        }
        for at in 1..below.len() {
            below[at] = (below[at].0 + below[at - 1].0, below[at].1 + below[at - 1].1);
        }
        below
    }

    /// An orthonormal basis, over the groups, of the variation that weighting removes.
    fn explained_by(&self) -> DMatrix<f64> {
        let mut sums = DMatrix::<f64>::zeros(GROUPS, CONTROLS + 1);
        for (group, path) in
            (0..GROUPS).flat_map(|group| self.group(group).map(move |(path, _)| (group, path)))
        {
            sums[(group, 0)] += self.weights[path];
            for (column, control) in
                self.controls.iter().flat_map(|controls| controls[path].iter()).enumerate()
            {
                sums[(group, column + 1)] += self.weights[path] * control;
            }
        }
        let mut basis: Vec<DVector<f64>> = Vec::new();
        for column in sums.column_iter() {
            let rest = basis.iter().fold(column.into_owned(), |rest, unit| &rest - unit * unit.dot(&rest));
            if rest.norm() > 3e-3 * column.norm() {
                basis.push(rest.normalize());
            }
        }
        DMatrix::from_columns(&basis)
    }
}
