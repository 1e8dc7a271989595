//! From a rendered table to a response.

use std::convert::Infallible;
use std::time::Duration;

use axum::Extension;
use axum::body::Bytes;
use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Response};

use super::conditions::{Streamed, TaggedVersion};
use crate::fault::{Error, Result};
use crate::memory::{Held, Reservation};
use crate::service::replies::{Body, Format, Rendered};

/// The name of the header that carries a reply's warnings.
pub const WARNING: &str = "smilecast-warning";

/// Turns a rendered table into a response. `memory` stays reserved until the body has been sent.
pub fn respond(
    Rendered { format, body, warnings, version }: Rendered,
    memory: Option<Reservation>,
) -> Response {
    /// Proxies refuse long headers.
    const MOST_WARNINGS: usize = 6;
    let mut response = Response::new(match body {
        // A reply counts against the budget until it has been sent.
        Body::Whole(bytes) => match memory {
            Some(mut memory) => {
                memory.shrink_to(bytes.len());
                Bytes::from_owner(Held { bytes, memory }).into()
            }
            None => bytes.into(),
        },
        Body::Chunks(chunks) => {
            axum::body::Body::from_stream(futures_util::stream::iter(chunks.map(move |chunk| {
                let _held_to_the_end = &memory;
                Ok::<_, Infallible>(chunk)
            })))
        }
    });
    let kind = if format == Format::Csv { "text/csv; charset=utf-8" } else { "application/json" };
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(kind));
    response.headers_mut().insert(header::VARY, HeaderValue::from_static("accept"));
    if let Some(version) = version {
        response.extensions_mut().insert(TaggedVersion(version));
    }
    let left_out = warnings.len().saturating_sub(MOST_WARNINGS);
    let more =
        (left_out > 0).then(|| format!("{left_out} more warning(s) were left out; format=json has them all"));
    for warning in warnings.iter().take(MOST_WARNINGS).chain(&more) {
        let plain: String =
            warning.chars().take(300).map(|c| if c.is_ascii_graphic() { c } else { ' ' }).collect();
        if let Ok(value) = HeaderValue::from_str(plain.trim()) {
            response.headers_mut().append(WARNING, value);
        }
    }
    response
}

/// Streams JSON from the store, fetching each piece when the client is ready for it. An error breaks the
/// connection, and so does a client that takes no piece within `patience`. `held` is dropped when the stream
/// ends.
pub fn stream(
    pieces: impl Iterator<Item = Result<String>> + Send + 'static,
    version: TaggedVersion,
    patience: Duration,
    held: impl Send + 'static,
) -> Response {
    let (sender, receiver) = tokio::sync::mpsc::channel(1);
    tokio::spawn(async move {
        let _held = held;
        let mut pieces = pieces;
        while let Ok(Ok(room)) = tokio::time::timeout(patience, sender.reserve()).await {
            let Ok((piece, rest)) = tokio::task::spawn_blocking(move || (pieces.next(), pieces)).await else {
                return;
            };
            let is_end = piece.is_none();
            room.send(piece);
            if is_end {
                return;
            }
            pieces = rest;
        }
    });
    let next = |mut receiver: tokio::sync::mpsc::Receiver<Option<Result<String>>>| async move {
        let cut_off = || Some(Err(Error::Overloaded("the reply was not read in time".into())));
        Some((receiver.recv().await.unwrap_or_else(cut_off)?, receiver))
    };
    let body = futures_util::StreamExt::fuse(futures_util::stream::unfold(receiver, next));
    let labels = (Extension(version), Extension(Streamed), [(header::CONTENT_TYPE, "application/json")]);
    (labels, axum::body::Body::from_stream(body)).into_response()
}
