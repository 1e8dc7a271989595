//! Reading a request: its body, query and files, and the fields that several share.

#[macro_use]
pub mod declare;

pub mod checks;
pub mod daily;
pub mod engine;
mod foreign;
pub mod groups;
pub mod guard;
pub mod input;
mod integers;
pub mod members;
mod spot;
