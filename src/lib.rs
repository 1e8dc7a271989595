//! Smilecast prices European index options from realized volatility.
//!
//! Its interfaces are the HTTP API and the command line. The library exposes only the program itself.

#![forbid(unsafe_code)]
#![deny(missing_docs)]

mod error;
mod fault;
mod notice;

mod numerics;

mod market;

mod models;

mod pricing;

mod estimation;

mod tables;

mod store;

mod service;

mod cli;
mod http;

#[cfg(feature = "probes")]
#[doc(hidden)]
pub mod probes;

/// Runs the `smilecast` program on this process's arguments, and returns its exit status.
pub fn run() -> std::process::ExitCode {
    cli::run()
}
