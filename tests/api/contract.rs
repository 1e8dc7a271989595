//! The OpenAPI document, and the errors that every route shares.

use serde_json::Value;

use crate::support::*;

#[test]
fn the_committed_spec_is_the_served_one() {
    let remedy = "run `curl localhost:8080/openapi.json > openapi/smilecast.json`";
    assert!(Server::start().get("/openapi.json").body == text("openapi/smilecast.json"), "{remedy}");
}

#[test]
fn every_route_has_a_description_and_an_example_that_runs() {
    let (server, mut job) = (Server::start().with_sample(), String::new());
    let spec = server.get("/openapi.json").json(200);
    for method in ["put", "post", "get", "delete"] {
        for (path, operation) in spec["paths"]
            .as_object()
            .unwrap()
            .iter()
            .filter_map(|(path, item)| Some((path, item.get(method)?)))
        {
            assert!(
                operation["summary"].is_string() && operation["description"].is_string(),
                "{method} {path}"
            );
            let mut url = format!("{}?", path.replace("{id}", &job));
            for parameter in operation["parameters"]
                .as_array()
                .into_iter()
                .flatten()
                .filter(|parameter| !parameter["example"].is_null())
            {
                let (name, example) = (
                    parameter["name"].as_str().unwrap(),
                    parameter["example"].to_string().replace(['"', '[', ']'], ""),
                );
                url = if parameter["in"] == "path" {
                    url.replace(&format!("{{{name}}}"), &example)
                } else {
                    format!("{url}{name}={example}&")
                };
            }
            let example = &operation["requestBody"]["content"]["application/json"]["example"];
            let reply = server.send(
                &method.to_uppercase(),
                &url,
                &[],
                if *example == Value::Null { String::new() } else { example.to_string() },
            );
            assert!(
                reply.status < 300 && operation["responses"].get(reply.status.to_string()).is_some(),
                "{method} {url}: {}",
                reply.body
            );
            job = reply.header("location").strip_prefix("/v1/jobs/").map_or(job, String::from);
        }
    }
}

#[test]
fn the_routers_own_errors_are_problems() {
    let server = Server::start();
    server.get("/v2/prices").refuses(404, &["/docs"]);
    server.get("/docs/absent.js").refuses(404, &[]);
    server.get("/v1/parameter-sets/%ff").refuses(400, &["UTF-8"]);
    server.get("/v1/jobs/1").refuses(404, &["job"]);
    let wrong_method = server.get("/v1/prices");
    assert_eq!(
        (wrong_method.refuses(405, &[])["title"].as_str(), wrong_method.header("allow")),
        (Some("Method Not Allowed"), "POST")
    );
}
