//! A mark at another time, spot or VIX.

use super::*;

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
fn a_chain_without_a_vix_of_its_own_has_one_level_everywhere() {
    let (server, quotes) = (Server::start(), clean(&[63], 41));
    let marked = mark(&server, &quotes);
    let saved = ask(&server, "prices", json!({"options": quotes}));
    let unsaved = server.post("/v1/prices", &market(json!({"options": quotes}))).json(200);
    let surface = ask(&server, "surface", json!({"days": [21], "moneyness": [1]}));
    for other in [marked, unsaved, surface] {
        assert!((number(&other["vix"]) - number(&saved["vix"])).abs() < 1e-9);
    }
    let rolled = ask(&server, "prices", json!({"options": quotes, "vix": saved["vix"]}));
    for (rolled, saved) in numbers(&rolled, "price").iter().zip(numbers(&saved, "price")) {
        assert!((rolled - saved).abs() < 1e-6 * SPOT);
    }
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
    assert_eq!((&linked["results"], &linked["warnings"]), (&stated["results"], &stated["warnings"]));
    assert!(!notices(&linked, "no_vix"));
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
