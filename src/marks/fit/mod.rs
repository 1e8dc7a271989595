//! Marks a chain: corrects a model as little as possible, so that its prices lie inside the quotes.
//!
//! The model gives a local variance on each slice of a time grid ([`prior`]). Expiry by expiry, a smooth
//! [`correction`] to it is [`search`]ed for, which brings prices into the quotes' [`bands`]. docs/marks.md explains it.

pub mod audit;
pub mod default_prior;

mod bands;
mod borrow;
mod correction;
mod events;
mod expiry;
mod index;
mod jacobian;
mod objective;
mod on_vix;
pub(super) mod prior;
mod screen;
mod search;

use std::sync::Arc;

use serde::Serialize;

use self::audit::Audit;
use self::bands::QuotedExpiry;
use super::{Mark, Marks};
use crate::error::require;
use crate::market::Instant;
use crate::market::Market;
use crate::market::chain::Chain;
use crate::market::clock::Steps;
use crate::market::contract::Contract;
use crate::market::dividends::Dividends;
use crate::market::event::StatedEvent;
use crate::market::futures::vix_levels;
use crate::market::quote::{Quote, Underlying};
use crate::market::vix;
use crate::marks::error::{MarkError, Result};
use crate::marks::surface::retime::TotalVariance;
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::engine::ModelEngine;

/// A level, a skew and a curvature.
const LEAST_QUOTES: usize = 3;

/// Nodes are then about 3% of their distance from the money apart.
const USUAL_NODES: usize = 520;

/// Twice the listed expiries of SPX, which still leaves a usable grid.
const MOST_EXPIRIES: usize = 150;

/// Why a quote is not honoured.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    Crossed,
    BelowIntrinsic,
    AboveBound,
    StrikeArbitrage,
    CalendarArbitrage,
    Stale,
    BreaksParity,
}

/// The index of each expiry that can be fitted, and its total volatility at the money.
fn listed(expiries: &[QuotedExpiry]) -> impl Iterator<Item = (usize, f64)> {
    expiries.iter().enumerate().filter_map(|(index, expiry)| Some((index, expiry::total_vol(expiry)?)))
}

fn usable(expiries: &[QuotedExpiry]) -> usize {
    listed(expiries).map(|(index, _)| expiries[index].firm().count()).sum()
}

/// A chain of one valuation time, with enough quotes to mark.
pub struct Markable<'a> {
    contracts: &'a [Contract],
    quotes: &'a [Quote],
    market: &'a Market,
    dividends: &'a Dividends,
    stale_spot: Option<f64>,
    expiries: Vec<QuotedExpiry>,
    on_vix: Vec<QuotedExpiry>,
    /// By Cboe's method, if the chain has the expiries for it.
    vix: Option<f64>,
    events: &'a [StatedEvent],
    /// The steps of each expiry that was set aside whole.
    stale: Vec<Steps>,
    /// An earlier mark of the same index, aged to this moment, for thin expiries to borrow from.
    pub earlier: Option<TotalVariance>,
}

impl<'a> Markable<'a> {
    /// Gathers and screens a chain's quotes; an error if they cannot be marked.
    pub fn new(chain: &'a Chain, watch: &Watch) -> Result<Self> {
        let Chain { contracts, quotes, market, events, dividends, stale_spot, .. } = chain;
        let times = contracts.iter().map(|contract| contract.at());
        let (first, last) = times.clone().min().zip(times.max()).ok_or(MarkError::Empty)?;
        require(first == last, MarkError::SeveralTimes { first: first.local, last: last.local })?;
        let [mut expiries, mut on_vix] =
            [Underlying::Index, Underlying::Vix].map(|on| bands::gather(contracts, quotes, on));
        require(
            expiries.len().max(on_vix.len()) <= MOST_EXPIRIES,
            MarkError::TooManyExpiries(MOST_EXPIRIES),
        )?;
        let stale = screen::set_aside_stale_expiries(&mut expiries);
        screen::set_aside_conflicts(&mut expiries, watch)?;
        on_vix.chunks_mut(1).try_for_each(|alone| screen::set_aside_conflicts(alone, watch))?;
        let chain = Self {
            contracts,
            quotes,
            market,
            dividends: dividends.at(first),
            stale_spot: *stale_spot,
            expiries,
            on_vix,
            events,
            stale,
            earlier: None,
            vix: vix::by_time(contracts, quotes).remove(&first),
        };
        let most = usable(&chain.expiries).max(usable(&chain.on_vix));
        if most < LEAST_QUOTES {
            return Err(chain.too_few(most));
        }
        Ok(chain)
    }

    /// Fails unless the index itself has enough quotes.
    pub fn require_index(&self) -> Result<()> {
        let usable = usable(&self.expiries);
        if usable < LEAST_QUOTES { Err(self.too_few(usable)) } else { Ok(()) }
    }

    fn too_few(&self, usable: usize) -> MarkError {
        let count = |holds: fn(&Contract, &Quote) -> bool| {
            self.contracts.iter().zip(self.quotes).filter(|(contract, quote)| holds(contract, quote)).count()
        };
        let bands = || self.expiries.iter().chain(&self.on_vix).flat_map(|expiry| &expiry.bands);
        let causes = [
            ("expired", count(|contract, _| !contract.is_live())),
            ("on VIX without a future", count(|contract, _| contract.is_vix() && !contract.is_invertible())),
            ("unquoted", count(|_, quote| !quote.is_quoted())),
            (
                "without an ask",
                count(|_, quote| quote.bid.get().is_some() && quote.ask.get().is_none_or(|ask| ask == 0.0)),
            ),
            ("crossed", count(|_, quote| quote.is_crossed())),
            (
                "without a bid above their intrinsic value",
                bands().filter(|band| band.is_used() && !band.is_two_sided()).count(),
            ),
            ("open to arbitrage", bands().filter(|band| !band.is_used()).count()),
        ];
        MarkError::TooFewQuotes {
            least: LEAST_QUOTES,
            usable,
            causes: causes.into_iter().filter(|(_, count)| *count > 0).collect(),
        }
    }

    /// The chain's valuation time.
    pub fn at(&self) -> Instant {
        self.contracts[0].at()
    }

    /// Fits the marks, and holds them against every quote.
    pub fn mark(
        mut self,
        prior: &ModelEngine,
        stated_vix: Option<f64>,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<(Marks, Audit)> {
        require(!prior.pricer.is_simulated(), MarkError::SimulatedPrior(prior.pricer.model.kind.name))?;
        let mut index = (usable(&self.expiries) >= LEAST_QUOTES)
            .then(|| self.mark_index(prior, watch, notices))
            .transpose()?;
        let mut level = stated_vix.unwrap_or_else(|| self.level());
        if let Some(mark) = &mut index {
            level = stated_vix.unwrap_or_else(|| self.level_of(mark));
            mark.vix = Some(level);
        }
        let vix =
            (usable(&self.on_vix) >= LEAST_QUOTES).then(|| self.mark_vix(prior, level, watch)).transpose()?;
        let audit = Audit::new(&self, index.as_ref(), vix.as_ref(), watch)?;
        audit.judge(&self.stale, notices)?;
        Ok((Marks { index: index.map(Arc::new), vix: vix.map(Arc::new) }, audit))
    }

    /// The chain's VIX by Cboe's method if the surface bears it out, else what its rows on VIX state, else the surface's.
    fn level_of(&self, mark: &Mark) -> f64 {
        let own = mark.surface_level(self.market);
        let computed = self.vix.filter(|vix| super::bears_out(own, *vix));
        computed.or_else(|| vix_levels(self.contracts, self.quotes).remove(&self.at())).unwrap_or(own)
    }
}
