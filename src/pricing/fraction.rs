//! A fraction of a step, for any model, without touching its definition.
//!
//! Let X_n be the log return over n steps, and K the log MGF of X_1.
//!
//! - Between n ≥ 1 and n + 1 steps, the law is the mixture (1 − f)·X_n + f·X_{n+1}.
//! - Below one step that would leave an atom at zero, so the law is that of √f·X_1 − K(√f): one day, shrunk.
//!
//! Both keep E[exp X] = 1. Both rise with f in the convex order, so a price falls continuously as time passes: the
//! first because exp X_n is a martingale, and the second because exp(a·X)/E[exp(a·X)] rises so with a, for any X.

use crate::market::clock::Steps;
use crate::models::Process;
use crate::models::transform::combine;
use crate::numerics::number::derivatives;

/// A law that an engine computes directly: `shrink` times the return over a whole number of steps.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Horizon {
    pub steps: u32,
    pub shrink: f64,
}

impl Horizon {
    /// The horizon of a whole number of steps, not shrunk.
    pub fn whole(steps: u32) -> Self {
        Self { steps, shrink: 1.0 }
    }

    /// Whether the horizon is less than one step.
    pub fn is_shrunk(self) -> bool {
        self.shrink < 1.0
    }

    /// ln E[exp(shrink·X)], which must be taken out of the return; zero for a model without a closed form.
    pub fn drift(self, process: &dyn Process, loadings: &[f64]) -> f64 {
        let coefficients = process.transform().map(|transform| transform.taylor(self.shrink, &[self.steps]));
        coefficients.map_or(0.0, |coefficients| derivatives(combine(&coefficients, loadings))[0])
    }
}

/// The one or two horizons whose mixture is the law after `steps`, each with its weight.
pub fn horizons(steps: Steps) -> impl Iterator<Item = (f64, Horizon)> {
    let whole = steps.whole();
    let fraction = steps.fraction();
    let parts = match whole {
        0 => [(1.0, Horizon { steps: 1, shrink: fraction.sqrt() }), (0.0, Horizon::whole(1))],
        _ => [(1.0 - fraction, Horizon::whole(whole)), (fraction, Horizon::whole(whole + 1))],
    };
    parts.into_iter().filter(|(weight, _)| *weight > 0.0)
}

/// An expected total, such as of variance, at each of `times`, given its values at ascending whole steps.
pub fn interpolate<E>(
    times: &[Steps],
    at_whole: impl FnOnce(&[u32]) -> Result<Vec<f64>, E>,
) -> Result<Vec<f64>, E> {
    let ends = times.iter().flat_map(|steps| [steps.whole(), steps.begun()]);
    let whole = crate::numerics::stats::distinct(ends.filter(|steps| *steps > 0));
    let totals = at_whole(&whole)?;
    let total = |steps: u32| whole.binary_search(&steps).map_or(0.0, |at| totals[at]);
    let between = |steps: &Steps| {
        total(steps.whole()) + steps.fraction() * (total(steps.begun()) - total(steps.whole()))
    };
    Ok(times.iter().map(between).collect())
}
