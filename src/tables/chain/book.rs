//! The rows of a book as a broker saves it: positions among cash, totals, tax lots and other underlyings.
//!
//! A row is passed over only where it is plainly no position on the book's underlying, and is then listed. One that
//! speaks of an option and cannot be read is an error.

use std::collections::{HashMap, HashSet};

use jiff::civil::Date;

use super::findings::{Finding, Findings};
use super::layout::Leg;
use super::row::{Naming, RowReader};
use super::words::{self, AssetClass};
use super::{ChainDefaults, holding, multipliers};
use crate::fault::{Fault, Faults, excerpt};
use crate::market::listing::FutureOn;
use crate::market::quote::{OptionType, Product, Quote};
use crate::tables::columns::normalise;
use crate::tables::grid::CellGrid;
use crate::tables::instruments::{Instruments, bare, family, is_ticker};
use crate::tables::row::CellRow;
use crate::tables::{DateOrder, PassedRow, Reading, description, numbers};

/// Headers of the words that name or describe a holding.
const DESCRIPTIONS: [&str; 7] = [
    "description",
    "securitydescription",
    "instrument",
    "security",
    "investmentname",
    "securityname",
    "product",
];

/// A row that has been read, and may yet be left out.
pub struct Position {
    pub quote: Result<Quote, Fault>,
    pub line: u32,
    account: Option<String>,
    label: String,
    /// The family of the position's underlying, as far as the row names it.
    pub underlying: String,
    belongs: Belongs,
    is_lot: bool,
    is_lot_stated: bool,
    /// The multiplier that the row implies: its value or its cost, over its quantity times its price.
    pub evident_multiplier: Option<f64>,
    /// The exchange's multiplier, if the row is a known future.
    pub listed_multiplier: Option<f64>,
}

/// An account, and a contract in it.
type StatedPosition = (Option<String>, String, OptionType, u64, Option<Date>);

impl Position {
    fn holding(&self) -> Option<StatedPosition> {
        let quote = self.quote.as_ref().ok()?;
        Some((self.account.clone(), self.label.clone(), quote.kind, quote.strike.to_bits(), quote.expiry))
    }
}

/// What decides whether a row is on the book's underlying, which is known only once all its options have been seen.
#[derive(Clone, Copy, PartialEq)]
enum Belongs {
    Surely,
    /// Shares, which must be of that very underlying.
    IfNamed,
    /// A future on a known index, which may be the only thing that names it.
    UnlessOtherIsNamed,
    /// A future on something else, whose code must then recall the underlying, as FDAX does ODAX.
    IfAlike,
}

/// Gathers a book's rows, and decides at the end which of them are positions on its underlying.
pub struct BookGatherer<'a> {
    reader: &'a RowReader<'a>,
    findings: &'a Findings,
    defaults: &'a ChainDefaults,
    leg: &'a Leg,
    descriptions: Vec<usize>,
    account: Option<usize>,
    status: Option<usize>,
    /// The column of the days on which lots were opened.
    opened: Option<usize>,
    /// The ticker that stood alone above the latest rows.
    group: Option<String>,
    positions: Vec<Position>,
    passed: Vec<PassedRow>,
    passed_count: usize,
}

impl<'a> BookGatherer<'a> {
    /// Begins an empty book, and finds the columns that describe, group or date its positions.
    pub fn new(
        reader: &'a RowReader<'a>,
        findings: &'a Findings,
        leg: &'a Leg,
        defaults: &'a ChainDefaults,
        grid: &CellGrid,
    ) -> Self {
        let is_description =
            |column: &usize| DESCRIPTIONS.contains(&normalise(&grid.headers[*column]).as_str());
        let descriptions = (0..grid.headers.len()).filter(is_description).collect();
        let called =
            |names: &[&str]| grid.headers.iter().position(|header| names.contains(&&*normalise(header)));
        let (positions, passed) = Default::default();
        Self {
            reader,
            findings,
            defaults,
            leg,
            descriptions,
            account: called(&[
                "account",
                "accountid",
                "accountnumber",
                "clientaccountid",
                "accountname",
                "acct",
            ]),
            status: called(&["status", "positionstatus"]),
            opened: called(&["opendate", "dateacquired", "acquired", "acquisitiondate", "purchasedate"]),
            group: None,
            positions,
            passed,
            passed_count: 0,
        }
    }

    /// How many positions have been taken so far.
    pub fn len(&self) -> usize {
        self.positions.len()
    }

    /// The row's symbols, and then its descriptions.
    fn names<'r>(&self, row: &CellRow<'r>) -> Vec<&'r str> {
        let columns = &self.reader.columns;
        let has_underlying = row.value(columns.underlying).or(row.value(columns.root)).is_some();
        let id = columns.id.filter(|column| !has_underlying || holding::names_contract(row.get(*column)));
        let named = [columns.symbol, id, columns.underlying, columns.root].into_iter();
        named
            .chain(self.descriptions.iter().copied().map(Some))
            .filter_map(|column| row.value(column))
            .collect()
    }

    fn pass_over(&mut self, line: u32, label: &str, reason: &str) {
        /// A long chain of other underlyings is no broker's book.
        const MOST_LISTED: usize = 1000;
        self.passed_count += 1;
        if self.passed.len() < MOST_LISTED {
            self.passed.push(PassedRow { line, text: excerpt(label), reason: reason.into() });
        }
    }

    fn class(&self, row: &CellRow, names: &[&str]) -> Option<AssetClass> {
        let columns = &self.reader.columns;
        let stated = [self.leg.get("asset_class"), columns.kind]
            .into_iter()
            .find_map(|column| words::asset_class(row.value(column)?));
        let has_only_maturity = row.value(columns.expiry).is_some()
            && row.value(columns.kind).or(row.value(columns.strike)).is_none();
        stated.or((has_only_maturity && names.iter().any(|name| holding::mentions_debt(name)))
            .then_some(AssetClass::Other))
    }

    /// Why a row is no position on any underlying.
    fn reason_to_pass(
        &self,
        row: &CellRow,
        naming: &Naming,
        class: Option<AssetClass>,
        label: &str,
    ) -> Option<&'static str> {
        let is_option = naming.symbol.is_some();
        let has_quantity = self.reader.quantities.is_stated(row);
        let is_contract = is_option || naming.future.is_some() || self.has_terms(row);
        // An account may be called `Total Return Fund`.
        let is_total = |cell: &str| {
            let word = normalise(cell);
            let opens = word.contains("total") && !is_contract && (cell == label || !has_quantity);
            cell.len() < 30 && (opens || word.trim_end_matches('s').ends_with("total"))
        };
        let is_closed = row
            .value(self.status)
            .is_some_and(|status| words::one_of(status, &["closed", "cancelled", "canceled"]));
        Some(match class {
            _ if label.starts_with("./") || class == Some(AssetClass::OptionOnFuture) => {
                "an option on a future"
            }
            Some(AssetClass::Cash) if !is_option => "cash",
            Some(AssetClass::Other) if !is_option => "neither an option, a future nor shares",
            _ if row.filled().take(if is_contract { 1 } else { 3 }).any(is_total) => "a total",
            _ if !has_quantity && !is_contract && naming.product.is_none() => "no quantity",
            _ if is_closed => "closed",
            _ => return None,
        })
    }

    /// Reads one row as a position, or records why it is passed over.
    pub fn take(&mut self, row: &CellRow, instruments: &mut Instruments) {
        let reader = self.reader;
        let names = self.names(row);
        let group = self.group.clone();
        let label = names.first().copied().or(row.filled().next()).unwrap_or_default();
        let class = self.class(row, &names);
        let order = reader.cells.order().filter(|order| *order == DateOrder::Dmy).unwrap_or(DateOrder::Mdy);
        let mut naming = holding::naming(reader.naming(row), &names, class, (order, group.as_deref()));
        if let Some(reason) = self.reason_to_pass(row, &naming, class, label) {
            if reason == "no quantity" && label.len() <= 6 && is_ticker(label) {
                self.group = Some(label.into());
            }
            return self.pass_over(row.line, label, reason);
        }
        let has_terms = naming.product.is_some() || self.has_terms(row);
        let is_shares =
            !names.is_empty() && naming.symbol.is_none() && (class == Some(AssetClass::Shares) || !has_terms);
        let is_shares = is_shares && class != Some(AssetClass::Option) && !holding::mentions_code(label);
        let (underlying, belongs) = if is_shares {
            naming.product = Some(Product::Index);
            (bare(label), Belongs::IfNamed)
        } else if let Some(found) = self.hedges_underlying(row, &naming, &names) {
            found
        } else {
            let name = reader.underlying(row, &naming, instruments.has_choice());
            if !instruments.admits(name) {
                return self.pass_over(row.line, label, "on another underlying");
            }
            (family(name), Belongs::Surely)
        };
        let mentions_option = || names.iter().any(|name| description::mentions_option(name));
        let mut quote = match reader.quote(row, &naming) {
            Ok(None) => return self.pass_over(row.line, label, "no contract"),
            // A fund may have `call` in its name, but not if its ticker is the book's own.
            Ok(Some(_)) if is_shares && class.is_none() && mentions_option() => Err(Fault::in_file(
                row.line,
                None,
                format!("`{}` speaks of an option, which cannot be read", excerpt(&names.join(" "))),
            )),
            Ok(Some(quote)) => Ok(quote),
            Err(fault) => Err(fault),
        };
        if let Ok(quote) = &mut quote {
            self.complete(quote, row, &names, is_shares);
        }
        let is_lot = row.value(self.leg.get("detail")).and_then(words::is_lot);
        self.positions.push(Position {
            evident_multiplier: quote.as_ref().ok().and_then(|quote| self.evident_multiplier(quote, row)),
            listed_multiplier: self
                .known_future(row, &naming, &names)
                .map(|(name, index)| index.multiplier(name)),
            is_lot: is_lot.unwrap_or(row.value(self.opened).is_some()),
            is_lot_stated: is_lot.is_some(),
            account: row.value(self.account).map(excerpt),
            quote,
            line: row.line,
            label: excerpt(label),
            underlying,
            belongs,
        });
    }

    /// Whether the row's own columns make a contract of it.
    fn has_terms(&self, row: &CellRow) -> bool {
        let columns = &self.reader.columns;
        let is_zero = |cell: &str| numbers::parse_either(cell) == Some(0.0);
        row.value(columns.kind).and_then(words::row_type).is_some()
            || [columns.strike, columns.expiry]
                .into_iter()
                .any(|column| row.value(column).is_some_and(|cell| !is_zero(cell)))
    }

    /// The name by which a row is a future that is known, and what that is on.
    fn known_future<'r>(
        &self,
        row: &CellRow,
        naming: &Naming<'r>,
        names: &[&'r str],
    ) -> Option<(&'r str, FutureOn)> {
        let by_root =
            || names.iter().find_map(|name| Some((*name, FutureOn::of_root(name.split(' ').next()?)?)));
        let found = naming.future.and_then(|(name, code)| Some((name, code.index?))).or_else(by_root)?;
        (self.reader.instrument_of(row, naming) == Product::Future).then_some(found)
    }

    /// For a future or a holding of an index, whose name says what it is on, if that is not VIX.
    fn hedges_underlying(&self, row: &CellRow, naming: &Naming, names: &[&str]) -> Option<(String, Belongs)> {
        let product = Some(self.reader.instrument_of(row, naming)).filter(|own| *own != Product::Option)?;
        let (name, belongs) = match (self.known_future(row, naming, names), naming.future) {
            (Some((_, index)), _) => (index.name().into(), Belongs::UnlessOtherIsNamed),
            (None, Some((code, _))) => (bare(code), Belongs::IfAlike),
            (None, None) => {
                let named = Some(self.reader.underlying(row, naming, true)).filter(|name| !name.is_empty());
                let name = family(named.or(row.value(self.reader.columns.symbol))?);
                (
                    name,
                    if product == Product::Future { Belongs::IfAlike } else { Belongs::UnlessOtherIsNamed },
                )
            }
        };
        (name != "VIX").then_some((name, belongs))
    }

    fn number(&self, row: &CellRow, meaning: &str) -> Option<f64> {
        numbers::parse(row.value(self.leg.get(meaning))?, self.reader.cells.decimal())
            .filter(|number| *number != 0.0)
    }

    /// Adds what only a book's other columns say.
    fn complete(&self, quote: &mut Quote, row: &CellRow, names: &[&str], is_shares: bool) {
        let described = names.iter().find_map(|name| description::multiplier(name));
        let stated = quote.multiplier.get().filter(|multiplier| !is_shares || *multiplier > 0.0);
        quote.multiplier = stated.or(is_shares.then_some(1.0)).or(described).into();
        if is_shares {
            // The terms that the request gives are its options'.
            (quote.expiry, quote.days, quote.calendar_days) = (None, None, None);
            quote.price = quote.price.get().or(self.number(row, "current_price")).into();
        }
        // A future's value is its gain or loss, and says nothing of its side.
        let Some(quantity) =
            quote.quantity.get().filter(|held| *held > 0.0 && quote.product != Product::Future)
        else {
            return;
        };
        let is_directed = self.reader.quantities.is_signed || self.reader.quantities.has_direction(row);
        let Some(value) = self.number(row, "value") else {
            // Some brokers give a purchase a negative cost, and others a sale.
            if !is_directed && self.number(row, "cost").is_some_and(|cost| cost < 0.0) {
                let doubt =
                    || "the cost is negative, as a short's may be, and the position was held long".into();
                self.findings.add(Finding::SignInDoubt, row.line, doubt);
            }
            return;
        };
        if value > 0.0 {
            return;
        }
        if is_directed {
            let differs = || "the position is long, as it was held, and its value is negative".into();
            return self.findings.add(Finding::QuantityDiffers, row.line, differs);
        }
        self.findings.add(Finding::SignFromValue, row.line, || {
            "the value is negative, so the position was held short".into()
        });
        quote.quantity = Some(-quantity).into();
    }

    fn evident_multiplier(&self, quote: &Quote, row: &CellRow) -> Option<f64> {
        let usual = |total: &str, price: Option<f64>| {
            multipliers::evident(self.number(row, total)?, quote.quantity.get()?, price?)
        };
        let price = quote.price.get().or(quote.mid()).or(self.number(row, "current_price"));
        usual("value", price).or_else(|| usual("cost", self.number(row, "entry_price")))
    }

    /// What its options or `symbol` name, else what all its shares and futures do.
    fn underlyings(&self, instruments: &Instruments) -> Vec<String> {
        let named = instruments.underlyings();
        if !named.is_empty()
            || self
                .positions
                .iter()
                .any(|position| position.belongs == Belongs::Surely && position.underlying != "VIX")
        {
            return named;
        }
        let all: HashSet<&String> = self
            .positions
            .iter()
            .filter(|position| position.belongs != Belongs::Surely)
            .map(|position| &position.underlying)
            .collect();
        if all.len() == 1 && instruments.is_empty() { all.into_iter().cloned().collect() } else { named }
    }

    /// The holdings that have a summary beside their lots. Lots that only a date shows to be such must add up to it.
    fn summarised(&self) -> HashSet<StatedPosition> {
        let (mut summaries, mut dated) =
            (HashMap::<StatedPosition, f64>::new(), HashMap::<StatedPosition, f64>::new());
        for position in self.positions.iter().filter(|position| !(position.is_lot && position.is_lot_stated))
        {
            let quantity = position.quote.as_ref().ok().and_then(|quote| quote.quantity.get());
            if let Some((holding, quantity)) = position.holding().zip(quantity) {
                *(if position.is_lot { &mut dated } else { &mut summaries }).entry(holding).or_default() +=
                    quantity;
            }
        }
        summaries.retain(|holding, whole| dated.get(holding).is_none_or(|sum| (sum - *whole).abs() < 1e-6));
        summaries.into_keys().collect()
    }

    /// Returns the positions on the book's underlying, in the file's order, and lists the other rows in `reading`.
    pub fn finish(
        mut self,
        instruments: &mut Instruments,
        faults: &mut Faults,
        reading: &mut Reading,
    ) -> Vec<Quote> {
        let underlyings = self.underlyings(instruments);
        let recalls = |code: &str| {
            let stem =
                |name: &'_ String| if name.len() > 3 { name.chars().skip(1).collect() } else { name.clone() };
            underlyings.is_empty() || underlyings.iter().any(|name| code.contains(&stem(name)))
        };
        let has_lots = self.positions.iter().any(|position| position.is_lot);
        let summarised = if has_lots { self.summarised() } else { HashSet::new() };
        let mut kept = Vec::new();
        for position in std::mem::take(&mut self.positions) {
            let is_named = underlyings.contains(&position.underlying);
            let is_ours = |root: String| root == "VIX" || underlyings.contains(&root);
            if position.belongs == Belongs::IfNamed
                && !is_named
                && holding::root_before_terms(&position.label).is_some_and(is_ours)
            {
                let detail = format!(
                    "`{}` is a contract on the book's underlying, and cannot be read",
                    position.label
                );
                faults.push(Fault::in_file(position.line, None, detail));
                continue;
            }
            let reason = match position.belongs {
                Belongs::IfNamed if !is_named && underlyings.is_empty() => {
                    "shares, and `symbol` does not say that they are the underlying"
                }
                Belongs::IfNamed if !is_named => "shares of another underlying",
                Belongs::UnlessOtherIsNamed if !is_named && !underlyings.is_empty() => {
                    "on another underlying"
                }
                Belongs::IfAlike if !recalls(&position.underlying) => "on another underlying",
                _ if position.is_lot && position.holding().is_some_and(|own| summarised.contains(&own)) => {
                    "a lot of a position that has its summary"
                }
                _ => {
                    if position.belongs != Belongs::Surely && is_named {
                        instruments.admits(&position.underlying);
                    }
                    kept.push(position);
                    continue;
                }
            };
            self.pass_over(position.line, &position.label, reason);
        }
        multipliers::give(&mut kept, self.defaults.multiplier, self.findings);
        reading.list_passed_over(self.passed, self.passed_count);
        kept.into_iter()
            .filter_map(|position| position.quote.map_err(|fault| faults.push(fault)).ok())
            .collect()
    }
}
