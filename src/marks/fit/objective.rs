//! The objective that a mark minimises at each expiry, over the correction g to the prior's log local variance.
//!
//! ```text
//! Σᵢ [ρ₁(xᵢ) + w·ρ½(max(|xᵢ| − ¾, 0))]  +  ∫(0.01·g² + 0.1·g′² + 0.03·g″²)  +  ∫(0.1·p″² + 300·(p′)₋²)
//!
//! xᵢ = (ln Vᵢ − ½·ln(bidᵢ·askᵢ)) / (½·ln(askᵢ/bidᵢ))
//! ```
//!
//! Vᵢ, bidᵢ and askᵢ are time values, so the residual xᵢ is −1 at the bid and 1 at the ask. ρₛ is a [`RobustLoss`] of
//! scale s (Huber, 1964), and w is a [`Stage`]'s penalty for nearing the edge of a spread. The second term, a Tikhonov
//! penalty, is in [`correction`](super::correction). In the third, p is the density, and (p′)₋ is its slope wherever it
//! rises away from its peak. A later expiry's ask adds a one-sided penalty, as does an ask without a bid.

use super::bands::Band;
use crate::marks::surface::grid::{Stencil, StrikeGrid};
use crate::marks::surface::step::Distribution;

/// The penalty starts this many half widths from a band's middle, so that a price slightly past it is still inside.
const EDGE: f64 = 0.75;

/// A miss past the start of the penalty counts in full up to this many half widths, which is just outside the band.
const PENALTY_SCALE: f64 = 0.5;

/// An ask alone is a wide band, whose pull in the early stages would otherwise not bend a wing at all.
const LONE_ASK_PENALTY: f64 = 20.0;

/// The penalty for a later expiry's ask starts lower, to leave it room, and is weaker than this expiry's own.
const CEILING_EDGE: f64 = 0.5;
const CEILING_WEIGHT: f64 = 0.1;

/// The weights of a density's squared curvature, and of its squared slope away from the peak. Rounding to a tick then
/// raises no second peak.
const ROUGHNESS_WEIGHT: f64 = 0.1;
const SECOND_PEAK_WEIGHT: f64 = 300.0;

/// A band in logs, where a wing that is ten times too cheap is as easy to mend as the middle.
#[derive(Clone, Copy)]
pub struct LogBand {
    stencil: Stencil,
    middle: f64,
    pub half_width: f64,
    /// The price at its middle.
    level: f64,
    is_two_sided: bool,
    /// Whether it is a later expiry's ask, which this one must stay under.
    is_ceiling: bool,
}

impl LogBand {
    /// Takes a band into logs. `is_ceiling` says that it is a later expiry's, of which only the ask counts.
    pub fn new(grid: &StrikeGrid, band: &Band, is_ceiling: bool) -> Self {
        /// An ask alone is treated as if its bid were half of it.
        const LONE_ASK: f64 = 0.5;
        /// No spread is taken to be narrower, so that the arithmetic stays well conditioned.
        const LEAST_HALF_WIDTH: f64 = 1e-5;
        let low = if band.is_two_sided() { band.low } else { LONE_ASK * band.high };
        let half_width = (0.5 * (band.high / low).ln()).max(LEAST_HALF_WIDTH);
        Self {
            stencil: grid.stencil(band.strike),
            middle: 0.5 * (band.high.ln() + low.ln()),
            half_width,
            level: (band.high * low).sqrt(),
            is_two_sided: band.is_two_sided() && !is_ceiling,
            is_ceiling,
        }
    }

    fn price(&self, distribution: &Distribution) -> f64 {
        self.stencil.time_value(&distribution.values).max(1e-250)
    }

    /// The residual in half widths: −1 at the bid and 1 at the ask, and never below 0 without a bid.
    pub fn miss(&self, distribution: &Distribution) -> f64 {
        let miss = (self.price(distribution).ln() - self.middle) / self.half_width;
        if self.is_two_sided { miss } else { miss.max(0.0) }
    }
}

/// How a stage of the fit weighs a miss.
#[derive(Clone, Copy)]
pub struct Stage {
    /// Narrower bands are taken to be this wide, in logs.
    pub least_half_width: f64,
    pub loss: RobustLoss,
    /// The weight of passing the edge of a band, beside 1 for leaving its middle.
    pub penalty: f64,
    /// The search stops when a step gains less than this share of the cost.
    pub least_gain: f64,
}

/// One term of the cost, as Gauss and Newton need it: a function of a few neighbouring time values or masses.
pub struct Residual {
    pub cost: f64,
    /// Half the cost's slope in the argument, and the weight that stands for half its curvature.
    pub slope: f64,
    pub weight: f64,
    pub of_masses: bool,
    /// The argument's derivative in each of these nodes' values.
    pub nodes: [(usize, f64); 4],
}

/// A loss that is miss² while the miss is below its scale, and grows more slowly beyond.
#[derive(Clone, Copy)]
pub enum RobustLoss {
    /// 2s²(√(1 + x²/s²) − 1), the smooth form of Huber's loss: a far miss pulls no harder than a near one.
    Huber,
    /// s²·ln(1 + x²/s²): a far miss pulls less than a near one.
    Cauchy,
}

impl RobustLoss {
    /// The cost of a miss, and its weight in iteratively reweighted least squares.
    fn cost_and_weight(self, miss: f64, scale: f64) -> (f64, f64) {
        let grown = 1.0 + (miss / scale).powi(2);
        match self {
            Self::Huber => (2.0 * scale * scale * (grown.sqrt() - 1.0), grown.sqrt().recip()),
            Self::Cauchy => (scale * scale * grown.ln(), grown.recip()),
        }
    }
}

impl Stage {
    /// One band's term of the cost; `None` where a band without a bid is met with room to spare.
    pub fn term(&self, target: &LogBand, distribution: &Distribution) -> Option<Residual> {
        let price = target.price(distribution);
        let half_width = target.half_width.max(self.least_half_width);
        // Most ceilings are far above, which spares a logarithm.
        if !target.is_two_sided && price < target.level {
            return None;
        }
        let miss = (price.ln() - target.middle) / half_width;
        let edge = if target.is_ceiling { CEILING_EDGE } else { EDGE };
        let beyond =
            if target.is_two_sided { miss - miss.clamp(-edge, edge) } else { (miss - edge).max(0.0) };
        if !target.is_two_sided && beyond == 0.0 {
            return None;
        }
        let (pull_cost, pull_weight) =
            if target.is_two_sided { self.loss.cost_and_weight(miss, 1.0) } else { (0.0, 0.0) };
        let (penalty_cost, penalty_weight) = self.loss.cost_and_weight(beyond, PENALTY_SCALE);
        let penalty = match () {
            () if beyond == 0.0 => 0.0,
            () if target.is_ceiling => self.penalty * CEILING_WEIGHT,
            () if target.is_two_sided => self.penalty,
            () => self.penalty.max(LONE_ASK_PENALTY),
        };
        let Stencil { first, weights, .. } = target.stencil;
        Some(Residual {
            cost: pull_cost + penalty * penalty_cost,
            slope: pull_weight * miss + penalty * penalty_weight * beyond,
            weight: pull_weight + penalty * penalty_weight,
            of_masses: false,
            nodes: std::array::from_fn(|at| (first + at, weights[at] / (price * half_width))),
        })
    }
}

/// The nodes at which a density's shape is judged.
pub struct DensityShape {
    samples: Vec<DensityNode>,
    /// Multiplies its weights.
    strictness: f64,
}

struct DensityNode {
    node: usize,
    position: f64,
    /// The density for a unit of mass, in units of a normal law's peak.
    height: f64,
}

impl DensityShape {
    /// Samples the grid's nodes around the money. `strictness` multiplies the penalties on the density's shape.
    pub fn new(grid: &StrikeGrid, positions: &[f64], total_vol: f64, strictness: f64) -> Self {
        /// Several samples to a piece of the correction, out to where no density can be seen beside the peak.
        const SPACING: f64 = 0.06;
        const REACH: f64 = 3.0;
        let per_peak = total_vol * std::f64::consts::TAU.sqrt();
        let mut samples: Vec<DensityNode> = Vec::new();
        for node in (1..grid.size() - 1).filter(|&node| positions[node].abs() < REACH) {
            if samples.last().is_none_or(|last| positions[node] - last.position >= SPACING) {
                samples.push(DensityNode {
                    node,
                    position: positions[node],
                    height: grid.height(node) * per_peak,
                });
            }
        }
        Self { samples, strictness }
    }

    /// Adds the penalties on the density's curvature, and on any rise away from its peak, to `terms`.
    pub fn terms(&self, distribution: &Distribution, terms: &mut Vec<Residual>) {
        let density = |sample: &DensityNode| sample.height * distribution.masses[sample.node];
        let square = |nodes: [(usize, f64); 4], weight: f64| {
            let value: f64 = nodes.iter().map(|(node, factor)| factor * distribution.masses[*node]).sum();
            Residual { cost: weight * value * value, slope: weight * value, weight, of_masses: true, nodes }
        };
        let rough = self.strictness * ROUGHNESS_WEIGHT;
        let second_peak = self.strictness * SECOND_PEAK_WEIGHT;
        for run in self.samples.windows(3) {
            let before = run[1].position - run[0].position;
            let after = run[2].position - run[1].position;
            let factors = [before.recip(), -before.recip() - after.recip(), after.recip()];
            let nodes = std::array::from_fn(|at| {
                run.get(at).map_or((0, 0.0), |sample| (sample.node, factors[at] * sample.height))
            });
            terms.push(square(nodes, rough * 2.0 / (before + after)));
        }
        let peak = (0..self.samples.len())
            .max_by(|&a, &b| density(&self.samples[a]).total_cmp(&density(&self.samples[b])))
            .unwrap_or(0);
        for (at, pair) in self.samples.windows(2).enumerate() {
            if (density(&pair[1]) > density(&pair[0])) != (at < peak) {
                let nodes =
                    [(pair[0].node, -pair[0].height), (pair[1].node, pair[1].height), (0, 0.0), (0, 0.0)];
                terms.push(square(nodes, second_peak / (pair[1].position - pair[0].position)));
            }
        }
    }
}
