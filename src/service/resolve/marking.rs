//! Marks a request's chain, with the prior that it names or else the recommended one.

use super::chain::Chain;
use super::choice::{Basis, Choice, Chosen, PastChoice};
use crate::marks::error::MarkError;

use crate::fault::{Error, Result};
use crate::marks::fit::{self as mark, Markable};
use crate::models::State;
use crate::service::Context;
use crate::sets::Anchoring;

/// The working values of a fit: the prior's prices and local variances, and each quote's band.
const BYTES: usize = 8 << 20;
const BYTES_A_QUOTE: usize = 200;

pub struct Marked<'a> {
    pub prior: Chosen<'a>,
    pub state: State,
    pub basis: Basis,
    pub made: mark::Marked,
}

/// A mark's corrections set its level, and a roll meets VIX, whatever the prior makes of it.
pub fn prior_may_miss_vix(context: &mut Context) {
    context
        .notices
        .withdraw(&[crate::notice::NoticeKind::VIX_UNMATCHED, crate::notice::NoticeKind::VIX_IGNORED]);
}

impl Choice {
    pub fn names_model(&self) -> bool {
        self.parameter_set.is_some() || self.model.is_some()
    }

    /// `refused` words a chain that cannot be marked.
    pub fn mark<'a>(
        mut self,
        past: &PastChoice,
        chain: &Chain,
        refused: fn(MarkError) -> Error,
        context: &mut Context<'a>,
    ) -> Result<Marked<'a>> {
        if context.brief {
            return Err(Error::Stopped);
        }
        let is_of_set = self.parameter_set.is_some();
        let word = |error| match error {
            MarkError::SimulatedPrior(_) if is_of_set => Error::at("/parameter_set", error.to_string()),
            _ if error.is_of_chain() => refused(error),
            other => other.into(),
        };
        context.memory.grow(1, BYTES + chain.quotes.len() * BYTES_A_QUOTE)?;
        let markable =
            Markable::new(&chain.contracts, &chain.quotes, &chain.market, &context.watch).map_err(word)?;
        let level = markable.level();
        if self.state.is_none() && past.anchor != Some(Anchoring::None) {
            self.vix.get_or_insert(level);
        }
        let prior = if self.names_model() {
            self.resolve_start(past, context)?
        } else {
            let model =
                markable.recommended_prior(self.vix.unwrap_or(level), &context.watch.part(0.0, 0.3))?;
            self.with_model(None, &model, past, context)?
        };
        let found = prior.past.state(&prior.pricer, chain.at, &context.watch, &mut context.notices)?;
        prior_may_miss_vix(context);
        let states = [(chain.at, found.state.clone())].into();
        let made = markable
            .mark(&prior.pricer, &states, &context.watch.part(0.3, 1.0), &mut context.notices)
            .map_err(word)?;
        Ok(Marked { basis: prior.basis(chain.at, &found), prior, state: found.state, made })
    }
}
