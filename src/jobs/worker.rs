//! The threads that claim jobs from the store and run them, below the priority of requests.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::fault::{Error, Result};
use crate::jobs;
use crate::jobs::Finished;
use crate::numerics::watch::Watch;
use crate::service::replies::to_text;
use crate::service::{Context, Service};
use crate::store::jobs::{Claim, JobStatus};

/// The name of the counter of jobs that this replica ran to their end.
pub const JOBS_ENDED: &str = "smilecast_jobs_total";

const BEAT: Duration = Duration::from_millis(250);
/// A job that has taken its process down this often is not tried again.
const MAX_ATTEMPTS: i64 = 3;
/// Jobs with more stored input than this run one at a time, which bounds their memory.
const HEAVY_BYTES: usize = 2 << 20;

struct Worker {
    service: Arc<Service>,
    pool: rayon::ThreadPool,
    heavy: Mutex<()>,
}

/// Starts `count` workers, which run until the service's signal stops them.
pub fn start(service: &Arc<Service>, count: usize) -> Result<Vec<JoinHandle<()>>> {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(cores.max(count)).start_handler(|_| lower_priority());
    let pool = pool.thread_name(|index| format!("job-{index}")).build();
    let pool = pool.map_err(|error| Error::Internal(error.to_string()))?;
    let worker = Arc::new(Worker { service: service.clone(), pool, heavy: Mutex::default() });
    Ok(std::iter::repeat_n(worker, count).map(|worker| thread::spawn(move || worker.work())).collect())
}

/// Only Linux gives each thread a priority of its own.
fn lower_priority() {
    #[cfg(target_os = "linux")]
    if let Err(error) = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 10) {
        tracing::warn!(%error, "jobs will run at the priority of requests");
    }
}

impl Worker {
    fn work(&self) {
        let Service { store, signal, .. } = &*self.service;
        while !signal.is_stopping() {
            let seen = signal.news();
            match store.claim_job() {
                Ok(Some(claim)) => self.attend(&claim),
                _ => signal.pause(seen, BEAT),
            }
        }
    }

    /// Keeps the lease while another thread computes, then records the end.
    fn attend(&self, claim: &Claim) {
        let Service { store, signal, limits, .. } = &*self.service;
        let watch = Watch::default();
        let started = Instant::now();
        let is_late = || started.elapsed().as_secs() >= limits.job_deadline_seconds;
        tracing::info!(job = claim.id, kind = claim.kind, attempt = claim.attempts, "job started");
        let result = thread::scope(|scope| {
            let (sender, done) = mpsc::channel();
            let watch = &watch;
            scope.spawn(move || sender.send(self.compute(claim, watch)).is_ok());
            loop {
                match done.recv_timeout(BEAT) {
                    Ok(result) => return result,
                    Err(RecvTimeoutError::Disconnected) => return Err(Error::Stopped),
                    Err(RecvTimeoutError::Timeout) => {
                        if signal.is_stopping()
                            || is_late()
                            || store.renew(claim, watch.progress()) == Ok(false)
                        {
                            watch.stop();
                        }
                    }
                }
            }
        });
        let result = match result {
            Err(Error::Stopped) if is_late() => Err(Error::at(
                "",
                format!("the job passed its deadline of {} seconds", limits.job_deadline_seconds),
            )),
            // If even this fails, the lease lapses and the job is claimed again.
            Err(Error::Stopped | Error::Unavailable(_)) => return drop(store.release(claim)),
            other => other,
        };
        let mut recorded = self.record(claim, &result);
        // A set that cannot be saved fails the job, which would otherwise run again to the same end.
        if let Err(error) = recorded {
            recorded = self.record(claim, &Err(error));
        }
        let Ok(Some(status)) = recorded else { return };
        signal.ended(&claim.id);
        metrics::counter!(JOBS_ENDED, "kind" => claim.kind.clone(), "status" => status.name()).increment(1);
        tracing::info!(
            job = claim.id,
            status = status.name(),
            seconds = started.elapsed().as_secs_f64(),
            "job ended"
        );
    }

    /// Ends the job, waiting for a store that is down; `None` if the service stops first.
    fn record(&self, claim: &Claim, result: &Result<Finished>) -> Result<Option<JobStatus>> {
        let Service { store, signal, .. } = &*self.service;
        let status = if result.is_ok() { JobStatus::Succeeded } else { JobStatus::Failed };
        loop {
            let written = store.write(|transaction| {
                transaction.finish_job(claim, status, |transaction| match result {
                    Ok(finished) => finished.commit(transaction),
                    Err(error) => Ok(to_text(error)),
                })
            });
            match written {
                Err(Error::Unavailable(_)) if signal.is_stopping() => return Ok(None),
                Err(Error::Unavailable(_)) => signal.pause(signal.news(), BEAT),
                other => return other.map(|()| Some(status)),
            }
        }
    }

    fn compute(&self, claim: &Claim, watch: &Watch) -> Result<Finished> {
        if claim.attempts > MAX_ATTEMPTS {
            return Err(Error::Internal(format!(
                "the job was interrupted {MAX_ATTEMPTS} times, and is given up"
            )));
        }
        let parts = self.service.store.job_input(&claim.id)?;
        let is_heavy = parts.iter().map(|(_, bytes)| bytes.len()).sum::<usize>() > HEAVY_BYTES;
        let _turn = is_heavy.then(|| self.heavy.lock());
        // What a job holds counts against requests, and is never itself refused.
        let mut context = Context::new(&self.service, watch.clone(), self.service.memory.insist());
        let perform =
            AssertUnwindSafe(|| jobs::perform(&claim.kind, super::parts::unpack(parts)?, &mut context));
        self.pool
            .install(|| catch_unwind(perform))
            .unwrap_or_else(|_| Err(Error::Internal("the job failed unexpectedly".into())))
    }
}
