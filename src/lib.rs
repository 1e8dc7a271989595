#![allow(dead_code)]
mod error;
mod numerics;
mod market;
mod models;
mod pricing;
mod estimation;
mod tables;
