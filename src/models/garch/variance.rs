//! The Gaussian variance factor of `heston_nandi`, `arv`, `dcs` and `bpjvm`:
//!
//! ```text
//! x = λh + √h·ε₁,    h′ = ω + βh + α(ε₂ − γ√h)²,    corr(ε₁, ε₂) = ρ
//! ```
//!
//! The log MGF is a + b·h. With c = αb, and G(c) from the integral in `shock`, a day further back is
//!
//! ```text
//! a ← a + ωb − ½·ln(1 − 2c),    b ← βb + zλ + G(c)
//! ```
//!
//! which is the Gaussian part of the skewness paper's (56) to (59), and Heston and Nandi's recursion at ρ = 1.

use super::{H, PER_VARIANCE};
use crate::market::sample::Day;
use crate::models::history::FILTER_FLOOR;
use crate::models::model::Values;
use crate::models::parameter::{LAMBDA, Parameter, Range};
use crate::models::process::{Gaussian, SIMULATION_FLOOR, SimulatedDay, fixed_point};
use crate::models::shock::ShockTerms;
use crate::models::transform::{Emit, Recursion, Terminal, Transform};
use crate::models::{Measure, Process, State};
use crate::numerics::draws::Draws;
use crate::numerics::number::Number;
use crate::numerics::real::Real;

parameters! {
    /// `rho`, `sigma` and `chi` belong to a model that a realized measure drives.
    Parameters {
        lambda: LAMBDA,
        omega: Parameter::non_negative(1e-6, "Intercept of the variance").nests_at(0.0),
        alpha: Parameter::non_negative(3e-6, "Weight of the variance shock").nests_at(0.0),
        beta: Parameter::non_negative(0.5, "Weight of the last variance").nests_at(0.0),
        gamma: Parameter::real(100.0, "Asymmetry of the variance shock"),
        rho: Parameter::real(0.5, "Correlation of the return and variance shocks")
            .within(Range::Between(-1.0, 1.0)).nests_at(1.0),
        sigma: Parameter::positive(1e-5, "Weight of the variance shock in the realized measure").nests_at(0.0),
        chi: Parameter::premium(5.0, "Variance risk premium, added to gamma").nests_at(0.0),
    }
}

/// The parameters of the return and variance equations.
pub const OF_RETURNS: [Parameter; 5] =
    [DECLARED.lambda, DECLARED.omega, DECLARED.alpha, DECLARED.beta, DECLARED.gamma];
/// The further parameters of a model that a realized measure drives.
pub const MEASURED: [Parameter; 3] = [DECLARED.rho, DECLARED.sigma, DECLARED.chi];

/// The Heston-Nandi variance factor under one measure, in the symbols of the module's equations.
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
    /// Reads the factor under the physical measure.
    pub fn read(values: &Values<R>) -> Self {
        let Parameters { lambda, omega, alpha, beta, gamma, rho, sigma, .. } = Parameters::read(values);
        Self { lambda, omega, alpha, beta, gamma, rho, sigma, stretch: 1.0 }
    }

    /// The persistence of variance, β + αγ².
    pub fn slope(&self) -> R {
        self.beta + self.alpha * self.gamma.square()
    }

    /// The expected next variance, given today's `h`.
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
    /// The factor under `measure`, for the models whose premium `chi` shifts gamma.
    pub fn under(self, measure: Measure, values: &Values) -> Self {
        match measure {
            Measure::P => self,
            Measure::Q => Self { lambda: -0.5, gamma: self.gamma + values.get(DECLARED.chi), ..self },
        }
    }
}

/// The factor's coefficients a and b in the log MGF, after the steps taken so far.
pub struct FactorCoefficients<N> {
    shock: ShockTerms<N>,
    a: N,
    pub b: N,
}

impl<N: Number> FactorCoefficients<N> {
    /// Starts the recursion at the argument `z`, with the terminal coefficient `b`.
    #[inline(always)]
    pub fn new(factor: &Variance, z: N, b: N) -> Self {
        Self { shock: ShockTerms::new(z, factor.lambda, factor.gamma, factor.rho), a: z.constant(0.0), b }
    }

    /// Takes the recursion one day further back.
    #[inline(always)]
    pub fn step(&mut self, factor: &Variance) {
        self.a = self.b.scale_add(factor.omega, self.a);
        self.b = self.b.scale_add(factor.beta, self.shock.step(self.b * factor.alpha));
    }

    /// The constant a of the log MGF, with its sum of logs included.
    #[inline(always)]
    pub fn constant(&self) -> N {
        self.a + self.shock.constant()
    }
}

impl Recursion for Variance {
    #[inline(always)]
    fn recurse<N: Number>(&self, z: N, terminal: Terminal<N>, gaps: &[u32], out: &mut impl Emit<N>) {
        let mut coefficients = FactorCoefficients::new(self, z, terminal.get(0));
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
        vec![self.stretch * state.get(H)]
    }

    #[inline]
    fn simulate(&self, factors: &mut [f64], draws: &mut Draws) -> SimulatedDay {
        let h = factors[0].max(SIMULATION_FLOOR);
        let shock = draws.shock();
        let tied_share = self.rho * self.rho;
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
        SimulatedDay { day, variance: h, tied, free, surprise: self.alpha * news }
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
            (DECLARED.lambda, self.lambda),
            (DECLARED.omega, self.omega),
            (DECLARED.alpha, self.alpha),
            (DECLARED.gamma, self.gamma),
        ]
    }

    fn transform(&self) -> Option<&dyn Transform> {
        Some(self)
    }

    fn negativity(&self) -> Vec<f64> {
        vec![-self.omega * PER_VARIANCE, -self.beta]
    }
}
