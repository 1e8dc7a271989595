//! A workbook's sheets, turned into the CSV text that the rest of the reader takes.

use std::collections::{BTreeMap, HashMap};
use std::io::Cursor;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::archive::damaged;
use super::container::quoted;
use super::source::{Buffer, HEAD, SharedBytes, TableSource};
use crate::fault::{Error, Result, ensure, excerpt};
use crate::memory::Reservation;

/// An open .xlsx workbook.
pub struct Workbook {
    book: Xlsx<Cursor<SharedBytes>>,
    /// Whether it asks to be calculated on opening, as programs that cannot calculate do and a spreadsheet does not.
    awaits_calculation: bool,
    /// For its strings and styles.
    _memory: Reservation,
}

impl Workbook {
    /// Opens a workbook. `settings` is its xl/workbook.xml, and `memory` covers its strings and styles.
    pub fn open(bytes: SharedBytes, settings: &[u8], memory: Reservation) -> Result<Self> {
        let has = |flag: &str| memchr::memmem::find(settings, flag.as_bytes()).is_some();
        let awaits_calculation = has("fullCalcOnLoad=\"1\"") || has("fullCalcOnLoad=\"true\"");
        Ok(Self {
            book: Xlsx::new(Cursor::new(bytes)).map_err(damaged)?,
            awaits_calculation,
            _memory: memory,
        })
    }
}

/// Stands in a cell whose formula has no result, so that only a column that is read fails for it.
pub const UNCALCULATED: &str = "#UNCALCULATED";

/// The sheets to try: the one that is named, or those that a person would see.
pub fn sheets(workbook: &Workbook, wanted: Option<&str>) -> Result<Vec<String>> {
    let tables = workbook.book.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let chosen = tables
        .filter(|sheet| wanted.map_or(sheet.visible == SheetVisible::Visible, |wanted| wanted == sheet.name));
    let names: Vec<String> = chosen.map(|sheet| sheet.name.clone()).collect();
    let lacks = if wanted.is_some() { "no such sheet" } else { "no visible sheet of cells" };
    ensure(
        !names.is_empty(),
        "/sheet",
        format_args!("the workbook has {lacks}; it has {}", excerpt(&workbook.book.sheet_names().join(", "))),
    )?;
    Ok(names)
}

/// Programs that write formulas and cannot calculate them store nothing, or else 0, as every result.
fn stores_only_zeros(workbook: &mut Workbook, sheet: &str, source: &TableSource) -> Result<bool> {
    let mut cells = workbook.book.worksheet_cells_reader(sheet).map_err(damaged)?;
    let mut has_formula = false;
    while let Some(cell) = cells.next_cell_with_formula().map_err(damaged)? {
        if cell.formula.is_some()
            && !matches!(cell.value, DataRef::Empty | DataRef::Float(0.0) | DataRef::Int(0))
            && !is_zero_date(&cell.value)
        {
            return Ok(false);
        }
        has_formula |= cell.formula.is_some();
        source.watch.check()?;
    }
    Ok(has_formula)
}

fn is_zero_date(value: &DataRef) -> bool {
    matches!(value, DataRef::DateTime(moment) if moment.as_f64() == 0.0)
}

/// Appends a sheet to `text` as CSV, one line for each row, so that messages give the sheet's own row numbers.
pub fn write_csv(
    workbook: &mut Workbook,
    sheet: &str,
    source: &TableSource,
    text: &mut Buffer,
) -> Result<()> {
    /// A merged area, and its entry in the map.
    const BYTES_AN_AREA: usize = 48;
    let is_uncalculated = workbook.awaits_calculation && stores_only_zeros(workbook, sheet, source)?;
    // A merged cell's value is in its first row, and is meant for each. Across columns it is only a title.
    let merged = workbook.book.merge_cells_by_sheet_name(sheet).map_err(damaged)?;
    let mut memory = source.memory.reserve();
    memory.grow(merged.len(), BYTES_AN_AREA)?;
    let last_rows: HashMap<(u32, u32), u32> = merged.iter().map(|area| (area.start, area.end.0)).collect();
    let mut cells = workbook.book.worksheet_cells_reader(sheet).map_err(damaged)?;
    let mut lines = SheetLines { text, row: 0, cells: BTreeMap::new(), length: 0 };
    while let Some(cell) = cells.next_cell_with_formula().map_err(damaged)? {
        source.watch.check()?;
        let has_no_result = cell.formula.is_some() && (is_uncalculated || cell.value == DataRef::Empty);
        let Some(value) = has_no_result.then(|| UNCALCULATED.into()).or_else(|| spell(&cell.value)) else {
            continue;
        };
        let (row, column) = cell.pos;
        lines.move_to(row)?;
        lines.insert(column, value, last_rows.get(&cell.pos).copied().unwrap_or(row))?;
    }
    lines.move_to(lines.row.saturating_add(1))
}

struct SheetLines<'a> {
    text: &'a mut Buffer,
    row: u32,
    /// The current row's values by column, each with the last row that it covers.
    cells: BTreeMap<u32, (String, u32)>,
    /// Of those values together.
    length: usize,
}

impl SheetLines<'_> {
    fn insert(&mut self, column: u32, value: String, last_row: u32) -> Result<()> {
        self.length += value.len();
        self.cells.insert(column, (value, last_row));
        if self.length as u64 > HEAD {
            return Err(Error::at(
                "",
                format!("row {} is over 128 KiB long, so this is not a table", self.row + 1),
            ));
        }
        Ok(())
    }

    /// Writes the current row. The rows before `row` that have no cell of their own stay blank.
    fn move_to(&mut self, row: u32) -> Result<()> {
        if row <= self.row {
            return Ok(());
        }
        let feeds = (row - self.row) as usize;
        let commas = self.cells.last_key_value().map_or(0, |(column, _)| *column as usize);
        let text = self.text.with_room_for(feeds + commas + self.length)?;
        let mut written = 0;
        for (&column, (value, _)) in &self.cells {
            text.extend(std::iter::repeat_n(b',', (column - written) as usize).chain(value.bytes()));
            written = column;
        }
        text.extend(std::iter::repeat_n(b'\n', feeds));
        self.cells.retain(|_, (_, last_row)| *last_row >= row);
        self.length = self.cells.values().map(|(value, _)| value.len()).sum();
        self.row = row;
        Ok(())
    }
}

fn spell(value: &DataRef) -> Option<String> {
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
