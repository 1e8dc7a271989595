//! Runs the commands in the manual, and the clients that ship with it.

use std::path::Path;

use serde_json::Value;

use crate::support::*;

/// The page's blocks in a language, as one script that calls this server.
fn script(page: &str, language: &str, server: &Server) -> String {
    let (page, fence) = (text(page), format!("```{language}\n"));
    let blocks: Vec<&str> =
        page.split(&fence).skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(!blocks.is_empty());
    blocks.concat().replace("http://localhost:8080", &server.url)
}

/// Runs a script in the server's folder, so that commands and the service share a store.
fn run(interpreter: &[&str], script: &str, server: &Server) -> String {
    let folder = server.folder.path();
    let _ = std::os::unix::fs::symlink(path("examples"), folder.join("examples"));
    let search =
        format!("{}:{}", Path::new(PROGRAM).parent().unwrap().display(), std::env::var("PATH").unwrap());
    let output = command(interpreter[0], folder)
        .args(&interpreter[1..])
        .arg(script)
        .env("PATH", search)
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(
        output.status.success() && !printed.contains("about:blank"),
        "{printed}\n{}",
        String::from_utf8_lossy(&output.stderr)
    );
    printed
}

const BASH: [&str; 4] = ["bash", "-eo", "pipefail", "-c"];

#[test]
fn the_tutorial_runs() {
    let server = Server::start();
    let printed = run(&BASH, &format!("exec 2>&1\n{}", script("docs/tutorial.md", "sh", &server)), &server);
    assert_eq!(
        printed.lines().find(|line| line.starts_with("warning:") || line.contains("\"warnings\":[\"")),
        None
    );
    assert!(
        [
            "set aside",
            "pnl",
            "std_error",
            "fitted@1",
            "iv_rmse_ratio",
            "verdict",
            "\"state_date\":\"2024-12-23\""
        ]
        .iter()
        .all(|word| printed.contains(word)),
        "{printed}"
    );
}

#[test]
fn the_examples_on_the_reference_pages_run() {
    let server = Server::start();
    let pages = [
        ("volatility", "fair_strike"),
        ("american", "dividends"),
        ("book", "pnl"),
        ("api", "state_source"),
        ("time", "1.615"),
        ("markets", "+02:00"),
        ("store", "version(s) added"),
        ("history", "rsv_up"),
        ("marks", "today@2"),
        ("estimation", "iv_rmse"),
    ];
    for (page, word) in pages {
        let printed =
            run(&BASH, &format!("exec 2>&1\n{}", script(&format!("docs/{page}.md"), "sh", &server)), &server);
        assert!(printed.contains(word) && !printed.contains("long-run mean"), "{page}: {printed}");
        // A block of text straight after a command is what that prints.
        for shown in text(&format!("docs/{page}.md")).split("```\n\n```text\n").skip(1) {
            let shown = shown.split("\n```").next().unwrap();
            assert!(printed.contains(shown), "{page} shows\n{shown}\nand prints\n{printed}");
        }
    }
}

#[test]
fn the_curl_examples_run() {
    let server = Server::start();
    let first: String = script("README.md", "sh", &server)
        .split_inclusive('\n')
        .filter(|line| !line.starts_with("cargo"))
        .collect();
    assert!(run(&BASH, &first, &server).contains("market_implied_vol"));
    assert!(run(&BASH, &script("docs/clients.md", "sh", &server), &server).contains("succeeded"));
}

/// A Python that has what the examples need.
fn python(server: &Server) -> Option<&'static str> {
    let has_modules = |python: &&str| {
        let output = command(python, server.folder.path())
            .args(["-c", "import matplotlib, pandas, requests"])
            .output();
        output.is_ok_and(|output| output.status.success())
    };
    ["python3", "/usr/bin/python3"]
        .into_iter()
        .find(has_modules)
        .or_else(|| skip("pandas with requests and matplotlib"))
}

#[test]
fn the_python_package_and_examples_run() {
    let server = Server::start();
    let Some(python) = python(&server) else { return };
    assert!(
        run(&[python, "-c"], &script("docs/clients.md", "python", &server), &server)
            .contains("implied_vol_diff")
    );
    let [package, program] =
        [format!("PYTHONPATH={}", path("python").display()), format!("SMILECAST_PROGRAM={PROGRAM}")];
    let with_package = ["env", &package, &program, "PYTHONDONTWRITEBYTECODE=1", python];
    run(
        &[&with_package[..], &["-m", "unittest", "discover"]].concat(),
        path("python/tests").to_str().unwrap(),
        &server,
    );
    assert!(
        run(&[&with_package[..], &["-c"]].concat(), &script("docs/python.md", "python", &server), &server)
            .contains("hedge_delta")
    );
}

#[test]
fn the_grafana_panels_ask_for_columns_that_exist() {
    let (server, dashboard): (_, Value) =
        (Server::start(), serde_json::from_str(&text("deploy/grafana.json")).unwrap());
    for target in dashboard["panels"].as_array().unwrap().iter().map(|panel| &panel["targets"][0]) {
        let table = server
            .get(
                &target["url"]
                    .as_str()
                    .unwrap()
                    .replace("${service}", "")
                    .replace("${set}", "spx-harg")
                    .replace("${vix}", ""),
            )
            .json(200);
        assert!(
            target["columns"]
                .as_array()
                .unwrap()
                .iter()
                .all(|column| table[0][column["selector"].as_str().unwrap()].is_number()),
            "{target}"
        );
    }
}

#[test]
fn commands_report_errors_by_flag_and_leave_no_store_behind() {
    let folder = tempfile::TempDir::new().unwrap();
    let run = |arguments: &str| command(PROGRAM, folder.path()).args(arguments.split(' ')).output().unwrap();
    let refused = run("surface --parameter-set spx-harg --dividend-yield 99");
    assert!(refused.status.code() == Some(1) && refused.stderr.starts_with(b"error: --dividend-yield: "));
    let surface: Value = serde_json::from_slice(
        &run("surface --parameter-set spx-harg --rate -0.01 --deltas -0.25,0.25 --format rows").stdout,
    )
    .unwrap();
    assert_eq!((&surface[0]["type"], &surface[1]["delta"]), (&"put".into(), &0.25.into()));
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn every_notice_is_in_the_manual() {
    let page = text("docs/notices.md");
    let declared: String = sources("src")
        .into_iter()
        .filter(|(file, _)| file.ends_with("/notice.rs"))
        .map(|(_, source)| source)
        .collect();
    let codes: Vec<&str> = declared
        .lines()
        .filter_map(|line| line.trim().strip_prefix("pub")?.split_once(" = \"")?.1.split('"').next())
        .collect();
    assert!(codes.len() > 90);
    codes.iter().for_each(|code| assert!(page.contains(&format!("`{code}`")), "{code}"));
}

#[test]
fn each_commands_help_has_an_example_that_runs() {
    let server = Server::start();
    let commands = "read realized fit filter diagnose calibrate evaluate mark price scenarios variance-swaps implied surface moments \
        density simulate forecast compare-forecasts";
    let script = format!(
        "for name in {commands}; do example=$(smilecast $name --help | grep ^Example:); ${{example#Example:}}; done"
    );
    assert!(run(&BASH, &script, &server).contains("pnl"));
}

#[test]
fn a_long_chain_is_summarised_in_a_terminal() {
    let printed = run(&BASH, "smilecast implied examples/desk.csv", &Server::start());
    assert!(
        printed.contains("a summary of") && printed.contains("atm_vol") && printed.lines().count() < 30,
        "{printed}"
    );
}
