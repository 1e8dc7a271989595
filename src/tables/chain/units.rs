//! The units of a chain's columns, which only a whole column shows. One is inferred only where no other reading
//! could be a market.

use std::collections::BTreeMap;

use serde::Deserialize;
use utoipa::ToSchema;

use super::{Chain, Facts};
use crate::fault::{Result, ensure};
use crate::market::quote::{OptionType, Quote};
use crate::numerics::stats::median;

/// What a file's bids, asks and prices are in.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum QuoteUnit {
    Price,
    /// Implied volatilities, such as 0.2.
    Volatility,
    /// The same, such as 20.
    VolatilityPercent,
}

/// A unit that the file did not state.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Inferred {
    StrikesInThousandths,
    VolatilitiesInPercent,
    QuotesAreVolatilities,
}

impl Inferred {
    pub fn note(self) -> &'static str {
        match self {
            Self::StrikesInThousandths => "strikes are in thousandths, and were divided by 1000",
            Self::VolatilitiesInPercent => "implied volatilities are in percent, and were divided by 100",
            Self::QuotesAreVolatilities => {
                "the quotes cannot be prices, and were read as implied volatilities"
            }
        }
    }
}

/// A typical volatility above this is in percent: none is 300%, and none 3%.
const LEAST_PERCENT: f64 = 3.0;

fn typical(quotes: &[Quote], of: impl Fn(&Quote) -> Option<f64>) -> f64 {
    median(&mut quotes.iter().filter_map(of).collect::<Vec<_>>())
}

impl Chain {
    pub(super) fn settle_units(&mut self, facts: &Facts) -> Result<()> {
        let rule = "`strike_scale` multiplies each strike, and must be from 1e-9 to 1e9";
        ensure(facts.strike_scale.is_none_or(|scale| (1e-9..=1e9).contains(&scale)), "/strike_scale", rule)?;
        let quotes = &mut self.quotes;
        let spot = facts.spot.or(self.spot).unwrap_or_else(|| typical(quotes, |quote| quote.spot.get()));

        let in_thousandths = facts.strike_scale.is_none() && are_thousandths(quotes, spot);
        self.inferred.extend(in_thousandths.then_some(Inferred::StrikesInThousandths));
        // Dividing keeps 4900000 exactly 4900, which multiplying by 0.001 need not.
        if let Some(divisor) = facts.strike_scale.map(f64::recip).or(in_thousandths.then_some(1000.0)) {
            quotes.iter_mut().for_each(|quote| quote.strike /= divisor);
        }

        if typical(quotes, |quote| quote.implied_vol.get()) > LEAST_PERCENT {
            quotes.iter_mut().for_each(|quote| {
                quote.implied_vol = quote.implied_vol.get().map(|percent| percent / 100.0).into()
            });
            self.inferred.push(Inferred::VolatilitiesInPercent);
        }

        let inferred = facts.quotes_in.is_none().then(|| volatility_unit(quotes, spot)).flatten();
        self.inferred.extend(inferred.map(|_| Inferred::QuotesAreVolatilities));
        match facts.quotes_in.or(inferred) {
            Some(QuoteUnit::Volatility) => quotes.iter_mut().for_each(|quote| quote.read_as_volatility(1.0)),
            Some(QuoteUnit::VolatilityPercent) => {
                quotes.iter_mut().for_each(|quote| quote.read_as_volatility(100.0))
            }
            Some(QuoteUnit::Price) | None => {}
        }
        self.reading.notes.extend(self.inferred.iter().map(|inferred| inferred.note().into()));
        Ok(())
    }
}

/// If it is the spot that is in other units, quotes dwarf it.
fn are_thousandths(quotes: &[Quote], spot: f64) -> bool {
    (200.0..5000.0).contains(&(typical(quotes, |quote| Some(quote.strike)) / spot))
        && quotes.iter().filter_map(Quote::mid).all(|mid| mid < 5.0 * spot)
}

/// Prices fall away out of the money, and exceed their intrinsic value in it. Volatilities do neither.
fn volatility_unit(quotes: &[Quote], spot: f64) -> Option<QuoteUnit> {
    let usual = typical(quotes, Quote::mid);
    let (unit, per_one) = if usual > LEAST_PERCENT {
        (QuoteUnit::VolatilityPercent, 100.0)
    } else {
        (QuoteUnit::Volatility, 1.0)
    };
    // The bid, since an unwanted option's ask is a tick at every strike.
    let level = |quote: &Quote| quote.bid.get().or(quote.price.get()).filter(|level| *level > 0.0);
    if !quotes.iter().filter_map(level).all(|level| (0.02..5.0).contains(&(level / per_one))) {
        return None;
    }
    let mut sides = BTreeMap::<_, Vec<(f64, f64)>>::new();
    for quote in quotes {
        let forward = quote.forward.get().or(quote.spot.get()).unwrap_or(spot);
        let is_call = quote.kind == OptionType::Call;
        let intrinsic = if is_call { forward - quote.strike } else { quote.strike - forward };
        let side = sides
            .entry((quote.stamp.map(|stamp| stamp.date), quote.expiry, quote.days, is_call))
            .or_default();
        side.extend(level(quote).map(|level| (intrinsic, level)));
    }
    let verdicts: Vec<bool> = sides.into_values().filter_map(|side| is_flat(side, spot)).collect();
    (2 * verdicts.iter().filter(|is_flat| **is_flat).count() > verdicts.len()).then_some(unit)
}

/// Whether one type and expiry's (intrinsic value, quote) pairs are too flat for prices; `None` if they cannot say.
///
/// It must hold whatever the type, which may be the thing that is wrong.
fn is_flat(mut side: Vec<(f64, f64)>, spot: f64) -> Option<bool> {
    /// Further out, a skew is as steep as a price.
    const NEAR_MONEY: f64 = 0.15;
    /// Unwanted options trade for this at every strike.
    const TICK: f64 = 0.05;
    side.retain(|(intrinsic, _)| intrinsic.abs() < NEAR_MONEY * spot);
    let range = |of: fn(&(f64, f64)) -> f64| {
        side.iter().map(of).reduce(f64::min).zip(side.iter().map(of).reduce(f64::max))
    };
    let ((farthest, nearest), (lowest, highest)) = (range(|pair| pair.0)?, range(|pair| pair.1)?);
    let reaches_money = nearest > -0.01 * spot && highest > TICK;
    // Three times its own size away from the money, a price has fallen to a seventh.
    let is_wide = nearest - farthest > f64::max(6.0 * highest, 0.02 * spot);
    (side.len() >= 3 && reaches_money && is_wide).then_some(lowest > 0.2 * highest)
}
