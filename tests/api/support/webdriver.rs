//! Headless Chromium, through ChromeDriver.

use std::process::{Child, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{command, eventually, free_port, on_path, request, skip};

pub struct Browser {
    driver: Child,
    session: String,
    /// Its profile and its downloads.
    pub folder: TempDir,
}

impl Browser {
    pub fn start() -> Option<Self> {
        let (driver, chromium) = on_path("chromedriver")
            .zip(on_path("chromium"))
            .or_else(|| skip("chromium with chromedriver"))?;
        let (port, folder) = (free_port(), TempDir::new().unwrap());
        let driver = command(driver.to_str()?, folder.path())
            .arg(format!("--port={port}"))
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        let mut browser = Self { driver, session: format!("http://127.0.0.1:{port}"), folder };
        eventually(|| request("GET", &format!("{}/status", browser.session), &[], b"").ok());
        let flags = "--headless --disable-quic --no-first-run --disable-background-networking --disable-component-update \
                     --disable-sync --disable-dev-shm-usage --no-proxy-server --use-angle=swiftshader --enable-unsafe-swiftshader \
                     --window-size=1280,1250";
        let mut arguments: Vec<String> = flags.split_whitespace().map(String::from).collect();
        arguments.push(format!("--user-data-dir={}", browser.folder.path().join("profile").display()));
        arguments.extend(rustix::process::geteuid().is_root().then(|| "--no-sandbox".into()));
        let options = json!({"binary": chromium, "args": arguments, "prefs": {"download.default_directory": browser.folder.path()}});
        let wanted = json!({"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "ALL", "performance": "ALL"}});
        let created = browser.call("/session", json!({"capabilities": {"alwaysMatch": wanted}}));
        browser.session += &format!("/session/{}", created["sessionId"].as_str()?);
        Some(browser)
    }

    #[track_caller]
    pub fn call(&self, path: &str, body: Value) -> Value {
        request("POST", &format!("{}{path}", self.session), &[], body.to_string().as_bytes())
            .unwrap()
            .json(200)["value"]
            .take()
    }

    pub fn open(&self, url: &str) {
        self.call("/url", json!({"url": url}));
    }

    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        let script = format!("const $ = (selector) => document.querySelector(selector); return {expression}");
        self.call("/execute/sync", json!({"script": script, "args": []}))
    }

    #[track_caller]
    pub fn wait_until(&self, condition: &str) {
        eventually(|| (self.evaluate(&format!("Boolean({condition})")) == true).then_some(()));
    }

    #[track_caller]
    pub fn wait_for_text(&self, selector: &str, text: &str) {
        self.wait_until(&format!(
            "$('{selector}').innerText.includes({}) && !$('[aria-busy=true]')",
            json!(text)
        ));
    }

    #[track_caller]
    fn act(&self, selector: &str, action: &str, body: Value) {
        let found = self.call("/element", json!({"using": "css selector", "value": selector}));
        let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.call(&format!("/element/{id}/{action}"), body);
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.act(selector, "click", json!({}));
    }

    #[track_caller]
    pub fn press(&self, selector: &str, keys: &str) {
        self.act(selector, "value", json!({"text": keys}));
    }

    /// The entries of a log since it was last read.
    pub fn log(&self, kind: &str) -> Vec<Value> {
        serde_json::from_value(self.call("/se/log", json!({"type": kind}))).unwrap()
    }

    /// Saves a picture as base64 text, if SCREENSHOTS names a folder.
    pub fn photograph(&self, name: &str) {
        if let Ok(folder) = std::env::var("SCREENSHOTS") {
            let picture =
                request("GET", &format!("{}/screenshot", self.session), &[], b"").unwrap().json(200);
            std::fs::write(format!("{folder}/{name}.png.base64"), picture["value"].as_str().unwrap())
                .unwrap();
        }
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = request("DELETE", &self.session, &[], b"");
        let _ = self.driver.kill().and_then(|()| self.driver.wait());
    }
}
