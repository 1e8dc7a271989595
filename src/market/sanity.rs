//! Signs that a chain's quotes are not European prices in the strike's currency.

use super::contract::{Contract, Source, by_expiry};
use super::quote::{OptionType, Quote};
use crate::notice::Notice;
use crate::numerics::stats::median;

pub fn warn(contracts: &[Contract], quotes: &[Quote], notices: &mut Vec<Notice>) {
    if !quotes.iter().any(Quote::is_quoted) {
        return;
    }
    if let Some(ratio) = odd_scale(contracts, quotes) {
        notices.push(Notice::OddQuoteScale { ratio });
    } else if [OptionType::Put, OptionType::Call]
        .into_iter()
        .any(|kind| looks_american(contracts, quotes, kind))
    {
        notices.push(Notice::LooksAmerican);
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

/// Where carry should take a European option well below its exercise value, an American's quote stays up.
fn looks_american(contracts: &[Contract], quotes: &[Quote], kind: OptionType) -> bool {
    let (mut tested, mut floored) = (0, 0);
    for members in by_expiry(contracts) {
        let side = |same: bool| {
            members
                .iter()
                .map(|&i| (&contracts[i], &quotes[i]))
                .filter(move |(c, _)| (c.kind == kind) == same)
        };
        let opposite_asks: std::collections::HashMap<u64, f64> =
            side(false).filter_map(|(c, quote)| Some((c.strike.to_bits(), quote.spread()?.1))).collect();
        for (option, quote) in side(true).filter(|(option, _)| option.forward_source != Source::Assumed) {
            let (Some((bid, ask)), Some(opposite)) =
                (quote.spread(), opposite_asks.get(&option.strike.to_bits()))
            else {
                continue;
            };
            let exercise = option.sign() * (option.spot - option.strike);
            let european = option.price(0.0) + opposite + 1e-3 * option.spot;
            if european < exercise {
                tested += 1;
                floored += usize::from(european < bid && ask >= exercise);
            }
        }
    }
    floored >= 3 && 2 * floored > tested
}
