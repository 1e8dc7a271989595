//! The papers' further methods: overnight returns, extreme days, filtered histories, diagnostics and Keer's filter.

use serde_json::{Value, json};

use crate::support::*;

fn described<'a>(reply: &'a Value, source: &str, series: &str) -> &'a Value {
    rows(reply).iter().find(|row| row["source"] == source && row["series"] == series).unwrap()
}

#[test]
fn the_overnight_return_goes_to_its_own_side() {
    let day = |date: &str, prices: [f64; 4]| {
        (0..4)
            .map(|at| json!({"timestamp": format!("{date} 09:3{at}:00"), "price": prices[at]}))
            .collect::<Vec<_>>()
    };
    let prices =
        [day("2024-01-02", [100.0, 101.0, 99.0, 100.0]), day("2024-01-03", [97.0, 98.0, 97.0, 99.0])]
            .concat();
    let (server, request) = (Server::start(), json!({"prices": prices, "interval_seconds": 60}));
    let plain = server.post("/v1/realized-measures", &request).json(200)["results"][1].take();
    let whole = server.post("/v1/realized-measures", &with(&request, json!({"overnight": true}))).json(200);
    assert_eq!((rows(&whole).len(), &whole["cleaning"]["without_overnight"]), (1, &json!(1)));
    for (measure, added) in [
        ("rv", 0.97f64.ln().powi(2)),
        ("rsv_down", 0.97f64.ln().powi(2)),
        ("rsv_up", 0.0),
        ("bv", 0.97f64.ln().powi(2)),
    ] {
        assert_near(&whole["results"][0][measure], number(&plain[measure]) + added, 1e-15);
    }
}

#[test]
fn an_extreme_day_is_left_out_of_a_fit() {
    let server = Server::start().with_sample();
    let mut history = server.get("/v1/series/sample").json(200)["results"].take();
    let mut theta = |rv: f64, more: Value| {
        history[500]["rv"] = rv.into();
        let reply = server
            .post("/v1/fits", &with(&json!({"type": "harg", "history": history, "rv_scale": 1}), more))
            .json(200);
        number(&reply["model"]["theta"])
    };
    let trimmed = json!({"extreme_deviations": 4});
    assert!((theta(0.004, trimmed.clone()) / theta(0.003, trimmed) - 1.0).abs() < 0.02);
    assert!(theta(0.004, json!({})) > 1.1 * theta(0.004, json!({"extreme_deviations": 4})));
}

#[test]
fn a_filtered_history_is_the_recursion_by_hand() {
    let server = Server::start().with_sample();
    let model = json!({"type": "heston_nandi", "lambda": 2.0, "omega": 1e-6, "alpha": 3e-6, "beta": 0.85, "gamma": 150.0});
    let reply = server.post("/v1/filtered-history", &json!({"model": model, "series": "sample"})).json(200);
    for pair in rows(&reply).windows(2) {
        let [h, x] = ["fitted_variance", "excess_return"].map(|key| number(&pair[0][key]));
        let next = 1e-6 + 0.85 * h + 3e-6 * ((x - 2.0 * h) / h.sqrt() - 150.0 * h.sqrt()).powi(2);
        assert_near(&pair[0]["state_h"], next, 1e-15);
        assert_near(&pair[1]["fitted_variance"], next, 1e-15);
        assert_near(&pair[0]["return_residual"], x / h.sqrt(), 1e-12);
    }
    assert!(rows(&reply).len() > 900);
}

#[test]
fn every_model_is_filtered_and_diagnosed() {
    let server = Server::start().with_sample();
    for model in dynamic_models(&server).into_iter().filter(|model| model["type"] != "black_scholes") {
        let request = json!({"model": model, "series": "sample"});
        let filtered = server.post("/v1/filtered-history", &request).json(200);
        assert_eq!(rows(&filtered).last().unwrap()["date"], "2024-12-18");
        assert_eq!(rows(&filtered)[0]["burst"].is_boolean(), model["type"] == "varg_b");
        let reply = server.post("/v1/diagnostics", &with(&request, json!({"simulated_days": 500}))).json(200);
        assert_eq!(described(&reply, "simulation", "return")["count"], 500, "{model}");
    }
}

#[test]
fn diagnostics_agree_with_theory() {
    let server = Server::start().with_sample();
    // ARG's returns are normal given their variance, up to a small drift.
    let model = json!({"type": "arg", "lambda": 0, "theta": 2.8e-5, "delta": 1.2, "beta_d": 24000});
    let reply = server.post("/v1/diagnostics", &json!({"model": model, "simulated_days": 40000})).json(200);
    let standardised = described(&reply, "simulation", "return_over_rv");
    for (statistic, value, within) in [
        ("std_dev", 1.0, 0.015),
        ("kurtosis", 3.0, 0.1),
        ("ar1", 0.0, 0.02),
        ("distance_from_normal", 0.0, 0.01),
    ] {
        assert_near(&standardised[statistic], value, within);
    }
    assert!(
        number(&standardised["jarque_bera_p"]) > 0.001
            && number(&described(&reply, "simulation", "return")["jarque_bera_p"]) < 1e-9
    );
    assert!(number(&described(&reply, "simulation", "realized_volatility")["ljung_box_p"]) < 1e-9);

    // Keer's Appendix B: a fitted HAR model's paths remember volatility as the series does.
    server.post("/v1/fits", &json!({"type": "har_rv", "series": "sample", "save_as": "har"})).json(200);
    let reply = server.get("/v1/diagnostics?parameter_set=har&simulated_days=50000").json(200);
    let memory = |source| number(&described(&reply, source, "realized_volatility")["ar1"]);
    assert!((memory("history") - memory("simulation")).abs() < 0.1, "{reply}");
}

#[test]
fn keer_wants_a_weekly_option_to_have_traded_that_day() {
    let row = |step: i32| {
        format!("put,{},2024-03-15,{},2024-03-{}\n", 4990 - 10 * step, 0.2, if step == 3 { 11 } else { 12 })
    };
    let chain =
        format!("type,strike,expiry,implied_vol,lastTradeDate\n{}", (0..14).map(row).collect::<String>());
    let query = "parameter_sets=spx-harg&spot=5000&rate=0&dividend_yield=0&valuation_date=2024-03-12&filters.set=keer";
    let reply = Server::start().upload(&format!("/v1/evaluations?{query}"), chain).json(200);
    assert_eq!(reply["filters"]["dropped"]["not_traded_today"], 1);
}

#[test]
fn each_papers_model_prices_at_once() {
    let server = Server::start();
    for name in ["varg-b", "dcs", "arv", "bpjvm", "har-rv"] {
        let reply =
            server.get(&format!("/v1/surface?parameter_set=spx-{name}&days=252&moneyness=1")).json(200);
        // The sample's volatility is 20.8%.
        assert_near(&rows(&reply)[0]["implied_vol"], 0.208, 0.2 * 0.208);
    }
}

#[test]
fn calibrations_from_different_starts_end_together() {
    let server = Server::start().with_sample();
    let error = |more: &str| {
        let reply = server.upload(
            &format!("/v1/calibrations?series=sample&from=2024-12-18&{more}"),
            text("examples/quotes.csv"),
        );
        number(&reply.json(200)["iv_rmse"])
    };
    let (fitted, built_in) = (error("fit=arv"), error("parameter_set=spx-arv"));
    assert!((fitted - built_in).abs() < 0.001, "{fitted} {built_in}");
    assert!(fitted <= error("fit=arv&one_start=true") && fitted <= error("fit=arv&free=premia"));
}

#[test]
fn what_a_history_lacks_is_not_taken_for_zero() {
    let server = Server::start().with_sample();
    let mut history = server.get("/v1/series/sample").json(200)["results"].take();
    history[9]["rsv_down"] = Value::Null;
    history[9]["rsv_up"] = Value::Null;
    let reply = server.post("/v1/diagnostics", &json!({"history": history})).json(200);
    assert!(
        notices(&reply, "missing_values") && !column(&reply, "series").contains(&"skew_component".into())
    );
    let variances: Vec<Value> =
        history.as_array().unwrap().iter().map(|day| json!({"date": day["date"], "rv": day["rv"]})).collect();
    let reply = server
        .post("/v1/filtered-history", &json!({"parameter_set": "spx-harg", "history": variances}))
        .json(200);
    assert!(column(&reply, "return_residual").iter().all(Value::is_null));
}

#[test]
fn a_simulated_har_model_keeps_its_level() {
    let server = Server::start().with_sample();
    for kind in ["har_rv", "har_bpv"] {
        server.post("/v1/fits", &json!({"type": kind, "series": "sample", "save_as": "har"})).json(200);
        let reply = server.get("/v1/diagnostics?parameter_set=har&simulated_days=50000").json(200);
        let level = |source| number(&described(&reply, source, "realized_volatility")["mean"]);
        assert!((level("simulation") / level("history") - 1.0).abs() < 0.1, "{reply}");
    }
}
