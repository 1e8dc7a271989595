//! Hedging deltas, and the sensitivity to VIX.

use serde_json::{Value, json};

use crate::support::*;

fn priced(server: &Server, more: Value) -> Vec<Value> {
    let options = [("put", 90), ("call", 90), ("call", 105)]
        .map(|(kind, strike)| json!({"type": kind, "strike": strike, "days": 42}));
    let request =
        json!({"spot": 100, "rate": 0.04, "dividend_yield": 0.01, "greeks": true, "options": options});
    rows(&server.post("/v1/prices", &with(&request, more)).json(200)).to_vec()
}

#[test]
fn without_a_skew_every_delta_is_blacks() {
    for row in priced(&Server::start(), json!({"model": {"type": "black_scholes", "sigma": 0.2}})) {
        assert_near(&row["black_delta"], number(&row["delta"]), 1e-12);
        assert_near(&row["hedge_delta"], number(&row["delta"]), 1e-12);
        assert!(row["vix_sensitivity"].is_null());
    }
}

#[test]
fn blacks_delta_is_at_the_markets_volatility() {
    let server = Server::start();
    let flat = priced(&server, json!({"model": {"type": "black_scholes", "sigma": 0.3}}));
    let quoted = priced(
        &server,
        json!({"parameter_set": "spx-p-lharg", "options": [{"type": "put", "strike": 90, "days": 42, "implied_vol": 0.3}]}),
    );
    assert_near(&quoted[0]["black_delta"], number(&flat[0]["delta"]), 1e-9);
}

#[test]
fn a_skew_lowers_the_hedge_and_keeps_parity() {
    let rows = priced(&Server::start(), json!({"parameter_set": "spx-p-lharg", "vix": 20}));
    assert!(rows.iter().all(|row| number(&row["hedge_delta"]) < number(&row["black_delta"])));
    assert_near(
        &rows[1]["hedge_delta"],
        number(&rows[0]["hedge_delta"]) + f64::exp(-0.01 * 42.0 / 252.0),
        1e-9,
    );
}

#[test]
fn the_sensitivity_to_vix_is_the_slope_of_the_price() {
    let server = Server::start();
    for set in ["spx-p-lharg", "spx-heston-nandi"] {
        let [now, up, down] =
            [22.0, 22.05, 21.95].map(|vix| priced(&server, json!({"parameter_set": set, "vix": vix})));
        for at in 0..now.len() {
            let slope = (number(&up[at]["price"]) - number(&down[at]["price"])) / 0.1;
            assert_near(&now[at]["vix_sensitivity"], slope, 3e-3 * slope);
        }
    }
}
