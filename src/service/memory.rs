//! A budget for the memory that requests hold, so that overload is refused rather than swapped.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::error::{Error, Result};

pub struct Budget {
    total: u64,
    used: AtomicU64,
}

/// Returns its bytes when dropped.
pub struct Reservation {
    budget: Arc<Budget>,
    bytes: u64,
    insistent: bool,
}

impl Budget {
    pub fn new(total: u64) -> Arc<Self> {
        Arc::new(Self { total, used: AtomicU64::new(0) })
    }

    pub fn reserve(self: &Arc<Self>) -> Reservation {
        Reservation { budget: self.clone(), bytes: 0, insistent: false }
    }

    /// A reservation that is never refused.
    pub fn insist(self: &Arc<Self>) -> Reservation {
        Reservation { budget: self.clone(), bytes: 0, insistent: true }
    }

    pub fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }
}

impl Reservation {
    /// Claims room for so many more items. A request within the other limits is always served when alone,
    /// and a small one always.
    pub fn grow(&mut self, count: usize, bytes_each: usize) -> Result<()> {
        const SMALL: u64 = 64 << 10;
        let more = (count as u64).saturating_mul(bytes_each as u64);
        let (held, budget) = (self.bytes, &self.budget);
        let exempt = self.insistent || held + more <= SMALL;
        let fits = |used: u64| exempt || used + more <= budget.total || used - held < budget.total / 16;
        match budget.used.fetch_update(Relaxed, Relaxed, |used| fits(used).then_some(used + more)) {
            Ok(_) => {
                self.bytes += more;
                Ok(())
            }
            Err(_) => Err(Error::Unavailable("the service has no memory to spare; try again shortly".into())),
        }
    }

    pub fn shrink_to(&mut self, bytes: usize) {
        let freed = self.bytes.saturating_sub(bytes as u64);
        self.budget.used.fetch_sub(freed, Relaxed);
        self.bytes -= freed;
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}
