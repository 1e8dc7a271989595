//! Columns that were not used, and that say something else than those that were. The first row stands for all.

use super::layout::Leg;
use super::vocabulary::Match;
use crate::fault::excerpt;
use crate::tables::columns::normalise;
use crate::tables::grid::CellGrid;
use crate::tables::{dates, numbers};

/// Two prices of one moment differ by less than this share.
const SAME_SPOT: f64 = 0.005;

fn number(grid: &CellGrid, column: usize) -> Option<f64> {
    numbers::parse_either(grid.first(column)?).filter(|number| *number > 0.0)
}

fn columns<'a>(matches: &'a [Option<Match>], meaning: &'a str) -> impl Iterator<Item = usize> + 'a {
    (0..matches.len()).filter(move |column| matches[*column].is_some_and(|found| found.meaning == meaning))
}

/// Describes any disagreement between the columns that give the spot.
/// A close, which may be the day before's, is then dropped from `leg` in favour of the underlying's bid and ask.
pub fn compare_spots(leg: &mut Leg, matches: &[Option<Match>], grid: &CellGrid) -> Option<String> {
    let is_close = |column: usize| normalise(&grid.headers[column]).contains("clos");
    let chosen = leg.get("spot")?;
    let header = |column: usize| excerpt(&grid.headers[column]);
    let spot = number(grid, chosen)?;
    let differs = |other: &f64| (other / spot).ln().abs() > SAME_SPOT;
    let side = |meaning| number(grid, leg.get(meaning)?);
    let mid = side("spot_bid").zip(side("spot_ask")).map(|(bid, ask)| 0.5 * (bid + ask)).filter(differs);
    let name = header(chosen);
    match mid {
        Some(mid) if is_close(chosen) => {
            leg.columns.0.remove("spot");
            Some(format!(
                "the middle of the underlying's bid and ask is {mid}, which was used, and `{name}` is {spot}"
            ))
        }
        Some(mid) => Some(format!(
            "`{name}` is {spot}, which was used, and the middle of the underlying's bid and ask is {mid}"
        )),
        None => columns(matches, "spot").filter(|column| !is_close(*column)).find_map(|column| {
            let other = number(grid, column).filter(differs)?;
            Some(format!("`{name}` is {spot}, which was used, and `{}` is {other}", header(column)))
        }),
    }
}

/// Describes a count of days that fits neither the sessions nor the calendar days from the date to the expiry.
pub fn compare_days(leg: &Leg, matches: &[Option<Match>], grid: &CellGrid) -> Option<String> {
    /// Vendors count either end or both, and a week may hold holidays.
    const SLACK: f64 = 3.0;
    let date = |meaning| dates::parse(grid.first(leg.get(meaning)?)?)?.day.resolve(None);
    let days = f64::from(date("quote_date")?.until(date("expiry")?).ok()?.get_days());
    let column = columns(matches, "calendar_days").next()?;
    let counted = number(grid, column).filter(|count| count.fract() == 0.0)?;
    (counted > days + SLACK || counted < days * 250.0 / 365.0 - SLACK).then(|| {
        format!(
            "the first expiry is in {days} days, which was used, and `{}` is {counted}",
            excerpt(&grid.headers[column])
        )
    })
}
