//! Number types, special functions and solvers. Nothing here knows of finance.

pub mod complex_erfc;
pub mod complex_lanes;
pub mod draws;
pub mod dual;
mod elementary;
pub mod lanes;
pub mod latest;
pub mod normal_equations;
pub mod number;
pub mod optimise;
pub mod order;
pub mod real;
pub mod regression;
pub mod special;
pub mod stats;
pub mod trigonometric;
pub mod watch;
