//! Which rows of a chain are a book's positions.

use crate::market::contract::Contract;
use crate::market::quote::{Product, Quote};
use crate::notice::NoticeKind;
use crate::service::Context;

/// The rows with a quantity that have not expired.
pub fn held(contracts: &[Contract], quotes: &[Quote], context: &mut Context) -> Vec<usize> {
    let sized = (0..quotes.len()).filter(|&row| quotes[row].size().is_some_and(|size| size != 0.0));
    let (expired, held): (Vec<usize>, Vec<usize>) = sized.partition(|&row| contracts[row].is_expired());
    if !expired.is_empty() {
        context.warn(
            NoticeKind::EXPIRED_POSITIONS,
            format!("{} position(s) have expired, and were left out of the book", expired.len()),
        );
    }
    let count = |holds: &dyn Fn(usize) -> bool| held.iter().filter(|&&row| holds(row)).count();
    let settled = count(&|row| contracts[row].has_settled());
    if settled > 0 {
        let message = format!(
            "{settled} position(s) have settled today, and so have no risk; their value is that at the spot"
        );
        context.warn(NoticeKind::SETTLED_POSITIONS, message);
    }
    let is_listed = |quote: &Quote| quote.names_underlying && quote.product != Product::Index;
    let unscaled = count(&|row| is_listed(&quotes[row]) && quotes[row].multiplier.get().is_none());
    if unscaled > 0 {
        context.warn(
            NoticeKind::ASSUMED_MULTIPLIER,
            format!(
                "{unscaled} position(s) in listed contracts have no multiplier, which was taken as 1; most listed options \
                 have 100, so give `multiplier`, or a column of them"
            ),
        );
    }
    // In a quoted chain, most rows are there to be marked and not held.
    let unsized_rows = quotes.iter().filter(|quote| quote.size().is_none() && !quote.is_quoted()).count();
    if unsized_rows > 0 {
        context.warn(
            NoticeKind::NO_QUANTITY,
            format!("{unsized_rows} row(s) have no `quantity`, and were left out of the book"),
        );
    }
    held
}
