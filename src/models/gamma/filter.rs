//! The gamma family's state and exact likelihood.
//!
//! A day's density is the noncentral gamma one of RV given Θ, times the normal one of x given V, times that of its
//! jumps. Each factor is read off the dynamics in the parent module.

use super::{
    ALPHAS, BETAS, DECLARED, INTENSITY, LEVERAGE, Leverage, Parameters, RV, RV_JUMP, lag_weights, price_jumps,
};
use crate::market::sample::{Day, Need, Sample};
use crate::models::history::{Family, Filter, Guess, Score};
use crate::models::lags::{LAGS, Lags};
use crate::models::model::Values;
use crate::models::parameter::Parameter;
use crate::models::{Kind, State, normal_jumps};
use crate::numerics::real::{Real, ln_normal};
use crate::numerics::special::{NoncentralGamma, ln_gamma};
use crate::numerics::stats::{mean, root_mean_square};

/// The day's gamma variance, and the variance of its normal shock.
fn variances(kind: &Kind) -> fn(&Day) -> (f64, f64) {
    match (kind.needs.contains(&Need::Jumps), kind.has(DECLARED.jump_scale)) {
        (false, _) => |day| (day.rv, day.rv),
        (true, true) => |day| (day.continuous(), day.rv),
        (true, false) => |day| (day.continuous(), day.continuous()),
    }
}

impl Family for Leverage {
    type Filter<R: Real> = GammaFilter<R>;
    const WARM_UP: usize = LAGS;
    const SETTLED: &'static [Parameter] = &[DECLARED.lambda];

    fn start<R: Real>(&self, values: &Values<R>, sample: &Sample) -> GammaFilter<R> {
        let Parameters { lambda, theta, delta, gamma, .. } = Parameters::read(values);
        let jumps = if values.kind.has(DECLARED.jump_scale) {
            Jumps::Variance(CompoundGamma::new(values))
        } else if values.kind.has(normal_jumps::DECLARED.jump_mean) {
            let size = normal_jumps::Parameters::read(values);
            let own = price_jumps::Parameters::read(values);
            Jumps::Price {
                drift: price_jumps::drift(values),
                mean: size.jump_mean,
                variance: size.jump_sd.square(),
                update: [own.intensity_base, own.intensity_decay, own.intensity_jump],
                intensity: R::of(sample.mean(|day| f64::from(day.jump > 0.0))),
            }
        } else {
            Jumps::None
        };
        GammaFilter {
            split: variances(values.kind),
            leverage: *self,
            lambda,
            gamma,
            inverse_theta: theta.recip(),
            ln_theta: theta.ln(),
            betas: lag_weights(values, BETAS),
            alphas: lag_weights(values, ALPHAS),
            law: NoncentralGamma::new(delta),
            jumps,
            rv: Lags::new(0.0),
            rv_jump: Lags::new(0.0),
            stored: Lags::new(0.0),
            terms: Lags::new(R::of(0.0)),
            floored: false,
        }
    }

    fn guesses(&self, kind: &'static Kind, sample: &Sample) -> Vec<Guess> {
        let split = variances(kind);
        let level = sample.mean(|day| split(day).0);
        let theta = 0.25 * level;
        // With jumps in the price, only the other days show the diffusion's mean.
        let price_jumps = kind.has(normal_jumps::DECLARED.jump_mean);
        let counted = |day: &Day| if price_jumps && day.jump > 0.0 { 0.0 } else { 1.0 };
        let lambda = sample.mean(|day| counted(day) * day.x) / sample.mean(|day| counted(day) * split(day).1);
        let share = sample.mean(|day| f64::from(day.jump > 0.0)).clamp(1e-3, 0.9);
        let sizes = || sample.days.iter().filter_map(Day::jump_size);
        let size = root_mean_square(sizes());
        let gamma = 2.5 / level.sqrt();
        let (beta, alpha) = match self {
            Leverage::Binary => (0.22, 0.15 / theta),
            Leverage::Parabolic => (0.15, 0.1 / (theta * gamma * gamma)),
            _ if !kind.has(DECLARED.beta_w) => (0.7, 0.0),
            _ => (0.26, 0.1),
        };
        let mut guess = vec![
            (DECLARED.lambda, lambda),
            (DECLARED.theta, theta),
            (DECLARED.delta, 1.0),
            (DECLARED.gamma, gamma),
            (DECLARED.jump_intensity, -(1.0 - share).ln()),
            (DECLARED.jump_shape, 1.0),
            (DECLARED.jump_scale, size * size),
            (price_jumps::DECLARED.lambda_jump, 0.0),
            (normal_jumps::DECLARED.jump_mean, mean(sizes())),
            (normal_jumps::DECLARED.jump_sd, size),
            (price_jumps::DECLARED.intensity_base, 0.1 * share),
            (price_jumps::DECLARED.intensity_decay, 0.85),
            (price_jumps::DECLARED.intensity_jump, 0.05),
        ];
        guess.extend(BETAS.map(|parameter| (parameter, beta / theta)));
        guess.extend(ALPHAS.map(|parameter| (parameter, alpha)));
        vec![guess]
    }
}

/// The gamma family's filter, which keeps 22 lags of variance and leverage, and scores each day exactly.
pub struct GammaFilter<R> {
    split: fn(&Day) -> (f64, f64),
    leverage: Leverage,
    lambda: R,
    gamma: R,
    inverse_theta: R,
    ln_theta: R,
    betas: [R; 3],
    alphas: [R; 3],
    law: NoncentralGamma<R>,
    jumps: Jumps<R>,
    rv: Lags<f64>,
    rv_jump: Lags<f64>,
    stored: Lags<f64>,
    terms: Lags<R>,
    floored: bool,
}

enum Jumps<R> {
    None,
    Variance(CompoundGamma<R>),
    Price { drift: R, mean: R, variance: R, update: [R; 3], intensity: R },
}

impl<R: Real> Filter<R> for GammaFilter<R> {
    fn observe(&mut self, day: &Day, scored: bool) -> Score<R> {
        let (rv, variance) = (self.split)(day);
        let mut score = Score::NONE;
        let mut deviation = -self.lambda * variance + day.x;
        match &mut self.jumps {
            Jumps::None => {}
            Jumps::Variance(law) => score.jumps = scored.then(|| law.ln_density(day.jump)),
            Jumps::Price { drift, mean, variance, update: [base, decay, excitement], intensity } => {
                let mut density = -*intensity;
                let mut next = *base + *decay * *intensity;
                if let Some(size) = day.jump_size() {
                    density += intensity.ln() + ln_normal(-*mean + size, *variance);
                    deviation -= *drift + size;
                    next += *excitement;
                }
                (score.jumps, *intensity) = (Some(density), next);
            }
        }
        if scored {
            let rv_sums = self.rv.sums();
            let term_sums = self.terms.sums();
            let noncentrality = (0..3)
                .fold(R::of(0.0), |sum, i| sum + self.betas[i] * rv_sums[i] + self.alphas[i] * term_sums[i]);
            self.floored = noncentrality.value() < 0.0;
            score.variance = Some(
                self.law.ln_density(self.inverse_theta * rv, noncentrality.at_least(0.0)) - self.ln_theta,
            );
            score.returns = Some(ln_normal(deviation, R::of(variance)));
        }
        self.rv.push(rv);
        self.rv_jump.push(variance - rv);
        if self.leverage != Leverage::None {
            let stored =
                self.leverage.stored(day.x, deviation * variance.sqrt().recip(), self.gamma, variance);
            self.stored.push(stored.value());
            self.terms.push(self.leverage.term(stored, self.gamma, variance));
        }
        score
    }

    fn is_floored(&self) -> bool {
        self.floored
    }

    fn state(&self) -> State {
        let intensity = if let Jumps::Price { intensity, .. } = self.jumps { intensity.value() } else { 0.0 };
        let lags = [(RV, &self.rv), (RV_JUMP, &self.rv_jump), (LEVERAGE, &self.stored)];
        lags.into_iter().fold(State::of(&[(INTENSITY, intensity)]), |state, (name, lags)| {
            state.with(name, lags.oldest_first(|value| value))
        })
    }
}

/// A Poisson number of gamma draws: an atom at zero and a density above it.
struct CompoundGamma<R> {
    intensity: R,
    shape: R,
    scale: R,
    /// For each count n from 1: ln(intensityⁿ / (n!·Γ(n·shape))).
    weights: Vec<R>,
}

impl<R: Real> CompoundGamma<R> {
    const MOST_JUMPS: u32 = 60;

    fn new(values: &Values<R>) -> Self {
        let Parameters { jump_intensity: intensity, jump_shape: shape, jump_scale: scale, .. } =
            Parameters::read(values);
        let weight = |n: f64| intensity.ln() * n - (shape * n).ln_gamma() - ln_gamma(n + 1.0);
        Self { intensity, shape, scale, weights: (1..=Self::MOST_JUMPS).map(|n| weight(n.into())).collect() }
    }

    fn ln_density(&self, total: f64) -> R {
        /// A term so many e-foldings below the largest is lost in rounding.
        const NEGLIGIBLE: f64 = 35.0;
        if total == 0.0 {
            return -self.intensity;
        }
        let scaled = self.scale.recip() * total;
        let per_jump = self.shape * scaled.ln();
        let exponents = || (1..).zip(&self.weights).map(|(n, weight)| *weight + per_jump * f64::from(n));
        let plain =
            (1..).zip(&self.weights).map(|(n, weight)| weight.value() + per_jump.value() * f64::from(n));
        let peak = plain.clone().fold(f64::NEG_INFINITY, f64::max);
        let last = plain
            .enumerate()
            .filter(|(_, exponent)| *exponent > peak - NEGLIGIBLE)
            .last()
            .map_or(0, |(index, _)| index);
        let sum = exponents().take(last + 1).fold(R::of(0.0), |sum, exponent| sum + (exponent - peak).exp());
        sum.ln() + peak - self.intensity - scaled - total.ln()
    }
}
