//! The rules for fields that several requests have.

use jiff::civil::Date;

use crate::fault::{Result, ensure};
use crate::market::calendar::is_plausible;
use crate::market::sample::Preparation;
use crate::sets::name;

pub fn check_preparation(preparation: &Preparation) -> Result<()> {
    let Preparation { rv_scale, intervals, .. } = preparation;
    ensure(
        rv_scale.is_none_or(|scale| (1e-3..=1e3).contains(&scale)),
        "/rv_scale",
        "`rv_scale` must be from 0.001 to 1000",
    )?;
    ensure(intervals.is_none_or(|intervals| intervals >= 3), "/intervals", "`intervals` must be at least 3")
}

pub fn check_lag(state_lag: Option<u32>) -> Result<()> {
    ensure(state_lag.is_none_or(|lag| lag <= 250), "/state_lag", "must be from 0 to 250")
}

pub fn check_name(name: &str, pointer: &str) -> Result<()> {
    ensure(name::is_valid(name), pointer, name::RULE)
}

pub fn check_description(description: Option<&str>) -> Result<()> {
    ensure(
        description.is_none_or(|text| text.len() <= 4000),
        "/description",
        "`description` must be under 4000 bytes",
    )
}

pub fn check_date(date: Option<Date>, pointer: &str) -> Result<()> {
    ensure(date.is_none_or(is_plausible), pointer, "must be between 1900 and 2199")
}

pub fn check_window(from: Option<Date>, until: Option<Date>) -> Result<()> {
    ensure(from.zip(until).is_none_or(|(from, until)| from <= until), "/from", "`from` is after `until`")
}

pub fn check_deviations(deviations: Option<f64>) -> Result<Option<f64>> {
    let is_sound = deviations.is_none_or(|deviations| (1.0..=100.0).contains(&deviations));
    ensure(is_sound, "/extreme_deviations", "`extreme_deviations` must be from 1 to 100").map(|()| deviations)
}
