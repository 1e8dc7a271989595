//! What clients, proxies, generators and Prometheus expect of HTTP.

use std::io::Read;

use serde_json::{Value, json};

use crate::support::*;

const SURFACE: &str = "/v1/surface?parameter_set=spx-harg";

#[test]
fn accept_chooses_csv_unless_the_query_says_otherwise() {
    let server = Server::start();
    let is_csv =
        |path: &str, accept| server.send("GET", path, &[("accept", accept)], "").body.starts_with("days,");
    assert!(is_csv(SURFACE, "text/csv") && is_csv(SURFACE, "application/json;q=0.5, text/csv"));
    assert!(
        !is_csv(SURFACE, "application/json, text/csv")
            && !is_csv(&format!("{SURFACE}&format=json"), "text/csv")
    );
}

#[test]
fn replies_are_compressed_on_request() {
    let server = Server::start();
    let (packed, mut unpacked) =
        (server.send("GET", SURFACE, &[("accept-encoding", "gzip")], ""), String::new());
    assert_eq!(packed.header("content-encoding"), "gzip");
    flate2::read::GzDecoder::new(&packed.bytes[..]).read_to_string(&mut unpacked).unwrap();
    assert_eq!(unpacked, server.get(SURFACE).body);
}

#[test]
fn a_compressed_form_is_read() {
    let form = "--cut\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a.csv\"\r\n\r\ntype,strike,days\nput,90,5\n\r\n--cut--\r\n";
    let headers = [("content-type", "multipart/form-data; boundary=cut"), ("content-encoding", "gzip")];
    let reply =
        Server::start().send("POST", "/v1/implied-volatilities?spot=100", &headers, gzip(form.as_bytes()));
    assert_eq!(column(&reply.json(200), "strike"), [90.0]);
}

#[test]
fn a_whole_float_is_an_integer() {
    let server = Server::start();
    let price = |days: Value| {
        let option = json!({"id": "\"21.0", "type": "put", "strike": 90, "days": days});
        server.post("/v1/prices?parameter_set=spx-harg&spot=100&paths=1e4", &json!([option]))
    };
    let row = &price(json!(21.0)).json(200)["results"][0];
    assert!(row["days"] == 21 && row["id"] == "\"21.0");
    price(json!(21.5)).refuses(422, &["/options/0/days"]);
}

#[test]
fn a_get_may_name_a_content_type() {
    Server::start().send("GET", SURFACE, &[("content-type", "text/csv")], "").json(200);
}

#[test]
fn metrics_are_described_and_count_every_refusal() {
    let server = Server::with(&["--job-workers", "0", "--max-queued-jobs", "1"], &[]).with_sample();
    let before = server.get("/metrics").body;
    assert!(before.contains("\nsmilecast_shed_total 0\n"), "{before}");
    for name in before.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(before.contains(&format!("# HELP {name} ")), "{name}");
    }
    let submit =
        || server.send("POST", "/v1/fits?type=harg&series=sample", &[("prefer", "wait=0")], "").status;
    assert_eq!(([submit(), submit()], server.metric("smilecast_shed_total")), ([202, 503], 1.0));
}

#[test]
fn the_shipped_proxy_outwaits_the_longest_wait() {
    let number_after = |text: &str, words: &str| -> u32 {
        text.split(words)
            .nth(1)
            .unwrap()
            .split(|c: char| !c.is_ascii_digit())
            .next()
            .unwrap()
            .parse()
            .unwrap()
    };
    let longest = number_after(&Server::start().get("/openapi.json").body, "30 by default, and at most ");
    assert!(number_after(&text("deploy/nginx.conf"), "proxy_read_timeout ") > longest);
}

#[test]
fn a_generated_typescript_client_can_make_every_kind_of_call() {
    let tools = path("tests/client/node_modules/.bin");
    if !tools.is_dir() {
        skip::<()>("the client generator (run `npm ci` in tests/client)");
        return;
    }
    let server = Server::start();
    let folder = server.folder.path();
    std::fs::write(folder.join("spec.json"), server.get("/openapi.json").body).unwrap();
    std::fs::copy(path("tests/client/calls.ts"), folder.join("calls.ts")).unwrap();
    for line in
        ["openapi-typescript spec.json -o spec.d.ts", "tsc --noEmit --strict --target es2022 calls.ts"]
    {
        let (tool, arguments) = line.split_once(' ').unwrap();
        let output =
            command(tools.join(tool).to_str().unwrap(), folder).args(arguments.split(' ')).output().unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
        );
    }
    let types = std::fs::read_to_string(folder.join("spec.d.ts")).unwrap();
    assert_eq!(
        types.lines().find(|line| line.contains("Record<string, never>") && !line.starts_with("export type")),
        None
    );
}
