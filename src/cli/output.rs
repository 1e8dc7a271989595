//! Results on standard output, and warnings and errors on standard error.

use std::io::Write;
use std::process::ExitCode;

use clap::ValueEnum;
use serde_json::Value;

use crate::fault::{Error, Fault, Result};
use crate::service::replies::{Format, Grid, Tabular, text, to_value};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Style {
    /// For reading: rounded, and without empty or repeating columns
    Table,
    Csv,
    /// The HTTP reply
    Json,
    /// A JSON array
    Rows,
    /// A surface as x, y and z
    Grid,
}

/// A formatted reply and its warnings, ready to print.
pub struct Printed {
    bytes: Vec<u8>,
    warnings: Vec<String>,
}

impl Printed {
    /// Prints the reply to standard output, and its warnings to standard error.
    pub fn show(self) -> Result<()> {
        print(&self.bytes)?;
        self.warnings.iter().for_each(|warning| eprintln!("warning: {}", plain(warning)));
        Ok(())
    }
}

/// Formats a reply in a style, without printing it.
pub fn prepare<T: Tabular>(reply: &T, style: Style) -> Result<Printed> {
    let mut bytes = match style {
        Style::Table => readable(&to_value(reply), reply.grid(), &|| reply.readable_tables()).into_bytes(),
        Style::Csv => text(reply, Format::Csv)?,
        Style::Json => text(reply, Format::Json)?,
        Style::Rows => text(reply, Format::Rows)?,
        Style::Grid => text(reply, Format::Grid)?,
    };
    if !bytes.ends_with(b"\n") {
        bytes.push(b'\n');
    }
    Ok(Printed { bytes, warnings: reply.warnings().to_vec() })
}

/// Writes to standard output. A pipe that its reader has closed, as `head` does, is no error.
pub fn print(bytes: &[u8]) -> Result<()> {
    match std::io::stdout().lock().write_all(bytes) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::Internal(format!("cannot write: {error}")))
        }
        _ => Ok(()),
    }
}

/// Prints an error to standard error, with its fields named as flags, and returns the exit code of a failure.
pub fn fail(error: Error) -> ExitCode {
    let as_flag = |fault: &Fault| match fault.pointer.as_deref().and_then(|pointer| pointer.strip_prefix('/'))
    {
        Some(path) if fault.line.is_none() => match path.split_once('/').unwrap_or((path, "")) {
            ("options" | "quotes" | "prices" | "history" | "file", _) => fault.detail.clone(),
            (field, _) => format!("--{}: {}", field.replace('_', "-"), fault.detail),
        },
        _ => fault.to_string(),
    };
    let lines = if let Error::Invalid(faults) = &error {
        faults.iter().map(as_flag).collect()
    } else {
        vec![error.to_string()]
    };
    lines.iter().for_each(|line| eprintln!("error: {}", plain(line)));
    ExitCode::FAILURE
}

/// A file's text must not drive the terminal.
fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn cell(value: &Value) -> String {
    match (value, value.as_f64()) {
        (Value::Null, _) => String::new(),
        (Value::String(text), _) => plain(text),
        (Value::Array(items), _) => items.iter().map(cell).collect::<Vec<_>>().join(", "),
        (Value::Object(members), _) => {
            let shown =
                members.iter().map(|(name, value)| (name, cell(value))).filter(|(_, text)| !text.is_empty());
            shown
                .map(|(name, text)| if *name == text { text } else { format!("{name} = {text}") })
                .collect::<Vec<_>>()
                .join(", ")
        }
        (_, Some(number)) if number.fract() == 0.0 && number.abs() < 1e9 => format!("{number:.0}"),
        (_, Some(number)) if !(1e-3..1e7).contains(&number.abs()) => format!("{number:.3e}"),
        (_, Some(number)) if number.abs() >= 100.0 => format!("{number:.2}"),
        (_, Some(number)) => format!("{number:.4}"),
        _ => value.to_string(),
    }
}

/// A line for each of the first quotes that a mark does not honour.
fn set_aside(reply: &Value) -> Vec<(String, String)> {
    const MOST: usize = 12;
    let quotes = reply["set_aside"].as_array().map_or(&[][..], Vec::as_slice);
    let line = |quote: &Value| {
        let [expiry, strike, kind, bid, ask, price, reason] =
            ["expiry", "strike", "type", "bid", "ask", "price", "reason"].map(|field| cell(&quote[field]));
        format!("{expiry} {strike} {kind}, {bid} to {ask}, marked {price}: {reason}")
    };
    let more =
        (quotes.len() > MOST).then(|| format!("and {} more, which --format json lists", quotes.len() - MOST));
    quotes.iter().take(MOST).map(line).chain(more).map(|text| ("set aside".into(), text)).collect()
}

/// A line for each of a book's totals.
fn book(reply: &Value) -> impl Iterator<Item = (String, String)> + '_ {
    let totals = reply["book"].as_object().into_iter().flatten().filter(|(_, total)| total.is_number());
    totals.map(|(name, total)| (format!("book {name}"), cell(total)))
}

/// The reply's single values, then its rows. A column that repeats one value joins the former.
fn readable(whole: &Value, grid: Option<Grid>, row_tables: &dyn Fn() -> Vec<Vec<Value>>) -> String {
    const LONG: [&str; 14] = [
        "autocorrelations",
        "draft",
        "book",
        "set_aside",
        "results",
        "warnings",
        "notices",
        "fitted",
        "model",
        "state",
        "std_errors",
        "constrained",
        "reading",
        "quantiles",
    ];
    let single = whole.as_object().into_iter().flatten().filter(|(name, _)| !LONG.contains(&name.as_str()));
    let mut defaults: Vec<(String, String)> =
        single.map(|(name, value)| (name.clone(), cell(value))).collect();
    defaults.extend(
        ["container", "symbol", "columns", "notes"]
            .map(|part| (format!("file {part}"), cell(&whole["reading"][part]))),
    );
    defaults.extend(set_aside(whole));
    defaults.extend(book(whole));
    let mut tables: Vec<Vec<Vec<String>>> = Vec::new();
    if let Some(grid) = grid {
        let mut columns: Vec<Vec<String>> = Vec::new();
        columns.push(["days".into()].into_iter().chain(grid.y.iter().map(u32::to_string)).collect());
        let percent = |volatility: Option<f64>| {
            volatility.map_or("-".into(), |volatility| format!("{:.2}", 100.0 * volatility))
        };
        let column = |(at, point): (usize, &f64)| {
            [point.to_string()].into_iter().chain(grid.z.iter().map(|smile| percent(smile[at]))).collect()
        };
        columns.extend(grid.x.iter().enumerate().map(column));
        defaults.push(("table".into(), "implied volatility, in percent".into()));
        tables.push(columns);
    } else {
        tables.extend(row_tables().into_iter().map(|rows| columns_of(rows, whole, &mut defaults)));
    }
    defaults.retain(|(_, text)| !text.is_empty());
    let width = defaults.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    defaults
        .iter()
        .map(|(name, text)| format!("{name:width$}  {text}\n"))
        .chain(tables.iter().flat_map(|columns| ["\n".into()].into_iter().chain(aligned(columns))))
        .collect()
}

/// Each column under its name. One that repeats one value joins `defaults` instead, unless the `whole` reply has it.
fn columns_of(mut rows: Vec<Value>, whole: &Value, defaults: &mut Vec<(String, String)>) -> Vec<Vec<String>> {
    /// Columns that follow from others, and would make a chain too wide to read.
    const DERIVED: [&str; 4] = ["years", "market_price", "price_diff", "outside_spread"];
    if let Some(expiries) = super::summary::by_expiry(&rows) {
        defaults.push((
            "table".into(),
            format!("a summary of {} options; --format csv gives each one", rows.len()),
        ));
        rows = expiries;
    }
    let mut columns = Vec::new();
    for (name, first) in rows.first().and_then(Value::as_object).into_iter().flatten() {
        // A priced row's line is for programs that match it to their own.
        let is_carried_only = name == "line" && rows[0].get("forward_source").is_some();
        if (rows.len() > 3 || first.is_null()) && rows.iter().all(|row| row[name] == *first) {
            let fact = (name.clone(), cell(first));
            if whole.get(name).is_none() && !defaults.contains(&fact) {
                defaults.push(fact);
            }
        } else if !DERIVED.contains(&name.as_str()) && !is_carried_only {
            columns.push([name.clone()].into_iter().chain(rows.iter().map(|row| cell(&row[name]))).collect());
        }
    }
    columns
}

fn aligned(columns: &[Vec<String>]) -> impl Iterator<Item = String> + '_ {
    let widths: Vec<usize> = columns
        .iter()
        .map(|cells| cells.iter().map(|cell| cell.chars().count().min(60)).max().unwrap_or(0))
        .collect();
    (0..columns.first().map_or(0, Vec::len)).map(move |row| {
        let cells: Vec<String> =
            columns.iter().zip(&widths).map(|(cells, width)| format!("{:>width$}", cells[row])).collect();
        cells.join("  ") + "\n"
    })
}
