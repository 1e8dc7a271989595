//! Smilecast prices European index options from realized volatility.
//!
//! It is an HTTP service, a command line and this library. A [`Model`] prices a [`Chain`] of [`Contract`]s:
//!
//! ```
//! use smilecast::{Chain, Contract, Maturity, Model};
//!
//! let model = Model::preset("spx-zm-jlharg")?.at_vix(17.0);
//! let month = Maturity::Days(21);
//! let chain = Chain::new(5000.0, [Contract::put(4800.0, month), Contract::call(5200.0, month)])
//!     .with_carry(0.04, 0.015);
//!
//! let prices = model.price(&chain)?;
//! let [put, call] = prices.rows[..] else { unreachable!() };
//! assert!(put.implied_vol > call.implied_vol);
//! # Ok::<(), smilecast::Error>(())
//! ```
//!
//! A [`Mark`] prices from a chain's own quotes instead.
//!
//! With `default-features = false` the crate builds without the server, the store and the file readers.

#![forbid(unsafe_code)]
#![deny(missing_docs)]
#![cfg_attr(
    not(feature = "server"),
    allow(dead_code, unused_imports, reason = "the service uses more of the engine")
)]

#[macro_use]
mod notice;

mod error;
mod estimation;
mod library;
mod market;
mod marks;
mod models;
mod numerics;
mod pricing;
mod risk;
mod sets;
mod valuation;

#[cfg(feature = "server")]
#[macro_use]
mod service;

#[cfg(feature = "server")]
mod cli;
#[cfg(feature = "server")]
mod fault;
#[cfg(feature = "server")]
mod http;
#[cfg(feature = "server")]
mod jobs;
#[cfg(feature = "server")]
mod limits;
#[cfg(feature = "server")]
mod memory;
#[cfg(feature = "server")]
mod schema;
#[cfg(feature = "server")]
mod store;
#[cfg(feature = "server")]
mod tables;

#[cfg(feature = "probes")]
#[doc(hidden)]
pub mod probes;

pub use jiff::civil::{Date, DateTime};
pub use library::{Chain, Contract, Error, ErrorKind, Mark, Maturity, Model, Move, Price, Prices, Totals};
pub use notice::{Notice, NoticeKind};

/// Runs the `smilecast` program on this process's arguments, and returns its exit status.
#[cfg(feature = "server")]
pub fn run() -> std::process::ExitCode {
    cli::run()
}
