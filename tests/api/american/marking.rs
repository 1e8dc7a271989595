//! What a mark finds in American quotes.

use smilecast::{Chain, Contract, Mark, Maturity};

use super::*;

fn assert_recovers(stock: Stock, marked: &Value) {
    assert!(
        marked["exercise"] == "american" && number(&marked["inside_spread_all"]) > 0.99,
        "{:?} {} {}",
        stock.dividends,
        marked["dividends"],
        marked["inside_spread_all"]
    );
    assert_near(&marked["implied_spot"], SPOT, 0.03);
    for row in rows(marked) {
        let years = number(&row["years"]);
        assert_near(&row["forward"], stock.forward(years), 0.03 + 0.1 * years);
        assert_near(&row["atm_vol"], stock.volatility, 0.008 * stock.volatility);
        assert!(
            (number(&row["rate"]) - stock.rate).abs() < 0.003,
            "{:?} {} {row}",
            stock.dividends,
            marked["dividends"]
        );
        assert_eq!(row["underlying"], "stock");
    }
    let found = marked["dividends"].as_array().unwrap();
    assert_eq!(found.len(), stock.dividends.len(), "{found:?}");
    for (own, (date, amount)) in found.iter().zip(stock.dividends) {
        let expiry_after = |date: &str| EXPIRIES.iter().position(|expiry| *expiry >= date);
        assert_eq!(expiry_after(own["date"].as_str().unwrap()), expiry_after(date), "{found:?}");
        assert_near(&own["amount"], *amount, 0.1 * amount);
    }
}

#[test]
fn the_rate_the_borrow_and_the_dividends_come_from_the_quotes() {
    let server = Server::start();
    let on_expiries = &[("2025-03-21", 0.5), ("2025-06-20", 0.5), ("2025-09-19", 0.5), ("2025-12-19", 0.5)];
    let stocks = [
        PAYER,
        Stock { dividends: on_expiries, volatility: 0.16, ..PAYER },
        Stock { dividends: &[], ..PAYER },
        Stock { dividends: &[], borrow: 0.3, volatility: 0.9, ..PAYER },
        Stock { dividends: &[("2025-05-07", 3.0)], rate: 0.02, ..PAYER },
        Stock {
            dividends: &[("2025-03-06", 1.5), ("2025-06-05", 1.5), ("2025-09-04", 1.5), ("2025-12-04", 1.5)],
            ..PAYER
        },
    ];
    for stock in stocks {
        let marked = mark(&server, &stock.quotes(&EXPIRIES), json!({}));
        assert_recovers(stock, &marked);
        assert_near(&rows(&marked)[8]["borrow"], stock.borrow, 0.004);
    }
}

#[test]
fn a_large_special_dividend_is_found_and_is_not_repeated() {
    let stock = Stock { dividends: &[("2025-03-19", 10.0)], ..PAYER };
    let marked = mark(&Server::start(), &stock.quotes(&EXPIRIES), json!({}));
    assert_eq!(marked["dividends"].as_array().unwrap().len(), 1);
    assert!(marked["dividends"][0]["date"] == "2025-03-19" && marked["inside_spread_all"] == 1.0);
    assert_near(&marked["dividends"][0]["amount"], 10.0, 0.05);
    // Quotes say too little of the short rates here to hold them to the truth.
    assert_near(&rows(&marked)[8]["rate"], stock.rate, 0.003);
}

#[test]
fn a_stale_or_missing_spot_and_stated_terms_give_the_same_stock() {
    let server = Server::start();
    let quotes = PAYER.quotes(&EXPIRIES);
    for more in [
        json!({"spot": 101}),
        json!({"spot": null}),
        json!({"rate": 0.045}),
        json!({"dividends": "2025-03-12:0.8"}),
    ] {
        assert_recovers(PAYER, &mark(&server, &quotes, more));
        let again = post(&server, "prices", &json!({"parameter_set": "stock", "options": quotes}));
        assert!(rows(&again).iter().filter(|row| row["outside_spread"] == true).count() < 3);
    }
    let beyond = json!({"parameter_set": "stock", "options": [{"type": "future", "expiry": "2026-07-17"}]});
    let two_more = (PAYER.forward(years_to("2026-07-17")) - 2.0 * 0.8, post(&server, "prices", &beyond));
    assert_near(&rows(&two_more.1)[0]["price"], two_more.0, 0.2);
    assert_eq!(mark(&server, &quotes, json!({"dividends": "none"}))["dividends"], json!([]));
}

#[test]
fn quotes_out_of_the_money_alone_still_lose_their_premium() {
    let stock = Stock { dividends: &[], rate: 0.08, ..PAYER };
    let mut quotes = stock.quotes(&EXPIRIES[6..]);
    quotes.retain(|quote| {
        (quote["type"] == "put")
            == (number(&quote["strike"]) < stock.forward(years_to(quote["expiry"].as_str().unwrap())))
    });
    for row in rows(&mark(&Server::start(), &quotes, json!({"exercise": "american", "rate": 0.08}))) {
        assert_near(&row["forward"], stock.forward(number(&row["years"])), 0.2);
        assert_near(&row["atm_vol"], stock.volatility, 0.002);
    }
}

#[test]
fn a_saved_mark_keeps_its_dividends_and_exercise_in_an_export() {
    let fixture: Value = serde_json::from_str(&text("tests/fixtures/american-1.json")).unwrap();
    let server = Server::start();
    server.post("/v1/import", &fixture["export"]).json(200);
    assert_eq!(server.get("/v1/export").json(200)["format"], 3);
    for (row, price) in
        rows(&post(&server, "prices", &fixture["request"])).iter().zip(fixture["prices"].as_array().unwrap())
    {
        assert_near(&row["price"], number(price), 1e-5 * SPOT);
        assert!(number(&row["early_exercise_premium"]) > 0.01);
    }
}

#[test]
fn the_library_marks_and_prices_as_the_service_does() {
    let server = Server::start();
    let quotes = PAYER.quotes(&EXPIRIES[..6]);
    let marked = mark(&server, &quotes, json!({"exercise": "american"}));
    let contract = |quote: &Value| {
        let made = if quote["type"] == "put" { Contract::put } else { Contract::call };
        made(number(&quote["strike"]), Maturity::Close(quote["expiry"].as_str().unwrap().parse().unwrap()))
            .american()
    };
    let quoted =
        quotes.iter().map(|quote| contract(quote).quoted(number(&quote["bid"]), number(&quote["ask"])));
    let own = Mark::new(&Chain::new(SPOT, quoted).valued_at(TODAY.at(16, 0, 0, 0))).unwrap();
    assert_near(&marked["dividends"][0]["amount"], own.dividends()[0].1, 1e-9);
    let served = post(
        &server,
        "prices",
        &json!({"parameter_set": "stock", "options": options_of(&quotes), "greeks": true}),
    );
    for (row, own) in rows(&served)
        .iter()
        .zip(own.price(&Chain::new(own.spot(), quotes.iter().map(contract))).unwrap().rows)
    {
        assert_near(&row["price"], own.price.unwrap(), 1e-7);
        assert_near(&row["delta"], own.delta.unwrap(), 1e-6);
        assert_eq!(row["exercise_now"], own.exercise_now);
    }
}

fn options_of(quotes: &[Value]) -> Vec<Value> {
    quotes.iter().map(|quote| with(quote, json!({"bid": null, "ask": null}))).collect()
}

#[test]
fn a_frame_without_a_date_or_a_spot_is_dated_by_its_last_trade() {
    let line = |(at, quote): (usize, &Value)| {
        let day = quote["expiry"].as_str().unwrap()[2..].replace('-', "");
        let kind = if quote["type"] == "put" { 'P' } else { 'C' };
        let traded = if at % 3 == 0 { "2025-02-20 15:00:00" } else { "2025-03-05 20:59:58" };
        format!(
            "KO{day}{kind}{:08.0},{traded}+00:00,{},{},{}\n",
            1000.0 * number(&quote["strike"]),
            quote["strike"],
            quote["bid"],
            quote["ask"]
        )
    };
    let file = "contractSymbol,lastTradeDate,strike,bid,ask\n".to_owned()
        + &PAYER.quotes(&EXPIRIES).iter().enumerate().map(line).collect::<String>();
    let marked = Server::start().upload("/v1/marks", file).json(200);
    assert!(marked["valuation_time"] == "2025-03-05T15:59:58-05:00" && notices(&marked, "undated_file"));
    assert_recovers(PAYER, &marked);
}
