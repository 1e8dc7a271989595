//! The store's hourly upkeep: old records go, old versions get their summaries, and old marks are thinned.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::fault::Result;
use crate::numerics::watch::Watch;
use crate::service::Service;
use crate::service::stored::prune::Thinning;

const PERIOD: Duration = Duration::from_secs(3600);
/// How soon it is tried again after a failure.
const RETRY: Duration = Duration::from_secs(10);

/// Starts the upkeep thread, which runs until the service stops. `watch` cuts short a round that is under way.
pub fn start(service: &Arc<Service>, thinning: Option<Thinning>, watch: Watch) -> JoinHandle<()> {
    let service = service.clone();
    thread::spawn(move || {
        let signal = &service.signal;
        let mut due = Instant::now();
        loop {
            // Read first, so that a stop which comes after the test still ends the pause.
            let seen = signal.news();
            if signal.is_stopping() {
                return;
            }
            if Instant::now() >= due {
                let outcome = tidy(&service, thinning.as_ref(), &watch);
                // An outage is logged where it is noticed.
                if let Err(error) = &outcome
                    && service.store.is_up()
                    && !signal.is_stopping()
                {
                    tracing::warn!(%error, "the store's upkeep failed");
                }
                let is_done = outcome.is_ok();
                due = Instant::now() + if is_done { PERIOD } else { RETRY };
            }
            signal.pause(seen, due.saturating_duration_since(Instant::now()));
        }
    })
}

fn tidy(service: &Service, thinning: Option<&Thinning>, watch: &Watch) -> Result<()> {
    service.store.forget_old_records()?;
    service.summarise_old_versions(watch)?;
    if let Some(thinning) = thinning {
        let removed = service.thin_all(thinning, watch)?;
        tracing::info!(removed, "old marks thinned");
    }
    Ok(())
}
