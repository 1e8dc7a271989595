//! The spacing and the gaps of a history, on every route.

use crate::support::*;

fn sample_without(dropped: impl Fn(&str) -> bool) -> String {
    text("examples/daily.csv").split_inclusive('\n').filter(|line| !dropped(line)).collect()
}

#[test]
fn no_return_spans_a_gap() {
    let (server, gapped) = (Server::start(), sample_without(|line| line.starts_with("2023")));
    let fit = server.upload("/v1/fits?type=heston_nandi", &gapped).json(200);
    // The same days, each with its own return stated, but for the one after the gap.
    let closes: Vec<(&str, f64)> = gapped
        .lines()
        .skip(1)
        .map(|line| (&line[..10], line.split(',').nth(1).unwrap().parse().unwrap()))
        .collect();
    let daily = closes.windows(2).filter(|pair| pair[1].0 != "2024-01-02");
    let returns: String =
        daily.map(|pair| format!("{},{}\n", pair[1].0, (pair[1].1 / pair[0].1).ln())).collect();
    assert_eq!(
        fit["model"],
        server.upload("/v1/fits?type=heston_nandi", format!("date,log_return\n{returns}")).json(200)["model"]
    );
    assert!(
        notices(&fit, "gaps") && notices(&fit, "returns_unknown") && warns(&fit, "250 session(s)"),
        "{}",
        fit["warnings"]
    );

    server.put("/v1/series/gapped", &gapped).json(200);
    let routes = [
        server.get("/v1/surface?parameter_set=spx-harg&series=gapped&valuation_date=2024-12-18"),
        server.upload("/v1/prices?parameter_set=spx-harg&series=gapped", text("examples/chain.csv")),
        server.upload(
            "/v1/calibrations?parameter_set=spx-harg&free=premia&series=gapped",
            text("examples/chain.csv"),
        ),
        server.upload("/v1/evaluations?parameter_sets=spx-harg&series=gapped", text("examples/chain.csv")),
        server.upload("/v1/forecast-comparisons?models=har,heston_nandi&horizons=1", &gapped),
    ];
    routes.iter().for_each(|reply| assert!(notices(&reply.json(200), "gaps"), "{}", reply.body));
}

#[test]
fn a_blank_return_is_reported() {
    let fit = Server::start().upload("/v1/fits?type=heston_nandi", file("blank_return.csv")).json(200);
    assert!(warns(&fit, "1 session(s) are missing, the first being 2024-03-28"), "{}", fit["warnings"]);
}

#[test]
fn a_history_that_is_not_daily_is_refused() {
    let server = Server::start();
    server.upload("/v1/fits?type=heston_nandi", file("investing_weekly.csv")).refuses(422, &["not daily"]);
    server
        .put("/v1/series/weekly", file("investing_weekly.csv"))
        .refuses(422, &["not daily", "4.8 sessions"]);
    let thinned =
        sample_without(|line| line.starts_with("2021") && !["01", "08", "15", "22"].contains(&&line[8..10]));
    server
        .upload("/v1/surface?parameter_set=spx-heston-nandi", thinned)
        .refuses(422, &["not daily: from 2021-"]);
}

#[test]
fn closes_carried_over_weekends_are_no_days() {
    let (server, plain) = (Server::start(), String::from_utf8(file("index_daily.csv")).unwrap());
    let with_weekend = |line: &str| match line[..10].parse::<jiff::civil::Date>() {
        Ok(day) if day.weekday() == jiff::civil::Weekday::Friday => {
            format!("{line}\n{}{}\n", day.tomorrow().unwrap(), &line[10..])
        }
        _ => format!("{line}\n"),
    };
    let filled: String = plain.lines().map(with_weekend).collect();
    let [clean, padded] =
        [plain, filled].map(|history| server.upload("/v1/fits?type=heston_nandi", history).json(200));
    assert!(padded["model"] == clean["model"] && notices(&padded, "rows_without_session"));
}

/// The sample's dates, each with the given columns of a row that `from` picks.
fn sample_columns(header: &str, columns: &[&str], from: impl Fn(usize) -> usize) -> String {
    let sample = text("examples/daily.csv");
    let lines: Vec<Vec<&str>> = sample.lines().map(|line| line.split(',').collect()).collect();
    let cell = |row: usize, name: &&str| {
        lines[1 + from(row)][lines[0].iter().position(|each| each == name).unwrap()]
    };
    let line = |row: usize| {
        format!(
            "{},{}\n",
            lines[1 + row][0],
            columns.iter().map(|name| cell(row, name)).collect::<Vec<_>>().join(",")
        )
    };
    format!("date,{header}\n") + &(0..lines.len() - 1).map(line).collect::<String>()
}

#[test]
fn closes_that_were_filled_forward_are_reported() {
    let filled = sample_columns("close", &["close"], |row| row - row % 5);
    assert!(notices(
        &Server::start().upload("/v1/fits?type=heston_nandi", filled).json(200),
        "filled_closes"
    ));
}

#[test]
fn vix_is_not_taken_for_the_closes_that_a_series_lacks() {
    let server = Server::start();
    server.put("/v1/series/rv", sample_columns("rv", &["rv"], |row| row)).json(200);
    server
        .upload("/v1/series/rv/observations", sample_columns("close", &["vix"], |row| row))
        .refuses(422, &["columns=vix:"]);
}

#[test]
fn doubtful_units_are_reported_when_written_and_when_used() {
    let server = Server::start().with_sample();
    let merge = |file: &str| server.upload("/v1/series/sample/observations", file).json(200);
    assert!(notices(&merge("date,rate\n2024-12-17,0.32\n"), "percent_carry"));
    let close = rows(&server.get("/v1/series/sample").json(200)).last().unwrap()["close"].clone();
    merge(&format!("date,close,rv\n2024-12-19,{close},0.0103\n"));
    let surface = |date| {
        server
            .get(&format!("/v1/surface?parameter_set=spx-harg&series=sample&valuation_date={date}"))
            .json(200)
    };
    assert!(
        notices(&surface("2024-12-19"), "variance_spike")
            && !notices(&surface("2024-12-18"), "variance_spike")
    );
}

#[test]
fn a_series_keeps_its_calendar() {
    let server = Server::start();
    server
        .put("/v1/series/abroad?calendar=weekdays", "date,close\n2024-07-03,100\n2024-07-04,101\n")
        .json(200);
    let merged = server.upload("/v1/series/abroad/observations", "date,close\n2024-07-05,102\n").json(200);
    assert!(
        !notices(&merged, "rows_without_session")
            && !notices(&server.get("/v1/series/abroad").json(200), "rows_without_session")
    );
}

#[test]
fn daily_ranges_stand_in_for_realized_variance() {
    let server = Server::start();
    let measured = sample_columns("close,rv", &["close", "rv"], |row| row);
    let bar = |line: &str| {
        let cells: Vec<&str> = line.split(',').collect();
        let [close, rv] = [cells[1], cells[2]].map(|cell| cell.parse::<f64>().unwrap());
        format!("{},{close},{},{close},{close},0\n", cells[0], close * (4.0 * 2f64.ln() * rv).sqrt().exp())
    };
    let bars =
        format!("Date,Open,High,Low,Close,Volume\n{}", measured.lines().skip(1).map(bar).collect::<String>());
    let [from_rv, from_bars] =
        [&measured, &bars].map(|file| server.upload("/v1/fits?type=har_rv", file).json(200));
    assert_near(&from_bars["model"]["beta_d"], number(&from_rv["model"]["beta_d"]), 1e-8);
    assert!(notices(&from_bars, "ranges_used") && !notices(&from_rv, "ranges_used"));

    // An index's own bars must not replace the stored ones, and the series must survive being saved as CSV.
    server.put("/v1/series/bars", &bars).json(200);
    let stored = server
        .upload(
            "/v1/series/bars/observations?columns=vix3m:CLOSE",
            "DATE,OPEN,HIGH,LOW,CLOSE\n12/17/2024,20,21,19,20.5\n",
        )
        .json(200);
    assert_eq!(
        (stored["changes"].as_array().unwrap().len(), &stored["changes"][0]["column"]),
        (1, &serde_json::json!("vix3m"))
    );
    server.put("/v1/series/copy", server.get("/v1/series/bars?format=csv").body).json(200);
    assert_eq!(
        server.get("/v1/series/copy").json(200)["results"],
        server.get("/v1/series/bars").json(200)["results"]
    );
}

#[test]
fn the_three_header_rows_of_yfinance_are_read() {
    let file = "Price,Close,High,Low,Open,Volume\nTicker,^GSPC,^GSPC,^GSPC,^GSPC,^GSPC\nDate,,,,,\n2024-03-12,100.5,101,99,100,7\n2024-03-13,101.5,102,100,101,8\n";
    let stored = Server::start().put("/v1/series/yahoo", file).json(200);
    assert_eq!((&stored["count"], &stored["columns"]), (&2.into(), &"close,high,low".into()));
}
