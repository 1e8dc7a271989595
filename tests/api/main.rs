//! Tests of the built program, through its HTTP API, its command line and its dashboard.

mod access;
mod browser;
mod contract;
mod distribution;
mod documents;
mod estimation;
mod files;
mod limits;
mod pricing;
mod reference;
mod store;
mod support;
