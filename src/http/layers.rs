//! The middleware, outermost first.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::{MatchedPath, Request};
use axum::http::{HeaderName, HeaderValue, Method, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::compression::predicate::SizeAbove;
use tower_http::compression::{CompressionLayer, CompressionLevel};
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};
use tower_http::request_id::{MakeRequestUuid, PropagateRequestIdLayer, SetRequestIdLayer};
use tower_http::set_header::SetResponseHeaderLayer;

use super::{App, conditions, problem, respond};
use crate::fault::{Error, excerpt};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// Adds the middleware to a router: request ids, logs, CORS, compression, problem details and entity tags.
pub fn wrap(router: Router<Arc<App>>, app: &App) -> Router<Arc<App>> {
    /// A reply under this size fits in one packet anyway.
    const LEAST_TO_COMPRESS: u16 = 1400;
    let inner = (
        CompressionLayer::new()
            .quality(CompressionLevel::Fastest)
            .compress_when(SizeAbove::new(LEAST_TO_COMPRESS.into())),
        SetResponseHeaderLayer::overriding(
            header::X_CONTENT_TYPE_OPTIONS,
            HeaderValue::from_static("nosniff"),
        ),
        CatchPanicLayer::custom(|_| {
            Error::Internal("the request failed unexpectedly".into()).into_response()
        }),
        middleware::from_fn(finish),
    );
    let router = router.layer(inner);
    let router = if app.access.origins.is_empty() { router } else { router.layer(cors(app)) };
    router.layer((
        SetRequestIdLayer::new(REQUEST_ID, MakeRequestUuid),
        PropagateRequestIdLayer::new(REQUEST_ID),
        middleware::from_fn(observe),
    ))
}

fn cors(app: &App) -> CorsLayer {
    let origins = if app.access.allows_any_origin() {
        AllowOrigin::any()
    } else {
        AllowOrigin::list(app.access.origins.clone())
    };
    CorsLayer::new()
        .allow_origin(origins)
        .allow_methods([Method::GET, Method::POST, Method::PUT, Method::DELETE])
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers([
            header::ETAG,
            header::LOCATION,
            header::RETRY_AFTER,
            REQUEST_ID,
            HeaderName::from_static(respond::WARNING),
        ])
        .max_age(Duration::from_secs(600))
}

/// One log line and two metrics for each request. Neither holds a query, a body or a key.
async fn observe(request: Request, next: Next) -> Response {
    let started = Instant::now();
    let route = request.extensions().get::<MatchedPath>().cloned();
    let method = request.method().clone();
    let uri = request.uri().clone();
    let id = request.headers().get(REQUEST_ID).cloned();
    let response = next.run(request).await;
    let status = response.status();
    let seconds = started.elapsed().as_secs_f64();
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    let request_id = id.as_ref().and_then(|id| id.to_str().ok());
    let path = uri.path();
    let failure = response.extensions().get::<problem::InternalFailure>().map(|failure| failure.0.as_str());
    tracing::info!(
        request_id = request_id.map(excerpt),
        method = method.as_str(),
        path,
        status = status.as_u16(),
        seconds,
        failure,
        "request"
    );
    super::metrics::count_request(route, status, seconds);
    response
}

/// Makes every error a problem, and gives every GET an entity tag.
async fn finish(request: Request, next: Next) -> Response {
    let is_probe = ["/healthz", "/readyz", "/metrics"].contains(&request.uri().path());
    let held = (request.method().is_safe() && !is_probe).then(|| conditions::held_tags(request.headers()));
    let response = problem::everywhere(next.run(request).await).await;
    match held {
        Some(held) if response.status() == StatusCode::OK => conditions::tag_read(response, &held).await,
        _ => conditions::tag_written(response),
    }
}
