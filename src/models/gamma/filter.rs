//! The gamma family's state and exact likelihood.

use super::{ALPHAS, BETAS, Leverage, lag_weights, price_jumps};
use crate::market::sample::{Day, Need, Sample};
use crate::models::history::{Family, Filter, Guess, Score};
use crate::models::lags::{LAGS, Lags};
use crate::models::model::Values;
use crate::models::{Kind, State};
use crate::numerics::real::{Real, ln_normal};
use crate::numerics::special::{NoncentralGamma, ln_gamma};
use crate::numerics::stats::{mean, root_mean_square};

pub struct Estimator;

/// The day's gamma variance, and the variance of its normal shock.
fn variances(kind: &Kind) -> fn(&Day) -> (f64, f64) {
    match (kind.needs.contains(&Need::Jumps), kind.index("jump_scale")) {
        (false, _) => |day| (day.rv, day.rv),
        (true, Some(_)) => |day| (day.continuous(), day.rv),
        (true, None) => |day| (day.continuous(), day.continuous()),
    }
}

impl Family for Estimator {
    type Filter<R: Real> = GammaFilter<R>;
    const WARM_UP: usize = LAGS;
    const SETTLED: &'static [&'static str] = &["lambda"];

    fn guesses(kind: &'static Kind, sample: &Sample) -> Vec<Guess> {
        let split = variances(kind);
        let level = sample.mean(|day| split(day).0);
        let theta = 0.25 * level;
        // With jumps in the price, only the other days show the diffusion's mean.
        let price_jumps = kind.index("jump_mean").is_some();
        let counted = |day: &Day| if price_jumps && day.jump > 0.0 { 0.0 } else { 1.0 };
        let lambda = sample.mean(|day| counted(day) * day.x) / sample.mean(|day| counted(day) * split(day).1);
        let share = sample.mean(|day| f64::from(day.jump > 0.0)).clamp(1e-3, 0.9);
        let sizes = || sample.days.iter().filter_map(Day::jump_size);
        let (size, gamma) = (root_mean_square(sizes()), 2.5 / level.sqrt());
        let (beta, alpha) = match Leverage::of(kind) {
            Leverage::Binary => (0.22, 0.15 / theta),
            Leverage::Parabolic => (0.15, 0.1 / (theta * gamma * gamma)),
            _ if kind.index("beta_w").is_none() => (0.7, 0.0),
            _ => (0.26, 0.1),
        };
        let mut guess = vec![
            ("lambda", lambda),
            ("theta", theta),
            ("delta", 1.0),
            ("gamma", gamma),
            ("jump_intensity", -(1.0 - share).ln()),
            ("jump_shape", 1.0),
            ("jump_scale", size * size),
            ("lambda_jump", 0.0),
            ("jump_mean", mean(sizes())),
            ("jump_sd", size),
            ("intensity_base", 0.1 * share),
            ("intensity_decay", 0.85),
            ("intensity_jump", 0.05),
        ];
        guess.extend(BETAS.map(|parameter| (parameter.name, beta / theta)));
        guess.extend(ALPHAS.map(|parameter| (parameter.name, alpha)));
        vec![guess]
    }
}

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
    fn start(values: &Values<R>, sample: &Sample) -> Self {
        let jumps = if values.has("jump_scale") {
            Jumps::Variance(CompoundGamma::new(values))
        } else if values.has("jump_mean") {
            Jumps::Price {
                drift: price_jumps::drift(values),
                mean: values.get("jump_mean"),
                variance: values.get("jump_sd").square(),
                update: values.each(["intensity_base", "intensity_decay", "intensity_jump"]),
                intensity: R::of(sample.mean(|day| f64::from(day.jump > 0.0))),
            }
        } else {
            Jumps::None
        };
        Self {
            split: variances(values.kind),
            leverage: Leverage::of(values.kind),
            lambda: values.get("lambda"),
            gamma: values.get("gamma"),
            inverse_theta: values.get("theta").recip(),
            ln_theta: values.get("theta").ln(),
            betas: lag_weights(values, BETAS),
            alphas: lag_weights(values, ALPHAS),
            law: NoncentralGamma::new(values.get("delta")),
            jumps,
            rv: Lags::new(0.0),
            rv_jump: Lags::new(0.0),
            stored: Lags::new(0.0),
            terms: Lags::new(R::of(0.0)),
            floored: false,
        }
    }

    fn observe(&mut self, day: &Day, scored: bool) -> Score<R> {
        let (rv, variance) = (self.split)(day);
        let mut score = Score::NONE;
        let mut deviation = -self.lambda * variance + day.x;
        match &mut self.jumps {
            Jumps::None => {}
            Jumps::Variance(law) => score.jumps = scored.then(|| law.ln_density(day.jump)),
            Jumps::Price { drift, mean, variance, update: [base, decay, excitement], intensity } => {
                let (mut density, mut next) = (-*intensity, *base + *decay * *intensity);
                if let Some(size) = day.jump_size() {
                    density += intensity.ln() + ln_normal(-*mean + size, *variance);
                    deviation -= *drift + size;
                    next += *excitement;
                }
                (score.jumps, *intensity) = (Some(density), next);
            }
        }
        if scored {
            let (rv_sums, term_sums) = (self.rv.sums(), self.terms.sums());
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
        let lags = [("rv", &self.rv), ("rv_jump", &self.rv_jump), ("leverage", &self.stored)];
        lags.into_iter().fold(State::of(&[("intensity", intensity)]), |state, (name, lags)| {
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
        let [intensity, shape, scale] = values.each(["jump_intensity", "jump_shape", "jump_scale"]);
        let weight = |n: f64| intensity.ln() * n - (shape * n).ln_gamma() - ln_gamma(n + 1.0);
        Self { intensity, shape, scale, weights: (1..=Self::MOST_JUMPS).map(|n| weight(n.into())).collect() }
    }

    fn ln_density(&self, total: f64) -> R {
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
            .filter(|(_, exponent)| *exponent > peak - 35.0)
            .last()
            .map_or(0, |(index, _)| index);
        let sum = exponents().take(last + 1).fold(R::of(0.0), |sum, exponent| sum + (exponent - peak).exp());
        sum.ln() + peak - self.intensity - scaled - total.ln()
    }
}
