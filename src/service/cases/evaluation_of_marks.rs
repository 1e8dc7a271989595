//! The part of an evaluation that marks each chain of a panel, and judges it by the next.

use std::collections::BTreeMap;

use crate::fault::{Error, Result};
use crate::market::Instant;
use crate::market::filters::Observed;
use crate::market::series::Series;
use crate::market::vix;
use crate::marks::fit::Made;
use crate::notice::{NoticeKind, Notices};
use crate::numerics::watch::Watch;
use crate::risk::next_day::NextDay;
use crate::service::Context;
use crate::service::resolve::chain::Chain;
use crate::service::resolve::rolling::STALE_AFTER;

/// Judges every one of `dates` but the first. VIX is the series' where it has one, else the later chain's own.
pub fn score(
    panel: &Chain,
    dates: &[&[Observed]],
    series: Option<&Series>,
    watch: &Watch,
    context: &mut Context,
) -> Result<NextDay> {
    let mut rows = BTreeMap::<Instant, Vec<usize>>::new();
    panel
        .contracts
        .iter()
        .enumerate()
        .for_each(|(index, contract)| rows.entry(contract.at()).or_default().push(index));
    let chain_at = |at: Instant| -> (Vec<_>, Vec<_>) {
        rows[&at].iter().map(|&index| (panel.contracts[index], panel.quotes[index].clone())).unzip()
    };
    let mut scores = NextDay::default();
    for (step, pair) in dates.windows(2).enumerate() {
        let (watch, [then, now]) =
            (watch.step(step, dates.len() - 1), [pair[0], pair[1]].map(|quotes| quotes[0].contract.at()));
        let ((contracts, quotes), (later_contracts, later_quotes)) = (chain_at(then), chain_at(now));
        let made = Made::new(&contracts, &quotes, &panel.market, &watch, &mut Notices::default()).map_err(
            |error| match error {
                _ if error.is_of_chain() => Error::at("/quotes", format!("on {}, {error}", then.date)),
                other => other.into(),
            },
        )?;
        if panel.market.steps_between(then, now) > STALE_AFTER {
            context.warn(
                NoticeKind::STALE_MARK,
                "some dates are more than two sessions apart, so those rolls and hedges are not of a day",
            );
        }
        let published = series.filter(|_| !now.is_open).and_then(|series| series.vix.get(&now.date).copied());
        let indices =
            published.or_else(|| Some(vix::by_time(&later_contracts, &later_quotes).remove(&now)?.into()));
        if indices.is_none() {
            context.warn(NoticeKind::NO_VIX, "some chains give no VIX, nor does a `series`, so marks were rolled to them by the spot alone");
        }
        scores.add_prices(&made, (pair[1], indices), &panel.market, &watch.quiet())?;
        scores.add_hedges(
            &made.mark,
            pair[0],
            (&later_contracts, &later_quotes),
            &panel.market,
            &watch.quiet(),
        )?;
    }
    Ok(scores)
}
