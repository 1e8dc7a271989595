//! The stored form of a mark's smiles on VIX, which is part of a parameter set's document.

use jiff::civil::{Date, DateTime};
use serde::{Deserialize, Serialize};

use super::error::{Result, SetError, ensure};
use super::mark::{MarkSurface, ascends, clock_of};
use crate::market::Instant;
use crate::market::calendar::is_plausible;
use crate::market::clock::VarianceClock;
use crate::market::series::INDEX_LEVELS;
use crate::market::terms::MONEY;
use crate::marks::vix::{MarkedExpiry, Outline, VixMark};

/// Fields may be added and never changed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct StoredVixMark {
    /// On the exchange's clock.
    #[cfg_attr(feature = "server", schema(value_type = String))]
    pub time: DateTime,
    /// Its session, and whether that was still running.
    date: Date,
    is_open: bool,
    /// VIX then, and the level that the chain's rows gave it, if they did.
    level: f64,
    stated_level: Option<f64>,
    expiries: Vec<VixExpiry>,
    /// What its steps were counted by. Release 0.2 stored none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clock: Option<VarianceClock>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
struct VixExpiry {
    years: f64,
    rate: f64,
    future: f64,
    prior_future: f64,
    /// The prior's time value at the money, as a share of its future.
    prior_value: f64,
    /// Only an export has this.
    surface: Option<MarkSurface>,
}

impl StoredVixMark {
    /// With every surface.
    pub fn new(&VixMark { at, level, stated_level, ref expiries, ref clock }: &VixMark) -> Self {
        let stored = |&MarkedExpiry { years, rate, future, prior, ref surface }: &MarkedExpiry| VixExpiry {
            years,
            rate,
            future,
            prior_future: prior.future,
            prior_value: prior.at_the_money,
            surface: Some(MarkSurface::new(surface)),
        };
        Self {
            time: at.local,
            date: at.date,
            is_open: at.is_open,
            level,
            stated_level,
            expiries: expiries.iter().map(stored).collect(),
            clock: Some(clock.clone()),
        }
    }

    /// For a listing.
    pub fn drop_surfaces(&mut self) {
        self.expiries.iter_mut().for_each(|expiry| expiry.surface = None);
    }

    /// It may have been imported, so nothing in it is trusted.
    pub fn open(&self) -> Result<VixMark> {
        const AT: &str = "/vix_mark/expiries";
        ensure(
            is_plausible(self.date) && is_plausible(self.time.date()),
            "/vix_mark/date",
            "must be between 1900 and 2199",
        )?;
        ensure(INDEX_LEVELS.contains(&self.level), "/vix_mark/level", "must be from 1 to 500")?;
        let open =
            |&VixExpiry { years, rate, future, prior_future, prior_value, ref surface }: &VixExpiry| {
                let is_sound = MONEY.contains(&future)
                    && MONEY.contains(&prior_future)
                    && (0.0..=1.0).contains(&prior_value)
                    && rate.abs() <= 25.0;
                ensure(
                    is_sound,
                    AT,
                    "each needs positive futures, a `prior_value` from 0 to 1, and a plausible `rate`",
                )?;
                let surface = surface.as_ref().and_then(|surface| surface.open().ok());
                let surface = surface.ok_or(SetError::Field {
                    pointer: AT,
                    rule: "each needs its `surface`, as an export holds it",
                })?;
                Ok(MarkedExpiry {
                    years,
                    rate,
                    future,
                    prior: Outline { future: prior_future, at_the_money: prior_value },
                    surface,
                })
            };
        let expiries: Vec<MarkedExpiry> = self.expiries.iter().map(open).collect::<Result<_>>()?;
        let is_ordered = ascends(expiries.iter().map(|expiry| expiry.steps().0))
            && expiries.iter().all(|expiry| expiry.years > 0.0);
        ensure(is_ordered, AT, "must ascend from above 0")?;
        Ok(VixMark {
            at: Instant { local: self.time, date: self.date, is_open: self.is_open },
            clock: clock_of(&self.clock, "vix_mark")?,
            level: self.level,
            stated_level: self.stated_level,
            expiries,
        })
    }
}
