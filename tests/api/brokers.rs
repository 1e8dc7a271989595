//! Books as brokers save them. Unless a test says otherwise, each holds two short 4900 puts and two long 4800 puts.

use serde_json::{Value, json};

use crate::support::*;

const MARKET: &str =
    "parameter_set=spx&vix=16&spot=5000&rate=0.04&dividend_yield=0.01&valuation_date=2024-03-12";

fn saved(name: &str) -> Vec<u8> {
    std::fs::read(path("tests/fixtures/books").join(name)).unwrap()
}

fn fall(server: &Server, fields: &str, book: impl AsRef<[u8]>) -> Reply {
    server.send("POST", &format!("/v1/scenarios?{MARKET}&spot_moves=-0.05&{fields}"), &[], book)
}

fn price(server: &Server, fields: &str, book: impl AsRef<[u8]>) -> Value {
    server.send("POST", &format!("/v1/prices?{MARKET}&{fields}"), &[], book).json(200)
}

#[track_caller]
fn assert_is_the_spread(reply: &Value, multiplier: f64) {
    assert_eq!(reply["positions"], 2, "{reply}");
    assert_near(&reply["value"], -31.36 * multiplier, 0.01 * multiplier);
    assert_near(&reply["results"][0]["pnl"], -75.12 * multiplier, 0.01 * multiplier);
}

fn passed_lines(reply: &Value) -> Vec<u64> {
    let passed = reply["reading"]["passed_over"].as_array().into_iter().flatten();
    passed.map(|row| row["line"].as_u64().unwrap()).collect()
}

#[test]
fn any_column_of_sides_gives_the_sign() {
    let server = Server::start();
    for name in ["plain.csv", "direction.json", "buy_sell.csv"] {
        let reply = fall(&server, "", saved(name)).json(200);
        assert_is_the_spread(&reply, 100.0);
        assert_eq!(reply["warnings"], json!([]), "{name}");
    }
    let sided = |header: &str, short: &str, long: &str| {
        format!("type,strike,expiry,{header}\nput,4900,2024-04-12,{short}\nput,4800,2024-04-12,{long}\n")
    };
    let books = [
        sided("qty,Richtung", "2,SLD", "2,BOT"),
        sided("contracts,what", "2,Sell to Open", "2,Buy to Open"),
        sided("quantity,B/S", "2,S", "2,B"),
        sided("position", "2 Short", "2 Long"),
        sided("long,short", ",2", "2,"),
        sided("quantity,Holding Period", "-2,Long", "2,Short"),
        sided("quantity,market value", "2,-98", "2,56"),
    ];
    books.iter().for_each(|book| assert_is_the_spread(&fall(&server, "", book).json(200), 1.0));
    assert!(notices(&fall(&server, "", &books[6]).json(200), "sign_inferred"));
    assert!(notices(&fall(&server, "", sided("quantity,side", "2,short", "2,")).json(200), "sign_inferred"));
    fall(&server, "", sided("quantity,side", "-2,long", "2,long")).refuses(422, &["line 2", "contradicts"]);
    fall(&server, "", sided("quantity,side,action", "2,short,buy", "2,long,buy"))
        .refuses(422, &["line 2", "contradicts"]);
    fall(&server, "", sided("quantity,action", "2,wrote", "2,buy")).refuses(422, &["line 2", "`wrote`"]);
}

#[test]
fn a_position_is_its_longs_less_its_shorts() {
    assert_is_the_spread(
        &fall(&Server::start(), "multiplier=100", saved("long_short_columns.json")).json(200),
        100.0,
    );
}

#[test]
fn a_multiplier_is_stated_or_shown_or_else_doubted() {
    let server = Server::start();
    let shown = fall(&server, "", saved("no_multiplier.csv")).json(200);
    assert_is_the_spread(&shown, 100.0);
    assert!(notices(&shown, "multiplier_inferred") && !notices(&shown, "assumed_multiplier"));
    let overruled = fall(&server, "multiplier=10", saved("no_multiplier.csv")).json(200);
    assert_is_the_spread(&overruled, 10.0);
    assert!(notices(&overruled, "sources_differ"));
    let unshown = fall(&server, "", saved("long_short_columns.json")).json(200);
    assert_is_the_spread(&unshown, 1.0);
    assert!(notices(&unshown, "assumed_multiplier"));
    let unlisted = fall(&server, "", "type,strike,days,quantity\nput,4900,21,1\n").json(200);
    assert_eq!(unlisted["warnings"], json!([]));
}

#[test]
fn a_position_counts_once_however_many_lots_it_has() {
    let server = Server::start();
    let both = fall(&server, "", saved("flex_lots.csv")).json(200);
    assert_is_the_spread(&both, 100.0);
    assert_eq!(passed_lines(&both), [3, 5]);
    let text = String::from_utf8(saved("flex_lots.csv")).unwrap();
    let lots_alone: String = text.split_inclusive('\n').filter(|line| !line.contains("SUMMARY")).collect();
    assert_is_the_spread(&fall(&server, "", lots_alone).json(200), 100.0);
}

#[test]
fn a_bad_cell_of_a_position_is_named() {
    let server = Server::start();
    fall(&server, "", saved("bad_first_quantity.csv")).refuses(422, &["line 2", "`-2 lots`", "quantity"]);
    fall(&server, "", "type,strike,days,quantity,multiplier\nput,4900,21,1,x100\nput,4800,21,1,100\n")
        .refuses(422, &["line 2", "`x100`"]);
    // An option that cannot be read must not be passed over, nor taken for shares.
    let garbled = "Symbol,Quantity\nSPXW 04/12/2024 4900.00 P,-2\nSPXW 04/31/2024 4800.00 P,2\n";
    fall(&server, "", garbled).refuses(422, &["line 3"]);
    let misdated = "Symbol,Description,Quantity\nSPX,PUT APR 12 24 $4900,-2\nSPX,PUT APR 31 24 $4800,2\n";
    fall(&server, "", misdated).refuses(422, &["line 3"]);
}

#[test]
fn cash_totals_and_other_shares_are_passed_over_and_listed() {
    let server = Server::start();
    let books: [(&str, f64, &[u64]); 6] = [
        ("cash_and_total.csv", 100.0, &[6, 7]),
        ("money_fund_row.csv", 100.0, &[4, 5]),
        ("stock_row.csv", 1.0, &[4]),
        ("ib_statement.csv", 100.0, &[6]),
        ("several_accounts.csv", 100.0, &[5, 6, 12, 13]),
        ("described_only.csv", 100.0, &[]),
    ];
    for (name, multiplier, lines) in books {
        let reply = fall(&server, "", saved(name)).json(200);
        assert_is_the_spread(&reply, multiplier);
        assert_eq!(
            (passed_lines(&reply), notices(&reply, "rows_passed_over")),
            (lines.into(), !lines.is_empty()),
            "{name}"
        );
        assert!(!notices(&reply, "valuation_date_differs"), "{name}");
    }
}

#[test]
fn of_a_whole_statement_only_the_open_positions_are_read() {
    let statement = String::from_utf8(saved("ib_statement.csv")).unwrap();
    let (opening, positions) = statement.split_at(statement.find("Open Positions").unwrap());
    let trades = "Trades,Header,DataDiscriminator,Asset Category,Symbol,Date/Time,Quantity,T. Price\n"
        .to_owned()
        + &"Trades,Data,Order,Equity and Index Options,SPXW 12APR24 4900 P,\"2024-03-11, 10:00:00\",-7,51\n"
            .repeat(90);
    let contracts = "Financial Instrument Information,Header,Asset Category,Symbol,Description,Multiplier,Expiry,Type,Strike\n\
        Financial Instrument Information,Data,Equity and Index Options,SPXW  240412P04900000,SPXW 12APR24 4900 P,100,2024-04-12,P,4900\n";
    let (server, whole) = (Server::start(), format!("{opening}{trades}{positions}{contracts}"));
    let reply = fall(&server, "", &whole).json(200);
    assert_is_the_spread(&reply, 100.0);
    assert_eq!(passed_lines(&reply), [97]);
    assert_eq!(server.upload("/v1/readings", whole).json(200)["from"], "2024-03-12");
}

#[test]
fn symbol_chooses_the_underlying_and_its_shares_are_a_position() {
    let server = Server::start();
    let account = "Symbol,Quantity,Last Price\nABCD,300,41.5\nABCD  240412C00045000,-3,0.4\nWXYZ,10,7\n\
        SPXW  240412P04900000,-2,49\nVIX   240417C00020000,5,0.8\n/ESM4,1,5050\n/CLM4,1,78\n";
    fall(&server, "", account).refuses(422, &["several instruments", "ABCD", "SPX"]);
    let covered = server
        .upload(
            "/v1/prices?parameter_set=spx-harg&valuation_date=2024-03-12&symbol=ABCD&multiplier=100",
            account,
        )
        .json(200);
    assert_eq!(
        (column(&covered, "type"), column(&covered, "multiplier")),
        (vec![json!("stock"), json!("call")], vec![json!(1.0), json!(100.0)])
    );
    assert_eq!(
        (&covered["results"][0]["value"], passed_lines(&covered)),
        (&json!(12450.0), vec![4, 5, 6, 7, 8])
    );
    let hedged = price(&server, "symbol=SPX,VIX", account);
    assert_eq!((numbers(&hedged, "line"), passed_lines(&hedged)), (vec![5.0, 6.0, 7.0], vec![2, 3, 4, 8]));
    assert_eq!(hedged["results"][2]["expiry"], "2024-06-21");
}

#[test]
fn a_books_hedge_comes_from_the_mark_whatever_was_paid() {
    let server = Server::start();
    server.upload("/v1/marks?save_as=today", text("examples/chain.csv")).json(200);
    let book = |header: &str, paid: [&str; 2]| {
        format!(
            "type,strike,expiry,quantity{header}\nput,5400,2025-01-17,-10{}\ncall,5400,2025-01-17,-10{}\n",
            paid[0], paid[1]
        )
    };
    for moment in ["", "&valuation_date=2024-12-19&vix=19"] {
        let totals =
            |book: String| server.upload(&format!("/v1/prices?parameter_set=today{moment}"), book).json(200);
        let plain = totals(book("", ["", ""]));
        for header in [",price", ",premium", ",Last"] {
            let paid = totals(book(header, [",250", ",241"]));
            assert_eq!(
                (&paid["book"], &paid["results"][0]["market_price"]),
                (&plain["book"], &json!(250.0)),
                "{header}"
            );
        }
    }
}

#[test]
fn each_cell_of_symbols_is_judged_by_itself() {
    let server = Server::start();
    let futures = [
        (saved("occ_first.csv"), "2024-03-20"),
        (saved("fut_first.csv"), "2024-03-20"),
        (saved("vix_future_as_index.csv"), "2024-06-05"),
        (saved("vix_future_by_symbol.csv"), "2024-06-18"),
        (b"symbol,type,expiry,quantity\nUX1 Index,future,2024-03-20,1\n".into(), "2024-03-20"),
        (b"symbol,quantity\nUX2 Index,1\n".into(), "2024-04-17"),
    ];
    for (book, expiry) in futures {
        let reply = price(&server, "", book);
        let future = rows(&reply).iter().find(|row| row["type"] == "future").unwrap();
        assert_eq!(
            (&future["underlying"], &future["expiry"], &future["settlement"]),
            (&json!("vix"), &json!(expiry), &json!("am"))
        );
        assert!((14.0..25.0).contains(&number(&future["price"])), "{future}");
    }
    let unknown =
        price(&server, "", "symbol,type,expiry,quantity,price\nvolatility,future,2024-03-20,1,15.2\n");
    assert!(notices(&unknown, "future_far_from_quote"));
}

#[test]
fn what_has_settled_has_no_risk() {
    let server = Server::start();
    for (settlement, time) in [("am", "12:00"), ("pm", "16:00")] {
        let book = json!({
            "parameter_set": "spx", "vix": 16, "spot": 5000, "rate": 0.04, "dividend_yield": 0.01, "multiplier": 100,
            "valuation_time": format!("2024-03-15T{time}:00"), "expiry": "2024-03-15", "settlement": settlement,
            "options": [{"type": "call", "strike": 4900, "quantity": 10}, {"type": "future", "quantity": 1},
                {"type": "call", "underlying": "vix", "settlement": settlement, "strike": 12, "quantity": 1}]
        });
        let priced = server.post("/v1/prices", &book).json(200);
        for greek in ["delta", "hedge_delta", "gamma", "vix_delta", "theta", "vix_sensitivity"] {
            assert_eq!(priced["book"][greek], 0.0, "{greek}");
        }
        let moved = server
            .post("/v1/scenarios", &with(&book, json!({"spot_moves": [-0.05], "days_passed": [0, 1]})))
            .json(200);
        assert_eq!(numbers(&moved, "pnl"), [0.0, 0.0]);
        assert_near(&moved["value"], number(&priced["book"]["value"]), 1e-6);
        assert!(notices(&moved, "settled_positions"));
    }
}

const SHORT_PUT: &str = "SPXW  240412P04900000";
const LONG_PUT: &str = "SPXW  240412P04800000";

#[test]
fn a_side_is_read_or_doubted_whatever_its_words() {
    let server = Server::start();
    let sided = |(header, short, long)| {
        format!("Symbol,Quantity,Multiplier,{header}\n{SHORT_PUT},2,100,{short}\n{LONG_PUT},2,100,{long}\n")
    };
    let stated = [
        ("Side", "-1", "1"),
        ("Sign", "-", "+"),
        ("Side", "SH", "LG"),
        ("Side", "Sell Open", "Buy Open"),
        ("is_short", "true", "false"),
        ("Short", "Y", "N"),
        ("Debit/Credit", "Credit", "Debit"),
    ];
    for book in stated.map(sided) {
        let reply = fall(&server, "", &book).json(200);
        assert_is_the_spread(&reply, 100.0);
        assert_eq!(reply["warnings"], json!([]), "{book}");
    }
    let hinted = [
        ("Type", "Short", "Margin"),
        ("Holding Type", "Short", "Long"),
        ("Strategy", "Short Put", "Long Put"),
        ("positionType", "POSITION_TYPE_SELL", "POSITION_TYPE_BUY"),
        ("Kauf/Verkauf", "Verkauf", "Kauf"),
    ];
    let titled = format!(
        "Symbol,Quantity,Multiplier\nLong Positions,,\n{LONG_PUT},2,100\nShort Positions,,\n{SHORT_PUT},2,100\n"
    );
    for book in hinted.map(sided).into_iter().chain([titled]) {
        let reply = fall(&server, "", &book).json(200);
        assert_is_the_spread(&reply, 100.0);
        assert!(notices(&reply, "sign_inferred"), "{book}");
    }
    for book in [("Side", "X1", "X2"), ("Cost Basis", "-10000", "6000")].map(sided) {
        assert!(notices(&fall(&server, "", &book).json(200), "sign_inferred"), "{book}");
    }
    let held = |symbol| json!([{"symbol": symbol, "quantity": 2, "multiplier": 100}]);
    let keyed = json!({"long": held(LONG_PUT), "short": held(SHORT_PUT)});
    assert_is_the_spread(
        &server
            .send(
                "POST",
                &format!("/v1/scenarios?{MARKET}&spot_moves=-0.05"),
                &[("content-type", "application/octet-stream")],
                keyed.to_string(),
            )
            .json(200),
        100.0,
    );
}

#[test]
fn no_other_column_overrules_a_books_own_signs() {
    let server = Server::start();
    for (header, short, long) in [
        ("ST/LT", "Short", "Short"),
        ("Trader", "B", "S"),
        ("last_action", "buy", "sell"),
        ("Value", "200", "-400"),
    ] {
        let book = format!(
            "Symbol,Quantity,Multiplier,{header}\n{SHORT_PUT},-2,100,{short}\n{LONG_PUT},2,100,{long}\n"
        );
        assert_is_the_spread(&fall(&server, "", book).json(200), 100.0);
    }
    let termed = "type,strike,days,quantity,tenor\nput,4800,21,2,short\nput,4800,210,2,long\n";
    assert_eq!(numbers(&price(&server, "", termed), "quantity"), [2.0, 2.0]);
}

#[test]
fn nothing_on_another_underlying_is_priced_as_the_books() {
    let server = Server::start();
    let columns = "id,underlying,type,strike,expiry,quantity,multiplier\nLEG1,SPX,put,4900,2024-04-12,-2,100\nLEG2,SPX,put,4800,2024-04-12,2,100\n";
    for other in ["CL,future,,2024-06-21", "NDX,future,,2024-06-21", "QQQ,index,,"] {
        let reply = fall(&server, "", format!("{columns}LEG3,{other},1,100\n")).json(200);
        assert_is_the_spread(&reply, 100.0);
        assert_eq!(passed_lines(&reply), [4]);
    }
    for own in ["SPX,future,,2024-06-21", "VIX,future,,2024-06-18", "SPX,stock,,"] {
        assert_eq!(
            fall(&server, "", format!("{columns}LEG3,{own},1,1\n")).json(200)["positions"],
            3,
            "{own}"
        );
    }
    let described = "Description,Quantity,Multiplier\nPUT S & P 500 INDEX $4900 EXP 04/12/24,-2,100\n\
        PUT S & P 500 INDEX $4800 EXP 04/12/24,2,100\nCALL APPLE INC $170 EXP 04/12/24,-1,100\n\
        CALL CBOE VOLATILITY INDEX $20 EXP 04/17/24,10,100\n";
    let grouped = "Instrument,Qty,Mark,P/L Day,BP Effect\nSPX,,,$1,$2\n100 (Weeklys) 12 APR 24 4900 PUT,-2,49,$1,\n\
        100 (Weeklys) 12 APR 24 4800 PUT,+2,28,$1,\nABCD,,,$1,$2\n100 19 APR 24 170 CALL,-1,5,$1,\n";
    for book in [described, grouped] {
        fall(&server, "", book).refuses(422, &["several instruments", "SPX"]);
        assert_is_the_spread(&fall(&server, "symbol=SPX", book).json(200), 100.0);
    }
    let bonds = format!(
        "Symbol,Description,Quantity,Maturity,Multiplier\n{SHORT_PUT},,-2,,100\n{LONG_PUT},,2,,100\n\
        000000AA1,ABCD CORP 3.419% 12/20/2028 CALL 100,10000,,\n000000AB2,US TREASURY NOTE,10000,2026-10-15,\n"
    );
    assert_eq!(passed_lines(&fall(&server, "", bonds).json(200)), [4, 5]);
    let unread = format!("Symbol,Quantity\n{LONG_PUT},2\nSPXW Apr24 4900P,-2\n");
    fall(&server, "", unread).refuses(422, &["line 3", "cannot be read"]);
}

#[test]
fn a_future_has_its_exchanges_multiplier_and_an_option_its_fellows() {
    let server = Server::start();
    let book = format!("Symbol,Quantity\n{LONG_PUT},2\n/ESM4,-1\nMES Jun21'24,1\nVXM4,1\nVXMM4,1\n");
    let reply = price(&server, "multiplier=100", book);
    assert_eq!(numbers(&reply, "multiplier"), [100.0, 50.0, 5.0, 1000.0, 100.0]);
    assert!(notices(&reply, "multiplier_inferred") && reply["results"][2]["expiry"] == "2024-06-21");
    for (header, second) in [("multiplier", ""), ("Contract Size", "100"), ("trade_value_multiplier", "100")]
    {
        let book = format!(
            "type,strike,expiry,quantity,{header}\nput,4900,2024-04-12,-2,100\nput,4800,2024-04-12,2,{second}\n"
        );
        assert_is_the_spread(&fall(&server, "", book).json(200), 100.0);
    }
}

#[test]
fn dated_lots_subtotals_and_closed_positions_count_for_nothing() {
    let book = format!(
        "Account,Symbol,Open Date,Status,Quantity,Multiplier\nA,{SHORT_PUT},,Open,-2,100\nA,{SHORT_PUT},2024-03-01,Open,-1,100\n\
        A,{SHORT_PUT},2024-03-04,Open,-1,100\nSubtotal,{SHORT_PUT},,,-2,100\nB,{LONG_PUT},2024-03-01,Open,2,100\nB,{LONG_PUT},,Closed,5,100\n"
    );
    let reply = fall(&Server::start(), "", book).json(200);
    assert_is_the_spread(&reply, 100.0);
    assert_eq!(passed_lines(&reply), [3, 4, 5, 7]);
}

#[test]
fn a_description_follows_the_stated_order_of_dates() {
    let server = Server::start();
    let books = [
        ("date_order=dmy", "PUT SPXW 12/04/2024 4900,-2\nSPXW 12/04/2024 Put 4800,2"),
        (
            "",
            "PUT SPXW 04900 S&P 500 INDEX EXP 04-12-2024,(2)\nPUT SPXW 04800 S&P 500 INDEX EXP 04-12-2024,2",
        ),
    ];
    for (fields, rows) in books {
        assert_is_the_spread(
            &fall(&server, fields, format!("Description,Quantity\n{rows}\n")).json(200),
            1.0,
        );
    }
}

#[test]
fn a_json_books_arrays_are_read_or_named() {
    let server = Server::start();
    let held = |symbol, quantity| json!([{"symbol": symbol, "quantity": quantity, "multiplier": 50}]);
    let book =
        json!({"options": held(LONG_PUT, 2), "futures": held("ESM4", -1), "open_orders": [{"quantity": 1}]});
    let path = format!("/v1/scenarios?{MARKET}");
    let reply = server
        .send("POST", &path, &[("content-type", "application/octet-stream")], book.to_string())
        .json(200);
    assert!(reply["positions"] == 2 && reply["warnings"].to_string().contains("open_orders"), "{reply}");
}
