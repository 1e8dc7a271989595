//! A calibration's objective, and the guards that keep it where the model is a distribution.

use std::sync::{Mutex, PoisonError};

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::coordinates::moved;
use super::likelihood::{LikelihoodObjective, Penalised};
use super::panel::{Panel, Shift};
use super::priceable::negativity;
use super::trial::Trial;
use crate::error::Stopped;
use crate::estimation::error::{EstimationError, Result};
use crate::estimation::notice::EstimationNotice;
use crate::models::Model;
use crate::notice::Notices;
use crate::numerics::optimise::{Local, Minimum, Objective, Search};
use crate::numerics::watch::Watch;
use crate::pricing::{Method, Pricer, Settings};

/// A calibration's objective: the log pricing error, plus penalties, barriers and any likelihood.
pub struct CalibrationObjective<'a> {
    pub panel: &'a Panel<'a>,
    pub penalised: Penalised<'a>,
    pub likelihood: Option<LikelihoodObjective<'a>>,
    pub regularisation: f64,
    pub settings: Settings,
    /// Whether every point must be a distribution on the stress states.
    pub guarded: bool,
    /// The factor on the weight of the barrier that keeps a search where the model is a distribution.
    pub barrier_scale: f64,
    pub watch: Watch,
    /// The axes along which the latest gradient could not be taken.
    pub blind_axes: Mutex<Vec<usize>>,
    /// The latest point tried, which the gradient there needs again.
    pub latest: Mutex<Option<Visit>>,
}

/// A point that has been priced, with its residuals.
#[derive(Clone)]
pub struct Visit {
    point: Vec<f64>,
    residuals: DVector<f64>,
    hazards: Hazards,
}

/// How near a model is to what the engine prices badly, in e-foldings. Both are zero well away from it.
#[derive(Clone, Copy)]
struct Hazards {
    sharpness: f64,
    nearness_to_edge: f64,
}

/// Keeps the log finite at an exact fit: about the engine's own error in volatility, squared.
const LEAST_SQUARE: f64 = 1e-15;

/// The weights of the two barriers, whose residuals are in e-foldings. The objective is the log of the error, so one
/// e-folding of a spike in the density costs 0.5% of the error, and one of nearness to the edge 0.125%. That turns a
/// search along a barrier, and is too little to show in a fit that stays clear of it.
const SHARPNESS_WEIGHT: f64 = 0.1;
const EDGE_WEIGHT: f64 = 0.05;

impl<'a> CalibrationObjective<'a> {
    fn trial(&self, point: &[f64]) -> Result<Option<Trial<'a>>, Stopped> {
        let model = self.penalised.coordinates.model(point);
        model.map_or(Ok(None), |model| Trial::new(self.panel, model, self.shift(point), &self.watch))
    }

    /// The part of a point that moves the state, if the state is free.
    pub fn shift(&self, point: &[f64]) -> Shift {
        match *self.penalised.coordinates.appended(point) {
            [slow, level] => Shift { slow, level },
            _ => Shift::default(),
        }
    }

    fn residuals(&self, point: &[f64], settings: &Settings) -> Result<Option<DVector<f64>>, Stopped> {
        self.trial(point)?.map_or(Ok(None), |trial| trial.residuals(settings, &self.watch))
    }

    /// What is known at a point; `None` where it cannot be priced, or fails the guard.
    fn visit(&self, point: &[f64]) -> Result<Option<Visit>, Stopped> {
        let latest = || self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(visit) = latest().as_ref().filter(|visit| visit.point == point) {
            return Ok(Some(visit.clone()));
        }
        let Some(trial) = self.trial(point)? else { return Ok(None) };
        if self.guarded && !trial.passes_guard(&self.watch)? {
            return Ok(None);
        }
        let Some(residuals) = trial.residuals(&self.settings, &self.watch)? else { return Ok(None) };
        let visit = Visit { point: point.to_vec(), residuals, hazards: self.hazards(&trial, self.guarded)? };
        *latest() = Some(visit.clone());
        Ok(Some(visit))
    }

    fn hazards(&self, trial: &Trial, with_edge: bool) -> Result<Hazards, Stopped> {
        let nearness_to_edge = if with_edge { trial.nearness_to_edge(&self.watch)? } else { 0.0 };
        Ok(Hazards { sharpness: trial.sharpness(), nearness_to_edge })
    }

    /// The objective without its pull and its barriers, by which searches from different starts compare.
    pub fn misfit(&self, point: &[f64]) -> Result<f64> {
        Ok(self.visit(point)?.map_or(f64::INFINITY, |visit| mean_square(&visit.residuals).sqrt()))
    }

    /// Searches from a feasible point. The usual barrier is too soft to keep a steep fit off the edge, where every step
    /// is refused. So a search that stalls there is pushed back by a heavier one, slides along that, and is let go by
    /// stages.
    pub fn solve(&mut self, search: &Search, point: &[f64], watch: &Watch) -> Result<Minimum> {
        const BARRIER_SCALES: [f64; 3] = [10.0, 3.0, 1.0];
        let first = search.minimise(self, point, watch)?.ok_or(EstimationError::StartNotFinite)?;
        let is_at_edge = self.visit(&first.point)?.is_some_and(|visit| visit.hazards.nearness_to_edge > 0.0);
        if first.converged || !is_at_edge || self.likelihood.is_some() {
            return Ok(first);
        }
        let mut latest = Minimum { point: first.point.clone(), ..first };
        for barrier_scale in BARRIER_SCALES {
            self.barrier_scale = barrier_scale;
            let rest = Search { max_iterations: search.max_iterations - latest.iterations, ..*search };
            if let Some(next) = rest.minimise(self, &latest.point, &watch.quiet())? {
                latest = Minimum { iterations: latest.iterations + next.iterations, ..next };
            }
        }
        Ok(if self.value(&latest.point)? <= self.value(&first.point)? { latest } else { first })
    }

    /// The axes along which the latest Jacobian could not be taken.
    pub fn blind_axes(&self) -> Vec<usize> {
        self.blind_axes.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Residuals that keep the search away from what the engine prices badly.
    fn barriers(&self, Hazards { sharpness, nearness_to_edge }: Hazards) -> DVector<f64> {
        let weighted =
            vec![SHARPNESS_WEIGHT * sharpness, self.barrier_scale * EDGE_WEIGHT * nearness_to_edge];
        DVector::from_vec(weighted) * self.weight().sqrt()
    }

    fn local_barriers(&self, Visit { point, hazards, .. }: &Visit) -> Result<Local, Stopped> {
        const STEP: f64 = 1e-4;
        let centre = self.barriers(*hazards);
        let mut jacobian = DMatrix::zeros(centre.len(), point.len());
        if centre.norm() > 0.0 {
            for axis in 0..point.len() {
                if let Some(trial) = self.trial(&moved(point, axis, STEP))? {
                    let bumped = self.barriers(self.hazards(&trial, hazards.nearness_to_edge > 0.0)?);
                    jacobian.set_column(axis, &((bumped - &centre) / STEP));
                }
            }
        }
        Ok(Local::of_squares(&centre, &jacobian))
    }

    /// The start, or the nearest point to it that is a distribution; failing that, drops the guard and says so.
    pub fn feasible_start(&mut self, may_move: bool, notices: &mut Notices) -> Result<Vec<f64>> {
        let coordinates = self.penalised.coordinates;
        /// Each stage allows this share of the last one's negativity, so the last allows 0.2% of the start's.
        const SHARE: f64 = 0.6;
        const STAGES: i32 = 12;
        let mut point = coordinates.start.clone();
        for stage in 0..if may_move { STAGES } else { 1 } {
            if self.visit(&point)?.is_some() {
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
                notices.push(EstimationNotice::Unguarded);
                return Ok(coordinates.start.clone());
            }
        }
        // Passes on the engine's own reason.
        if let Some(pricer) = coordinates.model(&coordinates.start).map(Pricer::new) {
            let states = self.panel.states(&pricer, Shift::default(), &self.watch)?;
            self.panel.errors(&pricer, &states, &self.settings, &self.watch)?;
        }
        Err(EstimationError::StartCannotPrice)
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
        let start = &self.penalised.coordinates.start;
        let root = self.regularisation.sqrt();
        let distances =
            DVector::from_iterator(point.len(), point.iter().zip(start).map(|(at, from)| root * (at - from)));
        Local::of_squares(&distances, &(DMatrix::identity(point.len(), point.len()) * root))
    }

    /// One column of the Jacobian. Each bumped model shares its coefficients across all dates.
    fn slope(
        &self,
        point: &[f64],
        axis: usize,
        centre: &DVector<f64>,
    ) -> Result<Option<DVector<f64>>, Stopped> {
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

impl Objective for CalibrationObjective<'_> {
    fn value(&self, point: &[f64]) -> Result<Option<f64>, Stopped> {
        let Some(rest) = self.rest().value(point)? else { return Ok(None) };
        let Some(Visit { residuals, hazards, .. }) = self.visit(point)? else { return Ok(None) };
        let rest = rest + 0.5 * self.barriers(hazards).norm_squared();
        Ok(Some(0.5 * self.weight() * mean_square(&residuals).ln() + rest + self.pull(point).value))
    }

    fn local(&self, point: &[f64]) -> Result<Option<Local>, Stopped> {
        let (Some(rest), Some(visit)) = (self.rest().local(point)?, self.visit(point)?) else {
            return Ok(None);
        };
        let centre = &visit.residuals;
        let slopes: Vec<Option<DVector<f64>>> = (0..point.len())
            .into_par_iter()
            .map(|axis| self.slope(point, axis, centre))
            .collect::<Result<_, _>>()?;
        // An axis without a slope is held for this step, and the search cannot end converged while it is.
        *self.blind_axes.lock().unwrap_or_else(PoisonError::into_inner) =
            (0..point.len()).filter(|&axis| slopes[axis].is_none()).collect();
        let columns: Vec<DVector<f64>> =
            slopes.into_iter().map(|slope| slope.unwrap_or_else(|| centre * 0.0)).collect();
        let factor = self.weight() / (mean_square(centre) * centre.len() as f64);
        let fit = Local {
            value: 0.5 * self.weight() * mean_square(centre).ln(),
            gradient: DVector::from_fn(point.len(), |axis, _| factor * columns[axis].dot(centre)),
            curvature: DMatrix::from_fn(point.len(), point.len(), |row, column| {
                factor * columns[row].dot(&columns[column])
            }),
        };
        Ok(Some(fit.plus(rest).plus(self.local_barriers(&visit)?).plus(self.pull(point))))
    }
}
