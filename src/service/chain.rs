//! From a request's options, inline or in a file, to resolved contracts.

use jiff::civil::Date;

use super::input::Table;
use super::request::{Market, check_date};
use super::{Context, Request};
use crate::error::{Result, ensure};
use crate::market::calendar::Calendar;
use crate::market::contract::{self, Contract, Terms};
use crate::market::quote::{OptionType, Quote, Settlement};
use crate::market::sanity;
use crate::market::stamp::Stamp;
use crate::tables::chain::{Inferred, QuoteUnit};
use crate::tables::source::Source;
use crate::tables::{self, Hints, Reading};

/// What a request says of all its options.
pub struct Facts {
    pub option_type: Option<OptionType>,
    pub expiry: Option<Date>,
    pub days: Option<u32>,
    pub settlement: Option<Settlement>,
    pub quotes_in: Option<QuoteUnit>,
    pub strike_scale: Option<f64>,
    pub market: Market,
    pub calendar: Calendar,
    pub hints: Hints,
}

pub struct Chain {
    pub quotes: Vec<Quote>,
    pub contracts: Vec<Contract>,
    /// The last one, in a panel.
    pub valuation_date: Date,
    pub reading: Option<Reading>,
}

impl Facts {
    pub fn load<R: Request>(mut self, inline: Option<Vec<Quote>>, context: &mut Context) -> Result<Chain> {
        let (limits, table) = (context.service.limits, R::TABLE);
        check_date(self.expiry, "/expiry")?;
        ensure(self.expiry.is_none() || self.days.is_none(), "/days", "give `days` or `expiry`, not both")?;
        let (mut quotes, reading) = match Table::given(inline, context.files.table.take(), table)? {
            Table::Inline(mut quotes) => {
                ensure(
                    self.quotes_in.is_none(),
                    "/quotes_in",
                    "is for a file; in JSON, give each option's `implied_vol`",
                )?;
                ensure(
                    self.strike_scale.is_none(),
                    "/strike_scale",
                    "is for a file; in JSON, give the strikes themselves",
                )?;
                for quote in quotes.iter_mut().filter(|quote| quote.days.is_none() && quote.expiry.is_none())
                {
                    (quote.days, quote.expiry) = (self.days, self.expiry);
                }
                (quotes, None)
            }
            Table::File(file) => {
                self.read::<R>(&file, context).map(|(quotes, reading)| (quotes, Some(reading)))?
            }
        };
        if quotes.len() > limits.rows(R::BULK) {
            return Err(tables::chain::too_many(limits.rows(R::BULK)));
        }
        let Market { spot, rate, dividend_yield, stamp } = self.market;
        let stated = stamp.map(|stamp| stamp.session(&self.calendar));
        contract::date_expiries(&mut quotes, stated, &self.calendar);
        let latest = quotes.iter().filter_map(|quote| Some(quote.stamp?.session(&self.calendar))).max();
        let valuation_date = stated.or(latest).unwrap_or_else(|| self.calendar.today());
        if reading.is_some() && stated.or(latest).is_none() {
            check_undated(&quotes, valuation_date, context)?;
        }
        let (settlement, calendar, max_days) = (self.settlement, self.calendar, limits.max_days);
        let terms = Terms { spot, rate, dividend_yield, settlement, valuation_date, calendar, max_days };
        context.memory.grow(quotes.len(), size_of::<Contract>())?;
        let contracts = contract::resolve(&quotes, table, &terms, &mut context.notices)?;
        contract::price_volatilities(&contracts, &mut quotes);
        if spot.is_some()
            && is_panel(
                contracts
                    .iter()
                    .zip(&quotes)
                    .filter(|(_, quote)| quote.spot.get().is_none())
                    .map(|(contract, _)| contract),
            )
        {
            context.warn(
                "one_spot_for_panel",
                "one `spot` served for several quote dates; give each row its own",
            );
        }
        sanity::warn(&contracts, &quotes, &mut context.notices);
        let valuation_date = contracts.iter().map(|contract| contract.date).max().unwrap_or(valuation_date);
        Ok(Chain { quotes, contracts, valuation_date, reading })
    }

    /// The request's spot and date replace a file's own, unless the file is a panel of several dates.
    fn read<R: Request>(&mut self, file: &Source, context: &mut Context) -> Result<(Vec<Quote>, Reading)> {
        /// The fewest bytes that an option usually takes in a file.
        const BYTES_A_QUOTE: usize = 16;
        let max_options = context.service.limits.rows(R::BULK);
        let size = context.make_room(file)?;
        context.memory.grow(max_options.min(size / BYTES_A_QUOTE), size_of::<Quote>())?;
        let facts = tables::chain::Facts {
            kind: self.option_type,
            expiry: self.expiry,
            days: self.days,
            spot: self.market.spot,
            quotes_in: self.quotes_in,
            strike_scale: self.strike_scale,
            calendar: self.calendar.clone(),
            keep_ids: !R::BULK,
            max_options,
        };
        let tables::chain::Chain { mut quotes, spot, stamp, american, inferred, reading } =
            tables::chain::read(file, &self.hints, &facts)?;
        context.warn_of_reading(&reading);
        for unit in inferred {
            let remedy = match unit {
                Inferred::StrikesInThousandths => "; `strike_scale` says otherwise",
                Inferred::QuotesAreVolatilities => "; `quotes_in` says otherwise",
                Inferred::VolatilitiesInPercent => "",
            };
            context.warn("units_inferred", format!("{}{remedy}", unit.note()));
        }
        if let Some(why) = american {
            context.warn("american", format!("{why}; {}", super::wording::AMERICAN));
        }
        let session = |stamp: Option<Stamp>| stamp.map(|stamp| stamp.session(&self.calendar));
        let (market, first) = (&mut self.market, quotes.first().and_then(|quote| quote.stamp));
        if quotes.iter().any(|quote| quote.stamp != first && session(quote.stamp) != session(first)) {
            if market.stamp.take().is_some() {
                context.warn(
                    "valuation_date_ignored",
                    "`valuation_date` was ignored: the file holds several dates, and each row has its own",
                );
            }
        } else {
            let own = first.or(stamp);
            if let Some((own, stated)) =
                session(own).zip(session(market.stamp)).filter(|(own, stated)| own != stated)
            {
                context.warn(
                    "valuation_date_differs",
                    format!("the file is of {own}, and was valued at {stated} as asked"),
                );
            }
            market.stamp = market.stamp.or(own);
            for quote in &mut quotes {
                (quote.stamp, quote.spot) = (None, market.spot.or(quote.spot.get()).into());
            }
        }
        market.spot = market.spot.or(spot);
        Ok((quotes, reading))
    }
}

/// Whether the contracts are of more than one date.
pub fn is_panel<'a>(mut contracts: impl Iterator<Item = &'a Contract>) -> bool {
    contracts.next().is_some_and(|first| contracts.any(|contract| contract.date != first.date))
}

/// An old file without a date would come back as a table of nulls.
fn check_undated(quotes: &[Quote], today: Date, context: &mut Context) -> Result<()> {
    let expiries = || quotes.iter().filter_map(|quote| quote.expiry);
    ensure(
        2 * expiries().filter(|expiry| *expiry < today).count() <= quotes.len(),
        "/valuation_date",
        "`valuation_date` is required: the file gives no date of its own, and most of its options have expired",
    )?;
    if expiries().next().is_some() && quotes.iter().any(Quote::is_quoted) {
        context.warn(
            "undated_file",
            format!(
                "the file gives no date, so its quotes were taken to be of \
             {today}; `valuation_date` says otherwise"
            ),
        );
    }
    Ok(())
}

impl Context<'_> {
    /// Checks a file's size before it is parsed, and returns it. A workbook is held whole, twice over.
    pub(super) fn make_room(&mut self, file: &Source) -> Result<usize> {
        let size = file.size()? as usize;
        self.memory.grow(size, if file.is_archive()? { 3 } else { 0 })?;
        Ok(size)
    }
}
