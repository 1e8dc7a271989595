//! A model's errors against a panel of quotes, as residuals for a calibration.

use jiff::civil::Date;
use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::evaluate::{MATURITY, MONEYNESS};
use super::past::{Origin, Past, Target};
use crate::error::{Result, unless_refused};
use crate::market::clock::Instant;
use crate::market::contract::Contract;
use crate::market::filters::Observed;
use crate::market::inversion::implied_all;
use crate::market::sample::Sample;
use crate::models::{Model, State};
use crate::notice::Notice;
use crate::numerics::watch::Watch;
use crate::pricing::valuation::{States, values};
use crate::pricing::{Pricer, Settings, Value};

/// What a calibration minimises.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Loss {
    /// The root mean square error in implied volatility.
    #[default]
    #[serde(alias = "iv", alias = "implied_vol")]
    IvRmse,
    /// The same in price, each error divided by the market's vega.
    #[serde(alias = "vega", alias = "vwrmse")]
    VegaWeighted,
    /// The same over the mean volatilities of Alitab et al.'s 5 by 4 grid of moneyness and maturity.
    #[serde(alias = "buckets", alias = "grid")]
    BucketMeans,
}

/// Quotes priced in one go, which bounds memory.
const CHUNK: usize = 20_000;
/// Below this a time value is noise; holding it there keeps a residual finite and pointing the right way.
const LEAST_TIME_VALUE: f64 = 1e-9;

pub struct Panel<'a> {
    /// In date order.
    pub quotes: &'a [Observed],
    pub loss: Loss,
    pub sample: Option<Sample>,
    past: &'a Past,
    /// Each valuation time, and what its state is anchored to.
    dates: Vec<(Instant, Option<Target>)>,
}

impl<'a> Panel<'a> {
    pub fn new(
        quotes: &'a [Observed],
        past: &'a Past,
        model: &Model,
        loss: Loss,
        notices: &mut Vec<Notice>,
    ) -> Result<Self> {
        let mut days: Vec<Instant> = quotes.iter().map(|quote| quote.contract.at).collect();
        days.dedup();
        let stateful = !model.kind.state.is_empty();
        days.iter().filter(|_| stateful).try_for_each(|date| past.check_covers(*date))?;
        // The scale is measured up to the first date, so that none is priced with a later day's data.
        let rv_scale = past.sample(model, days[0], notices)?.map(|sample| sample.rv_scale);
        let mut scaled = past.clone();
        scaled.preparation.rv_scale = rv_scale;
        let sample = scaled.sample(model, days[days.len() - 1], notices)?;
        if stateful && days.len() > 1 && !matches!(past.origin, Origin::Observed(..)) {
            notices.push(Notice::SharedState);
        }
        let dates = days
            .into_iter()
            .map(|date| Ok((date, if stateful { past.target(date)? } else { None })))
            .collect::<Result<_>>()?;
        Ok(Self { quotes, loss, sample, past, dates })
    }

    pub fn states(&self, pricer: &Pricer, watch: &Watch) -> Result<States> {
        let (past, sample) = (self.past, self.sample.as_ref());
        let closes: Vec<Date> = self.dates.iter().map(|(date, _)| past.close_for(*date)).collect();
        let anchored =
            |(&(date, target), (state, _)): (&(Instant, Option<Target>), (State, bool))| match target {
                Some(target) => Ok((date, past.anchored(pricer, sample, &state, target, watch)?.state)),
                None => Ok((date, state)),
            };
        self.dates.iter().zip(past.states_at(pricer, sample, &closes)?).map(anchored).collect()
    }

    /// `None` where the engine refuses the model.
    pub fn residuals(
        &self,
        pricer: &Pricer,
        settings: &Settings,
        watch: &Watch,
    ) -> Result<Option<DVector<f64>>> {
        Ok(unless_refused(self.errors(pricer, settings, watch))?.and_then(|errors| match self.loss {
            Loss::BucketMeans => Some(self.bucket_means(&errors)),
            _ => errors.iter().all(|error| error.is_finite()).then(|| DVector::from_vec(errors)),
        }))
    }

    pub fn errors(&self, pricer: &Pricer, settings: &Settings, watch: &Watch) -> Result<Vec<f64>> {
        let states = self.states(pricer, watch)?;
        let mut errors = Vec::with_capacity(self.quotes.len());
        for quotes in self.quotes.chunks(CHUNK) {
            let contracts: Vec<Contract> = quotes.iter().map(|quote| quote.contract).collect();
            let values = values(pricer, &contracts, &states, settings, watch, &mut Vec::new())?;
            errors.extend(self.errors_of(quotes, values.iter().map(Value::time_value)));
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
            let quoted = (price - contract.price(0.0)) / (contract.discount * contract.forward);
            (contract.log_strike(), time_value.max(LEAST_TIME_VALUE.min(quoted)))
        };
        let error = |(quote, total): (&Observed, Option<f64>)| {
            total.map_or(f64::NAN, |total| total / quote.contract.tenor.years.sqrt() - quote.implied_vol)
        };
        quotes.iter().zip(implied_all(&pairs.map(option).collect::<Vec<_>>())).map(error).collect()
    }

    fn bucket_means(&self, errors: &[f64]) -> DVector<f64> {
        let mut cells = std::collections::BTreeMap::<_, (f64, f64)>::new();
        for (quote, error) in self.quotes.iter().zip(errors) {
            let cell = cells.entry((MONEYNESS.bucket(quote), MATURITY.bucket(quote))).or_default();
            *cell = (cell.0 + error, cell.1 + 1.0);
        }
        DVector::from_iterator(cells.len(), cells.into_values().map(|(sum, count)| sum / count))
    }
}
