//! Moves a model's parameters to match option quotes.
//!
//! The objective is ½·ln(mean squared error) + ½·`regularisation`·‖coordinates − start‖². In logs, the
//! pull toward the start weighs the same against any size of error, and fades as the fit becomes exact.

use nalgebra::{DMatrix, DVector};

use super::coordinates::Coordinates;
use super::likelihood::{LikelihoodObjective, Penalised};
use super::panel::Panel;
use super::priceable::stationarity;
use super::problem::CalibrationObjective;
use super::recipe;
use super::state_rule::StateRule;
use crate::error::{excerpt, require, unless_refused};
use crate::estimation::error::{EstimationError, Result};
use crate::estimation::notice::EstimationNotice;
use crate::market::filters::Observed;
use crate::models::model::Values;
use crate::models::parameter::Role;
use crate::models::{Kind, Measure, Model, State};
use crate::notice::Notices;
use crate::numerics::optimise::Search;
use crate::numerics::regression::least_squares;
use crate::numerics::watch::Watch;
use crate::pricing::{Method, Pricer, Settings};

pub use super::panel::Loss;

/// The default pull toward a fitted start, when all parameters move. It only settles what quotes leave open.
const REGULARISATION: f64 = 0.003;

/// Which parameters a calibration may move.
#[derive(Debug, Clone, PartialEq)]
pub enum Free {
    /// The risk premia alone.
    Premia,
    /// The risk premia and the dynamics.
    All,
    /// The physical parameters too, with the history's likelihood added to the objective.
    Joint,
    /// The parameters with these names.
    Named(Vec<String>),
}

/// What a calibration moves, what it minimises, and how long it searches.
#[derive(Debug, Clone)]
pub struct CalibrationOptions {
    pub free: Free,
    pub loss: Option<Loss>,
    pub regularisation: Option<f64>,
    pub max_iterations: Option<usize>,
    /// Whether the state stays as it is, even where quotes on VIX could set it.
    pub holds_state: bool,
    /// Whether to search from the given start alone.
    pub one_start: bool,
    /// The paths and limits for a model that is simulated.
    pub settings: Settings,
}

/// A calibrated model, and how its search ended.
#[derive(Clone)]
pub struct Calibration {
    pub model: Model,
    pub free: Vec<&'static str>,
    pub at_bound: Vec<&'static str>,
    pub loss: Loss,
    pub regularisation: f64,
    pub converged: bool,
    pub iterations: usize,
    pub rv_scale: Option<f64>,
    /// The log-likelihood of the history, after a joint calibration.
    pub log_likelihood: Option<f64>,
    /// The calibrated state, where one date's quotes on VIX moved it too.
    pub state: Option<State>,
}

fn free_parameters(model: &Model, free: &Free) -> Result<Vec<usize>> {
    let kind: &Kind = model.kind;
    let tie = kind.tie.as_ref().map(|tie| tie.parameter.name);
    // Optional jumps that are off stay off.
    let in_use = |index: usize| {
        let parameter = &kind.parameters[index];
        !(parameter.role == Role::Dynamics && parameter.default.is_some() && !model.has_optional_jumps())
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
            let find = |(index, name): (usize, &String)| {
                kind.index(name).ok_or_else(|| EstimationError::UnknownParameter {
                    model: kind.name,
                    name: excerpt(name),
                    index,
                })
            };
            crate::numerics::stats::distinct(
                names.iter().enumerate().map(find).collect::<Result<Vec<_>, _>>()?,
            )
        }
    };
    require(!indices.is_empty(), EstimationError::NoneFree(kind.name))?;
    Ok(indices)
}

/// Calibrates a model to `quotes`, which are in date order and not empty.
pub fn calibrate(
    start: &Model,
    quotes: &[Observed],
    state_rule: &StateRule,
    options: &CalibrationOptions,
    watch: &Watch,
    notices: &mut Notices,
) -> Result<Calibration> {
    let kind = start.kind;
    let joint = options.free == Free::Joint;
    let free = free_parameters(start, &options.free)?;
    let name = |&index: &usize| kind.parameters[index].name;
    let loss = options.loss.unwrap_or(if joint { Loss::VegaWeighted } else { Loss::IvRmse });
    let regularisation = options
        .regularisation
        .unwrap_or(if options.free == Free::All && kind.quoted.is_none() { REGULARISATION } else { 0.0 });
    let panel = Panel::new(quotes, state_rule, start, loss, notices)?;
    let rv_scale = panel.sample.as_ref().map(|sample| sample.rv_scale);
    let result = Calibration {
        model: start.clone(),
        free: free.iter().map(name).collect(),
        at_bound: Vec::new(),
        loss,
        regularisation,
        converged: true,
        iterations: 0,
        rv_scale,
        log_likelihood: None,
        state: None,
    };
    if quotes.len() < free.len() {
        notices.push(EstimationNotice::Underdetermined { quotes: quotes.len(), parameters: free.len() });
    }
    if let (Some(regressors), Free::All, Loss::IvRmse) = (kind.regressors, &options.free, loss) {
        return Ok(Calibration { model: regress(start, regressors, &panel.quotes)?, ..result });
    }
    let frees_all = options.free == Free::All && regularisation <= REGULARISATION && !options.one_start;
    let mut others = if frees_all { recipe::other_starts(start, &free) } else { Vec::new() };
    let task = Task { panel: &panel, options, free: &free, unmoved: &result };
    let mut best = task.search_from(start, &watch.step(0, others.len() + 1))?;
    if frees_all {
        others.extend(
            task.with_premia_alone(start, &watch.quiet())?
                .filter(|found| found.misfit < best.misfit)
                .map(|found| found.calibration.model),
        );
    }
    for (index, other) in others.iter().enumerate() {
        let found = unless_refused(task.search_from(other, &watch.step(index + 1, others.len() + 1)))?;
        if let Some(found) = found.filter(|found| found.beats(&best)) {
            best = found;
        }
    }
    notices.extend(best.notices);
    Ok(best.calibration)
}

/// What the searches from every start share.
struct Task<'a> {
    panel: &'a Panel<'a>,
    options: &'a CalibrationOptions,
    free: &'a [usize],
    /// The result, were nothing to move.
    unmoved: &'a Calibration,
}

struct SearchOutcome {
    calibration: Calibration,
    misfit: f64,
    is_guarded: bool,
    notices: Notices,
}

impl SearchOutcome {
    fn beats(&self, other: &Self) -> bool {
        /// Within this, the result from the caller's own start is kept.
        const ALIKE: f64 = 0.99;
        self.is_guarded && (!other.is_guarded || self.misfit < ALIKE * other.misfit)
    }
}

impl Task<'_> {
    /// Freeing all must fit no worse than this. A simulated model is spared the second search.
    fn with_premia_alone(&self, start: &Model, watch: &Watch) -> Result<Option<SearchOutcome>> {
        let Ok(free) = free_parameters(start, &Free::Premia) else { return Ok(None) };
        if Pricer::new(start.clone()).is_simulated() {
            return Ok(None);
        }
        let options = CalibrationOptions { free: Free::Premia, ..self.options.clone() };
        let unmoved = Calibration { regularisation: 0.0, ..self.unmoved.clone() };
        let task = Task { panel: self.panel, options: &options, free: &free, unmoved: &unmoved };
        Ok(unless_refused(task.search_from(start, watch))?)
    }

    fn search_from(&self, start: &Model, watch: &Watch) -> Result<SearchOutcome> {
        let Self { panel, options, free, .. } = *self;
        let mut result = self.unmoved.clone();
        let mut notices = Notices::default();
        let kind = start.kind;
        let joint = options.free == Free::Joint;
        let name = |&index: &usize| kind.parameters[index].name;
        let history = if joint { panel.sample.as_ref().zip(kind.history) } else { None };
        require(history.is_some() == joint, EstimationError::JointWithoutHistory)?;

        let is_tied = kind.tie.as_ref().is_some_and(|tie| {
            !result.free.contains(&tie.parameter.name)
                && (result.model.get(tie.parameter) / (tie.value)(&result.model) - 1.0).abs() < 1e-9
        });
        let mut coordinates = Coordinates::new(start, free, is_tied);
        // Futures on VIX say more of the state than VIX itself, and than any history.
        let frees_state = options.free == Free::All
            && !options.holds_state
            && !panel.on_vix.is_empty()
            && panel.is_one_date()
            && kind.has_state();
        if frees_state {
            /// How far the log of each factor on the state may move.
            const REACH: f64 = 5.0;
            coordinates.append(if kind.has_slow_level() { REACH } else { 0.0 });
            coordinates.append(REACH);
        }
        // A start that is itself explosive can only be required not to break anything else.
        let stationary = start.long_run_state().is_some();
        /// Quotes often want Q near a unit root, so its cap is far softer than P's.
        const Q_PENALTY_WEIGHT: f64 = 0.01;
        let penalty = |model: &Model| {
            if stationary {
                Some(vec![
                    stationarity(model, Measure::P)?,
                    Q_PENALTY_WEIGHT * stationarity(model, Measure::Q)?,
                ])
            } else {
                Some(Vec::new())
            }
        };
        let penalised = || Penalised { coordinates: &coordinates, penalty: &penalty };
        let simulated = Pricer::new(start.clone()).is_simulated();
        let settings = Settings {
            method: if simulated { Method::MonteCarlo } else { Method::Fourier },
            wings: false,
            ..options.settings
        };
        let likelihood =
            history.map(|(sample, history)| LikelihoodObjective { history, sample, penalised: penalised() });
        let mut problem = CalibrationObjective {
            panel,
            penalised: penalised(),
            likelihood,
            regularisation: result.regularisation,
            barrier_scale: 1.0,
            settings,
            guarded: true,
            watch: watch.quiet(),
            blind_axes: Default::default(),
            latest: Default::default(),
        };
        let point = problem.feasible_start(options.free != Free::Premia, &mut notices)?;
        // Without a likelihood the objective is the log of the error, so these are shares of that error.
        let (tolerance, stalled_tolerance) = match (joint, simulated) {
            (true, _) => (1e-2, super::fit::STALLED_LIKELIHOOD),
            (false, true) => (1e-3, 0.05),
            (false, false) => (1e-5, 0.05),
        };
        let max_iterations = options.max_iterations.unwrap_or(if simulated { 25 } else { 200 });
        let search = Search {
            bounds: &coordinates.bounds,
            tolerance,
            stalled_tolerance,
            max_iterations,
            learn_curvature_from: usize::MAX,
        };
        let found = problem.solve(&search, &point, watch)?;
        result.model = Model::new(coordinates.values(&found.point))?;
        if frees_state {
            let states =
                panel.states(&Pricer::new(result.model.clone()), problem.shift(&found.point), watch)?;
            result.state = states.into_values().next();
        }
        result.at_bound = (0..free.len())
            .filter(|&axis| coordinates.is_at_bound(&found.point, axis))
            .map(|axis| name(&free[axis]))
            .collect();
        result.log_likelihood =
            history.map(|(sample, history)| history.likelihood(&result.model, sample).total());
        let unmovable: Vec<&'static str> =
            problem.blind_axes().into_iter().map(|axis| free.get(axis).map_or("state", name)).collect();
        let converged = found.converged && unmovable.is_empty();
        if !converged {
            notices.push(EstimationNotice::Unconverged {
                stalled: found.iterations < max_iterations,
                unmovable,
            });
        }
        let calibration = Calibration { converged, iterations: found.iterations, ..result };
        Ok(SearchOutcome {
            calibration,
            misfit: problem.misfit(&found.point)?,
            is_guarded: problem.guarded,
            notices,
        })
    }
}

/// Least squares on implied volatility, leaving out terms that too few strikes or maturities cannot identify.
fn regress(start: &Model, regressors: fn(f64, f64) -> Vec<f64>, quotes: &[Observed]) -> Result<Model> {
    let count = start.all.len();
    let design = DMatrix::from_row_iterator(
        quotes.len(),
        count,
        quotes.iter().flat_map(|quote| regressors(quote.contract.strike(), quote.contract.tenor().years)),
    );
    let response = DVector::from_iterator(quotes.len(), quotes.iter().map(|quote| quote.implied_vol));
    let mut kept = Vec::new();
    let mut all = vec![0.0; count];
    for column in 0..count {
        kept.push(column);
        match least_squares(&design.select_columns(&kept), &response) {
            Some(fitted) => kept.iter().zip(&fitted).for_each(|(&index, value)| all[index] = *value),
            None => drop(kept.pop()),
        }
    }
    Ok(Model::new(Values { all, ..(**start).clone() })?)
}
