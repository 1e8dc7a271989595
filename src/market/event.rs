//! An event as a caller states it: a session with a jump in it, such as the one after a company's earnings.

use jiff::civil::Date;

use super::calendar::is_plausible;
use super::quote::Settlement;
use super::{Instant, Market};

/// The session that holds an event, and its size if that is known.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct StatedEvent {
    pub date: Date,
    /// The standard deviation of its log return.
    pub size: Option<f64>,
}

impl StatedEvent {
    /// From `2016-01-27` or `2016-01-27:0.05`. The error is the rule that the text breaks.
    pub fn parse(text: &str, market: &Market) -> Result<Self, &'static str> {
        let (date, size) = text.split_once(':').map_or((text, None), |(date, size)| (date, Some(size)));
        let date = date
            .trim()
            .parse()
            .ok()
            .filter(|date| is_plausible(*date))
            .ok_or("must be a date, or a date and a size, as 2016-01-27:0.05")?;
        if !market.calendar.is_session(date) {
            return Err("must be a session; for news after a close, name the next one");
        }
        let read = |size: &str| {
            size.trim()
                .parse()
                .ok()
                .filter(|size| (1e-4..=1.0).contains(size))
                .ok_or("its size is a decimal from 0.0001 to 1, so 0.05 is a move of 5%")
        };
        Ok(Self { date, size: size.map(read).transpose()? })
    }

    /// The steps from `at` to the start and the end of what is left of its step; `None` once it has passed.
    pub fn span(&self, at: Instant, market: &Market) -> Option<[f64; 2]> {
        let until = market.tenor(at, self.date, Settlement::Pm).steps.0;
        (until > 0.0).then(|| [(until - 1.0).max(0.0), until])
    }
}
