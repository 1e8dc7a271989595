//! The cleaning of one day's prices (Barndorff-Nielsen, Hansen, Lunde and Shephard 2009). Each step returns how
//! many it removed.

use std::collections::VecDeque;

use super::{IntradaySettings, Tick};
use crate::numerics::order::sort_floats;
use crate::numerics::stats::median;

/// Replaces the prices that share a timestamp by their median: the paper's rule T3.
pub fn merge_simultaneous(ticks: &mut Vec<Tick>) -> u64 {
    let mut read = 0;
    let mut kept = 0;
    let mut prices = Vec::new();
    while read < ticks.len() {
        let second = ticks[read].second;
        prices.clear();
        prices.extend(ticks[read..].iter().take_while(|tick| tick.second == second).map(|tick| tick.price));
        ticks[kept] = Tick { second, price: median(&mut prices) };
        (read, kept) = (read + prices.len(), kept + 1);
    }
    ticks.truncate(kept);
    (read - kept) as u64
}

/// Drops prices far from the median of their neighbours: the paper's rule Q4. At the day's ends the window stays whole.
pub fn drop_outliers(ticks: &mut Vec<Tick>, settings: &IntradaySettings) -> u64 {
    /// Among neighbours that are all equal, a smaller move than this is a tick and not an error.
    const FLAT_TOLERANCE: f64 = 1e-3;
    let count = ticks.len();
    let width = ticks.len().min(settings.outlier_neighbours + 1);
    if settings.outlier_deviations == 0.0 || width < 5 {
        return 0;
    }
    let mut window: VecDeque<f64> = ticks[..width].iter().map(|tick| tick.price).collect();
    let mut sorted = Vec::from(window.clone());
    sort_floats(&mut sorted);
    let mut kept = 0;
    for at in (0..count).take_while(|at| settings.watch.goes_on(*at)) {
        if at > width / 2 && at + width - width / 2 <= count {
            let leaving = window.pop_front().unwrap_or_default();
            let entering = ticks[at + width - width / 2 - 1].price;
            window.push_back(entering);
            sorted.remove(sorted.partition_point(|price| *price < leaving));
            sorted.insert(sorted.partition_point(|price| *price < entering), entering);
        }
        let price = ticks[at].price;
        let own = sorted.partition_point(|other| *other < price);
        let neighbour = |rank: usize| sorted[rank + usize::from(rank >= own)];
        let centre = 0.5 * (neighbour((width - 2) / 2) + neighbour((width - 1) / 2));
        let deviation = (price - centre).abs();
        let typical =
            (sorted.iter().map(|other| (other - centre).abs()).sum::<f64>() - deviation) / (width - 1) as f64;
        let allowed = if typical > 1e-12 * centre {
            settings.outlier_deviations * typical
        } else {
            FLAT_TOLERANCE * centre
        };
        if deviation <= allowed {
            ticks[kept] = ticks[at];
            kept += 1;
        }
    }
    ticks.truncate(kept);
    (count - kept) as u64
}
