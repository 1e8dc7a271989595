//! The HAR family's state, and its least squares put as a Gaussian likelihood.

use nalgebra::{DMatrix, DVector};

use super::{DECLARED, Parameters, RETURNS, VOL, regressors};
use crate::market::sample::{Day, Need, Sample};
use crate::models::history::{Family, Filter, Guess, Score};
use crate::models::lags::{LAGS, Lags};
use crate::models::model::Values;
use crate::models::{Kind, State};
use crate::numerics::real::{Real, ln_normal};
use crate::numerics::regression::least_squares;
use crate::numerics::stats::{dot, mean};

/// The lags of what a model forecasts: bipower volatility if it has jumps, else realized volatility.
struct VolatilityLags {
    bipower: bool,
    volatility: Lags<f64>,
    returns: Lags<f64>,
}

impl VolatilityLags {
    fn new(bipower: bool) -> Self {
        Self { bipower, volatility: Lags::new(0.0), returns: Lags::new(0.0) }
    }

    /// The regressors before the day, and the day's volatility.
    fn take(&mut self, day: &Day) -> ([f64; 7], f64) {
        let row = regressors(self.volatility.sums(), self.returns.sums());
        let volatility = if self.bipower { day.bv } else { day.rv }.sqrt();
        self.volatility.push(volatility);
        self.returns.push(day.x);
        (row, volatility)
    }

    fn rows(mut self, sample: &Sample) -> impl Iterator<Item = ([f64; 7], f64)> {
        sample.days.iter().map(move |day| self.take(day)).skip(LAGS)
    }
}

/// Estimates the HAR family by least squares, with Newey-West standard errors.
pub struct Estimator;

impl Family for Estimator {
    type Filter<R: Real> = HarFilter<R>;
    const WARM_UP: usize = LAGS;
    const NEWEY_WEST: bool = true;

    fn start<R: Real>(&self, values: &Values<R>, sample: &Sample) -> HarFilter<R> {
        let p = Parameters::read(values);
        let coefficients = p.coefficients();
        let has_jumps = values.kind.needs.contains(&Need::Jumps) || values.has_optional_jumps();
        let plain = coefficients.map(R::value);
        let residual_variance = mean(
            VolatilityLags::new(has_jumps).rows(sample).map(|(row, seen)| (seen - dot(&plain, &row)).powi(2)),
        );
        let kou = has_jumps.then(|| p.kou());
        HarFilter { coefficients, residual_variance, kou, memory: VolatilityLags::new(has_jumps) }
    }

    /// The least-squares estimates themselves: without jumps, and with them.
    fn guesses(&self, kind: &'static Kind, sample: &Sample) -> Vec<Guess> {
        let width = DECLARED.coefficients().into_iter().filter(|coefficient| kind.has(*coefficient)).count();
        let regress = |bipower: bool| -> Option<Guess> {
            let rows: Vec<_> = VolatilityLags::new(bipower).rows(sample).collect();
            let design = DMatrix::from_fn(rows.len(), width, |row, column| rows[row].0[column]);
            let fitted = least_squares(&design, &DVector::from_fn(rows.len(), |row, _| rows[row].1))?;
            Some(DECLARED.coefficients().into_iter().zip(fitted.iter().copied()).collect())
        };
        let sizes = || sample.days.iter().skip(LAGS).filter_map(Day::jump_size);
        let kou = [
            sizes().count() as f64 / (sample.days.len() - LAGS) as f64,
            mean(sizes().map(|size| f64::from(size > 0.0))),
            mean(sizes().filter(|size| *size > 0.0)).recip(),
            -mean(sizes().filter(|size| *size < 0.0)).recip(),
        ];
        let with_jumps = |guess: Guess| [guess, DECLARED.kou().into_iter().zip(kou).collect()].concat();
        let plain = (!kind.needs.contains(&Need::Jumps)).then(|| regress(false)).flatten();
        plain
            .into_iter()
            .chain(kind.has(DECLARED.p_up).then(|| regress(true)).flatten().map(with_jumps))
            .collect()
    }
}

/// The HAR family's filter, which keeps the lags and scores each day's regression residual and jump.
pub struct HarFilter<R> {
    coefficients: [R; 7],
    /// At its maximum for these coefficients, so its own derivative does not count.
    residual_variance: f64,
    kou: Option<[R; 4]>,
    memory: VolatilityLags,
}

impl<R: Real> Filter<R> for HarFilter<R> {
    fn observe(&mut self, day: &Day, scored: bool) -> Score<R> {
        let (row, seen) = self.memory.take(day);
        if !scored {
            return Score::NONE;
        }
        let residual = self
            .coefficients
            .iter()
            .zip(row)
            .fold(R::of(seen), |left, (coefficient, value)| left - *coefficient * value);
        let jumps = self.kou.map(|[intensity, up, rate_up, rate_down]| match day.jump_size() {
            None => -intensity,
            Some(size) => {
                let (share, rate) = if size > 0.0 { (up, rate_up) } else { (up.complement(), rate_down) };
                (intensity * share * rate).ln() - rate * size.abs() - intensity
            }
        });
        Score { variance: Some(ln_normal(residual, R::of(self.residual_variance))), returns: None, jumps }
    }

    fn is_floored(&self) -> bool {
        false
    }

    fn state(&self) -> State {
        let VolatilityLags { volatility, returns, .. } = &self.memory;
        State::default()
            .with(VOL, volatility.oldest_first(|value| value))
            .with(RETURNS, returns.oldest_first(|value| value))
    }
}
