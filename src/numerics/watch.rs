//! Lets a long computation report progress and be stopped.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use crate::error::Stopped;

/// A handle shared by a computation and whoever waits for it.
#[derive(Clone)]
pub struct Watch {
    shared: Arc<WatchState>,
    /// The part of the whole that this handle's progress covers.
    span: (f64, f64),
}

#[derive(Default)]
struct WatchState {
    stopped: AtomicBool,
    deadline: Option<Instant>,
    progress_bits: AtomicU64,
}

impl Default for Watch {
    fn default() -> Self {
        Self { shared: Arc::default(), span: (0.0, 1.0) }
    }
}

impl Watch {
    /// A handle for a first try in a hurry, which stops by itself.
    pub fn until(deadline: Instant) -> Self {
        Self {
            shared: Arc::new(WatchState { deadline: Some(deadline), ..WatchState::default() }),
            span: (0.0, 1.0),
        }
    }

    /// Asks the computation to stop, through every handle that shares it.
    pub fn stop(&self) {
        self.shared.stopped.store(true, Relaxed);
    }

    /// An error once the work is to stop.
    pub fn check(&self) -> Result<(), Stopped> {
        let is_late = self.shared.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        if is_late || self.shared.stopped.load(Relaxed) { Err(Stopped) } else { Ok(()) }
    }

    /// Whether it stops by itself, within a moment.
    pub fn is_hurried(&self) -> bool {
        self.shared.deadline.is_some()
    }

    /// For work that is long, and seldom looks up: an error at once if there is no time for that.
    pub fn check_unhurried(&self) -> Result<(), Stopped> {
        if self.is_hurried() { Err(Stopped) } else { Ok(()) }
    }

    /// For a loop of many short turns: whether it may take this one. Only now and then is that looked into.
    #[inline]
    pub fn goes_on(&self, turn: usize) -> bool {
        const TURNS_BETWEEN_LOOKS: usize = 1024;
        !turn.is_multiple_of(TURNS_BETWEEN_LOOKS) || self.check().is_ok()
    }

    /// Records that `fraction` of this handle's part is done, and checks for a stop.
    pub fn report(&self, fraction: f64) -> Result<(), Stopped> {
        // Non-negative floats order as their bits do, so progress never goes back.
        self.shared.progress_bits.fetch_max(self.of_whole(fraction).to_bits(), Relaxed);
        self.check()
    }

    /// A handle for the stretch of this one's work between two fractions.
    pub fn part(&self, from: f64, to: f64) -> Self {
        Self { shared: self.shared.clone(), span: (self.of_whole(from), self.of_whole(to)) }
    }

    /// A handle for step `index` of `count` equal ones.
    pub fn step(&self, index: usize, count: usize) -> Self {
        self.part(index as f64 / count as f64, (index + 1) as f64 / count as f64)
    }

    /// A handle that can be stopped and whose progress does not count.
    pub fn quiet(&self) -> Self {
        self.part(0.0, 0.0)
    }

    /// The share of the whole computation that is done, from 0 to 1.
    pub fn progress(&self) -> f64 {
        f64::from_bits(self.shared.progress_bits.load(Relaxed))
    }

    fn of_whole(&self, fraction: f64) -> f64 {
        self.span.0 + (self.span.1 - self.span.0) * fraction.clamp(0.0, 1.0)
    }
}
