//! The Rust library does a desk's work, and gives what the service gives.

use smilecast::{Chain, Contract, Date, ErrorKind, Mark, Maturity, Move, NoticeKind, Prices};
use tempfile::TempDir;

use super::*;

const TODAY: Date = Date::constant(2024, 3, 12);
const APRIL: Date = Date::constant(2024, 4, 19);

fn quotes() -> Vec<Value> {
    clean(&[10, 30, 60], 15)
}

fn own_mark() -> Mark {
    let contract = |quote: &Value| {
        let option = if quote["type"] == "put" { Contract::put } else { Contract::call };
        option(number(&quote["strike"]), Maturity::Days(number(&quote["days"]) as u32))
            .quoted(number(&quote["bid"]), number(&quote["ask"]))
    };
    Mark::new(
        &Chain::new(SPOT, quotes().iter().map(contract))
            .with_carry(0.011, 0.01)
            .valued_at(TODAY.at(16, 0, 0, 0)),
    )
    .unwrap()
}

fn served_mark() -> Server {
    let server = Server::start();
    server
        .post(
            "/v1/marks",
            &market(json!({"quotes": quotes(), "rate": 0.011, "dividend_yield": 0.01, "save_as": "today"})),
        )
        .json(200);
    server
}

fn book(mark: &Mark) -> Prices {
    let positions = [
        Contract::put(4700.0, Maturity::Open(APRIL)).held(-3.0, 100.0),
        Contract::call(5100.0, Maturity::Days(40)).held(2.0, 100.0),
        Contract::future(Maturity::Open(APRIL)).held(-1.0, 50.0),
    ];
    mark.price(&Chain::new(mark.spot(), positions)).unwrap()
}

#[track_caller]
fn assert_agrees(mark: &Mark, server: &Server, moment: Value) {
    let options = json!([
        {"type": "put", "strike": 4700, "expiry": APRIL, "settlement": "am", "quantity": -3, "multiplier": 100},
        {"type": "call", "strike": 5100, "days": 40, "quantity": 2, "multiplier": 100},
        {"type": "future", "expiry": APRIL, "settlement": "am", "quantity": -1, "multiplier": 50},
    ]);
    let served = ask(server, "prices", with(&moment, json!({"options": options})));
    let own = book(mark);
    for (own, served) in own.rows.iter().zip(rows(&served)) {
        let figures = [
            own.price,
            own.implied_vol,
            own.delta,
            own.theta,
            own.black_delta,
            own.hedge_delta,
            own.vix_sensitivity,
        ];
        let names =
            ["price", "implied_vol", "delta", "theta", "black_delta", "hedge_delta", "vix_sensitivity"];
        assert_eq!(figures, names.map(|name| served[name].as_f64()));
    }
    let totals = own.book.unwrap();
    let served_totals = ["value", "hedge_delta", "gamma", "vega", "vix_sensitivity"]
        .map(|name| Some(number(&served["book"][name])));
    assert_eq!(
        [totals.value, totals.hedge_delta, totals.gamma, totals.vega, totals.vix_sensitivity],
        served_totals
    );
    assert_near(
        &rows(&served)[0]["implied_vol"],
        mark.vol(4700.0, Maturity::Open(APRIL)).unwrap().unwrap(),
        1e-12,
    );
    assert_near(&rows(&served)[2]["price"], mark.forward(Maturity::Open(APRIL)).unwrap(), 1e-9);
    assert_eq!(number(&served["vix"]), mark.vix());
    let served_codes: Vec<&Value> =
        served["notices"].as_array().unwrap().iter().map(|notice| &notice["code"]).collect();
    assert_eq!(json!(own.notices), json!(served_codes));
}

#[test]
fn it_marks_rolls_hedges_and_totals_as_the_service_does() {
    let (mark, server) = (own_mark(), served_mark());
    assert_agrees(&mark, &server, json!({}));
    let fallen = mark.roll(Move::new().to_spot(4850.0)).unwrap();
    assert_agrees(&fallen, &server, json!({"spot": 4850}));
    assert!(fallen.vix() > mark.vix() + 1.0);
    let later = fallen.roll(Move::new().to_time(Date::constant(2024, 3, 18).at(11, 30, 0, 0))).unwrap();
    assert_agrees(&later, &server, json!({"spot": 4850, "valuation_time": "2024-03-18T11:30:00"}));
    let kinds: Vec<NoticeKind> = later.notices().iter().map(|notice| notice.kind()).collect();
    assert_eq!(kinds, [NoticeKind::STALE_MARK, NoticeKind::NO_VIX]);
    let shocked = later.roll(Move::new().to_vix(31.0)).unwrap();
    assert_agrees(
        &shocked,
        &server,
        json!({"spot": 4850, "valuation_time": "2024-03-18T11:30:00", "vix": 31}),
    );
    assert_eq!(book(&shocked.roll(Move::new()).unwrap()).rows, book(&shocked).rows);
}

#[test]
fn saved_marks_pass_between_it_and_the_service() {
    let (mark, folder) = (own_mark(), TempDir::new().unwrap());
    let (saved, exported) = (folder.path().join("marks.json"), folder.path().join("export.json"));
    assert_eq!(["today", "other", "today"].map(|name| mark.save(&saved, name).unwrap()), [1, 1, 2]);
    assert_eq!(book(&Mark::load(&saved, "today@1").unwrap()).rows, book(&mark).rows);

    let server = Server::start();
    assert_eq!(server.upload("/v1/import", std::fs::read(&saved).unwrap()).json(200)["added"], 3);
    assert_agrees(&mark, &server, json!({}));
    std::fs::write(&exported, served_mark().get("/v1/export").body).unwrap();
    let loaded = Mark::load(&exported, "today").unwrap().roll(Move::new().to_vix(25.0)).unwrap();
    assert_agrees(&loaded, &server, json!({"vix": 25}));
    assert_eq!(Mark::load(&exported, "spx-harg").unwrap_err().kind(), ErrorKind::File);
}

#[test]
fn what_it_cannot_do_is_an_error_or_a_notice() {
    let (mark, folder) = (own_mark(), TempDir::new().unwrap());
    let notes = folder.path().join("notes.txt");
    std::fs::write(&notes, "not an export").unwrap();
    let errors = [
        (mark.roll(Move::new().to_spot(f64::NAN)).unwrap_err(), ErrorKind::Chain),
        (mark.roll(Move::new().to_vix(0.2)).unwrap_err(), ErrorKind::Model),
        (mark.vol(-1.0, Maturity::Days(5)).unwrap_err(), ErrorKind::Chain),
        (mark.forward(Maturity::Close(Date::constant(2024, 3, 1))).unwrap_err(), ErrorKind::Chain),
        (mark.save(&notes, "today").unwrap_err(), ErrorKind::File),
        (mark.save(folder.path().join("new.json"), "a name").unwrap_err(), ErrorKind::File),
        (
            mark.roll(Move::new().to_vix(20.0))
                .unwrap()
                .save(folder.path().join("new.json"), "x")
                .unwrap_err(),
            ErrorKind::File,
        ),
        (Mark::load(folder.path().join("new.json"), "today").unwrap_err(), ErrorKind::File),
    ];
    errors.iter().for_each(|(error, kind)| assert_eq!(error.kind(), *kind, "{error}"));
    assert_eq!(std::fs::read_to_string(notes).unwrap(), "not an export");
    let held = mark.price(&Chain::new(4900.0, [Contract::put(4700.0, Maturity::Days(21))])).unwrap();
    assert_eq!(held.doubts[0].kind(), NoticeKind::MARK_HELD);
}
