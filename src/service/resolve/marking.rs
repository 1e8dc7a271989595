//! A request's chain, with the model or the mark that it is priced from.

use std::sync::Arc;

use super::chain::ChainRequest;
use super::choice::ModelChoice;
use crate::fault::{Error, Result, ensure};
use crate::market::Market;
use crate::market::chain::Chain;
use crate::market::quote::Underlying;
use crate::market::terms::Terms;
use crate::marks::error::MarkError;
use crate::pricing::Method;
use crate::service::Context;
use crate::tables::Reading;
use crate::valuation::error::ValuationError;
use crate::valuation::{MarkedChain, Marking, Valuation, Valuer};

/// A chain that is ready to be valued.
pub struct Loaded {
    pub chain: Chain,
    pub reading: Option<Reading>,
    pub valuer: Valuer,
    /// Where no model was named, that of the chain's own mark.
    pub own_mark: Option<Valuation>,
}

impl ModelChoice {
    /// With no model named, the chain is marked.
    pub fn load(mut self, request: ChainRequest, method: Method, context: &mut Context) -> Result<Loaded> {
        if !self.names_model() {
            let (chain, reading) = self.load_to_mark(request, false, context)?;
            ensure(
                method != Method::MonteCarlo,
                "/method",
                "a mark is not simulated; name a `parameter_set` or `model`",
            )?;
            let MarkedChain { prior, valuation, .. } = self.mark(&chain, needs_model, context)?;
            return Ok(Loaded { chain, reading, valuer: prior, own_mark: Some(valuation) });
        }
        let mut terms = request.terms(self.resolved_market()?, context)?;
        let marks = self.set.as_ref().map(|set| set.marks()).transpose()?.unwrap_or_default();
        terms.marked = marks.carry();
        if marks.is_of_vix_alone() {
            terms.underlying.get_or_insert(Underlying::Vix);
        }
        let (chain, reading) = self.load_chain(request, terms, context)?;
        self.state.take_vix_of(&chain, self.set.as_deref())?;
        let mut valuer = self.valuer(context)?;
        context.prepare_roll(&mut valuer, chain.at, chain.stated_spot)?;
        Ok(Loaded { chain, reading, valuer, own_mark: None })
    }

    /// A chain of one moment, whose forwards join its puts to its calls. `only_to_mark` says that its rows will not be priced.
    pub fn load_to_mark(
        &mut self,
        request: ChainRequest,
        only_to_mark: bool,
        context: &mut Context,
    ) -> Result<(Chain, Option<Reading>)> {
        // A new mark is on the market's own clock, whatever its prior's was.
        let terms =
            Terms { to_mark: true, only_to_mark, ..request.terms(self.stated_market().resolve()?, context)? };
        self.load_chain(request, terms, context)
    }

    /// Reads a chain, which names the market itself unless the request or its set has.
    pub fn load_chain(
        &mut self,
        request: ChainRequest,
        terms: Terms,
        context: &mut Context,
    ) -> Result<(Chain, Option<Reading>)> {
        let is_market_open = self.market.is_open() && Arc::ptr_eq(&self.resolved_market()?, &Market::usual());
        // A saved mark moves as it was made to, whatever is priced from it.
        let keeps_market = terms.marked.is_some();
        let (chain, reading) = request.load_under(Terms { is_market_open, ..terms }, context)?;
        if let Some(name) = chain.inferred_market.filter(|_| !keeps_market) {
            self.market.market = Some(name.into());
        }
        Ok((chain, reading))
    }

    /// `refused` words a chain that cannot be marked.
    pub fn mark(
        &mut self,
        chain: &Chain,
        refused: fn(MarkError) -> Error,
        context: &mut Context,
    ) -> Result<MarkedChain> {
        /// The working values of a fit: the prior's prices and local variances, and each quote's band.
        const BYTES: usize = 8 << 20;
        const BYTES_A_QUOTE: usize = 200;
        let is_of_set = self.set.is_some();
        let word = |error| match error {
            ValuationError::Mark(MarkError::SimulatedPrior(_)) if is_of_set => {
                Error::at("/parameter_set", error.to_string())
            }
            ValuationError::Mark(error) if error.is_of_chain() => refused(error),
            other => other.into(),
        };
        context.watch.check_unhurried()?;
        context.memory.grow(1, BYTES + chain.quotes.len() * BYTES_A_QUOTE)?;
        let mut marking = Marking::new(chain, &mut self.state, &context.watch).map_err(word)?;
        if let Some(set) = &self.set
            && marking.follow(set)?
            && self.state.state.is_none()
        {
            self.market = self.stated_market();
            self.set = None;
        }
        let prior = if self.names_model() {
            self.start(context)?
        } else {
            self.valuer_of(marking.recommended_prior(&context.watch)?, context)?
        };
        marking.finish(prior, &context.watch, &mut context.notices).map_err(word)
    }
}

fn needs_model(error: MarkError) -> Error {
    Error::at(
        "/parameter_set",
        format!("`parameter_set` or `model` is required, or else a chain that can be marked: {error}"),
    )
}
