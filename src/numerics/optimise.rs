//! Root finding, and minimisation within bounds.
//!
//! Our objectives have regions where they are undefined, and come with a good estimate of their
//! curvature (JᵀJ, or the outer product of scores). A damped Newton step uses the second and simply
//! backs away from the first.

use nalgebra::{DMatrix, DVector};

use super::watch::Watch;
use crate::error::Stopped;

/// A root of `f` between two points where its signs differ, by Brent's (1973) method: interpolation while it closes in
/// fast enough, and bisection otherwise. A simulated anchor stops at the first trial near enough, so another method
/// would move released prices.
pub fn root(mut f: impl FnMut(f64) -> f64, low: f64, high: f64) -> Option<f64> {
    /// Bisection alone reaches the tolerance from any bracket in use well within this.
    const MOST_STEPS: usize = 200;
    const TOLERANCE: f64 = 1e-13;
    // Each is a place and its value. The root lies between the best point and the one across.
    let mut before = (low, f(low));
    let mut best = (high, f(high));
    let mut across = before;
    let mut step = high - low;
    let mut step_before = high - low;
    if (before.1 * best.1).is_nan() || before.1 * best.1 > 0.0 {
        return None;
    }
    for _ in 0..MOST_STEPS {
        if across.1.abs() < best.1.abs() {
            (before, best, across) = (best, across, best);
        }
        let least = TOLERANCE * (1.0 + best.0.abs());
        let half = 0.5 * (across.0 - best.0);
        if best.1 == 0.0 || half.abs() <= least {
            return Some(best.0);
        }
        let proposed = interpolated_step(before, best, across);
        let is_closing_in = step_before.abs() >= least
            && best.1.abs() < before.1.abs()
            && (0.0..1.5).contains(&(proposed / half))
            && proposed.abs() < 0.5 * step_before.abs();
        (step_before, step) = if is_closing_in { (step, proposed) } else { (half, half) };
        let place = best.0 + if step.abs() > least { step } else { least.copysign(half) };
        (before, best) = (best, (place, f(place)));
        if best.1.is_nan() {
            return None;
        }
        if (best.1 > 0.0) == (across.1 > 0.0) {
            (across, step, step_before) = (before, best.0 - before.0, best.0 - before.0);
        }
    }
    None
}

/// From `b` to the zero of the inverse quadratic through three points, or of the secant where two are one.
fn interpolated_step((a, fa): (f64, f64), (b, fb): (f64, f64), (c, fc): (f64, f64)) -> f64 {
    if a == c {
        return (a - b) * fb / (fb - fa);
    }
    (a - b) * fb / (fb - fa) * fc / (fc - fa) + (c - b) * fa / (fa - fc) * fb / (fb - fc)
}

/// An objective's value, slope and estimated curvature at a point.
pub struct Local {
    pub value: f64,
    pub gradient: DVector<f64>,
    /// An estimate of the Hessian, which is positive semi-definite.
    pub curvature: DMatrix<f64>,
}

impl Local {
    /// The Gauss-Newton model of half the sum of squared residuals: gradient Jᵀr and curvature JᵀJ.
    pub fn of_squares(residuals: &DVector<f64>, jacobian: &DMatrix<f64>) -> Self {
        Self {
            value: 0.5 * residuals.norm_squared(),
            gradient: jacobian.tr_mul(residuals),
            curvature: jacobian.tr_mul(jacobian),
        }
    }

    /// The value, gradient and curvature of the sum of two objectives.
    pub fn plus(self, other: Self) -> Self {
        Self {
            value: self.value + other.value,
            gradient: self.gradient + other.gradient,
            curvature: self.curvature + other.curvature,
        }
    }

    fn is_finite(&self) -> bool {
        self.value.is_finite() && self.gradient.iter().chain(&self.curvature).all(|entry| entry.is_finite())
    }
}

/// A function to minimise; `None` marks a point where it is undefined.
pub trait Objective {
    /// The objective's value at a point.
    fn value(&self, point: &[f64]) -> Result<Option<f64>, Stopped>;
    /// The objective's value, gradient and curvature at a point.
    fn local(&self, point: &[f64]) -> Result<Option<Local>, Stopped>;
}

/// The settings of a Levenberg-Marquardt search within box bounds.
pub struct Search<'a> {
    /// The lower and the upper bound of each coordinate.
    pub bounds: &'a [(f64, f64)],
    /// Converged once a Newton step promises less than this fall in the objective.
    pub tolerance: f64,
    /// Kinks and walls can stop a search while a step still promises a fall. Below this one, it has converged.
    pub stalled_tolerance: f64,
    pub max_iterations: usize,
    /// From this iteration on, BFGS updates correct the objective's estimate of its curvature.
    pub learn_curvature_from: usize,
}

/// The point at which a search ended, and whether it had converged.
pub struct Minimum {
    pub point: Vec<f64>,
    pub converged: bool,
    pub iterations: usize,
}

/// Marquardt's (1963) customary start, as a share of the curvature's diagonal.
const INITIAL_DAMPING: f64 = 1e-3;

impl Search<'_> {
    /// Minimises the objective from `start`; `None` if it is undefined there.
    pub fn minimise(
        &self,
        objective: &dyn Objective,
        start: &[f64],
        watch: &Watch,
    ) -> Result<Option<Minimum>, Stopped> {
        let mut point = self.clamped(start.iter().copied());
        let Some(mut here) = objective.local(&point)?.filter(Local::is_finite) else { return Ok(None) };
        let mut curvature = here.curvature.clone();
        let mut damping = INITIAL_DAMPING;
        let mut converged = false;
        let mut iterations = 0;
        let mut values = vec![here.value];
        let mut fresh = true;
        while iterations < self.max_iterations {
            watch.report(1.0 - (-4.0 * iterations as f64 / self.max_iterations as f64).exp())?;
            let promised =
                self.step(&point, &here.gradient, &curvature, 1e-9).map_or(f64::INFINITY, |step| step.1);

            let standstill =
                values.iter().rev().nth(8).is_some_and(|past| past - here.value < 10.0 * self.tolerance);
            let next = if promised < self.tolerance || standstill {
                None
            } else {
                self.descend(objective, &point, &here, &curvature, &mut damping)?
            };
            let Some((moved_to, there)) = next else {
                if fresh || standstill {
                    // Along a nearly flat direction, the undamped step promises a fall that is far out of reach.
                    let near = self.step(&point, &here.gradient, &here.curvature, INITIAL_DAMPING);
                    let remaining = near.map_or(promised, |step| step.1.min(promised));

                    converged = remaining < self.stalled_tolerance;
                    break;
                }
                // Learnt curvature can go stale: confirm with the objective's own.
                (curvature, damping, fresh) = (here.curvature.clone(), INITIAL_DAMPING, true);
                continue;
            };
            iterations += 1;
            fresh = iterations < self.learn_curvature_from;
            if fresh {
                curvature.copy_from(&there.curvature);
            } else {
                let step = DVector::from_iterator(
                    point.len(),
                    moved_to.iter().zip(&point).map(|(to, from)| to - from),
                );
                learn(&mut curvature, &step, &there.gradient - &here.gradient);
            }
            values.push(there.value);
            (point, here) = (moved_to, there);
        }
        Ok(Some(Minimum { point, converged, iterations }))
    }

    /// Raises the damping until a step lowers the objective.
    fn descend(
        &self,
        objective: &dyn Objective,
        point: &[f64],
        here: &Local,
        curvature: &DMatrix<f64>,
        damping: &mut f64,
    ) -> Result<Option<(Vec<f64>, Local)>, Stopped> {
        while *damping < 1e9 {
            if let Some((trial, promised)) = self.step(point, &here.gradient, curvature, *damping) {
                if promised < 1e-3 * self.tolerance {
                    break;
                }
                let fall = objective.value(&trial)?.map_or(f64::NAN, |value| here.value - value);
                if fall > 1e-4 * promised
                    && let Some(there) = objective.local(&trial)?.filter(Local::is_finite)
                {
                    // The damping falls if the gain ratio, fall/promised, is above a half, and else rises.
                    let centred_gain = 2.0 * fall / promised - 1.0;
                    let factor = (1.0 - centred_gain.powi(3)).max(0.2);
                    *damping = (*damping * factor).max(1e-10);
                    return Ok(Some((trial, there)));
                }
            }
            *damping *= 5.0;
        }
        Ok(None)
    }

    /// The damped Newton point, with coordinates that meet a bound held there, and the fall it promises.
    fn step(
        &self,
        point: &[f64],
        gradient: &DVector<f64>,
        curvature: &DMatrix<f64>,
        damping: f64,
    ) -> Option<(Vec<f64>, f64)> {
        let size = point.len();
        // Coordinates are of order one, so the floor stops a flat direction from taking a wild step.
        let floor = 1e-9 * curvature.diagonal().iter().fold(1e-290, |most: f64, entry| most.max(*entry));
        let mut damped = curvature.clone();
        (0..size).for_each(|i| damped[(i, i)] += damping * curvature[(i, i)].max(floor));
        let room = |i: usize| (self.bounds[i].0 - point[i], self.bounds[i].1 - point[i]);
        let pushed_out = |i: usize| if gradient[i] > 0.0 { room(i).0 >= 0.0 } else { room(i).1 <= 0.0 };
        let mut free: Vec<usize> = (0..size).filter(|&i| !pushed_out(i)).collect();
        let mut step = DVector::zeros(size);
        while !free.is_empty() {
            let slope = (gradient + &damped * &step).select_rows(&free);
            let onward = -damped.select_rows(&free).select_columns(&free).cholesky()?.solve(&slope);
            let reach = |(slot, &i): (usize, &usize)| {
                let limit = if onward[slot] < 0.0 { room(i).0 } else { room(i).1 };
                (slot, if onward[slot] == 0.0 { f64::INFINITY } else { (limit - step[i]) / onward[slot] })
            };
            let (blocked, share) = free.iter().enumerate().map(reach).min_by(|a, b| a.1.total_cmp(&b.1))?;
            free.iter().zip(&onward).for_each(|(&i, along)| step[i] += share.clamp(0.0, 1.0) * along);
            if share >= 1.0 {
                break;
            }
            free.remove(blocked);
        }
        let promised = -gradient.dot(&step) - 0.5 * step.dot(&(curvature * &step));
        Some((self.clamped(point.iter().zip(&step).map(|(from, by)| from + by)), promised))
    }

    /// Also snaps to a bound what rounding left beside it.
    fn clamped(&self, point: impl Iterator<Item = f64>) -> Vec<f64> {
        let clamp = |(x, &(low, high)): (f64, &(f64, f64))| match x {
            x if x < low + 1e-13 => low,
            x if x > high - 1e-13 => high,
            x => x,
        };
        point.zip(self.bounds).map(clamp).collect()
    }
}

/// The BFGS update, with Powell's damping to keep the matrix positive definite.
fn learn(curvature: &mut DMatrix<f64>, step: &DVector<f64>, mut change: DVector<f64>) {
    let expected = &*curvature * step;
    let along = step.dot(&expected);
    let seen = step.dot(&change);
    if !along.is_normal() {
        return;
    }
    if seen < 0.2 * along {
        let share = 0.8 * along / (along - seen);
        change = change * share + &expected * (1.0 - share);
    }
    *curvature += &change * change.transpose() / step.dot(&change) - &expected * expected.transpose() / along;
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Rosenbrock's valley, undefined where y < −0.5.
    struct Valley;

    impl Objective for Valley {
        fn value(&self, point: &[f64]) -> Result<Option<f64>, Stopped> {
            Ok(self.local(point)?.map(|local| local.value))
        }

        fn local(&self, point: &[f64]) -> Result<Option<Local>, Stopped> {
            let x = point[0];
            let y = point[1];
            let residuals = DVector::from_vec(vec![10.0 * (y - x * x), 1.0 - x]);
            let jacobian = DMatrix::from_row_slice(2, 2, &[-20.0 * x, 10.0, -1.0, 0.0]);
            Ok((y >= -0.5).then(|| Local::of_squares(&residuals, &jacobian)))
        }
    }

    /// Falls steadily toward a wall at x = 0, beyond which it is undefined.
    struct Wall;

    impl Objective for Wall {
        fn value(&self, point: &[f64]) -> Result<Option<f64>, Stopped> {
            Ok(self.local(point)?.map(|local| local.value))
        }

        fn local(&self, point: &[f64]) -> Result<Option<Local>, Stopped> {
            let residuals = DVector::from_vec(vec![point[0] + 10.0]);
            Ok((point[0] >= 0.0).then(|| Local::of_squares(&residuals, &DMatrix::identity(1, 1))))
        }
    }

    #[test]
    fn a_search_that_stalls_far_from_a_minimum_has_not_converged() {
        let search = Search {
            bounds: &[(-50.0, 50.0)],
            tolerance: 1e-2,
            stalled_tolerance: 1.0,
            max_iterations: 200,
            learn_curvature_from: usize::MAX,
        };
        let found = search.minimise(&Wall, &[1.0], &Watch::default()).unwrap().unwrap();
        assert!(!found.converged && found.iterations < 200 && found.point[0] < 0.1);
    }

    #[test]
    fn roots_are_found_or_refused() {
        let found = [root(|x| x * x - 2.0, 0.0, 1e6), root(|x| (2.0 - x * x).cbrt(), 2.0, 0.0)];
        assert!(found.iter().all(|x| (x.unwrap() - 2f64.sqrt()).abs() < 1e-12), "{found:?}");
        assert_eq!(
            [root(|x| x, 0.0, 1.0), root(|x| x, 1.0, 2.0), root(f64::ln, -1.0, 2.0)],
            [Some(0.0), None, None]
        );
    }

    #[test]
    fn finds_free_and_bounded_minima() {
        for (upper, learn_curvature_from) in [(5.0, 3), (5.0, usize::MAX), (0.5, 3), (0.5, usize::MAX)] {
            let bounds = [(-5.0, upper), (-5.0, 5.0)];
            let search = Search {
                bounds: &bounds,
                tolerance: 1e-14,
                stalled_tolerance: 1e-10,
                max_iterations: 200,
                learn_curvature_from,
            };
            let found = search.minimise(&Valley, &[-1.2, 1.0], &Watch::default()).unwrap().unwrap();
            let x = f64::min(upper, 1.0);
            assert!(
                found.converged && (found.point[0] - x).abs() < 1e-6 && (found.point[1] - x * x).abs() < 1e-6
            );
        }
    }
}
