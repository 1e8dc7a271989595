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
//! A [`Mark`] prices from a chain's own quotes instead. It rolls as the market moves, and values a book:
//!
//! ```
//! use smilecast::{Chain, Contract, Mark, Maturity, Move};
//!
//! let month = Maturity::Days(21);
//! let quotes = [(4600.0, 11.1, 11.5), (4800.0, 28.1, 28.6), (5000.0, 81.2, 82.0)]
//!     .map(|(strike, bid, ask)| Contract::put(strike, month).quoted(bid, ask));
//! let mark = Mark::new(&Chain::new(5000.0, quotes).with_carry(0.04, 0.015))?;
//! let fallen = mark.roll(Move::new().to_spot(4900.0))?;
//! assert!(fallen.vix() > mark.vix());
//!
//! let short_put = Contract::put(4800.0, month).held(-10.0, 100.0);
//! let book = fallen.price(&Chain::new(fallen.spot(), [short_put]))?.book.unwrap();
//! assert!(book.hedge_delta > Some(0.0));
//! # Ok::<(), smilecast::Error>(())
//! ```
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
