//! Sums of Fourier series, Re Σ cⱼ·e^(ijθ), at a block of angles θ.
//!
//! The first terms are summed by Horner's rule. The rest go by pairs, since the two terms that lie h either side of the
//! middle of a block share a cosine and a sine:
//!
//! ```text
//! c₊·e^(ihθ) + c₋·e^(−ihθ) = (c₊ + c₋)·cos hθ + i·(c₊ − c₋)·sin hθ,    h = ½, 1½, …, 7½
//! ```
//!
//! Those are the same for every block, so this takes half the multiplications of Horner's rule, which then joins the blocks.

use super::complex_lanes::ComplexLanes;
use super::lanes::{Block, LANES, Lanes, Simd};
use super::number::Number;

const PAIRS: usize = LANES / 2;

/// In blocks. These terms hold nearly all of a sum, and pairs would round them ten times as coarsely. That would swamp
/// the slope of the test for a distribution, which a calibration follows along its edge.
const HEAD: usize = 8;

/// Several series that are summed at the same angles.
pub struct Summands<const N: usize> {
    heads: [Vec<[Block; 2]>; N],
    tails: [Vec<Paired>; N],
}

impl<const N: usize> Summands<N> {
    /// Takes each series as blocks of the real and imaginary parts of its coefficients, which run from j = 0.
    pub fn new(mut series: [Vec<[Block; 2]>; N]) -> Self {
        let tails = series.each_mut().map(|blocks| {
            blocks.drain(HEAD.min(blocks.len())..).map(|[re, im]| Paired::new(&re, &im)).collect()
        });
        Self { heads: series, tails }
    }

    /// Sums each series at each angle.
    #[inline(always)]
    pub fn at<S: Simd>(&self, angles: Lanes<S>) -> [Lanes<S>; N] {
        let rotation = ComplexLanes::rotation(angles);
        let mut of_tails = [rotation.constant(0.0); N];
        let mut sums = [angles; N];
        if self.tails.iter().any(|tail| !tail.is_empty()) {
            let angles = Angles::new(angles);
            for (sum, tail) in of_tails.iter_mut().zip(&self.tails) {
                *sum = angles.sum(tail);
            }
        }
        for ((sum, head), of_tail) in sums.iter_mut().zip(&self.heads).zip(of_tails) {
            *sum = horner(head, rotation, of_tail);
        }
        sums
    }
}

/// `total` is the sum of the later terms, as if they began at j = 0.
#[inline(always)]
fn horner<S: Simd>(
    coefficients: &[[Block; 2]],
    rotation: ComplexLanes<S>,
    mut total: ComplexLanes<S>,
) -> Lanes<S> {
    for [re, im] in coefficients.iter().rev() {
        for lane in (0..LANES).rev() {
            let coefficient =
                ComplexLanes { re: rotation.re.constant(re[lane]), im: rotation.re.constant(im[lane]) };
            total = total.mul_add(rotation, coefficient);
        }
    }
    total.re
}

/// A block of coefficients, as the real and imaginary parts of what multiplies each pair's cosine and its sine.
struct Paired([[[f64; 2]; 2]; PAIRS]);

impl Paired {
    #[inline(always)]
    fn new(re: &Block, im: &Block) -> Self {
        let mut pairs = [[[0.0; 2]; 2]; PAIRS];
        for (at, pair) in pairs.iter_mut().enumerate() {
            let above = PAIRS + at;
            let below = PAIRS - 1 - at;
            *pair = [
                [re[above] + re[below], im[above] + im[below]],
                [im[below] - im[above], re[above] - re[below]],
            ];
        }
        Self(pairs)
    }
}

/// The rotations that every series needs at these angles.
struct Angles<S: Simd> {
    /// e^(ihθ). The last also takes a block's middle to its start.
    within_block: [ComplexLanes<S>; PAIRS],
    to_next_block: ComplexLanes<S>,
}

impl<S: Simd> Angles<S> {
    #[inline(always)]
    fn new(angles: Lanes<S>) -> Self {
        let half = ComplexLanes::rotation(angles * 0.5);
        let whole = half * half;
        let mut within_block = [half; PAIRS];
        for at in 1..PAIRS {
            within_block[at] = within_block[at - 1] * whole;
        }
        Self { within_block, to_next_block: ComplexLanes::rotation(angles * LANES as f64) }
    }

    #[inline(always)]
    fn sum(&self, coefficients: &[Paired]) -> ComplexLanes<S> {
        let mut total = self.to_next_block.constant(0.0);
        for Paired(pairs) in coefficients.iter().rev() {
            total = total * self.to_next_block;
            for ([of_cosine, of_sine], ComplexLanes { re: cosine, im: sine }) in
                pairs.iter().zip(&self.within_block)
            {
                total.re = sine.scale_add(of_sine[0], cosine.scale_add(of_cosine[0], total.re));
                total.im = sine.scale_add(of_sine[1], cosine.scale_add(of_cosine[1], total.im));
            }
        }
        total * self.within_block[PAIRS - 1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::lanes::{Kernel, dispatch};

    struct Sum<'a>(&'a Summands<1>, Block);

    impl Kernel for Sum<'_> {
        type Output = Block;

        #[inline(always)]
        fn run<S: Simd>(self, simd: S) -> Block {
            self.0.at(Lanes::load(simd, &self.1))[0].store()
        }
    }

    #[test]
    fn a_long_series_keeps_the_digits_of_its_first_term() {
        let mut blocks = vec![[[0.0; LANES]; 2]; 50];
        blocks[0][0][0] = 1.0;
        assert_eq!(
            dispatch(Sum(&Summands::new([blocks]), std::array::from_fn(|lane| lane as f64))),
            [1.0; LANES]
        );
    }

    #[test]
    fn sums_agree_with_the_definition() {
        let coefficient =
            |j: usize| [(j as f64).cos(), (j as f64 * 0.7).sin()].map(|part| part / (1 + j) as f64);
        let angles: Block = std::array::from_fn(|lane| 0.9 * lane as f64 - 6.3);
        for blocks in [0, 1, HEAD, HEAD + 1, 50] {
            let part = |block: usize, part: usize| {
                std::array::from_fn(|lane| coefficient(block * LANES + lane)[part])
            };
            let series = Summands::new([(0..blocks).map(|block| [part(block, 0), part(block, 1)]).collect()]);
            for (angle, found) in angles.iter().zip(dispatch(Sum(&series, angles))) {
                let term = |j: usize| {
                    coefficient(j)[0] * (j as f64 * angle).cos()
                        - coefficient(j)[1] * (j as f64 * angle).sin()
                };
                assert!(
                    (found - (0..blocks * LANES).map(term).sum::<f64>()).abs() < 1e-13,
                    "{blocks} {angle}"
                );
            }
        }
    }
}
