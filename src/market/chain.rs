//! A chain: the rows that were stated, each with its contract.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;

use super::american::resolve::{ResolvedRows, resolve};
use super::calendar::Frequency;
use super::contract::Contract;
use super::conventions::SHARES_MARKET;
use super::dividends::{Dividend, DividendsByTime};
use super::error::ChainError;
use super::event::StatedEvent;
use super::futures::VIX_LEVELS;
use super::instrument::Exercise;
use super::listing::Root;
use super::notice::ChainNotice;
use super::quote::{Product, Quote, Underlying};
use super::spot;
use super::stamp::Stamp;
use super::terms::Terms;
use super::{Instant, Market, overnight, sanity, snapshots};
use crate::market::resolution;
use crate::notice::Notices;
use crate::numerics::stats::median;

/// Options, futures or positions, at one moment or in a panel of several.
pub struct Chain {
    pub quotes: Vec<Quote>,
    /// The resolved contract of each quote, in the same order.
    pub contracts: Vec<Contract>,
    /// The valuation time, which in a panel is the last.
    pub at: Instant,
    pub market: Arc<Market>,
    /// The index's level, if the caller stated it. Beside rows on VIX alone, a level that VIX can have is VIX.
    pub stated_spot: Option<f64>,
    /// The prices that were taken from rows of positions, by row, so that they could not pass for the market's.
    pub own_prices: Vec<(usize, f64)>,
    pub events: Vec<StatedEvent>,
    pub dividends: DividendsByTime,
    /// The spot that was stated, where American quotes imply another, which the contracts then have.
    pub stale_spot: Option<f64>,
    /// The preset that the chain itself showed to be its market, if it did.
    pub inferred_market: Option<&'static str>,
}

/// What the rows above a file's header say.
#[derive(Clone, Copy)]
pub struct Title {
    pub spot: Option<f64>,
    pub stamp: Option<Stamp>,
}

impl Chain {
    /// Builds a chain from rows that a program wrote. A row's own time and spot stand, and `terms` fill in the rest.
    pub fn of_rows(
        mut quotes: Vec<Quote>,
        mut terms: Terms,
        notices: &mut Notices,
    ) -> Result<Self, ChainError> {
        let calendar = &terms.market.calendar;
        name_underlying(&mut quotes, terms.underlying);
        for quote in &mut quotes {
            // A row that only repeats the date takes the stated time of day.
            quote.stamp.take_if(|stamp| terms.time.is_some_and(|at| *stamp == at.date.into()));
        }
        notices.extend(overnight::find_live(&mut quotes, &mut None, (calendar, terms.delay)));
        let latest = snapshots::align(&mut quotes, calendar, terms.delay, notices).pop();
        date_expiries(&mut quotes, &mut terms, latest);
        let stated_spot = terms.spot;
        Self::resolved(quotes, terms, stated_spot, notices)
    }

    /// Builds a chain from a saved file. The terms' time and spot replace those of a file that is one chain, and for a
    /// mark they pick one chain out of a panel.
    pub fn of_file(
        mut quotes: Vec<Quote>,
        mut title: Title,
        mut terms: Terms,
        notices: &mut Notices,
    ) -> Result<Self, ChainError> {
        let market = terms.market.clone();
        let calendar = &market.calendar;
        name_underlying(&mut quotes, terms.underlying);
        let out_of_hours = overnight::find_live(&mut quotes, &mut title.stamp, (calendar, terms.delay));
        let mut times = snapshots::align(&mut quotes, calendar, terms.delay, notices);
        if let Some(wanted) = terms.time
            && terms.to_mark
            && times.len() > 1
        {
            let picked = latest_up_to(wanted, &times)?;
            quotes.retain(|quote| quote.stamp == Some(Stamp::of(picked, calendar)));
            times = vec![picked];
            terms.time = Some(picked);
        }
        let own = times.first().copied().or(title.stamp.map(|stamp| stamp.instant(calendar, terms.delay)));
        // A time that the caller gives has its own notice.
        if times.len() > 1 || terms.time.is_none() || terms.time == own {
            notices.extend(out_of_hours);
        }
        if times.len() > 1 {
            notices.push_if(terms.time.take().is_some(), ChainNotice::ValuationDateIgnored);
        } else {
            notices.extend(own.zip(terms.time).and_then(|(own, stated)| other_time(own, stated, &market)));
            override_rows(&mut quotes, terms.spot);
            terms.time = terms.time.or(own);
        }
        let stated_spot = terms.spot;
        terms.spot = terms.spot.or(title.spot);
        date_expiries(&mut quotes, &mut terms, times.pop());
        if terms.time.is_none() {
            check_undated(&quotes, terms.instant().date, notices)?;
        }
        Self::resolved(quotes, terms, stated_spot, notices)
    }

    fn resolved(
        mut quotes: Vec<Quote>,
        mut terms: Terms,
        stated_spot: Option<f64>,
        notices: &mut Notices,
    ) -> Result<Self, ChainError> {
        if terms.market.calendar.frequency != Frequency::default() && quotes.iter().any(Quote::is_vix) {
            return Err(ChainError::VixInOtherYear);
        }
        keep_vix_levels(&mut quotes, terms.spot);
        let own_prices = withhold_own_prices(&mut quotes, &terms);
        let stated_spot = stated_spot.map(|spot| terms.meant_spot(spot));
        let is_spot_open = settle_spot(&mut quotes, &mut terms, notices)?;
        let ResolvedRows { contracts, dividends, stale_spot } =
            resolve(&mut quotes, &terms, is_spot_open, notices)?;
        let is_american = |contract: &Contract| contract.instrument().exercise == Exercise::American;
        let inferred_market =
            (terms.is_market_open && contracts.iter().any(is_american)).then_some(SHARES_MARKET);
        if terms.multiplier.is_some() {
            quotes
                .iter_mut()
                .for_each(|quote| quote.multiplier = quote.multiplier.get().or(terms.multiplier).into());
        }
        let rows = contracts.iter().zip(&quotes);
        let sharing_spot = rows.filter(|(_, quote)| quote.spot.get().is_none() && !quote.is_vix());
        let is_shared_by_panel = terms.spot.is_some() && is_panel(sharing_spot.map(|(contract, _)| contract));
        notices.push_if(is_shared_by_panel, ChainNotice::OneSpotForPanel);
        sanity::warn(&contracts, &quotes, notices);
        Ok(Self {
            at: contracts.iter().map(Contract::at).max().unwrap_or_else(|| terms.instant()),
            stated_spot: stated_spot
                .filter(|spot| !(VIX_LEVELS.contains(spot) && contracts.iter().all(Contract::is_vix))),
            quotes,
            contracts,
            market: inferred_market.and_then(Market::named).unwrap_or(terms.market),
            inferred_market,
            dividends,
            stale_spot,
            own_prices,
            events: terms.events,
        })
    }

    /// The spot that American quotes imply, which their contracts have; else the intercept of the forwards, if parity
    /// gives near ones. The chain is of one moment.
    pub fn implied_spot(&self) -> Option<f64> {
        let mut spots: Vec<f64> =
            self.contracts.iter().filter(|contract| contract.is_american()).map(Contract::spot).collect();
        if spots.is_empty() {
            return spot::implied(&self.contracts);
        }
        self.dividends.implied.contains_key(&self.at).then(|| median(&mut spots))
    }

    /// The dividends to come, but for those that only continue an implied schedule beyond its last expiry.
    pub fn dividends_to_report(&self) -> Vec<Dividend> {
        let last = self.contracts.iter().map(|contract| contract.tenor().years).fold(0.0, f64::max);
        let pending = self
            .dividends
            .at(self.at)
            .pending(self.at)
            .iter()
            .zip(self.dividends.at(self.at).ahead(self.at, &self.market.calendar));
        pending
            .filter(|(own, (years, _))| *years < last || self.dividends.known.contains(own))
            .map(|(own, _)| *own)
            .collect()
    }

    /// Each valuation time, with the rows that are of it.
    pub fn snapshots(&self) -> Vec<(Instant, Vec<usize>)> {
        let mut rows = rows_by_time(&self.contracts);
        rows.entry(self.at).or_default();
        rows.into_iter().collect()
    }

    /// The chain of these rows, which are of one time.
    pub fn snapshot(&self, at: Instant, rows: &[usize]) -> Self {
        Self {
            quotes: rows.iter().map(|&row| self.quotes[row].clone()).collect(),
            contracts: rows.iter().map(|&row| self.contracts[row]).collect(),
            at,
            market: self.market.clone(),
            stated_spot: self.stated_spot,
            own_prices: Vec::new(),
            events: self.events.clone(),
            dividends: self.dividends.clone(),
            stale_spot: None,
            inferred_market: self.inferred_market,
        }
    }
}

/// Gives a chain without a spot the one that its quotes imply, and one with a mark's stale spot the mark's own.
/// Returns whether it had none.
fn settle_spot(quotes: &mut [Quote], terms: &mut Terms, notices: &mut Notices) -> Result<bool, ChainError> {
    terms.spot = terms.spot.map(|spot| terms.meant_spot(spot));
    let spots: Vec<f64> =
        quotes.iter().filter(|quote| !quote.is_vix()).filter_map(|quote| quote.spot.get()).collect();
    let is_one_moment = || quotes.windows(2).all(|pair| pair[0].stamp == pair[1].stamp);
    if spots.is_empty() {
        let is_marks_own = terms
            .marked
            .as_ref()
            .is_some_and(|marked| marked.index.is_some() && marked.at == terms.instant());
        if terms.spot.is_some() || is_marks_own {
            return Ok(false);
        }
        if is_one_moment() {
            terms.spot = spot::of_quotes(quotes, terms)?;
            notices.extend(terms.spot.map(|spot| ChainNotice::SpotImplied { spot, stated: None }));
            return Ok(terms.spot.is_some());
        }
        return imply_each_spot(quotes, terms, notices);
    } else if terms.marked.as_ref().is_some_and(|marked| marked.stale_spot.is_some()) && is_one_moment() {
        let factor = spots
            .iter()
            .map(|spot| terms.meant_spot(*spot) / spot)
            .find(|factor| *factor != 1.0)
            .unwrap_or(1.0);
        for quote in quotes.iter_mut().filter(|quote| !quote.is_vix()) {
            quote.spot = quote.spot.get().map(|spot| spot * factor).into();
        }
    }
    Ok(false)
}

/// Gives each snapshot of a panel the spot that its quotes imply, and returns whether any did imply one.
fn imply_each_spot(quotes: &mut [Quote], terms: &Terms, notices: &mut Notices) -> Result<bool, ChainError> {
    let mut by_time = BTreeMap::<Option<Instant>, Vec<usize>>::new();
    for (row, quote) in quotes.iter().enumerate().filter(|(_, quote)| !quote.is_vix()) {
        let at = quote.stamp.map(|stamp| stamp.instant(&terms.market.calendar, jiff::SignedDuration::ZERO));
        by_time.entry(at).or_default().push(row);
    }
    let mut last = None;
    for (at, rows) in by_time {
        let own: Vec<Quote> = rows.iter().map(|&row| quotes[row].clone()).collect();
        // A bad row is named, by its place in the whole panel, when that is resolved.
        let spot = spot::of_quotes(&own, &Terms { time: at.or(terms.time), ..terms.clone() }).ok().flatten();
        rows.iter().for_each(|&row| quotes[row].spot = spot.into());
        last = spot.or(last);
    }
    notices.extend(last.map(|spot| ChainNotice::SpotImplied { spot, stated: None }));
    Ok(last.is_some())
}

/// The rows of each valuation time.
pub(super) fn rows_by_time(contracts: &[Contract]) -> BTreeMap<Instant, Vec<usize>> {
    let mut rows = BTreeMap::<Instant, Vec<usize>>::new();
    let mut first = 0;
    for run in contracts.chunk_by(|a, b| a.at() == b.at()) {
        rows.entry(run[0].at()).or_default().extend(first..first + run.len());
        first += run.len();
    }
    rows
}

/// Whether the contracts are of more than one valuation time.
pub fn is_panel<'a>(mut contracts: impl Iterator<Item = &'a Contract>) -> bool {
    contracts.next().is_some_and(|first| contracts.any(|contract| contract.at() != first.at()))
}

fn name_underlying(quotes: &mut [Quote], underlying: Option<Underlying>) {
    if underlying == Some(Underlying::Vix) {
        quotes
            .iter_mut()
            .filter(|quote| !quote.names_underlying)
            .for_each(|quote| quote.root = Some(Root::VIX));
    }
}

/// The latest snapshot of the wanted day that is not after the wanted time.
fn latest_up_to(wanted: Instant, times: &[Instant]) -> Result<Instant, ChainError> {
    let is_candidate =
        |at: &&Instant| [at.date, at.local.date()].contains(&wanted.date) && at.local <= wanted.local;
    let span = || ChainError::NoSnapshot {
        wanted: wanted.date,
        first: times[0].local,
        last: times[times.len() - 1].local,
    };
    times.iter().rfind(is_candidate).copied().ok_or_else(span)
}

/// A time of day only adds to a file that has nothing but the date.
fn other_time(own: Instant, stated: Instant, market: &Market) -> Option<ChainNotice> {
    let is_close = |at: Instant| at == Instant::close(at.date, &market.calendar);
    let name =
        |at: Instant| if is_close(at) { format!("the close of {}", at.date) } else { at.local.to_string() };
    let differs = own.date != stated.date || (own != stated && !is_close(own));
    differs.then(|| ChainNotice::ValuationDateDiffers { own: name(own), stated: name(stated) })
}

/// Takes the rows' own stamps away, and gives them the stated spot.
fn override_rows(quotes: &mut [Quote], spot: Option<f64>) {
    let is_all_vix = quotes.iter().all(Quote::is_vix);
    let vix = spot.filter(|spot| is_all_vix && VIX_LEVELS.contains(spot));
    for quote in quotes {
        let stated = if quote.is_vix() { vix } else { spot };
        quote.stamp = None;
        quote.spot = stated.or(quote.spot.get()).into();
    }
}

/// Settles the time of the rows that have none: as stated, else the `latest` of the others', else a mark's.
fn date_expiries(quotes: &mut [Quote], terms: &mut Terms, latest: Option<Instant>) {
    if latest.is_none() {
        terms.time = terms.time.or(terms.marked.as_ref().map(|marked| marked.at));
    }
    resolution::date_expiries(quotes, terms.time.map(|at| at.local.date()), &terms.market.calendar);
    terms.time = terms.time.or(latest);
}

/// An old file without a date would come back as a table of nulls.
fn check_undated(quotes: &[Quote], today: Date, notices: &mut Notices) -> Result<(), ChainError> {
    let expiries = || quotes.iter().filter_map(|quote| quote.expiry);
    if 2 * expiries().filter(|expiry| *expiry < today).count() > quotes.len() {
        return Err(ChainError::Undated);
    }
    notices.push_if(
        expiries().next().is_some() && quotes.iter().any(Quote::is_quoted),
        ChainNotice::UndatedFile { today },
    );
    Ok(())
}

/// A row on VIX has VIX for its spot. The stated `spot` is that only where no row is on the index.
fn keep_vix_levels(quotes: &mut [Quote], spot: Option<f64>) {
    let shared = if quotes.iter().all(Quote::is_vix) { spot } else { None };
    for quote in quotes.iter_mut().filter(|quote| quote.is_vix()) {
        quote.spot = quote.spot.get().or(shared).filter(|level| VIX_LEVELS.contains(level)).into();
    }
}

/// A position's price may be what was paid for it. Wherever a mark or real quotes give the market, it has no say.
fn withhold_own_prices(quotes: &mut [Quote], terms: &Terms) -> Vec<(usize, f64)> {
    let has_real_quotes = || quotes.iter().any(|quote| quote.quantity.get().is_none() && quote.is_quoted());
    if terms.marked.is_none() && !(terms.to_mark && has_real_quotes()) {
        return Vec::new();
    }
    let is_own = |quote: &Quote| quote.product == Product::Option && quote.has_only_own_price();
    let rows = quotes.iter_mut().enumerate().filter(|(_, quote)| is_own(quote));
    rows.filter_map(|(row, quote)| Some((row, std::mem::take(&mut quote.price).get()?))).collect()
}
