//! Futures and options on VIX: against reference values, simulation, and made-up chains.

use serde_json::{Value, json};

use crate::support::*;

const PRICES: &str = "/v1/prices";

fn on_vix(model: Value, options: Vec<Value>) -> Value {
    with(&model, json!({"underlying": "vix", "rate": 0, "valuation_date": "2024-03-12", "options": options}))
}

#[test]
fn the_reference_values_are_met() {
    let case = serde_json::from_str::<Value>(&text("tests/reference/crash.json")).unwrap()[0].take();
    for server in [Server::start(), Server::with(&[], &[("SMILECAST_SIMD", "portable")])] {
        for expiry in case["vix"].as_array().unwrap() {
            let call = |strike| json!({"type": "call", "strike": strike, "days": expiry["days"]});
            let options = expiry["strikes"].as_array().unwrap().iter().map(call).collect();
            let model = json!({"model": case["model"], "state": case["state"], "spot": 100});
            for (at, row) in rows(&server.post(PRICES, &on_vix(model, options)).json(200)).iter().enumerate()
            {
                assert_near(&row["forward"], number(&expiry["future"]), 2e-6);
                assert_near(&row["price"], number(&expiry["undiscounted_calls"][at]), 2e-6);
            }
        }
    }
}

#[test]
fn every_closed_form_agrees_with_its_own_simulation() {
    let server = Server::start();
    let of_expiry = |expiry: &str| {
        let option = |(kind, strike)| json!({"type": kind, "strike": strike, "expiry": expiry});
        [
            [("put", 19), ("call", 21), ("call", 15)].map(option).to_vec(),
            vec![json!({"type": "future", "expiry": expiry})],
        ]
        .concat()
    };
    let options = ["2024-03-13", "2024-03-20", "2024-04-17"].map(of_expiry).concat();
    for model in dynamic_models(&server) {
        let request = on_vix(json!({"model": model, "vix": 20, "paths": 20_000}), options.clone());
        let closed = server.post(PRICES, &request).json(200);
        let simulated =
            server.post(PRICES, &with(&request, json!({"method": "monte_carlo", "seed": 1}))).json(200);
        for (closed, simulated) in rows(&closed).iter().zip(rows(&simulated)) {
            let own_error = closed["std_error"].as_f64();
            assert_eq!(
                own_error.is_some(),
                model["type"] == "hargl" || model["type"] == "har_leverage",
                "{model}"
            );
            let error = own_error.unwrap_or(0.0).hypot(number(&simulated["std_error"]));
            assert!(
                (number(&closed["price"]) - number(&simulated["price"])).abs() < 4.0 * error,
                "{model}: {closed} {simulated}"
            );
        }
    }
}

#[test]
fn a_future_ends_at_vix_and_the_greeks_are_slopes() {
    let server = Server::start();
    let price = |more: Value| {
        let call = |strike: f64| json!({"type": "call", "strike": strike, "expiry": "2024-04-17"});
        let options =
            vec![call(19.99), call(20.0), call(20.01), json!({"type": "future", "expiry": "2024-04-17"})];
        server
            .post(
                PRICES,
                &with(&on_vix(json!({"parameter_set": "spx-vix", "vix": 18, "greeks": true}), options), more),
            )
            .json(200)
    };
    let last_second = price(json!({"valuation_date": null, "valuation_time": "2024-04-17T09:29:59"}));
    assert_near(&last_second["results"][3]["price"], 18.0, 0.02);
    let today = price(json!({}));
    let ([low, middle, high, future], row) =
        (numbers(&today, "price").try_into().unwrap(), &today["results"][1]);
    assert_eq!(row["settlement"], "am");
    // The price is homogeneous in the future and the strike.
    assert_near(&row["delta"], (middle - 20.0 * (high - low) / 0.02) / future, 1e-5);
    assert_near(&row["gamma"], (high - 2.0 * middle + low) / 1e-4 * (20.0 / future).powi(2), 1e-4);
    let (higher, later) = (price(json!({"vix": 18.01})), price(json!({"valuation_date": "2024-03-13"})));
    for at in [1, 3] {
        let change =
            |reply: &Value| number(&reply["results"][at]["price"]) - number(&today["results"][at]["price"]);
        assert_near(&today["results"][at]["vix_sensitivity"], change(&higher) / 0.01, 2e-3);
        assert_near(&today["results"][at]["theta"], change(&later), 1e-7);
    }
}

/// A model's own prices on the index and on VIX, as quotes. Those on VIX have both types at each strike.
fn quoted_by(server: &Server, model: Value) -> Vec<Value> {
    let mut options = Vec::new();
    for expiry in ["2024-04-17", "2024-05-22", "2024-06-18"] {
        for strike in [4400, 4600, 4800, 4950, 5050, 5200] {
            options.push(json!({"type": if strike < 5000 { "put" } else { "call" }, "strike": strike, "expiry": expiry}));
        }
        for (strike, kind) in
            [17, 19, 21, 23, 26, 30, 40].into_iter().flat_map(|strike| [(strike, "call"), (strike, "put")])
        {
            options.push(json!({"type": kind, "strike": strike, "expiry": expiry, "root": "VIX"}));
        }
    }
    let prices =
        numbers(&server.post(PRICES, &market(with(&model, json!({"options": options})))).json(200), "price");
    let quoted = |(option, price): (&Value, f64)| {
        with(option, json!({"bid": (price - 0.02).max(0.0), "ask": price + 0.02}))
    };
    options.iter().zip(prices).map(quoted).collect()
}

fn market(more: Value) -> Value {
    with(&json!({"spot": 5000, "rate": 0.03, "dividend_yield": 0.01, "valuation_date": "2024-03-12"}), more)
}

fn truth() -> Value {
    json!({"parameter_set": "spx-vix", "vix": 21, "vix3m": 22})
}

#[test]
fn a_joint_calibration_finds_the_state_that_made_the_quotes() {
    let server = Server::start();
    let quotes = quoted_by(&server, truth());
    let fit = server
        .post(
            "/v1/calibrations",
            &market(json!({"quotes": quotes, "save_as": "joint", "max_iterations": 30})),
        )
        .json(200);
    let on_vix = &fit["vix_options"];
    assert!(
        number(&fit["iv_rmse"]) < 5e-4
            && number(&on_vix["iv_rmse"]) < 5e-3
            && number(&on_vix["worst_future"]) < 0.02,
        "{fit}"
    );
    let priced = server.post(PRICES, &market(json!({"parameter_set": "joint", "options": quotes}))).json(200);
    assert!(!warns(&priced, "VIX"), "{}", priced["warnings"]);
    for row in rows(&priced).iter().filter(|row| row["underlying"] == "vix") {
        assert_near(&row["forward"], number(&row["market_forward"]), 0.02);
    }
}

#[test]
fn a_mixed_chain_marks_rolls_and_moves_to_another_store() {
    let (server, other) = (Server::start(), Server::start());
    let quotes = quoted_by(&server, truth());
    let mark = server
        .post("/v1/marks", &market(json!({"quotes": quotes, "save_as": "today", "parameter_set": "spx"})))
        .json(200);
    assert_eq!(
        (number(&mark["inside_spread"]), column(&mark, "underlying")),
        (1.0, ["index", "index", "index", "vix", "vix", "vix"].map(Value::from).into())
    );
    other.post("/v1/import", &server.get("/v1/export").json(200)).json(200);
    let price = |more: Value| {
        other.post(PRICES, &with(&json!({"parameter_set": "today", "options": quotes}), more)).json(200)
    };
    let today = price(json!({}));
    assert!(rows(&today).iter().all(|row| row["outside_spread"] == false), "{today}");
    let future = |reply: &Value| number(&reply["results"][6]["forward"]);
    assert!(future(&price(json!({"vix": 30}))) > future(&today) + 2.0);
    for vix in [9.0, 25.0] {
        let settling = future(&price(json!({"vix": vix, "valuation_time": "2024-04-17T09:29:00"})));
        assert!((settling - vix).abs() < 0.05, "{settling}");
    }
}

#[test]
fn a_file_on_vix_alone_needs_no_spot() {
    let server = Server::start();
    let mut file = "root,expiry,type,strike,bid,ask\n".to_owned();
    for quote in quoted_by(&server, truth()).iter().filter(|quote| quote["root"] == "VIX") {
        file +=
            &(["root", "expiry", "type", "strike", "bid", "ask"].map(|key| quote[key].to_string()).join(",")
                + "\n");
    }
    let path = |route: &str| format!("/v1/{route}?valuation_date=2024-03-12&rate=0.03");
    assert_eq!(server.upload(&(path("marks") + "&save_as=today"), &file).json(200)["inside_spread"], 1.0);
    let priced = server.upload("/v1/prices?parameter_set=today", &file).json(200);
    assert!(
        rows(&priced)
            .iter()
            .all(|row| row["outside_spread"] == false && (number(&row["rate"]) - 0.03).abs() < 1e-15),
        "{priced}"
    );
    let future = |query: &str| {
        number(
            &server
                .upload(
                    &format!("/v1/prices?parameter_set=today{query}"),
                    "symbol,type,expiry\nVXJ24,future,2024-04-17\n",
                )
                .json(200)["results"][0]["price"],
        )
    };
    assert!(future("") == number(&priced["results"][0]["forward"]) && future("&spot=30") > future("") + 2.0);
    // Against the future, a call and a put have one volatility.
    let implied = numbers(&server.upload(&path("implied-volatilities"), &file).json(200), "implied_vol");
    assert!(implied.chunks(2).all(|pair| (pair[0] - pair[1]).abs() < 1e-6));
}

#[test]
fn a_stored_mark_of_vix_prices_as_it_did() {
    let (server, kept): (_, Value) =
        (Server::start(), serde_json::from_str(&text("tests/fixtures/vix-mark-1.json")).unwrap());
    server.post("/v1/import", &kept["export"]).json(200);
    let prices = column(&server.post(PRICES, &kept["request"]).json(200), "price");
    assert_eq!(prices.len(), 3);
    prices.iter().enumerate().for_each(|(at, price)| assert_near(price, number(&kept["prices"][at]), 1e-6));
}
