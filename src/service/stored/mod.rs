//! The resources in the store, and a replica's copies of them.

pub mod cache;
mod draft;
pub mod export;
pub mod import;
pub mod outcome;
pub mod page;
pub mod prune;
pub mod series;
pub mod sets;
pub mod version;
