//! Settles a file's decimal mark and date order from its own cells, and reads cells by them.

use std::cell::RefCell;
use std::ops::ControlFlow;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::Hints;
use super::dates::{self, DateOrder, Moment, ParsedDate};
use super::grid::CellGrid;
use super::numbers::{self, Decimal};
use super::row::CellRow;
use crate::fault::{Fault, Result, excerpt};
use crate::market::calendar::Calendar;
use crate::market::stamp::Stamp;

/// Parses cells by their file's decimal mark, date order and time zones.
pub struct CellParser {
    /// Each column's last date with its text, since a chain repeats one for hundreds of rows.
    latest_stamps: RefCell<Vec<(String, Option<Stamp>)>>,
    decimal: Decimal,
    order: Option<DateOrder>,
    headers: Vec<String>,
    /// A sheet's rows end at their last value.
    is_text: bool,
    /// The zone of each column's times, where the file states it apart from them.
    zones: Vec<Option<TimeZone>>,
}

/// Finds a date elsewhere in a row, such as in its symbol, to check an ambiguous date against.
pub type Witness<'a> = &'a dyn Fn(&CellRow) -> Option<Date>;

/// The columns from which a file's decimal mark and date order are inferred.
pub struct SurveyedColumns<'a> {
    pub numbers: &'a [usize],
    pub dates: &'a [usize],
    /// A date column, and what else in a row states the same date.
    pub witness: Option<(usize, Witness<'a>)>,
    /// Whether the expiry comes from the titles of sections.
    pub reads_sections: bool,
}

impl CellParser {
    /// Infers the decimal mark and the date order from as few rows as it can. If a doubt remains, the error asks.
    pub fn settle(grid: &mut CellGrid, hints: &Hints, survey: SurveyedColumns) -> Result<Self> {
        let mut cells = Self {
            latest_stamps: vec![Default::default(); grid.headers.len()].into(),
            decimal: Decimal::Point,
            order: hints.date_order,
            headers: grid.headers.clone(),
            is_text: grid.reading.sheet.is_none(),
            zones: grid.headers.iter().map(|header| names_utc(header).then_some(TimeZone::UTC)).collect(),
        };
        let mut decimal = hints.decimal;
        let mut doubtful_number = None;
        let mut orders = DateOrder::ALL.to_vec();
        let mut doubtful_date = None;
        let mut separator = ' ';
        let mut seen = 0;
        grid.rows(false, &mut |row| {
            for &column in survey.numbers {
                let cell = row.get(column);
                match [Decimal::Point, Decimal::Comma].map(|decimal| numbers::parse(cell, decimal)) {
                    [Some(_), None] => decimal = decimal.or(Some(Decimal::Point)),
                    [None, Some(_)] => decimal = decimal.or(Some(Decimal::Comma)),
                    // 1.234 in a comma-separated file is a decimal; nothing else is safe to assume.
                    [a, b]
                        if a != b
                            && (grid.delimiter == b';' || cell.contains(','))
                            && doubtful_number.is_none() =>
                    {
                        doubtful_number = Some(cells.fault(
                            row,
                            column,
                            "could have a decimal or a thousands mark; say which with \
                             decimal=point or decimal=comma",
                        ));
                    }
                    _ => {}
                }
            }
            let own = survey
                .dates
                .iter()
                .map(|&column| (Some(column), dates::parse(row.get(column)).map(|moment| moment.day)));
            let titled = if survey.reads_sections { row.section.expiry } else { None };
            for (column, day) in own.chain([(None, titled)]).filter(|_| hints.date_order.is_none()) {
                let Some(ParsedDate::Depends(dates, mark)) = day else { continue };
                let witnessed = survey
                    .witness
                    .filter(|witness| Some(witness.0) == column)
                    .and_then(|witness| witness.1(row));
                // A year comes first only between dashes, and a symbol may name the Saturday after.
                let fits = |order: &DateOrder| {
                    (mark == '-' || *order != DateOrder::Ymd)
                        && dates[*order as usize].is_some_and(|date| {
                            witnessed.is_none_or(|other| date.duration_until(other).as_hours().abs() <= 48)
                        })
                };
                if orders.iter().any(fits) {
                    orders.retain(fits);
                }
                separator = mark;
                if doubtful_date.is_none()
                    && orders.iter().any(|order| dates[*order as usize] != dates[orders[0] as usize])
                {
                    let of_title =
                        || Fault::in_file(row.line, None, format!("the date in the title above {ASK_ORDER}"));
                    doubtful_date =
                        Some(column.map_or_else(of_title, |column| cells.fault(row, column, ASK_ORDER)));
                }
            }
            seen += 1;
            let dates_settled = orders.len() == 1 || (separator == ' ' && seen > 1000);
            Ok(if decimal.is_some() && dates_settled {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            })
        })?;
        if let (None, Some(fault)) = (decimal, doubtful_number) {
            return Err(fault.into());
        }
        cells.decimal = decimal.unwrap_or_default();
        cells.order = hints.date_order.or(match (&orders[..], doubtful_date) {
            ([only], _) => Some(*only),
            // No country puts the month first between dots.
            _ if separator == '.' => Some(DateOrder::Dmy),
            (_, Some(fault)) => return Err(fault.into()),
            _ => (separator != ' ').then_some(orders[0]),
        });
        (grid.reading.decimal, grid.reading.date_order) = (Some(cells.decimal), cells.order);
        Ok(cells)
    }

    /// The header of a column.
    pub fn header(&self, column: usize) -> &str {
        &self.headers[column]
    }

    /// The order of day, month and year, if the caller gave it or the file's dates need one.
    pub fn order(&self) -> Option<DateOrder> {
        self.order
    }

    /// The file's decimal mark.
    pub fn decimal(&self) -> Decimal {
        self.decimal
    }

    /// Places a problem at a cell, and quotes the cell.
    #[cold]
    pub fn fault(&self, row: &CellRow, column: usize, problem: &str) -> Fault {
        let cell = row.get(column);
        if cell == super::workbook::UNCALCULATED {
            let detail =
                "holds a formula that was never calculated; open the workbook in a spreadsheet, and save it";
            return Fault::in_file(row.line, Some(&self.headers[column]), detail);
        }
        let subject = if cell.is_empty() { "the empty cell".into() } else { format!("`{}`", excerpt(cell)) };
        let width = row.width();
        let named = self.headers.len();
        let cause = if width < named && !cell.is_empty() && self.is_text {
            format!("; the row has {width} cells and the header {named}, so the columns may not line up")
        } else {
            String::new()
        };
        Fault::in_file(row.line, Some(&self.headers[column]), format!("{subject} {problem}{cause}"))
    }

    /// Parses a cell, or fails with `problem`; `None` where there is no column or no value.
    #[inline(always)]
    pub fn read<T>(
        &self,
        row: &CellRow,
        column: Option<usize>,
        parse: impl FnOnce(&str) -> Option<T>,
        problem: &str,
    ) -> Result<Option<T>, Fault> {
        let Some((column, cell)) = column.zip(row.value(column)) else { return Ok(None) };
        parse(cell).map(Some).ok_or_else(|| self.fault(row, column, problem))
    }

    /// Parses a cell as a number; `None` where there is no column or no value.
    #[inline(always)]
    pub fn number(&self, row: &CellRow, column: Option<usize>) -> Result<Option<f64>, Fault> {
        let problem = if self.decimal == Decimal::Point {
            "is not a number with a decimal point"
        } else {
            "is not a number with a decimal comma, as the file's others are"
        };
        self.read(row, column, |cell| numbers::parse(cell, self.decimal), problem)
    }

    /// Sets a column's time zone, unless its header states one.
    pub fn assume_zone(&mut self, column: usize, zone: Option<TimeZone>) {
        self.zones[column] = self.zones[column].take().or(zone);
    }

    /// The time zone of a column, where the file states it apart from the times.
    pub fn zone(&self, column: usize) -> Option<TimeZone> {
        self.zones[column].clone()
    }

    /// Parses a cell as a date with any time; `None` where there is no column or no value.
    pub fn stamp(&self, row: &CellRow, column: Option<usize>) -> Result<Option<Stamp>, Fault> {
        let Some(column) = column else { return Ok(None) };
        let cell = row.get(column);
        let mut latest = self.latest_stamps.borrow_mut();
        let (text, stamp) = &mut latest[column];
        if text != cell {
            *stamp = self.parse_stamp(row, column)?;
            cell.clone_into(text);
        }
        Ok(*stamp)
    }

    fn parse_stamp(&self, row: &CellRow, column: usize) -> Result<Option<Stamp>, Fault> {
        let Some(moment) =
            self.read(row, Some(column), dates::parse, "is not a date; write it as 2024-01-31")?
        else {
            return Ok(None);
        };
        let problem = if self.order.is_some() {
            "does not follow the day and month order of the file's other dates"
        } else {
            ASK_ORDER
        };
        let moment = Moment { zone: moment.zone.or_else(|| self.zone(column)), ..moment };
        moment.resolve(self.order).map(Some).ok_or_else(|| self.fault(row, column, problem))
    }

    /// Parses a cell as a day, such as an expiry or the date of a daily row.
    pub fn day(
        &self,
        row: &CellRow,
        column: Option<usize>,
        calendar: &Calendar,
    ) -> Result<Option<Date>, Fault> {
        Ok(self.stamp(row, column)?.map(|stamp| stamp.day(calendar)))
    }
}

const ASK_ORDER: &str =
    "is ambiguous, as the month or the day could come first; say which with date_order=mdy, dmy or ymd";

fn names_utc(header: &str) -> bool {
    header
        .split(|c: char| !c.is_ascii_alphanumeric() && !"+-".contains(c))
        .any(|word| ["utc", "gmt"].iter().any(|zone| zone.eq_ignore_ascii_case(word)))
}
