//! Heston-Nandi GARCH, the skewness paper's (26), with the kernel of Christoffersen, Heston and Jacobs (2013).
//!
//! With k = 1 − 2αξ, Q has the variance h/k, and ω/k, α/k² and (λ + γ)k + ½ in place of ω, α and γ. The filter is the
//! variance equation itself, since each return reveals its shock.

use super::H;
use super::variance::{self, DECLARED, Variance};
use crate::market::sample::{Day, Need, Sample};
use crate::models::error::{Result, no_measure};
use crate::models::history::{FILTER_FLOOR, Family, Filter, Guess, Score};
use crate::models::kind::Kind;
use crate::models::model::Values;
use crate::models::parameter::Parameter;
use crate::models::{Measure, Process, State};
use crate::numerics::real::{Real, ln_normal};

const XI: Parameter = Parameter::premium(2e4, "Variance risk premium; 0 gives the classic model").named("xi");

/// The Heston-Nandi GARCH(1,1) model.
pub fn kind() -> Kind {
    Kind {
        name: "heston_nandi",
        summary: "Affine GARCH(1,1) on daily returns",
        source: "Heston and Nandi (2000); Christoffersen, Heston and Jacobs (2013)",
        parameters: [&variance::OF_RETURNS[..], &[XI]].concat(),
        state: vec![H],
        needs: vec![Need::Returns],
        process: Some(&build),
        history: Some(&Estimator),
        example: r#""lambda": 1.5, "omega": 1e-6, "alpha": 3.5e-6, "beta": 0.83, "gamma": 190, "xi": 10000"#,
        ..Kind::default()
    }
}

fn build(values: &Values, measure: Measure) -> Result<Box<dyn Process>> {
    let p = Variance::read(values);
    if measure == Measure::P {
        return Ok(Box::new(p));
    }
    let k = 1.0 - 2.0 * p.alpha * values.get(XI);
    if k <= 0.0 {
        return Err(no_measure(XI.name, "be below 1/(2·alpha)", Some(0.5 / p.alpha)));
    }
    let gamma = (p.lambda + p.gamma) * k + 0.5;
    Ok(Box::new(Variance {
        lambda: -0.5,
        omega: p.omega / k,
        alpha: p.alpha / (k * k),
        gamma,
        stretch: k.recip(),
        ..p
    }))
}

struct Estimator;

impl Family for Estimator {
    type Filter<R: Real> = ReturnsFilter<R>;

    fn start<R: Real>(&self, values: &Values<R>, sample: &Sample) -> ReturnsFilter<R> {
        ReturnsFilter { factor: Variance::read(values), h: R::of(sample.variance.max(FILTER_FLOOR)) }
    }

    fn guesses(&self, _: &'static Kind, sample: &Sample) -> Vec<Guess> {
        let level = sample.variance;
        let lambda = sample.mean(|day| day.x) / level;
        vec![vec![
            (DECLARED.lambda, lambda),
            (DECLARED.omega, 0.005 * level),
            (DECLARED.alpha, 0.03 * level),
            (DECLARED.beta, 0.82),
            (DECLARED.gamma, 2.2 / level.sqrt()),
        ]]
    }
}

struct ReturnsFilter<R> {
    factor: Variance<R>,
    h: R,
}

impl<R: Real> Filter<R> for ReturnsFilter<R> {
    fn observe(&mut self, day: &Day, scored: bool) -> Score<R> {
        let Variance { lambda, omega, alpha, beta, gamma, .. } = self.factor;
        let h = self.h;
        let deviation = -lambda * h + day.x;
        self.h = (omega + beta * h + alpha * (deviation - gamma * h).square() / h).at_least(FILTER_FLOOR);
        Score { returns: scored.then(|| ln_normal(deviation, h)), ..Score::NONE }
    }

    fn is_floored(&self) -> bool {
        self.h.value() <= FILTER_FLOOR
    }

    fn state(&self) -> State {
        State::of(&[(H, self.h.value())])
    }
}
