//! Implied volatility on a grid of maturities by moneyness, strike or delta.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use crate::fault::{Error, Result, ensure};
use crate::market::black;
use crate::market::contract::Contract;
use crate::market::quote::{OptionType, Quote, Settlement, Status};
use crate::market::resolution;
use crate::market::terms::{self, Terms};
use crate::models::Measure;
use crate::schema::dated;
use crate::service::replies::wording::Warnings;
use crate::service::replies::wording::errors::in_chain;
use crate::service::replies::{Grid, tabular};
use crate::service::requests::groups::{EngineFields, ModelFields, SpotFields, StateFields};
use crate::service::resolve::choice::ValuationBasis;
use crate::service::resolve::moment::DEFAULT_DAYS;
use crate::service::{Context, Request, UseCase};
use crate::valuation::surface::{Axis, SurfacePoint};

request! {
    #[schema(examples(json!({"parameter_set": "spx-zm-jlharg", "vix": 18, "days": [21, 63], "moneyness": [0.9, 1.0, 1.1]})))]
    SurfaceRequest [model: ModelFields] {
        /// Trading days; nine maturities from 5 to 252 by default.
        days: Option<Vec<u32>>,
        /// Dates, in place of `days`.
        expiries: Option<Vec<Date>>,
        /// Of the `expiries`; `pm` by default.
        settlement: Option<Settlement>,
        /// Events to add to a model, each as a session and a size: 2016-01-27:0.05.
        events: Option<Vec<String>>,
        /// Strike over spot; 0.8 to 1.2 in steps of 0.02 by default.
        moneyness: Option<Vec<f64>>,
        /// In place of `moneyness`; they need `spot`.
        strikes: Option<Vec<f64>>,
        /// In place of `moneyness`: Black forward deltas, negative for puts.
        deltas: Option<Vec<f64>>,
    } [now: SpotFields, engine: EngineFields, state: StateFields]
}

#[derive(Serialize, ToSchema)]
pub struct SurfaceReply {
    #[serde(flatten)]
    basis: ValuationBasis,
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
        resolution::resolve(&quotes, terms, &mut context.notices).map_err(|error| in_chain(name, error))
    }
}

impl UseCase for SurfaceRequest {
    type Reply = SurfaceReply;

    fn run(mut self, context: &mut Context) -> Result<SurfaceReply> {
        let settings = self.engine.settings(context)?;
        let choice = self.state.resolve_for(&self.model, context)?.with(&mut self.model, context)?;
        let moment = choice.moment(&self.now, Measure::Q, settings.method, context)?;
        let (axis, points) = self.points(moment.terms.usual_spot())?;
        ensure(
            moment.terms.usual_spot().is_some() || moment.valuer.pricer.model.kind.regressors.is_none(),
            "/spot",
            "`spot` is required: this model's volatility depends on the strike itself",
        )?;
        let spot = moment.spot();
        let terms = Terms { spot: Some(spot), settlement: self.settlement, ..moment.terms.clone() };
        // The carry's notices come before the state's, as they do for a chain.
        let of_state = std::mem::take(&mut context.notices);
        let maturities = self.maturities(&terms, points.len(), context)?;
        context.notices.extend(of_state);
        let events = dated::events(self.events.as_deref().unwrap_or_default(), &terms.market)?;
        let found = moment.valuation.clone().adding(&events)?.surface(
            &maturities,
            axis,
            &points,
            &settings,
            &context.watch,
            &mut context.notices,
        )?;
        let results = found
            .iter()
            .zip(points.iter().cycle())
            .map(|(found, point)| SurfaceRow::new(found, axis, *point))
            .collect();
        Ok(SurfaceReply { basis: moment.basis(), spot, warnings: context.take_warnings(), results, points })
    }
}

impl SurfaceRow {
    fn new(&SurfacePoint { contract, priced, has_strike }: &SurfacePoint, axis: Axis, point: f64) -> Self {
        let tenor = contract.tenor();
        let moneyness = if axis == Axis::Moneyness { point } else { contract.strike() / contract.spot() };
        let black_delta =
            |volatility: f64| black::delta(contract.log_strike(), volatility * tenor.years.sqrt());
        Self {
            days: tenor.days,
            steps: tenor.steps.0,
            expiry: contract.expiry_date(),
            years: tenor.years,
            moneyness: has_strike.then_some(moneyness),
            strike: has_strike.then_some(contract.strike()),
            delta: if axis == Axis::Deltas { Some(point) } else { priced.implied_vol.map(black_delta) },
            implied_vol: priced.implied_vol,
            forward: contract.forward(),
            kind: contract.option_type().unwrap_or_default(),
            price: priced.price,
            std_error: priced.std_error,
            status: priced.status,
        }
    }
}
