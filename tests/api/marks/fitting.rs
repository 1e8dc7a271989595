//! What a mark honours, what it sets aside, and what it answers.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

#[test]
fn a_mark_recovers_the_law_between_its_strikes_and_expiries() {
    let server = Server::start();
    let reply = mark(&server, &clean(&[5, 21, 63], 31));
    assert_eq!(
        (&reply["count"], &reply["inside_spread"], &reply["warnings"]),
        (&json!(93), &json!(1.0), &json!([]))
    );
    let unseen = ask(&server, "prices", json!({"options": clean(&[5, 21, 63], 44)}));
    assert!(column(&unseen, "outside_spread").iter().all(|outside| outside == false));
    assert!(
        column(&unseen, "forward_source").iter().all(|source| source == "mark")
            && unseen["warnings"] == json!([])
    );
    for row in rows(&ask(&server, "prices", json!({"options": clean(&[10, 40], 11)}))) {
        // Quotes do not determine these, and the prior is not the true law, which shows most in the wings.
        let truth = number(&row["market_implied_vol"]);
        assert_near(&row["implied_vol"], truth, 0.05 * truth);
    }
    assert_no_arbitrage(&server);
}

#[test]
fn greeks_densities_and_moments_are_those_of_the_prices() {
    let server = Server::start();
    mark(&server, &chain(FLAT, &[21, 63], 31, |_| 0.0));
    // Another spot would roll the mark. With the state held, it is the same as scaling strike and price.
    let priced = |spot: f64, days: u32| {
        let options = [4700.0, 5000.0, 5200.0]
            .map(|strike| json!({"type": "call", "strike": strike * SPOT / spot, "days": days}));
        ask(&server, "prices", json!({"greeks": true, "options": options}))
    };
    let prices = |spot: f64, days| {
        Vec::from_iter(numbers(&priced(spot, days), "price").iter().map(|price| price * spot / SPOT))
    };
    let (now, up, down) = (priced(SPOT, 40), prices(SPOT + 0.1, 40), prices(SPOT - 0.1, 40));
    let options = [4700, 5000, 5200].map(|strike| json!({"type": "call", "strike": strike, "days": 39}));
    let later = numbers(
        &ask(&server, "prices", json!({"options": options, "valuation_date": "2024-03-13"})),
        "price",
    );
    for (at, row) in rows(&now).iter().enumerate() {
        assert_near(&row["delta"], (up[at] - down[at]) / 0.2, 1e-7);
        assert_near(&row["gamma"], (up[at] - 2.0 * number(&row["price"]) + down[at]) / 0.01, 1e-6);
        assert_near(&row["theta"], later[at] - number(&row["price"]), 1e-9);
    }
    let deviation = 0.2 * f64::sqrt(0.25);
    let law = Normal::new(-0.5 * deviation * deviation, deviation).unwrap();
    for row in rows(&ask(&server, "density", json!({"days": [63], "log_returns": [-0.2, -0.05, 0.0, 0.1]}))) {
        let at = number(&row["log_return"]);
        assert_near(&row["cdf"], law.cdf(at), 2e-3);
        assert_near(&row["density"], statrs::distribution::Continuous::pdf(&law, at), 0.08);
    }
    assert_near(&ask(&server, "moments", json!({"days": [63]}))["results"][0]["volatility"], 0.2, 2e-3);
    assert_near(
        &ask(&server, "variance-term-structure", json!({"days": [63]}))["results"][0]["volatility_q"],
        0.2,
        2e-3,
    );
    // Beyond the last expiry, the volatility at the money is held.
    rows(&ask(&server, "surface", json!({"days": [126, 1000], "moneyness": [1]})))
        .iter()
        .for_each(|row| assert_near(&row["implied_vol"], 0.2, 2e-3));
}

#[test]
fn what_a_mark_does_not_determine_is_said() {
    let server = Server::start();
    mark(&server, &clean(&[21], 5));
    for (route, more) in [
        ("simulations", json!({"days": 2, "paths": 4})),
        ("moments", json!({"measure": "p"})),
        ("mgf", json!({"z": [[0.5, 0]], "days": [5]})),
    ] {
        assert!(notices(&ask(&server, route, more), "prior_used"), "{route}");
    }
    for (date, code) in
        [("2024-03-11", "future_state"), ("2024-03-13", "no_vix"), ("2024-03-20", "stale_mark")]
    {
        assert!(notices(&ask(&server, "surface", json!({"valuation_date": date})), code), "{code}");
    }
}

#[test]
fn bad_quotes_are_named_and_bend_nothing() {
    let (server, good) = (Server::start(), clean(&[5, 21, 63], 41));
    mark(&server, &good);
    let before = numbers(&ask(&server, "prices", json!({"options": good})), "price");
    let mut quotes = good.clone();
    (quotes[10]["bid"], quotes[10]["ask"]) = (good[10]["ask"].clone(), good[10]["bid"].clone());
    shift(&mut quotes[50], 60.0);
    shift(&mut quotes[100], -6.0 * half_spread(number(&good[100]["bid"])));
    quotes.push(
        json!({"id": 123, "type": "call", "strike": good[45]["strike"], "days": 21, "bid": 1, "ask": 2}),
    );
    assert_eq!(
        set_aside(&mark(&server, &quotes)),
        [(10, "crossed"), (50, "strike_arbitrage"), (100, "stale"), (123, "below_intrinsic")]
    );
    let after = numbers(&ask(&server, "prices", json!({"options": good})), "price");
    assert!(
        before.iter().zip(after).all(|(before, after)| (before - after).abs() < 0.2 * half_spread(*before))
    );
}

#[test]
fn a_stale_expiry_does_not_hold_up_the_later_ones() {
    let mut quotes = clean(&[63, 5, 21, 30, 42], 21);
    quotes[..21].iter_mut().for_each(|quote| quote["days"] = json!(10));
    let reply = mark(&Server::start(), &quotes);
    assert_eq!(set_aside(&reply), Vec::from_iter((0..21).map(|id| (id, "calendar_arbitrage"))));
    assert!(notices(&reply, "loose_mark"));
}

#[test]
fn an_ask_without_a_bid_bounds_the_wing() {
    let (server, mut quotes) = (Server::start(), clean(&[21], 9));
    let far = |server: &Server| {
        ask(server, "prices", json!({"options": [{"type": "put", "strike": 3800, "days": 21}]}))["results"][0]
            ["price"]
            .clone()
    };
    mark(&server, &quotes);
    let limit = 0.2 * number(&far(&server));
    quotes.push(json!({"id": 9, "type": "put", "strike": 3800, "days": 21, "bid": 0, "ask": limit}));
    assert_eq!(set_aside(&mark(&server, &quotes)), []);
    assert!(number(&far(&server)) <= limit);
}

#[test]
fn mids_alone_and_a_market_with_two_peaks_are_honoured() {
    let server = Server::start();
    let mid = |quote: &Value| json!({"type": quote["type"], "strike": quote["strike"], "days": 21, "price": true_price(SKEWED, number(&quote["strike"]), 21.0)});
    let reply = mark(&server, &clean(&[21], 21).iter().map(mid).collect::<Vec<_>>());
    assert!(notices(&reply, "spreads_assumed") && number(&reply["results"][0]["iv_rmse"]) < 3e-4);
    assert_eq!(
        mark(&server, &chain([(0.5, 3.0, 0.07), (0.5, -3.0, 0.07)], &[5, 21], 61, |_| 0.0))["inside_spread"],
        1.0
    );
}

#[test]
fn every_model_with_a_closed_form_can_be_the_prior() {
    let (server, quotes) = (Server::start(), clean(&[2, 21, 126], 15));
    for model in rows(&server.get("/v1/models").json(200)) {
        let reply = server.post("/v1/marks", &market(json!({"quotes": quotes, "model": model["example"]})));
        if ["hargl", "har_leverage"].contains(&model["example"]["type"].as_str().unwrap()) {
            reply.refuses(422, &["closed form"]);
        } else {
            assert_eq!(reply.json(200)["inside_spread"], 1.0, "{}", model["example"]["type"]);
        }
    }
}

#[test]
fn a_chain_without_a_model_is_priced_from_its_mark() {
    let (server, quotes) = (Server::start(), clean(&[21, 63], 21));
    let priced = server.post("/v1/prices", &market(json!({"options": quotes}))).json(200);
    mark(&server, &quotes);
    let saved = ask(&server, "prices", json!({"options": quotes}));
    assert_eq!(
        (column(&priced, "price"), column(&priced, "model_price")),
        (column(&saved, "price"), column(&saved, "model_price"))
    );
    for row in rows(&priced) {
        assert!(row["outside_spread"] == false && row["richness"].is_number());
    }
    let again =
        server.post("/v1/marks", &market(json!({"quotes": quotes, "parameter_set": "today"}))).json(200);
    assert_eq!((&again["started_from"], &again["inside_spread"]), (&json!("today@1"), &json!(1.0)));
}

#[test]
fn a_hopeless_chain_is_told_why() {
    let server = Server::start();
    let refused = |quotes: Vec<Value>, words: &[&str]| {
        drop(server.post("/v1/marks", &market(json!({"quotes": quotes}))).refuses(422, words))
    };
    let changed = |change: fn(&Value) -> Value| {
        clean(&[21], 21).iter().map(|quote| with(quote, change(quote))).collect()
    };
    refused(Vec::new(), &["empty"]);
    refused(changed(|_| json!({"bid": 0})), &["21 option(s) are without a bid"]);
    refused(
        changed(|quote| json!({"bid": quote["ask"], "ask": quote["bid"]})),
        &["21 option(s) are crossed"],
    );
    refused(
        changed(
            |quote| json!({"bid": quote["id"].as_u64().unwrap() * 37 % 11 + 1, "ask": (quote["id"].as_u64().unwrap() * 37 % 11) as f64 + 1.01}),
        ),
        &["contradict"],
    );
    refused(
        changed(|quote| json!({"quote_date": format!("2024-03-1{}", quote["id"].as_u64().unwrap() % 2 + 1)})),
        &["one moment"],
    );
    server
        .post("/v1/prices", &market(json!({"options": [{"type": "put", "strike": 1, "days": 5}]})))
        .refuses(422, &["`parameter_set`", "unquoted"]);
}

proptest! {
    #![proptest_config(Config { cases: 12, rng_seed: RngSeed::Fixed(13), failure_persistence: None, ..Config::default() })]

    #[test]
    fn noisy_chains_with_bad_quotes_are_marked_without_arbitrage(
        calm in 0.08..0.3,
        wild in 1.2..3.0,
        strikes in 15..50usize,
        noise in prop::collection::vec(-0.7..0.7, 200),
        bad in prop::collection::vec((0..200usize, prop_oneof![0.2..0.6, 1.6..4.0]), 0..4),
    ) {
        let mixture = [(0.8, 1.0, calm), (0.2, -4.0, calm * wild)];
        let (server, good) = (Server::start(), chain(mixture, &[2, 21, 63, 252], strikes, |id| noise[id]));
        let mut quotes = good.clone();
        for &(id, factor) in &bad {
            let id = id % good.len();
            quotes[id] = good[id].clone();
            shift(&mut quotes[id], (factor - 1.0) * number(&good[id]["bid"]));
        }
        let reply = mark(&server, &quotes);
        let wrongly_named: Vec<_> = set_aside(&reply).into_iter().filter(|(id, _)| quotes[*id as usize] == good[*id as usize]).collect();
        prop_assert!(wrongly_named.is_empty(), "{wrongly_named:?}");
        assert_no_arbitrage(&server);
    }
}

#[test]
fn of_two_expiries_in_the_wrong_order_the_odd_one_goes_whole() {
    let mut quotes = clean(&[15, 20, 25, 45, 85], 41);
    for quote in &mut quotes[41..82] {
        let by = 0.5 * number(&quote["bid"]);
        shift(quote, by);
    }
    assert!(set_aside(&mark(&Server::start(), &quotes)).iter().map(|(id, _)| *id).eq(41..82));
}

#[test]
fn puts_and_calls_that_share_no_strike_give_their_forward() {
    let request = json!({"spot": 4970, "rate": 0, "quotes": clean(&[21, 63], 41)});
    let reply = Server::start().post("/v1/marks", &request).json(200);
    rows(&reply).iter().for_each(|row| assert_near(&row["forward"], SPOT, 0.5));
    assert!(notices(&reply, "forwards_spliced") && reply["inside_spread"] == 1.0);
}
