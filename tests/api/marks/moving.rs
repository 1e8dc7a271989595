//! The rules that hold for every mark when time, the spot or VIX moves, over seeded made-up markets.

use smilecast::Date;

use super::*;

pub const TODAY: Date = Date::constant(2024, 3, 12);

/// A seeded stream of numbers from 0 to 1.
pub struct Draws(pub u64);

impl Draws {
    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        low + (high - low) * (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }
}

/// The session so many after today. Only Good Friday and Memorial Day fall within 60.
pub fn session(count: u32) -> Date {
    let closed = [Date::constant(2024, 3, 29), Date::constant(2024, 5, 27)];
    let days = std::iter::successors(Some(TODAY), |day| day.tomorrow().ok());
    days.filter(|day| day.weekday().to_monday_one_offset() < 6 && !closed.contains(day))
        .nth(count as usize)
        .unwrap()
}

pub fn black_call(strike: f64, total_variance: f64) -> f64 {
    true_call([(0.5, 0.0, total_variance.sqrt()); 2], strike, 252.0)
}

/// Puts and calls at each of these sessions, from a call's price by strike and sessions.
pub fn dated_chain(sessions: &[u32], call: impl Fn(f64, u32) -> f64) -> Vec<Value> {
    let mut quotes = Vec::new();
    for &count in sessions {
        let total_vol = call(SPOT, count) / (0.4 * SPOT);
        for strike in (-14..=10).map(|place| (SPOT * f64::exp(0.25 * f64::from(place) * total_vol)).round()) {
            for (kind, price) in [("call", call(strike, count)), ("put", call(strike, count) + strike - SPOT)]
            {
                let half = f64::max(0.002, 0.002 * price);
                quotes.push(json!({"type": kind, "strike": strike, "expiry": session(count), "bid": (price - half).max(0.0), "ask": price + half}));
            }
        }
    }
    quotes
}

/// A skewed market with a few expiries, marked as `today`, and one option in it.
fn made_up(server: &Server, draws: &mut Draws) -> Value {
    let calm = draws.between(0.08, 0.4);
    let mixture = [(0.8, 0.7, calm), (0.2, -2.8, calm * draws.between(1.3, 2.4))];
    let first = draws.between(1.0, 9.0) as u32;
    let quotes =
        dated_chain(&[first, first + 9, 35, 58], |strike, count| true_call(mixture, strike, count.into()));
    mark(server, &quotes);
    let strike = (SPOT * (1.0 + calm * draws.between(-0.3, 0.2))).round();
    json!({"type": "put", "strike": strike, "expiry": session(draws.between(8.0, 58.0) as u32), "quantity": 1})
}

fn price(server: &Server, option: &Value, more: Value) -> Value {
    let reply = ask(server, "prices", with(&json!({"options": [option]}), more));
    with(&rows(&reply)[0], json!({"vix": reply["vix"]}))
}

fn scenarios(server: &Server, option: &Value, more: Value) -> Value {
    ask(server, "scenarios", with(&json!({"options": [option], "spot_moves": [0]}), more))
}

#[test]
fn its_own_time_spot_and_level_move_nothing() {
    let (server, mut draws) = (Server::start(), Draws(1));
    for _ in 0..4 {
        let option = made_up(&server, &mut draws);
        let own = price(&server, &option, json!({}));
        let stated = json!({"spot": own["spot"], "vix": own["vix"], "valuation_date": TODAY});
        assert_eq!(price(&server, &option, stated)["price"], own["price"]);
        let term = ask(&server, "variance-term-structure", json!({"days": [21]}));
        assert_near(&rows(&term)[0]["vix"], number(&own["vix"]), 1e-9);
    }
    let quotes = clean(&[8], 15);
    server.post("/v1/marks", &market(json!({"quotes": quotes, "vix": 23, "save_as": "today"}))).json(200);
    let again = ask(&server, "prices", json!({"options": quotes, "vix": 23}));
    assert!(rows(&again).iter().all(|row| row["outside_spread"] == false));
}

#[test]
fn a_flat_world_decays_as_blacks_formula_does() {
    let (server, mut draws) = (Server::start(), Draws(2));
    for _ in 0..4 {
        let daily = draws.between(0.1, 0.6f64).powi(2) / 252.0;
        let first = draws.between(1.0, 20.0) as u32;
        mark(
            &server,
            &dated_chain(&[first, 24, 40, 58], |strike, count| black_call(strike, daily * f64::from(count))),
        );
        for reach in [-1.0, 0.0, 0.7] {
            let strike = (SPOT * f64::exp(reach * (24.0 * daily).sqrt())).round();
            let call = json!({"type": "call", "strike": strike, "expiry": session(24), "quantity": 1});
            let days = [0, 1, 2, 3, 4, 5, 12, 20, 23];
            let values = numbers(&scenarios(&server, &call, json!({"days_passed": days})), "value");
            assert!(values.is_sorted_by(|earlier, later| earlier > later), "{values:?}");
            for (value, passed) in values.iter().zip(days) {
                let left = daily * f64::from(24 - passed);
                // Within 1% of the volatility at the money.
                assert!(
                    (value - black_call(strike, left)).abs() < 0.004 * SPOT * left.sqrt(),
                    "{first} {passed} {strike} {value}"
                );
            }
        }
        let at_the_money = json!({"type": "call", "strike": SPOT, "expiry": session(24), "quantity": 1});
        let last_day = price(&server, &at_the_money, json!({"valuation_date": session(23)}));
        assert_near(
            &json!(number(&last_day["gamma"]) * SPOT * (std::f64::consts::TAU * daily).sqrt()),
            1.0,
            0.05,
        );
    }
}

#[test]
fn theta_and_the_sensitivity_to_vix_are_what_a_roll_gives() {
    let (server, mut draws) = (Server::start(), Draws(3));
    for _ in 0..4 {
        let option = made_up(&server, &mut draws);
        for moment in [
            json!({}),
            json!({"valuation_time": "2024-03-14T11:00:00", "spot": 4900, "vix": draws.between(15.0, 45.0)}),
        ] {
            let now = price(&server, &option, moment.clone());
            let tomorrow = scenarios(&server, &option, with(&moment, json!({"days_passed": [1]})));
            assert_near(&now["theta"], number(&rows(&tomorrow)[0]["pnl"]), 1e-8);
            let at_vix = |by: f64| {
                number(
                    &price(&server, &option, with(&moment, json!({"vix": number(&now["vix"]) + by})))["price"],
                )
            };
            let bumped = (at_vix(0.1) - at_vix(0.0)) / 0.1;
            assert_near(&now["vix_sensitivity"], bumped, 0.02 * bumped.abs());
        }
    }
}

#[test]
fn a_scenario_is_the_price_at_its_point_from_wherever_it_starts() {
    let (server, mut draws) = (Server::start(), Draws(4));
    for _ in 0..3 {
        let option = made_up(&server, &mut draws);
        let starts = [
            json!({}),
            json!({"spot": 4800, "valuation_date": session(1)}),
            json!({"spot": 5100, "vix": 31}),
        ];
        for (start, levels) in
            starts.iter().flat_map(|start| [(start, json!(null)), (start, json!([12, 70]))])
        {
            let grid = json!({"spot_moves": [draws.between(-0.5, 0.0), draws.between(0.0, 0.2)], "days_passed": [0, 3], "vix_levels": levels});
            for row in rows(&scenarios(&server, &option, with(start, grid))) {
                let point = json!({"spot": row["spot"], "vix": row["vix"], "valuation_date": row["date"]});
                assert_near(&price(&server, &option, point)["price"], number(&row["value"]), 1e-6);
            }
        }
        assert_no_arbitrage_when(&server, json!({"valuation_date": session(4), "vix": 75}));
    }
}

#[test]
fn prices_are_continuous_in_spot_level_and_time() {
    let (server, mut draws) = (Server::start(), Draws(5));
    for _ in 0..3 {
        let option = made_up(&server, &mut draws);
        let own = price(&server, &option, json!({}));
        let nudges = [
            json!({"spot": SPOT + 1e-4}),
            json!({"vix": number(&own["vix"]) - 1e-5}),
            json!({"valuation_time": "2024-03-12T16:00:01"}),
        ];
        for nudge in nudges {
            assert_near(&price(&server, &option, nudge)["price"], number(&own["price"]), 2e-3);
        }
        let moves: Vec<f64> = (-60..=20).map(|percent| f64::from(percent) / 100.0).collect();
        let values = numbers(&scenarios(&server, &option, json!({"spot_moves": moves})), "value");
        assert!(values.windows(2).all(|pair| (pair[0] - pair[1]).abs() < 0.025 * SPOT), "{values:?}");
    }
}

#[test]
fn a_smile_widens_in_a_sell_off_and_no_call_passes_for_a_hedge() {
    let server = Server::start();
    mark(&server, &clean(&[5, 12, 30, 60], 25));
    let call = json!({"type": "call", "strike": 5150, "days": 12, "quantity": 1});
    let fallen = scenarios(&server, &call, json!({"spot_moves": [-0.1]}));
    assert!(number(&rows(&fallen)[0]["pnl"]) < 0.0, "{fallen}");
    let smile = |vix: Value| {
        numbers(
            &ask(&server, "surface", json!({"days": [21], "deltas": [-0.1, 0.5], "vix": vix})),
            "implied_vol",
        )
    };
    let (calm, wild) = (smile(json!(null)), smile(json!(40)));
    assert!(wild[0] - wild[1] > 2.0 * (calm[0] - calm[1]), "{calm:?} {wild:?}");
}

#[test]
fn a_stale_or_missing_spot_does_no_harm() {
    let server = Server::start();
    let quotes = dated_chain(&[2, 10, 30], |strike, count| true_call(SKEWED, strike, count.into()));
    let deep = json!({"type": "call", "strike": 4000, "expiry": session(10), "quantity": 1});
    for spot in [json!(4985), json!(null)] {
        let request =
            json!({"quotes": quotes, "spot": spot, "valuation_date": TODAY, "rate": 0, "save_as": "today"});
        let marked = server.post("/v1/marks", &request).json(200);
        assert_near(&marked["implied_spot"], SPOT, 0.01);
        assert_eq!(notices(&marked, "spot_implied"), spot.is_null());
        assert_near(&price(&server, &deep, json!({}))["theta"], 0.0, 0.02);
        assert_near(&price(&server, &deep, json!({"spot": spot}))["forward"], SPOT, 0.01);
        assert_near(
            &price(&server, &deep, json!({"spot": 5050, "valuation_date": session(1)}))["forward"],
            5050.0,
            0.01,
        );
    }
}

#[test]
fn few_strikes_do_not_bias_the_level() {
    let server = Server::start();
    let whole = clean(&[10, 30], 61);
    let near: Vec<Value> =
        whole.iter().filter(|quote| (4850.0..=5150.0).contains(&number(&quote["strike"]))).cloned().collect();
    // The prior supplies the wings. Cboe's sum over these strikes would be a fifth too low, and is not given.
    let level = number(&mark(&server, &whole)["vix"]);
    assert_near(&mark(&server, &near)["vix"], level, 0.08 * level);
    assert!(
        server.post("/v1/implied-volatilities", &market(json!({"options": near}))).json(200)["vix"].is_null()
    );
}

#[test]
fn a_verdict_agrees_with_the_price_that_it_is_against() {
    let server = Server::start();
    let quotes = dated_chain(&[10, 30], |strike, count| true_call(SKEWED, strike, count.into()));
    mark(&server, &quotes);
    let later = ask(&server, "prices", json!({"options": quotes, "vix": 25}));
    assert!(rows(&later).iter().all(|row| (row["verdict"] == "fair") == (row["outside_spread"] == false)));
    let own = ask(&server, "prices", json!({"options": quotes}));
    for row in rows(&own)
        .iter()
        .chain(rows(&later))
        .filter(|row| row["richness"].is_number() && row["verdict"] != "fair")
    {
        assert_eq!(number(&row["richness"]) > 0.0, row["verdict"] == "rich", "{row}");
    }
    let at_the_money = rows(&own).iter().position(|row| row["strike"] == SPOT).unwrap();
    assert_near(&rows(&own)[at_the_money]["richness"], 0.0, 0.01);
    let alone = ask(&server, "prices", json!({"options": [quotes[at_the_money]]}));
    assert_near(&rows(&alone)[0]["richness"], number(&rows(&own)[at_the_money]["richness"]), 1e-6);
}

#[test]
fn a_new_swap_counts_the_rest_of_today_for_its_share() {
    let request = json!({"model": {"type": "black_scholes", "sigma": 0.2}, "valuation_time": "2024-03-12T12:00:00", "expiries": [session(20)], "products": ["variance_swap"]});
    assert_near(
        &rows(&Server::start().post("/v1/variance-swaps", &request).json(200))[0]["fair_strike"],
        0.2,
        2e-5,
    );
}

#[test]
fn a_shocks_variance_leaves_with_time_too() {
    let server = Server::start();
    mark(
        &server,
        &dated_chain(&[1, 2, 10, 24, 40], |strike, count| {
            black_call(strike, 0.04 * f64::from(count) / 252.0)
        }),
    );
    let total = |days: u32| {
        let row = price(
            &server,
            &json!({"type": "call", "strike": SPOT, "days": days}),
            json!({"vix": 40, "greeks": true}),
        );
        (number(&row["implied_vol"]).powi(2) * number(&row["years"]), number(&row["theta"]))
    };
    let ((first_day, _), (month, theta)) = (total(1), total(21));
    // Each day is one roll from the quotes, so the shock keeps its shape, and the two agree only so far.
    let expected = black_call(SPOT, month - first_day) - black_call(SPOT, month);
    assert!((theta / expected - 1.0).abs() < 0.2, "{theta} for {expected}");
}
