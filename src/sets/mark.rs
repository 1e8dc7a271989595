//! A mark's stored form, which is part of a parameter set's document.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::civil::{Date, DateTime};
use serde::{Deserialize, Serialize};

use super::error::{Result, SetError, ensure};
use crate::market::Instant;
use crate::market::Market;
use crate::market::calendar::is_plausible;
use crate::market::clock::{Steps, VarianceClock};
use crate::market::curve::{CurvePoint, ForwardCurve};
use crate::market::dividends::{Dividend, Dividends};
use crate::market::instrument::Exercise;
use crate::market::series::INDEX_LEVELS;
use crate::market::terms::MONEY;
use crate::marks::Mark;
use crate::marks::bears_out;
use crate::marks::coverage::Coverage;
use crate::marks::event::Event;
use crate::marks::surface::grid::StrikeGrid;
use crate::marks::surface::{PackedVariance, Surface, TimeSlice};

/// What a mark says of its chain as a whole.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct MarkScore {
    /// The quotes with a bid that stand for their strikes: those out of the money, where there are such.
    pub count: usize,
    /// The share of them whose spread holds the mark's price.
    pub inside_spread: f64,
    /// The same share of all unexpired quotes that have a bid and an ask, in the money or not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub inside_spread_all: Option<f64>,
    /// Its level: as stated, else the chain's own by Cboe's method if its strikes allow that, else its surface's.
    pub vix: Option<f64>,
}

/// More than a caller may state and a mark can find together.
const MOST_EVENTS: usize = 250;

/// The session and the level of VIX at which a prior was calibrated.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct PriorCalibrated {
    pub date: Date,
    pub vix: f64,
}

/// Fields may be added and never changed, and nor may what the grid and the steps make of them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct StoredMark {
    /// On the exchange's clock.
    #[cfg_attr(feature = "server", schema(value_type = String))]
    pub time: DateTime,
    /// Its session, and whether that was still running.
    date: Date,
    is_open: bool,
    spot: f64,
    #[serde(flatten)]
    pub score: MarkScore,
    carry: Vec<MarkCarry>,
    /// What its steps were counted by. Release 0.2 stored none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clock: Option<VarianceClock>,
    /// The spot that its chain stated, where `spot` is another that the forwards implied.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    stale_spot: Option<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    events: Vec<Event>,
    /// Cash dividends. Each `growth` is from the spot less their present value.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    dividends: Vec<Dividend>,
    /// That of its chain, if American.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    exercise: Option<Exercise>,
    /// For each expiry, its steps and its lowest and highest quoted strikes over the forward.
    #[serde(default, skip_serializing_if = "Coverage::is_unknown")]
    #[cfg_attr(feature = "server", schema(value_type = Vec<Vec<f64>>))]
    pub coverage: Coverage,
    /// When its prior was calibrated, if that is the recommended one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prior_calibrated: Option<PriorCalibrated>,
    /// A stored series whose VIX rolls it, where a request gives neither that nor a spot.
    pub series: Option<String>,
    /// Only an export has this.
    pub surface: Option<MarkSurface>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
struct MarkCarry {
    years: f64,
    /// ln(forward/spot)
    growth: f64,
    rate: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct MarkSurface {
    scale: f64,
    nodes: usize,
    steps: Vec<f64>,
    /// In Base64: for each of `steps`, three bytes of log local variance at each node.
    levels: String,
}

impl StoredMark {
    /// `series` is the stored one whose VIX is to roll it.
    pub fn new(
        Mark { at, spot, curve, clock, vix, surface, stale_spot, events, coverage, dividends, exercise }: &Mark,
        score: MarkScore,
        series: Option<String>,
    ) -> Self {
        let carry = curve
            .points()
            .iter()
            .map(|&CurvePoint { years, log_growth: growth, rate }| MarkCarry { years, growth, rate })
            .collect();
        Self {
            time: at.local,
            date: at.date,
            is_open: at.is_open,
            spot: *spot,
            score: MarkScore { vix: *vix, ..score },
            carry,
            clock: Some(clock.clone()),
            series,
            stale_spot: *stale_spot,
            events: events.clone(),
            dividends: dividends.to_vec(),
            exercise: (*exercise == Exercise::American).then_some(*exercise),
            coverage: coverage.clone(),
            prior_calibrated: None,
            surface: Some(MarkSurface::new(surface)),
        }
    }

    /// It may have been imported, so nothing in it is trusted.
    pub fn open(&self) -> Result<Mark> {
        ensure(
            is_plausible(self.date) && is_plausible(self.time.date()),
            "/mark/date",
            "must be between 1900 and 2199",
        )?;
        ensure(MONEY.contains(&self.spot), "/mark/spot", "must be positive, from 1e-9 to 1e15")?;
        let is_sound = |point: &MarkCarry| point.growth.abs() < 50.0 && point.rate.abs() <= 25.0;
        let holds = ascends(self.carry.iter().map(|point| point.years)) && self.carry.iter().all(is_sound);
        ensure(
            holds,
            "/mark/carry",
            "must ascend in `years` from above 0, with a plausible `growth` and `rate`",
        )?;
        let curve = ForwardCurve::through(
            self.carry
                .iter()
                .map(|&MarkCarry { years, growth, rate }| CurvePoint { years, log_growth: growth, rate })
                .collect(),
        );
        let missing = SetError::Field {
            pointer: "/mark/surface",
            rule: "is required; only an export holds a whole mark",
        };
        let surface = self.surface.as_ref().ok_or(missing)?.open()?;
        ensure(
            self.stale_spot.is_none_or(|spot| MONEY.contains(&spot)),
            "/mark/stale_spot",
            "must be positive, from 1e-9 to 1e15",
        )?;
        let is_sound = |event: &Event| {
            (0.0..=10.0).contains(&event.size)
                && 0.0 <= event.from_steps
                && event.from_steps < event.until_steps
        };
        ensure(
            self.events.len() <= MOST_EVENTS && self.events.iter().all(is_sound),
            "/mark/events",
            "each must have a size from 0 to 10, and steps that ascend",
        )?;
        ensure(
            self.dividends.len() <= 2 * Dividends::MOST
                && self.dividends.iter().all(|dividend| dividend.flaw().is_none()),
            "/mark/dividends",
            "each must have a date from 1900 to 2199, and an amount from 0 to 1e15",
        )?;
        let mut mark = Mark {
            dividends: Dividends::new(self.dividends.iter().copied()),
            exercise: self.exercise.unwrap_or_default(),
            at: Instant { local: self.time, date: self.date, is_open: self.is_open },
            spot: self.spot,
            curve,
            clock: clock_of(&self.clock, "mark")?,
            vix: self.score.vix.filter(|vix| INDEX_LEVELS.contains(vix)),
            surface: surface.into(),
            stale_spot: self.stale_spot,
            events: self.events.clone(),
            coverage: self.coverage.clone(),
        };
        // Release 0.2 kept Cboe's formula however few the strikes were.
        if self.clock.is_none() {
            let own = mark.surface_level(&Market::usual());
            mark.vix.take_if(|vix| !bears_out(own, *vix));
        }
        Ok(mark)
    }
}

impl MarkSurface {
    pub(super) fn new(Surface { grid, slices, .. }: &Surface) -> Self {
        let variances = slices.iter().flat_map(|slice| &slice.variances);
        let levels: Vec<u8> = variances.flat_map(|variance| PackedVariance::of_ln(variance.ln()).0).collect();
        Self {
            scale: grid.scale,
            nodes: grid.size(),
            steps: slices.iter().map(|slice| slice.steps.0).collect(),
            levels: STANDARD.encode(levels),
        }
    }

    pub(super) fn open(&self) -> Result<Surface> {
        let has_grid = StrikeGrid::SCALES.contains(&self.scale) && StrikeGrid::SIZES.contains(&self.nodes);
        ensure(has_grid, "/mark/surface", "`scale` and `nodes` are not those of any mark")?;
        ensure(ascends(self.steps.iter().copied()), "/mark/surface/steps", "must ascend from above 0")?;
        let bytes = STANDARD.decode(&self.levels).unwrap_or_default();
        ensure(
            bytes.len() == 3 * self.nodes * self.steps.len(),
            "/mark/surface/levels",
            "must be Base64 of three bytes for each node and step",
        )?;
        let slice = |(steps, levels): (&f64, &[[u8; 3]])| TimeSlice {
            steps: Steps(*steps),
            variances: levels.iter().map(|bytes| PackedVariance(*bytes).variance()).collect(),
        };
        let slices = self.steps.iter().zip(bytes.as_chunks().0.chunks(self.nodes)).map(slice).collect();
        Ok(Surface::new(StrikeGrid::new(self.scale, self.nodes), slices))
    }
}

/// A stored mark's clock. `field` is the mark's own.
pub(super) fn clock_of(stored: &Option<VarianceClock>, field: &str) -> Result<VarianceClock> {
    let clock = stored.clone().unwrap_or_else(VarianceClock::of_release_0_2);
    clock.check().map_err(|error| error.under("clock").under(field))?;
    Ok(clock)
}

/// Whether there are any times, each later than the last by more than rounding, and none absurd.
pub(super) fn ascends(times: impl Iterator<Item = f64> + Clone) -> bool {
    times.clone().next().is_some()
        && [0.0]
            .into_iter()
            .chain(times.clone())
            .zip(times)
            .all(|(last, next)| last + 1e-12 < next && next < 1e6)
}
