//! How a request writes the things that happen on dates: cash dividends, and events.

use serde_json::Value;

use crate::fault::{Error, Result, ensure};
use crate::market::Market;
use crate::market::dividends::{Dividend, Dividends};
use crate::market::event::StatedEvent;

/// The request's `dividends`, as JSON or as text, checked.
pub fn dividends(stated: &Value) -> Result<Dividends> {
    let items: Vec<Value> = match stated {
        Value::Array(items) => items.clone(),
        Value::String(text) if text.trim().eq_ignore_ascii_case("none") => Vec::new(),
        // A client may send the list as JSON, or its objects joined by commas.
        Value::String(text) => {
            serde_json::from_slice(format!("[{}]", text.trim().trim_matches(['[', ']'])).as_bytes())
                .unwrap_or_else(|_| {
                    text.split(',').filter(|part| !part.trim().is_empty()).map(Value::from).collect()
                })
        }
        _ => return Err(Error::at("/dividends", "must be a list of objects with a `date` and an `amount`")),
    };
    let most = Dividends::MOST;
    ensure(items.len() <= most, "/dividends", format_args!("`dividends` holds at most {most}"))?;
    let mut all: Vec<Dividend> = Vec::new();
    for (index, item) in items.iter().enumerate() {
        let pointer = format!("/dividends/{index}");
        let dividend = dividend(item).ok_or_else(|| {
            Error::at(&pointer, r#"must be an ex-date and an amount, as 2026-09-18:1.9 or {"date": "2026-09-18", "amount": 1.9}"#)
        })?;
        dividend.flaw().map_or(Ok(()), |rule| Err(Error::at(&pointer, rule)))?;
        ensure(all.iter().all(|known| known.date != dividend.date), &pointer, "its date is listed twice")?;
        all.push(dividend);
    }
    Ok(Dividends::new(all))
}

fn dividend(item: &Value) -> Option<Dividend> {
    let (date, amount) = match item {
        Value::String(text) => {
            text.rsplit_once(':').and_then(|(date, amount)| Some((date, amount.trim().parse().ok()?)))?
        }
        Value::Object(members) if members.len() == 2 => (item["date"].as_str()?, item["amount"].as_f64()?),
        _ => return None,
    };
    Some(Dividend { date: date.trim().parse().ok()?, amount })
}

/// The request's `events`, checked.
pub fn events(texts: &[String], market: &Market) -> Result<Vec<StatedEvent>> {
    /// A few years of earnings, or a year of a central bank's meetings and inflation figures.
    const MOST: usize = 40;
    ensure(texts.len() <= MOST, "/events", format_args!("`events` holds at most {MOST} dates"))?;
    let mut events: Vec<StatedEvent> = Vec::new();
    for (index, text) in texts.iter().enumerate() {
        let pointer = format!("/events/{index}");
        let event = StatedEvent::parse(text, market).map_err(|rule| Error::at(&pointer, rule))?;
        ensure(events.iter().all(|known| known.date != event.date), &pointer, "its date is listed twice")?;
        events.push(event);
    }
    Ok(events)
}
