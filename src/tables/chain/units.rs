//! The units of a chain's columns, which only a whole column shows. One is inferred only where no other reading
//! could be a market.

use std::collections::BTreeMap;

use serde::Deserialize;
use utoipa::ToSchema;

use super::layout::Leg;
use super::{ChainDefaults, ChainFile};
use crate::fault::{Result, ensure};
use crate::market::quote::{Maybe, OptionType, Quote};
use crate::numerics::stats::median;
use crate::tables::grid::CellGrid;
use crate::tables::units::{Unit, Units, is_headed_percent};

/// What a file's bids, asks and prices are in.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum QuoteUnit {
    Price,
    /// Implied volatilities, such as 0.2.
    Volatility,
    /// The same, such as 20.
    VolatilityPercent,
    /// Shares of the underlying, as options on coins are quoted.
    Underlying,
}

/// A unit that the file did not state.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Inferred {
    StrikesInThousandths,
    VolatilitiesInPercent,
    QuotesAreVolatilities,
    CarryInPercent,
}

impl Inferred {
    /// The sentence that tells the caller of this inference.
    pub fn note(self) -> &'static str {
        match self {
            Self::StrikesInThousandths => "strikes are in thousandths, and were divided by 1000",
            Self::VolatilitiesInPercent => "implied volatilities are in percent, and were divided by 100",
            Self::CarryInPercent => "rates or yields are in percent, and were divided by 100",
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

/// The meanings whose headers say that they are in percent.
pub fn headed_percent(grid: &CellGrid, leg: &Leg) -> Vec<&'static str> {
    let is_headed = |meaning: &&str| {
        leg.get(meaning).is_some_and(|column| is_headed_percent(&grid.headers[column], grid.first(column)))
    };
    ["rate", "dividend_yield"].into_iter().filter(is_headed).collect()
}

impl ChainFile {
    /// Applies the stated units. A rate or a yield that could only be in percent is read so.
    pub(super) fn convert(&mut self, units: &Units, headed_percent: &[&str]) {
        /// No index's market has had a rate or a yield of 50%.
        const SURELY_PERCENT: f64 = 0.5;
        type QuoteField = fn(&mut Quote) -> &mut Maybe;
        let fields: [(&str, QuoteField); 3] = [
            ("rate", |quote| &mut quote.rate),
            ("dividend_yield", |quote| &mut quote.dividend_yield),
            ("implied_vol", |quote| &mut quote.implied_vol),
        ];
        for (meaning, field) in fields {
            let is_percent = units.stated(meaning).is_none()
                && meaning != "implied_vol"
                && (headed_percent.contains(&meaning)
                    || self.quotes.iter_mut().any(|quote| field(quote).get() >= Some(SURELY_PERCENT)));
            self.inferred.extend(is_percent.then_some(Inferred::CarryInPercent));
            let Some(unit) = units.stated(meaning).or(is_percent.then_some(Unit::PERCENT)) else { continue };
            self.quotes
                .iter_mut()
                .map(field)
                .for_each(|value| *value = value.get().map(|value| unit.apply(value)).into());
        }
    }

    /// Fails if the quotes look like shares of the underlying, and the caller has not given their unit.
    /// A call less a put falls by about 1 for each point of strike. In shares of the underlying, it falls by one over that.
    pub(super) fn check_currency(&self, defaults: &ChainDefaults) -> Result<()> {
        const LEAST_LEVEL: f64 = 50.0;
        let level = typical(&self.quotes, |quote| Some(quote.strike));
        let first = &self.quotes[0];
        let is_small = self.quotes.iter().filter_map(Quote::mid).all(|mid| mid < 5.0);
        if defaults.quotes_in.is_some() || level < LEAST_LEVEL || !is_small {
            return Ok(());
        }
        let mut sides = BTreeMap::<u64, [Option<f64>; 2]>::new();
        for quote in
            self.quotes.iter().filter(|quote| (quote.expiry, quote.days) == (first.expiry, first.days))
        {
            sides.entry(quote.strike.to_bits()).or_default()[usize::from(quote.kind == OptionType::Put)] =
                quote.mid();
        }
        let gaps: Vec<(f64, f64)> = sides
            .into_iter()
            .filter_map(|(strike, [call, put])| Some((f64::from_bits(strike), call? - put?)))
            .collect();
        let slope = median(
            &mut gaps
                .windows(2)
                .map(|pair| (pair[0].1 - pair[1].1) / (pair[1].0 - pair[0].0))
                .collect::<Vec<_>>(),
        );
        ensure(
            !(0.5..2.0).contains(&(slope * level)),
            "/quotes_in",
            "the quotes are shares of the underlying, and not in the strike's currency; say quotes_in=underlying, and give `spot`",
        )
    }

    /// Converts strikes, implied volatilities and quotes to our units, inferring any unit that is not stated.
    pub(super) fn settle_units(&mut self, defaults: &ChainDefaults, units: &Units) -> Result<()> {
        let rule = "`strike_scale` multiplies each strike, and must be from 1e-9 to 1e9";
        ensure(
            defaults.strike_scale.is_none_or(|scale| (1e-9..=1e9).contains(&scale)),
            "/strike_scale",
            rule,
        )?;
        let quotes = &mut self.quotes;
        let spot = defaults.spot.or(self.spot).unwrap_or_else(|| typical(quotes, |quote| quote.spot.get()));

        let in_thousandths = defaults.strike_scale.is_none() && are_thousandths(quotes, spot);
        self.inferred.extend(in_thousandths.then_some(Inferred::StrikesInThousandths));
        // Dividing keeps 4900000 exactly 4900, which multiplying by 0.001 need not.
        if let Some(divisor) = defaults.strike_scale.map(f64::recip).or(in_thousandths.then_some(1000.0)) {
            quotes.iter_mut().for_each(|quote| quote.strike /= divisor);
        }

        if units.stated("implied_vol").is_none()
            && typical(quotes, |quote| quote.implied_vol.get()) > LEAST_PERCENT
        {
            quotes.iter_mut().for_each(|quote| {
                quote.implied_vol = quote.implied_vol.get().map(|percent| percent / 100.0).into()
            });
            self.inferred.push(Inferred::VolatilitiesInPercent);
        }

        let inferred = defaults.quotes_in.is_none().then(|| volatility_unit(quotes, spot)).flatten();
        self.inferred.extend(inferred.map(|_| Inferred::QuotesAreVolatilities));
        match defaults.quotes_in.or(inferred) {
            Some(QuoteUnit::Volatility) => quotes.iter_mut().for_each(|quote| quote.read_as_volatility(1.0)),
            Some(QuoteUnit::VolatilityPercent) => {
                quotes.iter_mut().for_each(|quote| quote.read_as_volatility(100.0))
            }
            Some(QuoteUnit::Underlying) => {
                for quote in quotes.iter_mut() {
                    let level = quote.forward.get().or(defaults.spot).or(quote.spot.get()).unwrap_or(spot);
                    [quote.bid, quote.ask, quote.price] = [quote.bid, quote.ask, quote.price]
                        .map(|side| side.get().map(|share| share * level).into());
                }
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
    let (farthest, nearest) = range(|pair| pair.0)?;
    let (lowest, highest) = range(|pair| pair.1)?;
    let reaches_money = nearest > -0.01 * spot && highest > TICK;
    // Three times its own size away from the money, a price has fallen to a seventh.
    let is_wide = nearest - farthest > f64::max(6.0 * highest, 0.02 * spot);
    (side.len() >= 3 && reaches_money && is_wide).then_some(lowest > 0.2 * highest)
}
