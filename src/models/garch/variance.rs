//! The Gaussian variance factor of `heston_nandi`, `arv`, `dcs` and `bpjvm`:
//! x = λh + √h·ε₁ and h′ = ω + βh + α(ε₂ − γ√h)², with corr(ε₁, ε₂) = ρ.

use crate::market::sample::Day;
use crate::models::history::FILTER_FLOOR;
use crate::models::kind::{Parameter, Range};
use crate::models::model::Values;
use crate::models::process::{Gaussian, SIMULATION_FLOOR, Step, fixed_point};
use crate::models::shock::Shock;
use crate::models::transform::{Emit, Recursion, Transform};
use crate::models::{Measure, Process, State};
use crate::numerics::draws::Draws;
use crate::numerics::number::Number;
use crate::numerics::real::Real;

pub const GAMMA: Parameter = Parameter::real("gamma", 100.0, "Asymmetry of the variance shock");
pub const PARAMETERS: [Parameter; 4] = [
    Parameter::non_negative("omega", 1e-6, "Intercept of the variance"),
    Parameter::non_negative("alpha", 3e-6, "Weight of the variance shock"),
    Parameter::non_negative("beta", 0.5, "Weight of the last variance"),
    GAMMA,
];
/// What a model that is driven by a realized measure adds.
pub const MEASURED: [Parameter; 3] = [
    Parameter::real("rho", 0.5, "Correlation of the return and variance shocks")
        .within(Range::Between(-1.0, 1.0)),
    Parameter::positive("sigma", 1e-5, "Weight of the variance shock in the realized measure"),
    Parameter::premium("chi", 5.0, "Variance risk premium, added to gamma"),
];

#[derive(Clone, Copy)]
pub struct Variance<R = f64> {
    pub lambda: R,
    pub omega: R,
    pub alpha: R,
    pub beta: R,
    pub gamma: R,
    pub rho: R,
    /// The realized measure is h + σ((ε₂ − γ√h)² − 1 − γ²h).
    pub sigma: R,
    /// The variance under this measure, over the physical one.
    pub stretch: f64,
}

impl<R: Real> Variance<R> {
    pub fn read(values: &Values<R>) -> Self {
        let [lambda, omega, alpha, beta, gamma, sigma] =
            values.each(["lambda", "omega", "alpha", "beta", "gamma", "sigma"]);
        let rho = if values.has("rho") { values.get("rho") } else { R::of(1.0) };
        Self { lambda, omega, alpha, beta, gamma, rho, sigma, stretch: 1.0 }
    }

    pub fn slope(&self) -> R {
        self.beta + self.alpha * self.gamma.square()
    }

    pub fn expected(&self, h: R) -> R {
        self.omega + self.alpha + self.slope() * h
    }

    /// The next variance, from inverting the measurement equation.
    pub fn after_measuring(&self, h: R, measure: f64) -> R {
        (self.expected(h) + self.alpha / self.sigma * (-h + measure)).at_least(FILTER_FLOOR)
    }

    /// The variance of the realized measure, and its covariance with the return.
    pub fn measure_moments(&self, h: R) -> (R, R) {
        (
            self.sigma.square() * (self.gamma.square() * h * 4.0 + 2.0),
            self.rho * self.gamma * self.sigma * h * -2.0,
        )
    }
}

impl Variance {
    /// Under Q, for the models whose premium `chi` shifts gamma.
    pub fn under(self, measure: Measure, values: &Values) -> Self {
        match measure {
            Measure::P => self,
            Measure::Q => Self { lambda: -0.5, gamma: self.gamma + values.get("chi"), ..self },
        }
    }
}

/// The factor's coefficients so far.
pub struct Coefficients<N> {
    shock: Shock<N>,
    a: N,
    pub b: N,
}

impl<N: Number> Coefficients<N> {
    #[inline(always)]
    pub fn new(factor: &Variance, z: N) -> Self {
        Self {
            shock: Shock::new(z, factor.lambda, factor.gamma, factor.rho),
            a: z.constant(0.0),
            b: z.constant(0.0),
        }
    }

    #[inline(always)]
    pub fn step(&mut self, factor: &Variance) {
        self.a = self.b.scale_add(factor.omega, self.a);
        self.b = self.b.scale_add(factor.beta, self.shock.step(self.b * factor.alpha));
    }

    #[inline(always)]
    pub fn constant(&self) -> N {
        self.a + self.shock.constant()
    }
}

impl Recursion for Variance {
    #[inline(always)]
    fn recurse<N: Number>(&self, z: N, gaps: &[u32], out: &mut impl Emit<N>) {
        let mut coefficients = Coefficients::new(self, z);
        for &gap in gaps {
            for _ in 0..gap {
                coefficients.step(self);
            }
            out.emit(coefficients.constant());
            out.emit(coefficients.b);
        }
    }
}

impl Process for Variance {
    fn factors(&self, state: &State) -> Vec<f64> {
        vec![self.stretch * state.get("h")]
    }

    #[inline]
    fn simulate(&self, factors: &mut [f64], draws: &mut Draws) -> Step {
        let (h, shock, tied_share) = (factors[0].max(SIMULATION_FLOOR), draws.shock(), self.rho * self.rho);
        let root = h.sqrt();
        let tied = Gaussian { value: self.rho * root * shock, variance: tied_share * h };
        let free = if tied_share < 1.0 {
            Gaussian::new(h - tied.variance, draws.shock())
        } else {
            Gaussian::default()
        };
        let news = (shock - self.gamma * root).powi(2) - 1.0 - self.gamma * self.gamma * h;
        factors[0] = self.expected(h) + self.alpha * news;
        let rv = h + self.sigma * news;
        let day = Day { x: self.lambda * h + tied.value + free.value, rv, bv: rv, ..Day::default() };
        Step { day, variance: h, tied, free, surprise: self.alpha * news }
    }

    fn expect(&self, factors: &mut [f64]) -> f64 {
        let next = self.expected(factors[0]);
        std::mem::replace(&mut factors[0], next)
    }

    fn persistence(&self) -> f64 {
        self.slope()
    }

    fn long_run(&self) -> Option<State> {
        Some(State::of(&[("h", fixed_point(self.expected(0.0), self.slope())?)]))
    }

    fn parameters(&self) -> Vec<(&'static str, f64)> {
        vec![("lambda", self.lambda), ("omega", self.omega), ("alpha", self.alpha), ("gamma", self.gamma)]
    }

    fn transform(&self) -> Option<&dyn Transform> {
        Some(self)
    }

    fn deficits(&self) -> Vec<f64> {
        vec![-self.omega * 1e5, -self.beta]
    }
}
