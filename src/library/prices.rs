//! A chain's prices, Greeks and hedges, and a book's totals.

use crate::notice::{Notice, Notices};
use crate::pricing::Settings;
use crate::pricing::chain::{Greeks, Priced};
use crate::risk::book::Book;
use crate::valuation::prices::PricedChain;

/// A chain's prices.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Prices {
    /// In the chain's order.
    pub rows: Vec<Price>,
    /// The sums over the contracts that are [held](super::Contract::held); `None` if there are none.
    pub book: Option<Totals>,
    /// What is doubtful in them.
    pub doubts: Vec<Notice>,
    /// The codes of those doubts, which docs/notices.md explains.
    pub notices: Vec<&'static str>,
}

/// One option's price and Greeks. Each is `None` where the option has expired, or the value cannot be resolved.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Price {
    /// In the units of the spot.
    pub price: Option<f64>,
    /// Black's, annual and decimal.
    pub implied_vol: Option<f64>,
    /// Of the price, if it was simulated.
    pub std_error: Option<f64>,
    /// To spot, with the model's state held.
    pub delta: Option<f64>,
    /// The derivative of delta in spot.
    pub gamma: Option<f64>,
    /// Black's, per 1.00 of volatility.
    pub vega: Option<f64>,
    /// The change in price one trading day on.
    pub theta: Option<f64>,
    /// Per 1.00 of rate.
    pub rho: Option<f64>,
    /// Black's delta at the option's own implied volatility.
    pub black_delta: Option<f64>,
    /// The minimum-variance delta, which allows for volatility moving with the spot. Hedge with this one.
    pub hedge_delta: Option<f64>,
    /// The change in price for a point of VIX.
    pub vix_sensitivity: Option<f64>,
    /// What the right to exercise early adds to the price. The implied volatility is that of the rest.
    pub early_exercise_premium: f64,
    /// Whether exercising now is best.
    pub exercise_now: bool,
}

/// Sums of the positions' [`Price`]s, each times its quantity and multiplier. One is `None` if a position lacks it.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Totals {
    /// A future counts at its full price, so that a change in this is a profit or a loss.
    pub value: Option<f64>,
    /// In units of the index.
    pub delta: Option<f64>,
    /// The units of the index to sell for the minimum-variance hedge.
    pub hedge_delta: Option<f64>,
    /// The derivative of delta in spot.
    pub gamma: Option<f64>,
    /// Per 1.00 of volatility.
    pub vega: Option<f64>,
    /// The change in value one trading day on.
    pub theta: Option<f64>,
    /// Per 1.00 of rate.
    pub rho: Option<f64>,
    /// The change in value for a point of VIX.
    pub vix_sensitivity: Option<f64>,
}

/// The library always gives Greeks.
pub(super) fn with_greeks() -> Settings {
    Settings { greeks: true, ..Settings::default() }
}

impl Prices {
    /// Of a chain that was priced [`with_greeks`].
    pub(super) fn new(chain: &PricedChain, mut notices: Notices) -> Self {
        let figures = &chain.figures;
        let price = |row: usize| {
            let Priced { price, implied_vol, std_error, .. } = figures.priced[row];
            let Greeks { delta, gamma, vega, theta, rho } = figures.greeks[row];
            let black_delta = figures.hedges[row].black_delta;
            let hedge_delta = figures.hedges[row].hedge_delta;
            let vix_sensitivity = figures.vix_sensitivities[row];
            let premium = figures.premiums.get(row).copied().unwrap_or_default();
            Price {
                early_exercise_premium: premium.value,
                exercise_now: premium.is_exercised,
                price,
                implied_vol,
                std_error,
                delta,
                gamma,
                vega,
                theta,
                rho,
                black_delta,
                hedge_delta,
                vix_sensitivity,
            }
        };
        let book = Book::of(chain, &mut notices).map(|Book { totals, .. }| Totals {
            value: totals.value,
            delta: totals.delta,
            hedge_delta: totals.hedge_delta,
            gamma: totals.gamma,
            vega: totals.vega,
            theta: totals.theta,
            rho: totals.rho,
            vix_sensitivity: totals.vix_sensitivity,
        });
        let mut doubts = notices.to_vec();
        doubts.dedup();
        let mut codes: Vec<&str> = doubts.iter().map(|notice| notice.kind().code()).collect();
        codes.dedup();
        Self { rows: (0..chain.contracts.len()).map(price).collect(), book, doubts, notices: codes }
    }
}
