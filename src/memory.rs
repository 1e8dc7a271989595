//! A budget for the memory that requests hold, so that overload is refused rather than swapped.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use crate::fault::{Error, Result};

pub struct Budget {
    total: u64,
    used: AtomicU64,
    /// One request at a time may overdraw. Otherwise large ones would refuse each other, and none finish.
    overdrawn: AtomicBool,
}

/// One request's standing with the budget, which all its reservations share.
#[derive(Clone)]
pub struct Account(Arc<Standing>);

struct Standing {
    budget: Arc<Budget>,
    held: AtomicU64,
    credit: Mutex<Credit>,
}

/// Returns its bytes when dropped.
pub struct Reservation {
    account: Account,
    bytes: u64,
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
        self.open(Credit::None).reserve()
    }

    /// A reservation that is never refused.
    pub fn insist(self: &Arc<Self>) -> Reservation {
        self.open(Credit::Unlimited).reserve()
    }

    pub fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }

    fn open(self: &Arc<Self>, credit: Credit) -> Account {
        Account(Arc::new(Standing { budget: self.clone(), held: AtomicU64::new(0), credit: credit.into() }))
    }
}

impl Account {
    /// For work that no budget covers.
    pub fn unlimited() -> Self {
        Budget::new(0).open(Credit::Unlimited)
    }

    /// An empty reservation, for something that the request holds only for a while.
    pub fn reserve(&self) -> Reservation {
        Reservation { account: self.clone(), bytes: 0 }
    }

    /// A small request is never refused.
    fn draw(&self, more: u64) -> Result<()> {
        const SMALL: u64 = 256 << 10;
        let Standing { budget, held, credit } = &*self.0;
        let mut credit = credit.lock().unwrap_or_else(PoisonError::into_inner);
        let is_exempt =
            matches!(*credit, Credit::Taken | Credit::Unlimited) || held.load(Relaxed) + more <= SMALL;
        let if_it_fits = |used: u64| (is_exempt || used + more <= budget.total).then_some(used + more);
        if budget.used.fetch_update(Relaxed, Relaxed, if_it_fits).is_err() {
            if *credit != Credit::Allowed || budget.overdrawn.swap(true, Relaxed) {
                return Err(Error::Overloaded(
                    "the service has no memory to spare; try again shortly".into(),
                ));
            }
            *credit = Credit::Taken;
            budget.used.fetch_add(more, Relaxed);
        }
        held.fetch_add(more, Relaxed);
        Ok(())
    }
}

impl Drop for Standing {
    fn drop(&mut self) {
        if *self.credit.get_mut().unwrap_or_else(PoisonError::into_inner) == Credit::Taken {
            self.budget.overdrawn.store(false, Relaxed);
        }
    }
}

impl Reservation {
    /// For a request whose turn has come, and which will soon give its memory back.
    pub fn with_credit(self) -> Self {
        *self.account.0.credit.lock().unwrap_or_else(PoisonError::into_inner) = Credit::Allowed;
        self
    }

    pub fn account(&self) -> &Account {
        &self.account
    }

    /// Claims room for so many more items.
    pub fn grow(&mut self, count: usize, bytes_each: usize) -> Result<()> {
        /// Past any machine's memory, and far from overflowing a sum.
        const MOST: u64 = 1 << 50;
        let more = (count as u64).saturating_mul(bytes_each as u64).min(MOST);
        self.account.draw(more)?;
        self.bytes += more;
        Ok(())
    }

    /// Claims whatever it lacks of so many bytes. A long stretch is claimed ahead, so that most calls cost nothing.
    #[inline]
    pub fn cover(&mut self, bytes: usize) -> Result<()> {
        const MOST_AHEAD: usize = 1 << 20;
        match bytes.checked_sub(self.bytes as usize) {
            Some(lacking @ 1..) => self.grow(lacking + bytes.min(MOST_AHEAD), 1),
            _ => Ok(()),
        }
    }

    /// Gives back all but so many bytes.
    pub fn shrink_to(&mut self, bytes: usize) {
        let freed = self.bytes.saturating_sub(bytes as u64);
        self.account.0.budget.used.fetch_sub(freed, Relaxed);
        self.account.0.held.fetch_sub(freed, Relaxed);
        self.bytes -= freed;
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

/// Bytes that count against the budget for as long as they live.
pub struct Held {
    pub bytes: Vec<u8>,
    pub memory: Reservation,
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_request_at_a_time_may_overdraw() {
        let budget = Budget::new(1 << 20);
        let mut first = budget.reserve().with_credit();
        let mut second = budget.reserve().with_credit();
        assert!(budget.reserve().grow(2, 1 << 20).is_err());
        assert!(first.grow(2, 1 << 20).is_ok() && second.grow(2, 1 << 20).is_err());
        assert!(budget.reserve().grow(1, 1000).is_ok());
        drop(first);
        assert!(second.grow(2, 1 << 20).is_ok() && budget.used() == 2 << 20);
    }

    #[test]
    fn a_requests_reservations_share_its_overdraft_and_end_apart() {
        let budget = Budget::new(1 << 20);
        let mut request = budget.reserve().with_credit();
        let mut passing = request.account().reserve();
        assert!(passing.grow(2, 1 << 20).is_ok() && request.grow(3, 1 << 20).is_ok());
        drop(passing);
        assert_eq!(budget.used(), 3 << 20);
        assert!(budget.reserve().with_credit().grow(1, 1 << 20).is_err());
    }
}
