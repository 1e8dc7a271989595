//! What each column of a chain or a book means, from its header, its cells and the columns beside it.

use super::holding::is_contract_code;
use super::title;
use super::vocabulary::{Match, OF_BOOKS, is_side_in_doubt, recognise};
use super::words::{self, AssetClass};
use crate::market::listing::Root;
use crate::market::quote::OptionType;
use crate::tables::columns::normalise;
use crate::tables::grid::CellGrid;
use crate::tables::{DateOrder, dates, description, numbers, sides, symbol};

/// A chain has these too, though nothing in it is held.
const SIZES_OF_CONTRACTS: [&str; 2] = ["contractsize", "lotsize"];

/// One column, as far as the first rows show it.
#[derive(Clone, Copy)]
struct Column<'a> {
    header: &'a str,
    /// Its first distinct values.
    cells: &'a [String],
}

impl<'a> Column<'a> {
    fn of(grid: &'a CellGrid, column: usize) -> Self {
        Self { header: &grid.headers[column], cells: grid.samples(column) }
    }

    fn is_called(self, names: &[&str]) -> bool {
        names.contains(&normalise(self.header).as_str())
    }

    fn any(self, holds: impl Fn(&str) -> bool) -> bool {
        self.cells.iter().any(|cell| holds(cell))
    }

    fn all(self, holds: impl Fn(&str) -> bool) -> bool {
        !self.cells.is_empty() && self.cells.iter().all(|cell| holds(cell))
    }

    /// For a column whose header says that it holds them.
    fn holds_sides(self) -> bool {
        self.any(|cell| sides::direction_under(&normalise(self.header), cell).is_some())
    }

    /// A single letter could stand for anything, unless both sides are there.
    fn holds_directions(self) -> bool {
        let has = |sign: f64| self.any(|cell| sides::direction(cell) == Some(sign));
        let count = self.cells.iter().filter(|cell| sides::direction(cell).is_some()).count();
        let is_spelled = self.any(|cell| cell.len() > 3 && sides::direction(cell).is_some());
        !sides::is_of_term(&normalise(self.header))
            && ((has(1.0) && has(-1.0) && 2 * count > self.cells.len())
                || (is_spelled && count == self.cells.len()))
    }
}

fn is_number(cell: &str) -> bool {
    numbers::parse_either(cell).is_some()
}

fn is_date(cell: &str) -> bool {
    dates::parse(cell).is_some()
}

/// Confirms, changes or rejects a header's meaning by its column's cells, since vendors use some headers differently.
pub fn by_cells(found: Match, column: usize, grid: &CellGrid) -> Option<Match> {
    let own = Column::of(grid, column);
    let is_stamp = ["quote_date", "quote_time", "ask_time"].contains(&found.meaning);
    let is_void =
        |cell: &str| is_stamp && words::is_never(cell) && words::time_of_day(cell, own.header).is_none();
    let Some(first) = own.cells.iter().find(|cell| !is_void(cell)) else {
        // A date that no row has is none, and leaves the place to another.
        let is_empty = is_stamp && (!own.cells.is_empty() || !grid.has_values(column).unwrap_or(true));
        return (!is_empty).then(|| found.demoted_to(found.meaning));
    };
    let is_time = |cell: &str| words::time_of_day(cell, own.header).is_some();
    let meaning = match found.meaning {
        "symbol" if own.any(is_contract_code) => return Some(found),
        "symbol" => symbol_of_no_contract(found, own, first)?,
        "underlying" if is_number(first) => "spot",
        "expiry" if !own.any(is_date) && is_number(first) => "calendar_days",
        "expiry" if !own.any(is_date) && grid.first_section.expiry.is_some() => return None,
        "quote_time" | "ask_time" if !is_time(first) && !is_date(first) => return None,
        // Barchart gives a last trade's time if it was today, and else its date.
        "quote_time"
            if own.any(|cell| is_time(cell) && !is_date(cell))
                && own.any(|cell| is_date(cell) && !is_time(cell)) =>
        {
            "last_trade_date"
        }
        "settlement" if words::settlement(first).is_none() => return None,
        "type" if own.any(|cell| words::option_type(cell).is_some()) => return Some(found),
        "type" | "quantity" if own.all(|cell| sides::direction(cell).is_some()) => "direction",
        // Databento's sides are those of the bid and the ask.
        "type"
            if own.is_called(&["side"])
                && !own.any(|cell| {
                    cell == "A" || words::row_type(cell).is_some() || words::asset_class(cell).is_some()
                })
                && own.any(|cell| sides::direction_under("side", cell).is_some()) =>
        {
            "direction"
        }
        "type"
            if own.any(|cell| {
                matches!(words::asset_class(cell), Some(AssetClass::Option | AssetClass::Shares))
            }) =>
        {
            "asset_class"
        }
        "type" if !own.any(|cell| words::row_type(cell).is_some() || words::is_no_option(cell)) => "type",
        "quantity"
            if !own.is_called(&["quantity", "qty"]) && !own.any(|cell| cell.contains(char::is_numeric)) =>
        {
            return None;
        }
        "long_quantity" | "short_quantity"
            if own.is_called(&["long", "short"]) && own.holds_sides() && !own.any(is_number) =>
        {
            "direction"
        }
        "multiplier" if own.is_called(&SIZES_OF_CONTRACTS) && !own.any(is_number) => return None,
        "long_quantity" | "short_quantity" | "value" | "cost" if !own.any(is_number) => return None,
        "direction" if !own.holds_sides() => return None,
        "asset_class" if own.all(|cell| words::option_type(cell).is_some()) => "type",
        _ => return Some(found),
    };
    Some(found.demoted_to(meaning))
}

fn symbol_of_no_contract(found: Match, own: Column, first: &str) -> Option<&'static str> {
    let is_name = first.len() <= 6
        || Root::new(first).is_vix
        || (first.len() <= 12 && !first.contains(|c: char| c.is_ascii_digit()));
    Some(if is_number(first) && found.side.is_some() {
        "price"
    } else if own.is_called(&["instrument", "description"]) {
        // These hold a kind of contract, or a sentence.
        return None;
    } else if own.is_called(&["optionroot"]) {
        "root"
    } else if is_name && !is_number(first) && !own.is_called(&["contract", "option"]) {
        "underlying"
    } else {
        "id"
    })
}

/// Each column's likeliest meaning.
pub struct Meanings<'a> {
    grid: &'a CellGrid,
    /// The meaning of each column, in the file's order.
    pub matches: Vec<Option<Match>>,
    /// Notes on the inferences that could change a number.
    pub doubts: Vec<String>,
}

impl<'a> Meanings<'a> {
    /// Infers what each column of a grid means. `is_book` says that the caller has named a column of quantities.
    pub fn of(grid: &'a CellGrid, is_book: bool) -> Self {
        let of_header = |(column, header): (usize, &String)| by_cells(recognise(header)?, column, grid);
        let mut own = Self {
            grid,
            matches: grid.headers.iter().enumerate().map(of_header).collect(),
            doubts: Vec::new(),
        };
        own.drop_lone_sides();
        own.recognise_by_content();
        own.drop_sizes_of_trades();
        if is_book || own.has(&["quantity", "long_quantity", "short_quantity"]) {
            own.adapt_to_book();
        } else {
            own.drop(|found, column| {
                OF_BOOKS.contains(&found.meaning) || column.is_called(&SIZES_OF_CONTRACTS)
            });
            own.doubt_times_of_creation();
            own.prefer_quote_stamps();
            own.find_unnamed_date();
        }
        own.drop_types_beside_symbols();
        own.drop_premium_of_a_contract();
        own.tell_forward_from_index();
        own
    }

    fn columns(&self) -> impl Iterator<Item = (usize, Option<Match>, Column<'a>)> + use<'a> {
        let grid = self.grid;
        self.matches.clone().into_iter().enumerate().map(move |(at, found)| (at, found, Column::of(grid, at)))
    }

    fn meaning(&self, wanted: &'static str) -> impl Iterator<Item = (usize, Column<'a>)> + use<'a> {
        let columns =
            self.columns().filter(move |(_, found, _)| found.is_some_and(|found| found.meaning == wanted));
        columns.map(|(at, _, column)| (at, column))
    }

    fn has(&self, meanings: &[&str]) -> bool {
        self.matches.iter().flatten().any(|found| meanings.contains(&found.meaning))
    }

    fn drop(&mut self, is_unwanted: impl Fn(Match, Column) -> bool) {
        for (at, found, column) in self.columns() {
            self.matches[at] = found.filter(|found| !is_unwanted(*found, column));
        }
    }

    /// A stray letter makes a side only where the other side is there too.
    fn drop_lone_sides(&mut self) {
        let has_side = |kind| self.matches.iter().flatten().any(|found| found.side == Some(kind));
        if !(has_side(OptionType::Call) && has_side(OptionType::Put)) {
            self.drop(|found, column| found.side.is_some() && is_side_in_doubt(column.header));
        }
    }

    /// Some cells leave no doubt, whatever stands above them.
    fn recognise_by_content(&mut self) {
        let lacks_type =
            !self.meaning("type").any(|(_, column)| column.any(|cell| words::option_type(cell).is_some()))
                && self.matches.iter().flatten().all(|found| found.side.is_none());
        for (at, _, column) in self.columns().filter(|(_, found, _)| found.is_none()) {
            let is_plain_type = column.cells.len() == 2 || column.any(|cell| cell.len() > 2);
            let meaning =
                if lacks_type && is_plain_type && column.all(|cell| words::option_type(cell).is_some()) {
                    "type"
                } else if !self.has(&["symbol"]) && column.all(|cell| symbol::parse(cell).is_some()) {
                    "symbol"
                } else if column.holds_directions() {
                    "direction"
                } else if column.all(|cell| words::is_lot(cell).is_some()) {
                    "detail"
                } else {
                    continue;
                };
            self.matches[at] = Some(Match::by_content(meaning));
        }
    }

    /// In a chain, `size`, `contracts` and `buy quantity` count what was traded or is bid for.
    fn drop_sizes_of_trades(&mut self) {
        const LOOSE: [&str; 9] = [
            "contracts",
            "lots",
            "shares",
            "units",
            "size",
            "buyquantity",
            "buyqty",
            "sellquantity",
            "sellqty",
        ];
        let is_quoted = self.has(&["bid", "ask", "price", "last", "implied_vol"]);
        let is_held = self.has(&["entry_price", "cost"])
            || self.meaning("direction").any(|(_, column)| column.holds_directions())
            || self.meaning("quantity").any(|(_, column)| column.any(|cell| cell.starts_with('-')))
            || self.meaning("value").any(|(_, column)| !column.is_called(&["value"]));
        if is_quoted && !is_held {
            self.drop(|_, column| column.is_called(&LOOSE));
        }
    }

    fn adapt_to_book(&mut self) {
        // These tell when a position was opened or last changed.
        const OF_TRADES: [&str; 11] = [
            "tradedate",
            "traddt",
            "effectivedate",
            "tradingdate",
            "updated",
            "updatedat",
            "updatetime",
            "lastupdate",
            "created",
            "createdat",
            "creationtimestamp",
        ];
        self.drop(|_, column| column.is_called(&OF_TRADES));
        if self.has(&["symbol"]) {
            return;
        }
        let is_free =
            |found: Option<Match>| found.is_none_or(|found| ["id", "underlying"].contains(&found.meaning));
        let mut described = self.columns().filter(|(_, found, column)| {
            is_free(*found)
                && column.any(|cell| {
                    [DateOrder::Mdy, DateOrder::Dmy]
                        .into_iter()
                        .any(|order| description::parse(cell, order).is_some())
                })
        });
        if let Some((at, ..)) = described.next() {
            self.matches[at] = Some(Match::by_content("symbol"));
        }
    }

    /// To some vendors that is when a quote was made, and to others when its contract was listed.
    fn doubt_times_of_creation(&mut self) {
        let is_of_creation =
            |column: Column| column.is_called(&["created", "createdat", "creationtimestamp"]);
        let day = |cell: &str| dates::parse(cell)?.day.resolve(None);
        if let Some(titled) = title::stamp(&self.grid.titles, None) {
            self.drop(|_, column| {
                is_of_creation(column) && !column.any(|cell| day(cell) == Some(titled.date))
            });
        }
        let is_alone = !self.has(&["quote_date"])
            && self.meaning("quote_time").all(|(_, column)| is_of_creation(column));
        if is_alone && let Some((_, column)) = self.meaning("quote_time").next() {
            let header = crate::fault::excerpt(column.header);
            self.doubts.push(format!(
                "`{header}` was read as the time of the quotes; if it is when the contracts were listed, say columns=quote_time: and give `valuation_date`"
            ));
        }
    }

    /// A `trade_date` is a session's label to some vendors, and the time of the last trade to others.
    fn prefer_quote_stamps(&mut self) {
        const OF_QUOTES: [&str; 7] = [
            "quotedatetime",
            "quotetime",
            "quotetimestamp",
            "quotetimeinlong",
            "biddate",
            "bidtime",
            "bidtimestamp",
        ];
        let has_quote_stamp =
            self.meaning("quote_time").any(|(_, column)| column.is_called(&OF_QUOTES) && column.any(is_date));
        for (at, _) in self
            .meaning("quote_date")
            .filter(|(_, column)| has_quote_stamp && column.is_called(&["tradedate"]))
        {
            self.matches[at] = self.matches[at].map(|found| found.demoted_to("last_trade_date"));
        }
    }

    /// In a file that has no other, one date on every row is the quotes' own, unless its header says what else it is.
    fn find_unnamed_date(&mut self) {
        const OF_OTHERS: [&str; 14] = [
            "issue", "creat", "trade", "last", "exp", "matur", "div", "earn", "settl", "list", "start",
            "end", "open", "deliver",
        ];
        if self.has(&["quote_date"]) || self.meaning("quote_time").any(|(_, column)| column.any(is_date)) {
            return;
        }
        let is_candidate = |column: Column| {
            let name = normalise(column.header);
            ["date", "day", "asof"].iter().any(|word| name.contains(word))
                && !OF_OTHERS.iter().any(|word| name.contains(word))
                && matches!(column.cells, [only] if is_date(only) && only.len() > 5)
        };
        let candidates: Vec<_> =
            self.columns().filter(|(_, found, column)| found.is_none() && is_candidate(*column)).collect();
        if let [(at, _, column)] = candidates[..] {
            self.matches[at] = Some(Match::by_content("quote_date"));
            let header = crate::fault::excerpt(column.header);
            self.doubts.push(format!(
                "`{header}` was read as the date of the quotes; `valuation_date` says otherwise"
            ));
        }
    }

    /// Beside a symbol, a column that holds no type is something else, such as a kind of account.
    fn drop_types_beside_symbols(&mut self) {
        if self.has(&["symbol"]) {
            let is_type = |cell: &str| words::row_type(cell).is_some() || words::is_no_option(cell);
            self.drop(|found, column| found.meaning == "type" && !column.any(is_type));
        }
    }

    /// Beside a last price, a `premium` that is many times as large is the money for a whole contract.
    fn drop_premium_of_a_contract(&mut self) {
        const LEAST_MULTIPLIER: f64 = 5.0;
        let largest = |column: Column| {
            column.cells.iter().filter_map(|cell| numbers::parse_either(cell)).fold(0.0, f64::max)
        };
        if let Some(last) = self.meaning("last").map(|(_, column)| largest(column)).find(|last| *last > 0.0) {
            self.drop(|_, column| {
                column.is_called(&["premium"]) && largest(column) > LEAST_MULTIPLIER * last
            });
        }
    }

    /// Where a file gives an index's price too, its `underlying_price` is the future of each expiry.
    fn tell_forward_from_index(&mut self) {
        let has_index = self
            .meaning("spot")
            .any(|(_, column)| column.is_called(&["indexprice", "estimateddeliveryprice"]));
        let underlying = self.meaning("spot").find(|(_, column)| column.is_called(&["underlyingprice"]));
        if let (Some((at, _)), true) = (underlying, has_index && !self.has(&["forward"])) {
            self.matches[at] = self.matches[at].map(|found| found.demoted_to("forward"));
        }
    }
}
