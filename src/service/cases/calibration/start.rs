//! Where a calibration starts: a named model, a fit to the history, or the recommended recipe.

use std::collections::BTreeMap;

use serde_json::Value;

use super::CalibrationRequest;
use crate::estimation::past::Anchor;
use crate::estimation::{fit, recipe};
use crate::fault::{Error, Result, ensure};
use crate::market::Instant;
use crate::market::filters::Observed;
use crate::market::{futures, vix};
use crate::models::{Model, catalogue};
use crate::service::Context;
use crate::service::cases::fit::Fitted;
use crate::service::replies::to_value;
use crate::service::resolve::chain::Chain;
use crate::service::resolve::choice::{Chosen, PastChoice};
use crate::sets::Anchoring;

impl CalibrationRequest {
    /// The model to start from, and the report of the fit that it came from.
    pub(super) fn start<'a>(
        &mut self,
        mut past: PastChoice,
        last: Instant,
        (own_vix, has_vix): (BTreeMap<Instant, f64>, bool),
        context: &mut Context<'a>,
    ) -> Result<(Chosen<'a>, Option<Value>)> {
        let choice = self.model.choice();
        if choice.parameter_set.is_some() || choice.model.is_some() {
            ensure(self.fit.is_none(), "/fit", "give one of `parameter_set`, `model` and `fit`")?;
            let chosen = choice.resolve_start(&past, context)?;
            let fit = chosen.set.as_ref().and_then(|set| set.definition.fit.clone());
            return Ok((chosen, fit));
        }
        let has_past = past.series.is_some() || past.history.is_some();
        let recommended = |anchored| if has_vix { recipe::with_vix() } else { recipe::start(anchored) };
        let Some(name) = &self.fit else {
            if !has_past && choice.vix.is_none() {
                ensure(
                    !own_vix.is_empty() && past.anchor != Some(Anchoring::None),
                    "/parameter_set",
                    "give a `parameter_set` or `model` to start from; or for the recommended recipe a `series`, `vix`, or \
                     quotes on both sides of 30 days, which give their own",
                )?;
                past.anchor = None;
                let mut chosen = choice.with_model(None, &recommended(true), &past, context)?;
                chosen.past.anchor = Anchor::Quoted(own_vix);
                return Ok((chosen, None));
            }
            if has_past && past.anchor.is_none() && !past.observed(context)?.vix.is_empty() {
                past.anchor = Some(Anchoring::Vix);
            }
            let start = recommended(past.anchor == Some(Anchoring::Vix) || choice.vix.is_some());
            return Ok((choice.with_model(None, &start, &past, context)?, None));
        };
        let kind = catalogue::find(name).map_err(|error| Error::at("/fit", error.to_string()))?;
        if kind.history.is_none() {
            return Ok((choice.with_model(None, &Model::example(kind), &past, context)?, None));
        }
        let fitted = Fitted::new(
            (kind, &fit::Options::default()),
            &past,
            (None, Some(last.last_close(&past.calendar.sessions()?))),
            &context.watch.part(0.0, 0.1),
            context,
        )?;
        past.preparation = fitted.preparation();
        Ok((choice.with_model(None, fitted.model(), &past, context)?, Some(to_value(&fitted.report()))))
    }
}

/// At each time: the level that its rows on VIX state, else its own by Cboe's method, else its first VIX future.
pub(super) fn own_vix(chain: &Chain, used: &[Observed]) -> BTreeMap<Instant, f64> {
    let on_vix = used.iter().rev().filter(|quote| quote.contract.is_vix());
    let mut levels: BTreeMap<Instant, f64> =
        on_vix.map(|quote| (quote.contract.at(), quote.contract.forward())).collect();
    levels.extend(vix::by_time(&chain.contracts, &chain.quotes));
    levels.extend(futures::vix_levels(&chain.contracts, &chain.quotes));
    levels
}
