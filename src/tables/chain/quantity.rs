//! A position's quantity with its sign, however a file gives them.

use super::findings::{Finding, Findings};
use super::layout::Leg;
use crate::fault::{Fault, excerpt};
use crate::tables::columns::normalise;
use crate::tables::conventions::CellParser;
use crate::tables::grid::CellGrid;
use crate::tables::row::CellRow;
use crate::tables::{numbers, sides};

/// Reads each row's signed quantity from a book's columns of quantities and sides.
pub struct Quantities<'a> {
    cells: &'a CellParser,
    findings: &'a Findings,
    net: Option<usize>,
    long: Option<usize>,
    short: Option<usize>,
    /// Every column of longs and shorts, or of buys and sells.
    directions: Vec<usize>,
    unexplained: Vec<(usize, bool)>,
    /// Those of them whose headers speak of a side.
    unread_sides: Vec<usize>,
    /// Whether some of the first quantities are negative, so that the file gives signs by itself.
    pub is_signed: bool,
}

impl<'a> Quantities<'a> {
    /// Finds a leg's columns of quantities and sides, and whether its quantities carry their own signs.
    pub fn new(cells: &'a CellParser, findings: &'a Findings, leg: &Leg, grid: &CellGrid) -> Self {
        let [net, long, short] =
            ["quantity", "long_quantity", "short_quantity"].map(|meaning| leg.get(meaning));
        let is_negative =
            |cell: &String| numbers::parse(cell, cells.decimal()).is_some_and(|quantity| quantity < 0.0);
        let is_signed = net.is_some_and(|column| grid.samples(column).iter().any(is_negative));
        let directions = leg.directions.clone();
        let unexplained = leg.unexplained.clone();
        let speaks_of_side = |column: &usize| {
            let header = normalise(cells.header(*column));
            ["side", "direction", "longshort", "buysell"].iter().any(|end| header.ends_with(end))
        };
        let unread_sides = unexplained.iter().map(|(column, _)| *column).filter(speaks_of_side).collect();
        Self { cells, findings, net, long, short, directions, unexplained, unread_sides, is_signed }
    }

    /// Whether the file has a column of quantities, which makes it a book.
    pub fn has_columns(&self) -> bool {
        self.net.or(self.long).or(self.short).is_some()
    }

    /// Whether the row has anything where a quantity would be.
    pub fn is_stated(&self, row: &CellRow) -> bool {
        [self.net, self.long, self.short].into_iter().any(|column| row.value(column).is_some())
    }

    /// Whether anything but the sign of its quantity says which way the row is held.
    pub fn has_direction(&self, row: &CellRow) -> bool {
        self.short.is_some() || self.directions.iter().any(|&column| row.value(Some(column)).is_some())
    }

    /// Reads the row's quantity, which is negative for a short position.
    pub fn read(&self, row: &CellRow) -> Result<Option<f64>, Fault> {
        if !self.has_columns() {
            return Ok(None);
        }
        let net =
            self.cells.read(row, self.net, |cell| self.with_any_direction(cell), "is not a quantity")?;
        let long = self.cells.number(row, self.long)?;
        let short = self.cells.number(row, self.short)?;
        if long.or(short).is_none() {
            return net.map(|quantity| self.directed(quantity, row)).transpose();
        }
        let balance = long.unwrap_or(0.0) - short.unwrap_or(0.0).abs();
        // Purchases and sales may be the day's alone, so a quantity of another size is the whole position.
        let Some(net) = net.filter(|net| net.abs() != balance.abs()) else { return Ok(Some(balance)) };
        let differs = || format!("the quantity is {net}, which was used, and long less short is {balance}");
        self.findings.add(Finding::QuantityDiffers, row.line, differs);
        self.directed(net, row).map(Some)
    }

    /// A number, or one with its side, as `2 Short`.
    fn with_any_direction(&self, cell: &str) -> Option<f64> {
        let number = |text: &str| numbers::parse(text, self.cells.decimal());
        let sided = |count: &str, side: &str| {
            Some(number(count).filter(|count| *count >= 0.0)? * sides::direction(side)?)
        };
        number(cell).or_else(|| {
            cell.split_once(' ').and_then(|(first, second)| sided(first, second).or(sided(second, first)))
        })
    }

    /// The side of a positive quantity that no column of sides speaks for. A file's own signs come before any hint.
    fn hinted_sign(&self, row: &CellRow) -> f64 {
        if self.is_signed {
            return 1.0;
        }
        let say = |finding, words: &dyn Fn() -> String| self.findings.add(finding, row.line, words);
        let quoted =
            |column| format!("`{}` under `{}`", excerpt(row.get(column)), excerpt(self.cells.header(column)));
        let hinted = self.unexplained.iter().find_map(|&(column, takes_letters)| {
            let read = if takes_letters { sides::direction } else { sides::spelled_direction };
            Some((column, read(row.value(Some(column))?)?))
        });
        match (hinted, row.section.direction) {
            (Some((column, sign)), _) => {
                if sign < 0.0 {
                    say(Finding::SignFromWords, &|| {
                        format!(
                            "the position was held short, for {}; columns=direction: holds it long",
                            quoted(column)
                        )
                    });
                }
                return sign;
            }
            (None, Some(sign)) => {
                if sign < 0.0 {
                    say(Finding::SignFromWords, &|| {
                        "the position was held short, as the title above it says".into()
                    });
                }
                return sign;
            }
            (None, None) => {}
        }
        if let Some(column) =
            self.unread_sides.iter().copied().find(|column| row.value(Some(*column)).is_some())
        {
            say(Finding::SignInDoubt, &|| {
                format!("{} is no side that is known, so the position was held long", quoted(column))
            });
        } else if !self.directions.is_empty() {
            say(Finding::SignAssumed, &|| "nothing says long or short, so it was held long".into());
        }
        1.0
    }

    fn directed(&self, quantity: f64, row: &CellRow) -> Result<f64, Fault> {
        if quantity == 0.0 {
            return Ok(quantity);
        }
        let mut stated: Option<(usize, f64)> = None;
        for &column in &self.directions {
            let header = normalise(self.cells.header(column));
            let side = |cell: &str| sides::direction_under(&header, cell);
            // Elsewhere a lone dash is a missing value.
            let dash = (header == "sign" && row.get(column) == "-").then_some(-1.0);
            let Some(sign) = self.cells.read(row, Some(column), side, "is neither long nor short")?.or(dash)
            else {
                continue;
            };
            if let Some((other, _)) = stated.filter(|(_, earlier)| *earlier != sign) {
                let problem = format!(
                    "contradicts `{}`; choose with columns=direction:HEADER",
                    excerpt(self.cells.header(other))
                );
                return Err(self.cells.fault(row, column, &problem));
            }
            stated = Some((column, sign));
        }
        let Some((column, sign)) = stated else {
            return Ok(if quantity < 0.0 { quantity } else { self.hinted_sign(row) * quantity });
        };
        if quantity < 0.0 && sign > 0.0 {
            let problem = "contradicts the negative quantity; if this column is not the position's side, say columns=direction:";
            return Err(self.cells.fault(row, column, problem));
        }
        if quantity > 0.0 && sign < 0.0 && self.is_signed {
            self.findings.add(Finding::SignAssumed, row.line, || {
                let header = excerpt(self.cells.header(column));
                format!("a positive quantity was held short as `{header}` says, though other rows have their own sign")
            });
        }
        Ok(sign * quantity.abs())
    }
}
