//! Variance swaps, volatility swaps and options on realized variance, new or part-way through.

use std::collections::hash_map::{Entry, HashMap};

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use super::ModelAt;
use crate::estimation::past::Origin;
use crate::fault::{Error, Result, ensure};
use crate::market::Market;
use crate::market::clock::Tenor;
use crate::market::quote::Settlement;
use crate::market::series::{self, spacing};
use crate::market::terms::MONEY;
use crate::models::Measure;
use crate::notice::NoticeKind;

use crate::pricing::Settings;
use crate::pricing::expectation::log_contract_at;
use crate::pricing::realized::{Accrued, Estimate, Remaining, Terms, VarianceProduct};
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::groups::{EngineFields, HorizonFields, ModelFields, PastFields, SpotFields};
use crate::service::resolve::choice::Basis;
use crate::service::resolve::horizons::Maturities;
use crate::service::{Context, Request, UseCase};

request! {
    #[schema(examples(json!({
        "parameter_set": "spx", "vix": 16, "rate": 0.04, "dividend_yield": 0.015, "days": [42], "strikes": [0.18],
        "elapsed_days": 21, "realized_volatility": 0.12, "vega_notional": 100000, "paths": 8192
    })))]
    SwapRequest [model: ModelFields] {
        /// Trading days still to run; 21, 63, 126 and 252 by default.
        days: Option<Vec<u32>>,
        /// All six by default.
        products: Option<Vec<VarianceProduct>>,
        /// Volatilities, such as 0.2, for variance too. By default each product's fair strike.
        strikes: Option<Vec<f64>>,
        /// Limits the realized volatility to this multiple of the strike, such as 2.5.
        cap: Option<f64>,
        /// Money for a point of volatility at the strike; negative if sold.
        vega_notional: Option<f64>,
        /// Returns a year; by default the market's, such as 252.
        annualisation: Option<f64>,
        /// The returns observed so far, with `realized_volatility`.
        elapsed_days: Option<u32>,
        /// Theirs, annual and decimal.
        realized_volatility: Option<f64>,
        /// In place of those two, every close from the trade's first to the latest.
        closes: Option<Vec<f64>>,
        /// Or the date of its first close, with the rest from the series.
        start_date: Option<Date>,
    } [now: SpotFields, horizons: HorizonFields, engine: EngineFields, past: PastFields]
}

#[derive(Serialize, ToSchema)]
pub struct SwapReply {
    #[serde(flatten)]
    basis: Basis,
    elapsed_days: u32,
    /// Of the elapsed days.
    realized_volatility: Option<f64>,
    #[serde(flatten)]
    warnings: Warnings,
    /// By maturity, then by strike, then by product.
    results: Vec<SwapRow>,
}
tabular!(SwapReply, SwapRow);

#[derive(Clone, Serialize, ToSchema)]
pub struct SwapRow {
    product: VarianceProduct,
    days: u32,
    expiry: Option<Date>,
    /// The returns that the contract counts, elapsed and to come.
    observations: u32,
    strike: f64,
    /// The volatility at which the swap is worth nothing: without a cap, √E[variance] or E[volatility].
    fair_strike: f64,
    /// Discounted, for a payoff of 1 for each 1.00 of annual variance or volatility.
    price: f64,
    /// Of a simulated price.
    std_error: Option<f64>,
    /// For the `vega_notional`. A variance notional is that over twice the strike.
    value: Option<f64>,
}

impl Request for SwapRequest {
    const TABLE: &'static str = "history";
}

fn accrue(returns: impl Iterator<Item = f64>) -> Accrued {
    returns.fold(Accrued::default(), |so_far, r| Accrued {
        count: so_far.count + 1,
        squares: so_far.squares + r * r,
        ..so_far
    })
}

/// The returns from the close of `start` to the last one, and that close.
fn accrued_in_series(start: Date, model: &ModelAt) -> Result<(Accrued, Option<f64>)> {
    let ((at, Market { calendar, .. }), Origin::Observed(observed)) =
        (model.clock(), &model.chosen.past.origin)
    else {
        return Err(Error::at(
            "/start_date",
            "`start_date` needs a `series` that the model's state is taken from; or give `closes`",
        ));
    };
    let last = at.last_close(calendar);
    ensure(
        (start..=at.date).contains(&last) && calendar.is_session(start),
        "/start_date",
        "`start_date` must be a session, and no later than the last close",
    )?;
    let rows = series::until(&observed.days, last);
    let since = rows.iter().zip(spacing::returns(rows, calendar)).filter(|(row, _)| row.date > Some(start));
    let (accrued, sessions) = (accrue(since.filter_map(|(_, own)| own.daily())), calendar.count(start, last));
    ensure(
        accrued.count == sessions,
        "/start_date",
        format_args!(
            "the series has {} of the {sessions} returns from {start} to {last}; give `closes`",
            accrued.count
        ),
    )?;
    Ok((accrued, rows.last().and_then(|row| row.close)))
}

impl SwapRequest {
    fn check(&self) -> Result<()> {
        let within =
            |value: Option<f64>, low: f64, high: f64| value.is_none_or(|value| (low..=high).contains(&value));
        let is_volatility = |value: &f64| (1e-4..=5.0).contains(value);
        ensure(
            self.strikes.iter().flatten().all(is_volatility),
            "/strikes",
            "`strikes` are volatilities from 0.0001 to 5, such as 0.2 for 20%",
        )?;
        ensure(
            within(self.realized_volatility, 0.0, 5.0),
            "/realized_volatility",
            "must be a decimal from 0 to 5, such as 0.2 for 20%",
        )?;
        ensure(within(self.cap, 1.0, 100.0), "/cap", "`cap` is a multiple of the strike, from 1 to 100")?;
        ensure(within(self.vega_notional, -1e15, 1e15), "/vega_notional", "must be at most 1e15 in size")?;
        ensure(
            within(self.annualisation, 200.0, 366.0),
            "/annualisation",
            "`annualisation` is the returns in a year, from 200 to 366",
        )?;
        ensure(
            self.elapsed_days.is_none_or(|days| days <= 50_000),
            "/elapsed_days",
            "must be from 0 to 50000",
        )?;
        ensure(
            (self.elapsed_days.unwrap_or(0) > 0) == self.realized_volatility.is_some(),
            "/elapsed_days",
            "`elapsed_days` and `realized_volatility` go together",
        )?;
        ensure(
            self.closes.iter().flatten().all(|close| MONEY.contains(close)),
            "/closes",
            "`closes` must be positive",
        )?;
        let ways = [self.elapsed_days.is_some(), self.closes.is_some(), self.start_date.is_some()];
        ensure(
            ways.iter().filter(|given| **given).count() <= 1,
            "/closes",
            "give one of `elapsed_days`, `closes` and `start_date`",
        )
    }

    fn accrued(&self, model: &ModelAt, annualisation: f64, context: &mut Context) -> Result<Accrued> {
        let (accrued, last_close) = match (&self.closes, self.start_date) {
            (Some(closes), _) => {
                (accrue(closes.windows(2).map(|pair| (pair[1] / pair[0]).ln())), closes.last().copied())
            }
            (_, Some(start)) => accrued_in_series(start, model)?,
            _ => {
                let count = self.elapsed_days.unwrap_or(0);
                (
                    Accrued {
                        count,
                        squares: self.realized_volatility.unwrap_or(0.0).powi(2) * f64::from(count)
                            / annualisation,
                        open_return: 0.0,
                    },
                    None,
                )
            }
        };
        let since_close = self.now.spot.zip(last_close).map(|(spot, close)| (spot / close).ln());
        /// Closes are rounded to a cent.
        const ROUNDING: f64 = 1e-4;
        match (model.at.is_open, since_close) {
            (true, None) if accrued.count > 0 => context.warn(NoticeKind::OPEN_RETURN, "today's return so far is unknown, and was taken as zero; give `closes` and `spot`"),
            (false, Some(gap)) if gap.abs() > ROUNDING => context.warn(NoticeKind::OPEN_RETURN, "the market is closed and `spot` is not the last close, so the move between them was not counted"),
            _ => {}
        }
        Ok(Accrued { open_return: since_close.filter(|_| model.at.is_open).unwrap_or(0.0), ..accrued })
    }
}

fn remaining(
    model: &ModelAt,
    maturities: &Maturities,
    settings: &Settings,
    context: &mut Context,
) -> Result<Vec<Remaining>> {
    let (tenors, (at, market)) = (&maturities.tenors, model.clock());
    let calendar = &market.calendar;
    // A mark has no paths. Its prior's are scaled to the variance that its own options replicate.
    let mut scales = vec![1.0; tenors.len()];
    if let Some(surface) = model.surface(Measure::Q, settings, context)? {
        let own = log_contract_at(
            &*model.chosen.pricer.dynamics(Measure::Q)?.process,
            &model.state,
            tenors,
            &context.watch,
        )?;
        for ((scale, tenor), own) in scales.iter_mut().zip(tenors).zip(own) {
            context.watch.check()?;
            *scale = -2.0 * surface.smile(tenor.steps).mean(|x| x) / own;
        }
    }
    let next_close = calendar.sessions_after(at.last_close(calendar)).next().unwrap_or(at.date);
    let of_tenor = |(index, (&Tenor { steps, years, .. }, scale)): (usize, (&Tenor, f64))| {
        let to_close =
            maturities.expiry(index).map_or(1.0, |_| market.tenor(at, next_close, Settlement::Pm).steps.0);
        let first_share = to_close.min(steps.0);
        /// What rounding can leave of a whole number of steps.
        const ROUNDING: f64 = 1e-9;
        let later = (steps.0 - first_share - ROUNDING).ceil().max(0.0);
        Remaining {
            count: 1 + later as u32,
            first_share,
            last_share: steps.0 - first_share - (later - 1.0),
            carry: model.carry(years) * years / steps.0,
            scale,
        }
    };
    Ok(tenors.iter().zip(scales).enumerate().map(of_tenor).collect())
}

impl UseCase for SwapRequest {
    type Reply = SwapReply;

    fn run(mut self, context: &mut Context) -> Result<SwapReply> {
        self.check()?;
        let settings = self.engine.settings(context)?;
        let model = ModelAt::new(
            self.model.choice(),
            &self.past.resolve(context)?,
            self.now.market(),
            Measure::Q,
            context,
        )?;
        let annualisation = self.annualisation.unwrap_or(model.chosen.past.calendar.frequency.steps_a_year);
        let products = self
            .products
            .take()
            .filter(|products| !products.is_empty())
            .unwrap_or(VarianceProduct::ALL.into());
        let strikes: Vec<Option<f64>> = self
            .strikes
            .take()
            .filter(|strikes| !strikes.is_empty())
            .map_or(vec![None], |strikes| strikes.into_iter().map(Some).collect());
        let maturities = self.horizons.with_days(self.days.take()).resolve(
            &[21, 63, 126, 252],
            products.len() * strikes.len(),
            model.clock(),
            context,
        )?;
        let accrued = self.accrued(&model, annualisation, context)?;
        if accrued.count > 0 && strikes == [None] {
            context.warn(NoticeKind::NO_STRIKE, "a running contract was valued at today's fair strike; give the one that was agreed as `strikes`");
        }
        let terms = Terms {
            accrued,
            annualisation,
            needs_paths: self.cap.is_some()
                || products.iter().any(|product| *product != VarianceProduct::VarianceSwap),
        };
        let (process, remaining) = (
            &*model.chosen.pricer.dynamics(Measure::Q)?.process,
            remaining(&model, &maturities, &settings, context)?,
        );
        /// Two sums on two days, and the variance that they give.
        const BYTES_A_PATH: usize = 56;
        context
            .memory
            .grow(if terms.needs_paths { settings.paths * remaining.len() } else { 0 }, BYTES_A_PATH)?;
        let laws =
            terms.laws((process, &process.factors(&model.state)), &remaining, &settings, &context.watch)?;
        let mut results = Vec::new();
        for (index, (law, tenor)) in laws.iter().zip(&maturities.tenors).enumerate() {
            let rate = self.now.rate.or(model.mark.as_ref().map(|mark| mark.curve.at(tenor.years).rate));
            let discount = (-rate.unwrap_or(0.0) * tenor.years).exp();
            let mut fair_strikes = HashMap::new();
            for strike in &strikes {
                for &product in &products {
                    context.watch.check()?;
                    let fair_strike = match fair_strikes.entry(product.swap()) {
                        Entry::Occupied(known) => *known.get(),
                        Entry::Vacant(slot) => {
                            *slot.insert(law.fair_strike(product.swap(), self.cap, &context.watch)?)
                        }
                    };
                    let strike = strike.unwrap_or(fair_strike);
                    let Estimate { value, std_error } = law.expected(product, strike, self.cap);
                    let points = if product.is_on_variance() { 100.0 / (2.0 * strike) } else { 100.0 };
                    results.push(SwapRow {
                        product,
                        days: tenor.days,
                        expiry: maturities.expiry(index),
                        observations: accrued.count + remaining[index].count,
                        strike,
                        fair_strike,
                        price: discount * value,
                        std_error: std_error.map(|error| discount * error),
                        value: self.vega_notional.map(|notional| notional * points * discount * value),
                    });
                }
            }
        }
        if self.now.rate.is_none() && model.mark.is_none() {
            context.warn(NoticeKind::ASSUMED_CARRY, "no `rate` was given, so nothing was discounted");
        }
        let realized_volatility =
            (accrued.count > 0).then(|| (annualisation * accrued.squares / f64::from(accrued.count)).sqrt());
        Ok(SwapReply {
            basis: model.basis,
            elapsed_days: accrued.count,
            realized_volatility,
            warnings: context.take_warnings(),
            results,
        })
    }
}
