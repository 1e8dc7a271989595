//! What a request says of all its rows: the market, the time, the spot and the carry.

use std::sync::Arc;

use jiff::SignedDuration;

use super::Instant;
use super::Market;
use super::curve::ForwardCurve;
use super::dividends::{Dividends, DividendsByTime};
use super::error::ChainError;
use super::event::StatedEvent;
use super::instrument::Exercise;
use super::quote::{Settlement, Underlying};
use crate::market::notice::ChainNotice;
use crate::notice::Notices;
use crate::numerics::watch::Watch;

/// The range of valid prices and strikes. Those outside it are taken for mistakes.
pub const MONEY: std::ops::RangeInclusive<f64> = 1e-9..=1e15;

/// The spot of a request that needs none.
pub const DEFAULT_SPOT: f64 = 100.0;

/// Annual rates and yields beyond this are refused: even as percentages they would be implausible.
pub(super) const MAX_RATE: f64 = 25.0;

/// A rate or yield of this size is more likely a quarter of a percent than 25%.
const SUSPECT_RATE: f64 = 0.25;

/// An index seldom moves by more than this share while a chain is being saved.
pub const USUAL_SPOT_SLACK: f64 = 0.005;

/// The market, time, spot and carry that apply to every row that does not state its own.
#[derive(Clone)]
pub struct Terms {
    pub market: Arc<Market>,
    pub time: Option<Instant>,
    pub spot: Option<f64>,
    pub rate: Option<f64>,
    pub dividend_yield: Option<f64>,
    /// An empty list says that there are none.
    pub dividends: Option<Dividends>,
    pub exercise: Option<Exercise>,
    pub settlement: Option<Settlement>,
    pub underlying: Option<Underlying>,
    pub multiplier: Option<f64>,
    /// By how much quotes are older than their stamps.
    pub delay: SignedDuration,
    /// The longest maturity allowed, in trading days.
    pub max_days: u32,
    /// Whether the quotes are to be marked, which needs a forward that joins the puts to the calls.
    pub to_mark: bool,
    /// Whether nothing else is wanted of them, such as each one's implied volatility.
    pub only_to_mark: bool,
    /// The share by which the spots of a chain's expiries may differ, and still be of one underlying.
    pub spot_slack: f64,
    /// Supplies the time, spot, forwards and rates that nothing else does.
    pub marked: Option<MarkedCarry>,
    pub events: Vec<StatedEvent>,
    /// Whether nothing has named the market, so that the chain itself may.
    pub is_market_open: bool,
    pub watch: Watch,
}

/// What a mark remembers of its chain's market.
#[derive(Debug, Clone)]
pub struct MarkedCarry {
    pub at: Instant,
    /// The index's spot and curve, if it marks the index.
    pub index: Option<(f64, ForwardCurve)>,
    /// The spot that its chain stated, if its forwards implied another.
    pub stale_spot: Option<f64>,
    pub dividends: Dividends,
    pub exercise: Exercise,
    /// The rates of its options on VIX.
    pub vix_rates: Option<ForwardCurve>,
}

impl Terms {
    /// The terms with nothing stated but the market and the longest maturity.
    pub fn new(market: Arc<Market>, max_days: u32) -> Self {
        Self {
            market,
            time: None,
            spot: None,
            rate: None,
            dividend_yield: None,
            dividends: None,
            exercise: None,
            settlement: None,
            underlying: None,
            multiplier: None,
            delay: SignedDuration::ZERO,
            max_days,
            to_mark: false,
            only_to_mark: false,
            spot_slack: USUAL_SPOT_SLACK,
            marked: None,
            events: Vec::new(),
            is_market_open: false,
            watch: Watch::default(),
        }
    }

    /// The time as stated, else a mark's, else today's close.
    pub fn instant(&self) -> Instant {
        let marked = self.marked.as_ref().map(|marked| marked.at);
        self.time.or(marked).unwrap_or_else(|| Instant::today(&self.market.calendar))
    }

    fn marked_index(&self) -> Option<&(f64, ForwardCurve)> {
        self.marked.as_ref()?.index.as_ref()
    }

    /// The spot that this one stands for. At a mark's own moment, the stale spot of its chain is no move.
    pub fn meant_spot(&self, spot: f64) -> f64 {
        /// The rows of one snapshot differ by less.
        const SAME: f64 = 1e-5;
        match &self.marked {
            Some(MarkedCarry { at, index: Some((implied, _)), stale_spot: Some(stale), .. })
                if *at == self.instant() && (spot / stale - 1.0).abs() < SAME =>
            {
                implied * (spot / stale)
            }
            _ => spot,
        }
    }

    /// The spot as stated, else a mark's.
    pub fn usual_spot(&self) -> Option<f64> {
        self.spot.or(self.marked_index().map(|(spot, _)| *spot))
    }

    /// The forward curve, with the rate and the yield as stated, else a mark's, else zero.
    pub fn curve(&self) -> ForwardCurve {
        let age = self.marked.as_ref().map_or(0.0, |marked| marked.at.years_until(self.instant()));
        let marked = self.marked_index().map(|(_, curve)| curve.aged(age));
        let curve = marked.unwrap_or_default().with_stated(self.rate, self.dividend_yield);
        curve.paying(
            &self.known_dividends(),
            self.usual_spot().unwrap_or(DEFAULT_SPOT),
            self.instant(),
            &self.market.calendar,
        )
    }

    /// The cash dividends as stated, else a mark's, unless a stated yield takes their place.
    pub fn known_dividends(&self) -> Dividends {
        let of_mark =
            self.marked.as_ref().filter(|_| self.dividend_yield.is_none()).map(|marked| &marked.dividends);
        self.dividends.as_ref().or(of_mark).cloned().unwrap_or_default()
    }

    /// The same for every valuation time.
    pub(super) fn dividends_by_time(&self) -> DividendsByTime {
        DividendsByTime { known: self.known_dividends(), ..DividendsByTime::default() }
    }

    /// Refuses a spot, a rate or a yield that no market has, and notices one that looks like a percentage.
    pub fn check(&self, notices: &mut Notices) -> Result<(), ChainError> {
        if self.spot.is_some_and(|spot| !MONEY.contains(&spot)) {
            return Err(ChainError::BadSpot);
        }
        check_rates(self.rate, self.dividend_yield, notices)
    }
}

/// The two annual rates that make a forward.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum CarryRate {
    #[error("the rate")]
    Rate,
    #[error("the dividend yield")]
    DividendYield,
}

impl CarryRate {
    /// Its name in a request, or in a file.
    pub fn field(self) -> &'static str {
        match self {
            Self::Rate => "rate",
            Self::DividendYield => "dividend_yield",
        }
    }
}

/// Checks a rate and a yield, and notices one that looks like a percentage.
pub(super) fn check_rates(
    rate: Option<f64>,
    dividend_yield: Option<f64>,
    notices: &mut Notices,
) -> Result<(), ChainError> {
    for (carry, value) in [(CarryRate::Rate, rate), (CarryRate::DividendYield, dividend_yield)] {
        let Some(value) = value else { continue };
        if !(-MAX_RATE..=MAX_RATE).contains(&value) {
            return Err(ChainError::BadCarry(carry));
        }
        notices.push_if(value.abs() >= SUSPECT_RATE, ChainNotice::PercentCarry { carry, value });
    }
    Ok(())
}
