//! Pricing errors against quotes, overall and by the papers' buckets.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use super::state_rule::StateRule;
use crate::estimation::error::Result;
use crate::market::contract::Contract;
use crate::market::filters::Observed;
use crate::notice::Notices;
use crate::numerics::stats::finite;
use crate::numerics::watch::Watch;
use crate::pricing::chain::{self, Priced};
use crate::pricing::engine::ModelEngine;
use crate::pricing::{Pricer, Settings};

/// A way to split quotes: each bucket runs from above one edge up to and including the next.
pub struct Split {
    name: &'static str,
    edges: &'static [f64],
    of: fn(&Observed) -> f64,
}

/// The buckets by strike over spot.
pub const MONEYNESS: Split = Split {
    name: "moneyness",
    edges: &[0.9, 0.98, 1.02, 1.1],
    of: |quote| quote.contract.strike() / quote.contract.spot(),
};
/// The buckets by calendar days to expiry.
pub const MATURITY: Split = Split {
    name: "maturity",
    edges: &[50.0, 90.0, 160.0],
    of: |quote| quote.contract.expiry().calendar_days().round(),
};
const STANDARDISED: Split =
    Split { name: "standardised_moneyness", edges: &[-3.0, -1.0, 1.0, 3.0], of: |quote| quote.standardised };
const VIX_EDGES: [f64; 4] = [15.0, 20.0, 25.0, 30.0];

fn bucket_of(edges: &[f64], value: f64) -> usize {
    edges.partition_point(|edge| *edge < value)
}

fn label(edges: &[f64], bucket: usize) -> String {
    match (bucket.checked_sub(1).map(|below| edges[below]), edges.get(bucket)) {
        (Some(low), Some(high)) => format!("({low}, {high}]"),
        (Some(low), None) => format!("over {low}"),
        (None, _) => format!("up to {}", edges[0]),
    }
}

impl Split {
    /// The index of the bucket that a quote falls in.
    pub fn bucket(&self, quote: &Observed) -> usize {
        bucket_of(self.edges, (self.of)(quote))
    }
}

/// Pricing errors, as model less market. Volatilities are decimal, so 0.0079 is 0.79 points.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Errors {
    pub count: usize,
    pub iv_rmse: Option<f64>,
    pub iv_bias: Option<f64>,
    pub price_rmse: Option<f64>,
    pub price_bias: Option<f64>,
    /// The share of model prices between the bid and the ask.
    pub inside_spread: Option<f64>,
    /// Model prices with no implied volatility. They count in the price errors alone.
    pub no_implied_vol: usize,
}

#[derive(Debug, Clone, Copy, Default)]
struct ErrorSums {
    count: usize,
    inverted: usize,
    volatility: [f64; 2],
    price: [f64; 2],
    with_spread: usize,
    inside: usize,
}

impl ErrorSums {
    fn add(&mut self, quote: &Observed, priced: &Priced) {
        let add = |[sum, squares]: [f64; 2], error: f64| [sum + error, squares + error * error];
        let price = priced.price.unwrap_or(0.0);
        self.count += 1;
        self.price = add(self.price, price - quote.price);
        if let Some(volatility) = priced.implied_vol {
            self.inverted += 1;
            self.volatility = add(self.volatility, volatility - quote.implied_vol);
        }
        self.with_spread += usize::from(quote.spread.is_some());
        self.inside += usize::from(quote.spread.is_some_and(|(bid, ask)| (bid..=ask).contains(&price)));
    }

    fn errors(&self) -> Errors {
        let mean = |sum: f64, count: usize| finite(sum / count as f64);
        Errors {
            count: self.count,
            iv_rmse: mean(self.volatility[1], self.inverted).map(f64::sqrt),
            iv_bias: mean(self.volatility[0], self.inverted),
            price_rmse: mean(self.price[1], self.count).map(f64::sqrt),
            price_bias: mean(self.price[0], self.count),
            inside_spread: mean(self.inside as f64, self.with_spread),
            no_implied_vol: self.count - self.inverted,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum ErrorBucket {
    Moneyness(usize),
    Standardised(usize),
    Maturity(usize),
    Cell(usize, usize),
    Vix(usize),
    Date(jiff::civil::Date),
}

/// One model's errors so far.
#[derive(Default)]
pub struct Scorecard {
    overall: ErrorSums,
    buckets: BTreeMap<ErrorBucket, ErrorSums>,
}

impl Scorecard {
    /// Prices one date's quotes from that date's state. `vix` only chooses a bucket.
    pub fn add_date(
        &mut self,
        (pricer, state_rule): (&Arc<Pricer>, &StateRule),
        quotes: &[Observed],
        vix: Option<f64>,
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<()> {
        let at = quotes[0].contract.at();
        if pricer.model.kind.has_state() {
            state_rule.check_covers(at)?;
        }
        let engine = ModelEngine {
            pricer: pricer.clone(),
            state: state_rule.state(pricer, at, watch, notices)?.state,
        };
        let contracts: Vec<Contract> = quotes.iter().map(|quote| quote.contract).collect();
        self.add(quotes, &chain::price(&engine, &contracts, settings, watch, notices)?.0, vix);
        Ok(())
    }

    /// Adds the errors of one date's quotes, however they were priced.
    pub fn add(&mut self, quotes: &[Observed], priced: &[Priced], vix: Option<f64>) {
        for (quote, priced) in quotes.iter().zip(priced) {
            let moneyness = MONEYNESS.bucket(quote);
            let maturity = MATURITY.bucket(quote);
            let always = [
                ErrorBucket::Moneyness(moneyness),
                ErrorBucket::Standardised(STANDARDISED.bucket(quote)),
                ErrorBucket::Maturity(maturity),
                ErrorBucket::Cell(moneyness, maturity),
                ErrorBucket::Date(quote.contract.at().date),
            ];
            for bucket in
                always.into_iter().chain(vix.map(|vix| ErrorBucket::Vix(bucket_of(&VIX_EDGES, vix))))
            {
                self.buckets.entry(bucket).or_default().add(quote, priced);
            }
            self.overall.add(quote, priced);
        }
    }

    /// The errors over every quote added so far.
    pub fn overall(&self) -> Errors {
        self.overall.errors()
    }

    /// Each bucket's split, label and errors.
    pub fn buckets(&self) -> impl Iterator<Item = (&'static str, String, Errors)> + '_ {
        self.buckets.iter().map(|(bucket, sums)| {
            let of = |split: &Split, at: usize| (split.name, label(split.edges, at));
            let (by, name) = match *bucket {
                ErrorBucket::Moneyness(at) => of(&MONEYNESS, at),
                ErrorBucket::Standardised(at) => of(&STANDARDISED, at),
                ErrorBucket::Maturity(at) => of(&MATURITY, at),
                ErrorBucket::Cell(row, column) => (
                    "moneyness_by_maturity",
                    format!("{} by {}", of(&MONEYNESS, row).1, of(&MATURITY, column).1),
                ),
                ErrorBucket::Vix(at) => ("vix", label(&VIX_EDGES, at)),
                ErrorBucket::Date(date) => ("date", date.to_string()),
            };
            (by, name, sums.errors())
        })
    }
}

/// The quotes of each valuation time, from quotes in that order.
pub fn by_date(quotes: &[Observed]) -> Vec<&[Observed]> {
    quotes.chunk_by(|a, b| a.contract.at() == b.contract.at()).collect()
}
