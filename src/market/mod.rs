//! Contracts, calendars, quotes and market history. Nothing here knows of models.

pub mod black;
pub mod calendar;
pub mod clock;
pub mod contract;
pub mod curve;
pub mod error;
pub mod filters;
pub mod futures;
pub mod implied;
pub mod intraday;
pub mod inversion;
pub mod listing;
pub mod notice;
pub mod overnight;
pub mod parity;
pub mod quote;
pub mod realized;
pub mod sample;
pub mod sanity;
pub mod series;
pub mod snapshots;
pub mod splice;
pub mod stamp;
pub mod terms;
pub mod vix;

/// Trading days in a year.
pub const YEAR: f64 = 252.0;
