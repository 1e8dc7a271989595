//! Which options are taken to be American.

use super::*;

#[test]
fn a_row_outranks_the_request_and_that_a_root() {
    let server = Server::start();
    let style = |row: Value, request: Value| {
        let option = with(&json!({"type": "put", "strike": 100, "days": 21}), row);
        let base =
            json!({"model": {"type": "black_scholes", "sigma": 0.2}, "spot": SPOT, "options": [option]});
        let reply = post(&server, "prices", &with(&base, request));
        (rows(&reply)[0]["exercise"] == "american", notices(&reply, "american"))
    };
    assert_eq!(style(json!({}), json!({})), (false, false));
    assert_eq!(style(json!({"root": "SPY"}), json!({})), (true, false));
    assert_eq!(style(json!({"root": "SPY"}), json!({"exercise": "european"})), (false, false));
    assert_eq!(style(json!({"exercise": "american"}), json!({"exercise": "european"})), (true, false));
    assert_eq!(style(json!({"root": "SPXW"}), json!({"market": "us_equity"})), (false, false));
    assert_eq!(style(json!({}), json!({"market": "us_equity"})), (true, false));
    assert_eq!(style(json!({"root": "ABCD"}), json!({})), (false, true));

    let file = "symbol,style\nKO250620P00100000,\nKO250620P00105000,European\n";
    let reply = server
        .upload("/v1/prices?parameter_set=spx&vix=20&spot=100&valuation_date=2025-03-05", file)
        .json(200);
    assert_eq!(column(&reply, "exercise"), ["american", "european"]);
}

#[test]
fn european_quotes_are_not_taken_for_american() {
    let server = Server::start();
    for stock in [PAYER, Stock { dividends: &[], borrow: 0.02, ..PAYER }, Stock { rate: 0.0, ..PAYER }] {
        let mut quotes = Stock { is_american: false, ..stock }.quotes(&EXPIRIES);
        for (at, quote) in quotes.iter_mut().enumerate() {
            let noise = 0.4 * (number(&quote["ask"]) - number(&quote["bid"])) * (at as f64 * 12.9898).sin();
            ["bid", "ask"]
                .iter()
                .for_each(|side| quote[side] = json!((number(&quote[side]) + noise).max(0.0)));
        }
        let found = mark(&server, &quotes, json!({}));
        assert!(found["exercise"] == "european" && !notices(&found, "american"));
        assert_eq!(found["results"], mark(&server, &quotes, json!({"exercise": "european"}))["results"]);
    }
}

#[test]
fn each_day_of_a_panel_has_its_own_spot() {
    let day = |date: &'static str| {
        PAYER.quotes(&EXPIRIES[..5]).into_iter().map(move |quote| with(&quote, json!({"quote_date": date})))
    };
    let scaled = |quote: Value| {
        let doubled = ["strike", "bid", "ask"].map(|field| 2.0 * number(&quote[field]));
        with(&quote, json!({"strike": doubled[0], "bid": doubled[1], "ask": doubled[2]}))
    };
    let quotes: Vec<Value> = day("2025-03-04").map(scaled).chain(day("2025-03-05")).collect();
    let spots = numbers(
        &post(&Server::start(), "implied-volatilities", &json!({"quotes": quotes, "exercise": "american"})),
        "spot",
    );
    assert!((spots[0] - 2.0 * SPOT).abs() < 0.1 && (spots[spots.len() - 1] - SPOT).abs() < 0.03, "{spots:?}");
}
