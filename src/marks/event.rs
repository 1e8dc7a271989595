//! Events: sessions that hold more variance than those around them, such as earnings or an election.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

/// An event of a mark. This is its stored form too.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct Event {
    /// The session that holds it. For one that was found between expiries some days apart, the last that could.
    pub date: Date,
    /// The standard deviation of its log return.
    pub size: f64,
    /// Whether the request named it, or else the mark found it.
    pub is_stated: bool,
    /// Its variance passes evenly between so many steps from the mark's moment.
    pub from_steps: f64,
    /// And so many.
    pub until_steps: f64,
}

impl Event {
    /// The part of its variance that falls between two counts of steps from the mark's moment.
    pub fn variance_within(&self, from: f64, until: f64) -> f64 {
        let overlap = until.min(self.until_steps) - from.max(self.from_steps);
        self.size.powi(2) * overlap.max(0.0) / (self.until_steps - self.from_steps)
    }
}
