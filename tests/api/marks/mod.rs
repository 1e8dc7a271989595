//! Marks of made-up chains, whose true prices are those of a mixture of two lognormal laws.

mod constants;
mod events;
mod fitting;
mod library;
mod markets;
mod moving;
mod rolling;
mod stored;
mod thin;
mod vix;

use serde_json::{Value, json};
use statrs::distribution::{ContinuousCDF, Normal};

use crate::support::*;

const SPOT: f64 = 5000.0;

/// Each part's weight, its forward's lean, and its annual volatility.
type Mixture = [(f64, f64, f64); 2];
const SKEWED: Mixture = [(0.8, 1.0, 0.13), (0.2, -4.0, 0.3)];
const FLAT: Mixture = [(0.5, 0.0, 0.2); 2];

fn true_call(mixture: Mixture, strike: f64, days: f64) -> f64 {
    let root = (days / 252.0).sqrt();
    let part = |(weight, lean, volatility): (f64, f64, f64)| {
        let (forward, total) = (SPOT * (1.0 + lean * 0.05 * root / (1.0 + 0.2 * root)), volatility * root);
        let d1 = (forward / strike).ln() / total + 0.5 * total;
        weight * (forward * Normal::standard().cdf(d1) - strike * Normal::standard().cdf(d1 - total))
    };
    mixture.map(part).iter().sum()
}

fn true_price(mixture: Mixture, strike: f64, days: f64) -> f64 {
    true_call(mixture, strike, days) - (SPOT - strike).max(0.0)
}

fn half_spread(price: f64) -> f64 {
    f64::max(0.025, 0.01 * price)
}

/// Out of the money, from three deviations below the forward to two above. `noise` moves a quote by half spreads.
fn chain(mixture: Mixture, maturities: &[u32], strikes: usize, noise: impl Fn(usize) -> f64) -> Vec<Value> {
    let quote = |id: usize| {
        let days = maturities[id / strikes];
        let deviations = -3.0 + 5.0 * (id % strikes) as f64 / (strikes - 1) as f64;
        let strike = (SPOT * f64::exp(deviations * 0.18 * (f64::from(days) / 252.0).sqrt())).round();
        let price = true_price(mixture, strike, days.into());
        let (half, kind) = (half_spread(price), if strike < SPOT { "put" } else { "call" });
        let mid = price + noise(id) * half;
        json!({"id": id, "type": kind, "strike": strike, "days": days, "bid": (mid - half).max(0.0), "ask": mid + half})
    };
    (0..maturities.len() * strikes).map(quote).collect()
}

fn clean(maturities: &[u32], strikes: usize) -> Vec<Value> {
    chain(SKEWED, maturities, strikes, |_| 0.0)
}

fn market(more: Value) -> Value {
    with(&json!({"spot": SPOT, "rate": 0, "dividend_yield": 0, "valuation_date": "2024-03-12"}), more)
}

fn mark(server: &Server, quotes: &[Value]) -> Value {
    server.post("/v1/marks", &market(json!({"quotes": quotes, "save_as": "today"}))).json(200)
}

fn ask(server: &Server, route: &str, more: Value) -> Value {
    server.post(&format!("/v1/{route}"), &with(&json!({"parameter_set": "today"}), more)).json(200)
}

fn set_aside(mark: &Value) -> Vec<(u64, &str)> {
    mark["set_aside"]
        .as_array()
        .unwrap()
        .iter()
        .map(|quote| (quote["id"].as_u64().unwrap(), quote["reason"].as_str().unwrap()))
        .collect()
}

fn shift(quote: &mut Value, by: f64) {
    ["bid", "ask"].iter().for_each(|side| quote[side] = json!(number(&quote[side]) + by));
}

/// At maturities before, at, between and beyond the listed ones.
fn assert_no_arbitrage(server: &Server) {
    assert_no_arbitrage_when(server, json!({}));
}

fn assert_no_arbitrage_when(server: &Server, more: Value) {
    const STRIKES: usize = 600;
    let moneyness: Vec<f64> =
        (0..STRIKES).map(|step| 0.2 + 1.8 * step as f64 / (STRIKES - 1) as f64).collect();
    let days = [1, 2, 3, 5, 6, 13, 20, 21, 22, 40, 63, 64, 200, 252, 700, 1260, 2500];
    let surface = ask(server, "surface", with(&more, json!({"days": days, "moneyness": moneyness})));
    let call = |row: &Value| (number(&row["price"]) + (SPOT - number(&row["strike"])).max(0.0)) / SPOT;
    let calls: Vec<f64> = rows(&surface).iter().map(call).collect();
    for smile in calls.chunks(STRIKES) {
        assert!(
            smile
                .windows(3)
                .all(|three| three[0] - 2.0 * three[1] + three[2] > -1e-13 && three[1] <= three[0])
        );
    }
    assert!(calls.iter().zip(&calls[STRIKES..]).all(|(near, far)| far - near > -1e-13));
}
