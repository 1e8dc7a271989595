//! Contracts, calendars, quotes and market history. Nothing here knows of models.

pub mod black;
pub mod calendar;
pub mod carry;
pub mod chain;
pub mod clock;
pub mod contract;
pub mod conventions;
pub mod curve;
pub mod dynamics;
pub mod error;
pub mod expiry;
pub mod filters;
pub mod futures;
pub mod implied;
pub mod instant;
pub mod instrument;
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
pub mod stated;
pub mod terms;
pub mod vix;

pub use self::conventions::Market;
pub use self::instant::Instant;
