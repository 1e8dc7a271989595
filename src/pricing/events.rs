//! Adds events to a model. Each is an independent normal term in the log return, with no drift.
//!
//! With J the events' joint factor, an option is worth E[V(F·J)], where V is the model's own price at that forward. The
//! integrand is smooth and Gaussian in its tails, so the trapezoid rule converges geometrically.

use super::engine::Engine;
use super::error::Result;
use super::{Settings, Value};
use crate::market::contract::Contract;
use crate::market::event::StatedEvent;
use crate::market::expiry::{Expiry, ExpirySlice};
use crate::market::{Market, black};
use crate::notice::Notices;
use crate::numerics::watch::Watch;

/// An engine, with events that it does not know of. An event without a size adds nothing.
pub struct WithEvents<'a> {
    pub engine: &'a dyn Engine,
    pub events: &'a [StatedEvent],
    pub market: &'a Market,
}

/// Each node's factor J and its weight. `own` is the model's total volatility, which sets how close they must be.
fn nodes(size: f64, own: f64) -> Vec<(f64, f64)> {
    /// In standard deviations, beyond which less than 1e-11 of the mass lies.
    const REACH: f64 = 7.0;
    /// This spacing, in the narrower of the two widths, leaves an error near 1e-9. The least bounds the work.
    const SPACING: f64 = 0.7;
    const LEAST_SPACING: f64 = 0.02;
    let spacing = (SPACING * (own / size).min(1.0)).max(LEAST_SPACING);
    let count = ((REACH + size) / spacing) as i32;
    let node = |index: i32| {
        let normal = f64::from(index) * spacing;
        let weight = spacing * (-0.5 * normal * normal).exp() / std::f64::consts::TAU.sqrt();
        ((size * normal - 0.5 * size * size).exp(), weight)
    };
    (-count..=count).map(node).collect()
}

impl WithEvents<'_> {
    /// That of the events before an expiry, which one at the open of their session follows. One that is under way counts for what is left of its step.
    fn variance(&self, expiry: &Expiry) -> f64 {
        const ROUNDING: f64 = 1e-9;
        let of_event = |event: &StatedEvent| {
            let [from, until] = event.span(expiry.at, self.market)?;
            (expiry.tenor.steps.0 > from + ROUNDING).then_some(event.size?.powi(2) * (until - from))
        };
        self.events.iter().filter_map(of_event).sum()
    }
}

impl Engine for WithEvents<'_> {
    fn values(
        &self,
        contracts: &[Contract],
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Vec<Value>> {
        /// Contracts valued in one go, which bounds memory.
        const CHUNK: usize = 20_000;
        /// What the nodes leave out, as a share of the forward.
        const TRUNCATION: f64 = 1e-11;
        let mut values = self.engine.values(contracts, settings, watch, notices)?;
        if self.events.is_empty() {
            return Ok(values);
        }
        let value = |contracts: &[Contract]| {
            self.engine.values(
                contracts,
                &Settings { wings: false, ..*settings },
                watch,
                &mut Notices::default(),
            )
        };
        for slice in ExpirySlice::of_options(contracts) {
            let size = self.variance(&slice.expiry).sqrt();
            if size == 0.0 {
                continue;
            }
            watch.check_unhurried()?;
            let nodes = nodes(
                size,
                black::implied(0.0, value(&[slice.call_at(0.0)])?[0].time_value()).unwrap_or(0.0),
            );
            for rows in slice.rows.chunks(CHUNK / nodes.len()) {
                let jumped = |&row: &usize| {
                    nodes.iter().map(move |(factor, _)| {
                        contracts[row].with_forward(contracts[row].forward() * factor)
                    })
                };
                let all: Vec<Contract> = rows.iter().flat_map(jumped).collect();
                for (&row, found) in rows.iter().zip(value(&all)?.chunks(nodes.len())) {
                    let strike = contracts[row].strike() / contracts[row].forward();
                    let mut mean = Value {
                        error: TRUNCATION,
                        gamma: Some(0.0),
                        simulated: found[0].simulated,
                        ..Value::default()
                    };
                    for (own, (factor, weight)) in found.iter().zip(&nodes) {
                        // Past the strike, the option that was out of the money is in it, and parity adds a forward.
                        let crossed = f64::from(strike < *factor) - f64::from(strike < 1.0);
                        mean.price += weight * (factor * own.time_value() + crossed * (factor - strike));
                        mean.delta += weight * factor * (own.delta + crossed);
                        mean.error += weight * factor * own.error;
                        mean.gamma =
                            mean.gamma.zip(own.gamma).map(|(sum, gamma)| sum + weight * factor * gamma);
                    }
                    values[row] = mean;
                }
            }
        }
        Ok(values)
    }

    fn stated_volatility(&self, contract: &Contract) -> Option<f64> {
        if self.events.is_empty() { self.engine.stated_volatility(contract) } else { None }
    }
}
