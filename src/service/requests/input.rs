//! From what a caller sent to a typed request and its files.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use serde_path_to_error::Segment;
use utoipa::ToSchema;

use crate::fault::{Error, Result, pointer_to};
use crate::service::fields;
use crate::service::requests::foreign;
use crate::service::requests::guard::Preconditions;
use crate::service::{Context, Request};
use crate::tables::chain::too_many;
use crate::tables::daily::MAX_DAYS;
use crate::tables::is_delimited_text;
use crate::tables::source::{Content, Shared, Source, is_gzip};

/// A request as it arrived. JSON and files may be compressed.
#[derive(Clone, Default)]
pub struct Input {
    pub json: Option<Shared>,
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
    pub table: Option<Source>,
    pub history: Option<Source>,
}

/// A table that came in the JSON, or as a file.
pub(in crate::service) enum Table<T> {
    Inline(Vec<T>),
    File(Source),
}

impl<T> Table<T> {
    /// `name` is its field. It must come one way, and not both.
    pub fn given(inline: Option<Vec<T>>, file: Option<Source>, name: &str) -> Result<Self> {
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
#[derive(Debug, Clone, serde::Serialize, ToSchema)]
#[schema(value_type = Object)]
pub struct Object(pub serde_json::Value);

impl<'de> Deserialize<'de> for Object {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        const MOST: usize = 1 << 20;
        let raw = Box::<RawValue>::deserialize(input)?;
        if raw.get().len() > MOST {
            return Err(serde::de::Error::custom(format!("must be under {MOST} bytes")));
        }
        serde_json::from_str(raw.get())
            .map(Self)
            .map_err(|error| serde::de::Error::custom(without_position(&error)))
    }
}

impl Input {
    pub(in crate::service) fn open<R: Request>(self, context: &mut Context) -> Result<(R, Files)> {
        let (limits, watch) = (context.service.limits, context.watch.clone());
        let source =
            |content| Source { content, max_bytes: limits.body_bytes(R::BULK), watch: watch.quiet() };
        let mut files = Files { table: self.table.map(source), history: self.history.map(source) };
        let mut json = self.json.unwrap_or_else(|| Shared::new(b"{}"));
        if is_gzip(json.as_ref()) {
            let compressed = source(Content::Bytes(json));
            context.memory.grow(compressed.size()? as usize, 2)?;
            json = Shared::new(compressed.read_all()?);
        }
        let text = json.as_ref().strip_prefix(b"\xef\xbb\xbf").unwrap_or(json.as_ref()).trim_ascii();
        let mut request = parse_with_fields::<R>(text, &self.fields, context);
        let takes_file = files.table.is_none() && !R::TABLE.is_empty();
        if takes_file
            && matches!(request, Err(Error::Invalid(_) | Error::Malformed(_) | Error::TooLarge(_)))
            && foreign::is_file::<R>(text)
        {
            files.table = Some(source(Content::Bytes(json.clone())));
            request = parse_with_fields::<R>(b"{}", &self.fields, context);
        }
        if R::TABLE == "history" {
            files.history = files.history.or(files.table.take());
        }
        let chooses_rows = self.fields.iter().any(|(name, _)| name == "symbol");
        if let ("options" | "quotes", Some(file), false) = (R::TABLE, &files.table, chooses_rows) {
            check_rows(file, limits.rows(R::BULK))?;
        }
        Ok((request?, files))
    }
}

fn parse_with_fields<R: Request>(
    text: &[u8],
    fields: &[(String, String)],
    context: &mut Context,
) -> Result<R> {
    reserve_for_rows::<R>(text, context)?;
    if fields.is_empty() && text.starts_with(b"{") {
        return parse(text);
    }
    context.memory.grow(text.len(), 1)?;
    parse(&merged::<R>(text, fields)?)
}

/// Refuses a chain that is plainly too long, before the time is spent to parse it.
fn check_rows(file: &Source, most: usize) -> Result<()> {
    /// For titles and remarks.
    const SLACK: usize = 1000;
    let is_upload = matches!(file.content, Content::Bytes(_));
    if is_upload && is_delimited_text(file)? && file.has_more_rows_than(most.saturating_add(SLACK))? {
        Err(too_many(most))
    } else {
        Ok(())
    }
}

/// One object, of the text's members and the other fields. A bare array is the request's table.
fn merged<R: Request>(text: &[u8], pairs: &[(String, String)]) -> Result<Vec<u8>> {
    let mut merged =
        serde_json::Value::from(fields::to_json(fields::of::<R>(), pairs)?).to_string().into_bytes();
    merged.pop();
    let rest = text.get(1..).unwrap_or_default().trim_ascii_start();
    if merged.len() > 1 && !(text.starts_with(b"{") && rest.starts_with(b"}")) {
        merged.push(b',');
    }
    match text.first() {
        Some(b'{') => merged.extend(rest),
        Some(b'[') => {
            [format!("\"{}\":", R::TABLE).as_bytes(), text, b"}"].iter().for_each(|part| merged.extend(*part))
        }
        _ => {
            return parse::<serde::de::IgnoredAny>(text)
                .and(Err(Error::at("", "the body must be a JSON object")));
        }
    }
    Ok(merged)
}

/// Counts the elements of a long text's arrays before any is built.
fn reserve_for_rows<R: Request>(text: &[u8], context: &mut Context) -> Result<()> {
    const SHORT: usize = 1 << 17;
    const BYTES_A_ROW: usize = 200;
    if text.len() < SHORT {
        return context.memory.grow(text.len(), 4);
    }
    // One bit for each open bracket: set for an array.
    let (mut nesting, mut elements, mut bytes) = (0u128, 0, text.iter());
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
    let most = context.service.limits.rows(R::BULK);
    if elements > most + MAX_DAYS {
        return Err(Error::TooLarge(format!("the request holds {elements} rows, and the limit is {most}")));
    }
    context.memory.grow(elements, BYTES_A_ROW)
}

fn without_position(error: &serde_json::Error) -> String {
    const MOST: usize = 900;
    let message = error.to_string();
    message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).chars().take(MOST).collect()
}

/// Reads JSON in which, as JSON Schema has it, 21.0 is an integer.
pub fn parse<T: DeserializeOwned>(text: &[u8]) -> Result<T> {
    match serde_json::from_slice(text) {
        Ok(parsed) => Ok(parsed),
        Err(error) if error.is_data() => parse_strictly(&with_plain_integers(text)),
        Err(_) => parse_strictly(text),
    }
}

/// The text with each whole number spelled as an integer.
fn with_plain_integers(text: &[u8]) -> Vec<u8> {
    /// Above this a float's digits are no longer all its own.
    const EXACT: f64 = (1u64 << 53) as f64;
    let (mut plain, mut rest) = (Vec::with_capacity(text.len()), text);
    while let Some(&first) = rest.first() {
        let is_numeric = |byte: &&u8| byte.is_ascii_digit() || b"+-.eE".contains(byte);
        let length = match first {
            b'"' => string_length(rest),
            b'-' | b'0'..=b'9' => rest.iter().take_while(is_numeric).count(),
            _ => 1,
        };
        let token;
        (token, rest) = rest.split_at(length);
        let number =
            (first != b'"' && length > 1).then(|| serde_json::from_slice::<f64>(token).ok()).flatten();
        match number.filter(|number| number.fract() == 0.0 && number.abs() < EXACT) {
            Some(whole) => plain.extend((whole as i64).to_string().bytes()),
            None => plain.extend(token),
        }
    }
    plain
}

/// Of the string that `text` begins with, quotation marks included.
fn string_length(text: &[u8]) -> usize {
    let mut at = 1;
    while let Some(&byte) = text.get(at) {
        at += if byte == b'\\' { 2 } else { 1 };
        if byte == b'"' {
            break;
        }
    }
    at.min(text.len())
}

fn parse_strictly<T: DeserializeOwned>(text: &[u8]) -> Result<T> {
    // Tracking the path is slow, so it is left to a second reading.
    serde_json::from_slice(text).map_err(|error| {
        let tracked =
            serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_slice(text));
        let segment = |segment: &Segment| match segment {
            Segment::Seq { index } => format!("/{index}"),
            Segment::Map { key } => pointer_to(key),
            Segment::Enum { .. } | Segment::Unknown => String::new(),
        };
        let mut pointer: String = tracked.err().iter().flat_map(|error| error.path()).map(segment).collect();
        let cause = without_position(&error);
        for prefix in ["missing field `", "duplicate field `"] {
            pointer.extend(cause.strip_prefix(prefix).map(|name| pointer_to(name.trim_end_matches('`'))));
        }
        if error.is_data() || cause == "number out of range" {
            Error::at(pointer, cause)
        } else {
            Error::Malformed(format!("the body is not valid JSON: {error}"))
        }
    })
}

impl Context<'_> {
    /// Checks a file's size before it is parsed, and returns it. A workbook, JSON or Parquet is held whole, and again as text.
    pub(in crate::service) fn make_room(&mut self, file: &Source) -> Result<usize> {
        /// Parquet's columns usually inflate to about so many times the file.
        const INFLATION: u64 = 10;
        let size = (file.size()?.saturating_mul(if file.is_parquet()? { INFLATION } else { 1 }))
            .min(file.max_bytes) as usize;
        self.memory.grow(size, if is_delimited_text(file)? { 0 } else { 3 })?;
        Ok(size)
    }
}
