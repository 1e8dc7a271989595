//! What the symbols and descriptions in a book's row say that it holds.

use super::row::Naming;
use super::words::AssetClass;
use crate::market::listing::{FutureCode, FutureOn};
use crate::market::quote::Product;
use crate::tables::instruments::{family, is_ticker};
use crate::tables::symbol::{self, Symbol};
use crate::tables::{DateOrder, description};

/// Completes `own`, which is what a row's symbol says, from the row's other names and descriptions.
/// `group` is the ticker that heads the row's part of the file.
pub fn naming<'r>(
    own: Naming<'r>,
    names: &[&'r str],
    class: Option<AssetClass>,
    (order, group): (DateOrder, Option<&'r str>),
) -> Naming<'r> {
    let is_day_first = order == DateOrder::Dmy;
    let in_words = |name: &'r str| description::parse(name, order);
    if let Some(symbol) = own.symbol {
        let reordered = if is_day_first { names.first().and_then(|name| in_words(name)) } else { None };
        return Naming {
            symbol: Some(Symbol { expiry: reordered.unwrap_or(symbol).expiry, ..symbol }),
            ..own
        };
    }
    if own.future.is_some() || class == Some(AssetClass::Shares) {
        return own;
    }
    let described = |name: &&'r str| {
        if is_day_first {
            in_words(name).or_else(|| symbol::parse(name))
        } else {
            symbol::parse(name).or_else(|| in_words(name))
        }
    };
    if let Some(symbol) = names.iter().find_map(described) {
        let ticker = names.iter().find(|name| name.len() <= 6 && name.starts_with(char::is_alphabetic));
        let root = Some(symbol.root).filter(|root| !root.is_empty()).or(ticker.copied()).unwrap_or_default();
        let underlying = if root.is_empty() {
            names.iter().find_map(|name| description::issuer(name)).or(group)
        } else {
            None
        };
        return Naming { symbol: Some(Symbol { root, ..symbol }), underlying, ..own };
    }
    let is_future = class == Some(AssetClass::Future);
    let is_sure = |name: &str, code: &FutureCode| is_future || code.index.is_some() || name.starts_with('/');
    let code = |name: &&'r str| {
        Some((
            *name,
            FutureCode::parse(name)
                .or_else(|| description::future(name))
                .filter(|code| is_sure(name, code))?,
        ))
    };
    // A future beside an option's terms is only its underlying.
    let future = if is_future { names.iter().find_map(code) } else { names.first().and_then(code) };
    Naming {
        future,
        product: (is_future || future.is_some()).then_some(Product::Future),
        ..Naming::default()
    }
}

/// Whether a text is an option's symbol, or the code of a known future.
pub fn is_contract_code(text: &str) -> bool {
    symbol::parse(text).is_some() || FutureCode::parse(text).is_some_and(|code| code.index.is_some())
}

/// Whether a text names a contract, as against being a label that its owner made up.
pub fn names_contract(text: &str) -> bool {
    is_contract_code(text) || description::mentions_option(text)
}

/// Whether a label is too long for a ticker and has an option's type and digits in it, as a contract's code does.
pub fn mentions_code(label: &str) -> bool {
    label.len() > 10 && description::mentions_option(label) && !label.contains('%') && !label.contains(" ETF")
}

/// The underlying of a label that goes on from a root to digits, as an option's or a future's does.
pub fn root_before_terms(label: &str) -> Option<String> {
    let (root, rest) = label.split_at(label.find(|c: char| !c.is_ascii_alphabetic())?);
    let has_terms = is_ticker(root) && rest.chars().filter(char::is_ascii_digit).count() > 1;
    has_terms.then(|| FutureOn::of_root(root).map_or_else(|| family(root), |index| index.name().into()))
}

/// Whether a name has a coupon, or a word such as `bond` or `bill`.
pub fn mentions_debt(name: &str) -> bool {
    const WORDS: [&str; 6] = ["treasury", "bond", "note", "notes", "bill", "cd"];
    name.contains('%') || name.split(' ').any(|word| super::words::one_of(word, &WORDS))
}
