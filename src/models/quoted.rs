//! Benchmarks that state an implied volatility outright, and have no state.

use super::error::Result;
use super::kind::Kind;
use super::model::Values;
use super::parameter::{Parameter, Range};
use super::process::{Gaussian, SimulatedDay};
use super::transform::{Emit, Recursion, Terminal, Transform};
use super::{Measure, Process, State};
use crate::market::sample::Day;
use crate::numerics::draws::Draws;
use crate::numerics::number::Number;
use crate::numerics::stats::dot;

parameters! {
    /// Black and Scholes' one.
    Parameters {
        sigma: Parameter::real(0.2, "Annual volatility, decimal").within(Range::Between(1e-6, 5.0)),
    }
}

fn build(values: &Values, _: Measure) -> Result<Box<dyn Process>> {
    let steps_a_year = values.frequency.steps_a_year;
    Ok(Box::new(Constant { variance: Parameters::read(values).sigma.powi(2) / steps_a_year, steps_a_year }))
}

/// The Black-Scholes model, with constant volatility.
pub fn black_scholes() -> Kind {
    Kind {
        name: "black_scholes",
        summary: "Constant volatility",
        source: "Black and Scholes (1973)",
        parameters: DECLARED.all(),
        process: Some(&build),
        quoted: Some(|values, _, _| values.all[0]),
        example: r#""sigma": 0.2"#,
        ..Kind::default()
    }
}

/// The practitioner Black-Scholes model, whose implied volatility is a quadratic in strike and maturity.
pub fn practitioner_bs() -> Kind {
    Kind {
        name: "practitioner_bs",
        summary: "Implied volatility as a quadratic in strike and maturity, floored at 1%",
        source: "Dumas, Fleming and Whaley (1998), as Keer (2024) uses it",
        parameters: vec![
            Parameter::real(0.1, "Constant").named("coefficients/0"),
            Parameter::real(1e-4, "Of the strike K").named("coefficients/1"),
            Parameter::real(1e-7, "Of K²").named("coefficients/2"),
            Parameter::real(0.1, "Of the years to expiry τ").named("coefficients/3"),
            Parameter::real(0.1, "Of τ²").named("coefficients/4"),
            Parameter::real(1e-4, "Of K·τ").named("coefficients/5"),
        ],
        quoted: Some(|values, strike, years| dot(&values.all, &regressors(strike, years)).max(0.01)),
        regressors: Some(regressors),
        example: r#""coefficients": [0.5, -0.004, 1e-5, -0.02, 0, 0.0003]"#,
        ..Kind::default()
    }
}

fn regressors(strike: f64, years: f64) -> Vec<f64> {
    vec![1.0, strike, strike * strike, years, years * years, strike * years]
}

struct Constant {
    variance: f64,
    steps_a_year: f64,
}

impl Recursion for Constant {
    #[inline(always)]
    fn recurse<N: Number>(&self, z: N, _: Terminal<N>, gaps: &[u32], out: &mut impl Emit<N>) {
        let mut days = 0.0;
        for &gap in gaps {
            days += f64::from(gap);
            out.emit(z.constant(0.0));
            out.emit((z * z - z) * (0.5 * self.variance * days));
        }
    }
}

impl Process for Constant {
    /// The one factor is the length of a step, in trading days.
    fn factors(&self, _: &State) -> Vec<f64> {
        vec![1.0]
    }

    fn is_predictable(&self) -> bool {
        true
    }

    fn in_civil_time(&self, steps: u32, years: f64) -> Option<Vec<f64>> {
        Some(vec![years * self.steps_a_year / f64::from(steps)])
    }

    fn simulate(&self, factors: &mut [f64], draws: &mut Draws) -> SimulatedDay {
        let variance = self.variance * factors[0];
        let free = Gaussian::new(variance, draws.shock());
        SimulatedDay {
            day: Day { x: free.value - 0.5 * variance, rv: variance, bv: variance, ..Day::default() },
            variance,
            free,
            ..SimulatedDay::default()
        }
    }

    fn expect(&self, factors: &mut [f64]) -> f64 {
        self.variance * factors[0]
    }

    fn persistence(&self) -> f64 {
        0.0
    }

    fn long_run(&self) -> Option<State> {
        Some(State::default())
    }

    fn parameters(&self) -> Vec<(Parameter, f64)> {
        Vec::new()
    }

    fn transform(&self) -> Option<&dyn Transform> {
        Some(self)
    }
}
