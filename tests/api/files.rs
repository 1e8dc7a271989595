//! The ways that a file can arrive. Layouts and spellings are tested beside the reader.

use serde_json::json;

use crate::support::*;

const PRICES: &str = "/v1/prices?parameter_set=spx-harg";

fn form(parts: &[(&str, &str)]) -> String {
    let part = |(disposition, content): &(&str, &str)| {
        format!("--cut\r\nContent-Disposition: form-data; {disposition}\r\n\r\n{content}\r\n")
    };
    parts.iter().map(part).collect::<String>() + "--cut--\r\n"
}

#[test]
fn every_wrapping_reads_alike() {
    let (server, chain) = (Server::start().with_sample(), text("examples/chain.csv"));
    let expected = column(&server.upload(&format!("{PRICES}&series=sample"), &chain).json(200), "price");
    let history = text("examples/daily.csv");
    let parts = [
        (r#"name="file"; filename="a.csv""#, &*chain),
        (r#"name="history"; filename="b.csv""#, &history),
        (r#"name="parameter_set""#, "spx-harg"),
    ];
    let replies = [
        server.send(
            "POST",
            &format!("{PRICES}&series=sample"),
            &[("content-type", "application/x-www-form-urlencoded")],
            &chain,
        ),
        server.send(
            "POST",
            &format!("{PRICES}&series=sample"),
            &[("content-encoding", "gzip")],
            gzip(chain.as_bytes()),
        ),
        server.upload(
            &format!("{PRICES}&series=sample"),
            chain.replace(',', ";").replace('.', ",").replace('\n', "\r\n"),
        ),
        server.send(
            "POST",
            "/v1/prices",
            &[("content-type", "multipart/form-data; boundary=cut")],
            form(&parts),
        ),
    ];
    replies.iter().for_each(|reply| assert_eq!(column(&reply.json(200), "price"), expected));
    let bare = json!([{"type": "put", "strike": 90, "days": 5}]).to_string();
    assert_eq!(
        rows(
            &server
                .send(
                    "POST",
                    &format!("{PRICES}&spot=100"),
                    &[("content-encoding", "gzip")],
                    gzip(bare.as_bytes())
                )
                .json(200)
        )
        .len(),
        1
    );
}

#[test]
fn a_made_up_cboe_download_prices_as_of_the_last_close() {
    let file = "^SPX (Standard & Poors 500 Index),2900.5,+1.5\nMay 13 2019 @ 04:47 ET,Bid,2899,Ask,2901,Size,1x1,Vol,\n\
                Expiration Date,Calls,Last Sale,Bid,Ask,Strike,Puts,Last Sale,Bid,Ask\n\
                06/21/2019,SPX190621C02900000,0,61,62,2900.000,SPX190621P02900000,0,57,58\n\
                06/21/2019,SPXW190621C02900000,0,62,63,2900.000,SPXW190621P02900000,0,0,0\n";
    let reply = Server::start().upload(PRICES, file).json(200);
    assert_eq!(
        (&reply["valuation_date"], &reply["results"][0]["spot"]),
        (&json!("2019-05-10"), &json!(2900.5))
    );
    assert_eq!(column(&reply, "days"), [28, 28, 29, 29]);
    assert_eq!(column(&reply, "status"), ["ok", "ok", "ok", "no_quote"]);
}

#[test]
fn a_stray_byte_or_a_fence_spoils_no_text() {
    let file =
        [b"```\nid,type,strike,days,note\n", "Émile Zoë für Søren,put,90,5,".as_bytes(), b"\xff\n```\n"]
            .concat();
    assert_eq!(
        column(&Server::start().upload(&format!("{PRICES}&spot=100"), file).json(200), "id"),
        ["Émile Zoë für Søren"]
    );
}

#[test]
fn american_quotes_and_foreign_units_are_warned_of() {
    let server = Server::start();
    let chain = |sign: f64, floor: bool, unit: f64| {
        let (rate, dividend_yield) = if sign > 0.0 { (0.0, 0.08) } else { (0.08, 0.0) };
        let pair = |distance: f64| {
            let strike = 100.0 - sign * distance;
            let european = sign * (100.0 * f64::exp(-dividend_yield) - strike * f64::exp(-rate)) + 0.1;
            let kinds = if sign > 0.0 { ["call", "put"] } else { ["put", "call"] };
            kinds.into_iter().zip([if floor { distance } else { european }, 0.1]).map(move |(kind, mid)| {
                json!({"type": kind, "strike": strike, "days": 252, "bid": unit * (mid - 0.05), "ask": unit * (mid + 0.05)})
            })
        };
        let quotes: Vec<_> = [40.0, 45.0, 50.0, 55.0].into_iter().flat_map(pair).collect();
        let request = json!({"spot": 100, "rate": rate, "dividend_yield": dividend_yield, "quotes": quotes});
        server.post("/v1/implied-volatilities", &request).json(200)
    };
    for sign in [1.0, -1.0] {
        assert_eq!(chain(sign, false, 1.0)["warnings"], json!([]));
        assert!(warns(&chain(sign, true, 1.0), "American") && warns(&chain(sign, false, 0.01), "currency"));
    }
}

#[test]
fn what_a_file_lacks_is_asked_for() {
    let (server, file) = (Server::start(), "Level,Bid,Ask\n100,2,2.2\n");
    server.upload(PRICES, file).refuses(422, &["strike", "`type`", "`expiry`", "`spot`"]);
    let facts = format!("{PRICES}&columns=strike:Level&type=call&spot=100&expiry=2020-03-20");
    server.upload(&facts, file).refuses(422, &["valuation_date"]);
    let reply = server.upload(&format!("{facts}&valuation_date=2020-02-20"), file).json(200);
    assert!(reply["reading"]["columns"]["strike"] == "Level" && reply["results"][0]["days"] == 21);
    let problem = server
        .upload(&format!("{PRICES}&spot=100"), "type,strike,days\nput,90,5\nput,ninety,5\n")
        .refuses(422, &["ninety"]);
    assert!(problem["errors"][0]["line"] == 3 && problem["errors"][0]["column"] == "strike");
    server
        .upload(&format!("{PRICES}&spot=100"), "type,strike,expiry\nput,90,03/04/2031\n")
        .refuses(422, &["date_order"]);
}
