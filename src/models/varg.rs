//! VARG-B: a gamma variance factor, and a second that is zero between bursts. The dynamics are Lilla's (1) to (4):
//!
//! ```text
//! x = λ(f₁ + f₂) + √(f₁ + f₂)·ε,    f₁′ ~ μ₁·Gamma(δ + Poisson(β₁f₁)),    f₂′ ~ μ₂·Gamma(Poisson(d₂ + β₂f₂))
//! ```
//!
//! The log MGF is a + b₁f₁ + b₂f₂. With uᵢ = μᵢ(zλ + z²/2 + bᵢ), a day further back is (14) to (16):
//!
//! ```text
//! a ← a − δ·ln(1 − u₁) + d₂·u₂/(1 − u₂),    bᵢ ← βᵢ·uᵢ/(1 − uᵢ)
//! ```
//!
//! Q is Proposition 5.

use super::history::{FILTER_FLOOR, Family, Filter, Guess, Score};
use super::kind::{Kind, StateField};
use super::model::Values;
use super::parameter::{LAMBDA, Parameter, Range};
use super::process::{Gaussian, SimulatedDay, fixed_point};
use super::shock::gamma_stretch;
use super::transform::{Emit, Recursion, Terminal, Transform};
use super::{Measure, Process, State};
use crate::market::sample::{Day, Need, Sample};
use crate::models::error::Result;
use crate::numerics::draws::Draws;
use crate::numerics::number::{LogSum, Number};
use crate::numerics::real::{Real, ln_normal};

parameters! {
    /// In the order and the names of the paper.
    Parameters {
        lambda: LAMBDA,
        delta: Parameter::positive(1.0, "Shape of the first factor"),
        mu1: Parameter::positive(3e-6, "Scale of the first factor"),
        beta1: Parameter::non_negative(1e5, "Its autoregressive weight"),
        mu2: Parameter::positive(1e-4, "Scale of the bursts"),
        beta2: Parameter::non_negative(3e3, "Their autoregressive weight"),
        d2: Parameter::non_negative(0.05, "Their base intensity"),
        eta0: Parameter::real(1e-5, "Intercept of measured RV").physical().or(0.0),
        eta1: Parameter::positive(1.0, "Slope of measured RV in the factors").physical().or(1.0),
        sigma: Parameter::non_negative(1e-5, "Standard deviation of the error in RV").physical().or(0.0),
        nu1: Parameter::premium(3000.0, "Premium on the first factor"),
        nu2: Parameter::premium(500.0, "Premium on the bursts"),
    }
}

const F1: StateField = StateField::variance("f1", "Today's first factor");
const F2: StateField = StateField::variance("f2", "Today's burst factor");

/// Lilla's VARG-B model, with two latent gamma factors, one of them volatility bursts.
pub fn varg_b() -> Kind {
    Kind {
        name: "varg_b",
        summary: "Two latent gamma factors, one of them volatility bursts",
        source: "Lilla, Volatility bursts: a discrete-time option model with multiple volatility components",
        parameters: DECLARED.all(),
        state: vec![F1, F2],
        needs: vec![Need::Returns, Need::Rv],
        process: Some(&build),
        history: Some(&Estimator),
        is_burst: Some(|state| state.get(F2) > state.get(F1)),
        chart: Some(super::kind::Chart {
            slots: vec![
                DECLARED.beta1.charted(Parameter::non_negative(1.0, "mu1·beta1")),
                DECLARED.beta2.charted(Parameter::non_negative(1.0, "mu2·beta2")),
                // Below 1 the first factor piles up at zero, where the filter's normal likelihood is unbounded.
                DECLARED.delta.charted(Parameter::real(1.0, "")).within(Range::AtLeast(1.0)),
            ],
            enter: |values| rescale_betas(values, 1),
            leave: |values| rescale_betas(values, -1),
        }),
        example: r#""lambda": 1.5, "delta": 3, "mu1": 1e-6, "beta1": 950000, "mu2": 3e-6, "beta2": 130000, "d2": 10,
            "eta0": 0, "eta1": 1, "sigma": 5e-6, "nu1": -3000, "nu2": -500"#,
        ..Kind::default()
    }
}

fn rescale_betas(values: &mut Values, power: i32) {
    let Parameters { mu1, mu2, .. } = Parameters::read(values);
    values.rescale(DECLARED.beta1, mu1.powi(power));
    values.rescale(DECLARED.beta2, mu2.powi(power));
}

/// f′ ~ scale·Gamma(shape + Poisson(base + slope·f))
#[derive(Clone, Copy)]
struct Factor<R> {
    scale: R,
    shape: R,
    base: R,
    slope: R,
}

impl<R: Real> Factor<R> {
    fn both(&Parameters { delta, mu1, beta1, mu2, beta2, d2, .. }: &Parameters<R>) -> [Self; 2] {
        [
            Self { scale: mu1, shape: delta, base: R::of(0.0), slope: beta1 },
            Self { scale: mu2, shape: R::of(0.0), base: d2, slope: beta2 },
        ]
    }

    fn mean(&self, last: R) -> R {
        self.scale * (self.shape + self.base + self.slope * last)
    }

    fn variance(&self, last: R) -> R {
        self.scale.square() * (self.shape + (self.base + self.slope * last) * 2.0)
    }

    fn persistence(&self) -> R {
        self.scale * self.slope
    }
}

struct Varg {
    lambda: f64,
    factors: [Factor<f64>; 2],
    measurement: [f64; 3],
}

fn build(values: &Values, measure: Measure) -> Result<Box<dyn Process>> {
    let p = Parameters::read(values);
    let mut lambda = p.lambda;
    let mut factors = Factor::both(&p);
    if measure == Measure::Q {
        for (factor, (scale, premium)) in
            factors.iter_mut().zip([(DECLARED.mu1, DECLARED.nu1), (DECLARED.mu2, DECLARED.nu2)])
        {
            let k = gamma_stretch(values, scale, lambda, premium)?;
            *factor =
                Factor { scale: factor.scale * k, base: factor.base * k, slope: factor.slope * k, ..*factor };
        }
        lambda = -0.5;
    }
    Ok(Box::new(Varg { lambda, factors, measurement: [p.eta0, p.eta1, p.sigma] }))
}

impl Recursion for Varg {
    #[inline(always)]
    fn recurse<N: Number>(&self, z: N, terminal: Terminal<N>, gaps: &[u32], out: &mut impl Emit<N>) {
        let [first, bursts] = self.factors;
        let y = z * self.lambda + z * z * 0.5;
        let mut a = z.constant(0.0);
        let mut b1 = terminal.get(0);
        let mut b2 = terminal.get(1);
        let mut logs = LogSum::new(z);
        for &gap in gaps {
            for _ in 0..gap {
                let load = (y + b1) * first.scale;
                logs.add_ln(load.one_minus(1.0));
                b1 = load * load.one_minus(1.0).recip() * first.slope;
                // Bursts that neither start nor feed themselves set no limit on z.
                if bursts.base > 0.0 || bursts.slope > 0.0 {
                    let load = (y + b2) * bursts.scale;
                    let v = load * load.one_minus(1.0).positive().recip();
                    a = v.scale_add(bursts.base, a);
                    b2 = v * bursts.slope;
                }
            }
            out.emit(logs.total().scale_add(-first.shape, a));
            out.emit(b1);
            out.emit(b2);
        }
    }
}

impl Process for Varg {
    fn factors(&self, state: &State) -> Vec<f64> {
        vec![state.get(F1), state.get(F2)]
    }

    fn simulate(&self, factors: &mut [f64], draws: &mut Draws) -> SimulatedDay {
        let expected = self.factors[0].mean(factors[0]);
        for (factor, level) in self.factors.iter().zip(factors.iter_mut()) {
            *level = factor.scale * draws.noncentral_gamma(factor.shape, factor.base + factor.slope * *level);
        }
        let variance = factors[0] + factors[1];
        let [intercept, slope, error] = self.measurement;
        let free = Gaussian::new(variance, draws.shock());
        let rv = intercept + slope * variance + error * draws.normal();
        let day = Day { x: self.lambda * variance + free.value, rv, bv: rv, ..Day::default() };
        SimulatedDay { day, variance, free, surprise: factors[0] - expected, ..SimulatedDay::default() }
    }

    fn expect(&self, factors: &mut [f64]) -> f64 {
        self.factors.iter().zip(factors.iter_mut()).for_each(|(factor, level)| *level = factor.mean(*level));
        factors[0] + factors[1]
    }

    fn persistence(&self) -> f64 {
        self.factors[0].persistence().max(self.factors[1].persistence())
    }

    fn long_run(&self) -> Option<State> {
        let [f1, f2] = self.factors.map(|factor| fixed_point(factor.mean(0.0), factor.persistence()));
        Some(State::of(&[(F1, f1?), (F2, f2?)]))
    }

    fn parameters(&self) -> Vec<(Parameter, f64)> {
        let [first, bursts] = self.factors;
        vec![
            (DECLARED.lambda, self.lambda),
            (DECLARED.mu1, first.scale),
            (DECLARED.beta1, first.slope),
            (DECLARED.mu2, bursts.scale),
            (DECLARED.beta2, bursts.slope),
            (DECLARED.d2, bursts.base),
        ]
    }

    fn transform(&self) -> Option<&dyn Transform> {
        Some(self)
    }
}

struct Estimator;

impl Family for Estimator {
    type Filter<R: Real> = Kalman<R>;
    /// About 5% on volatility.
    const LEVEL_BAND: Option<f64> = Some(1.1);
    /// Left free, it would stand in for the leverage that this model lacks.
    const SETTLED: &'static [Parameter] = &[DECLARED.lambda];

    /// The normal pseudo-likelihood wants a variance that grows faster with the level than a gamma factor's does. It gets
    /// one from bursts that hardly ever start and never end, which carry the level while their mean is all but unidentified.
    /// So bursts must fade, as Lilla's do at 0.90 a day.
    fn limit(&self, values: &Values) -> Option<(&'static str, f64)> {
        const SLOWEST_BURSTS: f64 = 0.9;
        let [_, bursts] = Factor::both(&Parameters::read(values));
        Some(("burst_persistence", (bursts.persistence() - SLOWEST_BURSTS).max(0.0)))
    }

    fn start<R: Real>(&self, values: &Values<R>, sample: &Sample) -> Kalman<R> {
        let level = sample.mean(|day| day.rv);
        let p = Parameters::read(values);
        Kalman {
            factors: Factor::both(&p),
            lambda: p.lambda,
            measurement: [p.eta0, p.eta1, p.sigma],
            mean: [level, 0.0].map(R::of),
            variances: [level * level, 0.0].map(R::of),
            covariance: R::of(0.0),
            floored: false,
        }
    }

    fn guesses(&self, _: &'static Kind, sample: &Sample) -> Vec<Guess> {
        let level = sample.mean(|day| day.rv);
        let guess = |(mu1, mu2): (f64, f64)| {
            let factors = [
                (DECLARED.mu1, mu1 * level),
                (DECLARED.beta1, 0.95 / (mu1 * level)),
                (DECLARED.mu2, mu2 * level),
                (DECLARED.beta2, 0.4 / (mu2 * level)),
            ];
            let levels = [
                (DECLARED.delta, 0.7 * 0.05 / mu1),
                (DECLARED.d2, 0.3 * 0.6 / mu2),
                (DECLARED.lambda, sample.mean(|day| day.x) / level),
            ];
            [&factors[..], &levels, &[(DECLARED.sigma, 0.1 * level)]].concat()
        };
        [(0.03, 1.0), (0.02, 0.1), (0.03, 5.0)].map(guess).into()
    }
}

/// The extended Kalman filter of Lilla's (9) to (12), with the moments of (7) and (8).
struct Kalman<R> {
    factors: [Factor<R>; 2],
    lambda: R,
    measurement: [R; 3],
    mean: [R; 2],
    variances: [R; 2],
    covariance: R,
    floored: bool,
}

impl<R: Real> Kalman<R> {
    /// Updates on an observation of `slope`·(f₁ + f₂) with noise, and returns its log density.
    fn correct(&mut self, observed: R, slope: R, noise: R) -> R {
        let with_observed = self.variances.map(|variance| (variance + self.covariance) * slope);
        let spread = ((with_observed[0] + with_observed[1]) * slope + noise).at_least(1e-30);
        let news = observed - (self.mean[0] + self.mean[1]) * slope;
        let gains = with_observed.map(|covariance| covariance / spread);
        for i in 0..2 {
            self.mean[i] += gains[i] * news;
            self.variances[i] -= gains[i] * with_observed[i];
        }
        self.covariance -= gains[0] * with_observed[1];
        ln_normal(news, spread)
    }
}

impl<R: Real> Filter<R> for Kalman<R> {
    fn observe(&mut self, day: &Day, _: bool) -> Score<R> {
        for (i, factor) in self.factors.iter().enumerate() {
            self.variances[i] =
                self.variances[i] * factor.persistence().square() + factor.variance(self.mean[i]);
            self.mean[i] = factor.mean(self.mean[i]);
            self.covariance *= factor.persistence();
        }
        let predicted = self.mean[0] + self.mean[1];
        let [intercept, slope, error] = self.measurement;
        let variance = self.correct(-intercept + day.rv, slope, error.square());
        let returns = self.correct(R::of(day.x), self.lambda, predicted.at_least(FILTER_FLOOR));
        // Bursts rest at zero by design, so only the first factor counts as floored.
        self.floored = self.mean[0].value() < 0.0;
        self.mean = self.mean.map(|level| level.at_least(0.0));
        Score { variance: Some(variance), returns: Some(returns), jumps: None }
    }

    fn is_floored(&self) -> bool {
        self.floored
    }

    fn state(&self) -> State {
        State::of(&[(F1, self.mean[0].value()), (F2, self.mean[1].value())])
    }
}
