//! The normal equations of a least-squares step, for problems of about a hundred unknowns that are solved by the
//! thousand. At that size a general library spends more on packing and on the unused triangle than on the sums.

use nalgebra::{DMatrix, DVector};

use super::lanes::{Block, Kernel, LANES, Lanes, Simd, dispatch};
use super::number::Number;

/// A Jacobian by bands of [`LANES`] unknowns: each band has a block for every residual. Unused lanes are zero.
pub type Jacobian = Vec<Vec<Block>>;

/// The gradient Jᵀr + A·x and the curvature JᵀJ + A of ½‖r‖² + ½·xᵀAx.
pub struct NormalEquations {
    size: usize,
    gradient: Vec<Block>,
    /// Column by column, in whole blocks. Blocks above the diagonal's are left out of the sums.
    curvature: Vec<Block>,
}

impl NormalEquations {
    /// Forms the equations from the Jacobian J and the residuals r. `penalty` is A, which is symmetric; `point` is x.
    pub fn new(jacobian: &Jacobian, residuals: &[f64], penalty: &DMatrix<f64>, point: &DVector<f64>) -> Self {
        let size = point.len();
        let bands = jacobian.len();
        let mut equations = Self {
            size,
            gradient: vec![[0.0; LANES]; bands],
            curvature: vec![[0.0; LANES]; bands * bands * LANES],
        };
        equations.gradient.as_flattened_mut()[..size].copy_from_slice((penalty * point).as_slice());
        for (column, given) in equations.curvature.chunks_mut(bands).zip(penalty.as_slice().chunks(size)) {
            column.as_flattened_mut()[..size].copy_from_slice(given);
        }
        dispatch(Products(&mut equations, jacobian, residuals));
        equations
    }

    /// The step s of (curvature + `damping`·I)·s = gradient; `None` unless that matrix is positive definite.
    pub fn solve(&self, damping: f64) -> Option<DVector<f64>> {
        let size = self.size;
        let height = self.gradient.len() * LANES;
        let factor = dispatch(Cholesky(self, damping))?;
        let columns = || factor.as_flattened().chunks(height).take(size).enumerate();
        let mut step = self.gradient.as_flattened()[..size].to_vec();
        for (at, column) in columns() {
            let (own, below) = step[at..].split_first_mut()?;
            *own /= column[at];
            below.iter_mut().zip(&column[at + 1..]).for_each(|(entry, factor)| *entry -= factor * *own);
        }
        for (at, column) in columns().rev() {
            let known: f64 =
                step[at + 1..].iter().zip(&column[at + 1..]).map(|(entry, factor)| entry * factor).sum();
            step[at] = (step[at] - known) / column[at];
        }
        Some(step.into())
    }
}

/// Adds Jᵀr and JᵀJ.
struct Products<'a>(&'a mut NormalEquations, &'a Jacobian, &'a [f64]);

impl Kernel for Products<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self(NormalEquations { size, gradient, curvature }, jacobian, residuals) = self;
        /// So many residuals of two bands stay in the first-level cache.
        const TILE: usize = 64;
        let bands = jacobian.len();
        for (start, residuals) in (0..).step_by(TILE).zip(residuals.chunks(TILE)) {
            let tile = |band: usize| &jacobian[band][start..start + residuals.len()];
            for (band, gradient) in gradient.iter_mut().enumerate() {
                let mut sum = Lanes::load(simd, gradient);
                for (block, residual) in tile(band).iter().zip(residuals) {
                    sum = Lanes::load(simd, block).scale_add(*residual, sum);
                }
                *gradient = sum.store();
                // Two columns at once give the processor enough sums that do not wait for each other.
                for column in (0..(*size).min((band + 1) * LANES)).step_by(2) {
                    let left = column * bands + band;
                    let right = (column + 1) * bands + band;
                    let lane = column % LANES;
                    let mut of_left = Lanes::load(simd, &curvature[left]);
                    let mut of_right = Lanes::load(simd, &curvature[right]);
                    for (block, other) in tile(band).iter().zip(tile(column / LANES)) {
                        let slopes = Lanes::load(simd, block);
                        of_left = slopes.scale_add(other[lane], of_left);
                        of_right = slopes.scale_add(other[lane | 1], of_right);
                    }
                    (curvature[left], curvature[right]) = (of_left.store(), of_right.store());
                }
            }
        }
    }
}

/// The lower triangle L of the damped curvature L·Lᵀ. What stands above the diagonal means nothing.
struct Cholesky<'a>(&'a NormalEquations, f64);

impl Kernel for Cholesky<'_> {
    type Output = Option<Vec<Block>>;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Self::Output {
        let Self(equations, damping) = self;
        let bands = equations.gradient.len();
        let mut factor = equations.curvature.clone();
        for at in 0..equations.size {
            let first = at / LANES;
            let lane = at % LANES;
            let (earlier, rest) = factor.split_at_mut(at * bands);
            let column = &mut rest[..bands];
            for band in first..bands {
                let mut left = Lanes::load(simd, &column[band]);
                for other in earlier.chunks_exact(bands) {
                    left = Lanes::load(simd, &other[band]).scale_add(-other[first][lane], left);
                }
                column[band] = left.store();
            }
            let root = (column[first][lane] + damping).sqrt();
            if !root.is_normal() {
                return None;
            }
            column[first][..lane].fill(0.0);
            for block in &mut column[first..] {
                *block = (Lanes::load(simd, block) * root.recip()).store();
            }
            column[first][lane] = root;
        }
        Some(factor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_bands(dense: &DMatrix<f64>) -> Jacobian {
        let entry = |row: usize, column: usize| dense.get((row, column)).copied().unwrap_or(0.0);
        let block = |band: usize, row: usize| std::array::from_fn(|lane| entry(row, band * LANES + lane));
        (0..dense.ncols().div_ceil(LANES))
            .map(|band| (0..dense.nrows()).map(|row| block(band, row)).collect())
            .collect()
    }

    #[test]
    fn steps_agree_with_nalgebra_at_any_size() {
        for size in [1, 2, 15, 16, 17, 33, 70] {
            let dense =
                DMatrix::from_fn(150, size, |row, column| ((row * 31 + column * column * 7) as f64).sin());
            let residuals = DVector::from_fn(150, |row, _| (row as f64).cos());
            let penalty =
                DMatrix::from_fn(size, size, |row, column| 0.5f64.powi(row.abs_diff(column) as i32));
            let point = DVector::from_fn(size, |row, _| row as f64);
            let equations = NormalEquations::new(&by_bands(&dense), residuals.as_slice(), &penalty, &point);

            let damped = dense.tr_mul(&dense) + &penalty + DMatrix::identity(size, size) * 0.1;
            let expected = damped.cholesky().unwrap().solve(&(dense.tr_mul(&residuals) + &penalty * &point));
            assert!((equations.solve(0.1).unwrap() - &expected).amax() < 1e-11 * expected.amax(), "{size}");
            assert!(equations.solve(-1e6).is_none() && equations.solve(f64::NAN).is_none());
        }
    }
}
