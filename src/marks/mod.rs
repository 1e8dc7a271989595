//! Marks: surfaces without arbitrage that lie inside one chain's spreads. docs/marks.md explains them.
//!
//! [`fit`] makes a [`Mark`], [`surface`] prices from one, and [`roll`] moves it. Options on VIX have a [`vix`] mark.

pub mod coverage;
pub mod error;
pub mod event;
pub mod fit;
pub mod notice;
pub mod roll;
pub mod surface;
pub mod vix;

use std::sync::Arc;

use self::surface::Surface;
use self::vix::VixMark;
use crate::market::Instant;
use crate::market::clock::VarianceClock;
use crate::market::curve::ForwardCurve;
use crate::market::dividends::Dividends;
use crate::market::instrument::Exercise;
use crate::market::terms::MarkedCarry;

/// A surface, with the moment and the market that it is of.
pub struct Mark {
    pub at: Instant,
    /// The spot that its forwards imply, where they do. Every move is from this.
    pub spot: f64,
    /// The spot that its chain stated, if that is another.
    pub stale_spot: Option<f64>,
    /// Its growth is from the spot less the escrow of `dividends`.
    pub curve: ForwardCurve,
    pub dividends: Dividends,
    /// That of its chain, and so of any row that shows none. The surface is European either way.
    pub exercise: Exercise,
    /// The variance clock that counted the steps of its surface.
    pub clock: VarianceClock,
    /// Its level of VIX, unless that is its surface's own.
    pub vix: Option<f64>,
    pub events: Vec<event::Event>,
    pub coverage: coverage::Coverage,
    pub surface: Arc<Surface>,
}

/// What one chain was marked to: the index, VIX, both or, for a plain model, neither.
#[derive(Clone, Default)]
pub struct Marks {
    pub index: Option<Arc<Mark>>,
    pub vix: Option<Arc<VixMark>>,
}

impl Marks {
    /// The valuation time of the marked chain.
    pub fn at(&self) -> Option<Instant> {
        self.index.as_ref().map(|mark| mark.at).or(self.vix.as_ref().map(|mark| mark.at))
    }

    /// Whether only options on VIX were marked.
    pub fn is_of_vix_alone(&self) -> bool {
        self.index.is_none() && self.vix.is_some()
    }

    /// The time, spot and carry that the marks lend to contracts which state none.
    pub fn carry(&self) -> Option<MarkedCarry> {
        Some(MarkedCarry {
            at: self.at()?,
            index: self.index.as_ref().map(|mark| (mark.spot, mark.curve.clone())),
            stale_spot: self.index.as_ref().and_then(|mark| mark.stale_spot),
            dividends: self.index.as_ref().map(|mark| mark.dividends.clone()).unwrap_or_default(),
            exercise: self.index.as_ref().map(|mark| mark.exercise).unwrap_or_default(),
            vix_rates: self.vix.as_deref().map(VixMark::rates),
        })
    }

    /// The variance clock that counted the marks' steps.
    pub fn clock(&self) -> Option<&VarianceClock> {
        self.index.as_ref().map(|mark| &mark.clock).or(self.vix.as_ref().map(|mark| &mark.clock))
    }
}

/// Whether a surface's own level bears out a VIX by Cboe's method, which too few strikes would bias.
pub fn bears_out(surface_level: f64, computed: f64) -> bool {
    /// On whole chains the two differ by a percent or two, since the method drops the farthest wings.
    const MOST_GAP: f64 = 0.04;
    (computed / surface_level).ln().abs() < MOST_GAP
}
