//! Reads a JSON object into a request's fields, a member at a time.
//!
//! A derived reader would be compiled again for every request, with all the fields that they share. Here one is
//! compiled for each type of field. serde's `flatten` would not do: it loses the path of an error, and lets unknown
//! fields through.

use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Deserializer, Value};
use serde_path_to_error::Segment;

use super::integers::spell_integers_plainly;
use crate::fault::{Error, Result, pointer_to};

/// A request, or a group of fields that several have. `request!` implements it.
pub trait Fields {
    /// Adds a slot for each field.
    fn slots<'a>(&'a mut self, slots: &mut Vec<Slot<'a>>);

    /// Forgets whatever was read.
    fn clear(&mut self);
}

/// Where the member of one name goes.
pub struct Slot<'a> {
    /// Its name, and then its aliases.
    names: &'static [&'static str],
    value: &'a mut dyn Member,
    is_filled: bool,
}

impl<'a> Slot<'a> {
    /// `names` are the field's own, and then its aliases.
    pub fn new(names: &'static [&'static str], value: &'a mut dyn Member) -> Self {
        Self { names, value, is_filled: false }
    }
}

/// A value that JSON can spell.
pub trait Member {
    /// Becomes the value that `text` begins with, and returns that value's length.
    fn read(&mut self, text: &[u8]) -> serde_json::Result<usize>;

    /// The path to the part of `text` that cannot be read. Tracking it is slow, so it is left to a second reading.
    fn path_of_error(&self, text: &[u8]) -> Option<serde_path_to_error::Path>;
}

impl<T: DeserializeOwned> Member for T {
    fn read(&mut self, text: &[u8]) -> serde_json::Result<usize> {
        let mut values = Deserializer::from_slice(text).into_iter();
        *self = values.next().unwrap_or_else(|| Err(ended_early()))?;
        Ok(values.byte_offset())
    }

    fn path_of_error(&self, text: &[u8]) -> Option<serde_path_to_error::Path> {
        let outcome = serde_path_to_error::deserialize::<_, T>(&mut Deserializer::from_slice(text));
        outcome.err().map(|error| error.path().clone())
    }
}

fn ended_early() -> serde_json::Error {
    serde_json::Error::io(std::io::ErrorKind::UnexpectedEof.into())
}

/// A request whose members are being read.
pub struct Filling<'a>(Vec<Slot<'a>>);

impl<'a> Filling<'a> {
    /// Begins with no field given.
    pub fn new(request: &'a mut dyn Fields) -> Self {
        let mut slots = Vec::with_capacity(64);
        request.clear();
        request.slots(&mut slots);
        Self(slots)
    }

    /// Takes a field that came beside the body.
    pub fn take_value(&mut self, key: &str, value: &Value) -> Result<()> {
        self.take(key, value.to_string().as_bytes()).map(drop)
    }

    /// Takes each member of an object. A bare array is the field `table`.
    pub fn take_body(&mut self, text: &[u8], table: &str) -> Result<()> {
        let length = match text.first() {
            Some(b'{') => self.take_members(text),
            Some(b'[') => self.take(table, text),
            _ => {
                return Err(
                    syntax_error(text).unwrap_or_else(|| Error::at("", "the body must be a JSON object"))
                );
            }
        };
        match length {
            Ok(length) if length == text.len() => Ok(()),
            Ok(_) => Err(syntax_error(text).unwrap_or_else(not_json)),
            // The whole text gives the line and the column.
            Err(error @ Error::Malformed(_)) => Err(syntax_error(text).unwrap_or(error)),
            Err(error) => Err(error),
        }
    }

    /// Fails unless this field was given.
    pub fn require(&self, name: &str) -> Result<()> {
        if self.0.iter().any(|slot| slot.names[0] == name && slot.is_filled) {
            return Ok(());
        }
        Err(Error::at(pointer_to(name), format!("missing field `{name}`")))
    }

    fn take_members(&mut self, object: &[u8]) -> Result<usize> {
        let mut rest = object[1..].trim_ascii_start();
        if let Some(after) = rest.strip_prefix(b"}") {
            return Ok(object.len() - after.len());
        }
        loop {
            let mut key = String::new();
            let key_length = key.read(rest).map_err(|_| not_json())?;
            let value = rest[key_length..].trim_ascii_start().strip_prefix(b":").ok_or_else(not_json)?;
            let value_length = self.take(&key, value)?;
            match value[value_length..].trim_ascii_start() {
                [b',', after @ ..] => rest = after,
                [b'}', after @ ..] => return Ok(object.len() - after.len()),
                _ => return Err(not_json()),
            }
        }
    }

    fn take(&mut self, key: &str, text: &[u8]) -> Result<usize> {
        let Some(slot) = self.0.iter_mut().find(|slot| slot.names.contains(&key)) else {
            return Err(self.unknown(key));
        };
        if std::mem::replace(&mut slot.is_filled, true) {
            let name = slot.names[0];
            return Err(Error::at(pointer_to(name), format!("duplicate field `{name}`")));
        }
        read_value(slot.value, text).map_err(|error| error.under(&pointer_to(key)))
    }

    fn unknown(&self, key: &str) -> Error {
        let known: Vec<String> = self.0.iter().map(|slot| format!("`{}`", slot.names[0])).collect();
        let message =
            format!("unknown field `{}`, expected one of {}", crate::fault::excerpt(key), known.join(", "));
        Error::at(pointer_to(key), message)
    }
}

fn not_json() -> Error {
    Error::Malformed("the body is not valid JSON".into())
}

fn syntax_error(text: &[u8]) -> Option<Error> {
    let error = serde_json::from_slice::<IgnoredAny>(text).err()?;
    // While it skips values, serde_json reports a trailing comma as a missing key.
    let line = text.split(|byte| *byte == b'\n').nth(error.line().saturating_sub(1)).unwrap_or_default();
    let mut cause = error.to_string();
    if line.get(error.column().wrapping_sub(1)) == Some(&b'}') {
        cause = cause.replace("key must be a string", "trailing comma");
    }
    Some(Error::Malformed(format!("the body is not valid JSON: {cause}")))
}

/// Reads the value that `text` begins with, and returns its length. As JSON Schema has it, 21.0 is an integer.
pub fn read_value(value: &mut dyn Member, text: &[u8]) -> Result<usize> {
    let first_error = match value.read(text) {
        Ok(length) => return Ok(length),
        Err(error) => error,
    };
    if !first_error.is_data() {
        return Err(placed(&first_error, value, text));
    }
    let length = IgnoredAny.read(text).unwrap_or(text.len());
    let mut plain = text[..length].to_vec();
    spell_integers_plainly(&mut plain);
    value.read(&plain).map(|_| length).map_err(|error| placed(&error, value, &plain))
}

/// The error, with a pointer from the start of the value.
fn placed(error: &serde_json::Error, value: &dyn Member, text: &[u8]) -> Error {
    let cause = without_position(error);
    if !error.is_data() && cause != "number out of range" {
        return Error::Malformed(format!("the body is not valid JSON: {cause}"));
    }
    let segment = |segment: &Segment| match segment {
        Segment::Seq { index } => format!("/{index}"),
        Segment::Map { key } => pointer_to(key),
        Segment::Enum { .. } | Segment::Unknown => String::new(),
    };
    let mut pointer: String = value.path_of_error(text).iter().flatten().map(segment).collect();
    for prefix in ["missing field `", "duplicate field `"] {
        pointer.extend(cause.strip_prefix(prefix).map(|name| pointer_to(name.trim_end_matches('`'))));
    }
    Error::at(pointer, cause)
}

/// serde_json's message, cut short and without its line and column.
pub fn without_position(error: &serde_json::Error) -> String {
    const MOST: usize = 900;
    let message = error.to_string();
    message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).chars().take(MOST).collect()
}
