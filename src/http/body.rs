//! Receives a request's body, within its limits, and tells JSON from files.

use std::io::{self, Read};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::{DefaultBodyLimit, FromRequest, Multipart, Request};
use axum::http::{HeaderMap, HeaderName, header};
use http_body_util::BodyExt;
use sha2::{Digest, Sha256};
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;

use crate::fault::{Error, Result, excerpt};
use crate::memory::Reservation;
use crate::service::requests::input::Input;
use crate::tables::source::{Content, SharedBytes, TableSource, is_gzip, too_large};

fn text(headers: &HeaderMap, name: HeaderName) -> &str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

/// Reads a whole body of at most `limit` bytes.
/// Memory is claimed as bytes arrive, so that a client that sends none holds none.
pub async fn receive(
    body: &mut Body,
    headers: &HeaderMap,
    limit: u64,
    memory: &mut Reservation,
) -> Result<Bytes> {
    let declared = text(headers, header::CONTENT_LENGTH).parse().unwrap_or(0);
    if declared > limit {
        return Err(too_large(limit));
    }
    let mut bytes = Vec::with_capacity(declared as usize);
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|_| Error::Malformed("the body was cut short".into()))?;
        let Some(chunk) = frame.data_ref() else { continue };
        if (bytes.len() + chunk.len()) as u64 > limit {
            return Err(too_large(limit));
        }
        memory.grow(chunk.len(), 1)?;
        bytes.extend_from_slice(chunk);
    }
    Ok(bytes.into())
}

/// Whether the body is declared as `multipart/form-data`.
pub fn is_form(headers: &HeaderMap) -> bool {
    let kind = text(headers, header::CONTENT_TYPE).split(';').next().unwrap_or_default();
    kind.trim().eq_ignore_ascii_case("multipart/form-data")
}

/// A body that a blocking thread reads as it comes.
pub struct StreamedBody {
    body: Body,
    runtime: Handle,
    /// How long the client may send nothing.
    patience: Duration,
    unread: Bytes,
    hash: Arc<Mutex<Sha256>>,
}

impl StreamedBody {
    /// Wraps a body, whose client may pause for at most `patience`. It must be called within the Tokio runtime.
    pub fn new(body: Body, patience: Duration) -> Self {
        Self { body, runtime: Handle::current(), patience, unread: Bytes::new(), hash: Arc::default() }
    }

    /// Returns a function that gives the SHA-256 hash of the bytes received so far.
    pub fn digest(&self) -> impl Fn() -> SharedBytes + use<> {
        let hash = self.hash.clone();
        move || {
            SharedBytes::new(hash.lock().unwrap_or_else(PoisonError::into_inner).clone().finalize().to_vec())
        }
    }
}

impl Read for StreamedBody {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let failed = |cause: &str| io::Error::other(Error::Malformed(cause.into()));
        while self.unread.is_empty() {
            let next =
                self.runtime.block_on(async { tokio::time::timeout(self.patience, self.body.frame()).await });
            let Some(frame) = next.map_err(|_| failed("the body stopped arriving"))? else { return Ok(0) };
            self.unread =
                frame.map_err(|_| failed("the body was cut short"))?.into_data().unwrap_or_default();
            self.hash.lock().unwrap_or_else(PoisonError::into_inner).update(&self.unread);
        }
        let taken = self.unread.split_to(buffer.len().min(self.unread.len()));
        buffer[..taken.len()].copy_from_slice(&taken);
        Ok(taken.len())
    }
}

impl Drop for StreamedBody {
    fn drop(&mut self) {
        let body = std::mem::take(&mut self.body);
        self.runtime.spawn(async move { discard(body, &HeaderMap::new()).await });
    }
}

/// Drains a refused body for a moment, since many clients see no reply until they have sent everything.
pub async fn discard(mut body: Body, headers: &HeaderMap) {
    if !headers.contains_key(header::EXPECT) {
        let drain = async { while let Some(Ok(_)) = body.frame().await {} };
        let _ = tokio::time::timeout(Duration::from_millis(600), drain).await;
    }
}

/// Puts a body into `input` as JSON, a file or a form's parts. `table` is the field that a file stands for.
pub async fn sort(
    bytes: Bytes,
    headers: &HeaderMap,
    (table, limit): (&str, u64),
    input: &mut Input,
    memory: &mut Reservation,
) -> Result<()> {
    let declared = text(headers, header::CONTENT_TYPE);
    let encoding = text(headers, header::CONTENT_ENCODING);
    if !["", "identity", "gzip", "x-gzip"].iter().any(|known| known.eq_ignore_ascii_case(encoding)) {
        return Err(Error::UnsupportedMedia(format!(
            "Content-Encoding `{}` is not supported; gzip is",
            excerpt(encoding)
        )));
    }
    let kind = declared.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
    let is_table = ["csv", "tab-separated", "excel", "spreadsheet", "parquet", "ndjson", "jsonl"]
        .iter()
        .any(|word| kind.contains(word));
    // curl and browsers label a body with whatever they like.
    let is_vague = ["", "text/plain", "application/x-www-form-urlencoded", "application/octet-stream"]
        .contains(&kind.as_str())
        || kind.contains("zip");
    if is_form(headers) {
        let bytes = if is_gzip(&bytes) { inflate(bytes, limit, memory).await? } else { bytes };
        memory.grow(bytes.len(), 2)?;
        return sort_form(bytes, declared, table, input).await;
    }
    if bytes.is_empty() && !is_table {
        return Ok(());
    }
    if (kind.ends_with("json") && !is_table) || (is_vague && looks_like_json(&bytes)) {
        input.json = Some(SharedBytes::new(bytes));
    } else if (is_table || is_vague) && !table.is_empty() {
        input.table = Some(Content::Bytes(SharedBytes::new(bytes)));
    } else {
        let wanted = if table.is_empty() {
            "application/json"
        } else {
            "application/json, text/csv, Parquet, a workbook or multipart/form-data"
        };
        return Err(Error::UnsupportedMedia(format!(
            "Content-Type `{}` is not supported here; send {wanted}",
            excerpt(declared)
        )));
    }
    Ok(())
}

/// Other bodies stay compressed until they are read, but a form must be split here.
async fn inflate(bytes: Bytes, limit: u64, memory: &Reservation) -> Result<Bytes> {
    let source = TableSource { memory: memory.account().clone(), ..TableSource::of_bytes(bytes, limit) };
    let inflated = spawn_blocking(move || source.size().and_then(|_| source.whole())).await;
    inflated.map_err(|_| Error::Internal("the body could not be inflated".into()))?.map(Bytes::from_owner)
}

/// A table can begin with a bracket too, as `[QUOTE_DATE]`.
fn looks_like_json(bytes: &Bytes) -> bool {
    let mut head = Vec::new();
    if let Ok((stream, _)) = TableSource::of_bytes(bytes.clone(), u64::MAX).open(false) {
        let _ = stream.take(256).read_to_end(&mut head);
    }
    head.retain(|byte| byte.is_ascii_graphic());
    head.starts_with(b"{") || head.starts_with(b"[{") || head.starts_with(b"[]") || head.starts_with(b"[[")
}

async fn sort_form(bytes: Bytes, content_type: &str, table: &str, input: &mut Input) -> Result<()> {
    const MAX_FIELD: usize = 1 << 16;
    let malformed = |cause: String| Error::Malformed(format!("the multipart body cannot be read: {cause}"));
    let request = Request::builder().header(header::CONTENT_TYPE, content_type).body(Body::from(bytes));
    let mut request = request.map_err(|error| malformed(error.to_string()))?;
    DefaultBodyLimit::disable().apply(&mut request);
    let mut form =
        Multipart::from_request(request, &()).await.map_err(|error| malformed(error.body_text()))?;
    while let Some(part) = form.next_field().await.map_err(|error| malformed(error.body_text()))? {
        let name = part.name().unwrap_or_default().to_owned();
        let is_file = part.file_name().is_some();
        let content = part.bytes().await.map_err(|error| malformed(error.body_text()))?;
        let slot = match name.as_str() {
            "request" => {
                input.json = Some(SharedBytes::new(content));
                continue;
            }
            "history" | "series" if is_file || name == "history" => &mut input.history,
            name if name == "file" || name == table || (is_file && !["model", "state"].contains(&name)) => {
                &mut input.table
            }
            _ if content.len() > MAX_FIELD || input.fields.len() > 200 => {
                return Err(Error::TooLarge(format!(
                    "a form has at most 200 fields of {MAX_FIELD} bytes, beside its files"
                )));
            }
            _ => {
                input.fields.push((name, String::from_utf8_lossy(&content).into_owned()));
                continue;
            }
        };
        if slot.replace(Content::Bytes(SharedBytes::new(content))).is_some() {
            return Err(Error::at(
                "",
                "the form holds two files for one table; a daily series goes in a part called `history`",
            ));
        }
    }
    Ok(())
}
