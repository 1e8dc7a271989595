//! A book: which rows of a chain are held, and their totals.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Serialize;

use super::notice::BookNotice;
use crate::market::chain::is_panel;
use crate::market::contract::Contract;
use crate::market::quote::{Product, Quote, Status, Underlying};
use crate::notice::Notices;
use crate::numerics::order::sort_by_float;
use crate::valuation::prices::PricedChain;

/// The rows with a quantity that have not expired.
pub fn held(contracts: &[Contract], quotes: &[Quote], notices: &mut Notices) -> Vec<usize> {
    let mut held: Vec<usize> =
        (0..quotes.len()).filter(|&row| quotes[row].size().is_some_and(|size| size != 0.0)).collect();
    let count = held.extract_if(.., |row| contracts[*row].is_expired()).count();
    notices.push_if(count > 0, BookNotice::Expired { count });

    let count = held.iter().filter(|&&row| contracts[row].has_settled()).count();
    notices.push_if(count > 0, BookNotice::Settled { count });

    let lacks_multiplier = |quote: &Quote| {
        quote.names_underlying && quote.product != Product::Index && quote.multiplier.get().is_none()
    };
    let count = held.iter().filter(|&&row| lacks_multiplier(&quotes[row])).count();
    notices.push_if(count > 0, BookNotice::AssumedMultiplier { count });

    // In a quoted chain, most rows are there to be marked and not held.
    let count = quotes.iter().filter(|quote| quote.size().is_none() && !quote.is_quoted()).count();
    notices.push_if(count > 0, BookNotice::RowsWithoutQuantity { count });
    held
}

/// The totals of the rows that are held.
#[derive(Serialize)]
pub struct Book {
    #[serde(flatten)]
    pub totals: Totals,
    /// Shortest first. Holdings of the index itself come under 0 days and no expiry.
    pub by_expiry: Vec<ExpiryTotals>,
}

/// The same for one expiry.
#[derive(Serialize)]
pub struct ExpiryTotals {
    pub expiry: Option<Date>,
    pub days: u32,
    #[serde(flatten)]
    pub totals: Totals,
}

/// Sums of the rows' own figures, each times its quantity and multiplier. A sum is `None` if a row lacks its figure.
#[derive(Serialize)]
pub struct Totals {
    pub positions: usize,
    /// A future counts at its full price, so that a change in this is a profit or a loss.
    pub value: Option<f64>,
    /// Of the options alone.
    pub option_value: Option<f64>,
    /// This and the next three are of the positions on the index.
    pub delta: Option<f64>,
    pub hedge_delta: Option<f64>,
    pub gamma: Option<f64>,
    pub vega: Option<f64>,
    /// This and the next two are of the positions on VIX, each against its own future.
    pub vix_delta: Option<f64>,
    pub vix_gamma: Option<f64>,
    pub vix_vega: Option<f64>,
    /// This and the next two are of all positions.
    pub theta: Option<f64>,
    pub rho: Option<f64>,
    pub vix_sensitivity: Option<f64>,
}

/// A figure of each row.
type Figure<'a> = &'a dyn Fn(usize) -> Option<f64>;

impl Totals {
    fn of(chain: &PricedChain, rows: &[usize]) -> Self {
        let PricedChain { quotes, contracts, figures, .. } = chain;
        let sum = |figure: Figure| {
            rows.iter().try_fold(0.0, |sum, &row| Some(sum + figure(row)? * quotes[row].size()?))
        };
        let sum_on = |underlying: Underlying, figure: Figure| {
            sum(&|row| if contracts[row].underlying() == underlying { figure(row) } else { Some(0.0) })
        };
        // An option without a time value to invert has none to lose or to hedge either.
        let or_flat = |row: usize, figure: Option<f64>, flat: Option<f64>| match figures.priced[row].status {
            Status::BelowResolution | Status::AtExpiry => figure.or(flat),
            _ => figure,
        };
        let greeks = |row: usize| figures.greeks.get(row);
        let price = |row: usize| figures.priced[row].price;
        let delta = |row| greeks(row)?.delta;
        let gamma = |row| or_flat(row, greeks(row)?.gamma, Some(0.0));
        let vega = |row| or_flat(row, greeks(row)?.vega, Some(0.0));
        Self {
            positions: rows.len(),
            value: sum(&price),
            option_value: sum(&|row| if contracts[row].is_option() { price(row) } else { Some(0.0) }),
            delta: sum_on(Underlying::Index, &delta),
            hedge_delta: sum_on(Underlying::Index, &|row| {
                or_flat(row, figures.hedges.get(row)?.hedge_delta, delta(row))
            }),
            gamma: sum_on(Underlying::Index, &gamma),
            vega: sum_on(Underlying::Index, &vega),
            vix_delta: sum_on(Underlying::Vix, &delta),
            vix_gamma: sum_on(Underlying::Vix, &gamma),
            vix_vega: sum_on(Underlying::Vix, &vega),
            theta: sum(&|row| greeks(row)?.theta),
            rho: sum(&|row| greeks(row)?.rho),
            vix_sensitivity: sum(&|row| or_flat(row, *figures.vix_sensitivities.get(row)?, Some(0.0))),
        }
    }
}

impl Book {
    /// Whether any row has a quantity.
    pub fn is_in(quotes: &[Quote]) -> bool {
        quotes.iter().any(|quote| quote.size().is_some())
    }

    /// `None` if no row has a quantity, or the positions are of several times.
    pub fn of(chain: &PricedChain, notices: &mut Notices) -> Option<Self> {
        if !Self::is_in(&chain.quotes) {
            return None;
        }
        let held = held(&chain.contracts, &chain.quotes, notices);
        if is_panel(held.iter().map(|&row| &chain.contracts[row])) {
            notices.push(BookNotice::SeveralTimes);
            return None;
        }
        let mut rows_by_expiry = BTreeMap::<_, Vec<usize>>::new();
        for &row in &held {
            // An option that settles at the open counts a day less than one that settles at that day's close.
            let expiry = chain.contracts[row].expiry();
            let undated_days = if expiry.date.is_none() { expiry.tenor.days } else { 0 };
            rows_by_expiry.entry((expiry.date, undated_days)).or_default().push(row);
        }
        let totals = |((expiry, _), rows): (_, Vec<usize>)| ExpiryTotals {
            expiry,
            days: rows.iter().map(|&row| chain.contracts[row].tenor().days).max().unwrap_or(0),
            totals: Totals::of(chain, &rows),
        };
        let mut by_expiry: Vec<ExpiryTotals> = rows_by_expiry.into_iter().map(totals).collect();
        sort_by_float(&mut by_expiry, |totals| totals.days.into());
        Some(Self { totals: Totals::of(chain, &held), by_expiry })
    }
}
