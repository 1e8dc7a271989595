//! A model's errors against a panel of quotes, as residuals for a calibration.

use std::borrow::Cow;

use jiff::civil::Date;
use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::evaluate::{MATURITY, MONEYNESS};
use super::state_rule::{Origin, StateRule, Target};
use super::vix_panel::VixErrors;
use crate::error::Stopped;
use crate::error::unless_refused;
use crate::estimation::error::Result;
use crate::estimation::notice::EstimationNotice;
use crate::market::Instant;
use crate::market::contract::Contract;
use crate::market::filters::Observed;
use crate::market::inversion::implied_all;
use crate::market::sample::Sample;
use crate::models::{Model, State};
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::engine::{States, values};
use crate::pricing::{Pricer, Settings, Value};

/// What a calibration minimises.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Loss {
    /// The root mean square error in implied volatility.
    #[default]
    #[serde(alias = "iv", alias = "implied_vol")]
    IvRmse,
    /// The root mean square error in price, each error divided by the market's vega.
    #[serde(alias = "vega", alias = "vwrmse")]
    VegaWeighted,
    /// The root mean square error over the mean volatilities of Alitab et al.'s 5 by 4 grid of moneyness and maturity.
    #[serde(alias = "buckets", alias = "grid")]
    BucketMeans,
}

/// Quotes priced in one go, which bounds memory.
const CHUNK: usize = 20_000;
/// Below this a time value is noise; holding it there keeps a residual finite and pointing the right way.
const LEAST_TIME_VALUE: f64 = 1e-9;

/// The logs of two factors on a state: one on its slow level before it is anchored, and one on all of it after.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Shift {
    pub slow: f64,
    pub level: f64,
}

/// The quotes that a calibration fits, with what is needed to find each date's state.
pub struct Panel<'a> {
    /// The quotes on the index, in date order.
    pub quotes: Cow<'a, [Observed]>,
    pub on_vix: Vec<Observed>,
    pub loss: Loss,
    pub sample: Option<Sample>,
    state_rule: &'a StateRule,
    /// Each valuation time, and what its state is anchored to.
    dates: Vec<(Instant, Option<Target>)>,
}

impl<'a> Panel<'a> {
    /// Splits quotes, in date order, into the index's and VIX's, and prepares the history and each date's anchor.
    pub fn new(
        quotes: &'a [Observed],
        state_rule: &'a StateRule,
        model: &Model,
        loss: Loss,
        notices: &mut Notices,
    ) -> Result<Self> {
        let mut days: Vec<Instant> = quotes.iter().map(|quote| quote.contract.at()).collect();
        days.dedup();
        let stateful = model.kind.has_state();
        if stateful {
            for date in &days {
                state_rule.check_covers(*date)?;
            }
        }
        // The scale is measured up to the first date, so that none is priced with a later day's data.
        let rv_scale = state_rule.sample(model, days[0], notices)?.map(|sample| sample.rv_scale);
        let mut scaled = state_rule.clone();
        scaled.preparation.rv_scale = rv_scale;
        let sample = scaled.sample(model, days[days.len() - 1], notices)?;
        if stateful && days.len() > 1 && !matches!(state_rule.origin, Origin::Observed(..)) {
            notices.push(EstimationNotice::SharedState);
        }
        let dates = days
            .into_iter()
            .map(|date| Ok((date, if stateful { state_rule.target(date)? } else { None })))
            .collect::<Result<_>>()?;
        let on = |is_vix: bool| quotes.iter().filter(move |quote| quote.contract.is_vix() == is_vix).copied();
        let on_vix: Vec<Observed> = on(true).collect();
        let quotes = if on_vix.is_empty() { quotes.into() } else { on(false).collect() };
        Ok(Self { quotes, on_vix, loss, sample, state_rule, dates })
    }

    /// Whether all the quotes share one valuation time.
    pub fn is_one_date(&self) -> bool {
        self.dates.len() == 1
    }

    /// The model's state at each quote date, filtered and anchored.
    pub fn states(&self, pricer: &Pricer, shift: Shift, watch: &Watch) -> Result<States> {
        let state_rule = self.state_rule;
        let sample = self.sample.as_ref();
        let closes: Vec<Date> = self.dates.iter().map(|(date, _)| state_rule.close_for(*date)).collect();
        let kind = pricer.model.kind;
        let anchored = |(&(date, target), (mut state, _)): (&(Instant, Option<Target>), (State, bool))| {
            if shift.slow != 0.0 {
                state = state.scaled_apart(kind, 1.0, shift.slow.exp());
            }
            if let Some(target) = target {
                state = state_rule.anchored(pricer, sample, &state, target, watch)?.state;
            }
            Ok((date, if shift.level == 0.0 { state } else { state.scaled(kind, shift.level.exp()) }))
        };
        self.dates.iter().zip(state_rule.states_at(pricer, sample, &closes)?).map(anchored).collect()
    }

    /// The errors as a vector; `None` where the engine refuses the model, or an error is not finite.
    pub fn residuals(
        &self,
        pricer: &Pricer,
        states: &States,
        settings: &Settings,
        watch: &Watch,
    ) -> Result<Option<DVector<f64>>, Stopped> {
        let errors = unless_refused(self.errors(pricer, states, settings, watch))?;
        Ok(errors.filter(|errors| errors.iter().all(|error| error.is_finite())).map(DVector::from_vec))
    }

    /// The errors on the index in the panel's loss, followed by the weighted errors on VIX.
    pub fn errors(
        &self,
        pricer: &Pricer,
        states: &States,
        settings: &Settings,
        watch: &Watch,
    ) -> Result<Vec<f64>> {
        let mut errors = Vec::with_capacity(self.quotes.len());
        for quotes in self.quotes.chunks(CHUNK) {
            let contracts: Vec<Contract> = quotes.iter().map(|quote| quote.contract).collect();
            let values =
                values(pricer, &contracts, &|at| &states[&at], settings, watch, &mut Notices::default())?;
            errors.extend(self.errors_of(quotes, values.iter().map(Value::time_value)));
        }
        if self.loss == Loss::BucketMeans {
            errors = self.bucket_means(&errors);
        }
        if !self.on_vix.is_empty() {
            let on_vix = VixErrors::new(&self.on_vix, (pricer, states), settings, watch)?;
            errors.extend(on_vix.residuals(errors.len()));
        }
        Ok(errors)
    }

    fn errors_of(&self, quotes: &[Observed], time_values: impl Iterator<Item = f64>) -> Vec<f64> {
        let pairs = quotes.iter().zip(time_values);
        if self.loss == Loss::VegaWeighted {
            let error = |(quote, time_value): (&Observed, f64)| {
                (quote.contract.price(time_value) - quote.price)
                    / quote.contract.black_vega(quote.implied_vol)
            };
            return pairs.map(error).collect();
        }
        let option = |(Observed { contract, price, .. }, time_value): (&Observed, f64)| {
            let quoted = (price - contract.price(0.0)) / (contract.discount() * contract.forward());
            (contract.log_strike(), time_value.max(LEAST_TIME_VALUE.min(quoted)))
        };
        let error = |(quote, total): (&Observed, Option<f64>)| {
            total.map_or(f64::NAN, |total| total / quote.contract.tenor().years.sqrt() - quote.implied_vol)
        };
        quotes.iter().zip(implied_all(&pairs.map(option).collect::<Vec<_>>())).map(error).collect()
    }

    fn bucket_means(&self, errors: &[f64]) -> Vec<f64> {
        let mut cells = std::collections::BTreeMap::<_, (f64, f64)>::new();
        for (quote, error) in self.quotes.iter().zip(errors) {
            let cell = cells.entry((MONEYNESS.bucket(quote), MATURITY.bucket(quote))).or_default();
            *cell = (cell.0 + error, cell.1 + 1.0);
        }
        cells.into_values().map(|(sum, count)| sum / count).collect()
    }
}
