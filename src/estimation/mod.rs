//! Fitting, calibration, evaluation and forecasting, for any model. Nothing here does I/O.

pub mod calibrate;
pub mod calibrated;
pub mod diagnostics;
pub mod error;
pub mod evaluate;
pub mod filtered;
pub mod fit;
pub mod forecast;
pub mod history_fit;
pub mod notice;
pub mod recipe;
pub mod state_rule;
pub mod vix_panel;
pub mod walk_forward;

mod coordinates;
mod inference;
mod likelihood;
mod panel;
mod priceable;
mod problem;
#[cfg(test)]
mod tests;
mod trial;
