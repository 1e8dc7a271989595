//! Implied volatility on a grid of maturities by moneyness, strike or delta.

use super::Valuation;
use super::error::Result;
use crate::market::contract::Contract;
use crate::market::quote::{OptionType, Status};
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::Settings;
use crate::pricing::chain::{self, Priced};
use crate::pricing::delta_strikes::strike_at_deltas;

/// What a smile's points are.
#[derive(Clone, Copy, PartialEq)]
pub enum Axis {
    /// Strike over spot.
    Moneyness,
    Strikes,
    /// Black's forward deltas, negative for puts.
    Deltas,
}

/// One point of a surface.
pub struct SurfacePoint {
    /// Out of the money, unless a delta chose it.
    pub contract: Contract,
    pub priced: Priced,
    /// Whether any strike has the delta that was asked for.
    pub has_strike: bool,
}

impl Valuation {
    /// By maturity, and then by point. Each maturity is any contract on the index that has it.
    pub fn surface(
        &self,
        maturities: &[Contract],
        axis: Axis,
        points: &[f64],
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Vec<SurfacePoint>> {
        let option = |maturity: &Contract, point: f64| {
            let strike = if axis == Axis::Strikes { point } else { point.abs() * maturity.spot() };
            let is_put = if axis == Axis::Deltas { point < 0.0 } else { strike < maturity.forward() };
            maturity.with_option(if is_put { OptionType::Put } else { OptionType::Call }, strike)
        };
        let mut contracts: Vec<Contract> = maturities
            .iter()
            .flat_map(|maturity| points.iter().map(|point| option(maturity, *point)))
            .collect();
        let engine = &self.index_engine();
        let have_strikes = match axis {
            Axis::Deltas => {
                strike_at_deltas(engine, &mut contracts, &points.repeat(maturities.len()), settings, watch)?
            }
            _ => vec![true; contracts.len()],
        };
        let (priced, _) = chain::price(engine, &contracts, settings, watch, notices)?;
        self.extrapolated(&contracts, notices);
        let point = |((contract, priced), has_strike): ((Contract, Priced), bool)| {
            let status = if contract.is_live() { Status::BelowResolution } else { priced.status };
            SurfacePoint {
                contract,
                priced: if has_strike { priced } else { Priced { status, ..Priced::default() } },
                has_strike,
            }
        };
        Ok(contracts.into_iter().zip(priced).zip(have_strikes).map(point).collect())
    }
}
