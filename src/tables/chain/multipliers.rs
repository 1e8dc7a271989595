//! The multiplier of a position whose row states none.

use std::collections::HashMap;

use super::book::Position;
use super::findings::{Finding, Findings};
use crate::market::quote::Product;

/// The usual multiplier, if there is one, that is close to `total / (quantity * price)` in size.
pub fn evident(total: f64, quantity: f64, price: f64) -> Option<f64> {
    /// A value may be at the mark and a price at the last trade, so the commonest are known from further off.
    const USUAL: [(f64, f64); 9] = [
        (100.0, 0.3),
        (1000.0, 0.1),
        (10.0, 0.1),
        (50.0, 0.02),
        (5.0, 0.02),
        (20.0, 0.02),
        (25.0, 0.02),
        (250.0, 0.02),
        (500.0, 0.02),
    ];
    let ratio = (total / (quantity * price)).abs();
    USUAL
        .iter()
        .find(|(multiplier, slack)| (ratio / multiplier).ln().abs() < *slack)
        .map(|(multiplier, _)| *multiplier)
}

/// Fills in the multipliers that rows do not state.
/// An option whose own row shows no multiplier takes the one that all others on its underlying have. A future takes
/// its exchange's, since the `requested` one is the options'.
pub fn give(positions: &mut [Position], requested: Option<f64>, findings: &Findings) {
    let is_option =
        |position: &Position| position.quote.as_ref().is_ok_and(|quote| quote.product == Product::Option);
    let mut shared = HashMap::<String, Option<f64>>::new();
    for position in positions.iter().filter(|position| is_option(position)) {
        let stated = position.quote.as_ref().ok().and_then(|quote| quote.multiplier.get());
        if let Some(own) = stated.or(position.evident_multiplier) {
            shared.entry(position.underlying.clone()).or_insert(Some(own)).take_if(|other| *other != own);
        }
    }
    for position in positions {
        let of_others =
            if is_option(position) { shared.get(&position.underlying).copied().flatten() } else { None };
        let (Ok(quote), line) = (&mut position.quote, position.line) else { continue };
        if let (None, Some(listed)) = (quote.multiplier.get(), position.listed_multiplier) {
            quote.multiplier = Some(listed).into();
            findings.add(Finding::MultiplierListed, line, || {
                format!("the future's multiplier was taken as its exchange's, {listed}")
            });
            continue;
        }
        let Some(evident) = position.evident_multiplier.or(of_others) else { continue };
        match quote.multiplier.get().or(requested) {
            Some(stated) if stated == evident || position.evident_multiplier.is_none() => {}
            Some(stated) => findings.add(Finding::MultiplierDiffers, line, || {
                format!("the multiplier is {stated}, which was used, and the file's values suggest {evident}")
            }),
            None => {
                quote.multiplier = Some(evident).into();
                findings.add(Finding::MultiplierInferred, line, || {
                    format!("the multiplier was taken as {evident}, as the file's values show")
                });
            }
        }
    }
}
