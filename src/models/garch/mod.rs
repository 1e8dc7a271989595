//! The GARCH family, whose state `h` is the variance of the next return.

pub mod arv;
pub mod bpjvm;
pub mod component;
pub mod dcs;
pub mod heston_nandi;
pub mod inverse_gaussian;
mod variance;

use super::kind::StateField;

const SKEWNESS_PAPER: &str = "Option pricing with dynamic conditional skewness (working paper, 2024)";

const H: StateField = StateField::variance("h", "Variance of the next day's return");

/// Puts a daily variance on the scale of one, as [`crate::models::Process::negativity`] wants it.
const PER_VARIANCE: f64 = 1e5;
