//! Turns options as stated into contracts with a day count, a forward and a rate.
//!
//! Calendars are applied here, once. Engines accept only a [`Contract`].

use std::collections::{BTreeMap, HashMap};

use jiff::ToSpan;
use jiff::civil::{Date, Weekday};
use serde::Serialize;
use utoipa::ToSchema;

use super::calendar::{Calendar, calendar_days, is_plausible};
use super::inversion::implied_all;
use super::quote::{OptionType, Quote, Settlement, Status};
use super::{YEAR, black, parity};
use crate::error::{Error, Fault, Faults, Result, ensure};
use crate::notice::Notice;

/// Prices and strikes outside this span are taken for mistakes.
pub const MONEY: std::ops::RangeInclusive<f64> = 1e-9..=1e15;
/// Annual rates and yields beyond this are refused.
const MAX_RATE: f64 = 25.0;

/// What applies to every option that does not say otherwise.
#[derive(Debug, Clone)]
pub struct Terms {
    pub spot: Option<f64>,
    pub rate: Option<f64>,
    pub dividend_yield: Option<f64>,
    pub settlement: Option<Settlement>,
    pub valuation_date: Date,
    pub calendar: Calendar,
    pub max_days: u32,
}

/// Where a forward or a rate came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Given,
    DividendYield,
    Parity,
    /// Nothing gave it, so the rate or yield was taken as zero.
    Assumed,
}

/// Time left, in the model's steps and in the years that discount.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tenor {
    pub days: u32,
    pub years: f64,
}

impl Tenor {
    pub fn of_days(days: u32) -> Self {
        Self { days, years: f64::from(days) / YEAR }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Contract {
    pub kind: OptionType,
    pub strike: f64,
    pub spot: f64,
    pub date: Date,
    pub expiry: Option<Date>,
    pub settlement: Settlement,
    /// An option on VIX, which no model prices yet.
    pub is_vix: bool,
    pub tenor: Tenor,
    /// The tenor at the next session's close.
    pub next_tenor: Tenor,
    pub forward: f64,
    /// Set through [`Self::with_rate`], which keeps the discount factor in step.
    pub rate: f64,
    pub discount: f64,
    pub forward_source: Source,
    pub rate_source: Source,
}

impl Contract {
    pub fn is_expired(&self) -> bool {
        self.expiry.is_some_and(|expiry| expiry < self.date)
    }

    /// Whether any session is left.
    pub fn is_live(&self) -> bool {
        self.tenor.days > 0
    }

    /// VIX has no carry, so only its own quotes or the request can give its future.
    pub fn is_invertible(&self) -> bool {
        self.is_live() && (!self.is_vix || matches!(self.forward_source, Source::Given | Source::Parity))
    }

    pub fn with_rate(self, rate: f64) -> Self {
        Self { rate, discount: (-rate * self.tenor.years).exp(), ..self }
    }

    pub fn log_strike(&self) -> f64 {
        (self.strike / self.forward).ln()
    }

    pub fn sign(&self) -> f64 {
        if self.kind == OptionType::Call { 1.0 } else { -1.0 }
    }

    /// Against the forward; at the money counts for the call.
    pub fn is_out_of_the_money(&self) -> bool {
        (self.strike >= self.forward) == (self.kind == OptionType::Call)
    }

    /// The price for a time value in units of the forward.
    pub fn price(&self, time_value: f64) -> f64 {
        self.discount * (self.forward * time_value + (self.sign() * (self.forward - self.strike)).max(0.0))
    }

    pub fn black_price(&self, volatility: f64) -> f64 {
        self.price(black::time_value(self.log_strike(), volatility * self.tenor.years.sqrt()))
    }

    /// Per 1.00 of volatility.
    pub fn black_vega(&self, volatility: f64) -> f64 {
        let root = self.tenor.years.sqrt();
        self.discount * self.forward * root * black::vega(self.log_strike(), volatility * root)
    }

    /// A quoted price's time value, in units of the forward, or why it has none.
    fn time_value(&self, price: f64) -> Result<f64, Status> {
        let time_value = (price - self.price(0.0)) / (self.discount * self.forward);
        // Subtracting the intrinsic value leaves rounding, which must not be inverted.
        let noise = if self.is_out_of_the_money() {
            0.0
        } else {
            1e-12 * self.strike.max(self.forward) / self.forward
        };
        if time_value > noise { Ok(time_value) } else { Err(Status::QuoteBelowIntrinsic) }
    }

    /// The volatility that a quoted price implies, or why there is none.
    pub fn implied_vol(&self, price: f64) -> Result<f64, Status> {
        self.annual(black::implied(self.log_strike(), self.time_value(price)?))
    }

    fn annual(&self, total: Option<f64>) -> Result<f64, Status> {
        total.map(|total| total / self.tenor.years.sqrt()).ok_or(Status::QuoteAboveBound)
    }

    /// The market's price, and its implied volatility or why there is none.
    pub fn market(&self, quote: &Quote) -> Quoted {
        self.market_by(quote, |mid| self.implied_vol(mid))
    }

    fn market_by(&self, quote: &Quote, invert: impl FnOnce(f64) -> Result<f64, Status>) -> Quoted {
        let stated = quote.implied_vol.get().filter(|volatility| *volatility > 0.0);
        match (quote.mid(), stated) {
            (mid, _) if self.is_expired() => (mid, Err(Status::Expired)),
            (mid, _) if !self.is_live() => (mid, Err(Status::AtExpiry)),

            (mid, _) if !self.is_invertible() => (mid, Err(Status::VixOption)),
            (Some(mid), _) => (Some(mid), invert(mid)),
            _ if quote.is_crossed() => (None, Err(Status::CrossedQuote)),
            (None, Some(volatility)) => (Some(self.black_price(volatility)), Ok(volatility)),
            (None, None) => (None, Err(Status::NoQuote)),
        }
    }

    /// The same option one session on, with spot and carry rates held.
    pub fn next_session(&self) -> Self {
        let share = self.next_tenor.years / self.tenor.years;
        let forward = if self.next_tenor.days == 0 {
            self.spot
        } else {
            self.spot * (self.forward / self.spot).powf(share)
        };
        let rate = if self.next_tenor.days == 0 { 0.0 } else { self.rate };
        Self { tenor: self.next_tenor, forward, ..*self }.with_rate(rate)
    }

    /// Options with equal keys share a forward.
    pub fn expiry_key(&self) -> (Date, bool, u32, u64, Settlement) {
        (self.date, self.is_vix, self.tenor.days, self.tenor.years.to_bits(), self.settlement)
    }
}

/// A market price, and its implied volatility or why there is none.
pub type Quoted = (Option<f64>, Result<f64, Status>);

/// [`Contract::market`] for a whole chain.
pub fn markets(contracts: &[Contract], quotes: &[Quote]) -> Vec<Quoted> {
    let options = || contracts.iter().zip(quotes);
    let invertible = |(contract, quote): (&Contract, &Quote)| {
        let time_value = contract.time_value(quote.mid().filter(|_| contract.is_invertible())?).ok()?;
        Some((contract.log_strike(), time_value))
    };
    let mut totals = implied_all(&options().filter_map(invertible).collect::<Vec<_>>()).into_iter();
    let market = |(contract, quote): (&Contract, &Quote)| {
        contract.market_by(quote, |mid| {
            contract.time_value(mid).and_then(|_| contract.annual(totals.next().flatten()))
        })
    };
    options().map(market).collect()
}

/// The indices of the live contracts of each date and expiry.
pub fn by_expiry(contracts: &[Contract]) -> Vec<Vec<usize>> {
    let mut groups = BTreeMap::<_, Vec<usize>>::new();
    for (index, contract) in contracts.iter().enumerate().filter(|(_, contract)| contract.is_live()) {
        groups.entry(contract.expiry_key()).or_default().push(index);
    }
    groups.into_values().collect()
}

/// Turns each bid and ask that is a volatility into its price, once the forwards are known.
pub fn price_volatilities(contracts: &[Contract], quotes: &mut [Quote]) {
    for (contract, quote) in contracts.iter().zip(quotes).filter(|(_, quote)| quote.in_volatility) {
        let price = |volatility: f64| if volatility > 0.0 { contract.black_price(volatility) } else { 0.0 };
        [quote.bid, quote.ask] =
            [quote.bid, quote.ask].map(|side| side.get().filter(|_| contract.is_live()).map(price).into());
    }
}

pub fn check_spot(spot: Option<f64>) -> Result<()> {
    ensure(
        spot.is_none_or(|spot| MONEY.contains(&spot)),
        "/spot",
        "`spot` must be positive, from 1e-9 to 1e15",
    )
}

/// The two annual rates that make a forward.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Carry {
    Rate,
    DividendYield,
}

/// Checks a request's rate and yield, and warns of one that looks like a percentage.
pub fn check_rates(rate: Option<f64>, dividend_yield: Option<f64>, notices: &mut Vec<Notice>) -> Result<()> {
    for (carry, pointer, value) in
        [(Carry::Rate, "/rate", rate), (Carry::DividendYield, "/dividend_yield", dividend_yield)]
    {
        let Some(value) = value else { continue };
        ensure(value.abs() <= MAX_RATE, pointer, "must be an annual decimal, such as 0.04 for 4%")?;
        if value.abs() >= 0.25 {
            notices.push(Notice::PercentCarry { carry, value });
        }
    }
    Ok(())
}

/// One contract for each quote. `table` is the JSON field that holds them.
pub fn resolve(
    quotes: &[Quote],
    table: &str,
    terms: &Terms,
    notices: &mut Vec<Notice>,
) -> Result<Vec<Contract>> {
    check_spot(terms.spot)?;
    check_rates(terms.rate, terms.dividend_yield, notices)?;
    if terms.spot.is_none() && !quotes.is_empty() && quotes.iter().all(|quote| quote.spot.get().is_none()) {
        return Err(Error::at("/spot", "`spot` is required: the options do not give the level of the index"));
    }
    let mut faults = Faults::default();
    let mut contracts = Vec::with_capacity(quotes.len());
    let mut tenors = HashMap::new();
    for (index, quote) in quotes.iter().enumerate() {
        match check(quote).and_then(|()| dated(quote, terms, &mut tenors)) {
            Ok(contract) => contracts.push(contract),
            Err((field, detail)) => faults.push(Fault::in_row(table, index, quote.line, field, detail)),
        }
    }
    faults.finish()?;
    let largest = |field: fn(&Quote) -> Option<f64>| {
        quotes.iter().filter_map(field).max_by(|a, b| a.abs().total_cmp(&b.abs()))
    };
    check_rates(largest(|quote| quote.rate.get()), largest(|quote| quote.dividend_yield.get()), notices)?;
    if quotes.iter().any(Quote::is_quoted) {
        parity::imply(&mut contracts, quotes, notices);
    }
    for (index, contract) in contracts.iter_mut().enumerate().filter(|(_, contract)| contract.is_live()) {
        if matches!(contract.forward_source, Source::DividendYield | Source::Assumed) {
            contract.forward /= contract.discount;
        }
        if !((1e-21..1e21).contains(&(contract.forward / contract.spot))
            && (contract.rate * contract.tenor.years).abs() < 50.0)
        {
            let detail = "the rate, yield or forward is too extreme for this maturity";
            return Err(Fault::in_row(table, index, quotes[index].line, "forward", detail).into());
        }
    }
    warn_of_assumptions(&contracts, notices);
    warn_of_holidays(&contracts, &terms.calendar, notices);
    Ok(contracts)
}

fn warn_of_assumptions(contracts: &[Contract], notices: &mut Vec<Notice>) {
    let count = |source: fn(&Contract) -> Source| {
        contracts.iter().filter(|c| c.is_live() && source(c) == Source::Assumed).count()
    };
    for (carry, options) in
        [(Carry::Rate, count(|c| c.rate_source)), (Carry::DividendYield, count(|c| c.forward_source))]
    {
        notices.extend((options > 0).then_some(Notice::AssumedCarry { carry, options }));
    }
}

/// Monthly options were dated on Saturdays until 2015. Any other day without a session may mean another market.
fn warn_of_holidays(contracts: &[Contract], calendar: &Calendar, notices: &mut Vec<Notice>) {
    let expiries = contracts
        .chunk_by(|a, b| a.expiry == b.expiry)
        .filter_map(|run| run[0].expiry.filter(|_| run[0].is_live()));
    let odd = expiries
        .filter(|expiry| expiry.weekday() != Weekday::Saturday && !calendar.is_session(*expiry))
        .min();
    notices.extend(
        odd.map(|expiry| Notice::ExpiryWithoutSession { expiry, settles: calendar.on_or_before(expiry) }),
    );
}

type FieldFault = (&'static str, String);

fn check(quote: &Quote) -> Result<(), FieldFault> {
    let positive =
        [("strike", Some(quote.strike)), ("spot", quote.spot.get()), ("forward", quote.forward.get())];
    let not_negative = [("bid", quote.bid), ("ask", quote.ask), ("price", quote.price)];
    let rates = [("rate", quote.rate), ("dividend_yield", quote.dividend_yield)];
    let dates = [("expiry", quote.expiry), ("quote_date", quote.stamp.map(|stamp| stamp.date))];
    if let Some((field, Some(value))) =
        positive.into_iter().find(|(_, value)| value.is_some_and(|v| !MONEY.contains(&v)))
    {
        return Err((field, format!("must be positive, from 1e-9 to 1e15, and is {value:?}")));
    }
    if let Some((field, _)) =
        not_negative.iter().find(|(_, value)| value.get().is_some_and(|v| !(0.0..=1e15).contains(&v)))
    {
        return Err((field, "must not be negative, nor above 1e15".into()));
    }
    if let Some((field, _)) = rates.iter().find(|(_, value)| value.get().is_some_and(|v| v.abs() > MAX_RATE))
    {
        return Err((field, "must be an annual decimal, such as 0.04 for 4%".into()));
    }
    if let Some((field, _)) = dates.iter().find(|(_, date)| date.is_some_and(|date| !is_plausible(date))) {
        return Err((field, "must be between 1900 and 2199".into()));
    }
    match quote.implied_vol.get() {
        Some(volatility) if !(0.0..=5.0).contains(&volatility) && quote.mid().is_none() => {
            Err(("implied_vol", "must be a decimal from 0 to 5, such as 0.2 for 20%".into()))
        }
        _ => Ok(()),
    }
}

/// The contract, its forward not yet grown at the rate.
fn dated(
    quote: &Quote,
    terms: &Terms,
    tenors: &mut HashMap<(Date, Date, Settlement), [Tenor; 2]>,
) -> Result<Contract, FieldFault> {
    let date = quote.stamp.map_or(terms.valuation_date, |stamp| stamp.session(&terms.calendar));
    let settlement =
        quote.settlement.or(quote.root.map(|root| root.settlement)).or(terms.settlement).unwrap_or_default();
    let too_long = |field| (field, format!("the longest maturity is {} trading days", terms.max_days));
    let is_vix = quote.root.is_some_and(|root| root.is_vix);
    let [tenor, next_tenor] = match (quote.days, quote.expiry, quote.calendar_days) {
        (Some(_), Some(_), _) => return Err(("days", "give `days` or `expiry`, not both".into())),
        (Some(days), None, _) => [days, days.saturating_sub(1)].map(Tenor::of_days),
        (None, Some(expiry), _)
            if i64::from(calendar_days(date, expiry)) > 2 * i64::from(terms.max_days) + 10 =>
        {
            return Err(too_long("expiry"));
        }
        (None, Some(expiry), _) => *tenors.entry((date, expiry, settlement)).or_insert_with(|| {
            let next = terms.calendar.sessions_after(date).next().unwrap_or(date);
            [date, next].map(|from| tenor_between(&terms.calendar, from, expiry, settlement))
        }),
        (None, None, Some(span)) => [span, span.saturating_sub(1)].map(tenor_of_calendar_days),
        (None, None, None) => return Err(("days", "`days` or `expiry` is required".into())),
    };
    if tenor.days > terms.max_days {
        return Err(too_long(if quote.expiry.is_some() { "expiry" } else { "days" }));
    }
    let spot = quote
        .spot
        .get()
        .or(terms.spot)
        .ok_or(("spot", "is missing here, and the request gives none".into()))?;
    let (rate, rate_source) =
        quote.rate.get().or(terms.rate).map_or((0.0, Source::Assumed), |rate| (rate, Source::Given));
    let (forward, forward_source) =
        match (quote.forward.get(), quote.dividend_yield.get().or(terms.dividend_yield)) {
            _ if tenor.days == 0 => (spot, Source::Given),
            (Some(forward), _) => (forward, Source::Given),
            (None, Some(dividend_yield)) => {
                (spot * (-dividend_yield * tenor.years).exp(), Source::DividendYield)
            }
            (None, None) => (spot, Source::Assumed),
        };
    let (kind, strike, expiry) = (quote.kind, quote.strike, quote.expiry);
    Ok(Contract {
        kind,
        strike,
        spot,
        date,
        expiry,
        settlement,
        is_vix,
        tenor,
        next_tenor,
        forward,
        rate,
        discount: 1.0,
        forward_source,
        rate_source,
    }
    .with_rate(rate))
}

fn tenor_between(calendar: &Calendar, from: Date, expiry: Date, settlement: Settlement) -> Tenor {
    // An expiry dated on a Saturday or a holiday settles in the session before.
    let expiry = calendar.on_or_before(expiry);
    let sessions = calendar.count(from, expiry);
    match sessions {
        0 => Tenor::default(),
        _ => Tenor {
            days: if settlement == Settlement::Am { (sessions - 1).max(1) } else { sessions },
            years: f64::from(calendar_days(from, expiry)) / 365.0,
        },
    }
}

/// With no date to count sessions from, they are taken in proportion.
fn tenor_of_calendar_days(span: u16) -> Tenor {
    let years = f64::from(span) / 365.0;
    Tenor { days: ((years * YEAR).round() as u32).max(span.min(1).into()), years }
}

/// Gives dated expiries to options that state calendar days, once their valuation date is known.
pub fn date_expiries(quotes: &mut [Quote], valuation_date: Option<Date>, calendar: &Calendar) {
    for quote in quotes.iter_mut().filter(|quote| quote.expiry.is_none()) {
        if let (Some(span), Some(from)) =
            (quote.calendar_days, quote.stamp.map(|stamp| stamp.session(calendar)).or(valuation_date))
        {
            quote.expiry = from.checked_add(i32::from(span).days()).ok();
        }
    }
}
