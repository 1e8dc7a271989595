//! Independent reference values, matched over HTTP on each instruction set.

use serde_json::{Map, Value, json};

use crate::support::*;

fn cases(file: &str) -> Vec<Value> {
    serde_json::from_str(&text(&format!("tests/reference/{file}.json"))).unwrap()
}

fn pick(case: &Value, keys: &[&str]) -> Value {
    keys.iter()
        .filter_map(|key| Some((key.to_string(), case.get(key)?.clone())))
        .collect::<Map<_, _>>()
        .into()
}

/// Each expected row, with its call and its put.
fn priced(server: &Server, case: &Value) -> Vec<(Value, Value, Value)> {
    let expected = case["rows"].as_array().unwrap();
    let both = |row| ["call", "put"].map(|kind| with(&pick(row, &["strike", "days"]), json!({"type": kind})));
    let options: Vec<Value> = expected.iter().flat_map(both).collect();
    let request = with(
        &pick(case, &["model", "parameter_set", "state", "spot", "rate", "dividend_yield"]),
        json!({"options": options, "greeks": true}),
    );
    let reply = server.post("/v1/prices", &request).json(200);
    assert_eq!(rows(&reply).len(), options.len());
    expected
        .iter()
        .zip(rows(&reply).chunks(2))
        .map(|(row, pair)| (row.clone(), pair[0].clone(), pair[1].clone()))
        .collect()
}

fn check_closed_forms(server: &Server) {
    for case in ["prices", "presets_long_run", "third_party", "wings", "crash"].into_iter().flat_map(cases) {
        for (row, call, put) in priced(server, &case) {
            let tolerance = row["tolerance"].as_f64().unwrap_or(1e-9 * number(&case["spot"]));
            let checks = [
                ("call", &call["price"], tolerance),
                ("put", &put["price"], tolerance),
                ("implied_vol", &put["implied_vol"], 1e-7),
                ("call_delta", &call["delta"], 1e-7),
                ("gamma", &call["gamma"], 1e-6),
            ];
            checks.into_iter().for_each(|(key, got, tolerance)| {
                row[key].as_f64().into_iter().for_each(|expected| assert_near(got, expected, tolerance))
            });
            assert_eq!(put["std_error"], Value::Null);
        }
        for point in case["mgf"].as_array().into_iter().flatten() {
            let request = with(
                &pick(&case, &["model", "state"]),
                json!({"measure": point["measure"], "days": [point["days"]], "z": [point["z"]]}),
            );
            let (got, [re, im]) = (
                &server.post("/v1/mgf", &request).json(200)["results"][0]["value"],
                [0, 1].map(|part| number(&point["value"][part])),
            );
            assert!(
                (number(&got[0]) - re).hypot(number(&got[1]) - im) <= 1e-10 * re.hypot(im),
                "{}: {got} for {point}",
                case["name"]
            );
        }
    }
}

#[test]
fn closed_forms_match() {
    check_closed_forms(&Server::start());
}

#[test]
fn closed_forms_match_without_avx() {
    let server = Server::with(&[], &[("SMILECAST_SIMD", "portable")]);
    assert!(server.log().contains(r#""simd":"portable""#));
    check_closed_forms(&server);
}

#[test]
fn simulated_prices_match_within_four_standard_errors() {
    for (row, _, put) in priced(&Server::start(), &cases("hargl")[0]) {
        assert_near(
            &put["price"],
            number(&row["put"]),
            4.0 * number(&row["std_error"]).hypot(number(&put["std_error"])),
        );
    }
}

#[test]
fn the_published_estimates_are_there_from_the_first_start() {
    let (server, published): (_, Map<String, Value>) =
        (Server::start(), serde_json::from_str(&text("tests/reference/presets.json")).unwrap());
    assert_eq!(rows(&server.get("/v1/parameter-sets").json(200)).len(), published.len() + 7, "and our own");
    for (name, model) in published {
        let set = server.get(&format!("/v1/parameter-sets/{name}")).json(200);
        assert!(
            set["source"].is_string()
                && set["sample_period"].is_string()
                && set["q_parameters"]["lambda"] == -0.5
        );
        model
            .as_object()
            .unwrap()
            .iter()
            .for_each(|(key, value)| assert_eq!(set["model"][key].as_f64(), value.as_f64(), "{name} {key}"));
    }
}
