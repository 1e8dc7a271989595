//! Moves a model's parameters to match option quotes.
//!
//! The objective is ½·ln(mean squared error) + ½·`regularisation`·‖coordinates − start‖². In logs, the
//! pull toward the start weighs the same against any size of error, and fades as the fit becomes exact.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::coordinates::{Coordinates, moved};
use super::likelihood::{Likelihood, Penalised};
pub use super::panel::Loss;
use super::panel::Panel;
use super::past::Past;
use super::priceable::{deficits, extremes, is_priceable, sample_states, stationarity};
use crate::error::{Error, Result, ensure, excerpt};
use crate::market::filters::Observed;
use crate::models::kind::Role;
use crate::models::model::Values;
use crate::models::{Kind, Measure, Model, State};
use crate::numerics::optimise::{Local, Objective, Search};
use crate::numerics::regression::least_squares;
use crate::numerics::watch::Watch;
use crate::pricing::{Method, Pricer, Settings};

/// The model of the recommended recipe.
pub const RECOMMENDED: &str = "p_lharg";
/// The recommended pull toward the starting values, when all parameters move.
pub const REGULARISATION: f64 = 0.003;

#[derive(Debug, Clone, PartialEq)]
pub enum Free {
    Premia,
    All,
    Joint,
    Named(Vec<String>),
}

#[derive(Debug, Clone)]
pub struct Options {
    pub free: Free,
    pub loss: Option<Loss>,
    pub regularisation: Option<f64>,
    pub max_iterations: Option<usize>,
    /// Paths and limits, for a model that is simulated.
    pub settings: Settings,
}

pub struct Calibration {
    pub model: Model,
    pub free: Vec<&'static str>,
    pub at_bound: Vec<&'static str>,
    pub loss: Loss,
    pub regularisation: f64,
    pub converged: bool,
    pub iterations: usize,
    pub rv_scale: Option<f64>,
    /// Of the history, after a joint calibration.
    pub log_likelihood: Option<f64>,
}

fn free_parameters(model: &Model, free: &Free) -> Result<Vec<usize>> {
    let kind: &Kind = model.kind;
    let tie = kind.tie.as_ref().map(|tie| tie.parameter);
    // Optional jumps that are off stay off.
    let in_use = |index: usize| {
        let parameter = &kind.parameters[index];
        !(parameter.role == Role::Dynamics
            && parameter.default.is_some()
            && model.get("jump_intensity") == 0.0)
            && tie != Some(parameter.name)
    };
    let with_role = |roles: &[Role]| {
        (0..kind.parameters.len())
            .filter(|&index| roles.contains(&kind.parameters[index].role) && in_use(index))
            .collect()
    };
    let indices: Vec<usize> = match free {
        Free::Premia => with_role(&[Role::Premium]),
        Free::All => with_role(&[Role::Premium, Role::Dynamics]),
        Free::Joint => with_role(&[Role::Premium, Role::Dynamics, Role::Physical]),
        Free::Named(names) => {
            let find = |(at, name): (usize, &String)| {
                kind.index(name).ok_or_else(|| {
                    Error::at(
                        format!("/free/{at}"),
                        format!("{} has no parameter `{}`", kind.name, excerpt(name)),
                    )
                })
            };
            crate::numerics::stats::distinct(names.iter().enumerate().map(find).collect::<Result<Vec<_>>>()?)
        }
    };
    ensure(
        !indices.is_empty(),
        "/free",
        format_args!("that frees none of {}'s parameters; try `all`", kind.name),
    )?;
    Ok(indices)
}

/// `quotes` are in date order, and not empty.
pub fn calibrate(
    start: &Model,
    quotes: &[Observed],
    past: &Past,
    options: &Options,
    watch: &Watch,
    warnings: &mut Vec<String>,
) -> Result<Calibration> {
    let (kind, joint) = (start.kind, options.free == Free::Joint);
    let free = free_parameters(start, &options.free)?;
    let name = |&index: &usize| kind.parameters[index].name;
    let loss = options.loss.unwrap_or(if joint { Loss::VegaWeighted } else { Loss::IvRmse });
    let regularisation = options
        .regularisation
        .unwrap_or(if options.free == Free::All && kind.quoted.is_none() { REGULARISATION } else { 0.0 });
    let panel = Panel::new(quotes, past, start, loss, warnings)?;
    let rv_scale = panel.sample.as_ref().map(|sample| sample.rv_scale);
    let mut result = Calibration {
        model: start.clone(),
        free: free.iter().map(name).collect(),
        at_bound: Vec::new(),
        loss,
        regularisation,
        converged: true,
        iterations: 0,
        rv_scale,
        log_likelihood: None,
    };
    if quotes.len() < free.len() {
        warnings.push(format!("{} quote(s) cannot identify {} parameters", quotes.len(), free.len()));
    }
    if let (Some(regressors), Free::All, Loss::IvRmse) = (kind.regressors, &options.free, loss) {
        return Ok(Calibration { model: regress(start, regressors, quotes)?, ..result });
    }
    let history = panel.sample.as_ref().zip(kind.history).filter(|_| joint);
    ensure(
        history.is_some() == joint,
        "/free",
        "`joint` needs a dynamic model and a `series` or `history` for its likelihood",
    )?;

    let is_tied = kind.tie.as_ref().is_some_and(|tie| {
        !result.free.contains(&tie.parameter)
            && (start.get(tie.parameter) / (tie.value)(start) - 1.0).abs() < 1e-9
    });
    let coordinates = Coordinates::new(start, &free, is_tied);
    // A start that is itself explosive can only be required not to break anything else.
    let stationary = start.long_run_state().is_some();
    let penalty = |model: &Model| {
        if stationary {
            Some(vec![stationarity(model, Measure::P)?, 0.01 * stationarity(model, Measure::Q)?])
        } else {
            Some(Vec::new())
        }
    };
    let penalised = || Penalised { coordinates: &coordinates, penalty: &penalty };
    let simulated = start.process(Measure::Q).is_some_and(|process| process.transform().is_none());
    let settings = Settings {
        method: if simulated { Method::MonteCarlo } else { Method::Fourier },
        wings: false,
        ..options.settings
    };
    let likelihood = history.map(|(sample, history)| Likelihood { history, sample, penalised: penalised() });
    let mut problem = Problem {
        panel: &panel,
        penalised: penalised(),
        likelihood,
        regularisation,
        settings,
        guarded: true,
        watch: watch.quiet(),
    };
    let point = problem.feasible_start(options.free != Free::Premia, warnings)?;
    let tolerance = if joint {
        1e-2
    } else if simulated {
        1e-3
    } else {
        1e-5
    };
    let max_iterations = options.max_iterations.unwrap_or(if simulated { 25 } else { 200 });
    let search =
        Search { bounds: &coordinates.bounds, tolerance, max_iterations, learn_curvature_from: usize::MAX };
    let found = search.minimise(&problem, &point, watch)?;
    let found = found.ok_or_else(|| {
        Error::at("/parameter_set", "the starting model gives no finite error or likelihood on these data")
    })?;
    result.model = Model::new(coordinates.values(&found.point))?;
    result.at_bound = (0..free.len())
        .filter(|&axis| coordinates.is_at_bound(&found.point, axis))
        .map(|axis| name(&free[axis]))
        .collect();
    result.log_likelihood =
        history.map(|(sample, history)| history.likelihood(&result.model, sample).total());
    Ok(Calibration { converged: found.converged || simulated, iterations: found.iterations, ..result })
}

/// Least squares on implied volatility, leaving out terms that too few strikes or maturities cannot identify.
fn regress(start: &Model, regressors: fn(f64, f64) -> Vec<f64>, quotes: &[Observed]) -> Result<Model> {
    let count = start.all.len();
    let design = DMatrix::from_row_iterator(
        quotes.len(),
        count,
        quotes.iter().flat_map(|quote| regressors(quote.contract.strike, quote.contract.tenor.years)),
    );
    let response = DVector::from_iterator(quotes.len(), quotes.iter().map(|quote| quote.implied_vol));
    let (mut kept, mut all) = (Vec::new(), vec![0.0; count]);
    for column in 0..count {
        kept.push(column);
        match least_squares(&design.select_columns(&kept), &response) {
            Some(fitted) => kept.iter().zip(&fitted).for_each(|(&index, value)| all[index] = *value),
            None => drop(kept.pop()),
        }
    }
    Model::new(Values { kind: start.kind, all })
}

struct Problem<'a> {
    panel: &'a Panel<'a>,
    penalised: Penalised<'a>,
    likelihood: Option<Likelihood<'a>>,
    regularisation: f64,
    settings: Settings,
    /// Whether every point must be a distribution on the stress states.
    guarded: bool,
    watch: Watch,
}

/// Keeps the log finite at an exact fit: about the engine's own error in volatility, squared.
const LEAST_SQUARE: f64 = 1e-15;

impl Problem<'_> {
    fn pricer(&self, point: &[f64]) -> Option<Pricer> {
        self.penalised.coordinates.model(point).map(Pricer::new)
    }

    fn residuals(&self, point: &[f64], settings: &Settings) -> Result<Option<DVector<f64>>> {
        self.pricer(point).map_or(Ok(None), |pricer| self.panel.residuals(&pricer, settings, &self.watch))
    }

    /// The quote dates' states made much calmer and much wilder, and the history's own extremes.
    fn stress_states(&self, pricer: &Pricer) -> Vec<State> {
        let model = &pricer.model;
        let seen = extremes(
            model,
            &self.panel.states(pricer, &self.watch).unwrap_or_default().into_values().collect::<Vec<_>>(),
        );
        let scaled = [(seen.first(), 0.3), (seen.get(3), 8.0)]
            .into_iter()
            .filter_map(|(state, factor)| Some(state?.scaled(model.kind, factor)));
        scaled.chain(self.panel.sample.iter().flat_map(|sample| sample_states(model, sample))).collect()
    }

    fn passes_guard(&self, point: &[f64]) -> Result<bool> {
        self.pricer(point)
            .map_or(Ok(false), |pricer| is_priceable(&pricer, || self.stress_states(&pricer), &self.watch))
    }

    /// The start, or the nearest point to it that is a distribution; failing that, drops the guard and says so.
    fn feasible_start(&mut self, may_move: bool, warnings: &mut Vec<String>) -> Result<Vec<f64>> {
        let coordinates = self.penalised.coordinates;
        let mut point = coordinates.start.clone();
        for stage in 0..if may_move { 12 } else { 1 } {
            if self.passes_guard(&point)? && self.residuals(&point, &self.settings)?.is_some() {
                return Ok(point);
            }
            // Each stage asks for deficits 0.6 times as large.
            let allowed: Vec<f64> = coordinates
                .model(&coordinates.start)
                .iter()
                .flat_map(deficits)
                .map(|deficit| deficit * 0.6f64.powi(stage + 1))
                .collect();
            let excess = |model: &Model| {
                (self.penalised.penalty)(model)?;
                Some(
                    deficits(model)
                        .iter()
                        .zip(&allowed)
                        .map(|(deficit, allowed)| (deficit - allowed).max(0.0))
                        .collect(),
                )
            };
            let search = Search {
                bounds: &coordinates.bounds,
                tolerance: 1e-10,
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
                warnings.push("from some states the model is not a distribution, and the free parameters cannot mend that; such prices will be simulated".into());
                return Ok(coordinates.start.clone());
            }
        }
        // Passes on the engine's own reason.
        self.pricer(&coordinates.start)
            .map(|pricer| self.panel.errors(&pricer, &self.settings, &self.watch))
            .transpose()?;
        Err(Error::at("/parameter_set", "the starting model cannot price these quotes"))
    }

    /// The weight of the log loss: one, or the number of quotes beside a likelihood.
    fn weight(&self) -> f64 {
        if self.likelihood.is_some() { self.panel.quotes.len() as f64 } else { 1.0 }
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
    fn slope(&self, point: &[f64], axis: usize, centre: &DVector<f64>) -> Result<DVector<f64>> {
        let size = if self.settings.method == Method::MonteCarlo { 1e-2 } else { 1e-5 };
        // A bump may cross the edge of the distribution test without being a bad derivative.
        let lenient = Settings { tolerance: 1e-3, ..self.settings };
        for step in [size, -size] {
            if let Some(bumped) = self.residuals(&moved(point, axis, step), &lenient)? {
                return Ok((bumped - centre) / step);
            }
        }
        Ok(centre * 0.0)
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
        let fit = |residuals: DVector<f64>| 0.5 * self.weight() * mean_square(&residuals).ln();
        Ok(self
            .residuals(point, &self.settings)?
            .map(|residuals| fit(residuals) + rest + self.pull(point).value))
    }

    fn local(&self, point: &[f64]) -> Result<Option<Local>> {
        let (Some(rest), Some(centre)) = (self.rest().local(point)?, self.residuals(point, &self.settings)?)
        else {
            return Ok(None);
        };
        let columns: Vec<DVector<f64>> = (0..point.len())
            .into_par_iter()
            .map(|axis| self.slope(point, axis, &centre))
            .collect::<Result<_>>()?;
        let factor = self.weight() / (mean_square(&centre) * centre.len() as f64);
        let fit = Local {
            value: 0.5 * self.weight() * mean_square(&centre).ln(),
            gradient: DVector::from_fn(point.len(), |axis, _| factor * columns[axis].dot(&centre)),
            curvature: DMatrix::from_fn(point.len(), point.len(), |row, column| {
                factor * columns[row].dot(&columns[column])
            }),
        };
        Ok(Some(fit.plus(rest).plus(self.pull(point))))
    }
}
