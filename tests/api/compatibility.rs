//! What each release promised: its spec, its flags, its replies and its store. Later builds may only add to them.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::postgres::Postgres;
use crate::support::*;

const RELEASES: [&str; 2] = ["0.1", "0.2"];

fn released(release: &str, name: &str) -> Value {
    serde_json::from_str(&text(&format!("tests/fixtures/release-{release}/{name}.json"))).unwrap()
}

fn members(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// One line for each type, choice and required field in a schema, whichever way it is composed.
fn outline(schema: &Value, spec: &Value, place: &str, lines: &mut BTreeSet<String>) {
    if let Some(reference) = schema["$ref"].as_str() {
        return outline(spec.pointer(&reference[1..]).unwrap(), spec, place, lines);
    }
    let types = items(&schema["type"]).iter().chain(schema.get("type").filter(|only| only.is_string()));
    lines.extend(types.chain(items(&schema["enum"])).map(|allowed| format!("{place} may be {allowed}")));
    lines.extend(items(&schema["required"]).iter().map(|name| format!("{place} requires {name}")));
    for part in ["allOf", "oneOf", "anyOf"].iter().flat_map(|composition| items(&schema[composition])) {
        outline(part, spec, place, lines);
    }
    members(&schema["properties"])
        .for_each(|(name, field)| outline(field, spec, &format!("{place}.{name}"), lines));
    schema.get("items").into_iter().for_each(|item| outline(item, spec, &format!("{place}[]"), lines));
}

/// The outlines of all requests, and of all replies.
fn outlines(spec: &Value) -> (BTreeSet<String>, BTreeSet<String>) {
    let (mut requests, mut replies) = Default::default();
    for (path, item) in members(&spec["paths"]) {
        for (method, operation) in members(item) {
            let route = format!("{method} {path}");
            for parameter in items(&operation["parameters"]) {
                outline(
                    &parameter["schema"],
                    spec,
                    &format!("{route} {} {}", parameter["in"], parameter["name"]),
                    &mut requests,
                );
            }
            for (media, content) in members(&operation["requestBody"]["content"]) {
                outline(&content["schema"], spec, &format!("{route} {media}"), &mut requests);
            }
            for (status, reply) in members(&operation["responses"]) {
                for (media, content) in members(&reply["content"]) {
                    outline(&content["schema"], spec, &format!("{route} {status} {media}"), &mut replies);
                }
            }
        }
    }
    (requests, replies)
}

#[test]
fn the_spec_only_grows() {
    let served = Server::start().get("/openapi.json").json(200);
    RELEASES.iter().for_each(|release| assert_only_grew(&released(release, "openapi"), &served));
}

fn assert_only_grew(old: &Value, new: &Value) {
    let (old_requests, old_replies) = outlines(old);
    let (requests, replies) = outlines(new);
    assert!(old_requests.len() > 1000 && old_replies.len() > 1000);
    let is_required = |line: &&String| line.contains(" requires ");
    let was_there = |line: &&String| {
        let place = line.split(" requires ").next().unwrap();
        old_requests.contains(&format!("{place} may be \"object\""))
    };
    let lost = old_requests
        .difference(&requests)
        .filter(|line| !is_required(line))
        .chain(old_replies.difference(&replies));
    let demanded = requests.difference(&old_requests).filter(is_required).filter(was_there);
    assert_eq!(lost.chain(demanded).collect::<Vec<_>>(), [] as [&String; 0]);
}

#[test]
fn every_flag_and_variable_is_still_there() {
    let recorded = RELEASES.map(|release| released(release, "flags"));
    for (name, flags) in recorded.iter().flat_map(members) {
        let help = command(PROGRAM, &std::env::temp_dir()).args([name, "--help"]).output().unwrap().stdout;
        let help = String::from_utf8(help).unwrap();
        let words: BTreeSet<&str> =
            help.split(|c: char| !(c.is_ascii_alphanumeric() || "-_".contains(c))).collect();
        items(flags).iter().for_each(|flag| assert!(words.contains(flag.as_str().unwrap()), "{name} {flag}"));
    }
}

/// What a recorded row should have said, where a release was wrong.
fn corrected(row: &Value, field: &str) -> Option<Value> {
    // What has settled has no risk.
    (row["status"] == "at_expiry" && field == "delta" && row[field].is_number()).then(|| 0.0.into())
}

/// Release 0.2's new marks were wrong between their quotes, and once anything moved. So what a mark that is made afresh
/// gives must keep its form and the market's facts, and the tests of marks hold its numbers to known truths. Marks that
/// were stored keep every number.
fn is_of_new_mark(path: &str) -> bool {
    ["/v1/marks", "=today", "noon", "marks=true"].iter().any(|part| path.contains(part))
        || path == "/v1/prices?greeks=true"
}

const FACTS: [&str; 12] = [
    "spot",
    "forward",
    "rate",
    "strike",
    "years",
    "steps",
    "bid",
    "ask",
    "market_price",
    "market_implied_vol",
    "quantity",
    "multiplier",
];

/// The recorded arrays are the first six elements of longer ones.
fn assert_holds(old: &Value, new: &Value, place: &str, is_remade: bool) {
    let field = place.rsplit('.').next().unwrap_or_default();
    match old {
        // Every mark now has a level, and reports it on every route.
        Value::Null if field == "vix" && new.is_number() => {}
        Value::String(_) if is_remade && field == "verdict" => assert!(new.is_string(), "{place}"),
        Value::Number(written) if is_remade && written.is_f64() && !FACTS.contains(&field) => {
            assert!(new.is_number(), "{place}")
        }
        Value::Object(fields) => {
            for (name, value) in fields {
                let value = &corrected(old, name).unwrap_or_else(|| value.clone());
                assert_holds(
                    value,
                    new.get(name).unwrap_or_else(|| panic!("{place}.{name} is gone")),
                    &format!("{place}.{name}"),
                    is_remade || (old["name"] == "noon" && place.starts_with("/v1/parameter-sets.")),
                );
            }
        }
        // A later release may notice more.
        Value::Array(notices) if place.ends_with(".notices") => {
            let is_given = |old: &Value| items(new).iter().any(|new| new["code"] == old["code"]);
            assert!(notices.iter().all(is_given), "{place}: {new} for {old}");
        }
        Value::Array(elements) => {
            assert_eq!(elements.len(), items(new).len().min(6), "{place}");
            elements
                .iter()
                .zip(items(new))
                .for_each(|(old, new)| assert_holds(old, new, &format!("{place}[]"), is_remade));
        }
        // Vector instructions differ between machines in the last digits, which a search then magnifies.
        Value::Number(written) if written.is_f64() => {
            assert!(
                (number(new) - number(old)).abs() <= 1e-6 * number(old).abs() + 1e-12,
                "{place}: {new} for {old}"
            );
        }
        _ => assert_eq!(old, new, "{place}"),
    }
}

/// The hedge's constants are fitted, and belong to the market. Those of release 0.2 must still give its numbers.
fn with_released_hedge(path: &str, reply: &Value) -> String {
    const MARKET: &str = "market=%7B%22dynamics%22:%7B%22hedge_tilt%22:0.1,%22hedge_fade%22:0%7D%7D";
    if !path.starts_with("/v1/prices") || !reply.to_string().contains("hedge_delta") {
        return path.into();
    }
    format!("{path}{}{MARKET}", if path.contains('?') { '&' } else { '?' })
}

fn replay(calls: &Value, server: &Server) {
    let makes_marks = items(calls).iter().any(|call| call["path"].as_str().unwrap().starts_with("/v1/marks"));
    assert!(!items(calls).is_empty());
    for call in items(calls) {
        let body = match &call["body"] {
            Value::Null => String::new(),
            Value::String(file) => text(file),
            json => json.to_string(),
        };
        let path = call["path"].as_str().unwrap();
        let reply = server.send(
            call["method"].as_str().unwrap(),
            &with_released_hedge(path, &call["reply"]),
            &[],
            body,
        );
        assert_holds(
            &call["reply"],
            &reply.json(number(&call["status"]) as u16),
            path,
            makes_marks && is_of_new_mark(path),
        );
    }
}

#[test]
fn replies_hold_all_that_they_held() {
    RELEASES.iter().for_each(|release| replay(&released(release, "replies"), &Server::start()));
}

#[test]
fn stored_marks_price_as_they_did_at_their_own_moment() {
    let (prices, folder) = (released("0.2", "marks"), tempfile::TempDir::new().unwrap());
    let imported = Server::start();
    imported.post("/v1/import", &released("0.2", "export")).json(200);
    replay(&prices, &imported);

    let copy = folder.path().join("store.db");
    std::fs::copy(path("tests/fixtures/release-0.2/store.db"), &copy).unwrap();
    let opened = Server::on(&format!("sqlite://{}", copy.display()));
    replay(&prices, &opened);
    assert_eq!(opened.get("/v1/export").json(200), released("0.2", "export"));

    let Some(cluster) = Postgres::start() else { return };
    cluster.restore(&text("tests/fixtures/release-0.2/store.sql"));
    replay(&prices, &Server::on(&cluster.url));
}

#[test]
fn this_build_has_a_number_of_its_own() {
    let printed = command(PROGRAM, &std::env::temp_dir()).arg("--version").output().unwrap().stdout;
    let version = String::from_utf8(printed).unwrap().trim().trim_start_matches("smilecast ").to_owned();
    assert!(RELEASES.iter().all(|release| !version.starts_with(&format!("{release}."))), "{version}");
    assert!(text("deploy/kubernetes.yaml").contains(&format!("image: smilecast:{version}\n")));
}
