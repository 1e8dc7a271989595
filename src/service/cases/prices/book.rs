//! The totals of the rows that are held.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Serialize;
use utoipa::ToSchema;

use super::row::Results;
use crate::market::quote::Status;
use crate::notice::NoticeKind;
use crate::numerics::order::sort_by_float;
use crate::service::Context;
use crate::service::resolve::chain::is_panel;

#[derive(Serialize, ToSchema)]
pub struct Book {
    #[serde(flatten)]
    totals: Totals,
    /// Shortest first. Holdings of the index itself come under 0 days and no expiry.
    by_expiry: Vec<ExpiryTotals>,
}

#[derive(Serialize, ToSchema)]
struct ExpiryTotals {
    expiry: Option<Date>,
    days: u32,
    #[serde(flatten)]
    totals: Totals,
}

/// Sums of the rows' own figures, each times `quantity` and `multiplier`. A sum is null if a row lacks its figure.
#[derive(Serialize, ToSchema)]
struct Totals {
    positions: usize,
    /// A future counts at its full price, so that a change in this is a profit or a loss.
    value: Option<f64>,
    /// Of the options alone.
    option_value: Option<f64>,
    /// This and the next three are of the positions on the index.
    delta: Option<f64>,
    hedge_delta: Option<f64>,
    gamma: Option<f64>,
    vega: Option<f64>,
    /// This and the next two are of the positions on VIX, each against its own future.
    vix_delta: Option<f64>,
    vix_gamma: Option<f64>,
    vix_vega: Option<f64>,
    /// This and the next two are of all positions.
    theta: Option<f64>,
    rho: Option<f64>,
    vix_sensitivity: Option<f64>,
}

impl Totals {
    fn of(results: &Results, rows: &[usize]) -> Self {
        let sum = |of: &dyn Fn(usize) -> Option<f64>| {
            rows.iter().try_fold(0.0, |sum, &row| Some(sum + of(row)? * results.quotes[row].size()?))
        };
        let on = |is_vix: bool, of: &dyn Fn(usize) -> Option<f64>| {
            sum(&|row| if results.contracts[row].is_vix() == is_vix { of(row) } else { Some(0.0) })
        };
        let (greeks, price) = (|row: usize| results.greeks.get(row), |row: usize| results.priced[row].price);
        // An option without a time value to invert has none to lose or to hedge either.
        let or_flat = |row: usize, figure: Option<f64>, flat: Option<f64>| {
            figure.or(flat
                .filter(|_| matches!(results.priced[row].status, Status::BelowResolution | Status::AtExpiry)))
        };
        let (delta, gamma) = (|row| greeks(row)?.delta, |row| or_flat(row, greeks(row)?.gamma, Some(0.0)));
        let vega = |row| or_flat(row, greeks(row)?.vega, Some(0.0));
        Self {
            positions: rows.len(),
            value: sum(&price),
            option_value: sum(&|row| if results.contracts[row].is_option() { price(row) } else { Some(0.0) }),
            delta: on(false, &delta),
            hedge_delta: on(false, &|row| or_flat(row, results.hedges.get(row)?.hedge_delta, delta(row))),
            gamma: on(false, &gamma),
            vega: on(false, &vega),
            vix_delta: on(true, &delta),
            vix_gamma: on(true, &gamma),
            vix_vega: on(true, &vega),
            theta: sum(&|row| greeks(row)?.theta),
            rho: sum(&|row| greeks(row)?.rho),
            vix_sensitivity: sum(&|row| or_flat(row, *results.vix_sensitivities.get(row)?, Some(0.0))),
        }
    }
}

impl Book {
    pub fn new(results: &Results, context: &mut Context) -> Option<Self> {
        let held = crate::service::resolve::positions::held(&results.contracts, &results.quotes, context);
        if is_panel(held.iter().map(|&row| &results.contracts[row])) {
            context.warn(
                NoticeKind::NO_BOOK,
                "the positions are of several valuation times, so they have no totals",
            );
            return None;
        }
        let mut by_expiry = BTreeMap::<_, Vec<usize>>::new();
        for &row in &held {
            let contract = &results.contracts[row];
            // An option that settles at the open counts a day less than one that settles at that day's close.
            by_expiry
                .entry((contract.expiry_date(), contract.expiry_date().map_or(contract.tenor().days, |_| 0)))
                .or_default()
                .push(row);
        }
        let totals = |((expiry, _), rows): (_, Vec<usize>)| ExpiryTotals {
            expiry,
            days: rows.iter().map(|&row| results.contracts[row].tenor().days).max().unwrap_or(0),
            totals: Totals::of(results, &rows),
        };
        let mut by_expiry: Vec<ExpiryTotals> = by_expiry.into_iter().map(totals).collect();
        sort_by_float(&mut by_expiry, |totals| totals.days.into());
        Some(Self { totals: Totals::of(results, &held), by_expiry })
    }
}
