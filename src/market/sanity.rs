//! Signs that a chain's quotes are not European prices in the strike's currency.

use super::contract::{Contract, Source, by_expiry};
use super::quote::{OptionType, Quote};
use crate::numerics::stats::median;

pub const AMERICAN: &str = "early exercise is not priced, so in-the-money puts will look dear in the market";

pub fn warn(contracts: &[Contract], quotes: &[Quote], warnings: &mut Vec<String>) {
    if !quotes.iter().any(Quote::is_quoted) {
        return;
    }
    if let Some(ratio) = odd_scale(contracts, quotes) {
        warnings.push(format!(
            "in-the-money quotes are about {ratio:.2e} times their intrinsic value: they do not look like prices in \
             the strike's currency (quoted in the underlying, in cents or per contract?), or `spot` is wrong"
        ));
    } else if looks_american(contracts, quotes) {
        warnings.push(format!(
            "the quotes look American, as deep puts stay above their exercise value; {AMERICAN}"
        ));
    }
}

fn odd_scale(contracts: &[Contract], quotes: &[Quote]) -> Option<f64> {
    let mut ratios: Vec<f64> = (contracts.iter().zip(quotes))
        .filter_map(|(contract, quote)| {
            let intrinsic = contract.sign() * (contract.spot - contract.strike);
            (intrinsic > 0.05 * contract.spot).then_some(quote.mid()? / intrinsic)
        })
        .collect();
    let ratio = median(&mut ratios);
    (ratios.len() >= 3 && !(0.3..20.0).contains(&ratio)).then_some(ratio)
}

/// Where carry should take a European put's offer well below its exercise value, an American's stays above.
fn looks_american(contracts: &[Contract], quotes: &[Quote]) -> bool {
    let (mut tested, mut floored) = (0, 0);
    for members in by_expiry(contracts) {
        let of_kind =
            |kind| members.iter().map(|&i| (&contracts[i], &quotes[i])).filter(move |(c, _)| c.kind == kind);
        let calls: std::collections::HashMap<u64, f64> = of_kind(OptionType::Call)
            .filter_map(|(c, quote)| Some((c.strike.to_bits(), quote.spread()?.1)))
            .collect();
        for (put, quote) in of_kind(OptionType::Put).filter(|(put, _)| put.forward_source != Source::Assumed)
        {
            let (Some((bid, ask)), Some(call)) = (quote.spread(), calls.get(&put.strike.to_bits())) else {
                continue;
            };
            let (exercise, european) = (put.strike - put.spot, put.price(0.0) + call);
            if exercise > 0.0 && european < bid.min(exercise) - 1e-3 * put.spot {
                floored += usize::from(ask >= exercise);
            }
            tested += usize::from(exercise > 0.0 && european < exercise - 1e-3 * put.spot);
        }
    }
    floored >= 3 && 2 * floored > tested
}
