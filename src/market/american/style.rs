//! Decides which rows are American.

use super::carry::ImpliedCarry;
use super::search::OpenTerms;
use crate::error::Stopped;
use crate::market::calendar::Exchange;
use crate::market::contract::Contract;
use crate::market::expiry::ExpirySlice;
use crate::market::instrument::Exercise;
use crate::market::listing::ListedStyle;
use crate::market::notice::ChainNotice;
use crate::market::quote::{Quote, Underlying};
use crate::market::terms::Terms;
use crate::notice::Notices;
use crate::numerics::order::thinned;

/// A row's own word decides, then the request's, a listed root, a mark, and a market of American options.
fn settled(quote: &Quote, terms: &Terms) -> Option<Exercise> {
    let listed = match quote.listed_style {
        ListedStyle::Known(exercise) => Some(exercise),
        _ => None,
    };
    let of_mark = terms.marked.as_ref().map(|marked| marked.exercise);
    let of_market = Some(terms.market.exercise).filter(|exercise| *exercise == Exercise::American);
    quote.exercise.or(terms.exercise).or(listed).or(of_mark).or(of_market)
}

/// Gives each option its exercise. Where nothing else settles that, the quotes do.
pub(super) fn decide(
    contracts: &mut [Contract],
    quotes: &[Quote],
    terms: &Terms,
    notices: &mut Notices,
) -> Result<(), Stopped> {
    let is_open = |contract: &Contract| contract.is_option() && !contract.is_vix();
    let unsettled = || {
        contracts
            .iter()
            .zip(quotes)
            .filter(|(contract, quote)| is_open(contract) && settled(quote, terms).is_none())
    };
    let mut otherwise = Exercise::European;
    if let Some((_, first)) = unsettled().next() {
        let is_in_us = terms.market.calendar.exchange == Exchange::Nyse;
        let is_ticker = is_in_us && first.listed_style == ListedStyle::TickerInSymbol;
        let is_unknown_name = is_in_us && first.listed_style == ListedStyle::Ticker;
        let of_quotes = if unsettled().any(|(_, quote)| quote.is_quoted()) {
            by_quotes(contracts, quotes, is_ticker, terms)?
        } else {
            None
        };
        otherwise = of_quotes.unwrap_or(if is_ticker { Exercise::American } else { Exercise::European });
        notices.push_if(of_quotes == Some(Exercise::American) && !is_ticker, ChainNotice::LooksAmerican);
        notices.push_if(of_quotes == Some(Exercise::European) && is_ticker, ChainNotice::LooksEuropean);
        notices.push_if(of_quotes.is_none() && is_unknown_name, ChainNotice::ExerciseAssumed);
    }
    for (contract, quote) in contracts.iter_mut().zip(quotes).filter(|(contract, _)| is_open(contract)) {
        *contract = contract.with_exercise(settled(quote, terms).unwrap_or(otherwise));
    }
    Ok(())
}

/// The style under which parity holds plainly better at the last valuation time, if there is one. Unless the chain
/// `may_be_american` by its name, quotes that European parity fits well are not tried as American.
fn by_quotes(
    contracts: &[Contract],
    quotes: &[Quote],
    may_be_american: bool,
    terms: &Terms,
) -> Result<Option<Exercise>, Stopped> {
    /// The mean loss of pairs that are about a tenth of their errors off.
    const GOOD_FIT: f64 = 0.01;
    /// The ratio of the two losses must pass this, and its log times the count of pairs the second.
    const PLAINLY: f64 = 1.5;
    const LEAST_EVIDENCE: f64 = 15.0;
    const MOST_EXPIRIES: usize = 16;
    let slices = ExpirySlice::of_options_on(Underlying::Index, contracts);
    let slices = thinned(
        slices.chunk_by(ExpirySlice::are_of_one_chain).next_back().unwrap_or_default(),
        MOST_EXPIRIES,
    );
    let open = OpenTerms { rate: true, dividends: true, spot: false };
    let fit = |exercise| ImpliedCarry::fit(&slices, contracts, quotes, Some(exercise), open, terms);
    let Some(ImpliedCarry { fit: european, .. }) = fit(Exercise::European)? else { return Ok(None) };
    let good_fit = GOOD_FIT * european.pairs() as f64;
    if european.loss < good_fit && !may_be_american {
        return Ok(Some(Exercise::European));
    }
    let Some(ImpliedCarry { fit: american, .. }) = fit(Exercise::American)? else { return Ok(None) };
    let ratio = ((european.loss + 0.1 * good_fit) / (american.loss + 0.1 * good_fit)).ln();
    let is_plain = ratio.abs() > PLAINLY.ln().max(LEAST_EVIDENCE / european.pairs() as f64);
    Ok(is_plain.then_some(if ratio > 0.0 { Exercise::American } else { Exercise::European }))
}
