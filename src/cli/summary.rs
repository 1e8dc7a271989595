//! A long chain in a line for each expiry, since nobody reads thousands of rows in a terminal.

use std::collections::BTreeMap;

use serde_json::{Value, json};

const MOST_ROWS: usize = 200;

/// Summarises a long chain in one row for each expiry; `None` if the rows are few, or are not a chain's.
pub fn by_expiry(rows: &[Value]) -> Option<Vec<Value>> {
    if rows.len() <= MOST_ROWS || rows[0].get("forward_source").is_none() || rows[0].get("strike").is_none() {
        return None;
    }
    let mut expiries = BTreeMap::<_, Vec<&Value>>::new();
    for row in rows {
        let [time, underlying, expiry, settlement] =
            ["quote_time", "underlying", "expiry", "settlement"].map(|key| row[key].as_str());
        expiries.entry((time, underlying, expiry, settlement, row["days"].as_u64())).or_default().push(row);
    }
    Some(expiries.values().map(|options| summarise(options)).collect())
}

fn summarise(options: &[&Value]) -> Value {
    let strikes = || options.iter().filter_map(|row| row["strike"].as_f64());
    let distance = |row: &Value| Some((row["strike"].as_f64()? - row["forward"].as_f64()?).abs());
    let with_volatility = options
        .iter()
        .filter(|row| row["implied_vol"].is_number())
        .filter_map(|row| Some((distance(row)?, row)));
    let at_the_money = with_volatility.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, row)| &row["implied_vol"]);
    let misses: Vec<bool> = options.iter().filter_map(|row| row["outside_spread"].as_bool()).collect();
    let inside = (!misses.is_empty())
        .then(|| misses.iter().filter(|missed| !**missed).count() as f64 / misses.len() as f64);
    let first = options[0];
    json!({
        "quote_time": first["quote_time"], "underlying": first["underlying"], "expiry": first["expiry"], "settlement": first["settlement"],
        "days": first["days"], "options": options.len(), "lowest_strike": strikes().reduce(f64::min), "highest_strike": strikes().reduce(f64::max),
        "forward": first["forward"], "atm_vol": at_the_money, "inside_spread": inside,
        "not_ok": options.iter().filter(|row| row["status"] != "ok").count(),
    })
}
