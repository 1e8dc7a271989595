//! Holds a finished mark against every quote of its chain.

use rayon::prelude::*;

use super::bands::Band;
use super::{Markable, Reason};
use crate::error::require;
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
    pub atm_vol: Option<f64>,
    /// The root mean square error in implied volatility, against the mids of the quotes that the mark is inside.
    pub rmse: Option<f64>,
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
    pub(super) fn new(chain: &Markable, index: Option<&Mark>, vix: Option<&VixMark>) -> Self {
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
            let unmarked = Tally {
                expiry: slice.expiry,
                carry: slice.carry,
                count: 0,
                inside: 0,
                atm_vol: None,
                rmse: None,
            };
            surface.map_or((unmarked, Vec::new()), |surface| tally(chain, &fitted, slice, surface))
        };
        let (expiries, unhonoured): (Vec<_>, Vec<_>) =
            ExpirySlice::of_options(chain.contracts).par_iter().map(of_expiry).unzip();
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
        Self {
            expiries,
            unhonoured,
            dead,
            assumed: fitted.iter().flatten().filter(|band| band.is_assumed).count(),
        }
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
        notices.push_if(self.assumed > 0, MarkNotice::SpreadsAssumed { quotes: self.assumed });
        Ok(())
    }
}

/// How one expiry came out. `fitted` holds the band of each quote that stands for its strike.
fn tally(
    chain: &Markable,
    fitted: &[Option<&Band>],
    slice: &ExpirySlice,
    surface: &Surface,
) -> (Tally, Vec<Unhonoured>) {
    let ExpirySlice { expiry, carry, rows: members } = slice;
    let tenor = expiry.tenor;
    let strikes: Vec<f64> = members
        .iter()
        .map(|&index| chain.contracts[index].strike() / chain.contracts[index].forward())
        .collect();
    let smile = surface.smile(tenor.steps);
    let mut count = 0;
    let mut marked_and_quoted = Vec::new();
    let mut unhonoured = Vec::new();
    for ((&index, strike), value) in members.iter().zip(&strikes).zip(smile.values(&strikes, false)) {
        let contract = &chain.contracts[index];
        let quote = &chain.quotes[index];
        let value = value.price;
        let own = fitted[index].copied();
        let band = own.or_else(|| Band::of(index, contract, quote).filter(|band| !band.is_assumed));
        let is_inside = band.is_some_and(|band| (band.low..=band.high).contains(&value));
        if let Some(own) = own.filter(Band::is_two_sided) {
            count += 1;
            let both = [value, 0.5 * (own.low + own.high)].map(|time_value| (strike.ln(), time_value));
            marked_and_quoted.extend(is_inside.then_some(both));
        }
        let otherwise = if own.is_some() { Reason::Stale } else { Reason::BreaksParity };
        let reason = if quote.is_crossed() {
            Some(Reason::Crossed)
        } else if is_inside {
            None
        } else {
            band.map(|band| band.set_aside.unwrap_or(otherwise))
        };
        unhonoured.extend(reason.map(|reason| Unhonoured { index, reason, price: contract.price(value) }));
    }
    let totals = implied_all(marked_and_quoted.as_flattened());
    let root_years = tenor.years.sqrt();
    let errors = totals.chunks(2).filter_map(|pair| Some((pair[0]? - pair[1]?) / root_years));
    let tally = Tally {
        expiry: *expiry,
        carry: *carry,
        count,
        inside: marked_and_quoted.len(),
        atm_vol: black::implied(0.0, smile.time_value(1.0)).map(|total| total / root_years),
        rmse: finite(root_mean_square(errors)),
    };
    (tally, unhonoured)
}
