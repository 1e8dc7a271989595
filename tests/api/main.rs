//! Tests of the built program, through its HTTP API, its command line and its dashboard.

mod access;
mod browser;
mod chains;
mod clock;
mod compatibility;
mod contract;
mod conventions;
mod databases;
mod distribution;
mod documents;
mod estimation;
mod files;
mod hedges;
mod histories;
mod intraday;
mod library;
mod limits;
mod marks;
mod pricing;
mod protocol;
mod reference;
mod revisions;
mod store;
mod support;
