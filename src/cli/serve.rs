//! `smilecast serve`, and the probe that a container runs against it.

use std::io::{IsTerminal, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use clap::{Args, Command, ValueEnum, builder::BoolishValueParser};
use tracing_subscriber::EnvFilter;

use super::DatabaseFlags;
use crate::fault::{Error, Result};
use crate::http::{access::Access, metrics, server};
use crate::jobs::{housekeeping, worker};
use crate::limits::Limits;
use crate::numerics::watch::Watch;
use crate::service::stored::prune::Thinning;

#[derive(Args)]
pub struct Address {
    /// The address and port of the service
    #[arg(long, env = "SMILECAST_BIND", default_value = "127.0.0.1:8080")]
    bind: String,
}

impl Address {
    fn resolve(&self) -> Result<SocketAddr> {
        let found = self.bind.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
        found.ok_or_else(|| {
            Error::Malformed(format!(
                "--bind `{}` is not an address and port, such as 127.0.0.1:8080",
                self.bind
            ))
        })
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum LogFormat {
    /// Text on a terminal, else JSON
    Auto,
    Json,
    Text,
}

#[derive(Args)]
pub struct Serve {
    #[command(flatten)]
    address: Address,
    /// API keys that may compute and read, separated by commas
    #[arg(
        long,
        env = "SMILECAST_READ_KEYS",
        hide_env_values = true,
        value_delimiter = ',',
        value_name = "KEYS"
    )]
    read_keys: Vec<String>,
    /// API keys that may also change parameter sets and series
    #[arg(
        long,
        env = "SMILECAST_WRITE_KEYS",
        hide_env_values = true,
        value_delimiter = ',',
        value_name = "KEYS"
    )]
    write_keys: Vec<String>,
    /// Serves an address other than loopback without keys, to anyone who can reach it
    #[arg(long, env = "SMILECAST_ALLOW_ANONYMOUS", value_parser = BoolishValueParser::new())]
    allow_anonymous: bool,
    /// Web origins that may call the API, separated by commas; * allows any to read
    #[arg(long, env = "SMILECAST_CORS_ORIGINS", value_delimiter = ',', value_name = "ORIGINS")]
    cors_origins: Vec<String>,
    /// Jobs that this replica runs at once; 0 leaves them to others
    #[arg(long, env = "SMILECAST_JOB_WORKERS", default_value_t = 2, value_name = "N")]
    job_workers: u8,
    /// Thins every set's old marks each hour: 1d:1h,30d:1d keeps one an hour past a day old, and one a day past 30
    #[arg(long, env = "SMILECAST_THIN", value_name = "RULE")]
    thin: Option<Thinning>,
    /// Stops once standard input is closed, so that the service ends with the program that started it
    #[arg(long, env = "SMILECAST_STOP_WITH_INPUT", value_parser = BoolishValueParser::new())]
    stop_with_input: bool,
    /// Seconds that requests in progress get to finish after SIGTERM
    #[arg(long, env = "SMILECAST_DRAIN_SECONDS", default_value_t = 25, value_name = "N")]
    drain_seconds: u32,
    /// Seconds to wait at start for a database that does not answer
    #[arg(long, env = "SMILECAST_STORE_WAIT_SECONDS", default_value_t = 30, value_name = "N")]
    store_wait_seconds: u32,
    /// What to log, such as warn or smilecast=debug
    #[arg(long, env = "SMILECAST_LOG", default_value = "info,sqlx=error", value_name = "FILTER")]
    log: String,
    /// How to log, to standard error
    #[arg(long, env = "SMILECAST_LOG_FORMAT", default_value = "auto", value_name = "FORMAT")]
    log_format: LogFormat,
    #[command(flatten)]
    database: DatabaseFlags,
    #[command(flatten)]
    limits: Limits,
}

/// Builds the `serve` subcommand.
pub fn command() -> Command {
    Serve::augment_args(Command::new("serve")).about("Run the HTTP service and its dashboard")
}

/// Builds the `health` subcommand.
pub fn health_command() -> Command {
    Address::augment_args(Command::new("health")).about("Succeed if the service on this machine answers")
}

/// Runs the HTTP service, the job workers and the housekeeping until the process is told to stop.
pub fn run(options: Serve) -> Result<()> {
    let address = options.address.resolve()?;
    let access =
        Access::new(&options.read_keys, &options.write_keys, options.allow_anonymous, &options.cors_origins)?;
    if !(address.ip().is_loopback() || access.has_keys() || options.allow_anonymous) {
        let remedy = "give --read-keys or --write-keys, or say --allow-anonymous";
        return Err(Error::Forbidden(format!("{address} can be reached from other machines: {remedy}")));
    }
    start_logging(&options)?;
    let runtime = super::runtime()?;
    let seconds = |count: u32| Duration::from_secs(count.into());
    let service = Arc::new(options.database.open(
        true,
        options.limits,
        &runtime,
        seconds(options.store_wait_seconds),
    )?);
    let listener = runtime.block_on(tokio::net::TcpListener::bind(address));
    let listener = listener.map_err(|error| {
        Error::Unavailable(format!("cannot listen on {address}: {error}; --bind chooses another"))
    })?;
    let metrics = metrics::install(runtime.handle())?;
    let mut workers = worker::start(&service, options.job_workers.into())?;
    let upkeep = Watch::default();
    // A replica without workers may have no right to write.
    if options.job_workers > 0 || options.thin.is_some() {
        workers.push(housekeeping::start(&service, options.thin, upkeep.clone()));
    }
    let served = runtime.block_on(server::serve(
        listener,
        service.clone(),
        access,
        metrics,
        seconds(options.drain_seconds),
        options.stop_with_input,
    ));
    service.signal.stop();
    upkeep.stop();
    workers.into_iter().for_each(|worker| drop(worker.join()));
    service.store.close();
    runtime.shutdown_timeout(Duration::from_secs(1));
    tracing::info!("stopped");
    served
}

fn start_logging(options: &Serve) -> Result<()> {
    let filter =
        EnvFilter::try_new(&options.log).map_err(|error| Error::Malformed(format!("--log: {error}")))?;
    let logger = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    let is_terminal = std::io::stderr().is_terminal();
    // A closed log must not take requests down with it.
    let logger = logger.log_internal_errors(false).with_target(false);
    if options.log_format == LogFormat::Text || (options.log_format == LogFormat::Auto && is_terminal) {
        logger.with_ansi(is_terminal).init();
    } else {
        logger.json().flatten_event(true).init();
    }
    Ok(())
}

/// Succeeds if `/healthz` answers 200, so that a container image needs no HTTP client.
pub fn check_health(address: &Address) -> Result<()> {
    const PATIENCE: Duration = Duration::from_secs(3);
    let mut address = address.resolve()?;
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let ask = || {
        let mut stream = TcpStream::connect_timeout(&address, PATIENCE)?;
        let mut status = [0; 12];
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")?;
        stream.read_exact(&mut status)?;
        if status.ends_with(b" 200") { Ok(()) } else { Err(std::io::Error::other("its status is not 200")) }
    };
    ask().map_err(|error| Error::Unavailable(format!("{address} is not healthy: {error}")))
}
