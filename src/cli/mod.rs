//! The command line: the service, and its use cases without a server.

mod commands;
mod compute;
mod output;
mod serve;
mod summary;
mod transfer;

use std::process::ExitCode;
use std::time::Duration;

use clap::{ArgMatches, Args, Command, FromArgMatches};
use tokio::runtime::Runtime;

use crate::fault::{Error, Result};
use crate::limits::Limits;
use crate::service::Service;
use crate::store::{IN_MEMORY, Store};

const DEFAULT_FILE: &str = "smilecast.db";

/// Parses the process's arguments and runs the command that they name, which is `serve` by default.
pub fn run() -> ExitCode {
    let program = Command::new("smilecast")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Prices European index options from a chain, or from a model of realized variance. With no command, it serves.")
        .subcommand(serve::command())
        .subcommands(compute::commands())
        .subcommands(transfer::commands())
        .subcommand(serve::health_command());
    let mut arguments: Vec<_> = std::env::args_os().collect();
    let is_flag_of_serve = |first: &str| first.starts_with("--") && !["--help", "--version"].contains(&first);
    if arguments.get(1).is_none_or(|first| is_flag_of_serve(&first.to_string_lossy())) {
        arguments.insert(arguments.len().min(1), "serve".into());
    }
    let outcome = match program.get_matches_from(arguments).subcommand() {
        Some(("serve", matches)) => serve::run(parsed(matches)),
        Some(("health", matches)) => serve::check_health(&parsed(matches)),
        Some(("migrate", matches)) => transfer::migrate(&parsed(matches)),
        Some(("export", matches)) => transfer::export(&parsed(matches)),
        Some(("import", matches)) => transfer::import(&parsed(matches)),
        Some((name, matches)) => compute::run(name, matches),
        None => Ok(()),
    };
    outcome.map_or_else(output::fail, |()| ExitCode::SUCCESS)
}

fn parsed<T: FromArgMatches>(matches: &ArgMatches) -> T {
    T::from_arg_matches(matches).unwrap_or_else(|error| error.exit())
}

#[derive(Args)]
struct DatabaseFlags {
    /// postgres://… or sqlite://PATH; else DATABASE_URL, else the SQLite file smilecast.db
    #[arg(
        long,
        env = "SMILECAST_DATABASE_URL",
        hide_env_values = true,
        value_name = "URL",
        help_heading = "Store"
    )]
    database_url: Option<String>,
}

impl DatabaseFlags {
    /// A command that saves nothing creates no file: the presets are then served from memory.
    fn open(&self, saves: bool, limits: Limits, runtime: &Runtime, wait: Duration) -> Result<Service> {
        let named = [self.database_url.clone(), std::env::var("DATABASE_URL").ok()]
            .into_iter()
            .flatten()
            .find(|url| !url.is_empty());
        let on_disk = saves || std::path::Path::new(DEFAULT_FILE).exists();
        let url = named
            .unwrap_or_else(|| if on_disk { format!("sqlite://{DEFAULT_FILE}") } else { IN_MEMORY.into() });
        Service::new(Store::open(&url, runtime.handle().clone(), wait)?, limits)
    }

    /// Runs one command's work on the store, and closes it.
    fn with<T>(&self, saves: bool, work: impl FnOnce(&Service) -> Result<T>) -> Result<T> {
        let runtime = runtime()?;
        let service = self.open(saves, Limits::local(), &runtime, Duration::ZERO)?;
        let outcome = work(&service);
        service.store.close();
        outcome
    }
}

fn runtime() -> Result<Runtime> {
    Runtime::new().map_err(|error| Error::Internal(format!("cannot start: {error}")))
}

/// A file's bytes, or those of standard input for `-`.
fn read_file(path: &std::path::Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = match path.to_str() {
        Some("-") => std::io::Read::read_to_end(&mut std::io::stdin(), &mut bytes).map(|_| bytes),
        _ => std::fs::read(path),
    };
    read.map_err(|error| Error::Malformed(format!("cannot read {}: {error}", path.display())))
}
