//! Calibrates a model to option quotes, and reports its errors on them.

mod report;
mod start;

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Deserialize;
use utoipa::ToSchema;

use self::report::{CalibratedRow, CalibrationReport, VixFit, errors_on};
use self::start::own_vix;
use super::fit::{Provenance, VERSION, hash};
use crate::estimation::calibrate::{self, Calibration, Free, Loss};
use crate::estimation::evaluate::by_date;
use crate::estimation::past::{Anchor, Origin, Target};
use crate::estimation::recipe;
use crate::fault::{Result, ensure};
use crate::market::filters::{FilterCounts, Filters, Observed};
use crate::market::quote::Quote;
use crate::notice::Notices;
use crate::pricing::Settings;
use crate::service::replies::to_value;
use crate::service::replies::wording::errors::in_chain;
use crate::service::requests::checks::{check_description, check_name, check_window};
use crate::service::requests::groups::{ChainFields, EngineFields, ModelFields, PastFields};
use crate::service::resolve::chain::Chain;
use crate::service::resolve::choice::StateSource;
use crate::service::stored::sets::Summary;
use crate::service::{Context, Job, Request, UseCase};
use crate::sets::{Anchoring, Definition};
use crate::tables::Reading;

pub use self::report::CalibrationReply;

request! {
    #[schema(examples(json!({
        "parameter_set": "spx-p-lharg", "free": "premia", "spot": 100, "rate": 0.04, "dividend_yield": 0.015,
        "quotes": [{"type": "call", "strike": 100, "days": 252, "implied_vol": 0.21}]
    })))]
    CalibrationRequest [model: ModelFields] {
        /// One chain, or a panel whose rows have a `quote_date`.
        quotes or "options": Option<Vec<Quote>>,
        /// A model to fit to the series and start from, in place of a set. With neither, the recommended recipe runs.
        fit: Option<String>,
        /// What may move: `premia`, `all`, `joint`, or the names of parameters; `all` by default.
        free: Option<Freed>,
        loss: Option<Loss>,
        /// The pull toward the starting values; 0 turns it off.
        regularisation: Option<f64>,
        /// The first quote date to use.
        from: Option<Date>,
        /// The last.
        until: Option<Date>,
        filters: Option<Filters>,
        /// Searches from the given start alone, and not also from typical values.
        one_start: Option<bool>,
        /// Of each search; 200 by default.
        max_iterations: Option<u16>,
        /// Saves the result as this set's next version.
        save_as: Option<String>,
        /// Kept with the saved set.
        description: Option<String>,
    } [chain: ChainFields, engine: EngineFields, past: PastFields]
}

/// `premia`, `all`, `joint`, or the names of parameters.
#[derive(ToSchema)]
#[serde(untagged)]
pub enum Freed {
    Word(String),
    Names(Vec<String>),
}

/// By way of an `Object`, whose size is bounded.
impl<'de> Deserialize<'de> for Freed {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        match crate::service::requests::input::Object::deserialize(input)?.0 {
            serde_json::Value::String(word) => Ok(Self::Word(word)),
            other => Vec::deserialize(other).map(Self::Names).map_err(|_| {
                serde::de::Error::custom("expected premia, all, joint, or a list of parameter names")
            }),
        }
    }
}

pub(super) fn options(
    free: Option<Freed>,
    loss: Option<Loss>,
    regularisation: Option<f64>,
    settings: Settings,
) -> Result<calibrate::Options> {
    ensure(
        regularisation.is_none_or(|pull| (0.0..=1e6).contains(&pull)),
        "/regularisation",
        "`regularisation` must be from 0 to 1e6",
    )?;
    let names = match free {
        Some(Freed::Word(word)) => word.split(',').map(|name| name.trim().into()).collect(),
        Some(Freed::Names(names)) => names,
        None => vec!["all".into()],
    };
    let free = match names.concat().as_str() {
        "premia" => Free::Premia,
        "all" => Free::All,
        "joint" => Free::Joint,
        _ => Free::Named(names),
    };
    Ok(calibrate::Options {
        free,
        loss,
        regularisation,
        max_iterations: None,
        holds_state: false,
        one_start: true,
        settings,
    })
}

/// The quotes that pass the filters, by date.
pub(super) struct Filtered {
    pub quotes: Vec<Observed>,
    pub counts: FilterCounts,
    pub reading: Option<Reading>,
}

impl Filtered {
    pub fn of(
        chain: &Chain,
        filters: Option<Filters>,
        window: (Option<Date>, Option<Date>),
        with_vix: bool,
    ) -> Result<Self> {
        check_window(window.0, window.1)?;
        let (quotes, counts) = filters
            .unwrap_or_default()
            .apply(&chain.contracts, &chain.quotes, window, with_vix)
            .map_err(|error| in_chain("quotes", error))?;
        Ok(Self { quotes, counts, reading: chain.reading.clone() })
    }
}

impl Request for CalibrationRequest {
    const TABLE: &'static str = "quotes";
    const BULK: bool = true;
}

impl Job for CalibrationRequest {
    const KIND: &'static str = "calibration";

    fn save_as(&self) -> Option<&str> {
        self.save_as.as_deref()
    }
}

impl UseCase for CalibrationRequest {
    type Reply = CalibrationReply;

    fn run(mut self, context: &mut Context) -> Result<CalibrationReply> {
        check_description(self.description.as_deref())?;
        self.save_as().map(|name| check_name(name, "/save_as")).transpose()?;
        let settings = self.engine.settings(context)?;
        // A simulated model is priced hundreds of times over, so by default on fewer paths.
        let searching = Settings { paths: self.engine.paths.map_or(8192, |_| settings.paths), ..settings };
        let mut options = options(self.free.take(), self.loss, self.regularisation, searching)?;
        options.one_start = self.one_start.unwrap_or(false);
        options.max_iterations = self.max_iterations.map(usize::from);
        let past = self.past.resolve(context)?;
        let named = self.model.parameter_set.as_deref().map(|name| context.set(name)).transpose()?;
        let facts =
            self.chain.facts(self.past.history.file.hints(), past.calendar_with(named.as_deref()).resolve()?);
        let is_recipe =
            self.model.parameter_set.is_none() && self.model.model.is_none() && self.fit.is_none();
        let chain = facts.load(Self::form(), self.quotes.take(), context)?;
        let Filtered { quotes, counts, reading } =
            Filtered::of(&chain, self.filters, (self.from, self.until), true)?;
        let has_vix = quotes.iter().any(|quote| quote.contract.is_vix());
        options.holds_state = self.model.state.is_some();
        // Only the recipe anchors to the chain's own VIX.
        let vix = if is_recipe { own_vix(&chain, &quotes) } else { BTreeMap::new() };
        drop(chain);
        let (first, last) = (quotes[0].contract.at(), quotes[quotes.len() - 1].contract.at());
        ensure(
            self.model.vix.is_none() || first == last,
            "/vix",
            "one `vix` cannot anchor several dates; use `anchor` with a series",
        )?;
        if is_recipe && options.free == Free::All {
            options.regularisation.get_or_insert(if has_vix {
                recipe::WITH_VIX_REGULARISATION
            } else {
                recipe::regularisation(by_date(&quotes).len())
            });
        }
        let (chosen, fit) = self.start(past, last, (vix, has_vix), context)?;
        let (start, watch) = (&chosen.pricer.model, context.watch.part(0.1, 1.0));
        let Calibration {
            model,
            free,
            at_bound,
            loss,
            regularisation,
            converged,
            iterations,
            rv_scale,
            log_likelihood,
            state,
        } = calibrate::calibrate(start, &quotes, &chosen.past, &options, &watch, &mut context.notices)?;

        let mut past = chosen.past.clone();
        past.preparation.rv_scale = rv_scale.or(past.preparation.rv_scale);
        let started_at = past
            .target(last)?
            .and_then(|target| if let Target::Vix(indices) = target { Some(indices.vix) } else { None });
        if let Some(state) = &state {
            (past.origin, past.anchor) =
                (Origin::Given(state.clone(), Some(last.last_close(&past.calendar))), Anchor::None);
        }
        let series = chosen.series.clone().filter(|_| state.is_none());
        let pricer = context.pricer(&model);
        let anchor =
            (!matches!(past.anchor, Anchor::None) && !model.kind.state.is_empty()).then_some(Anchoring::Vix);
        let bytes = |Observed { contract, price, .. }: &Observed| {
            [contract.strike(), contract.tenor().years, contract.forward(), *price]
                .map(f64::to_le_bytes)
                .concat()
        };
        let (observations, data_hash) = (quotes.len(), hash(quotes.iter().map(bytes)));
        let mut on_index = quotes;
        let on_vix: Vec<Observed> = on_index.extract_if(.., |quote| quote.contract.is_vix()).collect();
        let row = |(index, parameter): (usize, &crate::models::parameter::Parameter)| CalibratedRow {
            parameter: parameter.name,
            start: start.all[index],
            estimate: model.all[index],
            free: free.contains(&parameter.name),
            at_bound: at_bound.contains(&parameter.name),
        };
        let results = model.kind.parameters.iter().enumerate().map(row).collect();
        let found = past.state(&pricer, last, &watch, &mut Notices::default())?;
        let report = CalibrationReport {
            vix: found.vix.or(started_at.filter(|_| state.is_some())),
            model: model.to_json(),
            started_from: chosen.reference(),
            converged,
            iterations,
            errors: errors_on(&on_index, (&pricer, &past), &settings, context)?,
            vix_options: VixFit::new(&on_vix, (&pricer, &past), &settings, &watch)?,
            state: state.as_ref().map(|state| state.to_json(model.kind)),
            free,
            at_bound,
            loss,
            regularisation,
            anchor,
            state_source: chosen.source,
            state_lag: past.lag,
            rv_scale: past.preparation.rv_scale,
            log_likelihood,
            summary: Summary::of(&model),
            filters: counts,
            provenance: Provenance {
                series: chosen.series.clone(),
                from: Some(first.date),
                until: Some(last.date),
                observations,
                data_hash,
                software_version: VERSION,
                rv_measure: past.preparation.rv_measure,
                intervals: past.preparation.intervals,
                calendar: chosen.calendar.settled()?,
            },
        };
        if let Some(name) = self.save_as {
            let has_state = !model.kind.state.is_empty()
                && (chosen.source != StateSource::LongRun || anchor.is_some() || state.is_some());
            let inherited = chosen.set.as_deref().map(|set| context.data_until(set)).transpose()?.flatten();
            let data_until = inherited
                .max(is_recipe.then_some(if has_vix { recipe::WITH_VIX_UNTIL } else { recipe::DATA_UNTIL }))
                .max(Some(last.date));
            let definition = Definition {
                state: has_state.then(|| found.state.to_json(model.kind)),
                state_date: has_state.then_some(found.date.unwrap_or(last.last_close(&past.calendar))),
                series,
                anchor,
                anchor_factor: found.factor.filter(|_| matches!(past.origin, Origin::Observed(..))),
                anchor_terms: past.anchor.has_terms().then_some(true),
                state_lag: Some(past.lag),
                market: report.provenance.calendar.clone(),
                data_until,
                description: self.description,
                fit,
                calibration: Some(to_value(&report)),
                ..Definition::new(&model, past.preparation)
            };
            context.to_save = Some((name, definition));
        }
        Ok(CalibrationReply {
            parameter_set: None,
            report,
            reading,
            warnings: context.take_warnings(),
            results,
        })
    }
}
