//! From what a caller sent to a typed request and its files.

use serde::Deserialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::foreign;
use super::guard::Preconditions;
use super::members::{Fields, Filling, without_position};
use crate::fault::{Error, Result};
use crate::service::{Context, Form, fields};
use crate::tables::daily::MAX_DAYS;
use crate::tables::source::{Content, SharedBytes, TableSource, is_gzip};

/// A request as it arrived. JSON and files may be compressed.
#[derive(Clone, Default)]
pub struct Input {
    pub json: Option<SharedBytes>,
    /// Fields as text, from a query string, a form or flags.
    pub fields: Vec<(String, String)>,
    /// The file that stands for the request's table.
    pub table: Option<Content>,
    /// A daily series beside it.
    pub history: Option<Content>,
    /// What a write requires of the resource. A job keeps them until it saves.
    pub preconditions: Preconditions,
}

#[derive(Default)]
pub struct Files {
    pub table: Option<TableSource>,
    pub history: Option<TableSource>,
}

/// A table that came in the JSON, or as a file.
pub(in crate::service) enum Table<T> {
    Inline(Vec<T>),
    File(TableSource),
}

impl<T> Table<T> {
    /// `name` is its field. It must come one way, and not both.
    pub fn given(inline: Option<Vec<T>>, file: Option<TableSource>, name: &str) -> Result<Self> {
        let fault = |detail: String| Err(Error::at(format!("/{name}"), detail));
        match (inline, file) {
            (Some(rows), None) => Ok(Self::Inline(rows)),
            (None, Some(file)) => Ok(Self::File(file)),
            (Some(_), Some(_)) => fault(format!("give `{name}` or a file, not both")),
            (None, None) => fault(format!("`{name}` is required, or a file")),
        }
    }
}

/// A small JSON object. Its size is checked first, since a tree of values costs many times its text.
#[derive(Debug, Clone, Default, serde::Serialize, ToSchema)]
#[schema(value_type = Object)]
pub struct Object(pub serde_json::Value);

impl<'de> Deserialize<'de> for Object {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        const MOST: usize = 1 << 20;
        let raw = Box::<RawValue>::deserialize(input)?;
        if raw.get().len() > MOST {
            return Err(serde::de::Error::custom(format!("must be under {MOST} bytes")));
        }
        serde_json::from_slice(raw.get().as_bytes())
            .map(Self)
            .map_err(|error| serde::de::Error::custom(without_position(&error)))
    }
}

impl Input {
    /// For a route that lets other parameters pass, such as those that defeat a cache.
    pub fn with_only(mut self, names: &[&str]) -> Self {
        self.fields.retain(|(name, _)| names.contains(&name.as_str()));
        self
    }

    /// Fills in a request, and returns its files.
    pub(in crate::service) fn open(
        self,
        request: &mut dyn Fields,
        form: Form,
        context: &mut Context,
    ) -> Result<Files> {
        let max_bytes = context.service.limits.body_bytes(form.is_bulk);
        let watch = context.watch.quiet();
        let memory = context.memory.account().clone();
        let source =
            |content| TableSource { content, max_bytes, watch: watch.clone(), memory: memory.clone() };
        let mut files = Files { table: self.table.map(source), history: self.history.map(source) };

        let mut json = self.json.unwrap_or_else(|| SharedBytes::new(b"{}"));
        if is_gzip(json.as_ref()) {
            json = source(Content::Bytes(json)).whole()?;
        }
        let text = json.as_ref().strip_prefix(b"\xef\xbb\xbf").unwrap_or(json.as_ref()).trim_ascii();
        let mut outcome = read_within_budget(request, form, text, &self.fields, context);
        let takes_file = files.table.is_none() && !form.table.is_empty();
        if takes_file
            && matches!(outcome, Err(Error::Invalid(_) | Error::Malformed(_) | Error::TooLarge(_)))
            && foreign::is_file(text, form)
        {
            files.table = Some(source(Content::Bytes(json.clone())));
            outcome = read(request, form, b"{}", &self.fields);
        }
        if form.table == "history" {
            files.history = files.history.or(files.table.take());
        }
        outcome.map(|()| files)
    }
}

/// A text of this length is looked over before anything is built from it.
const LONG: usize = 1 << 17;

fn read_within_budget(
    request: &mut dyn Fields,
    form: Form,
    text: &[u8],
    pairs: &[(String, String)],
    context: &mut Context,
) -> Result<()> {
    /// A row once it is parsed, and a byte of a short text.
    const BYTES_A_ROW: usize = 200;
    const BYTES_A_BYTE: usize = 4;
    if text.len() < LONG {
        context.memory.grow(text.len(), BYTES_A_BYTE)?;
    } else {
        let rows = count_rows(text, context.service.limits.rows(form.is_bulk))?;
        // A vendor's file shows in its first records that it is no request, and need not be copied.
        let opening = &text[..memchr::memrchr(b',', &text[..LONG / 8]).unwrap_or(1)];
        if let Err(error @ Error::Invalid(_)) = read(request, form, opening, pairs) {
            return Err(error);
        }
        context.memory.grow(rows, BYTES_A_ROW)?;
    }
    // For a copy of the text, or for the strings that are made from it.
    let mut passing = context.memory.account().reserve();
    passing.grow(text.len(), 1)?;
    read(request, form, text, pairs)
}

/// From the fields that came as text, and then from the body.
fn read(request: &mut dyn Fields, form: Form, text: &[u8], pairs: &[(String, String)]) -> Result<()> {
    let mut filling = Filling::new(request);
    for (key, value) in &fields::to_json(form.fields, pairs)? {
        filling.take_value(key, value)?;
    }
    filling.take_body(text, form.table)?;
    form.fields.iter().filter(|field| field.is_required).try_for_each(|field| filling.require(&field.name))
}

/// The elements of all a text's arrays, unless they are more than one table and a history may have.
fn count_rows(text: &[u8], most: usize) -> Result<usize> {
    // One bit for each open bracket: set for an array.
    let mut nesting = 0u128;
    let mut elements = 0;
    let mut bytes = text.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => {
                while let Some(inside) = bytes.next().filter(|inside| **inside != b'"') {
                    if *inside == b'\\' {
                        bytes.next();
                    }
                }
            }
            b'[' | b'{' => nesting = nesting << 1 | u128::from(*byte == b'['),
            b']' | b'}' => nesting >>= 1,
            b',' => elements += (nesting & 1) as usize,
            _ => {}
        }
    }
    if elements > most + MAX_DAYS {
        return Err(Error::TooLarge(format!("the request holds {elements} rows, and the limit is {most}")));
    }
    Ok(elements)
}
