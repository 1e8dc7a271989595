//! What a request says of the market: its level, its carry and its time.

use jiff::SignedDuration;

use crate::fault::{Result, ensure};
use crate::market::Instant;
use crate::market::calendar::Calendar;
use crate::market::stamp::Stamp;
use crate::marks::Mark;

#[derive(Debug, Clone, Copy)]
pub struct StatedSpot {
    pub spot: Option<f64>,
    pub rate: Option<f64>,
    pub dividend_yield: Option<f64>,
    pub valuation_date: Option<Stamp>,
    pub valuation_time: Option<Stamp>,
    /// What stands in for today's close.
    pub usual_time: Option<Instant>,
}

impl StatedSpot {
    /// When the request says to value. Unlike a stamp on quotes, a time out of hours is taken as it stands.
    pub fn stated(&self, calendar: &Calendar) -> Result<Option<Instant>> {
        let by_date = self.valuation_date.map(|stamp| stamp.instant(calendar, SignedDuration::ZERO));
        let Some(time) = self.valuation_time else { return Ok(by_date) };
        let at = time
            .local(calendar)
            .map_or_else(|| Instant::close(time.date, calendar), |local| Instant::at(local, calendar));
        let agree = by_date.is_none_or(|other| [at.date, at.local.date()].contains(&other.date));
        ensure(agree, "/valuation_time", "`valuation_time` is not on `valuation_date`; give one of them")?;
        Ok(Some(at))
    }

    /// With a mark's spot and time for those that it does not state.
    pub fn or_of(self, mark: Option<&Mark>) -> Self {
        Self { spot: self.spot.or(mark.map(|mark| mark.spot)), usual_time: mark.map(|mark| mark.at), ..self }
    }

    /// What is stated, else today's close.
    pub fn instant(&self, calendar: &Calendar) -> Result<Instant> {
        Ok(self
            .stated(calendar)?
            .or(self.usual_time)
            .unwrap_or_else(|| Instant::close(calendar.today(), calendar)))
    }
}
