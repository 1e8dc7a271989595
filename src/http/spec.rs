//! Adds to the generated OpenAPI document what all routes share: formats, files, queries, headers and errors.

use serde_json::{Value, json};
use utoipa::openapi::extensions::ExtensionsBuilder;
use utoipa::openapi::path::{Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{IntoParams, OpenApi, ToSchema};

use super::problem::{self, Problem};
use crate::schema::fields;
use crate::schema::fields::{Field, Shape};
use crate::service::replies::{Format, Grid, to_value};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "Smilecast",
        description = "Prices European index options from realized volatility. Rates are annual, continuous and decimal; \
                       variances are daily and decimal. Wherever JSON takes a table, the body may be the file itself, \
                       with the other fields in the query string."
    ),
    components(schemas(Problem, Grid, Format))
)]
pub struct Base;

/// A request's fields as query parameters.
pub struct Query<T>(std::marker::PhantomData<T>);

impl<T: ToSchema + 'static> IntoParams for Query<T> {
    fn into_params(_: impl Fn() -> Option<ParameterIn>) -> Vec<Parameter> {
        query_parameters(fields::of::<T>(), &T::schema())
    }
}

/// Holds a parameter's schema until [`complete`] moves it. utoipa would take it only through a deserialiser for every
/// kind of schema, which is slow to compile.
const SCHEMA_AS_JSON: &str = "x-schema";

/// Describes a request's fields, other than its tables, as query parameters. `request` supplies the examples.
pub fn query_parameters(fields: &[Field], request: &RefOr<Schema>) -> Vec<Parameter> {
    let example = &to_value(request)["examples"][0];
    let parameter = |field: &Field| {
        let mut schema = field.schema.clone();
        schema.as_object_mut().map(|schema| schema.shift_remove("description"));
        if let Shape::Object(_) = field.shape {
            schema = json!({"type": "string", "contentMediaType": "application/json"});
        }
        ParameterBuilder::new()
            .name(&field.name)
            .parameter_in(ParameterIn::Query)
            .description(Some(&field.about))
            .explode(matches!(field.shape, Shape::List(_)).then_some(false))
            .example(example.get(&field.name).cloned())
            .extensions(Some(ExtensionsBuilder::new().add(SCHEMA_AS_JSON, schema).build()))
            .build()
    };
    fields.iter().filter(|field| !field.is_table()).map(parameter).collect()
}

fn move_schemas_into_place(operation: &mut Value) {
    let parameters = operation.get_mut("parameters").and_then(Value::as_array_mut);
    for parameter in parameters.into_iter().flatten().filter_map(Value::as_object_mut) {
        if let Some(schema) = parameter.shift_remove(SCHEMA_AS_JSON) {
            parameter.insert("schema".into(), schema);
        }
    }
}

/// Adds what all routes share to the generated OpenAPI document, and returns it as JSON text.
pub fn complete(generated: &utoipa::openapi::OpenApi) -> String {
    let mut spec = to_value(generated);
    open_free_objects(&mut spec);
    let schemas = spec["components"]["schemas"].clone();
    spec["components"]["securitySchemes"] = json!({
        "bearer": {"type": "http", "scheme": "bearer"},
        "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    });
    spec["components"]["responses"] = json!({"Problem": {
        "description": "An RFC 9457 problem. 422 lists `errors`; 503 comes with Retry-After.",
        "headers": headers(&[RETRY_AFTER]),
        "content": {problem::MEDIA_TYPE: {"schema": reference("Problem")}},
    }});
    for (path, item) in spec["paths"].as_object_mut().into_iter().flatten() {
        for (method, operation) in item.as_object_mut().into_iter().flatten() {
            move_schemas_into_place(operation);
            add_files(operation, &schemas);
            add_formats(operation, &schemas, path, method);
            if path.starts_with("/v1") || path == "/metrics" {
                operation["security"] = json!([{}, {"bearer": []}, {"header": []}]);
            }
            if path.starts_with("/v1") && method == "get" {
                operation["responses"]["304"] =
                    json!({"description": "The ETag in If-None-Match still holds."});
            }
            if path.starts_with("/v1") {
                add_headers(operation, path, method);
            }
            operation["responses"]["default"] = json!({"$ref": "#/components/responses/Problem"});
        }
    }
    format!("{spec:#}\n")
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

fn target<'a>(content: &Value, schemas: &'a Value) -> &'a Value {
    &schemas[content["application/json"]["schema"]["$ref"]
        .as_str()
        .and_then(|path| path.rsplit('/').next())
        .unwrap_or_default()]
}

/// A POST that lists query parameters takes a file in place of JSON.
fn add_files(operation: &mut Value, schemas: &Value) {
    let is_field = |parameter: &&mut Value| parameter["in"] == "query";
    let Some(content) = operation.pointer("/requestBody/content") else { return };
    let example = target(content, schemas)["examples"][0].clone();
    let mut takes_files = false;
    for parameter in
        operation.get_mut("parameters").and_then(Value::as_array_mut).into_iter().flatten().filter(is_field)
    {
        // The example is in the body, and a field may not come twice.
        parameter.as_object_mut().map(|parameter| parameter.shift_remove("example"));
        takes_files = true;
    }
    let content = &mut operation["requestBody"]["content"];
    content["application/json"]["example"] = example;
    if takes_files {
        let file = json!({"type": "string", "format": "binary"});
        content["text/csv"] = json!({"schema": {"type": "string"}});
        content["application/octet-stream"] = json!({"schema": file});
        content["multipart/form-data"] = json!({"schema": {
            "type": "object",
            "properties": {"file": file, "history": file, "request": {"type": "string", "contentMediaType": "application/json"}},
            "additionalProperties": true,
        }});
        // The query may say all that there is to say.
        operation["requestBody"]["required"] = false.into();
    }
}

/// A reply with `results` is a table, and so is a finished job.
fn add_formats(operation: &mut Value, schemas: &Value, path: &str, method: &str) {
    let has_grid = path == "/v1/surface";
    let is_job = (path, method) == ("/v1/jobs/{id}", "get");
    let reply = target(&operation["responses"]["200"]["content"], schemas);
    if !is_job
        && !reply["allOf"]
            .as_array()
            .into_iter()
            .flatten()
            .chain([reply])
            .any(|part| part["properties"].get("results").is_some())
    {
        return;
    }
    let content = &mut operation["responses"]["200"]["content"];
    let rows = json!({"type": "array", "items": {"type": "object", "additionalProperties": true}, "description": "With format=rows."});
    let choices: Vec<Value> = [content["application/json"]["schema"].take(), rows]
        .into_iter()
        .chain(has_grid.then(|| reference("Grid")))
        .collect();
    content["application/json"]["schema"] = json!({"anyOf": choices});
    content["text/csv"] = json!({"schema": {"type": "string"}});
    let about = "`Accept: text/csv` also chooses csv. With rows and csv, warnings come as headers.";
    let mut parameters =
        vec![json!({"name": "format", "in": "query", "description": about, "schema": reference("Format")})];
    parameters.append(operation["parameters"].as_array_mut().unwrap_or(&mut Vec::new()));
    operation["parameters"] = parameters.into();
}

/// A generator reads an object without properties as one that may have none.
fn open_free_objects(schema: &mut Value) {
    let is_object = schema["type"] == "object" || schema["type"][0] == "object";
    if is_object && schema.get("properties").or(schema.get("additionalProperties")).is_none() {
        schema["additionalProperties"] = true.into();
    }
    match schema {
        Value::Object(members) => members.values_mut().for_each(open_free_objects),
        Value::Array(items) => items.iter_mut().for_each(open_free_objects),
        _ => {}
    }
}

/// A header's name and description.
type HeaderDescription = (&'static str, &'static str);

const REQUEST_ID: HeaderDescription = ("X-Request-Id", "The request's own, or a new one. It is in the log.");
const RETRY_AFTER: HeaderDescription = ("Retry-After", "With 503, the seconds to wait.");
const ETAG: HeaderDescription = ("ETag", "For If-None-Match in a GET, or If-Match in a write.");
const LOCATION: HeaderDescription = ("Location", "The job, or the new version.");
const WARNING: HeaderDescription =
    ("Smilecast-Warning", "With rows and csv, one for each of the first six warnings.");
const HELD: HeaderDescription = ("If-None-Match", "The ETag of a copy that the client holds.");
const GUARDS: [HeaderDescription; 3] = [
    ("Idempotency-Key", "A retry with the same key gets the first outcome, and has no second effect."),
    (
        "If-Match",
        "Writes only if the resource is still at this ETag, else 412. For a job, that is the set in `save_as`.",
    ),
    ("If-None-Match", "`*` writes only if the resource does not exist, else 412."),
];

fn headers(own: &[HeaderDescription]) -> Value {
    let describe = |(name, about): &HeaderDescription| {
        (*name, json!({"description": about, "schema": {"type": "string"}}))
    };
    own.iter().chain([&REQUEST_ID]).map(describe).collect()
}

fn add_headers(operation: &mut Value, path: &str, method: &str) {
    let is_read = method == "get";
    let is_job = operation["responses"].get("202").is_some();
    let is_stored = ["/v1/series", "/v1/parameter-sets", "/v1/import", "/v1/jobs"]
        .iter()
        .any(|root| path.starts_with(root));
    let taken: &[HeaderDescription] = match (is_read, is_stored || is_job) {
        (true, _) => &[HELD],
        (false, true) => &GUARDS,
        (false, false) => &[],
    };
    let parameter = |(name, about): &HeaderDescription| json!({"name": name, "in": "header", "required": false, "description": about, "schema": {"type": ["string", "null"]}});
    let own = operation["parameters"].as_array().cloned().unwrap_or_default();
    operation["parameters"] = own.into_iter().chain(taken.iter().map(parameter)).collect();
    for (status, response) in operation["responses"].as_object_mut().into_iter().flatten() {
        let given = [
            (is_read || (is_stored && status != "204" && path != "/v1/import")).then_some(ETAG),
            (is_job || status == "201").then_some(LOCATION),
            response["content"].get("text/csv").map(|_| WARNING),
        ];
        response["headers"] = headers(&given.into_iter().flatten().collect::<Vec<_>>());
    }
}
