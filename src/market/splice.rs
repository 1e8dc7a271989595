//! The forward of an expiry that has puts below the money and calls above it, and no strike with both.
//!
//! Against a forward that is too low by ΔF, calls look dear and puts cheap, and the smile jumps at the money by
//! discount·ΔF/vega. The forward is the one that closes that jump.

use nalgebra::{DMatrix, DVector};

use super::contract::{Contract, Source, by_expiry};
use super::quote::{OptionType, Quote};
use crate::notice::Notice;
use crate::numerics::regression::least_squares;

/// Strikes on each side, through which one parabola and the jump are fitted.
const STRIKES: usize = 3;

/// Each round takes out all but a few percent of the error.
const ROUNDS: usize = 5;

/// As in parity: a spot may be this far off, and a year's carry is no larger than this.
const SPOT_SLACK: f64 = 0.02;
const MOST_CARRY: f64 = 0.2;

/// Fills in the forwards that would otherwise be assumed.
pub fn imply(contracts: &mut [Contract], quotes: &[Quote], notices: &mut Vec<Notice>) {
    let mut expiries = 0;
    for members in by_expiry(contracts) {
        let is_open =
            |&index: &usize| contracts[index].forward_source == Source::Assumed && !contracts[index].is_vix;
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
    notices.extend((expiries > 0).then_some(Notice::ForwardsSpliced { expiries }));
}

/// Forward over spot.
fn growth(contracts: &[Contract], quotes: &[Quote], members: &[usize]) -> Option<f64> {
    let side = |kind: OptionType| {
        let firm =
            members.iter().filter(|&&index| contracts[index].kind == kind && !quotes[index].has_zero_bid());
        let mut mids: Vec<(Contract, f64)> =
            firm.filter_map(|&index| Some((contracts[index], quotes[index].mid()?))).collect();
        mids.sort_by(|a, b| (a.0.sign() * a.0.strike).total_cmp(&(b.0.sign() * b.0.strike)));
        mids.get(..STRIKES).map(<[_]>::to_vec)
    };
    let (puts, calls) = (side(OptionType::Put)?, side(OptionType::Call)?);
    let (first, is_apart) = (calls[0].0, puts[0].0.strike < calls[0].0.strike);
    let nearest = [puts, calls].concat();
    let mut growth = 1.0;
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
    (is_apart && growth.ln().abs() < SPOT_SLACK + MOST_CARRY * first.tenor.years).then_some(growth)
}
