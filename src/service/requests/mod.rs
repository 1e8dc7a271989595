//! Reading a request: its body, query and files, and the fields that several share.

pub mod calendar;
pub mod checks;
pub mod daily;
pub mod engine;
mod foreign;
pub mod guard;
pub mod input;
pub mod market;
