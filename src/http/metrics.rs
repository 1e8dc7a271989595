//! The metrics, each described once, and present from the start so that a rate can be taken of it.

use std::time::Duration;

use axum::http::StatusCode;
use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use super::App;
use crate::fault::{Error, Result};
use crate::jobs::KINDS;
use crate::jobs::worker::JOBS_ENDED;
use crate::store::jobs::JobStatus;

const REQUESTS: &str = "smilecast_requests_total";
const DURATION: &str = "smilecast_request_seconds";
/// The name of the counter of requests that were refused for lack of capacity.
pub const SHED: &str = "smilecast_shed_total";

const SECONDS: [f64; 12] = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.5, 2.5, 10.0, 60.0];

struct Gauge {
    name: &'static str,
    help: &'static str,
    read: fn(&App) -> f64,
}

const GAUGES: [Gauge; 4] = [
    Gauge {
        name: "smilecast_pending_requests",
        help: "Requests that are waiting or being served.",
        read: |app| (app.service.limits.max_pending - app.pending.available_permits()) as f64,
    },
    Gauge {
        name: "smilecast_reserved_bytes",
        help: "Memory that requests and jobs have reserved.",
        read: |app| app.service.memory.used() as f64,
    },
    Gauge {
        name: "smilecast_cache_bytes",
        help: "Memory in cached coefficients, sets and series.",
        read: |app| app.service.cached_bytes() as f64,
    },
    Gauge {
        name: "smilecast_store_up",
        help: "1 if the store answers, and 0 if it fails in any way.",
        read: |app| app.service.store.is_up().into(),
    },
];

/// Installs the Prometheus recorder for the whole process, and describes every metric.
pub fn install(runtime: &tokio::runtime::Handle) -> Result<PrometheusHandle> {
    let builder = PrometheusBuilder::new().set_buckets(&SECONDS);
    let handle = builder.and_then(PrometheusBuilder::install_recorder);
    let handle = handle.map_err(|error| Error::Internal(error.to_string()))?;
    describe_counter!(REQUESTS, "Requests answered, by route and status.");
    describe_histogram!(DURATION, "Seconds from a request to the start of its reply, by route.");
    describe_counter!(SHED, "Requests refused because a queue, the job queue or the memory budget was full.");
    describe_counter!(JOBS_ENDED, "Jobs that this replica ran to their end, by kind and status.");
    GAUGES.iter().for_each(|Gauge { name, help, .. }| describe_gauge!(*name, *help));
    counter!(SHED).increment(0);
    for kind in KINDS {
        for status in [JobStatus::Succeeded, JobStatus::Failed] {
            counter!(JOBS_ENDED, "kind" => kind, "status" => status.name()).increment(0);
        }
    }
    let upkeep = handle.clone();
    runtime.spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(2)).await;
            upkeep.run_upkeep();
        }
    });
    Ok(handle)
}

/// Records one answered request and its duration.
pub fn count_request(route: &str, status: StatusCode, seconds: f64) {
    counter!(REQUESTS, "route" => route.to_owned(), "status" => status.as_str().to_owned()).increment(1);
    histogram!(DURATION, "route" => route.to_owned()).record(seconds);
}

/// Updates the gauges, and returns every metric in Prometheus' text format.
pub(super) fn render(app: &App) -> String {
    GAUGES.iter().for_each(|Gauge { name, read, .. }| gauge!(*name).set(read(app)));
    app.metrics.render()
}
