//! A job's input as the store keeps it, in named parts.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};

use crate::fault::{Error, Result};
use crate::service::replies::{from_stored, to_text};
use crate::service::requests::input::Input;
use crate::tables::source::{Content, SharedBytes, TableSource};

/// Splits an input into named parts for the store, and compresses the long ones.
pub fn pack(input: &Input) -> Result<Vec<(&'static str, SharedBytes)>> {
    let in_memory = |content: &Option<Content>| match content {
        Some(Content::Bytes(bytes)) => Some(bytes.clone()),
        _ => None,
    };
    let mut parts = vec![("fields", SharedBytes::new(to_text(&input.fields)))];
    if !input.preconditions.is_empty() {
        parts.push(("preconditions", SharedBytes::new(to_text(&input.preconditions))));
    }
    for (part, bytes) in [
        ("json", input.json.clone()),
        ("table", in_memory(&input.table)),
        ("history", in_memory(&input.history)),
    ] {
        let Some(shared) = bytes else { continue };
        let bytes = shared.as_ref();
        /// A whole chain is smaller, and is read sooner for being stored as it is.
        const LEAST_TO_COMPRESS: usize = 4 << 20;
        if bytes.len() < LEAST_TO_COMPRESS
            || TableSource::of_bytes(shared.clone(), u64::MAX).is_compressed()?
        {
            parts.push((part, shared));
        } else {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
            let compressed = encoder.write_all(bytes).and_then(|()| encoder.finish());
            parts.push((
                part,
                SharedBytes::new(compressed.map_err(|error| Error::Internal(error.to_string()))?),
            ));
        }
    }
    Ok(parts)
}

/// Rebuilds the input that [`pack`] split. A compressed part stays so until it is read.
pub fn unpack(parts: Vec<(String, Vec<u8>)>) -> Result<Input> {
    let mut input = Input::default();
    for (part, bytes) in parts {
        match part.as_str() {
            "fields" => input.fields = from_stored(&String::from_utf8_lossy(&bytes))?,
            "preconditions" => input.preconditions = from_stored(&String::from_utf8_lossy(&bytes))?,
            "json" => input.json = Some(SharedBytes::new(bytes)),
            "table" => input.table = Some(Content::Bytes(SharedBytes::new(bytes))),
            _ => input.history = Some(Content::Bytes(SharedBytes::new(bytes))),
        }
    }
    Ok(input)
}
