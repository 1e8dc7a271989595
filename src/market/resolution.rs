//! Checks options as they were stated, and resolves them to contracts. Calendars are applied here, once.

use std::collections::HashMap;

use jiff::civil::{Date, Weekday};
use jiff::{SignedDuration, ToSpan};

use super::Instant;
use super::Market;
use super::calendar::{Calendar, calendar_days, is_plausible};
use super::carry::{Carry, Source};
use super::clock::Tenor;
use super::contract::Contract;
use super::dividends::DividendsByTime;
use super::error::{ChainError, OptionError, OptionRule};
use super::expiry::Expiry;
use super::instrument::Instrument;
use super::quote::{Product, Quote, Settlement, Underlying};
use super::stamp::Stamp;
use super::{futures, parity, snapshots, splice};
use crate::market::notice::ChainNotice;
use crate::notice::Notices;
use crate::numerics::latest::Latest;

use super::terms::{CarryRate, MAX_RATE, MONEY, MarkedCarry, Terms, check_rates};

/// Enough to show what kind of mistake a table holds.
const MOST_ERRORS: usize = 20;

/// Checks the quotes and resolves each to a European contract, with its expiry, forward and rate.
pub fn resolve(quotes: &[Quote], terms: &Terms, notices: &mut Notices) -> Result<Vec<Contract>, ChainError> {
    let mut contracts = dated_contracts(quotes, terms, notices)?;
    settle_carry(&mut contracts, quotes, terms, &terms.dividends_by_time(), notices)?;
    Ok(contracts)
}

/// The first half of that: the contracts with their expiries, and with whatever carry is stated.
pub(super) fn dated_contracts(
    quotes: &[Quote],
    terms: &Terms,
    notices: &mut Notices,
) -> Result<Vec<Contract>, ChainError> {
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
    Ok(contracts)
}

/// The second half: fills in each carry from the quotes, else from a mark, else as zero.
pub(super) fn settle_carry(
    contracts: &mut [Contract],
    quotes: &[Quote],
    terms: &Terms,
    dividends: &DividendsByTime,
    notices: &mut Notices,
) -> Result<(), ChainError> {
    // Parity judges a forward against the escrow, and may then change the rate that gives it.
    dividends.escrow(contracts, &terms.market.calendar);
    let has_vix = quotes.iter().any(Quote::is_vix);
    if has_vix {
        futures::prepare_vix(
            contracts,
            quotes,
            terms.marked.as_ref().and_then(|marked| marked.vix_rates.as_ref()),
        );
    }
    if quotes.iter().any(Quote::is_quoted) {
        if terms.to_mark {
            super::thin::imply(contracts, quotes, notices);
        }
        parity::imply(contracts, quotes, notices);
        if terms.to_mark || has_vix {
            splice::imply(contracts, quotes, terms.to_mark, notices);
        }
        futures::follow_options(contracts, quotes);
    }
    if let Some(MarkedCarry { at, index: Some((_, curve)), .. }) = &terms.marked {
        curve.complete(contracts, *at, Source::Mark);
    }
    dividends.escrow(contracts, &terms.market.calendar);
    for (index, contract) in contracts.iter_mut().enumerate().filter(|(_, contract)| contract.is_live()) {
        if contract.carry().escrow() >= contract.spot() {
            return Err(ChainError::DividendsTooLarge {
                escrow: contract.carry().escrow(),
                spot: contract.spot(),
            });
        }
        if !contract.is_vix() && matches!(contract.forward_source(), Source::DividendYield | Source::Assumed)
        {
            *contract = contract.with_forward(contract.forward() / contract.discount());
        }
        // Beyond e^±50 the engines' products of forwards and strikes would leave the range of a float.
        if !((1e-21..1e21).contains(&(contract.forward() / contract.spot()))
            && (contract.rate() * contract.tenor().years).abs() < 50.0)
        {
            return Err(ChainError::Options(vec![OptionError {
                index,
                line: quotes[index].line,
                field: "forward",
                problem: OptionRule::ExtremeCarry,
            }]));
        }
    }
    if terms.to_mark {
        snapshots::share_spot(contracts, terms.spot_slack, notices);
    }
    warn_of_assumptions(contracts, notices);
    warn_of_holidays(contracts, &terms.market.calendar, notices);
    Ok(())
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
        Instrument::of_row(quote),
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
