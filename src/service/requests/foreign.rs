//! Tells a vendor's JSON, which is a file, from a request that is only wrong and must get its own error.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

use crate::service::Request;
use crate::service::fields::{self, Field, Shape};

type Members<'a> = BTreeMap<String, &'a RawValue>;

/// Whether a key is nothing like any field. One that is a slip of the hand away from a field is a mistake, unless it
/// is a header that differs only by its capitals.
fn is_foreign(key: &str, fields: &[Field]) -> bool {
    let slips = if key.len() > 4 { 2 } else { 1 };
    let is_near = |field: &Field| key.len() < 40 && strsim::osa_distance(key, &field.name) <= slips;
    key.contains(char::is_uppercase) || key.len() == 1 || !fields.iter().any(is_near)
}

pub fn is_file<R: Request>(text: &[u8]) -> bool {
    let fields = fields::of::<R>();
    let mut documents = serde_json::Deserializer::from_slice(text).into_iter::<&RawValue>();
    let Some(Ok(first)) = documents.next() else {
        // Python writes NaN, which no request may hold.
        return text.windows(3).any(|word| word == b"NaN")
            && !text.windows(15).any(|word| word == b"\"parameter_set\"");
    };
    if matches!(documents.next(), Some(Ok(second)) if second.get().starts_with(['{', '['])) {
        return true;
    }
    let row_fields =
        fields.iter().find(|field| field.name == R::TABLE).and_then(|table| match &table.shape {
            Shape::List(row) => {
                if let Shape::Object(own) = &**row {
                    Some(&own[..])
                } else {
                    None
                }
            }
            _ => None,
        });
    match serde_json::from_str::<Members>(first.get()) {
        Ok(members) => {
            let is_request = ["parameter_set", "model", "save_as", "series"]
                .iter()
                .any(|key| members.get(*key).is_some_and(|value| !value.get().starts_with('[')));
            let holds_records = |(key, value): (&String, &&RawValue)| match value.get().as_bytes()[0] {
                b'{' => is_foreign(key, fields) || key == R::TABLE || key == "options",
                b'[' => {
                    is_foreign(key, fields)
                        && !["options", "quotes", "positions", "observations", "ticks"]
                            .contains(&key.as_str())
                }
                _ => false,
            };
            !is_request && members.iter().any(holds_records)
        }
        Err(_) => {
            let row = serde_json::Deserializer::from_str(first.get().get(1..).unwrap_or_default())
                .into_iter::<&RawValue>()
                .next();
            row.and_then(Result::ok).is_some_and(|row| match serde_json::from_str::<Members>(row.get()) {
                Ok(members) => {
                    members.keys().any(|key| is_foreign(key, row_fields.unwrap_or_default()))
                        || row.get().contains("T00:00:00")
                        || members.get("date").is_some_and(|date| !date.get().starts_with('"'))
                }
                Err(_) => row.get().starts_with('['),
            })
        }
    }
}
