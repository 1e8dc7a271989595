//! A chain's own VIX.

use super::*;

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

#[test]
fn a_wild_quote_does_not_move_vix() {
    let (server, mut quotes) = (Server::start(), clean(&[15, 30], 41));
    let before = number(&mark(&server, &quotes)["vix"]);
    quotes[3]["ask"] = json!(9999);
    assert_near(&mark(&server, &quotes)["vix"], before, 0.01);
}
