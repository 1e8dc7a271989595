//! Fits one expiry in stages, and decides which of its quotes to give up.

use rayon::prelude::*;

use super::Reason;
use super::bands::{Band, QuotedExpiry};
use super::correction::CorrectionSpline;
use super::objective::{DensityShape, LogBand, RobustLoss, Stage};
use super::prior::LocalVariance;
use super::search::CorrectionSearch;
use crate::market::black;
use crate::marks::surface::grid::StrikeGrid;
use crate::marks::surface::step::Distribution;
use crate::numerics::stats::median;
use crate::numerics::watch::Watch;
use crate::pricing::error::Result;

/// So many of the quotes nearest the money are looked at, since some mids may have no volatility.
const TRIED: usize = 20;

/// The total volatility of the quotes nearest the money; `None` if the expiry has no firm quote.
pub fn total_vol(expiry: &QuotedExpiry) -> Option<f64> {
    const NEAREST: usize = 5;
    let implied = nearest_total_vols(expiry);
    // A far quote's volatility may be many times that at the money.
    let near = implied.iter().filter(|(k, total_vol)| k.abs() <= *total_vol).count();
    let mut total_vols: Vec<f64> =
        implied.iter().take(if near > 0 { near.min(NEAREST) } else { NEAREST }).map(|own| own.1).collect();
    Some(median(&mut total_vols)).filter(|total_vol| *total_vol > 1e-6)
}

/// The log strike and total volatility of the firm quotes nearest the money, in that order.
fn nearest_total_vols(expiry: &QuotedExpiry) -> Vec<(f64, f64)> {
    let implied = |band: &&Band| {
        Some((band.strike.ln(), black::implied(band.strike.ln(), 0.5 * (band.low + band.high))?))
    };
    expiry.nearest(TRIED).iter().filter_map(implied).collect()
}

/// Whether its quotes settle its level: a narrow one lies near the money, or both sides are well quoted.
pub fn reaches_the_money(expiry: &QuotedExpiry) -> bool {
    /// In total volatilities.
    const NEAR: f64 = 0.45;
    const NOT_FAR: f64 = 1.0;
    /// So many real spreads in each wing are no stray quotes.
    const FULL_WING: usize = 3;
    /// A price without a spread, whose band is wider than this ratio, is in doubt for its forward.
    const NARROW: f64 = 1.1;
    let place = |band: &&Band| {
        Some(band.strike.ln() / black::implied(band.strike.ln(), 0.5 * (band.low + band.high))?)
    };
    let nearest = expiry.nearest(TRIED);
    let places: Vec<f64> = nearest
        .iter()
        .filter(|band| !band.is_assumed || band.high < NARROW * band.low)
        .filter_map(place)
        .collect();
    let has = |range: std::ops::RangeInclusive<f64>| places.iter().any(|place| range.contains(place));
    let spreads_on =
        |is_put: bool| expiry.firm().filter(|band| !band.is_assumed && (band.strike < 1.0) == is_put).count();
    has(-NEAR..=NEAR)
        || (has(-NOT_FAR..=0.0) && has(0.0..=NOT_FAR))
        || spreads_on(true).min(spreads_on(false)) >= FULL_WING
}

/// Whether it has only a few bare prices, whose wings could drag its level away from those near the money.
pub fn is_sparse(expiry: &QuotedExpiry) -> bool {
    const FEW: usize = 25;
    expiry.firm().all(|band| band.is_assumed) && expiry.firm().count() < FEW
}

/// For each expiry, the lowest ask of any later one near each node. It must stay under that, or the later one could not
/// be met.
pub fn ceilings(grid: &StrikeGrid, expiries: &[QuotedExpiry]) -> Vec<Vec<LogBand>> {
    let (mut lowest, mut all): (Vec<Option<&Band>>, Vec<Vec<Band>>) =
        (vec![None; grid.size() + 1], Vec::new());
    for expiry in expiries.iter().rev() {
        all.push(lowest.iter().flatten().map(|band| **band).collect());
        for band in expiry.bands.iter().rev().filter(|band| band.is_used()) {
            let slot = &mut lowest[grid.nodes.partition_point(|node| *node < band.strike)];
            *slot = slot.filter(|known| known.high < band.high).or(Some(band));
        }
    }
    /// A price without a spread may be a tick or a trade too low, so it bounds only at this multiple.
    const SLACK: f64 = 1.15;
    let loosened = |band: &Band| {
        if band.is_assumed { Band { high: SLACK * band.high, low: band.high, ..*band } } else { *band }
    };
    let targets =
        |bands: &Vec<Band>| bands.iter().map(|band| LogBand::new(grid, &loosened(band), true)).collect();
    all.par_iter().rev().map(targets).collect()
}

/// The stages. Wide bands find the level, from however far away. The true ones then find the shape, while a bad quote
/// pulls no harder than a good one. Next a bad quote loses its hold, and last the penalties force the rest inside. Only
/// the last needs to settle, since each of the others just gives the next its start.
const ROUGH: Stage = Stage { least_half_width: 0.05, loss: RobustLoss::Huber, penalty: 1.0, least_gain: 0.2 };
const CLOSE: Stage = Stage { least_half_width: 0.0, least_gain: 0.05, ..ROUGH };
/// The scatter of bare prices is measured after this one. After the first alone, its own misses would pass for theirs.
const FOR_SCATTER: Stage = Stage { least_half_width: 0.01, ..CLOSE };
const SIFTING: Stage = Stage { loss: RobustLoss::Cauchy, penalty: 5.0, least_gain: 0.02, ..CLOSE };
const FIRM: Stage = Stage { penalty: 1000.0, least_gain: 5e-3, ..SIFTING };

/// A quote is given up if it is this many half widths away after sifting, or after the stage with the full penalty.
const FAR: f64 = 4.0;
const OUT_OF_REACH: f64 = 1.5;

/// The problem of fitting one expiry's correction to its quotes.
pub struct ExpiryFit<'a> {
    pub grid: &'a StrikeGrid,
    /// The distribution at the expiry before.
    pub earlier: &'a Distribution,
    /// The prior's local variance on each time slice since the expiry before.
    pub priors: &'a [LocalVariance],
    /// The total volatility at the money.
    pub total_vol: f64,
    pub ceilings: Vec<LogBand>,
}

struct Attempt {
    shifts: Vec<f64>,
    bands: Vec<Band>,
    outside: usize,
}

impl ExpiryFit<'_> {
    /// Fits the correction and returns it at each node. The bands that it gives up are set aside.
    pub fn run(&self, bands: &mut Vec<Band>, watch: &Watch) -> Result<Vec<f64>> {
        /// A few bad quotes leave fewer outside than this, or than one in so many.
        const FEW: usize = 3;
        const ONE_IN: usize = 30;
        /// Before an election or a ruling, a market may really have two peaks.
        const LENIENT: f64 = 1e-3;
        let mut best = self.attempt(bands.clone(), 1.0, watch)?;
        if best.outside >= FEW.max(bands.len() / ONE_IN) {
            let lenient = self.attempt(bands.clone(), LENIENT, watch)?;
            if 2 * lenient.outside <= best.outside {
                best = lenient;
            }
        }
        *bands = best.bands;
        Ok(best.shifts)
    }

    fn attempt(&self, mut bands: Vec<Band>, strictness: f64, watch: &Watch) -> Result<Attempt> {
        let used = || bands.iter().filter(|band| band.is_used());
        let correction = CorrectionSpline::new(self.grid, self.total_vol, used().map(|band| band.strike));
        let wanted = used().count();
        let shape = DensityShape::new(self.grid, &correction.positions, self.total_vol, strictness);
        let mut search = CorrectionSearch::new(self.grid, self.earlier, self.priors, correction, shape);
        let mut targets = Targets::new(self.grid, &bands, &self.ceilings);
        search.minimise(&targets.in_use(&bands), ROUGH, watch)?;
        if bands.iter().any(|band| band.is_assumed) {
            search.minimise(&targets.in_use(&bands), FOR_SCATTER, watch)?;
            widen_assumed(self.grid, search.distribution(), &mut bands);
            targets = Targets::new(self.grid, &bands, &self.ceilings);
        }
        search.minimise(&targets.in_use(&bands), CLOSE, watch)?;
        search.minimise(&targets.in_use(&bands), SIFTING, watch)?;
        self.give_up(search.distribution(), &targets, &mut bands, FAR);
        search.minimise(&targets.in_use(&bands), FIRM, watch)?;
        if self.give_up(search.distribution(), &targets, &mut bands, OUT_OF_REACH) {
            search.minimise(&targets.in_use(&bands), FIRM, watch)?;
        }
        let is_inside = |(band, target): &(&Band, &LogBand)| {
            band.is_used() && target.miss(search.distribution()).abs() <= 1.0
        };
        let inside = bands.iter().zip(&targets.own).filter(is_inside).count();
        Ok(Attempt { shifts: search.shifts(), outside: wanted - inside, bands })
    }

    /// Returns whether any was further away than `limit`.
    fn give_up(&self, fitted: &Distribution, targets: &Targets, bands: &mut [Band], limit: f64) -> bool {
        let mut any = false;
        for (band, target) in bands.iter_mut().zip(&targets.own) {
            if band.is_used() && target.miss(fitted).abs() > limit {
                let is_under_earlier = target.miss(self.earlier) > 1.0;
                band.set_aside =
                    Some(if is_under_earlier { Reason::CalendarArbitrage } else { Reason::Stale });
                any = true;
            }
        }
        any
    }
}

/// A target for each of an expiry's bands, and for the later expiries' asks.
struct Targets<'a> {
    own: Vec<LogBand>,
    ceilings: &'a [LogBand],
}

impl<'a> Targets<'a> {
    fn new(grid: &StrikeGrid, bands: &[Band], ceilings: &'a [LogBand]) -> Self {
        Self { own: bands.iter().map(|band| LogBand::new(grid, band, false)).collect(), ceilings }
    }

    fn in_use(&self, bands: &[Band]) -> Vec<LogBand> {
        let own = self.own.iter().zip(bands).filter(|(_, band)| band.is_used()).map(|(target, _)| target);
        own.chain(self.ceilings).copied().collect()
    }
}

/// Prices without spreads are as uncertain as they are scattered about a rough fit.
fn widen_assumed(grid: &StrikeGrid, fitted: &Distribution, bands: &mut [Band]) {
    /// Nearly all of a normal scatter is within this multiple of its median size.
    const COVER: f64 = 5.0;
    /// In logs. Prices that are more scattered than this are no smile.
    const MOST_HALF_WIDTH: f64 = 0.5;
    let is_open = |band: &Band| band.is_assumed && band.is_used();
    let mut misses: Vec<f64> = bands
        .iter()
        .filter(|band| is_open(band))
        .map(|band| LogBand::new(grid, band, false).miss(fitted).abs())
        .collect();
    let factor = (COVER * median(&mut misses)).max(1.0);
    for band in bands.iter_mut().filter(|band| is_open(band)) {
        let own = LogBand::new(grid, band, false).half_width;
        let stretch = ((factor * own).min(MOST_HALF_WIDTH) - own).max(0.0).exp();
        band.low /= stretch;
        band.high *= stretch;
    }
}
