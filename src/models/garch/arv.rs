//! ARV: Heston-Nandi's recursion, driven by realized variance.
//!
//! The measure is RV = h + σ((ε₂ − γ√h)² − 1 − γ²h), so it reveals the shock to variance, and the filter is
//! h′ = E[h′] + (α/σ)(RV − h). The quasi-likelihood takes x and RV as jointly normal, with their exact first two
//! moments. This is the skewness paper's own model, (6) to (16), without its second factor.

use super::H;
use super::variance::{self, DECLARED, Variance};
use crate::market::sample::{Day, Need, Sample};
use crate::models::error::Result;
use crate::models::history::{FILTER_FLOOR, Family, Filter, Guess, Score};
use crate::models::kind::{Chart, Kind};
use crate::models::model::Values;
use crate::models::parameter::Parameter;
use crate::models::{Measure, Process, State};
use crate::numerics::real::{Real, ln_normal};

/// The affine realized variance (ARV) model.
pub fn kind() -> Kind {
    Kind {
        name: "arv",
        summary: "Affine variance driven by realized variance",
        source: "Christoffersen, Feunou, Jacobs and Meddahi (2014), as the skewness paper states it",
        parameters: [&variance::OF_RETURNS[..], &variance::MEASURED].concat(),
        state: vec![H],
        needs: vec![Need::Returns, Need::Rv],
        process: Some(&build),
        history: Some(&Estimator),
        chart: Some(chart()),
        example: r#""lambda": 1.2, "omega": 1.5e-6, "alpha": 2e-6, "beta": 0.46, "gamma": 500, "rho": 0.7, "sigma": 3.5e-6, "chi": 3"#,
        ..Kind::default()
    }
}

fn build(values: &Values, measure: Measure) -> Result<Box<dyn Process>> {
    Ok(Box::new(Variance::read(values).under(measure, values)))
}

/// The optimiser's coordinates αγ² and σγ, which data pin down far better than γ.
pub fn chart() -> Chart {
    fn rescale(values: &mut Values, power: i32) {
        let gamma = values.get(DECLARED.gamma).abs().max(1.0).powi(power);
        values.set(DECLARED.alpha, values.get(DECLARED.alpha) * gamma * gamma);
        values.set(DECLARED.sigma, values.get(DECLARED.sigma) * gamma);
    }
    Chart {
        slots: vec![
            DECLARED.alpha.charted(Parameter::non_negative(0.5, "alpha·gamma²")),
            DECLARED.sigma.charted(Parameter::positive(5e-3, "sigma·gamma")),
        ],
        enter: |values| rescale(values, 1),
        leave: |values| rescale(values, -1),
    }
}

/// A starting point for a variance factor of this mean.
pub fn guess(sample: &Sample, level: f64) -> Guess {
    let alpha = 0.02 * level;
    let gamma = 6.5 / level.sqrt();
    let variance = [
        (DECLARED.omega, 0.015 * level),
        (DECLARED.alpha, alpha),
        (DECLARED.beta, 0.12),
        (DECLARED.gamma, gamma),
        (DECLARED.sigma, 3.0 * alpha),
    ];
    [&variance[..], &[(DECLARED.lambda, sample.mean(|day| day.x) / sample.variance), (DECLARED.rho, 0.2)]]
        .concat()
}

struct Estimator;

impl Family for Estimator {
    type Filter<R: Real> = MeasuredFilter<R>;

    fn start<R: Real>(&self, values: &Values<R>, sample: &Sample) -> MeasuredFilter<R> {
        MeasuredFilter { factor: Variance::read(values), h: R::of(sample.mean(|day| day.rv)) }
    }

    fn guesses(&self, _: &'static Kind, sample: &Sample) -> Vec<Guess> {
        vec![guess(sample, sample.mean(|day| day.rv))]
    }
}

struct MeasuredFilter<R> {
    factor: Variance<R>,
    h: R,
}

impl<R: Real> Filter<R> for MeasuredFilter<R> {
    fn observe(&mut self, day: &Day, scored: bool) -> Score<R> {
        let h = self.h;
        self.h = self.factor.after_measuring(h, day.rv);
        if !scored {
            return Score::NONE;
        }
        // The joint normal, as the measure and then the return given it.
        let (spread, covariance) = self.factor.measure_moments(h);
        let news = -h + day.rv;
        let slope = covariance / spread;
        let returns = ln_normal(-self.factor.lambda * h - slope * news + day.x, h - slope * covariance);
        Score { variance: Some(ln_normal(news, spread)), returns: Some(returns), jumps: None }
    }

    fn is_floored(&self) -> bool {
        self.h.value() <= FILTER_FLOOR
    }

    fn state(&self) -> State {
        State::of(&[(H, self.h.value())])
    }
}
