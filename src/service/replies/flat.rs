//! Text for the long tables of prices, which would otherwise take longer to write than to compute.

use std::ops::Range;

use serde::Serialize;
use utoipa::ToSchema;

use crate::service::replies::{Body, Format, header, to_text};
use crate::tables::write;

/// A row that writes the same text as serde, with its keys ready made and repeated values copied.
pub trait FlatRow: Sized {
    /// `spans` holds where each of `previous`'s members stands in `out`, and is left holding this row's.
    fn write(&self, previous: Option<&Self>, spans: &mut [Range<usize>; MAX_COLUMNS], out: &mut Vec<u8>);
}

pub const MAX_COLUMNS: usize = 48;

/// Declares a row, and implements [`FlatRow`] for it. Each field is written under its own name.
macro_rules! flat_row {
    (pub struct $name:ident { $($(#[$meta:meta])* $field:ident: $($type:ident)::+ $(<$inner:ident>)?,)* }) => {
        #[derive(Clone, serde::Serialize, utoipa::ToSchema)]
        pub struct $name { $($(#[$meta])* $field: $($type)::+ $(<$inner>)?,)* }

        impl crate::service::replies::flat::FlatRow for $name {
            fn write(
                &self,
                previous: Option<&Self>,
                spans: &mut [std::ops::Range<usize>; crate::service::replies::flat::MAX_COLUMNS],
                out: &mut Vec<u8>,
            ) {
                out.push(b'{');
                let mut spans = spans.iter_mut();
let mut run = 0..0;
                $(
                    let span = spans.next().expect("a row has at most MAX_COLUMNS fields");
                    if previous.is_some_and(|previous| previous.$field == self.$field) {
                        crate::service::replies::flat::repeat(span, &mut run, out);
                    } else {
                        const KEY: &[u8] = crate::service::replies::flat::key(concat!(stringify!($field), "\":"));
                        crate::service::replies::flat::write_member(KEY, &self.$field, (span, &mut run), out);
                    }
                )*
                out.extend_from_within(run);
                out.pop();
                out.push(b'}');
            }
        }
    };
}
pub(in crate::service) use flat_row;

/// A field's name, without the prefix that lets it be a keyword.
pub const fn key(field: &str) -> &[u8] {
    match field.as_bytes() {
        [b'r', b'#', name @ ..] | name => name,
    }
}

/// Adds a member to the `run` of those that the row before had too, which are then copied in one go.
#[inline(always)]
pub fn repeat(span: &mut Range<usize>, run: &mut Range<usize>, out: &[u8]) {
    let waiting = run.end - run.start;
    *run = span.start - waiting..span.end;
    *span = out.len() + waiting..out.len() + waiting + span.len();
}

/// Writes any waiting run, and then a member with its comma.
#[inline(always)]
pub fn write_member(
    key: &[u8],
    value: &impl Serialize,
    (span, run): (&mut Range<usize>, &mut Range<usize>),
    out: &mut Vec<u8>,
) {
    if run.start < run.end {
        out.extend_from_within(std::mem::take(run));
    }
    let start = out.len();
    out.push(b'"');
    out.extend_from_slice(key);
    if serde_json::to_writer(&mut *out, value).is_err() {
        out.extend_from_slice(b"null");
    }
    out.push(b',');
    *span = start..out.len();
}

/// The table in any format but `grid`. A long one is written as it is sent, and so never held whole.
pub fn body<R: FlatRow + Serialize + ToSchema + 'static>(
    head: &impl Serialize,
    mut rows: impl ExactSizeIterator<Item = R> + Send + 'static,
    format: Format,
) -> Body {
    const MOST_AT_ONCE: usize = 2000;
    const ROWS_A_CHUNK: usize = 200;
    const BYTES_A_ROW: usize = 1000;
    let (opening, closing) = match format {
        Format::Csv => (format!("{}\n", header::<R>().join(",")), ""),
        Format::Rows => ("[".into(), "]"),
        _ => (format!(r#"{},"results":["#, to_text(head).strip_suffix('}').unwrap_or_default()), "]}"),
    };
    let count = rows.len();
    let mut opening = Some(opening);
    let size = if count <= MOST_AT_ONCE { count } else { ROWS_A_CHUNK };
    let mut chunks = std::iter::from_fn(move || {
        let start = opening
            .take()
            .or_else(|| (rows.len() > 0).then(|| if format == Format::Csv { "" } else { "," }.into()))?;
        let mut out = Vec::with_capacity(start.len() + BYTES_A_ROW * size + closing.len());
        out.extend_from_slice(start.as_bytes());
        let mut previous = None;
        let mut spans = [const { 0..0 }; MAX_COLUMNS];
        for row in rows.by_ref().take(size) {
            if format == Format::Csv {
                write::csv_row(&row, &mut out);
            } else {
                out.extend(previous.is_some().then_some(b','));
                row.write(previous.as_ref(), &mut spans, &mut out);
                previous = Some(row);
            }
        }
        out.extend_from_slice(if rows.len() == 0 { closing.as_bytes() } else { b"" });
        Some(out)
    });
    if count <= MOST_AT_ONCE {
        Body::Whole(chunks.next().unwrap_or_default())
    } else {
        Body::Chunks(Box::new(chunks))
    }
}
