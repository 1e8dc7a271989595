//! Tells a vendor's JSON, which is a file, from a request that is only wrong and must get its own error.

use crate::schema::fields::{Field, Shape};
use crate::service::Form;
use crate::tables::json_nodes::{self, Node};

/// No request has so many members, so the rest need no look.
const MOST_MEMBERS: usize = 1000;

/// Whether a key is nothing like any field. One that is a slip of the hand away from a field is a mistake, unless it
/// is a header that differs only by its capitals.
fn is_foreign(key: &str, fields: &[Field]) -> bool {
    let slips = if key.len() > 4 { 2 } else { 1 };
    let is_near = |field: &Field| key.len() < 40 && strsim::osa_distance(key, &field.name) <= slips;
    key.contains(char::is_uppercase) || key.len() == 1 || !fields.iter().any(is_near)
}

/// Whether a body that is no valid request is rather a table of its own.
pub fn is_file(text: &[u8], form: Form) -> bool {
    let holds = |word: &str| memchr::memmem::find(text, word.as_bytes()).is_some();
    // Python writes NaN, which no request may hold.
    if holds("NaN") && serde_json::from_slice::<serde::de::IgnoredAny>(text).is_err() {
        return !holds("\"parameter_set\"");
    }
    let mut documents = serde_json::Deserializer::from_slice(text).into_iter::<serde::de::IgnoredAny>();
    if !matches!(documents.next(), Some(Ok(_))) {
        return false;
    }
    let (first, rest) = text.split_at(documents.byte_offset());
    if matches!(rest.trim_ascii_start().first(), Some(b'{' | b'[')) {
        return matches!(documents.next(), Some(Ok(_)));
    }
    // A request is always in UTF-8.
    let Ok(first) = std::str::from_utf8(first).map(json_nodes::checked) else { return true };
    if first.is_object() {
        holds_records(first, form.fields, form.table)
    } else {
        has_foreign_rows(first, form)
    }
}

fn holds_records(object: Node, fields: &[Field], table: &str) -> bool {
    const TABLES: [&str; 5] = ["options", "quotes", "positions", "observations", "ticks"];
    let members: Vec<_> = object.members().take(MOST_MEMBERS).collect();
    let is_request = members.iter().any(|(key, value)| {
        ["parameter_set", "model", "save_as", "series"].contains(&&**key) && !value.is_array()
    });
    let is_table = |key: &str, value: Node| {
        if value.is_object() {
            is_foreign(key, fields) || key == table || key == "options"
        } else {
            value.is_array() && is_foreign(key, fields) && !TABLES.contains(&key)
        }
    };
    !is_request && members.iter().any(|(key, value)| is_table(key, *value))
}

fn has_foreign_rows(array: Node, form: Form) -> bool {
    let table = form.fields.iter().find(|field| field.name == form.table);
    let own_fields = match table.map(|table| &table.shape) {
        Some(Shape::List(row)) if let Shape::Object(own) = &**row => &own[..],
        _ => &[],
    };
    let is_odd = |key: &str, value: Node| {
        is_foreign(key, own_fields) || (key == "date" && !value.text().starts_with('"'))
    };
    array.items().next().is_some_and(|row| {
        row.is_array()
            || row.members().take(MOST_MEMBERS).any(|(key, value)| is_odd(&key, value))
            || (row.is_object() && row.text().contains("T00:00:00"))
    })
}
