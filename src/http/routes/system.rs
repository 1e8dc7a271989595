//! Probes, metrics and the spec.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, Method, header};
use axum::response::IntoResponse;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use crate::fault::{Error, Result};
use crate::http::App;

const TAG: &str = "Operations";

/// The routes of the health probes, the metrics and the OpenAPI document.
pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(healthz))
        .routes(routes!(readyz))
        .routes(routes!(metrics))
        .routes(routes!(openapi))
}

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
    version: &'static str,
}

const HEALTHY: Health = Health { status: "ok", version: env!("CARGO_PKG_VERSION") };

/// Liveness
///
/// Answers whenever the process serves, even with the store down or the queue full.
#[utoipa::path(get, path = "/healthz", tag = TAG, responses((status = 200, description = "Alive.", body = Health)))]
async fn healthz() -> Json<Health> {
    Json(HEALTHY)
}

/// Readiness
///
/// 200 if the store answers, and 503 if it does not.
#[utoipa::path(get, path = "/readyz", tag = TAG, responses((status = 200, description = "Ready.", body = Health)))]
async fn readyz(State(app): State<Arc<App>>) -> Result<Json<Health>> {
    let _slot = app.reading.clone().acquire_owned().await;
    tokio::task::spawn_blocking(move || app.service.store.ping()).await.map_err(|_| Error::Stopped)??;
    Ok(Json(HEALTHY))
}

/// Metrics
///
/// In Prometheus' text format.
#[utoipa::path(get, path = "/metrics", tag = TAG,
    responses((status = 200, description = "The metrics.", body = String, content_type = "text/plain")))]
async fn metrics(State(app): State<Arc<App>>, headers: HeaderMap) -> Result<impl IntoResponse> {
    app.access.caller(&Method::GET, &headers)?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], crate::http::metrics::render(&app)))
}

/// This document
///
/// The OpenAPI description of the service; /docs shows it.
#[utoipa::path(get, path = "/openapi.json", tag = TAG, responses((status = 200, description = "The spec.", body = Object)))]
async fn openapi(State(app): State<Arc<App>>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/json")], app.spec.clone())
}
