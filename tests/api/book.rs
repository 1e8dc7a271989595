//! A book's totals, and its scenarios, which must be what pricing each one gives.

use serde_json::{Value, json};

use crate::support::*;

fn book(more: Value) -> Value {
    let options = json!([
        {"type": "put", "strike": 4800, "expiry": "2024-04-19", "quantity": -10},
        {"type": "call", "strike": 5100, "expiry": "2024-03-14", "quantity": 4},
        {"type": "call", "root": "VIX", "strike": 20, "expiry": "2024-04-17", "quantity": 50},
        {"type": "future", "underlying": "vix", "expiry": "2024-04-17", "quantity": -1, "multiplier": 1000},
        {"type": "future", "expiry": "2024-04-19", "quantity": -2, "multiplier": 50},
        {"type": "index", "quantity": 30, "multiplier": 1},
    ]);
    let market = json!({"spot": 5000, "rate": 0.04, "dividend_yield": 0.01, "valuation_date": "2024-03-12"});
    with(
        &with(&market, json!({"parameter_set": "spx-vix", "vix": 17, "multiplier": 100, "options": options})),
        more,
    )
}

fn value(server: &Server, more: Value) -> f64 {
    number(&server.post("/v1/prices", &book(more)).json(200)["book"]["value"])
}

#[test]
fn the_totals_are_the_slopes_of_the_books_value() {
    let server = Server::start();
    let reply = server.post("/v1/prices", &book(json!({}))).json(200);
    let (totals, at) = (&reply["book"], |more| value(&server, more));
    assert_near(&totals["value"], numbers(&reply, "value").iter().sum(), 1e-6);
    assert_near(&reply["results"][4]["price"], 5000.0 * f64::exp(0.03 * 38.0 / 365.0), 1e-9);
    let (down, middle, up) =
        (at(json!({"spot": 4999.5})), number(&totals["value"]), at(json!({"spot": 5000.5})));
    assert_near(&totals["delta"], up - down, 0.01);
    assert_near(&totals["gamma"], (up - 2.0 * middle + down) / 0.25, 0.01);
    assert_near(&totals["theta"], at(json!({"valuation_date": "2024-03-13"})) - middle, 1e-2);
    assert_near(&totals["rho"], (at(json!({"rate": 0.0401})) - at(json!({"rate": 0.0399}))) / 2e-4, 0.1);
    assert_near(&totals["vix_sensitivity"], (at(json!({"vix": 17.02})) - middle) / 0.02, 5.0);
    let by_expiry = totals["by_expiry"].as_array().unwrap();
    assert_eq!(by_expiry.iter().map(|row| row["positions"].clone()).collect::<Vec<_>>(), [1, 1, 2, 2]);
    for key in ["value", "delta", "vega", "vix_delta", "theta"] {
        assert_near(&totals[key], by_expiry.iter().map(|row| number(&row[key])).sum(), 1e-6);
    }
}

#[test]
fn a_file_may_give_each_positions_side() {
    let file = "Underlying,Type,Strike,Days,Side,Qty,Multiplier\nSPX,put,4800,21,Short,10,100\nSPX,future,,21,Long,2,50\n\
        SPX,index,,,Long,1,1\nSPX,call,5000,21,,,\n";
    let reply = Server::start()
        .upload("/v1/prices?parameter_set=spx&vix=15&spot=5000&rate=0&dividend_yield=0", file)
        .json(200);
    assert_near(
        &reply["book"]["value"],
        101.0 * 5000.0 - 1000.0 * number(&reply["results"][0]["price"]),
        1e-6,
    );
    assert!(reply["book"]["positions"] == 3 && notices(&reply, "no_quantity"));
}

#[test]
fn each_scenario_is_the_book_priced_there() {
    let server = Server::start();
    let quotes: Vec<Value> = [(4700, "put", 14.0), (4900, "put", 42.0), (5100, "call", 45.0), (5200, "call", 15.0)]
        .map(|(strike, kind, mid)| json!({"type": kind, "strike": strike, "expiry": "2024-04-19", "bid": mid - 0.5, "ask": mid + 0.5}))
        .into();
    server
        .post(
            "/v1/marks",
            &book(json!({"options": quotes, "multiplier": null, "save_as": "today"}))
                .as_object()
                .unwrap()
                .iter()
                .filter(|(_, value)| !value.is_null())
                .map(|(key, value)| (key.clone(), value.clone()))
                .collect(),
        )
        .json(200);
    let from_mark = json!({"parameter_set": "today", "vix": null, "rate": null, "dividend_yield": null});
    for (source, levels) in [
        (json!({}), json!([14, 30])),
        (json!({}), json!([])),
        (from_mark.clone(), json!([25])),
        (from_mark, json!([])),
    ] {
        let grid = json!({"spot_moves": [-0.05, 0, 0.03], "vix_levels": levels, "days_passed": [0, 1]});
        let reply = server.post("/v1/scenarios", &book(with(&source, grid))).json(200);
        assert_near(&reply["value"], value(&server, source.clone()), 1e-3);
        for row in rows(&reply) {
            let there = json!({"spot": row["spot"], "vix": row["vix"], "valuation_date": row["date"]});
            assert_near(&row["value"], value(&server, with(&source, there)), 0.5);
            assert_near(&row["pnl"], number(&row["value"]) - number(&reply["value"]), 1e-6);
        }
        let vix = numbers(&reply, "vix");
        assert!(
            levels != json!([])
                || (vix[0] > vix[1] + 2.0 && vix[1] > vix[2] + 1.0 && reply["results"][1]["pnl"] == 0.0),
            "{reply}"
        );
    }
}

#[test]
fn what_expires_on_the_way_settles_at_the_scenario() {
    let grid = json!({"spot_moves": [-0.1], "vix_levels": [32], "days_passed": [40]});
    let reply = Server::start().post("/v1/scenarios", &book(grid)).json(200);
    assert_near(
        &reply["results"][0]["value"],
        -1000.0 * 300.0 + 5000.0 * 12.0 - 1000.0 * 32.0 - 70.0 * 4500.0,
        1e-6,
    );
}

#[test]
fn vix_responds_only_in_a_model_with_leverage() {
    let server = Server::start();
    let rise = |set: &str| {
        let request = book(json!({"parameter_set": set, "vix": 20, "spot_moves": [-0.02], "paths": 8192}));
        number(&server.post("/v1/scenarios", &request).json(200)["results"][0]["vix"]) - 20.0
    };
    assert!(rise("spx-harg").abs() < 0.3 && rise("spx-hargl") > 0.2);
    assert!(rise("spx-zm-lharg") > 0.5);
    for set in ["spx", "spx-vix"] {
        assert!((1.0..5.0).contains(&rise(set)), "{set}: {}", rise(set));
    }
}

#[test]
fn a_grid_past_the_limits_is_refused() {
    let server = Server::with(&["--max-revaluations", "50"], &[]);
    let refuses = |more, words: &[&str]| server.post("/v1/scenarios", &book(more)).refuses(422, words);
    refuses(json!({"spot_moves": vec![0; 101], "vix_levels": vec![20; 100]}), &["5000 scenarios"]);
    refuses(json!({}), &["6 positions in 9 scenarios"]);
    refuses(json!({"spot_moves": [0, -5]}), &["/spot_moves/1", "-0.05"]);
    refuses(json!({"spot_moves": [0], "vix_levels": [0.2]}), &["/vix_levels/0", "percent"]);
    refuses(
        json!({"spot_moves": [0, 0.1], "parameter_set": "spx-hargl", "paths": 5_000_000, "days_passed": [0, 1, 2]}),
        &["/paths"],
    );
}
