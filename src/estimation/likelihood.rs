//! A model's negative log-likelihood as an objective, with exact gradients and optional penalties.

use nalgebra::{DMatrix, DVector};

use super::coordinates::{Coordinates, differentiate};
use crate::error::Stopped;
use crate::market::sample::Sample;
use crate::models::Model;
use crate::models::history::History;
use crate::models::model::Values;
use crate::models::parameter::Role;
use crate::numerics::dual::Dual;
use crate::numerics::optimise::{Local, Objective};

/// Residuals whose squares are added to an objective; `None` rules the model out.
pub type Penalty<'a> = &'a (dyn Fn(&Model) -> Option<Vec<f64>> + Sync);

/// A penalty as an objective by itself: half the sum of its squared residuals.
pub struct Penalised<'a> {
    pub coordinates: &'a Coordinates,
    pub penalty: Penalty<'a>,
}

impl Penalised<'_> {
    fn residuals(&self, point: &[f64]) -> Option<DVector<f64>> {
        (self.penalty)(&self.coordinates.model(point)?).map(DVector::from_vec)
    }
}

impl Objective for Penalised<'_> {
    fn value(&self, point: &[f64]) -> Result<Option<f64>, Stopped> {
        Ok(self.residuals(point).map(|residuals| 0.5 * residuals.norm_squared()))
    }

    fn local(&self, point: &[f64]) -> Result<Option<Local>, Stopped> {
        let jacobian = differentiate(|point| self.residuals(point), point, |_| 1e-6);
        Ok(self
            .residuals(point)
            .zip(jacobian)
            .map(|(residuals, jacobian)| Local::of_squares(&residuals, &jacobian)))
    }
}

/// The penalised negative log-likelihood of a sample, as an objective.
pub struct LikelihoodObjective<'a> {
    pub history: &'a dyn History,
    pub sample: &'a Sample,
    pub penalised: Penalised<'a>,
}

impl LikelihoodObjective<'_> {
    /// The log-likelihood, and each day's gradient in the coordinates as a column.
    pub fn scores(&self, point: &[f64]) -> (f64, DMatrix<f64>) {
        let values = self.penalised.coordinates.values(point);
        let active: Vec<usize> = (0..values.all.len())
            .filter(|&index| values.kind.parameters[index].role != Role::Premium)
            .collect();
        let (total, by_parameter) = if active.len() <= 8 {
            collect(&values, &active, |values, take| self.history.narrow_scores(values, self.sample, take))
        } else {
            collect(&values, &active, |values, take| self.history.wide_scores(values, self.sample, take))
        };
        (total, self.penalised.coordinates.jacobian(point).select_rows(&active).transpose() * by_parameter)
    }
}

fn collect<const W: usize>(
    values: &Values,
    active: &[usize],
    run: impl Fn(&Values<Dual<W>>, &mut dyn FnMut(Dual<W>)),
) -> (f64, DMatrix<f64>) {
    let seed = |(index, &value): (usize, &f64)| Dual {
        value,
        gradient: std::array::from_fn(|slot| f64::from(active.get(slot) == Some(&index))),
    };
    let mut total = 0.0;
    let mut scores = Vec::new();
    run(
        &Values {
            kind: values.kind,
            frequency: values.frequency,
            all: values.all.iter().enumerate().map(seed).collect(),
        },
        &mut |score| {
            total += score.value;
            scores.extend_from_slice(&score.gradient[..active.len()]);
        },
    );
    (total, DMatrix::from_vec(active.len(), scores.len() / active.len(), scores))
}

impl Objective for LikelihoodObjective<'_> {
    fn value(&self, point: &[f64]) -> Result<Option<f64>, Stopped> {
        let likelihood =
            || self.history.likelihood(&self.penalised.coordinates.values(point), self.sample).total();
        Ok(self
            .penalised
            .value(point)?
            .map(|penalty| penalty - likelihood())
            .filter(|value| value.is_finite()))
    }

    /// The curvature is the outer product of the scores (Berndt, Hall, Hall and Hausman 1974).
    fn local(&self, point: &[f64]) -> Result<Option<Local>, Stopped> {
        Ok(self.penalised.local(point)?.map(|penalty| {
            let (total, scores) = self.scores(point);
            penalty.plus(Local {
                value: -total,
                gradient: -scores.column_sum(),
                curvature: &scores * scores.transpose(),
            })
        }))
    }
}
