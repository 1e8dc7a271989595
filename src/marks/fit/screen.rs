//! Sets aside the quotes that plainly allow arbitrage, before any is fitted.
//!
//! An option that is nearer the money and no shorter is worth at least as much as another of its side. If its ask is
//! below the other's bid, one of the two is wrong, and the likelier is the one that conflicts with more of the chain.
//! This must come first: expiries are fitted in order, and one stale bid would hold up every later one.

use std::collections::HashSet;

use super::Reason;
use super::bands::{Band, QuotedExpiry};
use crate::market::black;
use crate::market::clock::Steps;
use crate::numerics::order::sort_by_float;
use crate::numerics::stats::{finite, median};
use crate::numerics::watch::Watch;
use crate::pricing::error::Result;

#[derive(Clone, Copy)]
struct RankedQuote {
    expiry: usize,
    band: usize,
    distance: f64,
    low: f64,
    high: f64,
    /// How far its volatility is from what its undisputed neighbours suggest, in hundredths of theirs.
    outlier_score: u32,
}

impl RankedQuote {
    fn undercuts(&self, other: &Self) -> bool {
        self.high < other.low && self.distance <= other.distance && self.expiry >= other.expiry
    }
}

/// Sets aside each expiry that is in the wrong order with the next, and returns their steps.
pub fn set_aside_stale_expiries(expiries: &mut [QuotedExpiry]) -> Vec<Steps> {
    let mut all = Vec::new();
    while let Some(stale) = stale_expiry(expiries) {
        for band in &mut expiries[stale].bands {
            band.set_aside = band.set_aside.or(Some(Reason::CalendarArbitrage));
        }
        all.push(expiries[stale].steps);
    }
    all
}

/// Sets aside single quotes until no conflict is left.
pub fn set_aside_conflicts(expiries: &mut [QuotedExpiry], watch: &Watch) -> Result<()> {
    for is_put in [true, false] {
        let entries = side(expiries, is_put);
        let mut conflicts = count_conflicts(&entries, expiries.len(), watch)?;
        conflicts.retain(|(_, count)| *count > 0);
        score_outliers(expiries, &mut conflicts);
        // Of equals the greater outlier goes, or else the last, which is the one further out.
        while let Some(worst) =
            (0..conflicts.len()).max_by_key(|&at| (conflicts[at].1, conflicts[at].0.outlier_score))
        {
            watch.check()?;
            let (entry, _) = conflicts.remove(worst);
            let mut reason = Reason::CalendarArbitrage;
            let is_against = |at: usize, other: &RankedQuote| {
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

/// Sets each disputed quote beside the line through the two nearest of its expiry that nothing disputes.
fn score_outliers(expiries: &[QuotedExpiry], conflicts: &mut [(RankedQuote, usize)]) {
    /// Strikes further off than this say little of a quote.
    const REACH: usize = 4;
    let disputed: HashSet<_> = conflicts.iter().map(|(entry, _)| (entry.expiry, entry.band)).collect();
    for (entry, _) in conflicts {
        let expiry = entry.expiry;
        let own = entry.band;
        let point = |at: usize| {
            let band = expiries[expiry].bands.get(at).filter(|band| band.is_used())?;
            Some((band.strike, black::implied(band.strike.ln(), 0.5 * (band.low + band.high))?))
        };
        let mut neighbours = (1..=REACH)
            .flat_map(|away| [own.wrapping_sub(away), own + away])
            .filter(|&at| !disputed.contains(&(expiry, at)))
            .filter_map(point);
        if let (Some((strike, volatility)), Some(near), Some(next)) =
            (point(own), neighbours.next(), neighbours.next())
        {
            let expected = near.1 + (next.1 - near.1) * (strike - near.0) / (next.0 - near.0);
            entry.outlier_score = (100.0 * (volatility - expected).abs() / near.1) as u32;
        }
    }
}

/// An expiry's total volatilities at the money: the least that its bids allow, and the most that its asks do.
struct AtmRange {
    expiry: usize,
    low: f64,
    high: f64,
    ln_volatility: f64,
}

impl AtmRange {
    fn of(index: usize, expiry: &QuotedExpiry) -> Option<Self> {
        /// The median of so many quotes is no single bad one.
        const NEAREST: usize = 3;
        /// In total volatilities. Further out, the skew would pass for the level.
        const AT_THE_MONEY: f64 = 0.5;
        let nearest = Some(expiry.nearest(NEAREST)).filter(|nearest| nearest.len() == NEAREST)?;
        let typical = |side: fn(&Band) -> f64| {
            median(
                &mut nearest
                    .iter()
                    .filter_map(|band| black::implied(band.strike.ln(), side(band)))
                    .collect::<Vec<_>>(),
            )
        };
        let low = typical(|band| band.low);
        let high = typical(|band| band.high);
        let ln_volatility = 0.5 * (low * high / expiry.steps.0).ln();
        (nearest[NEAREST - 1].strike.ln().abs() < AT_THE_MONEY * low).then_some(Self {
            expiry: index,
            low,
            high,
            ln_volatility,
        })
    }
}

/// Where an expiry is plainly dearer at the money than the next, whichever of the two is further from those around
/// them. Quote by quote the conflicts would be even, and both would be spoilt.
fn stale_expiry(expiries: &[QuotedExpiry]) -> Option<usize> {
    const PLAINLY: f64 = 1.05;
    const AROUND: usize = 2;
    let levels: Vec<AtmRange> =
        expiries.iter().enumerate().filter_map(|(index, expiry)| AtmRange::of(index, expiry)).collect();
    let at = levels.windows(2).position(|pair| pair[0].low > PLAINLY * pair[1].high)?;
    let around = levels[..at].iter().rev().take(AROUND).chain(levels[at + 2..].iter().take(AROUND));
    // With no others to judge by, the nearer is the more traded.
    let Some(usual) = finite(median(&mut around.map(|level| level.ln_volatility).collect::<Vec<_>>())) else {
        return Some(levels[at + 1].expiry);
    };
    let outlier_score = |level: &&AtmRange| (level.ln_volatility - usual).abs();
    levels[at..at + 2]
        .iter()
        .max_by(|a, b| outlier_score(a).total_cmp(&outlier_score(b)))
        .map(|level| level.expiry)
}

/// The puts or the calls, from the money outward, and at one strike from the longest.
fn side(expiries: &[QuotedExpiry], is_put: bool) -> Vec<RankedQuote> {
    let mut entries = Vec::new();
    for (expiry, QuotedExpiry { bands, .. }) in expiries.iter().enumerate() {
        let own =
            bands.iter().enumerate().filter(|(_, band)| band.is_used() && (band.strike < 1.0) == is_put);
        entries.extend(own.map(|(band, own)| RankedQuote {
            expiry,
            band,
            distance: (own.strike - 1.0).abs(),
            low: own.low,
            high: own.high,
            outlier_score: 0,
        }));
    }
    sort_by_float(&mut entries, |entry| -(entry.expiry as f64));
    sort_by_float(&mut entries, |entry| entry.distance);
    entries
}

/// Only a bid above the lowest ask so far needs a search, so a clean chain takes one pass.
fn count_conflicts(
    entries: &[RankedQuote],
    expiries: usize,
    watch: &Watch,
) -> Result<Vec<(RankedQuote, usize)>> {
    let mut counts = vec![0; entries.len()];
    let mut lowest_ask = vec![f64::INFINITY; expiries];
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
