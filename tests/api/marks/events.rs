//! An event keeps its variance on its date. The world is flat at 15%, with a normal jump of 3% in the sixth session.

use super::moving::{TODAY, black_call, dated_chain, session};
use super::*;

const DAILY: f64 = 0.15 * 0.15 / 252.0;
const JUMP: f64 = 0.03;

/// From the close so many sessions on, to another.
fn variance(from: u32, until: u32) -> f64 {
    DAILY * f64::from(until - from) + if from < 6 && 6 <= until { JUMP * JUMP } else { 0.0 }
}

fn marked(server: &Server, sessions: &[u32], events: Value) -> Value {
    let quotes = dated_chain(sessions, |strike, count| black_call(strike, variance(0, count)));
    server
        .post("/v1/marks", &market(json!({"quotes": quotes, "events": events, "save_as": "today"})))
        .json(200)
}

fn call(expiry: u32) -> Value {
    json!([{"type": "call", "strike": SPOT, "expiry": session(expiry), "quantity": 1}])
}

#[test]
fn an_event_that_is_stated_or_found_leaves_on_its_date() {
    let server = Server::start();
    let stated = json!([session(6)]);
    let sized = json!([format!("{}:{JUMP}", session(6))]);
    let chains: [(&[u32], &Value); 4] = [
        (&[3, 5, 6, 8, 18, 40], &json!(null)),
        (&[3, 8, 18, 40], &stated),
        (&[8, 18, 40], &stated),
        (&[18], &sized),
    ];
    for (sessions, events) in chains {
        let reply = marked(&server, sessions, events.clone());
        assert_eq!((&reply["events"][0]["date"], &reply["inside_spread"]), (&json!(session(6)), &json!(1.0)));
        assert_near(&reply["events"][0]["size"], JUMP, 2e-4);
        let days = [0, 1, 5, 6, 7];
        let values = numbers(
            &ask(&server, "scenarios", json!({"options": call(18), "spot_moves": [0], "days_passed": days})),
            "value",
        );
        for (value, passed) in values.iter().zip(days) {
            assert!(
                (value / black_call(SPOT, variance(passed, 18)) - 1.0).abs() < 0.005,
                "{sessions:?} {passed} {value}"
            );
        }
        let before = ask(&server, "prices", json!({"options": call(5)}));
        assert_near(&rows(&before)[0]["price"], black_call(SPOT, variance(0, 5)), 0.4);
        assert_no_arbitrage(&server);
    }
}

#[test]
fn an_event_does_not_grow_with_vix() {
    let server = Server::start();
    marked(&server, &[3, 8, 18, 40], json!([session(6)]));
    let rolled = ask(&server, "surface", json!({"days": [4, 5, 6, 7], "moneyness": [1], "vix": 26}));
    let totals: Vec<f64> =
        rows(&rolled).iter().map(|row| number(&row["implied_vol"]).powi(2) * number(&row["years"])).collect();
    let ordinary = 0.5 * (totals[1] - totals[0] + totals[3] - totals[2]);
    assert!(ordinary > 1.5 * DAILY);
    assert_near(&json!((totals[2] - totals[1] - ordinary).sqrt()), JUMP, 0.003);
}

#[test]
fn a_model_adds_a_stated_event_to_its_variance() {
    let server = Server::start();
    for (expiry, strike) in [(5, 5000.0), (6, 4800.0), (18, 5300.0)] {
        let request = market(json!({
            "model": {"type": "black_scholes", "sigma": 0.15}, "events": [format!("{}:{JUMP}", session(6))], "greeks": true,
            "options": [{"type": "call", "strike": strike, "days": expiry}],
        }));
        let reply = server.post("/v1/prices", &request).json(200);
        let truth = |strike: f64, passed| black_call(strike, variance(passed, expiry));
        let row = &rows(&reply)[0];
        assert_near(&row["price"], truth(strike, 0), 1e-4);
        assert_near(&row["theta"], truth(strike, 1) - truth(strike, 0), 1e-4);
        let moved = |share: f64| share * truth(strike / share, 0);
        assert_near(&row["delta"], moved(1.0001) - moved(0.9999), 1e-4);
        assert_near(&row["gamma"], 4.0 * (moved(1.0001) + moved(0.9999) - 2.0 * moved(1.0)), 1e-6);
    }
}

#[test]
fn an_event_that_cannot_be_used_is_refused_or_noticed() {
    let server = Server::start();
    assert!(notices(&marked(&server, &[18], json!([session(6)])), "event_in_doubt"));
    assert!(notices(&marked(&server, &[3, 8], json!([format!("{}:0.5", session(6))])), "event_in_doubt"));
    let priced = |set: &str, event: &str| {
        server.post("/v1/prices", &json!({"parameter_set": set, "spot": SPOT, "valuation_date": TODAY, "options": call(8), "events": [event]}))
    };
    priced("today", "2024-03-20:0.03").refuses(422, &["/events", "saved mark"]);
    priced("spx", "2024-03-20").refuses(422, &["/events", "size"]);
    priced("spx", "2024-03-16:0.03").refuses(422, &["/events/0", "session"]);
    priced("spx", "2024-03-20:5").refuses(422, &["/events/0", "decimal"]);
}

#[test]
fn an_event_is_on_the_right_side_of_an_expiry_at_its_open() {
    let server = Server::start();
    let mut quotes = dated_chain(&[3, 8, 18], |strike, count| black_call(strike, variance(0, count)));
    // The jump comes after the open, as a central bank's news does.
    let to_the_open = variance(0, 5) + DAILY * 5.0 / 13.0;
    let at_the_open = dated_chain(&[6], |strike, _| black_call(strike, to_the_open));
    quotes.extend(at_the_open.iter().map(|quote| with(quote, json!({"settlement": "am"}))));
    let reply =
        server.post("/v1/marks", &market(json!({"quotes": quotes, "events": [session(6)]}))).json(200);
    assert_near(&reply["events"][0]["size"], JUMP, 2e-4);
    assert_eq!(reply["inside_spread"], 1.0);
}

#[test]
fn an_event_beyond_the_quotes_is_counted_once_or_noticed() {
    let server = Server::start();
    marked(&server, &[2, 4], json!([format!("{}:{JUMP}", session(6))]));
    for expiry in [5, 6, 40] {
        let price = &rows(&ask(&server, "prices", json!({"options": call(expiry)})))[0]["price"].clone();
        assert_near(price, black_call(SPOT, variance(0, expiry)), 0.005 * number(price));
    }
    assert!(notices(&marked(&server, &[2, 4], json!(["2031-03-12:0.03"])), "event_in_doubt"));
}
