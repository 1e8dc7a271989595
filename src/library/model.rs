//! A model, and where its state comes from.

use std::sync::Arc;

use jiff::civil::Date;

use super::chain::terms;
use super::prices::with_greeks;
use super::{Chain, Error, ErrorKind, Prices};
use crate::estimation::recipe;
use crate::market::Market;
use crate::market::calendar::Calendar;
use crate::market::series::{INDEX_LEVELS, Observation, Series, check};
use crate::models::{self, catalogue};
use crate::notice::{NoticeKind, Notices};
use crate::numerics::watch::Watch;
use crate::pricing::Pricer;
use crate::valuation::Valuer;
use crate::valuation::state::StateChoice;

/// A model with its parameters. Its state is the long-run mean until it is given a history or a VIX.
///
/// It keeps the coefficients that it computes, and its clones share them, so one model is faster than many.
#[derive(Clone)]
pub struct Model {
    pricer: Arc<Pricer>,
    history: Option<Arc<Series>>,
    vix: Option<f64>,
    /// Whether it was calibrated from the long-run state, and so lacks nothing once it has a VIX.
    needs_only_vix: bool,
    notices: Notices,
}

impl std::fmt::Debug for Model {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Model({})", self.pricer.model.to_json())
    }
}

impl Model {
    /// One of the types in docs/models.md, with its parameters by name.
    ///
    /// ```
    /// use smilecast::Model;
    ///
    /// assert!(Model::new("black_scholes", &[("sigma", 0.2)]).is_ok());
    /// let error = Model::new("black_scholes", &[("vol", 0.2)]).unwrap_err();
    /// assert_eq!(error.to_string(), "unknown field `vol`; black_scholes has sigma");
    /// ```
    pub fn new(kind: &str, parameters: &[(&str, f64)]) -> Result<Self, Error> {
        models::Model::named(catalogue::find(kind).map_err(Error::of)?, parameters)
            .map(Self::of)
            .map_err(Error::of)
    }

    /// For the S&P 500: `spx`, the recommended model, which needs a VIX; or a paper's estimates, such as `spx-zm-jlharg`.
    pub fn preset(name: &str) -> Result<Self, Error> {
        if name == "spx" {
            return Ok(Self { needs_only_vix: true, ..Self::of(recipe::spx()) });
        }
        let presets = catalogue::presets();
        let Some(preset) = presets.iter().find(|preset| preset.name == name) else {
            let names: Vec<&str> = presets.iter().map(|preset| preset.name.as_str()).collect();
            return Err(Error::new(
                ErrorKind::Model,
                format!("there is no preset `{name}`; expected spx, or one of {}", names.join(", ")),
            ));
        };
        models::Model::from_json(&preset.model).map(Self::of).map_err(Error::of)
    }

    /// With its state moved until the model's VIX is this one, in percent.
    pub fn at_vix(self, vix: f64) -> Self {
        Self { vix: Some(vix), ..self }
    }

    /// With its state taken from each trading day's date, close, realized variance and bipower variation, the last two
    /// daily and decimal. Only days before a chain's valuation time are read.
    pub fn with_history(self, days: impl IntoIterator<Item = (Date, f64, f64, f64)>) -> Result<Self, Error> {
        let row = |(date, close, rv, bv)| Observation {
            date: Some(date),
            close: Some(close),
            rv: Some(rv),
            bv: Some(bv),
            ..Observation::default()
        };
        let mut rows = days.into_iter().map(row).collect();
        let mut notices = Notices::default();
        check::rows(&mut rows, true, &mut notices)
            .map_err(|flaws| flaws[0])
            .and_then(|()| check::whole(&rows, &Calendar::default(), &mut notices))
            .map_err(|flaw| Error::new(ErrorKind::History, flaw.to_string()))?;
        Ok(Self { history: Some(Arc::new(Series::new(&rows))), notices, ..self })
    }

    /// Each contract's price, implied volatility, Greeks and hedge, and the totals of any positions.
    pub fn price(&self, chain: &Chain) -> Result<Prices, Error> {
        let mut notices = self.notices.clone();
        let chain = chain.resolve(terms(Market::usual(), None), &mut notices)?;
        if self.vix.is_some_and(|vix| !INDEX_LEVELS.contains(&vix)) {
            return Err(Error::vix());
        }
        let choice = StateChoice {
            history: self.history.clone(),
            indices: self.vix.map(Into::into),
            ..StateChoice::default()
        };
        let valuer = Valuer::new(Market::usual(), self.pricer.clone(), None, &choice, &mut notices)
            .map_err(Error::of)?;
        let (priced, _) =
            valuer.price(chain, &with_greeks(), &Watch::default(), &mut notices).map_err(Error::of)?;
        if self.needs_only_vix && self.vix.is_some() {
            notices.withdraw(&[NoticeKind::LONG_RUN_STATE]);
        }
        Ok(Prices::new(&priced, notices))
    }

    fn of(model: models::Model) -> Self {
        Self {
            pricer: Arc::new(Pricer::new(model)),
            history: None,
            vix: None,
            needs_only_vix: false,
            notices: Notices::default(),
        }
    }
}
