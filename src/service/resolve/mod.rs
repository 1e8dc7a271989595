//! From what a request names to what the engine takes: a model with its state, contracts and maturities.

pub mod chain;
pub mod choice;
pub mod horizons;
pub mod marking;

mod conventions;
pub mod positions;
pub mod rolling;
pub mod sources;
