//! An instrument with its expiry and its carry resolved. Engines accept nothing else.

use jiff::civil::Date;

use super::carry::{Carry, Source};
use super::clock::Tenor;
use super::expiry::Expiry;
use super::instrument::{Exercise, Instrument, Payoff};
use super::quote::{OptionType, Settlement, Underlying};
use super::{Instant, black};

/// An instrument with its expiry and its carry. It never changes: each `with_` method gives another.
#[derive(Debug, Clone, Copy)]
pub struct Contract {
    instrument: Instrument,
    expiry: Expiry,
    carry: Carry,
}

impl Contract {
    /// Joins the three parts of a contract. The carry must be for the expiry's own years.
    pub fn new(instrument: Instrument, expiry: Expiry, carry: Carry) -> Self {
        Self { instrument, expiry, carry }
    }

    /// A call at the money, with no carry, for reading a smile.
    pub fn at_the_money(at: Instant, spot: f64, tenor: Tenor) -> Self {
        Self::new(Instrument::european(OptionType::Call, spot), Expiry::after(at, tenor), Carry::none(spot))
    }

    /// The contract's payoff and exercise style.
    pub fn instrument(&self) -> Instrument {
        self.instrument
    }

    /// The contract's expiry: when it settles, and on what.
    pub fn expiry(&self) -> &Expiry {
        &self.expiry
    }

    /// Its spot, forward and rate.
    pub fn carry(&self) -> Carry {
        self.carry
    }

    /// Whether it is a call or a put.
    pub fn is_option(&self) -> bool {
        matches!(self.instrument.payoff, Payoff::Vanilla { .. })
    }

    /// Whether it is a live option that can be exercised early. Every price here is then its European twin's.
    pub fn is_american(&self) -> bool {
        self.instrument.exercise == Exercise::American && self.is_live()
    }

    /// What exercising an option now would pay, which is negative out of the money.
    pub fn exercise_value(&self) -> f64 {
        self.sign() * (self.spot() - self.strike())
    }

    /// An option's strike. Anything else has none, which a reply writes as 0.
    pub fn strike(&self) -> f64 {
        match self.instrument.payoff {
            Payoff::Vanilla { strike, .. } => strike,
            Payoff::Future | Payoff::Spot => 0.0,
        }
    }

    /// Whether the option is a call or a put; `None` for a future or the index.
    pub fn option_type(&self) -> Option<OptionType> {
        match self.instrument.payoff {
            Payoff::Vanilla { kind, .. } => Some(kind),
            Payoff::Future | Payoff::Spot => None,
        }
    }

    /// Whether it is a put.
    pub fn is_put(&self) -> bool {
        self.option_type() == Some(OptionType::Put)
    }

    /// The payoff's sign: −1 for a put, and 1 for whatever gains when its underlying rises.
    pub fn sign(&self) -> f64 {
        if self.is_put() { -1.0 } else { 1.0 }
    }

    /// The underlying: the index or VIX.
    pub fn underlying(&self) -> Underlying {
        self.expiry.underlying
    }

    /// Whether it is on VIX. Its spot is then VIX's level, and its forward the future.
    pub fn is_vix(&self) -> bool {
        self.expiry.is_vix()
    }

    /// The valuation time.
    pub fn at(&self) -> Instant {
        self.expiry.at
    }

    /// The expiry date; `None` for a maturity that was given as a number of days.
    pub fn expiry_date(&self) -> Option<Date> {
        self.expiry.date
    }

    /// Whether it settles at the open or at the close.
    pub fn settlement(&self) -> Settlement {
        self.expiry.settlement
    }

    /// The time to expiry.
    pub fn tenor(&self) -> Tenor {
        self.expiry.tenor
    }

    /// See [`Carry::spot`].
    pub fn spot(&self) -> f64 {
        self.carry.spot()
    }

    /// See [`Carry::forward`].
    pub fn forward(&self) -> f64 {
        self.carry.forward()
    }

    /// See [`Carry::rate`].
    pub fn rate(&self) -> f64 {
        self.carry.rate()
    }

    /// See [`Carry::discount`].
    pub fn discount(&self) -> f64 {
        self.carry.discount()
    }

    /// Where its forward came from.
    pub fn forward_source(&self) -> Source {
        self.carry.forward_source()
    }

    /// Where its rate came from.
    pub fn rate_source(&self) -> Source {
        self.carry.rate_source()
    }

    /// What its delta and gamma are taken against: the spot less its escrow, or on VIX its own future.
    pub fn hedged_with(&self) -> f64 {
        if self.is_vix() { self.forward() } else { self.carry.net_spot() }
    }

    /// Whether its expiry's day is past. On that day itself, an option that has settled is worth its intrinsic value.
    pub fn is_expired(&self) -> bool {
        self.expiry_date().is_some_and(|expiry| expiry < self.at().local.date())
    }

    /// Whether any time is left.
    pub fn is_live(&self) -> bool {
        !self.tenor().is_over()
    }

    /// Whether it is an option or a future whose time is over, so that no move of the market changes its value.
    pub fn has_settled(&self) -> bool {
        !self.is_live() && self.instrument.payoff != Payoff::Spot
    }

    /// The log-moneyness against the forward, ln(strike/forward).
    pub fn log_strike(&self) -> f64 {
        (self.strike() / self.forward()).ln()
    }

    /// Whether the option is out of the money against the forward. At the money, the call is and the put is not.
    pub fn is_out_of_the_money(&self) -> bool {
        (self.strike() >= self.forward()) != self.is_put()
    }

    /// The price for a time value in units of the forward. A future, or the index, is priced at its level.
    pub fn price(&self, time_value: f64) -> f64 {
        if !self.is_option() {
            return self.forward();
        }
        let intrinsic = (self.sign() * (self.forward() - self.strike())).max(0.0);
        self.discount() * (self.forward() * time_value + intrinsic)
    }

    /// Black's price at an annual volatility.
    pub fn black_price(&self, volatility: f64) -> f64 {
        self.price(black::time_value(self.log_strike(), volatility * self.tenor().years.sqrt()))
    }

    /// Black's delta, against what it is [`Self::hedged_with`].
    pub fn black_delta(&self, volatility: f64) -> f64 {
        let in_the_money = if self.is_out_of_the_money() { 0.0 } else { self.sign() };
        let out_of_the_money = black::delta(self.log_strike(), volatility * self.tenor().years.sqrt());
        self.discount() * self.forward() / self.hedged_with() * (out_of_the_money + in_the_money)
    }

    /// Black's vega, per 1.00 of volatility.
    pub fn black_vega(&self, volatility: f64) -> f64 {
        let root_years = self.tenor().years.sqrt();
        self.discount()
            * self.forward()
            * root_years
            * black::vega(self.log_strike(), volatility * root_years)
    }

    /// An option of this expiry.
    pub fn with_option(self, kind: OptionType, strike: f64) -> Self {
        Self {
            instrument: Instrument { payoff: Payoff::Vanilla { kind, strike }, ..self.instrument },
            ..self
        }
    }

    /// The same option with another right of exercise.
    pub fn with_exercise(self, exercise: Exercise) -> Self {
        Self { instrument: Instrument { exercise, ..self.instrument }, ..self }
    }

    /// The same option at another strike.
    pub fn with_strike(self, strike: f64) -> Self {
        self.with_option(self.option_type().unwrap_or_default(), strike)
    }

    /// The same contract with another carry, which must be for the same years.
    pub fn with_carry(self, carry: Carry) -> Self {
        Self { carry, ..self }
    }

    /// The same contract with another forward, and the forward's source kept.
    pub fn with_forward(self, forward: f64) -> Self {
        self.with_forward_from(forward, self.forward_source())
    }

    /// The same contract with another forward, which came from `source`.
    pub fn with_forward_from(self, forward: f64, source: Source) -> Self {
        self.with_carry(self.carry.with_forward(forward, source))
    }

    /// The same contract with another rate, and the forward held.
    pub fn with_rate_from(self, rate: f64, source: Source) -> Self {
        self.with_carry(self.carry.with_rate(rate, self.tenor().years, source))
    }

    /// The same contract valued at `at`, when `tenor` is left, with the spot, the rate, the yield and the escrow held.
    pub fn aged(self, at: Instant, tenor: Tenor) -> Self {
        let carry = self.carry.shortened(self.tenor().years, if tenor.is_over() { 0.0 } else { tenor.years });
        Self { expiry: Expiry { at, tenor, ..self.expiry }, carry, ..self }
    }
}
