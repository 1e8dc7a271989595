//! A saved mark, as of the time, spot and VIX that a request gives.

use std::sync::Arc;

use super::choice::{Chosen, StateSource};
use crate::estimation::mark::Mark;
use crate::estimation::mark::roll::{Move, Rolled};
use crate::estimation::past::{Origin, Target};
use crate::fault::{Error, Result};
use crate::market::clock::Instant;
use crate::market::series::Indices;
use crate::models::State;
use crate::pricing::anchor::model_vix;
use crate::pricing::mark::Surface;
use crate::service::Context;
use crate::service::requests::market::rfc_3339;

/// A mark that is older than this many steps has missed a close that it could have been made at.
const STALE_AFTER: f64 = 2.0;

/// A surface, and the prior's local variances before and after.
const BYTES: usize = 2 << 20;

impl Chosen<'_> {
    /// The surface at an instant, and the prior's state there if it was rolled. `state` is the request's own.
    pub fn roll(
        &self,
        mark: &Mark,
        (at, spot): (Instant, f64),
        state: &State,
        context: &mut Context,
    ) -> Result<(Arc<Surface>, Option<State>)> {
        let (calendar, kept) =
            (&self.past.calendar, self.set.as_ref().and_then(|set| set.state.clone()).unwrap_or_default());
        let mut to = Move { at, spot, indices: self.indices(mark, at, (&kept, state), context)? };
        let linked = self.set.as_ref().and_then(|set| set.definition.mark.as_ref()?.series.as_deref());
        let close = self.past.close_for(at);
        if let Some(name) = linked.filter(|_| {
            to.indices.is_none() && mark.log_return(spot) == 0.0 && close > mark.at.last_close(calendar)
        }) {
            to.indices = context.series(name)?.vix.get(&close).copied();
        }
        if !mark.is_moved_by(to) {
            return Ok((mark.surface.clone(), None));
        }
        if context.brief {
            return Err(Error::Stopped);
        }
        let (age, time) = (mark.age(at, calendar), rfc_3339(mark.at, calendar));
        if at.local < mark.at.local {
            context.warn("future_state", format!("the mark is of {time}, after the valuation time"));
        } else if age > STALE_AFTER {
            context.warn(
                "stale_mark",
                format!("the mark is of {time}, {age:.0} sessions before; mark a newer chain"),
            );
        }
        if to.indices.is_none() && age > 0.0 {
            context.warn(
                "no_vix",
                "the mark was rolled without a `vix`, so its volatility moved only as the spot suggests",
            );
        }
        context.memory.grow(1, BYTES)?;
        let Rolled { surface, state } = mark.rolled((&self.pricer, &kept), to, calendar, &context.watch)?;
        Ok((Arc::new(surface), Some(state)))
    }

    /// As stated; else the series' own on that day; else as the request's state has moved the prior's VIX.
    fn indices(
        &self,
        mark: &Mark,
        at: Instant,
        (kept, asked): (&State, &State),
        context: &Context,
    ) -> Result<Option<Indices>> {
        if let Some(Target::Vix(indices)) = self.past.target(at)? {
            return Ok(Some(indices));
        }
        if let Origin::Observed(series) = &self.past.origin
            && let Some(indices) = series.vix.get(&self.past.close_for(at))
        {
            return Ok(Some(*indices));
        }
        if matches!(self.source, StateSource::Stored | StateSource::None) {
            return Ok(None);
        }
        let [before, now] = [kept, asked].map(|state| model_vix(&self.pricer, state, &context.watch));
        let (before, now) = (before?, now?);
        Ok(Some((now * mark.vix.map_or(1.0, |vix| vix / before)).into()))
    }

    /// The set's mark, unless the request needs what only its prior gives, which is then said.
    pub fn mark_unless(&self, needs_prior: bool, context: &mut Context) -> Result<Option<Arc<Mark>>> {
        if needs_prior {
            self.warn_if_mark(context);
            return Ok(None);
        }
        self.mark()
    }
}
