//! Adds early exercise to the prices and the Greeks that an engine gives for European twins.

use super::Valuation;
use super::error::Result;
use super::prices::Figures;
use crate::market::american::{EarlyExercise, Premium};
use crate::market::contract::Contract;
use crate::market::dividends::present_value;
use crate::notice::Notices;
use crate::numerics::latest::Latest;
use crate::numerics::stats::finite;
use crate::numerics::watch::Watch;
use crate::pricing::Settings;
use crate::pricing::chain::{self, Greeks, Priced};
use crate::pricing::engine::Engine;
use crate::pricing::hedge::{self, Hedge};

/// An engine for the twins, with what early exercise needs beside it.
pub(super) struct WithExercise<'a> {
    engine: &'a dyn Engine,
    exercise: EarlyExercise<'a>,
    valuation: &'a Valuation,
    settings: Settings,
    watch: &'a Watch,
}

/// How a twin's volatility moves with the log of its forward.
#[derive(Clone, Copy, Default)]
struct SmileSlopes {
    first: f64,
    second: f64,
}

impl Valuation {
    pub(super) fn with_exercise<'a>(
        &'a self,
        engine: &'a dyn Engine,
        settings: &Settings,
        watch: &'a Watch,
    ) -> WithExercise<'a> {
        let exercise = EarlyExercise::new(&self.dividends, &self.market.calendar, watch);
        WithExercise {
            engine,
            exercise,
            valuation: self,
            settings: Settings { greeks: false, wings: true, ..*settings },
            watch,
        }
    }
}

impl WithExercise<'_> {
    /// Each contract's price, whatever its exercise.
    pub fn prices(&self, contracts: &[Contract], notices: &mut Notices) -> Result<Vec<f64>> {
        let (mut priced, _) = chain::price(self.engine, contracts, &self.settings, self.watch, notices)?;
        self.add_to_prices(contracts, &mut priced)?;
        Ok(contracts
            .iter()
            .zip(priced)
            .map(|(contract, own)| own.price.unwrap_or_else(|| contract.price(0.0)))
            .collect())
    }

    /// Makes the twins' prices the American ones, and returns each premium. Empty if no contract is American.
    pub fn add_to_prices(&self, contracts: &[Contract], priced: &mut [Priced]) -> Result<Vec<Premium>> {
        if !contracts.iter().any(Contract::is_american) {
            return Ok(Vec::new());
        }
        let mut premiums = self.exercise.premiums(&self.at_own_volatility(contracts, priced)?)?;
        for ((contract, own), premium) in contracts
            .iter()
            .zip(priced)
            .zip(&mut premiums)
            .filter(|((contract, _), _)| contract.is_american())
        {
            let twin = own.price.unwrap_or_default();
            let price = premium.price(contract, twin);
            premium.value = price - twin;
            own.price = Some(price);
        }
        Ok(premiums)
    }

    /// Each American option with its twin's volatility, or that at the money where the twin's cannot be resolved.
    fn at_own_volatility(
        &self,
        contracts: &[Contract],
        priced: &[Priced],
    ) -> Result<Vec<(Contract, Option<f64>)>> {
        let mut options: Vec<_> =
            contracts.iter().zip(priced).map(|(contract, own)| (*contract, own.implied_vol)).collect();
        let lacking: Vec<&mut (Contract, Option<f64>)> = options
            .iter_mut()
            .filter(|(contract, volatility)| contract.is_american() && volatility.is_none())
            .collect();
        if !lacking.is_empty() {
            let central: Vec<Contract> =
                lacking.iter().map(|(contract, _)| contract.with_strike(contract.forward())).collect();
            for (option, volatility) in lacking.into_iter().zip(hedge::volatilities(
                self.engine,
                &central,
                &self.settings,
                self.watch,
            )?) {
                option.1 = volatility.or(Some(0.0));
            }
        }
        Ok(options)
    }

    /// Makes the twins' Greeks and hedges the American ones. `hedged_at` is the volatility of each row's hedge.
    pub fn add_to_greeks(
        &self,
        contracts: &[Contract],
        figures: &mut Figures,
        hedged_at: &[Option<f64>],
    ) -> Result<()> {
        /// Large beside the grid's error, and small beside the curvature of a premium.
        const OF_VOLATILITY: f64 = 0.02;
        const OF_RATE: f64 = 0.001;
        self.add_dividends_to_rho(contracts, &mut figures.greeks);
        if figures.premiums.is_empty() {
            return Ok(());
        }
        let own = self.at_own_volatility(contracts, &figures.priced)?;
        let smiles = self.smile_slopes(&own)?;
        let bumped = |bump: &dyn Fn(usize, Contract, f64) -> (Contract, Option<f64>)| {
            let option = |(row, &(contract, volatility)): (usize, &(Contract, Option<f64>))| match volatility
            {
                Some(volatility) if contract.is_american() && !figures.premiums[row].is_exercised => {
                    bump(row, contract, volatility)
                }
                _ => (contract, None),
            };
            self.exercise.premiums(&own.iter().enumerate().map(option).collect::<Vec<_>>())
        };
        let at_volatility =
            |factor: f64| bumped(&|_, contract, volatility| (contract, Some(factor * volatility)));
        let at_rate = |change: f64| {
            bumped(&|row, contract, volatility| {
                let moved = self.valuation.at_rate(&contract, contract.rate() + change);
                (moved, Some(volatility + smiles[row].first * (moved.forward() / contract.forward()).ln()))
            })
        };
        let [calmer, wilder] = [at_volatility(1.0 - OF_VOLATILITY)?, at_volatility(1.0 + OF_VOLATILITY)?];
        let [cheaper, dearer] = [at_rate(-OF_RATE)?, at_rate(OF_RATE)?];
        let hedging = bumped(&|row, contract, volatility| {
            (contract, hedged_at[row].filter(|other| *other != volatility))
        })?;

        for (row, contract) in contracts.iter().enumerate().filter(|(_, contract)| contract.is_american()) {
            let premium = figures.premiums[row];
            let (greeks, hedge) = (&mut figures.greeks[row], &mut figures.hedges[row]);
            let sign = Some(contract.sign());
            if premium.is_exercised {
                *greeks =
                    Greeks { delta: sign, gamma: Some(0.0), vega: Some(0.0), rho: Some(0.0), ..*greeks };
                *hedge = Hedge { black_delta: sign, hedge_delta: sign };
                continue;
            }
            let volatility = own[row].1.unwrap_or_default();
            let step = OF_VOLATILITY * volatility;
            let slope = |of: fn(&Premium) -> f64| {
                finite((of(&wilder[row]) - of(&calmer[row])) / (2.0 * step)).unwrap_or(0.0)
            };
            let vega = slope(|own| own.value);
            let vanna = slope(|own| own.slope);
            let volga = finite((wilder[row].value - 2.0 * premium.value + calmer[row].value) / (step * step))
                .unwrap_or(0.0);
            // The chain rule in ln F, along which the twin's volatility follows its smile.
            let SmileSlopes { first, second } = smiles[row];
            let by_forward = premium.slope + vega * first;
            let curvature = premium.curvature + 2.0 * vanna * first + volga * first * first + vega * second;
            let level = contract.hedged_with();
            let twin_vega = greeks.vega;
            greeks.delta = greeks.delta.map(|delta| delta + by_forward / level);
            greeks.gamma =
                greeks.gamma.map(|gamma| (gamma + (curvature - by_forward) / (level * level)).max(0.0));
            greeks.vega = greeks.vega.map(|twin| (twin + vega).max(0.0));
            greeks.rho =
                greeks.rho.map(|rho| rho + (dearer[row].value - cheaper[row].value) / (2.0 * OF_RATE));

            let hedged = if hedged_at[row] == Some(volatility) { premium } else { hedging[row] };
            let correction = hedge.hedge_delta.zip(hedge.black_delta).map(|(hedge, black)| hedge - black);
            let vega_ratio =
                greeks.vega.zip(twin_vega).and_then(|(own, twin)| finite(own / twin)).unwrap_or(1.0);
            hedge.black_delta = if hedged.is_exercised {
                sign
            } else {
                hedge.black_delta.map(|delta| delta + hedged.slope / level)
            };
            hedge.hedge_delta =
                hedge.black_delta.zip(correction).map(|(delta, correction)| delta + vega_ratio * correction);
        }
        Ok(())
    }

    /// A higher rate lowers the escrow, which raises what moves.
    fn add_dividends_to_rho(&self, contracts: &[Contract], greeks: &mut [Greeks]) {
        let Valuation { dividends, market, .. } = self.valuation;
        let mut latest = Latest::default();
        for (contract, greeks) in
            contracts.iter().zip(greeks).filter(|(contract, _)| contract.carry().escrow() > 0.0)
        {
            let years = contract.tenor().years;
            let duration = latest.get((*contract.expiry(), contract.rate()), || {
                let payments = dividends.before(contract.expiry(), &market.calendar);
                payments
                    .chunks(1)
                    .map(|one| years * one[0].share * present_value(one, contract.rate() * years))
                    .sum::<f64>()
            });
            greeks.rho = greeks.rho.zip(greeks.delta).map(|(rho, delta)| rho + delta * duration);
        }
    }

    fn smile_slopes(&self, options: &[(Contract, Option<f64>)]) -> Result<Vec<SmileSlopes>> {
        /// In total volatilities.
        const STEP: f64 = 0.03;
        let step = |(contract, volatility): &(Contract, Option<f64>)| {
            STEP * volatility.unwrap_or(0.0) * contract.tenor().years.sqrt()
        };
        let either_side = |option: &(Contract, Option<f64>)| {
            [-1.0, 0.0, 1.0]
                .map(|side| option.0.with_forward(option.0.forward() * (side * step(option)).exp()))
        };
        let moved = hedge::volatilities(
            self.engine,
            &options.iter().flat_map(either_side).collect::<Vec<_>>(),
            &self.settings,
            self.watch,
        )?;
        let slopes = |(option, moved): (_, &[Option<f64>])| {
            let [below, own, above] = [moved[0]?, moved[1]?, moved[2]?];
            let step = step(option);
            Some(SmileSlopes {
                first: finite((above - below) / (2.0 * step))?,
                second: finite((above - 2.0 * own + below) / (step * step))?,
            })
        };
        Ok(options.iter().zip(moved.chunks(3)).map(|both| slopes(both).unwrap_or_default()).collect())
    }
}
