//! A market is a value that a set keeps, and one valuation serves every route.

use super::*;

fn frankfurt() -> Value {
    json!({
        "calendar": "weekdays", "time_zone": "Europe/Berlin", "session_open": "09:00", "session_close": "17:30",
        "steps_a_year": 256, "settlement": "am", "clock": {"night_share": 0.2, "session_shares": [3, 1]}
    })
}

#[test]
fn a_described_market_sets_the_hours_the_clock_and_the_year() {
    let request = json!({
        "model": {"type": "black_scholes", "sigma": 0.2}, "market": frankfurt(), "spot": 100, "rate": 0, "dividend_yield": 0,
        "valuation_time": "2024-07-03T13:15:00",
        "options": [{"type": "call", "strike": 100, "expiry": "2024-07-05"}, {"type": "call", "strike": 100, "days": 64}],
    });
    let reply = Server::start().post("/v1/prices", &request).json(200);
    assert_eq!(reply["valuation_time"], "2024-07-03T13:15:00+02:00");
    // A quarter of today's session's variance, all of the Fourth of July, and a night.
    assert_near(&rows(&reply)[0]["steps"], 0.8 / 4.0 + 1.0 + 0.2, 1e-12);
    assert_near(&rows(&reply)[1]["years"], 0.25, 1e-15);
    assert_near(&rows(&reply)[1]["price"], 100.0 * (2.0 * Normal::standard().cdf(0.05) - 1.0), 1e-7);
}

#[test]
fn a_flawed_market_is_refused_at_its_field() {
    let server = Server::start();
    let flaws = [
        (json!("eurex"), "cboe"),
        (json!({"steps_a_year": 12}), "steps_a_year"),
        (json!({"time_zone": "Etc/Unknown"}), "time_zone"),
        (json!({"exercise": "bermudan"}), "/market/exercise"),
        (json!({"clock": {"night_share": 1}}), "night_share"),
        (json!({"dynamics": {"hedge": 1}}), "/market/dynamics"),
    ];
    for (market, word) in flaws {
        server
            .post("/v1/surface", &json!({"parameter_set": "spx-harg", "market": market}))
            .refuses(422, &[word]);
    }
}

#[test]
fn a_mark_keeps_its_market_and_its_clock() {
    let server = Server::start();
    mark(&server, &clean(&[10, 30], 9));
    assert_eq!(server.get("/v1/export").json(200)["format"], 2);
    let marking = json!({"quotes": clean(&[10, 30], 9), "save_as": "today", "market": frankfurt(), "valuation_time": "2024-03-12T13:15:00"});
    server.post("/v1/marks", &market(marking)).json(200);
    let option = json!({"options": [{"type": "put", "strike": 4900, "expiry": "2024-03-14"}]});
    let own = ask(&server, "prices", option.clone());
    assert_near(&rows(&own)[0]["steps"], 1.4, 1e-12);
    let other_clock = with(&frankfurt(), json!({"clock": {"night_share": 0.7}}));
    assert_eq!(
        ask(&server, "prices", with(&option, json!({"market": other_clock})))["results"],
        own["results"]
    );
    // Release 0.2 would price it on Cboe's hours, and so must refuse it.
    assert_eq!(server.get("/v1/export").json(200)["format"], 3);
}

#[test]
fn an_export_of_format_3_prices_as_it_did() {
    let (server, kept): (_, Value) =
        (Server::start(), serde_json::from_str(&text("tests/fixtures/market-1.json")).unwrap());
    server.post("/v1/import", &kept["export"]).json(200);
    let prices = column(&server.post("/v1/prices", &kept["request"]).json(200), "price");
    assert_eq!(prices.len(), 2);
    prices.iter().enumerate().for_each(|(at, price)| assert_near(price, number(&kept["prices"][at]), 1e-8));
}

#[test]
fn a_scenario_and_a_price_agree_after_any_move() {
    let server = Server::start();
    mark(&server, &clean(&[10, 30, 60], 15));
    let book = json!({"options": [{"type": "put", "strike": 2500, "days": 30, "quantity": 1}]});
    let moves = [-0.6, -0.4, -0.1, 0.7];
    let scenarios = ask(&server, "scenarios", with(&book, json!({"spot_moves": moves})));
    for (row, share) in rows(&scenarios).iter().zip(moves) {
        let priced = ask(&server, "prices", with(&book, json!({"spot": SPOT * (1.0 + share)})));
        assert_near(&row["value"], number(&priced["book"]["value"]), 1e-6);
    }
}

#[test]
fn one_requests_market_leaves_no_trace_on_the_next() {
    let put = json!({"options": [{"type": "put", "strike": 4800, "days": 60}], "greeks": true});
    let [first, second] = [json!({"market": {"dynamics": {"fade_steps": 50}}}), json!({})].map(|before| {
        let server = Server::start();
        mark(&server, &clean(&[10, 60], 9));
        ask(&server, "prices", with(&put, before));
        ask(&server, "prices", put.clone())
    });
    assert_eq!(first["results"], second["results"]);
}

#[test]
fn a_rows_own_spot_rolls_a_mark_as_the_requests_does() {
    let server = Server::start();
    mark(&server, &clean(&[10, 60], 9));
    let put = json!({"type": "put", "strike": 4800, "days": 30});
    for spot in [4750, 4990] {
        let on_row = ask(&server, "prices", json!({"options": [with(&put, json!({"spot": spot}))]}));
        assert_eq!(
            on_row["results"],
            ask(&server, "prices", json!({"options": [put], "spot": spot}))["results"]
        );
    }
}

#[test]
fn a_sets_market_is_used_or_its_override_is_noticed() {
    let server = Server::start().with_sample();
    let own = json!({"steps_a_year": 365, "settlement": "am"});
    let model = server.get("/v1/parameter-sets/spx-p-lharg").json(200)["model"].clone();
    server
        .post("/v1/parameter-sets", &json!({"name": "own", "model": model, "market": own, "rv_scale": 1}))
        .json(201);
    let history = |more: &str| {
        let reply =
            server.upload(&format!("/v1/diagnostics?parameter_set=own{more}"), text("examples/daily.csv"));
        reply.json(200)["results"].clone()
    };
    assert_eq!(history(""), history("&market.steps_a_year=365&market.settlement=am"));
    let is_noticed = |market: Value| {
        notices(
            &server.post("/v1/surface", &json!({"parameter_set": "own", "market": market})).json(200),
            "convention_overridden",
        )
    };
    assert!(!is_noticed(with(&own, json!({"dynamics": {"hedge_share": 0.5}}))));
    assert!(is_noticed(json!({"steps_a_year": 365})) && is_noticed(json!("cboe")));
    let future =
        json!({"parameter_set": "own", "options": [{"type": "future", "underlying": "vix", "days": 21}]});
    server.post("/v1/prices", &future).refuses(422, &["steps_a_year"]);
}
