//! The prior as local variances: those by which the mark's steps would reproduce the model's own prices.
//!
//! Each is the step's equation solved for v, which is Dupire's formula over a finite time.

use rayon::prelude::*;

use crate::error::unless_refused;
use crate::market::Instant;
use crate::market::clock::{Steps, Tenor};
use crate::market::contract::Contract;
use crate::notice::Notices;
use crate::pricing::error::Result;

use crate::marks::surface::grid::StrikeGrid;
use crate::numerics::watch::Watch;
use crate::pricing::engine::{Engine, ModelEngine};
use crate::pricing::{Method, Settings, Value};

/// Maturities are added to the time grid until none is more than this multiple of the one before.
const RATIO: f64 = 1.6;

/// The time grid reaches five years, beyond which the last local variance goes on.
const LAST_STEPS: f64 = 1260.0;

/// A smaller gain in time value is too near the engine's error to divide by.
const LEAST_GAIN: f64 = 2e-8;

/// Where the prior has no closed form, a day has this variance. The fit sets the level in any case.
const FLAT_VARIANCE: f64 = 1e-4;

/// In the far wings a price falls by e over no less than this share of its distance from the money. That is where a
/// normal law stands at six total volatilities, and it keeps every price within the range of a float.
const LEAST_DECAY_LENGTH: f64 = 0.03;

/// The time grid: the listed maturities, which ascend, with others before, between and beyond them.
pub fn time_grid(listed: &[Steps]) -> Vec<Steps> {
    /// The first step starts from a single point, and leaves a cusp that two more smooth away.
    const LEAD_IN: f64 = 4.0;
    let mut time_grid = vec![(listed[0].0 / LEAD_IN).min(1.0)];
    let end = Some(Steps(LAST_STEPS)).filter(|end| listed.last().is_some_and(|last| last.0 * RATIO < end.0));
    for &Steps(to) in listed.iter().chain(&end) {
        let from = time_grid[time_grid.len() - 1];
        let parts = ((to / from).ln() / RATIO.ln()).ceil() as i32;
        time_grid.extend((1..parts).map(|part| from * (to / from).powf(f64::from(part) / f64::from(parts))));
        time_grid.push(to);
    }
    time_grid.into_iter().map(Steps).collect()
}

/// The model that a mark corrects, at the chain's time and spot.
pub struct Prior<'a> {
    pub model: &'a ModelEngine,
    pub at: Instant,
    pub spot: f64,
}

/// The log of the local variance at each node, on the way to one maturity.
pub struct LocalVariance {
    pub steps: Steps,
    pub ln_variances: Vec<f64>,
    /// Whether the model gave nothing, so that it is the same at every strike.
    pub is_flat: bool,
}

impl Prior<'_> {
    /// The prior's local variance on each slice of the time grid.
    pub fn local_variances(
        &self,
        grid: &StrikeGrid,
        time_grid: &[Steps],
        watch: &Watch,
    ) -> Result<Vec<LocalVariance>> {
        let mut values: Vec<Option<Vec<f64>>> =
            time_grid.par_iter().map(|steps| self.time_values(grid, *steps, watch)).collect::<Result<_>>()?;
        values.insert(0, Some(vec![0.0; grid.size()]));
        let slice = |(index, &steps): (usize, &Steps)| {
            let from = index.checked_sub(1).map_or(Steps(0.0), |before| time_grid[before]);
            let earlier = &values[index];
            let later = &values[index + 1];
            let own = earlier
                .as_ref()
                .zip(later.as_ref())
                .and_then(|(earlier, later)| implied(grid, earlier, later));
            let is_flat = own.is_none();
            let span = steps.0 - from.0;
            let variances = own.unwrap_or_else(|| vec![FLAT_VARIANCE * span; grid.size()]);
            let floored = |(variance, node): (f64, &f64)| {
                let decay_length = LEAST_DECAY_LENGTH * node.ln();
                let wing_floor = 2.0 * decay_length.powi(2) * span / steps.0;
                (variance + wing_floor).ln()
            };
            LocalVariance {
                steps,
                ln_variances: variances.into_iter().zip(&grid.nodes).map(floored).collect(),
                is_flat,
            }
        };
        Ok(time_grid.iter().enumerate().map(slice).collect())
    }

    /// `None` where the closed form fails: a simulation is too noisy to take second differences of.
    fn time_values(&self, grid: &StrikeGrid, steps: Steps, watch: &Watch) -> Result<Option<Vec<f64>>> {
        let spot = self.spot;
        let at_the_money = Contract::at_the_money(
            self.at,
            self.spot,
            Tenor::of_steps(steps, self.model.pricer.model.frequency),
        );
        let contracts: Vec<Contract> =
            grid.nodes.iter().map(|node| at_the_money.with_strike(node * spot)).collect();
        // A prior need only be nearly a distribution.
        let settings =
            Settings { method: Method::Fourier, tolerance: 1e-5, wings: false, ..Settings::default() };
        let found = unless_refused(self.model.values(&contracts, &settings, watch, &mut Notices::default()))?;
        Ok(found.map(|values| values.iter().map(Value::time_value).collect()))
    }
}

/// Outward from the money for as long as the prices resolve it, and constant from there on.
fn implied(grid: &StrikeGrid, earlier: &[f64], later: &[f64]) -> Option<Vec<f64>> {
    let at = |node: usize| {
        let gain = later[node] - earlier[node];
        let density = grid.mass(later, node) / grid.width(node);
        (gain > LEAST_GAIN && density > 0.0).then(|| 2.0 * gain / (density * grid.nodes[node].powi(2)))
    };
    let mut variances = vec![at(grid.centre)?; grid.size()];
    let outward: [Vec<usize>; 2] =
        [(1..grid.centre).rev().collect(), (grid.centre + 1..grid.size() - 1).collect()];
    for nodes in outward {
        /// In logs, over a whole grid: a factor of 2 at each node of the usual one. A larger change from one node to
        /// the next is the engine's noise, or a density on its way through zero.
        const MOST_CHANGE: f64 = std::f64::consts::LN_2 * super::USUAL_NODES as f64;
        let most = MOST_CHANGE / grid.size() as f64;
        let mut last = variances[grid.centre];
        let mut is_resolved = true;
        for node in nodes {
            let own = at(node).filter(|own| is_resolved && (own / last).ln().abs() < most);
            last = own.unwrap_or(last);
            is_resolved = own.is_some();
            variances[node] = last;
        }
    }
    Some(variances)
}
