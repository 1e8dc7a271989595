//! Every layout and every way of saving, on made-up tables.

use std::io::Write;

use jiff::civil::{Date, date};

use super::chain::{self, ChainDefaults, ChainFile};
use super::source::TableSource;
use super::*;
use crate::fault::{Error, Result};
use crate::market::calendar::Calendar;
use crate::market::quote::{OptionType, Settlement};

const EXPIRY: Date = date(2024, 3, 15);

fn read_with(bytes: impl Into<Vec<u8>>, hints: Hints, defaults: ChainDefaults) -> Result<ChainFile> {
    chain::read(
        &TableSource::of_bytes(bytes.into(), 1 << 20),
        &hints,
        &ChainDefaults { max_options: 100, keep_ids: true, ..defaults },
    )
}

fn read(bytes: impl Into<Vec<u8>>) -> Result<ChainFile> {
    read_with(
        bytes,
        Hints::default(),
        ChainDefaults { spot: Some(5000.0), expiry: Some(EXPIRY), ..ChainDefaults::default() },
    )
}

/// Every fixture holds the same call and put.
fn assert_standard(chain: &ChainFile, label: &str) {
    let found: Vec<_> = chain
        .quotes
        .iter()
        .map(|quote| (quote.kind, quote.strike, quote.expiry, quote.bid.get(), quote.ask.get()))
        .collect();
    let expected = [(OptionType::Call, 1010.5, 1012.0), (OptionType::Put, 1.25, 1.5)]
        .map(|(kind, bid, ask)| (kind, 4000.0, Some(EXPIRY), Some(bid), Some(ask)));
    assert_eq!(found, expected, "{label}");
}

const PLAIN: &str =
    "type,strike,expiry,bid,ask\ncall,4000,2024-03-15,1010.5,1012\nput,4000,2024-03-15,1.25,1.5\n";

#[test]
fn long_and_side_by_side_layouts() {
    let layouts = [
        PLAIN,
        "secid,date,exdate,cp_flag,strike_price,best_bid,best_offer,impl_volatility\n1,20240102,20240315,C,4000000,1010.5,1012,-99.99\n1,20240102,20240315,P,4000000,1.25,1.5,.3\n",
        "[QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], [C_SIZE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK]\n2024-01-02, 5000, 2024-03-15, 72.96, 1 x 2, 1010.5, 1012, 4000, 1.25, 1.5\n",
        ",contractSymbol,lastPrice,bid,ask\n0,SPX240315C04000000,9,1010.5,1012\n1,SPX240315P04000000,9,1.25,1.5\n",
        "symbol,date,option_symbol,option_expiration,strike,call/put,ask,bid,settlement\nSPX,01/02/2024,SPXW  240315C04000000,03/15/2024,4000,C,1012,1010.5,0.0\nSPX,01/02/2024,SPXW  240315P04000000,03/15/2024,4000,P,1.5,1.25,0.0\n",
        "expiration,strike,option_type,bid_size_1545,bid_1545,ask_1545,bid_eod,ask_eod\n2024-03-15,4000,C,7,1010.5,1012,1,2\n2024-03-15,4000,P,7,1.25,1.5,1,2\n",
        "CALLS,,PUTS\n,OI,BID QTY,BID,ASK,STRIKE,BID,ASK,OI,\n,-,\"1,07,458\",\"1,010.50\",\"1,012.00\",\"4,000.00\",1.25,1.50,-,\n",
        "PUTS,,,CALLS\nBid,Ask,Strike,Bid,Ask\n1.25,1.5,4000,1010.5,1012\n",
        "Strike;Call Bid;Call Ask;Put Bid;Put Ask\n4000;1.010,5;1012;1,25;1,5\n",
        "type  strike  bid  ask\ncall   4000  1010.5 1012\nput    4000  1.25   1.5\n",
    ];
    for text in layouts {
        assert_standard(&read(text).unwrap_or_else(|error| panic!("{text}: {error}")), text);
    }
}

#[test]
fn cboe_downloads_give_their_spot_date_and_settlement() {
    let header = "Expiration Date,Calls,Last Sale,Bid,Ask,Strike,Puts,Last Sale,Bid,Ask";
    let row = "SPX240315C04000000,0,1010.5,1012,4000.000,SPX240315P04000000,0,1.25,1.5";
    let downloads = [
        format!("^SPX (Made-up Index),5001.5,0.1\r\nJan 8 2024 @ 04:47 ET,Bid,1,Ask,2\r\n{header}\r\n03/15/2024,{row}\r\n"),
        format!("\nMade-up Index,Last: 5001.5,Change: 2\n\"Date: January 6, 2024 at 6:01 PM EST\",Bid: 1\n{header}\nFri Mar 15 2024,{row}\n"),
        "SPX (MADE-UP INDEX),5001.5,+7,\nJan 05 2024 @ 14:03 ET,\nCalls,Bid,Ask,Puts,Bid,Ask,\n24 Mar 4000.00 (SPX2415C4000-E),1010.5,1012,24 Mar 4000.00 (SPX2415O4000-E),1.25,1.5,\n".into(),
    ];
    for text in downloads {
        let chain = read_with(text.clone(), Hints::default(), ChainDefaults::default()).unwrap();
        assert_standard(&chain, &text);
        assert_eq!(
            (
                chain.spot,
                chain.stamp.map(|stamp| stamp.instant(&Calendar::default(), jiff::SignedDuration::ZERO).date),
                chain.quotes[0].root.and_then(|root| root.settlement)
            ),
            (Some(5001.5), Some(date(2024, 1, 5)), Some(Settlement::Am))
        );
    }
}

fn zipped(files: &[(&str, &str)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in files {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(content.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn workbook(text: &str) -> Vec<u8> {
    let cell = |value: &str| match value.replace("2024-03-15", "45366").parse::<f64>() {
        Ok(number) => format!("<c><v>{number}</v></c>"),
        Err(_) => format!("<c t=\"inlineStr\"><is><t>{value}</t></is></c>"),
    };
    let rows: String = text
        .lines()
        .map(|line| format!("<row>{}</row>", line.split(',').map(cell).collect::<String>()))
        .collect();
    let link = |kind: &str, target: &str| {
        format!(
            r#"<Relationships><Relationship Id="r1" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}" Target="{target}"/></Relationships>"#
        )
    };
    zipped(&[
        ("_rels/.rels", &link("officeDocument", "xl/workbook.xml")),
        (
            "xl/workbook.xml",
            r#"<workbook xmlns:r="r"><sheets><sheet name="ChainFile" sheetId="1" r:id="r1"/></sheets></workbook>"#,
        ),
        ("xl/_rels/workbook.xml.rels", &link("worksheet", "worksheets/sheet1.xml")),
        ("xl/worksheets/sheet1.xml", &format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")),
    ])
}

#[test]
fn however_it_was_saved() {
    let utf16 = |bom: &str, order: fn(u16) -> [u8; 2]| {
        format!("{bom}{PLAIN}").encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    let saved = [
        format!("\u{feff}{PLAIN}").into_bytes(),
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("", u16::to_be_bytes),
        [b"Cha\xeene d'options\n", PLAIN.as_bytes()].concat(),
        PLAIN.replace('\n', "\r").into_bytes(),
        PLAIN.replace(',', "\t").trim_end().into(),
        format!("sep=;\n{}", PLAIN.replace(',', ";").replace('.', ",").replace("2024-03-15", "15.03.2024"))
            .into_bytes(),
        format!("# exported\n\n{},,,,\nSource: made up\n", PLAIN.to_uppercase().replace(',', " , "))
            .into_bytes(),
        gzipped(PLAIN.as_bytes()),
        zipped(&[("chain.csv", PLAIN)]),
        workbook(PLAIN),
    ];
    for (index, bytes) in saved.into_iter().enumerate() {
        assert_standard(&read(bytes).unwrap_or_else(|error| panic!("{index}: {error}")), &index.to_string());
    }
}

#[test]
fn doubts_and_faults_name_their_place_and_cause() {
    let cases = [
        (
            "type,strike,expiry\r\n\r\ncall,1,01/02/2024\r\n",
            "line 3, column `expiry`: `01/02/2024` is ambiguous",
        ),
        ("type;strike\ncall;4,000\n", "decimal=point or decimal=comma"),
        ("type,strike\ncall,1.5\nput,12x\n", "line 3, column `strike`: `12x` is not a number"),
        ("type,strike\ncall,4,000\n", "line 2: has more cells"),
        ("type,strike,bid,ask\ncall,1,2,3\nput,1,2", "line 3: has 3 cells"),
        ("type,strike,note\ncall,1,\"open\nput,2,x\n", "line 2: a quotation mark"),
        ("type,strike\nswap,1\n", "neither call nor put"),
        ("type,strike,bid,bid\ncall,1,2,3\n", "columns 3 and 4 both look like `bid`"),
        ("strike,bid\n1,2\n", "give `type`"),
        ("", "the file is empty"),
    ];
    for (text, expected) in cases {
        let message = read(text).err().map(|error| error.to_string()).unwrap_or_default();
        assert!(message.contains(expected), "{text:?}: {message}");
    }
    let lacking =
        read_with("Strike;Bid\n1;2\n", Hints::default(), ChainDefaults::default()).err().unwrap().to_string();
    assert!(["`type`", "`expiry`", "`spot`"].iter().all(|fact| lacking.contains(fact)), "{lacking}");
}

#[test]
fn hints_override_the_guess() {
    let hints = Hints {
        columns: Some("strike:Basis,bid:Geld,ask:5,type:Art".into()),
        date_order: Some(DateOrder::Dmy),
        ..Hints::default()
    };
    let text = "Art,Basis,expiry,Geld,Brief,bid\nC,4000,15/03/24,1010.5,1012,0\nP,4000,15/03/24,1.25,1.5,0\n";
    let chain =
        read_with(text, hints, ChainDefaults { spot: Some(5000.0), ..ChainDefaults::default() }).unwrap();
    assert_standard(&chain, text);
    assert_eq!(chain.reading.columns["ask"], "Brief");
}

#[test]
fn compressed_files_are_limited_by_their_full_size() {
    let long = format!("{PLAIN}{}", "\n".repeat(2 << 20));
    for bytes in [
        gzipped(long.as_bytes()),
        zipped(&[("chain.csv", &long)]),
        workbook(&format!("{PLAIN}{}", "x".repeat(2 << 20))),
    ] {
        assert!(matches!(read(bytes), Err(Error::TooLarge(_))));
    }
}

#[test]
fn daily_and_intraday_tables() {
    let source = |text: &'static str| TableSource::of_bytes(text, 1 << 20);
    let (days, _) = daily::read(
        &source(";Close;RV5;VIX\n13.02.2024;4.953,17;1,5E-04;-\n"),
        &Hints::default(),
        &Calendar::default(),
    )
    .unwrap();
    assert_eq!(
        (days[0].date, days[0].close, days[0].rv, days[0].vix),
        (Some(date(2024, 2, 13)), Some(4953.17), Some(1.5e-4), None)
    );

    for text in [
        "timestamp,price\n2024-02-13T14:30:01.5Z,10.5\n",
        "Date,Time,Bid,Ask\n02/13/2024,9:30:01.500 AM,10,11\n",
    ] {
        let mut ticks = Vec::new();
        intraday::read(&source(text), &Hints::default(), &Calendar::default(), &mut |record| {
            ticks.push((record.moment, record.price));
            Ok(Ok(()))
        })
        .unwrap();
        assert_eq!(ticks, [(date(2024, 2, 13).at(9, 30, 1, 500_000_000), Some(10.5))]);
    }
}

#[test]
fn only_lines_with_a_digit_count_as_rows_wherever_a_read_ends() {
    let long = "x".repeat(20_000);
    let lines = format!("type,strike\r\n\n\nput,90\r\n1{long}2\r{long}\n{long}3\n");
    let source = TableSource::of_bytes(lines.repeat(7), u64::MAX);
    assert!(source.has_more_lines_than(20).unwrap());
    assert!(!source.has_more_lines_than(21).unwrap());
}
