//! A mark's smiles on VIX.
//!
//! Each expiry has its own future, so no expiry bounds another, and each has a time grid to itself. With time alone
//! each future stays where it is, and VIX moves along their curve. The futures answer any other level as they have in
//! history. The prior moves the value at the money, and the nearest marked expiry gives the shape, at the maturity on its own surface that has that value.

use std::sync::Arc;

use crate::market::Instant;
use crate::market::clock::{Steps, VarianceClock};
use crate::market::curve::{CurvePoint, ForwardCurve};
use crate::marks::surface::Surface;
use crate::models::{Process, State};
use crate::notice::Notices;
use crate::numerics::optimise::root;
use crate::numerics::stats::finite;
use crate::numerics::watch::Watch;
use crate::pricing::error::Result;
use crate::pricing::expectation::log_contract;
use crate::pricing::vix::response::future_after;
use crate::pricing::vix::squared::VIX_STEPS;
use crate::pricing::vix::squared::of_log_contract;
use crate::pricing::vix::{self, Correction, VixSmile, VixStrikes};
use crate::pricing::{Method, Settings};

/// A mark of the options on VIX: a future and a surface for each expiry.
pub struct VixMark {
    pub at: Instant,
    /// The variance clock that counted the surfaces' steps.
    pub clock: VarianceClock,
    /// The level of VIX when the mark was made.
    pub level: f64,
    /// The level of VIX that the chain's rows stated, if they did.
    pub stated_level: Option<f64>,
    /// The marked expiries, ascending. There is at least one.
    pub expiries: Vec<MarkedExpiry>,
}

/// A mark of VIX at some time and level.
#[derive(Clone)]
pub struct AgedVixMark {
    pub mark: Arc<VixMark>,
    pub level: f64,
    pub moved: Option<VixMarkMove>,
}

/// How a mark of VIX has left its own moment.
#[derive(Clone)]
pub struct VixMarkMove {
    /// In steps.
    pub age: f64,
    /// What VIX would be by time alone.
    pub quiet_level: f64,
    /// The prior's, at the mark's own moment.
    pub marked_state: State,
}

impl Correction for AgedVixMark {
    fn smiles(
        &self,
        prior: (&dyn Process, &[f64]),
        wanted: &[VixStrikes],
        settings: &Settings,
        watch: &Watch,
    ) -> Result<Vec<VixSmile>> {
        self.mark.smiles(prior, (self.moved.as_ref(), self.level), wanted, settings, watch)
    }
}

/// One expiry of a mark of VIX.
pub struct MarkedExpiry {
    pub years: f64,
    pub rate: f64,
    pub future: f64,
    pub prior: Outline,
    /// The surface of VIX over its future, whose last time slice is the expiry.
    pub surface: Surface,
}

/// What a model says of an expiry.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Outline {
    pub future: f64,
    /// The price of the at-the-money option, as a share of the future.
    pub at_the_money: f64,
}

/// A model's outline at each of `times`. The settings are fixed, so that a prior gives again what its mark remembers.
///
/// A model's VIX has a floor. What it misses of the true `level` is added to the futures, and fades with maturity.
pub fn outlines(
    (process, factors): (&dyn Process, &[f64]),
    level: f64,
    times: impl Iterator<Item = Steps>,
    max_work: u64,
    watch: &Watch,
) -> Result<Vec<Outline>> {
    let settings = Settings { method: Method::Auto, tolerance: 1e-6, max_work, ..Settings::default() };
    let wanted: Vec<VixStrikes> = times.map(|steps| VixStrikes { steps, moneyness: vec![1.0] }).collect();
    let smiles = vix::smiles(process, factors, &wanted, &settings, watch, &mut Notices::default())?;
    /// Futures move by about half of VIX's move at this many steps.
    const HALF_STEPS: f64 = 30.0;
    let miss = level / of_log_contract(log_contract(process, factors, &[VIX_STEPS], watch)?[0]).sqrt();
    let outline = |(smile, wanted): (&VixSmile, &VixStrikes)| Outline {
        future: smile.future * finite(miss.powf(HALF_STEPS / (HALF_STEPS + wanted.steps.0))).unwrap_or(1.0),
        at_the_money: smile.values[0].price,
    };
    Ok(smiles.iter().zip(&wanted).map(outline).collect())
}

impl MarkedExpiry {
    /// The steps from the mark to this expiry.
    pub fn steps(&self) -> Steps {
        self.surface.slices[self.surface.slices.len() - 1].steps
    }

    fn at_the_money(&self, share: f64) -> f64 {
        self.surface.smile(Steps(share * self.steps().0)).time_value(1.0)
    }

    /// The share of the expiry's maturity at which its surface has this value at the money.
    fn share_for(&self, wanted: f64) -> f64 {
        /// In logs: from seconds to many times its maturity.
        const SHARES: (f64, f64) = (-14.0, 5.0);
        let miss = |ln_share: f64| self.at_the_money(ln_share.exp()) / wanted - 1.0;
        match miss(0.0) {
            own if own.abs() < 1e-9 => 1.0,
            own => {
                root(miss, SHARES.0, SHARES.1).unwrap_or(if own > 0.0 { SHARES.0 } else { SHARES.1 }).exp()
            }
        }
    }
}

impl VixMark {
    /// The mark at its own moment and level.
    pub fn unmoved(self: &Arc<Self>) -> AgedVixMark {
        AgedVixMark { mark: self.clone(), level: self.level, moved: None }
    }

    /// The rates of its expiries.
    pub fn rates(&self) -> ForwardCurve {
        ForwardCurve::through(
            self.expiries
                .iter()
                .map(|expiry| CurvePoint { years: expiry.years, log_growth: 0.0, rate: expiry.rate })
                .collect(),
        )
    }

    /// The futures that settle so many steps after the mark, which is also where VIX is then expected to be. `prior` has
    /// the factors of the mark's own moment, and gives the curve's shape between the expiries.
    pub fn futures(
        &self,
        prior: (&dyn Process, &[f64]),
        times: &[Steps],
        max_work: u64,
        watch: &Watch,
    ) -> Result<Vec<f64>> {
        let outlines = outlines(prior, self.level, times.iter().copied(), max_work, watch)?;
        Ok(times
            .iter()
            .zip(outlines)
            .map(|(steps, outline)| self.corrected_future(steps.0, outline))
            .collect())
    }

    /// A future settles at VIX, so the gap between the market and the prior closes toward no time at all.
    fn corrected_future(&self, steps: f64, of_prior: Outline) -> f64 {
        let share = (steps / self.expiries[0].steps().0).min(1.0);
        of_prior.future
            * (share * self.between(steps, |expiry| (expiry.future / expiry.prior.future).ln())).exp()
    }

    /// Linear in the steps from the mark, and constant beyond the first and the last expiry.
    fn between(&self, steps: f64, of: impl Fn(&MarkedExpiry) -> f64) -> f64 {
        let next =
            self.expiries.partition_point(|expiry| expiry.steps().0 < steps).min(self.expiries.len() - 1);
        let before = &self.expiries[next.saturating_sub(1)];
        let after = &self.expiries[next];
        let share = finite((steps - before.steps().0) / (after.steps().0 - before.steps().0))
            .unwrap_or(0.0)
            .clamp(0.0, 1.0);
        of(before) + share * (of(after) - of(before))
    }

    /// `prior` is the model with its factors now, after any move and with VIX at `level`.
    fn smiles(
        &self,
        prior: (&dyn Process, &[f64]),
        (moved, level): (Option<&VixMarkMove>, f64),
        wanted: &[VixStrikes],
        settings: &Settings,
        watch: &Watch,
    ) -> Result<Vec<VixSmile>> {
        let outlines =
            outlines(prior, level, wanted.iter().map(|wanted| wanted.steps), settings.max_work, watch)?;
        let age = moved.map_or(0.0, |moved| moved.age);
        let mut futures: Vec<f64> = wanted
            .iter()
            .zip(&outlines)
            .map(|(wanted, now)| self.corrected_future(wanted.steps.0, *now))
            .collect();
        if let Some(VixMarkMove { quiet_level, marked_state, .. }) = moved {
            let times: Vec<Steps> = wanted.iter().map(|wanted| Steps(wanted.steps.0 + age)).collect();
            let marked =
                self.futures((prior.0, &prior.0.factors(marked_state)), &times, settings.max_work, watch)?;
            futures = wanted
                .iter()
                .zip(marked)
                .map(|(wanted, future)| future_after(future, wanted.steps.0, *quiet_level, level))
                .collect();
        }
        let smile = |((wanted, now), future): ((&VixStrikes, Outline), f64)| {
            let then = wanted.steps.0 + age;

            let distance = |expiry: &&MarkedExpiry| (expiry.steps().0 / then).ln().abs();
            let nearest = self
                .expiries
                .iter()
                .min_by(|a, b| distance(a).total_cmp(&distance(b)))
                .unwrap_or(&self.expiries[0]);
            let at_the_money = now.at_the_money
                * self.between(then, |expiry| expiry.at_the_money(1.0) / expiry.prior.at_the_money);
            // A prior whose VIX is certain says nothing of the width, which then goes by time.
            let share = if at_the_money.is_normal() && nearest.prior.at_the_money > 1e-6 {
                nearest.share_for(at_the_money)
            } else {
                wanted.steps.0 / nearest.steps().0
            };
            let smile = nearest.surface.smile(Steps(share * nearest.steps().0));
            VixSmile { future, std_error: None, values: smile.values(&wanted.moneyness, true) }
        };
        Ok(wanted.iter().zip(outlines).zip(futures).map(smile).collect())
    }
}
