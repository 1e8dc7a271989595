//! Starts the program, and talks to it.

pub mod postgres;
pub mod webdriver;

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_smilecast");

pub fn path(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

pub fn text(relative: &str) -> String {
    std::fs::read_to_string(path(relative)).unwrap()
}

/// Each Rust file under a folder, with its path from the project's root.
pub fn sources(folder: &str) -> Vec<(String, String)> {
    let read = |entry: std::io::Result<std::fs::DirEntry>| {
        let inner = format!("{folder}/{}", entry.unwrap().file_name().to_string_lossy());
        match inner.ends_with(".rs") {
            true => vec![(inner.clone(), text(&inner))],
            false if path(&inner).is_dir() => sources(&inner),
            false => Vec::new(),
        }
    };
    std::fs::read_dir(path(folder)).unwrap().flat_map(read).collect()
}

/// A made-up file from `tests/fixtures/files`.
pub fn file(name: &str) -> Vec<u8> {
    std::fs::read(path("tests/fixtures/files").join(name)).unwrap()
}

/// A command that the caller's own settings cannot reach.
pub fn command(program: &str, folder: &Path) -> Command {
    let mut command = Command::new(program);
    for (name, _) in
        std::env::vars().filter(|(name, _)| name.starts_with("SMILECAST") || name == "DATABASE_URL")
    {
        command.env_remove(name);
    }
    command.current_dir(folder).env("NO_PROXY", "*").env("no_proxy", "*");
    command
}

pub fn on_path(program: &str) -> Option<PathBuf> {
    std::env::split_paths(&std::env::var_os("PATH")?)
        .map(|folder| folder.join(program))
        .find(|path| path.is_file())
}

/// Says that a test was skipped; in CI, fails it.
pub fn skip<T>(missing: &str) -> Option<T> {
    assert!(std::env::var_os("CI").is_none(), "{missing} is not installed");
    // The test harness would swallow eprintln!.
    let notice = format!(
        "skipped {}: {missing} is not installed\n",
        std::thread::current().name().unwrap_or("a test")
    );
    std::io::stderr().write_all(notice.as_bytes()).unwrap();
    None
}

pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Waits for something that must happen; the limit only keeps a failure from hanging.
#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(started.elapsed() < Duration::from_secs(90), "it never happened");
        std::thread::sleep(Duration::from_millis(30));
    }
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

#[track_caller]
pub fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    assert!((number(value) - expected).abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
}

#[track_caller]
pub fn rows(reply: &Value) -> &[Value] {
    reply["results"].as_array().unwrap_or_else(|| panic!("no results in {reply}"))
}

pub fn column(reply: &Value, key: &str) -> Vec<Value> {
    rows(reply).iter().map(|row| row[key].clone()).collect()
}

pub fn numbers(reply: &Value, key: &str) -> Vec<f64> {
    column(reply, key).iter().map(number).collect()
}

/// An example of each model that has dynamics.
pub fn dynamic_models(server: &Server) -> Vec<Value> {
    let all = column(&server.get("/v1/models").json(200), "example");
    all.into_iter().filter(|model| model["type"] != "practitioner_bs").collect()
}

pub fn warns(reply: &Value, about: &str) -> bool {
    reply["warnings"].to_string().contains(about)
}

pub fn notices(reply: &Value, code: &str) -> bool {
    reply["notices"].as_array().is_some_and(|notices| notices.iter().any(|notice| notice["code"] == code))
}

pub fn at_once<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let work = &work;
        let tasks: Vec<_> = (0..count).map(|index| scope.spawn(move || work(index))).collect();
        tasks.into_iter().map(|task| task.join().unwrap()).collect()
    })
}

/// Runs each named function, which takes a store's URL, on SQLite and on Postgres.
macro_rules! on_both_stores {
    ($($name:ident),* $(,)?) => {
        mod sqlite {
            $(#[test]
            fn $name() {
                let folder = tempfile::TempDir::new().unwrap();
                super::$name(&format!("sqlite://{}", folder.path().join("new folder/store.db").display()));
            })*
        }
        mod postgres {
            $(#[test]
            fn $name() {
                crate::support::postgres::Postgres::start().inspect(|cluster| super::$name(&cluster.url));
            })*
        }
    };
}
pub(crate) use on_both_stores;

/// The first object, with the second's members added or put in place of its own.
pub fn with(base: &Value, more: Value) -> Value {
    let mut merged = base.as_object().unwrap().clone();
    merged.extend(more.as_object().unwrap().clone());
    merged.into()
}

pub struct Reply {
    pub status: u16,
    pub headers: ureq::http::HeaderMap,
    pub body: String,
    pub bytes: Vec<u8>,
}

impl Reply {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.body);
        serde_json::from_str(&self.body).unwrap()
    }

    /// Checks that this is a problem document that mentions every one of `words`.
    #[track_caller]
    pub fn refuses(&self, status: u16, words: &[&str]) -> Value {
        let problem = self.json(status);
        assert_eq!(
            (self.header("content-type"), &problem["status"]),
            ("application/problem+json", &status.into())
        );
        assert!(words.iter().all(|word| self.body.contains(word)), "{words:?} are not all in {problem}");
        problem
    }
}

pub fn request(method: &str, url: &str, headers: &[(&str, &str)], body: &[u8]) -> Result<Reply, ureq::Error> {
    let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
    let agent = config.timeout_global(Some(Duration::from_secs(180))).build().new_agent();
    let request = headers
        .iter()
        .fold(ureq::http::Request::builder().method(method).uri(url), |request, (name, value)| {
            request.header(*name, *value)
        });
    let (parts, mut body) = agent.run(request.body(body).unwrap())?.into_parts();
    let bytes = body.with_config().limit(1 << 30).read_to_vec()?;
    Ok(Reply {
        status: parts.status.as_u16(),
        headers: parts.headers,
        body: String::from_utf8_lossy(&bytes).into_owned(),
        bytes,
    })
}

pub struct Server {
    pub url: String,
    pub process: Child,
    pub folder: TempDir,
    log: Arc<Mutex<String>>,
}

impl Server {
    pub fn start() -> Self {
        Self::with(&[], &[])
    }

    pub fn on(database: &str) -> Self {
        Self::with(&["--database-url", database], &[])
    }

    pub fn with(flags: &[&str], variables: &[(&str, &str)]) -> Self {
        let (folder, log, (announce, announced)) =
            (TempDir::new().unwrap(), Arc::<Mutex<String>>::default(), mpsc::channel());
        let mut program = command(PROGRAM, folder.path());
        program.args(["serve", "--bind", "127.0.0.1:0"]).args(flags).envs(variables.iter().copied());
        let mut process = program.stderr(Stdio::piped()).spawn().unwrap();
        let (lines, kept) = (BufReader::new(process.stderr.take().unwrap()).lines(), log.clone());
        std::thread::spawn(move || {
            for line in lines.map_while(Result::ok) {
                kept.lock().unwrap().push_str(&format!("{line}\n"));
                if let Some(address) =
                    serde_json::from_str::<Value>(&line).unwrap_or_default()["address"].as_str()
                {
                    announce.send(format!("http://{address}")).unwrap();
                }
            }
        });
        let mut server = Self { url: String::new(), process, folder, log };
        server.url =
            announced.recv().unwrap_or_else(|_| panic!("the service did not start: {}", server.log()));
        server
    }

    /// With the sample history stored as `sample`.
    pub fn with_sample(self) -> Self {
        self.send("PUT", "/v1/series/sample", &[], text("examples/daily.csv")).json(200);
        self
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Reply {
        let patience = (!headers.iter().any(|(name, _)| *name == "prefer")).then_some(("prefer", "wait=170"));
        request(
            method,
            &format!("{}{path}", self.url),
            &[headers, patience.as_slice()].concat(),
            body.as_ref(),
        )
        .unwrap()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, &[], "")
    }

    pub fn post(&self, path: &str, body: &Value) -> Reply {
        self.send("POST", path, &[("content-type", "application/json")], body.to_string())
    }

    pub fn upload(&self, path: &str, file: impl AsRef<[u8]>) -> Reply {
        self.send("POST", path, &[("content-type", "text/csv")], file)
    }

    pub fn put(&self, path: &str, file: impl AsRef<[u8]>) -> Reply {
        self.send("PUT", path, &[], file)
    }

    /// Submits a job that runs until it is stopped, and returns its location once it has begun.
    pub fn start_endless_job(&self) -> String {
        let path = "/v1/calibrations?parameter_set=spx-hargl&paths=2000000&save_as=never";
        let reply = self.send("POST", path, &[("prefer", "wait=0")], text("examples/chain.csv"));
        assert_eq!(reply.status, 202);
        eventually(|| (self.get(reply.header("location")).json(200)["status"] == "running").then_some(()));
        reply.header("location").into()
    }

    pub fn metric(&self, name: &str) -> f64 {
        self.get("/metrics")
            .body
            .lines()
            .find_map(|line| line.strip_prefix(name)?.trim().parse().ok())
            .unwrap_or(0.0)
    }

    pub fn terminate(&self) {
        assert!(Command::new("kill").arg(self.process.id().to_string()).status().unwrap().success());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
