//! Chains with few, wide or wrong quotes.

use super::moving::{Draws, TODAY, black_call, dated_chain, session};
use super::*;

fn skewed(sessions: &[u32]) -> Vec<Value> {
    dated_chain(sessions, |strike, count| true_call(SKEWED, strike, count.into()))
}

#[test]
fn a_lone_far_quote_lifts_no_expiry() {
    let (server, mut draws) = (Server::start(), Draws(6));
    let at_the_money = || {
        numbers(&ask(&server, "surface", json!({"days": [5, 14, 20, 40], "moneyness": [1]})), "implied_vol")
    };
    mark(&server, &skewed(&[10, 20, 40]));
    let without = at_the_money();
    for count in [5, 14, 14, 50] {
        let lone = json!({"type": "put", "strike": draws.between(500.0, 3000.0).round(), "expiry": session(count), "price": 0.05});
        mark(&server, &[skewed(&[10, 20, 40]), vec![lone]].concat());
        assert!(
            at_the_money().iter().zip(&without).all(|(with, without)| (with - without).abs() < 0.005),
            "{count}"
        );
    }
}

#[test]
fn a_price_beyond_the_quotes_says_so_and_is_still_sound() {
    let server = Server::start();
    mark(
        &server,
        &dated_chain(&[40, 58], |strike, count| black_call(strike, 0.04 * f64::from(count) / 252.0)),
    );
    let options = [(5000, 1), (4900, 5), (2000, 45), (5000, 200), (5000, 45)]
        .map(|(strike, days)| json!({"type": "put", "strike": strike, "days": days}));
    let reply = ask(&server, "prices", json!({"options": options}));
    assert_eq!(column(&reply, "extrapolated"), [true, true, true, true, false]);
    assert!(
        notices(&reply, "extrapolated")
            && !notices(&ask(&server, "prices", json!({"options": [options[4]]})), "extrapolated")
    );
    rows(&reply)[..2].iter().for_each(|row| assert_near(&row["implied_vol"], 0.2, 0.003));
}

#[test]
fn falling_total_variance_is_named_and_the_rest_is_marked() {
    let variance = |count: u32| if count == 20 { 0.02 } else { 0.008 };
    let reply =
        mark(&Server::start(), &dated_chain(&[20, 40], |strike, count| black_call(strike, variance(count))));
    assert!(notices(&reply, "stale_expiry") && warns(&reply, &session(40).to_string()));
    assert_eq!(rows(&reply)[0]["inside_spread"], 1.0);
}

#[test]
fn forwards_and_rates_lie_on_smooth_curves_through_wide_or_noisy_quotes() {
    let (server, mut draws) = (Server::start(), Draws(7));
    let mut quotes = skewed(&[10, 11, 20, 21, 30, 40, 41, 58]);
    let mut noisy = quotes.clone();
    for (wide, noisy) in quotes.iter_mut().zip(&mut noisy) {
        let years = f64::from(
            (wide["expiry"].as_str().unwrap().parse::<smilecast::Date>().unwrap() - TODAY).get_days(),
        ) / 365.0;
        let error = draws.between(-0.05, 0.05);
        for side in ["bid", "ask"] {
            noisy[side] = json!(((-0.05 * years).exp() * number(&noisy[side]) + error).max(0.0));
        }
        if wide["type"] == "call" {
            wide["bid"] = json!((number(&wide["bid"]) - draws.between(0.0, 60.0)).max(0.01));
            wide["ask"] = json!(number(&wide["ask"]) + draws.between(0.0, 200.0));
        }
    }
    let marked = |quotes: &[Value], rate: Value| {
        server
            .post(
                "/v1/marks",
                &json!({"quotes": quotes, "spot": SPOT, "rate": rate, "valuation_date": TODAY}),
            )
            .json(200)
    };
    column(&marked(&quotes, json!(0)), "forward").iter().for_each(|forward| assert_near(forward, SPOT, 6.0));
    let reply = marked(&noisy, json!(null));
    let discounts: Vec<f64> =
        rows(&reply).iter().map(|row| -number(&row["rate"]) * number(&row["years"])).collect();
    assert!(discounts.is_sorted_by(|earlier, later| earlier > later));
    column(&reply, "rate").iter().for_each(|rate| assert_near(rate, 0.05, 0.001));
}

#[test]
fn a_chain_of_warm_starts_recalibrates_its_prior_each_session() {
    let server = Server::start();
    let first = mark(&server, &clean(&[10, 30], 15));
    let warm = |date| {
        let request = json!({"quotes": chain([(0.9, 0.5, 0.14), (0.1, -4.5, 0.35)], &[10, 30], 15, |_| 0.0), "parameter_set": "today", "save_as": "today", "valuation_date": date});
        server.post("/v1/marks", &market(request)).json(200)
    };
    assert_eq!(warm(TODAY)["model"], first["model"]);
    assert_ne!(warm(session(1))["model"], first["model"]);
}

#[test]
fn a_chain_of_scattered_mids_finds_its_forwards() {
    let (server, mut draws) = (Server::start(), Draws(8));
    let sessions = [5, 10, 15, 20, 30, 40, 50, 58];
    let mut quotes = Vec::new();
    for count in sessions.repeat(12) {
        let years = f64::from((session(count) - TODAY).get_days()) / 365.0;
        let growth = (0.04 * years).exp();
        let strike = (SPOT * f64::exp(draws.between(-0.6, 0.4) * years.sqrt())).round();
        let call = growth * true_call(SKEWED, strike / growth, count.into());
        let (kind, price) = if draws.between(0.0, 1.0) < 0.5 {
            ("call", call)
        } else {
            ("put", call + strike - growth * SPOT)
        };
        quotes.push(json!({"type": kind, "strike": strike, "expiry": session(count), "price": (-0.05 * years).exp() * price}));
    }
    let reply =
        server.post("/v1/marks", &json!({"quotes": quotes, "spot": SPOT, "valuation_date": TODAY})).json(200);
    assert!(notices(&reply, "forwards_fitted"));
    for row in rows(&reply) {
        assert_near(&row["forward"], SPOT * (0.04 * number(&row["years"])).exp(), 2.5);
        let truth =
            true_call(SKEWED, SPOT, number(&row["steps"])) / (0.3989 * SPOT * number(&row["years"]).sqrt());
        assert_near(&row["atm_vol"], truth, 0.01);
    }
}

#[test]
fn well_quoted_wings_and_an_expirys_own_forward_are_not_overruled() {
    let server = Server::start();
    let mut quotes = dated_chain(&[10, 20, 58], |strike, count| {
        black_call(strike, if count == 58 { 0.0625 } else { 0.0225 } * f64::from(count) / 252.0)
    });
    quotes.retain(|quote| {
        quote["expiry"] != json!(session(58)) || (number(&quote["strike"]) - SPOT).abs() > 800.0
    });
    assert_near(&rows(&mark(&server, &quotes))[2]["atm_vol"], 0.25, 0.015);

    let forward = |count: u32| if count > 12 { 0.99 * SPOT } else { SPOT };
    let mut quotes = Vec::new();
    for count in [5, 10, 15, 20] {
        for strike in (-8..8).map(|place| forward(count) + 10.0 + 25.0 * f64::from(place)) {
            let call = forward(count) / SPOT
                * black_call(strike * SPOT / forward(count), 0.04 * f64::from(count) / 252.0);
            let kind = if strike < forward(count) { "put" } else { "call" };
            quotes.push(json!({"type": kind, "strike": strike, "expiry": session(count), "price": call - (forward(count) - strike).max(0.0)}));
        }
    }
    let reply = server
        .post("/v1/marks", &json!({"quotes": quotes, "spot": SPOT, "rate": 0, "valuation_date": TODAY}))
        .json(200);
    rows(&reply)
        .iter()
        .zip([5, 10, 15, 20])
        .for_each(|(row, count)| assert_near(&row["forward"], forward(count), 1.0));
}

#[test]
fn dead_contracts_are_named_as_the_cause_of_a_loose_mark() {
    let server = Server::start();
    for (traded, is_named) in [("2023-01-05", true), ("2024-03-11", false)] {
        let dead = |place: i32| json!({"type": "call", "strike": 5101 + 40 * place, "expiry": session(20), "bid": 900, "ask": 905, "last_trade_date": traded});
        let reply = mark(&server, &[skewed(&[10, 20]), (0..4).map(dead).collect()].concat());
        assert_eq!((notices(&reply, "loose_mark"), warns(&reply, "dead contracts")), (true, is_named));
    }
}

#[test]
fn a_few_bare_prices_away_from_the_money_give_their_expirys_level() {
    let (server, mut draws) = (Server::start(), Draws(9));
    // Volatility is a fifth higher for the first ten sessions, whose expiries have no price near the money.
    let steps = |count: u32| f64::from(count) + 0.44 * f64::from(count.min(10));
    let mut quotes = Vec::new();
    for count in [6, 8, 10, 15, 20, 30, 45, 58] {
        let places: &[f64] = if count <= 10 { &[-1.3, 0.8] } else { &[-2.0, -1.2, -0.3, 0.2, 0.9, 1.4] };
        for place in places {
            let total_vol = 0.2 * (steps(count) / 252.0).sqrt();
            let strike = (SPOT * f64::exp((place + draws.between(-0.1, 0.1)) * total_vol)).round();
            let kind = if strike < SPOT { "put" } else { "call" };
            let price = true_price(SKEWED, strike, steps(count));
            quotes.push(json!({"type": kind, "strike": strike, "days": count, "price": price}));
        }
    }
    for row in rows(&mark(&server, &quotes)) {
        let price = true_call(SKEWED, SPOT, steps(number(&row["steps"]) as u32));
        assert_near(&row["atm_vol"], price / (0.3989 * SPOT * number(&row["years"]).sqrt()), 0.007);
    }
}
