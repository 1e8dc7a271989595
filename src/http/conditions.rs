//! Entity tags, preconditions and idempotency keys (RFC 9110, sections 8.8.3 and 13).
//!
//! The tag of a stored resource is `"VERSION-HASH"`. The hash tells one format from another for caches, and a
//! write compares the version alone, so the tag of any format will do.

use axum::body::Body;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::response::Response;
use sha2::{Digest, Sha256};

use crate::fault::{Error, Result};
use crate::service::replies::hex;
use crate::service::requests::guard::{Guard, Preconditions};
use crate::service::requests::input::Input;
use crate::store::Retry;
use crate::tables::source::Content;

/// The version of the stored resource in a response, which goes into its tag.
#[derive(Clone)]
pub struct TaggedVersion(pub String);

/// Marks a response whose body is too long to hold, and which is therefore tagged by its version alone.
#[derive(Clone)]
pub struct Streamed;

/// A proxy that compresses a reply marks its tag as weak, which says nothing of the version.
fn tags(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let values = headers.get_all(name).into_iter().map(|value| value.to_str().unwrap_or_default());
    values.flat_map(|value| value.split(',')).map(|tag| tag.trim().trim_start_matches("W/").trim_matches('"'))
}

/// Reads the versions that `If-Match` and `If-None-Match` name.
pub fn preconditions(headers: &HeaderMap) -> Preconditions {
    let versions =
        |name| tags(headers, name).map(|tag| tag.split('-').next().unwrap_or(tag).to_owned()).collect();
    Preconditions {
        one_of: headers.contains_key(header::IF_MATCH).then(|| versions(header::IF_MATCH)),
        none_of: versions(header::IF_NONE_MATCH),
    }
}

/// Checks any `Idempotency-Key`, and returns a function that builds the request's [`Guard`] from its input.
/// That function hashes the input, so it belongs off the async threads.
pub fn guard(parts: &Parts, owner: String) -> Result<impl Fn(&Input) -> Guard + use<>> {
    let key = parts.headers.get("idempotency-key").map(|key| key.to_str().unwrap_or_default().to_owned());
    if key.as_ref().is_some_and(|key| !(1..=255).contains(&key.len())) {
        return Err(Error::Malformed("an Idempotency-Key is 1 to 255 ASCII characters".into()));
    }
    let target = format!("{} {}", parts.method, parts.uri.path());
    Ok(move |input: &Input| Guard {
        retry: key.clone().map(|key| Retry {
            owner: owner.clone(),
            key,
            fingerprint: fingerprint(&target, input),
        }),
        owner: owner.clone(),
        preconditions: input.preconditions.clone(),
    })
}

fn fingerprint(target: &str, input: &Input) -> String {
    let mut hash = Sha256::new_with_prefix(format!("{target} {:?}", input.fields));
    for part in [&input.json.clone().map(Content::Bytes), &input.table, &input.history] {
        let bytes = if let Some(Content::Bytes(bytes)) = part { bytes.as_ref() } else { &[] };
        hash.update(Sha256::digest(bytes));
    }
    hex(&hash.finalize())
}

fn set_tag(headers: &mut HeaderMap, tag: &str) {
    headers.extend(HeaderValue::from_str(&format!("\"{tag}\"")).ok().map(|tag| (header::ETAG, tag)));
}

/// Gives the reply to a write the tag that the next write can require.
pub fn tag_written(mut response: Response) -> Response {
    if let Some(TaggedVersion(version)) = response.extensions_mut().remove() {
        set_tag(response.headers_mut(), &version);
    }
    response
}

/// The entity tags in `If-None-Match`, which name the copies that the client of a GET holds.
pub fn held_tags(headers: &HeaderMap) -> Vec<String> {
    tags(headers, header::IF_NONE_MATCH).map(String::from).collect()
}

/// Tags the reply to a GET, and answers 304 if the client holds it already.
pub async fn tag_read(response: Response, held: &[String]) -> Response {
    let (mut parts, body) = response.into_parts();
    let version = parts.extensions.get().map(|TaggedVersion(version)| version.clone());
    let (tag, body) = if parts.extensions.get::<Streamed>().is_some() {
        (version.unwrap_or_default(), body)
    } else {
        // Our other bodies are in memory or made on demand, and cannot fail.
        let bytes = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
        let hash = hex(&Sha256::digest(&bytes)[..16]);
        (version.map_or_else(|| hash.clone(), |version| format!("{version}-{hash}")), bytes.into())
    };
    set_tag(&mut parts.headers, &tag);
    parts.headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
    if !held.iter().any(|held| *held == tag || held == "*") {
        return Response::from_parts(parts, body);
    }
    parts.status = StatusCode::NOT_MODIFIED;
    parts.headers.remove(header::CONTENT_TYPE);
    parts.headers.remove(header::CONTENT_LENGTH);
    Response::from_parts(parts, Body::empty())
}
