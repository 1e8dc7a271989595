//! Which rows of a chain were quoted together.
//!
//! Some vendors stamp each row with the time of its own last update. Those rows are still one chain, and parity
//! needs them together. So a new snapshot begins only with another session, when a contract comes again, or
//! when minutes have passed and the spot has moved.

use std::collections::{BTreeMap, HashSet};

use jiff::SignedDuration;

use super::Instant;
use super::calendar::Calendar;
use super::contract::Contract;
use super::expiry::ExpirySlice;
use super::quote::{Quote, Underlying};
use super::stamp::Stamp;
use crate::market::notice::ChainNotice;
use crate::notice::Notices;
use crate::numerics::stats::median;

/// A whole chain takes up to this long to save.
const ONE_SWEEP: SignedDuration = SignedDuration::from_mins(5);

/// Gives each stamped quote its snapshot's latest time, less `delay`, and returns the distinct ones in order.
pub fn align(
    quotes: &mut [Quote],
    calendar: &Calendar,
    delay: SignedDuration,
    notices: &mut Notices,
) -> Vec<Instant> {
    let mut by_time = BTreeMap::<Instant, Vec<usize>>::new();
    let mut first = 0;
    for run in quotes.chunk_by(|a, b| a.stamp == b.stamp) {
        if let Some(stamp) = run[0].stamp {
            by_time.entry(stamp.instant(calendar, delay)).or_default().extend(first..first + run.len());
        }
        first += run.len();
    }
    let times: Vec<(Instant, Vec<usize>)> = by_time.into_iter().collect();
    let mut snapshots: Vec<(Instant, Vec<usize>)> = Vec::new();
    let mut longest = SignedDuration::ZERO;
    for session in times.chunk_by(|a, b| a.0.date == b.0.date) {
        let contract = |&row: &usize| {
            let Quote { kind, strike, expiry, days, calendar_days, settlement, root, .. } = quotes[row];
            (kind, strike.to_bits(), expiry, days, calendar_days, settlement, root)
        };
        let mut seen = HashSet::new();
        let mut began = session[0].0.local;
        for (at, rows) in session {
            let span = began.duration_until(at.local);
            let continues = |earlier: &[usize]| {
                let has_moved = quotes[earlier[0]].spot.get() != quotes[rows[0]].spot.get();
                !seen.is_empty()
                    && (span <= ONE_SWEEP || !has_moved)
                    && !rows.iter().any(|row| seen.contains(&contract(row)))
            };
            match snapshots.last_mut() {
                Some(open) if continues(&open.1) => {
                    longest = longest.max(span);
                    open.0 = *at;
                    open.1.extend(rows);
                }
                _ => {
                    seen.clear();
                    began = at.local;
                    snapshots.push((*at, rows.clone()));
                }
            }
            // A session of one time needs no such care, and a panel may have a million rows.
            if session.len() > 1 {
                seen.extend(rows.iter().map(contract));
            }
        }
    }
    notices.extend((longest > ONE_SWEEP).then(|| ChainNotice::StampsMerged { minutes: longest.as_mins() }));
    for (at, rows) in &snapshots {
        let stamp = Stamp::of(*at, calendar);
        rows.iter().for_each(|&row| quotes[row].stamp = Some(stamp));
    }
    snapshots.into_iter().map(|(at, _)| at).collect()
}

/// Gives one spot to the rows of a chain in which each expiry has its own, as it has where the underlyings are
/// futures. A mark has only one. Spots within `slack` of each other, as a share, are those of a market that moved
/// while the chain was saved. Each contract keeps its forward.
pub fn share_spot(contracts: &mut [Contract], slack: f64, notices: &mut Notices) {
    for chain in
        ExpirySlice::of_options_on(Underlying::Index, contracts).chunk_by(ExpirySlice::are_of_one_chain)
    {
        let spot_of = |slice: &ExpirySlice| {
            median(&mut slice.rows.iter().map(|&row| contracts[row].spot()).collect::<Vec<_>>())
        };
        let spots: Vec<f64> = chain.iter().map(spot_of).collect();
        let gap = |spot: f64| (spot / spots[0]).ln().abs();
        let nearest = spots[0];
        let furthest = spots.iter().copied().max_by(|a, b| gap(*a).total_cmp(&gap(*b))).unwrap_or(spots[0]);
        // Spots that are twice each other are of two underlyings, which has its own notice.
        if gap(furthest) > slack && gap(furthest) < std::f64::consts::LN_2 {
            notices.push(ChainNotice::SpotsDiffer { nearest, furthest });
            for &row in chain.iter().flat_map(|slice| &slice.rows) {
                contracts[row] = contracts[row].with_carry(contracts[row].carry().with_spot(nearest));
            }
        }
    }
}
