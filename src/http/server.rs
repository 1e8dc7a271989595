//! Listens, serves, and drains on a signal.

use std::sync::Arc;
use std::time::Duration;

use axum::serve::ListenerExt;
use metrics_exporter_prometheus::PrometheusHandle;
use tokio::net::TcpListener;

use super::access::Access;
use crate::fault::{Error, Result};
use crate::service::Service;

/// Serves HTTP until a signal comes, then waits at most `drain` for the requests in progress.
/// With `stops_with_input`, the end of standard input counts as a signal.
pub async fn serve(
    listener: TcpListener,
    service: Arc<Service>,
    access: Access,
    metrics: PrometheusHandle,
    drain: Duration,
    stops_with_input: bool,
) -> Result<()> {
    let failed = |error: &dyn std::fmt::Display| Error::Internal(error.to_string());
    let router = super::router(service.clone(), access, metrics);
    let signalled = signal().map_err(|error| failed(&error))?;
    let address = listener.local_addr().map_err(|error| failed(&error))?;
    tracing::info!(%address, simd = crate::service::instruction_set(), "listening on http://{address}");
    let (draining, is_draining) = tokio::sync::oneshot::channel();
    let stop = async move {
        tokio::select! { () = signalled => {}, () = end_of_input(), if stops_with_input => {} }
        tracing::info!("draining");
        service.signal.stop();
        let _ = draining.send(());
    };
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    tokio::select! {
        served = axum::serve(listener, router).with_graceful_shutdown(stop) => served.map_err(|error| failed(&error)),
        () = async { drop(is_draining.await); tokio::time::sleep(drain).await } => Ok(()),
    }
}

/// A pipe closes when the process at its other end is gone, however that came about.
async fn end_of_input() {
    let (ended, end) = tokio::sync::oneshot::channel::<()>();
    std::thread::spawn(move || {
        let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
        drop(ended);
    });
    let _ = end.await;
}

#[cfg(unix)]
fn signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    })
}

#[cfg(not(unix))]
fn signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
