//! Errors as RFC 9457 problem details.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::fault::{Error, Fault};
use crate::service::replies::to_text;

/// The content type of every error reply.
pub const MEDIA_TYPE: &str = "application/problem+json";

#[derive(Serialize, ToSchema)]
pub struct Problem {
    /// Always `about:blank`: the status says what kind of problem it is.
    #[serde(rename = "type")]
    kind: &'static str,
    title: &'static str,
    status: u16,
    detail: String,
    /// With 422, each broken rule.
    #[serde(skip_serializing_if = "Option::is_none")]
    errors: Option<Vec<Fault>>,
    /// With 503, `deadline_passed` if the work was stopped for taking too long, so that a retry would be too.
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<&'static str>,
}

impl Problem {
    /// A problem with this status and detail, titled with the status's standard reason.
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let title = status.canonical_reason().unwrap_or("Error");
        Self {
            kind: "about:blank",
            title,
            status: status.as_u16(),
            detail: detail.into(),
            errors: None,
            code: None,
        }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let status = match &error {
            Error::Malformed(_) => StatusCode::BAD_REQUEST,
            Error::Invalid(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Error::Unauthorized(_) => StatusCode::UNAUTHORIZED,
            Error::Forbidden(_) => StatusCode::FORBIDDEN,
            Error::NotFound(_) => StatusCode::NOT_FOUND,
            Error::Conflict(_) => StatusCode::CONFLICT,
            Error::PreconditionFailed(_) => StatusCode::PRECONDITION_FAILED,
            Error::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Error::UnsupportedMedia(_) => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Error::Overloaded(_) | Error::Unavailable(_) | Error::Late(_) | Error::Stopped => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            Error::Internal(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let code = matches!(error, Error::Late(_)).then_some("deadline_passed");
        let problem = Self { code, ..Self::new(status, error.to_string()) };
        Self { errors: if let Error::Invalid(faults) = error { Some(faults) } else { None }, ..problem }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], to_text(&self)).into_response();
        let extra = match status {
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "1")),
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            _ => None,
        };
        response.headers_mut().extend(extra.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }
}

/// The message of an error that was the service's fault and not the caller's, kept for the request's log line.
#[derive(Clone)]
pub struct InternalFailure(pub String);

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        if matches!(self, Self::Overloaded(_)) {
            metrics::counter!(super::metrics::SHED).increment(1);
        }
        let failure =
            matches!(self, Self::Internal(_) | Self::Overloaded(_) | Self::Unavailable(_) | Self::Late(_))
                .then(|| InternalFailure(self.to_string()));
        let mut response = Problem::from(self).into_response();
        if let Some(failure) = failure {
            response.extensions_mut().insert(failure);
        }
        response
    }
}

/// Rewrites as a [`Problem`] any error reply that is not one yet, such as the router's 404.
pub async fn everywhere(response: Response) -> Response {
    let status = response.status();
    if status.as_u16() < 400
        || response.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind == MEDIA_TYPE)
    {
        return response;
    }
    let (parts, body) = response.into_parts();
    let detail = match status {
        StatusCode::NOT_FOUND => "there is no such route; /docs lists them".into(),
        StatusCode::METHOD_NOT_ALLOWED => {
            "this route does not take that method; the Allow header lists those it does".into()
        }
        _ => {
            String::from_utf8_lossy(&axum::body::to_bytes(body, 4096).await.unwrap_or_default()).into_owned()
        }
    };
    let mut response = Problem::new(status, detail).into_response();
    response
        .headers_mut()
        .extend(parts.headers.get(header::ALLOW).map(|allowed| (header::ALLOW, allowed.clone())));
    response
}
