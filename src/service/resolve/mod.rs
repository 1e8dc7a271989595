//! From what a request names to what the engine takes: a valuer, a chain and maturities.

pub mod chain;
pub mod choice;
pub mod marking;
pub mod moment;
