//! The parts of pricing a chain that only a mark has: rolling it to the chain's times, and to a higher VIX.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::estimation::mark::Mark;
use crate::fault::{Error, Result};
use crate::market::clock::Instant;
use crate::market::contract::Contract;
use crate::numerics::stats::median;
use crate::pricing::chain::Priced;
use crate::pricing::valuation::{States, Surfaces, Valuer};
use crate::pricing::{Settings, hedge};
use crate::service::Context;
use crate::service::resolve::chain::Chain;
use crate::service::resolve::choice::Chosen;

type Marks = BTreeMap<Instant, Arc<Mark>>;

/// The mark at each of a chain's valuation times. The prior's `states` move with it.
pub fn rolled(
    (chosen, mark): (&Chosen, &Arc<Mark>),
    chain: &Chain,
    stated_spot: Option<f64>,
    states: &mut States,
    context: &mut Context,
) -> Result<Marks> {
    let mut spots = BTreeMap::<_, Vec<f64>>::new();
    chain
        .contracts
        .iter()
        .filter(|contract| !contract.is_vix)
        .for_each(|contract| spots.entry(contract.at).or_default().push(contract.spot));
    let mut marks = Marks::new();
    for (&at, state) in states {
        // The rows of one snapshot differ a little in their spots, which is no move of the market.
        let own = spots.get_mut(&at).filter(|_| at != mark.at).map(|spots| median(spots));
        let (moved, rolled) =
            chosen.roll(mark, (at, own.or(stated_spot).unwrap_or(mark.spot)), state, context)?;
        rolled.into_iter().for_each(|rolled| *state = rolled);
        marks.insert(at, moved);
    }
    Ok(marks)
}

/// The change in each implied volatility for a point of VIX, as a roll would make it.
pub fn volatility_by_vix(
    marks: &Marks,
    (chosen, states): (&Chosen, &States),
    (contracts, priced): (&[Contract], &[Priced]),
    context: &Context,
) -> Result<Vec<Option<f64>>> {
    if context.brief {
        return Err(Error::Stopped);
    }
    let (mut higher, mut rises) = (Surfaces::new(), BTreeMap::new());
    for (at, mark) in marks {
        let (moved, rise) =
            mark.at_higher_vix((&chosen.pricer, &states[at]), &chosen.past.calendar, &context.watch)?;
        higher.insert(*at, moved.surface);
        rises.insert(*at, rise);
    }
    Ok(hedge::volatility_slopes(
        (Valuer::Marks(&higher), &rises),
        contracts,
        priced,
        &Settings::default(),
        &context.watch,
    )?)
}
