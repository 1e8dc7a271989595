//! From intraday prices to a series, a fit, a calibration and an evaluation.

use serde_json::{Value, json};

use crate::support::*;

/// The sample history, with `change` applied to the cells of each row of data.
fn history(change: impl Fn(usize, &mut Vec<String>)) -> String {
    let row = |(index, line): (usize, &str)| {
        let mut cells: Vec<String> = line.split(',').map(String::from).collect();
        if index > 0 {
            change(index, &mut cells);
        }
        cells.join(",") + "\n"
    };
    text("examples/daily.csv").lines().enumerate().map(row).collect()
}

fn scale(cell: &mut String, by: impl Fn(f64) -> f64) {
    *cell = by(cell.parse().unwrap()).to_string();
}

#[test]
fn realized_measures_extend_a_series_and_move_its_prices() {
    let server = Server::start().with_sample();
    let measures = server.upload("/v1/realized-measures", text("examples/intraday.csv")).json(200);
    let prices: Vec<f64> = text("examples/intraday.csv")
        .lines()
        .skip(1)
        .take(79)
        .map(|line| line[20..].parse().unwrap())
        .collect();
    assert_near(
        &measures["results"][0]["rv"],
        prices.windows(2).map(|pair| (pair[1] / pair[0]).ln().powi(2)).sum(),
        1e-15,
    );
    server.post("/v1/fits", &json!({"type": "harg", "series": "sample", "save_as": "mine"})).json(200);
    let forecast =
        |date: &str| server.get(&format!("/v1/forecasts?parameter_set=mine&valuation_date={date}")).json(200);
    let before = forecast("2024-12-18");
    assert_eq!(server.post("/v1/series/sample/observations", &measures["results"]).json(200)["added"], 3);
    assert_eq!(forecast("2024-12-18"), before);
    assert!(
        forecast("2024-12-23")["state_date"] == "2024-12-23"
            && forecast("2024-12-23")["results"] != before["results"]
    );
    assert_eq!(
        server.upload("/v1/series/sample/observations", "date,rv\n2024-12-18,0.001\n").json(200)["corrected"],
        1
    );
    assert_near(&forecast("2024-12-18")["state"]["rv"][21], 0.001 * number(&before["rv_scale"]), 1e-15);
}

#[test]
fn every_dynamic_model_fits_and_then_prices() {
    let closes: Vec<f64> = text("examples/daily.csv")
        .lines()
        .skip(1)
        .map(|line| line.split(',').nth(1).unwrap().parse().unwrap())
        .collect();
    let squares: f64 = closes.windows(2).map(|pair| (pair[1] / pair[0]).ln().powi(2)).sum();
    let sample_volatility = (252.0 * squares / (closes.len() - 1) as f64).sqrt();
    let server = Server::start().with_sample();
    for model in rows(&server.get("/v1/models").json(200)).iter().filter(|model| model["dynamic"] == true) {
        let fit = server
            .post("/v1/fits", &json!({"type": model["type"], "series": "sample", "save_as": "fitted"}))
            .json(200);
        assert!(
            fit["parameter_set"].is_string() && number(&fit["persistence"]) < 1.0,
            "{} {}",
            model["type"],
            fit["warnings"]
        );
        let surface = server.get("/v1/surface?parameter_set=fitted&valuation_date=2024-12-18&days=21,252&moneyness=0.95,1,1.05&paths=4096").json(200);
        // With no premia, a year at the money is near the sample's own volatility, and no point is far from it.
        for row in rows(&surface) {
            let allowed = match (row["moneyness"] == 1.0, row["days"] == 252) {
                (true, true) => 0.2,
                (true, false) | (false, true) => 0.3,
                (false, false) => 0.5,
            };
            let ratio = number(&row["implied_vol"]) / sample_volatility;
            assert!((ratio - 1.0).abs() < allowed, "{}: {ratio} at {row}", model["type"]);
        }
        assert!(!warns(&surface, "distribution"), "{surface}");
    }
}

#[test]
fn har_agrees_with_the_python_package_arch() {
    // arch 9.0.0: HARX(sqrt(rv), lags=[1, 5, 22]).fit(), whose errors are White's.
    let expected = [
        (0.0009656212026549487, 0.00027468476154267585),
        (0.2909013799114482, 0.04478917498176341),
        (0.46054005700625994, 0.0649763428481398),
        (0.13677286302286068, 0.05637337628991797),
    ];
    let fit = Server::start()
        .upload("/v1/fits?type=har_rv&rv_scale=1&newey_west_lags=0", text("examples/daily.csv"))
        .json(200);
    for (row, (estimate, error)) in rows(&fit).iter().zip(expected) {
        assert_near(&row["estimate"], estimate, 1e-12);
        assert_near(&row["std_error"], error, 1e-4 * error);
    }
}

#[test]
fn a_fit_keeps_its_provenance_and_is_saved_only_if_it_converged() {
    let (server, request) = (
        Server::start().with_sample(),
        json!({"type": "heston_nandi", "series": "sample", "until": "2023-12-29", "save_as": "hn"}),
    );
    let stopped = server.post("/v1/fits", &with(&request, json!({"max_iterations": 1}))).json(200);
    assert!(
        stopped["converged"] == false
            && stopped["parameter_set"].is_null()
            && warns(&stopped, "nothing was saved")
    );
    server.get("/v1/parameter-sets/hn").refuses(404, &[]);
    let fit = server.post("/v1/fits", &request).json(200);
    let kept = &server.get("/v1/parameter-sets/hn").json(200)["fit"];
    assert_eq!(
        (&kept["series"], &kept["until"], &kept["data_hash"]),
        (&json!("sample"), &json!("2023-12-29"), &fit["data_hash"])
    );
    assert_near(&fit["aic"], 10.0 - 2.0 * number(&fit["log_likelihood"]["returns"]), 1e-9);
    server.upload("/v1/series/sample/observations", "date,close\n2023-06-01,3000\n").json(200);
    assert_ne!(server.post("/v1/fits", &request).json(200)["data_hash"], fit["data_hash"]);
}

#[test]
fn a_flawed_history_gives_the_clean_fit_or_names_its_flaw() {
    let server = Server::start();
    let fit = |file: String| server.upload("/v1/fits?type=har_rv", file);
    let (clean, lines): (_, Vec<String>) = (
        fit(history(|_, _| {})).json(200),
        history(|_, _| {}).lines().map(|line| format!("{line}\n")).collect(),
    );
    let reversed = lines[..1].iter().chain(lines[1..].iter().rev()).cloned().collect();
    for (file, note) in [(reversed, "sorted"), (lines.concat() + &lines[9], "duplicate")] {
        let reply = fit(file).json(200);
        assert!(reply["model"] == clean["model"] && warns(&reply, note));
    }
    let set_rv = |value: &'static str| {
        history(move |row, cells| cells[2] = if row == 40 { value.into() } else { cells[2].clone() })
    };
    let date = &lines[40][..10];
    fit(set_rv("")).refuses(422, &["`rv` is missing", date]);
    fit(set_rv("0")).refuses(422, &["must be positive", "line 41"]);
    fit(set_rv("-1e-4")).refuses(422, &["must be positive", "line 41"]);
    fit(lines.concat() + &lines[40].replace("e-", "1e-")).refuses(422, &["duplicate", date]);
    fit(lines[..50].concat()).refuses(422, &["too short"]);
    fit(history(|_, cells| cells[2..5].iter_mut().for_each(|cell| scale(cell, |rv| 252.0 * rv))))
        .refuses(422, &["annualised", "line"]);
    fit(history(|_, cells| cells[2..5].iter_mut().for_each(|cell| scale(cell, f64::sqrt))))
        .refuses(422, &["volatility", "line"]);
    fit(history(|_, cells| cells[2..5].fill("0.0001".into()))).refuses(422, &["constant"]);
    fit(history(|row, cells| cells[1] = ["0.9", "-1.1"][row % 2].into()).replace("close", "log_return"))
        .refuses(422, &["percent", "line"]);
}

#[test]
fn the_recipe_beats_a_premium_out_of_sample_and_never_looks_ahead() {
    let (server, quotes) = (Server::start().with_sample(), text("examples/quotes.csv"));
    let calibrate = |query: &str, quotes: &str| {
        server.upload(&format!("/v1/calibrations?series=sample&until=2024-11-30&{query}"), quotes).json(200)
    };
    let (recipe, premium) =
        (calibrate("save_as=recipe", &quotes), calibrate("fit=p_lharg&free=premia&save_as=premium", &quotes));
    assert!(recipe["anchor"] == "vix" && premium["anchor"].is_null() && premium["free"] == json!(["nu"]));
    let dropped: f64 = recipe["filters"]["dropped"].as_object().unwrap().values().map(number).sum();
    assert_near(&recipe["count"], (quotes.lines().count() - 1) as f64 - dropped, 0.0);

    let evaluate = |more: &str, quotes: &str| {
        server
            .upload(&format!("/v1/evaluations?parameter_sets=premium,recipe&from=2024-12-01{more}"), quotes)
            .json(200)
    };
    let judged = evaluate("", &quotes);
    assert!(number(&judged["results"][1]["iv_rmse_ratio"]) < 0.25, "{}", judged["results"][1]["iv_rmse"]);
    let first_date = |reply: &Value| {
        reply["results"][1]["buckets"]
            .as_array()
            .unwrap()
            .iter()
            .find(|bucket| bucket["by"] == "date")
            .cloned()
            .unwrap()
    };
    let walked = first_date(&evaluate("&walk_forward=true&window=2", &quotes));
    assert_ne!(walked, first_date(&judged));

    // Everything after the first date judged now changes.
    let is_later = |date: &str| date > walked["bucket"].as_str().unwrap();
    let shaken = history(|_, cells| {
        if is_later(&cells[0]) {
            cells[1..].iter_mut().for_each(|cell| scale(cell, |value| 1.3 * value))
        }
    });
    server.send("PUT", "/v1/series/sample", &[], shaken).json(200);
    let flip = |line: &str| {
        if line.starts_with('2') && is_later(&line[..10]) {
            line.replace(",2025-03-21,", ",2025-04-17,")
        } else {
            line.into()
        }
    };
    let changed: String = quotes.lines().map(|line| flip(line) + "\n").collect();
    assert_eq!(calibrate("", &changed)["model"], recipe["model"]);
    assert_eq!(first_date(&evaluate("", &changed)), first_date(&judged));
    assert_eq!(first_date(&evaluate("&walk_forward=true&window=2", &changed)), walked);
    assert_ne!(evaluate("", &changed)["results"][1]["iv_rmse"], judged["results"][1]["iv_rmse"]);
    assert!(warns(&server.get("/v1/forecasts?parameter_set=recipe").json(200), "no forecast"));
}

#[test]
fn each_kind_of_calibration_lowers_the_error() {
    let server = Server::start().with_sample();
    let calibrate = |query: &str| {
        server
            .upload(&format!("/v1/calibrations?series=sample&{query}"), text("examples/chain.csv"))
            .json(200)
    };
    let start = calibrate("parameter_set=spx-heston-nandi&max_iterations=0");
    // A joint calibration gives up some of the history's likelihood for the quotes'.
    let [fitted, joint] = [0, 200]
        .map(|steps| calibrate(&format!("fit=heston_nandi&free=joint&loss=iv_rmse&max_iterations={steps}")));
    assert!(["iv_rmse", "log_likelihood"].iter().all(|key| number(&joint[key]) < number(&fitted[key])));
    for query in [
        "free=premia",
        "free=gamma,xi",
        "loss=vega_weighted",
        "loss=bucket_means",
        "filters.set=alitab&state_lag=1",
    ] {
        assert!(
            number(&calibrate(&format!("parameter_set=spx-heston-nandi&{query}"))["iv_rmse"])
                < number(&start["iv_rmse"]),
            "{query}"
        );
    }
    assert!(
        number(&calibrate("fit=practitioner_bs")["iv_rmse"])
            < number(&calibrate("fit=black_scholes")["iv_rmse"])
    );
}

#[test]
fn unusable_quotes_name_the_cause() {
    let server = Server::start().with_sample();
    let calibrate = |date: &str, quote: &str| {
        let file = format!("quote_date,spot,type,strike,days,bid,ask\n{date},100,put,95,42,{quote}\n");
        server.upload("/v1/calibrations?parameter_set=spx-harg&series=sample&free=premia", file)
    };
    calibrate("2024-12-18", "0,0").refuses(422, &["zero_or_missing_quote 1"]);
    calibrate("2024-12-18", "2,1").refuses(422, &["crossed 1"]);
    calibrate("2024-12-18", "0.01,0.02").refuses(422, &["after filtering", "price 1"]);
    calibrate("2025-06-02", "1,1.1").refuses(422, &["2025-06-02 is outside the series"]);
    calibrate("2015-06-02", "1,1.1").refuses(422, &["2015-06-02 is outside the series"]);
}

#[test]
fn har_forecasts_agree_with_the_model_and_beat_one_lag() {
    let request = json!({"series": "sample", "window": 500, "horizons": [1], "models": ["har", "har_rv", "ar1", "arfima"], "refit_every": 1});
    let reply = Server::start().with_sample().post("/v1/forecast-comparisons", &request).json(200);
    let [har, refitted, one_lag, _] = rows(&reply) else { panic!("{reply}") };
    assert_near(&refitted["rmse"], number(&har["rmse"]), 1e-9);
    assert!(
        har["count"] == 496
            && number(&one_lag["rmse"]) > number(&har["rmse"])
            && number(&one_lag["dm_statistic"]) > 0.0
    );
}
