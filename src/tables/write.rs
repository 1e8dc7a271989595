//! Writes flat rows as CSV that a spreadsheet cannot take for formulas.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::ser::{CharEscape, Formatter};

/// Writes a header and rows as CSV. Rows must serialise as objects with the header's keys, in its order.
pub fn csv<R: Serialize>(header: &[String], rows: &[R]) -> Vec<u8> {
    let mut out = format!("{}\n", header.join(",")).into_bytes();
    rows.iter().for_each(|row| csv_row(row, &mut out));
    out
}

/// Appends one flat row to `out` as a line of CSV.
pub fn csv_row(row: &impl Serialize, out: &mut Vec<u8>) {
    let mut serializer = serde_json::Serializer::with_formatter(&mut *out, CellFormatter::default());
    row.serialize(&mut serializer).expect("a flat row serialises, and memory takes any write");
    out.push(b'\n');
}

/// Lets serde_json spell the numbers, and leaves out its keys and brackets.
#[derive(Default)]
struct CellFormatter {
    in_key: bool,
    text: String,
}

impl Formatter for CellFormatter {
    fn write_null<W: ?Sized + Write>(&mut self, _: &mut W) -> io::Result<()> {
        Ok(())
    }

    fn begin_object<W: ?Sized + Write>(&mut self, _: &mut W) -> io::Result<()> {
        Ok(())
    }

    fn end_object<W: ?Sized + Write>(&mut self, _: &mut W) -> io::Result<()> {
        Ok(())
    }

    fn begin_object_key<W: ?Sized + Write>(&mut self, out: &mut W, first: bool) -> io::Result<()> {
        self.in_key = true;
        out.write_all(if first { b"" } else { b"," })
    }

    fn begin_object_value<W: ?Sized + Write>(&mut self, _: &mut W) -> io::Result<()> {
        self.in_key = false;
        Ok(())
    }

    fn begin_string<W: ?Sized + Write>(&mut self, _: &mut W) -> io::Result<()> {
        self.text.clear();
        Ok(())
    }

    fn write_string_fragment<W: ?Sized + Write>(&mut self, _: &mut W, fragment: &str) -> io::Result<()> {
        if !self.in_key {
            self.text.push_str(fragment);
        }
        Ok(())
    }

    fn write_char_escape<W: ?Sized + Write>(&mut self, _: &mut W, escape: CharEscape) -> io::Result<()> {
        self.text.push(match escape {
            CharEscape::Quote => '"',
            CharEscape::ReverseSolidus => '\\',
            CharEscape::Solidus => '/',
            CharEscape::LineFeed => '\n',
            CharEscape::CarriageReturn => '\r',
            CharEscape::Tab => '\t',
            CharEscape::Backspace | CharEscape::FormFeed | CharEscape::AsciiControl(_) => ' ',
        });
        Ok(())
    }

    fn end_string<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        let text = &self.text;
        let is_formula = text.starts_with(['\t', '\r', '\n'])
            || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        // A spreadsheet set to semicolons would start a new cell at one, so those are quoted too.
        if is_formula || text.contains([',', ';', '"', '\n', '\r', '\t']) {
            write!(out, "\"{}{}\"", if is_formula { "'" } else { "" }, text.replace('"', "\"\""))
        } else {
            out.write_all(text.as_bytes())
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn text_stays_text_and_numbers_stay_numbers() {
        let rows = [
            json!({"id": "=1+1", "x": -1.5}),
            json!({"id": "a,\"b\"\nc", "x": null}),
            json!({"id": " @x", "x": 1e-7}),
        ];
        let text = String::from_utf8(super::csv(&["id".into(), "x".into()], &rows)).unwrap();
        assert_eq!(text, "id,x\n\"'=1+1\",-1.5\n\"a,\"\"b\"\"\nc\",\n\"' @x\",1e-7\n");
    }
}
