#![allow(dead_code)]
mod error;
mod estimation;
mod market;
mod models;
mod numerics;
mod pricing;
mod tables;
