//! What a replica's requests and its workers tell each other. Other replicas learn the same from the store, a little later.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::broadcast;

/// Tells a replica's threads when a job is submitted or ends, and when the service stops.
pub struct Signal {
    news: Mutex<News>,
    changed: Condvar,
    ended: broadcast::Sender<String>,
}

/// A snapshot of a [`Signal`], by which [`Signal::pause`] tells whether anything has happened since.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct News {
    jobs_submitted: u64,
    is_stopping: bool,
}

/// A subscription to the ids of the jobs that end on this replica.
pub struct Endings(broadcast::Receiver<String>);

impl Default for Signal {
    fn default() -> Self {
        /// A request that falls further behind than this looks in the store.
        const ENDINGS_KEPT: usize = 16;
        Self { news: Mutex::default(), changed: Condvar::new(), ended: broadcast::Sender::new(ENDINGS_KEPT) }
    }
}

impl Signal {
    fn lock(&self) -> MutexGuard<'_, News> {
        self.news.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes a snapshot, to pass to [`Self::pause`].
    pub fn news(&self) -> News {
        *self.lock()
    }

    /// Whether [`Self::stop`] has been called.
    pub fn is_stopping(&self) -> bool {
        self.news().is_stopping
    }

    /// Announces a new job, which wakes the workers.
    pub fn submitted(&self) {
        self.lock().jobs_submitted += 1;
        self.changed.notify_all();
    }

    /// Tells the workers to hand their jobs back to the queue, and end.
    pub fn stop(&self) {
        self.lock().is_stopping = true;
        self.changed.notify_all();
    }

    /// Blocks for at most `longest`, unless there is news since what was `seen`.
    pub fn pause(&self, seen: News, longest: Duration) {
        drop(self.changed.wait_timeout_while(self.lock(), longest, |news| *news == seen));
    }

    /// Announces the end of a job to the requests that wait for it.
    pub fn ended(&self, id: &str) {
        // Nobody need be waiting.
        drop(self.ended.send(id.into()));
    }

    /// Subscribes to the jobs that end from now on.
    pub fn endings(&self) -> Endings {
        Endings(self.ended.subscribe())
    }
}

impl Endings {
    /// Returns when the job has ended here, or may have. It never returns for a job that another replica runs.
    pub async fn of(&mut self, id: &str) {
        while self.0.recv().await.is_ok_and(|ended| ended != id) {}
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_request_hears_of_its_own_job_once() {
        let signal = Signal::default();
        let mut endings = signal.endings();
        signal.ended("other");
        assert!(endings.of("own").now_or_never().is_none());
        signal.ended("own");
        assert!(endings.of("own").now_or_never().is_some());
        assert!(endings.of("own").now_or_never().is_none());
    }
}
