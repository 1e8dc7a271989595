//! Marks the options on VIX. No expiry bounds another, so each is fitted alone, from a flat local variance.
//!
//! A model's own would not do for a start: its VIX has a floor, under which the market still bids for puts.

use rayon::prelude::*;

use super::Markable;
use super::bands::QuotedExpiry;
use super::expiry::{ExpiryFit, total_vol};
use super::index::corrected;
use super::prior::LocalVariance;
use crate::market::clock::Steps;
use crate::market::futures::vix_levels;
use crate::marks::surface::Surface;
use crate::marks::surface::grid::StrikeGrid;
use crate::marks::surface::step::Distribution;
use crate::marks::vix::{MarkedExpiry, VixMark, outlines};
use crate::models::Measure;
use crate::numerics::watch::Watch;
use crate::pricing::engine::ModelEngine;
use crate::pricing::error::Result;

/// The ends of an expiry's slices, as shares of its maturity. The first leaves a cusp that the rest smooth away.
const TIME_GRID: [f64; 4] = [0.25, 0.4, 0.65, 1.0];
/// Nodes are then under 1% of the future apart near the money, and strikes 2.5%.
const NODES: usize = 300;

fn surface(
    QuotedExpiry { steps, bands }: &mut QuotedExpiry,
    total_vol: f64,
    watch: &Watch,
) -> Result<Surface> {
    let grid = StrikeGrid::new(*StrikeGrid::SCALES.end(), NODES);
    let flat = |(from, to): (f64, f64)| LocalVariance {
        steps: Steps(to * steps.0),
        ln_variances: vec![((to - from) * total_vol * total_vol).ln(); NODES],
        is_flat: true,
    };
    let priors: Vec<LocalVariance> = [0.0].into_iter().chain(TIME_GRID).zip(TIME_GRID).map(flat).collect();
    let fit = ExpiryFit {
        grid: &grid,
        earlier: &Distribution::certain(&grid),
        priors: &priors,
        total_vol,
        ceilings: Vec::new(),
    };
    let shifts = fit.run(bands, watch)?;
    Ok(Surface::new(grid, priors.iter().map(|prior| corrected(prior, &shifts)).collect()))
}

impl Markable<'_> {
    /// Fits a surface to each expiry on VIX, and records the prior's future and at-the-money value for it.
    pub(super) fn mark_vix(&mut self, prior: &ModelEngine, level: f64, watch: &Watch) -> Result<VixMark> {
        let at = self.at();
        let contracts = self.contracts;
        let process = &*prior.pricer.dynamics(Measure::Q)?.process;
        let stated_level = vix_levels(contracts, self.quotes).remove(&at);
        let listed: Vec<(f64, &mut QuotedExpiry)> =
            self.on_vix.iter_mut().filter_map(|expiry| Some((total_vol(expiry)?, expiry))).collect();
        let priors = outlines(
            (process, &process.factors(&prior.state)),
            level,
            listed.iter().map(|(_, expiry)| expiry.steps),
            u64::MAX,
            watch,
        )?;
        let marked = |((total_vol, expiry), prior): ((f64, &mut QuotedExpiry), _)| {
            let contract = &contracts[expiry.bands[0].index];
            let surface = surface(expiry, total_vol, watch)?;
            Ok(MarkedExpiry {
                years: contract.tenor().years,
                rate: contract.rate(),
                future: contract.forward(),
                prior,
                surface,
            })
        };
        Ok(VixMark {
            at,
            clock: self.market.clock.clone(),
            level,
            stated_level,
            expiries: listed.into_par_iter().zip(priors).map(marked).collect::<Result<_>>()?,
        })
    }
}
