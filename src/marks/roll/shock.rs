//! Moves an aged mark's level and spot.
//!
//! A slice's local variance is scaled by a factor f, whose log is near to shift·(1 + t/fade_steps)^−fade_power at its
//! maturity t. The shift is the one that gives the VIX wanted, and an event's variance is left as it is. With k the log
//! strike over the forward, and r the ratio of the slice's new total volatility s to its old, v becomes
//!
//! ```text
//! v′(k) = f · r^skew_power(k/s) · v((k + slide) / r^widening)
//! ```
//!
//! So as a smile rises it widens and steepens. The rule is ours, and its constants are the market's `SmileDynamics`.

use std::sync::Arc;

use super::{AgedMark, Window};
use crate::market::Market;
use crate::market::clock::Steps;
use crate::market::dynamics::SmileDynamics;
use crate::market::series::Indices;
use crate::marks::Mark;
use crate::marks::surface::{PackedVariance, Surface, TimeSlice};
use crate::numerics::stats::finite;

/// In logs: more than the span of variance between any two levels of VIX.
const LARGEST_SHIFT: f64 = 60.0;

/// The least change in the log of a month's variance for a unit of shift that the search allows for.
const LEAST_SLOPE: f64 = 0.02;

/// What has happened since a mark was made, beside the passing of time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Shock {
    pub log_return: f64,
    /// VIX, over what time alone would have made it.
    pub vix_ratio: f64,
    pub tilt: Tilt,
}

/// What VIX9D and VIX3M add to a shock: further factors on the variance up to nine days, and beyond a month.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tilt {
    near: f64,
    far: f64,
    /// The steps that the two indices span.
    reaches: [f64; 2],
}

impl Tilt {
    /// That of a shock which knows VIX alone.
    pub const NONE: Self = Self { near: 1.0, far: 1.0, reaches: [1.0; 2] };

    /// Its factor on the slice between these steps. Beyond VIX3M's reach it fades.
    fn factor(self, [start, end]: [f64; 2], month: Steps) -> f64 {
        let share_before = |steps: f64| ((steps - start) / (end - start)).clamp(0.0, 1.0);
        let faded = (self.reaches[1] / (0.5 * (start + end))).min(1.0);
        self.near.powf(share_before(self.reaches[0])) * self.far.powf((1.0 - share_before(month.0)) * faded)
    }
}

/// How one slice takes part in a shock.
struct Exposure {
    /// The total variance at the money that it adds, and the share of that which is an event's.
    variance: f64,
    event_share: f64,
    /// Its share of the shift.
    weight: f64,
    tilt: f64,
    share_in_month: f64,
}

impl Exposure {
    fn factor(&self, shift: f64) -> f64 {
        /// An event gives way only once the rest has fallen by this factor, so that any VIX can be met.
        const EVENT_HOLDS_UNTIL: f64 = 4.0;
        /// A large move cannot fall on the first days alone. So the factor goes as this power of a sum over maturities: a rise
        /// compounds nearly in full, and a fall is harmonic, which keeps the first days from vanishing.
        const POWERS: [f64; 2] = [5.0, -1.0];
        let power = POWERS[usize::from(shift < 0.0)];
        let ordinary = (1.0 + self.weight * (shift / power).exp_m1()).powf(power) * self.tilt;
        (1.0 - self.event_share) * ordinary + self.event_share * (EVENT_HOLDS_UNTIL * ordinary).min(1.0)
    }
}

/// The shift at which an increasing `miss` is zero, by the secant method.
fn solve(mut shift: f64, mut slope: f64, miss: impl Fn(f64) -> f64) -> f64 {
    const MOST_ROUNDS: usize = 20;
    /// In log variance. The step after a miss this small leaves far less.
    const NEAR: f64 = 1e-4;
    let mut last = None;
    for _ in 0..MOST_ROUNDS {
        let own = finite(miss(shift)).unwrap_or(0.0);
        let earlier = last.replace((shift, own));
        if let Some((earlier_shift, earlier_miss)) = earlier {
            slope = finite((own - earlier_miss) / (shift - earlier_shift))
                .map_or(slope, |secant| secant.clamp(LEAST_SLOPE, 3.0));
        }
        shift = (shift - own / slope).clamp(-LARGEST_SHIFT, LARGEST_SHIFT);
        if earlier.is_some() && own.abs() < NEAR {
            break;
        }
    }
    shift
}

impl AgedMark<'_> {
    /// The mark as if it had been made after this shock, with VIX at `level`.
    pub fn rolled(&self, shock: Shock, level: f64) -> Mark {
        let Self { mark, at, age, .. } = *self;
        Mark {
            at,
            spot: mark.spot * shock.log_return.exp(),
            stale_spot: None,
            curve: mark.curve.aged(mark.at.years_until(at)),
            dividends: mark.dividends.clone(),
            exercise: mark.exercise,
            clock: mark.clock.clone(),
            vix: Some(level),
            events: Vec::new(),
            coverage: mark.coverage.moved(age, shock.log_return),
            surface: self.shocked(shock, Steps(f64::INFINITY)),
        }
    }

    /// The surface after a shock, built only as far as `reach`.
    pub fn shocked(&self, shock: Shock, reach: Steps) -> Arc<Surface> {
        let shock = Shock { log_return: shock.log_return + self.dividend_return, ..shock };
        if shock == (Shock { log_return: 0.0, vix_ratio: 1.0, tilt: Tilt::NONE }) {
            return self.surface.clone();
        }
        let count_up_to = |steps: f64| self.surface.slices.partition_point(|slice| slice.steps.0 < steps) + 1;
        let exposures = self.exposures(shock.tilt, count_up_to(reach.0.max(self.month.steps.0)));
        let over_month = |of: &dyn Fn(&Exposure) -> f64| -> f64 {
            exposures.iter().map(|own| own.share_in_month * own.variance * of(own)).sum()
        };
        let before = over_month(&|_| 1.0);

        let wanted = 2.0 * shock.vix_ratio.ln();
        // The money alone gives a first shift, which sets the smiles' widths. The log contract then gives the true one.
        let at_the_money = |shift: f64| (over_month(&|own| own.factor(shift)) / before).ln();
        let rough = solve(wanted, 1.0, |shift| at_the_money(shift) - wanted);
        let slope =
            finite((at_the_money(rough + 0.01) - at_the_money(rough)) / 0.01).unwrap_or(1.0).max(LEAST_SLOPE);
        let shapes = self.reshaped(&exposures, rough, shock.log_return);
        let surface = |shift: f64, count: usize| {
            let (least, most) = PackedVariance::range();
            let scaled = |(slice, exposure): (&TimeSlice, &Exposure)| {
                let factor = exposure.factor(shift);
                let variances = slice.variances.iter().map(|variance| (variance * factor).clamp(least, most));
                TimeSlice { steps: slice.steps, variances: variances.collect() }
            };
            Surface::new(
                self.surface.grid.clone(),
                shapes.iter().zip(&exposures).take(count).map(scaled).collect(),
            )
        };
        let within_month = count_up_to(self.month.steps.0);
        let miss = |shift: f64| {
            2.0 * (self.month.index(&surface(shift, within_month)) / self.surface_level).ln() - wanted
        };
        surface(solve(rough, slope, miss), shapes.len()).into()
    }

    /// The tilt at which the surface meets any VIX9D and VIX3M, each in the proportion that it meets VIX.
    pub fn tilt_to(&self, indices: Indices, shock: Shock, market: &Market) -> Tilt {
        /// Each round takes out most of the miss.
        const ROUNDS: usize = 5;
        /// Indices that need more than this factor contradict each other.
        const MOST_FACTOR: f64 = 10.0;
        if !indices.has_terms() {
            return Tilt::NONE;
        }
        let [near, far] = [9, 93].map(|days| Window::of(days, self.at, market));
        let mut tilt = Tilt { reaches: [near.steps.0, far.steps.0], ..Tilt::NONE };
        let total = |index: f64, window: Window| index * index * window.days;
        let bounded = |factor: f64| finite(factor).unwrap_or(1.0).clamp(MOST_FACTOR.recip(), MOST_FACTOR);
        for _ in 0..ROUNDS {
            let surface = self.shocked(Shock { tilt, ..shock }, far.steps);
            let month = self.month.index(&surface);
            // The odds of the first nine days against the rest of the month, and the variance beyond it.
            let odds = |index: f64, vix: f64| {
                total(index, near) / (total(vix, self.month) - total(index, near)).max(0.0)
            };
            let beyond = |index: f64, vix: f64| total(index, far) / total(vix, self.month) - 1.0;
            if let Some(vix9d) = indices.vix9d {
                tilt.near = bounded(
                    tilt.near
                        * (odds(vix9d, indices.vix) / odds(near.index(&surface), month)).min(MOST_FACTOR),
                );
            }
            if let Some(vix3m) = indices.vix3m {
                tilt.far =
                    bounded(tilt.far * beyond(vix3m, indices.vix) / beyond(far.index(&surface), month));
            }
        }
        tilt
    }

    fn exposures(&self, tilt: Tilt, count: usize) -> Vec<Exposure> {
        /// The level at which `fade_power` is stated. Below half of it, shocks fade no faster.
        const USUAL_VIX: f64 = 20.0;
        let fade_power = self.dynamics.fade_power
            / (self.surface_level / USUAL_VIX).max(0.5).powf(self.dynamics.crisis_persistence);
        let mut start = 0.0;
        let exposure = |slice: &TimeSlice| {
            let end = slice.steps.0;
            let start = std::mem::replace(&mut start, end);
            let variance = self.total_variance.at(end) - self.total_variance.at(start);
            let in_events: f64 = self
                .mark
                .events
                .iter()
                .map(|event| event.variance_within(self.age + start, self.age + end))
                .sum();
            Exposure {
                variance,
                event_share: finite(in_events / variance).unwrap_or(0.0).clamp(0.0, 1.0),
                weight: (1.0 + 0.5 * (start + end) / self.dynamics.fade_steps).powf(-fade_power),
                tilt: tilt.factor([start, end], self.month.steps),
                share_in_month: ((self.month.steps.0 - start) / (end - start)).clamp(0.0, 1.0),
            }
        };
        self.surface.slices.iter().take(count).map(exposure).collect()
    }

    /// The slices with their local variances widened and slid, and not yet scaled.
    fn reshaped(&self, exposures: &[Exposure], shift: f64, log_return: f64) -> Vec<TimeSlice> {
        let grid = &self.surface.grid;
        let log_strikes: Vec<f64> = grid.nodes.iter().map(|node| node.ln()).collect();
        let dynamics = &self.dynamics;
        let mut before = 0.0;
        let mut after = 0.0;
        let reshape = |(slice, exposure): (&TimeSlice, &Exposure)| {
            before += exposure.variance;
            after += exposure.variance * exposure.factor(shift);
            let total_vol = f64::sqrt(after);
            let log_rise = finite(0.5 * f64::ln(after / before)).unwrap_or(0.0);
            // A smile is a few total volatilities wide. It cannot slide far, or a wing would come to the money.
            let most = dynamics.longest_slide * total_vol;
            let with_spot = finite(most * (dynamics.sticky_share * log_return / most).tanh()).unwrap_or(0.0);
            let slide = with_spot + dynamics.level_slide * (total_vol - f64::sqrt(before));
            let [of_puts, of_calls] = [1.0, dynamics.call_widening].map(|power| (-power * log_rise).exp());
            let source = |k: &f64| ((k + slide) * if k + slide < 0.0 { of_puts } else { of_calls }).exp();
            let mut variances = grid.interpolate(&slice.variances, log_strikes.iter().map(source));
            for (variance, k) in variances.iter_mut().zip(&log_strikes) {
                *variance *= (log_rise * skew_power(finite(k / total_vol).unwrap_or(0.0), dynamics)).exp();
            }
            TimeSlice { steps: slice.steps, variances }
        };
        self.surface.slices.iter().zip(exposures).map(reshape).collect()
    }
}

/// The further power of a rise in volatility that the local variance gains, so many total volatilities from the money.
fn skew_power(place: f64, dynamics: &SmileDynamics) -> f64 {
    /// In total volatilities: where the steepening is mostly in, and where the far wing begins.
    const NEAR: f64 = 0.5;
    const FAR: f64 = 5.0;
    let side = place / (NEAR * NEAR + place * place).sqrt();
    let far_puts = place.min(0.0).powi(2) / (FAR * FAR + place * place);
    -dynamics.steepening * side - dynamics.wing_damping * far_puts
}
