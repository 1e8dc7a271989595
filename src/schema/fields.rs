//! A request's fields, read from its schema, so that query strings and flags need no list of their own.

use std::any::TypeId;
use std::collections::HashMap;
use std::sync::{LazyLock, Mutex, PoisonError};

use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa::openapi::{RefOr, Schema};

use crate::fault::{Error, Result, excerpt, pointer_to};

pub struct Field {
    pub name: String,
    pub about: String,
    pub shape: Shape,
    pub is_required: bool,
    /// With every reference resolved.
    pub schema: Value,
}

pub enum Shape {
    Text,
    Number,
    Flag,
    /// Comma-separated.
    List(Box<Shape>),
    /// JSON, or its members one by one as `name.member`.
    Object(Vec<Field>),
}

/// A type's fields, which are found once.
pub fn of<T: ToSchema + 'static>() -> &'static [Field] {
    of_schema(TypeId::of::<T>(), T::schema, T::schemas)
}

fn to_value(schema: &RefOr<Schema>) -> serde_json::Value {
    serde_json::to_value(schema).expect("a schema is JSON")
}

type NamedSchemas = Vec<(String, RefOr<Schema>)>;

fn of_schema(
    key: TypeId,
    schema: fn() -> RefOr<Schema>,
    referred: fn(&mut NamedSchemas),
) -> &'static [Field] {
    static KNOWN: LazyLock<Mutex<HashMap<TypeId, &'static [Field]>>> = LazyLock::new(Mutex::default);
    KNOWN.lock().unwrap_or_else(PoisonError::into_inner).entry(key).or_insert_with(|| {
        let mut named = Vec::new();
        referred(&mut named);
        let named = named.into_iter().map(|(name, schema)| (name, to_value(&schema))).collect();
        members(&to_value(&schema()), &named).leak()
    })
}

fn members(schema: &Value, named: &Map<String, Value>) -> Vec<Field> {
    let field = |(name, property): (&String, &Value)| {
        let is_required =
            schema["required"].as_array().is_some_and(|names| names.iter().any(|own| own == name));
        let schema = resolved(property, named);
        let about = schema["description"].as_str().unwrap_or_default().replace('\n', " ");
        Field { name: name.clone(), about, shape: shape(&schema, named), is_required, schema }
    };
    schema["properties"].as_object().into_iter().flatten().map(field).collect()
}

/// Follows a reference, and leaves out null, which text cannot spell.
fn resolved(schema: &Value, named: &Map<String, Value>) -> Value {
    let choice =
        schema["oneOf"].as_array().and_then(|choices| choices.iter().find(|choice| choice["type"] != "null"));
    let target = schema["$ref"].as_str().and_then(|path| named.get(path.rsplit('/').next()?));
    let mut plain = choice.or(target).map_or_else(|| schema.clone(), |inner| resolved(inner, named));
    if let Some(first) = plain["type"].get(0).cloned() {
        plain["type"] = first;
    }
    if let Some(items) = plain.get_mut("items").filter(|items| items.is_object()) {
        *items = resolved(items, named);
    }
    if let Some(description) = schema.get("description") {
        plain["description"] = description.clone();
    }
    plain
}

fn shape(schema: &Value, named: &Map<String, Value>) -> Shape {
    match schema["type"].as_str() {
        Some("string") => Shape::Text,
        Some("number" | "integer") => Shape::Number,
        Some("boolean") => Shape::Flag,
        Some("array") => Shape::List(Box::new(shape(&schema["items"], named))),
        _ => Shape::Object(members(schema, named)),
    }
}

impl Field {
    /// Whether it is a list of rows, which comes as a file and not as text.
    pub fn is_table(&self) -> bool {
        matches!(&self.shape, Shape::List(item) if matches!(**item, Shape::Object(_)))
    }
}

impl Shape {
    /// Text that does not fit stays a string, for the JSON reader to name in its error.
    fn read(&self, text: &str) -> Value {
        let json = || serde_json::from_str(text).ok();
        let typed = match self {
            Self::Text => None,
            Self::Number => {
                json().or_else(|| serde_json::Number::from_f64(text.trim().parse().ok()?).map(Value::from))
            }
            Self::Flag => match text.to_ascii_lowercase().as_str() {
                "" | "true" | "1" | "yes" => Some(true.into()),
                "false" | "0" | "no" => Some(false.into()),
                _ => None,
            },
            Self::List(item) if !text.starts_with('[') => Some(
                text.split(',')
                    .map(str::trim)
                    .filter(|part| !part.is_empty())
                    .map(|part| item.read(part))
                    .collect(),
            ),
            Self::List(_) | Self::Object(_) => json(),
        };
        typed.unwrap_or_else(|| text.into())
    }
}

/// The JSON object that these names and texts spell. An empty text leaves its field out.
pub fn to_json(fields: &[Field], pairs: &[(String, String)]) -> Result<Map<String, Value>> {
    let mut object = Map::new();
    for (name, text) in pairs {
        insert(&mut object, fields, name, text)?;
    }
    Ok(object)
}

fn insert(object: &mut Map<String, Value>, fields: &[Field], path: &str, text: &str) -> Result<()> {
    let (name, member) = path.split_once('.').map_or((path, None), |(name, member)| (name, Some(member)));
    let shape = fields.iter().find(|field| field.name == name).map(|field| &field.shape);
    let twice = || Error::at(pointer_to(name), format!("`{}` is given twice", excerpt(name)));
    if let (Some(Shape::Object(members)), Some(member)) = (shape, member) {
        let inner =
            object.entry(name).or_insert_with(|| Map::new().into()).as_object_mut().ok_or_else(twice)?;
        return insert(inner, members, member, text).map_err(|error| error.under(&pointer_to(name)));
    }
    let value = match shape {
        Some(shape) if text.is_empty() && !matches!(shape, Shape::Flag) => return Ok(()),
        Some(shape) => shape.read(text),
        None => Shape::Number.read(text),
    };
    match (object.get_mut(path), value) {
        (None, value) => drop(object.insert(path.into(), value)),
        (Some(Value::Array(items)), Value::Array(more)) => items.extend(more),
        _ => return Err(twice()),
    }
    Ok(())
}
