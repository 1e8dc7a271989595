//! A model's errors against options on VIX and their futures.
//!
//! Volatilities are compared at equal moneyness, so that an error in a future is counted once.

use serde::Serialize;

use super::evaluate::by_date;
use crate::estimation::error::Result;
use crate::market::black;
use crate::market::contract::Contract;
use crate::market::expiry::Expiry;
use crate::market::filters::Observed;
use crate::notice::Notices;
use crate::numerics::stats::root_mean_square;
use crate::numerics::watch::Watch;
use crate::pricing::engine::States;
use crate::pricing::vix::VixEngine;
use crate::pricing::{Pricer, Settings};

/// Each error is weighed by the inverse of what is tolerable beside 0.3 points of the index's volatility: 2 points of
/// VIX's, which is a spread, and 0.15 of a future.
const VOLATILITY_WEIGHT: f64 = 0.15;
const FUTURE_WEIGHT: f64 = 0.02;
/// Below this a time value is noise; holding it there keeps a residual finite.
const LEAST_TIME_VALUE: f64 = 1e-7;

/// A future as the market has it, and as the model does.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct FutureError {
    pub quote_date: jiff::civil::Date,
    pub expiry: Option<jiff::civil::Date>,
    pub days: u32,
    pub market: f64,
    pub model: f64,
}

/// A future is quoted to a tick, so it is the worst error that matters: beyond this many points, one counts by its
/// square.
fn steepened(error: f64) -> f64 {
    const KNEE: f64 = 0.15;
    /// Further out it is linear again, or a search from a poor start would see nothing else.
    const LEVELS_OFF: f64 = 0.6;
    error * (1.0 + (error / KNEE).powi(2)).sqrt() / (1.0 + (error / LEVELS_OFF).powi(2)).sqrt()
}

/// A model's errors on VIX options and futures, as model less market.
pub struct VixErrors {
    pub volatilities: Vec<f64>,
    pub futures: Vec<FutureError>,
}

impl VixErrors {
    /// Prices quotes on VIX, which are in date order, from each date's state.
    pub fn new(
        quotes: &[Observed],
        (pricer, states): (&Pricer, &States),
        settings: &Settings,
        watch: &Watch,
    ) -> Result<Self> {
        let mut errors = Self { volatilities: Vec::with_capacity(quotes.len()), futures: Vec::new() };
        for quotes in by_date(quotes) {
            let engine = VixEngine { pricer, state: &states[&quotes[0].contract.at()], mark: None };
            errors.add_date(engine, quotes, settings, watch)?;
        }
        Ok(errors)
    }

    fn add_date(
        &mut self,
        engine: VixEngine,
        quotes: &[Observed],
        settings: &Settings,
        watch: &Watch,
    ) -> Result<()> {
        let contracts: Vec<Contract> = quotes.iter().map(|quote| quote.contract).collect();
        for (slice, smile) in engine.smiles(&contracts, true, settings, watch, &mut Notices::default())? {
            let Expiry { at, date: expiry, tenor, .. } = slice.expiry;
            self.futures.push(FutureError {
                quote_date: at.date,
                expiry,
                days: tenor.days,
                market: slice.carry.forward(),
                model: smile.future,
            });
            for (index, value) in slice.rows.into_iter().zip(smile.values) {
                let total = black::implied(contracts[index].log_strike(), value.price.max(LEAST_TIME_VALUE));
                self.volatilities.push(
                    total.map_or(f64::NAN, |total| total / tenor.years.sqrt() - quotes[index].implied_vol),
                );
            }
        }
        Ok(())
    }

    /// The weighted residuals. Volatilities and futures each count as much as `others` residuals of the index.
    pub fn residuals(&self, others: usize) -> impl Iterator<Item = f64> + '_ {
        let scale = |count: usize| (others.max(1) as f64 / count as f64).sqrt();
        let of_volatility = VOLATILITY_WEIGHT * scale(self.volatilities.len());
        let of_future = FUTURE_WEIGHT * scale(self.futures.len());
        let futures =
            self.futures.iter().map(move |future| of_future * steepened(future.model - future.market));
        self.volatilities.iter().map(move |error| of_volatility * error).chain(futures)
    }

    /// The root mean square error in implied volatility.
    pub fn iv_rmse(&self) -> f64 {
        root_mean_square(self.volatilities.iter().copied())
    }

    /// The largest absolute error in a future, in points.
    pub fn worst_future(&self) -> f64 {
        self.futures.iter().map(|future| (future.model - future.market).abs()).fold(0.0, f64::max)
    }
}
