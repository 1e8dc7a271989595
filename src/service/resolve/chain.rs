//! From a request's options, inline or in a file, to resolved contracts.

use std::sync::Arc;

use jiff::SignedDuration;
use jiff::civil::Date;

use crate::fault::{Error, Result, ensure};
use crate::market::Instant;
use crate::market::Market;
use crate::market::calendar::Calendar;
use crate::market::contract::Contract;
use crate::market::futures::VIX_LEVELS;
use crate::market::listing::Root;
use crate::market::quote::{OptionType, Product, Quote, Settlement, Underlying};
use crate::market::stamp::Stamp;
use crate::market::terms::{self, Terms};
use crate::market::{implied, overnight, sanity, snapshots};
use crate::marks::Mark;
use crate::marks::vix::VixMark;
use crate::notice::{NoticeKind, Notices};
use crate::service::replies::wording::errors::in_chain;
use crate::service::requests::checks::check_date;
use crate::service::requests::groups::ChainFields;
use crate::service::requests::input::Table;
use crate::service::requests::market::StatedSpot;
use crate::service::{Context, Form};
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
    pub delay_minutes: Option<u16>,
    pub underlying: Option<Underlying>,
    /// For rows that state none.
    pub multiplier: Option<f64>,
    pub market: StatedSpot,
    pub calendar: Calendar,
    pub conventions: Arc<Market>,
    pub hints: Hints,
    /// Supplies the time, spot, forwards and rates that nothing else does.
    pub mark: Option<Arc<Mark>>,
    pub vix_mark: Option<Arc<VixMark>>,
    /// Whether the chain is to be marked. A stated time then picks one chain out of a panel.
    pub to_mark: bool,
}

pub struct Chain {
    pub quotes: Vec<Quote>,
    pub contracts: Vec<Contract>,
    /// The last one, in a panel.
    pub at: Instant,
    pub calendar: Calendar,
    pub market: Arc<Market>,
    pub reading: Option<Reading>,
    /// The prices that were taken from rows of positions, by row, so that they could not pass for the market's.
    pub own_prices: Vec<(usize, f64)>,
}

impl ChainFields {
    pub fn facts(&self, hints: Hints, conventions: Arc<Market>) -> Facts {
        let Self {
            option_type,
            expiry,
            days,
            settlement,
            quotes_in,
            strike_scale,
            delay_minutes,
            underlying,
            ..
        } = *self;
        Facts {
            option_type,
            expiry,
            days,
            settlement,
            quotes_in,
            strike_scale,
            delay_minutes,
            underlying,
            market: self.now.market(),
            calendar: conventions.calendar.clone(),
            conventions,
            hints,
            multiplier: None,
            mark: None,
            vix_mark: None,
            to_mark: false,
        }
    }
}

impl Facts {
    /// Reads the request's options, and resolves their times, forwards and rates.
    pub fn load(mut self, form: Form, inline: Option<Vec<Quote>>, context: &mut Context) -> Result<Chain> {
        let (limits, table) = (context.service.limits, form.table);
        check_date(self.expiry, "/expiry")?;
        ensure(self.expiry.is_none() || self.days.is_none(), "/days", "give `days` or `expiry`, not both")?;
        ensure(
            self.delay_minutes.is_none_or(|minutes| minutes <= 120),
            "/delay_minutes",
            "`delay_minutes` is in minutes, and must be from 0 to 120",
        )?;
        let delay = SignedDuration::from_mins(self.delay_minutes.unwrap_or(0).into());
        let mut stated = self.market.stated(&self.calendar)?;
        let (mut quotes, reading, latest) = match Table::given(inline, context.files.table.take(), table)? {
            Table::Inline(mut quotes) => {
                self.name_underlying(&mut quotes);
                let latest = self.complete(&mut quotes, stated, delay, &mut context.notices)?;
                (quotes, None, latest)
            }
            Table::File(file) => {
                let (mut quotes, mut title, reading) = self.read(form, &file, context)?;
                self.name_underlying(&mut quotes);
                let out_of_hours =
                    overnight::find_live(&mut quotes, &mut title.stamp, (&self.calendar, delay));
                let mut own = snapshots::align(&mut quotes, &self.calendar, delay, &mut context.notices);
                let titled = title.stamp.map(|stamp| stamp.instant(&self.calendar, delay));
                if let Some(wanted) = stated.filter(|_| self.to_mark && own.len() > 1) {
                    let picked = self.pick(&mut quotes, &own, wanted)?;
                    (own, stated) = (vec![picked], Some(picked));
                }
                // A time that the request gives has its own notice.
                if own.len() > 1 || stated.is_none() || stated == own.first().copied().or(titled) {
                    context.notices.extend(out_of_hours);
                }
                if own.len() > 1 {
                    if stated.take().is_some() {
                        context.warn(NoticeKind::VALUATION_DATE_IGNORED, "`valuation_date` or `valuation_time` was ignored: the file holds several, and each row has its own");
                    }
                } else {
                    stated =
                        self.override_file(&mut quotes, own.first().copied().or(titled), stated, context);
                }
                self.market.spot = self.market.spot.or(title.spot);
                (quotes, Some(reading), own.last().copied())
            }
        };
        if quotes.len() > limits.rows(form.is_bulk) {
            return Err(tables::chain::too_many(limits.rows(form.is_bulk)));
        }
        let StatedSpot { spot, rate, dividend_yield, .. } = self.market;
        let mark = self.mark.as_deref();
        keep_vix_levels(&mut quotes, spot);

        let stated = stated.or(self.marked_at().filter(|_| latest.is_none()));
        terms::date_expiries(&mut quotes, stated.map(|at| at.local.date()), &self.calendar);
        let at = stated.or(latest).unwrap_or_else(|| Instant::close(self.calendar.today(), &self.calendar));
        if reading.is_some() && stated.or(latest).is_none() {
            check_undated(&quotes, at.date, context)?;
        }
        let own_prices = self.withhold_own_prices(&mut quotes);
        let (settlement, max_days) = (self.settlement, limits.max_days);
        let terms = Terms {
            to_mark: self.to_mark,
            // An option on a coin is quoted against the future of its own expiry.
            spot_slack: if self.quotes_in == Some(QuoteUnit::Underlying) {
                0.0
            } else {
                terms::USUAL_SPOT_SLACK
            },
            spot: self.market.or_of(mark).spot,
            rate,
            dividend_yield,
            settlement,
            at,
            market: self.conventions,
            max_days,
            remembered: mark.map(Mark::carry),
            vix_rates: self.vix_mark.as_deref().map(VixMark::rates),
        };
        context.memory.grow(quotes.len(), size_of::<Contract>())?;
        let contracts =
            terms::resolve(&quotes, &terms, &mut context.notices).map_err(|error| in_chain(table, error))?;
        implied::price_volatilities(&contracts, &mut quotes);
        if spot.is_some()
            && is_panel(
                contracts
                    .iter()
                    .zip(&quotes)
                    .filter(|(_, quote)| quote.spot.get().is_none() && !quote.is_vix())
                    .map(|(contract, _)| contract),
            )
        {
            context.warn(
                NoticeKind::ONE_SPOT_FOR_PANEL,
                "one `spot` served for several quote dates; give each row its own",
            );
        }
        sanity::warn(&contracts, &quotes, &mut context.notices);
        let at = contracts.iter().map(|contract| contract.at()).max().unwrap_or(at);
        Ok(Chain {
            quotes,
            contracts,
            at,
            calendar: self.calendar,
            market: terms.market,
            reading,
            own_prices,
        })
    }

    fn marked_at(&self) -> Option<Instant> {
        self.mark.as_ref().map(|mark| mark.at).or(self.vix_mark.as_ref().map(|mark| mark.at))
    }

    /// A position's price may be what was paid for it. Wherever a mark or real quotes give the market, it has no say.
    fn withhold_own_prices(&self, quotes: &mut [Quote]) -> Vec<(usize, f64)> {
        let is_own = |quote: &Quote| quote.product == Product::Option && quote.has_only_own_price();
        if self.marked_at().is_none()
            && !(self.to_mark
                && quotes.iter().any(|quote| quote.quantity.get().is_none() && quote.is_quoted()))
        {
            return Vec::new();
        }
        let rows = quotes.iter_mut().enumerate().filter(|(_, quote)| is_own(quote));
        rows.filter_map(|(row, quote)| Some((row, std::mem::take(&mut quote.price).get()?))).collect()
    }

    fn name_underlying(&self, quotes: &mut [Quote]) {
        if self.underlying == Some(Underlying::Vix) {
            quotes
                .iter_mut()
                .filter(|quote| !quote.names_underlying)
                .for_each(|quote| quote.root = Some(Root::VIX));
        }
    }

    /// Keeps the latest snapshot of the wanted day that is not after the wanted time.
    fn pick(&self, quotes: &mut Vec<Quote>, times: &[Instant], wanted: Instant) -> Result<Instant> {
        let picked = *times
            .iter()
            .rfind(|at| [at.date, at.local.date()].contains(&wanted.date) && at.local <= wanted.local)
            .ok_or_else(|| {
                let (first, last) = (times[0].local, times[times.len() - 1].local);
                Error::at(
                    "/valuation_date",
                    format!(
                        "the file has no quotes of {} up to that time; it runs from {first} to {last}",
                        wanted.date
                    ),
                )
            })?;
        quotes.retain(|quote| quote.stamp == Some(Stamp::of(picked, &self.calendar)));
        Ok(picked)
    }

    /// Fills in what options given as JSON leave out, and returns the latest time among them.
    fn complete(
        &self,
        quotes: &mut [Quote],
        stated: Option<Instant>,
        delay: SignedDuration,
        notices: &mut Notices,
    ) -> Result<Option<Instant>> {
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
        for quote in quotes.iter_mut() {
            if quote.days.is_none() && quote.expiry.is_none() {
                (quote.days, quote.expiry) = (self.days, self.expiry);
            }
            // A row that only repeats the date takes the request's time of day.
            quote.stamp.take_if(|stamp| stated.is_some_and(|at| *stamp == at.date.into()));
        }
        notices.extend(overnight::find_live(quotes, &mut None, (&self.calendar, delay)));
        Ok(snapshots::align(quotes, &self.calendar, delay, notices).pop())
    }

    /// The request's spot and time replace those of a file that is one chain. Returns the time to value at.
    fn override_file(
        &self,
        quotes: &mut [Quote],
        own: Option<Instant>,
        stated: Option<Instant>,
        context: &mut Context,
    ) -> Option<Instant> {
        // A time of day adds to a file that has only the date.
        let differs = |(own, stated): &(Instant, Instant)| {
            own.date != stated.date || (own != stated && *own != Instant::close(own.date, &self.calendar))
        };
        if let Some((own, stated)) = own.zip(stated).filter(differs) {
            let name = |at: Instant| {
                if at == Instant::close(at.date, &self.calendar) {
                    format!("the close of {}", at.date)
                } else {
                    at.local.to_string()
                }
            };
            context.warn(
                NoticeKind::VALUATION_DATE_DIFFERS,
                format!("the file is of {}, and was valued at {} as asked", name(own), name(stated)),
            );
        }
        let is_all_vix = quotes.iter().all(Quote::is_vix);
        for quote in quotes {
            let stated =
                self.market.spot.filter(|spot| !quote.is_vix() || (is_all_vix && VIX_LEVELS.contains(spot)));
            (quote.stamp, quote.spot) = (None, stated.or(quote.spot.get()).into());
        }
        stated.or(own)
    }

    /// A file's quotes as they were written, with nothing resolved.
    pub fn read(
        &self,
        form: Form,
        file: &Source,
        context: &mut Context,
    ) -> Result<(Vec<Quote>, Title, Reading)> {
        /// The fewest bytes that an option usually takes in a file.
        const BYTES_A_QUOTE: usize = 16;
        let max_options = context.service.limits.rows(form.is_bulk);
        context.memory.grow(max_options.min(file.estimate_rows(BYTES_A_QUOTE)?), size_of::<Quote>())?;
        let facts = tables::chain::Facts {
            kind: self.option_type,
            expiry: self.expiry,
            days: self.days,
            spot: self.market.or_of(self.mark.as_deref()).spot,
            multiplier: self.multiplier,
            has_rate: self.market.rate.is_some(),
            is_on_vix: self.underlying == Some(Underlying::Vix),
            quotes_in: self.quotes_in,
            strike_scale: self.strike_scale,
            calendar: self.calendar.clone(),
            keep_ids: !form.is_bulk || self.to_mark,
            max_options,
            max_positions: context.service.limits.max_options,
        };
        let tables::chain::Chain { quotes, spot, stamp, american, inferred, reading } =
            tables::chain::read(file, &self.hints, &facts)?;
        context.warn_of_reading(&reading);
        for unit in inferred {
            let remedy = match unit {
                Inferred::StrikesInThousandths => "; `strike_scale` says otherwise",
                Inferred::QuotesAreVolatilities => "; `quotes_in` says otherwise",
                Inferred::VolatilitiesInPercent | Inferred::CarryInPercent => "; `units` says otherwise",
            };
            context.warn(NoticeKind::UNITS_INFERRED, format!("{}{remedy}", unit.note()));
        }
        if let Some(why) = american {
            context.warn(NoticeKind::AMERICAN, format!("{why}; {}", crate::market::notice::AMERICAN));
        }
        Ok((quotes, Title { spot, stamp }, reading))
    }
}

/// A row on VIX has VIX for its spot. The request's `spot` is that only where no row is on the index.
fn keep_vix_levels(quotes: &mut [Quote], spot: Option<f64>) {
    if !quotes.iter().any(Quote::is_vix) {
        return;
    }
    let shared = spot.filter(|_| quotes.iter().all(Quote::is_vix));
    for quote in quotes.iter_mut().filter(|quote| quote.is_vix()) {
        quote.spot = quote.spot.get().or(shared).filter(|level| VIX_LEVELS.contains(level)).into();
    }
}

/// What the rows above a file's header say.
pub struct Title {
    pub spot: Option<f64>,
    pub stamp: Option<Stamp>,
}

/// Whether the contracts are of more than one date.
pub fn is_panel<'a>(mut contracts: impl Iterator<Item = &'a Contract>) -> bool {
    contracts.next().is_some_and(|first| contracts.any(|contract| contract.at() != first.at()))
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
            NoticeKind::UNDATED_FILE,
            format!(
                "the file gives no date, so its quotes were taken to be of \
             {today}; `valuation_date` says otherwise"
            ),
        );
    }
    Ok(())
}
