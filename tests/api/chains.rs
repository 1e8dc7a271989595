//! What is inferred from a chain: its time, its forwards, its units and its types.

use serde_json::{Value, json};

use crate::support::*;

const IMPLIED: &str = "/v1/implied-volatilities?spot=5000";
const FLAT: &str = r#"{"type": "black_scholes", "sigma": 0.2}"#;

fn of_march_12(server: &Server, name: &str, more: &str) -> Value {
    server.upload(&format!("{IMPLIED}&valuation_date=2024-03-12{more}"), file(name)).json(200)
}

#[track_caller]
fn assert_all_twenty(reply: &Value, count: usize) {
    assert_eq!(rows(reply).len(), count);
    rows(reply).iter().for_each(|row| assert_near(&row["market_implied_vol"], 0.2, 5e-4));
}

fn price(server: &Server, more: Value) -> Value {
    let request =
        json!({"model": FLAT.parse::<Value>().unwrap(), "spot": 5000, "valuation_date": "2024-03-12"});
    server.post("/v1/prices", &with(&request, more)).json(200)
}

/// Calls and puts that are quoted against this forward, with no discounting.
fn pairs(forward: f64, strikes: &[f64], expiry: &str) -> Vec<Value> {
    let quote = |kind, strike: f64, intrinsic: f64| {
        let mid = intrinsic.max(0.0) + 100.0 - 0.3 * (forward - strike).abs();
        json!({"type": kind, "strike": strike, "expiry": expiry, "bid": mid - 0.5, "ask": mid + 0.5})
    };
    strikes
        .iter()
        .flat_map(|&strike| [quote("call", strike, forward - strike), quote("put", strike, strike - forward)])
        .collect()
}

#[test]
fn one_stale_trade_makes_no_forward() {
    let server = Server::start();
    let stale = [("call", 700), ("put", 1)]
        .map(|(kind, price)| json!({"type": kind, "strike": 4000, "expiry": "2024-04-12", "price": price}));
    let alone = price(&server, json!({"options": stale}));
    assert!(notices(&alone, "parity_rejected") && alone["results"][0]["forward"] == 5000.0, "{alone}");

    let strikes = [4950.0, 5000.0, 5050.0];
    let options =
        [stale.into(), pairs(5005.0, &strikes, "2024-03-22"), pairs(5025.0, &strikes, "2024-05-03")].concat();
    let among_others = price(&server, json!({"options": options, "rate": 0}));
    assert_near(&among_others["results"][0]["forward"], f64::sqrt(5005.0 * 5025.0), 1e-6);
    assert!(notices(&among_others, "forwards_interpolated"));
}

#[test]
fn firm_parity_is_trusted_against_the_spot_and_held_against_stated_carry() {
    let (server, options) = (Server::start(), pairs(4800.0, &[4750.0, 4800.0, 4850.0], "2024-04-12"));
    let implied = price(&server, json!({"options": options, "rate": 0}));
    assert_near(&implied["results"][0]["forward"], 4800.0, 1e-6);
    assert!(notices(&implied, "forward_far_from_spot"));
    assert!(notices(
        &price(&server, json!({"options": options, "rate": 0, "dividend_yield": 0})),
        "forward_contradicted"
    ));
}

#[test]
fn time_runs_to_the_real_settlement() {
    let server = Server::start();
    assert_all_twenty(
        &server
            .upload(&format!("{IMPLIED}&rate=0.04&dividend_yield=0"), file("saturday_expiry.csv"))
            .json(200),
        2,
    );
    let options =
        ["2024-03-28", "2024-03-29"].map(|expiry| json!({"type": "put", "strike": 5000, "expiry": expiry}));
    let good_friday = price(&server, json!({"options": options}));
    assert_eq!(column(&good_friday, "years"), [16.0 / 365.0; 2]);
    assert!(notices(&good_friday, "expiry_without_session"));
}

#[test]
fn a_column_a_title_and_a_field_follow_one_rule() {
    let server = Server::start();
    let cases = [
        ("2019-05-14T00:15:00Z", "2019-05-13"),
        ("2019-05-14 04:00", "2019-05-13"),
        ("1557792900", "2019-05-13"),
        ("2019-05-14 04:00:00 US/Eastern", "2019-05-13"),
        ("2019-05-14T17:00:00[America/New_York]", "2019-05-14"),
        ("2019-05-14T08:00:00+09:00", "2019-05-13"),
        ("2019-05-18 18:00", "2019-05-17"),
        ("2019-05-14 00:00:00", "2019-05-14"),
        ("1557792000", "2019-05-14"),
    ];
    for (stamp, session) in cases {
        let option = json!({"type": "put", "strike": 5000, "days": 5});
        let replies = [
            server.upload(IMPLIED, format!("quote_datetime,type,strike,days\n{stamp},put,5000,5\n")),
            server.upload(IMPLIED, format!("As of: {stamp}\ntype,strike,days\nput,5000,5\n")),
            server.post(IMPLIED, &json!({"valuation_date": stamp, "quotes": [option]})),
            server.post(IMPLIED, &json!([with(&option, json!({"quote_date": stamp}))])),
        ];
        assert_eq!(replies.map(|reply| reply.json(200)["valuation_date"].take()), [session; 4], "{stamp}");
    }
}

#[test]
fn an_option_on_vix_is_not_priced_as_one_on_the_index() {
    let path = "/v1/prices?parameter_set=spx-harg&spot=18&valuation_date=2024-12-18&greeks=true";
    for chain in [
        "symbol,bid,ask\nVIX250122C00020000,1.1,1.2\n",
        "underlying,type,strike,days,bid,ask\n^VIX,call,20,21,1.1,1.2\n",
    ] {
        let reply = Server::start().upload(path, chain).json(200);
        let row = &reply["results"][0];
        assert_eq!(
            [&row["underlying"], &row["forward_source"], &row["status"]],
            ["vix", "model", "vix_option"]
        );
        assert!(row["market_implied_vol"].is_null() && number(&row["implied_vol"]) > 0.2, "{row}");
        assert!(
            reply["vix"] == 18.0
                && notices(&reply, "vix_options")
                && notices(&reply, "not_calibrated_to_vix")
        );
    }
}

#[test]
fn schwabs_symbols_put_the_month_first() {
    assert_eq!(column(&of_march_12(&Server::start(), "schwab_symbols.csv", ""), "expiry"), ["2024-04-12"; 2]);
}

#[test]
fn sections_give_the_type_and_a_wrong_type_is_noticed() {
    let server = Server::start();
    for more in ["", "&type=call"] {
        let reply =
            of_march_12(&server, "calls_then_puts.csv", &format!("&expiry=2024-04-12&rate=0.04{more}"));
        assert_eq!(column(&reply, "type"), [["call"; 5], ["put"; 5]].concat());
        assert_all_twenty(&reply, 10);
    }
    let warned = |chain: &str, code| {
        notices(&server.upload(&format!("{IMPLIED}&days=21&type=call"), chain).json(200), code)
    };
    assert!(warned("strike,price\n4900,65\n5000,108\n5100,163\n", "type_looks_wrong"));
    assert!(warned("strike,price\n4900,182\n5100,80\n4900,65\n5100,163\n", "repeated_contracts"));
}

#[test]
fn volatilities_and_thousandths_are_read_as_such_and_reported() {
    let server = Server::start();
    for (name, more, count) in [
        ("quotes_as_vols.csv", "&type=call", 7),
        ("quotes_as_vols.csv", "&type=put", 7),
        ("thetadata.csv", "&rate=0.04", 10),
    ] {
        let reply = of_march_12(&server, name, more);
        assert_all_twenty(&reply, count);
        assert!(notices(&reply, "units_inferred") && !warns(&reply, "currency"), "{}", reply["warnings"]);
    }
    assert!(notices(&of_march_12(&server, "thetadata.csv", "&strike_scale=1"), "strikes_off_scale"));
    assert_eq!(
        of_march_12(&server, "quotes_as_vols.csv", "&type=put&quotes_in=price")["results"][0]["market_price"],
        0.2
    );
}

#[test]
fn a_workbook_reads_as_it_looks() {
    let server = Server::start();
    let visible = of_march_12(&server, "hidden_sheet.xlsx", "");
    assert!(visible["reading"]["sheet"] == "Today" && visible["results"][0]["strike"] != 1000.0);
    assert_eq!(of_march_12(&server, "hidden_sheet.xlsx", "&sheet=Old")["results"][0]["strike"], 1000.0);
    assert_eq!(column(&of_march_12(&server, "merged_rate.xlsx", ""), "rate"), [0.04; 3]);
    for name in ["formulas_zero.xlsx", "formulas_empty.xlsx"] {
        server.upload(IMPLIED, file(name)).refuses(422, &["never calculated", "line 2"]);
    }
    of_march_12(&server, "formulas_zero.xlsx", "&columns=rate:");
}

#[test]
fn keers_filters_each_drop_their_own() {
    // A week's puts at 20%, of which the wing is spoiled in each of his ways.
    let server = Server::start();
    let ladder: Vec<Value> =
        (1..=12).map(|step| json!({"type": "put", "strike": 5000 - 20 * step, "days": 5})).collect();
    let market = json!({"rate": 0, "dividend_yield": 0});
    let priced = price(&server, with(&market, json!({"options": ladder})));
    let quote = |strike: f64, days: u32, bid: f64, ask: f64| json!({"type": "put", "strike": strike, "days": days, "bid": bid, "ask": ask});
    let mut quotes: Vec<Value> = rows(&priced)
        .iter()
        .map(|row| quote(number(&row["strike"]), 5, number(&row["price"]), number(&row["price"]) + 0.1))
        .collect();
    quotes.extend([
        quote(4740.0, 5, 0.1, 0.6),
        quote(4700.0, 5, 4.0, 4.1),
        quote(3900.0, 5, 0.05, 0.1),
        quote(4900.0, 21, 70.0, 71.0),
        quote(4900.0, 200, 300.0, 301.0),
    ]);
    let request =
        json!({"parameter_sets": ["spx-harg"], "spot": 5000, "filters": {"set": "keer"}, "quotes": quotes});
    let counts = &server.post("/v1/evaluations", &with(&market, request)).json(200)["filters"];
    assert_eq!(
        counts["dropped"],
        json!({"few_strikes": 1, "maturity": 1, "moneyness": 1, "stale_wing": 1, "wide_spread": 1})
    );
    assert_eq!(counts["used"], 12);
}

#[test]
fn a_guess_about_a_file_reaches_a_reader_of_csv() {
    let reply = Server::start().upload(
        &format!("{IMPLIED}&rate=0&dividend_yield=0&format=csv"),
        "type,strike,maturity\nput,5000,30\n",
    );
    assert!(reply.header("smilecast-warning").contains("read as calendar days"), "{:?}", reply.headers);
}

#[test]
fn prices_are_not_taken_for_volatilities() {
    let server = Server::start();
    let read = |query: &str, rows: &str| {
        let path = format!("/v1/implied-volatilities?valuation_date=2024-03-12&type=call&{query}");
        server.upload(&path, format!("strike,last\n{rows}")).json(200)
    };
    let puts = read("spot=5000&expiry=2024-04-12", "4800,40\n4900,72\n5000,116\n5100,174\n5200,245\n");
    assert!(notices(&puts, "type_looks_wrong") && !notices(&puts, "units_inferred"));
    let ticks = read("spot=500&expiry=2024-03-13", "509,0.05\n515,0.04\n521,0.03\n529,0.03\n");
    assert!(!notices(&ticks, "units_inferred"));
}

#[test]
fn vix_is_known_however_its_symbol_is_dressed() {
    let server = Server::start();
    for symbol in ["$VIX.X", "I:VIX", "VIX Index"] {
        let file = format!("ticker,expiry,strike,type,last\n{symbol},2024-04-17,15,call,2\n");
        assert!(notices(
            &server.upload("/v1/implied-volatilities?spot=14&valuation_date=2024-03-12", file).json(200),
            "vix_options"
        ));
    }
}
