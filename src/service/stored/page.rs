//! Listings, a page at a time.

use crate::fault::{Result, ensure};
use crate::notice::NoticeKind;
use crate::service::requests::input::Input;
use crate::service::{Context, Request};

const MOST_ROWS: usize = 1000;
/// Of the stored text behind a page. Four such pages, as many as are read at once, fit the default budget.
const MOST_BYTES: usize = 4 << 20;
/// Rows fetched at a time.
const BATCH: usize = 20;

request! {
    #[schema(examples(json!({"limit": 100})))]
    PageRequest {
        /// The most rows to give; 1000 by default, and at most.
        limit: Option<usize>,
        /// Where to go on from: the `next` of the page before.
        after: Option<String>,
    }
}

impl Request for PageRequest {
    const TABLE: &'static str = "";
}

/// A row of a listing, as the store gives it.
pub struct Listed<T> {
    /// What `after` would be for the rows that follow it.
    pub cursor: String,
    pub bytes: usize,
    pub row: T,
}

impl PageRequest {
    pub fn read(input: Input, context: &mut Context) -> Result<Self> {
        context.read(input.with_only(&["limit", "after"]))
    }

    /// The page's rows, and its `next`. `fetch` gives up to so many of the rows after a cursor, or from the first.
    pub fn fill<T>(
        self,
        context: &mut Context,
        fetch: impl Fn(Option<&str>, usize) -> Result<Vec<Listed<T>>>,
    ) -> Result<(Vec<T>, Option<String>)> {
        /// Parsed JSON, and the reply that is made from it, against its text. A page of marks takes about six times.
        const GROWTH: usize = 8;
        let limit = self.limit.unwrap_or(MOST_ROWS).min(MOST_ROWS);
        ensure(limit >= 1, "/limit", "`limit` must be at least 1")?;
        ensure(
            !self.after.as_ref().is_some_and(|after| after.contains('\0')),
            "/after",
            "must be a page's `next`",
        )?;
        let mut rows = Vec::new();
        let mut cursor = self.after;
        let mut bytes = 0;
        loop {
            context.watch.check()?;
            let batch = fetch(cursor.as_deref(), BATCH)?;
            let is_last = batch.len() < BATCH;
            for listed in batch {
                if rows.len() == limit || bytes > MOST_BYTES {
                    let next = cursor.unwrap_or_default();
                    context.warn(
                        NoticeKind::MORE_RESULTS,
                        format!("the list goes on; ask again with after={next}"),
                    );
                    return Ok((rows, Some(next)));
                }
                context.memory.grow(listed.bytes, GROWTH)?;
                bytes += listed.bytes;
                cursor = Some(listed.cursor);
                rows.push(listed.row);
            }
            if is_last {
                return Ok((rows, None));
            }
        }
    }
}
