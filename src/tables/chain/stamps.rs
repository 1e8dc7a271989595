//! When a file's quotes were made: each row's own stamp, and then the file's as a whole.

use std::collections::HashSet;

use jiff::ToSpan;
use jiff::civil::Time;

use super::findings::{Finding, Findings};
use super::layout::Leg;
use super::{ChainFile, title, words};
use crate::fault::{Fault, Result, ensure, excerpt};
use crate::market::calendar::Calendar;
use crate::market::quote::Quote;
use crate::market::stamp::Stamp;
use crate::notice::NoticeKind;
use crate::tables::columns::normalise;
use crate::tables::conventions::CellParser;
use crate::tables::row::CellRow;
use crate::tables::{DateOrder, dates};

/// Reads the date and time of each row's quote.
pub struct Stamps<'a> {
    cells: &'a CellParser,
    findings: &'a Findings,
    calendar: &'a Calendar,
    date: Option<usize>,
    time: Option<usize>,
    ask_time: Option<usize>,
    /// The date of rows that give only a time.
    title: Option<Stamp>,
    /// The time of rows that give only a date.
    header_time: Option<Time>,
}

/// The time of a snapshot whose columns carry it, as `bid_1545`.
fn time_in_header(header: &str) -> Option<Time> {
    let name = normalise(header);
    let digits = name.strip_prefix("bid").filter(|digits| digits.len() == 4)?;
    Time::new(digits.get(..2)?.parse().ok()?, digits.get(2..)?.parse().ok()?, 0, 0).ok()
}

impl<'a> Stamps<'a> {
    /// Finds a leg's columns of dates and times. `title` dates the rows that give only a time.
    pub fn new(
        cells: &'a CellParser,
        findings: &'a Findings,
        leg: &Leg,
        title: Option<Stamp>,
        calendar: &'a Calendar,
    ) -> Self {
        let [date, time, ask_time] = ["quote_date", "quote_time", "ask_time"].map(|meaning| leg.get(meaning));
        let header_time = leg.get("bid").and_then(|column| time_in_header(cells.header(column)));
        Self { cells, findings, calendar, date, time, ask_time, title, header_time }
    }

    /// Reads the row's stamp, which is the later of the bid's and the ask's where each has its own.
    pub fn read(&self, row: &CellRow) -> Result<Option<Stamp>, Fault> {
        let own = self.with_time(row, self.time)?;
        let Some(column) = self.ask_time else { return Ok(own) };
        let is_whole = self.time.is_none() && dates::parse(row.get(column)).is_some();
        let of_ask =
            if is_whole { self.whole(row, Some(column))? } else { self.with_time(row, Some(column))? };
        Ok(own.into_iter().chain(of_ask).max_by_key(|stamp| (stamp.date, stamp.time)))
    }

    fn whole(&self, row: &CellRow, column: Option<usize>) -> Result<Option<Stamp>, Fault> {
        self.cells.stamp(row, column.filter(|column| !words::is_never(row.get(*column))))
    }

    /// The row's date, with its time if a second column or the header gives one.
    fn with_time(&self, row: &CellRow, time: Option<usize>) -> Result<Option<Stamp>, Fault> {
        let own = self.whole(row, self.date)?;
        let Some((column, cell)) = time.zip(row.value(time)) else {
            return Ok(own.map(|own| Stamp { time: own.time.or(self.header_time), ..own }));
        };
        let title = if self.date.is_none() { self.title } else { None };
        let Some(date) = own.or(title).map(|stamp| stamp.date) else {
            return Ok(None);
        };
        if let Some((time, zone)) = words::time_of_day(cell, self.cells.header(column)) {
            return Ok(Some(dates::stamp(date, time, zone.or_else(|| self.cells.zone(column)).as_ref())));
        }
        let Some(full) = self.whole(row, Some(column))? else { return Ok(own) };
        if full.date == date || full.local(self.calendar).is_some_and(|local| local.date() == date) {
            return Ok(Some(full));
        }
        // A timestamp of another day is of something else, such as the last trade.
        self.findings.add(Finding::DateDiffers, row.line, || {
            let header = excerpt(self.cells.header(column));
            format!("the date is {date}, which was used, and `{header}` is of {}", full.date)
        });
        Ok(own)
    }
}

fn latest(quotes: &[Quote]) -> Option<Stamp> {
    quotes.iter().filter_map(|quote| quote.stamp).max_by_key(|stamp| (stamp.date, stamp.time))
}

impl ChainFile {
    /// Reconciles the rows' dates with the title's, and fills in missing ones. `date_header` heads the column of dates.
    pub(super) fn settle_date(
        &mut self,
        titles: &[Vec<String>],
        date_header: Option<&str>,
        calendar: &Calendar,
    ) -> Result<()> {
        if let Some(header) = date_header {
            self.drop_dates_of_trades(header);
            self.date_the_undated(header)?;
            self.compare_with_title(header, calendar);
        }
        self.infer_date(titles);
        let lacks_time = |quote: &Quote| quote.calendar_days == Some(0) && quote.expiry.is_none();
        ensure(
            self.quotes.is_empty() || !self.quotes.iter().all(lacks_time),
            "/expiry",
            "every time to expiry is under a day; if the column is in years, give `expiry` or `days`",
        )
    }

    /// A chain that nothing else dates, as yfinance's, was saved just after the last of its many trades.
    pub(super) fn date_by_last_trade(&mut self, traded: Option<Stamp>, calendar: &Calendar) {
        /// With fewer trades in its last session, a chain could be days younger than they are.
        const MANY: usize = 20;
        let Some(traded) = traded.filter(|_| self.stamp.is_none() && latest(&self.quotes).is_none()) else {
            return;
        };
        let at = traded.instant(calendar, jiff::SignedDuration::ZERO);
        if self
            .quotes
            .iter()
            .filter(|quote| quote.last_trade_date >= Some(at.date) && quote.listed_spread().is_some())
            .count()
            >= MANY
        {
            self.stamp = Some(traded);
            let message = format!(
                "the file gives no date, so its quotes were taken to be of its last trade, at {}; `valuation_time` says otherwise",
                at.local
            );
            self.reading.warn(NoticeKind::UNDATED_FILE, message);
        }
    }

    /// A panel's dates each have a chain. Where a `trade_date` has many and no contract comes twice, one chain is
    /// spread over them, so they are those of its last trades.
    fn drop_dates_of_trades(&mut self, header: &str) {
        if normalise(header) != "tradedate" {
            return;
        }
        let Some(last) = latest(&self.quotes) else { return };
        let has_others =
            self.quotes.iter().any(|quote| quote.stamp.is_none_or(|stamp| stamp.date != last.date));
        let has_one_spot = self.quotes.iter().all(|quote| quote.spot.get() == self.quotes[0].spot.get());
        let mut seen = HashSet::new();
        let is_new = |quote: &Quote| {
            quote.expiry.is_some()
                && seen.insert((quote.kind, quote.strike.to_bits(), quote.expiry, quote.root))
        };
        if !(has_others
            && has_one_spot
            && self.quotes.iter().any(|quote| quote.spread().is_some())
            && self.quotes.iter().all(is_new))
        {
            return;
        }
        for quote in &mut self.quotes {
            quote.last_trade_date = quote.stamp.take().map(|stamp| stamp.date);
        }
        self.stamp.get_or_insert(last.date.into());
        self.reading.doubt(format!(
            "`{}` was read as the date of each last trade, and the quotes as being of the latest, {}; `valuation_date` says otherwise",
            excerpt(header),
            last.date
        ));
    }

    /// In a file of one day, a row that lacks the date is of that day.
    fn date_the_undated(&mut self, header: &str) -> Result<()> {
        let Some(undated) = self.quotes.iter().find(|quote| quote.stamp.is_none()) else { return Ok(()) };
        let last = latest(&self.quotes);
        if self
            .quotes
            .iter()
            .filter_map(|quote| quote.stamp)
            .any(|stamp| Some(stamp.date) != last.map(|last| last.date))
        {
            let detail = "the empty cell must give the date, since the file has several";
            return Err(Fault::in_file(undated.line.unwrap_or_default(), Some(header), detail).into());
        }
        self.quotes.iter_mut().for_each(|quote| quote.stamp = quote.stamp.or(last));
        Ok(())
    }

    /// A file may be saved after its quotes were made, but then it is of the same session.
    fn compare_with_title(&mut self, header: &str, calendar: &Calendar) {
        let session =
            |stamp: Stamp| calendar.on_or_before(stamp.instant(calendar, jiff::SignedDuration::ZERO).date);
        let Some((rows, title)) = latest(&self.quotes).map(session).zip(self.stamp.map(session)) else {
            return;
        };
        if rows != title {
            let header = excerpt(header);
            self.reading.warn(
                NoticeKind::SOURCES_DIFFER,
                format!("`{header}` runs to {rows}, which was used, and the title is of {title}"),
            );
        }
    }

    /// A file with both expiries and days to expiry gives its own date, which settles a title's that is ambiguous.
    fn infer_date(&mut self, titles: &[Vec<String>]) {
        if self.stamp.is_some() {
            return;
        }
        let implied = |quote: &Quote| quote.expiry?.checked_sub(i32::from(quote.calendar_days?).days()).ok();
        let Some(date) = self.quotes.first().and_then(implied) else {
            return;
        };
        if self.quotes.iter().all(|quote| implied(quote) == Some(date)) {
            let mut titled = DateOrder::ALL.into_iter().filter_map(|order| title::stamp(titles, Some(order)));
            self.stamp = titled.find(|stamp| stamp.date == date).or(Some(date.into()));
            self.reading
                .notes
                .push(format!("the file's date, {date}, follows from its expiries and days to expiry"));
        }
    }
}
