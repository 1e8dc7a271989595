//! Pricing at any time of day, for every model.

use serde_json::{Value, json};

use crate::support::*;

fn models(server: &Server) -> Vec<Value> {
    rows(&server.get("/v1/models").json(200)).to_vec()
}

fn request(model: &Value, more: Value) -> Value {
    with(
        &json!({"model": model["example"], "spot": 100, "rate": 0, "dividend_yield": 0, "paths": 2048}),
        more,
    )
}

fn put(strike: f64, expiry: &str) -> Value {
    json!({"type": "put", "strike": strike, "expiry": expiry})
}

#[test]
fn a_price_falls_continuously_to_its_intrinsic_value() {
    // Through a close, a night, an open, a weekend and the last second. Times a second apart must price alike.
    let times = [
        "14T12:00:00",
        "14T15:59:59",
        "14T16:00:00",
        "14T16:00:01",
        "15T00:00:00",
        "15T09:29:59",
        "15T09:30:00",
        "15T09:30:01",
        "15T13:00:00",
        "15T15:59:59",
        "15T16:00:00",
        "15T16:00:01",
        "16T12:00:00",
        "17T23:59:59",
        "18T00:00:00",
        "18T09:30:00",
        "18T14:00:00",
        "18T15:55:00",
        "18T15:59:59",
        "18T16:00:00",
    ];
    let server = Server::start();
    for model in models(&server) {
        let options = [99.5, 100.0, 101.0].map(|strike| put(strike, "2024-03-18"));
        let at = |time| {
            let more = json!({"valuation_time": format!("2024-03-{time}"), "options": options});
            rows(&server.post("/v1/prices", &request(&model, more)).json(200)).to_vec()
        };
        let path: Vec<Vec<Value>> = times.iter().map(at).collect();
        for (pair, time) in path.windows(2).zip(times) {
            for (now, later) in pair[0].iter().zip(&pair[1]) {
                let fall = number(&now["price"]) - number(&later["price"]);
                let seconds = (number(&now["years"]) - number(&later["years"])) * 365.0 * 86_400.0;
                let noise = now["std_error"].as_f64().unwrap_or(1e-7);
                // At the money a price falls as the root of the time left, so the last second is the dearest.
                let most = if seconds > 1.5 {
                    f64::INFINITY
                } else if later["steps"] == 0.0 {
                    6e-3
                } else {
                    1e-4
                };
                assert!(
                    fall > -noise && fall < most + noise,
                    "{} from {time}: {fall} for {now}",
                    model["type"]
                );
                // One second of a weekend is far below a simulation's error.
                let is_visible = seconds > 1.5 || now["std_error"].is_null();
                assert!(
                    now["strike"] != 100.0 || ((fall > 0.0 || !is_visible) && now["implied_vol"].is_number()),
                    "{} from {time}",
                    model["type"]
                );
            }
        }
        let settled: Vec<&Value> = path[times.len() - 1].iter().map(|row| &row["price"]).collect();
        assert_eq!(settled, [0.0, 0.0, 1.0]);
    }
}

#[test]
fn am_theta_is_steady() {
    let server = Server::start();
    for model in models(&server) {
        let row = |day: u32| {
            let more = json!({"valuation_date": format!("2024-03-{day}"), "settlement": "am", "greeks": true, "options": [put(100.0, "2024-03-15")]});
            server.post("/v1/prices", &request(&model, more)).json(200)["results"][0].take()
        };
        let days = [11, 12, 13, 14].map(row);
        for pair in days.windows(2) {
            assert_near(&pair[0]["theta"], number(&pair[1]["price"]) - number(&pair[0]["price"]), 1e-6);
            let speeding = number(&pair[1]["theta"]) / number(&pair[0]["theta"]);
            assert!((1.0..2.6).contains(&speeding), "{}: {speeding}", model["type"]);
        }
        assert_near(&days[3]["theta"], -number(&days[3]["price"]), 1e-9);
    }
}

#[test]
fn fractional_steps_agree_with_simulation() {
    let server = Server::start();
    for model in models(&server)
        .iter()
        .filter(|model| model["closed_form"] == true && model["type"] != "practitioner_bs")
    {
        let options = [
            put(99.7, "2024-03-12"),
            put(100.0, "2024-03-12"),
            put(99.0, "2024-03-13"),
            put(100.5, "2024-03-15"),
        ];
        let both = |path: &str, more: Value| {
            let more = with(&more, json!({"valuation_time": "2024-03-12T13:40:00-04:00", "paths": 32768}));
            ["fourier", "monte_carlo"].map(|method| {
                server
                    .post(
                        path,
                        &with(&request(model, more.clone()), json!({"method": method, "tolerance": 1e-6})),
                    )
                    .json(200)
            })
        };
        let [exact, simulated] = both("/v1/prices", json!({"options": options, "greeks": true}));
        for (exact, simulated) in rows(&exact).iter().zip(rows(&simulated)) {
            assert_near(&simulated["price"], number(&exact["price"]), 4.5 * number(&simulated["std_error"]));
            assert_near(&simulated["delta"], number(&exact["delta"]), 0.012);
        }
        let [exact, simulated] = both(
            "/v1/density",
            json!({"steps": [0.2, 1.5], "log_returns": [-0.004, 0, 0.004], "measure": "p"}),
        );
        rows(&exact)
            .iter()
            .zip(rows(&simulated))
            .for_each(|(exact, simulated)| assert_near(&simulated["cdf"], number(&exact["cdf"]), 0.012));
    }
}

#[test]
fn a_fractions_density_moments_greeks_and_surface_agree_with_its_prices() {
    let server = Server::start();
    let base = json!({"parameter_set": "spx-zm-jlharg", "spot": 100, "rate": 0, "dividend_yield": 0, "valuation_time": "2024-03-12 13:40"});
    for expiry in ["2024-03-12", "2024-03-14"] {
        let ask = |path: &str, more: Value| {
            server.post(path, &with(&with(&base, json!({"expiries": [expiry]})), more)).json(200)
        };
        let options = [99.799, 99.8, 99.801].map(|strike| put(strike, expiry));
        let priced =
            server.post("/v1/prices", &with(&base, json!({"options": options, "greeks": true}))).json(200);
        let [low, middle, high] = [0, 1, 2].map(|at| number(&priced["results"][at]["price"]));
        let point = &ask("/v1/density", json!({"log_returns": [0.998f64.ln()]}))["results"][0];
        assert_near(&point["cdf"], (high - low) / 0.002, 1e-4);
        assert_near(&priced["results"][1]["delta"], (middle - 99.8 * (high - low) / 0.002) / 100.0, 1e-4);
        assert_near(&priced["results"][1]["gamma"], number(&point["density"]) * 99.8 / 1e4, 1e-6);
        assert_near(&ask("/v1/surface", json!({"strikes": [99.8]}))["results"][0]["price"], middle, 1e-7);

        let (grid, moments) =
            (ask("/v1/density", json!({"points": 2001})), &ask("/v1/moments", json!({}))["results"][0]);
        let width = number(&grid["results"][1]["log_return"]) - number(&grid["results"][0]["log_return"]);
        let moment = |order| -> f64 {
            let deviation = |row: &Value| number(&row["log_return"]) - number(&moments["mean"]);
            rows(&grid).iter().map(|row| number(&row["density"]) * width * deviation(row).powi(order)).sum()
        };
        assert!((moment(2) / number(&moments["variance"]) - 1.0).abs() < 1e-3);
        assert_near(&moments["excess_kurtosis"], moment(4) / moment(2).powi(2) - 3.0, 0.1);
        let expected = &ask("/v1/variance-term-structure", json!({}))["results"][0];
        assert_near(&expected["volatility"], number(&moments["volatility"]), 2e-3);
    }
}

#[test]
fn a_files_stamp_is_the_valuation_time_and_no_later_close_is_read() {
    let server = Server::start().with_sample();
    let file = "Made-up Index,Last: 5400\nDate: 18 December 2024, 1:40 PM EST,Bid: 1\n\
                Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask\n\
                Wed Dec 18 2024,SPXW241218C05400000,5,5.2,5400,SPXW241218P05400000,5,5.2\n";
    let price = |more: &str| {
        server
            .upload(&format!("/v1/prices?parameter_set=spx-harg&series=sample&anchor=vix{more}"), file)
            .json(200)
    };
    let reply = price("");
    assert_eq!(
        (&reply["valuation_time"], &reply["state_date"]),
        (&json!("2024-12-18T13:40:00-05:00"), &json!("2024-12-17"))
    );
    let row = &reply["results"][0];
    assert!(
        row["days"] == 0
            && row["status"] == "ok"
            && row["market_implied_vol"].is_number()
            && row["implied_vol"].is_number()
    );
    assert_near(&row["years"], 140.0 / 525_600.0, 1e-15);
    assert_near(&price("&delay_minutes=15")["results"][0]["years"], 155.0 / 525_600.0, 1e-15);
    assert_eq!(price("&state_lag=1")["results"], reply["results"]);
    assert_eq!(price("&valuation_date=2024-12-18")["results"][0]["status"], "at_expiry");
    server.upload("/v1/series/sample/observations", "date,rv,vix\n2024-12-18,0.001,40\n").json(200);
    assert_eq!(price("")["results"], reply["results"]);
}

#[test]
fn rows_are_one_snapshot_until_a_contract_comes_again() {
    let minutes_left = |rows: &str| -> Vec<f64> {
        let file =
            format!("quote_date,quote_time,spot,expiry,strike,type\n{}", rows.replace('D', "2024-03-12"));
        let reply = Server::start().upload("/v1/implied-volatilities", file).json(200);
        column(&reply, "years").iter().map(|years| (number(years) * 525_600.0).round()).collect()
    };
    assert_eq!(minutes_left("D,10:00:00,100,D,99,P\nD,10:02:00,100,D,99,C\n"), [358.0; 2]);
    assert_eq!(minutes_left("D,10:00:00,100,D,99,P\nD,15:00:00,100,D,99,P\n"), [360.0, 60.0]);
}

#[test]
fn another_exchange_states_its_zone_and_hours() {
    let request = json!({"spot": 100, "valuation_time": "2024-07-04T09:00:00Z", "time_zone": "Asia/Kolkata",
        "session_open": "09:15", "session_close": "15:30", "quotes": [put(100.0, "2024-07-04")]});
    let server = Server::start();
    let reply = server.post("/v1/implied-volatilities", &request).json(200);
    assert_eq!(reply["valuation_time"], "2024-07-04T14:30:00+05:30");
    assert_near(&reply["results"][0]["years"], 1.0 / 8760.0, 1e-15);
    server
        .post("/v1/implied-volatilities", &with(&request, json!({"valuation_date": "2024-07-01"})))
        .refuses(422, &["/valuation_time"]);
}

#[test]
fn rows_hours_apart_are_valued_apart_or_reported() {
    let server = Server::start();
    let implied = |later_spot: u32| {
        let file = format!(
            "quote_date,quote_time,spot,expiry,strike,type,bid,ask\n\
            2024-03-11,09:45:00,5100,2024-03-11,5100,C,12,12.4\n2024-03-11,15:45:00,{later_spot},2024-03-11,5130,C,2,2.2\n"
        );
        server.upload("/v1/implied-volatilities", file).json(200)
    };
    assert_eq!(column(&implied(5130), "quote_time"), ["09:45:00", "15:45:00"]);
    assert!(notices(&implied(5100), "stamps_merged"));
}

#[test]
fn a_stored_state_of_the_evening_is_in_the_future_during_the_day() {
    let server = Server::start();
    let model =
        json!({"type": "heston_nandi", "lambda": 1, "omega": 1e-6, "alpha": 3e-6, "beta": 0.8, "gamma": 190});
    server
        .post(
            "/v1/parameter-sets",
            &json!({"name": "kept", "model": model, "state": {"h": 1e-4}, "state_date": "2018-02-05"}),
        )
        .json(201);
    let is_future = |time| {
        notices(
            &server
                .get(&format!("/v1/moments?parameter_set=kept&valuation_time=2018-02-05T{time}"))
                .json(200),
            "future_state",
        )
    };
    assert!(is_future("10:00:00") && !is_future("16:00:00"));
}

#[test]
fn a_half_day_ends_at_one_in_new_york_in_any_zone() {
    let path = "/v1/moments?parameter_set=spx-harg&calendar=nyse&time_zone=America/Chicago&session_open=08:30&session_close=15:00&expiries=2024-11-29";
    let server = Server::start();
    server.get(&format!("{path}&valuation_time=2024-11-29T11:30:00")).json(200);
    server
        .get(&format!("{path}&valuation_time=2024-11-29T12:30:00"))
        .refuses(422, &["after the valuation time"]);
}
