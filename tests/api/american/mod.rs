//! American options, against QuantLib's values and against a made-up stock whose prices come from a binomial tree.

mod marking;
mod pricing;
mod style;

use serde_json::{Value, json};
use smilecast::Date;
use statrs::distribution::{ContinuousCDF, Normal};

use crate::support::*;

const TODAY: Date = Date::constant(2025, 3, 5);
const SPOT: f64 = 100.0;
const EXPIRIES: [&str; 9] = [
    "2025-03-07",
    "2025-03-14",
    "2025-03-21",
    "2025-04-17",
    "2025-05-16",
    "2025-06-20",
    "2025-07-18",
    "2025-09-19",
    "2026-01-16",
];

/// No ex-date here follows a weekend or a holiday.
#[derive(Clone, Copy)]
struct Stock {
    rate: f64,
    borrow: f64,
    volatility: f64,
    dividends: &'static [(&'static str, f64)],
    is_american: bool,
}

const PAYER: Stock = Stock {
    rate: 0.045,
    borrow: 0.0,
    volatility: 0.25,
    dividends: &[("2025-03-12", 0.8), ("2025-06-11", 0.8), ("2025-09-10", 0.8), ("2025-12-10", 0.8)],
    is_american: true,
};

fn years_to(date: &str) -> f64 {
    f64::from((date.parse::<Date>().unwrap() - TODAY).get_days()) / 365.0
}

impl Stock {
    /// The value at `now` of the dividends from then to the expiry.
    fn escrow(&self, now: f64, years: f64) -> f64 {
        let last_chances = self.dividends.iter().map(|(date, amount)| (years_to(date) - 1.0 / 365.0, amount));
        let ahead = last_chances.filter(|(until, _)| now <= until + 1e-9 && *until < years - 1e-9);
        ahead.map(|(until, amount)| amount * (-self.rate * (until - now)).exp()).sum()
    }

    fn forward(&self, years: f64) -> f64 {
        (SPOT - self.escrow(0.0, years)) * ((self.rate - self.borrow) * years).exp()
    }

    fn twin_volatility(&self, strike: f64, years: f64) -> f64 {
        self.volatility
            * (1.0 - 0.08 * ((strike / self.forward(years)).ln() / (self.volatility * years.sqrt())).tanh())
    }

    /// Black's price, and a premium by a tree whose steps are whole parts of a day.
    fn price(&self, sign: f64, strike: f64, years: f64) -> f64 {
        let (forward, total) = (self.forward(years), self.twin_volatility(strike, years) * years.sqrt());
        let d1 = (forward / strike).ln() / total + 0.5 * total;
        let cdf = |x: f64| Normal::standard().cdf(sign * x);
        let twin = sign * (-self.rate * years).exp() * (forward * cdf(d1) - strike * cdf(d1 - total));
        if !self.is_american {
            return twin;
        }
        let days = (365.0 * years).round() as usize;
        let steps = days * 200usize.div_ceil(days);
        let (step, up) = (years / steps as f64, (total / (steps as f64).sqrt()).exp());
        let (chance, discount) = (1.0 / (1.0 + up), (-self.rate * step).exp());
        let mut forwards: Vec<f64> =
            (0..=steps).map(|ups| forward * up.powi(2 * ups as i32 - steps as i32)).collect();
        let mut values: Vec<[f64; 2]> =
            forwards.iter().map(|own| [(sign * (own - strike)).max(0.0); 2]).collect();
        for at in (0..steps).rev() {
            let now = at as f64 * step;
            let (carry, escrow) =
                (((self.borrow - self.rate) * (years - now)).exp(), self.escrow(now, years));
            for node in 0..=at {
                forwards[node] *= up;
                let held = [0, 1].map(|style| {
                    discount * (chance * values[node + 1][style] + (1.0 - chance) * values[node][style])
                });
                values[node] = [held[0].max(sign * (carry * forwards[node] + escrow - strike)), held[1]];
            }
        }
        (twin + values[0][0] - values[0][1]).max(sign * (SPOT - strike))
    }

    fn quotes(&self, expiries: &[&str]) -> Vec<Value> {
        let mut quotes = Vec::new();
        for expiry in expiries {
            let years = years_to(expiry);
            for place in -6..=6 {
                let strike = (10.0 * SPOT * (0.35 * f64::from(place) * self.volatility * years.sqrt()).exp())
                    .round()
                    / 10.0;
                for (kind, sign) in [("call", 1.0), ("put", -1.0)] {
                    let price = self.price(sign, strike, years);
                    let half = 0.01 + 0.002 * price;
                    quotes.push(json!({"type": kind, "strike": strike, "expiry": expiry, "bid": (price - half).max(0.0), "ask": price + half}));
                }
            }
        }
        quotes
    }

    fn stated_dividends(&self) -> Value {
        self.dividends.iter().map(|(date, amount)| json!({"date": date, "amount": amount})).collect()
    }

    /// A request that states all its terms.
    fn terms(&self) -> Value {
        json!({"spot": SPOT, "valuation_date": TODAY, "exercise": "american", "rate": self.rate, "dividend_yield": self.borrow, "dividends": self.stated_dividends()})
    }
}

fn post(server: &Server, route: &str, request: &Value) -> Value {
    server.post(&format!("/v1/{route}"), request).json(200)
}

/// Marks the quotes as `stock`, with nothing stated but the day and the spot.
fn mark(server: &Server, quotes: &[Value], more: Value) -> Value {
    post(
        server,
        "marks",
        &with(&json!({"quotes": quotes, "spot": SPOT, "valuation_date": TODAY, "save_as": "stock"}), more),
    )
}
