//! Rates and forwards implied by put-call parity: call − put = discount · (forward − strike).
//!
//! Several strikes that agree are trusted, even against the spot, which is often the stale one. Fewer are trusted
//! only if carry could explain them.

use std::collections::BTreeMap;

use super::carry::{Carry, Source};
use super::contract::Contract;
use super::curve::LEAST_YEARS_OF_CARRY;
use super::expiry::{Expiry, ExpirySlice};
use super::notice::ChainNotice;
use super::quote::{OptionType, Quote};
use super::smoothing::{self, ExpiryEstimate};
use crate::notice::Notices;
use crate::numerics::order::sort_by_float;
use crate::numerics::stats::{finite, median};

/// Strikes nearest the money that the slope, and so the rate, is fitted on.
const STRIKES_FOR_RATE: usize = 120;
const STRIKES_FOR_FORWARD: usize = 11;
/// A rate with a larger standard error is not used unless its date's other expiries support it.
const OWN_RATE_ERROR: f64 = 0.002;
/// A mean with a larger standard error is not used.
const POOLED_RATE_ERROR: f64 = 0.01;
/// Rates that a market with listed index options has had. A slope outside them is of stale or American quotes.
pub(super) const PLAUSIBLE_RATES: std::ops::RangeInclusive<f64> = -0.02..=0.2;
/// So many strikes, whose forwards lie within this share of spot of their median, make a firm forward.
const FIRM_STRIKES: usize = 3;
const FIRM_SCATTER: f64 = 0.005;
/// Where a put's and a call's half spreads add up to more than this share of the spot, their mids say little.
const WIDE_SPREAD: f64 = 0.005;
/// No index yields more than this a year, less any cost of borrowing it.
const MAX_YIELD: f64 = 0.08;
/// How far a spot may be from the one that quotes were made against: for a thin forward to be used, and for a
/// firm one to pass without remark.
const THIN_SLACK: f64 = 0.005;
const FIRM_SLACK: f64 = 0.02;

/// A long call and a short put at one strike.
struct Synthetic {
    strike: f64,
    call_less_put: f64,
    spot: f64,
    /// Half the two spreads together; infinite where a side is only a last trade.
    uncertainty: f64,
}

/// What an expiry's quotes say of its forward.
#[derive(Clone, Copy)]
struct ImpliedForward {
    /// ln(forward/spot)
    log_growth: f64,
    strikes: usize,
    is_firm: bool,
    /// Whether even one strike pins it down, by narrow quotes on both sides.
    is_tight: bool,
    /// About how far off it could be, in logs.
    error: f64,
    /// Where the spreads are too wide for their mids to mean much, the range that all of them allow.
    wide_band: Option<[f64; 2]>,
}

#[derive(Clone, Copy)]
struct ImpliedRate {
    rate: f64,
    std_error: f64,
}

/// A forward that parity gives, and that is in doubt.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DoubtedForward {
    pub expiry: Option<jiff::civil::Date>,
    pub days: u32,
    pub forward: f64,
    pub spot: f64,
    pub strikes: usize,
}

impl DoubtedForward {
    fn new(expiry: &Expiry, spot: f64, forward: f64, strikes: usize) -> Self {
        Self { expiry: expiry.date, days: expiry.tenor.days, forward, spot, strikes }
    }
}

/// Fills in, from put-call parity, the rates and forwards that would otherwise be assumed.
pub fn imply(contracts: &mut [Contract], quotes: &[Quote], notices: &mut Notices) {
    let mut slices = ExpirySlice::of_options(contracts);
    let mut previous: &[ExpirySlice] = &[];
    for chain in slices.chunk_by_mut(ExpirySlice::are_of_one_chain) {
        let synthetics: Vec<Vec<Synthetic>> =
            chain.iter().map(|slice| synthetics(contracts, quotes, slice)).collect();
        // At one time, the chain on VIX comes next after the index's.
        if previous.first().is_some_and(|slice| slice.expiry.at == chain[0].expiry.at) {
            borrow_rates(contracts, chain, previous);
        }
        imply_rates(contracts, chain, &synthetics, notices);
        imply_forwards(contracts, chain, &synthetics, notices);
        previous = chain;
    }
}

/// Options on VIX have too few strikes to give a good rate, so they take that of the index's nearest expiry.
fn borrow_rates(contracts: &mut [Contract], on_vix: &mut [ExpirySlice], on_index: &[ExpirySlice]) {
    for slice in on_vix {
        let distance = |other: &ExpirySlice| (other.expiry.tenor.years - slice.expiry.tenor.years).abs();
        let with_rates = on_index.iter().rev().filter(|other| other.carry.rate_source() != Source::Assumed);
        if let Some(nearest) = with_rates.min_by(|a, b| distance(a).total_cmp(&distance(b))) {
            slice.fill_rate(contracts, nearest.carry.rate(), nearest.carry.rate_source());
        }
    }
}

fn imply_rates(
    contracts: &mut [Contract],
    chain: &mut [ExpirySlice],
    synthetics: &[Vec<Synthetic>],
    notices: &mut Notices,
) {
    let own_rate = |(slice, synthetics): (&ExpirySlice, &Vec<Synthetic>)| {
        if slice.lacks_rate(contracts) { fit_rate(synthetics, slice.expiry.tenor.years) } else { None }
    };
    let own_rates: Vec<Option<ImpliedRate>> = chain.iter().zip(synthetics).map(own_rate).collect();
    let is_plausible = |implied: &ImpliedRate| PLAUSIBLE_RATES.contains(&implied.rate);
    let mut pooled = pool(own_rates.iter().flatten().copied());
    if let Some(ImpliedRate { rate, .. }) = pooled.take_if(|pooled| !is_plausible(pooled)) {
        notices.push(ChainNotice::ImplausibleRate { rate });
    }
    let years = chain.iter().map(|slice| slice.expiry.tenor.years);
    let readings = years.zip(&own_rates).filter_map(|(years, own)| {
        let own = own.filter(|own| is_plausible(own) || own.std_error >= OWN_RATE_ERROR)?;
        Some(ExpiryEstimate { years, value: own.rate, error: own.std_error })
    });
    let readings: Vec<ExpiryEstimate> = readings.collect();
    let rate_of = |own: Option<ImpliedRate>| {
        Some(own.filter(|own| own.std_error < OWN_RATE_ERROR && is_plausible(own)).or(pooled)?.rate)
    };
    let rates: Vec<Option<f64>> = own_rates.into_iter().map(rate_of).collect();
    let curve: Vec<(f64, f64)> = chain
        .iter()
        .zip(&rates)
        .filter_map(|(slice, rate)| Some((slice.expiry.tenor.years, (*rate)?)))
        .collect();
    let is_rough = smoothing::is_rough(&curve);
    for (slice, rate) in chain.iter_mut().zip(rates) {
        let Some(rate) = rate else { continue };
        let smooth = if is_rough { smoothing::rate(&readings, slice.expiry.tenor.years) } else { None };
        slice.fill_rate(
            contracts,
            smooth.filter(|rate| PLAUSIBLE_RATES.contains(rate)).unwrap_or(rate),
            Source::Parity,
        );
    }
}

/// Whether a rate and a yield could take the spot to this forward, give or take `slack`. VIX has no carry.
fn carry_explains(log_growth: f64, expiry: &Expiry, carry: Carry, slack: f64) -> bool {
    let rates =
        if carry.rate_source() == Source::Assumed { PLAUSIBLE_RATES } else { carry.rate()..=carry.rate() };
    let least = (rates.start() - MAX_YIELD) * expiry.tenor.years - slack;
    // Futures trade at a premium over the rate too, though a smaller one than any yield.
    let most = (rates.end() + 0.5 * MAX_YIELD) * expiry.tenor.years + slack;
    expiry.is_vix() || (least..=most).contains(&log_growth)
}

/// The notice for a forward that was given and that no carry explains, if the contract has one.
pub fn far_from_spot(contract: &Contract) -> Option<ChainNotice> {
    let carry = contract.carry();
    let is_far = contract.is_live()
        && carry.forward_source() == Source::Given
        && !carry_explains(carry.log_growth(), contract.expiry(), carry, FIRM_SLACK);
    let doubted = DoubtedForward::new(contract.expiry(), carry.spot(), carry.forward(), 0);
    is_far.then_some(ChainNotice::ForwardFarFromSpot { doubted })
}

/// The forwards of a chain that are in doubt, by cause.
#[derive(Default)]
struct ForwardDoubts {
    far: Option<ChainNotice>,
    contradicted: Option<ChainNotice>,
    thin: Vec<DoubtedForward>,
    rejected: Vec<DoubtedForward>,
}

impl ForwardDoubts {
    /// Returns whether the forward is to be trusted.
    fn judge(&mut self, implied: ImpliedForward, slice: &ExpirySlice, is_wanted: bool) -> bool {
        let ExpirySlice { expiry, carry, .. } = slice;
        let net_growth = implied.log_growth + (carry.spot() / carry.net_spot()).ln();
        let explains = |slack: f64| carry_explains(net_growth, expiry, *carry, slack);
        let is_trusted = implied.is_firm || explains(THIN_SLACK);
        let doubted = DoubtedForward::new(
            expiry,
            carry.spot(),
            carry.spot() * implied.log_growth.exp(),
            implied.strikes,
        );
        if !is_wanted {
            if implied.is_firm && self.contradicted.is_none() {
                self.contradicted = contradiction(slice, doubted);
            }
        } else if !is_trusted {
            self.rejected.push(doubted);
        } else if implied.is_firm && !explains(FIRM_SLACK) {
            self.far.get_or_insert(ChainNotice::ForwardFarFromSpot { doubted });
        } else if !implied.is_firm && !implied.is_tight {
            self.thin.push(doubted);
        }
        is_trusted
    }

    fn report(self, notices: &mut Notices) {
        let Self { far, contradicted, thin, rejected } = self;
        notices.extend(far.into_iter().chain(contradicted));
        notices.extend(thin.first().map(|&first| ChainNotice::ThinParity { expiries: thin.len(), first }));
        notices.extend(
            rejected.first().map(|&first| ChainNotice::ParityRejected { expiries: rejected.len(), first }),
        );
    }
}

fn imply_forwards(
    contracts: &mut [Contract],
    chain: &mut [ExpirySlice],
    synthetics: &[Vec<Synthetic>],
    notices: &mut Notices,
) {
    let mut doubts = ForwardDoubts::default();
    let own = |(slice, synthetics): (&ExpirySlice, &Vec<Synthetic>)| {
        implied_forward(synthetics, slice.carry.discount())
    };
    let mut implied: Vec<Option<ImpliedForward>> = chain.iter().zip(synthetics).map(own).collect();
    if !chain[0].expiry.is_vix() {
        steady_wide_forwards(chain, &mut implied);
    }
    let own_log_growth = |(slice, implied): (&ExpirySlice, Option<ImpliedForward>)| {
        let implied = implied?;
        doubts.judge(implied, slice, slice.lacks_forward(contracts)).then_some(implied.log_growth)
    };
    let trusted: Vec<Option<f64>> = chain.iter().zip(implied).map(own_log_growth).collect();
    doubts.report(notices);

    let knot = |(slice, own): (&ExpirySlice, &Option<f64>)| {
        Some(Knot { years: slice.expiry.tenor.years, log_growth: (*own)? })
    };
    let knots: Vec<Knot> = chain.iter().zip(&trusted).filter_map(knot).collect();
    let mut interpolated = 0;
    for (slice, own) in chain.iter_mut().zip(trusted) {
        let Some(log_growth) = own.or_else(|| between_expiries(&knots, slice)) else { continue };
        interpolated += usize::from(own.is_none() && slice.lacks_forward(contracts));
        let forward_over_spot = log_growth.exp();
        slice.fill_forward(contracts, &|spot| spot * forward_over_spot, Source::Parity);
    }
    notices.push_if(interpolated > 0, ChainNotice::ForwardsInterpolated { expiries: interpolated });
}

/// Where the request gave a forward or a yield, whether the quotes say otherwise.
fn contradiction(slice: &ExpirySlice, implied: DoubtedForward) -> Option<ChainNotice> {
    let carry = slice.carry;
    // A forward from a yield is grown at the rate only once that is settled.
    let stated = match carry.forward_source() {
        Source::DividendYield => carry.forward() / carry.discount(),
        _ => carry.forward(),
    };
    // Options on VIX have spreads of a percent of their future.
    let slack = if slice.expiry.is_vix() { FIRM_SLACK } else { FIRM_SCATTER };
    ((stated / implied.forward).ln().abs() > slack)
        .then_some(ChainNotice::ForwardContradicted { stated, implied })
}

/// An expiry whose forward is known.
#[derive(Clone, Copy)]
struct Knot {
    years: f64,
    log_growth: f64,
}

impl Knot {
    fn drift_to(self, later: Self) -> f64 {
        (later.log_growth - self.log_growth) / (later.years - self.years)
    }

    fn extended(self, drift: f64, years: f64) -> f64 {
        self.log_growth + drift * (years - self.years)
    }
}

/// ln(forward/spot) for an expiry without a forward of its own. One VIX future says nothing of another.
fn between_expiries(knots: &[Knot], slice: &ExpirySlice) -> Option<f64> {
    if slice.expiry.is_vix() {
        return None;
    }
    let first = *knots.first()?;
    let last = *knots.last()?;
    let years = slice.expiry.tenor.years;
    if let Some(around) = knots.windows(2).find(|pair| (pair[0].years..pair[1].years).contains(&years)) {
        return Some(around[0].extended(around[0].drift_to(around[1]), years));
    }
    let drift = if last.years - first.years >= LEAST_YEARS_OF_CARRY {
        first.drift_to(last)
    } else if last.years >= LEAST_YEARS_OF_CARRY {
        last.log_growth / last.years
    } else {
        slice.carry.rate()
    };
    let nearest = if years < first.years { first } else { last };
    Some(nearest.extended(drift, years))
}

/// Strikes with a firm quote on both sides, nearest the money first.
fn synthetics(contracts: &[Contract], quotes: &[Quote], slice: &ExpirySlice) -> Vec<Synthetic> {
    /// In logs. Further out, the option in the money is quoted too widely to say anything.
    const REACH: f64 = 0.35;
    #[derive(Clone, Copy)]
    struct ParitySide {
        mid: f64,
        half_spread: f64,
    }
    let mut by_strike = BTreeMap::<u64, ([Option<ParitySide>; 2], f64)>::new();
    for &row in &slice.rows {
        let quote = &quotes[row];
        if let Some(mid) = quote.mid()
            && !quote.has_zero_bid()
            && !quote.twin.as_ref().is_some_and(|twin| twin.is_at_floor)
        {
            let half_spread = quote.spread().map_or(f64::INFINITY, |(bid, ask)| 0.5 * (ask - bid));
            let (sides, _) =
                by_strike.entry(quote.strike.to_bits()).or_insert(([None; 2], contracts[row].spot()));
            sides[usize::from(quote.kind == OptionType::Put)] = Some(ParitySide { mid, half_spread });
        }
    }
    let synthetic = |(strike, ([call, put], spot)): (u64, ([Option<ParitySide>; 2], f64))| {
        let call = call?;
        let put = put?;
        let uncertainty = call.half_spread + put.half_spread;
        Some(Synthetic {
            strike: f64::from_bits(strike),
            call_less_put: call.mid - put.mid,
            spot,
            uncertainty,
        })
    };
    let mut synthetics: Vec<Synthetic> = by_strike.into_iter().filter_map(synthetic).collect();
    if slice.expiry.is_vix() {
        // A VIX future can be far from VIX, so its money is where the call and the put are closest.
        let closest =
            synthetics.iter().min_by(|a, b| a.call_less_put.abs().total_cmp(&b.call_less_put.abs()));
        let future = closest.map_or(0.0, |closest| closest.strike);
        sort_by_float(&mut synthetics, |own| (own.strike - future).abs());
    } else {
        synthetics.retain(|own| (own.strike / own.spot).ln().abs() < REACH);
        sort_by_float(&mut synthetics, |own| (own.strike - own.spot).abs());
    }
    synthetics.truncate(STRIKES_FOR_RATE);
    synthetics
}

/// The median slope over pairs of strikes half the sample apart, which stale quotes barely move. Each pair is a box
/// spread, whose price over its width is the discount factor.
fn fit_rate(synthetics: &[Synthetic], years: f64) -> Option<ImpliedRate> {
    /// The median absolute deviation of a normal law is its standard deviation over this.
    const DEVIATIONS_A_MEDIAN: f64 = 1.4826;
    /// Differencing doubles a standard error, as each box takes two strikes, and a median adds a quarter.
    const ERROR_MULTIPLE: f64 = 2.5;
    /// As a share of the spot. Quotes that are rounded to a tick can line up exactly.
    const LEAST_SCATTER: f64 = 5e-6;
    if synthetics.len() < 3 {
        return None;
    }
    // Taking out each row's spot keeps an index that moved during the snapshot out of the slope.
    let mut points: Vec<(f64, f64)> =
        synthetics.iter().map(|own| (own.strike, own.call_less_put - own.spot)).collect();
    sort_by_float(&mut points, |(strike, _)| *strike);
    let boxes = points.iter().zip(&points[points.len() / 2..]);
    let discount =
        median(&mut boxes.clone().map(|(low, high)| (low.1 - high.1) / (high.0 - low.0)).collect::<Vec<_>>());
    let width = median(&mut boxes.map(|(low, high)| high.0 - low.0).collect::<Vec<_>>());

    let mut intercepts: Vec<f64> = points.iter().map(|(strike, value)| value + discount * strike).collect();
    let centre = median(&mut intercepts);
    let mut distances: Vec<f64> = intercepts.iter().map(|intercept| (intercept - centre).abs()).collect();
    let scatter = (DEVIATIONS_A_MEDIAN * median(&mut distances)).max(LEAST_SCATTER * synthetics[0].spot);
    let std_error = ERROR_MULTIPLE * scatter / (width * (synthetics.len() as f64).sqrt() * years);
    let rate = -discount.ln() / years;
    (rate.abs() < 1.0).then_some(ImpliedRate { rate, std_error })
}

/// The mean, with each rate weighed by the inverse of its variance.
fn pool(rates: impl Iterator<Item = ImpliedRate>) -> Option<ImpliedRate> {
    let mut weighted_sum = 0.0;
    let mut total_weight: f64 = 0.0;
    for ImpliedRate { rate, std_error } in rates {
        weighted_sum += rate / std_error.powi(2);
        total_weight += std_error.powi(-2);
    }
    let pooled = ImpliedRate { rate: weighted_sum / total_weight, std_error: total_weight.sqrt().recip() };
    (pooled.std_error < POOLED_RATE_ERROR).then_some(pooled)
}

/// The median over the strikes nearest the money.
fn implied_forward(synthetics: &[Synthetic], discount: f64) -> Option<ImpliedForward> {
    let near = &synthetics[..synthetics.len().min(STRIKES_FOR_FORWARD)];
    let mut ratios: Vec<f64> =
        near.iter().map(|own| (own.strike + own.call_less_put / discount) / own.spot).collect();
    let ratio = median(&mut ratios);
    let agreeing = ratios.iter().filter(|own| (*own - ratio).abs() < FIRM_SCATTER).count();
    let is_firm = agreeing >= FIRM_STRIKES && 2 * agreeing > near.len();
    let is_tight =
        agreeing == near.len() && near.iter().any(|own| own.uncertainty < 0.5 * THIN_SLACK * own.spot);
    let mut implied = ImpliedForward {
        log_growth: finite(ratio.ln())?,
        strikes: near.len(),
        is_firm,
        is_tight,
        error: median(&mut near.iter().map(|own| own.uncertainty / own.spot).collect::<Vec<_>>()),
        wide_band: None,
    };
    if implied.error > WIDE_SPREAD {
        let bound = |own: &Synthetic, side: f64| {
            (own.strike + (own.call_less_put + side * own.uncertainty) / discount) / own.spot
        };
        let low = synthetics.iter().map(|own| bound(own, -1.0)).fold(0.0, f64::max).ln();
        let high = synthetics.iter().map(|own| bound(own, 1.0)).fold(f64::INFINITY, f64::min).ln();
        if low.is_finite() && high.is_finite() && low < high {
            let is_firm = synthetics.len() >= FIRM_STRIKES;
            implied = ImpliedForward {
                log_growth: 0.5 * (low + high),
                error: 0.5 * (high - low),
                wide_band: Some([low, high]),
                is_firm,
                ..implied
            };
        }
    }
    Some(implied)
}

/// Moves each forward that only wide spreads bound onto the line through all the chain's, as far as they allow.
fn steady_wide_forwards(chain: &[ExpirySlice], implied: &mut [Option<ImpliedForward>]) {
    let reading = |(slice, own): (&ExpirySlice, &Option<ImpliedForward>)| {
        own.map(|own| ExpiryEstimate {
            years: slice.expiry.tenor.years,
            value: own.log_growth,
            error: own.error,
        })
    };
    let readings: Vec<ExpiryEstimate> = chain.iter().zip(&*implied).filter_map(reading).collect();
    for (slice, own) in chain.iter().zip(implied) {
        if let Some(ImpliedForward { log_growth, wide_band: Some([low, high]), .. }) = own
            && let Some(smooth) =
                smoothing::log_growth(&readings, slice.carry.rate(), slice.expiry.tenor.years)
        {
            *log_growth = smooth.clamp(*low, *high);
        }
    }
}
