//! Pins what our fitted constants do. A refit that changes one changes these tests too, along with docs/accuracy.md.

use super::*;

#[test]
fn the_hedge_is_three_tenths_of_the_skew_and_less_with_d1_and_maturity() {
    let server = Server::start();
    mark(&server, &clean(&[10, 30, 60], 25));
    let options = [4600, 5000, 5250].map(|strike| json!({"type": "put", "strike": strike, "days": 30}));
    let priced =
        |more: Value| ask(&server, "prices", with(&json!({"options": options, "greeks": true}), more));
    let correction = |row: &Value| number(&row["hedge_delta"]) - number(&row["black_delta"]);
    let whole_skew =
        priced(json!({"market": {"dynamics": {"hedge_share": 1, "hedge_tilt": 0, "hedge_fade": 0}}}));
    let smile =
        numbers(&ask(&server, "surface", json!({"days": [30], "moneyness": [0.98, 1.02]})), "implied_vol");
    let skew = (smile[1] - smile[0]) / (1.02f64 / 0.98).ln();
    for (usual, whole) in rows(&priced(json!({}))).iter().zip(rows(&whole_skew)) {
        assert!((correction(whole) / (number(&whole["vega"]) * skew / SPOT) - 1.0).abs() < 0.1, "{whole}");
        let total = number(&usual["implied_vol"]) * number(&usual["years"]).sqrt();
        let d1 = (SPOT / number(&usual["strike"])).ln() / total + 0.5 * total;
        assert!(
            (correction(usual)
                - correction(whole) * (0.3 - 0.05 * (d1 + (12.0 * number(&usual["years"])).ln())))
            .abs()
                < 1e-9,
            "{usual}"
        );
    }
}

#[test]
fn each_constant_of_the_roll_has_its_value_and_an_effect() {
    let server = Server::start();
    mark(&server, &chain([(0.8, 1.0, 0.25), (0.2, -4.0, 0.5)], &[10, 30, 60, 250], 15, |_| 0.0));
    let moved = json!({"spot": 4800, "vix": 50, "days": [10, 250], "moneyness": [0.7, 0.9, 1.0, 1.1]});
    let rolled = |dynamics: Value| {
        numbers(
            &ask(&server, "surface", with(&moved, json!({"market": {"dynamics": dynamics}}))),
            "implied_vol",
        )
    };
    let usual = numbers(&ask(&server, "surface", moved.clone()), "implied_vol");
    for (name, value) in [
        ("sticky_share", 0.5),
        ("longest_slide", 0.36),
        ("level_slide", 0.43),
        ("call_widening", 0.6),
        ("steepening", 0.3),
        ("wing_damping", 1.0),
        ("fade_steps", 3.0),
        ("fade_power", 1.07),
        ("crisis_persistence", 0.6),
    ] {
        assert_eq!(rolled(json!({name: value})), usual, "{name}");
        let halved = rolled(json!({name: 0.5 * value}));
        assert!(halved.iter().zip(&usual).any(|(halved, usual)| (halved - usual).abs() > 1e-3), "{name}");
    }
}

#[test]
fn the_clock_and_the_starts_give_what_they_gave() {
    let read = |file: &str| serde_json::from_str::<Value>(&text(file)).unwrap();
    let (server, pinned) = (Server::start(), read("tests/fixtures/constants.json"));
    for (time, steps) in pinned["steps_to_the_close"].as_object().unwrap() {
        let option = json!({"type": "call", "strike": 100, "expiry": "2024-03-12"});
        let request = json!({"parameter_set": "spx-harg", "spot": 100, "valuation_time": format!("2024-03-12T{time}"), "options": [option]});
        assert_near(&rows(&server.post("/v1/prices", &request).json(200))[0]["steps"], number(steps), 1e-12);
    }
    let (recipes, starts) = (read("src/estimation/recipes.json"), read("src/estimation/starts.json"));
    let models: Vec<&Value> =
        recipes.as_object().unwrap().values().chain(starts.as_array().unwrap()).collect();
    assert_eq!(models.len(), pinned["volatilities"].as_array().unwrap().len());
    for (at, model) in models.into_iter().enumerate() {
        let reply = server.post("/v1/surface", &with(&pinned["request"], json!({"model": model}))).json(200);
        for (place, volatility) in column(&reply, "implied_vol").iter().enumerate() {
            assert_near(volatility, number(&pinned["volatilities"][at][place]), 1e-6);
        }
    }
}
