//! A set keeps what it was made under, and knows what it has seen.

use serde_json::{Value, json};

use crate::support::*;

fn calibrate(server: &Server, query: &str) -> Value {
    server.upload(&format!("/v1/calibrations?series=sample&{query}"), text("examples/quotes.csv")).json(200)
}

fn month(server: &Server, query: &str) -> Value {
    server.get(&format!("/v1/surface?days=21&moneyness=1&{query}")).json(200)
}

fn volatility(reply: &Value) -> f64 {
    number(&reply["results"][0]["implied_vol"])
}

#[test]
fn an_anchored_set_prices_a_day_without_vix_and_warns_of_an_override() {
    let server = Server::start().with_sample();
    calibrate(&server, "save_as=recipe");
    let on_the_day = "parameter_set=recipe&valuation_date=2024-12-18";
    let anchored = month(&server, on_the_day);
    assert!(!notices(&anchored, "convention_overridden"));
    assert!(notices(&month(&server, &format!("{on_the_day}&anchor=none")), "convention_overridden"));

    let history = text("examples/daily.csv");
    server.put("/v1/series/sample", history.trim_end().trim_end_matches("19.60")).json(200);
    let carried = month(&server, on_the_day);
    assert!(notices(&carried, "vix_carried") && !warns(&carried, "`anchor`"), "{carried}");
    assert!((volatility(&carried) - volatility(&anchored)).abs() < 0.015, "{carried}");

    server.put("/v1/series/sample?columns=vix:", history).json(200);
    let without = month(&server, on_the_day);
    assert!(
        notices(&without, "no_vix") && (volatility(&without) - volatility(&anchored)).abs() < 0.015,
        "{without}"
    );
}

#[test]
fn a_set_keeps_its_lag_and_its_calendar() {
    let server = Server::start().with_sample();
    calibrate(
        &server,
        "parameter_set=spx-harg&free=premia&state_lag=1&calendar=weekdays&holidays=2025-01-02&save_as=a",
    );
    assert_eq!(calibrate(&server, "parameter_set=a&free=premia&save_as=b")["state_lag"], 1);
    let price = |more: Value| {
        let request = json!({"parameter_set": "b", "valuation_date": "2024-12-18", "spot": 100, "rate": 0, "dividend_yield": 0,
            "options": [{"type": "put", "strike": 100, "expiry": "2025-01-03"}]});
        server.post("/v1/prices", &with(&request, more)).json(200)
    };
    let kept = price(json!({}));
    assert_eq!((&kept["state_date"], &kept["results"][0]["days"]), (&json!("2024-12-17"), &json!(11)));
    assert!(!notices(&kept, "convention_overridden"));
    assert_eq!(price(json!({"calendar": "nyse"}))["results"][0]["days"], 10);
    for (field, value) in
        [("state_lag", json!(0)), ("calendar", json!("nyse")), ("rv_scale", json!(2)), ("vix", json!(20))]
    {
        assert!(warns(&price(json!({field: value})), &format!("`{field}` overrides what b@1")), "{field}");
    }
    assert!(!notices(
        &price(json!({"state_lag": 1, "holidays": ["2025-01-02", "2025-05-01"]})),
        "convention_overridden"
    ));
}

#[test]
fn a_set_knows_what_its_ancestors_saw() {
    let server = Server::start().with_sample();
    calibrate(&server, "parameter_set=spx-harg&free=premia&save_as=a");
    calibrate(&server, "parameter_set=a&free=premia&until=2024-11-30&save_as=b");
    calibrate(&server, "parameter_set=spx-harg&free=premia&until=2024-11-30&save_as=c");
    let is_in_sample = |server: &Server, set: &str| {
        let path = format!("/v1/evaluations?parameter_sets={set}&from=2024-12-01");
        warns(&server.upload(&path, text("examples/quotes.csv")).json(200), "in sample")
    };
    assert!(is_in_sample(&server, "b") && !is_in_sample(&server, "c"));

    // Sets of release 0.1 name their parent, and no more.
    let (mut export, older) = (server.get("/v1/export").json(200), Server::start().with_sample());
    let sets = export["parameter_sets"].as_array_mut().unwrap();
    sets.iter_mut().for_each(|set| set["definition"]["data_until"] = Value::Null);
    older.post("/v1/import", &export).json(200);
    assert!(is_in_sample(&older, "b") && !is_in_sample(&older, "c"));
}

#[test]
fn an_unconverged_set_says_so_whenever_it_prices() {
    let server = Server::start().with_sample();
    let stopped =
        calibrate(&server, "parameter_set=spx-hargl&max_iterations=0&paths=1024&from=2024-12-15&save_as=a");
    assert_eq!(stopped["converged"], false);
    server
        .post("/v1/fits?type=harg&series=sample&max_iterations=1&save_unconverged=true&save_as=b", &json!({}))
        .json(200);
    for set in ["a", "b"] {
        assert!(notices(&month(&server, &format!("parameter_set={set}&paths=1024")), "unconverged"));
    }
}

#[test]
fn one_vix_for_a_panel_is_warned_of() {
    let server = Server::start();
    let warned = |file| {
        notices(
            &server.upload("/v1/prices?parameter_set=spx-harg&vix=20", text(file)).json(200),
            "one_vix_for_panel",
        )
    };
    assert!(warned("examples/quotes.csv") && !warned("examples/chain.csv"));
}

#[test]
fn a_lag_reads_the_close_and_the_vix_before() {
    let server = Server::start().with_sample();
    let at = |more: &str| {
        month(&server, &format!("parameter_set=spx-p-lharg&series=sample&rv_scale=1.3&anchor=vix&{more}"))
    };
    let (lagged, friday) = (at("valuation_date=2024-12-16&state_lag=1"), at("valuation_date=2024-12-13"));
    assert!(
        lagged["state_date"] == "2024-12-13"
            && lagged["vix"] == friday["vix"]
            && lagged["results"] == friday["results"]
    );
    assert_ne!(lagged["results"], at("valuation_date=2024-12-16")["results"]);
}

#[test]
fn the_other_indices_set_the_slow_level_and_the_short_end() {
    let server = Server::start().with_sample();
    let models = server.get("/v1/models").json(200);
    let model = rows(&models)
        .iter()
        .map(|kind| &kind["example"])
        .find(|model| model["type"] == "crash_lharg")
        .unwrap();
    let indices = |more| {
        let request = json!({"model": model, "days": [6, 21, 64], "valuation_date": "2024-12-18"});
        column(&server.post("/v1/variance-term-structure", &with(&request, more)).json(200), "vix")
    };
    let (long, short) = (indices(json!({"vix": 30, "vix3m": 27})), indices(json!({"vix": 30, "vix9d": 31})));
    [(&long[1], 30.0), (&long[2], 27.0), (&short[1], 30.0), (&short[0], 31.0)]
        .iter()
        .for_each(|(index, wanted)| assert_near(index, *wanted, 1e-8));
    server
        .upload("/v1/series/sample/observations?force=true", "date,vix,vix3m\n2024-12-18,30,27\n")
        .json(200);
    assert_near(&indices(json!({"series": "sample", "anchor": "vix"}))[2], 27.0, 1e-8);
    assert!(notices(
        &server.get("/v1/moments?parameter_set=spx-harg&vix=20&vix3m=21").json(200),
        "vix_terms_ignored"
    ));
    server.get("/v1/moments?parameter_set=spx-harg&vix3m=21").refuses(422, &["needs `vix`"]);
}

#[test]
fn the_built_in_set_reaches_any_vix_with_a_sane_first_day() {
    let server = Server::start();
    for vix in [9.0, 13.0, 20.0, 45.0, 90.0] {
        let ask = |route: &str| {
            server.get(&format!("/v1/{route}&parameter_set=spx&vix={vix}")).json(200)["results"][0].clone()
        };
        assert_near(&ask("variance-term-structure?days=21")["vix"], vix, 1e-6);
        let share = number(&ask("surface?days=1&moneyness=1")["implied_vol"]) / vix * 100.0;
        assert!((0.45..1.3).contains(&share), "{share} of {vix}");
    }
}

#[test]
fn a_users_own_spx_takes_the_place_of_the_built_in_one() {
    let server = Server::start();
    let own = json!({"name": "spx", "model": {"type": "black_scholes", "sigma": 0.2}});
    assert_eq!(server.post("/v1/parameter-sets", &own).json(201)["parameter_set"], "spx@1");
    let kind = |reference: &str| {
        server.get(&format!("/v1/parameter-sets/{reference}")).json(200)["model"]["type"].clone()
    };
    assert_eq!([kind("spx"), kind("spx@0")], ["black_scholes", "crash_lharg"]);
    server.send("DELETE", "/v1/parameter-sets/spx", &[], "");
    server.get("/v1/parameter-sets/spx").refuses(404, &[]);
}
