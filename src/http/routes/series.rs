//! Daily series.

use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use utoipa_axum::routes;

use super::Routes;
use crate::fault::Result;
use crate::http::call::Call;
use crate::http::conditions::TaggedVersion;
use crate::http::spec::Query;
use crate::service::Request;
use crate::service::stored::page::PageRequest;
use crate::service::stored::series::{
    Action, Deletion, Observations, Restore, Revisions, SeriesList, SeriesQuery, SeriesReply, SeriesWritten,
};

const TAG: &str = "Series";

/// The routes under `/v1/series`, with their OpenAPI descriptions.
pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_series))
        .routes(routes!(put_series, read_series, delete_series))
        .routes(routes!(post_observations))
        .routes(routes!(list_revisions))
        .routes(routes!(restore_series))
}

/// List the series
///
/// Each one's name, span and columns, a page at a time.
#[utoipa::path(get, path = "/v1/series", tag = TAG, params(Query::<PageRequest>),
    responses((status = 200, description = "By name.", body = SeriesList)))]
async fn list_series(call: Call) -> Result<Response> {
    call.list(|context, input| SeriesList::new(PageRequest::read(input, context)?, context)).await
}

/// Store a series
///
/// Creates or replaces a daily table of returns and realized measures. A write that would move stored values
/// implausibly gets 409, unless it says `force`.
#[utoipa::path(put, path = "/v1/series/{name}", tag = TAG, request_body = Observations,
    params(("name" = String, Path, example = "scratch"), Query::<Observations>),
    responses((status = 200, description = "What was read, with gaps and warnings.", body = SeriesWritten)))]
async fn put_series(Path(name): Path<String>, call: Call) -> Result<Response> {
    write(name, Action::Replace, call).await
}

/// Add or correct days
///
/// A day that is posted again is corrected, and keeps the columns that the new row leaves out.
/// So VIX or rates can come from a file of their own.
#[utoipa::path(post, path = "/v1/series/{name}/observations", tag = TAG, request_body = Observations,
    params(("name" = String, Path, example = "scratch"), Query::<Observations>),
    responses((status = 200, description = "What was read, with gaps and warnings.", body = SeriesWritten)))]
async fn post_observations(Path(name): Path<String>, call: Call) -> Result<Response> {
    write(name, Action::Merge, call).await
}

async fn write(name: String, action: Action, call: Call) -> Result<Response> {
    let call = call.writing().await?.receive(Observations::form()).await?;
    call.write(Box::new(move |context, input, guard| {
        context.read::<Observations>(input)?.write(&name, action, guard, context).map(tagged)
    }))
    .await
}

fn tagged(written: SeriesWritten) -> Response {
    (written.version.clone().map(|version| Extension(TaggedVersion(version))), Json(written)).into_response()
}

/// List a series' revisions
///
/// The last 50 writes, deletions among them, with what each changed.
#[utoipa::path(get, path = "/v1/series/{name}/revisions", tag = TAG, params(("name" = String, Path, example = "scratch")),
    responses((status = 200, description = "Oldest first.", body = Revisions)))]
async fn list_revisions(Path(name): Path<String>, call: Call) -> Result<Response> {
    call.list(move |context, _| context.service.revisions(&name)).await
}

/// Restore a revision
///
/// Its days become the next revision, even if the series has been deleted since.
#[utoipa::path(post, path = "/v1/series/{name}/restore", tag = TAG, request_body = Restore,
    params(("name" = String, Path, example = "scratch")),
    responses((status = 200, description = "What changed.", body = SeriesWritten)))]
async fn restore_series(Path(name): Path<String>, call: Call) -> Result<Response> {
    let call = call.writing().await?.receive(Restore::form()).await?;
    call.write(Box::new(move |context, input, guard| {
        context.read::<Restore>(input)?.write(&name, guard, context).map(tagged)
    }))
    .await
}

/// Read a series
///
/// Its observations, with its gaps. `name@3` reads an earlier revision.
#[utoipa::path(get, path = "/v1/series/{name}", tag = TAG, params(("name" = String, Path, example = "scratch"), Query::<SeriesQuery>),
    responses((status = 200, description = "Oldest first.", body = SeriesReply)))]
async fn read_series(Path(name): Path<String>, call: Call) -> Result<Response> {
    call.list(move |context, input| context.read::<SeriesQuery>(input)?.read(&name, context)).await
}

/// Delete a series
///
/// A set that is linked to it then needs another `series`, a `history` or a `state`. Its revisions are
/// kept, and can be restored, unless `forget` is true.
#[utoipa::path(delete, path = "/v1/series/{name}", tag = TAG, params(("name" = String, Path, example = "scratch"), Query::<Deletion>),
    responses((status = 204, description = "Deleted.")))]
async fn delete_series(Path(name): Path<String>, call: Call) -> Result<Response> {
    let call = call.writing().await?;
    call.write(Box::new(move |context, input, guard| {
        let deletion = context.read::<Deletion>(input.with_only(&["forget"]))?;
        context.delete_series(&name, deletion, guard)?;
        Ok(StatusCode::NO_CONTENT.into_response())
    }))
    .await
}
