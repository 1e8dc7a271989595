//! This project's extension of `p_lharg`: two exponential memories in place of 22 lags, and crashes.
//!
//! RV ~ θ·Gamma(δ + Poisson(m/θ)), where m = β_f·fast + β_s·slow. Each memory is a moving average of the news
//! (1 − w)·RV + w·(√RV − ε/γ)² + impact·J. Under Q the return also has exponential crashes J, at the rate base +
//! slope·RV, and rallies, and falls with the surprise in RV. A history does not show these, so they are premia.
//!
//! `burst_lharg` adds bursts of variance, for options on VIX. At their own rate, each draws a standard exponential X,
//! adds a multiple of it to each memory, and takes another from the log price.
//!
//! The recursion is ours. Let the log MGF from tomorrow be a + b_f·fast + b_s·slow, and integrate out the day's draws
//! in turn, with E(u) = u/(1 − u), which is E[exp(u·X)] − 1 for a standard exponential X.
//!
//! 1. ε. The memories load c = Σ b·of_leverage on (ε − γ√RV)². The Gaussian integral of `shock` turns that and the
//!    return's diffusion into −½·ln(1 − 2c) and a load on RV, which with Σ b·of_rv makes y.
//! 2. Crashes. Each moves the exponent by J·(impact·Σ b·(1 − decay) − z), so each expected one is worth
//!    E(size·that load) plus z times its compensator. The base rate adds this to a, and the slope adds it to y.
//!    Bursts do the same.
//! 3. Rallies and the base variance depend on nothing, and add a constant to a.
//! 4. RV. E[exp(y·RV)] = (1 − θy)^−δ·exp(m·y/(1 − θy)), so a loses δ·ln(1 − θy), and each b becomes
//!    decay·b + β·v, where v = y/(1 − θy) + z times the coupling's compensator.

use super::history::{Family, Filter, Guess, Score};
use super::kind::{Chart, Kind, StateField};
use super::model::Values;
use super::parameter::{LAMBDA, Parameter, Range, Role};
use super::process::{Gaussian, SimulatedDay, fixed_point};
use super::shock::{ShockTerms, gamma_stretch};
use super::transform::{Emit, Recursion, Terminal, Transform};
use super::{Measure, Process, State};
use crate::market::sample::{Day, Need, Sample};
use crate::models::error::Result;
use crate::numerics::draws::Draws;
use crate::numerics::number::{LogSum, Number};
use crate::numerics::real::{Real, ln_normal};
use crate::numerics::special::NoncentralGamma;
use crate::numerics::stats::mean;

parameters! {
    /// The premia, from `crash_base` on, are what Q adds to the return.
    Parameters {
        lambda: LAMBDA,
        theta: Parameter::positive(1e-5, "Scale of the gamma law of realized variance"),
        delta: Parameter::positive(1.0, "Its shape"),
        beta_fast: Parameter::non_negative(0.5, "Weight of the fast memory in expected variance"),
        beta_slow: Parameter::non_negative(0.5, "Weight of the slow memory"),
        days_fast: Parameter::positive(5.0, "Days in which the fast memory fades by 1/e"),
        days_slow: Parameter::positive(50.0, "The same for the slow memory"),
        leverage_fast: Parameter::real(0.5, "Share of the leverage term in the fast memory's news")
            .within(Range::Between(0.0, 1.0)),
        leverage_slow: Parameter::real(0.5, "The same for the slow memory").within(Range::Between(0.0, 1.0)),
        gamma: Parameter::positive(100.0, "The larger, the less a return moves the leverage term"),
        nu: Parameter::premium(3000.0, "Variance risk premium"),
        crash_base: Parameter::non_negative(1e-3, "Crashes a day, at no variance").priced(0.0),
        crash_slope: Parameter::non_negative(20.0, "Crashes a day for each unit of variance").priced(0.0),
        crash_size: Parameter::positive(0.05, "Mean fall of the log price in a crash").priced(0.05),
        crash_impact: Parameter::non_negative(0.03, "Variance news for each unit of a crash").priced(0.0),
        rally_base: Parameter::non_negative(1e-3, "Rallies a day").priced(0.0),
        rally_size: Parameter::positive(0.03, "Mean rise of the log price in a rally")
            .within(Range::Between(1e-3, 0.3)).priced(0.03),
        coupling: Parameter::non_negative(100.0, "Fall of the log price for each unit of surprise in RV")
            .priced(0.0),
        variance_scale: Parameter::positive(1.0, "The return's diffusive variance, over RV").priced(1.0),
        base_variance: Parameter::non_negative(1e-5, "Daily variance that Q adds to the return").priced(0.0),
        burst_base: Parameter::non_negative(1e-2, "Bursts a day, at no variance").priced(0.0).nests_at(0.0),
        burst_slope: Parameter::non_negative(100.0, "Bursts a day for each unit of variance")
            .priced(0.0).nests_at(0.0),
        burst_fast: Parameter::non_negative(1e-4, "Mean rise of the fast memory in a burst")
            .priced(0.0).nests_at(0.0),
        burst_slow: Parameter::non_negative(3e-5, "The same for the slow memory").priced(0.0).nests_at(0.0),
        burst_fall: Parameter::non_negative(0.01, "Mean fall of the log price in a burst")
            .priced(0.0).nests_at(0.0),
        session_share: Parameter::real(0.5, "How far a VIX future follows the count of sessions in its 30 days")
            .within(Range::Between(0.0, 1.0)).priced(0.0).nests_at(0.0),
    }
}

const FAST: StateField = StateField::variance("fast", "The fast memory, a daily variance");
/// VIX says much of the next month and little of the next year, so anchoring moves this less.
const SLOW: StateField =
    StateField { power: 0.25, is_slow: true, ..StateField::variance("slow", "The slow memory") };

/// The two-memory LHARG model with priced crashes.
pub fn crash_lharg() -> Kind {
    Kind {
        name: "crash_lharg",
        summary: "Leveraged gamma variance with a fast and a slow memory, and priced crashes",
        source: "This project's extension of Majewski, Bormetti and Corsi (2015)",
        parameters: DECLARED.all().into_iter().filter(|parameter| parameter.nested.is_nan()).collect(),
        state: vec![FAST, SLOW],
        needs: vec![Need::Returns, Need::Rv],
        process: Some(&build),
        history: Some(&Estimator),
        // Quotes drive δ toward zero. A trace of other variance then keeps a one-day density smooth.
        chart: Some(Chart {
            slots: vec![DECLARED.base_variance.within(Range::AtLeast(1e-6))],
            enter: |_| {},
            leave: |_| {},
        }),
        example: r#""lambda": 1, "theta": 5e-6, "delta": 0.5, "beta_fast": 0.55, "beta_slow": 0.25, "days_fast": 4, "days_slow": 40, "leverage_fast": 0.8, "leverage_slow": 0.8, "gamma": 200, "crash_base": 0.0003, "crash_slope": 15, "crash_size": 0.05, "crash_impact": 0.02, "rally_base": 0.001, "coupling": 100, "variance_scale": 1.1, "base_variance": 1e-5"#,
        ..Kind::default()
    }
}

/// The `crash_lharg` model with priced bursts of variance as well, for options on VIX.
pub fn burst_lharg() -> Kind {
    Kind {
        name: "burst_lharg",
        summary: "The same with priced bursts of variance, for options on the index and on VIX together",
        parameters: DECLARED.all(),
        example: r#""lambda": 1, "theta": 5e-6, "delta": 0.5, "beta_fast": 0.5, "beta_slow": 0.25, "days_fast": 4,
            "days_slow": 40, "leverage_fast": 0.8, "leverage_slow": 0.8, "gamma": 200, "crash_base": 0.0003,
            "crash_slope": 10, "crash_size": 0.05, "crash_impact": 0.02, "coupling": 100, "base_variance": 1e-5,
            "burst_base": 0.005, "burst_slope": 50, "burst_fast": 8e-5, "burst_slow": 2e-5, "burst_fall": 0.01"#,
        ..crash_lharg()
    }
}

/// A memory's next value is decay·itself + of_rv·RV + of_leverage·(ε − γ√RV)², and any crash's impact.
#[derive(Clone, Copy)]
struct Memory<R> {
    beta: R,
    decay: R,
    of_rv: R,
    of_leverage: R,
}

impl<R: Real> Memory<R> {
    fn both(p: &Parameters<R>) -> [Self; 2] {
        let memory = |beta: R, days: R, share: R| {
            let weight = -(-days.recip()).exp_m1();
            let of_leverage = weight * share / p.gamma.square();
            Self { beta, decay: weight.complement(), of_rv: weight * share.complement(), of_leverage }
        };
        [memory(p.beta_fast, p.days_fast, p.leverage_fast), memory(p.beta_slow, p.days_slow, p.leverage_slow)]
    }

    fn next(&self, last: R, rv: f64, leverage: R) -> R {
        self.decay * last + self.of_rv * rv + self.of_leverage * leverage
    }
}

struct Crash {
    lambda: f64,
    theta: f64,
    delta: f64,
    gamma: f64,
    memories: [Memory<f64>; 2],
    /// Only the premia are read from these.
    premia: Parameters,
}

fn build(values: &Values, measure: Measure) -> Result<Box<dyn Process>> {
    let given = Parameters::read(values);
    let Parameters { lambda, theta, delta, gamma, .. } = given;
    let memories = Memory::both(&given);
    if measure == Measure::P {
        let premia = Parameters {
            crash_base: 0.0,
            crash_slope: 0.0,
            crash_size: 0.0,
            crash_impact: 0.0,
            rally_base: 0.0,
            rally_size: 0.0,
            coupling: 0.0,
            variance_scale: 1.0,
            base_variance: 0.0,
            burst_base: 0.0,
            burst_slope: 0.0,
            ..given
        };
        return Ok(Box::new(Crash { lambda, theta, delta, gamma, memories, premia }));
    }
    let k = gamma_stretch(values, DECLARED.theta, lambda, DECLARED.nu)?;
    Ok(Box::new(Crash {
        lambda: -0.5,
        theta: theta * k,
        delta,
        gamma: gamma + lambda + 0.5,
        memories: memories.map(|memory| Memory { beta: memory.beta * k * k, ..memory }),
        premia: given,
    }))
}

impl Crash {
    fn feedback(&self, factors: &[f64]) -> f64 {
        self.memories[0].beta * factors[0] + self.memories[1].beta * factors[1]
    }

    fn crashes(&self, rv: f64) -> f64 {
        self.premia.crash_base + self.premia.crash_slope * rv
    }

    fn bursts(&self, rv: f64) -> f64 {
        self.premia.burst_base + self.premia.burst_slope * rv
    }

    /// The drift that offsets each expected burst.
    fn per_burst(&self) -> f64 {
        self.premia.burst_fall / (1.0 + self.premia.burst_fall)
    }

    /// The drifts that make the price a martingale: a day's, each expected crash's, and each unit of feedback's.
    fn offsets(&self) -> [f64; 3] {
        let Parameters { crash_size, rally_base, rally_size, coupling, base_variance, .. } = self.premia;
        let daily = self.delta * (coupling * self.theta).ln_1p()
            - 0.5 * base_variance
            - rally_base * rally_size / (1.0 - rally_size);
        [daily, crash_size / (1.0 + crash_size), coupling / (1.0 + coupling * self.theta)]
    }

    fn roll(&self, factors: &mut [f64], rv: f64, leverage: f64, fall: f64, burst: f64) {
        let rises = [self.premia.burst_fast, self.premia.burst_slow];
        for ((memory, level), rise) in self.memories.iter().zip(factors).zip(rises) {
            *level = memory.next(*level, rv, leverage)
                + (1.0 - memory.decay) * self.premia.crash_impact * fall
                + rise * burst;
        }
    }

    fn roll_expected(&self, factors: &mut [f64], rv: f64) {
        self.roll(
            factors,
            rv,
            1.0 + self.gamma * self.gamma * rv,
            self.crashes(rv) * self.premia.crash_size,
            self.bursts(rv),
        );
    }

    /// Where the memories settle if RV stays at this level.
    fn settled(&self, rv: f64) -> [f64; 2] {
        let mut news = [0.0; 2];
        self.roll_expected(&mut news, rv);
        [0, 1].map(|at| news[at] / (1.0 - self.memories[at].decay))
    }
}

/// E exp(load·X) − 1, for a standard exponential X.
#[inline(always)]
fn exponential<N: Number>(load: N) -> N {
    load * load.one_minus(1.0).positive().recip()
}

impl Recursion for Crash {
    #[inline(always)]
    fn recurse<N: Number>(&self, z: N, terminal: Terminal<N>, gaps: &[u32], out: &mut impl Emit<N>) {
        let [fast, slow] = self.memories;
        let premia = self.premia;
        let [daily, per_crash, per_feedback] = self.offsets();
        let root = premia.variance_scale.sqrt();
        let per_burst = self.per_burst();
        let mut shock =
            ShockTerms::new(z * root, self.lambda * root - premia.coupling / root, self.gamma, 1.0);
        let mut logs = LogSum::new(z);
        let mut each_day = z * daily + z * z * (0.5 * premia.base_variance);
        if premia.rally_base > 0.0 {
            each_day = exponential(z * premia.rally_size).scale_add(premia.rally_base, each_day);
        }
        let mut a = z.constant(0.0);
        let mut b_fast = terminal.get(0);
        let mut b_slow = terminal.get(1);
        for &gap in gaps {
            for _ in 0..gap {
                let c = b_fast.scale_add(fast.of_leverage, b_slow * slow.of_leverage);
                let mut y = b_fast.scale_add(fast.of_rv, b_slow.scale_add(slow.of_rv, shock.step(c)));
                if premia.crash_base > 0.0 || premia.crash_slope > 0.0 {
                    let load_on_news = b_fast.scale_add(1.0 - fast.decay, b_slow * (1.0 - slow.decay));
                    let load_on_fall = load_on_news.scale_add(premia.crash_impact, -z);
                    let one_crash = z.scale_add(per_crash, exponential(load_on_fall * premia.crash_size));
                    a = one_crash.scale_add(premia.crash_base, a);
                    y = one_crash.scale_add(premia.crash_slope, y);
                }
                if premia.burst_base > 0.0 || premia.burst_slope > 0.0 {
                    let load_on_rise = b_fast.scale_add(premia.burst_fast, b_slow * premia.burst_slow);
                    let one_burst =
                        z.scale_add(per_burst, exponential(z.scale_add(-premia.burst_fall, load_on_rise)));
                    a = one_burst.scale_add(premia.burst_base, a);
                    y = one_burst.scale_add(premia.burst_slope, y);
                }
                let w = y.one_minus(self.theta);
                let v = z.scale_add(per_feedback, y * w.recip());
                logs.add_ln(w);
                a = a + each_day;
                b_fast = b_fast.scale_add(fast.decay, v * fast.beta);
                b_slow = b_slow.scale_add(slow.decay, v * slow.beta);
            }
            out.emit(logs.total().scale_add(-self.delta, a + shock.constant()));
            out.emit(b_fast);
            out.emit(b_slow);
        }
    }
}

impl Process for Crash {
    fn factors(&self, state: &State) -> Vec<f64> {
        vec![state.get(FAST), state.get(SLOW)]
    }

    fn simulate(&self, factors: &mut [f64], draws: &mut Draws) -> SimulatedDay {
        let premia = self.premia;
        let feedback = self.feedback(factors);
        let [daily, per_crash, per_feedback] = self.offsets();
        let rv = self.theta * draws.noncentral_gamma(self.delta, feedback / self.theta);
        let shock = draws.shock();
        let tied = Gaussian::new(premia.variance_scale * rv, shock);
        let free = Gaussian::new(premia.base_variance, draws.shock());
        let (fall, fall_squares) = draws.exponential_jumps(self.crashes(rv), premia.crash_size);
        let (rise, rise_squares) = draws.exponential_jumps(premia.rally_base, premia.rally_size);
        let (burst, burst_squares) = draws.exponential_jumps(self.bursts(rv), 1.0);
        self.roll(factors, rv, (shock - self.gamma * rv.sqrt()).powi(2), fall, burst);
        let of_bursts = self.per_burst() * self.bursts(rv) - premia.burst_fall * burst;
        let drift =
            self.lambda * tied.variance + daily + per_crash * self.crashes(rv) + per_feedback * feedback;
        let x = drift + tied.value + free.value + rise - fall - premia.coupling * rv + of_bursts;
        let surprise = rv - self.theta * self.delta - feedback;
        let jump_squares = fall_squares + rise_squares + premia.burst_fall.powi(2) * burst_squares;
        let variance = tied.variance + free.variance + jump_squares + (premia.coupling * surprise).powi(2);
        SimulatedDay { day: Day { x, rv, bv: rv, ..Day::default() }, variance, tied, free, surprise }
    }

    fn expect(&self, factors: &mut [f64]) -> f64 {
        let premia = self.premia;
        let feedback = self.feedback(factors);
        let rv = self.theta * self.delta + feedback;
        self.roll_expected(factors, rv);
        let jumps = 2.0
            * (self.crashes(rv) * premia.crash_size.powi(2)
                + premia.rally_base * premia.rally_size.powi(2)
                + self.bursts(rv) * premia.burst_fall.powi(2));
        premia.variance_scale * rv
            + premia.base_variance
            + jumps
            + premia.coupling.powi(2) * self.theta * (rv + feedback)
    }

    fn persistence(&self) -> f64 {
        self.feedback(&self.settled(1.0)) - self.feedback(&self.settled(0.0))
    }

    fn long_run(&self) -> Option<State> {
        let [fast, slow] = self.settled(fixed_point(
            self.theta * self.delta + self.feedback(&self.settled(0.0)),
            self.persistence(),
        )?);
        Some(State::of(&[(FAST, fast), (SLOW, slow)]))
    }

    fn parameters(&self) -> Vec<(Parameter, f64)> {
        let [fast, slow] = self.memories;
        let moved = [
            (DECLARED.lambda, self.lambda),
            (DECLARED.theta, self.theta),
            (DECLARED.beta_fast, fast.beta),
            (DECLARED.beta_slow, slow.beta),
            (DECLARED.gamma, self.gamma),
        ];
        let premia = DECLARED.all().into_iter().zip(self.premia.all());
        let added = premia
            .filter(|(parameter, _)| parameter.role == Role::Premium && parameter.name != DECLARED.nu.name);
        moved.into_iter().chain(added).collect()
    }

    fn session_share(&self) -> f64 {
        self.premia.session_share
    }

    fn transform(&self) -> Option<&dyn Transform> {
        Some(self)
    }
}

struct Estimator;

impl Family for Estimator {
    type Filter<R: Real> = MemoryFilter<R>;
    const WARM_UP: usize = 22;
    const SETTLED: &'static [Parameter] = &[DECLARED.lambda];

    fn start<R: Real>(&self, values: &Values<R>, sample: &Sample) -> MemoryFilter<R> {
        let given = Parameters::read(values);
        let Parameters { lambda, theta, delta, gamma, .. } = given;
        let first_month = R::of(mean(sample.days.iter().take(Estimator::WARM_UP).map(|day| day.rv)));
        let law = NoncentralGamma::new(delta);
        let memories = Memory::both(&given);
        MemoryFilter {
            lambda,
            gamma,
            inverse_theta: theta.recip(),
            ln_theta: theta.ln(),
            law,
            memories,
            levels: [first_month; 2],
        }
    }

    fn guesses(&self, _: &'static Kind, sample: &Sample) -> Vec<Guess> {
        let level = sample.mean(|day| day.rv);
        let law = [
            (DECLARED.lambda, sample.mean(|day| day.x) / level),
            (DECLARED.theta, 0.2 * level),
            (DECLARED.delta, 0.7),
            (DECLARED.gamma, 3.0 / level.sqrt()),
        ];
        let fast = [(DECLARED.beta_fast, 0.55), (DECLARED.days_fast, 2.0), (DECLARED.leverage_fast, 0.6)];
        vec![
            [
                &law[..],
                &fast,
                &[(DECLARED.beta_slow, 0.25), (DECLARED.days_slow, 20.0), (DECLARED.leverage_slow, 0.6)],
            ]
            .concat(),
        ]
    }
}

struct MemoryFilter<R> {
    lambda: R,
    gamma: R,
    inverse_theta: R,
    ln_theta: R,
    law: NoncentralGamma<R>,
    memories: [Memory<R>; 2],
    levels: [R; 2],
}

impl<R: Real> Filter<R> for MemoryFilter<R> {
    fn observe(&mut self, day: &Day, scored: bool) -> Score<R> {
        let deviation = -self.lambda * day.rv + day.x;
        let mut score = Score::NONE;
        if scored {
            let feedback = self.memories[0].beta * self.levels[0] + self.memories[1].beta * self.levels[1];
            score.variance = Some(
                self.law.ln_density(self.inverse_theta * day.rv, self.inverse_theta * feedback)
                    - self.ln_theta,
            );
            score.returns = Some(ln_normal(deviation, R::of(day.rv)));
        }
        let leverage = (deviation - self.gamma * day.rv).square() / day.rv;
        self.levels = [0, 1].map(|at| self.memories[at].next(self.levels[at], day.rv, leverage));
        score
    }

    fn is_floored(&self) -> bool {
        false
    }

    fn state(&self) -> State {
        State::of(&[(FAST, self.levels[0].value()), (SLOW, self.levels[1].value())])
    }
}
