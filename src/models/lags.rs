//! The last 22 values of a series, with their daily, weekly and monthly sums kept up to date.

use std::ops::{Add, Sub};

/// The number of daily lags in a HAR model: one trading month.
pub const LAGS: usize = 22;

/// A ring buffer of the last [`LAGS`] values, with running weekly and monthly sums.
pub struct Lags<T> {
    ring: [T; 32],
    latest: usize,
    /// The sum of lags 2 to 5.
    pub week: T,
    /// The sum of lags 6 to 22.
    pub month: T,
}

impl<T: Copy + Add<Output = T> + Sub<Output = T>> Lags<T> {
    /// Starts with every lag at `zero`.
    #[inline(always)]
    pub fn new(zero: T) -> Self {
        Self { ring: [zero; 32], latest: 0, week: zero, month: zero }
    }

    /// The value `back` pushes before the latest.
    #[inline(always)]
    pub fn get(&self, back: usize) -> T {
        self.ring[self.latest.wrapping_sub(back) % 32]
    }

    /// Adds the latest value, and updates the sums.
    #[inline(always)]
    pub fn push(&mut self, value: T) {
        self.week = self.week + (self.get(0) - self.get(4));
        self.month = self.month + (self.get(4) - self.get(LAGS - 1));
        self.latest += 1;
        self.ring[self.latest % 32] = value;
    }

    /// The latest value, and the sums of lags 2 to 5 and 6 to 22.
    #[inline(always)]
    pub fn sums(&self) -> [T; 3] {
        [self.get(0), self.week, self.month]
    }

    /// The lags, oldest first, each turned into an `f64` by `plain`.
    pub fn oldest_first(&self, plain: impl Fn(T) -> f64) -> Vec<f64> {
        (0..LAGS).rev().map(|back| plain(self.get(back))).collect()
    }
}
