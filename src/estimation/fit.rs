//! Maximum likelihood under P, for any model with a filter.

use super::coordinates::Coordinates;
use super::error::Span;
use super::inference::{StandardErrors, standard_errors};
use super::likelihood::{LikelihoodObjective, Penalised};
use super::priceable::{
    self, MAX_PERSISTENCE, is_priceable, negativity_with_margin, sample_states, stationarity,
};
use crate::error::require;
use crate::estimation::error::{EstimationError, Result};
use crate::market::sample::{Need, Sample};
use crate::models::history::{self, History};
use crate::models::model::Values;
use crate::models::parameter::{Parameter, Role};
use crate::models::{Kind, Measure, Model};
use crate::numerics::optimise::Search;
use crate::numerics::regression::default_lags;
use crate::numerics::stats::central_moment;
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::pricing::expectation::log_mgf_derivatives;

/// A rise in log-likelihood that no test could tell from none: half the 5% point of χ² with one degree of freedom.
pub(super) const STALLED_LIKELIHOOD: f64 = 1.92;

/// The fewest days that a model can be fitted to.
pub const LEAST_DAYS: usize = 100;

/// What a maximum-likelihood fit holds fixed, targets and leaves out.
#[derive(Debug, Clone, Default)]
pub struct FitOptions {
    /// Parameters held at these values.
    pub fixed: Vec<(Parameter, f64)>,
    /// Whether to fit the jumps of a model in which they are optional.
    pub jumps: bool,
    pub variance_targeting: bool,
    pub skewness_targeting: bool,
    /// Days of extreme volatility are left out of the sample, beyond so many standard deviations.
    pub extreme_deviations: Option<f64>,
    pub newey_west_lags: Option<usize>,
    pub max_iterations: Option<usize>,
}

/// The model at which a likelihood search ended, and how it ended.
#[derive(Clone)]
pub struct LikelihoodOptimum {
    pub model: Model,
    pub converged: bool,
    pub iterations: usize,
    pub at_bound: Vec<&'static str>,
}

/// An optimum with its statistics.
pub struct Estimate {
    pub optimum: LikelihoodOptimum,
    pub likelihood: history::Likelihood,
    pub errors: StandardErrors,
    /// Indices of the parameters that were estimated.
    pub estimated: Vec<usize>,
}

/// The maximum-likelihood estimate, and a constrained one if that cannot be priced.
pub struct Fit {
    pub unconstrained: Estimate,
    /// Whether the unconstrained estimate is a distribution on the sample's states.
    pub priceable: bool,
    /// The best priceable estimate found, if the unconstrained one is not priceable.
    pub constrained: Option<Estimate>,
}

/// What a fit reads from a series.
pub fn needs(kind: &Kind, options: &FitOptions) -> Vec<Need> {
    let extra =
        [(kind.fits_returns || options.jumps).then_some(Need::Returns), options.jumps.then_some(Need::Jumps)];
    kind.needs.iter().copied().chain(extra.into_iter().flatten()).collect()
}

/// The weights of the penalties.
#[derive(Clone, Copy)]
struct Pressure {
    targets: f64,
    negativity: f64,
}

/// The maximum-likelihood problem of one kind of model on one sample.
pub struct Fitter<'a> {
    kind: &'static Kind,
    history: &'static dyn History,
    sample: &'a Sample,
    options: &'a FitOptions,
    estimated: Vec<usize>,
    tied: bool,
    /// The sample's variance and third moment, where they are targeted.
    targets: (Option<f64>, Option<f64>),
}

/// Targets are met by penalties with these weights in turn, ending about 1e-6 from them.
const TARGET_WEIGHTS: [f64; 3] = [30.0, 300.0, 3000.0];

impl<'a> Fitter<'a> {
    /// Chooses the parameters to estimate; an error if the model or the sample cannot be fitted.
    pub fn new(kind: &'static Kind, sample: &'a Sample, options: &'a FitOptions) -> Result<Self> {
        let history = kind.history.ok_or(EstimationError::NothingToFit(kind.name))?;
        require(
            kind.targets_skewness || !options.skewness_targeting,
            EstimationError::NoSkewnessFactor(kind.name),
        )?;
        check_sample(sample, &needs(kind, options))?;
        let is_fixed = |name: &str| options.fixed.iter().any(|(fixed, _)| fixed.name == name);
        let tie = kind.tie.as_ref().map(|tie| tie.parameter.name).filter(|name| !is_fixed(name));
        let is_estimated = |index: &usize| {
            let parameter = &kind.parameters[*index];
            let optional = parameter.role == Role::Dynamics && parameter.default.is_some();
            parameter.role != Role::Premium
                && !is_fixed(parameter.name)
                && tie != Some(parameter.name)
                && (options.jumps || !optional)
        };
        let estimated: Vec<usize> = (0..kind.parameters.len()).filter(is_estimated).collect();
        require(!estimated.is_empty(), EstimationError::AllFixed)?;
        let variance =
            if kind.needs.contains(&Need::Rv) { sample.mean(|day| day.rv) } else { sample.variance };
        let third = central_moment(sample.days.iter().map(|day| day.x), 3);
        let targets =
            (options.variance_targeting.then_some(variance), options.skewness_targeting.then_some(third));
        Ok(Self { kind, history, sample, options, estimated, tied: tie.is_some(), targets })
    }

    /// Maximises the likelihood, then penalises negative variance if the optimum cannot be priced.
    pub fn fit(&self, watch: &Watch) -> Result<Fit> {
        let free = Pressure { targets: TARGET_WEIGHTS[2], negativity: 0.0 };
        let mut optimum = self.maximise(&watch.part(0.0, 0.6))?;
        let passes = |optimum: &LikelihoodOptimum| {
            is_priceable(
                &Pricer::new(optimum.model.clone()),
                || sample_states(&optimum.model, self.sample),
                watch,
            )
        };
        let mut fit = Fit {
            priceable: passes(&optimum)?,
            unconstrained: self.estimate(optimum.clone(), free),
            constrained: None,
        };
        // The gentlest pull toward positive variances that the engine accepts.
        const STAGES: usize = 9;
        /// It starts too weak to matter, and triples until it outweighs any likelihood.
        const FIRST_PULL: f64 = 4.0;
        if fit.priceable {
            return Ok(fit);
        }
        for stage in 0..STAGES {
            let pressure = Pressure { negativity: FIRST_PULL * 3f64.powi(stage as i32), ..free };
            let Some(next) =
                self.climb(&optimum.model, pressure, &watch.part(0.6, 1.0).step(stage, STAGES))?
            else {
                break;
            };
            optimum = next;
            if passes(&optimum)? {
                fit.constrained = Some(self.estimate(optimum, pressure));
                break;
            }
        }
        Ok(fit)
    }

    /// The best optimum that a search reaches from any of the family's starting guesses.
    pub fn maximise(&self, watch: &Watch) -> Result<LikelihoodOptimum> {
        let guesses = self.history.guesses(self.kind, self.sample);
        let weights = if self.targets == (None, None) { &TARGET_WEIGHTS[2..] } else { &TARGET_WEIGHTS };
        let mut best: Option<(f64, LikelihoodOptimum)> = None;
        for (index, guess) in guesses.iter().enumerate() {
            let mut start = Values::with(self.kind, &[&guess[..], &self.options.fixed].concat());
            let jumps = super::state_rule::needs(&start).contains(&Need::Jumps);
            if jumps != needs(self.kind, self.options).contains(&Need::Jumps) {
                continue;
            }
            self.make_stationary(&mut start);
            let mut reached = None;
            for (stage, &targets) in weights.iter().enumerate() {
                let watch = watch.step(index, guesses.len()).step(stage, weights.len());
                reached = self.climb(&start, Pressure { targets, negativity: 0.0 }, &watch)?;
                if let Some(optimum) = &reached {
                    start = (*optimum.model).clone();
                }
            }
            let height =
                |optimum: &LikelihoodOptimum| self.history.likelihood(&optimum.model, self.sample).total();
            best = best
                .into_iter()
                .chain(reached.map(|optimum| (height(&optimum), optimum)))
                .max_by(|a, b| a.0.total_cmp(&b.0));
        }
        let has_fixed = !self.options.fixed.is_empty();
        Ok(best.ok_or(EstimationError::NoStart { model: self.kind.name, has_fixed })?.1)
    }

    /// A regression's guess can be explosive on a short window; shrinks its free coefficients until it is not.
    fn make_stationary(&self, start: &mut Values) {
        /// Together these take a persistence of 3 below 1.
        const SHRINK: f64 = 0.97;
        const ROUNDS: usize = 40;
        for _ in 0..ROUNDS {
            let clamp = |(value, parameter): (&mut f64, &Parameter)| {
                *value = value.clamp(parameter.range.bounds().0, parameter.range.bounds().1)
            };
            start.all.iter_mut().zip(&self.kind.parameters).for_each(clamp);
            if Model::new(start.clone())
                .map_or(true, |model| model.persistence(Measure::P) < Some(MAX_PERSISTENCE))
            {
                return;
            }
            self.estimated
                .iter()
                .filter(|&&index| !self.history.is_settled(self.kind.parameters[index].name))
                .for_each(|&index| start.all[index] *= SHRINK);
        }
    }

    /// How far, in logs, the long-run variance is outside the band that a quasi-likelihood of RV is held to.
    fn level_excess(&self, model: &Model) -> Option<f64> {
        if !self.kind.needs.contains(&Need::Rv) {
            return Some(0.0);
        }
        let Some(band) = self.history.level_band() else {
            return Some(0.0);
        };
        let ratio = model.long_run_variance()? / self.sample.mean(|day| day.rv);
        Some((ratio.ln().abs() - band.ln()).max(0.0))
    }

    fn penalties(&self, model: &Model, pressure: Pressure) -> Option<Vec<f64>> {
        let mut residuals = vec![stationarity(model, Measure::P)?];
        residuals.push(TARGET_WEIGHTS[1] * self.level_excess(model)?);
        residuals.extend(self.history.limit(model).map(|(_, excess)| TARGET_WEIGHTS[2] * excess));
        if let Some(target) = self.targets.0 {
            residuals.push(pressure.targets * (model.long_run_variance()? / target).ln());
        }
        if let Some(target) = self.targets.1 {
            let process = model.process(Measure::P)?;
            let third =
                log_mgf_derivatives(&*process, &process.factors(&process.long_run()?), 0.0, &[1])?[0][3];
            /// A day's skewness is about a tenth of one.
            const PER_SKEWNESS: f64 = 10.0;
            residuals
                .push(PER_SKEWNESS * pressure.targets * (third - target) / self.sample.variance.powf(1.5));
        }
        if pressure.negativity > 0.0 {
            residuals
                .extend(negativity_with_margin(model).into_iter().map(|excess| pressure.negativity * excess));
        }
        Some(residuals)
    }

    fn with_likelihood<T>(
        &self,
        coordinates: &Coordinates,
        pressure: Pressure,
        use_it: impl FnOnce(&LikelihoodObjective) -> T,
    ) -> T {
        let penalty = |model: &Model| self.penalties(model, pressure);
        use_it(&LikelihoodObjective {
            history: self.history,
            sample: self.sample,
            penalised: Penalised { coordinates, penalty: &penalty },
        })
    }

    fn climb(&self, start: &Values, pressure: Pressure, watch: &Watch) -> Result<Option<LikelihoodOptimum>> {
        let name = |index: usize| self.kind.parameters[index].name;
        let free: Vec<usize> =
            self.estimated.iter().copied().filter(|&index| !self.history.is_settled(name(index))).collect();
        let coordinates = Coordinates::new(start, &free, self.tied);
        let max_iterations = self.options.max_iterations.unwrap_or(400);
        let search = Search {
            bounds: &coordinates.bounds,
            tolerance: 1e-5,
            stalled_tolerance: STALLED_LIKELIHOOD,
            max_iterations,
            learn_curvature_from: 6,
        };
        let found = self.with_likelihood(&coordinates, pressure, |likelihood| {
            search.minimise(likelihood, &coordinates.start, watch)
        })?;
        Ok(found.and_then(|found| {
            let model = coordinates.model(&found.point)?;
            let limits = [
                ("persistence", stationarity(&model, Measure::P)?),
                ("long_run_volatility", self.level_excess(&model)?),
            ];
            let at_bound = (0..free.len())
                .filter(|&axis| coordinates.is_at_bound(&found.point, axis))
                .map(|axis| name(free[axis]))
                .chain(
                    limits
                        .into_iter()
                        .chain(self.history.limit(&model))
                        .filter(|(_, excess)| *excess > 0.0)
                        .map(|(name, _)| name),
                )
                .collect();
            Some(LikelihoodOptimum {
                model,
                converged: found.converged,
                iterations: found.iterations,
                at_bound,
            })
        }))
    }

    fn estimate(&self, optimum: LikelihoodOptimum, pressure: Pressure) -> Estimate {
        let mut coordinates = Coordinates::new(&optimum.model, &self.estimated, self.tied);
        // Passing through a chart and back can leave a parameter a rounding error inside its bound.
        for (axis, index) in self.estimated.iter().enumerate() {
            if optimum.at_bound.contains(&self.kind.parameters[*index].name) {
                coordinates.bounds[axis].0 = coordinates.start[axis];
            }
        }
        let likelihood = self.history.likelihood(&optimum.model, self.sample);
        let lags = self.options.newey_west_lags.unwrap_or(if self.history.uses_newey_west() {
            default_lags(likelihood.days)
        } else {
            0
        });
        let errors = self.with_likelihood(&coordinates, pressure, |likelihood| {
            standard_errors(likelihood, &coordinates.start, lags)
        });
        Estimate { optimum, likelihood, errors, estimated: self.estimated.clone() }
    }
}

fn check_sample(sample: &Sample, needs: &[Need]) -> Result<(), EstimationError> {
    /// A jump's law has up to four parameters.
    const LEAST_JUMPS: usize = 5;
    let count = sample.days.len();
    require(count >= LEAST_DAYS, EstimationError::TooShort { least: LEAST_DAYS, count })?;
    let span = Span(sample.dates.first().copied().zip(sample.dates.last().copied()));
    require(
        !needs.contains(&Need::Returns) || sample.variance > 1e-14,
        EstimationError::ConstantReturns(span),
    )?;
    let rv_spread =
        central_moment(sample.days.iter().map(|day| day.rv), 2).sqrt() / sample.mean(|day| day.rv);
    require(!needs.contains(&Need::Rv) || rv_spread > 1e-6, EstimationError::ConstantVariance(span))?;
    let jumps = sample.days.iter().filter(|day| day.jump > 0.0).count();
    require(!needs.contains(&Need::Jumps) || jumps >= LEAST_JUMPS, EstimationError::TooFewJumps(jumps, span))
}

/// The next day's expected variance after evenly spread days, with each one's index in the sample.
pub fn fitted_variance(model: &Model, sample: &Sample, most: usize) -> Vec<(usize, f64)> {
    let after = priceable::spread(sample, most);
    let states: Vec<_> = model
        .kind
        .history
        .iter()
        .flat_map(|history| history.states(model, sample, &after))
        .map(|(state, _)| state)
        .collect();
    after.into_iter().map(|count| count - 1).zip(priceable::next_variance(model, &states)).collect()
}
