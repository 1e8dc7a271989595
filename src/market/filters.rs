//! Which quotes a calibration or an evaluation uses, with a count for every reason to leave one out.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::contract::Contract;
use super::error::ChainError;
use super::expiry::ExpirySlice;
use super::quote::{OptionType, Quote, Status};

/// A named set of filters.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FilterSet {
    /// Out of the money, 10–365 calendar days, strike/spot 0.8–1.2, mid from 0.05, volatility under 70%.
    #[default]
    Default,
    /// The default, with strike/spot 0.7–1.3.
    Alitab,
    /// Appendix E of Keer (2024).
    Keer,
    /// Every quote that has an implied volatility.
    None,
}

/// Changes to the named set of filters.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Filters {
    pub set: Option<FilterSet>,
    pub out_of_the_money: Option<bool>,
    /// The shortest maturity, in calendar days.
    pub min_days: Option<f64>,
    pub max_days: Option<f64>,
    /// The lowest moneyness, as strike over spot.
    pub min_moneyness: Option<f64>,
    pub max_moneyness: Option<f64>,
    pub min_price: Option<f64>,
    pub max_implied_vol: Option<f64>,
    pub allow_zero_bid: Option<bool>,
    /// The shortest maturity of options on VIX, in calendar days.
    pub vix_min_days: Option<f64>,
    pub vix_max_days: Option<f64>,
}

/// A quote that passed the filters, with its price and implied volatility.
#[derive(Debug, Clone, Copy)]
pub struct Observed {
    pub contract: Contract,
    pub price: f64,
    pub implied_vol: f64,
    /// The bid and the ask, where both are quoted.
    pub spread: Option<(f64, f64)>,
    /// ln(strike/forward) in at-the-money standard deviations.
    pub standardised: f64,
}

/// How many quotes came in, how many were used, and why the rest were not.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct FilterCounts {
    pub quotes: usize,
    pub used: usize,
    /// The number of quotes left out, by the first filter that each failed.
    pub dropped: BTreeMap<&'static str, usize>,
}

impl FilterCounts {
    fn drop(&mut self, reason: &'static str, count: usize) {
        if count > 0 {
            *self.dropped.entry(reason).or_default() += count;
        }
    }
}

impl Filters {
    /// The quotes that pass, by date and expiry; an error that gives the counts if none does. Those on VIX pass only
    /// `with_vix`.
    pub fn apply(
        &self,
        contracts: &[Contract],
        quotes: &[Quote],
        window: (Option<Date>, Option<Date>),
        with_vix: bool,
    ) -> Result<(Vec<Observed>, FilterCounts), ChainError> {
        let mut counts = FilterCounts { quotes: quotes.len(), ..FilterCounts::default() };
        counts.drop("not_an_option", contracts.iter().filter(|contract| !contract.is_option()).count());
        counts.drop(
            "expired",
            contracts.iter().filter(|contract| contract.is_option() && !contract.is_live()).count(),
        );
        let mut kept = Vec::new();
        for slice in ExpirySlice::of_options(contracts) {
            let date = slice.expiry.at.date;
            if window.0.is_some_and(|from| date < from) || window.1.is_some_and(|until| date > until) {
                counts.drop("outside_dates", slice.rows.len());
                continue;
            }
            let is_vix = slice.expiry.is_vix();
            if is_vix && !(with_vix && slice.call_at(0.0).is_invertible()) {
                counts.drop(if with_vix { "no_vix_future" } else { "vix_option" }, slice.rows.len());
                continue;
            }
            let own = if is_vix { self.for_vix() } else { *self };
            let mut expiry = Vec::new();
            for index in slice.rows {
                match own.judge(&contracts[index], &quotes[index]) {
                    Ok(observed) => expiry.push(observed),
                    Err(reason) => counts.drop(reason, 1),
                }
            }
            standardise(&mut expiry);
            if self.set == Some(FilterSet::Keer) && !is_vix {
                keer(&mut expiry, &mut counts);
            }
            kept.append(&mut expiry);
        }
        counts.used = kept.len();
        if kept.is_empty() { Err(ChainError::AllFiltered(counts)) } else { Ok((kept, counts)) }
    }

    /// Options on VIX trade from 0.7 to 2.5 times their future, at volatilities far above the index's.
    fn for_vix(&self) -> Self {
        let is_open = self.set == Some(FilterSet::None);
        let [min_moneyness, max_moneyness, max_implied_vol] =
            [0.7, 2.5, 3.0].map(|limit| (!is_open).then_some(limit));
        let min_days = self.vix_min_days.or(self.min_days);
        let max_days = self.vix_max_days.or(self.max_days);
        Self { min_days, max_days, min_moneyness, max_moneyness, max_implied_vol, ..*self }
    }

    fn judge(&self, contract: &Contract, quote: &Quote) -> Result<Observed, &'static str> {
        const ANY: (f64, f64) = (0.0, f64::INFINITY);
        let set = self.set.unwrap_or_default();
        let (days, moneyness, min_price, max_vol) = match set {
            FilterSet::Default => ((10.0, 365.0), (0.8, 1.2), 0.05, 0.7),
            FilterSet::Alitab => ((10.0, 365.0), (0.7, 1.3), 0.05, 0.7),
            FilterSet::Keer => ((0.0, 180.0), ANY, 0.0, f64::INFINITY),
            FilterSet::None => (ANY, ANY, 0.0, f64::INFINITY),
        };
        let within =
            |value: f64, low: Option<f64>, high: Option<f64>, (default_low, default_high): (f64, f64)| {
                (low.unwrap_or(default_low) - 1e-9..=high.unwrap_or(default_high) + 1e-9).contains(&value)
            };
        let require = |holds: bool, reason| if holds { Ok(()) } else { Err(reason) };

        let (price, implied_vol) = contract.market(quote);
        require(implied_vol != Err(Status::CrossedQuote), "crossed")?;
        let price = price.ok_or("zero_or_missing_quote")?;
        require(!quote.has_zero_bid() || self.allow_zero_bid.unwrap_or(set == FilterSet::None), "zero_bid")?;
        // An implied volatility serves for both types, so neither is in the money.
        let either_side = quote.mid().is_none() || !self.out_of_the_money.unwrap_or(set != FilterSet::None);
        require(either_side || contract.is_out_of_the_money(), "in_the_money")?;
        require(within(contract.expiry().calendar_days(), self.min_days, self.max_days, days), "maturity")?;
        require(
            within(
                contract.strike() / if contract.is_vix() { contract.forward() } else { contract.spot() },
                self.min_moneyness,
                self.max_moneyness,
                moneyness,
            ),
            "moneyness",
        )?;
        let is_stale = quote.last_trade_date.is_some_and(|traded| traded < contract.at().date);
        require(!(set == FilterSet::Keer && is_weekly(contract) && is_stale), "not_traded_today")?;
        require(price >= self.min_price.unwrap_or(min_price) - 1e-12, "price")?;
        let implied_vol = implied_vol.map_err(|_| "no_implied_vol")?;
        require(implied_vol < self.max_implied_vol.unwrap_or(max_vol), "implied_vol")?;
        Ok(Observed { contract: *contract, price, implied_vol, spread: quote.spread(), standardised: 0.0 })
    }
}

fn standardise(expiry: &mut [Observed]) {
    let nearest =
        expiry.iter().min_by(|a, b| a.contract.log_strike().abs().total_cmp(&b.contract.log_strike().abs()));
    let Some(deviation) = nearest.map(|quote| quote.implied_vol * quote.contract.tenor().years.sqrt()) else {
        return;
    };
    expiry.iter_mut().for_each(|quote| quote.standardised = quote.contract.log_strike() / deviation);
}

/// Keer's options of nine calendar days or less, which have further rules.
fn is_weekly(contract: &Contract) -> bool {
    contract.expiry().calendar_days() < 9.5
}

/// His rules that need a whole expiry.
fn keer(expiry: &mut Vec<Observed>, counts: &mut FilterCounts) {
    let weekly = expiry.first().is_some_and(|quote| is_weekly(&quote.contract));
    let mut keep = |expiry: &mut Vec<Observed>, reason, rule: &mut dyn FnMut(&Observed) -> bool| {
        let before = expiry.len();
        expiry.retain(|quote| rule(quote));
        counts.drop(reason, before - expiry.len());
    };
    let lowest = if weekly { -8.0 } else { -15.0 };
    keep(expiry, "moneyness", &mut |quote| (lowest..=5.0).contains(&quote.standardised));
    keep(expiry, "wide_spread", &mut |quote| quote.spread.is_none_or(|(bid, ask)| ask < 5.0 * bid));
    if weekly {
        for kind in [OptionType::Put, OptionType::Call] {
            // The wing ends at the last strike that is cheaper than all those nearer the money.
            let wing = expiry.iter().filter(|quote| quote.contract.option_type() == Some(kind));
            let cheapest = wing.min_by(|a, b| {
                a.price.total_cmp(&b.price).then(a.standardised.abs().total_cmp(&b.standardised.abs()))
            });
            let end = cheapest.map_or(f64::INFINITY, |quote| quote.standardised.abs());
            keep(expiry, "stale_wing", &mut |quote| {
                quote.contract.option_type() != Some(kind) || quote.standardised.abs() <= end
            });
        }
    }
    let enough = expiry.len() >= 10;
    keep(expiry, "few_strikes", &mut |_| enough);
}
