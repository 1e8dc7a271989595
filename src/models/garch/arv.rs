//! ARV: Heston-Nandi's recursion, driven by realized variance.

use super::H;
use super::variance::{self, Variance};
use crate::market::sample::{Day, Need, Sample};
use crate::models::State;
use crate::models::history::{FILTER_FLOOR, Family, Filter, Guess, Score};
use crate::models::kind::{Chart, Kind, LAMBDA, Parameter};
use crate::models::model::Values;
use crate::numerics::real::{Real, ln_normal};

pub fn kind() -> Kind {
    Kind {
        name: "arv",
        summary: "Affine variance driven by realized variance",
        source: "Christoffersen, Feunou, Jacobs and Meddahi (2014), as the skewness paper states it",
        parameters: [&[LAMBDA][..], &variance::PARAMETERS, &variance::MEASURED].concat(),
        state: vec![H],
        needs: vec![Need::Returns, Need::Rv],
        process: Some(|values, measure| Ok(Box::new(Variance::read(values).under(measure, values)))),
        history: Some(&Estimator),
        chart: Some(chart()),
        example: r#""lambda": 1.2, "omega": 1.5e-6, "alpha": 2e-6, "beta": 0.46, "gamma": 500, "rho": 0.7, "sigma": 3.5e-6, "chi": 3"#,
        ..Kind::default()
    }
}

/// Data pin down αγ² and σγ far better than γ, so those are the coordinates.
pub fn chart() -> Chart {
    fn rescale(values: &mut Values, power: i32) {
        let gamma = values.get("gamma").abs().max(1.0).powi(power);
        values.set("alpha", values.get("alpha") * gamma * gamma);
        values.set("sigma", values.get("sigma") * gamma);
    }
    Chart {
        slots: vec![
            Parameter::non_negative("alpha", 0.5, "alpha·gamma²"),
            Parameter::positive("sigma", 5e-3, "sigma·gamma"),
        ],
        enter: |values| rescale(values, 1),
        leave: |values| rescale(values, -1),
    }
}

/// A starting point for a variance factor of this mean.
pub fn guess(sample: &Sample, level: f64) -> Guess {
    let (alpha, gamma) = (0.02 * level, 6.5 / level.sqrt());
    let variance = [
        ("omega", 0.015 * level),
        ("alpha", alpha),
        ("beta", 0.12),
        ("gamma", gamma),
        ("sigma", 3.0 * alpha),
    ];
    [&variance[..], &[("lambda", sample.mean(|day| day.x) / sample.variance), ("rho", 0.2)]].concat()
}

struct Estimator;

impl Family for Estimator {
    type Filter<R: Real> = MeasuredFilter<R>;

    fn guesses(_: &'static Kind, sample: &Sample) -> Vec<Guess> {
        vec![guess(sample, sample.mean(|day| day.rv))]
    }
}

struct MeasuredFilter<R> {
    factor: Variance<R>,
    h: R,
}

impl<R: Real> Filter<R> for MeasuredFilter<R> {
    fn start(values: &Values<R>, sample: &Sample) -> Self {
        Self { factor: Variance::read(values), h: R::of(sample.mean(|day| day.rv)) }
    }

    fn observe(&mut self, day: &Day, scored: bool) -> Score<R> {
        let h = self.h;
        self.h = self.factor.after_measuring(h, day.rv);
        if !scored {
            return Score::NONE;
        }
        // The joint normal, as the measure and then the return given it.
        let ((spread, covariance), news) = (self.factor.measure_moments(h), -h + day.rv);
        let slope = covariance / spread;
        let returns = ln_normal(-self.factor.lambda * h - slope * news + day.x, h - slope * covariance);
        Score { variance: Some(ln_normal(news, spread)), returns: Some(returns), jumps: None }
    }

    fn is_floored(&self) -> bool {
        self.h.value() <= FILTER_FLOOR
    }

    fn state(&self) -> State {
        State::of(&[("h", self.h.value())])
    }
}
