//! The market's side of a contract: the price that it is quoted at, and the volatility that this implies.

use super::black;
use super::carry::Source;
use super::contract::Contract;
use super::inversion::implied_all;
use super::quote::{Quote, Status};

/// A market price, and its implied volatility or why there is none.
pub type Quoted = (Option<f64>, Result<f64, Status>);

impl Contract {
    /// Whether a price of this contract can imply a volatility: it is a live option, and on VIX its future is known.
    pub fn is_invertible(&self) -> bool {
        self.is_live() && self.is_option() && !(self.is_vix() && self.forward_source() == Source::Assumed)
    }

    /// A quoted price's time value, in units of the forward, or why it has none.
    fn time_value(&self, price: f64) -> Result<f64, Status> {
        let time_value = (price - self.price(0.0)) / (self.discount() * self.forward());
        // Subtracting the intrinsic value leaves rounding, which must not be inverted.
        let noise = if self.is_out_of_the_money() {
            0.0
        } else {
            1e-12 * self.strike().max(self.forward()) / self.forward()
        };
        if time_value > noise { Ok(time_value) } else { Err(Status::QuoteBelowIntrinsic) }
    }

    /// The volatility that a quoted price implies, or why there is none.
    pub fn implied_vol(&self, price: f64) -> Result<f64, Status> {
        self.annual(black::implied(self.log_strike(), self.time_value(price)?))
    }

    fn annual(&self, total: Option<f64>) -> Result<f64, Status> {
        total.map(|total| total / self.tenor().years.sqrt()).ok_or(Status::QuoteAboveBound)
    }

    /// The market's price, and its implied volatility or why there is none.
    pub fn market(&self, quote: &Quote) -> Quoted {
        self.market_by(quote, |mid| self.implied_vol(mid))
    }

    fn market_by(&self, quote: &Quote, invert: impl FnOnce(f64) -> Result<f64, Status>) -> Quoted {
        let stated = quote.implied_vol.get().filter(|volatility| *volatility > 0.0);
        match (quote.mid(), stated) {
            (mid, _) if self.is_expired() => (mid, Err(Status::Expired)),
            (mid, _) if !self.is_option() => (mid, Err(Status::NoQuote)),
            (mid, _) if !self.is_live() => (mid, Err(Status::AtExpiry)),
            (mid, _) if !self.is_invertible() => (mid, Err(Status::VixOption)),
            (Some(mid), _) => (Some(mid), invert(mid)),
            _ if quote.is_negative() => (None, Err(Status::NegativeQuote)),
            _ if quote.is_crossed() => (None, Err(Status::CrossedQuote)),
            // A twin that was left blank stands for a price, which a vendor's volatility must not replace.
            _ if quote.listed_mid().is_some() => (None, Err(Status::NoQuote)),
            (None, Some(volatility)) => (Some(self.black_price(volatility)), Ok(volatility)),
            (None, None) => (None, Err(Status::NoQuote)),
        }
    }
}

/// [`Contract::market`] for a whole chain.
pub fn markets(contracts: &[Contract], quotes: &[Quote]) -> Vec<Quoted> {
    let options = || contracts.iter().zip(quotes);
    let invertible = |(contract, quote): (&Contract, &Quote)| {
        if !contract.is_invertible() {
            return None;
        }
        let time_value = contract.time_value(quote.mid()?).ok()?;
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

/// Turns each bid and ask that is a volatility into its price, once the forwards are known.
pub fn price_volatilities(contracts: &[Contract], quotes: &mut [Quote]) {
    for (contract, quote) in contracts.iter().zip(quotes).filter(|(_, quote)| quote.in_volatility) {
        let price =
            |volatility: f64| if volatility > 0.0 { contract.black_price(volatility) } else { volatility };
        let priced = |side: Option<f64>| if contract.is_live() { side.map(price) } else { None };
        quote.bid = priced(quote.bid.get()).into();
        quote.ask = priced(quote.ask.get()).into();
    }
}
