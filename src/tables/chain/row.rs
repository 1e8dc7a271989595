//! One option, future or holding of the index from one row of a chain.

use std::cell::{Cell, RefCell};

use jiff::civil::{Date, Weekday};

use super::ChainDefaults;
use super::findings::{Finding, Findings};
use super::layout::Leg;
use super::quantity::Quantities;
use super::stamps::Stamps;
use super::words::{self, is_no_option, row_type};
use crate::fault::{Fault, excerpt};
use crate::market::listing::{self, FutureCode, ListedStyle, Root};
use crate::market::quote::{Id, OptionType, Product, Quote, RowType, Settlement};
use crate::market::stamp::Stamp;
use crate::tables::columns::normalise;
use crate::tables::conventions::CellParser;
use crate::tables::grid::CellGrid;
use crate::tables::instruments::family;
use crate::tables::numbers;
use crate::tables::row::CellRow;
use crate::tables::symbol::{self, Symbol};

macro_rules! columns {
    ($($meaning:ident)*) => {
        /// A leg's columns, looked up once.
        pub struct LegColumns {
            pub kind: Option<usize>,
            $(pub $meaning: Option<usize>),*
        }

        impl LegColumns {
            fn of(leg: &Leg) -> Self {
                Self { kind: leg.get("type"), $($meaning: leg.get(stringify!($meaning))),* }
            }
        }
    };
}
columns! {
    bid ask price last implied_vol symbol strike id expiry days calendar_days spot spot_bid spot_ask underlying root
    settlement am_settlement style forward rate dividend_yield last_trade_date multiplier
}

/// What a row's symbol or description says that it is.
#[derive(Clone, Copy, Default)]
pub struct Naming<'r> {
    pub symbol: Option<Symbol<'r>>,
    /// The code of the future that the row names, with the cell that holds it.
    pub future: Option<(&'r str, FutureCode)>,
    /// The underlying, for a row in which no column or root gives one.
    pub underlying: Option<&'r str>,
    /// The product, for a row whose type is not in a column of types.
    pub product: Option<Product>,
}

/// What a file's title and header say of all its rows.
#[derive(Clone, Copy)]
pub struct Heading<'a> {
    pub stamp: Option<Stamp>,
    pub underlying: Option<&'a str>,
}

/// What a row's root, underlying and expiry say together.
#[derive(Clone, Copy, Default)]
struct Listing {
    root: Option<Root>,
    style: ListedStyle,
    trades_overnight: bool,
    are_of_two_indices: bool,
}

type ListingMemo = ([Option<String>; 2], Option<Date>, Listing);

/// Reads one leg of each row as a [`Quote`].
pub struct RowReader<'a> {
    pub cells: &'a CellParser,
    pub columns: LegColumns,
    pub quantities: Quantities<'a>,
    stamps: Stamps<'a>,
    findings: &'a Findings,
    kind: Option<OptionType>,
    defaults: &'a ChainDefaults,
    /// The underlying that the title names.
    named: Option<Root>,
    titled_style: ListedStyle,
    /// What the quotes are divided by.
    divisor: f64,
    /// Whether the column of expiries says that it holds the last day of trading.
    is_last_trading_day: bool,
    /// The time of the latest trade so far.
    pub latest_trade: Cell<Option<Stamp>>,
    /// That of the row before, since rows come in runs.
    latest: RefCell<ListingMemo>,
}

impl<'a> RowReader<'a> {
    /// Prepares to read a leg's columns, and notes in the grid if its prices are in billionths.
    pub fn new(
        (cells, findings): (&'a CellParser, &'a Findings),
        leg: &Leg,
        defaults: &'a ChainDefaults,
        heading: Heading,
        grid: &mut CellGrid,
    ) -> Self {
        let quoted = ["ask", "price", "last"].into_iter().find_map(|meaning| leg.get(meaning));
        let divisor = if quoted.is_some_and(|column| grid.counts_billionths(column)) { 1e9 } else { 1.0 };
        Self {
            cells,
            columns: LegColumns::of(leg),
            quantities: Quantities::new(cells, findings, leg, grid),
            stamps: Stamps::new(cells, findings, leg, heading.stamp, &defaults.calendar),
            findings,
            kind: leg.kind,
            defaults,
            named: heading.underlying.map(Root::new),
            titled_style: ListedStyle::of(None, heading.underlying, true),
            divisor,
            is_last_trading_day: leg
                .get("expiry")
                .is_some_and(|column| normalise(cells.header(column)).starts_with("lasttrad")),
            latest_trade: Cell::default(),
            latest: RefCell::default(),
        }
    }

    /// Finds the option or the future that a row's symbol names. Options and futures may share a column.
    pub fn naming<'r>(&self, row: &CellRow<'r>) -> Naming<'r> {
        let LegColumns { symbol, kind, underlying, root, id, .. } = self.columns;
        let option = row.value(symbol).and_then(symbol::parse);
        let is_typed = row.value(kind).and_then(row_type) == Some(RowType::Future);
        let code = |column: Option<usize>| {
            let cell = row.value(column)?;
            // Only a known product's code makes a future of a row that has no such type.
            let is_sure = |code: &FutureCode| match code.index {
                Some(_) => is_typed || column == symbol,
                // An id such as `LEG1` has the shape of a code.
                None => is_typed && (column != id || row.value(underlying).or(row.value(root)).is_none()),
            };
            Some((cell, FutureCode::parse(cell).filter(is_sure)?))
        };
        let may_be_future = option.is_none() && (is_typed || (symbol.is_some() && row.value(kind).is_none()));
        let future =
            may_be_future.then(|| [symbol, root, underlying, id].into_iter().find_map(code)).flatten();
        Naming { symbol: option, future, underlying: None, product: future.map(|_| Product::Future) }
    }

    /// Tells whether the row is an option, a future or the index, as far as its names and its type say.
    pub fn instrument_of(&self, row: &CellRow, naming: &Naming) -> Product {
        let typed = row.value(self.columns.kind).and_then(row_type).map(|kind| kind.split().0);
        typed.or(naming.product).unwrap_or_default()
    }

    /// The name that tells this row's underlying from another's, or an empty one. `by_root` prefers the option's root.
    pub fn underlying<'r>(&self, row: &CellRow<'r>, naming: &Naming<'r>, by_root: bool) -> &'r str {
        let text = |column| row.value(column);
        // A book may hedge with a future of another name.
        if !by_root && self.instrument_of(row, naming) != Product::Option {
            return "";
        }
        if let Some(index) = naming.future.and_then(|(_, code)| code.index) {
            return index.name();
        }
        // Before 2011 one index had many roots, which Cboe's files give in brackets.
        let is_bracketed = text(self.columns.symbol)
            .is_some_and(|cell| cell.starts_with(|c: char| c.is_ascii_digit()) && cell.ends_with(')'));
        let of_symbol =
            naming.symbol.map(|symbol| symbol.root).filter(|root| !root.is_empty() && !is_bracketed);
        let underlying = text(self.columns.underlying).or(naming.underlying);
        let root = text(self.columns.root).or(of_symbol);
        let finer =
            || root.filter(|root| underlying.is_none_or(|underlying| family(root) == family(underlying)));
        (if by_root { finer().or(underlying) } else { underlying.or(root) }).unwrap_or_default()
    }

    fn listing(
        &self,
        root: Option<&str>,
        underlying: Option<&str>,
        expiry: Option<Date>,
        is_from_symbol: bool,
    ) -> Listing {
        let (names, day, found) = &mut *self.latest.borrow_mut();
        if (names[0].as_deref(), names[1].as_deref(), *day) != (root, underlying, expiry) {
            *names = [root, underlying].map(|name| name.map(String::from));
            *day = expiry;
            let is_index = |name: &str| Root::new(name).settlement.is_some();
            *found = Listing {
                root: Root::stated(root, underlying, expiry),
                style: ListedStyle::of(root, underlying, is_from_symbol),
                trades_overnight: root.or(underlying).is_some_and(listing::trades_overnight),
                are_of_two_indices: root.zip(underlying).is_some_and(|(root, underlying)| {
                    root != underlying
                        && is_index(root)
                        && is_index(underlying)
                        && family(root) != family(underlying)
                }),
            };
        }
        *found
    }

    fn lacks(&self, row: &CellRow, what: &str, column: Option<usize>) -> Fault {
        match (column, self.columns.symbol) {
            (Some(column), _) => self.cells.fault(row, column, &format!("must give the {what}")),
            (None, Some(column)) => self.cells.fault(
                row,
                column,
                &format!("is not an option symbol, and nothing else gives the {what}"),
            ),
            (None, None) => Fault::in_file(row.line, None, format!("has no {what}")),
        }
    }

    /// Whether the row, or this side of it, holds no contract.
    fn is_blank(&self, row: &CellRow, naming: &Naming) -> bool {
        let LegColumns { kind, strike, bid, ask, price, last, .. } = self.columns;
        let are_empty = |columns: &[Option<usize>]| columns.iter().all(|column| row.value(*column).is_none());
        let is_empty_side = self.kind.is_some() && are_empty(&[strike, bid, ask, price, last]);
        let is_untyped = kind.is_some() && are_empty(&[kind, strike]) && !self.quantities.has_columns();
        let is_named = naming.symbol.is_some() || naming.product.is_some();
        (!is_named && (is_empty_side || is_untyped)) || row.value(kind).is_some_and(is_no_option)
    }

    /// The row's instrument, type and strike.
    fn payoff(&self, row: &CellRow, naming: &Naming) -> Result<(Product, OptionType, f64), Fault> {
        let Self { cells, columns, .. } = self;
        let lettered = |cell: &str| {
            let (level, kind) = words::split_strike(cell);
            Some((numbers::parse(level, cells.decimal())?, kind))
        };
        let (strike, lettered_kind) = match cells.number(row, columns.strike) {
            Ok(strike) => (strike, None),
            Err(fault) => row
                .value(columns.strike)
                .and_then(lettered)
                .map(|(level, kind)| (Some(level), kind))
                .ok_or(fault)?,
        };
        // A column of types may call shares `stock`, and a row that is known without it needs none.
        let kind_column = if naming.product == Some(Product::Index) { None } else { columns.kind };
        let stated =
            cells.read(row, kind_column, row_type, "is neither call nor put, nor future or index")?;
        let coded = naming.symbol.map(|symbol| symbol.kind).or(lettered_kind);
        let implied = coded.or(self.kind).or(row.section.kind).or(self.defaults.kind);
        let (product, kind) = (stated.map(RowType::split))
            .or(naming.product.map(|product| (product, OptionType::Call)))
            .or(implied.map(|kind| (Product::Option, kind)))
            .ok_or_else(|| self.lacks(row, "option type", columns.kind))?;
        if product != Product::Option {
            return Ok((product, kind, strike.unwrap_or(0.0)));
        }
        if coded.is_some_and(|coded| coded != kind) {
            self.findings.add(Finding::TypeDiffers, row.line, || {
                "the type, which was used, is not that of the symbol".into()
            });
        }
        let coded = naming.symbol.map(|symbol| symbol.strike);
        // A column may be in thousandths, or in the unit that `strike_scale` says.
        let agree = |(strike, coded): &(f64, f64)| {
            [1.0, 1e-3, self.defaults.strike_scale.unwrap_or(1.0)]
                .iter()
                .any(|scale| (strike * scale / coded - 1.0).abs() < 1e-6)
        };
        if let Some((strike, coded)) = strike.zip(coded).filter(|both| !agree(both)) {
            self.findings.add(Finding::StrikeDiffers, row.line, || {
                format!("the strike is {strike}, which was used, and the symbol's is {coded}")
            });
        }
        Ok((product, kind, strike.or(coded).ok_or_else(|| self.lacks(row, "strike", columns.strike))?))
    }

    /// The expiry that the row's own cells give. An option that settles at the open stops trading on the day before,
    /// and Interactive Brokers gives that day.
    fn own_expiry(&self, row: &CellRow, naming: &Naming, root: Option<&str>) -> Result<Option<Date>, Fault> {
        let calendar = &self.defaults.calendar;
        let coded = naming.symbol.map(|symbol| symbol.expiry);
        let Some(stated) = self.cells.day(row, self.columns.expiry, calendar)? else { return Ok(coded) };
        if coded.map_or(!self.is_last_trading_day, |coded| coded == stated) {
            return Ok(Some(stated));
        }
        let root = root.map(Root::new);
        let next = calendar.sessions_after(stated).next().unwrap_or(stated);
        let is_eve = match (coded, root) {
            (Some(coded), _) => calendar.on_or_before(coded) == next,
            // VIX's futures trade on the morning of their expiry, and its options do not.
            (None, Some(Root::VIX)) => naming.future.is_none() && stated.weekday() != Weekday::Wednesday,
            (None, _) => {
                listing::third_friday(next).map(|friday| calendar.on_or_before(friday)) == Some(next)
            }
        };
        let is_eve =
            is_eve && row.value(self.columns.settlement).and_then(words::settlement) != Some(Settlement::Pm);
        if is_eve && root.is_some_and(|root| root.settlement == Some(Settlement::Am)) {
            self.findings.add(Finding::LastTradingDay, row.line, || {
                format!(
                    "{stated} is the last day of trading, so the expiry was taken to be the open of {next}"
                )
            });
            return Ok(Some(next));
        }
        let is_of_opening_index = || {
            row.value(self.columns.underlying)
                .is_some_and(|name| Root::new(name).settlement == Some(Settlement::Am))
        };
        if is_eve && root.is_none() && is_of_opening_index() {
            self.findings.add(Finding::MayBeLastTradingDay, row.line, || {
                format!("{stated} was taken as the expiry, but is also the last day of trading of the options that settle at the open of {next}; a column of roots tells them apart")
            });
        }
        if let Some(coded) =
            coded.filter(|coded| calendar.on_or_before(*coded) != calendar.on_or_before(stated))
        {
            self.findings.add(Finding::ExpiryDiffers, row.line, || {
                format!("the expiry is {stated}, which was used, and the symbol's is {coded}")
            });
        }
        Ok(Some(stated))
    }

    fn whole_days(&self, row: &CellRow, column: Option<usize>) -> Result<Option<u16>, Fault> {
        let whole = |cell: &str| {
            numbers::parse(cell.trim_end_matches('d'), self.cells.decimal())
                .filter(|days| (0.0..65_000.0).contains(days) && (days - days.round()).abs() < 0.05)
        };
        Ok(self
            .cells
            .read(row, column, whole, "is not a whole number of days")?
            .map(|days| days.round() as u16))
    }

    /// Reads the row's quote; `None` where the row, or this side of it, holds no contract.
    pub fn quote(&self, row: &CellRow, naming: &Naming) -> Result<Option<Quote>, Fault> {
        if self.is_blank(row, naming) {
            return Ok(None);
        }
        let Self { cells, columns, defaults, .. } = self;
        let section = row.section;
        let number = |column| cells.number(row, column);
        let text = |column| row.value(column);
        let (product, kind, strike) = self.payoff(row, naming)?;
        let of_symbol = naming.symbol.map(|symbol| symbol.root).filter(|root| !root.is_empty());
        let root = of_symbol.or(naming.future.map(|(cell, _)| cell)).or(text(columns.root));
        let underlying = text(columns.underlying).or(naming.underlying);

        let days = self.whole_days(row, columns.days)?.map(u32::from);
        let calendar_days = self.whole_days(row, columns.calendar_days)?;
        let future = naming.future.map(|(_, code)| code).filter(|code| code.index.is_some());
        let is_counted = days.is_some() || calendar_days.is_some();
        let is_overruled = !section.is_sure && (defaults.expiry.is_some() || defaults.days.is_some());
        let titled = if is_overruled || is_counted {
            None
        } else {
            section.expiry.and_then(|day| day.resolve(cells.order()))
        };
        let (expiry, days) = match self.own_expiry(row, naming, root)?.or(titled) {
            Some(expiry) => (Some(expiry), None),
            None if is_counted => (None, days),
            None if future.is_some() => (None, None),
            None if defaults.expiry.is_some() || defaults.days.is_some() => (defaults.expiry, defaults.days),
            None if product == Product::Index => (None, None),
            None => {
                return Err(self.lacks(
                    row,
                    "expiry",
                    columns.expiry.or(columns.days).or(columns.calendar_days),
                ));
            }
        };

        // A title names the underlying and not the root, and only the monthly options settle at the open.
        let is_monthly = || expiry.is_some_and(|day| listing::third_friday(day) == Some(day));
        let named = self.named.filter(|named| {
            root.or(underlying).is_none() && (named.is_vix || (section.is_sure && is_monthly()))
        });
        let Listing { root: stated_root, style, trades_overnight, are_of_two_indices } =
            self.listing(root, underlying, expiry, of_symbol.is_some());
        let flagged = cells.read(row, columns.am_settlement, words::settlement_flag, "is neither 0 nor 1")?;
        let settlement = cells.read(row, columns.settlement, words::settlement, "is neither am nor pm")?;
        if settlement == Some(Settlement::Am)
            && stated_root.is_some_and(|root| root.settlement == Some(Settlement::Pm))
        {
            self.findings.add(Finding::SettlementDiffers, row.line, || {
                "the settlement is am, which was used, and the root's is pm".into()
            });
        }
        if are_of_two_indices {
            self.findings.add(Finding::UnderlyingDiffers, row.line, || {
                format!(
                    "the underlying is {}, and the root is {}",
                    excerpt(underlying.unwrap_or_default()),
                    excerpt(root.unwrap_or_default())
                )
            });
        }
        let spot_mid =
            number(columns.spot_bid)?.zip(number(columns.spot_ask)?).map(|(bid, ask)| 0.5 * (bid + ask));
        // Interactive Brokers writes −1 for a side that has no quote, and Databento the largest integer.
        let quoted = |column| {
            let stated = number(column)?.filter(|quote| *quote != -1.0 && *quote != i64::MAX as f64);
            Ok::<_, Fault>(stated.map(|quote| quote / self.divisor))
        };
        let id = if defaults.keep_ids { text(columns.id).or(text(columns.symbol)) } else { None };
        if let Ok(Some(traded)) = cells.stamp(row, columns.last_trade_date) {
            let both = self.latest_trade.get().into_iter().chain([traded]);
            self.latest_trade.set(both.max_by_key(|stamp| (stamp.date, stamp.time)));
        }
        let titled_rate = if defaults.has_rate { None } else { section.rate };
        Ok(Some(Quote {
            id: id.map(|id| Box::new(Id::Text(id.into()))),
            product,
            kind,
            strike,
            days,
            expiry,
            future,
            calendar_days: calendar_days.or(section.calendar_days),
            settlement: settlement.or(section.settlement).or(flagged),
            // A column of styles may mean something else, such as standard or weekly.
            exercise: text(columns.style).and_then(words::exercise),
            listed_style: if root.or(underlying).is_some() { style } else { self.titled_style },
            twin: None,
            root: stated_root.or(named),
            names_underlying: root.or(underlying).is_some(),
            trades_overnight,
            quantity: self.quantities.read(row)?.into(),
            multiplier: number(columns.multiplier)?.into(),
            in_volatility: false,
            // Only one filter reads it, so a cell that is no date fails nothing.
            last_trade_date: cells.day(row, columns.last_trade_date, &defaults.calendar).ok().flatten(),
            stamp: self.stamps.read(row)?,
            spot: number(columns.spot)?
                .filter(|spot| *spot != 0.0)
                .or(spot_mid.filter(|spot| *spot != 0.0))
                .or(section.spot)
                .into(),
            // Vendors write 0 or -99.99 for a forward or a volatility that they lack.
            forward: number(columns.forward)?.filter(|forward| *forward > 0.0).or(section.forward).into(),
            implied_vol: number(columns.implied_vol)?.filter(|volatility| *volatility > 0.0).into(),
            rate: number(columns.rate)?.or(titled_rate).into(),
            dividend_yield: number(columns.dividend_yield)?.into(),
            bid: quoted(columns.bid)?.into(),
            ask: quoted(columns.ask)?.into(),
            price: quoted(columns.price.or(columns.last))?.into(),
            line: Some(row.line),
        }))
    }
}
