//! Marks of made-up chains, whose true prices are those of a mixture of two lognormal laws.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};
use statrs::distribution::{ContinuousCDF, Normal};

use crate::support::*;

const SPOT: f64 = 5000.0;

/// Each part's weight, its forward's lean, and its annual volatility.
type Mixture = [(f64, f64, f64); 2];
const SKEWED: Mixture = [(0.8, 1.0, 0.13), (0.2, -4.0, 0.3)];
const FLAT: Mixture = [(0.5, 0.0, 0.2); 2];

fn true_call(mixture: Mixture, strike: f64, days: f64) -> f64 {
    let root = (days / 252.0).sqrt();
    let part = |(weight, lean, volatility): (f64, f64, f64)| {
        let (forward, total) = (SPOT * (1.0 + lean * 0.05 * root / (1.0 + 0.2 * root)), volatility * root);
        let d1 = (forward / strike).ln() / total + 0.5 * total;
        weight * (forward * Normal::standard().cdf(d1) - strike * Normal::standard().cdf(d1 - total))
    };
    mixture.map(part).iter().sum()
}

fn true_price(mixture: Mixture, strike: f64, days: f64) -> f64 {
    true_call(mixture, strike, days) - (SPOT - strike).max(0.0)
}

fn half_spread(price: f64) -> f64 {
    f64::max(0.025, 0.01 * price)
}

/// Out of the money, from three deviations below the forward to two above. `noise` moves a quote by half spreads.
fn chain(mixture: Mixture, maturities: &[u32], strikes: usize, noise: impl Fn(usize) -> f64) -> Vec<Value> {
    let quote = |id: usize| {
        let days = maturities[id / strikes];
        let deviations = -3.0 + 5.0 * (id % strikes) as f64 / (strikes - 1) as f64;
        let strike = (SPOT * f64::exp(deviations * 0.18 * (f64::from(days) / 252.0).sqrt())).round();
        let price = true_price(mixture, strike, days.into());
        let (half, kind) = (half_spread(price), if strike < SPOT { "put" } else { "call" });
        let mid = price + noise(id) * half;
        json!({"id": id, "type": kind, "strike": strike, "days": days, "bid": (mid - half).max(0.0), "ask": mid + half})
    };
    (0..maturities.len() * strikes).map(quote).collect()
}

fn clean(maturities: &[u32], strikes: usize) -> Vec<Value> {
    chain(SKEWED, maturities, strikes, |_| 0.0)
}

fn market(more: Value) -> Value {
    with(&json!({"spot": SPOT, "rate": 0, "dividend_yield": 0, "valuation_date": "2024-03-12"}), more)
}

fn mark(server: &Server, quotes: &[Value]) -> Value {
    server.post("/v1/marks", &market(json!({"quotes": quotes, "save_as": "today"}))).json(200)
}

fn ask(server: &Server, route: &str, more: Value) -> Value {
    server.post(&format!("/v1/{route}"), &with(&json!({"parameter_set": "today"}), more)).json(200)
}

fn numbers(reply: &Value, key: &str) -> Vec<f64> {
    column(reply, key).iter().map(number).collect()
}

fn set_aside(mark: &Value) -> Vec<(u64, &str)> {
    mark["set_aside"]
        .as_array()
        .unwrap()
        .iter()
        .map(|quote| (quote["id"].as_u64().unwrap(), quote["reason"].as_str().unwrap()))
        .collect()
}

fn shift(quote: &mut Value, by: f64) {
    ["bid", "ask"].iter().for_each(|side| quote[side] = json!(number(&quote[side]) + by));
}

/// At maturities before, at, between and beyond the listed ones.
fn assert_no_arbitrage(server: &Server) {
    assert_no_arbitrage_when(server, json!({}));
}

fn assert_no_arbitrage_when(server: &Server, more: Value) {
    const STRIKES: usize = 600;
    let moneyness: Vec<f64> =
        (0..STRIKES).map(|step| 0.2 + 1.8 * step as f64 / (STRIKES - 1) as f64).collect();
    let days = [1, 2, 3, 5, 6, 13, 20, 21, 22, 40, 63, 64, 200, 252, 700, 1260, 2500];
    let surface = ask(server, "surface", with(&more, json!({"days": days, "moneyness": moneyness})));
    let call = |row: &Value| (number(&row["price"]) + (SPOT - number(&row["strike"])).max(0.0)) / SPOT;
    let calls: Vec<f64> = rows(&surface).iter().map(call).collect();
    for smile in calls.chunks(STRIKES) {
        assert!(
            smile
                .windows(3)
                .all(|three| three[0] - 2.0 * three[1] + three[2] > -1e-13 && three[1] <= three[0])
        );
    }
    assert!(calls.iter().zip(&calls[STRIKES..]).all(|(near, far)| far - near > -1e-13));
}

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
    let (now, up, down, later) =
        (priced(SPOT, 40), prices(SPOT + 0.1, 40), prices(SPOT - 0.1, 40), prices(SPOT, 39));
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
fn a_rolled_mark_follows_vix_and_stays_free_of_arbitrage() {
    let server = Server::start();
    let vix = number(&mark(&server, &clean(&[5, 15, 30, 63], 41))["vix"]);
    let at_the_money = |more: Value| {
        numbers(
            &ask(&server, "surface", with(&json!({"days": [5, 21, 63], "moneyness": [1]}), more)),
            "implied_vol",
        )
    };
    let now = at_the_money(json!({}));
    at_the_money(json!({"vix": vix}))
        .iter()
        .zip(&now)
        .for_each(|(same, now)| assert!((same - now).abs() < 1e-6));
    // A fall raises volatility, and a rise in VIX does so most at the short end.
    assert!(at_the_money(json!({"spot": 0.97 * SPOT}))[1] > now[1] + 0.005);
    let doubled = at_the_money(json!({"vix": 2.0 * vix}));
    assert!((1.8..2.3).contains(&(doubled[1] / now[1])) && doubled[2] / now[2] < doubled[1] / now[1]);
    for (time, vix) in [("2024-03-13T11:00:00", 9), ("2024-03-19T15:59:00", 80), ("2031-01-02T10:00:00", 20)]
    {
        assert_no_arbitrage_when(
            &server,
            json!({"valuation_time": time, "vix": vix, "rate": 0, "dividend_yield": 0}),
        );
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
        let is_rich = number(&row["model_price"]) < number(&row["bid"]);
        assert!(row["outside_spread"] == false && (row["verdict"] == "rich") == is_rich);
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

/// Worked by hand. The forward is 100 + (3.1 − 2.6) = 100.5, so K₀ is 100, whose mid is 2.85. The put at 85 has no bid,
/// and is skipped; after the two calls without one, that at 125 is not reached.
///
/// | K   | ΔK  | Q    | ΔK·Q/K²     |
/// | 80  | 10  | 0.1  | 1.562500e-4 |
/// | 90  | 7.5 | 0.5  | 4.629630e-4 |
/// | 95  | 5   | 1.2  | 6.648199e-4 |
/// | 100 | 5   | 2.85 | 1.425000e-3 |
/// | 105 | 5   | 1.0  | 4.535147e-4 |
/// | 110 | 5   | 0.2  | 8.264463e-5 |
///
/// σ²T is 2 × 3.2451922e-3 − 0.005² = 6.4653845e-3 at 24 days. At 31 days every price is doubled, the forward is 101,
/// and it is 1.2880769e-2. Six sevenths of the way between is 1.1964285e-2, and √(that × 365/30) is 38.1530%.
#[test]
fn vix_follows_cboes_method() {
    let puts =
        [(80, 0.1), (85, 0.0), (90, 0.5), (95, 1.2), (100, 2.6)].map(|(strike, mid)| ("put", strike, mid));
    let calls = [(100, 3.1), (105, 1.0), (110, 0.2), (115, 0.0), (120, 0.0), (125, 0.1)]
        .map(|(strike, mid)| ("call", strike, mid));
    let expiry = |(expiry, factor): (&str, f64)| {
        let quote = |(kind, strike, mid): (&str, i32, f64)| json!({"type": kind, "strike": strike, "expiry": expiry, "bid": (factor * mid - 0.05).max(0.0), "ask": factor * mid + 0.05});
        puts.into_iter().chain(calls).map(quote).collect::<Vec<_>>()
    };
    let vix = |expiries: &[(&str, f64)]| {
        let quotes: Vec<Value> = expiries.iter().copied().flat_map(expiry).collect();
        Server::start()
            .post(
                "/v1/implied-volatilities",
                &json!({"spot": 100.7, "rate": 0, "valuation_date": "2024-03-12", "quotes": quotes}),
            )
            .json(200)["vix"]
            .clone()
    };
    // The Wednesday between the two Fridays is passed over.
    assert_near(&vix(&[("2024-04-05", 1.0), ("2024-04-10", 1.1), ("2024-04-12", 2.0)]), 38.1530, 1e-4);
    assert!(vix(&[("2024-04-05", 1.0)]).is_null());
}

#[test]
fn a_calibration_with_no_history_takes_the_chains_vix() {
    let (server, quotes) = (Server::start(), clean(&[15, 30], 15));
    let own =
        server.post("/v1/implied-volatilities", &market(json!({"quotes": quotes}))).json(200)["vix"].clone();
    let calibrate = |more| {
        server
            .post("/v1/calibrations", &with(&market(json!({"quotes": quotes, "max_iterations": 3})), more))
            .json(200)
    };
    assert_eq!(calibrate(json!({}))["model"], calibrate(json!({"vix": own}))["model"]);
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
fn a_file_takes_the_marks_spot() {
    let server = Server::start();
    mark(&server, &clean(&[21], 9));
    assert_eq!(
        server.upload("/v1/prices?parameter_set=today", "type,strike,days\ncall,5100,21\n").json(200)["results"]
            [0]["spot"],
        SPOT
    );
}

#[test]
fn a_wild_quote_does_not_move_vix() {
    let (server, mut quotes) = (Server::start(), clean(&[15, 30], 41));
    let before = number(&mark(&server, &quotes)["vix"]);
    quotes[3]["ask"] = json!(9999);
    assert_near(&mark(&server, &quotes)["vix"], before, 0.01);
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

#[test]
fn an_evaluation_rolls_marks_beside_the_rules_of_thumb() {
    // Volatility is 20% at every strike and on both days, so each rule of thumb is exact, and every delta is Black's.
    let day = |(date, spot, days): (&str, f64, [f64; 2])| {
        let quote = move |index: usize| {
            let (strike, at) = (4500.0 + 50.0 * (index % 21) as f64, index / 21);
            let price = true_price(FLAT, strike * SPOT / spot, days[at] * 252.0 / 365.0) * spot / SPOT;
            let (kind, expiry, half) = (
                if strike < spot { "put" } else { "call" },
                ["2024-04-05", "2024-05-17"][at],
                half_spread(price),
            );
            json!({"quote_date": date, "spot": spot, "expiry": expiry, "type": kind, "strike": strike, "bid": price - half, "ask": price + half})
        };
        (0..42).map(quote).collect::<Vec<_>>()
    };
    let quotes = [("2024-03-12", SPOT, [24.0, 66.0]), ("2024-03-13", 5030.0, [23.0, 65.0])].map(day).concat();
    let reply = Server::start()
        .post("/v1/evaluations", &json!({"marks": true, "rate": 0, "dividend_yield": 0, "quotes": quotes}))
        .json(200);
    assert_eq!(column(&reply, "parameter_set"), ["sticky_strike", "sticky_moneyness", "rolled_mark"]);
    let errors = numbers(&reply, "iv_rmse");
    assert!(errors[0] < 5e-4 && errors[1] < 5e-4 && errors[2] < 0.01, "{errors:?}");
    assert_eq!((&reply["from"], &reply["results"][2]["count"]), (&json!("2024-03-13"), &json!(42)));
    assert_near(&reply["hedges"]["hedge_delta"], 1.0, 0.1);
}

#[test]
fn a_linked_series_rolls_a_mark_as_its_vix_would() {
    let server = Server::start().with_sample();
    server
        .post(
            "/v1/marks",
            &market(json!({"quotes": clean(&[15, 30], 21), "save_as": "today", "series": "sample"})),
        )
        .json(200);
    let vix = server.get("/v1/series/sample?from=2024-03-13&until=2024-03-13").json(200)["results"][0]["vix"]
        .clone();
    let [linked, stated] =
        [json!({"valuation_date": "2024-03-13"}), json!({"valuation_date": "2024-03-13", "vix": vix})]
            .map(|more| ask(&server, "surface", more));
    assert_eq!((&linked["results"], &linked["warnings"]), (&stated["results"], &json!([])));
}

#[test]
fn a_roll_answers_a_crash_and_a_rally_sensibly() {
    let server = Server::start();
    let vix = number(&mark(&server, &clean(&[5, 15, 30, 63], 41))["vix"]);
    server
        .put("/v1/series/index", format!("date,close,vix\n2024-03-12,5000,{vix}\n2024-03-13,5000,{vix}\n"))
        .json(200);
    let rolled = |more: Value| ask(&server, "surface", with(&json!({"days": [21], "moneyness": [1]}), more));
    // Yesterday's VIX must not hide today's fall.
    server.post("/v1/marks", &market(json!({"quotes": clean(&[5, 15, 30, 63], 41), "save_as": "today", "series": "index", "model": {"type": "black_scholes", "sigma": 0.2}}))).json(200);
    for day in [13, 14] {
        let crashed =
            rolled(json!({"valuation_time": format!("2024-03-{day}T14:00:00"), "spot": 0.95 * SPOT}));
        assert!(number(&crashed["vix"]) > 1.1 * vix, "{crashed}");
    }
    assert!(number(&rolled(json!({"spot": 1.3 * SPOT}))["vix"]) > 0.6 * vix);
    assert!(notices(&rolled(json!({"spot": 100})), "mark_held"));
}

#[test]
fn a_marks_sensitivity_to_vix_is_the_slope_of_its_roll() {
    let server = Server::start();
    let vix = number(&mark(&server, &clean(&[5, 15, 30, 63], 41))["vix"]);
    let options = [5, 21, 126].map(|days| json!({"type": "put", "strike": 4950, "days": days}));
    let now = ask(&server, "prices", json!({"greeks": true, "options": options}));
    let [up, down] = [vix + 0.2, vix - 0.2]
        .map(|vix| numbers(&ask(&server, "prices", json!({"vix": vix, "options": options})), "price"));
    for (at, row) in rows(&now).iter().enumerate() {
        let slope = (up[at] - down[at]) / 0.4;
        assert_near(&row["vix_sensitivity"], slope, 0.02 * slope);
    }
}
