//! Quotes that were saved out of hours: live ones of Cboe's overnight session, or what the last close left.

use std::collections::BTreeSet;

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time, date, time};

use super::Instant;
use super::calendar::{Calendar, Hours};
use super::quote::Quote;
use super::stamp::Stamp;
use crate::market::notice::ChainNotice;
use crate::notice::Notices;

/// Index options trade for this long after the close, so a stamp within it is the close's.
const CLOSING_PERIOD: SignedDuration = SignedDuration::from_mins(15);

/// Cboe's Global Trading Hours ran from 03:00 when they began, and have since run from 20:15 on the evening before.
const MORNINGS_SINCE: Date = date(2015, 3, 2);
const MORNING_START: Time = time(3, 0, 0, 0);
const EVENINGS_SINCE: Date = date(2021, 11, 21);
const EVENING_START: Time = time(20, 15, 0, 0);

/// The few minutes between that session's end and the open count with it, since its quotes are then the latest.
fn is_overnight_session(local: DateTime, calendar: &Calendar) -> bool {
    let day = local.date();
    let clock = local.time();
    let is_evening = clock >= EVENING_START && day.tomorrow().is_ok_and(|next| calendar.is_session(next));
    let is_morning = clock < calendar.hours.open && calendar.is_session(day);
    calendar.hours == Hours::new_york()
        && if day >= EVENINGS_SINCE {
            is_evening || is_morning
        } else {
            day >= MORNINGS_SINCE && is_morning && clock >= MORNING_START
        }
}

/// Decides, for each stamp out of hours, whether its quotes are of that very moment, and says what was decided.
///
/// They are live if the product trades through the night, and nothing that has settled is still quoted beside them.
/// `title` is the stamp of the quotes that have none.
pub fn find_live(
    quotes: &mut [Quote],
    title: &mut Option<Stamp>,
    (calendar, delay): (&Calendar, SignedDuration),
) -> Notices {
    let out_of_hours = |stamp: Option<Stamp>| {
        let at = Instant::at(stamp?.time_or_date(calendar).ok()?.saturating_sub(delay), calendar);
        let since_close = Instant::close(at.date, calendar).local.duration_until(at.local);
        (!at.is_open && since_close > CLOSING_PERIOD).then_some(at)
    };
    let shared = *title;
    let stamp_of = |quote: &Quote| quote.stamp.or(shared);
    // By the session before each night.
    let mut nights = BTreeSet::new();
    let mut stale_nights = BTreeSet::new();
    for run in quotes.chunk_by(|a, b| a.stamp == b.stamp) {
        let Some(at) = out_of_hours(stamp_of(&run[0])) else { continue };
        let has_settled =
            |quote: &Quote| quote.expiry.is_some_and(|expiry| calendar.on_or_before(expiry) <= at.date);
        let is_stale =
            |quote: &Quote| !quote.trades_overnight || (quote.spread().is_some() && has_settled(quote));
        nights.insert(at.date);
        if !is_overnight_session(at.local, calendar) || run.iter().any(is_stale) {
            stale_nights.insert(at.date);
        }
    }
    if nights.is_empty() {
        return Notices::default();
    }
    let mut live = None;
    let mut moved = None;
    for run in quotes.chunk_by_mut(|a, b| a.stamp == b.stamp) {
        let Some(at) = out_of_hours(stamp_of(&run[0])) else { continue };
        if stale_nights.contains(&at.date) {
            moved.get_or_insert(ChainNotice::QuotesMoved { saved: at.local, close: at.date });
            continue;
        }
        live.get_or_insert(ChainNotice::OvernightQuotes { at: at.local });
        let as_live = |stamp: Stamp| Stamp { is_live: true, ..stamp };
        if run[0].stamp.is_none() {
            *title = shared.map(as_live);
        }
        run.iter_mut().for_each(|quote| quote.stamp = quote.stamp.map(as_live));
    }
    let mut notices = Notices::default();
    notices.extend(live.into_iter().chain(moved));
    notices
}
