//! Checks options as they were stated, and resolves them to contracts. Calendars are applied here, once.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::civil::{Date, Weekday};
use jiff::{SignedDuration, ToSpan};

use super::Instant;
use super::Market;
use super::calendar::{Calendar, calendar_days, is_plausible};
use super::carry::{Carry, Source};
use super::clock::Tenor;
use super::contract::Contract;
use super::curve::ForwardCurve;
use super::error::{ChainError, OptionError, OptionRule};
use super::event::StatedEvent;
use super::expiry::Expiry;
use super::instrument::Instrument;
use super::quote::{Product, Quote, Settlement, Underlying};
use super::stamp::Stamp;
use super::{futures, parity, snapshots, splice};
use crate::market::notice::ChainNotice;
use crate::notice::Notices;
use crate::numerics::latest::Latest;

/// The range of valid prices and strikes. Those outside it are taken for mistakes.
pub const MONEY: std::ops::RangeInclusive<f64> = 1e-9..=1e15;

/// Annual rates and yields beyond this are refused: even as percentages they would be implausible.
const MAX_RATE: f64 = 25.0;

/// A rate or yield of this size is more likely a quarter of a percent than 25%.
const SUSPECT_RATE: f64 = 0.25;

/// An index seldom moves by more than this share while a chain is being saved.
pub const USUAL_SPOT_SLACK: f64 = 0.005;

/// Enough to show what kind of mistake a table holds.
const MOST_ERRORS: usize = 20;

/// The market, time, spot and carry that apply to every row that does not state its own.
#[derive(Debug, Clone)]
pub struct Terms {
    pub market: Arc<Market>,
    pub time: Option<Instant>,
    pub spot: Option<f64>,
    pub rate: Option<f64>,
    pub dividend_yield: Option<f64>,
    pub settlement: Option<Settlement>,
    pub underlying: Option<Underlying>,
    pub multiplier: Option<f64>,
    /// By how much quotes are older than their stamps.
    pub delay: SignedDuration,
    /// The longest maturity allowed, in trading days.
    pub max_days: u32,
    /// Whether the quotes are to be marked, which needs a forward that joins the puts to the calls.
    pub to_mark: bool,
    /// The share by which the spots of a chain's expiries may differ, and still be of one underlying.
    pub spot_slack: f64,
    /// Supplies the time, spot, forwards and rates that nothing else does.
    pub marked: Option<MarkedCarry>,
    pub events: Vec<StatedEvent>,
}

/// What a mark remembers of its chain's market.
#[derive(Debug, Clone)]
pub struct MarkedCarry {
    pub at: Instant,
    /// The index's spot and curve, if it marks the index.
    pub index: Option<(f64, ForwardCurve)>,
    /// The spot that its chain stated, if its forwards implied another.
    pub stale_spot: Option<f64>,
    /// The rates of its options on VIX.
    pub vix_rates: Option<ForwardCurve>,
}

impl Terms {
    /// The terms with nothing stated but the market and the longest maturity.
    pub fn new(market: Arc<Market>, max_days: u32) -> Self {
        Self {
            market,
            time: None,
            spot: None,
            rate: None,
            dividend_yield: None,
            settlement: None,
            underlying: None,
            multiplier: None,
            delay: SignedDuration::ZERO,
            max_days,
            to_mark: false,
            spot_slack: USUAL_SPOT_SLACK,
            marked: None,
            events: Vec::new(),
        }
    }

    /// The time as stated, else a mark's, else today's close.
    pub fn instant(&self) -> Instant {
        let marked = self.marked.as_ref().map(|marked| marked.at);
        self.time.or(marked).unwrap_or_else(|| Instant::today(&self.market.calendar))
    }

    fn marked_index(&self) -> Option<&(f64, ForwardCurve)> {
        self.marked.as_ref()?.index.as_ref()
    }

    /// The spot that this one stands for. At a mark's own moment, the stale spot of its chain is no move.
    pub fn meant_spot(&self, spot: f64) -> f64 {
        /// The rows of one snapshot differ by less.
        const SAME: f64 = 1e-5;
        match &self.marked {
            Some(MarkedCarry { at, index: Some((implied, _)), stale_spot: Some(stale), .. })
                if *at == self.instant() && (spot / stale - 1.0).abs() < SAME =>
            {
                implied * (spot / stale)
            }
            _ => spot,
        }
    }

    /// The spot as stated, else a mark's.
    pub fn usual_spot(&self) -> Option<f64> {
        self.spot.or(self.marked_index().map(|(spot, _)| *spot))
    }

    /// The forward curve, with the rate and the yield as stated, else a mark's, else zero.
    pub fn curve(&self) -> ForwardCurve {
        let age = self.marked.as_ref().map_or(0.0, |marked| marked.at.years_until(self.instant()));
        let marked = self.marked_index().map(|(_, curve)| curve.aged(age));
        marked.unwrap_or_default().with_stated(self.rate, self.dividend_yield)
    }

    /// Refuses a spot, a rate or a yield that no market has, and notices one that looks like a percentage.
    pub fn check(&self, notices: &mut Notices) -> Result<(), ChainError> {
        if self.spot.is_some_and(|spot| !MONEY.contains(&spot)) {
            return Err(ChainError::BadSpot);
        }
        check_rates(self.rate, self.dividend_yield, notices)
    }
}

/// The two annual rates that make a forward.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum CarryRate {
    #[error("the rate")]
    Rate,
    #[error("the dividend yield")]
    DividendYield,
}

impl CarryRate {
    /// Its name in a request, or in a file.
    pub fn field(self) -> &'static str {
        match self {
            Self::Rate => "rate",
            Self::DividendYield => "dividend_yield",
        }
    }
}

/// Checks a rate and a yield, and notices one that looks like a percentage.
fn check_rates(
    rate: Option<f64>,
    dividend_yield: Option<f64>,
    notices: &mut Notices,
) -> Result<(), ChainError> {
    for (carry, value) in [(CarryRate::Rate, rate), (CarryRate::DividendYield, dividend_yield)] {
        let Some(value) = value else { continue };
        if !(-MAX_RATE..=MAX_RATE).contains(&value) {
            return Err(ChainError::BadCarry(carry));
        }
        notices.push_if(value.abs() >= SUSPECT_RATE, ChainNotice::PercentCarry { carry, value });
    }
    Ok(())
}

/// Checks the quotes and resolves each to a contract, with its expiry, forward and rate.
pub fn resolve(quotes: &[Quote], terms: &Terms, notices: &mut Notices) -> Result<Vec<Contract>, ChainError> {
    terms.check(notices)?;
    let usual = Usual { at: terms.instant(), spot: terms.usual_spot() };
    let on_index = || quotes.iter().filter(|quote| !quote.is_vix());
    if usual.spot.is_none()
        && on_index().next().is_some()
        && on_index().all(|quote| quote.spot.get().is_none())
    {
        return Err(ChainError::NoSpot);
    }
    let error =
        |index: usize, (field, problem)| OptionError { index, line: quotes[index].line, field, problem };
    let mut contracts = Vec::with_capacity(quotes.len());
    let mut errors = Vec::new();
    let mut counted = Counted::default();
    for (index, quote) in quotes.iter().enumerate() {
        match check(quote).and_then(|()| dated(quote, terms, usual, &mut counted)) {
            Ok(contract) => contracts.push(contract),
            Err(broken) => errors.extend((errors.len() < MOST_ERRORS).then(|| error(index, broken))),
        }
    }
    if !errors.is_empty() {
        return Err(ChainError::Options(errors));
    }
    let largest = |field: fn(&Quote) -> Option<f64>| {
        quotes.iter().filter_map(field).max_by(|a, b| a.abs().total_cmp(&b.abs()))
    };
    check_rates(largest(|quote| quote.rate.get()), largest(|quote| quote.dividend_yield.get()), notices)?;
    // At its own moment a mark's forwards are the market's. At any other, the quotes know better.
    if let Some(MarkedCarry { at, index: Some((_, curve)), .. }) = &terms.marked
        && terms.rate.is_none()
        && contracts.iter().all(|contract| contract.at() == *at)
    {
        snapshots::share_spot(&mut contracts, terms.spot_slack, notices);
        curve.complete(&mut contracts, *at, Source::Mark);
    }
    let has_vix = quotes.iter().any(Quote::is_vix);
    if has_vix {
        futures::prepare_vix(
            &mut contracts,
            quotes,
            terms.marked.as_ref().and_then(|marked| marked.vix_rates.as_ref()),
        );
    }
    if quotes.iter().any(Quote::is_quoted) {
        if terms.to_mark {
            super::thin::imply(&mut contracts, quotes, notices);
        }
        parity::imply(&mut contracts, quotes, notices);
        if terms.to_mark || has_vix {
            splice::imply(&mut contracts, quotes, terms.to_mark, notices);
        }
        futures::follow_options(&mut contracts, quotes);
    }
    if let Some(MarkedCarry { at, index: Some((_, curve)), .. }) = &terms.marked {
        curve.complete(&mut contracts, *at, Source::Mark);
    }
    for (index, contract) in contracts.iter_mut().enumerate().filter(|(_, contract)| contract.is_live()) {
        if !contract.is_vix() && matches!(contract.forward_source(), Source::DividendYield | Source::Assumed)
        {
            *contract = contract.with_forward(contract.forward() / contract.discount());
        }
        // Beyond e^±50 the engines' products of forwards and strikes would leave the range of a float.
        if !((1e-21..1e21).contains(&(contract.forward() / contract.spot()))
            && (contract.rate() * contract.tenor().years).abs() < 50.0)
        {
            return Err(ChainError::Options(vec![error(index, ("forward", OptionRule::ExtremeCarry))]));
        }
    }
    if terms.to_mark {
        snapshots::share_spot(&mut contracts, terms.spot_slack, notices);
    }
    warn_of_assumptions(&contracts, notices);
    warn_of_holidays(&contracts, &terms.market.calendar, notices);
    Ok(contracts)
}

fn warn_of_assumptions(contracts: &[Contract], notices: &mut Notices) {
    let count =
        |is_assumed: fn(&Contract) -> bool| contracts.iter().filter(|c| c.is_live() && is_assumed(c)).count();
    // A VIX future has no carry, and is not discounted.
    let rates = count(|c| c.rate_source() == Source::Assumed && (c.is_option() || !c.is_vix()));
    let yields = count(|c| c.forward_source() == Source::Assumed && !c.is_vix());
    for (carry, options) in [(CarryRate::Rate, rates), (CarryRate::DividendYield, yields)] {
        notices.push_if(options > 0, ChainNotice::AssumedCarry { carry, options });
    }
}

/// Monthly options were dated on Saturdays until 2015. Any other day without a session may mean another market.
fn warn_of_holidays(contracts: &[Contract], calendar: &Calendar, notices: &mut Notices) {
    let expiries = contracts
        .chunk_by(|a, b| a.expiry_date() == b.expiry_date())
        .filter_map(|run| if run[0].is_live() { run[0].expiry_date() } else { None });
    let odd = expiries
        .filter(|expiry| expiry.weekday() != Weekday::Saturday && !calendar.is_session(*expiry))
        .min();
    notices.extend(
        odd.map(|expiry| ChainNotice::ExpiryWithoutSession {
            expiry,
            settles: calendar.on_or_before(expiry),
        }),
    );
}

/// A field of a quote, and what is wrong with it.
type Broken = (&'static str, OptionRule);

fn check(quote: &Quote) -> Result<(), Broken> {
    let refuse = |is_wrong: bool, field, problem| if is_wrong { Err((field, problem)) } else { Ok(()) };
    let is_option = quote.product == Product::Option;
    refuse(!is_option && quote.strike != 0.0, "strike", OptionRule::OnlyForOptions)?;
    refuse(
        quote.quantity.get().is_some_and(|quantity| quantity.abs() > *MONEY.end()),
        "quantity",
        OptionRule::Huge,
    )?;
    for (field, value) in [
        ("strike", is_option.then_some(quote.strike)),
        ("spot", quote.spot.get()),
        ("forward", quote.forward.get()),
        ("multiplier", quote.multiplier.get()),
    ] {
        value
            .map_or(Ok(()), |value| refuse(!MONEY.contains(&value), field, OptionRule::NotPositive(value)))?;
    }
    for (field, value) in [("bid", quote.bid), ("ask", quote.ask), ("price", quote.price)] {
        refuse(value.get().is_some_and(|value| value.abs() > *MONEY.end()), field, OptionRule::Huge)?;
    }
    for (field, value) in [("rate", quote.rate), ("dividend_yield", quote.dividend_yield)] {
        refuse(value.get().is_some_and(|value| value.abs() > MAX_RATE), field, OptionRule::NotAnnualDecimal)?;
    }
    refuse(quote.expiry.is_some_and(|date| !is_plausible(date)), "expiry", OptionRule::ImplausibleDate)?;
    // A volatility beside a price is not used, so a vendor's nonsense there is no error.
    let is_odd = quote.implied_vol.get().is_some_and(|volatility| !(0.0..=5.0).contains(&volatility));
    refuse(is_odd && quote.mid().is_none(), "implied_vol", OptionRule::NotAVolatility)
}

/// The time and the spot of a row that states none.
#[derive(Clone, Copy)]
struct Usual {
    at: Instant,
    spot: Option<f64>,
}

/// What the calendar has said so far.
#[derive(Default)]
struct Counted {
    /// Now and a step later, for each valuation time, expiry and settlement.
    tenors: HashMap<(Instant, Date, Settlement), [Tenor; 2]>,
    latest_tenors: Latest<(Instant, Date, Settlement), [Tenor; 2]>,
    latest_instant: Latest<Stamp, Instant>,
    /// The sessions in the month after each expiry of VIX.
    months: HashMap<Date, u8>,
}

/// The contract, its forward not yet grown at the rate.
fn dated(quote: &Quote, terms: &Terms, usual: Usual, known: &mut Counted) -> Result<Contract, Broken> {
    let Market { calendar, settlement: usual_settlement, .. } = &*terms.market;
    let at = quote.stamp.map_or(usual.at, |stamp| {
        known.latest_instant.get(stamp, || stamp.instant(calendar, SignedDuration::ZERO))
    });
    let settlement = quote
        .settlement
        .or(quote.root.and_then(|root| root.settlement))
        .or(terms.settlement)
        .unwrap_or(*usual_settlement);
    let too_long = |field| (field, OptionRule::TooLong(terms.max_days));
    let [tenor, next_tenor] = match (quote.days, quote.expiry, quote.calendar_days) {
        _ if quote.product == Product::Index => [Tenor::default(); 2],
        (Some(_), Some(_), _) => return Err(("days", OptionRule::TwoMaturities)),
        (Some(days), None, _) => {
            [days, days.saturating_sub(1)].map(|days| Tenor::of_days(days, calendar.frequency))
        }
        // Refused before its sessions are counted, which would take long.
        (None, Some(expiry), _)
            if i64::from(calendar_days(at.date, expiry)) > 2 * i64::from(terms.max_days) + 10 =>
        {
            return Err(too_long("expiry"));
        }
        (None, Some(expiry), _) => known.latest_tenors.get((at, expiry, settlement), || {
            *known.tenors.entry((at, expiry, settlement)).or_insert_with(|| {
                [at, at.a_step_later(calendar)].map(|from| terms.market.tenor(from, expiry, settlement))
            })
        }),
        (None, None, Some(span)) => {
            [span, span.saturating_sub(1)].map(|span| Tenor::of_calendar_days(span, calendar.frequency))
        }
        (None, None, None) => return Err(("days", OptionRule::NoMaturity)),
    };
    if tenor.days > terms.max_days {
        return Err(too_long(if quote.expiry.is_some() { "expiry" } else { "days" }));
    }
    let is_vix = quote.is_vix();
    let usual_spot = if is_vix { quote.forward.get().or(Some(futures::USUAL_VIX)) } else { usual.spot };
    let spot = quote.spot.get().or(usual_spot).ok_or(("spot", OptionRule::Missing))?;
    let (rate, rate_source) =
        quote.rate.get().or(terms.rate).map_or((0.0, Source::Assumed), |rate| (rate, Source::Given));
    let (forward, forward_source) =
        match (quote.forward.get(), quote.dividend_yield.get().or(terms.dividend_yield)) {
            _ if tenor.is_over() => (spot, Source::Given),
            (Some(forward), _) => (forward, Source::Given),
            (None, Some(dividend_yield)) if !is_vix => {
                (spot * (-dividend_yield * tenor.years).exp(), Source::DividendYield)
            }
            (None, _) => (spot, Source::Assumed),
        };
    let date = if quote.product == Product::Index { None } else { quote.expiry };
    let vix_sessions = match date {
        Some(date) if is_vix => {
            Some(*known.months.entry(date).or_insert_with(|| futures::vix_sessions(date, calendar)))
        }
        _ => None,
    };
    let underlying = if is_vix { Underlying::Vix } else { Underlying::Index };
    Ok(Contract::new(
        Instrument::of_row(quote, terms.market.exercise),
        Expiry { underlying, at, date, settlement, tenor, next_tenor, vix_sessions },
        Carry::none(spot).with_rate(rate, tenor.years, rate_source).with_forward(forward, forward_source),
    ))
}

/// Gives dated expiries to options that state calendar days, and to futures that state only their codes, once the
/// valuation date is known. Their stamps have been aligned, so that each one's date is its session.
pub fn date_expiries(quotes: &mut [Quote], valuation_date: Option<Date>, calendar: &Calendar) {
    for quote in quotes.iter_mut().filter(|quote| quote.expiry.is_none()) {
        if let (Some(code), None, None) = (quote.future, quote.days, quote.calendar_days) {
            let today =
                quote.stamp.map(|stamp| stamp.date).or(valuation_date).unwrap_or_else(|| calendar.today());
            quote.expiry = code.expiry(today, calendar);
            quote.settlement.get_or_insert(Settlement::Am);
        }
        if let (Some(span), Some(from)) =
            (quote.calendar_days, quote.stamp.map(|stamp| stamp.date).or(valuation_date))
        {
            quote.expiry = from.checked_add(i32::from(span).days()).ok();
        }
    }
}
