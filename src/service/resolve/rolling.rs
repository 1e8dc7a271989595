//! A saved mark, as of the time, spot and VIX that a request gives.

use std::sync::Arc;

use super::choice::{Chosen, StateSource};
use crate::estimation::past::{Anchor, Origin};
use crate::fault::{Error, Result};
use crate::market::Instant;
use crate::market::series::{self, Indices};
use crate::marks::Mark;
use crate::marks::roll::{Move, Rolled};
use crate::models::State;
use crate::notice::NoticeKind;

use crate::pricing::anchor::model_vix;
use crate::service::Context;

/// A mark that is older than this many steps has missed a close that it could have been made at.
pub const STALE_AFTER: f64 = 2.0;

/// A surface, and the prior's local variances before and after.
const BYTES: usize = 2 << 20;

impl Chosen<'_> {
    /// The mark at an instant, and the prior's state there if it was rolled. `state` is the request's own.
    pub fn roll(
        &self,
        mark: &Arc<Mark>,
        (at, spot): (Instant, f64),
        state: &State,
        context: &mut Context,
    ) -> Result<(Arc<Mark>, Option<State>)> {
        let (calendar, kept) =
            (&self.past.calendar, self.set.as_ref().and_then(|set| set.state.clone()).unwrap_or_default());
        super::marking::prior_may_miss_vix(context);
        if mark.is_in_other_units(spot) {
            context.warn(
                NoticeKind::MARK_HELD,
                format!(
                    "`spot` is too far from the mark's {} to be a move of the market, so it was \
                 taken to be in other units, and did not move volatility",
                    mark.spot
                ),
            );
        }
        let to = Move { at, spot, indices: self.indices(mark, (at, spot), (&kept, state), context)? };
        if !mark.is_moved_by(to) {
            return Ok((mark.clone(), None));
        }
        if context.brief {
            return Err(Error::Stopped);
        }
        let (age, time) = (self.conventions.steps_between(mark.at, at), mark.at.rfc_3339(calendar));
        if at.local < mark.at.local {
            context
                .warn(NoticeKind::FUTURE_STATE, format!("the mark is of {time}, after the valuation time"));
        } else if age > STALE_AFTER {
            context.warn(
                NoticeKind::STALE_MARK,
                format!("the mark is of {time}, {age:.0} sessions before; mark a newer chain"),
            );
        }
        if to.indices.is_none() && age > 0.0 {
            context.warn(
                NoticeKind::NO_VIX,
                "the mark was rolled without a `vix`, so its volatility moved only as the spot suggests",
            );
        }
        context.memory.grow(1, BYTES)?;
        let Rolled { mark, state } =
            mark.rolled((&self.pricer, &kept), to, &self.conventions, &context.watch)?;
        Ok((Arc::new(mark), Some(state)))
    }

    /// As stated; else from a series' last close, if that is since the mark, with the response to the move after it.
    fn indices(
        &self,
        mark: &Mark,
        (at, spot): (Instant, f64),
        (kept, asked): (&State, &State),
        context: &mut Context,
    ) -> Result<Option<Indices>> {
        let (calendar, close, watch) = (&self.past.calendar, self.past.close_for(at), context.watch.quiet());
        let of_state = || -> Result<Indices> {
            let (before, now) =
                (model_vix(&self.pricer, kept, &watch)?, model_vix(&self.pricer, asked, &watch)?);
            Ok((now * mark.vix.map_or(1.0, |vix| vix / before)).into())
        };
        let linked = self.set.as_ref().and_then(|set| set.definition.mark.as_ref()?.series.as_deref());
        let series = match (&self.past.anchor, &self.past.origin, linked) {
            (Anchor::Level(indices), ..) => return Ok(Some(*indices)),
            (Anchor::Quoted(levels), ..) => return Ok(levels.get(&at).map(|vix| (*vix).into())),
            _ if self.source == StateSource::State => return of_state().map(Some),
            _ if close <= mark.at.last_close(calendar) => return Ok(None),
            (Anchor::Series { series, .. }, ..) | (_, Origin::Observed(series), _) => series.clone(),
            (.., Some(name)) => context.series(name)?,
            _ => return Ok(None),
        };
        let day = series::until(&series.days, close).last().filter(|day| day.date == Some(close));
        let known = match series.vix.get(&close) {
            Some(indices) => *indices,
            None if day.is_some() && matches!(self.past.origin, Origin::Observed(_)) => of_state()?,
            None => return Ok(None),
        };
        if at == Instant::close(close, calendar) || mark.log_return(spot) == 0.0 {
            return Ok(Some(known));
        }
        let since = day
            .and_then(|day| day.close)
            .filter(|level| !mark.is_in_other_units(*level))
            .map(|level| (spot / level).ln());
        Ok(since.map(|since| mark.response(known.vix, since, &self.conventions).into()))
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
