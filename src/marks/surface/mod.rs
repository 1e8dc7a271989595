//! A mark's surface: a distribution at every maturity, free of static arbitrage whatever numbers it holds.
//!
//! It is a sequence of time slices, each reached from the one before by a [`step`] on one strike [`grid`].

pub mod grid;
pub mod retime;
pub mod smile;
pub mod step;

use self::grid::StrikeGrid;
use self::smile::Smile;
use self::step::{Distribution, Step};
use crate::market::clock::Steps;
use crate::market::contract::Contract;
use crate::market::expiry::ExpirySlice;
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::engine::Engine;
use crate::pricing::error::Result;
use crate::pricing::{Settings, Value};

/// The log of a local variance in three bytes, which resolve it to 3e-6. A new mark is rounded to these, so it
/// prices the same before and after it is stored.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PackedVariance(pub [u8; 3]);

impl PackedVariance {
    /// The range of the log variance: from far below a second's variance to far above a decade's.
    pub const LN_RANGE: (f64, f64) = (-36.0, 6.0);
    const UNIT: f64 = (Self::LN_RANGE.1 - Self::LN_RANGE.0) / 0xFF_FFFF as f64;

    /// The least and the most variance that it can hold.
    pub fn range() -> (f64, f64) {
        (Self::LN_RANGE.0.exp(), Self::LN_RANGE.1.exp())
    }

    /// Packs a log variance, clamped to [`Self::LN_RANGE`].
    pub fn of_ln(ln_variance: f64) -> Self {
        let (low, high) = Self::LN_RANGE;
        let [_, bytes @ ..] =
            (((ln_variance.clamp(low, high) - low) / Self::UNIT).round() as u32).to_be_bytes();
        Self(bytes)
    }

    /// The unpacked variance, not in logs.
    pub fn variance(self) -> f64 {
        let [high, middle, low] = self.0;
        (Self::LN_RANGE.0 + Self::UNIT * f64::from(u32::from_be_bytes([0, high, middle, low]))).exp()
    }
}

/// A maturity of the time grid, and the local variance at each node since the one before.
#[derive(Debug, Clone)]
pub struct TimeSlice {
    pub steps: Steps,
    pub variances: Vec<f64>,
}

impl TimeSlice {
    /// The distribution after this share of the slice's variance.
    pub fn after(&self, grid: &StrikeGrid, earlier: &Distribution, share: f64) -> Distribution {
        Step::new(grid, |node| share * self.variances[node]).after(earlier)
    }
}

/// An arbitrage-free surface: local variances on a strike grid, and the distribution at each time slice.
pub struct Surface {
    pub grid: StrikeGrid,
    pub slices: Vec<TimeSlice>,
    /// At time zero, then at each slice.
    distributions: Vec<Distribution>,
}

impl Surface {
    /// Steps through the slices to find each one's distribution.
    /// There is at least one slice, their steps ascend from above zero, and each has a variance for every node.
    pub fn new(grid: StrikeGrid, slices: Vec<TimeSlice>) -> Self {
        let mut distributions = vec![Distribution::certain(&grid)];
        for (index, slice) in slices.iter().enumerate() {
            distributions.push(slice.after(&grid, &distributions[index], 1.0));
        }
        Self { grid, slices, distributions }
    }

    /// The distribution at a maturity above zero.
    pub fn smile(&self, steps: Steps) -> Smile<'_> {
        Smile::new(&self.grid, self.distribution(steps))
    }

    /// Its masses and time values at a maturity above zero.
    pub fn distribution(&self, steps: Steps) -> Distribution {
        let index = self.slices.partition_point(|slice| slice.steps < steps).min(self.slices.len() - 1);
        let start = index.checked_sub(1).map_or(0.0, |before| self.slices[before].steps.0);
        let slice = &self.slices[index];
        let later = &self.distributions[index + 1];
        let share = (steps.0 - start) / (slice.steps.0 - start);
        match share {
            1.0 => later.clone(),
            ..1.0 => self.between(index, share),
            _ => slice.after(&self.grid, later, share - 1.0),
        }
    }

    /// Part of a step rises too fast at first, and a mixture of its two ends too slowly. Each is free of arbitrage, and
    /// so is any fixed blend of them. The blend taken makes total variance at the money linear in time, at the
    /// midpoint.
    fn between(&self, index: usize, share: f64) -> Distribution {
        let slice = &self.slices[index];
        let earlier = &self.distributions[index];
        let later = &self.distributions[index + 1];
        let stepped = slice.after(&self.grid, earlier, share);
        if index == 0 {
            return stepped;
        }
        let at_the_money = |distribution: &Distribution| distribution.values[self.grid.centre];
        let first = at_the_money(earlier);
        let last = at_the_money(later);
        let too_fast = at_the_money(&slice.after(&self.grid, earlier, 0.5));
        let too_slow = 0.5 * (first + last);
        let wanted = (0.5 * (first * first + last * last)).sqrt();
        let weight = if too_fast > wanted { (too_fast - wanted) / (too_fast - too_slow) } else { 0.0 };
        stepped.mixed(&earlier.mixed(later, share), weight.min(1.0))
    }
}

impl Engine for Surface {
    fn values(
        &self,
        contracts: &[Contract],
        settings: &Settings,
        watch: &Watch,
        _: &mut Notices,
    ) -> Result<Vec<Value>> {
        let mut values = vec![Value::default(); contracts.len()];
        for slice in ExpirySlice::of_options(contracts) {
            watch.check()?;
            let (strikes, places) =
                slice.distinct_strikes(|row| contracts[row].strike() / contracts[row].forward());
            let found = self.smile(slice.expiry.tenor.steps).values(&strikes, settings.greeks);
            slice.rows.into_iter().zip(places).for_each(|(row, place)| values[row] = found[place]);
        }
        Ok(values)
    }
}
