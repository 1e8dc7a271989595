//! The prior of a chain that comes alone: the recommended model, calibrated to a sample of its quotes.

use super::bands::QuotedExpiry;
use super::expiry::reaches_the_money;
use super::{Markable, listed};
use crate::error::unless_refused;
use crate::estimation::calibrate::{self, Free};
use crate::estimation::recipe::{FULL_PULL, Recipe};
use crate::estimation::state_rule::{Anchor, Origin, StateRule};
use crate::market::filters::Observed;
use crate::market::futures::vix_levels;
use crate::market::sample::Preparation;
use crate::market::series::INDEX_LEVELS;
use crate::marks::error::Result;
use crate::notice::Notices;
use crate::numerics::order::thinned;

use crate::models::Model;
use crate::numerics::watch::Watch;
use crate::pricing::Settings;

/// The corrections do the close work, so a few expiries, strikes and iterations are enough.
const EXPIRIES: usize = 8;
const STRIKES: usize = 15;
const ITERATIONS: usize = 7;

/// From a week to two years: shorter ones are slow to price, and longer ones are slow and loosely quoted.
const STEPS: std::ops::RangeInclusive<f64> = 5.0..=504.0;

impl Markable<'_> {
    /// What to anchor a prior to: the chain's VIX, else what its rows on VIX state, else a guess from the expiry
    /// nearest a month, else the first VIX future.
    pub fn level(&self) -> f64 {
        /// The skew puts VIX about this far above the volatility at the money.
        const OVER_THE_MONEY: f64 = 1.15;
        let frequency = self.market.calendar.frequency;
        let guess = || {
            let steps = |index: usize| self.expiries[index].steps.0;
            let off = |index: usize| (steps(index) / f64::from(frequency.month())).ln().abs();
            let (index, total_vol) =
                self.sound_or_all().into_iter().min_by(|a, b| off(a.0).total_cmp(&off(b.0)))?;
            Some(OVER_THE_MONEY * crate::pricing::anchor::vix(total_vol * total_vol, steps(index), frequency))
        };
        let stated = || vix_levels(self.contracts, self.quotes).remove(&self.at());
        let future = || Some(self.contracts[self.on_vix.first()?.bands[0].index].forward());
        self.vix
            .or_else(stated)
            .or_else(guess)
            .or_else(future)
            .unwrap_or(0.0)
            .clamp(*INDEX_LEVELS.start(), *INDEX_LEVELS.end())
    }

    /// The listed expiries of the index that have a quote near the money, or all of them if none has.
    fn sound_or_all(&self) -> Vec<(usize, f64)> {
        let sound: Vec<_> =
            listed(&self.expiries).filter(|(index, _)| reaches_the_money(&self.expiries[*index])).collect();
        if sound.is_empty() { listed(&self.expiries).collect() } else { sound }
    }

    /// The recommended model, calibrated to a sample of the quotes; its start if no calibration can be made.
    pub fn recommended_prior(&self, vix: f64, watch: &Watch) -> Result<Model> {
        let sample = [self.sample(&self.expiries), self.sample(&self.on_vix)].concat();
        let start = Recipe::of(&sample, self.market).start(true).at(self.market.calendar.frequency);
        if sample.is_empty() {
            return Ok(start);
        }
        let state_rule = StateRule {
            origin: Origin::LongRun,
            preparation: Preparation::default(),
            anchor: Anchor::Level(vix.into()),
            lag: 0,
            calendar: self.market.calendar.clone(),
        };
        let options = calibrate::CalibrationOptions {
            free: Free::All,
            loss: None,
            regularisation: Some(FULL_PULL),
            max_iterations: Some(ITERATIONS),
            holds_state: true,
            one_start: true,
            settings: Settings::default(),
        };
        let found = unless_refused(calibrate::calibrate(
            &start,
            &sample,
            &state_rule,
            &options,
            watch,
            &mut Notices::default(),
        ))?;
        Ok(found.map_or(start, |found| found.model))
    }

    fn sample(&self, expiries: &[QuotedExpiry]) -> Vec<Observed> {
        /// In total volatilities. Beyond these a price is a tick or two, and its volatility is noise.
        const REACH: std::ops::RangeInclusive<f64> = -6.0..=2.5;
        let listed: Vec<(usize, f64)> = listed(expiries)
            .filter(|(index, _)| {
                STEPS.contains(&expiries[*index].steps.0) && reaches_the_money(&expiries[*index])
            })
            .collect();
        let of_expiry = |(index, total_vol): (usize, f64)| {
            let observed = expiries[index].firm().filter_map(|band| {
                let contract = self.contracts[band.index];
                let quote = &self.quotes[band.index];
                let (price, volatility) = contract.market(quote);
                let standardised = contract.log_strike() / total_vol;
                let observed = Observed {
                    contract,
                    price: price?,
                    implied_vol: volatility.ok()?,
                    spread: quote.spread(),
                    standardised,
                };
                REACH.contains(&standardised).then_some(observed)
            });
            thinned(&observed.collect::<Vec<_>>(), STRIKES)
        };
        thinned(&listed, EXPIRIES).into_iter().flat_map(of_expiry).collect()
    }
}
