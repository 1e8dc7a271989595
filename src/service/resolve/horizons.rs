//! The maturities that a request asks about, where it prices no option.

use jiff::civil::Date;

use crate::fault::{Error, Result, ensure};
use crate::market::Instant;
use crate::market::Market;
use crate::market::calendar::calendar_days;
use crate::market::clock::{Steps, Tenor};
use crate::market::quote::Settlement;
use crate::service::Context;
use crate::service::requests::groups::HorizonFields;

/// About a second of a session.
const LEAST_STEPS: f64 = 1e-5;

/// At most one of the lists is given.
pub struct Horizons {
    pub days: Option<Vec<u32>>,
    pub steps: Option<Vec<f64>>,
    pub expiries: Option<Vec<Date>>,
    pub settlement: Option<Settlement>,
}

/// In the order asked for.
pub struct Maturities {
    pub tenors: Vec<Tenor>,
    /// Empty unless they were given as dates.
    expiries: Vec<Date>,
}

impl Maturities {
    pub fn expiry(&self, index: usize) -> Option<Date> {
        self.expiries.get(index).copied()
    }
}

impl HorizonFields {
    /// With the request's own `days`, whose description differs from one to the next.
    pub fn with_days(&mut self, days: Option<Vec<u32>>) -> Horizons {
        let Self { steps, expiries, settlement } = std::mem::take(self);
        Horizons { days, steps, expiries, settlement }
    }
}

impl Horizons {
    /// Each maturity gives `points` rows.
    pub fn resolve(
        self,
        usual_days: &[u32],
        points: usize,
        (at, market): (Instant, &Market),
        context: &mut Context,
    ) -> Result<Maturities> {
        let (limits, Self { days, steps, expiries, settlement }) = (context.service.limits, self);
        let counts =
            [days.as_ref().map(Vec::len), steps.as_ref().map(Vec::len), expiries.as_ref().map(Vec::len)];
        ensure(counts.iter().flatten().count() <= 1, "/days", "give one of `days`, `steps` and `expiries`")?;
        let count = counts.into_iter().flatten().next().unwrap_or(usual_days.len());
        limits.check_grid(count, points)?;
        context.memory.grow(count * points, 400)?;
        let most = limits.max_days;
        let tenors = if let Some(steps) = steps {
            let tenor = |(index, steps): (usize, f64)| {
                let rule = format_args!("`steps` must be from {LEAST_STEPS} to {most}");
                ensure((LEAST_STEPS..=most.into()).contains(&steps), &format!("/steps/{index}"), rule)?;
                Ok(Tenor::of_steps(Steps(steps), market.calendar.frequency))
            };
            steps.into_iter().enumerate().map(tenor).collect::<Result<_>>()?
        } else if let Some(expiries) = &expiries {
            let tenor = |(index, &expiry): (usize, &Date)| {
                let is_near = (0..=2 * i64::from(most) + 10).contains(&calendar_days(at.date, expiry).into());
                let tenor =
                    is_near.then(|| market.tenor(at, expiry, settlement.unwrap_or(market.settlement)));
                tenor.filter(|tenor| !tenor.is_over() && tenor.days <= most).ok_or_else(|| {
                    let rule =
                        format!("an expiry must be after the valuation time, and within {most} trading days");
                    Error::at(format!("/expiries/{index}"), rule)
                })
            };
            expiries.iter().enumerate().map(tenor).collect::<Result<_>>()?
        } else {
            let days = days.as_deref().unwrap_or(usual_days);
            limits.check_days(days, 1)?;
            days.iter().map(|&days| Tenor::of_days(days, market.calendar.frequency)).collect()
        };
        Ok(Maturities { tenors, expiries: expiries.unwrap_or_default() })
    }
}
