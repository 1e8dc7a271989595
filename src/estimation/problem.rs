//! A calibration's objective, and the guards that keep it where the model is a distribution.

use std::sync::{Mutex, PoisonError};

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::coordinates::moved;
use super::likelihood::{Likelihood, Penalised};
use super::panel::{Panel, Shift};
use super::priceable::{
    can_go_negative, extremes, is_priceable, nearness_to_edge, negativity, sample_states, sharpness,
};
use crate::error::{EstimationError, Result, unless_refused};
use crate::models::{Model, State};
use crate::notice::Notice;
use crate::numerics::optimise::{Local, Minimum, Objective, Search};
use crate::numerics::watch::Watch;
use crate::pricing::{Method, Pricer, Settings};

pub struct Problem<'a> {
    pub panel: &'a Panel<'a>,
    pub penalised: Penalised<'a>,
    pub likelihood: Option<Likelihood<'a>>,
    pub regularisation: f64,
    pub settings: Settings,
    /// Whether every point must be a distribution on the stress states.
    pub guarded: bool,
    /// Multiplies the weight of the barrier before that edge.
    pub stiffness: f64,
    pub watch: Watch,
    /// The axes along which the latest gradient could not be taken.
    pub blind_axes: Mutex<Vec<usize>>,
    /// The latest point tried, with its residuals, which the gradient there needs again.
    pub latest: Mutex<Option<(Vec<f64>, DVector<f64>)>>,
}

/// Keeps the log finite at an exact fit: about the engine's own error in volatility, squared.
const LEAST_SQUARE: f64 = 1e-15;

/// The weights of the two barriers, whose residuals are in e-foldings. The objective is the log of the error, so one
/// e-folding of a spike in the density costs 0.5% of the error, and one of nearness to the edge 0.125%. That turns a
/// search along a barrier, and is too little to show in a fit that stays clear of it.
const SHARPNESS_WEIGHT: f64 = 0.1;
const EDGE_WEIGHT: f64 = 0.05;

/// The calmest and wildest states seen are multiplied by these, since a set is used on days that it has not seen.
/// From VIX at 17, that reaches 9 and 48.
const CALMER: f64 = 0.3;
const WILDER: f64 = 8.0;

/// Every model's density is sharp over a day or two, so a spike is looked for at a week or more.
const SHARPNESS_DAYS: u32 = 5;

impl Problem<'_> {
    fn pricer(&self, point: &[f64]) -> Option<Pricer> {
        self.penalised.coordinates.model(point).map(Pricer::new)
    }

    pub fn shift(&self, point: &[f64]) -> Shift {
        match *self.penalised.coordinates.appended(point) {
            [slow, level] => Shift { slow, level },
            _ => Shift::default(),
        }
    }

    fn residuals(&self, point: &[f64], settings: &Settings) -> Result<Option<DVector<f64>>> {
        self.pricer(point).map_or(Ok(None), |pricer| {
            self.panel.residuals(&pricer, self.shift(point), settings, &self.watch)
        })
    }

    /// [`Self::residuals`] at the problem's own settings.
    fn centre(&self, point: &[f64]) -> Result<Option<DVector<f64>>> {
        let latest = || self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, residuals)) = latest().as_ref().filter(|(tried, _)| tried == point) {
            return Ok(Some(residuals.clone()));
        }
        let residuals = self.residuals(point, &self.settings)?;
        *latest() = residuals.clone().map(|residuals| (point.to_vec(), residuals));
        Ok(residuals)
    }

    /// Of the quote dates' states, calmest first; `None` where the engine refuses the model.
    fn extreme_states(&self, pricer: &Pricer) -> Result<Option<Vec<State>>> {
        let states = unless_refused(self.panel.states(pricer, Shift::default(), &self.watch))?;
        Ok(states.map(|states| extremes(&pricer.model, &states.into_values().collect::<Vec<_>>())))
    }

    /// The `seen` states made much calmer and much wilder, and the history's own extremes.
    fn stress_states(&self, pricer: &Pricer, seen: &[State]) -> Vec<State> {
        let model = &pricer.model;
        let scaled = [(seen.first(), CALMER), (seen.get(3), WILDER)]
            .into_iter()
            .filter_map(|(state, factor)| Some(state?.scaled(model.kind, factor)));
        scaled.chain(self.panel.sample.iter().flat_map(|sample| sample_states(model, sample))).collect()
    }

    fn passes_guard(&self, point: &[f64]) -> Result<bool> {
        let Some(pricer) = self.pricer(point) else { return Ok(false) };
        if !can_go_negative(&pricer.model) {
            return Ok(true);
        }
        let Some(seen) = self.extreme_states(&pricer)? else { return Ok(false) };
        is_priceable(&pricer, || self.stress_states(&pricer, &seen), &self.watch)
    }

    /// The objective without its pull and its barriers, by which searches from different starts compare.
    pub fn misfit(&self, point: &[f64]) -> Result<f64> {
        Ok(self.centre(point)?.map_or(f64::INFINITY, |residuals| mean_square(&residuals).sqrt()))
    }

    /// Searches from a feasible point. The usual barrier is too soft to keep a steep fit off the edge, where every step
    /// is refused. So a search that stalls there is pushed back by a stiff one, slides along that, and is let go by stages.
    pub fn solve(&mut self, search: &Search, point: &[f64], watch: &Watch) -> Result<Minimum> {
        const STIFFNESSES: [f64; 3] = [10.0, 3.0, 1.0];
        let first = search.minimise(self, point, watch)?.ok_or(EstimationError::StartNotFinite)?;
        let is_at_edge =
            self.guarded && self.barriers(&first.point, true)?.is_some_and(|barriers| barriers[1] > 0.0);
        if first.converged || !is_at_edge || self.likelihood.is_some() {
            return Ok(first);
        }
        let mut latest = Minimum { point: first.point.clone(), ..first };
        for stiffness in STIFFNESSES {
            self.stiffness = stiffness;
            let rest = Search { max_iterations: search.max_iterations - latest.iterations, ..*search };
            if let Some(next) = rest.minimise(self, &latest.point, &watch.quiet())? {
                latest = Minimum { iterations: latest.iterations + next.iterations, ..next };
            }
        }
        Ok(if self.value(&latest.point)? <= self.value(&first.point)? { latest } else { first })
    }

    pub fn blind_axes(&self) -> Vec<usize> {
        self.blind_axes.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Residuals that keep the search away from what the engine prices badly.
    fn barriers(&self, point: &[f64], with_edge: bool) -> Result<Option<DVector<f64>>> {
        let Some(pricer) = self.pricer(point) else { return Ok(None) };

        let shortest = self
            .panel
            .quotes
            .iter()
            .map(|quote| quote.contract.tenor.steps.whole())
            .min()
            .unwrap_or(0)
            .max(SHARPNESS_DAYS);
        let Some(seen) = self.extreme_states(&pricer)? else { return Ok(None) };
        let sharp = seen.first().map_or(0.0, |calmest| sharpness(&pricer, calmest, shortest));
        let near = if self.guarded && with_edge {
            nearness_to_edge(&pricer, || self.stress_states(&pricer, &seen), &self.watch)?
        } else {
            0.0
        };
        Ok(Some(
            DVector::from_vec(vec![SHARPNESS_WEIGHT * sharp, self.stiffness * EDGE_WEIGHT * near])
                * self.weight().sqrt(),
        ))
    }

    fn local_barriers(&self, point: &[f64]) -> Result<Option<Local>> {
        const STEP: f64 = 1e-4;
        let Some(centre) = self.barriers(point, true)? else { return Ok(None) };
        let mut jacobian = DMatrix::zeros(centre.len(), point.len());
        for axis in (0..point.len()).filter(|_| centre.norm() > 0.0) {
            if let Some(bumped) = self.barriers(&moved(point, axis, STEP), centre[1] > 0.0)? {
                jacobian.set_column(axis, &((bumped - &centre) / STEP));
            }
        }
        Ok(Some(Local::of_squares(&centre, &jacobian)))
    }

    /// The start, or the nearest point to it that is a distribution; failing that, drops the guard and says so.
    pub fn feasible_start(&mut self, may_move: bool, notices: &mut Vec<Notice>) -> Result<Vec<f64>> {
        let coordinates = self.penalised.coordinates;
        /// Each stage allows this share of the last one's negativity, so the last allows 0.2% of the start's.
        const SHARE: f64 = 0.6;
        const STAGES: i32 = 12;
        let mut point = coordinates.start.clone();
        for stage in 0..if may_move { STAGES } else { 1 } {
            if self.passes_guard(&point)? && self.centre(&point)?.is_some() {
                return Ok(point);
            }

            let allowed: Vec<f64> = coordinates
                .model(&coordinates.start)
                .iter()
                .flat_map(negativity)
                .map(|excess| excess * SHARE.powi(stage + 1))
                .collect();
            let excess = |model: &Model| {
                (self.penalised.penalty)(model)?;
                Some(
                    negativity(model)
                        .iter()
                        .zip(&allowed)
                        .map(|(excess, allowed)| (excess - allowed).max(0.0))
                        .collect(),
                )
            };
            let search = Search {
                bounds: &coordinates.bounds,
                tolerance: 1e-10,
                stalled_tolerance: 0.0,
                max_iterations: 30,
                learn_curvature_from: usize::MAX,
            };
            point = search
                .minimise(&Penalised { coordinates, penalty: &excess }, &point, &self.watch)?
                .map_or(point, |found| found.point);
        }
        self.guarded = false;
        for tolerance in [1e-9, 1e-6, 1e-4] {
            self.settings.tolerance = tolerance;
            if self.residuals(&coordinates.start, &self.settings)?.is_some() {
                notices.push(Notice::Unguarded);
                return Ok(coordinates.start.clone());
            }
        }
        // Passes on the engine's own reason.
        self.pricer(&coordinates.start)
            .map(|pricer| self.panel.errors(&pricer, Shift::default(), &self.settings, &self.watch))
            .transpose()?;
        Err(EstimationError::StartCannotPrice.into())
    }

    /// The weight of the log loss: one, or the number of quotes beside a likelihood.
    fn weight(&self) -> f64 {
        if self.likelihood.is_some() {
            (self.panel.quotes.len() + self.panel.on_vix.len()) as f64
        } else {
            1.0
        }
    }

    fn rest(&self) -> &dyn Objective {
        self.likelihood.as_ref().map_or(&self.penalised, |likelihood| likelihood)
    }

    fn pull(&self, point: &[f64]) -> Local {
        let (start, root) = (&self.penalised.coordinates.start, self.regularisation.sqrt());
        let distances =
            DVector::from_iterator(point.len(), point.iter().zip(start).map(|(at, from)| root * (at - from)));
        Local::of_squares(&distances, &(DMatrix::identity(point.len(), point.len()) * root))
    }

    /// One column of the Jacobian. Each bumped model shares its coefficients across all dates.
    fn slope(&self, point: &[f64], axis: usize, centre: &DVector<f64>) -> Result<Option<DVector<f64>>> {
        // A step must rise above the engine's noise, which is far larger in a simulation.
        let size = if self.settings.method == Method::MonteCarlo { 1e-2 } else { 1e-5 };
        // A bump may cross the edge of the distribution test without being a bad derivative.
        let lenient = Settings { tolerance: 1e-3, ..self.settings };
        for step in [size, -size] {
            if let Some(bumped) = self.residuals(&moved(point, axis, step), &lenient)? {
                return Ok(Some((bumped - centre) / step));
            }
        }
        Ok(None)
    }
}

fn mean_square(residuals: &DVector<f64>) -> f64 {
    residuals.norm_squared() / residuals.len() as f64 + LEAST_SQUARE
}

impl Objective for Problem<'_> {
    fn value(&self, point: &[f64]) -> Result<Option<f64>> {
        let Some(rest) = self.rest().value(point)? else { return Ok(None) };
        if self.guarded && !self.passes_guard(point)? {
            return Ok(None);
        }
        let rest =
            rest + self.barriers(point, true)?.map_or(f64::NAN, |barriers| 0.5 * barriers.norm_squared());
        let fit = |residuals: DVector<f64>| 0.5 * self.weight() * mean_square(&residuals).ln();
        Ok(self.centre(point)?.map(|residuals| fit(residuals) + rest + self.pull(point).value))
    }

    fn local(&self, point: &[f64]) -> Result<Option<Local>> {
        let (Some(rest), Some(centre)) = (self.rest().local(point)?, self.centre(point)?) else {
            return Ok(None);
        };
        let slopes: Vec<Option<DVector<f64>>> = (0..point.len())
            .into_par_iter()
            .map(|axis| self.slope(point, axis, &centre))
            .collect::<Result<_>>()?;
        // An axis without a slope is held for this step, and the search cannot end converged while it is.
        *self.blind_axes.lock().unwrap_or_else(PoisonError::into_inner) =
            (0..point.len()).filter(|&axis| slopes[axis].is_none()).collect();
        let columns: Vec<DVector<f64>> =
            slopes.into_iter().map(|slope| slope.unwrap_or_else(|| &centre * 0.0)).collect();
        let factor = self.weight() / (mean_square(&centre) * centre.len() as f64);
        let fit = Local {
            value: 0.5 * self.weight() * mean_square(&centre).ln(),
            gradient: DVector::from_fn(point.len(), |axis, _| factor * columns[axis].dot(&centre)),
            curvature: DMatrix::from_fn(point.len(), point.len(), |row, column| {
                factor * columns[row].dot(&columns[column])
            }),
        };
        Ok(self.local_barriers(point)?.map(|barriers| fit.plus(rest).plus(barriers).plus(self.pull(point))))
    }
}
