//! Each remedy that a reader's message offers is followed, and must work.

use serde_json::Value;

use crate::support::*;

/// A history of so many sessions, whose further columns `cells` writes from the day's number.
fn history(header: &str, cells: impl Fn(f64) -> String) -> Vec<u8> {
    let days = String::from_utf8(file("index_daily.csv")).unwrap();
    let row = |(day, line): (usize, &str)| format!("{},{}\n", &line[..10], cells(day as f64));
    format!("{header}\n{}", days.lines().skip(1).enumerate().map(row).collect::<String>()).into()
}

/// The first row, once `query` has been added to a request whose error or warning said `offered`.
#[track_caller]
fn follow(server: &Server, bytes: impl AsRef<[u8]>, given: &str, offered: &str, query: &str) -> Value {
    let before = server.upload(&format!("/v1/readings?{given}"), &bytes).body;
    assert!(before.contains(offered), "{offered} is not in {before}");
    rows(&server.upload(&format!("/v1/readings?{given}&{query}"), &bytes).json(200))[0].clone()
}

#[test]
fn a_symbol_chooses_among_several() {
    let server = Server::start();
    for (name, listed, symbol, field, value) in [
        ("long_two_tickers.csv", "`^AAA`, `^BBB`", "%5EAAA", "close", 5000.06),
        ("oxford_man_long.csv", "`.AEX`, `.SPX`", ".AEX", "rv", 4.218e-5),
        ("nse_bhavcopy.csv", "`NIFTY`, `BANKNIFTY`", "NIFTY", "price", 182.49),
    ] {
        assert_eq!(follow(&server, file(name), "", listed, &format!("symbol={symbol}"))[field], value);
    }
    let wide = history("Date,^GSPC,^NDX", |day| format!("{},{}", 5000.0 + day, 18000.0 + day));
    assert_eq!(follow(&server, wide, "", "symbol=", "symbol=NDX")["close"], 18000.0);
}

#[test]
fn units_are_stated() {
    let server = Server::start();
    let stated = |bytes: Vec<u8>, remedy: &str| follow(&server, bytes, "", remedy, remedy);
    assert_near(
        &stated(file("percent_returns.csv"), "units=log_return:percent")["log_return"],
        0.002987,
        1e-12,
    );
    let annual = history("date,close,rv", |day| format!("{},0.0126", 5000.0 + 50.0 * day.sin()));
    assert_near(&stated(annual, "units=rv:annual")["rv"], 5e-5, 1e-12);
    let rates = follow(
        &server,
        file("treasury_percent.csv"),
        "kind=daily",
        "columns=rate:HEADER",
        "columns=rate:3%20mo&units=rate:percent",
    );
    assert_near(&rates["rate"], 0.0422, 1e-12);
    let shares = follow(
        &server,
        file("deribit_export.csv"),
        "",
        "quotes_in=underlying",
        "quotes_in=underlying&spot=50000",
    );
    assert_near(&shares["bid"], 0.0783 * 50000.0, 1e-9);
}

#[test]
fn a_column_that_is_not_needed_cannot_fail_a_history() {
    let odd = history("date,close,rv,bv", |day| {
        format!("{},1e-4,{}", 5000.0 + 50.0 * day.sin(), if day == 7.0 { "soon" } else { "9e-5" })
    });
    let server = Server::start();
    assert!(notices(
        &server.upload("/v1/forecasts?parameter_set=spx-harg", &odd).json(200),
        "column_left_out"
    ));
    // Stored without it, the column would be lost.
    server.put("/v1/series/odd", odd).refuses(422, &["line 9", "`bv`"]);
}

#[test]
fn columns_are_named() {
    let server = Server::start();
    let named = |text: &str, kind: &str, offered: &str, columns: &str| {
        follow(&server, text, &format!("kind={kind}&spot=100"), offered, &format!("columns={columns}"))
    };
    assert_eq!(
        named("type,level,days\ncall,95,5\n", "chain", "columns=strike:HEADER", "strike:level")["strike"],
        95.0
    );
    assert_eq!(
        named("close,when\n100,2024-03-12\n", "daily", "columns=date:HEADER", "date:when")["date"],
        "2024-03-12"
    );
    assert_eq!(
        named("date,one,other\n2024-03-12,100,7\n", "daily", "columns=close:HEADER", "close:one")["close"],
        100.0
    );
    assert_eq!(
        named("price,when\n100,2024-03-12 10:00\n", "intraday", "columns=timestamp:HEADER", "timestamp:when")
            ["price"],
        100.0
    );
    assert_eq!(
        named(
            "timestamp,one,other\n2024-03-12 10:00,100,7\n",
            "intraday",
            "columns=price:HEADER",
            "price:one"
        )["price"],
        100.0
    );
    assert!(
        follow(&server, file("VIX_History.csv"), "", "columns=vix:", "columns=vix:CLOSE")["vix"].is_number()
    );
}

#[test]
fn facts_and_conventions_are_given() {
    let server = Server::start();
    let given = |text: &str, offered, query| follow(&server, text, "spot=100", offered, query);
    assert_eq!(given("strike,days\n95,5\n", "give `type`", "type=put")["type"], "put");
    assert_eq!(
        given("type,strike\nput,95\n", "give `expiry`", "expiry=2024-04-12&valuation_date=2024-03-12")["expiry"],
        "2024-04-12"
    );
    assert_eq!(
        given("type,strike,expiry\nput,95,03/04/2031\n", "date_order=mdy", "date_order=mdy")["expiry"],
        "2031-03-04"
    );
    assert_eq!(given("type;strike;days\nput;95,125;5\n", "decimal=comma", "decimal=comma")["strike"], 95.125);
    let aligned = String::from_utf8(file("barchart_short_rows.csv"))
        .unwrap()
        .replace("\"Volume Open Interest Ratio\",", "");
    assert_eq!(
        rows(&server.upload("/v1/readings?spot=5000&expiry=2024-04-12", aligned).json(200))[0]["bid"],
        181.99
    );
}

#[test]
fn an_error_names_what_the_caller_sent() {
    let server = Server::start();
    let post = |path: &str, file: &str| server.send("POST", path, &[], text(file));
    post("/v1/readings?columns=bogus:1", "examples/daily.csv")
        .refuses(422, &["as a chain", "as a history", "rsv_up"]);
    post("/v1/marks?parameter_set=spx-hargl", "examples/chain.csv")
        .refuses(422, &["/parameter_set", "hargl"]);
}
