//! What Arrow's writers keep beside a Parquet schema, because Parquet cannot say it: a time zone, or pandas' period.
//!
//! It is a message of Arrow's Message.fbs and Schema.fbs, as a FlatBuffer in Base64. Arrow's own reader is a
//! large dependency, and only a few slots are wanted.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use parquet::file::metadata::FileMetaData;

use crate::tables::nested::DEEPEST;

/// What a column is, beyond its Parquet type.
pub enum Annotation {
    /// A timestamp, in a zone or in none.
    Zone(Option<String>),
    /// A count of periods since 1970, of this frequency.
    Period(String),
}

/// The annotation of each column that has one, by the column's path.
pub type Annotations = HashMap<Vec<String>, Annotation>;

/// Reads the annotations in a file's Arrow and pandas metadata. Metadata that cannot be read is ignored.
pub fn annotations(file: &FileMetaData, most_columns: usize) -> Annotations {
    let stated = |key: &str| file.key_value_metadata()?.iter().find(|pair| pair.key == key)?.value.as_deref();
    let mut found = stated("pandas").map(of_pandas).unwrap_or_default();
    let message = stated("ARROW:schema").and_then(|text| STANDARD.decode(text).ok()).unwrap_or_default();
    // A marker of four bytes, where there is one, and a length come before the buffer.
    let buffer = message.strip_prefix(&[0xff; 4]).unwrap_or(&message).get(4..).unwrap_or_default();
    if let Some(schema) =
        FlatBufferTable::pointed_to(buffer, 0).and_then(|message| message.table(MESSAGE_HEADER))
    {
        gather(schema.tables(SCHEMA_FIELDS), &[], &mut (2 * most_columns), &mut found);
    }
    found
}

/// fastparquet writes only pandas' own description.
fn of_pandas(text: &str) -> Annotations {
    const LONGEST: usize = 1 << 20;
    let described = (text.len() < LONGEST).then(|| serde_json::from_str::<serde_json::Value>(text).ok());
    let described = described.flatten().unwrap_or_default();
    let annotated = |column: &serde_json::Value| {
        let period = column["numpy_type"].as_str()?.strip_prefix("period[");
        let annotation = match (period, column["pandas_type"].as_str()?) {
            (Some(frequency), _) => Annotation::Period(frequency.trim_end_matches(']').into()),
            (_, "datetime" | "datetimetz") => {
                Annotation::Zone(column["metadata"]["timezone"].as_str().map(String::from))
            }
            _ => return None,
        };
        Some((vec![column["field_name"].as_str()?.to_owned()], annotation))
    };
    described["columns"].as_array().into_iter().flatten().filter_map(annotated).collect()
}

// Each is a member's place in its table's declaration.
const MESSAGE_HEADER: usize = 2;
const SCHEMA_FIELDS: usize = 1;
const FIELD_NAME: usize = 0;
const FIELD_TYPE_TAG: usize = 2;
const FIELD_TYPE: usize = 3;
const FIELD_CHILDREN: usize = 5;
const FIELD_METADATA: usize = 6;
const TIMESTAMP_ZONE: usize = 1;
const PAIR_KEY: usize = 0;
const PAIR_VALUE: usize = 1;
/// Timestamp's place in the union `Type`.
const TIMESTAMP_TAG: u8 = 10;

/// `allowed` counts down the fields, since a damaged buffer can list the same ones without end.
fn gather<'a>(
    fields: impl Iterator<Item = FlatBufferTable<'a>>,
    above: &[String],
    allowed: &mut usize,
    found: &mut Annotations,
) {
    for field in fields {
        let Some(left) = allowed.checked_sub(1) else { return };
        *allowed = left;
        let path = [above, &[field.text(FIELD_NAME).unwrap_or_default().into()]].concat();
        if above.len() < DEEPEST {
            gather(field.tables(FIELD_CHILDREN), &path, allowed, found);
        }
        found.extend(annotation(field).map(|annotation| (path, annotation)));
    }
}

fn annotation(field: FlatBufferTable) -> Option<Annotation> {
    const MOST_PAIRS: usize = 16;
    if field.member(FIELD_TYPE_TAG).and_then(|at| field.buffer.get(at)) == Some(&TIMESTAMP_TAG) {
        return Some(Annotation::Zone(field.table(FIELD_TYPE)?.text(TIMESTAMP_ZONE).map(String::from)));
    }
    let stated = |key: &str| {
        field
            .tables(FIELD_METADATA)
            .take(MOST_PAIRS)
            .find(|pair| pair.text(PAIR_KEY) == Some(key))?
            .text(PAIR_VALUE)
    };
    if stated("ARROW:extension:name")? != "pandas.period" {
        return None;
    }
    let details: serde_json::Value = serde_json::from_str(stated("ARROW:extension:metadata")?).ok()?;
    Some(Annotation::Period(details["freq"].as_str()?.into()))
}

/// A FlatBuffer's table: an offset back to the list of its members' places, and then the members.
#[derive(Clone, Copy)]
struct FlatBufferTable<'a> {
    buffer: &'a [u8],
    at: usize,
}

fn bytes_at<const N: usize>(buffer: &[u8], at: usize) -> Option<[u8; N]> {
    buffer.get(at..)?.first_chunk().copied()
}

fn count_at(buffer: &[u8], at: usize) -> Option<usize> {
    Some(u32::from_le_bytes(bytes_at(buffer, at)?) as usize)
}

impl<'a> FlatBufferTable<'a> {
    fn pointed_to(buffer: &'a [u8], pointer: usize) -> Option<Self> {
        Some(Self { buffer, at: pointer + count_at(buffer, pointer)? })
    }

    /// Where a member stands, if it is there.
    fn member(self, slot: usize) -> Option<usize> {
        let short_at = |at| Some(usize::from(u16::from_le_bytes(bytes_at(self.buffer, at)?)));
        let back = i32::from_le_bytes(bytes_at(self.buffer, self.at)?);
        let places = self.at.checked_add_signed(-(back as isize))?;
        // The list begins with its own length and the table's.
        let entry = 4 + 2 * slot;
        if entry >= short_at(places)? {
            return None;
        }
        short_at(places + entry).filter(|offset| *offset > 0).map(|offset| self.at + offset)
    }

    fn table(self, slot: usize) -> Option<Self> {
        Self::pointed_to(self.buffer, self.member(slot)?)
    }

    /// The start and the length of a string or a vector.
    fn run(self, slot: usize) -> Option<(usize, usize)> {
        let Self { at, .. } = self.table(slot)?;
        Some((at + 4, count_at(self.buffer, at)?))
    }

    fn text(self, slot: usize) -> Option<&'a str> {
        const LONGEST: usize = 1000;
        let (start, length) = self.run(slot).filter(|(_, length)| *length <= LONGEST)?;
        std::str::from_utf8(self.buffer.get(start..start + length)?).ok()
    }

    fn tables(self, slot: usize) -> impl Iterator<Item = Self> {
        let (start, count) = self.run(slot).unwrap_or_default();
        (0..count).map_while(move |index| Self::pointed_to(self.buffer, start + 4 * index))
    }
}
