//! GARCH with inverse Gaussian shocks: x = v·h + η·y₁ and h′ = w + b·h + c·y₂ + a·h²/y₂, y ~ IG(h/η²).
//!
//! In `ig_garch`, the skewness paper's (24) and (25), the two shocks are one. In `ig_arv`, its (17) to (21), they are
//! independent, and RV reveals the second. Let the log MGF be A + B·h, p = √(1 − 2aη⁴B) and r = √(1 − 2cB − 2ηz). The
//! joint transform of y and 1/y gives Christoffersen, Heston and Jacobs' recursion:
//!
//! ```text
//! A ← A + wB − ln p,    B ← bB + zv + (1 − p·r)/η²
//! ```
//!
//! In `ig_arv`, 2ηz leaves r, and adds (1 − √(1 − 2ηz))/η² to B.

use super::{H, PER_VARIANCE, SKEWNESS_PAPER};
use crate::market::sample::{Day, Need, Sample};
use crate::models::error::{ParameterRule, Result, no_measure};
use crate::models::history::{FILTER_FLOOR, Family, Filter, Guess, Score};
use crate::models::kind::{Chart, Kind};
use crate::models::model::Values;
use crate::models::parameter::{Parameter, Range};
use crate::models::process::{SIMULATION_FLOOR, SimulatedDay, fixed_point};
use crate::models::transform::{Emit, Recursion, Terminal, Transform};
use crate::models::{Measure, Process, State};
use crate::numerics::draws::Draws;
use crate::numerics::number::{LogSum, Number};
use crate::numerics::real::{Real, ln_inverse_gaussian, ln_normal};

parameters! {
    /// Only `ig_arv` has `d`.
    Parameters {
        v: Parameter::real(1000.0, "Coefficient of variance in the return, of the opposite sign to eta"),
        eta: Parameter::real(5e-4, "Weight of the shock in the return").within(Range::Between(-0.49, 0.49)),
        w: Parameter::real(1e-6, "Intercept of the variance"),
        a: Parameter::non_negative(1e6, "Weight of the shock's inverse"),
        b: Parameter::real(1.0, "Weight of the last variance"),
        c: Parameter::non_negative(3e-6, "Weight of the shock"),
        d: Parameter::positive(1.0, "Weight of the variance shock in realized variance")
            .physical().nests_at(0.0),
    }
}

/// The inverse Gaussian GARCH model, in which one shock drives both the return and the variance.
pub fn ig_garch() -> Kind {
    Kind {
        name: "ig_garch",
        summary: "GARCH with skewed, inverse Gaussian shocks",
        source: "Christoffersen, Heston and Jacobs (2006)",
        parameters: vec![DECLARED.v, DECLARED.eta, DECLARED.w, DECLARED.a, DECLARED.b, DECLARED.c],
        state: vec![H],
        needs: vec![Need::Returns],
        process: Some(&build),
        history: Some(&Estimator),
        chart: Some(chart()),
        example: r#""v": 1252, "eta": -0.0008, "w": 1e-6, "a": 7500000, "b": -9.7, "c": 3.75e-6"#,
        ..Kind::default()
    }
}

/// The inverse Gaussian ARV model, in which realized variance reveals a separate shock to variance.
pub fn ig_arv() -> Kind {
    let mut kind = Kind {
        name: "ig_arv",
        summary: "Inverse Gaussian shocks, with variance driven by realized variance",
        source: SKEWNESS_PAPER,
        example: r#""v": 772, "eta": -0.0013, "w": 4e-6, "a": 100000, "b": 0.1, "c": 1.15e-6, "d": 1.14"#,
        ..ig_garch()
    };
    kind.parameters.push(DECLARED.d);
    kind.needs.push(Need::Rv);
    kind
}

/// The printed parameters nearly cancel one another. These do not, and tend to Heston-Nandi's as η → 0.
fn chart() -> Chart {
    Chart {
        slots: vec![
            DECLARED
                .v
                .charted(Parameter::real(1.0, "v + 1/eta, the coefficient of variance in the mean return")),
            DECLARED.a.charted(Parameter::non_negative(1e-6, "a·eta⁴")),
            DECLARED.b.charted(Parameter::real(1.0, "Persistence")),
            DECLARED.c.charted(Parameter::real(1e-3, "(c − a·eta⁴)/eta")),
        ],
        enter: |values| {
            let model = InverseGaussian::read(values);
            let alpha = model.a * model.eta.powi(4);
            let slots = [
                (DECLARED.v, model.v + model.eta.recip()),
                (DECLARED.a, alpha),
                (DECLARED.b, model.slope()),
                (DECLARED.c, (model.c - alpha) / model.eta),
            ];
            slots.into_iter().for_each(|(name, value)| values.set(name, value));
        },
        leave: |values| {
            let Parameters { v: lambda, eta, a: alpha, b: persistence, c: loading, .. } =
                Parameters::read(values);
            let c = alpha + eta * loading;
            let slots = [
                (DECLARED.v, lambda - eta.recip()),
                (DECLARED.a, alpha / eta.powi(4)),
                (DECLARED.b, persistence - (c + alpha) / (eta * eta)),
                (DECLARED.c, c),
            ];
            slots.into_iter().for_each(|(name, value)| values.set(name, value));
        },
    }
}

#[derive(Clone, Copy)]
struct InverseGaussian<R = f64> {
    v: R,
    eta: R,
    w: R,
    a: R,
    b: R,
    c: R,
    /// Present in `ig_arv`.
    d: Option<R>,
    /// The variance under this measure, over the physical one.
    stretch: f64,
}

impl<R: Real> InverseGaussian<R> {
    fn read(values: &Values<R>) -> Self {
        let Parameters { v, eta, w, a, b, c, d } = Parameters::read(values);
        Self { v, eta, w, a, b, c, d: values.kind.has(DECLARED.d).then_some(d), stretch: 1.0 }
    }

    fn slope(&self) -> R {
        self.b + self.c / self.eta.square() + self.a * self.eta.square()
    }

    fn expected(&self, h: R) -> R {
        self.w + self.a * self.eta.square().square() + self.slope() * h
    }

    fn next(&self, h: R, shock: R) -> R {
        self.w + self.b * h + self.c * shock + self.a * h.square() / shock
    }
}

fn build(values: &Values, measure: Measure) -> Result<Box<dyn Process>> {
    let p = InverseGaussian::read(values);
    /// Below this the terms in 1/η² cancel to rounding.
    const LEAST_ETA: f64 = 1e-6;
    if p.eta.abs() < LEAST_ETA {
        return Err(ParameterRule::Degenerate { least: LEAST_ETA, limit: "heston_nandi" }
            .of(DECLARED.eta.name)
            .into());
    }
    if measure == Measure::P {
        return Ok(Box::new(p));
    }
    let root_g = -(2.0 + p.v * p.v * p.eta.powi(3)) / (2.0 * p.v * p.eta);
    let g = root_g * root_g;
    if p.v * p.eta >= 0.0 || (p.v * p.v * p.eta.powi(3)).abs() >= 2.0 {
        return Err(no_measure(
            DECLARED.v.name,
            "have the opposite sign to `eta`, with v²·|eta|³ below 2",
            None,
        ));
    }
    let eta = p.eta / g;
    let stretch = root_g.powi(-3);
    let v = -2.0 / (eta * ((1.0 - 2.0 * eta).sqrt() + 1.0));
    Ok(Box::new(InverseGaussian {
        v,
        eta,
        w: p.w * stretch,
        c: p.c * root_g.powi(-5),
        a: p.a * root_g.powi(5),
        stretch,
        ..p
    }))
}

impl Recursion for InverseGaussian {
    #[inline(always)]
    fn recurse<N: Number>(&self, z: N, terminal: Terminal<N>, gaps: &[u32], out: &mut impl Emit<N>) {
        let zero = z.constant(0.0);
        let inverse_square = self.eta.powi(-2);
        let alpha = self.a * self.eta.powi(4);
        let of_return = z * (2.0 * self.eta);
        let (linear, shared) = match self.d {
            Some(_) => (of_return.root_deficit().scale_add(inverse_square, z * self.v), zero),
            None => (z * self.v, of_return),
        };
        let mut a = zero;
        let mut b = terminal.get(0);
        let mut logs = LogSum::new(z);
        for &gap in gaps {
            for _ in 0..gap {
                // 1 − p·r, from 1 − p and 1 − r, which are tiny.
                let of_inverse = (b * (2.0 * alpha)).root_deficit();
                let of_shock = b.scale_add(2.0 * self.c, shared).root_deficit();
                logs.add_ln(of_inverse.one_minus(1.0));
                a = b.scale_add(self.w, a);
                b = (of_inverse + of_shock - of_inverse * of_shock)
                    .scale_add(inverse_square, b.scale_add(self.b, linear));
            }
            out.emit(a - logs.total());
            out.emit(b);
        }
    }
}

impl Process for InverseGaussian {
    fn factors(&self, state: &State) -> Vec<f64> {
        vec![self.stretch * state.get(H)]
    }

    fn simulate(&self, factors: &mut [f64], draws: &mut Draws) -> SimulatedDay {
        let h = factors[0].max(SIMULATION_FLOOR);
        let delta = h / (self.eta * self.eta);
        let in_return = draws.inverse_gaussian(delta);
        factors[0] = self.next(h, if self.d.is_some() { draws.inverse_gaussian(delta) } else { in_return });
        let surprise = factors[0] - self.expected(h);
        let rv = h + self.d.unwrap_or(0.0) * surprise;
        SimulatedDay {
            day: Day { x: self.v * h + self.eta * in_return, rv, bv: rv, ..Day::default() },
            variance: h,
            surprise,
            ..SimulatedDay::default()
        }
    }

    fn expect(&self, factors: &mut [f64]) -> f64 {
        let next = self.expected(factors[0]);
        std::mem::replace(&mut factors[0], next)
    }

    fn persistence(&self) -> f64 {
        self.slope()
    }

    fn long_run(&self) -> Option<State> {
        Some(State::of(&[(H, fixed_point(self.expected(0.0), self.slope())?)]))
    }

    fn parameters(&self) -> Vec<(Parameter, f64)> {
        vec![
            (DECLARED.v, self.v),
            (DECLARED.eta, self.eta),
            (DECLARED.w, self.w),
            (DECLARED.a, self.a),
            (DECLARED.c, self.c),
        ]
    }

    fn transform(&self) -> Option<&dyn Transform> {
        Some(self)
    }

    fn negativity(&self) -> Vec<f64> {
        vec![-self.w * PER_VARIANCE, -self.b - 2.0 * (self.a * self.c).sqrt()]
    }
}

struct Estimator;

impl Family for Estimator {
    type Filter<R: Real> = IgFilter<R>;
    const LEVEL_BAND: Option<f64> = crate::models::history::WIDE_BAND;

    fn start<R: Real>(&self, values: &Values<R>, sample: &Sample) -> IgFilter<R> {
        IgFilter {
            model: InverseGaussian::read(values),
            h: R::of(sample.variance.max(FILTER_FLOOR)),
            floored: false,
        }
    }

    fn guesses(&self, kind: &'static Kind, sample: &Sample) -> Vec<Guess> {
        let level = sample.variance;
        let root = sample.variance.sqrt();
        // A return above v·h is impossible, so η starts small; the second guess is for a wilder sample.
        let guess = |eta: f64| {
            let loading = if kind.has(DECLARED.d) { -0.3 } else { -0.13 };
            let coordinates = [
                (DECLARED.v, sample.mean(|day| day.x) / level),
                (DECLARED.a, 0.03 * level),
                (DECLARED.b, 0.96),
                (DECLARED.c, loading * root),
            ];
            let mut values = Values::with(
                kind,
                &[
                    &coordinates[..],
                    &[(DECLARED.eta, eta * root), (DECLARED.w, 0.01 * level), (DECLARED.d, 3.0)],
                ]
                .concat(),
            );
            (chart().leave)(&mut values);
            kind.parameters.iter().copied().zip(values.all).collect()
        };
        [-0.03, -0.008].map(guess).into()
    }
}

struct IgFilter<R> {
    model: InverseGaussian<R>,
    h: R,
    floored: bool,
}

impl<R: Real> Filter<R> for IgFilter<R> {
    fn observe(&mut self, day: &Day, scored: bool) -> Score<R> {
        let model = &self.model;
        let h = self.h;
        let delta = h / model.eta.square();
        let shock = (-model.v * h + day.x) / model.eta;
        let returns = scored.then(|| ln_inverse_gaussian(shock, delta) - model.eta.square().ln() * 0.5);
        let mut score = Score { returns, ..Score::NONE };
        let mut impossible = false;
        let next = match model.d {
            Some(d) => {
                let alpha = model.a * model.eta.square().square();
                let news = -h + day.rv;
                let spread = (model.c - alpha).square() * delta + alpha.square() * 2.0;
                score.variance = scored.then(|| ln_normal(news, d.square() * spread));
                model.expected(h) + news / d
            }
            None => {
                // A return that the model all but rules out counts as one of ten standard deviations.
                // That shock is the smaller root y of (y − δ)²/y = 10², found as δ² over the larger root.
                let mean = delta.value();
                let larger_root = mean + 50.0 + (100.0 * mean + 2500.0).sqrt();
                let least = mean.powi(2) / larger_root;
                impossible = shock.value() < least;
                model.next(h, shock.at_least(least))
            }
        };
        (self.floored, self.h) = (impossible || next.value() < FILTER_FLOOR, next.at_least(FILTER_FLOOR));
        score
    }

    fn is_floored(&self) -> bool {
        self.floored
    }

    fn state(&self) -> State {
        State::of(&[(H, self.h.value())])
    }
}
