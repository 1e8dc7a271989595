//! Parameter sets: what one holds, and how they are named, stored and listed.

use std::sync::Arc;

use jiff::civil::Date;
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::draft::DRAFT;
use super::page::{Listed, PageRequest};
use super::version;
use crate::sets::built_in;
use crate::sets::name::split_reference;
use crate::sets::{Anchoring, Definition, Set};

use crate::fault::{Error, Result, ensure, excerpt};
use crate::market::sample::{Preparation, RvMeasure};
use crate::market::stated::StatedMarket;
use crate::models::{Measure, Model};
use crate::numerics::stats::finite;
use crate::service::replies::wording::Warnings;
use crate::service::replies::{Tabular, from_stored, to_text};
use crate::service::requests::checks::{
    check_date, check_description, check_lag, check_name, check_preparation,
};
use crate::service::requests::groups::MarketFields;
use crate::service::requests::guard::Guard;
use crate::service::requests::input::Object;
use crate::service::{Context, Request, Service};
use crate::store::Store;
use crate::store::sets::{NewVersion, Version};

/// How a message names a set.
pub fn label(name: &str) -> String {
    format!("the parameter set `{name}`")
}

impl Set {
    pub fn describe(&self) -> ParameterSet {
        let summary = Summary::of(&self.model);
        let Self { name, version, archived, definition, .. } = self;
        let mut definition = Definition {
            state_lag: self.state_lag(),
            data_until: self.own_data_until(),
            ..definition.clone().summary()
        };
        definition.market.market.get_or_insert(crate::market::conventions::DEFAULT_MARKET.into());
        let name = name.clone();
        let q_parameters = self.model.risk_neutral();
        ParameterSet {
            name,
            version: *version,
            parameter_set: self.reference(),
            archived: *archived,
            definition,
            q_parameters,
            summary,
        }
    }
}

/// What a model's parameters imply.
#[derive(Clone, Copy, Serialize, ToSchema)]
pub struct Summary {
    /// Under P.
    persistence: Option<f64>,
    q_persistence: Option<f64>,
    /// Annual, under P; null where there is no long-run mean.
    long_run_volatility: Option<f64>,
}

impl Summary {
    pub fn of(model: &Model) -> Self {
        let [persistence, q_persistence] = [Measure::P, Measure::Q].map(|measure| model.persistence(measure));
        let long_run_volatility = model
            .long_run_variance()
            .and_then(|variance| finite((variance * model.frequency.steps_a_year).sqrt()));
        Self { persistence, q_persistence, long_run_volatility }
    }
}

#[derive(Serialize, ToSchema)]
pub struct ParameterSet {
    name: String,
    pub version: i64,
    /// `name@version`
    pub parameter_set: String,
    archived: bool,
    #[serde(flatten)]
    definition: Definition,
    /// The risk-neutral dynamics, by the names of their physical counterparts.
    #[schema(value_type = Object)]
    q_parameters: Map<String, Value>,
    #[serde(flatten)]
    summary: Summary,
}

#[derive(Serialize, ToSchema)]
pub struct ParameterSets {
    results: Vec<ParameterSet>,
    /// If the list goes on, the `after` that gives its next page.
    next: Option<String>,
    #[serde(flatten)]
    warnings: Warnings,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct SetRow {
    name: String,
    version: i64,
    model_type: String,
    series: Option<String>,
    persistence: Option<f64>,
    long_run_volatility: Option<f64>,
    created_at: Option<String>,
    description: Option<String>,
}

impl Tabular for ParameterSets {
    type Row = SetRow;

    fn rows(&self) -> std::borrow::Cow<'_, [SetRow]> {
        let row = |ParameterSet { name, version, definition, summary, .. }: &ParameterSet| SetRow {
            name: name.clone(),
            version: *version,
            model_type: definition.model["type"].as_str().unwrap_or_default().into(),
            series: definition.series.clone(),
            persistence: summary.persistence,
            long_run_volatility: summary.long_run_volatility,
            created_at: definition.created_at.clone(),
            description: definition.description.clone(),
        };
        self.results.iter().map(row).collect()
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

request! {
    #[schema(examples(json!({"name": "flat", "model": {"type": "black_scholes", "sigma": 0.2}, "description": "A benchmark"})))]
    NewSet {
        /// A name in use gets its next version.
        name: String,
        model: Object,
        /// Used where no series or history is.
        state: Option<Object>,
        /// The close that `state` is of.
        state_date: Option<Date>,
        /// A stored series to take the state from.
        series: Option<String>,
        /// Multiplies the series' realized measures.
        rv_scale: Option<f64>,
        rv_measure: Option<RvMeasure>,
        /// Intraday returns a day, for the jump test.
        intervals: Option<u32>,
        anchor: Option<Anchoring>,
        /// Sessions by which its state and VIX precede the valuation date.
        state_lag: Option<u32>,
        /// The last date of the data that it was made from.
        data_until: Option<Date>,
        description: Option<String>,
    } [market: MarketFields]
}

impl Request for NewSet {
    const TABLE: &'static str = "";
}

impl NewSet {
    pub fn create(self, guard: &Guard, context: &mut Context) -> Result<ParameterSet> {
        let calendar = self.market.stated();
        let calendar = if calendar == StatedMarket::default() { calendar } else { calendar.settled()? };
        let Self {
            name,
            model,
            state,
            state_date,
            series,
            rv_scale,
            rv_measure,
            intervals,
            anchor,
            state_lag,
            data_until,
            description,
            ..
        } = self;
        check_lag(state_lag)?;
        check_date(data_until, "/data_until")?;
        let preparation = Preparation { rv_scale, rv_measure, intervals };
        check_name(&name, "/name")?;
        check_preparation(&preparation)?;
        check_description(description.as_deref())?;
        check_date(state_date, "/state_date")?;
        let (model, state) =
            Definition { model: model.0, state: state.map(|state| state.0), ..Definition::default() }
                .parse()?;
        match series.as_deref().map(|name| context.series(name)).transpose() {
            Err(Error::NotFound(detail)) => return Err(Error::at("/series", detail)),
            other => other?,
        };
        let state = state.map(|state| state.to_json(model.kind));
        let definition = Definition {
            state,
            state_date,
            series,
            anchor,
            state_lag,
            market: calendar,
            data_until,
            description,
            ..Definition::new(&model, preparation)
        };
        let service = context.service;
        let document = version::document(&definition);
        let outcome = service.store.write_once(guard.retry.as_ref(), |transaction| {
            guard.preconditions.check(&label(&name), transaction.lock_set(&name)?)?;
            Ok(to_text(&(transaction.add_set(&name, &document)?, &document.text)))
        })?;
        let (version, document) = from_stored(&outcome)?;
        Ok(service.remember(Version { name, version, archived: false, document })?.describe())
    }
}

pub(super) fn not_found(reference: &str) -> Error {
    Error::NotFound(format!("there is no `parameter_set` called `{}`, or it is archived", excerpt(reference)))
}

impl Context<'_> {
    /// By `name` or `name@version`, or a draft by its job.
    pub fn set(&mut self, reference: &str) -> Result<Arc<Set>> {
        if let Some(job) = reference.strip_prefix(DRAFT) {
            return self.draft(job.trim_end_matches("@0"));
        }
        let (name, version) = split_reference(reference).ok_or_else(|| not_found(reference))?;
        let found = self.through(&self.service.caches.sets, reference, |store, old| {
            let stored = match (store.set(name, version)?, name, version) {
                (None, _, Some(0)) => version::of_built_in(name),
                (None, _, None) => version::unless_replaced(name, store)?,
                (stored, ..) => stored,
            };
            let Some(stored) = stored else { return Ok(None) };
            // A version never changes, so the surface that was built for it still serves.
            let is_same = |(old, _): &(Arc<Set>, usize)| {
                (old.version, old.archived) == (stored.version, stored.archived)
            };
            match old.map(|old| old.into_parts()).filter(is_same) {
                Some(same) => Ok(Some(same)),
                None => version::open(stored).map(|(set, bytes)| Some((Arc::new(set), bytes))),
            }
        })?;
        found.ok_or_else(|| not_found(reference))
    }
}

impl Service {
    /// Caches a name's latest version, so that it prices at once here, and while the store is down.
    pub fn remember(&self, latest: Version) -> Result<Arc<Set>> {
        let (set, bytes) = version::open(latest)?;
        let set = Arc::new(set);
        self.caches.keep_set(set.reference(), set.clone(), bytes);
        self.caches.keep_set(set.name.clone(), set.clone(), bytes);
        Ok(set)
    }

    pub fn archive(&self, name: &str, guard: &Guard) -> Result<()> {
        ensure(!name.contains('@'), "/name", "a version never changes; archive the name as a whole")?;
        check_name(name, "").map_err(|_| not_found(name))?;
        let existed = self.store.write_once(guard.retry.as_ref(), |transaction| {
            let found = transaction.lock_existing_set(name)?;
            guard
                .preconditions
                .check(&label(name), found.and_then(|(latest, archived)| (!archived).then_some(latest)))?;
            transaction.archive_set(name)?;
            Ok(to_text(&found.is_some()))
        })?;
        self.caches.sets.invalidate(name);
        from_stored::<bool>(&existed)?.then_some(()).ok_or_else(|| not_found(name))
    }
}

/// The latest version of so many names after one, with the built-in sets in their places.
fn latest_after(after: &str, count: usize, store: &Store) -> Result<Vec<Version>> {
    let mut latest = store.latest_summaries(after, count)?;
    let reach = latest.get(count - 1).map(|last| last.name.clone());
    for name in
        built_in::names().filter(|name| after < *name && reach.as_deref().is_none_or(|last| *name < last))
    {
        latest.extend(version::unless_replaced(name, store)?);
    }
    latest.sort_by(|a, b| a.name.cmp(&b.name));
    latest.truncate(count);
    Ok(latest)
}

impl ParameterSets {
    /// The latest version of every name that is not archived.
    pub fn latest(page: PageRequest, context: &mut Context) -> Result<Self> {
        let store = &context.service.store;
        let fetch = |after: Option<&str>, count| latest_after(after.unwrap_or_default(), count, store);
        Self::of(page, &fetch, |set| set.name.clone(), context)
    }

    /// Every version of a name.
    pub fn versions(name: &str, page: PageRequest, context: &mut Context) -> Result<Self> {
        check_name(name, "").map_err(|_| not_found(name))?;
        let store = &context.service.store;
        let own = if store.has_set(name)? {
            None
        } else {
            Some(version::of_built_in(name).ok_or_else(|| not_found(name))?)
        };
        let fetch = |after: Option<&str>, count| {
            let after = after
                .map_or(Ok(-1), str::parse)
                .map_err(|_| Error::at("/after", "must be a version's number"))?;
            match &own {
                Some(own) => Ok(Vec::from_iter((after < own.version).then(|| own.clone()))),
                None => store.summaries(name, after, count),
            }
        };
        Self::of(page, &fetch, |set| set.version.to_string(), context)
    }

    fn of(
        page: PageRequest,
        fetch: Fetch,
        cursor: fn(&Version) -> String,
        context: &mut Context,
    ) -> Result<Self> {
        let listed = |set: Version| {
            let cursor = cursor(&set);
            let row = version::open(set)?.0.describe();
            Ok(Listed { cursor, bytes: to_text(&row).len(), row })
        };
        let (results, next) =
            page.fill(context, |after, count| fetch(after, count)?.into_iter().map(listed).collect())?;
        Ok(Self { results, next, warnings: context.take_warnings() })
    }
}

/// Gives so many of the versions after a cursor.
type Fetch<'a> = &'a dyn Fn(Option<&str>, usize) -> Result<Vec<Version>>;

/// Adds any preset that the store lacks, and caches the latest sets.
pub(in crate::service) fn seed(service: &Service) -> Result<()> {
    for (name, definition) in built_in::published() {
        if service.store.set(&name, Some(1))?.is_some() {
            continue;
        }
        let document =
            version::document(&Definition { model: definition.parse()?.0.to_json(), ..definition });
        let preset = NewVersion { name, version: 1, archived: false, document };
        service.store.write(|transaction| transaction.restore_set(&preset))?;
    }
    /// More would not stay in the cache.
    const MOST_CACHED: usize = 200;
    let mut names = service.store.set_names("", MOST_CACHED)?;
    names.extend(built_in::names().map(String::from));
    for name in &names {
        let latest = service.store.set(name, None)?.or(version::unless_replaced(name, &service.store)?);
        // A set that only a later release can read must not keep this one from starting.
        drop(latest.map(|latest| service.remember(latest)));
    }
    Ok(())
}
