//! Daily series.

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::Response;
use utoipa_axum::routes;

use super::Routes;
use crate::error::Result;
use crate::http::call::Call;
use crate::http::spec::Query;
use crate::service::series::{Change, Observations, SeriesList, SeriesQuery, SeriesReply, SeriesWritten};

const TAG: &str = "Series";

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_series))
        .routes(routes!(put_series, read_series, delete_series))
        .routes(routes!(post_observations))
}

/// List the series
///
/// Each one's name, span and columns.
#[utoipa::path(get, path = "/v1/series", tag = TAG, responses((status = 200, description = "By name.", body = SeriesList)))]
async fn list_series(call: Call) -> Result<Response> {
    call.list(|context, _| context.service.list_series()).await
}

/// Store a series
///
/// Creates or replaces a daily table of returns and realized measures.
#[utoipa::path(put, path = "/v1/series/{name}", tag = TAG, request_body = Observations,
    params(("name" = String, Path, example = "scratch"), Query::<Observations>),
    responses((status = 200, description = "What was read, with gaps and warnings.", body = SeriesWritten)))]
async fn put_series(Path(name): Path<String>, call: Call) -> Result<Json<SeriesWritten>> {
    write(name, Change::Replace, call).await
}

/// Add or correct days
///
/// A day that is posted again is corrected, and keeps the columns that the new row leaves out.
/// So VIX or rates can come from a file of their own.
#[utoipa::path(post, path = "/v1/series/{name}/observations", tag = TAG, request_body = Observations,
    params(("name" = String, Path, example = "scratch"), Query::<Observations>),
    responses((status = 200, description = "What was read, with gaps and warnings.", body = SeriesWritten)))]
async fn post_observations(Path(name): Path<String>, call: Call) -> Result<Json<SeriesWritten>> {
    write(name, Change::Merge, call).await
}

async fn write(name: String, change: Change, call: Call) -> Result<Json<SeriesWritten>> {
    let call = call.writing().await?.receive::<Observations>().await?;
    let retry = call.retry()?;
    let written = call.store(move |context, input| {
        let retry = retry(&input);
        context.read::<Observations>(input)?.write(&name, change, retry.as_ref(), context)
    });
    written.await.map(Json)
}

/// Read a series
///
/// Its observations, with its gaps.
#[utoipa::path(get, path = "/v1/series/{name}", tag = TAG, params(("name" = String, Path, example = "scratch"), Query::<SeriesQuery>),
    responses((status = 200, description = "Oldest first.", body = SeriesReply)))]
async fn read_series(Path(name): Path<String>, call: Call) -> Result<Response> {
    call.list(move |context, input| context.read::<SeriesQuery>(input)?.read(&name, context)).await
}

/// Delete a series
///
/// A set that is linked to it then needs another `series`, a `history` or a `state`.
#[utoipa::path(delete, path = "/v1/series/{name}", tag = TAG, params(("name" = String, Path, example = "scratch")),
    responses((status = 204, description = "Deleted.")))]
async fn delete_series(Path(name): Path<String>, call: Call) -> Result<StatusCode> {
    call.writing().await?.store(move |context, _| context.service.delete_series(&name)).await?;
    Ok(StatusCode::NO_CONTENT)
}
