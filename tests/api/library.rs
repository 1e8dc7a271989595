//! The Rust library gives what the service gives.

use smilecast::{Chain, Contract, Date, ErrorKind, Maturity, Model};

use crate::support::*;

fn sample() -> Vec<(Date, f64, f64, f64)> {
    let stored = Server::start().with_sample().get("/v1/series/sample").json(200);
    let day = |row: &serde_json::Value| {
        (
            row["date"].as_str().unwrap().parse().unwrap(),
            number(&row["close"]),
            number(&row["rv"]),
            number(&row["bv"]),
        )
    };
    rows(&stored).iter().map(day).collect()
}

#[test]
fn the_library_prices_as_the_service_does() {
    let (day, expiry) = (Date::constant(2024, 6, 12), Date::constant(2024, 7, 19));
    let chain = Chain::new(5000.0, [Contract::put(4800.0, Maturity::Open(expiry))])
        .with_carry(0.04, 0.01)
        .valued_at(day.at(13, 40, 0, 0));
    let own = Model::preset("spx-p-lharg").unwrap().with_history(sample()).unwrap().price(&chain).unwrap();
    let history: Vec<_> = sample()
        .iter()
        .map(|(date, close, rv, bv)| serde_json::json!({"date": date, "close": close, "rv": rv, "bv": bv}))
        .collect();
    let request = serde_json::json!({
        "parameter_set": "spx-p-lharg", "history": history, "spot": 5000, "rate": 0.04, "dividend_yield": 0.01,
        "valuation_time": "2024-06-12T13:40:00", "greeks": true,
        "options": [{"type": "put", "strike": 4800, "expiry": expiry, "settlement": "am"}],
    });
    let served = &Server::start().post("/v1/prices", &request).json(200)["results"][0];
    assert_eq!((own.rows[0].price, own.rows[0].theta), (served["price"].as_f64(), served["theta"].as_f64()));
    assert!(own.notices.is_empty());
}

#[test]
fn bad_input_is_an_error_of_its_kind() {
    let model = Model::preset("spx-harg").unwrap();
    let chain = |spot, strike| Chain::new(spot, [Contract::call(strike, Maturity::Days(5))]);
    let annualised = sample().into_iter().map(|(date, close, rv, bv)| (date, close, 252.0 * rv, 252.0 * bv));
    let errors = [
        (Model::preset("ndx").unwrap_err(), ErrorKind::Model),
        (model.clone().at_vix(f64::NAN).price(&chain(100.0, 100.0)).unwrap_err(), ErrorKind::Model),
        (model.price(&chain(f64::NAN, 100.0)).unwrap_err(), ErrorKind::Chain),
        (model.price(&chain(100.0, -1.0)).unwrap_err(), ErrorKind::Chain),
        (model.with_history(annualised).unwrap_err(), ErrorKind::History),
    ];
    errors.iter().for_each(|(error, kind)| assert_eq!(error.kind(), *kind, "{error}"));
}
