//! A call on VIX, as an integral of the moment generating function M of its square:
//!
//! ```text
//! E(√Y − K)⁺ = Re ∫ M(s)·erfc(K√s)·s^(−3/2) ds/(2i√π)
//! ```
//!
//! The path leaves the positive real axis, within the reach of M, and runs up to infinity. Differentiating erfc in K
//! gives the probability of exercise and the density from the same sums.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::VixCall;
use super::transform::UNIT;
use crate::numerics::complex_erfc::SCALED_ERFC;
use crate::numerics::complex_lanes::ComplexLanes;
use crate::numerics::lanes::{Block, Kernel, LANES, Lanes, Simd, dispatch};
use crate::numerics::number::Number;

/// A path of integration in the complex plane of s.
#[derive(Clone, Copy)]
pub enum Contour {
    /// A hyperbola that leans to the right, where erfc decays, with nodes that spread out geometrically. It needs an M
    /// that stays moderate off the real axis, as gamma and Gaussian shocks give.
    Bent,
    /// A vertical line with even nodes, which takes far more of them and serves any M.
    Straight,
}

/// The hyperbola's angle from the vertical. A nearly normal law allows twice as much, so the trapezoid rule's error
/// is about e^(−2π·LEAN/SPACING), or 1e-11.
const LEAN: f64 = 0.2;
const SPACING: f64 = 0.05;
/// The same error on the line, in e-foldings.
const ALIASING: f64 = 25.0;
/// The path crosses the axis at this share of M's reach, which leaves as much room on its right as on its left.
const CROSSING: f64 = 0.45;
/// The hyperbola stops here, which resolves VIX to a few hundred-thousandths of a point.
const FARTHEST: f64 = 4e5 / UNIT;
const MOST_STRAIGHT_BLOCKS: usize = 1024;
/// In points. A sum stops once its terms are this small.
const NEGLIGIBLE_TERM: f64 = 1e-13;

type Complexes = [Block; 2];

fn block(of_lane: impl Fn(usize) -> Complex64) -> Complexes {
    let values: [Complex64; LANES] = std::array::from_fn(of_lane);
    [values.map(|value| value.re), values.map(|value| value.im)]
}

#[derive(Clone)]
struct Stretch {
    s: Complexes,
    root: Complexes,
    /// s^(−3/2)·ds/(2i√π)
    weight: Complexes,
    ln_mgf: Complexes,
    /// |s/ds| at its end: the terms beyond add up to at most so many of the last.
    tail: f64,
}

/// One horizon's values along a contour.
#[derive(Clone)]
pub struct ContourValues(Vec<Stretch>);

impl Contour {
    /// Both contours, in the order to try them.
    pub const BOTH: [Self; 2] = [Self::Bent, Self::Straight];

    /// A node, and the step of the trapezoid rule there.
    fn node(self, crossing: f64, index: usize) -> (Complex64, Complex64) {
        let (s, step) = match self {
            Self::Bent => {
                let t = SPACING * index as f64;
                let height = crossing / LEAN.tan();
                (
                    Complex64::new(crossing * t.cosh(), height * t.sinh()),
                    Complex64::new(crossing * t.sinh(), height * t.cosh()) * SPACING,
                )
            }
            Self::Straight => {
                let step = TAU * crossing / ALIASING;
                (Complex64::new(crossing, step * index as f64), Complex64::new(0.0, step))
            }
        };
        (s, if index == 0 { 0.5 * step } else { step })
    }

    /// Each horizon's quadrature nodes on the contour. `ln_mgf` gives a block for each of the `horizons`.
    pub fn nodes(
        self,
        reach: f64,
        horizons: usize,
        ln_mgf: &dyn Fn(&Complexes) -> Vec<Complexes>,
    ) -> Vec<ContourValues> {
        let mut all = vec![ContourValues(Vec::new()); horizons];
        for first in (0..).step_by(LANES).take(MOST_STRAIGHT_BLOCKS) {
            let nodes: [_; LANES] = std::array::from_fn(|lane| self.node(CROSSING * reach, first + lane));
            let roots = nodes.map(|(s, _)| s.sqrt());
            let (last, last_step) = nodes[LANES - 1];
            let weight = block(|lane| {
                nodes[lane].1 / (nodes[lane].0 * roots[lane] * Complex64::new(0.0, 2.0 * PI.sqrt()))
            });
            let s = block(|lane| nodes[lane].0);
            let root = block(|lane| roots[lane]);
            let tail = last.norm() / last_step.norm();
            let mut largest = f64::NEG_INFINITY;
            for (nodes, ln_mgf) in all.iter_mut().zip(ln_mgf(&s)) {
                largest = ln_mgf[0].into_iter().fold(largest, f64::max);
                nodes.0.push(Stretch { s, root, weight, ln_mgf, tail });
            }
            if last.norm() > FARTHEST || largest < NEGLIGIBLE_TERM.ln() {
                break;
            }
        }
        all
    }
}

impl ContourValues {
    /// The undiscounted call at a strike, in points.
    pub fn call(&self, strike: f64) -> VixCall {
        dispatch(Integral(&self.0, strike))
    }
}

struct Integral<'a>(&'a [Stretch], f64);

#[inline(always)]
fn load<S: Simd>(simd: S, [re, im]: &Complexes) -> ComplexLanes<S> {
    ComplexLanes::load(simd, re, im)
}

impl Kernel for Integral<'_> {
    type Output = VixCall;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> VixCall {
        /// A density is reported if the terms that it lacks are this small, in probability for a point.
        const DENSITY_ERROR: f64 = 1e-5;
        let Self(stretches, strike) = self;
        let erfc = &*SCALED_ERFC;
        let zero = Lanes::splat(simd, 0.0);
        let mut price = zero;
        let mut above = zero;
        let mut density = zero;
        let mut size = 0.0;
        let mut price_left = 0.0;
        let mut density_left = 0.0;
        for stretch in stretches {
            let s = load(simd, &stretch.s);
            let root = load(simd, &stretch.root);
            let shared = s.scale_add(-strike * strike, load(simd, &stretch.ln_mgf)).exp()
                * load(simd, &stretch.weight);
            let of_price = shared * erfc.at(root * strike);
            let of_above = shared * root * (2.0 / PI.sqrt());
            let of_density = of_above * s * (2.0 * strike);
            price = price + of_price.re;
            above = above + of_above.re;
            density = density + of_density.re;
            let last = of_price.norm_sqr().sqrt().sum();
            size += last;
            price_left = last * stretch.tail / LANES as f64;
            density_left = of_density.norm_sqr().sqrt().sum() * stretch.tail / LANES as f64;
            if last < NEGLIGIBLE_TERM && density_left < DENSITY_ERROR {
                break;
            }
        }
        // Every second node makes a rule of twice the spacing, whose relative error is the root of this one's.
        let signs = Lanes::load(simd, &std::array::from_fn(|lane| if lane % 2 == 0 { 1.0 } else { -1.0 }));
        let of_spacing = (price * signs).sum().powi(2) / size.max(f64::MIN_POSITIVE);
        VixCall {
            price: price.sum(),
            error: of_spacing + price_left + 1e-12 * size,
            above: above.sum().clamp(0.0, 1.0),
            density: (density_left < DENSITY_ERROR).then_some(density.sum().max(0.0)),
        }
    }
}
