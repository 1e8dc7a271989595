//! The forward of an expiry that has puts below the money and calls above it, and no strike with both.
//!
//! Against a forward that is too low by ΔF, calls look dear and puts cheap, and the smile jumps at the money by
//! discount·ΔF/vega. The forward is the one that closes that jump.

use nalgebra::{DMatrix, DVector};

use super::contract::{Contract, Source, by_expiry};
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
    for members in by_expiry(contracts) {
        let is_open = |&index: &usize| {
            contracts[index].forward_source == Source::Assumed && (on_index || contracts[index].is_vix)
        };
        let Some(growth) = members.iter().all(is_open).then(|| growth(contracts, quotes, &members)).flatten()
        else {
            continue;
        };
        for index in members {
            let contract = &mut contracts[index];
            (contract.forward, contract.forward_source) = (contract.spot * growth, Source::Parity);
        }
        expiries += 1;
    }
    notices.push_if(expiries > 0, ChainNotice::ForwardsSpliced { expiries });
}

/// Forward over spot.
fn growth(contracts: &[Contract], quotes: &[Quote], members: &[usize]) -> Option<f64> {
    let side = |kind: OptionType| {
        let firm =
            members.iter().filter(|&&index| contracts[index].kind == kind && !quotes[index].has_zero_bid());
        let mut mids: Vec<(Contract, f64)> =
            firm.filter_map(|&index| Some((contracts[index], quotes[index].mid()?))).collect();
        sort_by_float(&mut mids, |(contract, _)| contract.sign() * contract.strike);
        mids.get(..STRIKES).map(<[_]>::to_vec)
    };
    let (puts, calls) = (side(OptionType::Put)?, side(OptionType::Call)?);
    let (first, is_apart) = (calls[0].0, puts[0].0.strike < calls[0].0.strike);
    // VIX's level says little of its future, which lies about where the puts end and the calls begin.
    let start = if first.is_vix { 0.5 * (puts[0].0.strike + first.strike) / first.spot } else { 1.0 };
    let (nearest, mut growth) = ([puts, calls].concat(), start);
    for _ in 0..ROUNDS {
        let against = |contract: &Contract| Contract { forward: contract.spot * growth, ..*contract };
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
        let (jump, at_the_money) = (fitted[0], Contract { strike: first.spot * growth, ..against(&first) });
        growth += jump * at_the_money.black_vega(fitted[1]) / (first.discount * first.spot);
    }
    let reach = if first.is_vix { VIX_SLACK } else { SPOT_SLACK + MOST_CARRY * first.tenor.years };
    (is_apart && (growth / start).ln().abs() < reach).then_some(growth)
}
