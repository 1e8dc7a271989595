//! Every route. One registration feeds both the router and the spec.

mod computing;
mod jobs;
mod operation;
mod series;
mod sets;
mod system;

use std::sync::Arc;

use utoipa::OpenApi;
use utoipa_axum::router::OpenApiRouter;

use super::App;

type Routes = OpenApiRouter<Arc<App>>;

/// Every route of the API, with the OpenAPI document that describes them.
pub fn all() -> Routes {
    let resources = [computing::routes(), sets::routes(), series::routes(), jobs::routes(), system::routes()];
    resources.into_iter().fold(Routes::with_openapi(super::spec::Base::openapi()), Routes::merge)
}
