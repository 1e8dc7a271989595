//! One level of a JSON document at a time, and one member at a time, so that reading it takes no memory.

use std::borrow::Cow;
use std::io::{BufReader, Read};

use serde::de::IgnoredAny;

/// The text of one value, in a document that has been checked.
#[derive(Clone, Copy)]
pub struct Node<'a>(&'a str);

/// Checks that a text is JSON, and returns the values at its top: one for a document, or one a line for JSON Lines.
pub fn documents(text: &str) -> Result<Items<'_>, serde_json::Error> {
    if text.contains("NaN") {
        let reader = BufReader::new(NanAsZero(text.as_bytes()));
        serde_json::Deserializer::from_reader(reader)
            .into_iter::<IgnoredAny>()
            .try_for_each(|value| value.map(drop))?;
    } else {
        serde_json::Deserializer::from_str(text)
            .into_iter::<IgnoredAny>()
            .try_for_each(|value| value.map(drop))?;
    }
    Ok(Items(text))
}

/// Wraps a text that is already known to be one valid JSON value.
pub fn checked(text: &str) -> Node<'_> {
    Node(text.trim_ascii())
}

/// Python writes a missing number as NaN, which is no JSON. For the check it passes as a number of the same length.
struct NanAsZero<'a>(&'a [u8]);

impl Read for NanAsZero<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        if let (Some(rest), Some(room)) = (self.0.strip_prefix(b"NaN"), buffer.get_mut(..3)) {
            room.copy_from_slice(b"0.0");
            self.0 = rest;
            return Ok(room.len());
        }
        let ahead = &self.0[..self.0.len().min(buffer.len())];
        let next = ahead.iter().skip(1).position(|byte| *byte == b'N');
        let length = next.map_or(ahead.len(), |at| at + 1);
        self.0.read(&mut buffer[..length])
    }
}

/// An array's values that are still to come.
#[derive(Clone, Copy)]
pub struct Items<'a>(&'a str);

impl Items<'_> {
    /// Whether any of the items could be an array or an object, which is far quicker to ask than to see each.
    pub fn may_nest(self) -> bool {
        memchr::memchr2(b'[', b'{', self.0.as_bytes()).is_some()
    }

    /// Whether any of the items could be or contain an array.
    pub fn may_hold_array(self) -> bool {
        self.0.contains('[')
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = Node<'a>;

    fn next(&mut self) -> Option<Node<'a>> {
        let start =
            self.0.bytes().position(|byte| !(byte.is_ascii_whitespace() || matches!(byte, b',' | b':')))?;
        let rest = &self.0[start..];
        let (value, rest) = rest.split_at_checked(value_length(rest.as_bytes()))?;
        self.0 = rest;
        Some(Node(value))
    }
}

/// A key, and its value.
pub type ObjectMember<'a> = (Cow<'a, str>, Node<'a>);

/// An object's members that are still to come.
#[derive(Clone, Copy)]
pub struct Members<'a>(Items<'a>);

impl<'a> Iterator for Members<'a> {
    type Item = ObjectMember<'a>;

    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.next()?.scalar()?, self.0.next()?))
    }
}

/// Of the value that `text` begins with.
fn value_length(text: &[u8]) -> usize {
    let (opening, closing) = match text[0] {
        b'"' => return string_length(text),
        b'[' => (b'[', b']'),
        b'{' => (b'{', b'}'),
        _ => {
            let ends_word =
                |byte: &u8| byte.is_ascii_whitespace() || matches!(byte, b',' | b'"' | b'[' | b'{');
            return text.iter().position(ends_word).unwrap_or(text.len());
        }
    };
    // The text is sound, so only this kind of bracket need be counted.
    let mut depth = 1;
    let mut at = 1;
    while depth > 0 {
        let Some(next) = next_of(&text[at..], [b'"', opening, closing]) else { return text.len() };
        at += next;
        if text[at] == b'"' {
            at += string_length(&text[at..]);
        } else {
            depth += if text[at] == opening { 1 } else { -1 };
            at += 1;
        }
    }
    at
}

/// In a record the next mark is a few bytes on, and in a list of numbers it may be megabytes.
#[inline]
fn next_of(text: &[u8], [first, second, third]: [u8; 3]) -> Option<usize> {
    const NEAR: usize = 16;
    let (near, far) = text.split_at(text.len().min(NEAR));
    let is_mark = |byte: &u8| *byte == first || *byte == second || *byte == third;
    near.iter().position(is_mark).or_else(|| Some(NEAR + memchr::memchr3(first, second, third, far)?))
}

/// The length of the JSON string that `text` begins with, quotation marks included.
#[inline]
pub fn string_length(text: &[u8]) -> usize {
    let mut at = 1;
    while let Some(&byte) = text.get(at) {
        at += if byte == b'\\' { 2 } else { 1 };
        if byte == b'"' {
            break;
        }
    }
    at.min(text.len())
}

impl<'a> Node<'a> {
    /// The value's JSON text.
    pub fn text(self) -> &'a str {
        self.0
    }

    pub fn is_object(self) -> bool {
        self.0.starts_with('{')
    }

    pub fn is_array(self) -> bool {
        self.0.starts_with('[')
    }

    /// Whether the value is neither an object nor an array.
    pub fn is_scalar(self) -> bool {
        !self.is_object() && !self.is_array()
    }

    /// Whether another node of the same document lies within this one.
    pub fn holds(self, other: Self) -> bool {
        self.0.as_bytes().as_ptr_range().contains(&other.0.as_ptr())
    }

    /// What stands between its brackets or its quotation marks.
    fn inside(self) -> &'a str {
        self.0.get(1..self.0.len() - 1).unwrap_or_default()
    }

    /// The members of an object; empty for any other value.
    pub fn members(self) -> Members<'a> {
        Members(Items(if self.is_object() { self.inside() } else { "" }))
    }

    /// The items of an array; empty for any other value.
    pub fn items(self) -> Items<'a> {
        Items(if self.is_array() { self.inside() } else { "" })
    }

    /// The only item of an array that has exactly one.
    pub fn only_item(self) -> Option<Self> {
        let mut items = self.items();
        let first = items.next()?;
        items.next().is_none().then_some(first)
    }

    /// The value as a cell would hold it; `None` for an array or an object.
    pub fn scalar(self) -> Option<Cow<'a, str>> {
        /// No name or cell that is read is longer, even with every letter escaped.
        const LONGEST: usize = 1200;
        let cut = |text: &'a str| Cow::from(&text[..text.floor_char_boundary(LONGEST)]);
        Some(match self.0 {
            _ if !self.is_scalar() => return None,
            "null" | "NaN" => "".into(),
            word if !word.starts_with('"') => cut(word),
            quoted if quoted.len() <= LONGEST && quoted.contains('\\') => {
                serde_json::from_str::<String>(quoted).map_or(quoted.into(), Cow::from)
            }
            _ => cut(self.inside()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_and_quotation_marks_in_strings_are_text() {
        let text = r#"{"a]": ["x\"]", {"b": "\\"}, NaN, -1e3], "é\u00e9": {} } [1]"#;
        let [object, array] = documents(text).unwrap().collect::<Vec<_>>()[..] else { panic!() };
        let members: Vec<_> = object.members().collect();
        assert_eq!([&members[0].0, &members[1].0], ["a]", "éé"]);
        let cells: Vec<_> = members[0].1.items().map(Node::scalar).collect();
        assert_eq!(cells, [Some("x\"]".into()), None, Some("".into()), Some("-1e3".into())]);
        assert_eq!(array.only_item().map(Node::text), Some("1"));
        assert!(documents(r#"{"a": [NaN}"#).is_err());
    }
}
