//! The models: parameters, validity, the change of measure, and one step each of the recursion, the
//! simulation and the filter. Nothing here knows how prices are computed.
//!
//! A family supplies a [`Kind`], a [`Process`] and a [`history::Filter`], and is listed in [`catalogue`].

#[macro_use]
pub mod parameter;

pub mod catalogue;
pub mod error;
pub mod history;
pub mod kind;
pub mod model;
pub mod process;
pub mod state;
pub mod transform;

mod crash;
mod gamma;
mod garch;
mod har;
mod lags;
mod normal_jumps;
mod quoted;
mod shock;
mod varg;

pub use kind::Kind;
pub use model::Model;
pub use process::{Measure, Process};
pub use state::State;
