//! One point of a calibration's search. Its prices, guard and barriers share one run of the model over the history.

use std::sync::OnceLock;

use nalgebra::DVector;

use super::panel::{Panel, Shift};
use super::priceable::{extremes, is_priceable, nearness_to_edge, sample_states, sharpness};
use crate::error::Stopped;
use crate::error::unless_refused;
use crate::models::{Model, State};
use crate::numerics::watch::Watch;
use crate::pricing::engine::States;
use crate::pricing::{Pricer, Settings};

/// The calmest and wildest states seen are multiplied by these, since a set is used on days that it has not seen.
/// From VIX at 17, that reaches 9 and 48.
const CALMER: f64 = 0.3;
const WILDER: f64 = 8.0;

/// Every model's density is sharp over a day or two, so a spike is looked for at a week or more.
const SHARPNESS_DAYS: u32 = 5;

/// One candidate model of a calibration, with its state at each quote date.
pub struct Trial<'a> {
    panel: &'a Panel<'a>,
    pricer: Pricer,
    shift: Shift,
    /// At each quote date, before the shift.
    states: States,
    stress_states: OnceLock<Vec<State>>,
}

impl<'a> Trial<'a> {
    /// Finds the model's states over the panel; `None` where the engine refuses the model.
    pub fn new(
        panel: &'a Panel<'a>,
        model: Model,
        shift: Shift,
        watch: &Watch,
    ) -> Result<Option<Self>, Stopped> {
        let pricer = Pricer::new(model);
        let states = unless_refused(panel.states(&pricer, Shift::default(), watch))?;
        Ok(states.map(|states| Self { panel, pricer, shift, states, stress_states: OnceLock::new() }))
    }

    /// The residuals against the panel's quotes; `None` where the engine refuses to price them.
    pub fn residuals(&self, settings: &Settings, watch: &Watch) -> Result<Option<DVector<f64>>, Stopped> {
        let Self { panel, pricer, shift, .. } = self;
        if *shift == Shift::default() {
            return panel.residuals(pricer, &self.states, settings, watch);
        }
        let shifted = unless_refused(panel.states(pricer, *shift, watch))?;
        shifted.map_or(Ok(None), |states| panel.residuals(pricer, &states, settings, watch))
    }

    /// Of the quote dates' states, calmest first.
    fn extreme_states(&self) -> Vec<State> {
        extremes(&self.pricer.model, &self.states.values().cloned().collect::<Vec<_>>())
    }

    /// The states seen, made much calmer and much wilder, and the history's own extremes.
    fn stress_states(&self) -> Vec<State> {
        let model = &self.pricer.model;
        let find = || {
            let seen = self.extreme_states();
            let scaled = [(seen.first(), CALMER), (seen.get(3), WILDER)]
                .into_iter()
                .filter_map(|(state, factor)| Some(state?.scaled(model.kind, factor)));
            scaled.chain(self.panel.sample.iter().flat_map(|sample| sample_states(model, sample))).collect()
        };
        self.stress_states.get_or_init(find).clone()
    }

    /// Whether the closed form is a distribution on the stress states.
    pub fn passes_guard(&self, watch: &Watch) -> Result<bool, Stopped> {
        is_priceable(&self.pricer, || self.stress_states(), watch)
    }

    /// How near the model is to failing the guard; zero while it passes with room to spare.
    pub fn nearness_to_edge(&self, watch: &Watch) -> Result<f64, Stopped> {
        nearness_to_edge(&self.pricer, || self.stress_states(), watch)
    }

    /// How spiked the density is at the shortest maturity, from the calmest state.
    pub fn sharpness(&self) -> f64 {
        let shortest = self.panel.quotes.iter().map(|quote| quote.contract.tenor().steps.whole()).min();
        let days = shortest.unwrap_or(0).max(SHARPNESS_DAYS);
        self.extreme_states().first().map_or(0.0, |calmest| sharpness(&self.pricer, calmest, days))
    }
}
