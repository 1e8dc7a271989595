//! Parameter sets.

use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use utoipa_axum::routes;

use super::Routes;
use crate::fault::{Error, Result};
use crate::http::call::Call;
use crate::http::conditions::TaggedVersion;
use crate::http::respond::stream;
use crate::http::spec::Query;
use crate::service::stored::export::{self, Export, Pieces};
use crate::service::stored::import::{Import, Imported};
use crate::service::stored::page::PageRequest;
use crate::service::stored::prune::{Prune, Pruned};
use crate::service::stored::sets::{NewSet, ParameterSet, ParameterSets};
use crate::service::{Request, Service};

const TAG: &str = "Parameter sets";

/// The routes under `/v1/parameter-sets`, and those that export and import sets, with their OpenAPI descriptions.
pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_sets, create_set))
        .routes(routes!(read_set, archive_set))
        .routes(routes!(list_versions, prune_versions))
        .routes(routes!(export_sets))
        .routes(routes!(import_sets))
}

/// List parameter sets
///
/// The latest version of every set that is not archived, the published presets among them, a page at a time.
#[utoipa::path(get, path = "/v1/parameter-sets", tag = TAG, params(Query::<PageRequest>),
    responses((status = 200, description = "By name.", body = ParameterSets)))]
async fn list_sets(call: Call) -> Result<Response> {
    call.list(|context, input| ParameterSets::latest(PageRequest::read(input, context)?, context)).await
}

/// Store a parameter set
///
/// A name in use gets its next version. A version never changes.
#[utoipa::path(post, path = "/v1/parameter-sets", tag = TAG, request_body = NewSet,
    responses((status = 201, description = "The new version.", body = ParameterSet)))]
async fn create_set(call: Call) -> Result<Response> {
    let call = call.writing().await?.receive(NewSet::form()).await?;
    call.write(Box::new(|context, input, guard| {
        let set = context.read::<NewSet>(input)?.create(guard, context)?;
        let location = [(header::LOCATION, format!("/v1/parameter-sets/{}", set.parameter_set))];
        Ok((StatusCode::CREATED, location, versioned(set)).into_response())
    }))
    .await
}

fn versioned(set: ParameterSet) -> Response {
    (Extension(TaggedVersion(set.version.to_string())), Json(set)).into_response()
}

/// Read a parameter set
///
/// With its risk-neutral parameters, its persistence, and the fit or calibration that made it.
#[utoipa::path(get, path = "/v1/parameter-sets/{name}", tag = TAG,
    params(("name" = String, Path, description = "`name` or `name@version`.", example = "spx-zm-jlharg")),
    responses((status = 200, description = "The version.", body = ParameterSet)))]
async fn read_set(Path(name): Path<String>, call: Call) -> Result<Response> {
    call.read(Box::new(move |mut context, _| Ok(versioned(context.set(&name)?.describe())))).await
}

/// Archive a parameter set
///
/// The name leaves the list and no longer resolves; `name@version` still prices.
#[utoipa::path(delete, path = "/v1/parameter-sets/{name}", tag = TAG, params(("name" = String, Path, example = "flat")),
    responses((status = 204, description = "Archived.")))]
async fn archive_set(Path(name): Path<String>, call: Call) -> Result<Response> {
    let call = call.writing().await?;
    call.write(Box::new(move |context, _, guard| {
        context.service.archive(&name, guard)?;
        Ok(StatusCode::NO_CONTENT.into_response())
    }))
    .await
}

/// List a set's versions
///
/// Every version, archived or not, a page at a time.
#[utoipa::path(get, path = "/v1/parameter-sets/{name}/versions", tag = TAG,
    params(("name" = String, Path, example = "spx-zm-jlharg"), Query::<PageRequest>),
    responses((status = 200, description = "Oldest first.", body = ParameterSets)))]
async fn list_versions(Path(name): Path<String>, call: Call) -> Result<Response> {
    call.list(move |context, input| {
        ParameterSets::versions(&name, PageRequest::read(input, context)?, context)
    })
    .await
}

/// Prune a set's versions
///
/// Deletes all but the latest `keep`, or thins old marks by a rule, for good. Their numbers are never used again.
#[utoipa::path(delete, path = "/v1/parameter-sets/{name}/versions", tag = TAG,
    params(("name" = String, Path, example = "spx-zm-jlharg"), Query::<Prune>),
    responses((status = 200, description = "What was deleted.", body = Pruned)))]
async fn prune_versions(Path(name): Path<String>, call: Call) -> Result<Response> {
    let call = call.writing().await?;
    call.write(Box::new(move |context, input, guard| {
        let pruned = context.read::<Prune>(input)?.apply(&name, guard, context.service, &context.watch)?;
        Ok(Json(pruned).into_response())
    }))
    .await
}

/// Export parameter sets
///
/// Every version of every set, as one document that /v1/import takes. It is sent as it is read, whatever its length.
#[utoipa::path(get, path = "/v1/export", tag = TAG, responses((status = 200, description = "The document.", body = Export)))]
async fn export_sets(call: Call) -> Result<Response> {
    let patience = call.deadline();
    let place = call.app.exporting.clone().try_acquire_owned();
    let place =
        place.map_err(|_| Error::Overloaded("too many exports are under way; try again shortly".into()))?;
    call.read(Box::new(move |context, _| {
        let Service { store, memory, limits, .. } = context.service;
        let mut memory = memory.reserve();
        memory.grow(1, Pieces::BYTES.min(limits.max_memory_bytes as usize))?;
        let version = TaggedVersion(store.read(export::tag)?);
        Ok(stream(Pieces::new(store.clone()), version, patience, (memory, place)))
    }))
    .await
}

/// Import parameter sets
///
/// Adds each version under its own number. If one is taken by other content, the answer is 409 and nothing is added.
/// The limit on a body applies to each version, and not to the whole.
#[utoipa::path(post, path = "/v1/import", tag = TAG, request_body = Export,
    responses((status = 200, description = "What was added.", body = Imported)))]
async fn import_sets(call: Call) -> Result<Response> {
    let call = call.writing().await?;
    call.write_streamed(|context, body, guard| {
        Ok(Json(Import::read(body, context)?.commit(&guard(), context)?).into_response())
    })
    .await
}
