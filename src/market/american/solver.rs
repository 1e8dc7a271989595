//! The early-exercise premium under Black and Scholes's model, by finite differences, for a block of options at once.
//!
//! With y = ln(F/K), F the escrowed forward to the expiry, and u the option's value grown to the expiry over its strike,
//!
//! ```text
//! ∂u/∂v = ½(∂²u/∂y² − ∂u/∂y),    u ≥ ±(a·eʸ − b),    a = e^(qτ),    b = e^(rτ) − G/K
//! ```
//!
//! Here τ is the time left, v the variance left, and G the dividends still to come, grown to the expiry. So carry is all
//! in the obstacle. Steps are Crank and Nicolson's, solved by Brennan and Schwartz's (1977) two sweeps. The European
//! twin takes the same steps, and the premium is the difference, from which most of the grid's error cancels.
//!
//! The grid halves its spacing around the spot each time that three quarters of the remaining time have gone, as in
//! Figlewski and Gao (1999). Its nodes are fixed against the strike, so the premium is smooth in the spot.

use crate::market::dividends::Payment;
use crate::numerics::lanes::{Block, Kernel, LANES, Lanes, Simd, dispatch};
use crate::numerics::number::Number;

/// The grid reaches so many total volatilities either side of the forward.
const REACH: f64 = 3.8;

/// One option, in units of its strike.
#[derive(Clone, Copy)]
pub(super) struct StoppingProblem {
    /// 1 for a call, and −1 for a put.
    pub sign: f64,
    /// ln(forward/strike)
    pub moneyness: f64,
    pub total_vol: f64,
    /// The rate, and the yield, each times the years to expiry.
    pub interest: f64,
    pub borrow: f64,
    pub strike: f64,
}

/// A premium grown to the expiry, in units of the strike, and its first two derivatives in ln F.
#[derive(Clone, Copy, Default)]
pub(super) struct GridPremium {
    pub derivatives: [f64; 3],
    /// Whether the nodes on both sides of the forward lie on the obstacle.
    pub is_exercised: bool,
}

impl StoppingProblem {
    fn half_width(&self) -> f64 {
        REACH * self.total_vol + 0.5 * self.total_vol * self.total_vol
    }

    /// Whether exercise could ever beat holding to the expiry, anywhere on its grid.
    pub fn may_exercise(&self, payments: &[Payment]) -> bool {
        let deepest = (self.moneyness + self.sign * self.half_width()).exp();
        let shallowest = (self.moneyness - self.sign * self.half_width()).exp();
        let at_the_strike = 1f64.clamp(deepest.min(shallowest), deepest.max(shallowest));
        let gains_at = |share: f64, grown_dividends: f64| {
            let a = (self.borrow * (1.0 - share)).exp();
            let b = (self.interest * (1.0 - share)).exp() - grown_dividends / self.strike;
            let gain = |forward: f64| self.sign * (a * forward - b) - (self.sign * (forward - 1.0)).max(0.0);
            [deepest, shallowest, at_the_strike].into_iter().any(|forward| gain(forward) > 1e-12)
        };
        // Between dividends the gain is nearly linear in time, so its ends and middle tell.
        let mut grown = 0.0;
        let mut later = 1.0;
        for payment in payments.iter().rev().chain(&[Payment { share: 0.0, amount: 0.0 }]) {
            if [0.0, 0.5, 0.99]
                .iter()
                .any(|part| gains_at(payment.share + part * (later - payment.share), grown))
            {
                return true;
            }
            grown += payment.amount * (self.interest * (1.0 - payment.share)).exp();
            later = payment.share;
            if gains_at(later, grown) {
                return true;
            }
        }
        false
    }
}

/// The premiums of up to [`LANES`] options that share their dividends. The error falls as `fineness` squared or faster.
pub(super) fn solve(problems: &[StoppingProblem], payments: &[Payment], fineness: usize) -> Vec<GridPremium> {
    /// Richardson's weight. An error of second order would need a third, and the free boundary adds some of a lower order.
    const WEIGHT: f64 = 0.38;
    let problems: [StoppingProblem; LANES] =
        std::array::from_fn(|lane| problems[lane.min(problems.len() - 1)]);
    let [coarse, fine] =
        [1, 2].map(|multiple| dispatch(Induction { problems: &problems, payments, fineness, multiple }));
    let extrapolated = |(coarse, fine): (&GridPremium, GridPremium)| GridPremium {
        derivatives: std::array::from_fn(|order| {
            fine.derivatives[order] + WEIGHT * (fine.derivatives[order] - coarse.derivatives[order])
        }),
        ..fine
    };
    coarse.iter().zip(fine).map(extrapolated).collect()
}

/// One pass back from the expiry, with `multiple` times the nodes and the steps of the coarse one.
struct Induction<'a> {
    problems: &'a [StoppingProblem; LANES],
    payments: &'a [Payment],
    fineness: usize,
    multiple: usize,
}

/// A stretch of time with one grid and no dividend, as shares of the time to expiry.
struct TimeSpan {
    from: f64,
    to: f64,
    steps: usize,
    /// Whether it starts from a kink, and so needs short steps at first.
    is_graded: bool,
    /// What goes ex at its end, going back. Otherwise the grid is refined there.
    dividend: Option<f64>,
}

impl Induction<'_> {
    fn spans(&self) -> Vec<TimeSpan> {
        /// A dividend's kink needs a grid that is fine beside the time until it, and so more halvings than the usual.
        const USUAL_LEVELS: i32 = 3;
        const MOST_LEVELS: i32 = 7;
        let mut payments = self.payments.iter().rev().filter(|payment| payment.share > 0.0).peekable();
        let nearest = payments.clone().last().map_or(1.0, |payment| payment.share);
        let levels = (-nearest.log(4.0) as i32).clamp(USUAL_LEVELS, MOST_LEVELS);
        let mut spans: Vec<TimeSpan> = Vec::new();
        for level in 0..levels {
            let top = 0.25f64.powi(level);
            let bottom = if level + 1 == levels { 0.0 } else { 0.25 * top };
            let whole = self.fineness as f64 * if level == 0 { 5.0 / 3.0 } else { 5.0 / 12.0 };
            let mut from = top;
            loop {
                let payment = payments.next_if(|payment| payment.share >= bottom);
                let to = payment.map_or(bottom, |payment| payment.share);
                let is_graded = spans.last().is_none_or(|last| last.dividend.is_some());
                let steps = (whole
                    * ((from - to) / (top - bottom)).sqrt()
                    * if is_graded && level > 0 { 1.5 } else { 1.0 })
                .ceil();
                let dividend = payment.map(|payment| payment.amount);
                spans.push(TimeSpan { from, to, steps: steps as usize * self.multiple, is_graded, dividend });
                from = to;
                if payment.is_none() {
                    break;
                }
            }
        }
        spans
    }

    #[inline(always)]
    fn lanes<S: Simd>(&self, simd: S, of: impl Fn(&StoppingProblem) -> f64) -> Lanes<S> {
        Lanes::load(simd, &std::array::from_fn(|lane| of(&self.problems[lane])))
    }
}

impl Kernel for Induction<'_> {
    type Output = [GridPremium; LANES];

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Self::Output {
        let sign = self.lanes(simd, |own| own.sign);
        let interest = self.lanes(simd, |own| own.interest);
        let borrow = self.lanes(simd, |own| own.borrow);
        let strike = self.lanes(simd, |own| own.strike);
        let variance = self.lanes(simd, |own| own.total_vol * own.total_vol);
        let mut mesh = Mesh::at_expiry(simd, &self);
        let mut grown_dividends = Lanes::splat(simd, 0.0);
        let mut obstacle = Obstacle { a: sign, b: sign };
        for TimeSpan { from, to, steps, is_graded, dividend } in self.spans() {
            let mut share = from;
            for step in 1..=steps {
                let part = step as f64 / steps as f64;
                let earlier = from + (to - from) * if is_graded { part * part } else { part };
                let left = 1.0 - earlier;
                obstacle = Obstacle {
                    a: sign * (borrow * left).exp(),
                    b: sign * ((interest * left).exp() - grown_dividends),
                };
                mesh.step_back(variance * (share - earlier), obstacle);
                share = earlier;
            }
            if let Some(amount) = dividend {
                let grown = (interest * (1.0 - to)).exp() * amount / strike;
                grown_dividends = grown_dividends + grown;
                obstacle.b = obstacle.b - sign * grown;
                mesh.exercise_once(obstacle);
            } else if to > 0.0 {
                mesh.refine(simd, &self);
            }
        }
        mesh.premiums(&self, obstacle)
    }
}

/// The value of exercise, a·eʸ − b, with the payoff's sign in both.
#[derive(Clone, Copy)]
struct Obstacle<S: Simd> {
    a: Lanes<S>,
    b: Lanes<S>,
}

impl<S: Simd> Obstacle<S> {
    #[inline(always)]
    fn at(self, forward: Lanes<S>) -> Lanes<S> {
        self.a.mul_add(forward, -self.b)
    }
}

/// Values at nodes that run from deep in the money to far out of it, for a call and a put alike.
struct Mesh<S: Simd> {
    /// The change in y from one node to the next, and the first node's y as a multiple of it.
    spacing: Block,
    first: Block,
    /// eʸ
    forwards: Vec<Lanes<S>>,
    american: Vec<Lanes<S>>,
    european: Vec<Lanes<S>>,
    swept: Vec<Lanes<S>>,
}

impl<S: Simd> Mesh<S> {
    #[inline(always)]
    fn at_expiry(simd: S, pass: &Induction) -> Self {
        let cells = 8 * pass.fineness * pass.multiple;
        let zeros = vec![Lanes::splat(simd, 0.0); cells + 1];
        let spacing = pass.problems.map(|own| -own.sign * 2.0 * own.half_width() / cells as f64);
        let mut mesh = Self {
            spacing,
            first: [0.0; LANES],
            forwards: zeros.clone(),
            american: zeros.clone(),
            european: Vec::new(),
            swept: zeros,
        };
        mesh.centre(simd, pass, pass.multiple as f64);
        let sign = pass.lanes(simd, |own| own.sign);
        for (value, forward) in mesh.american.iter_mut().zip(&mesh.forwards) {
            *value = (sign * (*forward - 1.0)).max(sign.constant(0.0));
        }
        // With this at the strike, the trapezoid rule is exact across the payoff's kink.
        for lane in (0..LANES).filter(|&lane| (1.0..cells as f64).contains(&-mesh.first[lane])) {
            let node = &mut mesh.american[-mesh.first[lane] as usize];
            let mut values = node.store();
            values[lane] = spacing[lane].abs() / 12.0;
            *node = Lanes::load(simd, &values);
        }
        mesh.european = mesh.american.clone();
        mesh
    }

    /// Puts the forward near the middle, by a shift that is a multiple of `stride` nodes.
    #[inline(always)]
    fn centre(&mut self, simd: S, pass: &Induction, stride: f64) {
        let half = (self.forwards.len() / 2) as f64;
        self.first = std::array::from_fn(|lane| {
            (pass.problems[lane].moneyness / self.spacing[lane] / stride).round() * stride - half
        });
        let spacing = Lanes::load(simd, &self.spacing);
        let ratio = spacing.exp();
        let mut forward = (Lanes::load(simd, &self.first) * spacing).exp();
        for slot in &mut self.forwards {
            *slot = forward;
            forward = forward * ratio;
        }
    }

    /// One step of this much variance. It solves M·(u′ + u) = 2u, where M = pivot·(1 − α·E⁻¹)(1 − β·E), and E shifts by a
    /// node. The weights keep a forward a martingale exactly, and the two ends hold their values.
    #[inline(always)]
    fn step_back(&mut self, variance: Lanes<S>, obstacle: Obstacle<S>) {
        let Self { forwards, american, european, swept, .. } = self;
        let spacing = variance.with(&self.spacing);
        let both = variance * 0.5 / (spacing * spacing);
        let outward = both / (spacing.exp() + 1.0);
        let inward = both - outward;
        let diagonal = both + 1.0;
        let pivot = (diagonal + (diagonal * diagonal - outward * inward * 4.0).sqrt()) * 0.5;
        let alpha = inward / pivot;
        let beta = outward / pivot;
        let scale = pivot.recip() * 2.0;

        sweep_inward(european, swept, [alpha, beta, scale]);
        let mut sum = european[0] * 2.0;
        for (value, swept) in european.iter_mut().zip(&*swept).skip(1) {
            sum = sum.mul_add(alpha, *swept);
            *value = sum - *value;
        }

        sweep_inward(american, swept, [alpha, beta, scale]);
        let deepest = american[0].max(obstacle.at(forwards[0]));
        sum = deepest + std::mem::replace(&mut american[0], deepest);
        for ((value, swept), forward) in american.iter_mut().zip(&*swept).zip(&*forwards).skip(1) {
            sum = sum.mul_add(alpha, *swept).max(obstacle.at(*forward) + *value);
            *value = sum - *value;
        }
    }

    /// The choice on the eve of a dividend. The cell that holds the kink takes its mean, so that the error is smooth.
    #[inline(always)]
    fn exercise_once(&mut self, obstacle: Obstacle<S>) {
        let zero = obstacle.a.constant(0.0);
        for ((gain, value), forward) in self.swept.iter_mut().zip(&self.american).zip(&self.forwards) {
            *gain = obstacle.at(*forward) - *value;
        }
        let last = self.swept.len() - 1;
        for (node, value) in self.american.iter_mut().enumerate() {
            let gain = self.swept[node];
            let across = ((self.swept[(node + 1).min(last)] - self.swept[node.saturating_sub(1)]) * 0.5)
                .abs()
                + 1e-100;
            let overlap = (across * 0.5 - gain.abs()).max(zero);
            *value = *value + gain.max(zero) + overlap * overlap / (across * 2.0);
        }
    }

    /// Halves the spacing and the reach.
    #[inline(always)]
    fn refine(&mut self, simd: S, pass: &Induction) {
        let before = self.first;
        self.spacing = self.spacing.map(|spacing| 0.5 * spacing);
        self.centre(simd, pass, 2.0 * pass.multiple as f64);
        let offsets: [usize; LANES] =
            std::array::from_fn(|lane| (0.5 * self.first[lane] - before[lane]) as usize);
        for values in [&mut self.american, &mut self.european] {
            let mut old: Vec<Block> = Vec::with_capacity(values.len());
            for value in values.iter() {
                old.push(value.store());
            }
            // Gathered apart from their use, since a vector cannot be loaded at once from scalars just stored.
            let shifted = |node: usize| std::array::from_fn(|lane| old[offsets[lane] + node - 1][lane]);
            let kept: Vec<Block> = (0..values.len() / 2 + 4).map(shifted).collect();
            for (pair, kept) in values.chunks_mut(2).zip(kept.windows(4)) {
                let around = [
                    Lanes::load(simd, &kept[0]),
                    Lanes::load(simd, &kept[1]),
                    Lanes::load(simd, &kept[2]),
                    Lanes::load(simd, &kept[3]),
                ];
                pair[0] = around[1];
                if let Some(between) = pair.get_mut(1) {
                    *between = ((around[1] + around[2]) * 9.0 - around[0] - around[3]) * (1.0 / 16.0);
                }
            }
        }
    }

    /// By the cubic through the four nodes around each forward.
    #[inline(always)]
    fn premiums(&self, pass: &Induction, obstacle: Obstacle<S>) -> [GridPremium; LANES] {
        let mut premiums = [GridPremium::default(); LANES];
        for (lane, premium) in premiums.iter_mut().enumerate() {
            let spacing = self.spacing[lane];
            let place = pass.problems[lane].moneyness / spacing - self.first[lane];
            let node = place as usize;
            let x = place - node as f64;
            let mut values = [0.0; 4];
            for (value, at) in values.iter_mut().zip(node - 1..) {
                *value = (self.american[at] - self.european[at]).store()[lane];
            }
            let second = values[0] - 2.0 * values[1] + values[2];
            let third = values[3] - 3.0 * values[2] + 3.0 * values[1] - values[0];
            let first = 0.5 * (values[2] - values[0]) - third / 6.0;
            premium.derivatives = [
                values[1] + x * (first + x * (second / 2.0 + x * third / 6.0)),
                (first + x * (second + x * third / 2.0)) / spacing,
                (second + x * third) / (spacing * spacing),
            ];
            let shallower = self.american[node + 1];
            let slack = (shallower - obstacle.at(self.forwards[node + 1])).store()[lane];
            premium.is_exercised = slack < 1e-12 * shallower.store()[lane];
        }
        premiums
    }
}

/// The first of Brennan and Schwartz's sweeps, from far out of the money to deep in it.
#[inline(always)]
fn sweep_inward<S: Simd>(values: &[Lanes<S>], swept: &mut [Lanes<S>], [alpha, beta, scale]: [Lanes<S>; 3]) {
    let last = values.len() - 1;
    let mut carried = (values[last] - alpha * values[last - 1]) * 2.0;
    swept[last] = carried;
    for (slot, value) in swept[..last].iter_mut().zip(&values[..last]).rev() {
        carried = carried.mul_add(beta, *value * scale);
        *slot = carried;
    }
}
