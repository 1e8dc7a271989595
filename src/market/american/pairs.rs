//! Put-call parity with early exercise: what one expiry's calls and puts of equal strikes say of its forward and rate.
//!
//! ```text
//! call − put = discount·(forward − strike) + the call's premium − the put's premium
//! ```
//!
//! Both premiums are at the volatility of whichever is out of the money. They depend on the rate and the borrow, which
//! is how the quotes still fix a rate that the slope in the strike no longer gives.

use std::collections::BTreeMap;

use jiff::civil::Date;
use nalgebra::{Matrix2, Matrix4, Vector2, Vector4};

use super::EarlyExercise;
use crate::error::Stopped;
use crate::market::calendar::Calendar;
use crate::market::carry::{Carry, Source};
use crate::market::contract::Contract;
use crate::market::dividends::{Payment, present_value};
use crate::market::expiry::{Expiry, ExpirySlice};
use crate::market::instrument::Exercise;
use crate::market::quote::Quote;
use crate::numerics::order::{sort_by_float, thinned};
use crate::numerics::stats::{finite, median};

/// The last round's premium may be too large, so a twin is taken to be at least this share of its quote.
const LEAST_TWIN: f64 = 0.05;

/// A call and a put of one strike.
#[derive(Clone)]
struct CallAndPut {
    contracts: [Contract; 2],
    mids: [f64; 2],
    /// About how far the difference of their mids may be from the truth.
    error: f64,
    /// The premiums at the last carry that was tried.
    premiums: [f64; 2],
}

/// One expiry's pairs, and the carry that they have been fitted to so far.
#[derive(Clone)]
pub(super) struct PairedExpiry {
    pub expiry: Expiry,
    /// The session in which it settles.
    pub day: Date,
    pairs: Vec<CallAndPut>,
    pub ln_forward: f64,
    pub rate: f64,
    /// The standard error of `ln_forward`, given the rate.
    pub error: f64,
}

/// The spots at which a chain is valued.
#[derive(Clone, Copy)]
pub(super) struct ChainSpot {
    /// The usual one of its rows, each of which keeps its proportion to this.
    pub stated: f64,
    pub implied: f64,
}

/// The share by which dividends are bumped.
pub(super) const OF_DIVIDENDS: f64 = 0.05;

/// The weighted sums of Gauss and Newton for one expiry: in its log forward and its rate, and then in the logs of the
/// spot and of the dividends.
#[derive(Clone, Copy, Default)]
pub(super) struct CarryEquations {
    curvature: Matrix4<f64>,
    gradient: Vector4<f64>,
    /// The sum of Cauchy's loss.
    pub loss: f64,
}

/// The equations in the spot and the dividends alone, once the forward follows them.
pub(super) struct ProfiledEquations {
    pub curvature: Matrix2<f64>,
    pub gradient: Vector2<f64>,
    pub forward_slopes: Vector2<f64>,
}

impl CarryEquations {
    /// The step in the rate that this expiry alone would take, and its standard error.
    pub fn rate_step(&self) -> Option<(f64, f64)> {
        let Self { curvature, gradient, .. } = self;
        let along = curvature[(0, 1)] / curvature[(0, 0)];
        let precision = curvature[(1, 1)] - along * curvature[(0, 1)];
        (precision > 1e-9 * curvature[(1, 1)])
            .then(|| ((gradient[1] - along * gradient[0]) / precision, precision.sqrt().recip()))
    }

    /// What a step in the forward alone would take off the loss.
    pub fn gain(&self) -> f64 {
        finite(self.gradient[0].powi(2) / self.curvature[(0, 0)]).unwrap_or(0.0)
    }

    /// After this step in the rate.
    pub fn profiled(&self, rate_step: f64) -> ProfiledEquations {
        let gradient = self.gradient - self.curvature.column(1) * rate_step;
        let with_forward = self.curvature.fixed_view::<2, 1>(2, 0);
        let forward_slopes = with_forward.map(|own| finite(-own / self.curvature[(0, 0)]).unwrap_or(0.0));
        ProfiledEquations {
            curvature: self.curvature.fixed_view::<2, 2>(2, 2) + forward_slopes * with_forward.transpose(),
            gradient: gradient.fixed_rows::<2>(2) + forward_slopes * gradient[0],
            forward_slopes,
        }
    }
}

impl PairedExpiry {
    /// A sample of the slice's pairs, priced as `exercise` if that is given; `None` if it has none.
    pub fn new(
        slice: &ExpirySlice,
        contracts: &[Contract],
        quotes: &[Quote],
        spot: f64,
        exercise: Option<Exercise>,
        calendar: &Calendar,
    ) -> Option<Self> {
        /// So many nearest the money fix the forward, and so many more, out to this many total volatilities, the rate.
        const NEAREST: usize = 4;
        const FURTHER: usize = 10;
        const REACH: f64 = 3.0;
        /// A mid is off by about this share of its half spread, a bare price by this share of itself, and any by this
        /// share of the spot.
        const OF_HALF_SPREAD: f64 = 0.5;
        const OF_BARE_PRICE: f64 = 0.005;
        const OF_SPOT: f64 = 2e-5;
        let mut by_strike = BTreeMap::<u64, [Option<usize>; 2]>::new();
        for &row in slice
            .rows
            .iter()
            .filter(|&&row| quotes[row].listed_mid().is_some() && !quotes[row].has_zero_bid())
        {
            by_strike.entry(quotes[row].strike.to_bits()).or_default()
                [usize::from(contracts[row].is_put())] = Some(row);
        }
        let pair = |[call, put]: [Option<usize>; 2]| {
            let rows = [call?, put?];
            let mids = rows.map(|row| quotes[row].listed_mid().unwrap_or_default());
            let errors = [0, 1].map(|side| {
                quotes[rows[side]]
                    .listed_spread()
                    .map_or(OF_BARE_PRICE * mids[side], |(bid, ask)| OF_HALF_SPREAD * 0.5 * (ask - bid))
            });
            let contracts = rows.map(|row| {
                exercise.map_or(contracts[row], |exercise| contracts[row].with_exercise(exercise))
            });
            Some(CallAndPut {
                contracts,
                mids,
                error: errors[0].hypot(errors[1]) + OF_SPOT * spot,
                premiums: [0.0; 2],
            })
        };
        let mut pairs: Vec<CallAndPut> = by_strike.into_values().filter_map(pair).collect();
        let strike = |pair: &CallAndPut| pair.contracts[0].strike();
        sort_by_float(&mut pairs, |pair| (strike(pair) / spot).ln().abs());
        let near = &pairs[..pairs.len().min(2 * NEAREST + 1)];
        let forward = median(
            &mut near.iter().map(|pair| strike(pair) + pair.mids[0] - pair.mids[1]).collect::<Vec<_>>(),
        );
        let ln_forward = finite(forward.ln())?;
        // A straddle at the money is worth 0.8 total volatilities.
        let total_vol = median(
            &mut near.iter().map(|pair| (pair.mids[0] + pair.mids[1]) / (0.8 * forward)).collect::<Vec<_>>(),
        );
        let mut further = pairs.split_off(pairs.len().min(NEAREST));
        further.retain(|pair| (strike(pair).ln() - ln_forward).abs() < REACH * total_vol);
        sort_by_float(&mut further, strike);
        pairs.extend(thinned(&further, FURTHER));
        let expiry = slice.expiry;
        let day = match expiry.date {
            Some(date) => calendar.on_or_before(date),
            None => calendar
                .sessions_after(expiry.at.date)
                .take(expiry.tenor.days as usize)
                .last()
                .unwrap_or(expiry.at.date),
        };
        Some(Self { expiry, day, pairs, ln_forward, rate: slice.carry.rate(), error: f64::INFINITY })
    }

    /// Takes a step of its equations, with this one in the rate as far as that may go, which it returns.
    pub fn step(&mut self, equations: &CarryEquations, rate_step: f64) -> f64 {
        /// No round moves a rate by more. A log forward may move by this too, and by the second for each year.
        const LONGEST_STEP: f64 = 0.03;
        const FOR_A_YEAR: f64 = 0.2;
        let CarryEquations { curvature, gradient, .. } = equations;
        let rate_step = rate_step.clamp(-LONGEST_STEP, LONGEST_STEP);
        self.rate += rate_step;
        if let Some(step) = finite((gradient[0] - curvature[(0, 1)] * rate_step) / curvature[(0, 0)]) {
            let longest = LONGEST_STEP + FOR_A_YEAR * self.expiry.tenor.years;
            self.ln_forward += step.clamp(-longest, longest);
            self.error = curvature[(0, 0)].sqrt().recip();
        }
        rate_step
    }

    /// The spot that its lowest strikes imply, and by how much that is above what its highest do, if it plainly is.
    pub fn dividend_in_deep_calls(&self) -> Option<(f64, f64)> {
        const AT_EACH_END: usize = 3;
        /// In errors of a pair.
        const PLAINLY: f64 = 1.5;
        let mut pairs: Vec<&CallAndPut> = self.pairs.iter().collect();
        sort_by_float(&mut pairs, |pair| pair.contracts[0].strike());
        let (lowest, rest) = pairs.split_at_checked(AT_EACH_END)?;
        let highest = &rest[rest.len().checked_sub(AT_EACH_END)?..];
        let typical = |pairs: &[&CallAndPut], of: &dyn Fn(&CallAndPut) -> f64| {
            median(&mut pairs.iter().map(|pair| of(pair)).collect::<Vec<_>>())
        };
        let spot = |pair: &CallAndPut| pair.contracts[0].strike() + pair.mids[0] - pair.mids[1];
        let amount = typical(lowest, &spot) - typical(highest, &spot);
        (amount > PLAINLY * typical(lowest, &|pair| pair.error)).then(|| (typical(lowest, &spot), amount))
    }

    /// The number of its pairs.
    pub fn len(&self) -> usize {
        self.pairs.len()
    }

    /// A pair's call and put at this expiry's carry, moved by a `bump` of its log forward, its rate and its log spot.
    fn carried(
        &self,
        pair: &CallAndPut,
        spot: ChainSpot,
        payments: &[Payment],
        bump: [f64; 3],
    ) -> [Contract; 2] {
        let years = self.expiry.tenor.years;
        let rate = self.rate + bump[1];
        let proportion = pair.contracts[0].spot() / spot.stated;
        let carry = Carry::none(proportion * spot.implied * bump[2].exp())
            .with_rate(rate, years, Source::Parity)
            .with_forward(proportion * (self.ln_forward + bump[0]).exp(), Source::Parity)
            .with_escrow(present_value(payments, rate * years));
        pair.contracts.map(|contract| contract.with_carry(carry))
    }

    /// Large beside the rough grid's error, and small beside the curvature of a premium.
    fn bumps(&self) -> [f64; 4] {
        let of_level = 0.002 * self.expiry.tenor.years.clamp(0.05, 1.0);
        [of_level, 0.002, of_level, OF_DIVIDENDS]
    }
}

/// Each expiry's equations at its present carry. A pair loses half its weight at `scale` times its error. Only with
/// `larger` dividends, bumped by [`OF_DIVIDENDS`], do they have slopes in the spot and the dividends.
pub(super) fn linearise(
    expiries: &mut [PairedExpiry],
    spot: ChainSpot,
    exercise: EarlyExercise,
    larger: Option<EarlyExercise>,
    scale: f64,
) -> Result<Vec<CarryEquations>, Stopped> {
    let mut volatilities = Vec::new();
    // Every pair's call and put in turn, with their premiums, after the bump of one unknown or of none.
    let mut priced = |exercise: EarlyExercise, unknown: Option<usize>| -> Result<Vec<[f64; 2]>, Stopped> {
        let mut options = Vec::new();
        for expiry in &*expiries {
            let payments = exercise.dividends.before(&expiry.expiry, exercise.calendar);
            let bump = std::array::from_fn(|at| if unknown == Some(at) { expiry.bumps()[at] } else { 0.0 });
            for pair in &expiry.pairs {
                let carried = expiry.carried(pair, spot, &payments, bump);
                if unknown.is_none() {
                    let outside = usize::from(!carried[0].is_out_of_the_money());
                    let twin =
                        (pair.mids[outside] - pair.premiums[outside]).max(LEAST_TWIN * pair.mids[outside]);
                    volatilities.push(carried[outside].implied_vol(twin).ok());
                }
                options.extend(carried.map(|contract| (contract, volatilities[options.len() / 2])));
            }
        }
        let premiums = exercise.roughly().premiums(&options)?;
        Ok(options
            .iter()
            .zip(premiums)
            .map(|((contract, _), premium)| [contract.price(0.0), premium.value])
            .collect())
    };
    let fair = priced(exercise, None)?;
    let mut bumped = vec![priced(exercise, Some(0))?, priced(exercise, Some(1))?];
    if let Some(larger) = larger {
        bumped.push(priced(exercise, Some(2))?);
        if larger.dividends != exercise.dividends {
            bumped.push(priced(larger, Some(3))?);
        }
    }
    let call_less_put = |priced: &[[f64; 2]], call: usize| {
        priced[call].iter().sum::<f64>() - priced[call + 1].iter().sum::<f64>()
    };
    let mut calls = (0..).step_by(2);
    let equations = |expiry: &mut PairedExpiry| {
        let bumps = expiry.bumps();
        let mut sums = CarryEquations::default();
        for (pair, call) in expiry.pairs.iter_mut().zip(&mut calls) {
            let own = call_less_put(&fair, call);
            let slope = |at: usize, _| {
                bumped
                    .get(at)
                    .map_or(0.0, |bumped| (call_less_put(bumped, call) - own) / bumps[at] / pair.error)
            };
            let slopes = Vector4::from_fn(slope);
            let residual = (pair.mids[0] - pair.mids[1] - own) / pair.error;
            let weight = (1.0 + (residual / scale).powi(2)).recip();
            sums.curvature += weight * slopes * slopes.transpose();
            sums.gradient += weight * residual * slopes;
            sums.loss += residual.powi(2).ln_1p();
            pair.premiums = [fair[call][1], fair[call + 1][1]];
        }
        sums
    };
    Ok(expiries.iter_mut().map(equations).collect())
}
