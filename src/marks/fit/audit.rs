//! Holds a finished mark against every quote of its chain.

use rayon::prelude::*;

use super::bands::Band;
use super::{Markable, Reason};
use crate::error::require;
use crate::market::american::EarlyExercise;
use crate::market::black;
use crate::market::calendar::calendar_days;
use crate::market::carry::Carry;
use crate::market::clock::Steps;
use crate::market::expiry::{Expiry, ExpirySlice};
use crate::market::inversion::implied_all;
use crate::marks::Mark;
use crate::marks::error::MarkError;
use crate::marks::notice::MarkNotice;
use crate::marks::surface::Surface;
use crate::marks::vix::VixMark;
use crate::notice::Notices;
use crate::numerics::order::sort_by_float;
use crate::numerics::stats::{finite, root_mean_square};
use crate::numerics::watch::Watch;
use crate::pricing::Value;

/// A quote that the mark's price is outside of.
#[derive(Debug, Clone, Copy)]
pub struct Unhonoured {
    pub index: usize,
    pub reason: Reason,
    pub price: f64,
}

/// How well the mark fits one expiry.
#[derive(Debug, Clone, Copy)]
pub struct Tally {
    pub expiry: Expiry,
    pub carry: Carry,
    /// The quotes with a bid that stand for their strikes, and how many of them hold the mark's price.
    pub count: usize,
    pub inside: usize,
    /// The same for all its quotes that have a bid and an ask, in the money or not.
    pub count_all: usize,
    pub inside_all: usize,
    pub atm_vol: Option<f64>,
    /// The root mean square error in implied volatility, against the mids of the quotes that the mark is inside.
    pub rmse: Option<f64>,
}

impl Tally {
    fn empty(slice: &ExpirySlice) -> Self {
        let ExpirySlice { expiry, carry, .. } = *slice;
        Self { expiry, carry, count: 0, inside: 0, count_all: 0, inside_all: 0, atm_vol: None, rmse: None }
    }
}

/// How well a mark fits its chain, by expiry and by quote.
pub struct Audit {
    pub expiries: Vec<Tally>,
    /// The quotes that the mark does not honour, in the chain's order.
    pub unhonoured: Vec<Unhonoured>,
    /// Prices that were given a spread, for want of their own.
    assumed: usize,
    /// The unhonoured quotes whose contracts have not traded for a long time.
    dead: usize,
}

impl Audit {
    /// Compares the marks of the index and of VIX with every quote of the chain.
    pub(super) fn new(
        chain: &Markable,
        index: Option<&Mark>,
        vix: Option<&VixMark>,
        watch: &Watch,
    ) -> Result<Self, MarkError> {
        let mut fitted: Vec<Option<&Band>> = vec![None; chain.contracts.len()];
        for band in chain.expiries.iter().chain(&chain.on_vix).flat_map(|expiry| &expiry.bands) {
            fitted[band.index] = Some(band);
        }
        let of_expiry = |slice: &ExpirySlice| {
            let surface = if slice.expiry.is_vix() {
                vix.and_then(|vix| {
                    vix.expiries.iter().find(|expiry| expiry.steps() == slice.expiry.tenor.steps)
                })
                .map(|expiry| &expiry.surface)
            } else {
                index.map(|mark| &*mark.surface)
            };
            surface.map_or(Ok((Tally::empty(slice), Vec::new())), |surface| {
                tally(chain, &fitted, slice, surface, watch)
            })
        };
        let tallies: Vec<_> = ExpirySlice::of_options(chain.contracts)
            .par_iter()
            .map(of_expiry)
            .collect::<Result<_, MarkError>>()?;
        let (expiries, unhonoured): (Vec<_>, Vec<_>) = tallies.into_iter().unzip();
        let mut unhonoured = unhonoured.concat();
        sort_by_float(&mut unhonoured, |quote| quote.index as f64);
        /// In calendar days. A live contract is seldom without a trade for so long.
        const LONG_AGO: i32 = 180;
        let is_dead = |quote: &&Unhonoured| {
            chain.quotes[quote.index]
                .last_trade_date
                .is_some_and(|traded| calendar_days(traded, chain.at().date) > LONG_AGO)
        };
        let dead = unhonoured.iter().filter(is_dead).count();
        Ok(Self {
            expiries,
            unhonoured,
            dead,
            assumed: fitted.iter().flatten().filter(|band| band.is_assumed).count(),
        })
    }

    /// The number of quotes with a bid that stand for their strikes.
    pub fn count(&self) -> usize {
        self.expiries.iter().map(|tally| tally.count).sum()
    }

    fn inside(&self) -> usize {
        self.expiries.iter().map(|tally| tally.inside).sum()
    }

    /// The share of the counted quotes whose spread holds the mark's price.
    pub fn share_inside(&self) -> f64 {
        self.inside() as f64 / self.count() as f64
    }

    /// The same for all quotes that have a bid and an ask; `None` if none has.
    pub fn share_inside_all(&self) -> Option<f64> {
        let sum = |of: fn(&Tally) -> usize| self.expiries.iter().map(of).sum::<usize>() as f64;
        finite(sum(|tally| tally.inside_all) / sum(|tally| tally.count_all))
    }

    /// Refuses a mark that most quotes contradict, and notices one that many do.
    pub(super) fn judge(&self, stale: &[Steps], notices: &mut Notices) -> Result<(), MarkError> {
        /// A screen's quotes are nearly all honoured, so fewer than this share means that something is amiss.
        const USUAL_SHARE: f64 = 0.97;
        let count = self.count();
        let inside = self.inside();
        let mut doubted = 0;
        for tally in self
            .expiries
            .iter()
            .filter(|tally| !tally.expiry.is_vix() && stale.contains(&tally.expiry.tenor.steps))
        {
            doubted += tally.count - tally.inside;
            let expiry = tally
                .expiry
                .date
                .map_or_else(|| format!("{} days", tally.expiry.tenor.days), |date| date.to_string());
            notices.push(MarkNotice::StaleExpiry { expiry });
        }
        require(2 * inside > count - doubted, MarkError::Contradictory { inside, count })?;
        notices
            .push_if((inside as f64) < USUAL_SHARE * count as f64, MarkNotice::LooseMark { inside, count });
        notices.push_if(
            (inside as f64) < USUAL_SHARE * count as f64 && 2 * self.dead > self.unhonoured.len(),
            MarkNotice::DeadContracts { count: self.dead },
        );
        /// Quotes in the money are more often stale. Where fewer than this share of all are honoured, more is amiss.
        const LEAST_SHARE_OF_ALL: f64 = 0.9;
        let share = self.share_inside_all().unwrap_or(1.0);
        notices.push_if(
            share < LEAST_SHARE_OF_ALL && inside as f64 >= USUAL_SHARE * count as f64,
            MarkNotice::LooseInTheMoney { share },
        );
        notices.push_if(self.assumed > 0, MarkNotice::SpreadsAssumed { quotes: self.assumed });
        Ok(())
    }
}

/// The mark's price of each of a slice's options, with any premium for early exercise. One that is plainly inside its
/// spread is not reported, and so is priced only as closely as it takes to show that.
fn prices(chain: &Markable, rows: &[usize], values: &[Value], watch: &Watch) -> Result<Vec<f64>, MarkError> {
    /// As a share of the spot: more than a rough premium's error.
    const PLAINLY: f64 = 2e-4;
    let mut prices: Vec<f64> =
        rows.iter().zip(values).map(|(&row, value)| chain.contracts[row].price(value.price)).collect();
    let mut open: Vec<usize> =
        (0..rows.len()).filter(|&at| chain.contracts[rows[at]].is_american()).collect();
    let twins = prices.clone();
    let is_inside_twin = |at: &mut usize| {
        chain.quotes[rows[*at]].spread().is_some_and(|(bid, ask)| bid < twins[*at] && twins[*at] < ask)
    };
    for at in open.extract_if(.., is_inside_twin) {
        prices[at] = chain.quotes[rows[at]].listed_mid().unwrap_or(twins[at]);
    }
    let exact = EarlyExercise::new(chain.dividends, &chain.market.calendar, watch);
    for exercise in [exact.roughly(), exact] {
        let option = |&at: &usize| {
            let contract = chain.contracts[rows[at]];
            let total_vol = black::implied(contract.log_strike(), values[at].price).unwrap_or(0.0);
            (contract, Some(total_vol / contract.tenor().years.sqrt()))
        };
        let options: Vec<_> = open.iter().map(option).collect();
        for ((&at, (contract, _)), premium) in open.iter().zip(&options).zip(exercise.premiums(&options)?) {
            prices[at] = premium.price(contract, twins[at]);
        }
        open.retain(|&at| {
            let margin = PLAINLY * chain.contracts[rows[at]].spot();
            chain.quotes[rows[at]]
                .listed_spread()
                .is_none_or(|(bid, ask)| !(bid + margin..ask - margin).contains(&prices[at]))
        });
    }
    Ok(prices)
}

/// How one expiry came out. `fitted` holds the band of each quote that stands for its strike.
fn tally(
    chain: &Markable,
    fitted: &[Option<&Band>],
    slice: &ExpirySlice,
    surface: &Surface,
    watch: &Watch,
) -> Result<(Tally, Vec<Unhonoured>), MarkError> {
    let tenor = slice.expiry.tenor;
    let strikes: Vec<f64> = slice
        .rows
        .iter()
        .map(|&index| chain.contracts[index].strike() / chain.contracts[index].forward())
        .collect();
    let smile = surface.smile(tenor.steps);
    let values = smile.values(&strikes, false);
    let prices = prices(chain, &slice.rows, &values, watch)?;
    let mut tally = Tally::empty(slice);
    let mut marked_and_quoted = Vec::new();
    let mut unhonoured = Vec::new();
    for (((&index, strike), value), price) in slice.rows.iter().zip(&strikes).zip(values).zip(prices) {
        let contract = &chain.contracts[index];
        let quote = &chain.quotes[index];
        let own = fitted[index].copied();
        let band = own.or_else(|| Band::of(index, contract, quote).filter(|band| !band.is_assumed));
        let holds_price = quote.listed_spread().map(|(bid, ask)| (bid..=ask).contains(&price));
        // An American quote may have no twin, and so no band.
        let is_american_spread =
            contract.is_american() && quote.listed_spread().is_some_and(|(bid, ask)| bid < ask);
        let is_inside = if is_american_spread {
            holds_price
        } else {
            band.map(|band| (band.low..=band.high).contains(&value.price))
        };
        tally.count_all += usize::from(holds_price.is_some());
        tally.inside_all += usize::from(holds_price == Some(true));
        if let Some(own) = own.filter(Band::is_two_sided) {
            tally.count += 1;
            let both = [value.price, 0.5 * (own.low + own.high)].map(|time_value| (strike.ln(), time_value));
            marked_and_quoted.extend((is_inside == Some(true)).then_some(both));
        }
        let otherwise = if own.is_some() { Reason::Stale } else { Reason::BreaksParity };
        let is_under_exercise = is_american_spread && quote.ask.get() < Some(contract.exercise_value());
        let reason = match is_inside {
            _ if quote.is_crossed() => Some(Reason::Crossed),
            Some(false) if is_under_exercise => Some(Reason::BelowIntrinsic),
            Some(false) => Some(band.and_then(|band| band.set_aside).unwrap_or(otherwise)),
            _ => None,
        };
        unhonoured.extend(reason.map(|reason| Unhonoured { index, reason, price }));
    }
    let totals = implied_all(marked_and_quoted.as_flattened());
    let root_years = tenor.years.sqrt();
    let errors = totals.chunks(2).filter_map(|pair| Some((pair[0]? - pair[1]?) / root_years));
    tally.inside = marked_and_quoted.len();
    tally.atm_vol = black::implied(0.0, smile.time_value(1.0)).map(|total| total / root_years);
    tally.rmse = finite(root_mean_square(errors));
    Ok((tally, unhonoured))
}
