//! The valuation of a request that brings no chain, and the maturities that it asks about.

use jiff::civil::Date;

use super::choice::{ModelChoice, ValuationBasis};
use crate::fault::{Error, Result, ensure};
use crate::market::calendar::calendar_days;
use crate::market::clock::{Steps, Tenor};
use crate::market::curve::ForwardCurve;
use crate::market::expiry::Expiry;
use crate::market::terms::{DEFAULT_SPOT, Terms};
use crate::models::Measure;
use crate::pricing::{Method, Settings};
use crate::service::Context;
use crate::service::replies::wording::errors::in_chain;
use crate::service::requests::groups::{HorizonFields, SpotFields};
use crate::valuation::distribution::ReturnLaw;
use crate::valuation::{Valuation, Valuer};

/// From a week to a year.
pub const DEFAULT_DAYS: [u32; 9] = [5, 10, 21, 42, 63, 84, 126, 189, 252];

/// A valuation at the request's time, spot and carry.
pub struct ValuedMoment {
    pub valuer: Valuer,
    pub valuation: Valuation,
    pub terms: Terms,
    pub curve: ForwardCurve,
}

impl ModelChoice {
    /// A mark answers only under Q, and is not simulated.
    pub fn moment(
        mut self,
        now: &SpotFields,
        measure: Measure,
        method: Method,
        context: &mut Context,
    ) -> Result<ValuedMoment> {
        let mut valuer = self.valuer(context)?;
        let mut terms = Terms { marked: valuer.marks.carry(), ..now.terms(valuer.market.clone(), context)? };
        terms.check(&mut context.notices).map_err(|error| in_chain("", error))?;
        terms.spot = terms.spot.map(|spot| terms.meant_spot(spot));
        context.prepare_roll(&mut valuer, terms.instant(), terms.spot)?;
        let valuation = valuer.of_index(
            terms.instant(),
            terms.spot,
            measure,
            method,
            &context.watch,
            &mut context.notices,
        )?;
        Ok(ValuedMoment { valuer, valuation, curve: terms.curve(), terms })
    }
}

impl ValuedMoment {
    /// For the reply.
    pub fn basis(&self) -> ValuationBasis {
        ValuationBasis::of(&self.valuer, &self.valuation)
    }

    /// As stated, else a mark's, else 100.
    pub fn spot(&self) -> f64 {
        self.terms.usual_spot().unwrap_or(DEFAULT_SPOT)
    }

    /// The law at each expiry, within the limits.
    pub fn laws(
        &self,
        expiries: &[Expiry],
        measure: Measure,
        settings: &Settings,
        context: &mut Context,
    ) -> Result<Vec<ReturnLaw<'_>>> {
        self.claim_laws(expiries.len(), context)?;
        let tenors: Vec<Tenor> = expiries.iter().map(|expiry| expiry.tenor).collect();
        Ok(self.valuation.laws(
            &tenors,
            measure,
            &self.curve,
            settings,
            &context.watch,
            &mut context.notices,
        )?)
    }

    /// Claims the memory for so many of a mark's laws.
    pub fn claim_laws(&self, count: usize, context: &mut Context) -> Result<()> {
        /// Four numbers at each node.
        const BYTES_A_LAW: usize = 20_000;
        /// They are all held at once, and this many take 200 MB.
        const MOST_LAWS: usize = 10_000;
        match self.valuation.mark() {
            None => Ok(()),
            Some(_) if count <= MOST_LAWS => context.memory.grow(count, BYTES_A_LAW),
            Some(_) => Err(Error::TooLarge(format!(
                "a mark's distribution is given at up to {MOST_LAWS} maturities in one request"
            ))),
        }
    }

    /// In the order asked for, from `days` or from the `fields` that stand for them. Each gives `points` rows.
    pub fn expiries(
        &self,
        days: Option<&[u32]>,
        fields: &HorizonFields,
        usual_days: &[u32],
        points: usize,
        context: &mut Context,
    ) -> Result<Vec<Expiry>> {
        /// About a second of a session.
        const LEAST_STEPS: f64 = 1e-5;
        let HorizonFields { steps, expiries, settlement } = fields;
        let Valuation { at, ref market, .. } = self.valuation;
        let limits = context.service.limits;
        let counts = [days.map(<[u32]>::len), steps.as_ref().map(Vec::len), expiries.as_ref().map(Vec::len)];
        ensure(counts.iter().flatten().count() <= 1, "/days", "give one of `days`, `steps` and `expiries`")?;
        let count = counts.into_iter().flatten().next().unwrap_or(usual_days.len());
        limits.check_grid(count, points)?;
        context.memory.grow(count * points, 400)?;

        let most = limits.max_days;
        let after = |steps: f64| Expiry::after(at, Tenor::of_steps(Steps(steps), market.calendar.frequency));
        if let Some(steps) = steps {
            let broken = steps.iter().position(|steps| !(LEAST_STEPS..=most.into()).contains(steps));
            let rule = format_args!("`steps` must be from {LEAST_STEPS} to {most}");
            ensure(broken.is_none(), &format!("/steps/{}", broken.unwrap_or(0)), rule)?;
            return Ok(steps.iter().copied().map(after).collect());
        }
        let Some(dates) = expiries else {
            let days = days.unwrap_or(usual_days);
            limits.check_days(days, 1)?;
            return Ok(days.iter().map(|&days| after(days.into())).collect());
        };
        let dated = |(index, &date): (usize, &Date)| {
            let is_near = (0..=2 * i64::from(most) + 10).contains(&calendar_days(at.date, date).into());
            let tenor = is_near.then(|| market.tenor(at, date, settlement.unwrap_or(market.settlement)));
            let tenor = tenor.filter(|tenor| !tenor.is_over() && tenor.days <= most).ok_or_else(|| {
                let rule =
                    format!("an expiry must be after the valuation time, and within {most} trading days");
                Error::at(format!("/expiries/{index}"), rule)
            })?;
            Ok(Expiry { date: Some(date), ..Expiry::after(at, tenor) })
        };
        dates.iter().enumerate().map(dated).collect()
    }
}
