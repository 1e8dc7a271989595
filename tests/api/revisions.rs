//! No write loses a history: revisions, refusals, idempotency keys and preconditions.

use serde_json::{Value, json};

use crate::support::*;

const SPX: &str = "/v1/series/spx";
const MERGE: &str = "/v1/series/spx/observations";

on_both_stores!(every_write_can_be_undone, a_retry_has_no_second_effect, preconditions_are_honoured);

fn stored(server: &Server, key: &str) -> Vec<Value> {
    column(&server.get(SPX).json(200), key)
}

fn with_index() -> Server {
    let server = Server::start();
    server.put(SPX, file("index_daily.csv")).json(200);
    server
}

/// A file of one column, on the dates that are stored.
fn one_column(server: &Server, name: &str, value: impl Fn(usize) -> f64) -> String {
    let row = |(index, date): (usize, &Value)| format!("{},{}\n", date.as_str().unwrap(), value(index));
    format!("date,{name}\n") + &stored(server, "date").iter().enumerate().map(row).collect::<String>()
}

#[test]
fn vix_never_overwrites_the_closes_and_the_remedy_works() {
    let server = with_index();
    let closes = stored(&server, "close");
    server
        .upload(MERGE, file("VIX_History.csv"))
        .refuses(409, &["`close`", "columns=vix:CLOSE", "force=true"]);
    server.put(SPX, file("VIX_History.csv")).refuses(409, &["`close`"]);
    server.put(&format!("{SPX}?columns=vix:CLOSE"), file("VIX_History.csv")).refuses(409, &["/observations"]);
    server
        .upload(MERGE, "date,close\n2024-07-01,12.2\n2024-07-02,12.0\n")
        .refuses(422, &["4085.91 to 12.2", "line 2"]);
    let written = server.upload(&format!("{MERGE}?columns=vix:CLOSE"), file("VIX_History.csv")).json(200);
    assert_eq!(
        written["changes"],
        json!([{"column": "vix", "added": 124, "changed": 0, "removed": 0, "largest_change": null}])
    );
    assert_eq!((stored(&server, "close"), &stored(&server, "vix")[0]), (closes, &json!(15.12)));
    let forced = server.put(&format!("{SPX}?force=true"), file("VIX_History.csv")).json(200);
    assert!(notices(&forced, "values_removed") && stored(&server, "close")[0] == 15.12);
}

#[test]
fn a_correction_passes_and_another_instrument_does_not() {
    let server = with_index();
    let closes: Vec<f64> = stored(&server, "close").iter().map(number).collect();
    server
        .upload(MERGE, one_column(&server, "close", |day| 1.2 * closes[day]))
        .refuses(409, &["124 stored day"]);
    let corrected = server.upload(MERGE, "date,close\n2024-01-03,5020\n").json(200);
    assert_eq!(
        corrected["changes"][0]["largest_change"],
        json!({"date": "2024-01-03", "from": 5015.02, "to": 5020.0})
    );
}

#[test]
fn closes_leave_stored_returns_alone() {
    let server = Server::start();
    server.put(SPX, "date,log_return\n2024-01-03,0.003\n2024-01-04,-0.02\n").json(200);
    let reply = server.upload(MERGE, file("index_daily.csv")).json(200);
    assert_eq!(stored(&server, "log_return")[1..3], [0.003, -0.02]);
    assert!(warns(&reply, "conflict on 1 day(s), the first being 2024-01-04"), "{reply}");
    // The first return agreed with its closes, so it follows their correction.
    server.upload(MERGE, "date,close\n2024-01-02,4990\n").json(200);
    assert_near(&stored(&server, "log_return")[1], f64::ln(5015.02 / 4990.0), 1e-15);

    server.put("/v1/series/returns", file("blank_return.csv")).json(200);
    server.upload("/v1/series/returns/observations", file("VIX_History.csv")).refuses(409, &["conflict"]);
}

#[test]
fn a_merged_series_passes_the_checks_of_a_whole_file() {
    let server = with_index();
    server.upload(MERGE, one_column(&server, "rv", |_| 0.009)).refuses(422, &["`rv`", "a volatility"]);
    server.upload(MERGE, one_column(&server, "rv", |_| 8e-5)).json(200);
    let later = "date,close,rv\n2024-07-01,4090,0.004\n2024-07-02,4080,0.005\n2024-07-03,4095,0.004\n";
    server.upload(MERGE, later).refuses(409, &["times the stored ones"]);
}

fn every_write_can_be_undone(url: &str) {
    let server = Server::on(url);
    assert_eq!(server.put(SPX, file("index_daily.csv")).json(200)["revision"], 1);
    let closes = stored(&server, "close");
    assert_eq!(server.put(SPX, "date,close\n2025-01-02,100\n").json(200)["previous_revision"], 1);
    assert_eq!(server.send("DELETE", SPX, &[], "").status, 204);
    let listed = server.get("/v1/series/spx/revisions").json(200);
    assert_eq!(column(&listed, "action"), ["replace", "replace", "delete"]);
    assert_eq!(column(&listed, "values_removed"), [0, 124, 1]);
    assert_eq!(column(&server.get("/v1/series/spx?revision=1").json(200), "close"), closes);
    let moments =
        server.get("/v1/moments?parameter_set=spx-heston-nandi&series=spx@1&valuation_date=2024-06-28");
    assert_eq!(moments.json(200)["state_date"], "2024-06-28");
    server.post("/v1/series/spx/restore", &json!({"revision": 3})).refuses(404, &["revision 3"]);
    assert_eq!(server.post("/v1/series/spx/restore", &json!({"revision": 1})).json(200)["revision"], 4);
    assert_eq!(stored(&server, "close"), closes);
    at_once(4, |writer| {
        let file = |write: usize| format!("date,close\n2025-01-02,{}\n", 1000 + 13 * writer + write);
        (0..13).for_each(|write| drop(server.put("/v1/series/busy", file(write)).json(200)))
    });
    assert_eq!(
        column(&server.get("/v1/series/busy/revisions").json(200), "revision"),
        Vec::from_iter(3..=52)
    );
}

fn a_retry_has_no_second_effect(url: &str) {
    let server = Server::on(url);
    let keyed =
        |method, path: &str, key, body: &str| server.send(method, path, &[("idempotency-key", key)], body);
    for (key, first_outcome) in [("of nothing", 404), ("of something", 204)] {
        assert_eq!(keyed("DELETE", SPX, key, "").status, first_outcome);
        server.put(SPX, file("index_daily.csv")).json(200);
        assert_eq!((keyed("DELETE", SPX, key, "").status, server.get(SPX).status), (first_outcome, 200));
    }
    let (set, flat) =
        ("/v1/parameter-sets/a", json!({"name": "a", "model": {"type": "black_scholes", "sigma": 0.2}}));
    for _ in 0..2 {
        server.post("/v1/parameter-sets", &flat).json(201);
        assert_eq!(keyed("DELETE", set, "archive", "").status, 204);
    }
    assert_eq!(server.get(set).json(200)["version"], 2);
    let entry = json!({"name": "b", "version": 1, "archived": false, "definition": {"model": flat["model"]}});
    let export = json!({"format": 1, "parameter_sets": [entry]}).to_string();
    assert_eq!(
        [(); 2].map(|()| keyed("POST", "/v1/import", "import", &export).json(200)["added"].take()),
        [1, 1]
    );
}

fn preconditions_are_honoured(url: &str) {
    let server = Server::on(url);
    let put = |name, tag: &str| server.send("PUT", SPX, &[(name, tag)], file("index_daily.csv"));
    put("if-match", "*").refuses(412, &["does not exist"]);
    let mut created = at_once(4, |_| put("if-none-match", "*").status);
    created.sort_unstable();
    assert_eq!(created, [200, 412, 412, 412]);
    let read = server.get("/v1/series/spx?format=csv");
    let written = put("if-match", &format!("W/{}", read.header("etag")));
    assert_eq!(written.json(200)["revision"], 2);
    for (method, path) in [("PUT", SPX), ("POST", MERGE), ("DELETE", SPX)] {
        let body = if method == "DELETE" { Vec::new() } else { file("index_daily.csv") };
        server.send(method, path, &[("if-match", read.header("etag"))], body).refuses(412, &["has changed"]);
    }
    put("if-match", written.header("etag")).json(200);

    let (set, flat) =
        ("/v1/parameter-sets/a", json!({"name": "a", "model": {"type": "black_scholes", "sigma": 0.2}}));
    let create =
        |name, tag: &str| server.send("POST", "/v1/parameter-sets", &[(name, tag)], flat.to_string()).status;
    assert_eq!([create("if-none-match", "*"), create("if-none-match", "*")], [201, 412]);
    let (first, export) = (server.get(set), server.get("/v1/export"));
    assert_eq!([(); 2].map(|()| create("if-match", first.header("etag"))), [201, 412]);
    server.send("DELETE", set, &[("if-match", first.header("etag"))], "").refuses(412, &[]);
    server.send("POST", "/v1/import", &[("if-match", export.header("etag"))], &export.body).refuses(412, &[]);
    let fit = "/v1/fits?type=heston_nandi&series=spx&save_unconverged=true&save_as=a";
    server.send("POST", fit, &[("if-none-match", "*")], "").refuses(412, &["`a`"]);
}

#[test]
fn a_job_checks_its_precondition_again_when_it_saves() {
    let server = Server::with(&["--job-workers", "0"], &[]).with_sample();
    let headers = [("if-none-match", "*"), ("prefer", "wait=0")];
    let queued = server.send("POST", "/v1/fits?type=har_rv&series=sample&save_as=a", &headers, "");
    server
        .post("/v1/parameter-sets", &json!({"name": "a", "model": {"type": "black_scholes", "sigma": 0.2}}))
        .json(201);
    let _worker = Server::on(&format!("sqlite://{}/smilecast.db", server.folder.path().display()));
    let job = eventually(|| {
        Some(server.get(queued.header("location")).json(200)).filter(|job| !job["finished_at"].is_null())
    });
    assert_eq!(
        (&job["error"]["status"], &server.get("/v1/parameter-sets/a").json(200)["version"]),
        (&json!(412), &json!(1))
    );
}

#[test]
fn a_feed_that_repeats_itself_leaves_the_earlier_states() {
    let server = with_index();
    (0..55).for_each(|_| drop(server.upload(MERGE, "date,vix\n2024-06-03,14\n").json(200)));
    assert_eq!(rows(&server.get(&format!("{SPX}/revisions")).json(200)).len(), 50);
    assert!(column(&server.get(&format!("{SPX}@1")).json(200), "vix").iter().all(Value::is_null));
}

#[test]
fn a_dry_run_reports_and_stores_nothing() {
    let server = Server::start();
    let tried = server.put("/v1/series/tried?dry_run=true", file("index_daily.csv")).json(200);
    server.get("/v1/series/tried").refuses(404, &[]);
    let written = server.put("/v1/series/tried", file("index_daily.csv")).json(200);
    assert_eq!((&tried["changes"], &written["revision"]), (&written["changes"], &1.into()));
    server.upload("/v1/series/tried/observations?dry_run=true", file("VIX_History.csv")).refuses(409, &[]);
}
