//! Interactive Brokers' activity statement, in which each line begins with its section and its role there.

use std::ops::ControlFlow;

use encoding_rs::Encoding;

use super::container::quoted;
use super::row::{CellRow, scan};
use super::source::{TableSource, peek};
use crate::fault::Result;

const POSITIONS: &str = "Open Positions";

/// Cuts a statement down to its date and its open positions; `None` for any other file, or one without positions.
/// The other lines are left blank, so that each keeps its number. Trades and contracts would pass for positions too.
pub fn open_positions(source: &TableSource, encoding: &'static Encoding) -> Result<Option<TableSource>> {
    let head = peek(Box::new(source.text(encoding, false)?), 100)?.0;
    if head
        .split(|byte| *byte == b',')
        .nth(1)
        .is_none_or(|role| ![&b"Header"[..], b"\"Header\""].contains(&role))
    {
        return Ok(None);
    }
    let mut text = source.buffer();
    let mut lines = 0;
    // Each class of asset has a header of its own. Its cells are put under those of the first.
    let mut headers = Vec::<String>::new();
    let mut own_headers = Vec::<String>::new();
    scan(&mut source.text(encoding, false)?, b',', &mut |row| {
        let cells: Vec<&str> = match (row.get(0), row.get(1)) {
            ("Statement", "Data") if row.get(2) == "Period" => vec!["As of", last_day(&row)],
            (POSITIONS, "Header") => {
                own_headers = row.cells().map(String::from).collect();
                if !headers.is_empty() {
                    return Ok(ControlFlow::Continue(()));
                }
                headers.clone_from(&own_headers);
                row.cells().collect()
            }
            (POSITIONS, _) => {
                let place = |header: &String| own_headers.iter().position(|own| own == header);
                headers.iter().map(|header| place(header).map_or("", |column| row.get(column))).collect()
            }
            _ => return Ok(ControlFlow::Continue(())),
        };
        let blank_lines = (row.line - lines - 1) as usize;
        text.extend_with_zeros(blank_lines)?.fill(b'\n');
        lines = row.line;
        let line = cells.into_iter().map(quoted).collect::<Vec<_>>().join(",") + "\n";
        text.extend(line.as_bytes()).map(ControlFlow::Continue)
    })?;
    Ok((!headers.is_empty()).then(|| source.with_bytes(text.finish())))
}

/// Of a period such as `March 1, 2024 - March 12, 2024`.
fn last_day<'a>(row: &CellRow<'a>) -> &'a str {
    row.get(3).rsplit(" - ").next().unwrap_or_default()
}
