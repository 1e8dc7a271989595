//! Searches for the rates, forwards, dividends and spot of one moment's American quotes.
//!
//! A *hypothesis* is a spot and some schedules of dividends. Newton's method settles it against the [`pairs`] and the
//! [`ForwardGaps`] together, since a call that will be exercised for a dividend hides much of it from its forward.
//! The hypothesis that then costs least wins.

use jiff::ToSpan;
use nalgebra::{Matrix2, Vector2};

use super::EarlyExercise;
use super::dividend_search::{ForwardGaps, LEAST_DIVIDEND};
use super::pairs::{self, CarryEquations, ChainSpot, PairedExpiry};
use super::schedules::{Schedule, Scheduler};
use crate::error::Stopped;
use crate::market::dividends::{Dividend, Dividends};
use crate::market::parity::PLAUSIBLE_RATES;
use crate::market::smoothing::{self, ExpiryEstimate};
use crate::market::terms::Terms;

/// The loss's scale shrinks through the first rounds, so that far pairs first lead the way and then let go.
const FIRST_SCALES: [f64; 2] = [20.0, 5.0];
const LAST_SCALE: f64 = 2.0;

/// A stated spot is within this share of the quotes' own. Or else it is stale, which has a cost, and is within the last.
const FRESH_SPOT: f64 = 1e-3;
const COST_OF_STALE_SPOT: f64 = 12.0;
const STALE_SPOT: f64 = 0.05;

/// What a search may change, beside the forwards.
#[derive(Clone, Copy)]
pub(super) struct OpenTerms {
    pub rate: bool,
    /// Whether there may be dividends after any that are known.
    pub dividends: bool,
    /// Whether no spot was given, so that the chain's is only a first guess.
    pub spot: bool,
}

/// A spot and dividends, with the rates and forwards that go with them.
#[derive(Clone)]
pub(super) struct Hypothesis {
    pub expiries: Vec<PairedExpiry>,
    pub spot: ChainSpot,
    /// Only the last one's amount is being fitted.
    schedules: Vec<Schedule>,
    /// Whether the quotes tell the rate at all.
    pub has_rate: bool,
    /// The sum of Cauchy's loss over the pairs.
    pub loss: f64,
    /// That, and the cost of the forwards' gaps, the spot and the schedules.
    cost: f64,
    /// The standard error of the log of its spot.
    spot_error: f64,
}

impl Hypothesis {
    /// With no dividends but those that are known.
    pub fn new(expiries: Vec<PairedExpiry>, spot: f64) -> Self {
        let spot = ChainSpot { stated: spot, implied: spot };
        Self {
            expiries,
            spot,
            schedules: Vec::new(),
            has_rate: false,
            loss: 0.0,
            cost: f64::INFINITY,
            spot_error: 0.0,
        }
    }

    /// The count of its pairs.
    pub fn pairs(&self) -> usize {
        self.expiries.iter().map(PairedExpiry::len).sum()
    }

    fn with(&self, schedules: Vec<Schedule>) -> Self {
        Self { schedules, ..self.clone() }
    }

    /// The dividends of its regular schedules.
    fn uneven(&self) -> Vec<Dividend> {
        self.schedules
            .iter()
            .filter(|schedule| schedule.dates.len() > 1)
            .flat_map(Schedule::dividends)
            .collect()
    }
}

/// What every round of a search shares.
pub(super) struct CarrySearch<'a> {
    pub terms: &'a Terms,
    pub open: OpenTerms,
    pub known: Dividends,
}

impl CarrySearch<'_> {
    /// Fits the rates and forwards alone, which is all that European quotes tell.
    pub fn fit_forwards(&self, mut fit: Hypothesis) -> Result<Hypothesis, Stopped> {
        for scale in FIRST_SCALES.into_iter().chain([LAST_SCALE; 3]) {
            self.step_forwards(&mut fit, &self.known, scale)?;
        }
        Ok(fit)
    }

    /// The best hypothesis, with all its dividends.
    pub fn run(&self, mut fit: Hypothesis) -> Result<(Hypothesis, Dividends), Stopped> {
        for scale in FIRST_SCALES {
            self.step_forwards(&mut fit, &self.known, scale)?;
        }
        let scheduler = Scheduler {
            days: fit.expiries.iter().map(|own| own.day).collect(),
            today: fit.expiries[0].expiry.at.local.date(),
            last_known: self.known.last().copied(),
            calendar: &self.terms.market.calendar,
        };
        let mut best = self.settled(fit.clone(), f64::INFINITY)?;
        if self.open.dividends {
            best = self.with_dividends(best, fit, &scheduler)?;
        }
        self.polish(&mut best)?;
        let ChainSpot { stated, implied } = best.spot;
        if !self.open.spot && (implied / stated).ln().abs() < 1.5 * best.spot_error {
            best.spot.implied = stated;
        }
        let singles =
            best.schedules.iter().filter(|schedule| schedule.dates.len() == 1).flat_map(Schedule::dividends);
        // One before the first expiry makes no step between forwards, so only exercise gives its size.
        let first_expiry = best.expiries[0].day;
        let (early, later): (Vec<_>, Vec<_>) =
            best.uneven().into_iter().partition(|own| own.date <= first_expiry);
        let found = early
            .into_iter()
            .chain(self.gaps(&best).resized(&later))
            .chain(singles)
            .chain(self.beyond(&best, &scheduler));
        let dividends =
            Dividends::new(self.known.iter().copied().chain(found.filter(|own| own.amount > 0.0)));
        self.step_forwards(&mut best, &dividends, LAST_SCALE)?;
        Ok((best, dividends))
    }

    /// A dividend's size and the short rates trade against each other slowly, and the more slowly the larger it is.
    fn polish(&self, fit: &mut Hypothesis) -> Result<(), Stopped> {
        const MOST_ROUNDS: usize = 20;
        /// The step in the first rate, times the dividend's share of the spot.
        const SETTLED: f64 = 1e-6;
        let Some(size) = fit.schedules.last().map(|last| last.amount / fit.spot.implied) else {
            return Ok(());
        };
        for _ in 0..MOST_ROUNDS {
            let before = fit.expiries[0].rate;
            self.round(fit, LAST_SCALE)?;
            if (fit.expiries[0].rate - before).abs() * size < SETTLED {
                break;
            }
        }
        Ok(())
    }

    /// A regular schedule goes on beyond the last expiry, as far as a mark reaches. One large dividend shows no schedule.
    fn beyond(&self, fit: &Hypothesis, scheduler: &Scheduler) -> Vec<Dividend> {
        const YEARS: i32 = 5;
        const LARGE: f64 = 0.015;
        let continued = |own: &Schedule| {
            let is_regular = own.dates.len() > 1 || own.amount < LARGE * fit.spot.implied;
            let dates = scheduler.dates(
                own.dates[0],
                own.months.filter(|_| is_regular),
                scheduler.today.saturating_add(YEARS.years()),
            );
            let amount = own.amount;
            dates
                .into_iter()
                .filter(|date| Some(date) > scheduler.days.last())
                .map(move |date| Dividend { date, amount })
        };
        fit.schedules.iter().flat_map(continued).collect()
    }

    /// `plain` has none, and is settled. `rough` is the same before it has bent its rates and its spot to do without them.
    fn with_dividends(
        &self,
        plain: Hypothesis,
        rough: Hypothesis,
        scheduler: &Scheduler,
    ) -> Result<Hypothesis, Stopped> {
        /// A mean loss above this, or a dividend above this share of the spot, may hide another schedule.
        const POOR_FIT: f64 = 0.1;
        const LARGE: f64 = 0.004;
        const MOST_TRIED: usize = 4;
        let all = scheduler.all();
        let spot_error = if self.open.spot { STALE_SPOT } else { FRESH_SPOT };
        let mut best = plain.clone();
        let try_each = |best: &mut Hypothesis, start: &Hypothesis, schedules: Vec<Schedule>| {
            schedules.into_iter().try_for_each(|schedule| self.challenge(best, start.with(vec![schedule])))
        };
        let is_poor = |fit: &Hypothesis| fit.loss > POOR_FIT * fit.pairs() as f64;
        try_each(&mut best, &plain, scheduler.continuing())?;
        // Forwards that were fitted without a dividend show only part of it. So a poor fit tries the less likely too.
        for (rank, (schedule, gain)) in self
            .gaps(&plain)
            .ranked(&Vec::from_iter(&all), spot_error)
            .into_iter()
            .take(MOST_TRIED)
            .enumerate()
        {
            if (rank == 0 && gain > 0.0) || is_poor(&best) {
                try_each(&mut best, &plain, vec![schedule])?;
            }
        }
        if let Some(start) = self.with_hidden_dividend(&rough, scheduler) {
            try_each(&mut best, &start.0, scheduler.beginning_with(start.1))?;
        }
        let Some(own) = best.schedules.first().cloned() else { return Ok(best) };
        if is_poor(&best) || own.amount > LARGE * best.spot.implied {
            let mut others = scheduler.beginning_with(Dividend { date: own.dates[0], amount: own.amount });
            others.retain(|other| other.dates != own.dates);
            let start = best.clone();
            try_each(&mut best, &start, others)?;
        }
        let start = best.clone();
        try_each(&mut best, &start, scheduler.on_other_days(&start.schedules[0]))?;
        // The wrong day for a large dividend would bend the short rates.
        for sessions in [5, 2, 1].into_iter().take_while(|_| own.amount > 2.0 * LARGE * plain.spot.implied) {
            let start = best.clone();
            try_each(&mut best, &start, scheduler.either_side(&start.schedules[0], sessions))?;
        }

        // A special dividend beside regular ones, whichever of the two was seen first.
        let is_single = best.schedules[0].months.is_none();
        let others: Vec<&Schedule> = all.iter().filter(|other| other.months.is_none() != is_single).collect();
        if let Some((second, _)) =
            self.gaps(&best).ranked(&others, 0.0).into_iter().find(|(_, gain)| *gain > 0.0)
        {
            let mut both = self.settled(best.with(vec![best.schedules[0].clone(), second]), best.cost)?;
            both.schedules.reverse();
            self.challenge(&mut best, both)?;
        }
        Ok(best)
    }

    /// Forwards cannot tell a dividend before the first expiry from a lower spot. But calls deep in the money are
    /// exercised for it, and so are worth the spot that still holds it, less their strikes.
    fn with_hidden_dividend(
        &self,
        rough: &Hypothesis,
        scheduler: &Scheduler,
    ) -> Option<(Hypothesis, Dividend)> {
        let first = &rough.expiries[0];
        let (spot, amount) = first.dividend_in_deep_calls()?;
        let mut days = self
            .terms
            .market
            .calendar
            .sessions_after(scheduler.today)
            .take_while(|day| *day <= first.day)
            .collect::<Vec<_>>();
        let date = *days.split_off(days.len() / 2).first()?;
        Some((
            Hypothesis { spot: ChainSpot { implied: spot, ..rough.spot }, ..rough.clone() },
            Dividend { date, amount },
        ))
    }

    fn challenge(&self, best: &mut Hypothesis, other: Hypothesis) -> Result<(), Stopped> {
        /// The hypothesis so far stands unless another costs this much less.
        const LEAST_GAIN: f64 = 1.0;
        let other = self.settled(other, best.cost)?;
        let is_paid = |schedule: &Schedule| schedule.amount > LEAST_DIVIDEND * other.spot.implied;
        if other.cost < best.cost - LEAST_GAIN && other.schedules.iter().all(is_paid) {
            *best = other;
        }
        Ok(())
    }

    /// Takes rounds until its cost hardly changes, or plainly will not come down to that `to_beat`.
    fn settled(&self, mut fit: Hypothesis, to_beat: f64) -> Result<Hypothesis, Stopped> {
        const MOST_ROUNDS: usize = 10;
        const SETTLED: f64 = 2.0;
        fit.cost = f64::INFINITY;
        for round in 0..MOST_ROUNDS {
            let before = fit.cost;
            // A new hypothesis starts far from its pairs, which must not let go of it.
            let is_still = self.round(&mut fit, if round == 0 { FIRST_SCALES[1] } else { LAST_SCALE })?;
            let is_hopeless = round > 1 && fit.cost - 3.0 * (before - fit.cost).abs() > to_beat;
            if is_hopeless || (round > 0 && is_still) || (before - fit.cost).abs() < SETTLED {
                break;
            }
        }
        Ok(fit)
    }

    /// The known dividends and those of its schedules, with the last one's amount times `factor`.
    fn dividends(&self, fit: &Hypothesis, factor: f64) -> Dividends {
        let of_schedule = |(at, own): (usize, &Schedule)| {
            let amount = own.amount * if at + 1 == fit.schedules.len() { factor } else { 1.0 };
            Schedule { amount, ..own.clone() }.dividends().collect::<Vec<_>>()
        };
        Dividends::new(
            self.known.iter().copied().chain(fit.schedules.iter().enumerate().flat_map(of_schedule)),
        )
    }

    fn gaps<'a>(&self, fit: &'a Hypothesis) -> ForwardGaps<'a> {
        ForwardGaps::new(
            &fit.expiries,
            fit.spot.implied,
            &self.dividends(fit, 1.0),
            &fit.uneven(),
            &self.terms.market.calendar,
        )
    }

    fn exercise<'a>(&'a self, dividends: &'a Dividends) -> EarlyExercise<'a> {
        EarlyExercise::new(dividends, &self.terms.market.calendar, &self.terms.watch)
    }

    fn step_forwards(&self, fit: &mut Hypothesis, dividends: &Dividends, scale: f64) -> Result<(), Stopped> {
        let equations = pairs::linearise(&mut fit.expiries, fit.spot, self.exercise(dividends), None, scale)?;
        self.step_rates_and_forwards(fit, &equations);
        Ok(())
    }

    /// Returns each rate's step.
    fn step_rates_and_forwards(&self, fit: &mut Hypothesis, equations: &[CarryEquations]) -> Vec<f64> {
        /// A rate with a larger standard error is not used.
        const KNOWN_RATE: f64 = 0.015;
        fit.loss = equations.iter().map(|own| own.loss).sum();
        let estimate = |(expiry, own): (&PairedExpiry, &CarryEquations)| {
            let (step, error) = own.rate_step().unwrap_or((0.0, f64::INFINITY));
            ExpiryEstimate { years: expiry.expiry.tenor.years, value: expiry.rate + step, error }
        };
        let estimates: Vec<ExpiryEstimate> = fit.expiries.iter().zip(equations).map(estimate).collect();
        fit.has_rate = self.open.rate
            && estimates.iter().map(|own| own.error.powi(-2)).sum::<f64>() > KNOWN_RATE.powi(-2);
        let step = |((expiry, own), smooth): ((&mut PairedExpiry, &CarryEquations), f64)| {
            let wanted = match () {
                () if fit.has_rate => smooth.clamp(*PLAUSIBLE_RATES.start(), *PLAUSIBLE_RATES.end()),
                () if self.open.rate => 0.0,
                () => expiry.rate,
            };
            expiry.step(own, wanted - expiry.rate)
        };
        fit.expiries.iter_mut().zip(equations).zip(smoothing::stiff_rates(&estimates)).map(step).collect()
    }

    /// One step in the rates and forwards, and then in the logs of the spot and of the last schedule's amount, which the
    /// forwards follow. Returns whether it gained too little to matter.
    fn round(&self, fit: &mut Hypothesis, scale: f64) -> Result<bool, Stopped> {
        /// In logs: the longest steps of the spot and the amount, and how far an amount is free to go in one.
        const LONGEST: [f64; 2] = [0.1, 0.7];
        let [dividends, larger] = [1.0, 1.0 + pairs::OF_DIVIDENDS].map(|factor| self.dividends(fit, factor));
        let equations = pairs::linearise(
            &mut fit.expiries,
            fit.spot,
            self.exercise(&dividends),
            Some(self.exercise(&larger)),
            scale,
        )?;
        let rate_steps = self.step_rates_and_forwards(fit, &equations);

        let off = (fit.spot.implied / fit.spot.stated).ln();
        let forwards = self.gaps(fit);
        let Some(covariance) =
            forwards.likeliest_covariance(if fit.cost.is_finite() { 0.0 } else { FRESH_SPOT })
        else {
            return Ok(true);
        };
        let mut curvature = Matrix2::from_diagonal(&Vector2::new(STALE_SPOT.powi(-2), LONGEST[1].powi(-2)));
        let mut gradient = Vector2::zeros();
        let mut by_spot = -forwards.net_spots.map(|net_spot| fit.spot.implied / net_spot);
        let mut by_amount = fit
            .schedules
            .last()
            .map_or_else(|| &by_spot * 0.0, |last| forwards.step(&last.dates) * last.amount);
        let profiles: Vec<_> =
            equations.iter().zip(rate_steps).map(|(own, rate_step)| own.profiled(rate_step)).collect();
        for (row, own) in profiles.iter().enumerate() {
            curvature += own.curvature;
            gradient += own.gradient;
            by_spot[row] += own.forward_slopes[0];
            by_amount[row] += own.forward_slopes[1];
        }
        let slopes = [&by_spot, &by_amount].map(|slope| covariance.whitened(slope));
        let gaps = covariance.whitened(&forwards.gaps);
        curvature += Matrix2::from_fn(|row, column| slopes[row].dot(&slopes[column]));
        gradient -= Vector2::from_fn(|row, _| slopes[row].dot(&gaps));

        // The step and its cost, with the spot held to the stated one by this much, for this further cost.
        let held = |precision: f64, cost: f64| {
            let inverse = (curvature + Matrix2::new(precision, 0.0, 0.0, 0.0)).try_inverse()?;
            let pull = gradient - Vector2::new(precision * off, 0.0);
            let step = inverse * pull;
            Some((step, inverse[(0, 0)].sqrt(), cost + precision * off * off, step.dot(&pull)))
                .filter(|_| step.iter().all(|own| own.is_finite()))
        };
        let fresh = if self.open.spot { None } else { held(FRESH_SPOT.powi(-2), 0.0) };
        let ways = fresh.into_iter().chain(held(0.0, COST_OF_STALE_SPOT));
        let Some((step, spot_error, of_spot, gain)) = ways.min_by(|a, b| (a.2 - a.3).total_cmp(&(b.2 - b.3)))
        else {
            return Ok(true);
        };
        let cost = fit.loss
            + covariance.cost_of(&forwards.gaps)
            + of_spot
            + fit.schedules.iter().map(|own| own.cost).sum::<f64>();
        let is_still = gain < 1.0
            && fit.cost.is_finite()
            && equations.iter().map(CarryEquations::gain).sum::<f64>() < 2.0;
        fit.cost = cost;
        fit.spot_error = spot_error;

        let step = step * (LONGEST[0] / step[0].abs()).min(LONGEST[1] / step[1].abs()).min(1.0);
        fit.spot.implied *= step[0].exp();
        fit.schedules.last_mut().into_iter().for_each(|last| last.amount *= 1.0 + step[1]);
        fit.expiries
            .iter_mut()
            .zip(profiles)
            .for_each(|(expiry, own)| expiry.ln_forward += own.forward_slopes.dot(&step));
        Ok(is_still)
    }
}
