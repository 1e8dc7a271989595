//! Prices, implied volatilities and Greeks, from models and from a mark.

use super::*;

fn options() -> Vec<Value> {
    let rows = [
        ("put", 85, 6),
        ("put", 100, 3),
        ("put", 108, 8),
        ("put", 150, 4),
        ("call", 80, 2),
        ("call", 97, 1),
        ("call", 92, 5),
    ];
    rows.map(|(kind, strike, expiry)| json!({"type": kind, "strike": strike, "expiry": EXPIRIES[expiry], "quantity": 1})).into()
}

#[test]
fn the_reference_values_are_met() {
    let server = Server::start();
    let cases: Vec<Value> = serde_json::from_str(&text("tests/reference/american.json")).unwrap();
    for mut case in cases {
        let fields = case.as_object_mut().unwrap();
        let expected = fields.remove("rows").unwrap();
        fields.remove("name");
        let contract =
            |row: &Value| json!({"type": row["type"], "strike": row["strike"], "expiry": row["expiry"]});
        let options: Vec<Value> = expected.as_array().unwrap().iter().map(contract).collect();
        let [american, european] = ["american", "european"].map(|style| {
            post(&server, "prices", &with(&case, json!({"options": options, "exercise": style})))
        });
        for (at, (own, twin)) in rows(&american).iter().zip(rows(&european)).enumerate() {
            assert_near(&own["price"], number(&expected[at]["american"]), 1e-5 * SPOT);
            assert_near(&twin["price"], number(&expected[at]["european"]), 1e-6);
            assert_near(
                &own["early_exercise_premium"],
                number(&own["price"]) - number(&twin["price"]),
                1e-10,
            );
            assert_eq!(
                (&own["implied_vol"], &own["exercise"], &twin["exercise"]),
                (&twin["implied_vol"], &json!("american"), &json!("european"))
            );
        }
    }
}

/// A request for each kind of engine.
fn sources(server: &Server) -> [Value; 3] {
    mark(server, &PAYER.quotes(&EXPIRIES), PAYER.terms());
    let hard_to_borrow = Stock { borrow: 0.3, ..PAYER };
    [
        with(&hard_to_borrow.terms(), json!({"model": {"type": "black_scholes", "sigma": 0.4}})),
        with(&PAYER.terms(), json!({"parameter_set": "spx-p-lharg", "vix": 25})),
        with(&PAYER.terms(), json!({"parameter_set": "stock"})),
    ]
}

#[test]
fn greeks_agree_with_bumps() {
    let server = Server::start();
    for source in sources(&server) {
        let priced =
            |more: Value| post(&server, "prices", &with(&with(&source, json!({"options": options()})), more));
        let own = priced(json!({}));
        let assert_slope = |greek: &str, field: &str, step: f64, tolerance: f64| {
            let [down, up] = [-step, step]
                .map(|by| numbers(&priced(json!({field: number(&source[field]) + by})), "price"));
            for (at, row) in rows(&own).iter().enumerate() {
                assert_near(&row[greek], (up[at] - down[at]) / (2.0 * step), tolerance);
                if greek == "delta" {
                    assert_near(
                        &row["gamma"],
                        (up[at] + down[at] - 2.0 * number(&row["price"])) / (step * step),
                        1e-3,
                    );
                }
            }
        };
        assert_slope("rho", "rate", 0.002, 0.1);
        // A mark rolls with the spot, which its delta leaves out.
        if source["parameter_set"] != "stock" {
            assert_slope("delta", "spot", 0.2, 5e-4);
        }
        if source["vix"].is_number() {
            assert_slope("vix_sensitivity", "vix", 0.2, 2e-3);
        }
        if source["model"].is_object() {
            let [down, up] = [0.395, 0.405].map(|sigma| {
                numbers(&priced(json!({"model": {"type": "black_scholes", "sigma": sigma}})), "price")
            });
            for (at, row) in rows(&own).iter().enumerate() {
                assert_near(&row["vega"], (up[at] - down[at]) / 0.01, 0.03);
                assert_near(&row["black_delta"], number(&row["delta"]), 1e-6);
            }
        }
        let tomorrow = post(
            &server,
            "scenarios",
            &with(&source, json!({"options": options(), "spot_moves": [0], "days_passed": [1]})),
        );
        assert_near(&own["book"]["theta"], number(&rows(&tomorrow)[0]["pnl"]), 1e-8);
    }
}

#[test]
fn no_price_is_under_exercise_and_a_row_says_when_to() {
    let server = Server::start();
    let strikes = || (20..=300).step_by(7);
    let options: Vec<Value> = ["call", "put"]
        .iter()
        .flat_map(|kind| {
            strikes().map(move |strike| json!({"type": kind, "strike": strike, "expiry": EXPIRIES[4]}))
        })
        .collect();
    for source in sources(&server) {
        for row in rows(&post(&server, "prices", &with(&source, json!({"options": options, "greeks": true}))))
        {
            let sign = if row["type"] == "call" { 1.0 } else { -1.0 };
            let over = number(&row["price"]) - sign * (SPOT - number(&row["strike"]));
            assert!(over >= 0.0 && number(&row["early_exercise_premium"]) >= 0.0, "{row}");
            assert!(
                row["exercise_now"] == false || (over == 0.0 && row["delta"] == sign && row["gamma"] == 0.0),
                "{row}"
            );
        }
    }
    // A call is exercised at the last close before a dividend, and no sooner. A put waits for it.
    for (day, expected) in
        [("2025-03-10", [false, false]), ("2025-03-11", [true, false]), ("2025-03-12", [false, true])]
    {
        let options = [("call", 80), ("put", 130)]
            .map(|(kind, strike)| json!({"type": kind, "strike": strike, "expiry": EXPIRIES[3]}));
        let request = json!({"options": options, "model": {"type": "black_scholes", "sigma": 0.2}, "valuation_date": day});
        assert_eq!(
            column(&post(&server, "prices", &with(&PAYER.terms(), request)), "exercise_now"),
            expected,
            "{day}"
        );
    }
}

#[test]
fn a_price_gives_its_volatility_back_and_a_volatility_its_price() {
    let server = Server::start();
    for source in sources(&server) {
        let priced = post(&server, "prices", &with(&source, json!({"options": options()})));
        let terms = with(&PAYER.terms(), json!({"dividend_yield": source["dividend_yield"]}));
        let quoted = |field: &str| {
            let quote = |row: &Value| json!({"type": row["type"], "strike": row["strike"], "expiry": row["expiry"], field: row[field]});
            post(
                &server,
                "implied-volatilities",
                &with(&terms, json!({"quotes": rows(&priced).iter().map(quote).collect::<Vec<_>>()})),
            )
        };
        let (from_prices, from_volatilities) = (quoted("price"), quoted("implied_vol"));
        for (at, row) in rows(&priced).iter().enumerate() {
            assert_near(&rows(&from_volatilities)[at]["market_price"], number(&row["price"]), 1e-6);
            assert_eq!(rows(&from_prices)[at]["market_price"], row["price"]);
            if number(&row["vega"]) > 0.5 {
                assert_near(&rows(&from_prices)[at]["implied_vol"], number(&row["implied_vol"]), 2e-5);
            } else if row["exercise_now"] == true {
                assert_eq!(rows(&from_prices)[at]["status"], "quote_below_intrinsic");
            }
        }
    }
}

#[test]
fn a_scenario_is_the_price_at_its_point_across_an_ex_date() {
    let server = Server::start();
    mark(&server, &PAYER.quotes(&EXPIRIES), json!({}));
    let source = json!({"parameter_set": "stock", "options": options()});
    for row in rows(&post(
        &server,
        "scenarios",
        &with(&source, json!({"spot_moves": [-0.2, 0, 0.04], "days_passed": [0, 2, 6]})),
    )) {
        let point = json!({"spot": row["spot"], "vix": row["vix"], "valuation_date": row["date"]});
        assert_near(
            &post(&server, "prices", &with(&source, point))["book"]["value"],
            number(&row["value"]),
            1e-5,
        );
    }
}

#[test]
fn a_roll_over_an_ex_date_drops_the_dividend_and_sees_no_sell_off() {
    let server = Server::start();
    mark(&server, &PAYER.quotes(&EXPIRIES), PAYER.terms());
    let rolled = |day: &str, spot: f64| {
        post(
            &server,
            "prices",
            &json!({"parameter_set": "stock", "options": [options()[1]], "valuation_date": day, "spot": spot}),
        )
    };
    let growth = |days: f64| (PAYER.rate * days / 365.0).exp();
    assert_near(&rows(&rolled("2025-03-11", SPOT))[0]["forward"], (SPOT - 0.8) * growth(37.0), 1e-6);
    let after = rolled("2025-03-12", SPOT - 0.8);
    assert_near(&rows(&after)[0]["forward"], (SPOT - 0.8) * growth(36.0), 1e-6);
    let quiet = post(
        &server,
        "prices",
        &json!({"parameter_set": "stock", "options": [options()[1]], "valuation_date": "2025-03-12", "spot": SPOT}),
    );
    assert!(number(&quiet["vix"]) < number(&after["vix"]));
    let surface = |spot: f64| {
        post(
            &server,
            "surface",
            &json!({"parameter_set": "stock", "valuation_date": "2025-03-12", "spot": spot, "expiries": [EXPIRIES[3]], "strikes": [100]}),
        )
    };
    assert_eq!(rows(&surface(SPOT - 0.8))[0]["implied_vol"], rows(&after)[0]["implied_vol"]);
}

#[test]
fn a_model_is_calibrated_to_the_twins() {
    let server = Server::start();
    let truth = with(
        &PAYER.terms(),
        json!({"model": {"type": "black_scholes", "sigma": 0.3}, "options": PAYER.quotes(&EXPIRIES[3..6])}),
    );
    let quote = |row: &Value| json!({"type": row["type"], "strike": row["strike"], "expiry": row["expiry"], "price": row["price"]});
    let quotes: Vec<Value> = rows(&post(&server, "prices", &truth)).iter().map(quote).collect();
    let start =
        with(&PAYER.terms(), json!({"model": {"type": "black_scholes", "sigma": 0.2}, "quotes": quotes}));
    assert_near(&post(&server, "calibrations", &start)["model"]["sigma"], 0.3, 1e-5);
    let saved = post(&server, "calibrations", &with(&start, json!({"save_as": "flat"})));
    let judged = post(
        &server,
        "evaluations",
        &with(&PAYER.terms(), json!({"parameter_sets": [saved["parameter_set"]], "quotes": quotes})),
    );
    assert_near(&rows(&judged)[0]["iv_rmse"], 0.0, 1e-5);
}

#[test]
fn dividends_are_read_from_text_or_refused_by_name() {
    let server = Server::start();
    let request = json!({"model": {"type": "black_scholes", "sigma": 0.2}, "spot": SPOT, "valuation_date": TODAY, "options": [{"type": "future", "days": 5}]});
    let forward =
        |dividends: Value| server.post("/v1/prices", &with(&request, json!({"dividends": dividends})));
    // The fifth session is 12 March.
    for (dividends, expected) in [
        ("2025-03-12:2,2025-03-13:3", 98.0),
        (r#"{"date": "2025-03-06", "amount": 1}"#, 99.0),
        ("2025-03-05:2", SPOT),
        ("none", SPOT),
    ] {
        assert_near(&rows(&forward(json!(dividends)).json(200))[0]["price"], expected, 1e-12);
    }
    forward(json!("2025-03-12")).refuses(422, &["/dividends/0", "amount"]);
    forward(json!([{"date": "2025-03-12", "amount": -1}])).refuses(422, &["/dividends/0", "amount"]);
    forward(json!("2025-03-12:1,2025-03-12:1")).refuses(422, &["/dividends/1", "twice"]);
    forward(json!("2025-03-12:190")).refuses(422, &["/dividends", "spot"]);
}
