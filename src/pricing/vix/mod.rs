//! Futures and options on VIX: by the [`transform`] of the state at expiry, or else by [`simulation`].
//!
//! A model's VIX is that of its log contract over 21 steps. An option is valued at its strike over its contract's
//! forward, as a share of the model's own future. So with the market's future for its forward, it is compared at equal
//! moneyness, and after [`VixEngine::set_forwards`] it has the model's own price.

mod contour;
pub mod response;
mod simulation;
pub mod squared;
mod transform;

use self::squared::VIX_STEPS;
use super::chain::{self, Greeks, Priced};
use super::engine::{Engine, ModelEngine};
use super::fraction::{Horizon, horizons};
use super::{FourierFailure, Method, Pricer, Settings, Value};
use crate::notice::Notices;
use crate::pricing::error::{PricingError, Result};
use crate::pricing::notice::PricingNotice;

use crate::market::carry::Source;
use crate::market::clock::Steps;
use crate::market::contract::Contract;
use crate::market::expiry::{Expiry, ExpirySlice};
use crate::models::{Measure, Process, State};
use crate::numerics::stats::distinct;
use crate::numerics::watch::Watch;

/// What values contracts on VIX, which are of one valuation time.
#[derive(Clone, Copy)]
pub struct VixEngine<'a> {
    pub pricer: &'a Pricer,
    pub state: &'a State,
    pub mark: Option<&'a dyn Correction>,
}

/// What gives the smiles in place of the model, which is then its prior.
pub trait Correction: Sync {
    /// A smile for each of `wanted`, at a time when the prior has these factors.
    fn smiles(
        &self,
        prior: (&dyn Process, &[f64]),
        wanted: &[VixStrikes],
        settings: &Settings,
        watch: &Watch,
    ) -> Result<Vec<VixSmile>>;
}

/// One expiry, and its strikes as shares of the future.
pub struct VixStrikes {
    pub steps: Steps,
    pub moneyness: Vec<f64>,
}

/// One expiry's future, in points, and a value at each strike.
pub struct VixSmile {
    pub future: f64,
    /// The standard error of the future, if it was simulated.
    pub std_error: Option<f64>,
    pub values: Vec<Value>,
}

/// An undiscounted call, in points.
#[derive(Clone, Copy)]
struct VixCall {
    price: f64,
    /// Of the time value.
    error: f64,
    /// The probability of exercise.
    above: f64,
    density: Option<f64>,
}

impl VixCall {
    /// Where the side of the strike on which VIX will end is as good as known.
    fn without_time_value(future: f64, strike: f64, error: f64) -> Self {
        Self {
            price: (future - strike).max(0.0),
            error,
            above: f64::from(future > strike),
            density: Some(0.0),
        }
    }
}

/// The law of VIX at one horizon.
trait VixLaw {
    /// With its standard error, if it is simulated.
    fn future(&self) -> Result<(f64, Option<f64>), FourierFailure>;

    fn calls(&self, strikes: &[f64]) -> Result<Vec<VixCall>, FourierFailure>;
}

/// Mixes the one or two laws that an expiry's is made of.
fn smile<'a, L: VixLaw + 'a>(
    wanted: &VixStrikes,
    law_at: impl Fn(Horizon) -> &'a L,
) -> Result<VixSmile, FourierFailure> {
    let mut future = 0.0;
    let mut std_error = None;
    for (weight, horizon) in horizons(wanted.steps) {
        let (own, error) = law_at(horizon).future()?;
        future += weight * own;
        std_error = error.map(|error| std_error.unwrap_or(0.0) + weight * error);
    }
    let strikes: Vec<f64> = wanted.moneyness.iter().map(|share| share * future).collect();
    let mut values =
        vec![Value { gamma: Some(0.0), simulated: std_error.is_some(), ..Value::default() }; strikes.len()];
    for (weight, horizon) in horizons(wanted.steps) {
        for ((value, call), strike) in values.iter_mut().zip(law_at(horizon).calls(&strikes)?).zip(&strikes) {
            let share = weight / future;
            value.price += share * call.price;
            value.error += share * call.error;
            value.delta += share * (call.price + strike * call.above);
            value.gamma =
                value.gamma.zip(call.density).map(|(sum, density)| sum + share * strike * strike * density);
        }
    }
    for (value, share) in values.iter_mut().zip(&wanted.moneyness) {
        // Below the future it is the put that is out of the money.
        value.price = (value.price - (1.0 - share).max(0.0)).max(0.0);
        value.delta -= f64::from(*share < 1.0);
    }
    Ok(VixSmile { future, std_error, values })
}

/// A model's VIX smile at each wanted expiry: in closed form where the method and model allow, else simulated.
pub fn smiles(
    process: &dyn Process,
    factors: &[f64],
    wanted: &[VixStrikes],
    settings: &Settings,
    watch: &Watch,
    notices: &mut Notices,
) -> Result<Vec<VixSmile>> {
    let closed_form = if settings.method == Method::MonteCarlo { None } else { process.transform() };
    let closed = match closed_form {
        Some(transform) => transform::smiles((process, transform), factors, wanted, settings, watch)?,
        None => wanted.iter().map(|_| Err(FourierFailure::NoClosedForm)).collect(),
    };
    let rest: Vec<&VixStrikes> =
        wanted.iter().zip(&closed).filter(|(_, smile)| smile.is_err()).map(|(wanted, _)| wanted).collect();
    let Some(&failure) = closed.iter().find_map(|smile| smile.as_ref().err()) else {
        return Ok(closed.into_iter().flatten().collect());
    };
    let days = distinct(rest.iter().map(|wanted| wanted.steps.begun()));
    if settings.method == Method::Fourier {
        return Err(PricingError::Fourier { days, failure });
    }
    notices.push_if(failure != FourierFailure::NoClosedForm, PricingNotice::Simulated { days, failure });
    let mut simulated = simulation::smiles(process, factors, &rest, settings, watch)?.into_iter();
    Ok(closed.into_iter().filter_map(|smile| smile.ok().or_else(|| simulated.next())).collect())
}

/// A model's VIX has 21 sessions, and the real one from 19 to 22. Today's is what the state stands for, so the
/// difference comes in over the first two weeks.
fn calendar_factor(process: &dyn Process, expiry: &Expiry) -> f64 {
    const STEPS_TO_FULL: f64 = 10.0;
    let more =
        expiry.vix_sessions.map_or(0.0, |sessions| f64::from(sessions.max(1)) / f64::from(VIX_STEPS) - 1.0);
    let phased_in = (expiry.tenor.steps.0 / STEPS_TO_FULL).min(1.0);
    (1.0 + process.session_share() * more * phased_in).sqrt()
}

impl<'a> VixEngine<'a> {
    /// The engine of a model, and of any mark that corrects it.
    pub fn new(model: &'a ModelEngine, mark: Option<&'a dyn Correction>) -> Self {
        Self { pricer: &model.pricer, state: &model.state, mark }
    }

    /// The live contracts on VIX by expiry, with that expiry's smile. Without `with_options`, it has only the future.
    pub fn smiles(
        &self,
        contracts: &[Contract],
        with_options: bool,
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Vec<(ExpirySlice, VixSmile)>> {
        let process = &*self.pricer.dynamics(Measure::Q)?.process;
        let factors = process.factors(self.state);
        let slices = ExpirySlice::of_vix(contracts);
        let moneyness = |&row: &usize| {
            let contract = &contracts[row];
            if contract.is_option() { contract.strike() / contract.forward() } else { 1.0 }
        };
        let wanted = |slice: &ExpirySlice| VixStrikes {
            steps: slice.expiry.tenor.steps,
            moneyness: if with_options { slice.rows.iter().map(moneyness).collect() } else { Vec::new() },
        };
        let wanted: Vec<VixStrikes> = slices.iter().map(wanted).collect();
        let found = match self.mark {
            _ if slices.is_empty() => Vec::new(),
            Some(mark) => mark.smiles((process, &factors), &wanted, settings, watch)?,
            None => {
                let mut smiles = smiles(process, &factors, &wanted, settings, watch, notices)?;
                for (smile, slice) in smiles.iter_mut().zip(&slices) {
                    smile.future *= calendar_factor(process, &slice.expiry);
                }
                smiles
            }
        };
        Ok(slices.into_iter().zip(found).collect())
    }

    /// Prices contracts that are all on VIX, and leaves each with its future for its forward.
    pub fn price(
        &self,
        contracts: &mut [Contract],
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<(Vec<Priced>, Vec<Greeks>)> {
        let errors = self.set_forwards(contracts, settings, watch, notices)?;
        let (mut priced, greeks) = chain::price(self, contracts, settings, watch, notices)?;
        // What is in the money holds the future too, and at worst their errors add.
        for ((priced, contract), error) in priced.iter_mut().zip(&*contracts).zip(errors) {
            let Some(error) = error else { continue };
            if !(contract.is_option() && contract.is_out_of_the_money()) {
                priced.std_error = Some(priced.std_error.unwrap_or(0.0) + error);
            }
        }
        Ok((priced, greeks))
    }
}

impl Engine for VixEngine<'_> {
    fn values(
        &self,
        contracts: &[Contract],
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Vec<Value>> {
        let mut values = vec![Value::default(); contracts.len()];
        for (slice, smile) in self.smiles(contracts, true, settings, watch, notices)? {
            slice.rows.into_iter().zip(smile.values).for_each(|(index, value)| values[index] = value);
        }
        Ok(values)
    }

    fn set_forwards(
        &self,
        contracts: &mut [Contract],
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Vec<Option<f64>>> {
        let source = if self.mark.is_some() { Source::Mark } else { Source::Model };
        let mut errors = vec![None; contracts.len()];
        for (slice, smile) in self.smiles(contracts, false, settings, watch, notices)? {
            for index in slice.rows {
                contracts[index] = contracts[index].with_forward_from(smile.future, source);
                errors[index] = smile.std_error;
            }
        }
        Ok(errors)
    }
}
