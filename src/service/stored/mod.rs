//! The resources in the store, and a replica's copies of them.

pub mod built_in;
pub mod cache;
mod draft;
pub mod mark;
pub mod outcome;
pub mod series;
pub mod set;
pub mod sets;
pub mod transfer;
pub mod vix_mark;
