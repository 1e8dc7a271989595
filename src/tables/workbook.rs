//! Workbooks and zip archives, turned into the CSV text that the rest of the reader takes.

use std::io::{Cursor, Read};

use calamine::{DataRef, Reader, Xlsx};

use super::source::{Source, too_large, unreadable};
use crate::error::{Error, Result, ensure, excerpt};

pub enum Archive {
    Workbook(Box<Xlsx<Cursor<Vec<u8>>>>),
    /// The one file in a plain zip.
    File(Vec<u8>),
}

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::at("", format!("the workbook or archive cannot be read: {error}"))
}

/// An archive's inflated size, and the indices of its files. Stated sizes can lie, so it is inflated to see.
pub fn survey(bytes: &[u8], source: &Source) -> Result<(u64, Vec<usize>)> {
    let mut zip = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let (mut total, mut files) = (0, Vec::new());
    for index in 0..zip.len() {
        let entry = zip.by_index(index).map_err(damaged)?;
        if entry.is_file() && !entry.name_raw().starts_with(b"__MACOSX") {
            files.push(index);
        }
        total += std::io::copy(&mut source.limited(entry), &mut std::io::sink()).map_err(unreadable)?;
        if total > source.max_bytes {
            return Err(too_large(source.max_bytes));
        }
    }
    Ok((total, files))
}

pub fn open(source: &Source) -> Result<Archive> {
    let bytes = source.read_all()?;
    let files = survey(&bytes, source)?.1;
    let mut zip = zip::ZipArchive::new(Cursor::new(&bytes)).map_err(damaged)?;
    if let [only] = files[..] {
        let mut content = Vec::new();
        zip.by_index(only).map_err(damaged)?.read_to_end(&mut content).map_err(unreadable)?;
        return Ok(Archive::File(content));
    }
    ensure(
        zip.index_for_name("xl/workbook.xml").is_some(),
        "",
        "a zip must be an .xlsx workbook, or hold exactly one file",
    )?;
    Xlsx::new(Cursor::new(bytes)).map(|workbook| Archive::Workbook(Box::new(workbook))).map_err(damaged)
}

/// The sheets to try: the one that is named, or all.
pub fn sheets(workbook: &Xlsx<Cursor<Vec<u8>>>, wanted: Option<&str>) -> Result<Vec<String>> {
    let names = workbook.sheet_names();
    let chosen: Vec<String> =
        names.iter().filter(|name| wanted.is_none_or(|wanted| wanted == *name)).cloned().collect();
    ensure(
        !chosen.is_empty(),
        "/sheet",
        format_args!("the workbook has no such sheet; it has {}", excerpt(&names.join(", "))),
    )?;
    Ok(chosen)
}

/// One line for each row, so that messages give the sheet's own row numbers.
pub fn to_csv(workbook: &mut Xlsx<Cursor<Vec<u8>>>, sheet: &str, source: &Source) -> Result<Vec<u8>> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let (mut text, mut row, mut column) = (Vec::new(), 0, 0);
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let (at_row, at_column) = cell.get_position();
        let Some(value) = spell(cell.get_value()) else { continue };
        if at_row > row {
            source.watch.check()?;
            column = 0;
        }
        let (feeds, commas) =
            (at_row.saturating_sub(row) as usize, at_column.saturating_sub(column) as usize);
        if (text.len() + feeds + commas + value.len()) as u64 > source.max_bytes {
            return Err(too_large(source.max_bytes));
        }
        text.extend(
            std::iter::repeat_n(b'\n', feeds)
                .chain(std::iter::repeat_n(b',', commas))
                .chain(value.into_bytes()),
        );
        (row, column) = (at_row, at_column);
    }
    text.push(b'\n');
    Ok(text)
}

fn spell(value: &DataRef) -> Option<String> {
    let quoted = |text: &str| format!("\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n'], " "));
    Some(match value {
        DataRef::Int(number) => number.to_string(),
        // An exponent marks the point as a decimal one, whatever text cells use.
        DataRef::Float(number) if number.fract() != 0.0 => format!("{number}e0"),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::DateTime(moment) => {
            let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
            let time = format!("{hour:02}:{minute:02}:{second:02}.{milli:03}");
            if moment.as_f64() < 1.0 { time } else { format!("{year:04}-{month:02}-{day:02} {time}") }
        }
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => quoted(text),
        DataRef::SharedString(text) => quoted(text),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => return None,
    })
}
