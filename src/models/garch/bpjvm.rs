//! BPJVM: variance driven by bipower variation, and a jump intensity driven by jump variation.
//!
//! The variance is `arv`'s. A day has Poisson(ι) jumps X ~ N(m, s²), the return gains d·ι + ΣX, and
//! ι′ = ω_y + b_y·ι + a_y·ΣX². The source gives no recursion in this form, so this is ours, from Poisson's generating
//! function. With e the coefficient of ι,
//!
//! ```text
//! a ← a + ω_y·e,    e ← b_y·e + z·d + E[exp(zX + a_y·e·X²)] − 1
//! ```

use super::H;
use super::variance::{self, FactorCoefficients, Variance};
use crate::market::sample::{Day, Need, Sample};
use crate::models::error::{Result, no_measure};
use crate::models::history::{FILTER_FLOOR, Family, Filter, Guess, Score};
use crate::models::kind::{Chart, Kind, StateField};
use crate::models::model::Values;
use crate::models::normal_jumps::{self, NormalJumps};
use crate::models::parameter::Parameter;
use crate::models::process::{SimulatedDay, fixed_point};
use crate::models::transform::{Emit, Recursion, Terminal, Transform};
use crate::models::{Measure, Process, State};
use crate::numerics::draws::Draws;
use crate::numerics::number::Number;
use crate::numerics::optimise::root;
use crate::numerics::real::{Real, ln_normal};
use crate::numerics::stats::central_moment;

parameters! {
    /// Beside those of the Gaussian factor and of a normal jump.
    Parameters {
        lambda_y: Parameter::real(3e-4, "Coefficient of the jump intensity in the mean return"),
        omega_z: Parameter::non_negative(3e-6, "Intercept of the variance"),
        b_z: Parameter::non_negative(0.5, "Weight of the last variance"),
        a_z: Parameter::non_negative(0.5, "Weight of bipower variation"),
        omega_y: Parameter::non_negative(0.01, "Intercept of the jump intensity"),
        b_y: Parameter::non_negative(0.5, "Weight of the last intensity"),
        a_y: Parameter::non_negative(500.0, "Weight of jump variation"),
    }
}

const INTENSITY: StateField = StateField::amount("intensity", "The next day's expected number of jumps");

impl<R: Real> Parameters<R> {
    /// The intensity's intercept, and the weights of its last value and of jump variation.
    fn update(&self) -> [R; 3] {
        [self.omega_y, self.b_y, self.a_y]
    }
}

/// The bipower and jump variation model (BPJVM).
pub fn kind() -> Kind {
    let own = DECLARED;
    let shared = variance::DECLARED;
    let size = normal_jumps::DECLARED;
    let of_variance = [shared.lambda, own.lambda_y, own.omega_z, own.b_z, own.a_z, shared.gamma];
    let of_jumps = [own.omega_y, own.b_y, own.a_y, size.jump_mean, size.jump_sd];
    fn rescale(values: &mut Values, power: i32) {
        let size = NormalJumps::read(values).mean_square().powi(power);
        values.set(DECLARED.a_y, values.get(DECLARED.a_y) * size);
        values.set(DECLARED.omega_y, values.get(DECLARED.omega_y) * size);
        values.set(
            variance::DECLARED.sigma,
            values.get(variance::DECLARED.sigma)
                * values.get(variance::DECLARED.gamma).abs().max(1.0).powi(power),
        );
    }
    Kind {
        name: "bpjvm",
        summary: "Bipower and jump variation drive variance and a jump intensity",
        source: "A reconstruction of Christoffersen, Feunou and Jeon (2015)",
        parameters: [&of_variance[..], &of_jumps, &variance::MEASURED, &[size.nu_jump]].concat(),
        state: vec![H, INTENSITY],
        needs: vec![Need::Returns, Need::Rv, Need::Jumps],
        process: Some(&build),
        history: Some(&Estimator),
        chart: Some(Chart {
            slots: vec![
                DECLARED.a_y.charted(Parameter::non_negative(0.1, "a_y times the mean squared jump")),
                DECLARED
                    .omega_y
                    .charted(Parameter::non_negative(1e-6, "omega_y times the mean squared jump")),
                variance::DECLARED.sigma.charted(Parameter::positive(5e-3, "sigma·gamma")),
            ],
            enter: |values| rescale(values, 1),
            leave: |values| rescale(values, -1),
        }),
        example: r#""lambda": 0.5, "lambda_y": 0.0004, "omega_z": 3e-6, "b_z": 0.6, "a_z": 0.36, "sigma": 4e-6, "gamma": 450, "rho": 0.6,
            "omega_y": 0.03, "b_y": 0.75, "a_y": 2000, "jump_mean": -0.002, "jump_sd": 0.007, "chi": 3, "nu_jump": -1000"#,
        ..Kind::default()
    }
}

/// The variance equation, rearranged to Heston and Nandi's form.
fn read_variance<R: Real>(values: &Values<R>) -> Variance<R> {
    let Parameters { omega_z: omega, b_z: b, a_z: a, .. } = Parameters::read(values);
    let factor = Variance::read(values);
    let alpha = a * factor.sigma;
    Variance { omega: omega - alpha, alpha, beta: b + a - alpha * factor.gamma.square(), ..factor }
}

/// d, the coefficient of the intensity in the return.
fn read_drift<R: Real>(values: &Values<R>) -> R {
    values.get(DECLARED.lambda_y)
        - (values.get(normal_jumps::DECLARED.jump_mean)
            + values.get(normal_jumps::DECLARED.jump_sd).square() * 0.5)
            .exp_m1()
}

struct Bpjvm {
    variance: Variance,
    drift: f64,
    /// Intercept, and the weights of the last intensity and of jump variation.
    update: [f64; 3],
    size: NormalJumps,
    /// Jumps under this measure for one unit of the state's intensity.
    stretch: f64,
}

fn build(values: &Values, measure: Measure) -> Result<Box<dyn Process>> {
    let physical = NormalJumps::read(values);
    let drift = read_drift(values);
    let nu = values.get(normal_jumps::DECLARED.nu_jump);
    let (stretch, size) = match measure {
        Measure::P => (1.0, physical),
        Measure::Q => {
            physical.narrowing(nu)?;
            // The tilt that makes the price a martingale; the excess rises with it.
            let excess = |t: f64| {
                let (stretch, law) = physical.tilted(t, nu);
                stretch * (law.mean + 0.5 * law.variance).exp_m1() + drift
            };
            let reach = (0..40)
                .map(|doublings| 2f64.powi(doublings))
                .find(|&reach| excess(-reach) < 0.0 && excess(reach) > 0.0);
            let t = reach.and_then(|reach| root(excess, -reach, reach));
            let t = t.ok_or_else(|| {
                no_measure(DECLARED.lambda_y.name, "be one that some tilt of the jumps offsets", None)
            })?;
            physical.tilted(t, nu)
        }
    };
    let variance = read_variance(values).under(measure, values);
    let update = Parameters::read(values).update();
    Ok(Box::new(Bpjvm { variance, drift, update, size, stretch }))
}

impl Bpjvm {
    fn variance_per_intensity(&self) -> f64 {
        self.stretch * self.size.mean_square()
    }

    fn intensity_slope(&self) -> f64 {
        self.update[1] + self.update[2] * self.variance_per_intensity()
    }
}

impl Recursion for Bpjvm {
    #[inline(always)]
    fn recurse<N: Number>(&self, z: N, terminal: Terminal<N>, gaps: &[u32], out: &mut impl Emit<N>) {
        let [intercept, decay, excitement] = self.update;
        let mut variance = FactorCoefficients::new(&self.variance, z, terminal.get(0));
        let mut a = z.constant(0.0);
        let mut e = terminal.get(1);
        for &gap in gaps {
            for _ in 0..gap {
                variance.step(&self.variance);
                a = e.scale_add(intercept, a);
                e = (self.size.expectation(z, e * excitement) - 1.0)
                    .scale_add(self.stretch, e.scale_add(decay, z * self.drift));
            }
            out.emit(variance.constant() + a);
            out.emit(variance.b);
            out.emit(e);
        }
    }
}

impl Process for Bpjvm {
    fn factors(&self, state: &State) -> Vec<f64> {
        vec![state.get(H), state.get(INTENSITY)]
    }

    fn simulate(&self, factors: &mut [f64], draws: &mut Draws) -> SimulatedDay {
        let intensity = factors[1];
        let [intercept, decay, excitement] = self.update;
        let mut step = self.variance.simulate(factors, draws);
        let (sum, squares) = self.size.draw(draws.poisson(self.stretch * intensity), draws);
        factors[1] = intercept + decay * intensity + excitement * squares;
        step.day = Day {
            x: step.day.x + self.drift * intensity + sum,
            rv: step.day.rv + squares,
            jump: squares,
            ..step.day
        };
        step.variance += squares;
        step
    }

    fn expect(&self, factors: &mut [f64]) -> f64 {
        let of_jumps = factors[1] * self.variance_per_intensity();
        factors[1] = self.update[0] + self.intensity_slope() * factors[1];
        self.variance.expect(factors) + of_jumps
    }

    fn persistence(&self) -> f64 {
        self.variance.persistence()
    }

    fn slowest_factor(&self) -> f64 {
        self.persistence().max(self.intensity_slope())
    }

    fn long_run(&self) -> Option<State> {
        Some(
            self.variance
                .long_run()?
                .with(INTENSITY, vec![fixed_point(self.update[0], self.intensity_slope())?]),
        )
    }

    fn parameters(&self) -> Vec<(Parameter, f64)> {
        let scaled = [
            (DECLARED.omega_y, self.update[0] * self.stretch),
            (DECLARED.a_y, self.update[2] * self.stretch),
        ];
        [
            [
                (variance::DECLARED.lambda, self.variance.lambda),
                (variance::DECLARED.gamma, self.variance.gamma),
            ],
            scaled,
            self.size.parameters(),
        ]
        .concat()
    }

    fn transform(&self) -> Option<&dyn Transform> {
        Some(self)
    }

    fn negativity(&self) -> Vec<f64> {
        self.variance.negativity()
    }

    fn revives_until(&self) -> f64 {
        self.size.revives_until()
    }
}

struct Estimator;

impl Family for Estimator {
    type Filter<R: Real> = BpjvmFilter<R>;
    const LEVEL_BAND: Option<f64> = crate::models::history::WIDE_BAND;

    fn start<R: Real>(&self, values: &Values<R>, sample: &Sample) -> BpjvmFilter<R> {
        let mean = values.get(normal_jumps::DECLARED.jump_mean);
        let variance = values.get(normal_jumps::DECLARED.jump_sd).square();
        let second = mean.square() + variance;
        let moments = [
            read_drift(values) + mean,
            second,
            mean * (second + variance * 2.0),
            second.square() * 3.0 - mean.square().square() * 2.0,
        ];
        BpjvmFilter {
            variance: read_variance(values),
            update: Parameters::read(values).update(),
            moments,
            h: R::of(sample.mean(Day::continuous)),
            intensity: second.recip() * sample.mean(|day| day.jump),
        }
    }

    fn guesses(&self, _: &'static Kind, sample: &Sample) -> Vec<Guess> {
        let level = sample.mean(Day::continuous);
        let jump = sample.mean(|day| day.jump);
        // Matches the mean and variance of jump variation.
        let size = central_moment(sample.days.iter().map(|day| day.jump), 2) / (3.0 * jump);
        let variance = [
            (DECLARED.omega_z, 0.035 * level),
            (DECLARED.b_z, 0.63),
            (DECLARED.a_z, 0.335),
            (variance::DECLARED.sigma, 0.06 * level),
            (variance::DECLARED.gamma, 6.0 / level.sqrt()),
        ];
        let jumps = [
            (DECLARED.omega_y, 0.1 * jump / size),
            (DECLARED.b_y, 0.85),
            (DECLARED.a_y, 0.05 / size),
            (normal_jumps::DECLARED.jump_mean, 0.0),
            (normal_jumps::DECLARED.jump_sd, size.sqrt()),
        ];
        vec![
            [
                &variance[..],
                &jumps,
                &[
                    (variance::DECLARED.lambda, sample.mean(|day| day.x) / sample.variance),
                    (DECLARED.lambda_y, 0.0),
                    (variance::DECLARED.rho, 0.2),
                ],
            ]
            .concat(),
        ]
    }
}

/// A joint normal quasi-likelihood of the return and the two measures.
struct BpjvmFilter<R> {
    variance: Variance<R>,
    update: [R; 3],
    /// The mean return for one unit of intensity, then a jump's second to fourth moments.
    moments: [R; 4],
    h: R,
    intensity: R,
}

impl<R: Real> Filter<R> for BpjvmFilter<R> {
    fn observe(&mut self, day: &Day, scored: bool) -> Score<R> {
        let h = self.h;
        let intensity = self.intensity;
        let [intercept, decay, excitement] = self.update;
        self.h = self.variance.after_measuring(h, day.continuous());
        self.intensity = intercept + decay * intensity + excitement * day.jump;
        if !scored {
            return Score::NONE;
        }
        let [drift, second, third, fourth] = self.moments.map(|moment| moment * intensity);
        let (spread, covariance) = self.variance.measure_moments(h);
        let news = -h + day.continuous();
        let jump_news = -second + day.jump;
        let slope = covariance / spread;
        let jump_slope = third / fourth;
        let deviation = -self.variance.lambda * h - drift - slope * news - jump_slope * jump_news + day.x;
        Score {
            variance: Some(ln_normal(news, spread)),
            returns: Some(ln_normal(deviation, h + second - slope * covariance - jump_slope * third)),
            jumps: Some(ln_normal(jump_news, fourth)),
        }
    }

    fn is_floored(&self) -> bool {
        self.h.value() <= FILTER_FLOOR
    }

    fn state(&self) -> State {
        State::of(&[(H, self.h.value()), (INTENSITY, self.intensity.value())])
    }
}
