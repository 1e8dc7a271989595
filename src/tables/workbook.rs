//! Workbooks and zip archives, turned into the CSV text that the rest of the reader takes.

use std::collections::{BTreeMap, HashMap};
use std::io::{Cursor, Read};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::source::{Source, too_large, unreadable};
use crate::fault::{Error, Result, ensure, excerpt};

pub type Workbook = Xlsx<Cursor<Vec<u8>>>;

pub enum Archive {
    Workbook(Box<Workbook>),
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

/// Stands in a cell whose formula has no result, so that only a column that is read fails for it.
pub const UNCALCULATED: &str = "#UNCALCULATED";

/// The sheets to try: the one that is named, or those that a person would see.
pub fn sheets(workbook: &Workbook, wanted: Option<&str>) -> Result<Vec<String>> {
    let tables = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let chosen = tables
        .filter(|sheet| wanted.map_or(sheet.visible == SheetVisible::Visible, |wanted| wanted == sheet.name));
    let names: Vec<String> = chosen.map(|sheet| sheet.name.clone()).collect();
    let lacks = if wanted.is_some() { "no such sheet" } else { "no visible sheet of cells" };
    ensure(
        !names.is_empty(),
        "/sheet",
        format_args!("the workbook has {lacks}; it has {}", excerpt(&workbook.sheet_names().join(", "))),
    )?;
    Ok(names)
}

/// Programs that write formulas and cannot calculate them store nothing, or else 0, as every result.
fn stores_only_zeros(workbook: &mut Workbook, sheet: &str, source: &Source) -> Result<bool> {
    let (mut cells, mut has_formula) = (workbook.worksheet_cells_reader(sheet).map_err(damaged)?, false);
    while let Some(cell) = cells.next_cell_with_formula().map_err(damaged)? {
        if cell.formula.is_some()
            && !matches!(cell.value, DataRef::Empty | DataRef::Float(0.0) | DataRef::Int(0))
            && !is_zero_date(&cell.value)
        {
            return Ok(false);
        }
        has_formula |= cell.formula.is_some();
        if cell.pos.1 == 0 {
            source.watch.check()?;
        }
    }
    Ok(has_formula)
}

fn is_zero_date(value: &DataRef) -> bool {
    matches!(value, DataRef::DateTime(moment) if moment.as_f64() == 0.0)
}

/// Whether the workbook asks to be calculated on opening, as those programs do and a spreadsheet does not.
fn awaits_calculation(source: &Source) -> Result<bool> {
    let mut zip = zip::ZipArchive::new(Cursor::new(source.read_all()?)).map_err(damaged)?;
    let mut settings = String::new();
    zip.by_name("xl/workbook.xml").map_err(damaged)?.read_to_string(&mut settings).map_err(damaged)?;
    Ok(["fullCalcOnLoad=\"1\"", "fullCalcOnLoad=\"true\""].iter().any(|flag| settings.contains(flag)))
}

/// One line for each row, so that messages give the sheet's own row numbers.
pub fn to_csv(workbook: &mut Workbook, sheet: &str, source: &Source) -> Result<Vec<u8>> {
    let is_uncalculated = awaits_calculation(source)? && stores_only_zeros(workbook, sheet, source)?;
    // A merged cell's value is in its first row, and is meant for each. Across columns it is only a title.
    let merged = workbook.merge_cells_by_sheet_name(sheet).map_err(damaged)?;
    let last_rows: HashMap<(u32, u32), u32> = merged.iter().map(|area| (area.start, area.end.0)).collect();
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let mut lines = Lines { text: Vec::new(), row: 0, cells: BTreeMap::new(), source };
    while let Some(cell) = cells.next_cell_with_formula().map_err(damaged)? {
        let has_no_result = cell.formula.is_some() && (is_uncalculated || cell.value == DataRef::Empty);
        let Some(value) = has_no_result.then(|| UNCALCULATED.into()).or_else(|| spell(&cell.value)) else {
            continue;
        };
        let (row, column) = cell.pos;
        lines.move_to(row)?;
        lines.cells.insert(column, (value, last_rows.get(&cell.pos).copied().unwrap_or(row)));
    }
    lines.move_to(lines.row + 1)?;
    Ok(lines.text)
}

struct Lines<'a> {
    text: Vec<u8>,
    row: u32,
    /// The current row's values by column, each with the last row that it covers.
    cells: BTreeMap<u32, (String, u32)>,
    source: &'a Source,
}

impl Lines<'_> {
    /// Writes the current row. The rows before `row` that have no cell of their own stay blank.
    fn move_to(&mut self, row: u32) -> Result<()> {
        if row <= self.row {
            return Ok(());
        }
        self.source.watch.check()?;
        let (feeds, width) = (
            (row - self.row) as usize,
            self.cells.last_key_value().map_or(0, |(column, _)| *column as usize),
        );
        let length: usize = self.cells.values().map(|(value, _)| value.len()).sum();
        if (self.text.len() + feeds + width + length) as u64 > self.source.max_bytes {
            return Err(too_large(self.source.max_bytes));
        }
        let mut written = 0;
        for (&column, (value, _)) in &self.cells {
            self.text.extend(std::iter::repeat_n(b',', (column - written) as usize).chain(value.bytes()));
            written = column;
        }
        self.text.extend(std::iter::repeat_n(b'\n', feeds));
        self.cells.retain(|_, (_, last_row)| *last_row >= row);
        self.row = row;
        Ok(())
    }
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
