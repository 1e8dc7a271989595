//! Sets aside the quotes that plainly allow arbitrage, before any is fitted.
//!
//! An option that is nearer the money and no shorter is worth at least as much as another of its side. If its ask is
//! below the other's bid, one of the two is wrong, and the likelier is the one that conflicts with more of the chain.
//! This must come first: expiries are fitted in order, and one stale bid would hold up every later one.

use super::Reason;
use super::bands::Expiry;
use crate::error::Result;
use crate::numerics::watch::Watch;

#[derive(Clone, Copy)]
struct Entry {
    expiry: usize,
    band: usize,
    distance: f64,
    low: f64,
    high: f64,
}

impl Entry {
    fn undercuts(&self, other: &Self) -> bool {
        self.high < other.low && self.distance <= other.distance && self.expiry >= other.expiry
    }
}

pub fn set_aside_conflicts(expiries: &mut [Expiry], watch: &Watch) -> Result<()> {
    for is_put in [true, false] {
        let entries = side(expiries, is_put);
        let mut conflicts = count_conflicts(&entries, expiries.len(), watch)?;
        conflicts.retain(|(_, count)| *count > 0);
        // Of equals the last goes, which is the one further out.
        while let Some(worst) = (0..conflicts.len()).max_by_key(|&at| conflicts[at].1) {
            watch.check()?;
            let (entry, _) = conflicts.remove(worst);
            let mut reason = Reason::CalendarArbitrage;
            let is_against = |at: usize, other: &Entry| {
                if at < worst { other.undercuts(&entry) } else { entry.undercuts(other) }
            };
            for (_, (other, count)) in
                conflicts.iter_mut().enumerate().filter(|(at, (other, _))| is_against(*at, other))
            {
                *count -= 1;
                if other.expiry == entry.expiry {
                    reason = Reason::StrikeArbitrage;
                }
            }
            conflicts.retain(|(_, count)| *count > 0);
            expiries[entry.expiry].bands[entry.band].set_aside = Some(reason);
        }
    }
    Ok(())
}

/// The puts or the calls, from the money outward, and at one strike from the longest.
fn side(expiries: &[Expiry], is_put: bool) -> Vec<Entry> {
    let mut entries = Vec::new();
    for (expiry, Expiry { bands, .. }) in expiries.iter().enumerate() {
        let own =
            bands.iter().enumerate().filter(|(_, band)| band.is_used() && (band.strike < 1.0) == is_put);
        entries.extend(own.map(|(band, own)| Entry {
            expiry,
            band,
            distance: (own.strike - 1.0).abs(),
            low: own.low,
            high: own.high,
        }));
    }
    entries.sort_by(|a, b| a.distance.total_cmp(&b.distance).then(b.expiry.cmp(&a.expiry)));
    entries
}

/// Only a bid above the lowest ask so far needs a search, so a clean chain takes one pass.
fn count_conflicts(entries: &[Entry], expiries: usize, watch: &Watch) -> Result<Vec<(Entry, usize)>> {
    let (mut counts, mut lowest_ask) = (vec![0; entries.len()], vec![f64::INFINITY; expiries]);
    for (at, entry) in entries.iter().enumerate() {
        if lowest_ask[entry.expiry] < entry.low {
            watch.check()?;
            for other in (0..at).filter(|&other| entries[other].undercuts(entry)) {
                counts[other] += 1;
                counts[at] += 1;
            }
        }
        lowest_ask[..=entry.expiry].iter_mut().for_each(|ask| *ask = ask.min(entry.high));
    }
    Ok(entries.iter().copied().zip(counts).collect())
}
