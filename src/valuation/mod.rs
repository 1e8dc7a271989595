//! One valuation, from a model or a mark.

pub mod notice;
