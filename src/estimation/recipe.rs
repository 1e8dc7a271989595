//! The recommended calibration: where it starts, and how firmly it is held there.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::evaluate::by_date;
use crate::market::chain::Chain;
use crate::market::filters::Observed;
use crate::market::quote::Asset;
use crate::market::{Instant, Market, futures, vix};
use crate::models::Model;
use crate::numerics::stats::{finite, median};

/// The last quote date that the recommended starting values were made from.
const DATA_UNTIL: Date = jiff::civil::date(2019, 6, 5);

/// The date of the quotes that [`with_vix`] was calibrated to.
pub const WITH_VIX_UNTIL: Date = jiff::civil::date(2023, 2, 15);

/// The strongest pull toward a start, which is that for a few dates of quotes.
pub const FULL_PULL: f64 = 1.0;

/// The start where some of the quotes are on VIX.
pub fn with_vix() -> Model {
    embedded("with_vix")
}

/// The last quote date that [`spx`] was calibrated to.
pub const SPX_UNTIL: Date = jiff::civil::date(2026, 7, 22);

/// The recommended model, calibrated across calm and wild days of fifteen years, for use with VIX and VIX3M.
pub fn spx() -> Model {
    embedded("spx")
}

/// Further starts for a calibration of all of a model: where S&P 500 quotes up to [`DATA_UNTIL`] led a wide search.
/// Quotes want other regions than history does, and a local search seldom crosses to them. Only the `free` values
/// change.
pub fn other_starts(given: &Model, free: &[usize]) -> Vec<Model> {
    let all: Vec<serde_json::Value> =
        serde_json::from_str(include_str!("starts.json")).expect("the embedded starts are JSON");
    let adopted = |typical: Model| {
        let mut values = (**given).clone();
        let mut typical = (*typical).clone();
        if let Some(adopt) = given.kind.adopt_lambda {
            adopt(&mut typical, given);
        }
        free.iter().for_each(|&index| values.all[index] = typical.all[index]);
        Model::new(values).ok()
    };
    let own = all.iter().filter(|start| start["type"] == given.kind.name);
    own.map(|start| Model::from_json(start).expect("the embedded starts are valid"))
        .filter_map(adopted)
        .collect()
}

fn embedded(name: &str) -> Model {
    let all: serde_json::Value =
        serde_json::from_str(include_str!("recipes.json")).expect("the embedded recipes are JSON");
    Model::from_json(&all[name]).expect("the embedded recipes are valid")
}

/// The recommended calibration, as it applies to some quotes.
pub struct Recipe {
    has_vix_options: bool,
    /// Whether the quotes are of a stock, and not of a fund whose smile is an index's.
    has_gentle_skew: bool,
    dates: usize,
}

impl Recipe {
    /// The recipe for these quotes, which are in date order.
    pub fn of(quotes: &[Observed], market: &Market) -> Self {
        /// Broad indices are near −0.25, and large stocks from −0.12 to zero.
        const STEEP: f64 = -0.16;
        Self {
            has_vix_options: quotes.iter().any(|quote| quote.contract.is_vix()),
            has_gentle_skew: market.underlying != Asset::Index && relative_skew(quotes) > STEEP,
            dates: by_date(quotes).len(),
        }
    }

    /// The starting model, with typical values. docs/accuracy.md says how they were found.
    pub fn start(&self, is_anchored: bool) -> Model {
        if self.has_vix_options {
            with_vix()
        } else if self.has_gentle_skew && is_anchored {
            embedded("stock")
        } else {
            embedded(if is_anchored { "anchored" } else { "from_history" })
        }
    }

    /// The pull toward that start. The one for options on VIX is of one day, so it only settles what quotes leave open.
    pub fn regularisation(&self) -> f64 {
        const WITH_VIX: f64 = 0.01;
        /// The others are worth about so many dates of quotes.
        const WORTH_DATES: f64 = 6.0;
        if self.has_vix_options { WITH_VIX } else { (WORTH_DATES / self.dates as f64).min(FULL_PULL) }
    }

    /// The last quote date that the start was made from.
    pub fn data_until(&self) -> Date {
        if self.has_vix_options { WITH_VIX_UNTIL } else { DATA_UNTIL }
    }
}

/// The change in the log of volatility for each total volatility of strike, near the money; zero if no quotes show it.
fn relative_skew(quotes: &[Observed]) -> f64 {
    let of_expiry = |expiry: &[Observed]| {
        let nearest = |place: f64| {
            expiry
                .iter()
                .min_by(|a, b| (a.standardised - place).abs().total_cmp(&(b.standardised - place).abs()))
        };
        let (put, call) = nearest(-1.0).zip(nearest(1.0))?;
        finite((call.implied_vol / put.implied_vol).ln() / (call.standardised - put.standardised))
    };
    let mut skews: Vec<f64> =
        quotes.chunk_by(|a, b| a.contract.expiry() == b.contract.expiry()).filter_map(of_expiry).collect();
    finite(median(&mut skews)).unwrap_or(0.0)
}

/// What to anchor to at each time, where nothing else gives a VIX: the level that the chain's rows on VIX state, else
/// its own by Cboe's method, else the first VIX future among the `used` quotes.
pub fn own_vix(chain: &Chain, used: &[Observed]) -> BTreeMap<Instant, f64> {
    let on_vix = used.iter().rev().filter(|quote| quote.contract.is_vix());
    let mut levels: BTreeMap<Instant, f64> =
        on_vix.map(|quote| (quote.contract.at(), quote.contract.forward())).collect();
    levels.extend(vix::by_time(&chain.contracts, &chain.quotes));
    levels.extend(futures::vix_levels(&chain.contracts, &chain.quotes));
    levels
}
