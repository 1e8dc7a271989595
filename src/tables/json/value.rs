//! One level of a JSON document at a time, so that no tree of it is ever held.

use std::borrow::Cow;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

#[derive(Clone, Copy)]
pub struct Node<'a>(pub &'a RawValue);

#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

pub type Members<'a> = Vec<(Cow<'a, str>, Node<'a>)>;

struct InOrder;

impl<'a> Visitor<'a> for InOrder {
    type Value = Members<'a>;

    fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Members<'a>, M::Error> {
        let mut members = Vec::new();
        while let Some((Text(key), value)) = map.next_entry()? {
            members.push((key, Node(value)));
        }
        Ok(members)
    }
}

impl<'a> Node<'a> {
    pub fn is_object(self) -> bool {
        self.0.get().starts_with('{')
    }

    pub fn is_array(self) -> bool {
        self.0.get().starts_with('[')
    }

    /// None unless it is an object.
    pub fn members(self) -> Members<'a> {
        if !self.is_object() {
            return Vec::new();
        }
        serde_json::Deserializer::from_str(self.0.get()).deserialize_map(InOrder).unwrap_or_default()
    }

    /// None unless it is an array.
    pub fn items(self) -> Vec<Self> {
        let raw: Vec<&RawValue> =
            if self.is_array() { serde_json::from_str(self.0.get()).unwrap_or_default() } else { Vec::new() };
        raw.into_iter().map(Self).collect()
    }

    /// As a cell would hold it; `None` for an array or an object.
    pub fn scalar(self) -> Option<Cow<'a, str>> {
        match self.0.get() {
            _ if self.is_object() || self.is_array() => None,
            "null" => Some("".into()),
            text if text.starts_with('"') => {
                Some(serde_json::from_str(text).map_or(text.into(), |Text(text)| text))
            }
            text => Some(text.into()),
        }
    }
}
