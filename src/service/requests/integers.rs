//! Spells whole numbers as integers, since JSON Schema has it that 21.0 is one and serde does not.

use crate::tables::json_nodes::string_length;

/// A request has a few numbers that are shorter than their digits. One that would grow by more is left as it stands.
const MOST_GROWTH: usize = 1 << 17;

/// Spells each whole number as an integer, within the one buffer.
pub fn spell_integers_plainly(text: &mut Vec<u8>) {
    // 1e6 is shorter than its digits. The text first moves up by as much as the spelling ever runs ahead of it.
    let mut read = 0;
    let mut written = 0;
    let mut lead = 0;
    while read < text.len() {
        let (length, plain) = token(&text[read..]);
        read += length;
        written += plain.map_or(length, |plain| plain.len());
        lead = lead.max(written.saturating_sub(read));
    }
    if lead > MOST_GROWTH {
        return;
    }
    text.splice(..0, std::iter::repeat_n(b' ', lead));
    (read, written) = (lead, 0);
    while read < text.len() {
        let (length, plain) = token(&text[read..]);
        match &plain {
            Some(plain) => text[written..][..plain.len()].copy_from_slice(plain.as_bytes()),
            None => text.copy_within(read..read + length, written),
        }
        read += length;
        written += plain.map_or(length, |plain| plain.len());
    }
    text.truncate(written);
}

/// The length of the string, number or other byte that `text` begins with, and its plain spelling if it is a whole number.
fn token(text: &[u8]) -> (usize, Option<String>) {
    /// Above this a float's digits are no longer all its own.
    const EXACT: f64 = (1u64 << 53) as f64;
    match text[0] {
        b'"' => (string_length(text), None),
        b'-' | b'0'..=b'9' => {
            let length =
                text.iter().take_while(|byte| byte.is_ascii_digit() || b"+-.eE".contains(byte)).count();
            let is_plain = text[..length].iter().all(u8::is_ascii_digit);
            let number = if is_plain { None } else { serde_json::from_slice::<f64>(&text[..length]).ok() };
            let whole = number.filter(|number| number.fract() == 0.0 && number.abs() < EXACT);
            (length, whole.map(|whole| (whole as i64).to_string()))
        }
        _ => (1, None),
    }
}
