//! Files as vendors, data frames and spreadsheets save them, each given only the facts that it lacks.

use serde_json::{Value, json};

use crate::support::*;

fn read(server: &Server, name: &str, query: &str) -> Value {
    server.upload(&format!("/v1/readings?limit=1000&{query}"), file(name)).json(200)
}

#[test]
fn every_chain_gives_the_volatility_that_it_was_made_with() {
    let server = Server::start();
    let (spot, date) = ("spot=5000", "valuation_date=2024-03-12");
    let headerless = "columns=strike:1,call_bid:2,call_ask:3,put_bid:4,put_ask:5&expiry=2024-04-12&spot=5000&valuation_date=2024-03-12";
    let whole = "cboe_delayed.json datashop_zero_spot.csv orats.csv eurex.csv nasdaq.json polygon.json schwab.json yahoo.json \
        pandas_columns.json pandas_split.json pandas_snappy.parquet pandas_gzip.parquet pandas_brotli.parquet \
        pandas_types.parquet polars_zstd.parquet polars_lz4.parquet";
    let others = [
        ("chain_headerless.dat", headerless, 10),
        ("thinkorswim.csv", "", 20),
        ("bloomberg_omon.csv", spot, 20),
        ("cboe_spanish.csv", "", 6),
        ("nse_bhavcopy.csv", "symbol=NIFTY&spot=5000", 10),
        ("barchart_two_symbols.csv", spot, 10),
        ("session_date.csv", spot, 10),
        ("databento.csv", spot, 10),
        ("databento_raw.csv", spot, 10),
        ("databento.jsonl", spot, 10),
        ("optionmetrics.csv", spot, 10),
        ("ib.csv", date, 10),
        ("ib_api.csv", date, 10),
    ];
    for (name, query, count) in whole.split_whitespace().map(|name| (name, "", 10)).chain(others) {
        let reply = server.upload(&format!("/v1/implied-volatilities?{query}"), file(name));
        assert_eq!(reply.status, 200, "{name}: {}", reply.body);
        let volatilities = numbers(&reply.json(200), "implied_vol");
        // The files were made on calendar time, and the models count sessions.
        assert!(
            volatilities.len() == count && volatilities.iter().all(|own| (own - 0.2).abs() < 0.006),
            "{name}: {volatilities:?}"
        );
    }
}

#[test]
fn a_chain_is_dated_by_its_quotes() {
    let server = Server::start();
    let dates = [
        ("cboe_spanish.csv", "2024-03-12T16:30:00"),
        ("polygon.json", "2024-03-12T16:00:00"),
        ("pandas_split.json", "2024-03-12"),
    ];
    for (name, time) in dates {
        assert_eq!(read(&server, name, "")["from"], time, "{name}");
    }
}

#[test]
fn a_vendors_json_may_be_sent_as_json() {
    let body: Value = serde_json::from_slice(&file("cboe_delayed.json")).unwrap();
    assert_eq!(rows(&Server::start().post("/v1/implied-volatilities", &body).json(200)).len(), 10);
}

#[test]
fn bars_need_no_header() {
    let server = Server::start();
    for name in [
        "firstrate_headerless.txt",
        "mt4_headerless.csv",
        "histdata_headerless.csv",
        "dukascopy.csv",
        "binance_klines.csv",
    ] {
        assert_eq!(read(&server, name, "")["count"], 78, "{name}");
        let day = rows(&server.upload("/v1/realized-measures", file(name)).json(200))[0].clone();
        assert!(day["close"] == 5007.63 && (number(&day["rv"]) - 9.651e-5).abs() < 1e-8, "{name}: {day}");
    }
}

#[test]
fn a_history_reads_alike_under_several_header_rows() {
    let server = Server::start();
    let closes = |name| column(&read(&server, name, ""), "close");
    assert_eq!(closes("yfinance_multiheader.csv"), closes("index_daily.csv"));
}

#[test]
fn workbooks_read_past_charts_merges_and_error_cells() {
    let server = Server::start();
    for name in ["chart_sheet.xlsx", "merged_expiry.xlsx", "error_cells.xlsx", "bloomberg_errors.xlsx"] {
        let reply = read(&server, name, "");
        assert_eq!(column(&reply, "expiry"), ["2027-01-15"; 3], "{name}");
        assert_eq!(reply["needs"], json!(["spot", "valuation_date"]));
    }
}

#[test]
fn a_refusal_names_its_cause() {
    let server = Server::start();
    server
        .upload("/v1/readings", file("barchart_short_rows.csv"))
        .refuses(422, &["10 cells and the header 11"]);
    server.upload("/v1/readings", "type,strike,days,spot\n").refuses(422, &["no rows"]);
    server.upload("/v1/readings", file("chain_headerless.dat")).refuses(422, &["columns=strike:1", "`4900`"]);
    server.put("/v1/series/bars", file("dukascopy.csv")).refuses(422, &["intraday prices"]);
    let parquet = file("pandas_snappy.parquet");
    server.upload("/v1/readings", &parquet[..parquet.len() / 2]).refuses(422, &["Parquet", "cut short"]);
}

#[test]
fn size_limits_hold_once_a_file_is_inflated() {
    let server = Server::with(&["--max-upload-bytes", "1000000"], &[]);
    let json = format!("[{}{{}}]", r#"{"type":"call","strike":5000,"days":5},"#.repeat(50_000));
    for bytes in [file("inflating.parquet"), file("repeating.parquet"), gzip(json.as_bytes())] {
        assert!(bytes.len() < 100_000);
        server.upload("/v1/readings?spot=5000", bytes).refuses(413, &[]);
    }
}

#[test]
fn instruments_are_never_blended() {
    let server = Server::start();
    let bars = |price: u32| format!(r#"[{{"t":"2024-03-12T14:00:00Z","c":{price}}}]"#);
    for (text, symbol, field) in [
        (format!(r#"{{"bars":{{"QQQ":{},"SPY":{}}}}}"#, bars(7), bars(9)), "QQQ", "price"),
        (
            "ts_event,instrument_id,close\n2024-03-12T14:00:00Z,1,9\n2024-03-12T14:00:00Z,2,7\n".into(),
            "2",
            "price",
        ),
        (
            "DATE,TIME_M,SYM_ROOT,SYM_SUFFIX,PRICE\n20240312,9:30:00,BRK,A,9\n20240312,9:30:01,BRK,B,7\n"
                .into(),
            "BRK.B",
            "price",
        ),
        ("date,AAPL,C,MSFT\n2024-03-12,8,9,7\n".into(), "MSFT", "close"),
        (
            r#"{"('Close', 'A')":{"1710201600000":9},"('Close', 'B')":{"1710201600000":7}}"#.into(),
            "B",
            "close",
        ),
    ] {
        let kind = if field == "price" { "intraday" } else { "daily" };
        server.upload(&format!("/v1/readings?kind={kind}"), &text).refuses(422, &["several instruments"]);
        let reply = server.upload(&format!("/v1/readings?kind={kind}&symbol={symbol}"), &text).json(200);
        assert_eq!(numbers(&reply, field), [7.0], "{text}");
    }
}

#[test]
fn titles_give_the_expiry_that_they_label() {
    let server = Server::start();
    let under = |title: &str| {
        let text = format!("type,strike,bid,ask\nExpiry 2024-03-15\ncall,5000,1,2\n{title}\ncall,5000,3,4\n");
        server.upload("/v1/readings?spot=5000", text)
    };
    for title in ["Quotes of 2024-03-12 for expiry 2024-04-12", "Expiry 2024-04-12 (updated 15:59)"] {
        assert_eq!(column(&under(title).json(200), "expiry"), ["2024-03-15", "2024-04-12"]);
    }
    under("Expiry April 2024").refuses(422, &["line 5"]);
    assert_eq!(
        column(&read(&server, "sheet_for_each_expiry.xlsx", ""), "expiry"),
        ["2024-04-12", "2024-05-17"]
    );
}

#[test]
fn a_day_that_began_east_of_greenwich_keeps_its_date() {
    let text = "date,close\n2024-03-10T23:00:00Z,100\n2024-03-11T23:00:00Z,101\n";
    assert_eq!(Server::start().upload("/v1/readings", text).json(200)["from"], "2024-03-11");
}
