//! Keer's HAR models: returns are Gaussian along iterated forecasts of daily volatility.
//!
//! The forecast is Corsi's regression, Keer's (4) and (5): σ′ = c + β_d·σ + β_w·(mean of 5) + β_m·(mean of 22), to which
//! leverage adds the negative parts of the same means of returns. Without leverage the path of σ is known, so over n
//! days the log MGF is (z² − z)/2·Σσ², plus n times that of a day's compensated Kou jumps.
//!
//! The factors are the last 22 volatilities, latest first, then as many returns.

mod filter;

use super::kind::{Kind, StateField};
use super::lags::LAGS;
use super::model::Values;
use super::parameter::{Parameter, Range};
use super::process::{Gaussian, SimulatedDay, fixed_point};
use super::transform::{Emit, Recursion, Terminal, Transform};
use super::{Measure, Process, State};
use crate::market::sample::{Day, Need};
use crate::models::error::Result;
use crate::numerics::draws::Draws;
use crate::numerics::number::Number;

parameters! {
    /// The regression's coefficients, the premium, and Kou's jumps.
    Parameters {
        c: Parameter::non_negative(1e-3, "Intercept of daily volatility"),
        beta_d: Parameter::real(0.3, "Weight of the last volatility"),
        beta_w: Parameter::real(0.3, "Weight of the mean of the last 5"),
        beta_m: Parameter::real(0.3, "Weight of the mean of the last 22"),
        scale: Parameter::positive(1.0, "Risk-neutral over physical volatility").priced(1.0),
        gamma_d: Parameter::real(0.1, "Weight of the last return, if negative").nests_at(0.0),
        gamma_w: Parameter::real(0.1, "Weight of the mean of the last 5, if negative").nests_at(0.0),
        gamma_m: Parameter::real(0.1, "Weight of the mean of the last 22, if negative").nests_at(0.0),
        jump_intensity: Parameter::non_negative(0.1, "Jumps a day").nests_at(0.0),
        p_up: Parameter::real(0.5, "Probability that a jump is upward")
            .within(Range::Between(0.0, 1.0)).nests_at(0.0),
        rate_up: Parameter::real(100.0, "One over the mean upward jump")
            .within(Range::AtLeast(1.001)).nests_at(0.0),
        rate_down: Parameter::positive(100.0, "One over the mean downward jump").nests_at(0.0),
    }
}

impl<R: Copy> Parameters<R> {
    /// In the order of [`regressors`].
    fn coefficients(&self) -> [R; 7] {
        [self.c, self.beta_d, self.beta_w, self.beta_m, self.gamma_d, self.gamma_w, self.gamma_m]
    }

    fn kou(&self) -> [R; 4] {
        [self.jump_intensity, self.p_up, self.rate_up, self.rate_down]
    }
}

const VOL: StateField =
    StateField { power: 0.5, ..StateField::variance("vol", "Daily volatility, not annualised").lagged(LAGS) };
const RETURNS: StateField = StateField {
    range: Range::Between(-1.0, 1.0),
    power: 0.5,
    ..StateField::variance("returns", "Daily log returns").lagged(LAGS)
};

/// From the latest value and the sums of lags 2–5 and 6–22, of volatility and of returns.
fn regressors(volatility: [f64; 3], returns: [f64; 3]) -> [f64; 7] {
    let means = |[day, week, month]: [f64; 3]| [day, (day + week) / 5.0, (day + week + month) / 22.0];
    let [day, week, month] = means(volatility);
    let falls = means(returns).map(|mean| mean.min(0.0));
    [1.0, day, week, month, falls[0], falls[1], falls[2]]
}

/// With leverage, a large σ lowers the mean return, which raises σ: on rare paths that runs away.
const MAX_VOLATILITY: f64 = 0.25;

/// The HAR model of realized volatility.
pub fn har_rv() -> Kind {
    Kind {
        name: "har_rv",
        summary: "Gaussian returns along HAR forecasts of realized volatility",
        source: "Keer (2024), A simple HAR option pricing framework; Corsi (2009)",
        parameters: vec![DECLARED.c, DECLARED.beta_d, DECLARED.beta_w, DECLARED.beta_m, DECLARED.scale],
        state: vec![VOL],
        needs: vec![Need::Rv],
        process: Some(&build),
        history: Some(&filter::Estimator),
        example: r#""c": 0.001, "beta_d": 0.3, "beta_w": 0.4, "beta_m": 0.18, "scale": 1.2"#,
        ..Kind::default()
    }
}

/// The HAR model of bipower volatility, with Kou's double-exponential jumps.
pub fn har_bpv() -> Kind {
    let mut kind = Kind {
        name: "har_bpv",
        summary: "HAR on bipower volatility, with Kou's double-exponential jumps",
        example: r#""c": 0.001, "beta_d": 0.3, "beta_w": 0.4, "beta_m": 0.18, "scale": 1.2,
            "jump_intensity": 0.13, "p_up": 0.45, "rate_up": 300, "rate_down": 200"#,
        ..har_rv()
    };
    kind.parameters.extend(DECLARED.kou());
    kind.needs.extend([Need::Returns, Need::Jumps]);
    kind
}

/// The HAR model with leverage and optional jumps, which is priced by simulation.
pub fn har_leverage() -> Kind {
    let mut kind = Kind {
        name: "har_leverage",
        summary: "HAR with more volatility after falls, and optional jumps; priced by simulation",
        example: r#""c": 0.001, "beta_d": 0.2, "beta_w": 0.35, "beta_m": 0.2, "gamma_d": -0.15, "gamma_w": -0.2, "gamma_m": -0.15, "scale": 1.1"#,
        ..har_rv()
    };
    kind.parameters.extend([DECLARED.gamma_d, DECLARED.gamma_w, DECLARED.gamma_m]);
    kind.jump_switch = Some(DECLARED.jump_intensity);
    kind.parameters.extend(
        DECLARED
            .kou()
            .into_iter()
            .zip([0.0, 0.5, 300.0, 300.0])
            .map(|(parameter, default)| parameter.or(default)),
    );
    kind.state.push(RETURNS);
    kind.needs.push(Need::Returns);
    kind
}

/// Jumps in one direction, of exponential size.
#[derive(Clone, Copy)]
struct Exponential {
    intensity: f64,
    /// Negative for downward jumps.
    mean: f64,
}

struct Har {
    coefficients: [f64; 7],
    scale: f64,
    jumps: Vec<Exponential>,
    /// The drift that offsets the jumps.
    compensator: f64,
}

fn build(values: &Values, measure: Measure) -> Result<Box<dyn Process>> {
    let p = Parameters::read(values);
    let [intensity, up, rate_up, rate_down] = p.kou();
    let sides = [(up, rate_up), (1.0 - up, -rate_down)]
        .map(|(share, rate)| Exponential { intensity: intensity * share, mean: rate.recip() });
    let jumps: Vec<_> = sides.into_iter().filter(|side| side.intensity > 0.0).collect();
    let compensator = -jumps.iter().map(|side| side.intensity * side.mean / (1.0 - side.mean)).sum::<f64>();
    let scale = if measure == Measure::Q { p.scale } else { 1.0 };
    Ok(Box::new(Har { coefficients: p.coefficients(), scale, jumps, compensator }))
}

impl Har {
    fn has_leverage(&self) -> bool {
        self.coefficients[4..] != [0.0; 3]
    }

    fn forecast(&self, factors: &[f64]) -> f64 {
        let sums = |lags: &[f64]| [lags[0], lags[1..5].iter().sum(), lags[5..LAGS].iter().sum()];
        let returns = if self.has_leverage() { sums(&factors[LAGS..]) } else { [0.0; 3] };
        crate::numerics::stats::dot(&self.coefficients, &regressors(sums(factors), returns))
            .clamp(0.0, MAX_VOLATILITY)
    }

    fn roll(factors: &mut [f64], volatility: f64, x: f64) {
        factors.copy_within(..2 * LAGS - 1, 1);
        (factors[0], factors[LAGS]) = (volatility, x);
    }

    /// Moves on a day without a return, and gives that day's diffusive variance.
    fn drift(&self, factors: &mut [f64]) -> f64 {
        let volatility = self.forecast(factors);
        Self::roll(factors, volatility, 0.0);
        (self.scale * volatility).powi(2)
    }
}

impl Recursion for Har {
    /// The loadings carry the horizon, so the coefficients are those of any day.
    #[inline(always)]
    fn recurse<N: Number>(&self, z: N, _: Terminal<N>, gaps: &[u32], out: &mut impl Emit<N>) {
        let mut per_day = z * self.compensator;
        for side in &self.jumps {
            per_day = (z * z.one_minus(side.mean).positive().recip())
                .scale_add(side.intensity * side.mean, per_day);
        }
        for _ in gaps {
            out.emit(z.constant(0.0));
            out.emit((z * z - z) * 0.5);
            out.emit(per_day);
        }
    }
}

impl Process for Har {
    fn factors(&self, state: &State) -> Vec<f64> {
        [VOL, RETURNS].into_iter().flat_map(|name| (0..LAGS).map(move |lag| state.lag(name, lag))).collect()
    }

    fn is_predictable(&self) -> bool {
        !self.has_leverage()
    }

    fn loadings(&self, factors: &[f64], days: u32) -> Vec<f64> {
        let mut factors = factors.to_vec();
        vec![(0..days).map(|_| self.drift(&mut factors)).sum(), days.into()]
    }

    fn simulate(&self, factors: &mut [f64], draws: &mut Draws) -> SimulatedDay {
        let volatility = self.forecast(factors);
        let diffusion = Gaussian::new((self.scale * volatility).powi(2), draws.shock());
        let mut leap = 0.0;
        let mut squares = 0.0;
        for side in &self.jumps {
            let (sum, sum_of_squares) = draws.exponential_jumps(side.intensity, side.mean);
            (leap, squares) = (leap + sum, squares + sum_of_squares);
        }
        let x = -0.5 * diffusion.variance + diffusion.value + self.compensator + leap;
        Self::roll(factors, volatility, x);
        let day = Day {
            x,
            rv: volatility * volatility + squares,
            jump: squares,
            bv: volatility * volatility,
            asymmetry: 0.0,
        };
        let mut step =
            SimulatedDay { day, variance: diffusion.variance + squares, ..SimulatedDay::default() };
        *(if self.has_leverage() { &mut step.tied } else { &mut step.free }) = diffusion;
        step
    }

    fn expect(&self, factors: &mut [f64]) -> f64 {
        self.drift(factors)
            + self.jumps.iter().map(|side| 2.0 * side.intensity * side.mean * side.mean).sum::<f64>()
    }

    fn persistence(&self) -> f64 {
        self.coefficients[1..4].iter().sum()
    }

    fn long_run(&self) -> Option<State> {
        let volatility = fixed_point(self.coefficients[0], self.persistence())?;
        Some(State::default().with(VOL, vec![volatility; LAGS]).with(RETURNS, vec![0.0; LAGS]))
    }

    fn parameters(&self) -> Vec<(Parameter, f64)> {
        vec![(DECLARED.scale, self.scale)]
    }

    fn transform(&self) -> Option<&dyn Transform> {
        (!self.has_leverage()).then_some(self)
    }
}
