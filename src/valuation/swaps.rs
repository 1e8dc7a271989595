//! Swaps and options on realized variance, new or part-way through: their schedules of returns, and their values.

use jiff::civil::Date;

use super::error::{Result, ValuationError};
use super::notice::ValuationNotice;
use super::{Valuation, Valuer};
use crate::error::require;
use crate::estimation::state_rule::Origin;
use crate::market::Instant;
use crate::market::clock::Tenor;
use crate::market::curve::ForwardCurve;
use crate::market::expiry::Expiry;
use crate::market::quote::Settlement;
use crate::market::series::{self, spacing};
use crate::models::Measure;
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::Settings;
use crate::pricing::realized::{Accrued, Expectation, Remaining, SwapTerms, VarianceProduct};

/// The returns that a running contract has observed, and the close that they end at if that is known.
#[derive(Clone, Copy)]
pub struct Fixings {
    accrued: Accrued,
    last_close: Option<f64>,
}

impl Fixings {
    fn of_returns(returns: impl Iterator<Item = f64>, last_close: Option<f64>) -> Self {
        let mut accrued = Accrued::default();
        for log_return in returns {
            accrued.count += 1;
            accrued.squares += log_return * log_return;
        }
        Self { accrued, last_close }
    }

    /// From every close since the trade's first.
    pub fn of_closes(closes: &[f64]) -> Self {
        Self::of_returns(closes.windows(2).map(|pair| (pair[1] / pair[0]).ln()), closes.last().copied())
    }

    /// From so many returns of this annual volatility, at `annualisation` returns a year.
    pub fn of_volatility(count: u32, volatility: f64, annualisation: f64) -> Self {
        let squares = volatility.powi(2) * f64::from(count) / annualisation;
        Self { accrued: Accrued { count, squares, open_return: 0.0 }, last_close: None }
    }

    /// From the close of `start` on, in the series that the valuer's state is taken from.
    pub fn since(start: Date, at: Instant, valuer: &Valuer) -> Result<Self> {
        let Origin::Observed(observed) = &valuer.state_rule.origin else {
            return Err(ValuationError::StartWithoutSeries);
        };
        let calendar = &valuer.market.calendar;
        let last = at.last_close(calendar);
        require(
            (start..=at.date).contains(&last) && calendar.is_session(start),
            ValuationError::StartOutOfRange,
        )?;
        let rows = series::until(&observed.days, last);
        let since =
            rows.iter().zip(spacing::returns(rows, calendar)).filter(|(row, _)| row.date > Some(start));
        let fixings =
            Self::of_returns(since.filter_map(|(_, own)| own.daily()), rows.last().and_then(|row| row.close));
        let found = fixings.accrued.count;
        let sessions = calendar.count(start, last);
        require(found == sessions, ValuationError::ReturnsMissing { found, sessions, start, last })?;
        Ok(fixings)
    }

    /// With the return from the last close to the `spot`, in a session that is still running.
    pub fn accrued_at(self, at: Instant, spot: Option<f64>, notices: &mut Notices) -> Accrued {
        /// Closes are rounded to a cent.
        const ROUNDING: f64 = 1e-4;
        let since_close = spot.zip(self.last_close).map(|(spot, close)| (spot / close).ln());
        match (at.is_open, since_close) {
            (true, Some(open_return)) => return Accrued { open_return, ..self.accrued },
            (true, None) => notices.push_if(self.accrued.count > 0, ValuationNotice::OpenReturnUnknown),
            (false, gap) => {
                notices.push_if(gap.is_some_and(|gap| gap.abs() > ROUNDING), ValuationNotice::SpotIsNotClose)
            }
        }
        self.accrued
    }
}

/// The contracts to value at each expiry: every product at every strike.
pub struct SwapGrid<'a> {
    pub products: &'a [VarianceProduct],
    /// Volatilities. With none, each product is struck at its fair strike.
    pub strikes: &'a [f64],
    /// Limits the realized volatility to this multiple of the strike.
    pub cap: Option<f64>,
    pub accrued: Accrued,
    /// Returns a year.
    pub annualisation: f64,
}

/// One contract's value.
pub struct SwapValue {
    pub product: VarianceProduct,
    pub expiry: Expiry,
    /// The returns that it counts, elapsed and to come.
    pub observations: u32,
    pub strike: f64,
    pub fair_strike: f64,
    /// Discounted, for a payoff of 1 for each 1.00 of annual variance or volatility.
    pub price: Expectation,
}

impl SwapValue {
    /// For so much money a point of volatility at the strike. A variance notional is that over twice the strike.
    pub fn for_vega_notional(&self, notional: f64) -> f64 {
        let points = if self.product.is_on_variance() { 100.0 / (2.0 * self.strike) } else { 100.0 };
        notional * points * self.price.value
    }
}

impl SwapGrid<'_> {
    /// Whether any payoff needs more than the mean of realized variance.
    pub fn needs_paths(&self) -> bool {
        self.cap.is_some() || self.products.iter().any(|product| *product != VarianceProduct::VarianceSwap)
    }

    /// That of the returns so far, if there are any.
    pub fn realized_volatility(&self) -> Option<f64> {
        let Accrued { count, squares, .. } = self.accrued;
        (count > 0).then(|| (self.annualisation * squares / f64::from(count)).sqrt())
    }
}

impl Valuation {
    /// By expiry, then by strike, then by product.
    pub fn swaps(
        &self,
        grid: &SwapGrid,
        expiries: &[Expiry],
        curve: &ForwardCurve,
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Vec<SwapValue>> {
        let &SwapGrid { products, strikes, cap, accrued, annualisation } = grid;
        notices.push_if(accrued.count > 0 && strikes.is_empty(), ValuationNotice::NoStrike);
        let process = &*self.model.pricer.dynamics(Measure::Q)?.process;
        let schedules = self.remaining_returns(expiries, curve, watch)?;
        let terms = SwapTerms { accrued, annualisation, needs_paths: grid.needs_paths() };
        let laws = terms.laws((process, &process.factors(&self.model.state)), &schedules, settings, watch)?;

        let mut values = Vec::new();
        for ((law, &expiry), remaining) in laws.iter().zip(expiries).zip(&schedules) {
            let discount = curve.at(expiry.tenor.years).discount();
            // Of the volatility swap, and of the variance swap.
            let mut fair_strikes = [None; 2];
            for stated in strikes.iter().copied().map(Some).chain(strikes.is_empty().then_some(None)) {
                for &product in products {
                    watch.check()?;
                    let fair_strike = match &mut fair_strikes[usize::from(product.is_on_variance())] {
                        Some(known) => *known,
                        unknown => *unknown.insert(law.fair_strike(product.swap(), cap, watch)?),
                    };
                    let strike = stated.unwrap_or(fair_strike);
                    let Expectation { value, std_error } = law.expected(product, strike, cap);
                    let price = Expectation {
                        value: discount * value,
                        std_error: std_error.map(|error| discount * error),
                    };
                    let observations = accrued.count + remaining.count;
                    values.push(SwapValue { product, expiry, observations, strike, fair_strike, price });
                }
            }
        }
        notices.push_if(!curve.has_rate(), ValuationNotice::Undiscounted);
        Ok(values)
    }

    fn remaining_returns(
        &self,
        expiries: &[Expiry],
        curve: &ForwardCurve,
        watch: &Watch,
    ) -> Result<Vec<Remaining>> {
        /// What rounding can leave of a whole number of steps.
        const ROUNDING: f64 = 1e-9;
        let tenors: Vec<Tenor> = expiries.iter().map(|expiry| expiry.tenor).collect();
        // A mark has no paths. Its prior's are scaled to the variance that its own options replicate.
        let mut scales = vec![1.0; tenors.len()];
        if self.mark().is_some() {
            let of_prior = self.models_log_contracts(&tenors, watch)?;
            scales = self
                .log_contracts(&tenors, watch)?
                .iter()
                .zip(of_prior)
                .map(|(marked, prior)| marked / prior)
                .collect();
        }
        let calendar = &self.market.calendar;
        let next_close = calendar.sessions_after(self.at.last_close(calendar)).next().unwrap_or(self.at.date);
        let to_next_close = self.market.tenor(self.at, next_close, Settlement::Pm).steps.0;
        let schedule = |(expiry, scale): (&Expiry, f64)| {
            let steps = expiry.tenor.steps.0;
            let first_share = steps.min(if expiry.date.is_some() { to_next_close } else { 1.0 });
            let later = (steps - first_share - ROUNDING).ceil().max(0.0);
            Remaining {
                count: 1 + later as u32,
                first_share,
                last_share: steps - first_share - (later - 1.0),
                carry: curve.at(expiry.tenor.years).log_growth / steps,
                scale,
            }
        };
        Ok(expiries.iter().zip(scales).map(schedule).collect())
    }
}
