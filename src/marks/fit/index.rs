//! Fits the surface of the index, expiry by expiry.
//!
//! A *thin* expiry has no quote near the money, or only a few bare prices, and so says little of its own level. It is
//! held at the money to the level that it [`borrow`]s.

use std::sync::Arc;

use super::bands::{Band, QuotedExpiry};
use super::expiry::{self, ExpiryFit};
use super::objective::LogBand;
use super::prior::{self, LocalVariance, Prior};
use super::{Markable, USUAL_NODES, borrow, events, listed};
use crate::market::clock::Steps;
use crate::market::contract::Contract;
use crate::market::curve::ForwardCurve;
use crate::market::dividends::Dividends;
use crate::market::instrument::Exercise;
use crate::market::{black, spot};
use crate::marks::Mark;
use crate::marks::coverage::Coverage;
use crate::marks::error::Result;
use crate::marks::notice::MarkNotice;
use crate::marks::surface::grid::StrikeGrid;
use crate::marks::surface::step::Distribution;
use crate::marks::surface::{PackedVariance, Surface, TimeSlice};
use crate::notice::Notices;
use crate::numerics::stats::{finite, median};
use crate::numerics::watch::Watch;
use crate::pricing::engine::ModelEngine;

/// Nodes times slices. At four characters a level, a stored mark then stays under 250 KB.
const MOST_LEVELS: usize = 54_000;

/// A stated spot within this share of the implied one is kept, and so much more for each step to the first expiry.
const SAME_SPOT: f64 = 2e-5;

/// An expiry that is to be fitted.
struct ExpiryToFit {
    index: usize,
    total_vol: f64,
    /// Whether it is thin, and so is held to that at the money.
    is_anchored: bool,
}

impl Markable<'_> {
    /// The mark of the index, without its level.
    pub(super) fn mark_index(
        &mut self,
        prior: &ModelEngine,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Mark> {
        let all = self.expiries_to_fit();
        let maturities: Vec<Steps> = all.iter().map(|own| self.expiries[own.index].steps).collect();
        let time_grid = prior::time_grid(&maturities);
        let scale = all[0].total_vol.clamp(*StrikeGrid::SCALES.start(), *StrikeGrid::SCALES.end());
        let grid =
            StrikeGrid::new(scale, USUAL_NODES.min(MOST_LEVELS / (time_grid.len() + 2 * self.events.len())));
        let on_index = self.contracts.iter().filter(|contract| !contract.is_vix());
        let stated_spot = median(&mut on_index.map(|contract| contract.spot()).collect::<Vec<_>>());
        let priors = Prior { model: prior, at: self.at(), spot: stated_spot }
            .local_variances(&grid, &time_grid, watch)?;
        let flat = priors.iter().filter(|prior| prior.is_flat).count();
        notices.push_if(flat > 0, MarkNotice::FlatPrior { maturities: flat });

        let surface = fit_in_order(&grid, &priors, &mut self.expiries, &all, watch)?;
        let (surface, events) = events::placed(surface, &maturities, self, notices);

        // American contracts have the spot that their quotes imply already.
        let is_american = self.contracts.iter().any(Contract::is_american);
        let implied_spot = (if is_american { None } else { spot::implied(self.contracts) })
            .filter(|spot| (spot / stated_spot).ln().abs() > SAME_SPOT * maturities[0].0.max(1.0));
        let spot = implied_spot.unwrap_or(stated_spot);
        Ok(Mark {
            at: self.at(),
            spot,
            stale_spot: implied_spot.map(|_| stated_spot).or(self.stale_spot),
            curve: ForwardCurve::of(self.contracts, spot / stated_spot),
            dividends: Dividends::new(self.dividends.pending(self.at()).iter().copied()),
            exercise: if is_american { Exercise::American } else { Exercise::European },
            clock: self.market.clock.clone(),
            vix: None,
            events,
            coverage: Coverage(all.iter().filter_map(|own| covered(&self.expiries[own.index])).collect()),
            surface: Arc::new(surface),
        })
    }

    /// The listed expiries, with the level that each thin one borrows.
    fn expiries_to_fit(&self) -> Vec<ExpiryToFit> {
        let mut all: Vec<ExpiryToFit> = listed(&self.expiries)
            .map(|(index, total_vol)| ExpiryToFit { index, total_vol, is_anchored: false })
            .collect();
        let expiries: Vec<&QuotedExpiry> = all.iter().map(|own| &self.expiries[own.index]).collect();
        let rough: Vec<Option<f64>> = all
            .iter()
            .zip(&expiries)
            .map(|(own, expiry)| expiry::reaches_the_money(expiry).then_some(own.total_vol))
            .collect();
        let is_thin = |at: &usize| rough[*at].is_none() || expiry::is_sparse(expiries[*at]);
        let thin: Vec<usize> = (0..all.len()).filter(is_thin).collect();
        if all.len() > 1 && !thin.is_empty() && rough.iter().any(Option::is_some) {
            let total_vols = borrow::total_vols(&expiries, &rough, self.earlier.as_ref());
            for at in thin {
                all[at].total_vol = total_vols[at];
                all[at].is_anchored = true;
            }
        }
        all
    }
}

/// A band at the money, several times over, so that no lone quote can outweigh it.
fn anchors(grid: &StrikeGrid, total_vol: f64) -> Vec<LogBand> {
    /// As a share of the price: about as much as neighbouring expiries differ by.
    const HALF_WIDTH: f64 = 0.02;
    const COPIES: usize = 10;
    let value = black::time_value(0.0, total_vol);
    let band = Band {
        index: 0,
        strike: 1.0,
        low: value * (1.0 - HALF_WIDTH),
        high: value * (1.0 + HALF_WIDTH),
        is_assumed: false,
        set_aside: None,
    };
    vec![LogBand::new(grid, &band, false); COPIES]
}

/// An expiry's steps, and the span of the strikes that it was fitted to.
fn covered(expiry: &QuotedExpiry) -> Option<[f64; 3]> {
    let strikes = || expiry.bands.iter().filter(|band| band.is_used()).map(|band| band.strike);
    Some([expiry.steps.0, strikes().next()?, strikes().next_back()?])
}

/// Fits the `listed` expiries, and goes on to the end of the time grid.
fn fit_in_order(
    grid: &StrikeGrid,
    priors: &[LocalVariance],
    expiries: &mut [QuotedExpiry],
    listed: &[ExpiryToFit],
    watch: &Watch,
) -> Result<Surface> {
    let mut slices: Vec<TimeSlice> = Vec::with_capacity(priors.len());
    let mut latest = Distribution::certain(grid);
    let mut all_ceilings = expiry::ceilings(grid, expiries);
    for (done, &ExpiryToFit { index, total_vol, is_anchored }) in listed.iter().enumerate() {
        let mut ceilings = std::mem::take(&mut all_ceilings[index]);
        if is_anchored {
            ceilings.extend(anchors(grid, total_vol));
        }
        let QuotedExpiry { steps, bands } = &mut expiries[index];
        let own = &priors[slices.len()..priors.partition_point(|prior| prior.steps <= *steps)];
        let shifts =
            ExpiryFit { grid, earlier: &latest, priors: own, total_vol, ceilings }.run(bands, watch)?;
        for slice in own.iter().map(|prior| corrected(prior, &shifts)) {
            latest = slice.after(grid, &latest, 1.0);
            slices.push(slice);
        }
        watch.report((done + 1) as f64 / listed.len() as f64)?;
    }
    let last_steps = slices[slices.len() - 1].steps;
    let total_vol = latest.total_variance(grid).sqrt();
    for prior in &priors[slices.len()..] {
        let slice = at_total_vol(grid, &latest, prior, total_vol * (prior.steps.0 / last_steps.0).sqrt());
        latest = slice.after(grid, &latest, 1.0);
        slices.push(slice);
    }
    Ok(Surface::new(grid.clone(), slices))
}

/// The prior's local variances, shifted in logs and rounded as they will be stored.
pub(super) fn corrected(prior: &LocalVariance, shifts: &[f64]) -> TimeSlice {
    let levels =
        prior.ln_variances.iter().zip(shifts).map(|(prior, shift)| PackedVariance::of_ln(prior + shift));
    TimeSlice { steps: prior.steps, variances: levels.map(PackedVariance::variance).collect() }
}

/// The prior's shape, at the level that gives this total volatility at the money. No quote says how a model's own level
/// should drift beyond the last expiry, so there the volatility is held.
fn at_total_vol(
    grid: &StrikeGrid,
    earlier: &Distribution,
    prior: &LocalVariance,
    total_vol: f64,
) -> TimeSlice {
    /// The gain is nearly in proportion to the variance, so each round takes out most of the error.
    const ROUNDS: usize = 8;
    let at_the_money = |distribution: &Distribution| distribution.values[grid.centre];
    let wanted = black::time_value(0.0, total_vol) - at_the_money(earlier);
    let shifted = |shift: f64| corrected(prior, &vec![shift; grid.size()]);
    let mut shift = 0.0;
    for _ in 0..ROUNDS {
        let gain = at_the_money(&shifted(shift).after(grid, earlier, 1.0)) - at_the_money(earlier);
        shift += finite((wanted / gain).ln()).unwrap_or(0.0);
    }
    shifted(shift)
}
