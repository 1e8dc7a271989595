//! Walks each flow of the dashboard in a real browser.

use serde_json::{Value, json};

use crate::support::webdriver::Browser;
use crate::support::*;

const ENTER: &str = "\u{e007}";
const LEFT: &str = "\u{e012}";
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
        browser.evaluate("['smiles', 'term', 'density'].map((name) => $(`#chart-${name}`).data.length)"),
        json!([4, 2, 2])
    );
    assert_painted(browser, "#chart-surface");
    browser.photograph("surface");
    let at_the_money = "$('#chart-smiles').data[1].y[10]";
    let before = number(&browser.evaluate(at_the_money));
    browser.press("#vix", &RIGHT.repeat(4));
    browser.wait_for_text("#surface-status", "model VIX 20.00");
    assert!(number(&browser.evaluate(at_the_money)) > before + 1.0);

    browser.click("[name=compare] option[value=spx-heston-nandi]");
    browser.wait_until("$('#chart-smiles').data.length === 8");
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

fn assert_painted(browser: &Browser, canvas: &str) {
    let pixels = format!("$('{canvas}').getContext('2d').getImageData(0, 0, 9999, 500).data");
    assert!(
        number(
            &browser.evaluate(&format!("{pixels}.filter((value, at) => at % 4 === 3 && value > 0).length"))
        ) > 10_000.0
    );
}

fn drop_chain(browser: &Browser, text: &str) {
    let drop = "const files = new DataTransfer(); files.items.add(new File([arguments[0]], 'dropped.csv')); \
                document.querySelector('#chain .drop').dispatchEvent(new DragEvent('drop', {dataTransfer: files}))";
    browser.call("/execute/sync", json!({"script": drop, "args": [text]}));
}

fn cells(browser: &Browser, selector: &str) -> Vec<f64> {
    let values =
        format!("[...document.querySelectorAll('{selector}')].map((cell) => Number(cell.dataset.value))");
    serde_json::from_value(browser.evaluate(&values)).unwrap()
}

#[test]
fn a_chain_is_marked_rolled_saved_and_held() {
    let Some(browser) = Browser::start() else { return };
    let server = Server::start();
    browser.open(&server.url);
    browser.wait_for_text("#chain-status", "Choose a chain");
    browser.click("#chain-sample");
    browser.wait_for_text("#chain-status", "chain.csv is marked");
    browser.wait_for_text("#chain-figures", "99.");
    browser.wait_for_text("#aside-table", "5100");
    assert_eq!(
        browser.evaluate("$('#chart-chain').data.map((trace) => trace.name)"),
        json!(["mark", "prior", "bid", "ask"])
    );
    assert_painted(&browser, "#chart-chain-surface");
    browser.photograph("chain");
    browser.click("#chain-axis option:nth-child(3)");
    browser.wait_until("$('#chart-chain').data[0].x.every((delta) => delta >= 0.01 && delta <= 0.99)");

    browser.press("#chain-table th:nth-child(7) button", ENTER);
    let sorted = cells(&browser, "#chain-table td:nth-child(7)");
    assert!(sorted.len() > 40 && sorted.is_sorted(), "{sorted:?}");
    browser.click("#table-expiries option:last-child");
    browser.click("#table-show option[value=outside]");
    assert_eq!(cells(&browser, "#chain-table td:nth-child(3)"), [5100.0]);
    browser.click("#chain-download");
    let is_whole = |saved: &String| saved.lines().count() == text("examples/desk.csv").lines().count();
    eventually(|| std::fs::read_to_string(browser.folder.path().join("prices.csv")).ok().filter(is_whole));

    // A fall in the spot raises VIX, and time passes without an error.
    let level = || browser.evaluate("parseFloat($('#level-shown').textContent)");
    let before = number(&level());
    browser.press("#roll-form [name=spot]", &LEFT.repeat(12));
    browser.press("#roll-form [name=valuation_time]", RIGHT);
    browser.wait_for_text("#days-shown", "1 weekday");
    assert!(
        number(&level()) > before + 2.0 && browser.evaluate("$('#chart-chain').data.at(-1).name") == "moved"
    );
    browser.click("#book-sample");
    browser.wait_for_text("#book-status", "2 position(s)");
    let profits = cells(&browser, "#book-grid tr:first-child td:not(:first-child)");
    assert!(
        profits.len() == 9 && profits[..5].is_sorted() && profits[4].abs() < 5e3 && profits[8] < -1e5,
        "{profits:?}"
    );
    assert_eq!(server.get("/v1/parameter-sets/today").status, 404);
    browser.click("#save-form button");
    browser.wait_for_text("#save-status", "today@1");
    assert_clean(&browser, &server, None);

    // A message leads to its control, and what is typed there goes with the file.
    let without_spot = text("tests/fixtures/files/session_date.csv");
    // Puts and calls together would imply a spot.
    drop_chain(
        &browser,
        &Vec::from_iter(without_spot.lines().filter(|line| !line.contains(",P,"))).join("\n"),
    );
    browser.wait_for_text("#chain-status", "the spot");
    browser.click("#chain-status button");
    assert_eq!(browser.evaluate("document.activeElement.name"), "spot");
    browser.press("#chain-facts [name=spot]", "5000\u{e004}");
    browser.wait_for_text("#chain-status", "dropped.csv is marked");
    choose_file(&browser, "#chain-file", "examples/chain.csv");
    browser.wait_for_text("#chain-figures", "5416.92");
    choose_file(&browser, "#chain-file", "examples/quotes.csv");
    browser.wait_for_text("#chain-status", "and this is the last");
}

fn fit_and_calibrate(browser: &Browser) {
    browser.click("#to-fit");
    browser.wait_for_text("#fit-status", "There is no history yet");
    browser.click("#series-sample");
    browser.wait_for_text("#series-status", "history would hold 997 days");
    browser.click("#series-store");
    browser.wait_until("$('#fit-form [name=series]').value");
    choose_file(browser, "#series-file", "examples/intraday.csv");
    browser.wait_for_text("#series-status", "history would hold 1000 days");
    browser.click("#fit-form .primary");
    browser.wait_for_text("#fit-facts", "fitted@1");
    browser.wait_for_text("#diagnostics-table", "return residual");
    assert!(number(&browser.evaluate("$('#chart-fitted').data[1].y.length")) > 900.0);
    choose_file(browser, "#quotes-file", "examples/quotes.csv");
    assert_eq!(browser.evaluate("$('#calibration-form [name=parameter_set]').value"), "fitted");
    browser.click("#calibration-form [name=parameter_set] option");
    browser.evaluate("$('#calibration-form [name=until]').value = '2024-11-30'");
    browser.click("#calibration-form .primary");
    browser.wait_for_text("#calibration-facts", "calibrated@1");
    assert!(number(&browser.evaluate("$('#chart-calibration').data.length")) >= 4.0);
    browser.click("#evaluation-form .primary");
    browser.wait_for_text("#evaluation-results", "calibrated@1");
    assert_eq!(browser.evaluate("$('#evaluation-status .warning')"), Value::Null);
    browser.photograph("path");
    browser.click("#calibration-facts a[href*=chain]");
    browser.wait_until("!$('#chain').hidden");
    browser.click("#chain-sample");
    browser.wait_for_text("#chain-status", "priced with calibrated@1");
}

#[test]
fn every_flow_works() {
    let Some(browser) = Browser::start() else { return };
    let server = Server::start();
    server.post("/v1/parameter-sets", &json!({"name": "scripted", "description": SCRIPT, "model": {"type": "black_scholes", "sigma": 0.2}})).json(201);
    explore_surfaces(&browser, &server);

    fit_and_calibrate(&browser);

    browser.open(&format!(
        "{}/#view=fit&job={}",
        server.url,
        server.start_endless_job().rsplit('/').next().unwrap()
    ));
    browser.wait_until("$('#fit-status progress')");
    browser.click("#fit-status button");
    browser.wait_for_text("#fit-status", "cancelled");

    let phone = json!({"width": 380, "height": 1500, "deviceScaleFactor": 1, "mobile": false});
    browser.call("/goog/cdp/execute", json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": phone}));
    for view in ["surface", "fit", "chain"] {
        browser.click(&format!("#to-{view}"));
        browser.wait_until(&format!("!$('#{view}').hidden && !$('[aria-busy=true]') && document.documentElement.scrollWidth <= innerWidth"));
        browser.wait_until(&format!("[...document.querySelectorAll('#{view} .js-plotly-plot')].every((chart) => !chart.offsetParent || chart.layout.width < 380)"));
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
    browser.wait_for_text("#chain-status", "Choose a chain");
    assert_eq!(browser.evaluate("(location.href + document.body.innerText).includes('open-sesame')"), false);
    assert_clean(&browser, &guarded, Some("401"));
}

#[test]
fn a_second_upload_is_previewed_and_merged_and_can_be_undone() {
    let Some(browser) = Browser::start() else { return };
    let server = Server::start();
    browser.open(&format!("{}/#view=fit", server.url));
    browser.wait_for_text("#fit-status", "There is no history yet");
    let first_day = || server.get("/v1/series/history").json(200)["results"][0].take();
    let store = || {
        browser.click("#series-store");
        browser.wait_for_text("#series-status", "history holds 124 days");
    };
    choose_file(&browser, "#series-file", "tests/fixtures/files/index_daily.csv");
    browser.wait_for_text("#series-status", "would hold");
    store();
    choose_file(&browser, "#series-file", "tests/fixtures/files/VIX_History.csv");
    browser.wait_for_text("#series-results", "vix\t124\t0\t0");
    assert!(first_day()["vix"].is_null());
    store();
    assert!(first_day()["close"] == 5000.06 && first_day()["vix"] == 15.12);
    browser.click("#series-undo");
    browser.wait_for_text("#series-results", "vix\t0\t0\t124");
    assert!(first_day()["close"] == 5000.06 && first_day()["vix"].is_null());
}
