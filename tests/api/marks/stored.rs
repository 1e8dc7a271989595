//! A mark as a parameter set: its size, its defaults, pruning and export.

use super::*;

on_both_stores!(old_marks_are_pruned_and_the_rest_move_whole);

fn old_marks_are_pruned_and_the_rest_move_whole(database: &str) {
    let (server, other) = (Server::on(database), Server::start());
    (5..8).for_each(|strikes| drop(mark(&server, &clean(&[21], strikes))));
    let prune =
        |keep: u32| server.send("DELETE", &format!("/v1/parameter-sets/today/versions?keep={keep}"), &[], "");
    prune(0).refuses(422, &["at least 1"]);
    assert_eq!(prune(1).json(200)["removed"], json!([1, 2]));
    server.get("/v1/surface?parameter_set=today@2").refuses(404, &[]);
    assert_eq!(mark(&server, &clean(&[21], 9))["parameter_set"], "today@4");

    let mut export = server.get("/v1/export").json(200);
    assert_eq!(export["format"], 2);
    other.post("/v1/import", &export).json(200);
    assert_eq!(ask(&other, "surface", json!({})), ask(&server, "surface", json!({})));
    let last = export["parameter_sets"].as_array_mut().unwrap().last_mut().unwrap();
    last["definition"]["mark"]["surface"]["levels"] = json!("AAAA");
    other.post("/v1/import", &export).refuses(422, &["levels"]);
}

#[test]
fn a_mark_of_many_expiries_stays_under_250_kb() {
    let (server, maturities) = (Server::start(), Vec::from_iter((1..=150).map(|day| day + day * day / 15)));
    let quotes = chain(FLAT, &maturities, 3, |_| 0.0);
    server
        .post(
            "/v1/marks",
            &market(json!({"quotes": quotes, "save_as": "today", "parameter_set": "spx-heston-nandi"})),
        )
        .json(200);
    assert!(
        server.get("/v1/export").json(200)["parameter_sets"]
            .as_array()
            .unwrap()
            .iter()
            .all(|set| set.to_string().len() < 250_000)
    );
}

#[test]
fn a_file_takes_the_marks_spot() {
    let server = Server::start();
    mark(&server, &clean(&[21], 9));
    assert_eq!(
        server.upload("/v1/prices?parameter_set=today", "type,strike,days\ncall,5100,21\n").json(200)["results"]
            [0]["spot"],
        SPOT
    );
}
