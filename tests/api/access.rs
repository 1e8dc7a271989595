//! Keys, origins and logs.

use serde_json::{Value, json};

use crate::support::*;

fn write(server: &Server, headers: &[(&str, &str)]) -> Reply {
    server.send(
        "POST",
        "/v1/parameter-sets",
        headers,
        json!({"name": "a", "model": {"type": "black_scholes", "sigma": 0.2}}).to_string(),
    )
}

#[test]
fn keys_have_scopes_and_stay_out_of_the_log() {
    let server =
        Server::with(&["--read-keys", "r-secret-1,r-secret-2"], &[("SMILECAST_WRITE_KEYS", "w-secret")]);
    let (reader, writer) = ([("x-api-key", "r-secret-2")], [("authorization", "bearer w-secret")]);
    assert_eq!(server.get("/v1/models").header("www-authenticate"), "Bearer");
    server.get("/metrics").refuses(401, &[]);
    write(&server, &[("authorization", "Bearer w-secre")]).refuses(401, &["not known"]);
    write(&server, &reader).refuses(403, &["write"]);
    write(&server, &writer).json(201);
    for (method, path) in [
        ("DELETE", "/v1/parameter-sets/a"),
        ("PUT", "/v1/series/a"),
        ("POST", "/v1/import"),
        ("POST", "/v1/fits?type=har_rv&save_as=a"),
    ] {
        server.send(method, path, &reader, "").refuses(403, &["write"]);
    }
    server.send("POST", "/v1/fits?type=har_rv", &reader, text("examples/daily.csv")).json(200);
    server.send("GET", "/v1/surface?parameter_set=a", &reader, "").json(200);
    assert_eq!(["/healthz", "/readyz", "/", "/openapi.json"].map(|path| server.get(path).status), [200; 4]);
    eventually(|| server.log().contains("/openapi.json").then_some(()));
    assert!(!server.log().contains("secre"));
}

#[test]
fn a_foreign_page_cannot_write_to_loopback() {
    let server = Server::start();
    write(&server, &[("origin", "https://foreign.example")]).refuses(403, &["origin"]);
    write(&server, &[("origin", "null")]).refuses(403, &[]);
    write(&server, &[("origin", "http://rebound.example"), ("host", "rebound.example")]).refuses(403, &[]);
    assert_eq!(write(&server, &[("origin", &server.url)]).json(201)["version"], 1);
    assert_eq!(
        server
            .send("GET", "/v1/models", &[("origin", "https://foreign.example")], "")
            .header("access-control-allow-origin"),
        ""
    );
}

#[test]
fn named_origins_may_write_and_a_star_may_only_read() {
    let (named, any) = (
        Server::with(&["--cors-origins", "https://desk.example"], &[]),
        Server::with(&["--cors-origins", "*"], &[]),
    );
    let origin = [("origin", "https://desk.example")];
    let preflight =
        named.send("OPTIONS", "/v1/prices", &[origin[0], ("access-control-request-method", "POST")], "");
    assert_eq!((preflight.status, preflight.header("access-control-allow-origin")), (200, origin[0].1));
    write(&named, &origin).json(201);
    write(&any, &origin).refuses(403, &[]);
    assert_eq!(
        any.send("POST", "/v1/surface?parameter_set=spx-harg", &origin, "")
            .header("access-control-allow-origin"),
        "*"
    );
}

#[test]
fn a_public_address_needs_keys_or_consent() {
    let folder = tempfile::TempDir::new().unwrap();
    let output = command(PROGRAM, folder.path()).args(["serve", "--bind", "0.0.0.0:0"]).output().unwrap();
    assert!(
        !output.status.success() && String::from_utf8_lossy(&output.stderr).contains("--allow-anonymous")
    );
}

#[test]
fn requests_are_logged_as_json_and_counted() {
    let server = Server::start();
    assert_eq!(server.get("/v1/models").header("x-request-id").len(), 36);
    let id = r#"mine","level":"forged"#;
    assert_eq!(
        server.send("GET", "/v1/parameter-sets/absent", &[("x-request-id", id)], "").header("x-request-id"),
        id
    );
    let line = eventually(|| {
        server
            .log()
            .lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap())
            .find(|line| line["request_id"] == id)
    });
    assert_eq!((&line["level"], &line["status"]), (&json!("INFO"), &json!(404)));
    assert_eq!(
        server.metric(r#"smilecast_requests_total{route="/v1/parameter-sets/{name}",status="404"}"#),
        1.0
    );
}

#[test]
fn a_reader_can_price_from_a_draft_mark() {
    let server = Server::with(&["--read-keys", "reader"], &[]);
    let post = |path: &str| server.send("POST", path, &[("x-api-key", "reader")], text("examples/chain.csv"));
    let job = |query: &str| {
        post(&format!("/v1/marks?{query}")).header("location").rsplit('/').next().unwrap().to_owned()
    };
    let from_draft =
        numbers(&post(&format!("/v1/prices?parameter_set=job:{}", job("draft=true"))).json(200), "price");
    let own = numbers(&post("/v1/prices").json(200), "price");
    assert!(own.len() == 88 && own.iter().zip(from_draft).all(|(own, draft)| (own - draft).abs() < 1e-3));
    post(&format!("/v1/prices?parameter_set=job:{}", job(""))).refuses(404, &["draft"]);
}
