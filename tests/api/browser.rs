//! Walks each flow of the dashboard in a real browser.

use serde_json::{Value, json};

use crate::support::webdriver::Browser;
use crate::support::*;

const ENTER: &str = "\u{e007}";
const RIGHT: &str = "\u{e014}";
const SCRIPT: &str = "<script>window.injected = true</script><img src=x onerror='window.injected = true'>";

/// Since the last call, the console showed only the refusals expected, and every request went to the service.
fn assert_clean(browser: &Browser, server: &Server, refusal: Option<&str>) {
    let is_expected = |entry: &Value| {
        refusal.is_some_and(|status| entry["message"].to_string().contains(&format!("status of {status}")))
    };
    let errors: Vec<Value> = browser
        .log("browser")
        .into_iter()
        .filter(|entry| entry["level"] == "SEVERE" && !is_expected(entry))
        .collect();
    assert_eq!(errors, [] as [Value; 0]);
    let events = browser
        .log("performance")
        .into_iter()
        .map(|entry| serde_json::from_str::<Value>(entry["message"].as_str().unwrap()).unwrap());
    let urls: Vec<String> = events
        .filter_map(|event| event["message"]["params"]["request"]["url"].as_str().map(String::from))
        .collect();
    assert!(urls.iter().any(|url| url.starts_with(&server.url)));
    assert_eq!(urls.iter().find(|url| url.starts_with("http") && !url.starts_with(&server.url)), None);
}

fn choose_file(browser: &Browser, input: &str, file: &str) {
    browser.press(input, path(file).to_str().unwrap());
}

fn explore_surfaces(browser: &Browser, server: &Server) {
    browser.open(&format!("{}/#view=surface&set=spx-zm-jlharg&vix=18", server.url));
    browser.wait_for_text("#surface-status", "model VIX 18.00");
    assert_eq!(
        browser.evaluate(
            "['surface', 'smiles', 'term', 'density'].map((name) => $(`#chart-${name}`).data.length)"
        ),
        json!([1, 4, 2, 2])
    );
    browser.photograph("surface");
    let at_the_money = "$('#chart-surface').data[0].z[2][10]";
    let before = number(&browser.evaluate(at_the_money));
    browser.press("#vix", &RIGHT.repeat(4));
    browser.wait_for_text("#surface-status", "model VIX 20.00");
    assert!(number(&browser.evaluate(at_the_money)) > before + 1.0);

    browser.click("[name=compare] option[value=spx-heston-nandi]");
    browser.wait_until("$('#chart-surface').data.length === 2");
    let link = browser.evaluate("location.href");
    browser.open("about:blank");
    browser.open(link.as_str().unwrap());
    browser.wait_for_text("#surface-status", "model VIX 20.00");
    browser.wait_for_text("#surface-curl", "parameter_set=spx-heston-nandi&vix=20");
    browser.press("#theme", ENTER);
    assert_eq!(browser.evaluate("getComputedStyle(document.documentElement).colorScheme"), "dark");
    browser.photograph("compared-dark");
    browser.click("#theme");

    browser.click("#surface-form [name=set] option[value=scripted]");
    browser.wait_for_text("#surface-about", SCRIPT);
    assert_eq!(
        browser.evaluate("[window.injected ?? null, $('#surface-about').children.length]"),
        json!([null, 0])
    );
}

fn price_a_chain(browser: &Browser) {
    browser.press("#to-chain", ENTER);
    browser.wait_for_text("#chain-status", "Choose a chain");
    let drop = "const files = new DataTransfer(); files.items.add(new File([arguments[0]], 'chain.csv')); \
                document.querySelector('#chain .drop').dispatchEvent(new DragEvent('drop', {dataTransfer: files}))";
    browser.call("/execute/sync", json!({"script": drop, "args": [text("examples/chain.csv")]}));
    browser.wait_for_text("#chain-status", "88 options of 2024-12-18");
    assert_eq!(
        browser.evaluate("$('#chart-chain').data.map((trace) => trace.name)"),
        json!(["", "market, bid to ask", "model"])
    );
    browser.photograph("chain");
    browser.press("#chain-table th:nth-child(9) button", ENTER);
    let sorted: Vec<f64> = serde_json::from_value(browser.evaluate("[...document.querySelectorAll('#chain-table td:nth-child(9)')].map((cell) => Number(cell.dataset.value))")).unwrap();
    assert!(sorted.len() == 11 && sorted.is_sorted(), "{sorted:?}");
    browser.click("#chain-download");
    eventually(|| {
        std::fs::read_to_string(browser.folder.path().join("prices.csv"))
            .ok()
            .filter(|saved| saved.lines().count() == 89)
    });
}

fn fit_and_calibrate(browser: &Browser) {
    browser.click("#to-fit");
    browser.wait_for_text("#fit-status", "There is no series yet");
    choose_file(browser, "#series-file", "examples/daily.csv");
    browser.click("#series-form button");
    browser.wait_for_text("#fit-status", "history holds 997 days");
    browser.click("#fit-form button");
    browser.wait_for_text("#fit-facts", "fitted@1");
    browser.wait_for_text("#fit-table", "Standard error");
    assert!(number(&browser.evaluate("$('#chart-fitted').data[1].y.length")) > 900.0);
    browser.photograph("fit");
    choose_file(browser, "#quotes-file", "examples/quotes.csv");
    browser.click("#calibrate-form button");
    browser.wait_for_text("#fit-facts", "calibrated@1");
    browser.wait_for_text("#fit-facts", "Volatility RMSE");
    browser.photograph("calibration");
    browser.click("#fit-facts a");
    browser.wait_for_text("#surface-status", "calibrated@1");
}

#[test]
fn every_flow_works() {
    let Some(browser) = Browser::start() else { return };
    let server = Server::start();
    server.post("/v1/parameter-sets", &json!({"name": "scripted", "description": SCRIPT, "model": {"type": "black_scholes", "sigma": 0.2}})).json(201);
    explore_surfaces(&browser, &server);
    price_a_chain(&browser);
    fit_and_calibrate(&browser);

    browser.open(&format!(
        "{}/#view=fit&job={}",
        server.url,
        server.start_endless_job().rsplit('/').next().unwrap()
    ));
    browser.wait_until("$('#job-progress').offsetParent");
    browser.click("#job-cancel");
    browser.wait_for_text("#fit-status", "cancelled");

    let phone = json!({"width": 380, "height": 1500, "deviceScaleFactor": 1, "mobile": false});
    browser.call("/goog/cdp/execute", json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": phone}));
    for view in ["surface", "fit", "chain"] {
        browser.click(&format!("#to-{view}"));
        browser.wait_until(&format!("!$('#{view}').hidden && !$('[aria-busy=true]') && document.documentElement.scrollWidth <= innerWidth"));
        browser.wait_until(&format!("[...document.querySelectorAll('#{view} .chart')].every((chart) => !chart.offsetParent || chart.layout.width < 380)"));
        browser.photograph(&format!("narrow-{view}"));
    }
    assert_clean(&browser, &server, None);

    choose_file(&browser, "#chain-file", "examples/daily.csv");
    browser.wait_for_text("#chain-status", "no column gives the strike");
    assert_eq!(browser.evaluate("$('#chain-results').hidden"), true);
    browser.photograph("error");
    browser.open(&format!("{}/docs", server.url));
    browser.wait_for_text("body", "Price a chain");
    assert_clean(&browser, &server, Some("422"));

    let guarded = Server::with(&["--read-keys", "open-sesame"], &[]);
    browser.open(&guarded.url);
    browser.wait_for_text("#app-status", "API key");
    browser.press("#key", &format!("open-sesame{ENTER}"));
    browser.wait_for_text("#surface-status", "model VIX");
    assert_eq!(browser.evaluate("(location.href + document.body.innerText).includes('open-sesame')"), false);
    assert_clean(&browser, &guarded, Some("401"));
}

#[test]
fn a_second_upload_is_merged_or_refused_and_can_be_undone() {
    let Some(browser) = Browser::start() else { return };
    let server = Server::start();
    browser.open(&format!("{}/#view=fit", server.url));
    browser.wait_for_text("#fit-status", "There is no series yet");
    let upload = |file: &str, outcome: &str| {
        choose_file(&browser, "#series-file", &format!("tests/fixtures/files/{file}"));
        browser.click("#series-form button");
        browser.wait_for_text("#fit-status", outcome);
    };
    let first_day = || server.get("/v1/series/history").json(200)["results"][0].take();
    upload("index_daily.csv", "history holds 124 days");
    upload("VIX_History.csv", "Nothing was changed");
    browser.click("#series-form option[value=vix]");
    upload("VIX_History.csv", "vix: 124 added");
    browser.photograph("merged");
    assert!(first_day()["close"] == 5000.06 && first_day()["vix"] == 15.12);
    browser.click("#series-undo");
    browser.wait_for_text("#fit-status", "vix: 124 removed");
    assert!(first_day()["close"] == 5000.06 && first_day()["vix"].is_null());
}
