//! Registers a use case as a route. These routes are values, since a handler for each would be compiled for each.

use axum::routing::MethodRouter;
use utoipa::ToSchema;
use utoipa::openapi::path::{HttpMethod, OperationBuilder, Paths};
use utoipa::openapi::request_body::RequestBodyBuilder;
use utoipa::openapi::{Content, Ref, RefOr, Required, Response, ResponseBuilder, Schema};

use super::Routes;
use crate::http::App;
use crate::http::spec::query_parameters;
use crate::schema::fields::Field;
use crate::service::{Request, UseCase};

const JSON: &str = "application/json";

/// A type that the spec describes.
#[derive(Clone, Copy)]
pub struct SchemaComponent {
    name: fn() -> std::borrow::Cow<'static, str>,
    schema: fn() -> RefOr<Schema>,
    referred: fn(&mut Vec<(String, RefOr<Schema>)>),
}

impl SchemaComponent {
    /// The component that describes `T`.
    pub fn of<T: ToSchema>() -> Self {
        Self { name: T::name, schema: T::schema, referred: T::schemas }
    }

    fn content(self) -> Content {
        Content::new(Some(Ref::from_schema_name((self.name)())))
    }

    /// Describes a response whose JSON body is this component.
    pub fn response(self, description: &str) -> Response {
        ResponseBuilder::new().description(description).content(JSON, self.content()).build()
    }
}

/// A route that runs a use case.
pub struct Operation {
    id: &'static str,
    path: &'static str,
    description: OperationBuilder,
    has_get: bool,
    request: SchemaComponent,
    fields: &'static [Field],
    components: Vec<SchemaComponent>,
}

impl Operation {
    /// Describes a POST that runs `U`. The first line of `about` is its summary, and the rest its description.
    pub fn post<U: UseCase<Reply: ToSchema>>(
        id: &'static str,
        path: &'static str,
        tag: &str,
        about: &str,
    ) -> Self {
        let types = [SchemaComponent::of::<U>(), SchemaComponent::of::<U::Reply>()];
        Self::new([id, path], [tag, about], types, <U as Request>::form().fields)
    }

    fn new(
        [id, path]: [&'static str; 2],
        [tag, about]: [&str; 2],
        [request, reply]: [SchemaComponent; 2],
        fields: &'static [Field],
    ) -> Self {
        let (summary, details) = about.split_once('\n').unwrap_or((about, ""));
        let description = OperationBuilder::new()
            .tag(tag)
            .summary(Some(summary))
            .description(Some(details))
            .response("200", reply.response("The table."));
        Self { id, path, description, has_get: false, request, fields, components: vec![request, reply] }
    }

    /// Adds a GET, which takes the same fields in its query.
    pub fn or_get(self) -> Self {
        Self { has_get: true, ..self }
    }

    /// Extends the operation's description by `more`, which may refer to `component`.
    pub fn with(
        mut self,
        component: SchemaComponent,
        more: impl FnOnce(OperationBuilder) -> OperationBuilder,
    ) -> Self {
        self.components.push(component);
        Self { description: more(self.description), ..self }
    }

    /// Whether a GET is served too.
    pub fn has_get(&self) -> bool {
        self.has_get
    }

    /// Adds the operation to the router and the spec.
    pub fn add_to(self, routes: Routes, handlers: MethodRouter<std::sync::Arc<App>>) -> Routes {
        let parameters = query_parameters(self.fields, &(self.request.schema)());
        let shared = self.description.parameters(Some(parameters)).build();
        let named = |id: String| OperationBuilder::from(shared.clone()).operation_id(Some(id));
        let mut paths = Paths::new();
        if self.has_get {
            paths.add_path_operation(self.path, vec![HttpMethod::Get], named(format!("get_{}", self.id)));
        }
        let body =
            RequestBodyBuilder::new().content(JSON, self.request.content()).required(Some(Required::True));
        let post = named(self.id.into()).request_body(Some(body.build()));
        paths.add_path_operation(self.path, vec![HttpMethod::Post], post);

        let mut schemas = Vec::new();
        for SchemaComponent { name, schema, referred } in self.components {
            schemas.push((name().into(), schema()));
            referred(&mut schemas);
        }
        routes.routes((schemas, paths, handlers))
    }
}
