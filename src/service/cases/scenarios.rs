//! A book's value over a grid of spot moves, levels of VIX and days passed.

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use crate::fault::{Result, ensure};
use crate::limits::Limits;
use crate::market::chain::is_panel;
use crate::market::quote::Quote;
use crate::market::series::INDEX_LEVELS;
use crate::pricing::Settings;
use crate::risk::scenarios::{Positions, Scenario, ScenarioGrid};
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::groups::{ChainFields, EngineFields, ModelFields, StateFields};
use crate::service::resolve::chain::ChainRequest;
use crate::service::resolve::choice::ValuationBasis;
use crate::service::resolve::marking::Loaded;
use crate::service::{Context, Request, UseCase};
use crate::tables::Reading;

const USUAL_MOVES: [f64; 9] = [-0.1, -0.05, -0.02, -0.01, 0.0, 0.01, 0.02, 0.05, 0.1];

request! {
    #[schema(examples(json!({
        "parameter_set": "spx", "spot": 5000, "vix": 16, "rate": 0.04, "dividend_yield": 0.015, "multiplier": 100,
        "spot_moves": [-0.05, 0, 0.05], "days_passed": [0, 5],
        "options": [
            {"type": "put", "strike": 4800, "days": 21, "quantity": -10},
            {"type": "call", "underlying": "vix", "strike": 25, "days": 21, "quantity": 50},
            {"type": "future", "days": 42, "quantity": -2, "multiplier": 50}
        ]
    })))]
    ScenarioRequest [model: ModelFields] {
        /// The book. If no row has a `quantity`, one of each is held.
        options or "positions" or "quotes": Option<Vec<Quote>>,
        /// Money for a point of price, for rows that state none; 1 by default.
        multiplier: Option<f64>,
        /// Shares of the spot, such as -0.05; nine from -0.1 to 0.1 by default.
        spot_moves: Option<Vec<f64>>,
        /// In percent. Without them, VIX responds to each move.
        vix_levels: Option<Vec<f64>>,
        /// Trading days; 0 by default.
        days_passed: Option<Vec<u32>>,
    } [chain: ChainFields, engine: EngineFields, state: StateFields]
}

#[derive(Serialize, ToSchema)]
pub struct ScenarioReply {
    #[serde(flatten)]
    basis: ValuationBasis,
    positions: usize,
    /// The book's today, with a future at its full price.
    value: f64,
    reading: Option<Reading>,
    #[serde(flatten)]
    warnings: Warnings,
    /// By days passed, then by VIX, then by spot move, each in the request's order.
    results: Vec<ScenarioRow>,
}
tabular!(ScenarioReply, ScenarioRow);

#[derive(Clone, Serialize, ToSchema)]
pub struct ScenarioRow {
    days_passed: u32,
    date: Date,
    spot_move: f64,
    /// Null if nothing gives the index's level.
    spot: Option<f64>,
    /// As stated, or as it responded; null for a model that has no dynamics.
    vix: Option<f64>,
    /// What expires on the way settles at this row's spot and VIX.
    value: f64,
    /// The change from today's value.
    pnl: f64,
}

impl Request for ScenarioRequest {
    const TABLE: &'static str = "options";
}

fn check_each<T>(values: &[T], name: &str, holds: impl Fn(&T) -> bool, rule: &str) -> Result<()> {
    let broken = values.iter().position(|value| !holds(value));
    ensure(broken.is_none(), &format!("/{name}/{}", broken.unwrap_or(0)), format_args!("`{name}` {rule}"))
}

impl ScenarioRequest {
    /// The grid, and how many scenarios it has.
    fn grid(&mut self, limits: &Limits) -> Result<(ScenarioGrid, usize)> {
        let grid = ScenarioGrid {
            spot_moves: self
                .spot_moves
                .take()
                .filter(|moves| !moves.is_empty())
                .unwrap_or(USUAL_MOVES.into()),
            vix_levels: self.vix_levels.take().unwrap_or_default(),
            days_passed: self.days_passed.take().filter(|days| !days.is_empty()).unwrap_or(vec![0]),
        };
        let sizes = [grid.spot_moves.len(), grid.vix_levels.len().max(1), grid.days_passed.len()];
        let count = sizes.into_iter().fold(1, usize::saturating_mul);
        let most = limits.max_scenarios;
        let [moves, levels, days] = sizes;
        ensure(
            count <= most,
            "/spot_moves",
            format_args!(
                "a grid of {moves} moves by {levels} levels by {days} days is over the limit of {most} scenarios"
            ),
        )?;
        check_each(
            &grid.spot_moves,
            "spot_moves",
            |share| (-0.9..=0.9).contains(share),
            "are shares of the spot from -0.9 to 0.9, such as -0.05 for a fall of 5%",
        )?;
        check_each(
            &grid.vix_levels,
            "vix_levels",
            |level| INDEX_LEVELS.contains(level),
            "are levels in percent, from 1 to 500",
        )?;
        check_each(
            &grid.days_passed,
            "days_passed",
            |days| *days <= limits.max_days,
            &format!("must be from 0 to {}", limits.max_days),
        )?;
        Ok((grid, count))
    }
}

impl UseCase for ScenarioRequest {
    type Reply = ScenarioReply;

    fn run(mut self, context: &mut Context) -> Result<ScenarioReply> {
        /// The contracts and values of the spots that are priced together, on every core.
        const BYTES: usize = 24 << 20;
        const BYTES_A_POSITION: usize = 1500;
        let (grid, count) = self.grid(&context.service.limits)?;
        let settings = Settings { wings: false, ..self.engine.settings(context)? };
        let choice = self.state.resolve_for(&self.model, context)?.with(&mut self.model, context)?;
        let request = self.chain.with(Self::form(), self.options, self.state.history.file.hints());
        let request = ChainRequest { multiplier: self.multiplier, ..request };
        let Loaded { mut chain, reading, valuer, own_mark } =
            choice.load(request, settings.method, context)?;
        ensure(
            !is_panel(chain.contracts.iter()),
            "/options",
            "a book is of one moment, and its rows have several dates or times",
        )?;

        let Context { service, watch, notices, memory, .. } = context;
        let today = own_mark.map_or_else(|| valuer.for_chain(&chain, settings.method, watch, notices), Ok)?;
        let positions = Positions::new(&mut chain, &today, watch, notices)?;
        let size = positions.count;
        let most = service.limits.max_revaluations;
        ensure(
            size.saturating_mul(count) <= most,
            "/spot_moves",
            format_args!("{size} positions in {count} scenarios are over the limit of {most} revaluations"),
        )?;
        memory.grow(1, BYTES + size * BYTES_A_POSITION)?;
        let (value, scenarios) = positions.revalue(&today, &grid, &settings, watch, notices)?;

        let mut basis = ValuationBasis::of(&valuer, &today);
        basis.vix = basis.vix.or(today.level(watch)?);
        let on_index = chain.contracts.iter().find(|contract| !contract.is_vix());
        let spot = on_index.map(|contract| contract.spot()).or(today.mark().map(|mark| mark.spot));
        let row = |Scenario { days_passed, at, spot_move, vix, value: then }| ScenarioRow {
            days_passed,
            date: at.date,
            spot_move,
            spot: spot.map(|spot| spot * (1.0 + spot_move)),
            vix,
            value: then,
            pnl: then - value,
        };
        let results = scenarios.into_iter().map(row).collect();
        Ok(ScenarioReply {
            basis,
            positions: size,
            value,
            reading,
            warnings: context.take_warnings(),
            results,
        })
    }
}
