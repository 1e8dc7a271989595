//! Implied volatility on a grid of maturities by moneyness, strike or delta.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use super::{DEFAULT_DAYS, DEFAULT_SPOT};
use crate::fault::{Error, Result, ensure};
use crate::market::black;
use crate::market::contract::Contract;
use crate::market::quote::{OptionType, Quote, Settlement, Status};
use crate::market::terms::{self, Terms};
use crate::marks::Mark;
use crate::pricing::Method;
use crate::pricing::chain::{self, Priced};
use crate::pricing::delta_strikes::strike_at_deltas;
use crate::pricing::engine::ModelEngine;
use crate::service::replies::wording::Warnings;
use crate::service::replies::wording::errors::in_chain;
use crate::service::replies::{Grid, tabular};
use crate::service::requests::groups::{EngineFields, ModelFields, PastFields, SpotFields};
use crate::service::requests::market::StatedSpot;
use crate::service::resolve::choice::Basis;
use crate::service::{Context, Request, UseCase};

request! {
    #[schema(examples(json!({"parameter_set": "spx-zm-jlharg", "vix": 18, "days": [21, 63], "moneyness": [0.9, 1.0, 1.1]})))]
    SurfaceRequest [model: ModelFields] {
        /// Trading days; nine maturities from 5 to 252 by default.
        days: Option<Vec<u32>>,
        /// Dates, in place of `days`.
        expiries: Option<Vec<Date>>,
        /// Of the `expiries`; `pm` by default.
        settlement: Option<Settlement>,
        /// Strike over spot; 0.8 to 1.2 in steps of 0.02 by default.
        moneyness: Option<Vec<f64>>,
        /// In place of `moneyness`; they need `spot`.
        strikes: Option<Vec<f64>>,
        /// In place of `moneyness`: Black forward deltas, negative for puts.
        deltas: Option<Vec<f64>>,
    } [now: SpotFields, engine: EngineFields, past: PastFields]
}

#[derive(Serialize, ToSchema)]
pub struct SurfaceReply {
    #[serde(flatten)]
    basis: Basis,
    /// 100 unless given.
    spot: f64,
    #[serde(flatten)]
    warnings: Warnings,
    /// By maturity, then by point.
    results: Vec<SurfaceRow>,
    #[serde(skip)]
    points: Vec<f64>,
}

tabular!(
    SurfaceReply,
    SurfaceRow,
    fn grid(&self) -> Option<Grid> {
        let smiles = || self.results.chunks(self.points.len().max(1));
        Some(Grid {
            x: self.points.clone(),
            y: smiles().map(|smile| smile[0].days).collect(),
            z: smiles().map(|smile| smile.iter().map(|row| row.implied_vol).collect()).collect(),
            warnings: self.warnings.clone(),
        })
    }
);

#[derive(Clone, Serialize, ToSchema)]
pub struct SurfaceRow {
    days: u32,
    expiry: Option<Date>,
    years: f64,
    /// Null where no strike has the delta that was asked for.
    moneyness: Option<f64>,
    strike: Option<f64>,
    /// Black's forward delta.
    delta: Option<f64>,
    implied_vol: Option<f64>,
    forward: f64,
    /// The option that `price` and `delta` are of: out of the money, unless a delta chose it.
    #[serde(rename = "type")]
    kind: OptionType,
    price: Option<f64>,
    /// Of a simulated price.
    std_error: Option<f64>,
    status: Status,
    /// The model's time, with its fraction.
    steps: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Axis {
    Moneyness,
    Strikes,
    Deltas,
}

impl Request for SurfaceRequest {
    const TABLE: &'static str = "history";
}

impl SurfaceRequest {
    fn points(&mut self, spot: Option<f64>) -> Result<(Axis, Vec<f64>)> {
        let (axis, points) = match (self.moneyness.take(), self.strikes.take(), self.deltas.take()) {
            (points, None, None) => (
                Axis::Moneyness,
                points.unwrap_or_else(|| (40..=60).map(|step| f64::from(step) / 50.0).collect()),
            ),
            (None, Some(points), None) => (Axis::Strikes, points),
            (None, None, Some(points)) => (Axis::Deltas, points),
            _ => return Err(Error::at("/moneyness", "give one of `moneyness`, `strikes` and `deltas`")),
        };
        ensure(axis != Axis::Strikes || spot.is_some(), "/spot", "`spot` is required with `strikes`")?;
        let (name, range, rule) = match axis {
            Axis::Moneyness => ("moneyness", 1e-3..=20.0, "is strike over spot, from 0.001 to 20"),
            Axis::Strikes => ("strikes", terms::MONEY, "must be positive, from 1e-9 to 1e15"),
            Axis::Deltas => {
                ("deltas", 1e-6..=1.0 - 1e-6, "are between -1 and 1 and not 0, so a 25-delta put is -0.25")
            }
        };
        match points
            .iter()
            .position(|&point| !range.contains(&if axis == Axis::Deltas { point.abs() } else { point }))
        {
            Some(at) => Err(Error::at(format!("/{name}/{at}"), format!("`{name}` {rule}"))),
            None => Ok((axis, points)),
        }
    }

    /// An at-the-money contract for each maturity.
    fn maturities(&mut self, terms: &Terms, points: usize, context: &mut Context) -> Result<Vec<Contract>> {
        let at_the_money = Quote { strike: terms.spot.unwrap_or_default(), ..Quote::default() };
        let limits = &context.service.limits;
        let (name, quotes): (_, Vec<Quote>) = match (self.days.take(), self.expiries.take()) {
            (days, None) => {
                let days = days.unwrap_or(DEFAULT_DAYS.into());
                limits.check_days(&days, 0)?;
                (
                    "days",
                    days.into_iter().map(|days| Quote { days: Some(days), ..at_the_money.clone() }).collect(),
                )
            }
            (None, Some(dates)) => (
                "expiries",
                dates.into_iter().map(|date| Quote { expiry: Some(date), ..at_the_money.clone() }).collect(),
            ),
            _ => return Err(Error::at("/expiries", "give `days` or `expiries`, not both")),
        };
        limits.check_grid(quotes.len(), points)?;
        context.memory.grow(quotes.len() * points, 700)?;
        terms::resolve(&quotes, terms, &mut context.notices).map_err(|error| in_chain(name, error))
    }
}

impl UseCase for SurfaceRequest {
    type Reply = SurfaceReply;

    fn run(mut self, context: &mut Context) -> Result<SurfaceReply> {
        let (settings, past) = (self.engine.settings(context)?, self.past.resolve(context)?);
        let chosen = self.model.choice().resolve(&past, context)?;
        let mark = chosen.mark()?;
        let market @ StatedSpot { spot, rate, dividend_yield, .. } =
            chosen.market(self.now.market(), context)?;
        let (axis, points) = self.points(spot)?;
        let is_by_strike = chosen.pricer.model.kind.regressors.is_some();
        ensure(
            spot.is_some() || !is_by_strike,
            "/spot",
            "`spot` is required: this model's volatility depends on the strike itself",
        )?;
        let (spot, at) = (spot.unwrap_or(DEFAULT_SPOT), market.instant(&chosen.past.calendar)?);
        let (settlement, market, max_days) =
            (self.settlement, chosen.conventions.clone(), context.service.limits.max_days);
        let terms = Terms {
            vix_rates: None,
            spot_slack: crate::market::terms::USUAL_SPOT_SLACK,
            to_mark: false,
            spot: Some(spot),
            rate,
            dividend_yield,
            settlement,
            at,
            market,
            max_days,
            remembered: mark.as_deref().map(Mark::carry),
        };
        let maturities = self.maturities(&terms, points.len(), context)?;
        let (states, mut basis) = chosen.states(at, std::iter::empty(), context)?;

        let mark = chosen.mark_unless(settings.method == Method::MonteCarlo, context)?;
        let rolled = mark.map(|mark| chosen.roll(&mark, (at, spot), &states[&at], context)).transpose()?;
        basis.vix = rolled.as_ref().map_or(basis.vix, |(mark, _)| Some(mark.level(&chosen.conventions)));
        let model = ModelEngine(&chosen.pricer, &states);
        let engine =
            rolled.as_ref().map_or(&model as &dyn crate::pricing::engine::Engine, |(mark, _)| &*mark.surface);

        let at = |maturity: &Contract, point: f64| {
            let strike = if axis == Axis::Strikes { point } else { point.abs() * spot };
            let is_put = if axis == Axis::Deltas { point < 0.0 } else { strike < maturity.forward() };
            maturity.with_option(if is_put { OptionType::Put } else { OptionType::Call }, strike)
        };
        let mut contracts: Vec<Contract> =
            maturities.iter().flat_map(|maturity| points.iter().map(|point| at(maturity, *point))).collect();
        let each_point = points.repeat(maturities.len());
        let found = match axis {
            Axis::Deltas => strike_at_deltas(engine, &mut contracts, &each_point, &settings, &context.watch)?,
            _ => vec![true; contracts.len()],
        };
        let (priced, _) = chain::price(engine, &contracts, &settings, &context.watch, &mut context.notices)?;
        let rows = contracts.iter().zip(priced).zip(each_point.into_iter().zip(found));
        let results = rows
            .map(|((contract, priced), (point, found))| {
                SurfaceRow::new(contract, priced, (axis, point), found)
            })
            .collect();
        Ok(SurfaceReply { basis, spot, warnings: context.take_warnings(), results, points })
    }
}

impl SurfaceRow {
    fn new(contract: &Contract, priced: Priced, (axis, point): (Axis, f64), found: bool) -> Self {
        let if_found = |value: Option<f64>| value.filter(|_| found);
        let black_delta =
            |volatility: f64| black::delta(contract.log_strike(), volatility * contract.tenor().years.sqrt());
        Self {
            days: contract.tenor().days,
            steps: contract.tenor().steps.0,
            expiry: contract.expiry_date(),
            years: contract.tenor().years,
            moneyness: if_found(Some(if axis == Axis::Moneyness {
                point
            } else {
                contract.strike() / contract.spot()
            })),
            strike: if_found(Some(contract.strike())),
            delta: if axis == Axis::Deltas { Some(point) } else { priced.implied_vol.map(black_delta) },
            implied_vol: if_found(priced.implied_vol),
            forward: contract.forward(),
            kind: contract.option_type().unwrap_or_default(),
            price: if_found(priced.price),
            std_error: if_found(priced.std_error),
            status: if found || !contract.is_live() { priced.status } else { Status::BelowResolution },
        }
    }
}
