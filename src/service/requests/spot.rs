//! What a request says of the present: its time, its spot and its carry.

use std::sync::Arc;

use jiff::SignedDuration;

use super::groups::SpotFields;
use crate::fault::{Result, ensure};
use crate::market::calendar::Calendar;
use crate::market::terms::Terms;
use crate::market::{Instant, Market};
use crate::schema::dated;
use crate::service::Context;

impl SpotFields {
    /// As the engine takes them.
    pub fn terms(&self, market: Arc<Market>, context: &Context) -> Result<Terms> {
        let Self { spot, rate, dividend_yield, .. } = *self;
        let time = self.time(&market.calendar)?;
        let dividends = self.dividends.as_ref().map(|stated| dated::dividends(&stated.0)).transpose()?;
        Ok(Terms {
            time,
            spot,
            rate,
            dividend_yield,
            dividends,
            watch: context.watch.quiet(),
            ..Terms::new(market, context.service.limits.max_days)
        })
    }

    /// Unlike a stamp on quotes, a time out of hours is taken as it stands.
    fn time(&self, calendar: &Calendar) -> Result<Option<Instant>> {
        let by_date = self.valuation_date.map(|stamp| stamp.instant(calendar, SignedDuration::ZERO));
        let Some(time) = self.valuation_time else { return Ok(by_date) };
        let at = time
            .local(calendar)
            .map_or_else(|| Instant::close(time.date, calendar), |local| Instant::at(local, calendar));
        let agree = by_date.is_none_or(|other| [at.date, at.local.date()].contains(&other.date));
        ensure(agree, "/valuation_time", "`valuation_time` is not on `valuation_date`; give one of them")?;
        Ok(Some(at))
    }
}
