//! Variance swaps, volatility swaps and options on realized variance, new or part-way through.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use crate::fault::{Result, ensure};
use crate::market::terms::MONEY;
use crate::models::Measure;
use crate::pricing::realized::VarianceProduct;
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::groups::{EngineFields, HorizonFields, ModelFields, SpotFields, StateFields};
use crate::service::resolve::choice::ValuationBasis;
use crate::service::{Context, Request, UseCase};
use crate::valuation::swaps::{Fixings, SwapGrid, SwapValue};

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
    } [now: SpotFields, horizons: HorizonFields, engine: EngineFields, state: StateFields]
}

#[derive(Serialize, ToSchema)]
pub struct SwapReply {
    #[serde(flatten)]
    basis: ValuationBasis,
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
}

impl UseCase for SwapRequest {
    type Reply = SwapReply;

    fn run(mut self, context: &mut Context) -> Result<SwapReply> {
        /// Two sums on two days, and the variance that they give.
        const BYTES_A_PATH: usize = 56;
        self.check()?;
        let settings = self.engine.settings(context)?;
        let moment = self.state.resolve_for(&self.model, context)?.with(&mut self.model, context)?.moment(
            &self.now,
            Measure::Q,
            settings.method,
            context,
        )?;
        let products =
            self.products.as_deref().filter(|products| !products.is_empty()).unwrap_or(&VarianceProduct::ALL);
        let strikes = self.strikes.as_deref().unwrap_or_default();
        let rows_each = products.len() * strikes.len().max(1);
        let expiries =
            moment.expiries(self.days.as_deref(), &self.horizons, &[21, 63, 126, 252], rows_each, context)?;

        let valuation = &moment.valuation;
        let annualisation = self.annualisation.unwrap_or(valuation.market.calendar.frequency.steps_a_year);
        let fixings = match (&self.closes, self.start_date) {
            (Some(closes), _) => Fixings::of_closes(closes),
            (_, Some(start)) => Fixings::since(start, valuation.at, &moment.valuer)?,
            _ => Fixings::of_volatility(
                self.elapsed_days.unwrap_or(0),
                self.realized_volatility.unwrap_or(0.0),
                annualisation,
            ),
        };
        let accrued = fixings.accrued_at(valuation.at, self.now.spot, &mut context.notices);
        let grid = SwapGrid { products, strikes, cap: self.cap, accrued, annualisation };
        context
            .memory
            .grow(if grid.needs_paths() { settings.paths * expiries.len() } else { 0 }, BYTES_A_PATH)?;
        let values = valuation.swaps(
            &grid,
            &expiries,
            &moment.curve,
            &settings,
            &context.watch,
            &mut context.notices,
        )?;
        let row = |swap: &SwapValue| SwapRow {
            product: swap.product,
            days: swap.expiry.tenor.days,
            expiry: swap.expiry.date,
            observations: swap.observations,
            strike: swap.strike,
            fair_strike: swap.fair_strike,
            price: swap.price.value,
            std_error: swap.price.std_error,
            value: self.vega_notional.map(|notional| swap.for_vega_notional(notional)),
        };
        Ok(SwapReply {
            basis: moment.basis(),
            elapsed_days: accrued.count,
            realized_volatility: grid.realized_volatility(),
            warnings: context.take_warnings(),
            results: values.iter().map(row).collect(),
        })
    }
}
