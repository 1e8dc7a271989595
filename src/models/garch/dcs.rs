//! Dynamic conditional skewness: `arv` plus an inverse Gaussian factor, driven by realized skewness.
//!
//! By the paper's (1) and (6) to (16), the return gains (λ_y − ξ)s + η·y₁ and the factor moves by s′ = w + b·s + c·y₂, where y₁
//! and y₂ are IG(s). As E[exp(u·y)] = exp(s(1 − √(1 − 2u))), the coefficient e of s follows (56) to (59):
//!
//! ```text
//! a ← a + w·e,    e ← b·e + z(λ_y − ξ) + (1 − √(1 − 2ηz)) + (1 − √(1 − 2c·e))
//! ```
//!
//! Q is the paper's Appendix C.

use super::variance::{FactorCoefficients, Variance};
use super::{H, PER_VARIANCE, SKEWNESS_PAPER, arv};
use crate::market::sample::{Day, Need, Sample};
use crate::models::error::{Result, no_measure};
use crate::models::history::{FILTER_FLOOR, Family, Filter, Guess, Score};
use crate::models::kind::{Kind, StateField, Tie};
use crate::models::model::Values;
use crate::models::parameter::{Parameter, Range};
use crate::models::process::{SimulatedDay, fixed_point};
use crate::models::transform::{Emit, Recursion, Terminal, Transform};
use crate::models::{Measure, Process, State};
use crate::numerics::draws::Draws;
use crate::numerics::number::Number;
use crate::numerics::real::{Real, ln_inverse_gaussian, ln_normal};
use crate::numerics::special::{normal_pdf, normal_plus_inverse_gaussian, normal_quantile};

parameters! {
    /// Those of the skewness factor.
    Parameters {
        lambda_y: Parameter::real(1e-4, "Coefficient of the skewness factor in the mean return").physical(),
        eta: Parameter::real(0.005, "Weight of the inverse Gaussian shock in the return")
            .within(Range::Between(-0.49, 0.49)),
        w: Parameter::real(0.05, "Intercept of the skewness factor"),
        b: Parameter::real(0.5, "Weight of its last value"),
        c: Parameter::non_negative(0.2, "Weight of its shock"),
        d: Parameter::positive(1.0, "Weight of that shock in realized skewness").physical(),
        rs_scale: Parameter::positive(1.0, "Realized skewness for one unit of the factor").physical().or(1.0),
        nu_skew: Parameter::premium(0.1, "Skewness risk premium"),
    }
}

const S: StateField = StateField::amount("s", "The next day's skewness factor");

/// The dynamic conditional skewness (DCS) model.
pub fn kind() -> Kind {
    let mut kind = Kind {
        name: "dcs",
        summary: "ARV with a skewness factor driven by the two semivariances",
        source: SKEWNESS_PAPER,
        process: Some(&build),
        history: Some(&Estimator),
        targets_skewness: true,
        tie: Some(Tie { parameter: DECLARED.rs_scale, value: |values| values.get(DECLARED.eta).powi(2) }),
        example: r#""lambda": 1.2, "omega": 1.5e-6, "alpha": 2e-6, "beta": 0.46, "gamma": 500, "rho": 0.6, "sigma": 3.5e-6, "chi": 3,
            "lambda_y": 0.0001, "eta": -0.005, "w": 0.2, "b": 0.55, "c": 0.25, "d": 1.02, "rs_scale": 2.5e-5, "nu_skew": 0.1"#,
        ..arv::kind()
    };
    kind.parameters.extend(DECLARED.all());
    kind.state.push(S);
    kind.needs.push(Need::Semivariances);
    kind
}

type Skew<R = f64> = Parameters<R>;

impl<R: Real> Skew<R> {
    /// λ_y − ξ, the coefficient of s in the return.
    fn drift(&self) -> R {
        self.lambda_y - self.eta * 2.0 / ((self.eta * 2.0).complement().sqrt() + 1.0)
    }
}

struct Dcs {
    variance: Variance,
    skew: Skew,
    /// The skewness factor under this measure, over the physical one.
    stretch: f64,
}

fn build(values: &Values, measure: Measure) -> Result<Box<dyn Process>> {
    let variance = Variance::read(values).under(measure, values);
    let p = Skew::read(values);
    if measure == Measure::P {
        return Ok(Box::new(Dcs { variance, skew: p, stretch: 1.0 }));
    }
    let g = 1.0 - 2.0 * p.nu_skew;
    if g <= f64::max(0.0, 2.0 * p.eta) {
        return Err(no_measure(DECLARED.nu_skew.name, "be below 1/2 and below 1/2 - eta", None));
    }
    let skew = Skew { lambda_y: 0.0, eta: p.eta / g, w: p.w * g.sqrt(), c: p.c / g.sqrt(), ..p };
    Ok(Box::new(Dcs { variance, skew, stretch: g.sqrt() }))
}

impl Recursion for Dcs {
    #[inline(always)]
    fn recurse<N: Number>(&self, z: N, terminal: Terminal<N>, gaps: &[u32], out: &mut impl Emit<N>) {
        let Skew { eta, w, b, c, .. } = self.skew;
        let of_return = z * self.skew.drift() + (z * (2.0 * eta)).root_deficit();
        let mut variance = FactorCoefficients::new(&self.variance, z, terminal.get(0));
        let mut a = z.constant(0.0);
        let mut e = terminal.get(1);
        for &gap in gaps {
            for _ in 0..gap {
                variance.step(&self.variance);
                a = e.scale_add(w, a);
                e = e.scale_add(b, of_return + (e * (2.0 * c)).root_deficit());
            }
            out.emit(variance.constant() + a);
            out.emit(variance.b);
            out.emit(e);
        }
    }
}

impl Process for Dcs {
    fn factors(&self, state: &State) -> Vec<f64> {
        vec![state.get(H), self.stretch * state.get(S)]
    }

    fn simulate(&self, factors: &mut [f64], draws: &mut Draws) -> SimulatedDay {
        let Skew { eta, w, b, c, d, rs_scale, .. } = self.skew;
        let s = factors[1].max(0.0);
        let mut step = self.variance.simulate(factors, draws);
        let in_return = draws.inverse_gaussian(s);
        let in_factor = draws.inverse_gaussian(s);
        factors[1] = w + b * s + c * in_factor;
        step.day.x += self.skew.drift() * s + eta * in_return;
        step.day.asymmetry = rs_scale * (s + d * (in_factor - s));
        step.day.rv += step.day.asymmetry;
        step.variance += eta * eta * s;
        step
    }

    fn expect(&self, factors: &mut [f64]) -> f64 {
        let Skew { eta, w, b, c, .. } = self.skew;
        let s = factors[1];
        factors[1] = w + (b + c) * s;
        self.variance.expect(factors) + eta * eta * s
    }

    fn persistence(&self) -> f64 {
        self.variance.persistence()
    }

    fn slowest_factor(&self) -> f64 {
        self.persistence().max(self.skew.b + self.skew.c)
    }

    fn long_run(&self) -> Option<State> {
        Some(self.variance.long_run()?.with(S, vec![fixed_point(self.skew.w, self.skew.b + self.skew.c)?]))
    }

    fn parameters(&self) -> Vec<(Parameter, f64)> {
        let Skew { lambda_y, eta, w, c, .. } = self.skew;
        [
            self.variance.parameters(),
            vec![(DECLARED.lambda_y, lambda_y), (DECLARED.eta, eta), (DECLARED.w, w), (DECLARED.c, c)],
        ]
        .concat()
    }

    fn transform(&self) -> Option<&dyn Transform> {
        Some(self)
    }

    fn negativity(&self) -> Vec<f64> {
        vec![-self.skew.w * self.skew.eta.powi(2) * PER_VARIANCE, -self.skew.b]
    }
}

struct Estimator;

impl Family for Estimator {
    type Filter<R: Real> = DcsFilter<R>;

    fn start<R: Real>(&self, values: &Values<R>, sample: &Sample) -> DcsFilter<R> {
        let skew = Skew::read(values);
        let h = R::of(sample.mean(|day| day.rv - day.asymmetry).max(FILTER_FLOOR));
        let s = (skew.rs_scale.recip() * sample.mean(|day| day.asymmetry)).at_least(SKEW_FLOOR);
        DcsFilter { variance: Variance::read(values), skew, h, s }
    }

    fn guesses(&self, _: &'static Kind, sample: &Sample) -> Vec<Guess> {
        let asymmetry = sample.mean(|day| day.asymmetry);
        let mut guess = arv::guess(sample, sample.mean(|day| day.rv) - asymmetry);
        guess.extend([
            (DECLARED.lambda_y, 0.0),
            (DECLARED.eta, -asymmetry.sqrt()),
            (DECLARED.w, 0.04),
            (DECLARED.b, 0.8),
            (DECLARED.c, 0.16),
            (DECLARED.d, 1.15),
        ]);
        vec![guess]
    }
}

/// The quasi-likelihood of the paper's (41) to (55).
struct DcsFilter<R> {
    variance: Variance<R>,
    skew: Skew<R>,
    h: R,
    s: R,
}

const SKEW_FLOOR: f64 = 1e-12;

impl<R: Real> DcsFilter<R> {
    /// The return's exact density, times a Gaussian copula with the standardised variance news.
    fn ln_return_density(&self, x: f64, news: R) -> R {
        /// Keeps a far outlier above the inversion's noise.
        const TAIL: f64 = 1e-10;
        let h = self.h;
        let s = self.s;
        let root = self.h.sqrt();
        let z = (-self.variance.lambda * h - self.skew.drift() * s + x) / root;
        let (density, cdf) = normal_plus_inverse_gaussian(z, self.skew.eta / root, s);
        let probability = cdf.value() * (1.0 - 2.0 * TAIL) + TAIL;
        let quantile = normal_quantile(probability.clamp(0.5 * TAIL, 1.0 - 0.5 * TAIL));
        let score = R::chain(quantile, [(normal_pdf(quantile).recip(), cdf)]);
        let (spread, covariance) = self.variance.measure_moments(h);
        let correlation = covariance / (spread * (h + self.skew.eta.square() * s)).sqrt();
        let given_news =
            ln_normal(score - correlation * news / spread.sqrt(), correlation.square().complement());
        ((density + TAIL) / root).ln() + given_news - ln_normal(score, R::of(1.0))
    }
}

impl<R: Real> Filter<R> for DcsFilter<R> {
    fn observe(&mut self, day: &Day, scored: bool) -> Score<R> {
        let Skew { w, b, c, d, rs_scale, .. } = self.skew;
        let s = self.s;
        let measure = day.rv - day.asymmetry;
        let shock = s + (rs_scale.recip() * day.asymmetry - s) / d;
        let mut score = Score::NONE;
        if scored {
            let news = -self.h + measure;
            let of_skew = ln_inverse_gaussian(shock, s) - (d * rs_scale).ln();
            score.variance = Some(ln_normal(news, self.variance.measure_moments(self.h).0) + of_skew);
            score.returns = Some(self.ln_return_density(day.x, news));
        }
        self.h = self.variance.after_measuring(self.h, measure);
        self.s = (w + b * s + c * shock).at_least(SKEW_FLOOR);
        score
    }

    fn is_floored(&self) -> bool {
        self.h.value() <= FILTER_FLOOR || self.s.value() <= SKEW_FLOOR
    }

    fn state(&self) -> State {
        State::of(&[(H, self.h.value()), (S, self.s.value())])
    }
}
