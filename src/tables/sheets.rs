//! Which of a workbook's sheets hold the table.

use super::Hints;
use super::columns::normalise;
use super::container::Text;
use super::grid::{CellGrid, WantedTable};
use super::instruments::bare;
use super::section::Section;
use super::source::{Buffer, TableSource};
use super::workbook::{self, Workbook};
use crate::fault::{Error, Result, excerpt};

const MOST_SHEETS: usize = 64;

/// Opens the sheet that `sheet` or `symbol` names, else the one whose header is best recognised.
/// Sheets that are alike, and named for an expiry or a type, are the sections of one chain.
pub fn grid(
    workbook: &mut Workbook,
    source: &TableSource,
    hints: &Hints,
    wanted: &WantedTable,
) -> Result<CellGrid> {
    let open = |text: Buffer, sheet: &str| {
        let text = Text {
            source: source.with_bytes(text.finish()),
            encoding: encoding_rs::UTF_8,
            container: "xlsx",
            named: None,
        };
        let mut grid = CellGrid::of_text(text, wanted)?;
        grid.reading.sheet = Some(sheet.into());
        Ok(grid)
    };
    let mut names = workbook::sheets(workbook, hints.sheet.as_deref())?;
    if let Some(own) = names.iter().find(|name| hints.symbol.as_deref().map(bare) == Some(bare(name))) {
        names = vec![own.clone()];
    }
    let (mut best, mut alike): (Option<(usize, Result<CellGrid>)>, Vec<&str>) = (None, Vec::new());
    for name in names.iter().take(MOST_SHEETS) {
        let mut text = source.buffer();
        workbook::write_csv(workbook, name, source, &mut text)?;
        let grid = open(text, name);
        let known = grid
            .as_ref()
            .map_or(0, |grid| 1 + grid.headers.iter().filter(|header| (wanted.knows)(header)).count());
        match &best {
            Some((most, _)) if *most > known => {}
            Some((most, _)) if *most == known => alike.push(name),
            _ => (best, alike) = (Some((known, grid)), vec![name.as_str()]),
        }
    }
    let mut first = best.ok_or_else(|| Error::at("", "the workbook has no sheet"))?.1?;
    if alike.len() > 1 && wanted.has_sections && alike.iter().all(|name| names_section(name, &first)) {
        drop(first);
        let mut text = source.buffer();
        for name in &alike {
            text.extend(format!("\"{}\"\n", name.replace('"', "")).as_bytes())?;
            workbook::write_csv(workbook, name, source, &mut text)?;
        }
        let mut joined = open(text, &alike.join(", "))?;
        joined.reading.doubt("the sheets' names were read as their expiries or types, and lines are counted through all of them".into());
        return Ok(joined);
    }
    for other in &alike[1..] {
        first.reading.doubt(format!(
            "sheet `{}` holds such a table too, and was not read; `sheet` chooses",
            excerpt(other)
        ));
    }
    Ok(first)
}

/// Where the rows have an expiry of their own, a sheet's date is that of its quotes.
fn names_section(name: &str, grid: &CellGrid) -> bool {
    let gives_expiry = |header: &String| {
        ["exp", "matur", "days", "dte", "symbol", "contract"]
            .iter()
            .any(|word| normalise(header).contains(word))
    };
    Section::NONE
        .followed_by(name)
        .is_some_and(|section| section.kind.is_some() || !grid.headers.iter().any(gives_expiry))
}
