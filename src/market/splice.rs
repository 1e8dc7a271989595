//! The forward of an expiry that has puts below the money and calls above it, and no strike with both.
//!
//! Against a forward that is too low by ΔF, calls look dear and puts cheap, and the smile jumps at the money by
//! discount·ΔF/vega. The forward is the one that closes that jump.

use nalgebra::{DMatrix, DVector};

use super::carry::Source;
use super::contract::Contract;
use super::expiry::ExpirySlice;
use super::quote::{OptionType, Quote};
use crate::market::notice::ChainNotice;
use crate::notice::Notices;
use crate::numerics::order::sort_by_float;
use crate::numerics::regression::least_squares;

/// Strikes on each side, through which one parabola and the jump are fitted.
const STRIKES: usize = 3;

/// Each round takes out all but a few percent of the error.
const ROUNDS: usize = 5;

/// As in parity: a spot may be this far off, and a year's carry is no larger than this.
const SPOT_SLACK: f64 = 0.02;
const MOST_CARRY: f64 = 0.2;
/// A VIX future is within a strike or two of where the sides meet.
const VIX_SLACK: f64 = 0.1;

/// Fills in the VIX futures, and if `on_index` the index's forwards, that would otherwise be assumed.
pub fn imply(contracts: &mut [Contract], quotes: &[Quote], on_index: bool, notices: &mut Notices) {
    let mut expiries = 0;
    for mut slice in ExpirySlice::of_options(contracts) {
        let is_wanted = (on_index || slice.expiry.is_vix())
            && slice.rows.iter().all(|&row| contracts[row].forward_source() == Source::Assumed);
        if is_wanted && let Some(ratio) = forward_over_spot(contracts, quotes, &slice) {
            slice.fill_forward(contracts, &|spot| spot * ratio, Source::Parity);
            expiries += 1;
        }
    }
    notices.push_if(expiries > 0, ChainNotice::ForwardsSpliced { expiries });
}

fn forward_over_spot(contracts: &[Contract], quotes: &[Quote], slice: &ExpirySlice) -> Option<f64> {
    let side = |kind: OptionType| {
        let firm = slice.rows.iter().filter(|&&row| quotes[row].kind == kind && !quotes[row].has_zero_bid());
        let mut mids: Vec<(Contract, f64)> =
            firm.filter_map(|&row| Some((contracts[row], quotes[row].mid()?))).collect();
        sort_by_float(&mut mids, |(contract, _)| contract.sign() * contract.strike());
        mids.get(..STRIKES).map(<[_]>::to_vec)
    };
    let puts = side(OptionType::Put)?;
    let calls = side(OptionType::Call)?;
    let highest_put = puts[0].0;
    let lowest_call = calls[0].0;
    let spot = lowest_call.spot();
    // VIX's level says little of its future, which lies about where the puts end and the calls begin.
    let start =
        if slice.expiry.is_vix() { 0.5 * (highest_put.strike() + lowest_call.strike()) / spot } else { 1.0 };
    let nearest = [puts, calls].concat();
    let mut ratio = start;
    for _ in 0..ROUNDS {
        let against = |contract: &Contract| contract.with_forward(contract.spot() * ratio);
        let volatilities: Vec<f64> = nearest
            .iter()
            .map(|(contract, mid)| against(contract).implied_vol(*mid).ok())
            .collect::<Option<_>>()?;
        let regressors = |(contract, _): &(Contract, f64)| {
            let k = against(contract).log_strike();
            [0.5 * contract.sign(), 1.0, k, k * k]
        };
        let design = DMatrix::from_row_iterator(nearest.len(), 4, nearest.iter().flat_map(regressors));
        let fitted = least_squares(&design, &DVector::from_vec(volatilities))?;
        let jump = fitted[0];
        let atm_volatility = fitted[1];
        let vega = against(&lowest_call).with_strike(spot * ratio).black_vega(atm_volatility);
        ratio += jump * vega / (lowest_call.discount() * spot);
    }
    let reach =
        if slice.expiry.is_vix() { VIX_SLACK } else { SPOT_SLACK + MOST_CARRY * slice.expiry.tenor.years };
    (highest_put.strike() < lowest_call.strike() && (ratio / start).ln().abs() < reach).then_some(ratio)
}
