//! Swaps and options on realized variance.

use serde_json::{Value, json};
use statrs::function::gamma::{gamma_ur, ln_gamma};

use crate::support::*;

const SWAPS: &str = "/v1/variance-swaps";

#[test]
fn under_constant_volatility_realized_variance_is_chi_squared() {
    let request = json!({"model": {"type": "black_scholes", "sigma": 0.2}, "days": [20], "strikes": [0.21], "rate": 0.02, "dividend_yield": 0});
    let reply = Server::start().post(SWAPS, &request).json(200);
    let (discount, edge) = (f64::exp(-0.02 * 20.0 / 252.0), 10.0 * (0.21f64 / 0.2).powi(2));
    let volatility = 0.2 * (ln_gamma(10.5) - ln_gamma(10.0)).exp() / 10f64.sqrt();
    let call = 0.04 * gamma_ur(11.0, edge) - 0.0441 * gamma_ur(10.0, edge);
    for (row, expected) in rows(&reply).iter().zip([0.04 - 0.0441, volatility - 0.21, call, call + 0.0041]) {
        assert_near(&row["price"], discount * expected, 4.0 * row["std_error"].as_f64().unwrap_or(1e-13));
    }
}

#[test]
fn every_closed_form_agrees_with_its_own_simulation() {
    let server = Server::start();
    for model in dynamic_models(&server) {
        let request = json!({"model": model, "vix": 30, "days": [1, 2, 21], "products": ["variance_swap"], "strikes": [0.2], "rate": 0.05});
        let closed = server.post(SWAPS, &request).json(200);
        let simulated =
            server.post(SWAPS, &with(&request, json!({"method": "monte_carlo", "seed": 1}))).json(200);
        for (closed, simulated) in rows(&closed).iter().zip(rows(&simulated)) {
            let error = closed["std_error"].as_f64().unwrap_or(0.0).hypot(number(&simulated["std_error"]));
            assert!(
                (number(&closed["price"]) - number(&simulated["price"])).abs() < 4.0 * error,
                "{model}: {closed} {simulated}"
            );
        }
    }
}

#[test]
fn a_running_swap_counts_what_has_been_realized() {
    let server = Server::start().with_sample();
    let base = json!({"parameter_set": "spx-p-lharg", "series": "sample", "valuation_date": "2024-12-18", "days": [10],
        "products": ["variance_swap"], "strikes": [0.2], "rate": 0, "vega_notional": 1000});
    let ask = |more: Value| server.post(SWAPS, &with(&base, more));
    let days = server.get("/v1/series/sample").json(200);
    let week = rows(&days)
        .iter()
        .filter(|day| (Some("2024-12-11")..=Some("2024-12-18")).contains(&day["date"].as_str()));
    let closes: Vec<f64> = week.map(|day| number(&day["close"])).collect();
    let squares: f64 = closes.windows(2).map(|pair| (pair[1] / pair[0]).ln().powi(2)).sum();
    let to_come = number(&ask(json!({})).json(200)["results"][0]["fair_strike"]).powi(2);
    let expected = (252.0 * squares + 10.0 * to_come) / 15.0 - 0.04;
    let stated = json!({"elapsed_days": 5, "realized_volatility": (252.0 * squares / 5.0).sqrt()});
    for elapsed in [stated, json!({"closes": closes}), json!({"start_date": "2024-12-11"})] {
        let row = &ask(elapsed).json(200)["results"][0];
        assert_near(&row["price"], expected, 1e-6);
        assert_near(&row["value"], 1000.0 / 40.0 * 1e4 * number(&row["price"]), 1e-9);
    }
    ask(json!({"elapsed_days": 5})).refuses(422, &["realized_volatility"]);
    ask(json!({"strikes": [20]})).refuses(422, &["0.2 for 20%"]);
    ask(json!({"start_date": "2015-01-05"})).refuses(422, &["returns from"]);
}

#[test]
fn in_a_session_the_move_since_the_close_counts() {
    let request = json!({"parameter_set": "spx", "vix": 15, "valuation_time": "2024-03-12T15:59:59", "expiries": ["2024-03-12"],
        "closes": [100, 101], "spot": 98, "rate": 0, "products": ["variance_swap"]});
    let row = &Server::start().post(SWAPS, &request).json(200)["results"][0];
    assert_near(
        &row["fair_strike"],
        (126.0 * (1.01f64.ln().powi(2) + (98.0f64 / 101.0).ln().powi(2))).sqrt(),
        1e-4,
    );
}

#[test]
fn a_capped_swap_is_short_a_call() {
    let server = Server::start();
    let price = |more| {
        let base = json!({"parameter_set": "spx", "vix": 20, "days": [21], "rate": 0, "products": ["variance_swap"], "strikes": [0.2]});
        number(&server.post(SWAPS, &with(&base, more)).json(200)["results"][0]["price"])
    };
    let call = price(json!({"products": ["variance_call"], "strikes": [0.5]}));
    assert!(price(json!({"cap": 2.5, "strikes": null})).abs() < 1e-9);
    assert!(call > 1e-4 && (price(json!({})) - call - price(json!({"cap": 2.5}))).abs() < 1e-12);
}
