//! Maps a model's free parameters, which span twelve orders of magnitude, to coordinates of order one.

use nalgebra::{DMatrix, DVector};

use crate::models::Model;
use crate::models::model::Values;
use crate::models::parameter::{Parameter, Range};

/// A positive parameter stays within this many e-foldings of its typical size.
const LOG_REACH: f64 = 16.0;

struct Coordinate {
    index: usize,
    scale: f64,
    logarithmic: bool,
}

/// The optimiser's coordinates for a model's free parameters, with their start and bounds.
pub struct Coordinates {
    /// The starting values, in the chart's terms if `charted`.
    base: Values,
    axes: Vec<Coordinate>,
    charted: bool,
    tied: bool,
    pub start: Vec<f64>,
    pub bounds: Vec<(f64, f64)>,
}

impl Coordinates {
    /// Makes a coordinate for each parameter index in `free`. If `tied`, the kind's tie sets its parameter.
    pub fn new(values: &Values, free: &[usize], tied: bool) -> Self {
        let kind = values.kind;
        let is_free = |slot: &Parameter| kind.index(slot.name).is_some_and(|index| free.contains(&index));
        let chart = kind.chart.as_ref().filter(|chart| chart.slots.iter().all(is_free));
        let mut base = values.clone();
        if let Some(chart) = chart {
            (chart.enter)(&mut base);
        }
        let mut axes = Vec::new();
        let mut start = Vec::new();
        let mut bounds = Vec::new();
        for &index in free {
            let own = &kind.parameters[index];
            let parameter =
                chart.and_then(|chart| chart.slots.iter().find(|slot| slot.name == own.name)).unwrap_or(own);
            let value = base.all[index];
            let logarithmic = parameter.range == Range::Positive;
            let scale = if logarithmic { parameter.scale } else { parameter.scale.max(value.abs()) };
            let (low, high) = parameter.range.bounds();
            let at = if logarithmic { (value / scale).ln() } else { value / scale };
            bounds.push(if logarithmic {
                (at.min(-LOG_REACH), at.max(LOG_REACH))
            } else {
                (low / scale, high / scale)
            });
            start.push(at);
            axes.push(Coordinate { index, scale, logarithmic });
        }
        Self { base, axes, charted: chart.is_some(), tied, start, bounds }
    }

    /// Adds a coordinate that is no parameter's, which starts at zero and may go this far either way.
    pub fn append(&mut self, reach: f64) {
        self.start.push(0.0);
        self.bounds.push((-reach, reach));
    }

    /// The appended coordinates of a point.
    pub fn appended<'a>(&self, point: &'a [f64]) -> &'a [f64] {
        &point[self.axes.len()..]
    }

    /// The parameters at a point, whether or not they are valid.
    pub fn values(&self, point: &[f64]) -> Values {
        let mut values = self.base.clone();
        let kind = self.base.kind;
        for (axis, at) in self.axes.iter().zip(point) {
            values.all[axis.index] = axis.scale * if axis.logarithmic { at.exp() } else { *at };
        }
        if let (Some(chart), true) = (&kind.chart, self.charted) {
            (chart.leave)(&mut values);
        }
        if let (Some(tie), true) = (&kind.tie, self.tied) {
            values.set(tie.parameter, (tie.value)(&values));
        }
        values
    }

    /// The model at a point; `None` where the point breaks one of the model's rules.
    pub fn model(&self, point: &[f64]) -> Option<Model> {
        Model::new(self.values(point)).ok()
    }

    /// Whether one coordinate of a point lies on either of its bounds.
    pub fn is_at_bound(&self, point: &[f64], axis: usize) -> bool {
        point[axis] <= self.bounds[axis].0 || point[axis] >= self.bounds[axis].1
    }

    /// The derivative of every parameter in every coordinate.
    pub fn jacobian(&self, point: &[f64]) -> DMatrix<f64> {
        let values = |point: &[f64]| Some(DVector::from_vec(self.values(point).all));
        differentiate(values, point, |_| 1e-5).unwrap_or_default()
    }
}

/// The point with one coordinate changed.
pub fn moved(point: &[f64], axis: usize, by: f64) -> Vec<f64> {
    let mut moved = point.to_vec();
    moved[axis] += by;
    moved
}

/// The Jacobian of `f` by central differences, or one-sided ones beside a point where `f` is undefined.
pub fn differentiate(
    f: impl Fn(&[f64]) -> Option<DVector<f64>>,
    point: &[f64],
    step: impl Fn(usize) -> f64,
) -> Option<DMatrix<f64>> {
    let centre = f(point)?;
    let mut jacobian = DMatrix::zeros(centre.len(), point.len());
    for axis in 0..point.len() {
        let step = step(axis);
        let column = match (f(&moved(point, axis, step)), f(&moved(point, axis, -step))) {
            (Some(up), Some(down)) => (up - down) / (2.0 * step),
            (Some(up), None) => (up - &centre) / step,
            (None, Some(down)) => (&centre - down) / step,
            (None, None) => continue,
        };
        jacobian.set_column(axis, &column);
    }
    Some(jacobian)
}
