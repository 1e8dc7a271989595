//! The commands that run a use case. Their flags are the request's own fields.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use clap::{Arg, ArgAction, ArgMatches, Args, Command, value_parser};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;

use super::commands::{CaseCommand, ENTRIES};
use super::output::Style;
use super::{DatabaseFlags, parsed, read_file};
use crate::fault::{Error, Result};
use crate::numerics::watch::Watch;
use crate::schema::fields::{Field, Shape};
use crate::service::Context;
use crate::service::requests::input::Input;
use crate::tables::source::{Content, SharedBytes};

/// A daily table comes as `--series FILE`, and the other tables as FILE.
fn flags(entry: &CaseCommand) -> impl Iterator<Item = &'static Field> + use<> {
    (entry.fields)().iter().filter(|field| !field.is_table())
}

fn flag(field: &'static Field) -> Arg {
    let choices: Vec<&str> =
        field.schema["enum"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
    let help = match field.name.as_str() {
        "series" => "A daily table's file, or a stored series".into(),
        "model" | "state" | "market" => format!("{} JSON, or a file of it", field.about),
        _ if choices.is_empty() => field.about.clone(),
        _ => format!("{} [{}]", field.about, choices.join(", ")),
    };
    let flag = Arg::new(&field.name).long(field.name.replace('_', "-")).help(help.trim().to_owned());
    let flag = if field.name == "series" { flag.alias("history") } else { flag };
    match field.shape {
        Shape::Flag => {
            flag.num_args(0..=1).require_equals(true).default_missing_value("true").value_name("BOOL")
        }
        Shape::Number => flag.allow_hyphen_values(true).value_name("N"),
        Shape::List(_) => flag.allow_hyphen_values(true).action(ArgAction::Append).value_name("A,B"),
        Shape::Object(_) => flag.action(ArgAction::Append).value_name("JSON or NAME=VALUE"),
        Shape::Text => flag.value_name(if field.schema["format"] == "date" { "DATE" } else { "TEXT" }),
    }
}

/// Builds a clap subcommand for each of [`ENTRIES`].
pub fn commands() -> impl Iterator<Item = Command> {
    ENTRIES.iter().map(|entry| {
        let (about, required) = match entry.table {
            "history" => ("A daily table, in place of --series", false),
            "prices" => ("Intraday prices", true),
            "file" => ("A chain, a daily table or intraday prices", true),
            _ => ("An option chain or panel", true),
        };
        let file = Arg::new("FILE").value_parser(value_parser!(PathBuf)).required(required);
        let format =
            Arg::new("format").long("format").value_parser(value_parser!(Style)).default_value("table");
        let CaseCommand { common, example, .. } = entry;
        let is_common = |field: &&Field| common.split(' ').any(|name| name == field.name);
        let command = Command::new(entry.name)
            .help_template(format!(
                "{{about}}\n\n{{usage-heading}} {{usage}}\n\nExample: smilecast {} {example}\n\n{{all-args}}",
                entry.name
            ))
            .arg(file.help(format!("{about}: CSV, JSON, Parquet or xlsx; - for standard input")))
            .args(flags(entry).filter(is_common).map(flag))
            .arg(format.help("How to print the result").value_name("FORMAT"))
            .args(
                flags(entry)
                    .filter(|field| !is_common(field))
                    .map(|field| flag(field).help_heading("More options")),
            );
        DatabaseFlags::augment_args(command).about(entry.about)
    })
}

/// The readers open a file more than once, which a pipe does not allow.
fn content(path: &Path) -> Result<Content> {
    Ok(if path.is_file() {
        Content::Path(path.into())
    } else {
        Content::Bytes(SharedBytes::new(read_file(path)?))
    })
}

fn input(entry: &CaseCommand, matches: &ArgMatches) -> Result<Input> {
    let mut input = Input {
        table: matches.get_one::<PathBuf>("FILE").map(|path| content(path)).transpose()?,
        ..Input::default()
    };
    for field in flags(entry) {
        for text in matches.get_many::<String>(&field.name).into_iter().flatten() {
            let name = field.name.clone();
            let path = Path::new(text);
            if name == "series"
                && (path.is_file() || text.contains(std::path::is_separator) || text.ends_with(".csv"))
            {
                input.history = Some(content(path)?);
            } else if let Some((member, value)) = text.split_once('=')
                && matches!(field.shape, Shape::Object(_))
                && !text.contains('{')
                && !path.is_file()
            {
                input.fields.push((format!("{name}.{member}"), value.into()));
            } else if matches!(field.shape, Shape::Object(_)) && names_file(&name, text) {
                input.fields.extend(from_file(name, path, matches)?);
            } else {
                input.fields.push((name, text.clone()));
            }
        }
    }
    Ok(input)
}

/// Whether a flag that takes JSON was given a file of it. A market may also be given by its name.
fn names_file(field: &str, text: &str) -> bool {
    let could_be_name = field == "market" && !Path::new(text).is_file() && !text.contains(['.', '/', '\\']);
    !text.trim_start().starts_with('{') && !could_be_name
}

/// A JSON file's object. The report of a fit or a calibration serves as its model, with its conventions.
fn from_file(name: String, path: &Path, matches: &ArgMatches) -> Result<Vec<(String, String)>> {
    const CONVENTIONS: [&str; 11] = [
        "market",
        "rv_scale",
        "rv_measure",
        "intervals",
        "anchor",
        "state_lag",
        "calendar",
        "holidays",
        "time_zone",
        "session_open",
        "session_close",
    ];
    let json: Value = serde_json::from_slice(&read_file(path)?)
        .map_err(|error| Error::Malformed(format!("{}: {error}", path.display())))?;
    let inner = [&json["constrained"][&name], &json[&name]].into_iter().find(|inner| inner.is_object());
    let is_unset =
        |key: &str| name == "model" && matches.try_get_one::<String>(key).is_ok_and(|given| given.is_none());
    let beside = CONVENTIONS.into_iter().filter(|key| !json[key].is_null() && is_unset(key));
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    let mut fields: Vec<_> = beside.map(|key| (key.into(), text(&json[key]))).collect();
    fields.push((name, inner.unwrap_or(&json).to_string()));
    Ok(fields)
}

/// Runs the command called `name`, and prints its reply.
pub fn run(name: &str, matches: &ArgMatches) -> Result<()> {
    let entry = ENTRIES
        .iter()
        .find(|entry| entry.name == name)
        .ok_or_else(|| Error::Malformed(format!("unknown command {name}")))?;
    let input = input(entry, matches)?;
    let style = matches.get_one("format").copied().unwrap_or(Style::Table);
    let saves = input.fields.iter().any(|(name, _)| name == "save_as");
    let printed = parsed::<DatabaseFlags>(matches).with(saves, |service| {
        let watch = Watch::default();
        with_progress(name, &watch, || {
            (entry.run)(&mut Context::new(service, watch.clone(), service.memory.reserve()), input, style)
        })
    })?;
    printed.show()
}

/// Draws a bar on a terminal, once the work has taken long enough to want one.
fn with_progress<T>(name: &str, watch: &Watch, work: impl FnOnce() -> T) -> T {
    const STEPS: f64 = 1000.0;
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3}% {elapsed}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(STEPS as u64).with_style(style).with_prefix(name.to_owned());
    let (working, done) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while done.recv_timeout(Duration::from_millis(200)) == Err(RecvTimeoutError::Timeout) {
                bar.set_position((watch.progress() * STEPS) as u64);
                bar.tick();
            }
            bar.finish_and_clear();
        });
        let _working = working;
        work()
    })
}
