//! The middleware, outermost first.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::Body;
use axum::extract::{MatchedPath, Request};
use axum::http::{HeaderName, HeaderValue, Method, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use sha2::{Digest, Sha256};
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};
use tower_http::request_id::{MakeRequestUuid, PropagateRequestIdLayer, SetRequestIdLayer};
use tower_http::set_header::SetResponseHeaderLayer;

use super::{App, problem, respond};
use crate::error::{Error, excerpt};
use crate::service::reply::hex;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

pub fn wrap(router: Router<Arc<App>>, app: &App) -> Router<Arc<App>> {
    let inner = (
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
    let (started, route) = (Instant::now(), request.extensions().get::<MatchedPath>().cloned());
    let (method, uri, id) =
        (request.method().clone(), request.uri().clone(), request.headers().get(REQUEST_ID).cloned());
    let response = next.run(request).await;
    let (status, seconds) = (response.status(), started.elapsed().as_secs_f64());
    let (route, request_id) =
        (route.as_ref().map_or("other", MatchedPath::as_str), id.as_ref().and_then(|id| id.to_str().ok()));
    let (path, failure) =
        (uri.path(), response.extensions().get::<problem::Failure>().map(|failure| failure.0.as_str()));
    tracing::info!(
        request_id = request_id.map(excerpt),
        method = method.as_str(),
        path,
        status = status.as_u16(),
        seconds,
        failure,
        "request"
    );
    metrics::counter!("smilecast_requests_total", "route" => route.to_owned(), "status" => status.as_str().to_owned()).increment(1);
    metrics::histogram!("smilecast_request_seconds", "route" => route.to_owned()).record(seconds);
    response
}

/// Makes every error a problem, and gives every GET an entity tag.
async fn finish(request: Request, next: Next) -> Response {
    let is_probe = ["/healthz", "/readyz", "/metrics"].contains(&request.uri().path());
    let (is_tagged, known) =
        (request.method().is_safe() && !is_probe, request.headers().get(header::IF_NONE_MATCH).cloned());
    let response = problem::everywhere(next.run(request).await).await;
    if is_tagged && response.status() == StatusCode::OK { tagged(response, known).await } else { response }
}

async fn tagged(response: Response, known: Option<HeaderValue>) -> Response {
    let (mut parts, body) = response.into_parts();
    let bytes = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
    let tag = format!("\"{}\"", hex(&Sha256::digest(&bytes)[..16]));
    let candidates = known.as_ref().and_then(|known| known.to_str().ok()).unwrap_or_default().split(',');
    let is_known = candidates
        .map(|candidate| candidate.trim().trim_start_matches("W/"))
        .any(|candidate| candidate == tag || candidate == "*");
    parts.headers.extend(HeaderValue::from_str(&tag).ok().map(|tag| (header::ETAG, tag)));
    parts.headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
    if !is_known {
        return Response::from_parts(parts, bytes.into());
    }
    parts.status = StatusCode::NOT_MODIFIED;
    parts.headers.remove(header::CONTENT_TYPE);
    parts.headers.remove(header::CONTENT_LENGTH);
    Response::from_parts(parts, Body::empty())
}
