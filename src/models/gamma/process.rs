//! The gamma family's dynamics.
//!
//! The factors are the parts already known of the next 22 days' noncentralities, then any jump intensity.
//!
//! The log MGF is a + Σ bᵢ·RVᵢ + Σ cᵢ·Lᵢ. A day further back, by Majewski et al.'s (3.7) to (3.9),
//!
//! ```text
//! y = zλ + (z²/2 + γ²c₁ − 2c₁γz)/(1 − 2c₁)        the load on the day's variance
//! w = 1 − θ(y + b₁),    v = (1 − w)/w
//! a ← a − δ·ln w − ½·ln(1 − 2c₁),    bᵢ ← bᵢ₊₁ + βᵢ·v,    cᵢ ← cᵢ₊₁ + αᵢ·v
//! ```
//!
//! Zero-mean leverage takes γ²c₁ from y and c₁ from a. Jumps in variance add intensity·((1 − scale·y)^−shape − 1) to
//! a, as in Alitab et al.'s (17) to (19).

use super::price_jumps::{self, PriceJumps};
use super::{
    ALPHAS, BETAS, DECLARED, GROUP_SIZES, INTENSITY, LEVERAGE, Leverage, Parameters, RV, RV_JUMP, lag_weights,
};
use crate::market::sample::Day;
use crate::models::error::Result;
use crate::models::kind::Build;
use crate::models::lags::{LAGS, Lags};
use crate::models::model::Values;
use crate::models::parameter::Parameter;
use crate::models::process::{Gaussian, SimulatedDay, fixed_point};
use crate::models::shock::{ShockTerms, gamma_stretch};
use crate::models::transform::{Emit, Recursion, Terminal, Transform};
use crate::models::{Measure, Process, State};
use crate::numerics::draws::Draws;
use crate::numerics::number::{LogSum, Number};

struct Gamma {
    lambda: f64,
    theta: f64,
    delta: f64,
    betas: [f64; LAGS],
    alphas: [f64; LAGS],
    leverage: Leverage,
    gamma: f64,
    physical_gamma: f64,
    jump_intensity: f64,
    jump_shape: f64,
    jump_scale: f64,
    price_jumps: Option<PriceJumps>,
}

/// The first lag of each group.
const GROUPS: [usize; 3] = [0, 1, 5];

impl Build for Leverage {
    /// Q is Majewski et al.'s (3.14), and Alitab et al.'s (7) for the jumps.
    fn under(&self, values: &Values, measure: Measure) -> Result<Box<dyn Process>> {
        let Parameters { lambda, theta, delta, gamma, jump_intensity, jump_shape, jump_scale, .. } =
            Parameters::read(values);
        let stretch = |scale, premium| match measure {
            Measure::P => Ok(1.0),
            Measure::Q => gamma_stretch(values, scale, lambda, premium),
        };
        let k = stretch(DECLARED.theta, DECLARED.nu)?;
        let jump_k = stretch(DECLARED.jump_scale, DECLARED.nu_jump)?;
        let by_lag = |weights: [f64; 3]| {
            std::array::from_fn(|lag| k * weights[GROUPS.partition_point(|first| *first <= lag) - 1])
        };
        let measure_lambda = if measure == Measure::Q { -0.5 } else { lambda };
        Ok(Box::new(Gamma {
            lambda: measure_lambda,
            theta: theta * k,
            delta,
            betas: by_lag(lag_weights(values, BETAS)),
            alphas: by_lag(lag_weights(values, ALPHAS)),
            leverage: *self,
            gamma: gamma + (lambda - measure_lambda),
            physical_gamma: gamma,
            jump_intensity: jump_intensity * jump_k.powf(jump_shape),
            jump_shape,
            jump_scale: jump_scale * jump_k,
            price_jumps: values
                .kind
                .has(price_jumps::DECLARED.intensity_base)
                .then(|| PriceJumps::new(values, measure))
                .transpose()?,
        }))
    }
}

impl Gamma {
    fn mean_jump_variance(&self) -> f64 {
        self.jump_intensity * self.jump_shape * self.jump_scale
    }

    /// What the state stores of leverage, in expectation, for a day of this variance.
    fn mean_stored(&self, variance: f64) -> f64 {
        match self.leverage {
            Leverage::None => 0.0,
            Leverage::Binary => 0.5 * variance,
            Leverage::Parabolic | Leverage::ZeroMean => 1.0 + self.gamma * self.gamma * variance,
        }
    }

    fn mean_term(&self, variance: f64) -> f64 {
        self.leverage.term(self.mean_stored(variance), self.physical_gamma, variance)
    }

    #[inline]
    fn roll(&self, factors: &mut [f64], rv: f64, term: f64) {
        let known: &mut [f64; LAGS] = factors.first_chunk_mut().expect("a factor for each lag");
        for lag in 0..LAGS - 1 {
            known[lag] = known[lag + 1] + self.betas[lag] * rv + self.alphas[lag] * term;
        }
        known[LAGS - 1] = self.betas[LAGS - 1] * rv + self.alphas[LAGS - 1] * term;
    }
}

#[inline(always)]
fn weigh<N: Number>(sums: [N; 3], weights: &[f64; LAGS]) -> N {
    sums[0].scale_add(weights[GROUPS[0]], sums[1].scale_add(weights[GROUPS[1]], sums[2] * weights[GROUPS[2]]))
}

impl Recursion for Gamma {
    #[inline(always)]
    fn recurse<N: Number>(&self, z: N, terminal: Terminal<N>, gaps: &[u32], out: &mut impl Emit<N>) {
        let zero = z.constant(0.0);
        let mut shock = ShockTerms::new(z, self.lambda, self.gamma, 1.0);
        let mut logs = LogSum::new(z);
        // Every bᵢ and cᵢ is a weighted sum of past values of v, so only those are kept.
        let mut v = Lags::new(zero);
        for day in (0..LAGS).rev() {
            v.push(terminal.get(day));
        }
        let mut a = zero;
        let mut e = terminal.get(LAGS);
        for &gap in gaps {
            for _ in 0..gap {
                let mut y = shock.without_leverage();
                if self.leverage != Leverage::None {
                    let c = weigh(v.sums(), &self.alphas);
                    y = shock.step(c);
                    if self.leverage == Leverage::ZeroMean {
                        y = c.scale_add(-self.physical_gamma * self.physical_gamma, y);
                        a = a - c;
                    }
                }
                let load = (y + weigh(v.sums(), &self.betas)) * self.theta;
                let w = load.one_minus(1.0);
                v.push(load * w.recip());
                logs.add_ln(w);
                if self.jump_intensity > 0.0 {
                    let one_jump = (y.one_minus(self.jump_scale).ln() * -self.jump_shape).exp();
                    a = (one_jump - 1.0).scale_add(self.jump_intensity, a);
                }
                if let Some(jumps) = &self.price_jumps {
                    jumps.step(z, &mut a, &mut e);
                }
            }
            out.emit(logs.total().scale_add(-self.delta, a + shock.constant()));
            for back in 0..LAGS {
                out.emit(v.get(back));
            }
            if self.price_jumps.is_some() {
                out.emit(e);
            }
        }
    }
}

impl Process for Gamma {
    fn factors(&self, state: &State) -> Vec<f64> {
        let mut factors = vec![0.0; LAGS];
        for lag in (0..LAGS).rev() {
            let rv = state.lag(RV, lag);
            let term = self.leverage.term(
                state.lag(LEVERAGE, lag),
                self.physical_gamma,
                rv + state.lag(RV_JUMP, lag),
            );
            self.roll(&mut factors, rv, term);
        }
        factors.extend(self.price_jumps.as_ref().map(|jumps| jumps.stretch * state.get(INTENSITY)));
        factors
    }

    fn simulate(&self, factors: &mut [f64], draws: &mut Draws) -> SimulatedDay {
        let noncentrality = factors[0].max(0.0);
        let rv = self.theta * draws.noncentral_gamma(self.delta, noncentrality);
        let jump_shape = draws.poisson(self.jump_intensity) * self.jump_shape;
        let jump_variance = self.jump_scale * draws.gamma(jump_shape);
        let variance = rv + jump_variance;
        let shock = draws.shock();
        let diffusion = Gaussian::new(variance, shock);
        let (leap, leap_squares) =
            self.price_jumps.as_ref().map_or((0.0, 0.0), |jumps| jumps.simulate(&mut factors[LAGS], draws));
        let x = self.lambda * variance + diffusion.value + leap;
        let stored = self.leverage.stored(x, shock, self.gamma, variance);
        self.roll(factors, rv, self.leverage.term(stored, self.physical_gamma, variance));
        let mut step = SimulatedDay {
            day: Day {
                x,
                rv: variance + leap_squares,
                jump: jump_variance + leap_squares,
                bv: rv,
                asymmetry: 0.0,
            },
            variance: variance + leap_squares,
            surprise: rv - self.theta * (self.delta + noncentrality),
            ..SimulatedDay::default()
        };
        *(if self.leverage == Leverage::None { &mut step.free } else { &mut step.tied }) = diffusion;
        step
    }

    fn expect(&self, factors: &mut [f64]) -> f64 {
        let rv = self.theta * (self.delta + factors[0]);
        let variance = rv + self.mean_jump_variance();
        self.roll(factors, rv, self.mean_term(variance));
        variance + self.price_jumps.as_ref().map_or(0.0, |jumps| jumps.expect(&mut factors[LAGS]))
    }

    /// The left side of Majewski et al.'s condition for stationarity, (3.10).
    fn persistence(&self) -> f64 {
        let term_slope = self.mean_term(1.0) - self.mean_term(0.0);
        self.theta * (self.betas.iter().sum::<f64>() + self.alphas.iter().sum::<f64>() * term_slope)
    }

    fn slowest_factor(&self) -> f64 {
        // The binary term makes the persistence p a toss between p ± θα/2. Unless its mean square is under one, a run
        // of falls takes some paths so high that every day falls, and they never come back.
        let toss = if self.leverage == Leverage::Binary {
            0.5 * self.theta * self.alphas.iter().sum::<f64>()
        } else {
            0.0
        };
        self.persistence().hypot(toss).max(self.price_jumps.as_ref().map_or(0.0, PriceJumps::persistence))
    }

    fn long_run(&self) -> Option<State> {
        let jump = self.mean_jump_variance();
        let intercept = self.theta * (self.delta + self.alphas.iter().sum::<f64>() * self.mean_term(jump));
        let rv = fixed_point(intercept, self.persistence())?;
        let intensity = self.price_jumps.as_ref().map_or(Some(0.0), PriceJumps::long_run)?;
        let lags = [(RV, rv), (RV_JUMP, jump), (LEVERAGE, self.mean_stored(rv + jump))];
        Some(lags.into_iter().fold(State::of(&[(INTENSITY, intensity)]), |state, (name, value)| {
            state.with(name, vec![value; LAGS])
        }))
    }

    fn parameters(&self) -> Vec<(Parameter, f64)> {
        let mut changed =
            vec![(DECLARED.lambda, self.lambda), (DECLARED.theta, self.theta), (DECLARED.gamma, self.gamma)];
        for (names, weights) in [(BETAS, &self.betas), (ALPHAS, &self.alphas)] {
            changed.extend((0..3).map(|group| (names[group], weights[GROUPS[group]] * GROUP_SIZES[group])));
        }
        changed
            .extend([(DECLARED.jump_intensity, self.jump_intensity), (DECLARED.jump_scale, self.jump_scale)]);
        changed.extend(self.price_jumps.iter().flat_map(PriceJumps::parameters));
        changed
    }

    fn transform(&self) -> Option<&dyn Transform> {
        (self.leverage != Leverage::Binary).then_some(self)
    }

    fn negativity(&self) -> Vec<f64> {
        if self.leverage != Leverage::ZeroMean {
            return Vec::new();
        }
        // The least L is −1 − γ²V: the slope in V can outweigh β, and nothing offsets the constant.
        let slope =
            |lag: usize| self.theta * (self.alphas[lag] * self.physical_gamma.powi(2) - self.betas[lag]);
        let slopes = GROUPS.into_iter().zip(GROUP_SIZES).map(|(first, size)| size * slope(first));
        /// Puts the constant, which δ partly hides, on the scale of the slopes.
        const CONSTANT_WEIGHT: f64 = 0.2;
        slopes.chain([CONSTANT_WEIGHT * self.alphas.iter().sum::<f64>()]).collect()
    }

    fn revives_until(&self) -> f64 {
        self.price_jumps.as_ref().map_or(0.0, |jumps| jumps.size.revives_until())
    }
}
