//! A budget for the memory that requests hold, so that overload is refused rather than swapped.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::fault::{Error, Result};

pub struct Budget {
    total: u64,
    used: AtomicU64,
    /// One request at a time may overdraw. Otherwise large ones would refuse each other, and none finish.
    overdrawn: AtomicBool,
}

/// Returns its bytes when dropped.
pub struct Reservation {
    budget: Arc<Budget>,
    bytes: u64,
    credit: Credit,
}

#[derive(Clone, Copy, PartialEq)]
enum Credit {
    None,
    /// May take the overdraft, if it is free.
    Allowed,
    Taken,
    Unlimited,
}

impl Budget {
    pub fn new(total: u64) -> Arc<Self> {
        Arc::new(Self { total, used: AtomicU64::new(0), overdrawn: AtomicBool::new(false) })
    }

    /// An empty reservation, which may then grow.
    pub fn reserve(self: &Arc<Self>) -> Reservation {
        Reservation { budget: self.clone(), bytes: 0, credit: Credit::None }
    }

    /// A reservation that is never refused.
    pub fn insist(self: &Arc<Self>) -> Reservation {
        Reservation { budget: self.clone(), bytes: 0, credit: Credit::Unlimited }
    }

    pub fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }
}

impl Reservation {
    /// For a request whose turn has come, and which will soon give its memory back.
    pub fn with_credit(mut self) -> Self {
        self.credit = Credit::Allowed;
        self
    }

    /// Claims room for so many more items. A small request is never refused.
    pub fn grow(&mut self, count: usize, bytes_each: usize) -> Result<()> {
        const SMALL: u64 = 256 << 10;
        let (more, budget) = ((count as u64).saturating_mul(bytes_each as u64), &self.budget);
        let exempt = matches!(self.credit, Credit::Taken | Credit::Unlimited) || self.bytes + more <= SMALL;
        if budget
            .used
            .fetch_update(Relaxed, Relaxed, |used| {
                (exempt || used + more <= budget.total).then_some(used + more)
            })
            .is_err()
        {
            if self.credit != Credit::Allowed || budget.overdrawn.swap(true, Relaxed) {
                return Err(Error::Overloaded(
                    "the service has no memory to spare; try again shortly".into(),
                ));
            }
            self.credit = Credit::Taken;
            budget.used.fetch_add(more, Relaxed);
        }
        self.bytes += more;
        Ok(())
    }

    /// Gives back all but so many bytes.
    pub fn shrink_to(&mut self, bytes: usize) {
        let freed = self.bytes.saturating_sub(bytes as u64);
        self.budget.used.fetch_sub(freed, Relaxed);
        self.bytes -= freed;
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shrink_to(0);
        if self.credit == Credit::Taken {
            self.budget.overdrawn.store(false, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_request_at_a_time_may_overdraw() {
        let budget = Budget::new(1 << 20);
        let (mut first, mut second) = (budget.reserve().with_credit(), budget.reserve().with_credit());
        assert!(budget.reserve().grow(2, 1 << 20).is_err());
        assert!(first.grow(2, 1 << 20).is_ok() && second.grow(2, 1 << 20).is_err());
        assert!(budget.reserve().grow(1, 1000).is_ok());
        drop(first);
        assert!(second.grow(2, 1 << 20).is_ok() && budget.used() == 2 << 20);
    }
}
