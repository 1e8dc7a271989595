//! Calibrates a model to option quotes, and reports its errors on them.

mod report;

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;

use self::report::{CalibratedRow, CalibrationReply, CalibrationReport, VixFit};
use super::fit::{Provenance, VERSION, fit_history, hash};
use crate::estimation::calibrate::{self, Free, Loss};
use crate::estimation::calibrated::Calibrated;
use crate::estimation::fit;
use crate::estimation::recipe::{self, Recipe};
use crate::fault::{Error, Result, ensure};
use crate::market::Instant;
use crate::market::chain::Chain;
use crate::market::filters::{FilterCounts, Filters, Observed};
use crate::market::quote::Quote;
use crate::models::parameter::Parameter;
use crate::models::{Model, catalogue};
use crate::pricing::Settings;
use crate::service::replies::to_value;
use crate::service::replies::wording::errors::in_chain;
use crate::service::requests::checks::{check_description, check_name, check_window};
use crate::service::requests::groups::{ChainFields, EngineFields, ModelFields, StateFields};
use crate::service::resolve::choice::ModelChoice;
use crate::service::stored::sets::Summary;
use crate::service::{Context, Job, Request, UseCase};
use crate::sets::{Anchoring, Definition};
use crate::valuation::Valuer;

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
    } [chain: ChainFields, engine: EngineFields, state: StateFields]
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
) -> Result<calibrate::CalibrationOptions> {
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
    Ok(calibrate::CalibrationOptions {
        free,
        loss,
        regularisation,
        max_iterations: None,
        holds_state: false,
        one_start: true,
        settings,
    })
}

/// The quotes that pass the filters, by date, and the counts of those that do not.
pub(super) fn filtered(
    chain: &Chain,
    filters: Option<Filters>,
    window: (Option<Date>, Option<Date>),
    with_vix: bool,
) -> Result<(Vec<Observed>, FilterCounts)> {
    check_window(window.0, window.1)?;
    filters
        .unwrap_or_default()
        .apply(&chain.contracts, &chain.quotes, window, with_vix)
        .map_err(|error| in_chain("quotes", error))
}

/// The recipe's start. It is anchored to a VIX that is stated, else to a series', else to the chain's `own_vix`.
fn start_of_recipe(
    recipe: &Recipe,
    own_vix: BTreeMap<Instant, f64>,
    choice: &mut ModelChoice,
    context: &mut Context,
) -> Result<Valuer> {
    let has_past = choice.series.is_some() || choice.state.history.is_some();
    if !has_past && choice.state.indices.is_none() {
        ensure(
            !own_vix.is_empty() && choice.state.anchor != Some(Anchoring::None),
            "/parameter_set",
            "give a `parameter_set` or `model` to start from; or for the recommended recipe a `series`, `vix`, or \
             quotes on both sides of 30 days, which give their own",
        )?;
        choice.state.anchor = None;
        let mut valuer = choice.valuer_of(recipe.start(true), context)?;
        valuer.state_rule.anchor = crate::estimation::state_rule::Anchor::Quoted(own_vix);
        return Ok(valuer);
    }
    if has_past && choice.state.anchor.is_none() && !choice.observed(context)?.vix.is_empty() {
        choice.state.anchor = Some(Anchoring::Vix);
    }
    let is_anchored = choice.state.anchor == Some(Anchoring::Vix) || choice.state.indices.is_some();
    choice.valuer_of(recipe.start(is_anchored), context)
}

/// A model of this type, fitted to the history before the last quotes, and the report of that fit.
fn start_of_fit(
    name: &str,
    last: Instant,
    choice: &mut ModelChoice,
    context: &mut Context,
) -> Result<(Valuer, Option<Value>)> {
    let kind = catalogue::find(name).map_err(|error| Error::at("/fit", error.to_string()))?;
    if kind.history.is_none() {
        return Ok((choice.valuer_of(Model::example(kind), context)?, None));
    }
    let span = (None, Some(last.last_close(&choice.market.sessions()?)));
    let (fitted, report) =
        fit_history(kind, &fit::FitOptions::default(), choice, span, &context.watch.part(0.0, 0.1), context)?;
    choice.state.preparation = fitted.preparation;
    Ok((choice.valuer_of(fitted.model().clone(), context)?, Some(to_value(&report))))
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
        options.holds_state = self.model.state.is_some();

        ensure(
            self.chain.events.is_none(),
            "/events",
            "a calibration takes no `events`; mark the chain with them",
        )?;
        let mut choice = self.state.resolve_for(&self.model, context)?.with(&mut self.model, context)?;
        ensure(
            self.fit.is_none() || !choice.names_model(),
            "/fit",
            "give one of `parameter_set`, `model` and `fit`",
        )?;
        let request = self.chain.with(Self::form(), self.quotes, self.state.history.file.hints());
        let terms = request.terms(choice.resolved_market()?, context)?;
        let (chain, reading) = choice.load_chain(request, terms, context)?;
        let (quotes, counts) = filtered(&chain, self.filters, (self.from, self.until), true)?;
        let recipe = (!choice.names_model() && self.fit.is_none())
            .then(|| (Recipe::of(&quotes, &chain.market), recipe::own_vix(&chain, &quotes)));
        drop(chain);
        let first = quotes[0].contract.at();
        let last = quotes[quotes.len() - 1].contract.at();
        ensure(
            choice.state.indices.is_none() || first == last,
            "/vix",
            "one `vix` cannot anchor several dates; use `anchor` with a series",
        )?;

        let mut data_until = context.data_until(choice.set.as_deref())?.max(Some(last.date));
        let (start, fit) = match (recipe, &self.fit) {
            (Some((recipe, own_vix)), _) => {
                data_until = data_until.max(Some(recipe.data_until()));
                if options.free == Free::All {
                    options.regularisation.get_or_insert(recipe.regularisation());
                }
                (start_of_recipe(&recipe, own_vix, &mut choice, context)?, None)
            }
            (None, Some(name)) => start_of_fit(name, last, &mut choice, context)?,
            (None, None) => {
                (choice.start(context)?, choice.set.as_ref().and_then(|set| set.definition.fit.clone()))
            }
        };
        let watch = context.watch.part(0.1, 1.0);
        let calibration = calibrate::calibrate(
            &start.pricer.model,
            &quotes,
            &start.state_rule,
            &options,
            &watch,
            &mut context.notices,
        )?;
        let pricer = context.pricer(calibration.model.clone());
        let calibrated = Calibrated::new(&calibration, pricer, start.state_rule.clone(), last, &watch)?;

        let bytes = |Observed { contract, price, .. }: &Observed| {
            [contract.strike(), contract.tenor().years, contract.forward(), *price]
                .map(f64::to_le_bytes)
                .concat()
        };
        let preparation = calibrated.state_rule.preparation;
        let provenance = Provenance {
            series: choice.series.clone(),
            from: Some(first.date),
            until: Some(last.date),
            observations: quotes.len(),
            data_hash: hash(quotes.iter().map(bytes)),
            software_version: VERSION,
            rv_measure: preparation.rv_measure,
            intervals: preparation.intervals,
            market: choice.stated_market().settled()?,
        };
        let (errors, on_vix) = calibrated.errors(quotes, &settings, &watch.quiet(), &mut context.notices)?;
        let model = &calibration.model;
        let row = |(index, parameter): (usize, &Parameter)| CalibratedRow {
            parameter: parameter.name,
            start: start.pricer.model.all[index],
            estimate: model.all[index],
            free: calibration.free.contains(&parameter.name),
            at_bound: calibration.at_bound.contains(&parameter.name),
        };
        let results = model.kind.parameters.iter().enumerate().map(row).collect();
        let report = CalibrationReport {
            model: model.to_json(),
            started_from: start.reference(),
            converged: calibration.converged,
            iterations: calibration.iterations,
            errors,
            vix_options: on_vix.map(VixFit::from),
            state: calibration.state.as_ref().map(|state| state.to_json(model.kind)),
            free: calibration.free,
            at_bound: calibration.at_bound,
            loss: calibration.loss,
            regularisation: calibration.regularisation,
            anchor: calibrated.is_anchored().then_some(Anchoring::Vix),
            vix: calibrated.vix,
            state_source: start.state_source,
            state_lag: calibrated.state_rule.lag,
            rv_scale: preparation.rv_scale,
            log_likelihood: calibration.log_likelihood,
            summary: Summary::of(model),
            filters: counts,
            provenance,
        };
        if let Some(name) = self.save_as {
            let definition = Definition {
                series: if report.state.is_none() { choice.series } else { None },
                market: report.provenance.market.clone(),
                data_until,
                description: self.description,
                fit,
                calibration: Some(to_value(&report)),
                ..Definition::of_calibrated(&calibrated)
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
