//! Component GARCH: variance reverts to a level that itself moves slowly.
//!
//! The factors are the short-run component f₁ = h − q and the level f₂ = q. In Christoffersen et al.'s model each
//! moves by fᵢ′ = βᵢfᵢ + αᵢ(ε² − 1 − 2γᵢ√h·ε), and the level also by ω. With the log MGF a + b₁f₁ + b₂f₂ and
//! c = Σ bᵢαᵢ, the Gaussian integral over ε gives
//!
//! ```text
//! y = zλ + (z − 2Σ bᵢαᵢγᵢ)²/(2(1 − 2c)),    a ← a + ωb₂ − c − ½·ln(1 − 2c),    bᵢ ← βᵢbᵢ + y
//! ```
//!
//! Q moves ε by (λ + ½)√h, which adds that to each γᵢ and feeds h back into both factors.

use super::{H, PER_VARIANCE};
use crate::market::sample::{Day, Need, Sample};
use crate::models::error::Result;
use crate::models::history::{FILTER_FLOOR, Family, Filter, Guess, Score};
use crate::models::kind::{Chart, Kind, StateField};
use crate::models::model::Values;
use crate::models::parameter::{LAMBDA, Parameter, Range};
use crate::models::process::{Gaussian, SIMULATION_FLOOR, SimulatedDay, fixed_point};
use crate::models::transform::{Emit, Recursion, Terminal, Transform};
use crate::models::{Measure, Process, State};
use crate::numerics::draws::Draws;
use crate::numerics::number::{LogSum, Number};
use crate::numerics::real::{Real, ln_normal};

parameters! {
    /// 1 is the short-run component, and 2 the long-run one.
    Parameters {
        lambda: LAMBDA,
        omega: Parameter::non_negative(1e-6, "Intercept of the long-run component"),
        alpha1: Parameter::non_negative(1e-6, "Weight of the short-run shock"),
        beta1: Parameter::non_negative(0.5, "Persistence of the short-run component"),
        gamma1: Parameter::real(100.0, "Asymmetry of the short-run shock"),
        alpha2: Parameter::non_negative(1e-6, "Weight of the long-run shock"),
        beta2: Parameter::non_negative(0.5, "Persistence of the long-run component"),
        gamma2: Parameter::real(100.0, "Asymmetry of the long-run shock"),
    }
}

const Q: StateField = StateField::variance("q", "Its long-run component");

/// The component GARCH model, with short-run and long-run variance.
pub fn kind() -> Kind {
    Kind {
        name: "component_garch",
        summary: "Affine GARCH with short-run and long-run components",
        source: "Christoffersen, Jacobs, Ornthanalai and Wang (2008)",
        parameters: DECLARED.all(),
        state: vec![H, Q],
        needs: vec![Need::Returns],
        process: Some(&build),
        history: Some(&Estimator),
        chart: Some(chart()),
        example: r#""lambda": 2, "omega": 3e-6, "alpha1": 1.2e-6, "beta1": 0.7, "gamma1": 350, "alpha2": 1.2e-6, "beta2": 0.975, "gamma2": 90"#,
        ..Kind::default()
    }
}

fn build(values: &Values, measure: Measure) -> Result<Box<dyn Process>> {
    let physical = Component::read(values);
    let shift = if measure == Measure::Q { physical.lambda + 0.5 } else { 0.0 };
    Ok(Box::new(Component { lambda: physical.lambda - shift, shift, ..physical }))
}

/// Data pin down each αγ far better than α, which often tends to zero as γ grows.
fn chart() -> Chart {
    const LEAST_ALPHA: f64 = 1e-9;
    fn rescale(values: &mut Values, power: i32) {
        for (alpha, gamma) in [(DECLARED.alpha1, DECLARED.gamma1), (DECLARED.alpha2, DECLARED.gamma2)] {
            values.set(gamma, values.get(gamma) * values.get(alpha).max(0.1 * LEAST_ALPHA).powi(power));
        }
    }
    let alpha = |alpha: Parameter| alpha.within(Range::AtLeast(LEAST_ALPHA));
    Chart {
        slots: vec![
            alpha(DECLARED.alpha1),
            alpha(DECLARED.alpha2),
            DECLARED.gamma1.charted(Parameter::real(2e-4, "alpha1·gamma1")),
            DECLARED.gamma2.charted(Parameter::real(2e-4, "alpha2·gamma2")),
        ],
        enter: |values| rescale(values, 1),
        leave: |values| rescale(values, -1),
    }
}

#[derive(Clone, Copy)]
struct Component<R = f64> {
    lambda: R,
    omega: R,
    alphas: [R; 2],
    betas: [R; 2],
    gammas: [R; 2],
    /// What this measure adds to each gamma.
    shift: f64,
}

impl<R: Real> Component<R> {
    fn read(values: &Values<R>) -> Self {
        let p = Parameters::read(values);
        Self {
            lambda: p.lambda,
            omega: p.omega,
            alphas: [p.alpha1, p.alpha2],
            betas: [p.beta1, p.beta2],
            gammas: [p.gamma1, p.gamma2],
            shift: 0.0,
        }
    }

    /// The next factors, given the day's variance and its physical deviation √h·ε.
    fn advance(&self, factors: [R; 2], h: R, deviation: R) -> [R; 2] {
        let excess = deviation.square() / h - 1.0;
        let next = |i: usize| {
            self.betas[i] * factors[i] + self.alphas[i] * (excess - self.gammas[i] * deviation * 2.0)
        };
        [next(0), next(1) + self.omega]
    }
}

impl Component {
    /// The coefficient of h in each factor's expected shock.
    fn feedback(&self) -> [f64; 2] {
        [0, 1].map(|i| self.alphas[i] * self.shift * (2.0 * self.gammas[i] + self.shift))
    }
}

impl Recursion for Component {
    #[inline(always)]
    fn recurse<N: Number>(&self, z: N, terminal: Terminal<N>, gaps: &[u32], out: &mut impl Emit<N>) {
        let feedback = self.feedback();
        let zero = z.constant(0.0);
        let slopes =
            [self.alphas[0] * (self.gammas[0] + self.shift), self.alphas[1] * (self.gammas[1] + self.shift)];
        let mut a = zero;
        let mut short = terminal.get(0);
        let mut long = terminal.get(1);
        let mut logs = LogSum::new(z);
        for &gap in gaps {
            for _ in 0..gap {
                let c = short.scale_add(self.alphas[0], long * self.alphas[1]);
                let centre = short.scale_add(-2.0 * slopes[0], long.scale_add(-2.0 * slopes[1], z));
                let linear = short.scale_add(feedback[0], long.scale_add(feedback[1], z * self.lambda));
                let y = (centre * centre * c.one_minus(2.0).recip()).scale_add(0.5, linear);
                logs.add_ln(c.one_minus(2.0));
                a = long.scale_add(self.omega, a - c);
                (short, long) = (short.scale_add(self.betas[0], y), long.scale_add(self.betas[1], y));
            }
            out.emit(logs.total().scale_add(-0.5, a));
            out.emit(short);
            out.emit(long);
        }
    }
}

impl Process for Component {
    fn factors(&self, state: &State) -> Vec<f64> {
        vec![state.get(H) - state.get(Q), state.get(Q)]
    }

    fn simulate(&self, factors: &mut [f64], draws: &mut Draws) -> SimulatedDay {
        let h = (factors[0] + factors[1]).max(SIMULATION_FLOOR);
        let tied = Gaussian::new(h, draws.shock());
        let level = factors[1];
        factors.copy_from_slice(&self.advance([h - level, level], h, tied.value - self.shift * h));
        let surprise = factors[1] - self.omega - self.betas[1] * level - self.feedback()[1] * h;
        let day = Day { x: self.lambda * h + tied.value, rv: h, bv: h, ..Day::default() };
        SimulatedDay { day, variance: h, tied, surprise, ..SimulatedDay::default() }
    }

    fn expect(&self, factors: &mut [f64]) -> f64 {
        let h = factors[0] + factors[1];
        let feedback = self.feedback();
        (0..2).for_each(|i| factors[i] = self.betas[i] * factors[i] + feedback[i] * h);
        factors[1] += self.omega;
        h
    }

    /// The sum of the two lags when h is written as a second-order autoregression.
    fn persistence(&self) -> f64 {
        let [short, long] = self.betas.map(|beta| 1.0 - beta);
        let [to_short, to_long] = self.feedback();
        1.0 - short * long + to_short * long + to_long * short
    }

    /// The larger eigenvalue of the two factors' expected dynamics.
    fn slowest_factor(&self) -> f64 {
        let [to_short, to_long] = self.feedback();
        let short = self.betas[0] + to_short;
        let long = self.betas[1] + to_long;
        let discriminant = (short - long).powi(2) + 4.0 * to_short * to_long;
        0.5 * (short + long + discriminant.max(0.0).sqrt())
    }

    fn long_run(&self) -> Option<State> {
        let level = fixed_point(self.omega, self.betas[1])?;
        (self.betas[0] < 1.0).then(|| State::of(&[(H, level), (Q, level)]))
    }

    fn parameters(&self) -> Vec<(Parameter, f64)> {
        vec![
            (DECLARED.lambda, self.lambda),
            (DECLARED.gamma1, self.gammas[0] + self.shift),
            (DECLARED.gamma2, self.gammas[1] + self.shift),
        ]
    }

    fn transform(&self) -> Option<&dyn Transform> {
        Some(self)
    }

    /// The worst shock takes Σα and (Σαγ)²h/Σα from the next variance. The level's intercept can offset the first.
    fn negativity(&self) -> Vec<f64> {
        let total = self.alphas[0] + self.alphas[1];
        let slope = self.alphas[0] * self.gammas[0] + self.alphas[1] * self.gammas[1];
        vec![(total - self.omega) * PER_VARIANCE, slope * slope / total.max(1e-30) - 0.5 * self.betas[0]]
    }
}

struct Estimator;

impl Family for Estimator {
    type Filter<R: Real> = ComponentFilter<R>;

    fn start<R: Real>(&self, values: &Values<R>, sample: &Sample) -> ComponentFilter<R> {
        let start = R::of(sample.variance.max(FILTER_FLOOR));
        ComponentFilter { model: Component::read(values), h: start, level: start }
    }

    fn guesses(&self, _: &'static Kind, sample: &Sample) -> Vec<Guess> {
        let level = sample.variance;
        let root = sample.variance.sqrt();
        let guess = |(alpha, gamma1): (f64, f64)| {
            let short =
                [(DECLARED.alpha1, alpha * level), (DECLARED.beta1, 0.8), (DECLARED.gamma1, gamma1 / root)];
            let long = [
                (DECLARED.alpha2, alpha * level),
                (DECLARED.beta2, 0.985),
                (DECLARED.gamma2, 1.0 / root),
                (DECLARED.omega, 0.015 * level),
            ];
            [&short[..], &long, &[(DECLARED.lambda, sample.mean(|day| day.x) / level)]].concat()
        };
        [(0.008, 4.0), (0.003, 2.0)].map(guess).into()
    }
}

struct ComponentFilter<R> {
    model: Component<R>,
    h: R,
    level: R,
}

impl<R: Real> Filter<R> for ComponentFilter<R> {
    fn observe(&mut self, day: &Day, scored: bool) -> Score<R> {
        let h = self.h;
        let deviation = -self.model.lambda * self.h + day.x;
        let [short, level] = self.model.advance([h - self.level, self.level], h, deviation);
        // A variance near zero would make the next ε² explode, so the floor is not far below the level's intercept.
        let floor = FILTER_FLOOR.max(0.1 * self.model.omega.value());
        (self.h, self.level) = ((short + level).at_least(floor), level.at_least(0.0));
        Score { returns: scored.then(|| ln_normal(deviation, h)), ..Score::NONE }
    }

    fn is_floored(&self) -> bool {
        self.h.value() <= FILTER_FLOOR.max(0.1 * self.model.omega.value()) || self.level.value() == 0.0
    }

    fn state(&self) -> State {
        State::of(&[(H, self.h.value()), (Q, self.level.value())])
    }
}
