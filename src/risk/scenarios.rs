//! Revalues a book over a grid of days passed, levels of VIX and moves of the spot.
//!
//! Spots that share a time and a VIX share a state, and so one valuation of the positions on VIX.

use rayon::prelude::*;

use super::book::held;
use super::notice::BookNotice;
use crate::market::Instant;
use crate::market::chain::Chain;
use crate::market::clock::Tenor;
use crate::market::contract::Contract;
use crate::notice::Notices;
use crate::numerics::order::sort_by_float;
use crate::numerics::stats::dot;
use crate::numerics::watch::Watch;
use crate::pricing::{Method, Settings};
use crate::valuation::Valuation;
use crate::valuation::error::Result;
use crate::valuation::moves::{Later, VixMove};

/// Contracts valued in one go, which bounds memory.
const CHUNK: usize = 30_000;

/// Every combination of these is a scenario.
pub struct ScenarioGrid {
    /// Shares of the spot.
    pub spot_moves: Vec<f64>,
    /// Where there is none, VIX responds to each move.
    pub vix_levels: Vec<f64>,
    pub days_passed: Vec<u32>,
}

/// One point of the grid, and the book's value there.
pub struct Scenario {
    pub days_passed: u32,
    pub at: Instant,
    pub spot_move: f64,
    /// `None` for a model that has no dynamics.
    pub vix: Option<f64>,
    pub value: f64,
}

/// Contracts on one underlying in order of expiry, each with the money that a point of its price is worth.
#[derive(Default)]
struct Holdings {
    contracts: Vec<Contract>,
    sizes: Vec<f64>,
}

/// A book that is ready to be revalued.
pub struct Positions {
    on_index: Holdings,
    on_vix: Holdings,
    /// The value of what has settled.
    cash: f64,
    /// Of all three.
    pub count: usize,
}

/// Moves of the spot that share a VIX.
#[derive(Clone, Copy)]
struct SharedLevel<'a> {
    vix: VixMove,
    spot_moves: &'a [f64],
}

/// The book's value at each of a level's moves.
struct LevelValues {
    vix: Option<f64>,
    values: Vec<f64>,
    notices: Notices,
}

impl Positions {
    /// Those of a chain of one moment. If no row has a quantity, one of each is held.
    pub fn new(chain: &mut Chain, today: &Valuation, watch: &Watch, notices: &mut Notices) -> Result<Self> {
        if chain.quotes.iter().all(|quote| quote.size().is_none()) {
            notices.push(BookNotice::OneOfEach);
            chain.quotes.iter_mut().for_each(|quote| quote.quantity = Some(1.0).into());
        }
        let rows = held(&chain.contracts, &chain.quotes, notices);
        let count = rows.len();
        let mut cash = 0.0;
        let [on_index, on_vix] = today.split(chain, rows, watch, notices)?.map(|mut rows| {
            sort_by_float(&mut rows, |&row| chain.contracts[row].tenor().years);
            let mut holdings = Holdings::default();
            for row in rows {
                let contract = chain.contracts[row];
                let size = chain.quotes[row].size().unwrap_or(0.0);
                if contract.has_settled() {
                    cash += size * contract.price(0.0);
                } else {
                    holdings.contracts.push(contract);
                    holdings.sizes.push(size);
                }
            }
            holdings
        });
        Ok(Self { on_index, on_vix, cash, count })
    }

    /// The book's value today, and in each scenario: by days, then by VIX, then by spot.
    pub fn revalue(
        &self,
        today: &Valuation,
        grid: &ScenarioGrid,
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<(f64, Vec<Scenario>)> {
        self.check_work(today, grid, settings)?;
        let levels = shared_levels(today, grid, settings, watch)?;
        let unmoved = SharedLevel { vix: VixMove::None, spot_moves: &[0.0] };
        let base = self.values(&today.later(today.at, watch)?, unmoved, settings, watch)?;
        notices.extend(base.notices);

        let mut scenarios = Vec::new();
        for (done, &days_passed) in grid.days_passed.iter().enumerate() {
            let at = (0..days_passed).fold(today.at, |at, _| at.a_step_later(&today.market.calendar));
            let later = today.later(at, watch)?;
            let aged = |holdings: &Holdings| holdings.aged(today, at, days_passed);
            let book = Self { on_index: aged(&self.on_index), on_vix: aged(&self.on_vix), ..*self };
            let valued: Vec<LevelValues> = levels
                .par_iter()
                .map(|level| book.values(&later, *level, settings, watch))
                .collect::<Result<_>>()?;
            for (LevelValues { vix, values, notices: own }, level) in valued.into_iter().zip(&levels) {
                let scenario = |(&spot_move, value)| Scenario { days_passed, at, spot_move, vix, value };
                scenarios.extend(level.spot_moves.iter().zip(values).map(scenario));
                notices.extend(own);
            }
            watch.report((done + 1) as f64 / grid.days_passed.len() as f64)?;
        }
        Ok((base.values[0], scenarios))
    }

    /// Each state has its own paths, so a simulated grid is refused before any is walked.
    fn check_work(&self, today: &Valuation, grid: &ScenarioGrid, settings: &Settings) -> Result<()> {
        if !today.model.pricer.is_simulated() && settings.method != Method::MonteCarlo {
            return Ok(());
        }
        let states_a_day =
            if grid.vix_levels.is_empty() { grid.spot_moves.len() } else { grid.vix_levels.len() };
        let states = 1 + states_a_day * grid.days_passed.len();
        let contracts = self.on_index.contracts.iter().chain(&self.on_vix.contracts);
        let longest = contracts.map(|contract| contract.tenor().steps.begun()).max().unwrap_or(0);
        Ok(settings.check_work(states as u64 * u64::from(longest))?)
    }

    fn values(
        &self,
        later: &Later,
        level: SharedLevel,
        settings: &Settings,
        watch: &Watch,
    ) -> Result<LevelValues> {
        let watch = &watch.quiet();
        let mut notices = Notices::default();
        let moved = later.at_level(level.vix, watch, &mut notices)?;
        let vix = moved.vix;
        let mut values = Vec::with_capacity(level.spot_moves.len());
        let Holdings { contracts, sizes } = &self.on_index;
        if contracts.is_empty() {
            values.resize(level.spot_moves.len(), 0.0);
        } else {
            for spot_moves in level.spot_moves.chunks((CHUNK / contracts.len()).max(1)) {
                let prices = moved.index_prices(contracts, spot_moves, settings, watch, &mut notices)?;
                values.extend(prices.chunks(contracts.len()).map(|prices| dot(sizes, prices)));
            }
        }
        let mut regardless_of_spot = self.cash;
        if !self.on_vix.contracts.is_empty() {
            let prices = moved.vix_prices(&self.on_vix.contracts, settings, watch, &mut notices)?;
            regardless_of_spot += dot(&self.on_vix.sizes, &prices);
        }
        values.iter_mut().for_each(|value| *value += regardless_of_spot);
        Ok(LevelValues { vix, values, notices })
    }
}

impl Holdings {
    /// So many steps on, which is at this time.
    fn aged(&self, today: &Valuation, at: Instant, days: u32) -> Self {
        let mut contracts = Vec::with_capacity(self.contracts.len());
        for alike in self.contracts.chunk_by(|a, b| a.expiry() == b.expiry()) {
            let tenor = tenor_after(&alike[0], today, at, days);
            contracts.extend(alike.iter().map(|contract| today.aged(contract, at, tenor)));
        }
        Self { contracts, sizes: self.sizes.clone() }
    }
}

fn tenor_after(contract: &Contract, today: &Valuation, at: Instant, days: u32) -> Tenor {
    if let Some(expiry) = contract.expiry_date() {
        return today.market.tenor(at, expiry, contract.settlement());
    }
    let whole = contract.tenor();
    let left = Tenor::of_days(whole.days.saturating_sub(days), today.market.calendar.frequency);
    if contract.is_live() {
        Tenor { years: whole.years * (left.steps.0 / whole.steps.0), ..left }
    } else {
        left
    }
}

fn shared_levels<'a>(
    today: &Valuation,
    grid: &'a ScenarioGrid,
    settings: &Settings,
    watch: &Watch,
) -> Result<Vec<SharedLevel<'a>>> {
    let spot_moves = &grid.spot_moves[..];
    if !grid.vix_levels.is_empty() {
        return Ok(grid
            .vix_levels
            .iter()
            .map(|vix| SharedLevel { vix: VixMove::To((*vix).into()), spot_moves })
            .collect());
    }
    Ok(match today.vix_elasticity(settings, watch)? {
        Some(elasticity) => spot_moves
            .chunks(1)
            .map(|one| SharedLevel {
                vix: VixMove::Answering { log_return: one[0].ln_1p(), elasticity },
                spot_moves: one,
            })
            .collect(),
        None => vec![SharedLevel { vix: VixMove::None, spot_moves }],
    })
}
