//! Contracts, calendars, quotes and market history. Nothing here knows of models.

pub mod black;
pub mod calendar;
pub mod contract;
pub mod filters;
pub mod intraday;
pub mod inversion;
pub mod parity;
pub mod quote;
pub mod realized;
pub mod sample;
pub mod sanity;
pub mod series;
pub mod stamp;

/// Trading days in a year.
pub const YEAR: f64 = 252.0;
