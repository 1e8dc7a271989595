//! The conventions of prices and surfaces.

use serde_json::{Value, json};

use crate::support::*;

fn base() -> Value {
    json!({"parameter_set": "spx-zm-jlharg", "spot": 100, "rate": 0.04, "dividend_yield": 0.015})
}

fn price(server: &Server, more: Value, option: Value) -> Value {
    server.post("/v1/prices", &with(&with(&base(), more), json!({"options": [option]}))).json(200)["results"]
        [0]
    .take()
}

#[test]
fn odd_options_keep_their_rows() {
    let options = json!([
        {"id": 1, "type": "call", "strike": 200, "days": 1},
        {"id": "now", "type": "put", "strike": 110, "days": 0},
        {"type": "call", "strike": 80, "days": 21, "bid": 10, "ask": 11},
        {"type": "call", "strike": 100, "expiry": "2019-05-09"},
        {"type": "call", "strike": 100, "days": 21, "bid": 3, "ask": 2},
        {"type": "call", "strike": 100, "days": 21, "price": 150},
        {"type": "call", "strike": 100, "days": 21, "ask": 3},
    ]);
    let (server, request) =
        (Server::start(), with(&base(), json!({"options": options, "valuation_date": "2019-05-10"})));
    let reply = server.post("/v1/prices", &request).json(200);
    assert_eq!(reply["results"].to_string(), server.post("/v1/prices?format=rows", &request).body);
    let [far, now, below, expired, ..] = rows(&reply) else { panic!() };
    assert!(
        (0.0..1e-7).contains(&number(&far["price"]))
            && far["implied_vol"].is_null() == (far["status"] != "ok")
    );
    assert_eq!(
        (&far["id"], &now["id"], &now["price"], &expired["price"]),
        (&json!(1), &json!("now"), &json!(10.0), &Value::Null)
    );
    assert!(below["market_implied_vol"].is_null() && below["implied_vol"].is_number());
    assert_eq!(
        column(&reply, "status")[1..],
        ["at_expiry", "quote_below_intrinsic", "expired", "crossed_quote", "quote_above_bound", "no_quote"]
    );
    assert!(
        reply["parameter_set"] == "spx-zm-jlharg@1"
            && reply["state_source"] == "long_run"
            && warns(&reply, "long-run")
    );
}

#[test]
fn bad_requests_name_their_field() {
    let server = Server::start();
    let request = with(&base(), json!({"options": [{"type": "put", "strike": 90, "days": 21}]}));
    let cases = [
        (json!({"options": [{"type": "put", "strike": -1, "days": 21}]}), "/options/0/strike"),
        (json!({"options": [{"type": "put", "strike": 1, "days": 21, "colour": 1}]}), "/options/0/colour"),
        (json!({"options": [{"type": "put", "days": 21}]}), "/options/0/strike"),
        (json!({"options": [{"type": "put", "strike": 1, "days": -1}]}), "/options/0/days"),
        (json!({"spott": 1}), "/spott"),
        (json!({"spot": "high"}), "/spot"),
        (json!({"vix": 0.18}), "/vix"),
        (json!({"state": {"rv": [1e-4]}}), "/state/rv"),
        (
            json!({"parameter_set": null, "model": {"type": "heston_nandi", "lambda": 1, "omega": -1, "alpha": 0, "beta": 0, "gamma": 0}}),
            "/model/omega",
        ),
        (json!({"parameter_set": "spx-hargl", "method": "fourier"}), "/method"),
    ];
    for (change, pointer) in cases {
        assert_eq!(
            server.post("/v1/prices", &with(&request, change)).refuses(422, &[])["errors"][0]["pointer"],
            pointer
        );
    }
    server
        .send("POST", "/v1/prices", &[("content-type", "application/json")], &request.to_string()[..40])
        .refuses(400, &["EOF"]);
    server.post("/v1/prices", &with(&request, json!({"parameter_set": "absent"}))).refuses(404, &["absent"]);
    server.post("/v1/prices?spot=5", &request).refuses(422, &["duplicate", "/spot"]);
    server
        .send("POST", "/v1/prices", &[("content-type", "application/xml")], "<a/>")
        .refuses(415, &["application/xml"]);
}

#[test]
fn rates_may_be_negative_and_percentages_are_warned_of() {
    let server = Server::start();
    let [call, put] = ["call", "put"]
        .map(|kind| price(&server, json!({"rate": -0.01}), json!({"type": kind, "strike": 95, "days": 252})));
    assert_near(
        &call["price"],
        number(&put["price"]) + 100.0 * (-0.015f64).exp() - 95.0 * 0.01f64.exp(),
        1e-9,
    );
    let request = with(&base(), json!({"rate": 4, "options": [{"type": "put", "strike": 90, "days": 5}]}));
    assert!(warns(&server.post("/v1/prices", &request).json(200), "percentage"));
}

#[test]
fn expiries_count_sessions_and_calendar_days() {
    let (server, option) = (Server::start(), json!({"type": "call", "strike": 100, "expiry": "2019-06-21"}));
    let cases = [
        (json!({}), 29),
        (json!({"settlement": "am"}), 28),
        (json!({"calendar": "weekdays"}), 30),
        (json!({"holidays": ["2019-06-03"]}), 28),
    ];
    for (more, days) in cases {
        let row = price(&server, with(&more, json!({"valuation_date": "2019-05-10"})), option.clone());
        let hours_early = if more["settlement"] == "am" { 6.5 } else { 0.0 };
        assert_eq!(row["days"], days);
        assert_near(&row["years"], (42.0 - hours_early / 24.0) / 365.0, 1e-16);
    }
}

#[test]
fn forwards_come_from_parity_and_quotes_are_judged() {
    let server = Server::start();
    let reply = server.upload("/v1/implied-volatilities", text("examples/chain.csv")).json(200);
    for row in rows(&reply).iter().filter(|row| number(&row["days"]) > 15.0) {
        assert_eq!(row["forward_source"], "parity");
        assert_near(&row["forward"], number(&row["spot"]) * (0.025 * number(&row["years"])).exp(), 0.1);
    }
    for (bid, verdict) in [(9.0, "rich"), (0.5, "cheap")] {
        let row = price(
            &server,
            json!({}),
            json!({"type": "call", "strike": 100, "days": 21, "bid": bid, "ask": bid + 0.2}),
        );
        assert!(row["verdict"] == verdict && row["outside_spread"] == true);
        assert_near(&row["price_diff"], number(&row["price"]) - bid - 0.1, 1e-12);
        assert_near(
            &row["implied_vol_diff"],
            number(&row["implied_vol"]) - number(&row["market_implied_vol"]),
            1e-12,
        );
    }
}

#[test]
fn the_state_comes_from_the_first_source_given() {
    let server = Server::start().with_sample();
    let model = json!({"type": "arg", "lambda": 1, "theta": 2e-5, "delta": 1.2, "beta_d": 30000});
    server
        .post("/v1/parameter-sets", &json!({"name": "kept", "model": model, "state": {"rv": [4e-4]}}))
        .json(201);
    let forecast = |more| {
        server
            .post("/v1/forecasts", &with(&json!({"parameter_set": "kept", "days": [1], "rv_scale": 2}), more))
            .json(200)
    };
    let (history, series) =
        (json!([{"rv": 1e-4}]), json!({"series": "sample", "valuation_date": "2024-12-18"}));
    let last_rv: f64 =
        text("examples/daily.csv").lines().last().unwrap().split(',').nth(2).unwrap().parse().unwrap();
    let cases = [
        (json!({}), "stored", 4e-4),
        (series.clone(), "series", 2.0 * last_rv),
        (with(&series, json!({"history": history})), "history", 2e-4),
        (with(&series, json!({"history": history, "state": {"rv": [3e-4]}})), "state", 3e-4),
    ];
    for (more, source, rv) in cases {
        let reply = forecast(more);
        assert_eq!((&reply["state_source"], &reply["warnings"]), (&json!(source), &json!([])));
        assert_near(&reply["results"][0]["variance_p"], 252.0 * 2e-5 * (1.2 + 30000.0 * rv), 1e-12);
    }
    assert!(!warns(&forecast(with(&series, json!({"valuation_date": "2024-12-19"}))), "stale"));
    assert!(warns(&forecast(with(&series, json!({"valuation_date": "2024-12-20"}))), "stale"));
}

#[test]
fn a_surface_is_the_same_in_every_format() {
    let (server, path) =
        (Server::start(), "/v1/surface?parameter_set=spx-p-jlharg&days=5,63&moneyness=0.7,1,1.3");
    let (reply, format) = (server.get(path), |name: &str| server.get(&format!("{path}&format={name}")));
    let (whole, grid) = (reply.json(200), format("grid").json(200));
    assert_eq!(format("rows").json(200), whole["results"]);
    assert_eq!(
        server
            .post(
                "/v1/surface",
                &json!({"parameter_set": "spx-p-jlharg", "days": [5, 63], "moneyness": [0.7, 1, 1.3]})
            )
            .json(200),
        whole
    );
    assert_eq!(
        (&grid["x"], &grid["y"], &grid["z"][1][0]),
        (&json!([0.7, 1.0, 1.3]), &json!([5, 63]), &whole["results"][3]["implied_vol"])
    );
    assert!(rows(&whole).iter().all(|row| number(&row["implied_vol"]) > 0.05));
    let csv = format("csv");
    assert!(
        csv.body.starts_with("days,expiry,years,moneyness,")
            && csv.body.lines().count() == 7
            && csv.header("smilecast-warning").contains("rate")
    );
    assert_eq!(server.send("GET", path, &[("if-none-match", reply.header("etag"))], "").status, 304);
    assert_eq!(
        server.send("GET", &format!("{path}&vix=30"), &[("if-none-match", reply.header("etag"))], "").status,
        200
    );
    server.get("/v1/moments?parameter_set=spx-harg&format=grid").refuses(422, &["/format"]);
    server.get("/v1/surface?parameter_set=spx-harg&days=5,soon").refuses(422, &["/days/1"]);
}

#[test]
fn strikes_by_delta_have_that_delta() {
    let server = Server::start();
    let by_delta = server.get("/v1/surface?parameter_set=spx-zm-lharg&days=21&deltas=-0.1,0.25").json(200);
    for row in rows(&by_delta) {
        let by_strike = server
            .get(&format!(
                "/v1/surface?parameter_set=spx-zm-lharg&days=21&spot=100&strikes={}",
                row["strike"]
            ))
            .json(200);
        assert_near(&by_strike["results"][0]["delta"], number(&row["delta"]), 1e-6);
    }
}

#[test]
fn a_long_chain_is_whole_in_every_format() {
    let server = Server::start();
    let chain: String = (0..4321).map(|id| format!("{id},put,{},{}\n", 80 + id % 40, 5 + id % 7)).collect();
    let price = |format: &str| {
        server.upload(
            &format!("/v1/prices?parameter_set=spx-harg&spot=100&format={format}"),
            format!("id,type,strike,days\n{chain}"),
        )
    };
    let (whole, csv) = (price("json").json(200), price("csv").body);
    assert_eq!(column(&whole, "id"), (0..4321).map(|id| id.to_string()).collect::<Vec<_>>());
    assert!(price("rows").json(200) == whole["results"]);
    let at = csv.lines().next().unwrap().split(',').position(|key| key == "price").unwrap();
    let prices: Vec<f64> =
        csv.lines().skip(1).map(|line| line.split(',').nth(at).unwrap().parse().unwrap()).collect();
    assert_eq!(column(&whole, "price"), prices);
}

#[test]
fn an_empty_table_keeps_its_shape() {
    let (server, request) = (Server::start(), with(&base(), json!({"options": []})));
    assert_eq!(server.post("/v1/prices?format=rows", &request).json(200), json!([]));
    let full = server
        .post(
            "/v1/prices?format=csv",
            &with(&base(), json!({"options": [{"id": "=1+1", "type": "put", "strike": 90, "days": 5}]})),
        )
        .body;
    assert_eq!(server.post("/v1/prices?format=csv", &request).body.trim_end(), full.lines().next().unwrap());
    assert!(full.lines().nth(1).unwrap().starts_with("\"'=1+1\",put,"));
}

#[test]
fn dated_greeks_agree_with_bumps_over_a_weekend() {
    let server = Server::start();
    let row = |date: &str, spot: f64, rate: f64| {
        let request = json!({"parameter_set": "spx-p-lharg", "valuation_date": date, "spot": spot, "rate": rate,
            "dividend_yield": 0.015, "greeks": true, "options": [{"type": "put", "strike": 98, "expiry": "2024-04-12"}]});
        server.post("/v1/prices", &request).json(200)["results"][0].take()
    };
    let price = |date, spot, rate| number(&row(date, spot, rate)["price"]);
    let (friday, monday) = ("2024-03-15", "2024-03-18");
    let (greeks, centre) = (row(friday, 100.0, 0.04), price(friday, 100.0, 0.04));
    let (up, down) = (price(friday, 100.02, 0.04), price(friday, 99.98, 0.04));
    assert_near(&greeks["delta"], (up - down) / 0.04, 1e-5);
    assert_near(&greeks["gamma"], (up - 2.0 * centre + down) / 4e-4, 1e-4);
    assert_near(&greeks["theta"], price(monday, 100.0, 0.04) - centre, 1e-7);
    assert_near(&greeks["rho"], (price(friday, 100.0, 0.041) - price(friday, 100.0, 0.039)) / 0.002, 1e-4);
}
